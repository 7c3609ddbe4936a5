"""Penalised likelihood for a risk that varies by row and by period of follow-up.

The linear predictor of row i in period j is an intercept for the period, plus the sum over the
columns k of ``coef[k] * values[i, k] * shapes[j, shape[k]]``. A lost outcome has one period.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._models.penalties import Groups, tune_penalties

WEAK_PENALTY = 0.2
"""The precision of a prior that only keeps a standardised coefficient finite under separation."""
# Newton's method stops when a step promises less log-likelihood than this, far inside the noise.
_TOLERANCE = 0.01
# Of steps, and of halvings of each. It takes about five.
_MOST_STEPS = 30


class Likelihood(Protocol):
    @property
    def shapes(self) -> Floats:
        """(J, s): the ways in which an effect may vary over the periods. The first is constant."""

    def __call__(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """The (n,) log-likelihood, and its (n, J) slope and curvature in the (n, J) predictor."""


@dataclass(frozen=True)
class Point:
    """Coefficients, intercepts first, and the weighted likelihood around them."""

    coef: Floats
    loglike: float
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class Regression:
    likelihood: Likelihood
    weight: Floats
    values: Floats
    """(n, d)"""
    shape: Ints
    """(d,): each column's place in ``likelihood.shapes``."""
    penalty: Floats
    """(J + d,)"""

    def solve(self, start: Floats) -> Point:
        """The penalised maximum, by Newton's method with step halving."""
        point = self._at(start)
        for _ in range(_MOST_STEPS):
            gradient = self.score(point) - self.penalty * point.coef
            step = np.linalg.solve(self.information(point) + np.diag(self.penalty), gradient)
            promised = step @ gradient / 2
            for halvings in range(_MOST_STEPS):
                trial = self._at(point.coef + step / 2**halvings)
                if self._merit(trial) >= self._merit(point):
                    point = trial
                    break
            if promised < _TOLERANCE:
                break
        return point

    def score(self, point: Point) -> Floats:
        by_shape = point.slope @ self.likelihood.shapes
        by_column = np.einsum("ik,ik->k", self.values, by_shape[:, self.shape])
        return np.concatenate([point.slope.sum(axis=0), by_column])

    def information(self, point: Point) -> Floats:
        shapes, values = self.likelihood.shapes, self.values
        among = np.empty((len(self.shape),) * 2)
        for own in np.unique(self.shape):
            curvature = point.curvature @ (shapes * shapes[:, [own]])
            mine = self.shape == own
            among[mine] = values[:, mine].T @ (values * curvature[:, self.shape])
        shared = (point.curvature.T @ values) * shapes[:, self.shape]
        return np.block([[np.diag(point.curvature.sum(axis=0)), shared], [shared.T, among]])

    def tuned_penalty(self, point: Point, block: Ints) -> Floats:
        """One penalty for each block, by marginal likelihood. Block -1 keeps its own."""
        information = self.information(point)
        target = information @ point.coef + self.score(point)
        return tune_penalties(
            information, target, self.penalty, [Groups(block)], least=WEAK_PENALTY, updates=10
        )

    def _at(self, coef: Floats) -> Point:
        profile = self.likelihood.shapes[:, self.shape]
        loglike, slope, curvature = self.likelihood(linear_predictor(self.values, profile, coef))
        weight = self.weight[:, None]
        return Point(coef, float(self.weight @ loglike), slope * weight, curvature * weight)

    def _merit(self, point: Point) -> float:
        return point.loglike - float(self.penalty @ point.coef**2) / 2


def linear_predictor(values: Floats, profile: Floats, coef: Floats) -> Floats:
    """(n, J), from (n, d) columns and their (J, d) shapes over the periods."""
    periods = len(profile)
    return coef[:periods] + values @ (profile * coef[periods:]).T
