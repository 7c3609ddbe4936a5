"""Each patient's best permitted combination, by local search. No row affects another's answer."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._rule.cube import Contrasts, codes_of, signs_of
from mlrwl._rule.menu import NO_OPTION

# Climbs start from the best of this many identified combinations. Where under one in
# _SPARSE is identified, few have neighbours that are, so there are more.
_ANCHORS, _SPARSE_ANCHORS, _SPARSE = 128, 4096, 16
# Unidentified combinations block some paths, so there are more climbs where there are any.
_CLIMBS_AROUND_GAPS = 3
# Each row's values are scaled to lie within ±1, so no gain makes up for a fault of this cost.
_FAULT = 4.0
# Among equal combinations, the one with fewer treatments wins.
_RELUCTANCE = 1e-9
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Bars:
    """Restrictions as they fall on n rows, as ``Menu.patterns`` and ``Menu.applying`` give them."""

    patterns: Floats
    """(R, K)"""
    applying: Bools
    """(n, R)"""

    @classmethod
    def none(cls, rows: int, treatments: int) -> "Bars":
        return cls(np.empty((0, treatments)), np.empty((rows, 0), dtype=bool))

    def take(self, rows: Ints | Bools | slice) -> "Bars":
        return Bars(self.patterns, self.applying[rows])

    def broken(self, codes: Ints) -> Ints:
        """(n, J): how many of each row's restrictions bar each of its (n, J) codes."""
        count = np.zeros(codes.shape, dtype=np.intp)
        for pattern, rows in zip(self.patterns, self.applying.T, strict=True):
            count[rows] += codes[rows] & codes_of(np.abs(pattern)) == codes_of(pattern)
        return count


@dataclass(frozen=True, eq=False)
class Search:
    contrasts: Contrasts
    identified: Bools
    """(2^K,): the codes that may be recommended."""

    def best(self, coef: Floats, bars: Bars) -> Ints:
        """(n,): the code with the highest value under each row's (n, C) coefficients.

        It is the best end of a few climbs, from the main effects' signs and from anchors.
        It is always permitted, and NO_OPTION only if nothing is.
        """
        codes = np.empty(len(coef), dtype=np.intp)
        for rows in chunks(len(coef), max(len(self._moves), len(self._anchors))):
            codes[rows] = self._best(self._scaled(coef[rows]), bars.take(rows))
        stuck = np.flatnonzero(self._faults(codes[:, None], bars))
        if len(stuck):
            codes[stuck] = self._rescued(self._scaled(coef[stuck]), bars.take(stuck))
        return codes

    def instead(self, codes: Ints, bars: Bars, merit: Floats | None = None) -> Ints:
        """(n,): these codes, or where one is barred, the permitted one with the fewest changes.

        Given the (C,) coefficients ``merit``, it is the best permitted one under them.
        """
        codes, contrasts = codes.copy(), self.contrasts
        barred = np.flatnonzero((bars.broken(codes[:, None])[:, 0] > 0) & (codes != NO_OPTION))
        cases = np.column_stack([codes[barred], bars.applying[barred]])
        _, first, alike = np.unique(cases, axis=0, return_index=True, return_inverse=True)
        wishes = np.zeros((len(first), len(contrasts.sets)))
        wishes[:, contrasts.main] = signs_of(codes[barred[first]], contrasts.treatments)
        if merit is not None:
            wishes[:] = merit
        codes[barred] = self.best(wishes, bars.take(barred[first]))[alike.ravel()]
        return codes

    def _scaled(self, coef: Floats) -> Floats:
        coef = coef * (self.contrasts.sizes > 0)
        coef /= np.maximum(np.abs(coef).sum(axis=1, keepdims=True), np.finfo(float).tiny)
        coef[:, self.contrasts.main] -= _RELUCTANCE
        return coef

    def _best(self, coef: Floats, bars: Bars) -> Ints:
        anchors = np.broadcast_to(self._anchors, (len(coef), len(self._anchors)))
        merits = coef @ self._at_anchors.T - _FAULT * bars.broken(anchors)
        codes, merit = self._climb(codes_of(coef[:, self.contrasts.main]), coef, bars)
        for _ in range(self._climbs):
            best = merits.argmax(axis=1)
            other, reached = self._climb(self._anchors[best], coef, bars)
            codes = np.where(reached > merit + _ROUNDING, other, codes)
            merit, merits[np.arange(len(best)), best] = np.maximum(merit, reached), -np.inf
        return codes

    def _climb(self, codes: Ints, coef: Floats, bars: Bars) -> tuple[Ints, Floats]:
        """Take the best move until none gains. Returns the codes reached, and their merits."""
        codes, terms, rows = codes.copy(), coef * self.contrasts.at(codes), np.arange(len(codes))
        merit = np.empty(len(codes))
        while len(rows):
            near = codes[rows, None] ^ self._moves
            merits = terms @ self._flips.T - _FAULT * self._faults(near, bars.take(rows))
            move, merit[rows] = merits.argmax(axis=1), merits[:, 0]
            gains = merits[np.arange(len(rows)), move] > merits[:, 0] + _ROUNDING
            rows, terms = rows[gains], terms[gains] * self._flips[move[gains]]
            codes[rows] ^= self._moves[move[gains]]
        return codes, merit

    def _faults(self, codes: Ints, bars: Bars) -> Ints:
        return bars.broken(codes) + ~self.identified[codes]

    def _rescued(self, coef: Floats, bars: Bars) -> Ints:
        """Climb from a permitted code, sought once for all the rows with the same restrictions."""
        codes, options = np.full(len(coef), NO_OPTION), np.flatnonzero(self.identified)
        kinds, kind = np.unique(bars.applying, axis=0, return_inverse=True)
        for number, applying in enumerate(kinds):
            left = options[Bars(bars.patterns, applying[None]).broken(options[None])[0] == 0]
            if len(left):
                rows, starts = np.flatnonzero(kind.ravel() == number), _some(left, _ANCHORS)
                start = starts[(coef[rows] @ self.contrasts.at(starts).T).argmax(axis=1)]
                codes[rows] = self._climb(start, coef[rows], bars.take(rows))[0]
        return codes

    @cached_property
    def _anchors(self) -> Ints:
        options = np.flatnonzero(self.identified)
        sparse = _SPARSE * len(options) < len(self.identified)
        return _some(options, _SPARSE_ANCHORS if sparse else _ANCHORS)

    @cached_property
    def _climbs(self) -> int:
        return 1 if self.identified.all() else _CLIMBS_AROUND_GAPS

    @cached_property
    def _at_anchors(self) -> Floats:
        return self.contrasts.at(self._anchors)

    @cached_property
    def _moves(self) -> Ints:
        """Staying put, then flipping one or two treatments, or sets that always go together."""
        signs = signs_of(self._anchors, self.contrasts.treatments)
        together = codes_of(np.abs(signs.T @ signs) == len(signs))
        flips = {*together.tolist(), *(1 << k for k in range(len(together)))}
        return np.array(sorted({0, *flips, *(a | b for a, b in combinations(flips, 2))}))

    @cached_property
    def _flips(self) -> Floats:
        """(moves, C): what each move multiplies each contrast by."""
        return np.ascontiguousarray(self.contrasts.at(~self._moves))


def _some(codes: Ints, count: int) -> Ints:
    """Up to ``count`` codes, spread by the golden ratio so that no treatment is constant."""
    if len(codes) <= count:
        return codes
    places = np.arange(count) * (5**0.5 - 1) / 2 % 1
    return codes[np.unique((places * len(codes)).astype(np.intp))]
