"""The one search for prices: the least at which advice keeps within its budgets and limits.

The best advice within limits is the best free advice once each use has a price, its Lagrange
multiplier. The same search sets a rule's thresholds, a lottery's second prize and a trade-off.
"""

from collections.abc import Callable

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._rule.cube import Contrasts
from mlrwl._rule.uses import Uses
from mlrwl._rule.values import Values

_HALVINGS, _CLEARANCE = 36, 1e-6
# Rationing one treatment can send patients to another, so the limits are met in turn, repeatedly.
_SWEEPS = 10
# Two harms often fall together, and then one's price must be free to fall as the other's rises.
_FREE_SWEEPS = 4
# A treatment adds a whole patient to its budget, but may add next to nothing to a harm. So a
# limit's price may have to be this many times a budget's.
_STRETCH = 4**5
ROUNDING = 1e-9
"""As a share of a use's span."""


def reach_of(values: Values) -> float:
    """Twice the most by which any two combinations differ."""
    if isinstance(values.coding, Contrasts):
        return 2 * float(np.abs(values.table[:, 1:]).sum(axis=1).max()) or 1.0
    return 2 * float(np.ptp(values.table)) or 1.0


def prices_within(uses: Uses, used_at: Callable[[Floats], Floats], reach: float) -> Floats:
    """(L,): the least prices, for a unit of each use, at which ``used_at`` is within the limits."""
    spans = uses.spans
    return least_within(uses, lambda own: used_at(own / spans), reach, np.zeros(len(spans))) / spans


def least_within(
    uses: Uses, used_at: Callable[[Floats], Floats], reach: float, least: Floats
) -> Floats:
    """The lowest (L,) thresholds, from ``least`` up, at which the mean uses keep to their limits.

    A threshold of ``reach`` must shut off a budget. An infinite limit's threshold stays at zero.
    """
    count, spans = uses.count, uses.spans
    each, is_budget = np.eye(count, dtype=bool), np.arange(count) < len(uses.budgeted)
    limited, top = np.isfinite(uses.limits), reach * np.where(is_budget, 1, _STRETCH)
    # Other restrictions can leave patients nothing else, and then no threshold helps.
    floor = used_at(top * is_budget) if is_budget.any() else np.zeros(count)
    for j in np.flatnonzero(limited & ~is_budget).tolist():
        floor[j] = used_at(top * each[j])[j]
    limits = np.maximum(uses.limits, floor) + 1e-12 * spans
    found, priced = np.zeros(count), np.zeros(count, dtype=bool)

    def lift(some: Bools, total: Callable[[Floats], Floats]) -> bool:
        """Raise these thresholds together until the ``total`` of their excesses is gone."""

        def exceeds(rise: float) -> bool:
            return bool(total(((used_at(found + rise * some) - limits) / spans)[some]) > 0)

        start = found[some].min()
        low, high = 0.0, max(reach, start) - start or reach
        if not exceeds(low):
            return False
        while start + high < top[some].max() and exceeds(high):
            low, high = high, 4 * high
        for _ in range(_HALVINGS):
            if high - low < _CLEARANCE * reach and not is_budget.all():
                break
            middle = (low + high) / 2
            low, high = (middle, high) if exceeds(middle) else (low, middle)
        # Clear of the last patient left out, and of all who have the same score.
        found[some] += high + _CLEARANCE * reach
        return True

    free = 1 if is_budget.all() or limited.sum() < 2 else _FREE_SWEEPS
    for sweep in range(free - 1 + _SWEEPS):
        before = found.copy()
        for j in np.flatnonzero(limited).tolist():
            # Later sweeps only raise thresholds, so that they cannot cycle.
            if sweep < free:
                found[j], priced[j] = least[j], False
            priced[j] |= lift(each[j], np.sum)
            found[j] *= priced[j]
        if sweep + 1 < free and not np.allclose(found, before, rtol=0.02, atol=0):
            continue
        if (used_at(found) <= limits).all():
            return found
        # Substitutes would otherwise only outbid each other by tiny steps.
        if priced.sum() > 1:
            lift(priced, np.sum)
    lift(limited, np.max)
    return found
