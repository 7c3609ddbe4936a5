"""Ridge penalties by marginal likelihood, for every working model.

The updates are those of MacKay (1992), "Bayesian interpolation": a group's prior variance grows
while its coefficients' squares exceed their degrees of freedom. A likelihood that is not Gaussian
is replaced by its quadratic approximation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mlrwl._core.arrays import Bools, Floats, Ints

# Under this many times its own information, a column is gone. Leaving it out saves most work.
_GONE = 1e3


@dataclass(frozen=True)
class Groups:
    """Columns whose prior variances share a multiplier."""

    member: Ints
    """(d,): each column's group, or -1 for none."""
    pooling: float = 0.0
    """The degrees of freedom of an inverse chi-squared prior that holds each multiplier at 1."""


def tune_penalties(
    gram: Floats,
    target: Floats,
    start: Floats,
    groupings: Sequence[Groups],
    residual: tuple[float, float] | None = None,
    least: float = 1e-4,
    updates: int = 6,
) -> Floats:
    """(d,) penalties for ``solve_ridge``. A column in no group keeps its ``start``.

    ``gram`` is the (d, d) information, or its (d,) diagonal. The dispersion is 1, unless
    ``residual`` gives the outcome's sum of squares and number of rows to estimate it from. Each
    update costs a factorisation, and after a few only the penalties of idle groups still move.
    """
    information = gram if gram.ndim == 1 else np.diag(gram)
    tuned = np.any([groups.member >= 0 for groups in groupings], axis=0)
    scales = [np.ones(groups.member.max() + 2) for groups in groupings]
    penalty, noise = start, 1.0
    variance = 1 / start
    for _ in range(updates):
        coef, freedom = _posterior(gram, target, penalty, penalty < _GONE * information)
        if residual is not None:
            squares = residual[0] - coef @ (target + penalty * coef)
            noise = max(squares / max(residual[1] - freedom.sum(), 1), 1e-8)
        for groups, scale in zip(groupings, scales, strict=True):
            size, used = (
                np.bincount(groups.member + 1, part) + 1e-12
                for part in (coef**2 / variance, freedom)
            )
            growth = (size + groups.pooling / scale) / (used + groups.pooling)
            growth[0] = 1
            scale *= growth
            variance = variance * growth[groups.member + 1]
        penalty = np.where(tuned, np.clip(noise / variance, least, 1e12), start)
    return penalty


def solve_ridge(gram: Floats, target: Floats, penalty: Floats) -> Floats:
    """(gram + diag(penalty))⁻¹ target. ``gram`` may be of any rank."""
    coef, live = np.zeros(len(target)), penalty < _GONE * np.diag(gram)
    if live.any():
        coef[live] = lapack.dpotrs(_factor(gram, penalty, live), target[live], lower=True)[0]
    return coef


def _posterior(gram: Floats, target: Floats, penalty: Floats, live: Bools) -> tuple[Floats, Floats]:
    """The coefficients, and each one's degrees of freedom."""
    if gram.ndim == 1:
        return target / (gram + penalty), gram / (gram + penalty)
    coef, freedom = np.zeros((2, len(target)))
    if live.any():
        factor = _factor(gram, penalty, live)
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        coef[live] = inverse.T @ (inverse @ target[live])
        freedom[live] = np.maximum(1 - penalty[live] * np.einsum("ij,ij->j", inverse, inverse), 0)
    return coef, freedom


def _factor(gram: Floats, penalty: Floats, live: Bools) -> Floats:
    matrix = gram.copy() if live.all() else gram[live].compress(live, axis=1)
    matrix.flat[:: len(matrix) + 1] += penalty[live] + 1e-10 * np.diag(gram).max()
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise FloatingPointError("A working model's equations are singular.")
    return factor
