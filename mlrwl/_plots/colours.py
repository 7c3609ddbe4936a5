"""The colour that each combination has in every plot of a fit."""

import numpy as np
from matplotlib.colors import hsv_to_rgb, to_rgba_array

from mlrwl._core.arrays import Floats, Ints
from mlrwl._evaluate.evaluation import Overlap
from mlrwl._plots.canvas import PALETTE

# Dark enough to be seen as a thin line, which tints of the palette are not.
_SECOND = ("#882255", "#44AA99", "#999933", "#AA4499", "#117733", "#EE8877", "#8C6D31", "#9999EE")
# Steps of the golden ratio around the hues never repeat, and keep neighbours far apart.
_HUE_STEP = (5**0.5 - 1) / 2


def arm_colours(overlap: Overlap) -> Floats:
    """(M, 3) in RGB."""
    return by_counts(overlap.received, overlap.recommended)


def by_counts(received: Ints, recommended: Ints) -> Floats:
    """The same, from the (M,) counts of rows.

    A few combinations take the palette in order, and so match between fits to the same patients.
    Among more, the clearest colours go to those that the rule recommends most.
    """
    strong, arms = to_rgba_array(PALETTE)[:, :3], len(received)
    if arms <= len(strong):
        return strong[:arms]
    hues = np.arange(arms) * _HUE_STEP % 1
    dull = hsv_to_rgb(np.column_stack([hues, np.full(arms, 0.4), np.full(arms, 0.65)]))
    rank = np.argsort(np.lexsort((-received, -recommended)))
    return np.vstack([strong, to_rgba_array(_SECOND)[:, :3], dull])[rank]
