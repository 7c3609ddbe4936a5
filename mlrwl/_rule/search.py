"""Each patient's best permitted combination, by local search. No row affects another's answer."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._rule.cube import Contrasts, codes_of, signs_of
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.values import Values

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


@dataclass(frozen=True, eq=False)
class Search:
    """Options too many to try each."""

    contrasts: Contrasts
    identified: Bools
    """(2^K,): the codes that may be recommended."""

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.identified))

    def holds(self, codes: Ints) -> Bools:
        return self.identified[codes] & (codes != NO_OPTION)

    def near(self, codes: Ints) -> Ints:
        """(K + 1, n): each code, then each change of one treatment. A gap repeats the code."""
        codes = np.where(codes == NO_OPTION, self._anchors[0], codes)
        changed = codes ^ self.contrasts.masks[: self.contrasts.main.stop, None]
        return np.where(self.identified[changed], changed, codes)

    def best(self, values: Values, bars: Bars) -> Ints:
        """(n,): the code with the highest value under each row's contrasts.

        It is the best end of a few climbs, from the main effects' signs and from anchors.
        It is always permitted, and NO_OPTION only if nothing is.
        """
        coef, codes = values.table, np.empty(len(values.table), dtype=np.intp)
        for rows in chunks(len(coef), max(len(self._moves), len(self._anchors))):
            codes[rows] = self._best(self._scaled(coef[rows]), bars.take(rows))
        stuck = np.flatnonzero(self._faults(codes[:, None], bars))
        if len(stuck):
            codes[stuck] = self._rescued(self._scaled(coef[stuck]), bars.take(stuck))
        return codes

    def _scaled(self, coef: Floats) -> Floats:
        sizes = self.contrasts.sizes
        # Contrasts of a lower order are the first of these.
        coef = np.pad(coef, ((0, 0), (0, len(sizes) - coef.shape[1]))) * (sizes > 0)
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
