"""Bases: the functions of the covariates that a rule's scores are linear in."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._rule.kernels import Kernel

LINEAR, STEP, HINGE, BELOW, LOG = ATOM_KINDS = range(5)
_GRID = 2.0**21


@dataclass(frozen=True)
class Identity:
    """The covariates themselves."""

    def __call__(self, x: Floats) -> Floats:
        return x


@dataclass(frozen=True)
class KernelBasis:
    """Kernel values at support points. The points are patients' rescaled covariates."""

    kernel: Kernel
    points: Floats
    """(d, number of nonzero scales), as ``kernel_points`` gives them."""
    scale: Floats
    """(p,): each covariate's multiplier. Zero leaves it out."""

    def __call__(self, x: Floats) -> Floats:
        return self.kernel(kernel_points(x, self.scale), self.points)


def kernel_points(x: Floats, scale: Floats) -> Floats:
    """The covariates as a kernel sees them: rescaled, and rounded to about 5e-7.

    On this grid inner products are exact. So neither the covariates' units nor their order can
    change the last bit of a kernel value, which a non-convex fit would amplify.
    """
    used = scale != 0
    return np.round(x[:, used] * scale[used] * _GRID) / _GRID


@dataclass(frozen=True)
class ProductBasis:
    """Products of atoms, each a simple function of one covariate.

    An atom is ``x`` (LINEAR), ``x > knot`` (STEP), ``max(x - knot, 0)`` (HINGE), ``x < knot``
    (BELOW) or ``-knot log(1 - x / knot)`` (LOG, with its knot outside the range). x is first
    clipped to ``[low, high]``, so that no product runs away outside the data.
    """

    column: Ints
    """(A,): each atom's covariate."""
    kind: Ints
    """(A,)"""
    knot: Floats
    """(A,)"""
    terms: Ints
    """(d, depth): each function's atoms, padded with -1."""
    low: Floats
    """(p,)"""
    high: Floats
    """(p,)"""

    def atoms(self, x: Floats) -> Floats:
        """(A + 1, n): each atom's values, then a row of ones for the padding to index."""
        values = np.ones((len(self.column) + 1, len(x)))
        body = values[:-1]
        body[:] = np.clip(x, self.low, self.high).T[self.column]
        step, hinge, below, log = (self.kind == kind for kind in (STEP, HINGE, BELOW, LOG))
        body[step] = body[step] > self.knot[step, None]
        body[hinge] = np.maximum(body[hinge] - self.knot[hinge, None], 0)
        body[below] = body[below] < self.knot[below, None]
        body[log] = -self.knot[log, None] * np.log1p(-body[log] / self.knot[log, None])
        return values

    def __call__(self, x: Floats) -> Floats:
        atoms = self.atoms(x)
        product = atoms[self.terms[:, 0]]
        for factor in self.terms.T[1:]:
            product *= atoms[factor]
        return product.T


@dataclass(frozen=True)
class NetworkBasis:
    """The last hidden layer of a ReLU network."""

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def __call__(self, x: Floats) -> Floats:
        for weight, bias in zip(self.weights, self.biases, strict=True):
            x = np.maximum(x @ weight + bias, 0)
        return x


@dataclass(frozen=True)
class JoinedBasis:
    """Several bases side by side."""

    parts: tuple["Basis", ...]

    def __call__(self, x: Floats) -> Floats:
        return np.hstack([part(x) for part in self.parts])


Basis = Identity | KernelBasis | ProductBasis | NetworkBasis | JoinedBasis
