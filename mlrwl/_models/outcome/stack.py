"""Nonnegative weights for several outcome models, from their held-out errors.

Each model is first split into prognosis, average effects and individual effects, which are weighed
separately: a model that predicts prognosis well need not be trusted about who benefits.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.design import location_and_spread
from mlrwl._models.outcome.gls import fit_gls
from mlrwl._models.outcome.surface import OutcomeModel, Surface, adjustment, total

# The pull toward the first model alone, as the precision of a prior on each weight. It is stronger
# for individual effects, about which held-out errors say little.
_PRECISION = np.array([10.0, 40.0])
# The prior is Student's t, so that it lets go where the first model is clearly not the best.
# Under a normal prior the regret in the paper's first setting is 4% higher.
_FREEDOM = 20
# A lighter part would change nothing but the time that a prediction takes.
_LEAST_WEIGHT = 0.03


class Stack:
    """Models join one at a time, and each time all are weighed anew."""

    def __init__(self, study: Study, fold: Ints, first: OutcomeModel) -> None:
        self.study, self.fold = study, fold
        self.level, self.spread = location_and_spread(study)
        self.shares = study.counts / study.n
        self._models: list[OutcomeModel] = []
        self._averages, self._parts = np.empty((0, len(self.shares))), np.empty((0, study.n))
        self._split(first)
        self.weights = np.ones((1, 2))
        """(models, 2): for prognosis, and for individual effects."""
        self.residual = self._target() - self.weights.ravel() @ self._parts
        """(n,): the held-out residuals."""
        self.gls = fit_gls(study, self.residual)

    def add(self, model: OutcomeModel) -> None:
        self._split(model)
        self.weights = np.vstack([self.weights, np.zeros(2)])
        # The average effects and the prior's pull follow the weights, and settle in a few passes.
        for _ in range(3):
            self.weights = self._weigh()
        self.residual = self._target() - self.weights.ravel() @ self._parts

    def model(self) -> OutcomeModel:
        surfaces = zip(*((model.whole, *model.without) for model in self._models), strict=True)
        whole, *without = map(self._combine, surfaces)
        return OutcomeModel(whole, tuple(without))

    def _split(self, model: OutcomeModel) -> None:
        study = self.study
        values = model.held_out(adjustment(study), self.fold)
        prognosis = values @ self.shares
        average = values.mean(axis=0) - prognosis.mean()
        individual = values[np.arange(study.n), study.arm] - prognosis - average[study.arm]
        self._models.append(model)
        self._averages = np.vstack([self._averages, average])
        self._parts = np.vstack([self._parts, prognosis - self.level, individual])

    def _average(self) -> Floats:
        """(M,): average effects. Those of a model that misses a confounder are biased by it."""
        return np.average(self._averages, axis=0, weights=self.weights[:, 0] + 1e-12)

    def _target(self) -> Floats:
        return self.study.y - self.level - self._average()[self.study.arm]

    def _weigh(self) -> Floats:
        root = self.gls.root * (self.fold >= 0) / self.spread
        gram = self.gls.gram(np.vstack([self._parts, self._target()]) * root)
        error = np.append(self.weights.ravel(), -1)
        noise = max(error @ gram @ error / max(np.count_nonzero(root), 1), 1e-8)
        gram *= self.gls.efficiency / noise
        first = np.arange(len(self.weights))[:, None] == 0
        distance = np.square(self.weights - first).sum(axis=0)
        precision = np.tile(_PRECISION / (1 + _PRECISION * distance / _FREEDOM), len(first))
        factor = cholesky(gram[:-1, :-1] + np.diag(precision), lower=True)
        pull = gram[:-1, -1] + precision * (np.arange(len(precision)) < 2)
        weights = nnls(factor.T, solve_triangular(factor, pull, lower=True))[0]
        return (weights * (weights >= _LEAST_WEIGHT)).reshape(-1, 2)

    def _combine(self, surfaces: tuple[Surface, ...]) -> Surface:
        pieces = []
        for surface, (prognosis, individual) in zip(surfaces, self.weights, strict=True):
            mean = (surface.coef @ self.shares)[:, None]
            coef = prognosis * mean + individual * (surface.coef - mean)
            pieces.append(Surface(surface.basis, coef))
        stacked = total(pieces)
        stacked.coef[0] += self.level * (1 - self.weights[:, 0].sum())
        stacked.coef[0] += self._average() - self.weights[:, 1] @ self._averages
        return stacked
