"""A decision tree as a basis: one indicator for each leaf."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints

LEAF = -1
"""The ``column`` of a node that does not split, and both its ``children``."""


@dataclass(frozen=True)
class TreeBasis:
    """Nodes in preorder: a split, all that lies to its left, then all that lies to its right.

    Rows with ``x[column] < cut`` go left. Leaves are numbered from left to right.
    """

    column: Ints
    """(nodes,): the covariate that each node splits, or LEAF."""
    cut: Floats
    """(nodes,): in standardised covariates. Zero at a leaf."""

    def __post_init__(self) -> None:
        unfilled = 1 + np.cumsum(np.where(self.column == LEAF, -1, 1))
        whole = len(unfilled) and unfilled[-1] == 0 and (unfilled[:-1] > 0).all()
        if not whole or self.cut.shape != self.column.shape or self.column.min() < LEAF:
            raise ValueError("its nodes do not form a tree")

    @property
    def leaves(self) -> Ints:
        """(leaves,): each leaf's node."""
        return np.flatnonzero(self.column == LEAF)

    @property
    def children(self) -> Ints:
        """(nodes, 2): each node's left and right child."""
        children = np.full((len(self.column), 2), LEAF)
        subtrees: list[int] = []
        for node in reversed(range(len(self.column))):
            if self.column[node] != LEAF:
                children[node] = subtrees.pop(), subtrees.pop()
            subtrees.append(node)
        return children

    def boxes(self, p: int) -> tuple[Floats, Floats]:
        """(leaves, p) each: a leaf holds the rows with ``low <= x < high``."""
        low, high = np.full((2, len(self.column), p), np.inf)
        low = -low
        for node, (left, right) in enumerate(self.children):
            if left != LEAF:
                j, cut = self.column[node], self.cut[node]
                low[[left, right]], high[[left, right]] = low[node], high[node]
                high[left, j], low[right, j] = min(high[node, j], cut), max(low[node, j], cut)
        return low[self.leaves], high[self.leaves]

    def leaf_of(self, x: Floats) -> Ints:
        """(n,): each row's leaf."""
        children, node = self.children, np.zeros(len(x), dtype=np.intp)
        while len(rows := np.flatnonzero(self.column[node] != LEAF)):
            at = node[rows]
            node[rows] = children[at, (x[rows, self.column[at]] >= self.cut[at]).astype(np.intp)]
        return np.searchsorted(self.leaves, node)

    def __call__(self, x: Floats) -> Floats:
        return (self.leaf_of(x)[:, None] == np.arange(len(self.leaves))).astype(float)
