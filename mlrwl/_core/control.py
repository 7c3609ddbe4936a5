"""Numerical settings."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from mlrwl._core.errors import InputError
from mlrwl._core.estimators import OUTCOME, PROPENSITY, check_estimator


@dataclass(frozen=True, kw_only=True)
class Control:
    """Settings for how a rule is learned and judged. None changes the outcome that it aims at.

    Parameters
    ----------
    folds : int, default 5
        Folds for tuning, and for the cross-fitting behind ``value()``.
    repeats : int, default 1
        The least number of splits into folds. A study of under 2,000 rows gets two, and one of
        under 1,000 three. More give a steadier answer, in proportionally more time.
    starts : int, default 2
        Starting points tried for a ψ-loss fit that no outcome model guides. Those after the
        second are random.
    max_iter : int, default 100
        The most DC steps in one fit.
    tol : float, default 1e-5
        DC steps stop when one lowers the objective by less than this. The loss lies in [-1, 1]
        whatever the outcome's units.
    n_jobs : int, default 1
        Workers, as in joblib: -1 is one per core. Results do not depend on it.
    progress : bool or None, default None
        ``None`` shows a bar for work past a few seconds, in terminals and notebooks only.
    adaptive : bool, default True
        Whether the working models look for steps, bends and interactions among their covariates.
        False gives a linear propensity and g(X), as in the paper, and a start that no outcome model
        guides. The floor on the propensity, the supported regions and model-assisted tuning remain.
    outcome_model : scikit-learn estimator or pipeline, optional
        A regressor, or for a 0/1 outcome a classifier, to replace the built-in model in every
        estimate. The rule is still learned with the built-in one. Clones of it see a NumPy array:
        the standardised columns of all the formulas, and then a 0/1 column for each treatment.
    propensity_model : scikit-learn classifier or pipeline, optional
        One with ``predict_proba``, to replace the multinomial logit everywhere. Clones of it see a
        NumPy array of the propensity's standardised columns, with a class for each combination.

    Examples
    --------
    >>> Control(folds=10, n_jobs=-1).folds
    10
    """

    folds: int = 5
    repeats: int = 1
    starts: int = 2
    max_iter: int = 100
    tol: float = 1e-5
    n_jobs: int = 1
    progress: bool | None = None
    adaptive: bool = True
    outcome_model: Any = None
    propensity_model: Any = None

    def __post_init__(self) -> None:
        for name, least in {"folds": 2, "repeats": 1, "starts": 1, "max_iter": 1}.items():
            value = getattr(self, name)
            if not is_whole(value) or value < least:
                raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
            object.__setattr__(self, name, int(value))
        if not isinstance(self.tol, Real) or not 0 < self.tol < math.inf:
            raise InputError(f"tol must be a positive number such as 1e-5; got {self.tol!r}.")
        if not is_whole(self.n_jobs) or self.n_jobs == 0:
            raise InputError(
                f"n_jobs must be a number of workers, or -1 for one per core; got {self.n_jobs!r}."
            )
        if self.adaptive not in (True, False):
            raise InputError(f"adaptive must be True or False; got {self.adaptive!r}.")
        if self.progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None; got {self.progress!r}.")
        for role, estimator in self._estimators.items():
            check_estimator(role, estimator)

    @property
    def _estimators(self) -> dict[str, Any]:
        """Those that were given, by argument."""
        given = {OUTCOME: self.outcome_model, PROPENSITY: self.propensity_model}
        return {role: estimator for role, estimator in given.items() if estimator is not None}


def is_whole(value: object) -> bool:
    """Whether a value is an integer of any kind, and not a bool or a duration."""
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)
