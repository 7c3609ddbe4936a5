"""Checks on the values of one column: numbers that are codes, and new values far from the fit's."""

import math
import sys
from decimal import Decimal

import numpy as np

from mlrwl._core.arrays import Floats

# Quantiles and patterns are read from this many rows, so a check costs little on a long table.
SAMPLE_ROWS = 20_000
# A slip of the decimal point or of units is at least tenfold.
_SLIP = 10


def sample_of(rows: int) -> slice:
    """Evenly spread rows, at most SAMPLE_ROWS of them."""
    # An odd step does not fall in with tables that alternate arms or visits.
    return slice(None, None, -(-rows // SAMPLE_ROWS) | 1)


def ranges_of(values: Floats) -> tuple[float, float, tuple[float, float]]:
    """The range of some numbers, and the wider one that a further sample could fill.

    Both are rounded outwards, so that a saved file holds no patient's exact measurement.
    """
    low, high = float(values.min()), float(values.max())
    if low < high and ((values == low) | (values == high)).all():
        return low, high, (low, high)
    middle = float(np.median(values[sample_of(len(values))]))
    span = high - low or abs(high) or 1.0

    def margin(tail: float, other: float) -> float:
        # A tail that is k times the other's length is given k - 1 times its own length again.
        skew = tail / other - 1 if other > 0 else _SLIP
        return max(span / 2, tail * min(skew, _SLIP - 2))

    least = low - margin(middle - low, high - middle)
    # Values that keep well clear of zero, as ages do, are not a tenth of their least.
    if low > span / 6:
        least = max(least, low / _SLIP)
    most = high + margin(high - middle, middle - low)
    return *_outwards(low, high, span), _outwards(least, most, span)


def _outwards(low: float, high: float, span: float) -> tuple[float, float]:
    """An interval rounded to three digits of the span."""
    largest = sys.float_info.max
    step = Decimal(1).scaleb(Decimal(min(span, largest)).adjusted() - 2)
    ends = [Decimal(repr(end)) / step for end in (max(low, -largest), min(high, largest))]
    lower, upper = float(math.floor(ends[0]) * step), float(math.ceil(ends[1]) * step)
    return max(lower, -largest), min(upper, largest)
