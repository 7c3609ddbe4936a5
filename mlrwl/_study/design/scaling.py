"""Standardising a design, and finding the columns that are constant or said twice."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, chunks
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import quote

# The share of a column's variance that another must leave unexplained. A Gram matrix squares the
# rounding error, so this is about as fine as it can resolve.
_SAME = 1e-10
# A spread this small beside the mean is rounding error.
_CONSTANT = 1e-13


@dataclass(frozen=True)
class Scaled:
    x: Floats
    """(n, p): the columns kept, centred and scaled."""
    centre: Floats
    scale: Floats
    kept: Bools
    """Which of the design's columns vary."""


def standardise(design: Floats, weight: Floats, names: list[str]) -> Scaled:
    """Centre and scale by the weighted mean and SD, and drop the constant columns."""
    share = weight / weight.sum()
    with np.errstate(over="ignore", invalid="ignore"):
        # Measuring from the first row makes a constant column exactly zero.
        x = design - design[0]
        offset = share @ x
        x -= offset
        variance = sum(share[rows] @ np.square(x[rows]) for rows in chunks(*x.shape))
    centre, scale = design[0] + offset, np.sqrt(variance)
    if not (finite := np.isfinite(scale)).all():
        raise DataError(
            f"{quote(names[finite.argmin()])} has values too large to work with. Rescale it, or "
            "set them to missing if they are codes."
        )
    constant = scale <= _CONSTANT * np.abs(centre)
    x /= np.where(constant, np.inf, scale)
    kept = ~constant
    x = x if kept.all() else np.ascontiguousarray(x[:, kept])
    return Scaled(x, centre[kept], scale[kept], kept)


def repeated(x: Floats, other: Floats) -> Bools:
    """Which columns of another centred design are a multiple of one of x's."""
    squares = [np.einsum("ij,ij->j", each, each) for each in (x, other)]
    return (np.square(x.T @ other) > (1 - _SAME) * np.outer(*squares)).any(axis=0)
