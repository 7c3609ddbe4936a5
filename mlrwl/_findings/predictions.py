"""A rule's answers as labelled tables, with one row out for each row in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataWarning, InputError, OverlapWarning
from mlrwl._core.phrases import count
from mlrwl._core.warn import warn
from mlrwl._findings.record import Findings, Record, live
from mlrwl._findings.unavailable import stored
from mlrwl._rule.menu import NO_OPTION

_TYPES = ("treatments", "label", "score", "outcome")
# What R's predict methods call them.
_KIN = {"response": "outcome", "prob": "outcome", "class": "label", "link": "score"}


@dataclass(frozen=True)
class _Patients:
    x: Floats
    """The standardised covariates of the complete rows."""
    complete: Bools
    index: pd.Index


def predict(
    record: Record, findings: Findings, newdata: Any, type: Any
) -> pd.DataFrame | pd.Series:
    """The answer of ``Result.predict``."""
    _check_type(type)
    if newdata is None:
        fit = live(findings, "predict() without newdata", "pass your own table to predict()")
        study = fit.prepared.study
        patients = _Patients(study.x, np.ones(study.n, dtype=bool), fit.prepared.index)
    else:
        patients = _Patients(*record.blueprint.forge(newdata))
    if type == "score":
        scores = record.score_sign * record.rule.scores(patients.x)
        return _as_numbers(scores, score_names(record), patients)
    if type == "outcome":
        return _as_numbers(_outcomes(record, patients.x), list(record.blueprint.labels), patients)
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
            f'type must be "treatments", "label", "score" or "outcome"; got {type!r}.{hint}'
        )


def _choose(record: Record, newdata: Any, patients: _Patients) -> tuple[Record, Ints]:
    conditions = record.blueprint.conditions(newdata)
    return record.advising(
        patients.x, None if conditions is None else conditions[patients.complete]
    )


def _outcomes(record: Record, x: Floats) -> Floats:
    if record.is_unlisted:
        raise InputError(
            'type="outcome" has a column for each combination, and allowed="all" gave too many. '
            'Use type="score" for each treatment\'s effect on each patient, or value(versus=...).'
        )
    values = record.sign * stored(record.outcome, 'predict(type="outcome")')(x)
    unseen = [region.holds(x) for region in record.rule.menu.regions if not region.thin]
    if guessed := int(np.any(unseen, axis=0).sum()):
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
