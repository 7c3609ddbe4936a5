"""``method="auto"``: the package's rules, and the outcome model's own argmax, side by side."""

import numpy as np

from mlrwl._learn.methods.augmented import Augmented
from mlrwl._learn.methods.residual import Residual
from mlrwl._learn.protocol import OUTCOME_MODEL, Candidate, Fitted, Settings, Trial
from mlrwl._models.working import WorkingModels
from mlrwl._rule.kernels import Linear
from mlrwl._rule.menu import Menu, best_permitted
from mlrwl._rule.rule import Rule


class Auto:
    """One instance serves one study."""

    def __init__(self, settings: Settings) -> None:
        self.augmented = Augmented(settings, standby=True)
        self.residual = Residual(settings, standby=True)
        # Asking for one kernel is asking for a rule of that form, which the argmax is not.
        self.any_form = settings.kernel in (None, "auto")

    def only_candidate(self, models: WorkingModels) -> None:
        """There is always a choice to make."""

    def screen(self, models: WorkingModels) -> list[Trial]:
        rules = self.augmented.screen(models) + self.residual.screen(models)
        linear = [trial for trial in rules if isinstance(trial.candidate.kernel, Linear)]
        curved = [trial for trial in rules if not isinstance(trial.candidate.kernel, Linear)]
        return linear + ([self._argmax_trial(models)] if self.any_form else []) + curved

    def fit(self, models: WorkingModels, candidate: Candidate) -> Fitted:
        if candidate.method != OUTCOME_MODEL:
            learner = self.augmented if candidate.method == Augmented.name else self.residual
            return learner.fit(models, candidate)
        guide, study = self.augmented.guide(models), models.study
        surface = guide.surfaces[0]
        rule = Rule(
            basis=surface.basis,
            coef=surface.coef,
            intercept=np.zeros(len(study.combos)),
            menu=Menu(study.combos, study.allowed),
            by_combination=True,
        )
        return Fitted(rule=rule, drivers=guide.drivers)

    def _argmax_trial(self, models: WorkingModels) -> Trial:
        study = models.study
        arms = np.zeros(study.n, dtype=np.intp)
        for number, surface in enumerate(self.augmented.guide(models).surfaces[1:]):
            inside = models.fold == number
            arms[inside] = best_permitted(surface(study.x[inside]), study.allowed)
        return Trial(Candidate(method=OUTCOME_MODEL), arms)
