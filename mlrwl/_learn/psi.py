"""Screening and fitting ψ-loss rules, for any weighted rows."""

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.parallel import progress
from mlrwl._learn.guide import Rows
from mlrwl._learn.protocol import Fitted, Settings
from mlrwl._learn.task import Task
from mlrwl._models.outcome.surface import Surface
from mlrwl._psi import estimator
from mlrwl._psi.features import Features, FullFeatures, full_features, landmark_features
from mlrwl._psi.smooth import Smoothed
from mlrwl._psi.starts import best_start, sharpened, warm_start
from mlrwl._rule.bases import KernelBasis
from mlrwl._rule.cube import signs_of
from mlrwl._rule.kernels import Kernel
from mlrwl._rule.rule import Rule

# The whole Gram matrix is used up to this many weighted rows, and rows times treatments.
_FULL_KERNEL_ROWS, _FULL_KERNEL_CELLS = 3000, 9000
_FEW_LANDMARKS, _LANDMARKS = 250, 400
# Smoothed fits on more patients than this choose no better, and the DC steps see every row.
_SMOOTHED_PATIENTS = 30_000
# With more rows than this, smoothed steps are so much cheaper than exact ones that they go further.
_MANY_ROWS = 5000
STANDBY_PATIENTS = 100_000
"""The most from whom a learner on standby learns, where each costs many rows or many features."""


class PsiFitter:
    """One kernel's features on one study, shared by every penalty and fold."""

    def __init__(
        self,
        task: Task,
        settings: Settings,
        kernel: Kernel,
        x: Floats | None = None,
        scale: Floats | None = None,
    ) -> None:
        """``x`` replaces the study's covariates, and must begin with them."""
        self.task, self.settings, self.study = task, settings, task.study
        self.x = self.study.x if x is None else x
        count = _FEW_LANDMARKS if len(self.x) <= _FULL_KERNEL_ROWS else _LANDMARKS
        rng = stream(settings.seed, "landmarks")
        self.features = landmark_features(self.x, kernel, count, rng, scale)

    def screen(self, rows: Rows, penalties: list[float]) -> list[Ints]:
        """For each penalty, heaviest first, the (n,) held-out codes of a smoothed fit."""
        smooth, targets = self._smoothed(rows)
        held_out = []
        with progress(self.settings.control, "Tuning", len(penalties)) as advance:
            for penalty in reversed(penalties):
                coef = self._start(smooth, penalty, targets, rows.start)
                held_out.append(self._held_out(coef))
                advance()
                # Once a constant is best in every fold, it is best under any heavier penalty.
                if rows.start is None and not coef[..., :-1].any():
                    break
        return held_out[-1:] * (len(penalties) - len(held_out)) + held_out[::-1]

    def fit(self, rows: Rows, penalty: float) -> Fitted:
        """Exact DC steps on every row, from the best smoothed start."""
        control = self.settings.control
        smooth, targets = self._smoothed(rows)
        start = self._start(smooth, penalty, targets, rows.start, control.starts)
        if len(self.x) > _SMOOTHED_PATIENTS:
            smooth, _ = self._smoothed(rows, sample=False)
        if rows.codes.size > _MANY_ROWS:
            start = sharpened(smooth, penalty, start)
        features, start = self._final_features(rows.codes.size, start[0])
        with progress(control, "DC steps", None) as advance:
            solution = estimator.fit(
                features.matrix,
                self._signs(rows.codes),
                rows.weights.ravel(),
                penalty,
                start,
                max_iter=control.max_iter,
                tol=control.tol,
                gram=features.gram if isinstance(features, FullFeatures) else None,
                after_step=advance,
            )
        basis, coef, shift = features.rule_parts(solution.coef[:, :-1].T)
        intercept = solution.coef[:, -1] + shift
        approximate = isinstance(features, Features) and not features.exact
        return Fitted(
            rule=Rule(
                basis=basis,
                coef=coef,
                intercept=intercept,
                menu=self.task.menu,
            ),
            objective=solution.objective,
            gap=solution.gap,
            converged=solution.converged,
            low_rank=len(coef) if approximate else None,
        )

    def follow(self, rows: Rows, penalty: float) -> Floats:
        """(B, K, d + 1): the smoothed fit to these rows, as a warm start for another."""
        smooth, targets = self._smoothed(rows)
        return best_start(smooth, penalty, targets)

    def _start(
        self,
        smooth: Smoothed,
        penalty: float,
        targets: Floats | None,
        given: Floats | None,
        starts: int = 1,
    ) -> Floats:
        if given is not None:
            return warm_start(smooth, penalty, given)
        return best_start(smooth, penalty, targets, starts, stream(self.settings.seed, "starts"))

    def _held_out(self, coef: Floats) -> Ints:
        """(n,): each row's code under its own fold's entry of the (B, K, d + 1) coefficients.

        A rule that is learned from a sample is judged on the whole study.
        """
        task = self.task.parent or self.task
        study = task.study
        codes = task.received.copy()
        for number, own in enumerate(coef):
            inside = np.flatnonzero(task.fold == number)
            if task is self.task:
                scores = self.features.matrix[inside] @ own[:, :-1].T + own[:, -1]
            else:
                basis, slopes, shift = self.features.rule_parts(own[:, :-1].T)
                scores = Surface(basis, slopes)(study.x[inside]) + shift + own[:, -1]
            codes[inside] = task.menu.nearest(scores, task.bars.take(inside))
        return codes

    def _smoothed(self, rows: Rows, sample: bool = True) -> tuple[Smoothed, Floats | None]:
        """The smoothed problem, and its targets."""
        some: slice | Ints = slice(None)
        if sample and len(self.x) > _SMOOTHED_PATIENTS:
            rng = stream(self.settings.seed, "smoothed rows")
            some = np.sort(rng.permutation(len(self.x))[:_SMOOTHED_PATIENTS])
        weights = rows.weights[:, :, some].reshape(len(rows.weights), -1)
        smooth = Smoothed(self.features.matrix[some], self._signs(rows.codes[:, some]), weights)
        return smooth, None if rows.targets is None else rows.targets[:, :, some]

    def _signs(self, codes: Ints) -> Floats:
        """(K, rows)"""
        return np.ascontiguousarray(signs_of(codes.ravel(), self.study.combos.shape[1]).T)

    def _final_features(self, rows: int, start: Floats) -> tuple[Features | FullFeatures, Floats]:
        """The whole kernel where that is affordable, with the start rewritten in its terms."""
        basis, coef, shift = self.features.rule_parts(start[:, :-1].T)
        small = rows <= _FULL_KERNEL_ROWS and rows * len(start) <= _FULL_KERNEL_CELLS
        if self.features.exact or not small or not isinstance(basis, KernelBasis):
            return self.features, start
        full = full_features(self.x, basis.kernel, basis.scale)
        slopes, constant = full.express(basis, coef)
        return full, np.column_stack([slopes.T, start[:, -1] + shift + constant])
