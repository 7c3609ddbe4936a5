"""Reading all that a plan uses, and dropping incomplete rows once for everything."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import count, listing
from mlrwl._formula.terms import outcome_parts
from mlrwl._study.arguments.sources import ARRAY, COLUMN, Source
from mlrwl._study.checks.losses import Loss, review_losses
from mlrwl._study.plan import Plan
from mlrwl._table.columns import (
    FACTOR,
    Column,
    Variable,
    read,
    read_as,
    read_numbers,
    recode,
)
from mlrwl._table.groups import read_groups
from mlrwl._table.kept_warnings import caution
from mlrwl._table.table import Table

# With fewer, a cluster-robust standard error is itself too noisy to trust.
_ENOUGH_CLUSTERS = 20


@dataclass(frozen=True, kw_only=True)
class Rows:
    """The rows that are kept. Their columns have gaps only if the plan adjusts for those."""

    positions: Ints
    missing: dict[str, int]
    """Rows dropped, each counted under the first cause that it meets."""
    columns: dict[str, Column]
    received: Ints
    """Each row's combination code."""
    weight: Floats
    cluster: Ints | None
    known: Floats | None
    cost: Floats | None
    losses: tuple[Loss, ...]

    def __len__(self) -> int:
        return len(self.positions)


def gather(table: Table, plan: Plan, fitted: Mapping[str, Variable] | None = None) -> Rows:
    """The rows that can be used. Columns in ``fitted`` are read as they were at the fit."""
    columns = _read_columns(table, plan, fitted or {})
    given = [each.read(table.column(each.column)) for each in plan.treatments]
    received = np.sum([values * 2**k for k, values in enumerate(given)], axis=0)
    weight, known = _weights(table, plan.weights), _known(table, plan.propensity)
    cluster = _clusters(table, plan.cluster)
    priced = {
        c: read_numbers(table.column(c), c) for c in plan.costs.values() if isinstance(c, str)
    }
    beside = [
        *zip((each.column for each in plan.treatments), given, strict=True),
        *priced.items(),
        (plan.propensity.text or "propensity", known),
        (plan.weights.text or "weights", weight),
        (plan.cluster.text or "cluster", cluster),
    ]
    positions, missing = _complete(_causes(plan, columns, beside, weight), len(table))
    treated = ~np.isnan(received) if weight is None else ~np.isnan(received) & (weight != 0)
    losses = review_losses(plan, columns, np.where(treated, received, -1), positions, cluster)

    rows = positions if missing else slice(None)
    weight = np.ones(len(positions)) if weight is None else weight[rows] / weight[rows].max()
    costs = [plan.costs.get(name, 0.0) for name in plan.names] if plan.costs else []
    by_row = [priced[c][rows] if isinstance(c, str) else np.full(len(positions), c) for c in costs]
    return Rows(
        positions=positions,
        missing=missing,
        columns=take(columns, rows, fitted or {}),
        received=received[rows].astype(np.intp),
        weight=weight / weight.mean(),
        cluster=None if cluster is None else _renumber(cluster[rows]),
        known=None if known is None else known[rows].copy(),
        cost=np.column_stack(by_row) if by_row else None,
        losses=losses,
    )


def _causes(
    plan: Plan,
    columns: Mapping[str, Column],
    beside: list[tuple[str, Floats | None]],
    weight: Floats | None,
) -> list[tuple[str, Bools]]:
    """Each reason to drop rows, with those rows."""
    gaps = [(f"missing {name}", column.missing) for name, column in columns.items()]
    others = [(f"missing {name}", np.isnan(v)) for name, v in beside if v is not None]
    empty = np.logical_and.reduce([gap for _, gap in gaps + others])
    zero = [] if weight is None else [("zero weight", weight == 0)]
    return [("empty", empty), *([] if plan.adjusts_missing else gaps), *others, *zero]


def take(
    columns: Mapping[str, Column], rows: Ints | slice, fitted: Mapping[str, Variable]
) -> dict[str, Column]:
    """Some rows of the columns, with each fitted factor on the levels it had."""
    taken = {name: column.take(rows) for name, column in columns.items()}
    for name, column in taken.items():
        if column.kind == FACTOR and name in fitted:
            levels, order = fitted[name].levels, fitted[name].order
            taken[name] = Column(FACTOR, recode(column.values, levels, name), order)
    return taken


def _read_columns(table: Table, plan: Plan, fitted: Mapping[str, Variable]) -> dict[str, Column]:
    expressions = plan.expressions
    names = list(dict.fromkeys(name for each in expressions for name in each.variables))
    as_levels = {name for each in expressions for name in each.as_levels}
    table.require_all([*names, *plan.treatment_columns])
    table.warn_of_renamed_duplicates([*names, *plan.treatment_columns])
    limits.check_design(len(table), min(len(names) - 1, limits.DESIGN_COLUMNS))
    columns, outcomes = {}, [part.name for part in outcome_parts(plan.outcome)]
    for name in names:
        series = table.column(name)
        if name in fitted:
            columns[name] = read_as(series, name, fitted[name].kind)
        else:
            is_outcome = name in outcomes
            columns[name] = read(series, name, as_levels=name in as_levels, outcome=is_outcome)
    return columns


def _complete(causes: list[tuple[str, Bools]], total: int) -> tuple[Ints, dict[str, int]]:
    keep = np.ones(total, dtype=bool)
    missing: dict[str, int] = {}
    for cause, gap in causes:
        if dropped := int(np.count_nonzero(keep & gap)):
            missing[cause] = missing.get(cause, 0) + dropped
            keep &= ~gap
    positions = np.flatnonzero(keep)
    worst = sorted(missing, key=lambda cause: -missing[cause])
    why = listing([f"{cause}: {missing[cause]:,}" for cause in worst], 4)
    if len(positions) < limits.FEWEST_ROWS:
        dropped_ones = f" Of {total:,}, the rest were dropped ({why})." if missing else ""
        raise DataError(
            f"The data have {count(len(positions), 'complete row')}, and at least "
            f"{limits.FEWEST_ROWS} are needed.{dropped_ones}"
        )
    lost = sum(rows for cause, rows in missing.items() if cause.startswith("missing"))
    if 4 * lost > lost + len(positions):
        caution(
            f"{total - len(positions):,} of {total:,} rows were dropped ({why}). Those left may "
            'not be like the rest: missing="adjust" keeps rows that lack only the outcome or '
            'covariates. Note that pandas reads the text "None" in a file as missing, unless '
            "keep_default_na=False."
        )
    return positions, missing


def _series(table: Table, source: Source) -> pd.Series | None:
    if source.kind == COLUMN:
        return table.column(source.text)
    return source.values if source.kind == ARRAY else None


def _weights(table: Table, source: Source) -> Floats | None:
    if (series := _series(table, source)) is None:
        return None
    weight = read_numbers(series, source.text or "weights")
    if (negative := weight < 0).any():
        raise DataError(
            f"weights has a negative value, {weight[negative][0]:g}, at position "
            f"{negative.argmax()}. Sampling weights are positive; 0 leaves a row out."
        )
    return weight


def _known(table: Table, source: Source) -> Floats | None:
    if (series := _series(table, source)) is None:
        return None
    known = read_numbers(series, source.text or "propensity")
    if (outside := (known <= 0) | (known > 1)).any():
        raise DataError(
            f"propensity has the value {known[outside][0]:g} at position {outside.argmax()}. It "
            "must be the probability of the combination received: above 0 and at most 1."
        )
    return known


def _clusters(table: Table, source: Source) -> Floats | None:
    series = _series(table, source)
    return None if series is None else read_groups(series, source.text or "cluster")


def _renumber(cluster: Floats) -> Ints:
    codes, values = pd.factorize(cluster)
    if len(values) < limits.FEWEST_CLUSTERS:
        raise DataError(
            f"The data have {count(len(values), 'cluster')}, and folds and standard errors need "
            f"at least {limits.FEWEST_CLUSTERS}. Leave out cluster=, and adjust "
            "for the groups as a factor instead."
        )
    if len(values) < _ENOUGH_CLUSTERS:
        caution(
            f"There are only {len(values)} clusters. With fewer than {_ENOUGH_CLUSTERS}, standard "
            "errors are rough and intervals may be too narrow."
        )
    return codes
