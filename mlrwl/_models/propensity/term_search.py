"""The search for the steps, bends and interactions by which treatments were assigned.

Terms are added one at a time by a score test whose variance is taken cluster by cluster. A term
must beat what the best of all the terms tried would reach by chance, so a trial gets none.
"""

from itertools import combinations, product

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.sandwich import by_cluster
from mlrwl._models.outcome.surface import Atom, Term, product_basis
from mlrwl._rule.bases import BELOW, HINGE, LINEAR, STEP

# The chance that a round of the search adds a term in a randomized trial is about this.
_FALSE_ALARM = 0.05
# Candidates times rows, which bounds memory and time. Wide designs get fewer knots, not none.
_MOST_CELLS = 2e7
_MOST_KNOTS, _FEWEST_KNOTS = 9, 2
_TERMS_PER_ROUND = 8
# Products of two covariates that are tested in full, after a screen of every pair.
_PAIRS = 12
_PARENTS = 4
# A step rests on at least this many rows on each side.
_LEAST_ROWS = 15


class TermSearch:
    """The candidates on one study's (n, q) covariates."""

    def __init__(self, x: Floats, weight: Floats, cluster: Ints | None) -> None:
        self.x, self.weight, self.cluster = x, weight, cluster
        self.low, self.high = x.min(axis=0), x.max(axis=0)
        q = x.shape[1]
        knots = int(np.clip(_MOST_CELLS / (2 * x.size), _FEWEST_KNOTS, _MOST_KNOTS))
        self.linear: list[Atom] = [(j, LINEAR, 0.0) for j in range(q)]
        self.base: list[Term] = [(atom,) for atom in self.linear]
        self.coarse = list(self.linear)
        for j, column in enumerate(np.sort(x, axis=0).T):
            if ((column > column[0]) & (column < column[-1])).any():
                self.base.append((self.linear[j], self.linear[j]))
                self.base += [((j, STEP, knot),) for knot in _knots(column, knots)]
                self.base += [((j, HINGE, knot),) for knot in _knots(column, (knots + 1) // 2)]
                self.coarse += [(j, STEP, knot) for knot in _knots(column, (knots + 2) // 3)]
        self._base_values = self.values(self.base).astype(np.float32)

    def values(self, terms: list[Term]) -> Floats:
        """(n, len(terms))"""
        if not terms:
            return np.empty((len(self.x), 0))
        return product_basis(terms, self.low, self.high)(self.x)

    def extend(
        self, terms: list[Term], residual: Floats, variance: Floats, lines: bool
    ) -> list[Term]:
        """More terms, given the (n, C) residuals of a logit on ``terms`` and their variances.

        With ``lines``, only the covariates themselves are tried.
        """
        offers = [] if lines else self._offers(terms, residual)
        base = self.base[: len(self.linear)] if lines else self.base
        candidates = base + offers
        root = np.sqrt(self.weight * variance.mean(axis=1))[:, None]
        known = np.linalg.qr(np.column_stack([root, self.values(terms) * root]))[0]
        table = np.hstack(
            [self._base_values[:, : len(base)], self.values(offers).astype(np.float32)]
        )
        table *= root.astype(np.float32)
        length = np.einsum("ij,ij->j", table, table)
        left = residual * self.weight[:, None] / root
        # Plain lines are few, so they are held to a lower price than the rest.
        tries = np.where(
            np.arange(len(candidates)) < len(self.linear), len(self.linear), len(length)
        )
        price = 2 * np.log(tries * residual.shape[1] / _FALSE_ALARM) - 2
        added: list[Term] = []
        axes = known
        for _ in range(_TERMS_PER_ROUND):
            single = axes.astype(np.float32)
            table -= single @ (single.T @ table)
            left = left - axes @ (axes.T @ left)
            fresh = np.einsum("ij,ij->j", table, table) > 1e-3 * length
            best = self._best(table, left, np.where(fresh, price, np.inf))
            if best is None:
                break
            added.append(self._sharpened(candidates[best], left, root, known))
            axis = self.values(added[-1:]) * root
            axis -= known @ (known.T @ axis)
            axes = axis / np.linalg.norm(axis)
            known = np.hstack([known, axes])
        return added

    def _best(self, table: Floats, left: Floats, price: Floats) -> int | None:
        """The candidate with the most evidence beyond its price, if any has enough."""
        single = left.astype(np.float32)
        squared = np.square(table.T @ single)
        statistic = squared / (np.square(table).T @ np.square(single) + 1e-20)
        passing = np.flatnonzero(statistic.max(axis=1) > price)
        if self.cluster is not None:
            for c, own in enumerate(single.T):
                sums = by_cluster(table[:, passing] * own[:, None], self.cluster)
                robust = squared[passing, c] / (np.square(sums).sum(axis=0) + 1e-20)
                statistic[passing, c] = np.minimum(statistic[passing, c], robust)
        passing = passing[statistic[passing].max(axis=1) > price[passing]]
        if not len(passing):
            return None
        # Among those that pass, the one that explains most, which the robust test need not be.
        explained = squared[passing] / np.square(single).mean(axis=0)
        explained /= np.square(table[:, passing]).sum(axis=0)[:, None]
        return int(passing[np.argmax(explained.sum(axis=1) - price[passing])])

    def _offers(self, terms: list[Term], residual: Floats) -> list[Term]:
        """The likeliest products of two covariates, and the first terms' products with others."""
        x, strength = self.x, np.zeros((len(self.linear), len(self.linear)))
        for own in (residual * self.weight[:, None]).T:
            strength = np.maximum(strength, np.abs((x.T * own) @ x))
        strength = np.triu(strength / np.sqrt(np.square(x).T @ np.square(x) + 1e-20), 1)
        top = np.argsort(-strength, axis=None)[: min(_PAIRS, np.count_nonzero(strength))]
        offers: list[Term] = [
            (self.linear[j], self.linear[k])
            for j, k in zip(*np.unravel_index(top, strength.shape), strict=True)
        ]
        active = list(dict.fromkeys(atom for term in terms for atom in term if atom[1] != LINEAR))
        sides = [[a, (a[0], STEP + BELOW - a[1], a[2])] if a[1] != HINGE else [a] for a in active]
        for first, second in combinations(sides[: 2 * _PARENTS], 2):
            offers += product(first, second)
        # A line may only be standing in for a step that was found later.
        parents = sorted(terms, key=lambda term: term[0][1] == LINEAR)
        for parent in [term for term in parents if len(term) < 3][:_PARENTS]:
            offers += [(*parent, atom) for atom in self.coarse]
            # The far side of a step: with it, a corner takes one term rather than three.
            if len(parent) == 1 and parent[0][1] == STEP:
                below = (parent[0][0], BELOW, parent[0][2])
                offers += [(below, atom) for atom in self.coarse if atom[1] == STEP]
        return offers[: int(_MOST_CELLS / len(x))]

    def _sharpened(self, term: Term, left: Floats, root: Floats, known: Floats) -> Term:
        """The term with each of its steps moved to the very value where it explains most."""
        for i, (j, kind, _) in enumerate(term):
            if kind not in (STEP, BELOW):
                continue
            rest = self.values([(*term[:i], *term[i + 1 :])]) * root
            direction = -1 if kind == STEP else 1
            order = np.argsort(direction * self.x[:, j], kind="stable")
            column, rest = self.x[order, j], rest[order]
            pull = np.square(np.cumsum(rest * left[order], axis=0)) / np.square(left).mean(axis=0)
            whole = np.cumsum(np.square(rest))
            length = whole - np.square(np.cumsum(rest * known[order], axis=0)).sum(axis=1)
            usable = np.append(np.abs(np.diff(column)) > 1e-7, False) & (length > 1e-3 * whole)
            usable[: _LEAST_ROWS - 1] = usable[-_LEAST_ROWS:] = False
            if usable.any():
                place = np.flatnonzero(usable)[np.argmax(pull.sum(axis=1)[usable] / length[usable])]
                atom = (j, kind, float(column[place] + column[place + 1]) / 2)
                term = (*term[:i], atom, *term[i + 1 :])
        return term


def _knots(column: Floats, count: int) -> list[float]:
    """Midway from evenly spaced quantiles of a sorted column to its next distinct values."""
    below = np.unique(column[np.arange(1, count + 1) * len(column) // (count + 1)])
    above = np.searchsorted(column, below + 1e-7)
    inside = above < len(column)
    return ((below[inside] + column[above[inside]]) / 2).tolist()
