"""Array types, and the slicing that keeps large products within memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

# numpy's stubs lose the dtype through bincount and arithmetic, so these two only inform readers.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[np.bool_]

# About 4 MB of doubles: temporaries of this size stay in cache.
_CHUNK_CELLS = 500_000


def chunks(rows: int, width: int) -> Iterator[slice]:
    """Cut ``range(rows)`` so that a block of ``width`` columns stays small."""
    step = max(256, _CHUNK_CELLS // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def evenly(rows: int, most: int) -> Ints:
    """At most this many of the rows, evenly spread."""
    return np.linspace(0, rows - 1, min(rows, most)).astype(np.intp)
