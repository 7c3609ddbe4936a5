"""The one way in to the propensity's logit."""

import numpy as np

from mlrwl._core.arrays import evenly
from mlrwl._core.study import Study
from mlrwl._models.propensity.confounders import search_confounders
from mlrwl._models.propensity.design import Logit, LogitDesign

__all__ = ["Logit", "fit_logit"]

# The search sees at most this many rows, and rows times covariates, which bounds its memory.
_SEARCH_ROWS, _SEARCH_CELLS = 30_000, 2_000_000


def fit_logit(study: Study, adaptive: bool, ridge: float | None = None) -> Logit | None:
    """None where the covariates show no sign of predicting the combination, as in a trial."""
    if not study.x_propensity.shape[1] or not np.ptp(study.arm):
        return None
    if not adaptive or ridge is not None:
        return LogitDesign(study, None).fit(by_treatment=False, ridge=ridge)
    most = min(_SEARCH_ROWS, _SEARCH_CELLS // study.x_propensity.shape[1])
    if study.n <= most:
        return search_confounders(study).fit(by_treatment=True)
    some = study.take(evenly(study.n, most))
    basis = search_confounders(some).basis if np.ptp(some.arm) else None
    return LogitDesign(study, basis).fit(by_treatment=True)
