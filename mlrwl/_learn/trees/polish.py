"""Changing one node of a tree at a time: onto a finer cut, or into a budget."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._learn.trees.exhaustive import binned, sums_by
from mlrwl._learn.trees.nodes import Node, Split, arms_of, count_splits, merged

# Each change must gain, so few are ever made. This only bounds the time.
_MOST_CHANGES = 12
# The share of a split's toll that a change must gain. A smaller gain is not worth a less round cut.
_WORTHWHILE = 0.25


@dataclass(frozen=True)
class Polisher:
    """A tree's standing is how far it overspends the budgets, and then its cost."""

    x: Floats
    cuts: list[Floats]
    amounts: Floats
    """(n, M, 1 + L): each arm's regret, then what it spends of each of L budgets."""
    budgets: Floats
    """(L,)"""
    toll: float

    def totals(self, tree: Node) -> Floats:
        """(1 + L,): the tree's cost, and what it spends."""
        totals = self._under(tree, np.arange(len(self.x))).sum(axis=0)
        totals[0] += self.toll * count_splits(tree)
        return np.asarray(totals)

    def standing(self, tree: Node) -> tuple[float, float]:
        totals = self.totals(tree)
        return float(self._excess(totals)), float(totals[0])

    def polished(self, tree: Node, depth: int) -> Node:
        tree = merged(tree, self.x)
        for _ in range(_MOST_CHANGES):
            changes = self._changes(tree, np.arange(len(self.x)), depth, self.totals(tree))
            best = min((merged(own, self.x) for own in changes), key=self.standing)
            excess, cost = self.standing(tree)
            if self.standing(best) >= (excess, cost - _WORTHWHILE * self.toll):
                break
            tree = best
        return tree

    @cached_property
    def _bins(self) -> Ints:
        return binned(self.x, self.cuts)

    def _changes(self, node: Node, rows: Ints, depth: int, totals: Floats) -> Iterator[Node]:
        """What this node may become: for each kind of change within it, the best of that kind."""
        own = self._under(node, rows)
        rest = totals - own.sum(axis=0)
        if isinstance(node, Split):
            sides = np.stack([self._under(side, rows) for side in (node.left, node.right)], axis=1)
            below, above = self._either_side(rows, sides)
            place = self._least(rest + below[:, :, 0] + above[:, :, 1])
            yield self._split(place, node.left, node.right)
            left = self.x[rows, node.column] < node.cut
            for new in self._changes(node.left, rows[left], depth - 1, totals):
                yield node._replace(left=new)
            for new in self._changes(node.right, rows[~left], depth - 1, totals):
                yield node._replace(right=new)
            return
        yield self._least(rest + self.amounts[rows].sum(axis=0))[0]
        if depth and len(self.budgets):
            below, above = self._either_side(rows, self.amounts[rows])
            *place, arm = self._least(rest + below[:, :, [node]] + above)
            yield self._split(place, node, arm)
            *place, arm = self._least(rest + below + above[:, :, [node]])
            yield self._split(place, arm, node)

    def _either_side(self, rows: Ints, amounts: Floats) -> tuple[Floats, Floats]:
        """(p, cuts + 1, ...) each: the rows' amounts below and above every cut."""
        p, width = len(self.cuts), max(map(len, self.cuts)) + 1
        cells = self._bins[rows] + width * np.arange(p)
        sums = sums_by(cells, p * width, amounts.reshape(len(rows), -1))
        below = sums.reshape(p, width, *amounts.shape[1:]).cumsum(axis=1)
        return below, below[:, -1:] - below

    def _split(self, place: list[int], left: Node, right: Node) -> Node:
        column, mark = place
        cuts = self.cuts[column]
        return Split(column, float(cuts[mark]), left, right) if mark < len(cuts) else left

    def _least(self, totals: Floats) -> list[int]:
        """The place of the best standing among (..., 1 + L) totals."""
        excess = self._excess(totals)
        costs = np.where(excess == excess.min(), totals[..., 0], np.inf)
        return [int(i) for i in np.unravel_index(costs.argmin(), costs.shape)]

    def _excess(self, totals: Floats) -> Floats:
        return np.asarray(np.maximum(totals[..., 1:] - self.budgets, 0).sum(axis=-1))

    def _under(self, tree: Node, rows: Ints) -> Floats:
        return self.amounts[rows, arms_of(tree, self.x[rows])]
