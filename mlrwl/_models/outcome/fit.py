"""The one way in to the outcome model."""

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.outcome.adaptive import fit_adaptive
from mlrwl._models.outcome.discounts import weigh_evidence
from mlrwl._models.outcome.ridge import fit_ridge, polynomial_design
from mlrwl._models.outcome.shared import Shared
from mlrwl._models.outcome.surface import OutcomeModel, adjustment

__all__ = ["Shared", "fit_outcome"]

# An outcome model gains little from more rows than this, and its errors do not bias a score.
_MOST_ROWS = 60_000


def fit_outcome(
    study: Study, fold: Ints, seed: int, adaptive: bool, shared: Shared | None = None
) -> OutcomeModel:
    """Q(x, a) from all rows and without each fold. Rows of fold -1 are never left out."""
    if study.n > _MOST_ROWS:
        rows = stream(seed, "outcome rows").permutation(study.n)[:_MOST_ROWS]
        study, fold = study.take(rows), fold[rows]
    if adaptive:
        return fit_adaptive(study, fold, seed, shared or Shared())
    model = fit_ridge(polynomial_design(study, fold, weigh_evidence(study, None)))
    if study.cluster is None:
        return model
    residual = study.y - model.held_out(adjustment(study), fold)[np.arange(study.n), study.arm]
    return fit_ridge(polynomial_design(study, fold, weigh_evidence(study, residual)))
