"""The best of all trees of depth 1, 2 or 3 on given cuts.

A tree costs its rows' regret plus a toll for each split. Regrets are whole numbers, so sums are
exact, and neither rounding nor the order of the rows can break a tie.
"""

import heapq
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mlrwl._core.arrays import Floats, Ints
from mlrwl._learn.trees.nodes import Node, Split, smallest_leaf

MOST_TOTAL = 2**29
"""The most that an arm's regret may sum to. Three such sums fit in 32 bits."""
# The cost of a leaf that is too small: more than that of any tree without one.
_TOO_SMALL = 2**32


class Best(NamedTuple):
    cost: int
    tree: Node


def binned(x: Floats, cuts: list[Floats]) -> Ints:
    """(n, p): how many of its column's cuts each value has reached."""
    return np.column_stack([np.searchsorted(c, x[:, j], "right") for j, c in enumerate(cuts)])


def sums_by(cells: Ints, count: int, values: Floats) -> Floats:
    """(count, M): the (n, M) values summed by cell, each row counting in its (n, c) cells."""
    n, each = cells.shape
    starts = np.arange(n + 1, dtype=cells.dtype) * each
    members = csc_array((np.ones(cells.size, values.dtype), cells.ravel(), starts), (count, n))
    return np.asarray(members @ values)


class Exhaustive:
    """Searches on (n, p) covariates, their cuts, and (n, M) whole regrets, none negative.

    No leaf has fewer than ``min_leaf`` rows, which is at most n.
    """

    def __init__(
        self, x: Floats, cuts: list[Floats], regret: Ints, toll: int, min_leaf: int = 1
    ) -> None:
        self.x, self.cuts, self.toll, self.min_leaf = x, cuts, toll, min_leaf
        self.regret = np.ascontiguousarray(regret, dtype=np.int32)
        self.bins = binned(x, cuts).astype(np.int32)
        self.width = max(map(len, cuts)) + 1
        self.first, self.second = np.triu_indices(len(cuts))

    def best(self, depth: int) -> Best:
        if depth == 3:
            return self._deep()
        rows = np.arange(len(self.x))
        return self._large_enough(self._shallow(self._everyone, depth), rows, self._everyone, depth)

    def _large_enough(self, free: Best, rows: Ints, table: Ints, depth: int) -> Best:
        """The best tree for these rows, given the best with leaves of any size: mostly that one."""
        if not 0 < smallest_leaf(free.tree, self.x[rows]) < self.min_leaf:
            return free
        return self._shallow(table, depth, self._table(rows, np.ones_like(self.regret[:, :1])))

    @cached_property
    def _cells(self) -> Ints:
        """(n, pairs): each row's cell in the table of each pair of columns."""
        pairs = len(self.first)
        cell = self.bins[:, self.first] * self.width + self.bins[:, self.second]
        return np.ascontiguousarray(cell * pairs + np.arange(pairs), dtype=np.int32)

    @cached_property
    def _everyone(self) -> Ints:
        return self._table(np.arange(len(self.bins)), self.regret)

    def _table(self, rows: Ints, amounts: Ints) -> Ints:
        """(M, B, B, pairs): these rows' amounts below both of two cuts. The last cut takes all."""
        width, pairs = self.width, len(self.first)
        sums = sums_by(self._cells[rows], width * width * pairs, amounts[rows])
        table = np.ascontiguousarray(sums.reshape(width, width * pairs, -1).transpose(0, 2, 1))
        table = table.reshape(width, -1, width, pairs)
        for i in range(1, width):
            table[i] += table[i - 1]
        for i in range(1, width):
            table[:, :, i] += table[:, :, i - 1]
        return table.swapaxes(0, 1)

    def _shallow(self, table: Ints, depth: int, counts: Ints | None = None) -> Best:
        """The best tree of depth 1 or 2 for a table's rows; with counts, free of small leaves."""
        corners = _corners(table)
        if counts is not None:
            sizes = _corners(counts)
            corners = corners + np.where((sizes > 0) & (sizes < self.min_leaf), _TOO_SMALL, 0)
        # Axes: the root's side, the child's side, the root's column and cut, the child's.
        corners = corners.reshape(2, 2, *corners.shape[1:])
        p, width = len(self.cuts), self.width
        sides: Ints = np.empty((2, p, width, p, width), dtype=corners.dtype)
        sides[:, self.second, :, self.first] = (corners[0] + corners[1]).transpose(3, 0, 2, 1)
        sides[:, self.first, :, self.second] = (corners[:, 0] + corners[:, 1]).transpose(3, 0, 1, 2)
        tolls = np.where(np.arange(width) < width - 1, self.toll, 0)
        leaf = sides[:, :, :, 0, -1]
        sides = sides.reshape(2, p, width, -1)
        split = sides.min(axis=-1) + self.toll if depth > 1 else leaf
        costs = np.minimum(leaf, split).sum(axis=0) + tolls
        column, mark = divmod(int(costs.argmin()), width)
        if leaf[0, 0, -1] <= costs[column, mark]:
            return Best(int(leaf[0, 0, -1]), int(table[:, -1, -1, 0].argmin()))
        children = [
            divmod(int(own[column, mark].argmin()), width)
            if deeper[column, mark]
            else (0, width - 1)
            for own, deeper in zip(sides, split < leaf, strict=True)
        ]
        return Best(int(costs[column, mark]), self._grown(table, (column, mark), children))

    def _grown(self, table: Ints, root: tuple[int, int], children: list[tuple[int, int]]) -> Node:
        """The tree with these columns and cuts, and the best arm in each leaf."""

        def below(one: tuple[int, int], other: tuple[int, int]) -> Ints:
            (i, a), (j, b) = sorted([one, other])
            return table[:, a, b, np.flatnonzero((self.first == i) & (self.second == j))[0]]

        def joined(at: tuple[int, int], left: Node, right: Node) -> Node:
            cuts = self.cuts[at[0]]
            return Split(at[0], float(cuts[at[1]]), left, right) if at[1] < len(cuts) else left

        anywhere, (one, other) = (0, self.width - 1), children
        left = below(root, anywhere)
        right = below(anywhere, anywhere) - left
        left_low, right_low = below(root, one), below(other, anywhere) - below(root, other)
        arms = [int(r.argmin()) for r in (left_low, left - left_low, right_low, right - right_low)]
        return joined(root, joined(one, *arms[:2]), joined(other, *arms[2:]))

    def _deep(self) -> Best:
        """Depth 3, by branch and bound on the root's cut.

        More rows never cost less. So between two cuts of a column, no root beats the left side
        of the lower cut together with the right side of the higher. That holds for leaves of any
        size, so such trees give the bounds.
        """
        best = self.best(2)
        waiting = [(0, j, -1, len(cuts), 0, 0) for j, cuts in enumerate(self.cuts) if len(cuts)]
        while waiting and waiting[0][0] + self.toll < best.cost:
            _, column, low, high, least_left, least_right = heapq.heappop(waiting)
            mark = (low + high) // 2
            sides = self._sides(column, mark)
            left, right = free = [self._shallow(table, 2) for _, table in sides]
            if left.cost + right.cost + self.toll < best.cost:
                one, other = (self._large_enough(free[i], *sides[i], 2) for i in (0, 1))
                if (cost := one.cost + other.cost + self.toll) < best.cost:
                    cut = float(self.cuts[column][mark])
                    best = Best(cost, Split(column, cut, one.tree, other.tree))
            for a, b, *least in (
                (low, mark, least_left, right.cost),
                (mark, high, left.cost, least_right),
            ):
                if b - a > 1:
                    heapq.heappush(waiting, (sum(least), column, a, b, least[0], least[1]))
        return best

    def _sides(self, column: int, mark: int) -> list[tuple[Ints, Ints]]:
        """The rows to the left of a cut and their table, then the same to its right."""
        left = self.bins[:, column] <= mark
        fewer_left = 2 * left.sum() <= len(left)
        fewer, more = np.flatnonzero(left == fewer_left), np.flatnonzero(left != fewer_left)
        table = self._table(fewer, self.regret)
        sides = [(fewer, table), (more, self._everyone - table)]
        return sides if fewer_left else sides[::-1]


def _corners(table: Ints) -> Ints:
    """(4, B, B, pairs): the least over arms below both cuts, the first, the second and neither."""
    first_only, second_only = table[:, :, -1:] - table, table[:, -1:] - table
    neither = first_only[:, -1:] - first_only
    return np.array([part.min(axis=0) for part in (table, first_only, second_only, neither)])
