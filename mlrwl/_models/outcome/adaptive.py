"""The adaptive outcome model: a stack of ridge, lasso, searched and kernel models.

No one model suits linear, stepwise and smooth effects alike, so held-out error weighs them.
Each is first split into prognosis, average effects and individual effects, which are weighed
separately: a model that predicts prognosis well need not be trusted about who benefits.
"""

import numpy as np
from scipy.optimize import nnls

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.crossed import Crossed, contrast_table, location_and_spread
from mlrwl._models.outcome.drivers import find_drivers
from mlrwl._models.outcome.lasso import fit_lasso
from mlrwl._models.outcome.ridge import fit_ridge, polynomial_design
from mlrwl._models.outcome.search import fit_search
from mlrwl._models.outcome.surface import (
    OutcomeModel,
    Surface,
    adjustment,
    linear_atoms,
    polynomial_basis,
    total,
    unskewed_atoms,
)
from mlrwl._rule.bases import JoinedBasis, KernelBasis, kernel_points
from mlrwl._rule.kernels import RBF

# The pull toward equal weights, as the precision of a prior on each weight.
_PRIOR_PRECISION = 6.0
_KERNEL_COLUMNS = 520
# Searched terms are unsteady, so the folds' fits make up this share of the whole study's surface.
_FOLDS_SHARE = 0.6
# Bumps use the covariates with this share of the greatest strength. In more than a few dimensions,
# a hundred bumps cover too little to help.
_BUMP_STRENGTH, _MOST_BUMP_COVARIATES = 0.2, 5
# gamma is this over (the covariates' summed variance) ** 1.5: the same bumps must be wider, and
# more than in proportion, to cover more dimensions.
_BUMP_SHARPNESS = 4


def fit_adaptive(study: Study, fold: Ints, rng: np.random.Generator) -> OutcomeModel:
    study, place = study.reordered()
    x = adjustment(study)
    scales = dict.fromkeys([tuple(linear_atoms(x)), tuple(unskewed_atoms(x))])
    designs = [polynomial_design(study, fold, list(atoms)) for atoms in scales]
    members = [
        _Member(study, fold, m) for m in [*map(fit_ridge, designs), *fit_search(study, fold)]
    ]
    noise = _weigh(study, fold, members)[1]
    members += [_Member(study, fold, m) for design in designs for m in fit_lasso(design, noise)]
    weights, _ = _weigh(study, fold, members)
    local = _fit_local(study, fold, _stack(study, members, weights, 0), rng)
    if local is not None:
        members.append(_Member(study, fold, local))
        weights, _ = _weigh(study, fold, members)
    surfaces = [_stack(study, members, weights, i) for i in range(fold.max() + 2)]
    share = _FOLDS_SHARE / (len(surfaces) - 1) if len(surfaces) > 3 else 0.0
    shares = [1 - share * (len(surfaces) - 1)] + [share] * (len(surfaces) - 1)
    whole = total([Surface(s.basis, s.coef * w) for s, w in zip(surfaces, shares, strict=True)])
    whole, *without = (Surface(s.basis, s.coef[:, place]) for s in (whole, *surfaces[1:]))
    return OutcomeModel(whole, tuple(without))


class _Member:
    """A model, with its held-out prediction for each row's own arm split in three parts."""

    def __init__(self, study: Study, fold: Ints, model: OutcomeModel) -> None:
        self.surfaces = (model.whole, *model.without)
        self.shares = study.counts / study.n
        values = model.held_out(adjustment(study), fold)
        prognosis = values @ self.shares
        self.average = values.mean(axis=0) - prognosis.mean()
        individual = values[np.arange(study.n), study.arm] - prognosis - self.average[study.arm]
        self.level = location_and_spread(study)[0]
        self.parts = np.column_stack([prognosis - self.level, individual])

    def weighted(self, number: int, prognosis: float, individual: float) -> tuple[Surface, Floats]:
        """One surface's two parts under these weights, less an (M,) constant given beside it."""
        surface = self.surfaces[number]
        mean = (surface.coef @ self.shares)[:, None]
        coef = prognosis * mean + individual * (surface.coef - mean)
        return Surface(surface.basis, coef), prognosis * self.level + individual * self.average


def _weigh(study: Study, fold: Ints, members: list[_Member]) -> tuple[Floats, float]:
    """(members, 2) nonnegative weights, and the standard deviation of the held-out residuals."""
    rows = fold >= 0
    root = np.sqrt(study.weight[rows])
    target = ((study.y - members[0].level - _average(members)[study.arm])[rows]) * root
    parts = np.hstack([member.parts for member in members])[rows] * root[:, None]
    equal = np.full(parts.shape[1], 1 / len(members))
    noise = float(np.sqrt(np.mean((target - parts @ equal) ** 2)))
    scale = max(noise, 1e-6 * location_and_spread(study)[1])
    prior = np.sqrt(_PRIOR_PRECISION)
    weights = nnls(
        np.vstack([parts / scale, prior * np.eye(len(equal))]),
        np.concatenate([target / scale, prior * equal]),
    )[0]
    return weights.reshape(-1, 2), float(np.sqrt(np.mean((target - parts @ weights) ** 2)))


def _average(members: list[_Member]) -> Floats:
    """(M,): each arm's average effect, on which the members differ little."""
    return np.mean([member.average for member in members], axis=0)


def _stack(study: Study, members: list[_Member], weights: Floats, number: int) -> Surface:
    pieces = [member.weighted(number, *w) for member, w in zip(members, weights, strict=True)]
    stacked = total([surface for surface, _ in pieces])
    stacked.coef[0] += members[0].level + _average(members) - sum(c for _, c in pieces)
    return stacked


def _fit_local(
    study: Study, fold: Ints, pilot: Surface, rng: np.random.Generator
) -> OutcomeModel | None:
    """Gaussian bumps in the few covariates that drive the choice, for curved or oblique edges."""
    x = adjustment(study)
    strength = find_drivers(study, pilot, x, rng).strength
    if not strength.any():
        return None
    scale = np.where(
        strength >= _BUMP_STRENGTH * strength.max(), np.sqrt(strength / strength.max()), 0
    )
    if np.count_nonzero(scale) > _MOST_BUMP_COVARIATES:
        return None
    table, order = contrast_table(study, 16)
    count = min(_KERNEL_COLUMNS // len(order), study.n // 3)
    points = kernel_points(x[rng.permutation(study.n)[:count]], scale)
    linear, degree = polynomial_basis(x, linear_atoms(x), quadratic=False)
    bumps = KernelBasis(RBF(_BUMP_SHARPNESS / float(scale @ scale) ** 1.5), points, scale)
    kind = np.concatenate([degree, np.full(count, 2)])
    block = kind[:, None] * (order.max() + 1) + order
    block[(kind[:, None] == 1) & (order > 0)] = -1
    return fit_ridge(Crossed(study, fold, JoinedBasis((linear, bumps)), table, block))
