"""``method="auto"``: the package's rules, and the outcome model's own argmax, side by side."""

from dataclasses import replace

import numpy as np

from mlrwl._learn.fixed import mean_values
from mlrwl._learn.guide import argmax_trial, guide_of
from mlrwl._learn.methods.augmented import Augmented
from mlrwl._learn.methods.residual import Residual
from mlrwl._learn.protocol import OUTCOME_MODEL, Candidate, Fitted, Settings, Trial
from mlrwl._learn.tuning import CLEAR_LEAD, SPARED, lead_of
from mlrwl._models.working import WorkingModels, under
from mlrwl._rule.kernels import Linear
from mlrwl._rule.menu import best_permitted
from mlrwl._rule.rule import Rule

# Kernel rules are tried once a linear rule leads the argmax by this many standard errors, and by
# this share of the gain that the model expects.
_DOUBT, _MATERIAL = 1.0, 0.01

POOR_COPY = "A simpler rule came close to it in tuning, but not once fitted to all the rows."


class Auto:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def only_candidate(self, models: WorkingModels) -> None:
        """There is always a choice to make."""

    def screen(self, models: WorkingModels) -> list[Trial]:
        # Asking for one kernel is asking for a rule of that form, which the argmax is not.
        if self.settings.kernel not in (None, "auto"):
            return self._rules(models, self.settings)
        argmax = argmax_trial(models)
        if self.settings.kernel is None:
            # Kernel rules are slow, and win only where the outcome model has failed.
            linear = self._rules(models, replace(self.settings, kernel=Linear()))
            lead = max(lead_of(models, trial, argmax, _DOUBT) for trial in linear)
            if lead <= _MATERIAL * _expected_gain(models, argmax):
                return [*linear, argmax]
        rules = self._rules(models, self.settings)
        linear = [trial for trial in rules if isinstance(trial.candidate.kernel, Linear)]
        curved = [trial for trial in rules if not isinstance(trial.candidate.kernel, Linear)]
        return [*linear, argmax, *curved]

    def fit(self, models: WorkingModels, candidate: Candidate) -> Fitted:
        if candidate.method != OUTCOME_MODEL:
            learner = Augmented if candidate.method == Augmented.name else Residual
            return learner(self.settings, standby=True).fit(models, candidate)
        guide = guide_of(models)
        surface, nothing = guide.surfaces[0], np.zeros(len(models.study.combos))
        rule = Rule(
            basis=surface.basis,
            coef=surface.coef,
            intercept=nothing,
            menu=models.menu,
            by_combination=True,
        )
        return Fitted(rule=rule, drivers=guide.drivers)

    def _rules(self, models: WorkingModels, settings: Settings) -> list[Trial]:
        learners = Augmented(settings, standby=True), Residual(settings, standby=True)
        return [trial for learner in learners for trial in learner.screen(models)]


def _expected_gain(models: WorkingModels, trial: Trial) -> float:
    """What the held-out outcome model expects a trial to add to its best fixed combination."""
    study = models.study
    own = under(study.less_costs(models.expected), trial.held_out, study)
    fixed = mean_values(models)[study.allowed].max()
    return max(float(np.average(own, weights=study.weight) - fixed), 0)


def is_poor_copy(models: WorkingModels, trials: list[Trial], chosen: Candidate, rule: Rule) -> bool:
    """Whether a rule that won by matching the argmax in the folds fails to match it when refitted.

    The final fit is another descent of a non-convex loss, and can end in a worse minimum.
    """
    argmax = [trial for trial in trials if trial.candidate.method == OUTCOME_MODEL]
    if not argmax or chosen.is_fixed or chosen.method == OUTCOME_MODEL:
        return False
    own = next(trial for trial in trials if trial.candidate == chosen)
    if lead_of(models, own, argmax[0], CLEAR_LEAD):
        return False
    study = models.study
    values = guide_of(models).surfaces[0](study.x)
    plain = trials[0].held_out if trials[0].candidate.is_fixed else study.arm
    best, reached, least = (
        np.average(under(values, arms, study), weights=study.weight)
        for arms in (best_permitted(values, models.permitted), rule.advise(study), plain)
    )
    return bool(best - reached > SPARED * (best - least) + 1e-9 * np.ptp(study.y))
