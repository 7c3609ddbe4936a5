"""``method="augmented"``: the ψ-loss on doubly robust scores for every combination."""

from dataclasses import replace

from mlrwl._core.parallel import run
from mlrwl._learn import grids
from mlrwl._learn.guide import Panel, guide_of
from mlrwl._learn.protocol import Candidate, Fitted, Settings, Trial
from mlrwl._learn.psi import STANDBY_PATIENTS, PsiFitter
from mlrwl._models.working import WorkingModels
from mlrwl._rule.kernels import Kernel, Linear


class Augmented:
    name = "augmented"

    def __init__(self, settings: Settings, standby: bool = False) -> None:
        self.settings, self.standby = settings, standby

    def only_candidate(self, models: WorkingModels) -> None:
        """The trust in the residuals is always tuned."""

    def screen(self, models: WorkingModels) -> list[Trial]:
        models = self._learning(models)
        guide_of(models)
        jobs = [(models, kernel) for kernel in grids.augmented_kernels(self.settings, self.standby)]
        paths = run(self._path, jobs, self.settings.control, "Tuning")
        return [trial for path in paths for trial in path]

    def fit(self, models: WorkingModels, candidate: Candidate) -> Fitted:
        assert candidate.kernel is not None
        assert candidate.penalty is not None
        models = self._learning(models)
        guide, trust = guide_of(models), candidate.detail["trust"]
        panel, fitter = self._prepare(models, candidate.kernel)
        fitted = fitter.fit(panel.whole(trust), candidate.penalty)
        weights = models.in_parent(guide.case_weights(trust))
        return replace(fitted, drivers=guide.drivers, case_weights=weights)

    def _learning(self, models: WorkingModels) -> WorkingModels:
        return models.sample(STANDBY_PATIENTS) if self.standby else models

    def _prepare(self, models: WorkingModels, kernel: Kernel) -> tuple[Panel, PsiFitter]:
        guide = guide_of(models)
        panel = guide.patients if isinstance(kernel, Linear) else guide.widened
        return panel, PsiFitter(models, self.settings, kernel, panel.x, guide.scale)

    def _path(self, models: WorkingModels, kernel: Kernel) -> list[Trial]:
        panel, fitter = self._prepare(models, kernel)
        trials = []
        for trust, penalties in grids.augmented_penalties(
            self.settings, kernel, self.standby
        ).items():
            held_out = fitter.screen(panel.by_fold(trust), penalties)
            for penalty, arms in zip(penalties, held_out, strict=True):
                candidate = Candidate(
                    method=self.name, kernel=kernel, penalty=penalty, detail={"trust": trust}
                )
                trials.append(Trial(candidate, arms))
        return trials
