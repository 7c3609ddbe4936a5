"""A rule's answers as labelled tables, with one row out for each row in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataWarning, InputError, OverlapWarning
from mlrwl._core.phrases import count
from mlrwl._core.warn import warn
from mlrwl._findings.record import Findings, Record, live
from mlrwl._findings.unavailable import stored
from mlrwl._rule.options import NO_OPTION
from mlrwl._rule.tree import TreeBasis
from mlrwl._rule.values import Values
from mlrwl._study.design.patients import NewPatients
from mlrwl._table.kept_warnings import merging

_TYPES = ("treatments", "label", "score", "outcome", "leaf")
# What R's predict methods call them.
_KIN = {"response": "outcome", "prob": "outcome", "class": "label", "link": "score"}


@dataclass(frozen=True)
class _OwnRows:
    """The fit's own rows, whose design is at hand."""

    x: Floats
    complete: Bools
    index: pd.Index

    def map(self, answer: Callable[[Floats, slice], Floats]) -> Floats:
        return answer(self.x, slice(None))


_Patients = _OwnRows | NewPatients


@merging()
def predict(
    record: Record, findings: Findings, newdata: Any, type: Any
) -> pd.DataFrame | pd.Series:
    """The answer of ``Result.predict``."""
    _check_type(type)
    if type == "leaf" and not record.is_tree:
        raise InputError(
            'type="leaf" is for a tree. Fit one with method="tree", or use type="label".'
        )
    if newdata is None:
        fit = live(findings, "predict() without newdata", "pass your own table to predict()")
        study = fit.prepared.study
        patients: _Patients = _OwnRows(study.x, np.ones(study.n, dtype=bool), fit.prepared.index)
    else:
        patients = record.blueprint.read(newdata)
    if type == "score":
        scores = record.score_sign * patients.map(lambda x, _: record.rule.scores(x))
        return _as_numbers(scores, score_names(record), patients)
    if type == "outcome":
        return _as_numbers(_outcomes(record, patients), list(record.blueprint.labels), patients)
    if type == "leaf":
        return _leaves(record, patients)
    arms = np.full(len(patients.complete), NO_OPTION)
    record, arms[patients.complete] = (
        (record, fit.recommended) if newdata is None else _choose(record, newdata, patients)
    )
    if stranded := int((arms[patients.complete] == NO_OPTION).sum()):
        warn(
            f"Every combination is barred for {count(stranded, 'patient')}, who get missing values "
            "and need a decision by other means. See the result's restrictions.",
            DataWarning,
        )
    return (_as_labels if type == "label" else _as_treatments)(record, arms, patients.index)


def score_names(record: Record) -> list[str]:
    """What each of the rule's scores belongs to: a treatment, or a combination."""
    blueprint = record.blueprint
    return list(blueprint.labels if record.rule.by_combination else blueprint.treatments)


def _check_type(type: Any) -> None:
    if not isinstance(type, str) or type not in _TYPES:
        hint = f' Write type="{_KIN[str(type)]}".' if str(type) in _KIN else ""
        raise InputError(
            f'type must be "treatments", "label", "score", "outcome" or "leaf"; got {type!r}.{hint}'
        )


def _choose(record: Record, newdata: Any, patients: _Patients) -> tuple[Record, Ints]:
    conditions = record.blueprint.conditions(newdata)
    held = None if conditions is None else conditions[patients.complete]
    return record.listing(
        patients.map(lambda x, rows: record.rule.choose(x, None if held is None else held[rows]))
    )


def _leaves(record: Record, patients: _Patients) -> pd.Series:
    basis, leaves = record.rule.basis, np.ones(len(patients.complete), dtype=np.int64)
    if isinstance(basis, TreeBasis):
        leaves[patients.complete] += patients.map(lambda x, _: basis.leaf_of(x))
    numbers = pd.arrays.IntegerArray(leaves, ~patients.complete)
    return pd.Series(numbers, index=patients.index.copy(), name="leaf")


def _outcomes(record: Record, patients: _Patients) -> Floats:
    if record.is_searched and record.outcome is None:
        raise InputError(
            'type="outcome" is not in this file, as mlrwl 1.1 kept no outcome model for so many '
            'combinations. Fit the rule again, or use type="score" for each treatment\'s effect.'
        )
    model, menu = stored(record.outcome, 'predict(type="outcome")'), record.rule.menu
    codes = np.array(record.blueprint.arms.codes)
    limits.check_combinations(len(patients.complete), len(codes))

    def expected(x: Floats, _: slice) -> Floats:
        """With a last column that says whether any is a guess."""
        values = model(x)
        if menu.search is not None:
            values = Values(values, menu.search.contrasts).listed(codes)
            values[:, ~menu.search.holds(codes)] = np.nan
        unseen = [region.holds(x) for region in menu.regions if not region.thin]
        return np.column_stack([record.sign * values, np.any([np.zeros(len(x)), *unseen], axis=0)])

    found = patients.map(expected)
    values = found[:, :-1]
    if guessed := int(found[:, -1].sum()):
        warn(
            f"For {count(guessed, 'patient')}, some combinations were practically never given to "
            "people like them, so the outcomes under those are a model's guess and may be far "
            "off. See the result's restrictions.",
            OverlapWarning,
        )
    bounds = record.blueprint.bounds
    return values if bounds is None else np.clip(values, *bounds)


def _as_numbers(values: Floats, names: list[str], patients: _Patients) -> pd.DataFrame:
    filled = np.full((len(patients.complete), len(names)), np.nan)
    filled[patients.complete] = values + 0.0
    return pd.DataFrame(filled, index=patients.index.copy(), columns=names)


def _as_labels(record: Record, arms: Ints, index: pd.Index) -> pd.Series:
    # NO_OPTION is also pandas' code for a missing category.
    labels = pd.Categorical.from_codes(arms, categories=pd.Index(record.blueprint.labels))
    return pd.Series(labels, index=index.copy(), name="recommendation")


def _as_treatments(record: Record, arms: Ints, index: pd.Index) -> pd.DataFrame:
    missing = arms == NO_OPTION
    given = (record.rule.menu.combos > 0)[arms] & ~missing[:, None]
    columns = {
        name: pd.arrays.BooleanArray(given[:, k].copy(), missing.copy())
        for k, name in enumerate(record.blueprint.treatments)
    }
    return pd.DataFrame(columns, index=index.copy())
