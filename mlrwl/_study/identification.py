"""Which combinations the data determine, once treatments interact only up to some order."""

from collections.abc import Sequence

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import InputError
from mlrwl._rule.contrasts import contrasts, count_contrasts
from mlrwl._study.combinations import signs

# Contrasts are ±1, so what lies outside their span does so by far more than this.
_OUTSIDE = 1e-7
# A partial combination may have no whole one, so the search keeps more than it may return.
_SEARCH_ROOM = 8


def worth(
    wanted: Sequence[int], seen: Sequence[int], patients: Ints, treatments: int, order: int
) -> Floats:
    """For each wanted combination, how many patients of its own would tell as much as the data.

    That is one over the variance of its least-squares mean, and 0 where it is not identified.
    """
    order = min(order, treatments)
    width = count_contrasts(treatments, order)
    if width * (combinations := len({*wanted, *seen})) > limits.CONTRAST_CELLS:
        raise InputError(
            f"interaction_order={order} gives {width:,} effects, past the limit for "
            f"{combinations:,} combinations. State a lower order."
        )
    if not patients.any():
        return np.zeros(len(wanted))
    design = contrasts(signs(seen, treatments), order)[0] * np.sqrt(patients)[:, None]
    _, values, directions = np.linalg.svd(design[patients > 0], full_matrices=False)
    rank = np.count_nonzero(values > 1e-9 * values[0])
    targets = contrasts(signs(wanted, treatments), order)[0]
    along = targets @ directions[:rank].T
    inside = np.abs(targets - along @ directions[:rank]).max(axis=1) < _OUTSIDE
    return inside / np.where(inside, np.square(along / values[:rank]).sum(axis=1), 1)


def identified(
    seen: Sequence[int], treatments: int, order: int, apart: Sequence[int], most: int
) -> list[int] | None:
    """Every identified combination that holds no pair in ``apart``; None if there are too many.

    A combination is identified only if its first k treatments are, so the list grows one
    treatment at a time, and 2^K are never tried.
    """
    found = [0]
    for k in range(treatments):
        longer = [code | 1 << k for code in found]
        found += [code for code in longer if all(code & pair != pair for pair in apart)]
        heads = sorted({code % 2 ** (k + 1) for code in seen})
        known = worth(found, heads, np.ones(len(heads)), k + 1, order) > 0
        found = np.compress(known, found).tolist()
        if len(found) > _SEARCH_ROOM * most:
            return None
    return found if len(found) <= most else None
