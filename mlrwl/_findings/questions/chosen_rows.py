"""Which rows the user means: a value for each row, a subset, or groups."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.errors import InputError
from mlrwl._core.phrases import count, quote
from mlrwl._formula.conditions import read_condition
from mlrwl._study.blueprint import Blueprint
from mlrwl._study.checks.selection import check_selection
from mlrwl._study.prepare import Prepared
from mlrwl._table.table import Table, tidy

# A table may have 20 groups of any size. Up to 200, they must average 10 patients: more or smaller
# ones are the values of a measurement, whose intervals would say nothing.
_MOST_GROUPS = (20, 200)
_LEAST_MEAN_SIZE = 10


@dataclass(frozen=True)
class Rows:
    """A table as the user passed it, and the positions of the rows that could be used."""

    table: Table
    positions: Ints

    def values(self, values: Any, argument: str) -> pd.Series:
        """The used rows' part of an array that has a value for every row, or for every used one."""
        index = self.table.index[self.positions]
        if len(index) < len(self.table) and length(values) == len(index):
            used = pd.DataFrame(index=index)
            if not self.table.labelled and isinstance(values, pd.Series):
                used = pd.DataFrame(index=values.index)
            return Table(used).aligned(values, argument)
        if length(values) != len(self.table):
            found = type(values).__name__ if length(values) is None else length(values)
            raise InputError(
                f"{argument} needs one value for each of the {count(len(self.table), 'row')} of "
                f"the data; got {found}."
            )
        return self.table.aligned(values, argument).iloc[self.positions]


def length(values: Any) -> int | None:
    """The length of an array or list, and None for anything else."""
    sized = hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0
    return len(values) if sized and not isinstance(values, str | bytes) else None


def subset_of(prepared: Prepared, subset: Any) -> Bools:
    """(n,): the rows that a mask or a condition picks. Where it is missing, it picks none."""
    if isinstance(subset, str):
        among = _holds(prepared, subset, "subset").fillna(False).to_numpy(dtype=bool)
    else:
        mask = Rows(prepared.data, prepared.positions).values(subset, "subset")
        if not mask.dropna().isin([True, False]).all():
            raise InputError(
                'subset must be a condition such as "age >= 65", or True or False for each row, '
                "such as data.age >= 65. To pick rows by label, use data.index.isin(labels)."
            )
        among = mask.astype("boolean").fillna(False).to_numpy(dtype=bool)
    if among.sum() < 2:
        raise InputError(
            f"subset picks {among.sum()} of the {count(len(among), 'row')} used in the fit, too "
            "few for an estimate. Widen it."
        )
    _check(prepared, among.astype(np.intp), "subset")
    return among


def groups_of(prepared: Prepared, by: Any) -> tuple[pd.Index, Ints]:
    """The levels of a column, a condition or an array, and each row's place among them."""
    column = _grouping(prepared, by)
    name = by if isinstance(by, str) else column.name
    factor = pd.Categorical(column).remove_unused_categories()
    levels, codes = list(factor.categories), factor.codes.astype(np.intp)
    if len(levels) > np.clip(len(codes) / _LEAST_MEAN_SIZE, *_MOST_GROUPS):
        raise InputError(
            f"by={quote(name) if name else 'an array'} has {count(len(levels), 'value')}, too many "
            'for a row each. Pass a condition, such as by="age >= 65", or bands, such as '
            "by=pandas.qcut(data.age, 4)."
        )
    if (codes < 0).any():
        codes, levels = np.where(codes < 0, len(levels), codes), [*levels, "(missing)"]
    _check(prepared, codes, "by")
    return pd.Index(levels, name=name, tupleize_cols=False), codes


def _check(prepared: Prepared, group: Ints, argument: str) -> None:
    """An array, or a column made from them, can follow the responses without naming them."""
    blueprint, table, parts = prepared.blueprint, prepared.data, {}
    for name in blueprint.plan.outcome.variables:
        raw = name != blueprint.outcome and name in blueprint.response_columns and name in table
        if raw and (column := table.column(name)).dtype.kind in "iuf":
            parts[name] = column.iloc[prepared.positions].to_numpy(dtype=float, na_value=np.nan)
    names = blueprint.outcome, blueprint.treatments
    check_selection(prepared.study, group, argument, names, parts)


def _grouping(prepared: Prepared, by: Any) -> pd.Series:
    if not isinstance(by, str):
        return Rows(prepared.data, prepared.positions).values(by, "by")
    name = tidy(by)
    if name not in prepared.data and any(mark in name for mark in "<>=%&|!"):
        return _holds(prepared, by, "by")
    _refuse_responses(prepared.blueprint, [name], "by")
    return prepared.data.column(name).iloc[prepared.positions]


def _holds(prepared: Prepared, condition: str, argument: str) -> pd.Series:
    names = read_condition(condition, prepared.data).variables
    _refuse_responses(prepared.blueprint, names, argument)
    return prepared.blueprint.holds(condition, prepared.data).iloc[prepared.positions]


def _refuse_responses(blueprint: Blueprint, names: Iterable[str], argument: str) -> None:
    for name in names:
        if name in blueprint.response_columns:
            raise InputError(
                f"{argument} uses {quote(name)}, which holds a treatment or the outcome. Patients "
                "picked by those are no longer comparable, so the estimates would be biased. Use "
                "only what was known before treatment."
            )
