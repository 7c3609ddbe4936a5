"""What every outcome model yields: Q(x, a) as a basis in x with coefficients for each arm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._rule.bases import LINEAR, LOG, Basis, JoinedBasis, ProductBasis

Atom = tuple[int, int, float]
"""A covariate, a kind and a knot, as in ``ProductBasis``."""
Term = tuple[Atom, ...]
Terms = dict[Term, Floats]
"""Terms, each with its (M,) coefficients."""

# How many times longer one tail must be than the other: a log-normal's with a sigma of 0.4.
_SKEWED = 1.9


@dataclass(frozen=True)
class Surface:
    """The expected outcome, before costs, of each arm (or each contrast) at any covariates."""

    basis: Basis
    coef: Floats
    """(d, M)"""

    def __call__(self, x: Floats) -> Floats:
        """(n, M), for covariates laid out by ``adjustment``."""
        values = np.empty((len(x), self.coef.shape[1]))
        for rows in chunks(len(x), len(self.coef)):
            values[rows] = self.basis(x[rows]) @ self.coef
        return values


class OutcomeModel:
    """One surface from all the rows, and one without each fold.

    The latter may be given as a function, which is called when they are first read.
    """

    def __init__(
        self, whole: Surface, without: Sequence[Surface] | Callable[[], Sequence[Surface]]
    ) -> None:
        self.whole, self._without = whole, without

    @cached_property
    def without(self) -> tuple[Surface, ...]:
        return tuple(self._without() if callable(self._without) else self._without)

    def __reduce__(self) -> tuple[type, tuple[Surface, tuple[Surface, ...]]]:
        """A worker gets the surfaces, since a function may not survive pickling."""
        return type(self), (self.whole, self.without)

    def held_out(self, x: Floats, fold: Ints) -> Floats:
        """(n, M): each row's values from the surface that did not see it."""
        values = np.empty((len(x), self.whole.coef.shape[1]))
        for number, surface in [(-1, self.whole), *enumerate(self.without)]:
            values[fold == number] = surface(x[fold == number])
        return values


def adjustment(study: Study) -> Floats:
    """(n, p + s): every covariate of the study, the rule's first."""
    return np.hstack([study.x, study.x_extra]) if study.x_extra.size else study.x


def received(study: Study, surface: Surface) -> Floats:
    """(n,): each row's expected outcome under its own arm."""
    x, values = adjustment(study), np.empty(study.n)
    for rows in chunks(study.n, max(surface.coef.shape)):
        values[rows] = np.take_along_axis(surface(x[rows]), study.arm[rows, None], axis=1)[:, 0]
    return values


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
    places = np.round(np.array([0, 0.05, 0.5, 0.95, 1]) * (len(x) - 1)).astype(np.intp)
    for j, (least, low, middle, high, most) in enumerate(np.sort(x.T)[:, places].tolist()):
        short, long = sorted([middle - low, high - middle])
        if short > 1e-9 and long > _SKEWED * short:
            # The shift that would put the median midway between the two quantiles.
            knot = (low * high - middle**2) / (low + high - 2 * middle)
            atoms[j] = (j, LOG, _outside(knot, high - middle > middle - low, least, most))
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
    sums: Terms = {(): np.zeros(surfaces[0].coef.shape[1])}
    others: dict[int, Surface] = {}
    for part in (part for surface in surfaces for part in parts_of(surface)):
        if isinstance(part.basis, ProductBasis):
            low, high = part.basis.low, part.basis.high
            for term, row in zip(terms_of(part.basis), part.coef, strict=True):
                if row.any():
                    sums[term] = sums.get(term, 0) + row
        elif part.coef.any():
            earlier = others[id(part.basis)].coef if id(part.basis) in others else 0
            others[id(part.basis)] = Surface(part.basis, earlier + part.coef)
    sums = dict(sorted(sums.items(), key=lambda item: len(item[0])))
    products = product_basis(list(sums), low, high)
    coef = np.vstack([np.array(list(sums.values())), *(other.coef for other in others.values())])
    parts = (products, *(other.basis for other in others.values()))
    return Surface(JoinedBasis(parts) if others else products, coef)


def parts_of(surface: Surface) -> list[Surface]:
    """A surface for each part of a joined basis. They sum to the whole."""
    if not isinstance(surface.basis, JoinedBasis):
        return [surface]
    first = surface.basis.parts[0]
    assert isinstance(first, ProductBasis)
    widths = [part(first.low[None]).shape[1] for part in surface.basis.parts]
    coefs = np.split(surface.coef, np.cumsum(widths)[:-1])
    return [Surface(*part) for part in zip(surface.basis.parts, coefs, strict=True)]


def surface_of(terms: Terms, low: Floats, high: Floats) -> Surface:
    listed = sorted(terms, key=len)
    basis = product_basis([in_range(term, low, high) for term in listed], low, high)
    return Surface(basis, np.array([terms[term] for term in listed]))


def in_range(term: Term, low: Floats, high: Floats) -> Term:
    """A term found on fewer rows may have a logarithm whose pole is in this range. It moves out."""
    return tuple(
        (j, kind, _outside(knot, knot < 0, low[j], high[j]) if kind == LOG else knot)
        for j, kind, knot in term
    )


def _outside(pole: float, left: bool, low: float, high: float) -> float:
    """A logarithm's pole, at a safe distance to one side of both the range and zero."""
    return float(min(pole, low - 0.02, -0.02) if left else max(pole, high + 0.02, 0.02))
