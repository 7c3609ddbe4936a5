"""Formula functions that learn from the data: centring, polynomials and splines.

Each takes ``recall``, which runs the learning step at the fit and returns the remembered numbers
ever after. That is what keeps a row's answer independent of the rest of its batch.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import patsy

from mlrwl._core import limits
from mlrwl._core.arrays import Floats
from mlrwl._core.phrases import count
from mlrwl._table.kept_warnings import caution

Recall = Callable[[Callable[[], Iterable[float]]], Floats]


def center(recall: Recall, x: Floats) -> Floats:
    (mean,) = recall(lambda: [x.mean()])
    return x - mean


def scale(recall: Recall, x: Floats, center: bool = True, scale: bool = True) -> Floats:
    """As in R, which divides by the standard deviation with n - 1 degrees of freedom."""
    if not isinstance(center, bool) or not isinstance(scale, bool):
        raise ValueError("center and scale must be TRUE or FALSE; otherwise use I((x - 50) / 10)")
    return standardize(recall, x, center, scale, ddof=1)


def standardize(
    recall: Recall, x: Floats, center: bool = True, rescale: bool = True, ddof: float = 0
) -> Floats:
    def learn() -> list[float]:
        mean = x.mean() if center else 0.0
        spread = np.sqrt(np.square(x - mean).sum() / (len(x) - ddof))
        return [mean, spread if rescale and spread > 0 else 1.0]

    mean, spread = recall(learn)
    return (x - mean) / spread


def poly(recall: Recall, x: Floats, degree: float = 1, raw: bool = False) -> Floats:
    """Orthonormal polynomials, by the three-term recurrence; or plain powers."""
    count = _size("degree", degree, 1, len(x))
    if raw:
        return x[:, None] ** np.arange(1, count + 1)
    first, *steps = recall(lambda: _recurrence(x, count))
    before, current, norm = np.zeros(len(x)), np.full(len(x), first), 0.0
    columns = []
    for shift, next_norm in np.reshape(steps, (count, 2)):
        before, current = current, ((x - shift) * current - norm * before) / next_norm
        norm = next_norm
        columns.append(current)
    return np.column_stack(columns)


def _recurrence(x: Floats, degree: int) -> list[float]:
    if len(np.unique(x)) <= degree:
        raise ValueError("the degree must be less than the number of distinct values")
    learned = [len(x) ** -0.5]
    before, current, norm = np.zeros(len(x)), np.full(len(x), learned[0]), 0.0
    for _ in range(degree):
        shift = float(x @ np.square(current))
        following = (x - shift) * current - norm * before
        norm = float(np.linalg.norm(following))
        before, current = current, following / norm
        learned += [shift, norm]
    return learned


def bs(
    recall: Recall,
    x: Floats,
    df: float | None = None,
    knots: Any = None,
    degree: float = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Floats:
    """B-splines, held level past the ends, where a cubic would run away."""
    order = _size("degree", degree, 1, len(x))
    least = order + bool(include_intercept)
    inner = 0 if df is None else _size("df", df, least, len(x)) - least
    low, *middle, high = _knots(recall, x, x, inner, knots, lower_bound, upper_bound, order + 1)
    if outside := np.count_nonzero((x < low) | (x > high)):
        caution(
            f"The range of a bs() spline is {low:g} to {high:g}, which leaves out "
            f"{count(outside, 'value')}. The nearer end is used instead; ns() would extend the "
            "curve as a line."
        )
    # patsy cannot take an empty array, so one point is added and then removed.
    points = np.append(np.clip(x, low, high), low)
    basis = patsy.bs(points, knots=middle, degree=order, lower_bound=low, upper_bound=high)
    return np.asarray(basis)[:-1]


def ns(
    recall: Recall,
    x: Floats,
    df: float | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Floats:
    """Natural cubic splines on R's knots. They span the same curves as R's, in another basis."""
    inner = 0 if df is None else _size("df", df, 1, len(x)) - 1
    return _cubic(patsy.cr, x, _knots(recall, x, x, inner, knots, lower_bound, upper_bound))


def _regression_spline(basis: Callable[..., Any], ends: int) -> Callable[..., Floats]:
    def spline(
        recall: Recall,
        x: Floats,
        df: float | None = None,
        knots: Any = None,
        lower_bound: float | None = None,
        upper_bound: float | None = None,
        constraints: str | None = None,
    ) -> Floats:
        if constraints not in (None, "center"):
            raise ValueError('constraints can only be "center"')
        if df is None and knots is None:
            raise ValueError("give df or knots")
        spent = ends - (constraints is not None)
        inner = 0 if df is None else _size("df", df, 2, len(x)) - spent
        return _cubic(
            basis, x, _knots(recall, x, np.unique(x), inner, knots, lower_bound, upper_bound)
        )

    return spline


def _cubic(basis: Callable[..., Any], x: Floats, knots: Floats) -> Floats:
    low, *middle, high = knots
    if not middle:
        if basis is patsy.cc:
            raise ValueError("a cyclic spline needs more distinct values or knots")
        # A natural spline without inner knots is a line, which patsy cannot make.
        return ((x - low) / (high - low))[:, None]
    full = basis(np.append(x, low), knots=middle, lower_bound=low, upper_bound=high)
    # The columns sum to one, so the first adds nothing to the intercept.
    return np.asarray(full)[:-1, 1:]


def _knots(
    recall: Recall,
    x: Floats,
    pool: Floats,
    inner: int,
    given: Any,
    lower: float | None,
    upper: float | None,
    ties: int = 1,
) -> Floats:
    """All knots in order, the ends included. Unless given, they are quantiles of the pool.

    Up to ``ties`` inner knots may share a place, where the curve is then less smooth.
    """

    def learn() -> Floats:
        low = x.min() if lower is None else float(lower)
        high = x.max() if upper is None else float(upper)
        if low >= high:
            raise ValueError("a spline needs values that vary, and a lower end below the upper")
        if given is None:
            within = pool[(pool >= low) & (pool <= high)]
            middle = (
                np.quantile(within, np.linspace(0, 1, inner + 2)[1:-1]) if inner else within[:0]
            )
        else:
            middle = np.array(given, dtype=float).ravel()
            if ((middle < low) | (middle > high)).any():
                raise ValueError(f"the knots must lie between {low:g} and {high:g}")
        # Tied values can put several quantiles in one place.
        places, repeats = np.unique(middle[(middle > low) & (middle < high)], return_counts=True)
        return np.array([low, *np.repeat(places, np.minimum(repeats, ties)), high])

    knots = recall(learn)
    _size("the number of knots", len(knots) - 1, 1, len(x))
    if (np.diff(knots) < 0).any() or (knots[ties:] == knots[:-ties]).any() or knots[0] == knots[-1]:
        raise ValueError("the knots must increase")
    return knots


def _size(name: str, value: Any, least: int, rows: int) -> int:
    if np.ndim(value) or value not in range(least, limits.BASIS_COLUMNS + 1):
        raise ValueError(f"{name} must be one whole number from {least} to {limits.BASIS_COLUMNS}")
    limits.check_design(rows, int(value))
    return int(value)


BASES = ("poly", "bs", "ns", "cr", "cc")
"""The transforms that give several columns."""
TRANSFORMS: dict[str, Callable[..., Floats]] = {
    "center": center,
    "scale": scale,
    "standardize": standardize,
    "poly": poly,
    "bs": bs,
    "ns": ns,
    "cr": _regression_spline(patsy.cr, ends=2),
    "cc": _regression_spline(patsy.cc, ends=1),
}
