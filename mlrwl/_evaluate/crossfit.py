"""From held-out scores to the values that a user reads."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.parallel import one_thread
from mlrwl._evaluate.curves import curves
from mlrwl._evaluate.effects import effects
from mlrwl._evaluate.evaluation import Estimate, Evaluation
from mlrwl._evaluate.held_out import HeldOut, Policy
from mlrwl._evaluate.heterogeneity import heterogeneity
from mlrwl._evaluate.intervals.contrast import UNKNOWN, Judge
from mlrwl._evaluate.intervals.doubts import distinct, doubts_about, imbalance_in


def evaluation_of(held: HeldOut, among: Bools | None = None) -> Evaluation:
    """The rule beside its alternatives, among some of the rows or all."""
    study, judge = held.study, Judge(held, among)
    rule, fixed, arms = held.rule, held.best_fixed, range(len(study.combos))
    with one_thread():
        doubts = [doubts_about(judge, rule), doubts_about(judge, fixed)]
        own, other = (imbalance_in(found) for found in doubts)
        by_arm = [_beside(judge, held.given(np.full(study.n, arm)), own) for arm in arms]
        return Evaluation(
            rule=judge.estimate(rule, imbalance=own),
            best_fixed=judge.estimate(fixed, imbalance=other),
            observed=judge.estimate(held.observed),
            over_best_fixed=judge.estimate(rule, fixed, max(own, other)),
            over_observed=judge.estimate(rule, held.observed, own),
            fixed=tuple(value for value, _ in by_arm),
            over_fixed=tuple(gain for _, gain in by_arm),
            subgroup_gain=tuple(judge.among_sent_to(arm, held.named) for arm in arms),
            best_arm=held.best_arm,
            best_arm_share=held.best_arm_share,
            outcome_r2=1
            - held.squared_error / (float(np.cov(study.y, aweights=study.weight, ddof=0)) or 1),
            doubts=distinct([*doubts[0], *doubts[1]]),
        )


def full_evaluation(held: HeldOut) -> Evaluation:
    """``evaluation_of`` the whole study that a rule was fitted to, with all that it adds."""
    with one_thread():
        return replace(
            evaluation_of(held),
            effects=effects(held),
            heterogeneity=heterogeneity(held),
            curves=None if held.source.outcome.time is None else curves(held),
        )


def value_of(held: HeldOut, arms: Ints, among: Bools | None = None) -> tuple[Estimate, Estimate]:
    """The value of asking for these (n,) arms, and the rule's value less that."""
    return _beside(Judge(held, among), held.given(arms), 0.0)


def gain_among(held: HeldOut, among: Bools) -> Estimate:
    """The rule's gain over the named best fixed combination, among some of the rows."""
    return _beside(Judge(held, among), held.named, 0.0)[1]


def _beside(judge: Judge, policy: Policy, imbalance: float) -> tuple[Estimate, Estimate]:
    if not judge.judged(policy.final):
        return UNKNOWN, UNKNOWN
    return judge.estimate(policy), judge.estimate(judge.held.rule, policy, imbalance)
