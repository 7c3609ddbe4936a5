"""Adjusted survival curves under the rule, the best fixed combination and observed care."""

import numpy as np
from scipy.optimize import isotonic_regression

from mlrwl._core.arrays import Floats
from mlrwl._core.sandwich import mean_and_variance
from mlrwl._core.study import Study
from mlrwl._evaluate.aipw import estimate, scores_of
from mlrwl._evaluate.crossfit import CrossFit
from mlrwl._evaluate.estimands import Estimand, Policy
from mlrwl._evaluate.evaluation import Curves
from mlrwl._models.completion.censored import Survival, fit_survival, study_chunks
from mlrwl._models.working import by_arms
from mlrwl._rule.options import NO_OPTION

# Sixty steps look smooth, and fall on whole months for a horizon of five years.
_POINTS = 61


def curves(crossfit: CrossFit) -> Curves:
    """Doubly robust, cross-fitted chances of being event-free, for a censored study.

    Each curve's area, or its end for ``measure="survival"``, is the policy's value before costs.
    """
    study, settings = crossfit.study, crossfit.settings
    outcome, fold = study.outcome, crossfit.splits[0].fold
    assert outcome.horizon is not None
    times = np.linspace(0, outcome.horizon, _POINTS)
    models = fit_survival(by_arms(study), fold, settings.seed, settings.control.adaptive)
    estimates, errors = [], []
    for policy in (crossfit.rule, crossfit.best_fixed, crossfit.observed):
        estimand = Estimand(((1, policy),), net=False)
        own = scores_of(crossfit, estimand)
        scores, measured = _scores(crossfit, models, policy, own.weight, times)
        target = outcome.sign * own.total.mean(axis=0)
        plain = mean_and_variance(target, study.weight, study)[1]
        widening = max(estimate(crossfit, estimand).se ** 2 - plain, 0)
        curve, se = _matched(study, scores, measured, target, widening)
        estimates.append(_proper(curve, keep_end=outcome.measure != "rmst"))
        errors.append(se)
    return Curves(times=times, estimate=np.array(estimates), se=np.array(errors))


def _scores(
    crossfit: CrossFit, models: Survival, policy: Policy, weights: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """(n, T) AIPW scores of being event-free, and (n,) of the study's measure."""
    study = crossfit.study
    scores = np.zeros((study.n, len(times) + 1), dtype=np.float32)
    for part, some in study_chunks(study, len(times)):
        fold, received = crossfit.splits[0].fold[part], some.codes[some.arm]

        def modelled(rows: Study, fold: Floats = fold) -> Floats:
            return np.column_stack([models.chances(rows, fold, times), models.means(rows, fold)])

        own = by_arms(some)
        seen = np.column_stack([models.event_free(own, fold, times), models.outcomes(own, fold)])
        residual = seen - modelled(own)
        for codes, weight in zip(policy.codes[:, part], weights[:, part], strict=True):
            expected = modelled(by_arms(some, np.where(codes == NO_OPTION, received, codes)))
            scores[part] += (expected + weight[:, None] * residual) / len(weights)
    return scores[:, :-1], scores[:, -1 if study.outcome.measure == "rmst" else -2].astype(float)


def _matched(
    study: Study, scores: Floats, measured: Floats, target: Floats, widening: float
) -> tuple[Floats, Floats]:
    """(T,) means and standard errors, with each row's curve moved to agree with its ``target``.

    The value rests on another outcome model, so it differs from ``measured`` by noise. Each time
    takes the share of that difference which its regression on ``measured`` gives it, and likewise
    of ``widening``, the variance that the value has beyond that of its scores.
    """
    centred = measured - np.average(measured, weights=study.weight)
    spread = study.weight @ centred**2
    estimates = []
    for column in scores.T:
        share = (study.weight * centred) @ column / spread if np.ptp(measured) else 0.0
        mean, variance, _ = mean_and_variance(
            column + share * (target - measured), study.weight, study
        )
        estimates.append((mean, np.sqrt(variance + share**2 * widening)))
    return tuple(np.transpose(estimates))


def _proper(curve: Floats, keep_end: bool) -> Floats:
    """The nearest curve that never rises, which has the same area, held within 0 and 1."""
    falling = isotonic_regression(curve, increasing=False).x
    if keep_end:
        falling = np.append(np.maximum(falling[:-1], curve[-1]), curve[-1])
    return np.clip(falling, 0, 1)
