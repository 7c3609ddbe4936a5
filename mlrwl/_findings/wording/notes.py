"""The notes that close a summary: what went wrong, what a row means, and what is assumed."""

import math

from mlrwl._evaluate.evaluation import Overlap
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.wording.confounding import confounding_notes
from mlrwl._findings.wording.verdict import common_arm, uses_no_covariates
from mlrwl._rule.bases import Identity


def notes(record: Record, findings: Findings) -> tuple[str, ...]:
    """What a reader must know before relying on the tables, most pressing first."""
    found = [*_fit_notes(record, findings.overlap), *record.blueprint.notes]
    found += _value_notes(record, findings)
    if isinstance(record.rule.basis, Identity) and not uses_no_covariates(record, findings):
        found.append("No p-values for coefficients: they are not valid for this estimator.")
    return (*found, *confounding_notes(record, findings), *_assumptions(record))


def _fit_notes(record: Record, overlap: Overlap) -> list[str]:
    found = []
    if not record.converged:
        found.append(
            "The solver did not converge, so the rule may be short of its optimum. "
            "Try a larger penalty, or raise max_iter in Control."
        )
    if not record.models.propensity_converged:
        found.append(
            "The propensity model did not converge, so the weights may be off. "
            "Give it fewer covariates with propensity=."
        )
    unsupported, rows = int(overlap.unsupported.sum()), record.blueprint.rows_used
    if overlap.is_thin(unsupported):
        found.append(
            f"The rule sends {unsupported} {record.noun}s ({unsupported / rows:.0%}) to a "
            "combination that people like them almost never received. For them its value rests "
            "on the outcome model: see overlap()."
        )
    if stranded := rows - int(overlap.recommended.sum()):
        found.append(
            f"Every combination is barred for {stranded} of {rows} {record.noun}s. They get no "
            "recommendation, and are valued at the care that they received."
        )
    if record.low_rank is not None:
        found.append(
            f"The kernel is approximated by a low-rank basis of {record.low_rank} landmarks."
        )
    return found


def _value_notes(record: Record, findings: Findings) -> list[str]:
    evaluation, found = findings.evaluation, []
    if evaluation.best_arm_share < 1:
        found.append(
            "The folds disagreed on the best fixed combination: "
            f"{evaluation.best_arm_share:.0%} chose {record.blueprint.labels[evaluation.best_arm]}."
            ' The row "best fixed" is the value of each fold\'s own choice.'
        )
    difference = evaluation.over_best_fixed.estimate
    if evaluation.rule.comparisons > 1:
        found.append(
            'The intervals of "rule" and "rule - observed" allow, by Bonferroni\'s method, for its '
            f"combination having been chosen among {evaluation.rule.comparisons:,}."
        )
    elif (
        not record.is_current
        and common_arm(findings) is not None
        and math.isfinite(difference)
        and difference != 0
    ):
        found.append(
            'The row "rule" judges the whole procedure, refitted without each fold. Those rules '
            'need not give everyone the same, so it can differ from "best fixed".'
        )
    if record.blueprint.costs:
        how = "minus" if record.blueprint.maximize else "plus"
        found.append(f"Values are net of costs: the outcome {how} the cost of what is given.")
    return found


def _assumptions(record: Record) -> list[str]:
    blueprint, found = record.blueprint, []
    if blueprint.horizon is not None:
        found.append(
            "Values assume that, given the covariates and the combination received, being "
            "censored says nothing about when the event would have come."
        )
    if blueprint.adjusts_missing:
        found.append(
            'With missing="adjust", values assume that outcomes are missing at random given the '
            "covariates and the combination received, and that a covariate which is missing "
            "did not sway the choice of treatment."
        )
    if record.models.propensity_kind == "known":
        return [*found, "Values assume that the stated propensities are the true ones."]
    return [*found, "Values assume no unmeasured confounding."]
