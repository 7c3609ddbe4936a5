"""The one place that calls quadprog."""

import numpy as np
import quadprog
from scipy.linalg import lapack

from mlrwl._core.arrays import Floats, Ints

# quadprog needs a positive definite matrix, and breaks its constraints silently under a much
# smaller ridge. The variables are moves from a nearly optimal point, so this hardly biases them.
_RIDGE = 1e-9


def best_moves(
    curvature: Floats, gain: Floats, held: Floats, group: Ints, spare: Floats
) -> Floats | None:
    """Maximise  gain·u - ½ u'Qu  with  u ≥ -held  and each group's sum of u at most its spare.

    ``held`` is nonnegative and ``spare`` positive, so zero is feasible and no vertex is
    degenerate. That matters: quadprog has no iteration limit, and can cycle at such a vertex.
    Returns None if quadprog fails.
    """
    size = len(gain)
    if not all(np.isfinite(part).all() for part in (curvature, gain, held, spare)):
        return None
    # quadprog's tolerances are absolute: give it a unit diagonal and unit constraint normals.
    unit = 1 / np.sqrt(np.diag(curvature))
    matrix = curvature * unit * unit[:, None] + _RIDGE * np.eye(size)
    sums = np.zeros((size, len(spare)))
    sums[np.arange(size), group] = -unit
    lengths = np.linalg.norm(sums, axis=0)
    bounds = np.concatenate([-held / unit, -spare / lengths])
    reach = max(float(np.abs(gain * unit).max()), float(np.abs(bounds).max()))
    upper, failed = lapack.dpotrf(matrix)
    if failed:
        return None
    try:
        moves = quadprog.solve_qp(
            np.array(lapack.dtrtri(upper)[0], order="C"),
            gain * unit / reach,
            np.hstack([np.eye(size), sums / lengths]),
            bounds / reach,
            factorized=True,
        )[0]
    except ValueError:
        return None
    moves = np.maximum(moves * unit * reach, -held)
    # Undo any rounding past a group's limit, so that the duality gap is a true bound.
    stock = np.bincount(group, held, len(spare))
    total = stock + np.bincount(group, moves, len(spare))
    moves = (held + moves) * ((stock + spare) / np.maximum(total, stock + spare))[group] - held
    return moves if np.isfinite(moves).all() else None
