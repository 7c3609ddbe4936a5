"""Orderings of a factor's levels, along which the exhaustive search cuts as along a number."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._learn.trees.nodes import Node, Split
from mlrwl._learn.trees.variables import Levels
from mlrwl._rule.cuts import quantile_cuts

# Up to so many levels, a few orderings hold every split. Six levels would need ten.
_ALL_SPLITS = 5
# With more levels, the orderings that allow for other covariates.
_COMPONENTS = 3


class Axis(NamedTuple):
    """A variable's (n,) values and its cuts. Those of a factor are its levels' ranks."""

    variable: int
    values: Floats
    cuts: Floats
    rank: Ints | None = None

    @classmethod
    def of_levels(cls, variable: int, codes: Floats, rank: Ints, count: int) -> "Axis":
        values = rank[codes.astype(np.intp)].astype(float)
        return cls(variable, values, quantile_cuts(values, count, None), rank)


def on_variables(tree: Node, axes: list[Axis], arms: Ints) -> Node:
    """A tree that was grown on these axes and arms, in terms of the variables and all arms."""
    if not isinstance(tree, Split):
        return int(arms[tree])
    axis, cut = axes[tree.column], tree.cut
    if axis.rank is not None and isinstance(cut, float):
        cut = frozenset(np.flatnonzero(axis.rank < cut).tolist())
    sides = (on_variables(side, axes, arms) for side in (tree.left, tree.right))
    return Split(axis.variable, cut, *sides)


def principal_order(levels: Levels, codes: Floats, values: Floats, weight: Floats) -> Ints:
    """(levels,): ranks by the first principal component of the levels' mean (n, M) values.

    With two arms, the best single split is a cut of this ordering.
    """
    if levels.ordered:
        return np.asarray(levels.ranks[0])
    return np.asarray(_components(levels, codes, values, weight, np.empty((len(codes), 0)))[0])


def other_orders(
    levels: Levels, codes: Floats, values: Floats, weight: Floats, others: Floats
) -> Ints:
    """(orderings, levels): ranks that hold the splits which a deeper tree may want instead."""
    if levels.ordered:
        return levels.ranks[1:]
    if levels.count <= _ALL_SPLITS:
        return _completing(levels.count)[:, principal_order(levels, codes, values, weight)]
    return _components(levels, codes, values, weight, others)[:_COMPONENTS]


def _components(
    levels: Levels, codes: Floats, values: Floats, weight: Floats, others: Floats
) -> Ints:
    """Ranks by each principal component of the levels' contrasts between arms, and of their slopes.

    The slopes are on the other columns. They tell apart levels whose mean effects are alike.
    """
    contrasts = values - values.mean(axis=1, keepdims=True)
    features = np.column_stack([np.ones(len(codes)), others])
    members = [codes == level for level in range(levels.count)]
    sums = np.array([(contrasts[rows].T @ features[rows]).ravel() for rows in members])
    size = np.array([weight[rows].sum() for rows in members])
    root = np.sqrt(np.where(size > 0, size, 1))[:, None]
    centred = (sums - np.outer(size, sums.sum(axis=0) / size.sum())) / root
    scores = (np.linalg.eigh(centred @ centred.T)[1][:, ::-1] / root).T
    # A component's sign is arbitrary, and must not decide the cuts.
    scores *= np.sign(np.take_along_axis(scores, np.abs(scores).argmax(axis=1)[:, None], axis=1))
    return scores.argsort(axis=1, kind="stable").argsort(axis=1)


@cache
def _completing(count: int) -> Ints:
    """(orderings, count): ranks that, with 0, 1, 2, ..., hold every split of so many levels."""

    def splits(rank: tuple[int, ...]) -> set[tuple[bool, ...]]:
        return {tuple((r < cut) == (rank[0] < cut) for r in rank) for cut in range(1, count)}

    held = {rank: splits(rank) for rank in permutations(range(count))}
    wanted, chosen = set().union(*held.values()) - held[tuple(range(count))], []
    while wanted:
        chosen.append(max(held, key=lambda rank: len(held[rank] & wanted)))
        wanted -= held[chosen[-1]]
    return np.array(chosen, dtype=np.intp).reshape(-1, count)
