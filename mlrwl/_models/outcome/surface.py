"""What every outcome model yields: Q(x, a) as a basis in x with coefficients for each arm."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._rule.bases import LINEAR, LOG, Basis, JoinedBasis, ProductBasis

Atom = tuple[int, int, float]
"""A covariate, a kind and a knot, as in ``ProductBasis``."""
Term = tuple[Atom, ...]

# How many times longer one tail must be than the other.
_SKEWED = 1.9


@dataclass(frozen=True)
class Surface:
    """The expected outcome, before costs, of each arm at any covariates."""

    basis: Basis
    coef: Floats
    """(d, M)"""

    def __call__(self, x: Floats) -> Floats:
        """(n, M), for covariates laid out by ``adjustment``."""
        values = np.empty((len(x), self.coef.shape[1]))
        for rows in chunks(len(x), len(self.coef)):
            values[rows] = self.basis(x[rows]) @ self.coef
        return values


@dataclass(frozen=True)
class OutcomeModel:
    """One surface from all the rows, and one without each fold."""

    whole: Surface
    without: tuple[Surface, ...]

    def held_out(self, x: Floats, fold: Ints) -> Floats:
        """(n, M): each row's values from the surface that did not see it."""
        values = np.empty((len(x), self.whole.coef.shape[1]))
        for number, surface in [(-1, self.whole), *enumerate(self.without)]:
            values[fold == number] = surface(x[fold == number])
        return values


def adjustment(study: Study) -> Floats:
    """(n, p + s): every covariate of the study, the rule's first."""
    return np.hstack([study.x, study.x_extra]) if study.x_extra.size else study.x


def product_basis(terms: list[Term], low: Floats, high: Floats) -> ProductBasis:
    """The basis with these terms, in order. The empty term is the constant."""
    number = {atom: i for i, atom in enumerate(dict.fromkeys(a for term in terms for a in term))}
    depth = max(1, *map(len, terms))
    table = np.array([[number[a] for a in term] + [-1] * (depth - len(term)) for term in terms])
    column, kind, knot = np.array(list(number)).reshape(-1, 3).T
    return ProductBasis(column.astype(np.intp), kind.astype(np.intp), knot, table, low, high)


def terms_of(basis: ProductBasis) -> list[Term]:
    atoms = list(zip(basis.column.tolist(), basis.kind.tolist(), basis.knot.tolist(), strict=True))
    return [tuple(atoms[i] for i in row if i >= 0) for row in basis.terms.tolist()]


def linear_atoms(x: Floats) -> list[Atom]:
    return [(j, LINEAR, 0.0) for j in range(x.shape[1])]


def unskewed_atoms(x: Floats) -> list[Atom]:
    """Each covariate, or a shifted logarithm of it where that evens out one long tail."""
    atoms = linear_atoms(x)
    for j, column in enumerate(x.T):
        least, low, middle, high, most = np.quantile(column, [0, 0.05, 0.5, 0.95, 1])
        short, long = sorted([middle - low, high - middle])
        if short > 1e-9 and long > _SKEWED * short:
            # The shift that would put the median midway between the two quantiles.
            knot = (low * high - middle**2) / (low + high - 2 * middle)
            right = high - middle > middle - low
            knot = min(knot, least - 0.02, -0.02) if right else max(knot, most + 0.02, 0.02)
            atoms[j] = (j, LOG, float(knot))
    return atoms


def polynomial_basis(x: Floats, atoms: list[Atom], quadratic: bool) -> tuple[ProductBasis, Ints]:
    """A constant, one atom per covariate, perhaps their products; and each term's degree."""
    low, high = x.min(axis=0), x.max(axis=0)
    terms: list[Term] = [(), *((atom,) for atom in atoms)]
    if quadratic:
        binary = ((x == low) | (x == high)).all(axis=0)
        terms += [(a, b) for j, a in enumerate(atoms) for b in atoms[j + int(binary[j]) :]]
    return product_basis(terms, low, high), np.array([len(term) for term in terms])


def total(surfaces: list[Surface]) -> Surface:
    """The sum of surfaces. Product terms come first, from the constant, and each only once.

    The product bases must share one range, and there must be at least one.
    """
    sums: dict[Term, Floats] = {(): np.zeros(surfaces[0].coef.shape[1])}
    others: dict[int, Surface] = {}
    for part in (part for surface in surfaces for part in _parts(surface)):
        if isinstance(part.basis, ProductBasis):
            low, high = part.basis.low, part.basis.high
            for term, row in zip(terms_of(part.basis), part.coef, strict=True):
                if row.any():
                    sums[term] = sums.get(term, 0) + row
        elif part.coef.any():
            earlier = others[id(part.basis)].coef if id(part.basis) in others else 0
            others[id(part.basis)] = Surface(part.basis, earlier + part.coef)
    products = product_basis(list(sums), low, high)
    coef = np.vstack([np.array(list(sums.values())), *(other.coef for other in others.values())])
    parts = (products, *(other.basis for other in others.values()))
    return Surface(JoinedBasis(parts) if others else products, coef)


def _parts(surface: Surface) -> list[Surface]:
    """Split a surface whose basis is product terms followed by kernel values."""
    if not isinstance(surface.basis, JoinedBasis):
        return [surface]
    products, bumps = surface.basis.parts
    assert isinstance(products, ProductBasis)
    cut = len(products.terms)
    return [Surface(products, surface.coef[:cut]), Surface(bumps, surface.coef[cut:])]
