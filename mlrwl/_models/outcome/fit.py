"""The one way in to the outcome model."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.folds import stream
from mlrwl._core.sandwich import by_cluster, effective_number
from mlrwl._core.study import Study
from mlrwl._models.outcome.adaptive import fit_adaptive
from mlrwl._models.outcome.discounts import weigh_evidence
from mlrwl._models.outcome.ridge import fit_ridge, polynomial_design
from mlrwl._models.outcome.shared import Shared
from mlrwl._models.outcome.surface import OutcomeModel, adjustment

__all__ = ["Shared", "fit_outcome"]

# An outcome model gains little from more rows than this, and its errors do not bias a score.
_MOST_ROWS = 60_000
# Inverse weights are used if they keep this share of the effective sample, or else if a model
# without them is wrong by this many standard errors.
_MILD, _CLEAR = 0.75, 3.5


def fit_outcome(
    study: Study, fold: Ints, seed: int, adaptive: bool, shared: Shared | None = None
) -> OutcomeModel:
    """Q(x, a) from all rows and without each fold. Rows of fold -1 are never left out."""
    if study.n > _MOST_ROWS:
        rows = stream(seed, "outcome rows").permutation(study.n)[:_MOST_ROWS]
        study, fold = study.take(rows), fold[rows]
    balanced = _balanced(study)
    enough = _MILD * effective_number(study.weight)
    if balanced is not None and effective_number(balanced.weight) >= enough:
        return _fit(balanced, fold, seed, adaptive, shared)
    model = _fit(study, fold, seed, adaptive, shared)
    if balanced is not None and _is_confounded(balanced, fold, model):
        return _fit(balanced, fold, seed, adaptive, shared)
    return model


def _balanced(study: Study) -> Study | None:
    """The study under inverse weights, if its known propensities differ within a combination.

    They may then follow a stratum that no formula names, and that would confound the model.
    """
    if study.known is None:
        return None
    typical = np.bincount(study.arm, study.known) / np.maximum(np.bincount(study.arm), 1)
    if np.allclose(study.known, typical[study.arm], rtol=1e-6, atol=0):
        return None
    weight = study.weight * study.counts[study.arm] / study.known
    return replace(study, weight=weight / weight.mean())


def _is_confounded(study: Study, fold: Ints, model: OutcomeModel) -> bool:
    """Whether, in a balanced study, the model's residuals still depend on some treatment."""
    residual = study.y - model.held_out(adjustment(study), fold)[np.arange(study.n), study.arm]
    given = study.combos[study.arm]
    given = given - np.average(given, axis=0, weights=study.weight)
    parts = by_cluster(given * (study.weight * residual)[:, None], study.cluster)
    return bool((np.abs(parts.sum(axis=0)) > _CLEAR * np.linalg.norm(parts, axis=0)).any())


def _fit(
    study: Study, fold: Ints, seed: int, adaptive: bool, shared: Shared | None
) -> OutcomeModel:
    if adaptive:
        return fit_adaptive(study, fold, seed, shared or Shared())
    model = fit_ridge(polynomial_design(study, fold, weigh_evidence(study, None)))
    if study.cluster is None:
        return model
    residual = study.y - model.held_out(adjustment(study), fold)[np.arange(study.n), study.arm]
    return fit_ridge(polynomial_design(study, fold, weigh_evidence(study, residual)))
