"""``method="augmented"``: the ψ-loss on doubly robust scores for every combination."""

from dataclasses import replace

from mlrwl._core.parallel import run
from mlrwl._learn import grids
from mlrwl._learn.guide import Guide, Panel
from mlrwl._learn.learner import Learner
from mlrwl._learn.protocol import Candidate, Fitted, Settings, Trial
from mlrwl._learn.psi import STANDBY_PATIENTS, PsiFitter
from mlrwl._learn.task import Task
from mlrwl._rule.kernels import Kernel, Linear


class Augmented(Learner):
    name = "augmented"

    def __init__(self, settings: Settings, standby: bool = False) -> None:
        self.settings, self.standby = settings, standby

    def screen(self, task: Task) -> list[Trial]:
        task = self._learning(task)
        jobs = [
            (task, task.guide, kernel)
            for kernel in grids.augmented_kernels(self.settings, self.standby)
        ]
        paths = run(self._path, jobs, self.settings.control, "Tuning")
        return [trial for path in paths for trial in path]

    def fit(self, task: Task, candidate: Candidate) -> Fitted:
        assert candidate.kernel is not None
        assert candidate.penalty is not None
        task = self._learning(task)
        trust = candidate.detail["trust"]
        panel, fitter = self._prepare(task, task.guide, candidate.kernel)
        fitted = fitter.fit(panel.whole(trust), candidate.penalty)
        weights = task.in_parent(panel.case_weights(trust))
        return replace(fitted, case_weights=weights)

    def _learning(self, task: Task) -> Task:
        return task.sample(STANDBY_PATIENTS) if self.standby else task

    def _prepare(self, task: Task, guide: Guide, kernel: Kernel) -> tuple[Panel, PsiFitter]:
        panel = guide.patients if isinstance(kernel, Linear) else guide.widened
        return panel, PsiFitter(task, self.settings, kernel, panel.x, guide.scale)

    def _path(self, task: Task, guide: Guide, kernel: Kernel) -> list[Trial]:
        panel, fitter = self._prepare(task, guide, kernel)
        trials = []
        for trust, penalties in grids.augmented_penalties(
            self.settings, kernel, self.standby
        ).items():
            held_out = fitter.screen(panel.by_fold(trust), penalties)
            for penalty, codes in zip(penalties, held_out, strict=True):
                candidate = Candidate(
                    method=self.name, kernel=kernel, penalty=penalty, detail={"trust": trust}
                )
                trials.append(Trial(candidate, codes))
        return trials
