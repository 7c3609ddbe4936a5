"""Every table of a result, in the outcome's own sign and units. Each call builds a new one."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.errors import InputError
from mlrwl._evaluate.evaluation import Estimate, Evaluation, Overlap
from mlrwl._findings.predictions import score_names
from mlrwl._findings.record import Findings, Record
from mlrwl._learn.protocol import Candidate
from mlrwl._rule.bases import Identity


def check_level(level: object) -> float:
    """The confidence level as a float, if it is one."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level must be a number between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def interval_table(
    estimates: Sequence[Estimate], names: Sequence[str], sign: int, level: float
) -> pd.DataFrame:
    """Estimates with t intervals. ``sign`` is -1 where the core negated the outcome."""
    from scipy.special import stdtrit

    estimate, se, df = np.array([(e.estimate, e.se, e.df) for e in estimates], dtype=float).T
    # Adding zero turns the -0.0 of a negated zero into 0.0.
    estimate = sign * estimate + 0.0
    margin = se * stdtrit(df, (1 + level) / 2)
    return pd.DataFrame(
        {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin},
        index=list(names),
    )


def value_table(
    record: Record, evaluation: Evaluation, level: float = 0.95, versus: Sequence[int] = ()
) -> pd.DataFrame:
    """The rule beside the best fixed combination, observed care and each arm in ``versus``."""
    rows = {
        "rule": evaluation.rule,
        "best fixed": evaluation.best_fixed,
        "observed": evaluation.observed,
        "rule - best fixed": evaluation.over_best_fixed,
        "rule - observed": evaluation.over_observed,
    }
    for arm in dict.fromkeys(versus):
        label = record.blueprint.labels[arm]
        # A treatment may be called "observed", and must not take that row's place.
        while label in rows or f"rule - {label}" in rows:
            label += " (for everyone)"
        rows[label] = evaluation.fixed[arm]
        rows[f"rule - {label}"] = evaluation.over_fixed[arm]
    return interval_table(list(rows.values()), list(rows), record.sign, level)


def coef_table(record: Record) -> pd.DataFrame | None:
    """A linear rule's coefficients in the covariates' own units, or None for any other rule."""
    rule, blueprint = record.rule, record.blueprint
    if not isinstance(rule.basis, Identity):
        return None
    slopes = rule.coef / blueprint.scale[:, None]
    return pd.DataFrame(
        record.score_sign * np.vstack([rule.intercept - blueprint.centre @ slopes, slopes]) + 0.0,
        index=["Intercept", *blueprint.columns],
        columns=score_names(record),
    )


def drivers_table(record: Record) -> pd.DataFrame | None:
    """How much each covariate modifies each treatment's effect, where the method says."""
    if record.drivers is None:
        return None
    return pd.DataFrame(
        record.drivers.copy(),
        index=list(record.blueprint.columns),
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


def combination_table(record: Record, overlap: Overlap) -> pd.DataFrame:
    """How many patients received each combination, and how many the rule sends to it."""
    arms = np.arange(len(record.blueprint.labels))
    columns = {
        "received": overlap.received,
        "recommended": overlap.recommended,
        "allowed": record.rule.menu.allowed,
        "extrapolated": np.isin(arms, record.blueprint.extrapolated),
    }
    return pd.DataFrame(columns, index=_by_combination(record), copy=True)


def overlap_table(record: Record, overlap: Overlap) -> pd.DataFrame:
    """How much evidence stands behind each combination."""
    columns = {
        "received": overlap.received,
        "recommended": overlap.recommended,
        "min_propensity": overlap.lowest,
        "max_propensity": overlap.highest,
        "effective_n": overlap.effective,
        "floored": overlap.floored,
        "unsupported": overlap.unsupported,
    }
    return pd.DataFrame(columns, index=_by_combination(record), copy=True)


def subgroup_table(record: Record, findings: Findings, level: float) -> pd.DataFrame:
    """For each recommended combination: its patients, their gain and their covariates."""
    index, patients = _by_combination(record), findings.overlap.recommended
    sizes = pd.DataFrame({"patients": patients, "share": patients / patients.sum()}, index=index)
    gains = interval_table(findings.evaluation.subgroup_gain, list(index), record.sign, level)
    means = pd.DataFrame(findings.profile.means, index=index, columns=list(findings.profile.names))
    table = pd.concat([sizes, gains.rename(columns={"estimate": "difference"}), means], axis=1)
    return table.set_axis(index).loc[patients > 0].copy()


def model_table(record: Record, evaluation: Evaluation) -> pd.DataFrame:
    """Each working model, and how well it fits."""
    models, blueprint = record.models, record.blueprint
    terms = blueprint.propensity_text
    propensity = {"known": f"known ({terms})", "logit": f"multinomial logit on {terms}"}.get(
        models.propensity_kind, f"observed shares (no sign of dependence on {terms})"
    )
    if terms.replace(" ", "") == "~1":
        propensity = "observed shares"
    baseline = f"least squares on {blueprint.baseline_text}"
    return pd.DataFrame(
        {
            "model": [propensity, baseline, "regression on covariates and treatments"],
            "measure": ["pseudo R2", "R2", "held-out R2"],
            "fit": np.array(
                [models.pseudo_r2, models.baseline_r2, evaluation.outcome_r2], dtype=float
            ),
        },
        index=["propensity", "baseline", "outcome"],
    )


def _by_combination(record: Record) -> pd.Index:
    return pd.Index(record.blueprint.labels, name="combination")
