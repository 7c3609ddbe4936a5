"""Ridge regression on Gaussian bumps, for effects that no few terms describe."""

import numpy as np
from scipy.linalg import block_diag

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.design import InteractionDesign, contrast_table
from mlrwl._models.outcome.gls import Gls
from mlrwl._models.outcome.ridge import fit_ridge
from mlrwl._models.outcome.surface import (
    OutcomeModel,
    adjustment,
    linear_atoms,
    polynomial_basis,
)
from mlrwl._rule.bases import BumpBasis, JoinedBasis, kernel_points
from mlrwl._rule.kernels import RBF

# These bound the time of the ridge.
_LOCAL_COLUMNS, _BROAD_COLUMNS, MOST_CENTRES = 400, 1000, 150
# gamma is this over (the covariates' summed variance) ** 1.5: the same bumps must be wider, and
# more than in proportion, to cover more dimensions.
_LOCAL_SHARPNESS = 4
# Over all the covariates, gamma is this over their summed variance: near scikit-learn's default, 1.
_BROAD_SHARPNESS = 0.7
# A centre is the mean of at least this many different points, so that it is no patient's.
_LEAST_POINTS = 5
# Bounds the time of k-means.
_POINTS_PER_CENTRE = 30
# Prognosis also gets a slope for each covariate, up to this many. More would crowd out the bumps.
_MOST_SLOPES = 50


def fit_local(
    study: Study, fold: Ints, gls: Gls, scale: Floats, rng: np.random.Generator
) -> OutcomeModel | None:
    """Narrow bumps in a few covariates, for curved or oblique edges."""
    table, order = contrast_table(study, 16)
    scale = scale * np.sqrt(_LOCAL_SHARPNESS / float(scale @ scale) ** 1.5)
    return _fit(study, fold, gls, scale, table, order, _LOCAL_COLUMNS, rng)


def fit_broad(study: Study, fold: Ints, gls: Gls, rng: np.random.Generator) -> OutcomeModel | None:
    """Wide bumps in every covariate, for many that measure a few things between them."""
    table, order = contrast_table(study, 1)
    scale = broad_scale(adjustment(study))
    return _fit(study, fold, gls, scale, table, order, _BROAD_COLUMNS, rng)


def _fit(
    study: Study,
    fold: Ints,
    gls: Gls,
    scale: Floats,
    table: Floats,
    order: Ints,
    columns: int,
    rng: np.random.Generator,
) -> OutcomeModel | None:
    x = adjustment(study)
    if not (placed := place_bumps(x, scale, min(columns // len(order), MOST_CENTRES), rng)):
        return None
    bumps, whiten = placed
    linear, degree = polynomial_basis(x, linear_atoms(x), quadratic=False)
    mixing = block_diag(np.eye(len(degree)), whiten)
    kind = np.concatenate([degree, np.full(len(whiten), 2)])
    block = kind[:, None] * (order.max() + 1) + order
    block[(kind[:, None] == 1) & ((order > 0) | (x.shape[1] > _MOST_SLOPES))] = -1
    basis = JoinedBasis((linear, bumps))
    return fit_ridge(InteractionDesign(study, fold, basis, table, block, gls, mixing))


def broad_scale(x: Floats) -> Floats:
    return np.full(x.shape[1], np.sqrt(_BROAD_SHARPNESS / max(x.shape[1], 1)))


def place_bumps(
    x: Floats, scale: Floats, count: int, rng: np.random.Generator
) -> tuple[BumpBasis, Floats] | None:
    """Bumps, and the mixing of them under which a ridge penalises the kernel's norm (Nyström)."""
    sample = kernel_points(x[rng.permutation(len(x))[: count * _POINTS_PER_CENTRE]], scale)
    if not x.size or len(centres := centres_of(sample, count)) < 3:
        return None
    values, axes = np.linalg.eigh(RBF(1.0)(centres, centres))
    # The jitter keeps nearly equal bumps from being told apart by rounding.
    return BumpBasis(centres, scale), axes / np.sqrt(np.maximum(values, 0) + 1e-2)


def centres_of(points: Floats, count: int) -> Floats:
    """Up to ``count`` means of neighbouring points, by a few steps of k-means from the first."""
    first = np.unique(np.round(points @ np.ones(points.shape[1]), 9), return_index=True)[1]
    points = points[np.sort(first)]
    centres = points[: min(count, len(points) // (_LEAST_POINTS + 2))]
    for least in (2, 3, _LEAST_POINTS):
        if not len(centres):
            break
        nearest = (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
        members = (nearest == np.arange(len(centres))[:, None]).astype(float)
        members = members[members.sum(axis=1) >= least]
        centres = kernel_points(
            members @ points / members.sum(axis=1)[:, None], np.ones(points.shape[1])
        )
    return centres
