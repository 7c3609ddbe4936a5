"""Newton steps on a barrier-smoothed hinge, which find the rows that sit on a kink.

This is Mehrotra's predictor-corrector method. Unlike descent on a softmax, it keeps a feasible
dual for every row, so it still certifies a solution when thousands of rows share one kink.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mlrwl._core.arrays import Floats
from mlrwl._psi.working_set import WorkingSet

# With thousands of rows on one kink the steps are short, and over 80 can be needed.
_MAX_STEPS = 200
_MOST_CELLS = 12_000_000

# From (m,) targets and the (K, d + 1) residual, the moves of the step and of the dual.
Newton = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Iterate:
    step: Floats
    dual: Floats
    slack: Floats
    """(m,): how far each piece lies below its row's smoothed maximum."""
    temperature: float
    """The barrier's weight, in units of the margin."""


def locate(ws: WorkingSet) -> Iterator[Iterate]:
    """Yield ever better iterates, until the caller has enough or rounding stops progress."""
    capacity = ws.capacity[ws.row]
    # Light rows get the barrier of an average row. With their own, they would cut every step short.
    barrier = np.maximum(capacity, capacity.mean())
    total = barrier.sum()
    slack = max(-2 * float(ws.offset.mean()), 1e-3) * barrier / capacity - ws.offset
    dual = capacity / slack / ws.row_sum(1 / slack)[ws.row]
    step = np.zeros_like(ws.gradient)
    by_moves = len(dual) - len(ws.capacity) < 1.3 * step.size
    factorise = _in_moves(ws) if by_moves else _in_coefficients(ws)
    for _ in range(_MAX_STEPS):
        rate = dual / slack
        newton = factorise(rate)
        if newton is None:
            return
        temperature = float(dual @ slack) / total
        residual = ws.residual(step, dual)
        _, d_dual = newton(-slack, residual)
        d_slack = -slack - d_dual / rate
        length = _longest(dual, d_dual, slack, d_slack)
        reached = float((dual + length * d_dual) @ (slack + length * d_slack)) / total
        aim = temperature * max(reached / temperature, 0.02) ** 3
        target = (aim * barrier - length * d_dual * d_slack) / dual - slack
        d_step, d_dual = newton(target, residual)
        d_slack = target - d_dual / rate
        length = min(1.0, 0.99 * _longest(dual, d_dual, slack, d_slack, 2.0))
        step, dual, slack = step + length * d_step, dual + length * d_dual, slack + length * d_slack
        dual *= (ws.capacity / ws.row_sum(dual))[ws.row]
        temperature = float(dual @ slack) / total
        if not np.isfinite(temperature) or not np.isfinite(step).all():
            return
        yield Iterate(step, dual, slack, temperature)
        if temperature < 1e-14:
            return


def _longest(a: Floats, d_a: Floats, b: Floats, d_b: Floats, most: float = 1.0) -> float:
    """The longest step, up to ``most``, that keeps a and b nonnegative."""
    return 1 / max(1 / most, -float((d_a / a).min()), -float((d_b / b).min()))


def _cholesky(matrix: Floats) -> Floats | None:
    """Factor a symmetric matrix given by its upper triangle."""
    # Rounding can make the matrix slightly indefinite late on. A ridge cures that, but it also
    # stalls the directions that only a tiny penalty curves, so it is the second resort.
    for ridge in (0, 1e-13):
        matrix.flat[:: len(matrix) + 1] *= 1 + ridge
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return factor
    return None


def _in_coefficients(ws: WorkingSet) -> Callable[[Floats], Newton | None]:
    """Newton's equations with one unknown per coefficient, for many rows and few features."""
    labels, width = ws.gradient.shape
    stiffness = np.tile(ws.stiffness, labels)
    rows_of = [np.flatnonzero(in_play) for in_play in ws.by_label(np.ones(len(ws.row)))]
    # Transposed, so that weighting the rows runs along memory. A copy is kept for each label
    # unless that would take too much memory.
    columns = np.ascontiguousarray(ws.features.T)
    small = labels * columns.size <= _MOST_CELLS
    parts = [columns.take(rows, axis=1) if small else None for rows in rows_of]

    def factorise(rate: Floats) -> Newton | None:
        total = ws.row_sum(rate)
        signed = ws.by_label(rate)
        hessian = np.zeros((labels, width, labels, width))
        for k, (rows, part) in enumerate(zip(rows_of, parts, strict=True)):
            if part is None:
                part = columns.take(rows, axis=1)
            own, whole = signed[k:].take(rows, axis=1), total[rows]
            portion = own[0] / whole
            root = part * np.sqrt(np.abs(portion) * np.maximum(whole - np.abs(own[0]), 0))
            hessian[k, :, k] = root @ root.T
            for j, weight in enumerate(own[1:] * -portion, start=k + 1):
                if width < 50:
                    hessian[k, :, j] = (part * weight) @ part.T
                else:
                    both = np.flatnonzero(weight)
                    shared = ws.features[rows[both]]
                    hessian[k, :, j] = (shared.T * weight[both]) @ shared
        square = hessian.reshape(labels * width, -1)
        square.flat[:: len(square) + 1] += stiffness
        factor = _cholesky(square)
        if factor is None:
            return None

        def share(drive: Floats) -> Floats:
            return rate * (drive - (ws.row_sum(rate * drive) / total)[ws.row])

        def newton(target: Floats, residual: Floats) -> tuple[Floats, Floats]:
            right = -(residual + ws.push(share(target)))
            d_step = lapack.dpotrs(factor, right.ravel(), lower=True)[0].reshape(right.shape)
            return d_step, share(target + ws.change(d_step))

        return newton

    return factorise


def _in_moves(ws: WorkingSet) -> Callable[[Floats], Newton | None]:
    """Newton's equations with one unknown per piece beyond a row's first, for kernels."""
    leaders = ws.leaders(ws.offset)
    pieces = np.setdiff1d(np.arange(len(ws.row)), leaders)
    rows = ws.row[pieces]
    donors = leaders[rows]
    curvature = ws.curvature(pieces, donors)
    same_row = np.nonzero(rows[:, None] == rows)

    def factorise(rate: Floats) -> Newton | None:
        matrix = curvature.copy()
        matrix[same_row] += 1 / rate[donors[same_row[0]]]
        matrix.flat[:: len(matrix) + 1] += 1 / rate[pieces]
        factor = _cholesky(matrix)
        if factor is None:
            return None

        def newton(target: Floats, residual: Floats) -> tuple[Floats, Floats]:
            drive = target - ws.change(residual / ws.stiffness)
            d_dual = np.zeros(len(rate))
            d_dual[pieces] = lapack.dpotrs(factor, drive[pieces] - drive[donors], lower=True)[0]
            d_dual[leaders] = -ws.row_sum(d_dual)
            return -(residual + ws.push(d_dual)) / ws.stiffness, d_dual

        return newton

    return factorise
