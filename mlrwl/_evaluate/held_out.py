"""Doubly robust scores for each row, from models and a rule that never saw it."""

from dataclasses import dataclass, replace

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import assign_folds, stream
from mlrwl._core.parallel import one_thread, run
from mlrwl._core.study import Study
from mlrwl._evaluate.means import mean_of
from mlrwl._learn.fixed import best_fixed
from mlrwl._learn.learned import Learned
from mlrwl._learn.procedure import learn_from, working_models
from mlrwl._learn.protocol import Settings
from mlrwl._models.outcome.surface import adjustment
from mlrwl._models.working import doubly_robust
from mlrwl._rule.rule import Rule


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """Every row's held-out results, in each repeat of the cross-fitting."""

    arms: Ints
    """(repeats, n): what the rule recommends."""
    fixed_arms: Ints
    """(repeats, n): the best fixed combination."""
    scores: Floats
    """(repeats, n, M): doubly robust scores, net of costs."""
    squared_error: float
    """The outcome model's mean squared error."""
    model_se: Floats
    """(M,): for an allowed arm without rows to check it, the outcome model's own standard error."""
    best_arm: int
    drift: float = 0.0
    """The variance that the rule's unsteadiness adds to the estimate of its value."""
    fixed_drift: float = 0.0
    """The same for the best fixed combination."""
    gain_drift: float = 0.0
    """The same for the rule's gain over it."""

    @property
    def rule(self) -> Floats:
        """(n,): each row's score under the rule."""
        return self.at(self.arms).mean(axis=0)

    @property
    def best_fixed(self) -> Floats:
        return self.at(self.fixed_arms).mean(axis=0)

    def at(self, arms: Ints) -> Floats:
        return np.take_along_axis(self.scores, arms[..., None], axis=2)[..., 0]

    def shares(self, arms: Ints) -> Floats:
        """(M,): the share of these choices that go to each arm."""
        return np.bincount(arms.ravel(), minlength=len(self.model_se)) / arms.size

    def model_variance(self, use: Floats) -> float:
        """The most variance that ``model_se`` adds to an estimate with this (M,) mix of arms."""
        return float(np.abs(use) @ self.model_se) ** 2


@dataclass(frozen=True)
class _Fold:
    """What the other folds say about this one."""

    expected: Floats
    """(rows, M)"""
    received: Floats
    """(rows,)"""
    arms: Ints
    """(n,): their rule's choice for every row of the study."""
    fixed_arm: int
    guesses: Floats
    """(M,): their outcome model's mean over the study, for the arms without rows; else zero."""


def held_out(study: Study, settings: Settings, learned: Learned) -> HeldOut:
    """Cross-fit, and measure how far the folds' rules stand from the one returned.

    Cross-fitting estimates the mean value of the folds' rules. The rule returned is another draw
    of the same unsteady procedure, so the mean squared difference between its value and theirs
    is added to the variance. That difference is judged by the held-out outcome model, under
    which no rule has the advantage of having seen the rows it is judged on.

    An unsteady rule also ties the folds together: each one's noise shapes the rule that scores
    the others. That can count the unsteady part of the sampling variance twice, so it is added
    once more. It is half the variance of the difference between two rules' scores.

    Between nearly tied arms, each fold picks against its own luck, so cross-fitting values a fixed
    rule too low, and the arm's plain mean too high. Half their squared difference is added.
    """
    with one_thread():
        final = learned.fitted.rule.advise(study)
        best_arm = learned.best_arm
        if best_arm is None:
            best_arm = best_fixed(working_models(study, settings))
    held, expected, flat = _cross(study, settings, best_arm, None)
    modelled = study.less_costs(expected)
    everyone = np.arange(study.n)

    def worth(arms: Ints | int) -> float:
        return float(np.average(modelled[everyone, arms], weights=study.weight))

    rule_shift = np.array([worth(fold.arms) for fold in flat]) - worth(final)
    fixed_shift = np.array([worth(fold.fixed_arm) for fold in flat]) - worth(best_arm)
    by_arm = held.scores.mean(axis=0)
    rule_noise = held.rule - by_arm[everyone, final]
    fixed_noise = held.best_fixed - by_arm[:, best_arm]

    def drift(shift: Floats, noise: Floats, fixed: bool) -> float:
        apart = mean_of(noise, study)
        return float(np.mean(shift**2)) + (apart.se**2 + fixed * apart.estimate**2) / 2

    return replace(
        held,
        drift=drift(rule_shift, rule_noise, fixed=not np.ptp(final)),
        fixed_drift=drift(fixed_shift, fixed_noise, fixed=True),
        gain_drift=drift(rule_shift - fixed_shift, rule_noise - fixed_noise, fixed=False),
    )


def held_out_for(study: Study, settings: Settings, rule: Rule, best_arm: int) -> HeldOut:
    """Score a given rule on new patients. Only the working models are cross-fitted."""
    return _cross(study, settings, best_arm, rule.advise(study))[0]


def _cross(
    study: Study, settings: Settings, best_arm: int, given: Ints | None
) -> tuple[HeldOut, Floats, list[_Fold]]:
    """The scores, the mean held-out Q, and every repeat's folds."""
    control = settings.control
    splits = [
        assign_folds(study, control.folds, stream(settings.seed, "cross-fitting", repeat))
        for repeat in range(control.repeats)
    ]
    count = int(splits[0].max()) + 1
    choices = None if given is None else (given, best_arm)
    jobs = [(study, settings, split, f, choices) for split in splits for f in range(count)]
    folds = run(_without_fold, jobs, control, "Cross-fitting")
    scores = np.empty((len(splits), study.n, len(study.combos)))
    arms, fixed_arms = np.empty((2, *scores.shape[:2]), dtype=np.intp)
    mean_expected, error = np.zeros(scores.shape[1:]), 0.0
    for repeat, split in enumerate(splits):
        expected, received = np.empty(scores.shape[1:]), np.empty(study.n)
        for number, fold in enumerate(folds[repeat * count : (repeat + 1) * count]):
            inside = split == number
            expected[inside], received[inside] = fold.expected, fold.received
            arms[repeat, inside], fixed_arms[repeat, inside] = fold.arms[inside], fold.fixed_arm
        scores[repeat] = doubly_robust(study, expected, received)
        mean_expected += expected / len(splits)
        residual = study.y - expected[np.arange(study.n), study.arm]
        error += float(np.average(residual**2, weights=study.weight)) / len(splits)
    held = HeldOut(
        arms=arms,
        fixed_arms=fixed_arms,
        scores=scores,
        squared_error=error,
        # The folds are a grouped jackknife of the model.
        model_se=np.sqrt(count - 1) * np.std([fold.guesses for fold in folds], axis=0),
        best_arm=best_arm,
    )
    return held, mean_expected, folds


def _without_fold(
    study: Study, settings: Settings, split: Ints, number: int, given: tuple[Ints, int] | None
) -> _Fold:
    models = working_models(study.take(split != number), settings)
    inside = study.take(split == number)
    if given is None:
        given = learn_from(models, settings).fitted.rule.advise(study), best_fixed(models)
    expected = models.within_range(models.outcome.whole(adjustment(inside)))
    guesses = np.zeros(len(study.combos))
    if (unchecked := study.allowed & (study.counts < 2)).any():
        everyone = models.outcome.whole(adjustment(study))
        guesses = np.average(everyone, axis=0, weights=study.weight) * unchecked
    return _Fold(expected, models.propensity.for_new(inside), *given, guesses)
