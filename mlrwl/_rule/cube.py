"""Functions on the cube of all combinations. Bit k of a code says whether treatment k is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks

# Eigenvalues under this share of the largest are rounding error.
_NULL = 1e-11
# Contrasts are ±1, so what lies outside their span does so by far more than this.
_OUTSIDE = 1e-4
# One random direction misses an unidentified combination about once in 10,000 times.
_PROBES = 3


def codes_of(signs: Floats) -> Ints:
    """The code of each row of (..., K) signs."""
    return (signs > 0) @ (1 << np.arange(signs.shape[-1]))


def signs_of(codes: Ints, treatments: int) -> Floats:
    """(..., K) of ±1."""
    return 2.0 * (codes[..., None] >> np.arange(treatments) & 1) - 1


@dataclass(frozen=True)
class Contrasts:
    """The C sets of up to ``order`` treatments: the empty one, the K single ones, and so on."""

    treatments: int
    order: int

    @classmethod
    def of(cls, treatments: int, interaction_order: int) -> "Contrasts":
        return cls(treatments, min(interaction_order, treatments))

    @cached_property
    def sets(self) -> list[tuple[int, ...]]:
        sizes = range(self.order + 1)
        return [own for size in sizes for own in combinations(range(self.treatments), size)]

    @cached_property
    def masks(self) -> Ints:
        return np.array([sum(1 << k for k in own) for own in self.sets])

    @cached_property
    def sizes(self) -> Ints:
        return np.array([len(own) for own in self.sets])

    @property
    def count(self) -> int:
        """C, without listing the sets."""
        return sum(comb(self.treatments, size) for size in range(self.order + 1))

    @property
    def main(self) -> slice:
        return slice(1, self.treatments + 1)

    @cached_property
    def _holding(self) -> list[tuple[Ints, Ints]]:
        """For each treatment: the sets that hold it, and those same sets without it."""
        place = {mask: c for c, mask in enumerate(self.masks.tolist())}
        held = [np.flatnonzero(self.masks >> k & 1) for k in range(self.treatments)]
        return [
            (own, np.array([place[mask] for mask in (self.masks[own] ^ 1 << k).tolist()]))
            for k, own in enumerate(held)
        ]

    def products(self, values: Floats) -> Floats:
        """(n, C): the product over each set of (n, K) values."""
        table = np.ones((len(self.sets), len(values)))
        for column, (own, _) in zip(np.ascontiguousarray(values.T), self._holding, strict=True):
            table[own] *= column
        return table.T

    def at(self, codes: Ints) -> Floats:
        """(n, C) of ±1."""
        return self.products(signs_of(codes, self.treatments))

    @property
    def given(self) -> Floats:
        """(K, C): the coefficients of the function that is 1 where a treatment is given."""
        return ((self.masks == self.masks[self.main, None]) + (self.masks == 0)) / 2

    def pick(self, table: Floats, codes: Ints) -> Floats:
        """(n,): each row of (n, C) coefficients at its own code."""
        values = np.empty(len(table))
        for rows in chunks(*table.shape):
            values[rows] = np.einsum("nc,nc->n", table[rows], self.at(codes[rows]))
        return values

    def spread(self, table: Floats, codes: Ints) -> Floats:
        """(n, J): every row at each of J codes."""
        return table @ self.at(codes).T

    def effect(self, term: tuple[int, ...], settings: Ints | None) -> Floats:
        """(C,): the coefficients of a factorial effect, averaged over the others' settings.

        None stands for every setting, over which all higher contrasts cancel.
        """
        mask = sum(1 << k for k in term)
        coef = 2.0 ** len(term) * (self.masks == mask)
        if settings is None:
            return coef
        for c in np.flatnonzero(self.masks & mask == mask):
            withheld = np.bitwise_count(~settings & self.masks[c] & ~mask)
            coef[c] = 2 ** len(term) * (1 - 2 * np.mean(withheld % 2))
        return coef

    def uncentred(self, coef: Floats, centre: Floats, scale: Floats) -> Floats:
        """Turn (n, C) coefficients on products of (sign - centre) / scale into those of ``at``.

        ``centre`` and ``scale`` are (K,) or (n, K).
        """
        table = coef.T.copy()
        for k, (own, without) in enumerate(self._holding):
            table[own] /= scale[..., k]
            table[without] -= table[own] * centre[..., k]
        return table.T

    def gram(self, codes: Ints) -> Floats:
        """(C, C): the contrasts' inner products over these combinations."""
        parts = (self.at(codes[rows]) for rows in chunks(len(codes), len(self.sets)))
        return np.asarray(sum(part.T @ part for part in parts))

    def everywhere(self, coef: Floats) -> Floats:
        """(2^K,): one function at every code, by the fast Walsh-Hadamard transform."""
        values = np.zeros(1 << self.treatments)
        values[self.masks] = coef
        for k in range(self.treatments):
            without, held = np.moveaxis(values.reshape(-1, 2, 1 << k), 1, 0)
            without[:], held[:] = without - held, without + held
        return values


def identified_codes(contrasts: Contrasts, seen: Ints, apart: Sequence[int] = ()) -> Bools:
    """(2^K,): the codes whose contrasts those ``seen`` span, and that hold no pair in ``apart``."""
    # With more contrasts than combinations, the Gram matrix could be far too large.
    rows = contrasts.at(seen) if len(seen) < contrasts.count else None
    values, axes = np.linalg.eigh(contrasts.gram(seen) if rows is None else rows @ rows.T)
    kept = values >= _NULL * values[-1]
    span = axes[:, kept] if rows is None else np.linalg.qr(rows.T @ axes[:, kept])[0]
    known = np.ones(1 << contrasts.treatments, dtype=bool)
    if span.shape[1] < len(span):
        for probe in np.random.default_rng(0).standard_normal((_PROBES, len(span))):
            known &= np.abs(contrasts.everywhere(probe - span @ (probe @ span))) < _OUTSIDE
    for pair in apart:
        known &= np.arange(len(known)) & pair != pair
    known[seen] = True
    return known


def given_by(codes: Ints, treatments: int) -> Bools:
    """(n, K): the treatments that each code gives. A patient with no option is given none."""
    return (signs_of(codes, treatments) > 0) & (codes >= 0)[:, None]
