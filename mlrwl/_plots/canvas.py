"""What every plot shares: colours, axes, and names that matplotlib leaves as text."""

from collections.abc import Sequence

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlrwl._core.errors import InputError
from mlrwl._findings.text import shorten, wrap

# Okabe and Ito's palette, whose colours stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, RED, YELLOW, GREY = "#56B4E9", "#D55E00", "#F0E442", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY)

_LABEL_WIDTH = 44


def plain(text: object, width: int = _LABEL_WIDTH, lines: int = 2) -> str:
    """A name in a few short lines, with dollar signs that do not start a formula."""
    broken = wrap(str(text), width)
    if len(broken) > lines:
        broken[lines - 1 :] = [shorten(" ".join(broken[lines - 1 :]), width)]
    joined = "\n".join(broken)
    return joined.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else joined


def axes_for(ax: Axes | None, height: float = 4.5) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def axes_with_rows(ax: Axes | None, names: Sequence[str]) -> Axes:
    """Axes with one named row for each of 0, 1, ... from the top."""
    # Combinations share most of their names, so cutting one short would make it another's twin.
    labels = [plain(name, lines=6) for name in names]
    pitch = 0.28 + 0.14 * max(label.count("\n") for label in labels)
    ax = axes_for(ax, height=1.8 + pitch * len(names))
    ax.set_yticks(range(len(names)), labels, fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    return ax


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even where the axes are in a subfigure."""
    figure = ax.figure
    while not isinstance(figure, Figure):
        figure = figure.figure
    return figure
