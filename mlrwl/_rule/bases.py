"""Bases: the functions of the covariates that a rule's scores are linear in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._rule.kernels import RBF, Kernel
from mlrwl._rule.tree import TreeBasis

LINEAR, STEP, HINGE, BELOW, LOG, VEE, RAMP, BELL = ATOM_KINDS = range(8)
_ATOMS: dict[int, Callable[[Floats, Floats], Floats]] = {
    LINEAR: lambda x, knot: x,
    STEP: np.greater,
    HINGE: lambda x, knot: np.maximum(x - knot, 0),
    BELOW: np.less,
    LOG: lambda x, knot: -knot * np.log1p(-x / knot),
    VEE: lambda x, knot: np.abs(x - knot),
    RAMP: lambda x, knot: np.tanh(1.5 * (x - knot)),
    # The cap avoids subnormal numbers, which slow every later product.
    BELL: lambda x, knot: np.exp(-np.minimum(np.square(x - knot), 12)),
}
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
    (BELOW), ``-knot log(1 - x / knot)`` (LOG, with its knot outside the range), ``|x - knot|``
    (VEE), ``tanh(1.5 (x - knot))`` (RAMP) or ``exp(-(x - knot)²)`` (BELL). x is first clipped to
    ``[low, high]``, so that no product runs away outside the data.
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
        precision = np.float32 if x.dtype == np.float32 else np.float64
        values = np.empty((len(self.column) + 1, len(x)), precision)
        values[-1] = 1
        columns = np.clip(x.T, self.low[:, None], self.high[:, None], order="C")
        columns, knots = columns.astype(precision, copy=False), self.knot.astype(precision)
        for kind in set(self.kind.tolist()):
            own = np.flatnonzero(self.kind == kind)
            values[own] = _ATOMS[kind](columns[self.column[own]], knots[own, None])
        return values

    def __call__(self, x: Floats) -> Floats:
        atoms = self.atoms(x)
        product = atoms[self.terms[:, 0]]
        for factor in self.terms.T[1:]:
            # Where terms are listed from the shortest, this skips all the padding.
            first = int(np.argmax(factor >= 0))
            product[first:] *= atoms[factor[first:]]
        return product.T


@dataclass(frozen=True)
class BumpBasis:
    """Gaussian bumps, exp(-‖scale · x - centre‖²). No centre is a patient's covariates."""

    centres: Floats
    """(d, number of nonzero scales)"""
    scale: Floats
    """(p,): each covariate's multiplier. Zero leaves it out."""

    def __call__(self, x: Floats) -> Floats:
        return RBF(1.0)(kernel_points(x, self.scale), self.centres)


@dataclass(frozen=True)
class LogisticBasis:
    """Risks whose log odds are linear in products of atoms."""

    products: ProductBasis
    coef: Floats
    """(number of products, d)"""

    def __call__(self, x: Floats) -> Floats:
        odds = np.empty((len(x), self.coef.shape[1]))
        for rows in chunks(len(x), len(self.coef)):
            odds[rows] = self.products(x[rows]) @ self.coef
        return expit(odds, out=odds)


@dataclass(frozen=True)
class NetworkBasis:
    """The last hidden layer of a ReLU network."""

    weights: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def __call__(self, x: Floats) -> Floats:
        widths = [x.shape[1], *map(len, self.biases)]
        values = np.empty((len(x), widths[-1]))
        for rows in chunks(len(x), max(widths)):
            layer = x[rows]
            for weight, bias in zip(self.weights, self.biases, strict=True):
                layer = np.maximum(layer @ weight + bias, 0)
            values[rows] = layer
        return values


@dataclass(frozen=True)
class JoinedBasis:
    """Several bases side by side."""

    parts: tuple["Basis", ...]

    def __call__(self, x: Floats) -> Floats:
        return np.hstack([part(x) for part in self.parts])


Basis = (
    Identity
    | KernelBasis
    | ProductBasis
    | BumpBasis
    | LogisticBasis
    | NetworkBasis
    | TreeBasis
    | JoinedBasis
)
