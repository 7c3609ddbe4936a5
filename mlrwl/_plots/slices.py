"""A slice through the covariates, and what a rule recommends at each point of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import InputError
from mlrwl._findings.profile import is_number
from mlrwl._findings.record import Record
from mlrwl._findings.wording import listing
from mlrwl._study.prepare import Prepared
from mlrwl._table.columns import FLAG, read_as

STEPS = 200
FEW_VALUES = 12


@dataclass(frozen=True)
class Scale:
    """One side of the grid: the values that the rule is asked about, and where they are drawn."""

    name: str
    values: Any
    edges: Floats
    discrete: bool

    def place(self, column: pd.Series, rng: np.random.Generator) -> Floats:
        """Where to draw these patients. NaN for those who lack the value."""
        if not self.discrete:
            return column.to_numpy(dtype=float)
        level = pd.Index(self.values).get_indexer(column)
        return np.where(level < 0, np.nan, level + rng.uniform(-0.35, 0.35, len(column)))


@dataclass(frozen=True)
class Slice:
    scales: list[Scale]
    """One or two. The first runs along the grid's rows, and the second down them."""
    held: dict[str, Any]
    """Each other column's value: those that the user fixed, then those that sway the rule most."""
    patients: pd.DataFrame
    """A sample of the rows used."""
    arms: Ints
    """The recommendation at each point of the grid, or NO_OPTION."""
    labels: tuple[str, ...]
    """Of those arms, which may go beyond the fit's own."""
    restricted: Bools
    """For each of the menu's R restrictions, where on the grid it applies."""


def cut(
    record: Record,
    prepared: Prepared,
    rows: Ints,
    axes: tuple[str | None, str | None],
    at: Mapping[str, Any],
) -> Slice:
    """The slice along these columns, or else along those that sway the advice for ``rows`` most."""
    columns = _required(prepared)
    _check(list(columns.columns), *axes, at)
    patients = columns.iloc[rows]
    free = [n for n in _by_sway(record, prepared.study.x[rows], patients) if n not in (*axes, *at)]
    names = [name or (free.pop(0) if free else None) for name in axes]
    scales = [_scale(record, columns, name) for name in names if name is not None]
    if not scales:
        raise InputError('plot("rule") needs a covariate of the rule that at= does not fix.')
    held = {**at, **{name: _typical(columns[name].dropna()) for name in free}}
    mesh = np.meshgrid(*(scale.values for scale in scales))
    varied = {scale.name: values.ravel() for scale, values in zip(scales, mesh, strict=True)}
    grid = pd.DataFrame({**varied, **held})
    x, complete, _ = record.blueprint.forge(grid)
    if not complete.all():
        raise InputError(f"at gives a value that is read as missing: {dict(at)!r}. Give another.")
    conditions, shape = record.blueprint.conditions(grid), np.atleast_2d(mesh[0]).shape
    applying = record.rule.menu.applying(x, conditions).T
    record, arms = record.listing(record.rule.choose(x, conditions))
    arms, labels = arms.reshape(shape), record.blueprint.labels
    return Slice(scales, held, patients, arms, labels, applying.reshape(len(applying), *shape))


def _required(prepared: Prepared) -> pd.DataFrame:
    """The rule's columns and then the contraindications', for the rows used."""
    columns = prepared.covariates.copy(deep=False)
    for variable in prepared.blueprint.requires:
        if (name := variable.name) not in columns:
            column = read_as(prepared.data.column(name), name, variable.kind)
            values = column.take(prepared.positions).values
            columns[name] = pd.array(values, dtype="boolean") if column.kind == FLAG else values
    return columns


def _check(names: list[str], x: str | None, y: str | None, at: Mapping[str, Any]) -> None:
    if not names:
        raise InputError('The formula has no covariates to plot over. Try plot("value").')
    if not isinstance(at, Mapping):
        raise InputError(f"at must map covariates to values, as in {{'age': 60}}; got {at!r}.")
    asked = [name for name in (x, y, *at) if name is not None]
    for name in asked:
        if name not in names:
            raise InputError(f"{name!r} is not among the rule's covariates: {listing(names, 20)}.")
        if asked.count(name) > 1:
            raise InputError(f"{name!r} is named twice among x, y and at. Name it once.")
    for name, value in at.items():
        if not pd.api.types.is_scalar(value) or pd.isna(value):
            raise InputError(f"at must give one value for {name!r}; got {value!r}.")


def _by_sway(record: Record, x: Floats, patients: pd.DataFrame) -> list[str]:
    """The columns, by how many recommendations change when each is swapped between rows."""
    blueprint, rule = record.blueprint, record.rule
    stated, tested = blueprint.conditions(patients), {each.name for each in blueprint.tested}
    before, others = rule.choose(x, stated), np.roll(np.arange(len(x)), 1)

    def changed(name: str) -> int:
        made_from = np.array([name in sources for sources in blueprint.sources], dtype=bool)
        conditions = stated
        if name in tested:
            swapped = patients.copy()
            swapped[name] = patients[name].array[others]
            conditions = blueprint.conditions(swapped)
        return int((rule.choose(np.where(made_from, x[others], x), conditions) != before).sum())

    return sorted(patients.columns, key=changed, reverse=True)


def _typical(known: pd.Series) -> Any:
    if known.empty:
        return np.nan
    # An observed value, since a column of numbers may be used as a factor.
    return known.quantile(0.5, "lower") if is_number(known) else known.mode().iloc[0]


def _scale(record: Record, columns: pd.DataFrame, name: str) -> Scale:
    column = columns[name].dropna()
    if column.empty:
        raise InputError(f"{name!r} is missing in every row used. Name other columns as x and y.")
    if is_number(column) and column.nunique() > FEW_VALUES:
        edges = np.linspace(column.min(), column.max(), STEPS + 1)
        centres = (edges[:-1] + edges[1:]) / 2
        if _accepts(record, columns, name, centres):
            return Scale(name, centres, edges, discrete=False)
    levels = pd.Categorical(column).remove_unused_categories().categories
    return Scale(name, levels.to_numpy(), np.arange(len(levels) + 1) - 0.5, discrete=True)


def _accepts(record: Record, covariates: pd.DataFrame, name: str, values: Floats) -> bool:
    """Whether the formula takes values between those seen, as it does not for a factor."""
    probe = covariates.iloc[np.zeros(len(values), dtype=int)].copy()
    probe[name] = values
    try:
        record.blueprint.forge(probe)
    except InputError:
        return False
    return True
