"""``method="auto"``: the package's rules, and the outcome model's own argmax, side by side."""

from dataclasses import replace

import numpy as np

from mlrwl._learn.guide import argmax_trial, guide_of
from mlrwl._learn.methods.augmented import Augmented
from mlrwl._learn.methods.residual import Residual
from mlrwl._learn.protocol import OUTCOME_MODEL, Candidate, Fitted, Settings, Trial
from mlrwl._learn.tuning import lead_of
from mlrwl._models.working import WorkingModels
from mlrwl._rule.kernels import Linear
from mlrwl._rule.rule import Rule

# Kernel rules are tried once a linear rule leads the argmax by this many standard errors.
_DOUBT = 1.0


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
            if not any(lead_of(models, trial, argmax, _DOUBT) for trial in linear):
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
