"""Tables that describe the rule, and how it was fitted."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.estimators import OUTCOME, PROPENSITY
from mlrwl._evaluate.evaluation import Evaluation
from mlrwl._findings.predictions import score_names
from mlrwl._findings.record import Record
from mlrwl._learn.protocol import Candidate
from mlrwl._rule.bases import Identity
from mlrwl._table.columns import FACTOR, FLAG, NUMBER

_KINDS = {NUMBER: "number", FLAG: "yes/no", FACTOR: "category"}
_ADAPTIVE = "with any steps, bends and interactions found"


def coef_table(record: Record) -> pd.DataFrame | None:
    """A linear rule's coefficients in the covariates' own units, or None for any other rule."""
    rule, blueprint = record.rule, record.blueprint
    if not isinstance(rule.basis, Identity):
        return None
    coef = blueprint.covariates.printed_coefficients(rule.intercept, rule.coef)
    return pd.DataFrame(
        record.score_sign * coef + 0.0,
        index=["Intercept", *blueprint.printed],
        columns=score_names(record),
    )


def drivers_table(record: Record) -> pd.DataFrame | None:
    """How much each covariate modifies each treatment's effect, where the method says."""
    if record.drivers is None:
        return None
    return pd.DataFrame(
        record.blueprint.covariates.printed_sizes(record.drivers),
        index=list(record.blueprint.printed),
        columns=list(record.blueprint.treatments),
    )


def penalty_of(candidate: Candidate) -> float | None:
    """λ. A fixed combination is the limit of an ever larger one."""
    return math.inf if candidate.is_fixed else candidate.penalty


def tuning_table(record: Record) -> pd.DataFrame:
    """One row for each candidate, with a column for each number that any of them was given."""
    scores = record.tuning
    candidates = [score.candidate for score in scores]
    details = [_details(candidate) for candidate in candidates]
    columns: dict[str, Any] = {
        "method": pd.Series([c.method for c in candidates], dtype=object),
        "kernel": pd.Series([c.kernel and c.kernel.name for c in candidates], dtype=object),
        "penalty": np.array([penalty_of(c) for c in candidates], dtype=float),
    }
    for name in dict.fromkeys(name for detail in details for name in detail):
        columns[name] = np.array([detail.get(name) for detail in details], dtype=float)
    columns["value"] = np.array([record.sign * score.value for score in scores], dtype=float)
    columns["se"] = np.array([score.se for score in scores], dtype=float)
    columns["chosen"] = np.array([score.chosen for score in scores], dtype=bool)
    return pd.DataFrame(columns)


def _details(candidate: Candidate) -> dict[str, float]:
    shaped = candidate.kernel if not candidate.is_fixed else None
    return {**(asdict(shaped) if shaped else {}), **candidate.detail}


def requires_table(record: Record) -> pd.DataFrame:
    """The columns that ``predict`` needs, with their levels or the range seen in the fit."""
    needed = record.blueprint.requires
    rows = [(_KINDS[each.kind], each.levels, each.low, each.high) for each in needed]
    index = pd.Index([each.name for each in needed], name="column")
    table = pd.DataFrame(rows, index=index, columns=["kind", "levels", "low", "high"])
    return table.astype({"low": float, "high": float})


def model_table(record: Record, evaluation: Evaluation) -> pd.DataFrame:
    """Each working model, and how well it fits."""
    models, adaptive = record.models, record.settings.control.adaptive
    baseline = f"least squares on {record.blueprint.baseline_text}"
    outcome = "regression on covariates and treatments"
    if adaptive:
        baseline += " and the outcome model's prognosis"
        outcome += f", {_ADAPTIVE}"
    if name := record.estimators.get(OUTCOME):
        outcome = f"{name} on covariates and treatments, in the estimates only"
    if record.is_searched and not record.is_current:
        baseline = "the outcome model, averaged over the combinations received"
    return pd.DataFrame(
        {
            "model": [_propensity_text(record), baseline, outcome],
            "measure": ["pseudo R2", "R2", "held-out R2"],
            "fit": np.array(
                [models.pseudo_r2, models.baseline_r2, evaluation.outcome_r2], dtype=float
            ),
        },
        index=["propensity", "baseline", "outcome"],
    )


def _propensity_text(record: Record) -> str:
    kind, terms = record.models.propensity_kind, record.blueprint.propensity_text
    if terms.replace(" ", "") == "~1":
        return "observed shares"
    if kind == "known":
        return f"known ({terms})"
    if name := record.estimators.get(PROPENSITY):
        return (
            f"{name} on {terms}, cross-fitted" + " for each treatment" * record.models.by_treatment
        )
    if record.models.by_treatment:
        text = "a logit for each treatment" if kind == "logit" else "each treatment's share"
        return text + ", as the combinations are too many for a joint model" * record.is_current
    if kind != "logit":
        return f"observed shares (no sign of dependence on {terms})"
    text = f"multinomial logit on {terms}"
    return f"{text}, {_ADAPTIVE}" if record.settings.control.adaptive else text
