"""Factorial contrasts, through which combinations share strength."""

from itertools import combinations
from math import comb

import numpy as np

from mlrwl._core.arrays import Floats, Ints


def contrasts(combos: Floats, order: int) -> tuple[Floats, Ints]:
    """Products of up to ``order`` treatments' signs: (M, C), constant first, and (C,) orders."""
    treatments = range(combos.shape[1])
    sets = [s for size in range(order + 1) for s in combinations(treatments, size)]
    matrix = np.column_stack([combos[:, list(s)].prod(axis=1) for s in sets])
    return matrix.astype(float), np.array([len(s) for s in sets])


def count_contrasts(treatments: int, order: int) -> int:
    """The number of columns that ``contrasts`` gives."""
    return sum(comb(treatments, size) for size in range(order + 1))
