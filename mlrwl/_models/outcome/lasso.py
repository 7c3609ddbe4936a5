"""The lasso on a crossed design, for effects that are sparse but individually weak."""

import warnings

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._models.outcome.crossed import Crossed, Moments
from mlrwl._models.outcome.surface import OutcomeModel

# Penalties as thresholds on a column's t statistic.
_THRESHOLDS = np.array([2.2, 1.3])


def fit_lasso(design: Crossed, noise: float) -> list[OutcomeModel]:
    """One model for each threshold, given the residual standard deviation in outcome units."""
    # The mean and the treatments' average effects go unpenalised.
    free = np.flatnonzero(
        (design.function == 0) & (design.contrast <= design.study.combos.shape[1])
    )
    paths = [_path(moments, free, max(noise / design.spread, 1e-3)) for moments in design.training]
    return [design.model([path[:, i] for path in paths]) for i in range(len(_THRESHOLDS))]


def _path(moments: Moments, free: Ints, noise: float) -> Floats:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    inverse = np.linalg.pinv(moments.zz[free][:, free], rcond=1e-10, hermitian=True)
    onto_free = inverse @ moments.zz[free]
    gram = moments.zz - moments.zz[:, free] @ onto_free
    cross = moments.zy - onto_free.T @ moments.zy[free]
    length = np.diag(gram)
    unit = np.where(length > 1e-8 * moments.rows, 1 / np.sqrt(np.maximum(length, 1e-30)), 0)
    # Strongest columns first, so that where descent stops does not depend on the formula's order.
    order = np.argsort(-np.abs(cross * unit))
    with warnings.catch_warnings():
        # A fit that stops early is still a valid member of the stack, which judges it held out.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # Given the Gram matrix, scikit-learn reads only the shape of X and the length of y.
        coef = lasso_path(
            np.zeros((1, len(unit)), order="F"),
            np.array([np.sqrt(moments.yy)]),
            alphas=_THRESHOLDS * noise,
            precompute=(gram * unit * unit[:, None])[np.ix_(order, order)],
            Xy=(cross * unit)[order],
            check_input=False,
            max_iter=200,
            random_state=0,  # Unused, but without it scikit-learn draws on numpy's global state.
        )[1]
    coef = coef[np.argsort(order)] * unit[:, None]
    coef[free] = (inverse @ moments.zy[free])[:, None] - onto_free @ coef
    return coef
