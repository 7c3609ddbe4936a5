"""Trees while they are being searched: a leaf is an arm, and a split holds two trees."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._rule.tree import LEAF, TreeBasis


class Split(NamedTuple):
    """Rows with ``x[column] < cut`` go left."""

    column: int
    cut: float
    left: "Node"
    right: "Node"


Node = Split | int


def arms_of(tree: Node, x: Floats) -> Ints:
    """(n,): the arm in each row's leaf."""
    if not isinstance(tree, Split):
        return np.full(len(x), tree)
    return np.where(x[:, tree.column] < tree.cut, arms_of(tree.left, x), arms_of(tree.right, x))


def count_splits(tree: Node) -> int:
    return sum(isinstance(node, Split) for node in _preorder(tree))


def merged(tree: Node, x: Floats) -> Node:
    """The tree without the splits that change the arm of none of these rows."""
    if not isinstance(tree, Split):
        return tree
    left, arms = x[:, tree.column] < tree.cut, arms_of(tree, x)
    for side in (tree.left, tree.right):
        if (arms_of(side, x) == arms).all():
            return merged(side, x)
    return tree._replace(left=merged(tree.left, x[left]), right=merged(tree.right, x[~left]))


def renumbered(tree: Node, columns: Ints, arms: Ints) -> Node:
    """A tree that was grown on some of the columns and arms, in terms of them all."""
    if not isinstance(tree, Split):
        return int(arms[tree])
    sides = (renumbered(side, columns, arms) for side in (tree.left, tree.right))
    return Split(int(columns[tree.column]), tree.cut, *sides)


def as_basis(tree: Node) -> tuple[TreeBasis, Ints]:
    """The basis, and each of its leaves' arm."""
    nodes = list(_preorder(tree))
    column = [node.column if isinstance(node, Split) else LEAF for node in nodes]
    cut = [node.cut if isinstance(node, Split) else 0.0 for node in nodes]
    arms = [node for node in nodes if not isinstance(node, Split)]
    return TreeBasis(np.array(column), np.array(cut)), np.array(arms)


def _preorder(tree: Node) -> Iterator[Node]:
    yield tree
    if isinstance(tree, Split):
        yield from _preorder(tree.left)
        yield from _preorder(tree.right)
