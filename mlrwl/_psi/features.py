"""Explicit features for a kernel, so that one solver serves every kind of rule.

Features have unit penalty: ‖f‖² in the kernel's space is the sum of squared coefficients.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular

from mlrwl._core.arrays import Floats, chunks
from mlrwl._rule.bases import Basis, Identity, KernelBasis, kernel_points
from mlrwl._rule.kernels import Kernel, Linear

# Directions with less than this share of the largest variance are rounding noise.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Features:
    """``matrix = basis(x) @ mixing - centre``, with centred and uncorrelated columns."""

    matrix: Floats
    basis: Basis
    mixing: Floats
    centre: Floats
    exact: bool
    """Whether they span all that the kernel can fit on these rows."""

    def rule_parts(self, coef: Floats) -> tuple[Basis, Floats, Floats]:
        """For (d, S) coefficients: the basis, its coefficients, and what to add to intercepts."""
        return self.basis, self.mixing @ coef, -self.centre @ coef


def landmark_features(
    x: Floats, kernel: Kernel, count: int, rng: np.random.Generator, scale: Floats | None = None
) -> Features:
    """Principal components of a Nyström basis on ``count`` random rows, or of x if linear.

    ``scale`` multiplies each covariate before the kernel sees it. Zero leaves one out.
    """
    scale = np.ones(x.shape[1]) if scale is None else scale
    basis: Basis
    if isinstance(kernel, Linear) or not scale.any():
        basis, whiten, exact = Identity(), np.diag(scale)[:, scale != 0], True
    else:
        points = kernel_points(x[rng.permutation(len(x))[:count]], scale)
        basis = KernelBasis(kernel, points, scale)
        variance, axes = _principal(kernel(points, points))
        whiten, exact = axes / np.sqrt(variance), count >= len(x)
    matrix = np.empty((len(x), whiten.shape[1]))
    for rows in chunks(len(x), len(whiten)):
        matrix[rows] = basis(x[rows]) @ whiten
    centre = matrix.mean(axis=0)
    matrix -= centre
    _, axes = _principal(matrix.T @ matrix)
    return Features(matrix @ axes, basis, whiten @ axes, centre @ axes, exact)


def _principal(square: Floats) -> tuple[Floats, Floats]:
    if not square.size:
        return np.zeros(0), square
    variance, axes = eigh(square, driver="evd")
    kept = variance > _NEGLIGIBLE * max(variance[-1], 1e-12)
    return variance[kept], axes[:, kept]


@dataclass(frozen=True)
class FullFeatures:
    """The whole kernel on the study's rows, as the pivoted Cholesky factor of its Gram matrix."""

    matrix: Floats
    """(n, rank), centred."""
    gram: Floats
    """(n, n): ``matrix @ matrix.T``."""
    basis: KernelBasis
    factor: Floats
    """(rank, rank): the factor's rows at the basis's points, lower triangular."""
    centre: Floats

    def rule_parts(self, coef: Floats) -> tuple[Basis, Floats, Floats]:
        """As ``Features.rule_parts``."""
        mixed = solve_triangular(self.factor, coef, lower=True, trans="T")
        return self.basis, mixed, -self.centre @ coef

    def express(self, other: KernelBasis, coef: Floats) -> tuple[Floats, Floats]:
        """The function ``other(x) @ coef`` as coefficients here, and a constant to add."""
        values = other.kernel(self.basis.points, other.points) @ coef
        own = solve_triangular(self.factor, values, lower=True)
        return own, self.centre @ own


def full_features(x: Floats, kernel: Kernel, scale: Floats) -> FullFeatures:
    """Features that reproduce the Gram matrix, up to rounding."""
    points = kernel_points(x, scale)
    gram = kernel(points, points)
    tolerance = 10 * _NEGLIGIBLE * float(np.median(np.diag(gram)))
    packed, pivots, rank, _ = lapack.dpstrf(gram.T, tol=tolerance, lower=True, overwrite_a=True)
    factor = np.tril(packed[:, :rank])
    matrix = factor[np.argsort(pivots)]
    centre = matrix.mean(axis=0)
    matrix -= centre
    basis = KernelBasis(kernel, points[pivots[:rank] - 1], scale)
    return FullFeatures(matrix, matrix @ matrix.T, basis, factor[:rank], centre)
