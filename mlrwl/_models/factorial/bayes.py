"""A Gaussian regression on features times contrasts, whose prior variances the evidence sets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, get_lapack_funcs

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.sandwich import by_cluster
from mlrwl._core.study import Study

_UPDATES, _BLOCK_ROWS = 6, 2048
# Of the outcome's variance: where each block starts, and the least that the noise can be.
_FIRST_VARIANCE, _LEAST_NOISE = 0.01, 1e-6
# Degrees of freedom that hold a block at its last variance, and a treatment at the common one.
_DAMPING, _POOLING = 0.2, 6.0
# Beyond this, differences between clusters would count for nothing.
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class Columns:
    """Each is one feature times one contrast, and has the prior variance of its block."""

    feature: Ints
    contrast: Ints
    block: Ints
    """-1 for a column that keeps ``variance``."""
    variance: Floats
    """Otherwise, its share of the block's."""


def posterior_mean(
    study: Study, features: Floats, given: Floats, columns: Columns, correlation: float
) -> Floats:
    """Each column's coefficient, for a ``study.y`` of unit variance.

    Rows of one cluster have errors with this ``correlation``, so that repeats add less evidence.
    """
    gram = _gram(study, features, given, columns, min(correlation, _MOST_CORRELATION))
    # Rows that merely repeat each other say nothing about the noise.
    clusters = study.n if study.cluster is None else len(np.unique(study.cluster))
    rows = clusters + (study.n - clusters) * min((1 - correlation) / (1 - _MOST_CORRELATION), 1)
    gram, target, total = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1]
    tuned, noise = columns.block >= 0, 0.5 * total / rows + _LEAST_NOISE
    block, own = columns.block[tuned], columns.contrast[tuned]
    # Some treatments' effects vary more than others', so each contrast's slopes have a multiplier.
    pooled = (columns.feature[tuned] > 0) & (own > 0)
    by_block, by_contrast = np.full(block.max() + 1, _FIRST_VARIANCE), np.ones(given.shape[1])
    variance = columns.variance.copy()
    for update in range(_UPDATES + 1):
        variance[tuned] = columns.variance[tuned] * by_block[block] * by_contrast[own] ** pooled
        coef, freedom = _solve(gram, target, variance / noise)
        size, used = (coef**2 / variance)[tuned], freedom[tuned]
        left = total - coef @ (2 * target - gram @ coef)
        noise = max(left / max(rows - freedom.sum(), 1), _LEAST_NOISE)
        # MacKay's update: a block grows while its coefficients exceed its degrees of freedom.
        growth = (np.bincount(block, size) + _DAMPING) / (np.bincount(block, used) + _DAMPING)
        by_block *= growth
        if update:
            size, used = (
                np.bincount(own, part * pooled, len(by_contrast))
                for part in (size / growth[block], used)
            )
            by_contrast = (by_contrast * size + _POOLING) / (used + _POOLING)
    return coef


def correlation_within(residual: Floats, cluster: Ints | None) -> float:
    """The correlation between the residuals of two rows of one cluster."""
    if cluster is None or not (squares := float(residual @ residual)):
        return 0.0
    sizes = np.bincount(cluster)
    products = np.square(np.bincount(cluster, residual)).sum() - squares
    pairs = max(float(sizes @ (sizes - 1)), 1)
    return float(np.clip(products / pairs * len(residual) / squares, 0, 1))


def _solve(gram: Floats, target: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their degrees of freedom, at these ratios of prior variance to noise."""
    root = np.sqrt(ratio)
    system = gram * root * root[:, None]
    system[np.diag_indices(len(root))] += 1
    factor = cholesky(system.T, lower=True, overwrite_a=True, check_finite=False)
    inverse = get_lapack_funcs("trtri", (factor,))(factor, lower=1, overwrite_c=1)[0]
    coef = root * (inverse.T @ (inverse @ (root * target)))
    return coef, np.maximum(1 - np.einsum("ij,ij->j", inverse, inverse), 0)


def _gram(
    study: Study, features: Floats, given: Floats, columns: Columns, correlation: float
) -> Floats:
    """Generalised least squares' inner products of the columns, with the outcome last."""
    gram = np.zeros((len(columns.block) + 1,) * 2)
    for rows in _whole_clusters(study):
        design = features[rows][:, columns.feature] * given[rows][:, columns.contrast]
        design, weight = np.column_stack([design, study.y[rows]]), study.weight[rows]
        if study.cluster is not None:
            cluster = np.unique(study.cluster[rows], return_inverse=True)[1]
            total = np.bincount(cluster, weight)
            kept = np.sqrt((1 - correlation) / (1 + correlation * (np.bincount(cluster) - 1)))
            sums = by_cluster(design * weight[:, None], cluster)
            design -= (sums * ((1 - kept) / total)[:, None])[cluster]
        design *= np.sqrt(weight)[:, None]
        gram += design.T @ design
    return gram


def _whole_clusters(study: Study) -> Iterator[Ints]:
    """The rows, in blocks that part no cluster."""
    cluster = np.arange(study.n) if study.cluster is None else study.cluster
    order = np.argsort(cluster, kind="stable")
    starts = np.unique(np.searchsorted(cluster[order], cluster[order][::_BLOCK_ROWS]))
    yield from np.split(order, starts[1:])
