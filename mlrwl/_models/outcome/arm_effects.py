"""A random effect for each arm, so that arms borrow strength only as far as the data bear out.

A sparse model leaves out interactions between treatments that are too small to show one by one.
Together they can decide which arm is best, and they remain in the arms' mean residuals.
"""

import numpy as np
from scipy import sparse

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.gls import Gls
from mlrwl._models.outcome.surface import OutcomeModel, Surface, received
from mlrwl._models.penalties import Groups, solve_ridge, tune_penalties

# The prior of the effects' standard deviation, in the residuals', and its degrees of freedom. With
# few arms the marginal likelihood alone often puts that at zero, and would force additivity.
_USUAL_SIZE, _POOLING = 0.2, 0.5
# Time grows with the cube of this. The rarest arms beyond it would be shrunk to nothing anyway.
_MOST_ARMS = 256


def with_arm_effects(study: Study, fold: Ints, gls: Gls, model: OutcomeModel) -> OutcomeModel:
    """Each surface, plus the effects that its own rows' residuals show."""
    arms, treatments = study.combos.shape
    if arms <= treatments + 1 or (study.interaction_order or treatments) < treatments:
        return model

    def moved(surface: Surface, rows: Floats) -> Surface:
        coef = surface.coef.copy()
        coef[0] += _effects(study, gls, rows, study.y - received(study, surface))
        return Surface(surface.basis, coef)

    without = [moved(surface, fold != f) for f, surface in enumerate(model.without)]
    return OutcomeModel(moved(model.whole, np.ones(study.n)), without)


def _effects(study: Study, gls: Gls, rows: Floats, residual: Floats) -> Floats:
    """(M,): best linear unbiased predictions, less any part that is additive in the treatments."""
    root, arms = gls.root * rows, len(study.combos)
    error = root * residual
    whitened = gls.apply(error)
    spread = np.sqrt(error @ whitened / rows.sum())
    if not spread:
        return np.zeros(arms)
    members = sparse.csc_array((root, (np.arange(study.n), study.arm)), shape=(study.n, arms))
    information = gls.apply(members).T @ members
    own = np.argsort(-information.diagonal(), kind="stable")[:_MOST_ARMS]
    additive = np.column_stack([np.ones(arms), study.combos])
    shared, pull = information @ additive, members.T @ whitened / spread
    onto = np.linalg.pinv(additive.T @ shared, 1e-10, hermitian=True) @ shared[own].T
    gram = (information[own][:, own].toarray() - shared[own] @ onto) * gls.efficiency
    target = (pull[own] - pull @ additive @ onto) * gls.efficiency
    start, groups = np.full(len(own), _USUAL_SIZE**-2), Groups(np.zeros_like(own), _POOLING)
    effects = solve_ridge(gram, target, tune_penalties(gram, target, start, [groups])) * spread
    return np.bincount(own, effects, arms) - additive @ (onto @ effects)
