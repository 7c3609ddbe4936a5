"""Which combinations the data determine, once treatments interact only up to some order."""

from collections.abc import Sequence

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import InputError
from mlrwl._rule.cube import Contrasts, identified_codes

# Singular values under this share of the largest are rounding error.
_NULL = 1e-9


def worth(codes: Sequence[int], patients: Ints, contrasts: Contrasts) -> Floats:
    """For each combination, how many patients of its own would tell as much as all of these.

    That is one over the variance of its least-squares mean, and 0 where it is not identified.
    """
    check_size(contrasts, len(codes))
    if not (seen := patients > 0).any():
        return np.zeros(len(codes))
    design = contrasts.at(wanted := np.array(codes))
    weighted = design[seen] * np.sqrt(patients[seen])[:, None]
    _, values, directions = np.linalg.svd(weighted, full_matrices=False)
    kept = values > _NULL * values[0]
    variance = np.square(design @ directions[kept].T / values[kept]).sum(axis=1)
    inside = identified_codes(contrasts, wanted[seen])[wanted]
    return inside / np.where(inside, variance, 1)


def check_size(contrasts: Contrasts, combinations: int) -> None:
    if contrasts.count * combinations > limits.CONTRAST_CELLS:
        raise InputError(
            f"interaction_order={contrasts.order} gives {contrasts.count:,} effects, past the "
            f"limit for {combinations:,} combinations. State a lower order."
        )
