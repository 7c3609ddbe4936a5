"""Doubly robust scores for each row, from models and a rule that never saw it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.parallel import run
from mlrwl._core.study import Study
from mlrwl._learn.comparators import Comparators, lottery_draw
from mlrwl._learn.fixed import best_fixed, comparators_of, mean_values
from mlrwl._learn.guide import surfaces_of
from mlrwl._learn.learned import Learned
from mlrwl._learn.procedure import learn_from, working_models
from mlrwl._learn.protocol import Settings
from mlrwl._models.outcome.fit import Shared
from mlrwl._models.outcome.surface import adjustment
from mlrwl._models.working import doubly_robust, tuning_folds
from mlrwl._rule.menu import NO_OPTION, Menu
from mlrwl._rule.rule import Rule

# Each fold tunes on the other folds. With fewer than this, it needs a split of its own.
_FOLDS_TO_NEST = 3


@dataclass(frozen=True)
class Policy:
    """A way of giving each row an arm, as returned and as relearned without each fold."""

    final: Ints
    """(n,)"""
    held: Ints
    """(repeats, n): what each row gets from the version that did not see it."""
    versions: Ints
    """(repeats times folds, n): what every row gets from each version."""

    @classmethod
    def given(cls, arms: Ints, repeats: int) -> Self:
        """A policy that was not learned from these rows."""
        return cls(arms, np.broadcast_to(arms, (repeats, len(arms))), arms[None])

    def relabelled(self, arms: Ints) -> Self:
        return type(self)(arms[self.final], arms[self.held], arms[self.versions])


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """Every row's held-out results, in each repeat of the cross-fitting."""

    source: Study
    """As given, with any censored or lost outcome."""
    study: Study
    """With that outcome made plain, by models that did not see the row."""
    settings: Settings
    menu: Menu
    rule: Policy
    best_fixed: Policy
    best_arm: int
    best_arm_share: float
    comparators: Comparators
    split: Ints
    received: Floats
    """(repeats, n) each: the row's fold, and its probability of the combination received."""
    standing: Floats
    """(n,): how many patients' outcomes the row's own vouches for. 1 unless some are incomplete."""
    expected: Floats
    """(repeats, n, M): the outcome model, before costs."""
    predicted: Floats
    """The same on the rule's covariates alone, and net of costs."""
    permitted: Bools
    """(repeats, n, M)"""
    model_se: Floats
    """(M,): for an allowed arm without rows to check it, the outcome model's own standard error."""

    @property
    def arms(self) -> Ints:
        return self.rule.held

    @property
    def fixed_arms(self) -> Ints:
        return self.best_fixed.held

    @cached_property
    def scores(self) -> Floats:
        """(repeats, n, M): doubly robust scores, net of costs."""
        repeats = zip(self.expected, self.received, strict=True)
        return np.array([doubly_robust(self.study, *own) for own in repeats])

    @cached_property
    def modelled(self) -> Floats:
        """(n, M): the outcome model over the repeats, net of costs."""
        return self.study.less_costs(self.expected.mean(axis=0))

    @cached_property
    def squared_error(self) -> float:
        study = self.study
        errors = study.y - self.expected[:, np.arange(study.n), study.arm]
        return float(np.average(np.square(errors).mean(axis=0), weights=study.weight))

    def given(self, arms: Ints) -> Policy:
        """The policy of asking for these (n,) arms, under the rule's restrictions."""
        return Policy.given(self.comparators.asking(arms), len(self.split))

    @property
    def named(self) -> Policy:
        """The best fixed combination that the verdict names, as if it had been named beforehand."""
        return Policy.given(self.best_fixed.final, len(self.split))

    @cached_property
    def gets(self) -> Ints:
        """(n, M): what each row gets when everyone is to have each arm."""
        return self.comparators.table()

    @property
    def observed(self) -> Policy:
        return self.given(np.full(self.study.n, NO_OPTION))


@dataclass(frozen=True)
class _Fold:
    """What the other folds say about this one's rows."""

    y: Floats
    expected: Floats
    predicted: Floats
    received: Floats
    standing: Floats
    permitted: Bools
    guesses: Floats
    """(M,): their outcome model's mean over the study, for the arms without rows; else zero."""
    means: Floats
    """(M,): that mean over their own rows, net of costs."""
    best_arm: int | None = None
    arms: Ints | None = None
    fixed_arms: Ints | None = None
    """(n,) each: what their rule, and their best fixed combination, give every row of the study."""


def held_out(
    study: Study, settings: Settings, learned: Learned, order: Ints | None = None
) -> HeldOut:
    """Rerun the whole procedure without each fold. ``order`` replaces the rows' canonical one."""
    assert learned.best_arm is not None
    order = canonical_order(study) if order is None else order
    return _cross(study, order, settings, learned.fitted.rule, learned.best_arm, learned)


def held_out_for(study: Study, settings: Settings, rule: Rule, best_arm: int) -> HeldOut:
    """Score a given rule on new patients. Only the working models are cross-fitted."""
    return _cross(study, canonical_order(study), settings, rule, best_arm, None)


def _cross(
    source: Study, order: Ints, settings: Settings, rule: Rule, best: int, learned: Learned | None
) -> HeldOut:
    control, study, back = settings.control, in_order(source, order), np.argsort(order)
    split = np.array(
        [tuning_folds(study, control.folds, settings.seed, r) for r in range(control.repeats)]
    )
    count = int(split.max()) + 1
    stores = [Shared() for _ in split]
    stores[0] = (learned and learned.shared) or stores[0]
    jobs = [
        (study, settings, own, number, shared, learned is not None)
        for own, shared in zip(split, stores, strict=True)
        for number in range(count)
    ]
    folds = run(_without_fold, jobs, control, "Cross-fitting")
    # Row i of the source is at this place once each repeat's folds are laid end to end.
    places = np.argsort(np.argsort(split, axis=1, kind="stable"), axis=1)[:, back]
    places += study.n * np.arange(len(split))[:, None]

    def by_row(name: str) -> Floats:
        return np.concatenate([getattr(fold, name) for fold in folds])[places]

    def policy(final: Ints, versions: Ints) -> Policy:
        own = split[:, back] + count * np.arange(len(split))[:, None]
        return Policy(final, np.take_along_axis(versions, own, axis=0), versions)

    def relearned(name: str) -> Ints:
        return np.array([getattr(fold, name)[back] for fold in folds])

    # New patients may have received combinations that the rule has never heard of.
    menu = rule.menu.widened(study.combos)
    comparators = Comparators(source, menu, lottery_draw(study.n, settings.seed)[back])
    advice = rule.advise(source)
    fixed = comparators.asking(best, np.mean([fold.means for fold in folds], axis=0))
    policies = [Policy.given(final, len(split)) for final in (advice, fixed)]
    if learned is not None:
        policies = [policy(advice, relearned("arms")), policy(fixed, relearned("fixed_arms"))]
    elif (fixed != best).any():
        # The second choices are learned from these rows, so they too must be held out.
        policies[1] = policy(fixed, np.array([comparators.asking(best, f.means) for f in folds]))
    return HeldOut(
        source=source,
        study=source.completed(by_row("y").mean(axis=0))
        if source.outcome.is_incomplete
        else source,
        settings=settings,
        menu=menu,
        rule=policies[0],
        best_fixed=policies[1],
        best_arm=best,
        best_arm_share=float(np.mean([fold.best_arm in (None, best) for fold in folds])),
        comparators=comparators,
        split=split[:, back],
        received=by_row("received"),
        standing=by_row("standing").mean(axis=0),
        expected=by_row("expected"),
        predicted=by_row("predicted"),
        permitted=by_row("permitted"),
        # The folds are a grouped jackknife of the model.
        model_se=np.sqrt(count - 1) * np.std([fold.guesses for fold in folds], axis=0),
    )


def _without_fold(
    study: Study, settings: Settings, split: Ints, number: int, shared: Shared, relearn: bool
) -> _Fold:
    outside = split != number
    if split.max() + 1 >= _FOLDS_TO_NEST:
        inner = split[outside] - (split[outside] > number)
        models = working_models(study.take(outside), settings, inner, shared.without(number))
    else:
        models = working_models(study.take(outside), settings)
    inside = models.completion.of(study.take(~outside))
    guesses = np.zeros(len(study.combos))
    if (unchecked := study.allowed & (study.units_by_arm < 2)).any():
        everyone = models.outcome.whole(adjustment(study))
        guesses = np.average(everyone, axis=0, weights=study.weight) * unchecked
    means = mean_values(models)
    choices: tuple = ()
    if relearn:
        best = best_fixed(models)
        fixed_arms = comparators_of(study, models.menu, settings.seed).asking(best, means)
        choices = best, learn_from(models, settings).fitted.rule.advise(study), fixed_arms
    return _Fold(
        inside.y,
        models.within_range(models.outcome.whole(adjustment(inside))),
        surfaces_of(models)[0](inside.x),
        models.propensity.for_new(inside),
        models.completion.standing(study.take(~outside)),
        models.menu.permitted(inside.x, inside.conditions),
        guesses,
        means,
        *choices,
    )
