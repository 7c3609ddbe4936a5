"""l1-PLS (Qian and Murphy 2011): a lasso for the outcome, then the best predicted combination."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.muting import muted
from mlrwl._core.study import Study
from mlrwl._learn.methods.rival import Rival, judged_arms
from mlrwl._learn.protocol import Fitted
from mlrwl._learn.task import Task
from mlrwl._rule.bases import Identity
from mlrwl._rule.cube import Contrasts
from mlrwl._rule.kernels import Kernel
from mlrwl._rule.menu import Menu
from mlrwl._rule.rule import Rule

# Past this many terms, the highest orders of interaction between treatments are left out.
_MOST_TERMS = 2000
_MOST_SWEEPS = 5000


class L1Pls(Rival):
    """A lasso on (1, covariates) times the treatments' factorial contrasts."""

    name = "l1_pls"
    grids: ClassVar = {"linear": (0.2, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002)}

    def problem(self, task: Task, kernel: Kernel | None) -> "_Regression":
        study = task.study
        k, width = study.combos.shape[1], study.x.shape[1] + 1
        order = min(study.interaction_order or k, k)
        while order > 1 and Contrasts(k, order).count * width > _MOST_TERMS:
            order -= 1
        return _Regression(study, Contrasts(k, order).products(study.combos))


@dataclass(frozen=True)
class _Regression:
    study: Study
    contrasts: Floats
    """(M, C), the constant first."""

    def path(self, rows: Bools, penalties: Sequence[float]) -> list[Fitted]:
        study = self.study.take(rows)
        share = study.weight / study.weight.sum()
        centre = share @ study.net
        # An outcome of unit variance makes the penalty free of its units.
        spread = np.sqrt(share @ (study.net - centre) ** 2) or 1.0
        design, target = self._least_squares(study, share, (study.net - centre) / spread)
        coefs, converged = _lasso(design, target, penalties)
        allowed = study.allowed if study.interaction_order else judged_arms(self.study, rows)
        width, terms = study.x.shape[1] + 1, self.contrasts.shape[1]
        fits = []
        for coef, done in zip(coefs, converged, strict=True):
            by_arm = spread * coef[: terms * width].reshape(terms, width).T @ self.contrasts.T
            rule = Rule(
                basis=Identity(),
                coef=by_arm[1:],
                intercept=by_arm[0] + centre,
                menu=Menu(study.combos, allowed),
                by_combination=True,
            )
            fits.append(Fitted(rule=rule, converged=done, case_weights=self.study.weight))
        return fits

    def _least_squares(self, study: Study, share: Floats, y: Floats) -> tuple[Floats, Floats]:
        """A short design and target with the same sums of squares as the weighted regression.

        The contrasts are constant within an arm, so its rows can be replaced by their QR factor
        before they are multiplied out. Confounders outside the rule enter as main effects.
        """
        table = np.column_stack([np.ones(study.n), study.x, study.x_extra, y])
        table *= np.sqrt(share)[:, None]
        width = study.x.shape[1] + 1
        blocks = []
        for arm in np.unique(study.arm):
            factor = np.asarray(np.linalg.qr(table[study.arm == arm], mode="r"))
            products = np.kron(self.contrasts[arm], factor[:, :width])
            blocks.append(np.hstack([products, factor[:, width:]]))
        short = np.vstack(blocks)
        return short[:, :-1], short[:, -1]


def _lasso(design: Floats, y: Floats, penalties: Sequence[float]) -> tuple[Floats, list[bool]]:
    """Minimise ½‖y - design b‖² + λ‖b[1:]‖₁ for each λ. The first column has unit length."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    constant, rest = design[:, 0], design[:, 1:]
    # A fit that stops short is reported through Fitted.converged.
    with muted(ConvergenceWarning):
        _, slopes, _, sweeps = lasso_path(
            rest - np.outer(constant, constant @ rest),
            y - constant * (constant @ y),
            alphas=np.array(penalties) / len(y),
            precompute=False,
            max_iter=_MOST_SWEEPS,
            tol=1e-6,
            random_state=0,  # Unused, but without it scikit-learn draws on numpy's global state.
            return_n_iter=True,
        )
    intercepts = constant @ y - constant @ rest @ slopes
    return np.vstack([intercepts, slopes]).T, [count < _MOST_SWEEPS for count in sweeps]
