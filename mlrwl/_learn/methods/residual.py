"""The paper's learner: one row for each patient, weighted by the residual or the outcome."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.parallel import run
from mlrwl._learn import grids
from mlrwl._learn.protocol import Candidate, Fitted, Settings, Trial
from mlrwl._learn.psi import PsiFitter, Rows
from mlrwl._models.working import WorkingModels
from mlrwl._rule.kernels import Kernel


class Residual:
    """``method="residual"``, and ``"outcome"``, which leaves out the shift by g(X)."""

    def __init__(self, settings: Settings, shifted: bool = True, standby: bool = False) -> None:
        self.settings, self.shifted, self.standby = settings, shifted, standby
        self.name = "residual" if shifted else "outcome"

    def only_candidate(self, models: WorkingModels) -> Candidate | None:
        kernels = grids.kernels(self.settings, models.study.x.shape[1], self.standby)
        if len(kernels) > 1 or not isinstance(self.settings.penalty, float):
            return None
        return self._candidate(kernels[0], self.settings.penalty)

    def screen(self, models: WorkingModels) -> list[Trial]:
        training = models.fold != np.arange(models.fold.max() + 1)[:, None]
        rows = Rows(models.study.arm[None], (training * self._weights(models))[:, None])
        jobs = [
            (models, k, rows)
            for k in grids.kernels(self.settings, models.study.x.shape[1], self.standby)
        ]
        paths = run(self._path, jobs, self.settings.control, "Tuning")
        return [trial for path in paths for trial in path]

    def fit(self, models: WorkingModels, candidate: Candidate) -> Fitted:
        assert candidate.kernel is not None
        assert candidate.penalty is not None
        weights = self._weights(models)
        rows = Rows(models.study.arm[None], weights[None, None])
        fitted = PsiFitter(models, self.settings, candidate.kernel).fit(rows, candidate.penalty)
        return replace(fitted, case_weights=weights)

    def _path(self, models: WorkingModels, kernel: Kernel, rows: Rows) -> list[Trial]:
        penalties = grids.penalties(self.settings, kernel, models.study.x.shape[1], self.standby)
        held_out = PsiFitter(models, self.settings, kernel).screen(rows, penalties)
        return [
            Trial(self._candidate(kernel, penalty), arms)
            for penalty, arms in zip(penalties, held_out, strict=True)
        ]

    def _weights(self, models: WorkingModels) -> Floats:
        return models.residual_weights if self.shifted else models.outcome_weights

    def _candidate(self, kernel: Kernel, penalty: float) -> Candidate:
        return Candidate(method=self.name, kernel=kernel, penalty=penalty)
