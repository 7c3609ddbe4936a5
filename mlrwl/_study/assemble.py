"""From complete rows to a Study: the outcome, the working models' designs, known propensities."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import DataError, DataWarning, FormulaError
from mlrwl._core.phrases import count, quote, quoted
from mlrwl._core.study import Study
from mlrwl._core.warn import warn
from mlrwl._formula.design import check_finite, learn_design
from mlrwl._formula.expressions import Memory, evaluate
from mlrwl._formula.functions import number
from mlrwl._study.combinations import label_of, places, signs
from mlrwl._study.plan import Plan
from mlrwl._study.rows import Rows
from mlrwl._study.scaling import beyond, standardise
from mlrwl._study.sources import FORMULA, MAPPING, UNIFORM, Source
from mlrwl._table.columns import numeral

# Fewer events than this, or than this many for each combination, leave a rule mostly noise.
_FEW_EVENTS, _FEW_EVENTS_PER_ARM = 20, 5


def outcome_of(plan: Plan, rows: Rows, memory: Memory, *, learning: bool) -> Floats:
    """(n,): the outcome in its own sign."""
    name = plan.outcome.name
    value = evaluate(plan.outcome, rows.columns, memory, learning=learning)
    if isinstance(value, pd.Categorical) and None in map(numeral, value.categories):
        raise DataError(
            f"The outcome {quote(name)} holds the text {quoted(value.categories)}. It must be "
            "numbers, or yes and no. To count one level as the event, write "
            f"I({name} == {quote(value.categories[-1])}) on the formula's left."
        )
    if isinstance(value, list) or np.shape(value) not in [(len(rows),), (len(rows), 1)]:
        raise FormulaError(f"The outcome {quote(name)} must give one number for each row.")
    y = np.array(number(value)).ravel()
    check_finite(y, name)
    if y.min() == y.max():
        raise DataError(
            f"The outcome {quote(name)} is constant: it is {y[0]:g} in every row used, so no "
            "treatment can be better than another. Check its coding."
        )
    if not 1e-100 < np.abs(y).max() < 1e100:
        raise DataError(f"The outcome {quote(name)} is too large or small to square. Rescale it.")
    return y


def assemble(
    plan: Plan,
    rows: Rows,
    x: Floats,
    y: Floats,
    codes: Sequence[int],
    allowed: Sequence[bool],
) -> Study:
    """The study whose arms are the combinations in ``codes``."""
    limits.check_combinations(len(rows), len(codes))
    arm = places(rows.received, codes)
    by_arm = _known_by_arm(plan, codes, arm)
    x_propensity = _working_design(plan.propensity, rows, x)
    same = (
        plan.baseline.kind == plan.propensity.kind and plan.baseline.terms == plan.propensity.terms
    )
    x_baseline = x_propensity if same else _working_design(plan.baseline, rows, x)
    study = Study(
        x=x,
        y=y if plan.maximize else 0.0 - y,
        arm=arm,
        combos=signs(codes, len(plan.names)),
        allowed=np.array(allowed, dtype=bool),
        weight=rows.weight,
        x_propensity=x_propensity,
        x_baseline=x_baseline,
        x_extra=beyond(x, [x_propensity] if same else [x_propensity, x_baseline]),
        known=rows.known if by_arm is None else by_arm[arm],
        known_by_arm=by_arm,
        cluster=rows.cluster,
        cost=rows.cost,
        binary=bool(((y == 0) | (y == 1)).all()),
        sign=1 if plan.maximize else -1,
        interaction_order=plan.interaction_order,
    )
    _warn_of_few_events(study, plan)
    _warn_of_unlikely_probabilities(study, plan, codes)
    return study


def _working_design(source: Source, rows: Rows, default: Floats) -> Floats:
    if source.kind != FORMULA:
        return default
    design, matrix = learn_design(source.terms, rows.columns, len(rows))
    return standardise(matrix, rows.weight, design.names).x


def _known_by_arm(plan: Plan, codes: Sequence[int], arm: Ints) -> Floats | None:
    if plan.propensity.kind not in (UNIFORM, MAPPING):
        return None
    seen = np.bincount(arm, minlength=len(codes)) > 0
    stated = dict(plan.propensity.probabilities)
    by_arm = np.array([stated.get(code, 0.0) for code in codes])
    if plan.propensity.kind == UNIFORM:
        # New data may lack, by chance, a combination that the trial did assign.
        assigned = seen | (by_arm > 0)
        return assigned / assigned.sum()
    if lacking := [label_of(code, plan.names) for code in compress(codes, seen & (by_arm == 0))]:
        raise DataError(
            f"propensity gives no positive probability for {quoted(lacking)}, which some patients "
            "received. It must cover every combination received."
        )
    return by_arm


def _warn_of_few_events(study: Study, plan: Plan) -> None:
    events = int(np.count_nonzero(study.y))
    rarer = min(events, study.n - events)
    needed = max(_FEW_EVENTS, _FEW_EVENTS_PER_ARM * int(np.count_nonzero(study.counts)))
    if study.binary and rarer < needed and 5 * rarer < study.n:
        warn(
            f"The outcome {quote(plan.outcome.name)} is rare: its less common value is in only "
            f"{rarer} of {study.n:,} rows. Expect a noisy rule and rough intervals.",
            DataWarning,
        )


def _warn_of_unlikely_probabilities(study: Study, plan: Plan, codes: Sequence[int]) -> None:
    """Under the stated probabilities, each arm's inverse weights add up to the whole study."""
    if study.known is None:
        return
    inverse = study.weight / np.maximum(study.known, 1e-100)
    total = np.bincount(study.arm, inverse, len(codes))
    # The variance is taken at the larger of the total seen and the total expected.
    variance = np.bincount(study.arm, np.square(inverse), len(codes))
    variance *= np.maximum(1, study.n / np.where(total > 0, total, study.n))
    if study.cluster is not None:
        variance *= np.square(np.bincount(study.cluster)).sum() / study.n
    gap = np.abs(total - study.n) * (total > 0)
    if (odd := (gap > 5 * np.sqrt(variance)) & (gap > 0.2 * study.n)).any():
        arm = int(np.argmax(gap * odd))
        warn(
            f"The known propensities do not fit the data: {count(study.counts[arm], 'patient')} "
            f"received {quote(label_of(codes[arm], plan.names))}, which is "
            f"{total[arm] / study.n:.2g} times what they imply. Each must be the probability of "
            "the whole combination that the patient received; propensity=None estimates them.",
            DataWarning,
        )
