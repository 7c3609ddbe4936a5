"""Standardising a design, and dropping the columns that add nothing."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, chunks
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import quote

# The share of a column's variance that the earlier ones must leave unexplained. A Gram matrix
# squares the rounding error, so this is about as fine as it can resolve.
_COLLINEAR = 1e-10
# A spread this small beside the mean is rounding error.
_CONSTANT = 1e-13


@dataclass(frozen=True)
class Scaled:
    x: Floats
    """(n, p): the columns kept, centred and scaled."""
    centre: Floats
    scale: Floats
    kept: Bools
    constant: Bools
    """Like ``kept``, over all the design's columns."""


def standardise(design: Floats, weight: Floats, names: list[str]) -> Scaled:
    """Centre and scale by the weighted mean and SD, then drop redundant columns in order."""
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
    kept = independent(x)
    x = x if kept.all() else np.ascontiguousarray(x[:, kept])
    return Scaled(x, centre[kept], scale[kept], kept, constant)


def independent(x: Floats) -> Bools:
    """Which centred columns the earlier ones do not span.

    With as many columns as rows every later column is spanned, whatever it measures, so only
    constants and duplicates are dropped.
    """
    gram = x.T @ x
    length = np.sqrt(np.diag(gram))
    kept = length > 0
    length[~kept] = 1
    gram /= np.outer(length, length)
    if kept.sum() >= len(x):
        return kept & ~np.tril(np.square(gram) > 1 - _COLLINEAR, -1).any(axis=1)
    # A Cholesky factorisation that skips each column whose pivot vanishes.
    factor = np.zeros_like(gram)
    for j in np.flatnonzero(kept):
        left = gram[j, j:] - factor[:j, j] @ factor[:j, j:]
        kept[j] = left[0] > _COLLINEAR
        if kept[j]:
            factor[j, j:] = left / np.sqrt(left[0])
    return kept


def beyond(x: Floats, other: Floats) -> Bools:
    """Which columns of another design x does not span."""
    return independent(np.hstack([x, other]))[x.shape[1] :]
