"""The paper's learner: one row for each patient, weighted by the residual or the outcome.

ψ is not convex, so the start matters. The paper suggests random starts, chosen on validation data.
A tuned fit instead takes the outcome model's rule as a warm start, on the covariates that modify
its effects. The ψ-loss and the residual weights then set the rule's size, and move its boundary.
"""

from dataclasses import replace

import numpy as np

from mlrwl._core.parallel import run
from mlrwl._learn import grids
from mlrwl._learn.guide import Rows
from mlrwl._learn.learner import Learner
from mlrwl._learn.protocol import Candidate, Fitted, Settings, Trial
from mlrwl._learn.psi import STANDBY_PATIENTS, PsiFitter
from mlrwl._learn.task import Task
from mlrwl._rule.kernels import Kernel, Linear

# For the fit that copies the outcome model's rule. Its weights carry no noise to guard against.
_COPY_PENALTY = 1e-6


class Residual(Learner):
    """``method="residual"``, and ``"outcome"``, which leaves out the shift by g(X)."""

    def __init__(self, settings: Settings, shifted: bool = True, standby: bool = False) -> None:
        self.settings, self.shifted, self.standby = settings, shifted, standby
        self.name = "residual" if shifted else "outcome"
        one_penalty = isinstance(settings.penalty, float)
        self.guided = shifted and settings.control.adaptive and not (standby or one_penalty)

    def only_candidate(self, task: Task) -> Candidate | None:
        kernels = self._kernels(task)
        if len(kernels) > 1 or not isinstance(self.settings.penalty, float):
            return None
        return Candidate(method=self.name, kernel=kernels[0], penalty=self.settings.penalty)

    def screen(self, task: Task) -> list[Trial]:
        jobs = []
        for kernel in self._kernels(task):
            own = self._subsample(task, kernel)
            training = own.fold != np.arange(own.fold.max() + 1)[:, None]
            rows = Rows(own.received[None], (training * own.case_weights(self.shifted))[:, None])
            jobs.append((own, kernel, rows))
        paths = run(self._path, jobs, self.settings.control, "Tuning")
        return [trial for path in paths for trial in path]

    def fit(self, task: Task, candidate: Candidate) -> Fitted:
        assert candidate.kernel is not None
        assert candidate.penalty is not None
        task = self._subsample(task, candidate.kernel)
        weights, fitter = task.case_weights(self.shifted), self._fitter(task, candidate.kernel)
        rows = Rows(task.received[None], weights[None, None])
        if self._is_guided(task):
            start = fitter.follow(task.guide.patients.whole(0), _COPY_PENALTY)
            rows = replace(rows, start=start)
        return replace(fitter.fit(rows, candidate.penalty), case_weights=task.in_parent(weights))

    def _subsample(self, task: Task, kernel: Kernel) -> Task:
        costly = self.standby and not isinstance(kernel, Linear)
        return task.sample(STANDBY_PATIENTS) if costly else task

    def _path(self, task: Task, kernel: Kernel, rows: Rows) -> list[Trial]:
        fitter = self._fitter(task, kernel)
        if self._is_guided(task):
            arms = int(np.count_nonzero(task.study.counts))
            penalties = grids.guided_penalties(self.settings, kernel, arms)
            start = fitter.follow(task.guide.patients.by_fold(0), _COPY_PENALTY)
            rows = replace(rows, start=start)
        else:
            penalties = grids.penalties(self.settings, kernel, task.study.x.shape[1], self.standby)
        held_out = fitter.screen(rows, penalties)
        return [
            Trial(Candidate(method=self.name, kernel=kernel, penalty=penalty), advice)
            for penalty, advice in zip(penalties, held_out, strict=True)
        ]

    def _is_guided(self, task: Task) -> bool:
        """An outcome model that sees nothing to individualize has no guidance to give."""
        return self.guided and bool(task.guide.scale.any())

    def _kernels(self, task: Task) -> list[Kernel]:
        guided = self._is_guided(task)
        used = np.count_nonzero(task.guide.scale) if guided else task.study.x.shape[1]
        return grids.kernels(self.settings, int(used), self.standby)

    def _fitter(self, task: Task, kernel: Kernel) -> PsiFitter:
        kept = 1.0 * (task.guide.scale > 0) if self._is_guided(task) else None
        return PsiFitter(task, self.settings, kernel, scale=kept)
