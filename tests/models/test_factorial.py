"""The outcome model with a column for each contrast."""

from dataclasses import replace

import numpy as np
import pytest

from mlrwl._models.outcome.fit import Shared, fit_outcome
from mlrwl._rule.cube import Contrasts
from tests.core.studies import study_of, trial


def stratified(treatments, n=2000):
    """The first treatment's effect is -0.5, and its known chance follows an unnamed stratum."""
    rng = np.random.default_rng(0)
    high, given = rng.random(n) < 0.5, rng.random((n, treatments)) < 0.5
    chance = np.where(high, 0.8, 0.2)
    given[:, 0] = rng.random(n) < chance
    combos, arm = np.unique(2.0 * given - 1, axis=0, return_inverse=True)
    study = study_of(trial(n)).with_arms(combos, arm.ravel())
    known = np.where(given[:, 0], chance, 1 - chance) / 2 ** (treatments - 1)
    return replace(study, known=known).with_outcome(y=rng.normal(2 * high - 0.5 * given[:, 0]))


@pytest.mark.parametrize("treatments", [10, 20])
def test_known_propensities_remove_confounding_by_an_unnamed_stratum(treatments):
    study, contrasts = stratified(treatments), Contrasts(treatments, 1)
    model = fit_outcome(study, np.arange(study.n) % 3, 0, False, contrasts=contrasts)
    assert 2 * model.whole(study.x)[:, 1].mean() == pytest.approx(-0.5, abs=0.25)


def test_folds_are_fitted_when_first_read_and_then_shared():
    study, shared = replace(stratified(6, 300), known=None), Shared()
    fold, contrasts = np.arange(300) % 3, Contrasts(6, 1)
    model = fit_outcome(study, fold, 0, False, shared, contrasts)
    assert len(shared.fits) == 1
    rest = fit_outcome(
        study.take(fold != 2), fold[fold != 2], 0, False, shared.without(2), contrasts
    )
    assert model.without[2] is rest.whole
