"""Numbers as text that stays readable whatever the outcome's scale."""

import math
from collections.abc import Callable

import numpy as np

from mlrwl._core.arrays import Floats

MISSING = "not estimable"


def to_precision(values: Floats, errors: Floats) -> Callable[[float], str]:
    """One format for a table of estimates, which shows two digits of their standard errors."""
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    positive = errors[np.isfinite(errors) & (errors > 0)]
    # A contrast between nearly equal rules has a tiny error, which must not stretch every row.
    step = max(positive.min(), positive.max() / 10) if len(positive) else largest / 100
    last = _exponent(max(step, largest * 1e-10) or 0.01) - 1

    def show(value: float) -> str:
        if not math.isfinite(value):
            return MISSING
        if last >= -6 and largest < 1e9:
            return f"{value:z.{max(-last, 0)}f}"
        return f"{value:.{max(_exponent(abs(value)) - last, 1)}e}" if value else "0"

    return show


def coefficients(row: Floats) -> list[str]:
    """One covariate's coefficients. They share its units, and so a format."""
    largest = np.abs(row).max(initial=0)
    if largest == 0 or 0.01 <= largest < 1e6:
        return [f"{value:z.4f}" for value in row]
    return [f"{value:.2e}" if value else "0" for value in row]


def roughly(value: float) -> str:
    """A number to two significant digits."""
    rounded = float(f"{value:.1e}")
    if rounded and 1e-4 <= abs(rounded) < 1e9:
        return f"{rounded:.{max(1 - _exponent(abs(rounded)), 0)}f}"
    return f"{rounded:z.2g}"


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
