"""The protocol of the paper's section 6: repeated training, validation and test splits."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._compare.entries import BEST_FIXED, OBSERVED, Entry
from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.control import is_whole
from mlrwl._core.errors import DataError, InputError
from mlrwl._core.folds import stream
from mlrwl._core.parallel import one_thread, run
from mlrwl._core.study import Study
from mlrwl._learn.comparators import Comparators, lottery_draw
from mlrwl._learn.fixed import best_fixed
from mlrwl._learn.procedure import learn_from, tasks_for
from mlrwl._learn.task import Task
from mlrwl._rule.options import NO_OPTION

TRAINING, VALIDATION, TEST = range(3)
_PAPER_SIZES = (800, 200, 139)


def check_sizes(sizes: Any, n: int) -> tuple[int, ...]:
    """The rows for training, validation and testing, from counts or shares."""
    if sizes is None:
        sizes = np.array(_PAPER_SIZES) / sum(_PAPER_SIZES)
    parts = list(sizes) if isinstance(sizes, Iterable) else []
    if len(parts) == 3 and all(isinstance(part, Real) and float(part) > 0 for part in parts):
        total = n if all(map(is_whole, parts)) else 1
        if abs(sum(parts) - total) < 1e-9:
            ends = np.round(np.cumsum(parts) * n / total).astype(int)
            return tuple(np.diff(ends, prepend=0).tolist())
    raise InputError(
        f"sizes must be three counts that add up to the {n} rows used, or three shares that add "
        f"up to 1, for training, validation and testing; got {sizes!r}."
    )


def assign_parts(study: Study, sizes: tuple[int, ...], rng: np.random.Generator) -> Ints:
    """(n,) parts, stratified by arm, with clusters whole and every received arm in training."""
    unit = np.arange(study.n) if study.cluster is None else pd.factorize(study.cluster)[0]
    rows = np.bincount(unit)
    # A cluster is filed under its rarest arm. Each stratum is spread evenly along [0, 1).
    arm = pd.factorize(study.arm)[0]
    rarity = np.argsort(np.argsort(np.bincount(arm), kind="stable"))[arm]
    stratum = pd.Series(rarity).groupby(unit).min().to_numpy()
    place = np.empty(len(rows))
    for members in pd.Series(stratum).groupby(stratum).indices.values():
        place[members] = (rng.permutation(len(members)) + rng.random()) / len(members)
    for code in range(arm.max() + 1):
        members = unit[arm == code]
        place[members[place[members].argmin()]] = -1
    order = np.argsort(place, kind="stable")
    part = np.empty(len(rows), dtype=np.intp)
    part[order] = np.searchsorted(np.cumsum(sizes), np.cumsum(rows[order]) - rows[order] / 2)
    part[place < 0] = TRAINING
    if np.bincount(part, minlength=3).min() < 2:
        units = "rows" if study.cluster is None else "clusters"
        raise DataError(
            f"With sizes {sizes}, some part has fewer than two {units}. Make sizes more even, or "
            'use protocol="crossfit", which needs less data.'
        )
    return part[unit]


def one_split(
    entries: list[Entry], judge: Task, sizes: tuple[int, ...], split: int
) -> list[dict[str, Any]]:
    """Learn each rule without the test rows, and judge it on them. Larger is better."""
    study, settings = judge.models.source, entries[0].settings
    part = assign_parts(study, sizes, stream(settings.seed, "splits", split))
    test, fold = part == TEST, np.where(part[part != TEST] == VALIDATION, 0, -1)
    choices = {}
    for entry in entries:
        own = entry.laid_out
        tasks = tasks_for(own.take(~test), entry.settings, [fold])
        choices[entry.name] = learn_from(tasks, entry.settings)[1].fitted.rule.advise(
            own.take(test)
        )
    tasks = tasks_for(study.take(~test), settings)
    draw = lottery_draw(int(test.sum()), settings.seed)
    tested = study.take(test)
    comparators = Comparators(tested, tasks[0].menu, draw, tasks[0].models.uses(tested))
    choices[BEST_FIXED] = comparators.asking(best_fixed(tasks), tasks[0].merit)
    net, weight = judge.study.net[test], study.weight[test]
    expected = None
    if (estimator := settings.control.outcome_model) is not None:
        expected = tasks[0].models.predicted(study, estimator).less(study.cost)

    def scores(codes: Ints) -> Floats:
        everyone = np.full(study.n, NO_OPTION)
        everyone[test] = codes
        return judge.scores(everyone, expected)[test]

    # An estimate and the rows that followed the rule. Everyone followed the observed one.
    judged = {
        name: (scores(codes), codes == judge.received[test]) for name, codes in choices.items()
    } | {OBSERVED: (net, np.ones(len(net), dtype=bool))}
    return [
        {
            "split": split,
            "name": name,
            "value": float(np.average(values, weights=weight)),
            "matched": float(np.average(net, weights=weight * kept)) if kept.any() else np.nan,
        }
        for name, (values, kept) in judged.items()
    ]


def run_splits(entries: list[Entry], sizes: tuple[int, ...], splits: int) -> pd.DataFrame:
    """The records of ``one_split`` for every split."""
    (judge,) = tasks_for(entries[0].laid_out, entries[0].settings)
    with one_thread():
        # Fitted here, so that the workers need not each do it.
        judge.scores(judge.received)
    jobs = [(entries, judge, sizes, split) for split in range(splits)]
    done = run(one_split, jobs, entries[0].settings.control, "Splits")
    return pd.DataFrame([record for records in done for record in records])


def split_table(records: pd.DataFrame, versus: str, sign: int) -> pd.DataFrame:
    """Means and standard deviations over the splits, in the outcome's own sign."""
    names = records["name"].unique()
    value, matched = (
        sign * records.pivot(index="split", columns="name", values=column)[names]
        for column in ("value", "matched")
    )
    difference = value.sub(value[versus], axis=0)
    columns = {
        "estimate": value.mean(),
        "sd": value.std(),
        "difference": difference.mean(),
        "difference_sd": difference.std(),
        "biased_matched_mean": matched.mean(),
        "biased_matched_sd": matched.std(),
    }
    return pd.DataFrame(columns).rename_axis(None)
