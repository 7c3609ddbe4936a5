"""``value()`` and ``subgroups(by=)``, where what is asked about may be on no list."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Ints
from mlrwl._core.errors import OverlapWarning
from mlrwl._core.warn import warn
from mlrwl._evaluate.unlisted.held_out import cross
from mlrwl._evaluate.unlisted.report import gain_among, value_beside, values_of
from mlrwl._findings import tables
from mlrwl._findings.questions.chosen_rows import Rows, groups_of, subset_of
from mlrwl._findings.questions.valuation import (
    at_the_rules_spending,
    check_arguments,
    warn_if_learned_here,
    warn_of_grave_doubts,
    warn_of_shared_rows,
)
from mlrwl._findings.questions.versus import Fixed, Guideline, read_versus
from mlrwl._findings.record import Findings, Record, live
from mlrwl._findings.unlisted.findings import UnlistedFindings
from mlrwl._rule.search_rule import SearchRule
from mlrwl._study.blueprint import Blueprint
from mlrwl._table.table import Table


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
    """The table of ``Result.value``."""
    check_arguments(newdata, subset, design)
    blueprint, among = record.blueprint, None
    others = read_versus(blueprint, versus)
    if newdata is not None:
        assert isinstance(record.rule, SearchRule)
        study, positions = blueprint.rows_for(newdata, **design)
        codes = _codes(blueprint, others, Rows(Table(newdata), positions))
        warn_of_shared_rows(record, findings, study)
        study = at_the_rules_spending(record, findings, study)
        crossed = cross(study, record.settings, record.rule, findings.best_arm, None)
        evaluation = values_of(crossed)
    elif others or subset is not None:
        fit = _live(findings, "value(versus=) or value(subset=) over unlisted combinations")
        codes = _codes(blueprint, others, Rows(fit.prepared.data, fit.prepared.positions))
        among = None if subset is None else subset_of(fit.prepared, subset)
        place = pd.Index(blueprint.arms.codes)
        warn_if_learned_here(fit, {n: place.get_indexer(np.ravel(c)) for n, c in codes.items()})
        crossed = fit.crossed
        evaluation = fit.evaluation if among is None else values_of(crossed, among)
    else:
        warn_of_grave_doubts(record, findings.evaluation)
        return tables.value_table(record, findings.evaluation, level)
    warn_of_grave_doubts(record, evaluation)
    if np.isnan(evaluation.rule.estimate):
        warn(
            "These rows do not identify every combination that the rule recommends to them, so its "
            "value is missing. Use more rows, in which each pair of treatments occurs in each mix.",
            OverlapWarning,
        )
    comparators = [
        tables.Comparator(name, *value_beside(crossed, own, among), fixed=isinstance(own, int))
        for name, own in codes.items()
    ]
    return tables.value_table(record, evaluation, level, comparators)


def subgroups_by(record: Record, findings: Findings, by: Any, level: float) -> pd.DataFrame:
    """The rule's gain over the best fixed combination, within each level of ``by``."""
    fit = _live(findings, "subgroups(by=)")
    index, group = groups_of(fit.prepared, by)
    gains = [gain_among(fit.crossed, group == g) for g in range(len(index))]
    return tables.gain_table(record, index, np.bincount(group), gains, level)


def _live(findings: Findings, member: str) -> UnlistedFindings:
    fit = live(findings, member)
    assert isinstance(fit, UnlistedFindings)
    return fit


def _codes(
    blueprint: Blueprint, others: list[Fixed | Guideline], rows: Rows
) -> dict[str, int | Ints]:
    return {o.name: o.arm if isinstance(o, Fixed) else o.arms(blueprint, rows) for o in others}
