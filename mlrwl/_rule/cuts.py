"""Cuts of standardised covariates that are round numbers in the covariates' own units."""

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._rule.menu import CUT_SLACK


def round_cuts(below: Floats, above: Floats, units: Floats | None) -> Floats:
    """The roundest cut in each ``below < cut <= above``: 50 before 45, and 45 before 44.

    ``units`` holds the column's centre and scale. Of equally round cuts, the middle one wins.
    """
    centre, scale = (0.0, 1.0) if units is None else units
    low, high = ((edge + CUT_SLACK) * scale + centre for edge in (below, above))
    # The margin keeps rounding from deciding the scale where the width is a power of ten.
    fine = 10.0 ** np.floor(np.log10(np.maximum(high - low, CUT_SLACK * scale)) + 1e-9)
    cuts = high
    for step in (fine, 5 * fine, 10 * fine):
        nearest = np.round((low + high) / 2 / step) * step
        cuts = np.where((low < nearest) & (nearest <= high), nearest, cuts)
    return np.asarray((cuts - centre) / scale - CUT_SLACK)


def quantile_cuts(column: Floats, count: int, units: Floats | None) -> Floats:
    """Up to ``count`` ascending round cuts near evenly spaced quantiles, no two splitting alike.

    A column with few values is cut between every two of them.
    """
    ordered = np.sort(column)
    values = ordered[np.diff(ordered, prepend=-np.inf) > 2 * CUT_SLACK]
    if len(values) > count + 1:
        edges = (np.arange(count + 1) + 0.5) / (count + 1)
        marks = (
            np.searchsorted(values, ordered[(edges * len(ordered)).astype(np.intp)], "right") - 1
        )
        # A value that many share, such as a dose of zero, gets a cut on either side.
        tied = marks[1:][np.diff(marks) == 0]
        values = values[np.unique(np.clip([*marks, *tied - 1, *tied + 1], 0, len(values) - 1))]
        values = values[
            np.unique(np.linspace(0, len(values) - 1, count + 1).round().astype(np.intp))
        ]
    return round_cuts(values[:-1], values[1:], units)
