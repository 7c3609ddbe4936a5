"""The treatment-free effect g(X), which the paper's method subtracts from the outcome."""

import numpy as np
from scipy.linalg import lapack

from mlrwl._core.arrays import Floats


def fit_baseline(x: Floats, y: Floats, weight: Floats) -> Floats:
    """(n,) fitted values of weighted least squares with an intercept.

    With more than one independent column for every two rows, that would absorb the treatments'
    effects too, so it becomes a ridge regression.
    """
    from statsmodels.regression.linear_model import WLS

    weight = weight / weight.mean()
    # statsmodels hangs on an infinite weight.
    if not (np.isfinite(weight).all() and np.isfinite(y).all()):
        raise FloatingPointError("The baseline needs finite weights and outcomes.")
    level = np.average(y, weights=weight)
    x = x - weight @ x / len(y)
    independent = _independent(x, weight)
    if 2 * len(independent) > len(y):
        model = WLS(y - level, x, weights=weight, hasconst=False)
        return level + x @ model.fit_regularized(alpha=x.shape[1] / len(y), L1_wt=0).params
    design = np.column_stack([np.ones(len(y)), x[:, independent]])
    return level + design @ WLS(y - level, design, weights=weight, hasconst=True).fit().params


def _independent(x: Floats, weight: Floats) -> list[int]:
    """Columns of full rank, without which WLS can be silently wrong."""
    if not x.shape[1]:
        return []
    gram = (x.T * weight) @ x / len(x)
    if np.diag(gram).max() <= 1e-10:
        return []
    _, pivots, rank, _ = lapack.dpstrf(gram, tol=1e-10)
    return sorted(pivots[:rank] - 1)
