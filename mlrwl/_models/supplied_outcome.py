"""The user's estimator as the outcome model: one fit to the covariates and the 0/1 treatments."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.errors import InputError
from mlrwl._core.estimators import OUTCOME, is_classifier, name_of, train
from mlrwl._core.outcome import Outcome
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import adjustment
from mlrwl._rule.cube import Contrasts, signs_of
from mlrwl._rule.values import Coding, Indicators

# Where arms are pooled, the estimator is asked about this many combinations for each contrast.
_CODES_PER_CONTRAST = 4


def check_outcome(estimator: Any, outcome: Outcome) -> None:
    if is_classifier(estimator) and not (outcome.binary and outcome.time is None):
        kind = "is not 0 or 1" if outcome.time is None else "is a time to an event"
        raise InputError(
            f"{OUTCOME}={name_of(estimator)} is a classifier, but the outcome {kind}. Use a "
            "regressor, such as HistGradientBoostingRegressor()."
        )


def supplied_table(estimator: Any, training: Study, rows: Study, coding: Coding) -> Floats:
    """(n, C): these rows' expected outcomes, from a clone fitted to a study with a plain one."""
    predict, x = _fitted(estimator, training), adjustment(rows)
    codes = coding.codes if isinstance(coding, Indicators) else _commonest(training, coding)
    given, parts = (signs_of(codes, training.combos.shape[1]) + 1) / 2, []
    for some in chunks(rows.n, len(codes) * (x.shape[1] + given.shape[1])):
        grid = np.hstack([np.repeat(x[some], len(codes), 0), np.tile(given, (len(x[some]), 1))])
        parts.append(predict(grid).reshape(-1, len(codes)))
    table = training.outcome.sign * np.vstack(parts)
    if isinstance(coding, Indicators):
        return table
    # Least squares on the assumed contrasts. Centring keeps the level out of aliased ones.
    level = table.mean(axis=1)
    coef = (table - level[:, None]) @ np.linalg.pinv(coding.at(codes), 1e-9).T
    coef[:, 0] += level
    return coef


def _commonest(study: Study, contrasts: Coding) -> Ints:
    """The codes received most often. The rows' order breaks ties, and favours no treatment."""
    assert isinstance(contrasts, Contrasts)
    arms, first, counts = np.unique(study.arm, return_index=True, return_counts=True)
    return study.codes[arms[np.lexsort((first, -counts))[: _CODES_PER_CONTRAST * contrasts.count]]]


def _fitted(estimator: Any, study: Study) -> Callable[[Floats], Floats]:
    """It sees the outcome in its own sign, which a Poisson loss or a classifier needs."""
    x = np.hstack([adjustment(study), study.combos[study.arm] > 0])
    y = study.outcome.sign * study.y + 0.0
    if not np.ptp(y):
        return lambda grid: np.full(len(grid), y[0])
    if not is_classifier(estimator):
        return train(OUTCOME, estimator, x, y, study.weight).means
    model = train(OUTCOME, estimator, x, y.astype(np.intp), study.weight)
    return lambda grid: model.probabilities(grid, 2)[:, 1]
