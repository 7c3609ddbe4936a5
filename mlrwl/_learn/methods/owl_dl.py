"""OWL-DL (Liang, Ye and Fu 2018): a network with one output for each treatment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.folds import stream
from mlrwl._core.muting import muted
from mlrwl._core.study import Study
from mlrwl._learn.methods.rival import Rival
from mlrwl._learn.protocol import Fitted
from mlrwl._learn.task import Task
from mlrwl._rule.bases import Basis, Identity, NetworkBasis
from mlrwl._rule.kernels import Kernel
from mlrwl._rule.menu import Menu
from mlrwl._rule.rule import Rule

# With a second layer the ridge collapses the network abruptly, so that a penalty which suits the
# folds can leave the final fit constant.
_HIDDEN = (24,)
# Stopping here is part of the method: it is the same in tuning and in the final fit.
_STEPS = 60


class OwlDl(Rival):
    """An outcome-weighted Hamming loss, with the logistic surrogate of scikit-learn's network."""

    name = "owl_dl"
    grids: ClassVar = {None: (0.1, 0.05, 0.02, 0.01, 0.003)}

    def problem(self, task: Task, kernel: Kernel | None) -> "_Network":
        seed = int(stream(self.settings.seed, "network").integers(2**31))
        return _Network(task.study, task.case_weights(shifted=False), seed)


@dataclass(frozen=True)
class _Network:
    study: Study
    weights: Floats
    seed: int

    def path(self, rows: Bools, penalties: Sequence[float]) -> list[Fitted]:
        # A row with a negative weight argues for the opposite of each treatment it received.
        signed = self.study.combos[self.study.arm[rows]] * self.weights[rows, None]
        x = self.study.x[rows]
        if not x.shape[1] or not signed.any():
            votes = np.sign(signed.sum(axis=0))
            coef = np.zeros((x.shape[1], len(votes)))
            return [self._fitted(Identity(), coef, votes)] * len(penalties)
        # Each penalty starts afresh: a large one kills units that a smaller one cannot revive.
        size = np.abs(self.weights[rows])
        return [self._train(x, signed > 0, size / size.sum(), penalty) for penalty in penalties]

    def _train(self, x: Floats, labels: Bools, share: Floats, penalty: float) -> Fitted:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPClassifier

        k = labels.shape[1]
        # scikit-learn needs both labels to occur, so add one weightless row of each.
        x, share = np.vstack([x, x[:1], x[:1]]), np.r_[share, 0, 0]
        target = np.vstack([labels, np.zeros(k), np.ones(k)]).astype(int)
        # Its loss is a sum over the treatments, where the Hamming loss is their mean.
        network = MLPClassifier(
            _HIDDEN, solver="lbfgs", alpha=penalty * k, max_iter=_STEPS, random_state=self.seed
        )
        with muted(ConvergenceWarning):
            network.fit(x, target if k > 1 else target[:, 0], sample_weight=share)
        *weights, coef = network.coefs_
        *biases, intercept = network.intercepts_
        return self._fitted(NetworkBasis(tuple(weights), tuple(biases)), coef, intercept)

    def _fitted(self, basis: Basis, coef: Floats, intercept: Floats) -> Fitted:
        study = self.study
        rule = Rule(
            basis=basis, coef=coef, intercept=intercept, menu=Menu(study.combos, study.allowed)
        )
        return Fitted(rule=rule, case_weights=self.weights)
