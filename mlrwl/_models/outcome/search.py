"""A sparse outcome model that searches for its own basis, in the manner of MARS.

Terms are products of linear, log, step and hinge functions of the covariates, times a pattern of
treatments. Each round offers products and finer knots around what the last one chose. A term's
price is twice the log of the number of terms like it, which is what chance alone would reach.
"""

from itertools import combinations, product

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.crossed import contrast_table, location_and_spread
from mlrwl._models.outcome.stepwise import Selection, forward
from mlrwl._models.outcome.surface import (
    Atom,
    OutcomeModel,
    Surface,
    Term,
    adjustment,
    linear_atoms,
    product_basis,
    unskewed_atoms,
)
from mlrwl._rule.bases import BELOW, HINGE, LINEAR, LOG, STEP

# Each fit is pruned to these multiples of the price. Stacking then weighs bold against careful.
_STRICTNESS = (0.6, 1.1)
_ROUNDS = 3
_PARENTS = 6
# A bound on functions times rows, which sets both the memory and the time of a step.
_MOST_CELLS = 4e7


def fit_search(study: Study, fold: Ints) -> list[OutcomeModel]:
    """One model for each strictness. The search is redone without each fold."""
    search = _Search(study)
    by_fold = [search.fit(np.flatnonzero(fold != f)) for f in range(fold.max() + 1)]
    whole = search.fit(np.arange(study.n))
    return [
        OutcomeModel(surface, tuple(fits[i] for fits in by_fold)) for i, surface in enumerate(whole)
    ]


class _Search:
    def __init__(self, study: Study) -> None:
        self.study, self.x = study, adjustment(study)
        self.low, self.high = self.x.min(axis=0), self.x.max(axis=0)
        self.sorted = np.sort(self.x, axis=0)
        self.level, self.spread = location_and_spread(study)
        self.patterns, self.order = _patterns(study)
        self.room = int(min(_MOST_CELLS / study.n, 1500))
        p = self.x.shape[1]
        scales = linear_atoms(self.x), unskewed_atoms(self.x)
        smooth = list(dict.fromkeys(scales[0] + scales[1]))
        knots = int(np.clip(self.room / max(2 * p, 1), 1, 9))
        self.steps = self._atoms(STEP, min(knots, 3)) + self._atoms(BELOW, min(knots, 3))
        self.coarse = scales[1] + self.steps
        atoms = smooth + self._atoms(STEP, knots) + self._atoms(HINGE, knots // 2)
        self.base: list[Term] = [(), *((atom,) for atom in atoms)]
        if p * (p + 1) // 2 <= self.room // 4:
            pairs = ((a, b) for own in scales for j, a in enumerate(own) for b in own[j:])
            self.base += dict.fromkeys(pairs)

    def fit(self, rows: Ints) -> list[Surface]:
        rows = rows[np.argsort(self.study.arm[rows], kind="stable")]
        x, arm = self.x[rows], self.study.arm[rows]
        y, root = (self.study.y[rows] - self.level) / self.spread, np.sqrt(self.study.weight[rows])
        terms, values = self.base, self._values(self.base, x)
        base_values = values
        for round_ in range(_ROUNDS):
            price = self._prices(terms)
            selection = forward(values, self.patterns, price, arm, y, root, _STRICTNESS[0])
            offers = self._offers(terms, selection) if round_ + 1 < _ROUNDS else []
            if set(offers) <= set(terms):
                break
            terms, values = self.base + offers, np.vstack([base_values, self._values(offers, x)])
        return [self._surface(terms, selection, strictness) for strictness in _STRICTNESS]

    def _atoms(self, kind: int, count: int) -> list[Atom]:
        """Atoms at evenly spaced quantiles. A covariate with two values needs none."""
        places = (np.arange(1, count + 1) * len(self.x)) // (count + 1)
        return [
            (j, kind, knot)
            for j, column in enumerate(self.sorted.T)
            if ((column > column[0]) & (column < column[-1])).any()
            for knot in _knots(column, places)
        ]

    def _nudged(self, atom: Atom) -> list[Atom]:
        """The same atom at nearby knots, and a step's other side."""
        j, kind, knot = atom
        if kind in (LINEAR, LOG):
            return []
        column = self.sorted[:, j]
        shifts = np.array([0.007, 0.017, 0.03, 0.05, 0.1]) * len(column)
        places = np.searchsorted(column, knot) + np.concatenate([-shifts, shifts]).astype(int)
        near = [(j, kind, k) for k in _knots(column, np.clip(places, 0, len(column) - 1))]
        return near if kind == HINGE else [(j, STEP + BELOW - kind, knot), *near]

    def _offers(self, terms: list[Term], selection: Selection) -> list[Term]:
        """What was kept, its neighbours, and the strongest terms' products with other atoms."""
        coef = selection.pruned(0.9)
        strength = np.abs(coef) * np.sqrt(np.diag(selection.gram))
        ranked = [terms[selection.function[i]] for i in np.argsort(-strength) if coef[i]]
        kept = [term for term in dict.fromkeys(ranked) if term]
        offers = list(kept)
        for term in kept:
            for i, atom in enumerate(term):
                offers += [(*term[:i], near, *term[i + 1 :]) for near in self._nudged(atom)]
        for term in [term for term in kept if len(term) > 1][:_PARENTS]:
            # A smooth product may be standing in for a product of steps.
            offers += product(*([a, *(s for s in self.steps if s[0] == a[0])] for a in term[:2]))
        active = list(dict.fromkeys(atom for term in kept for atom in term))
        offers += combinations(active[:12], 2)
        for parent in [term for term in kept if len(term) < 3][:_PARENTS]:
            offers += [(*parent, atom) for atom in active[:12] + self.coarse]
        known = set(self.base)
        fresh = [
            term for term in dict.fromkeys(tuple(sorted(t)) for t in offers) if term not in known
        ]
        return fresh[: self.room // 2]

    def _values(self, terms: list[Term], x: Floats) -> Floats:
        return product_basis(terms, self.low, self.high)(x).T.astype(np.float32)

    def _prices(self, terms: list[Term]) -> Floats:
        """(B, C). The mean and each treatment's average effect are free."""
        p = max(self.x.shape[1], 1)
        # A free knot counts as about five independent tries, since neighbouring knots agree.
        tries = [
            sum(np.log(p if kind in (LINEAR, LOG) else 5 * p) for _, kind, _ in term)
            for term in terms
        ]
        alike = np.cumsum(np.bincount(self.order))[self.order]
        price = np.maximum(2 * (np.array(tries)[:, None] + np.log(alike)), 4)
        price[0, : 1 + self.study.combos.shape[1]] = 0
        return price.astype(np.float32)

    def _surface(self, terms: list[Term], selection: Selection, strictness: float) -> Surface:
        coef = selection.pruned(strictness) * self.spread
        kept = np.flatnonzero(coef)
        basis = product_basis(
            [(), *(terms[f] for f in selection.function[kept])], self.low, self.high
        )
        by_arm = coef[kept, None] * self.patterns[selection.pattern[kept]]
        return Surface(basis, np.vstack([np.full(len(self.study.combos), self.level), by_arm]))


def _knots(column: Floats, places: Ints) -> list[float]:
    """Midway from these places of a sorted column to its next distinct values.

    A step placed on a value would leave rounding to decide the side of everyone who has it.
    """
    below = np.unique(column[places])
    above = np.searchsorted(column, below + 1e-9)
    inside = above < len(column)
    return ((below[inside] + column[above[inside]]) / 2).tolist()


def _patterns(study: Study) -> tuple[Floats, Ints]:
    """(C, M) patterns and their orders, in several codings so that one of them is sparse.

    The constant and the treatments' own contrasts come first.
    """
    signs, order = contrast_table(study, 32)
    given = study.combos.T > 0
    k, top = len(given), int(order.max())
    sets = [s for size in range(1, top + 1) for s in combinations(range(k), size)]
    patterns = [*signs.T, *(given[list(s)].all(axis=0) for s in sets), *~given]
    orders = [*order, *map(len, sets), *[1] * k]
    if top == k and 1 < k <= 4:
        patterns += list(np.eye(len(study.combos)))
        orders += [k] * len(study.combos)
    return np.array(patterns, dtype=float), np.array(orders)
