"""Forward selection, then pruning, of (function of x) × (pattern of treatments) terms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mlrwl._core.arrays import Floats, Ints

_MOST_TERMS = 70
# A term that rests on fewer rows than this would fit outliers.
_LEAST_ROWS = 8


@dataclass(frozen=True)
class Selection:
    """Chosen terms, and the least squares problem on them."""

    function: Ints
    pattern: Ints
    price: Floats
    """The squared t statistic that each term must reach to be believed."""
    gram: Floats
    cross: Floats
    noise: float

    def pruned(self, strictness: float) -> Floats:
        """Coefficients after dropping, one by one, terms under ``strictness`` times their price."""
        inverse = np.linalg.inv(self.gram + 1e-9 * np.diag(np.diag(self.gram)))
        coef = inverse @ self.cross
        optional = self.price > 0
        while optional.any():
            index = np.flatnonzero(optional)
            merit = coef[index] ** 2 / np.diag(inverse)[index] / self.noise / self.price[index]
            if merit.min() >= strictness:
                break
            weakest = index[merit.argmin()]
            column = inverse[weakest] / inverse[weakest, weakest]
            coef -= column * coef[weakest]
            inverse -= np.outer(column, inverse[weakest])
            coef[weakest], optional[weakest] = 0, False
        return coef


def forward(
    values: Floats,
    patterns: Floats,
    price: Floats,
    arm: Ints,
    y: Floats,
    root: Floats,
    leniency: float,
) -> Selection:
    """Add the best term until none is worth ``leniency`` times its price. Free terms go first.

    ``values`` is (B, n) in single precision, with rows sorted by ``arm``; ``patterns`` is (C, M);
    ``price`` is (B, C); ``root`` holds the square roots of the rows' weights.
    """
    n = len(y)
    edges = np.flatnonzero(np.diff(arm, prepend=-1, append=-1))
    runs = [slice(a, b) for a, b in pairwise(edges)]
    by_run = patterns[:, arm[edges[:-1]]].T.astype(np.float32)

    def products(matrix: Floats, vector: Floats, table: Floats) -> Floats:
        """(B, C): inner products with every term, from one pass over the rows."""
        single = vector.astype(np.float32)
        return np.array([matrix[:, run] @ single[run] for run in runs]).T @ table

    squares = np.square(values)
    length = products(squares, root**2, by_run**2)
    fourth = products(np.square(squares, out=squares), root**4, by_run**4)
    usable = (length**2 >= _LEAST_ROWS * fourth) & (length > 0)
    least, free = 1e-3 * length, price == 0
    residual = y * root
    pull = products(values, residual * root, by_run)
    most = min(_MOST_TERMS + int(free.sum()), n // 3)
    columns, axes = np.empty((most, n)), np.empty((most, n))
    chosen: list[tuple[int, int]] = []
    noise = max(float(residual @ residual) / n, 1e-8)
    for size in range(most):
        usable &= length > least
        merit = np.where(usable, pull**2 / np.maximum(length, 1e-30) / noise, -np.inf)
        surplus = merit - leniency * price
        best = np.argmax(usable & free) if (usable & free).any() else np.argmax(surplus)
        function, pattern = divmod(int(best), price.shape[1])
        if surplus[function, pattern] < 0:
            break
        columns[size] = values[function] * patterns[pattern, arm] * root
        axis = columns[size] - (axes[:size] @ columns[size]) @ axes[:size]
        axes[size] = axis / np.linalg.norm(axis)
        along = float(axes[size] @ residual)
        residual = residual - along * axes[size]
        overlap = products(values, axes[size] * root, by_run)
        pull -= np.float32(along) * overlap
        length = length - overlap**2
        usable[function, pattern] = False
        chosen.append((function, pattern))
        noise = max(float(residual @ residual) / (n - size - 1), 1e-8)
    picked = np.array(chosen, dtype=np.intp).reshape(-1, 2).T
    columns = columns[: len(chosen)]
    return Selection(
        picked[0], picked[1], price[*picked], columns @ columns.T, columns @ (y * root), noise
    )
