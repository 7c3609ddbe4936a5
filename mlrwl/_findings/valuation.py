"""The arguments of ``value()``: which patients to judge the rule on, and against what."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from mlrwl._core.errors import InputError, OverlapWarning
from mlrwl._core.warn import warn
from mlrwl._evaluate.crossfit import evaluate_on
from mlrwl._evaluate.evaluation import Evaluation
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.wording import listing
from mlrwl._study.blueprint import Blueprint


def arms_of(blueprint: Blueprint, versus: Any) -> list[int]:
    """The arms that ``versus`` names."""
    if versus is None:
        return []
    if isinstance(versus, str | Set):
        return [blueprint.arm_of(versus)]
    if isinstance(versus, Mapping) or not isinstance(versus, Iterable):
        raise InputError(
            f"versus must be a combination such as {blueprint.labels[-1]!r}, or a list of them; "
            f"got {versus!r}."
        )
    return [blueprint.arm_of(combination) for combination in versus]


def evaluate(
    record: Record, findings: Findings, newdata: Any, design: Mapping[str, Any]
) -> Evaluation:
    """The cross-fitted evaluation, or that of this very rule on ``newdata``."""
    if newdata is None:
        if given := [name for name, value in design.items() if value is not None]:
            raise InputError(
                f"{given[0]}= describes newdata, and no newdata was given. To change it for the "
                "rows used in the fit, pass it to mlrwl() and fit again."
            )
        return findings.evaluation
    study = record.blueprint.study_for(newdata, **design)
    chosen = record.rule.advise(study)
    unseen = chosen[study.counts[chosen] == 0]
    if len(unseen):
        labels = listing([f'"{record.blueprint.labels[arm]}"' for arm in np.unique(unseen)])
        warn(
            f"The rule recommends {labels} to {len(unseen)} of the {study.n} patients in newdata, "
            "where nobody received that. These data cannot show how they would fare, so do not "
            "rely on the rule's value. Use data in which every recommended combination occurs.",
            OverlapWarning,
        )
    return evaluate_on(study, record.settings, record.rule, findings.best_arm)
