"""Tables of estimates, with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Ints
from mlrwl._core.errors import InputError
from mlrwl._evaluate.evaluation import Estimate, Evaluation
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.tables.evidence import by_combination
from mlrwl._findings.unavailable import stored

Bounds = tuple[float, float] | None
ESTIMATE = {"estimate": "float", "se": "float", "df": "float", "units": "int"}
"""The columns that hold an estimate in a named table."""


@dataclass(frozen=True)
class Comparator:
    """Something else that patients could be given, with its value and the rule's gain over it."""

    name: str
    value: Estimate
    gain: Estimate
    fixed: bool = True
    """Whether it is one combination for everyone."""


def check_level(level: object) -> float:
    """The confidence level as a float, if it is one."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must be a number between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def interval_table(
    estimates: Sequence[Estimate],
    names: Sequence[str],
    sign: int,
    level: float,
    bounds: Bounds = None,
) -> pd.DataFrame:
    """Estimates with t intervals, within bounds. ``sign`` is -1 for a negated outcome."""
    from scipy.special import stdtrit

    numbers = np.array([(e.estimate, e.se, e.df, e.comparisons) for e in estimates], dtype=float)
    estimate, se, df, comparisons = numbers.reshape(-1, 4).T
    margin = se * stdtrit(df, (2 * comparisons - 1 + level) / (2 * comparisons))
    ends = sign * estimate + np.array([np.zeros_like(se), -margin, margin])
    # Adding zero turns the -0.0 of a negated zero into 0.0.
    estimate, lower, upper = (ends if bounds is None else np.clip(ends, *bounds)) + 0.0
    return pd.DataFrame(
        {"estimate": estimate, "se": se, "lower": lower, "upper": upper}, index=list(names)
    )


def p_value(found: Estimate) -> float:
    """Two-sided. G rows or clusters can show no more than that all G point the same way."""
    from scipy.special import stdtr

    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * stdtr(found.df, -abs(np.divide(found.estimate, found.se)))
    return float(np.maximum(p, 2 * 0.5**found.units if found.units else 0))


def as_columns(found: Estimate, prefix: str = "") -> dict[str, float]:
    """An estimate as cells of a named table."""
    return {prefix + name: getattr(found, name) for name in ESTIMATE}


def from_columns(table: pd.DataFrame, prefix: str = "") -> list[Estimate]:
    """The estimates in a named table's rows."""
    rows = zip(*(table[prefix + name].tolist() for name in ESTIMATE), strict=True)
    return [Estimate(value, se, df, units=max(units, 0)) for value, se, df, units in rows]


def value_bounds(record: Record) -> Bounds:
    """The least and greatest that a value can be, net of costs, if that is known."""
    bounds, costs = record.blueprint.bounds, list(record.blueprint.costs.values())
    prices = [-record.sign * cost for cost in costs if not isinstance(cost, str)]
    if bounds is None or len(prices) < len(costs):
        return None
    return bounds[0] + sum(min(p, 0) for p in prices), bounds[1] + sum(max(p, 0) for p in prices)


def difference_bounds(bounds: Bounds) -> Bounds:
    """The bounds of a difference between two values that have these."""
    return None if bounds is None else (bounds[0] - bounds[1], bounds[1] - bounds[0])


def value_table(
    record: Record, evaluation: Evaluation, level: float = 0.95, versus: Sequence[Comparator] = ()
) -> pd.DataFrame:
    """The rule beside the best fixed combination, observed care and each of ``versus``."""
    values = {
        "rule": evaluation.rule,
        "best fixed": evaluation.best_fixed,
        "observed": evaluation.observed,
    }
    gains = {
        "rule - best fixed": evaluation.over_best_fixed,
        "rule - observed": evaluation.over_observed,
    }
    order = [*values, *gains]
    for other in versus:
        name = other.name
        # A treatment may be called "observed", and must not take that row's place.
        while name in order or f"rule - {name}" in order:
            name += " (for everyone)" if other.fixed else " (yours)"
        values[name], gains[f"rule - {name}"] = other.value, other.gain
        order += [name, f"rule - {name}"]
    bounds = value_bounds(record)
    parts = [
        interval_table(list(rows.values()), list(rows), record.sign, level, within)
        for rows, within in [(values, bounds), (gains, difference_bounds(bounds))]
    ]
    return pd.concat(parts).loc[order]


def gain_table(
    record: Record, index: pd.Index, patients: Ints, gains: Sequence[Estimate], level: float
) -> pd.DataFrame:
    """For each group: its patients, and the rule's gain over the best fixed combination."""
    bounds = difference_bounds(value_bounds(record))
    table = interval_table(gains, list(index), record.sign, level, bounds).set_axis(index)
    table.insert(0, "patients", patients)
    table.insert(1, "share", patients / record.blueprint.rows_used)
    return table.rename(columns={"estimate": "difference"})


def subgroup_table(
    record: Record, findings: Findings, evaluation: Evaluation, level: float
) -> pd.DataFrame:
    """For each recommended combination: its patients, their gain and their covariates."""
    index, patients = by_combination(record), findings.overlap.recommended
    gains = gain_table(record, index, patients, evaluation.subgroup_gain, level)
    means = pd.DataFrame(findings.profile.means, index=index, columns=list(findings.profile.names))
    return pd.concat([gains, means], axis=1).set_axis(index).loc[patients > 0].copy()


def effects_table(record: Record, evaluation: Evaluation, level: float = 0.95) -> pd.DataFrame:
    """Each treatment's average effect, then each pair's interaction."""
    effects, treatments = stored(evaluation.effects, "effects()"), record.blueprint.treatments
    names = [":".join(treatments[k] for k in term) for term in effects.terms]
    return effect_rows(record, effects.estimates, names, list(map(len, effects.terms)), level)


def term_name(record: Record, code: int) -> str:
    """Such as "a" or "a:b", from the code of its treatments."""
    return ":".join(name for k, name in enumerate(record.blueprint.treatments) if code >> k & 1)


def effect_rows(
    record: Record,
    estimates: Sequence[Estimate],
    names: Sequence[str],
    sizes: Sequence[int],
    level: float,
    ratio: bool = False,
) -> pd.DataFrame:
    """Effects of terms with so many treatments, with p. For a ``ratio`` they are logarithms."""
    table, bounds = interval_table(estimates, names, record.sign, level), record.blueprint.bounds
    ends = table[["estimate", "lower", "upper"]].to_numpy()
    if ratio:
        with np.errstate(over="ignore"):
            ends = np.exp(ends)
        table["se"] *= ends[:, 0]
    elif bounds is not None:
        # An effect is a difference of values, and an interaction a difference of effects.
        most = (bounds[1] - bounds[0]) * 2.0 ** (np.array(sizes)[:, None] - 1)
        ends = np.clip(ends, -most, most)
    table[["estimate", "lower", "upper"]] = ends
    return table.assign(p=np.array([p_value(own) for own in estimates], dtype=float))


def heterogeneity_table(record: Record, evaluation: Evaluation) -> pd.DataFrame:
    """The tests that one combination is best for all, and that each effect is constant."""
    tests = stored(evaluation.heterogeneity, "heterogeneity()")
    return pd.DataFrame(
        {"statistic": tests.statistic, "p": tests.p},
        index=["best combination", *record.blueprint.treatments],
        copy=True,
    )
