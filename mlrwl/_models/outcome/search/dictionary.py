"""The terms that the search may use: functions of the covariates, times patterns of treatments."""

from itertools import combinations

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.crossed import contrast_table
from mlrwl._models.outcome.surface import Atom, Term, linear_atoms, product_basis, unskewed_atoms
from mlrwl._rule.bases import BELL, BELOW, HINGE, LINEAR, LOG, RAMP, STEP, VEE

Candidate = tuple[Term, int]
"""A function of the covariates, and a row of ``Patterns.table``."""

NO_TREATMENT, CONTRAST, GIVEN, WITHHELD, CELL = range(5)
_BENDS = (VEE, RAMP, BELL, HINGE)
# Knots are taken from this many quantiles.
_PLACES = 256
# Shapes and their quantiles, in the order in which they are admitted while there is room. The
# first three always are, so that no number of covariates hides a step or a U.
_COARSE = (
    (STEP, 0.5), (VEE, 0.5), (STEP, 0.25), (STEP, 0.75), (BELL, 0.5), (RAMP, 0.5),
    (STEP, 0.12), (STEP, 0.88), (STEP, 0.37), (STEP, 0.63), (BELL, 0.2), (BELL, 0.8),
    (VEE, 0.27), (VEE, 0.73), (RAMP, 0.25), (RAMP, 0.75), (STEP, 0.04), (STEP, 0.96),
)  # fmt: skip
_FEWEST_SHAPES = 3
_USUAL_FUNCTIONS = 600
# Products of this many covariates are tried even if neither matters alone.
_PAIRED = 16
_MOST_CONTRASTS = 32


class Patterns:
    """Functions of the combination, in several codings so that one of them is sparse.

    The constant and the treatments' own contrasts come first.
    """

    def __init__(self, study: Study) -> None:
        signs, order = contrast_table(study, _MOST_CONTRASTS)
        given = study.combos.T > 0
        k, top = len(given), int(order.max())
        sets = [s for size in range(1, top + 1) for s in combinations(range(k), size)]
        rows = [*signs.T, *(given[list(s)].all(axis=0) for s in sets), *~given]
        coding = [NO_TREATMENT] + [CONTRAST] * len(sets) + [GIVEN] * len(sets) + [WITHHELD] * k
        involved = [(), *sets, *sets, *sets[:k]]
        if top == k and 1 < k <= 3:
            rows += list(np.eye(len(study.combos)))
            coding += [CELL] * len(study.combos)
            involved += [sets[-1]] * len(study.combos)
        self.table: Floats = np.array(rows, dtype=np.float32)
        """(C, M)"""
        self.coding: Ints = np.array(coding)
        self.order: Ints = np.array([len(s) for s in involved])
        self._involved = involved

    def siblings(self, pattern: int) -> list[int]:
        """The constant, and the other codings of the same treatments."""
        own = self._involved[pattern]
        return [i for i, s in enumerate(self._involved) if s in (own, ()) and i != pattern]


class Dictionary:
    """A coarse list of functions to screen, and finer ones near any of them."""

    def __init__(self, x: Floats, y: Floats) -> None:
        """``x`` is in single precision. ``y`` only picks the covariates to pair."""
        self.x, self.low, self.high = x, x.min(axis=0), x.max(axis=0)
        self.knots = _knots(x)
        self.many_valued = ((x > self.low) & (x < self.high)).any(axis=0)
        self._lines = [
            list(dict.fromkeys(both))
            for both in zip(linear_atoms(x), unskewed_atoms(x), strict=True)
        ]
        shapes = max(_USUAL_FUNCTIONS // max(self.many_valued.sum(), 1) - 1, _FEWEST_SHAPES)
        groups: list[list[Term]] = [[()]]
        groups += [[(a,) for a in self._atoms(j, shapes)] for j in range(x.shape[1])]
        self.singles = sum(map(len, groups))
        """The constant and the single atoms are this many, and come first."""
        paired = np.argsort(-np.abs(y @ x), kind="stable")[:_PAIRED]
        groups += [
            [(self._lines[i][-1], self._lines[j][-1])]
            for i in paired
            for j in paired
            if i < j or (i == j and self.many_valued[j])
        ]
        self.terms = [term for group in groups for term in group]
        self.group = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        """(B,): in rising order. The functions of one covariate are a group."""

    def values(self, terms: list[Term]) -> Floats:
        """(terms, n)"""
        return product_basis(terms, self.low, self.high)(self.x).T

    def near(self, atom: Atom, reach: float) -> list[Atom]:
        """The same shape at knots up to ``reach`` quantiles away, and other shapes at this one."""
        j, kind, knot = atom
        if not self.many_valued[j]:
            return [(j, other, self._knot(j, 0.5)) for other in (STEP, BELOW)]
        if kind in (LINEAR, LOG):
            return [*self._lines[j], *((j, bend, self._knot(j, 0.5)) for bend in (RAMP, STEP))]
        own = self.knots[j]
        place = (np.searchsorted(own, knot) + np.searchsorted(own, knot, "right")) / 2 / _PLACES
        if kind in (STEP, BELOW):
            shifts, others = [0.1, 0.25, 0.55, 1], [(j, RAMP, knot)]
        else:
            shifts = [1, 2]
            others = [(j, other, knot) for other in (*_BENDS, STEP)] + self._lines[j][-1:]
        moved = [self._knot(j, place + side * s * reach) for s in shifts for side in (-1, 1)]
        return [(j, kind, k) for k in moved] + others

    def _atoms(self, j: int, shapes: int) -> list[Atom]:
        if not self.many_valued[j]:
            return self._lines[j]
        shaped = ((j, kind, self._knot(j, place)) for kind, place in _COARSE[:shapes])
        return [*self._lines[j], *dict.fromkeys(shaped)]

    def _knot(self, j: int, place: float) -> float:
        return float(self.knots[j, min(max(int(place * _PLACES), 0), _PLACES - 1)])


def _knots(x: Floats) -> Floats:
    """(p, places): midway between each quantile and the next distinct value.

    A step placed on a value would leave rounding to decide the side of everyone who has it.
    """
    knots = np.empty((x.shape[1], _PLACES))
    places = ((np.arange(_PLACES) + 0.5) * len(x) / _PLACES).astype(np.intp)
    for j, column in enumerate(np.sort(x.T, axis=1).astype(float)):
        above = np.searchsorted(column, column[places] + 1e-5)
        above = np.minimum(above, np.searchsorted(column, column[-1] - 1e-5))
        knots[j] = (column[above - 1] + column[above]) / 2
    return knots
