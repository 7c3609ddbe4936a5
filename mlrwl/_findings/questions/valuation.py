"""The rule's value among the patients asked about, beside the alternatives asked for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.errors import DataWarning, InputError, OverlapWarning
from mlrwl._core.phrases import quote, quoted
from mlrwl._core.study import Study
from mlrwl._core.warn import warn
from mlrwl._evaluate.crossfit import evaluation_of, gain_among, value_of
from mlrwl._evaluate.evaluation import Evaluation
from mlrwl._evaluate.held_out import HeldOut, held_out_for
from mlrwl._findings import tables
from mlrwl._findings.questions.chosen_rows import Rows, groups_of, subset_of
from mlrwl._findings.questions.versus import Fixed, Guideline, read_versus
from mlrwl._findings.record import Findings, LiveFindings, Record, live
from mlrwl._findings.wording.cautions import doubt_texts
from mlrwl._rule.cube import given_by
from mlrwl._rule.menu import NO_OPTION
from mlrwl._table.table import Table


@dataclass(frozen=True)
class _Judged:
    """Patients on whom the rule has been evaluated. A saved file holds the evaluation alone."""

    evaluation: Evaluation
    held: HeldOut | None = None
    among: Bools | None = None


def value(
    record: Record,
    findings: Findings,
    *,
    newdata: Any,
    subset: Any,
    versus: Any,
    level: float,
    design: Mapping[str, Any],
) -> pd.DataFrame:
    """The table of ``Result.value``. Everything is checked before anything slow is run."""
    check_arguments(newdata, subset, design)
    others = read_versus(record.blueprint, versus)
    guidelines = [other for other in others if isinstance(other, Guideline)]
    if newdata is not None:
        study, positions = record.blueprint.rows_for(newdata, **design)
        rows = Rows(Table(newdata), positions)
        arms = {own.name: own.arms(record.blueprint, rows) for own in guidelines}
        judged = _on_new_patients(record, findings, study)
    elif guidelines or subset is not None:
        fit = live(findings, "value(subset=)" if subset is not None else "Valuing a rule of yours")
        rows = Rows(fit.prepared.data, fit.prepared.positions)
        arms = {own.name: own.arms(record.blueprint, rows) for own in guidelines}
        warn_if_learned_here(fit, arms)
        judged = _on_own_rows(record, fit, subset)
    else:
        arms, judged = {}, _Judged(findings.evaluation)
    warn_of_grave_doubts(record, judged.evaluation)
    comparators = [_comparator(other, judged, arms) for other in others]
    return tables.value_table(record, judged.evaluation, level, comparators)


def subgroups_by(record: Record, findings: Findings, by: Any, level: float) -> pd.DataFrame:
    """The rule's gain over the named best fixed combination, within each level of ``by``."""
    fit = live(findings, "subgroups(by=)")
    index, group = groups_of(fit.prepared, by)
    gains = [gain_among(fit.held, group == g) for g in range(len(index))]
    return tables.gain_table(record, index, np.bincount(group), gains, level)


def check_arguments(newdata: Any, subset: Any, design: Mapping[str, Any]) -> None:
    given = [name for name, argument in design.items() if argument is not None]
    if newdata is None and given:
        raise InputError(
            f"{given[0]}= describes newdata, and no newdata was given. To change it for the "
            "rows used in the fit, pass it to mlrwl() and fit again."
        )
    if newdata is not None and subset is not None:
        raise InputError(
            "subset= picks among the rows of the fit, so it cannot be used with newdata. Pass "
            "just the new rows that you want."
        )


def _on_own_rows(record: Record, fit: LiveFindings, subset: Any) -> _Judged:
    if subset is None:
        return _Judged(fit.evaluation, fit.held)
    among = subset_of(fit.prepared, subset)
    _warn_if_unseen(record, fit.recommended[among], fit.prepared.study.arm[among], "the subset")
    return _Judged(evaluation_of(fit.held, among), fit.held, among)


def warn_of_grave_doubts(record: Record, evaluation: Evaluation) -> None:
    if reasons := doubt_texts(record, evaluation, grave=True):
        warn(" ".join(["Do not rely on these values.", *reasons]), OverlapWarning)


def warn_if_learned_here(fit: LiveFindings, arms: Mapping[str, Ints]) -> None:
    for name, own in arms.items():
        if fit.tally.common_arm is None and np.array_equal(own, fit.recommended):
            warn(
                f"{quote(name)} is this fit's own advice, which was learned from these outcomes, "
                'so its value here is optimistic. Read the row "rule", which is cross-fitted.',
                DataWarning,
            )


def warn_of_shared_rows(record: Record, findings: Findings, study: Study) -> None:
    if shared := _rows_of_the_fit(record, findings, study):
        warn(
            f"{shared} of the {study.n} rows of newdata were used to fit this rule, so its value "
            "there is optimistic. For some of the fit's own rows use value(subset=...), which "
            "is cross-fitted, and for all of them value().",
            DataWarning,
        )


def at_the_rules_spending(record: Record, findings: Findings, study: Study) -> Study:
    """New patients, with any budget that the rule overspends on them raised to match.

    A rule that treats more patients than the lottery does would win by that alone.
    """
    if study.budget is None:
        return study
    codes = record.rule.codes(study.x, study.conditions)
    given = given_by(codes, len(study.budget))
    spent, fitted = np.average(given, axis=0, weights=study.weight), findings.overlap.recommended
    before = fitted @ (record.rule.menu.combos[: len(fitted)] > 0) / record.blueprint.rows_used
    error = np.sqrt(before * (1 - before) * (1 / study.n + 1 / record.blueprint.rows_used))
    for k in np.flatnonzero((study.budget < 1) & (np.abs(given.mean(axis=0) - before) > 3 * error)):
        warn(
            f"The rule gives {quote(record.blueprint.treatments[k])} to {spent[k]:.0%} of these "
            f"patients, under a budget of {study.budget[k]:.0%}, because they differ from those of "
            "the fit. The lottery that it is compared with gives the greater of those shares. To "
            "meet the budget among such patients, fit a rule to them.",
            DataWarning,
        )
    return replace(study, budget=np.maximum(study.budget, spent))


def _on_new_patients(record: Record, findings: Findings, study: Study) -> _Judged:
    warn_of_shared_rows(record, findings, study)
    _warn_if_unseen(record, record.rule.advise(study), study.arm, "newdata")
    study = at_the_rules_spending(record, findings, study)
    held = held_out_for(study, record.settings, record.rule, findings.best_arm)
    return _Judged(evaluation_of(held), held)


def _rows_of_the_fit(record: Record, findings: Findings, study: Study) -> int:
    if isinstance(findings, LiveFindings):
        return findings.prepared.shared_rows(study)
    # A saved file holds no rows, but the whole of its study has the same counts and means.
    same = np.array_equal(study.counts, findings.overlap.received)
    centred = study.x.size and np.allclose(study.weight @ study.x / study.n, 0, atol=1e-9)
    mean = float(np.average(study.net, weights=study.weight))
    return study.n * bool(
        same and (centred or math.isclose(mean, findings.evaluation.observed.estimate))
    )


def _warn_if_unseen(record: Record, chosen: Ints, received: Ints, where: str) -> None:
    unseen = chosen[(chosen != NO_OPTION) & ~np.isin(chosen, received)]
    if len(unseen):
        labels = quoted(record.blueprint.labels[arm] for arm in np.unique(unseen))
        warn(
            f"The rule recommends {labels} to {len(unseen)} of the {len(chosen)} patients in "
            f"{where}, where nobody received that. These data cannot show how they would fare, so "
            "do not rely on the rule's value. Use data in which every recommended combination "
            "occurs.",
            OverlapWarning,
        )


def _comparator(
    other: Fixed | Guideline, judged: _Judged, arms: Mapping[str, Ints]
) -> tables.Comparator:
    if isinstance(other, Fixed):
        found = judged.evaluation
        return tables.Comparator(other.name, found.fixed[other.arm], found.over_fixed[other.arm])
    assert judged.held is not None
    estimates = value_of(judged.held, arms[other.name], judged.among)
    return tables.Comparator(other.name, *estimates, fixed=False)
