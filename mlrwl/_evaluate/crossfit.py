"""From held-out scores to the values that a user reads."""

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Estimate, Evaluation
from mlrwl._evaluate.held_out import HeldOut, held_out, held_out_for
from mlrwl._evaluate.means import mean_of
from mlrwl._learn.learned import Learned
from mlrwl._learn.protocol import Settings
from mlrwl._models.outcome.crossed import location_and_spread
from mlrwl._rule.rule import Rule

_UNKNOWN = Estimate(np.nan, np.nan, np.nan)


def cross_fit(study: Study, settings: Settings, learned: Learned) -> Evaluation:
    """Evaluate the rule by rerunning the whole procedure without each fold."""
    return _evaluation(study, held_out(study, settings, learned))


def evaluate_on(study: Study, settings: Settings, rule: Rule, best_arm: int) -> Evaluation:
    """Evaluate a given rule on new patients."""
    return _evaluation(study, held_out_for(study, settings, rule, best_arm))


def _evaluation(study: Study, held: HeldOut) -> Evaluation:
    rule, fixed, observed = held.rule, held.best_fixed, study.net
    by_arm = held.scores.mean(axis=0)
    gain = held.at(held.arms) - held.at(held.fixed_arms)
    # Without rows or a stated interaction order, an arm's score is the model's guess alone.
    judged = (study.counts > 1) | (study.allowed & (study.interaction_order is not None))
    arms = np.arange(len(study.combos))

    def estimate(
        scores: Floats, drift: float, use: Floats, among: Floats | None = None
    ) -> Estimate:
        return mean_of(scores, study, drift + held.model_variance(use), among)

    sent, sent_fixed = held.shares(held.arms), held.shares(held.fixed_arms)

    def subgroup(arm: int) -> Estimate:
        members = held.arms == arm
        share = members.mean(axis=0)
        own = (gain * members).mean(axis=0) / np.where(share > 0, share, 1)
        return estimate(own, 0, (arms == arm) - sent_fixed, among=share)

    return Evaluation(
        rule=estimate(rule, held.drift, sent),
        best_fixed=estimate(fixed, held.fixed_drift, sent_fixed),
        observed=mean_of(observed, study),
        over_best_fixed=estimate(rule - fixed, held.gain_drift, sent - sent_fixed),
        over_observed=estimate(rule - observed, held.drift, sent),
        fixed=tuple(
            estimate(by_arm[:, a], 0, 1.0 * (arms == a)) if judged[a] else _UNKNOWN for a in arms
        ),
        over_fixed=tuple(
            estimate(rule - by_arm[:, a], held.drift, sent - (arms == a)) if judged[a] else _UNKNOWN
            for a in arms
        ),
        subgroup_gain=tuple(subgroup(a) for a in arms.tolist()),
        best_arm=held.best_arm,
        best_arm_share=float(sent_fixed[held.best_arm]),
        outcome_r2=1 - held.squared_error / location_and_spread(study)[1] ** 2,
    )
