"""The terms that a model of risk may use: a function of x, a pattern of arms, a shape in time."""

from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.completion.regression import Point, Regression
from mlrwl._models.outcome.crossed import contrast_table
from mlrwl._models.outcome.surface import (
    Atom,
    Term,
    adjustment,
    linear_atoms,
    product_basis,
    unskewed_atoms,
)
from mlrwl._rule.bases import HINGE, LINEAR, LOG, STEP

# These bound the work of a step of the search, whatever the numbers of covariates and treatments.
_MOST_CONTRASTS, _MOST_SLOPES, _MOST_STEPS, _MOST_PRODUCTS = 16, 60, 150, 120
_MOST_KNOTS, _MOST_PAIRS = 19, 28
# So many candidates get an exact score test, after a screen that ignores the terms in the model.
_SHORTLIST = 30
# A free knot counts as about this many independent tries, since neighbouring knots agree.
_TRIES_PER_KNOT = 3
_LEAST_PRICE = 5.0


class Column(NamedTuple):
    function: int
    pattern: int
    shape: int


class Candidates:
    """Standardised functions of a study's covariates, the first being the constant."""

    def __init__(self, study: Study, shapes: Floats) -> None:
        self.study, self.x, self.shapes = study, adjustment(study), shapes
        self.low, self.high = self.x.min(axis=0), self.x.max(axis=0)
        signs, order = contrast_table(study, _MOST_CONTRASTS)
        given = study.combos > 0
        pairs = [one & other for one, other in combinations(given.T, 2) if (one & other).any()]
        pairs = pairs if len(pairs) <= _MOST_PAIRS else []
        self.patterns = np.column_stack([signs, given, ~given, *pairs])
        self.order = np.array([*order, *[1] * (2 * given.shape[1]), *[2] * len(pairs)])
        self.contrasts = len(order)
        self.terms: list[Term] = []
        self.centre, self.scale = np.empty((2, 0))
        self.values = np.empty((study.n, 0), dtype=np.float32)
        self._offer([(), *((atom,) for atom in linear_atoms(self.x))])

    def linear(self) -> tuple[list[Column], list[int]]:
        """The columns that every model has, and the block whose penalty each shares."""
        covariates = range(1, self.x.shape[1] + 1)
        treatments = np.flatnonzero(self.order[: self.contrasts] == 1).tolist()
        slopes = [Column(f, t, 0) for f in covariates for t in treatments]
        blocks = [
            [Column(0, t, 0) for t in treatments],
            [Column(0, c, 0) for c in range(self.contrasts) if self.order[c] > 1],
            [Column(f, 0, 0) for f in covariates],
            slopes if len(slopes) <= _MOST_SLOPES else [],
        ]
        numbers = [number for number, block in enumerate(blocks) for _ in block]
        return [column for block in blocks for column in block], numbers

    def offer_bends(self) -> None:
        """Logarithms, steps, hinges, squares and, among few covariates, products."""
        smooth = unskewed_atoms(self.x)
        knots = int(np.clip(_MOST_STEPS // max(len(smooth), 1), 3, _MOST_KNOTS))
        atoms = smooth + self._knotted(STEP, knots) + self._knotted(HINGE, 3)
        pairs = list(combinations_with_replacement(smooth, 2))
        products = pairs if len(pairs) <= _MOST_PRODUCTS else [(atom, atom) for atom in smooth]
        self._offer([*((atom,) for atom in atoms), *products])

    def offer_products(self, function: int) -> None:
        """A chosen function times each covariate, and times a step at its median."""
        parent = self.terms[function]
        if len(parent) == 1:
            atoms = linear_atoms(self.x) + self._knotted(STEP, 1)
            self._offer([tuple(sorted((*parent, atom))) for atom in atoms])

    def columns(self, chosen: list[Column]) -> tuple[Floats, Ints]:
        """The (n, c) values of these columns, and their (c,) shapes."""
        function, pattern, shape = np.array(chosen, dtype=np.intp).reshape(-1, 3).T
        return self.values[:, function] * self.patterns[:, pattern][self.study.arm], shape

    def best(self, model: Regression, point: Point) -> Column | None:
        """The column whose score test most exceeds what chance alone would reach, if any does."""
        shortlist, price = self._screen(point)
        surplus = _score_tests(model, point, *self.columns(shortlist), self.study.cluster) - price
        return shortlist[int(surplus.argmax())] if surplus.max() > 0 else None

    def _screen(self, point: Point) -> tuple[list[Column], Floats]:
        # Only the constant and a treatment's own contrast may also vary in time.
        varies = np.arange(len(self.order)) <= self.study.combos.shape[1]
        pattern, shape = np.nonzero(varies[:, None] | (np.arange(self.shapes.shape[1]) == 0))
        by_row = self.patterns[:, pattern][self.study.arm]
        slope = (point.slope @ self.shapes)[:, shape] * by_row
        curvature = (point.curvature @ self.shapes**2)[:, shape] * by_row**2
        score = self.values.T @ slope.astype(np.float32)
        variance = np.square(self.values).T @ curvature.astype(np.float32)
        alike = np.cumsum(np.bincount(self.order))[self.order[pattern]]
        tries = self._log_tries()[:, None] + np.log(
            alike * np.where(shape, self.shapes.shape[1], 1)
        )
        price = np.maximum(2 * tries, _LEAST_PRICE)
        best = np.argsort(-(score**2 / (variance + 1) / price), axis=None)[:_SHORTLIST]
        function, modifier = np.unravel_index(best, price.shape)
        found = zip(function, pattern[modifier], shape[modifier], strict=True)
        return [Column(*map(int, column)) for column in found], price[function, modifier]

    def _log_tries(self) -> Floats:
        p = max(self.x.shape[1], 1)
        smooth, knotted = np.log(p), np.log(_TRIES_PER_KNOT * p)
        return np.array(
            [sum(smooth if a[1] in (LINEAR, LOG) else knotted for a in term) for term in self.terms]
        )

    def _knotted(self, kind: int, count: int) -> list[Atom]:
        """Atoms midway between distinct values, near evenly spaced quantiles."""
        atoms: list[Atom] = []
        for j, column in enumerate(np.sort(self.x, axis=0).T):
            if ((column > column[0]) & (column < column[-1])).any():
                below = np.unique(column[np.arange(1, count + 1) * len(column) // (count + 1)])
                above = np.searchsorted(column, below + 1e-9)
                inside = above < len(column)
                atoms += [(j, kind, k) for k in (below[inside] + column[above[inside]]) / 2]
        return atoms

    def _offer(self, terms: list[Term]) -> None:
        known = set(self.terms)
        fresh = [term for term in dict.fromkeys(terms) if term not in known]
        if not fresh:
            return
        values = product_basis([(), *fresh], self.low, self.high)(self.x)[:, 1:]
        centre = np.where([bool(term) for term in fresh], values.mean(axis=0), 0)
        spread = values.std(axis=0)
        scale = np.where(spread > 1e-8, spread, 1)
        self.terms += fresh
        self.centre, self.scale = np.append(self.centre, centre), np.append(self.scale, scale)
        self.values = np.hstack([self.values, ((values - centre) / scale).astype(np.float32)])


def _score_tests(
    model: Regression, point: Point, values: Floats, shape: Ints, cluster: Ints | None
) -> Floats:
    """(c,): each column's squared z statistic, given the columns of the model.

    The variance is the larger of the likelihood's and the sandwich's, so that neither one failure
    at a low risk nor one unusual cluster can earn a term.
    """
    shapes = model.likelihood.shapes
    shared = model.overlap(point, values, shape)
    onto = np.linalg.solve(model.information(point) + np.diag(model.penalty), shared)
    alone = np.einsum("ik,ik->k", values**2, (point.curvature @ shapes**2)[:, shape])
    slope = point.slope @ shapes
    own = values * slope[:, shape]
    influence = own - np.hstack([point.slope, model.values * slope[:, model.shape]]) @ onto
    if cluster is not None:
        influence = np.column_stack([np.bincount(cluster, column) for column in influence.T])
    variance = np.maximum(alone - (shared * onto).sum(axis=0), np.square(influence).sum(axis=0))
    return own.sum(axis=0) ** 2 / (variance + 1e-3 * alone + 1e-9)
