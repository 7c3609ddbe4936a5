"""The plot of a tree: its root on the left, and a row for each leaf, which suits long names."""

import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mlrwl._core.arrays import Floats
from mlrwl._core.phrases import count
from mlrwl._findings import tables
from mlrwl._findings.record import Findings, Record
from mlrwl._plots import canvas
from mlrwl._plots.canvas import GREY, plain
from mlrwl._plots.colours import arm_colours
from mlrwl._rule.tree import LEAF, TreeBasis
from mlrwl._study.blueprint import Blueprint

_MOST_EXCEPTIONS = 4
# Characters to a line, on a branch and at a leaf.
_BRANCH_WIDTH, _LEAF_WIDTH = 22, 46
# A long set of levels gets a branch twice as wide, and up to so many lines.
_BRANCH_LINES = 12
# In inches: a character, a line of text, and the tallest figure that a deep tree may ask for.
_CHARACTER, _LINE, _TALLEST = 0.075, 0.17, 40
# A leaf's row is never so short that a branch's label of three lines would not fit.
_FEWEST_LINES = 4


def tree(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    table, basis = tables.tree_table(record, findings), record.rule.basis
    if not isinstance(basis, TreeBasis):
        basis = TreeBasis(np.array([LEAF]), np.zeros(1))
    leaves = table.to_dict("records")
    texts = [_leaf_text(leaf) for leaf in leaves]
    lines = np.array([max("\n".join(text).count("\n") + 2, _FEWEST_LINES) for text in texts])
    conditions = _conditions(record.blueprint, basis)
    room = _BRANCH_WIDTH * (
        1 + any(len(text) > 2.5 * _BRANCH_WIDTH for text in conditions.values())
    )
    labels = {node: plain(text, room, _BRANCH_LINES) for node, text in conditions.items()}
    # A longer label gets more room above the first leaf of its branch.
    above = np.zeros(len(leaves), dtype=np.intp)
    for node, label in labels.items():
        first = np.searchsorted(basis.leaves, node)
        above[first] = max(above[first], label.count("\n") - 1)
    # A leaf's name sits on its branch and the rest hangs below. Heights are in lines, downwards.
    heights = (
        np.cumsum(lines + above) - lines + np.array([name.count("\n") + 1 for name, _ in texts])
    )
    across, down = _places(basis, heights, room)
    lines += above
    width = across.max() + _LEAF_WIDTH + 2
    size = max(_CHARACTER * width + 0.5, 5), min(_LINE * (lines.sum() + 3) + 0.6, _TALLEST)
    ax = canvas.axes_for(ax, width=size[0], height=size[1])
    _branches(ax, basis, labels, across, down)
    colours = dict(zip(record.blueprint.labels, arm_colours(findings.overlap), strict=True))
    for leaf, (name, detail), height in zip(leaves, texts, heights, strict=True):
        colour, start = colours.get(leaf["combination"], "white"), across.max()
        ax.plot(start, height, "s", ms=13, color=colour, mec="black", mew=0.5, clip_on=False)
        ax.text(start + 2, height + 0.3, name, va="bottom", fontsize="small", fontweight="bold")
        ax.text(start + 2, height + 0.4, detail, va="top", fontsize="small")
    ax.set(xlim=(-1, width), ylim=(lines.sum(), -2.5), title="Recommended combination")
    ax.set_axis_off()
    return ax


def _leaf_text(leaf: dict[Any, Any]) -> tuple[str, str]:
    exceptions = leaf["exceptions"]
    details = [count(leaf["patients"], "patient")]
    details += [
        plain(f"{'or else' if place else 'but'} {other} where {where}", _LEAF_WIDTH, lines=6)
        for place, (where, other) in enumerate(exceptions[:_MOST_EXCEPTIONS])
    ]
    if len(exceptions) > _MOST_EXCEPTIONS:
        details.append(f"and {len(exceptions) - _MOST_EXCEPTIONS} more exceptions: see .tree")
    # Bold letters are wider.
    return plain(leaf["combination"], _LEAF_WIDTH - 6, lines=6), "\n".join(details)


def _places(basis: TreeBasis, heights: Floats, room: int) -> tuple[Floats, Floats]:
    """Each node's place: characters across, and lines down. Leaves are all at the right."""
    children, (depth, down) = basis.children, np.zeros((2, len(basis.column)))
    splits = np.flatnonzero(basis.column != LEAF)
    for node in splits:
        depth[children[node]] = depth[node] + 1
    depth[basis.leaves], down[basis.leaves] = depth.max(), heights
    for node in splits[::-1]:
        down[node] = down[children[node]].mean()
    return depth * (room + 4), down


def _conditions(blueprint: Blueprint, basis: TreeBasis) -> dict[int, str]:
    """What is asked on the branch to each node. A set holds only levels that can get there."""
    p, conditions = len(blueprint.columns), {}
    reached = basis.node_boxes(p)[1]
    for node in np.flatnonzero(basis.column != LEAF).tolist():
        for child, low, high in zip(basis.children[node], *basis.limits(node, p), strict=True):
            for factor in blueprint.factors:
                if basis.column[node] in factor.columns:
                    high[list(factor.columns)] = reached[child, list(factor.columns)]
            # Alone on its branch, a condition needs no brackets.
            conditions[child] = re.sub(
                r"^\((.* or missing)\)$", r"\1", blueprint.describe(low, high)
            )
    return conditions


def _branches(
    ax: Axes, basis: TreeBasis, labels: dict[int, str], across: Floats, down: Floats
) -> None:
    for node, children in enumerate(basis.children):
        for child in children[children != LEAF]:
            corners = across[[node, node, child]], down[[node, child, child]]
            ax.plot(*corners, color=GREY, linewidth=1, zorder=1)
            ax.text(
                across[node] + 1, down[child] - 0.15, labels[child], va="bottom", fontsize="small"
            )
