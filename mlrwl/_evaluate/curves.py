"""Adjusted survival curves under the rule, the best fixed combination and observed care."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Curves
from mlrwl._evaluate.held_out import HeldOut
from mlrwl._evaluate.intervals.contrast import Judge
from mlrwl._evaluate.means import mean_of
from mlrwl._models.completion.censored import Survival, fit_survival, study_chunks
from mlrwl._models.working import under
from mlrwl._rule.menu import NO_OPTION

# Sixty steps look smooth, and fall on whole months for a horizon of five years.
_POINTS = 61


def curves(held: HeldOut) -> Curves:
    """Doubly robust, cross-fitted chances of being event-free, for a censored study.

    Each curve's area, or its end for ``measure="survival"``, is the policy's value before costs.
    """
    study, settings, judge = held.source, held.settings, Judge(held)
    assert study.outcome.horizon is not None
    times, fold = np.linspace(0, study.outcome.horizon, _POINTS), held.split[0]
    models = fit_survival(study, fold, settings.seed, settings.control.adaptive)
    estimates, errors = [], []
    for policy in (held.rule, held.best_fixed, held.observed):
        scores, measured = _scores(study, models, fold, policy.held, held.received, times)
        net = under(held.scores, policy.held, held.study).mean(axis=0)
        widening = max(judge.estimate(policy).se ** 2 - mean_of(net, study).se ** 2, 0)
        target = study.outcome.sign * (net + _costs(study, policy.held))
        estimate, se = _matched(study, scores, measured, target, widening)
        estimates.append(_proper(estimate, keep_end=study.outcome.measure != "rmst"))
        errors.append(se)
    return Curves(times=times, estimate=np.array(estimates), se=np.array(errors))


def _scores(
    study: Study, models: Survival, fold: Ints, arms: Ints, received: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """(n, T) scores of being event-free, and (n,) of the study's measure, under (repeats, n) arms.

    A row with no option is scored at the care that it received.
    """
    scores = np.zeros((study.n, len(times) + 1), dtype=np.float32)

    def modelled(some: Study, own: Ints) -> Floats:
        return np.column_stack([models.chances(some, own, times), models.means(some, own)])

    for part, some in study_chunks(study, len(times)):
        own = fold[part]
        seen = np.column_stack([models.event_free(some, own, times), models.outcomes(some, own)])
        for advice, chance in zip(arms[:, part], received[:, part], strict=True):
            advised = advice != NO_OPTION
            expected = modelled(replace(some, arm=np.where(advised, advice, some.arm)), own)
            weight = np.where(advised, (advice == some.arm) / chance, 1)
            scores[part] += (expected + weight[:, None] * (seen - expected)) / len(arms)
    return scores[:, :-1], scores[:, -1 if study.outcome.measure == "rmst" else -2].astype(float)


def _costs(study: Study, arms: Ints) -> Floats:
    """(n,): the mean cost of what these (repeats, n) arms give each row."""
    if study.cost is None:
        return np.zeros(study.n)
    given = study.combos[np.where(arms == NO_OPTION, study.arm, arms)] > 0
    return (study.cost * given.mean(axis=0)).sum(axis=1)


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
        estimates.append(mean_of(column + share * (target - measured), study, share**2 * widening))
    return np.array([e.estimate for e in estimates]), np.array([e.se for e in estimates])


def _proper(curve: Floats, keep_end: bool) -> Floats:
    """The nearest curve that never rises, which has the same area, held within 0 and 1."""
    falling = isotonic_regression(curve, increasing=False).x
    if keep_end:
        falling = np.append(np.maximum(falling[:-1], curve[-1]), curve[-1])
    return np.clip(falling, 0, 1)
