"""Screening and fitting ψ-loss rules, for any weighted rows."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.parallel import progress
from mlrwl._learn.protocol import Fitted, Settings
from mlrwl._models.outcome.surface import Surface
from mlrwl._models.working import WorkingModels
from mlrwl._psi import estimator
from mlrwl._psi.features import Features, FullFeatures, full_features, landmark_features
from mlrwl._psi.smooth import Smoothed
from mlrwl._psi.starts import best_start, sharpened, warm_start
from mlrwl._rule.bases import KernelBasis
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


def case_weights(models: WorkingModels, shifted: bool = True) -> Floats:
    """(n,): the paper's w = (y - g) / P, or y / P if not ``shifted``, times the sampling weights.

    It is zero for a patient who received what is barred to them, or who has no choice.
    """
    study = models.study
    baseline = study.net - models.residuals if shifted else 0.0
    weights = estimator.residual_weights(study.net, baseline, models.propensity.received)
    if models.menu.varies:
        permitted = models.permitted
        barred = study.allowed[study.arm] & ~permitted[np.arange(study.n), study.arm]
        weights *= ~barred & (permitted.sum(axis=1) > 1)
    return weights * study.weight


@dataclass(frozen=True)
class Rows:
    """C weighted rows for each of n patients."""

    arm: Ints
    """(C, n)"""
    weights: Floats
    """(B, C, n): one weighting for each fold, or B = 1 for the whole study."""
    targets: Floats | None = None
    """(B, K, n): numbers whose signs the scores should roughly have, if any are known."""
    start: Floats | None = None
    """(B, K, d + 1): a warm start's coefficients, in place of a search for the best start."""


class PsiFitter:
    """One kernel's features on one study, shared by every penalty and fold."""

    def __init__(
        self,
        models: WorkingModels,
        settings: Settings,
        kernel: Kernel,
        x: Floats | None = None,
        scale: Floats | None = None,
    ) -> None:
        """``x`` replaces the study's covariates, and must begin with them."""
        self.models, self.settings, self.study = models, settings, models.study
        self.x = self.study.x if x is None else x
        count = _FEW_LANDMARKS if len(self.x) <= _FULL_KERNEL_ROWS else _LANDMARKS
        rng = stream(settings.seed, "landmarks")
        self.features = landmark_features(self.x, kernel, count, rng, scale)

    def screen(self, rows: Rows, penalties: list[float]) -> list[Ints]:
        """For each penalty, heaviest first, the (n,) held-out arms of a smoothed fit."""
        smooth, targets, order = self._smoothed(rows)
        held_out = []
        with progress(self.settings.control, "Tuning", len(penalties)) as advance:
            for penalty in reversed(penalties):
                coef = self._start(smooth, penalty, targets, rows.start, order)[:, order]
                held_out.append(self._held_out_arms(coef))
                advance()
                # Once a constant is best in every fold, it is best under any heavier penalty.
                if rows.start is None and not coef[..., :-1].any():
                    break
        return held_out[-1:] * (len(penalties) - len(held_out)) + held_out[::-1]

    def fit(self, rows: Rows, penalty: float) -> Fitted:
        """Exact DC steps on every row, from the best smoothed start."""
        control, study = self.settings.control, self.study
        smooth, targets, order = self._smoothed(rows)
        start = self._start(smooth, penalty, targets, rows.start, order, control.starts)
        if len(self.x) > _SMOOTHED_PATIENTS:
            start = start[:, order]
            smooth, _, order = self._smoothed(rows, sample=False)
            start = start[:, np.argsort(order)]
        if rows.arm.size > _MANY_ROWS:
            start = sharpened(smooth, penalty, start)
        features, start = self._final_features(rows.arm.size, start[0, order])
        with progress(control, "DC steps", None) as advance:
            solution = estimator.fit(
                features.matrix,
                study.combos.T[:, rows.arm.ravel()],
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
                menu=self.models.menu,
            ),
            objective=solution.objective,
            gap=solution.gap,
            converged=solution.converged,
            low_rank=len(coef) if approximate else None,
        )

    def follow(self, rows: Rows, penalty: float) -> Floats:
        """(B, K, d + 1): the smoothed fit to these rows, as a warm start for another."""
        smooth, targets, order = self._smoothed(rows)
        return best_start(smooth, penalty, targets)[:, order]

    def _start(
        self,
        smooth: Smoothed,
        penalty: float,
        targets: Floats | None,
        given: Floats | None,
        order: Ints,
        starts: int = 1,
    ) -> Floats:
        if given is not None:
            return warm_start(smooth, penalty, given[:, np.argsort(order)])
        return best_start(smooth, penalty, targets, starts, stream(self.settings.seed, "starts"))

    def _held_out_arms(self, coef: Floats) -> Ints:
        """(n,): each row's arm under its own fold's entry of the (B, K, d + 1) coefficients.

        A rule that is learned from a sample is judged on the whole study.
        """
        models = self.models if self.models.parent is None else self.models.parent[0]
        study = models.study
        arms = np.zeros(study.n, dtype=np.intp)
        for number, own in enumerate(coef):
            inside = np.flatnonzero(models.fold == number)
            if models is self.models:
                scores = self.features.matrix[inside] @ own[:, :-1].T + own[:, -1]
            else:
                basis, slopes, shift = self.features.rule_parts(own[:, :-1].T)
                scores = Surface(basis, slopes)(study.x[inside]) + shift + own[:, -1]
            conditions = None if study.conditions is None else study.conditions[inside]
            arms[inside] = models.menu.decode(scores, study.x[inside], conditions)
        return arms

    def _smoothed(self, rows: Rows, sample: bool = True) -> tuple[Smoothed, Floats | None, Ints]:
        """The smoothed problem, its targets, and the indices that put treatments back in order.

        Treatments enter in an order set by the data, so that the order the user listed them in
        cannot change single-precision rounding, which a non-convex descent would amplify.
        """
        some: slice | Ints = slice(None)
        if sample and len(self.x) > _SMOOTHED_PATIENTS:
            rng = stream(self.settings.seed, "smoothed rows")
            some = np.sort(rng.permutation(len(self.x))[:_SMOOTHED_PATIENTS])
        signs = self.study.combos.T[:, rows.arm[:, some].ravel()]
        weights = rows.weights[:, :, some].reshape(len(rows.weights), -1)
        order = np.argsort(signs @ weights.sum(axis=0))
        smooth = Smoothed(self.features.matrix[some], signs[order], weights)
        targets = None if rows.targets is None else rows.targets[:, order][:, :, some]
        return smooth, targets, np.argsort(order)

    def _final_features(self, rows: int, start: Floats) -> tuple[Features | FullFeatures, Floats]:
        """The whole kernel where that is affordable, with the start rewritten in its terms."""
        basis, coef, shift = self.features.rule_parts(start[:, :-1].T)
        small = rows <= _FULL_KERNEL_ROWS and rows * len(start) <= _FULL_KERNEL_CELLS
        if self.features.exact or not small or not isinstance(basis, KernelBasis):
            return self.features, start
        full = full_features(self.x, basis.kernel, basis.scale)
        slopes, constant = full.express(basis, coef)
        return full, np.column_stack([slopes.T, start[:, -1] + shift + constant])
