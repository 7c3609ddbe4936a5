"""Penalised likelihood for a risk that varies by row and by period of follow-up.

The linear predictor of row i in period j is an intercept for the period, plus the sum over the
columns k of ``coef[k] * values[i, k] * shapes[j, shape[k]]``. A lost outcome has one period.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mlrwl._core.arrays import Floats, Ints

WEAK_PENALTY = 0.2
"""The precision of a prior that only keeps a standardised coefficient finite under separation."""
# A block under this penalty has no effect left.
_MOST_PENALTY = 1e6
# Newton's method stops when a step promises less log-likelihood than this, far inside the noise.
_TOLERANCE = 0.01
_MOST_STEPS, _MOST_HALVINGS, _PENALTY_UPDATES = 30, 20, 10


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
            for halvings in range(_MOST_HALVINGS):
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
        columns = self.overlap(point, self.values, self.shape)
        periods = point.curvature.shape[1]
        intercepts = np.vstack([np.diag(point.curvature.sum(axis=0)), columns[:periods].T])
        return np.hstack([intercepts, columns])

    def overlap(self, point: Point, values: Floats, shape: Ints) -> Floats:
        """(J + d, c): the information shared with c columns, which need not be in the model."""
        shapes = self.likelihood.shapes
        shared = np.empty((len(self.shape), len(shape)))
        for own in np.unique(self.shape):
            curvature = point.curvature @ (shapes * shapes[:, [own]])
            mine = self.shape == own
            shared[mine] = self.values[:, mine].T @ (values * curvature[:, shape])
        return np.vstack([(point.curvature.T @ values) * shapes[:, shape], shared])

    def tuned_penalty(self, point: Point, block: Ints) -> Floats:
        """One penalty for each block, by marginal likelihood. Block -1 keeps its own."""
        information = self.information(point)
        target = information @ point.coef + self.score(point)
        penalty, tuned = self.penalty.copy(), block >= 0
        for _ in range(_PENALTY_UPDATES):
            inverse = np.linalg.inv(information + np.diag(penalty))
            freedom = np.bincount(block[tuned], (1 - penalty * np.diag(inverse))[tuned])
            signal = np.bincount(block[tuned], np.square(inverse @ target)[tuned])
            best = (np.maximum(freedom, 0) + 1e-12) / (signal + 1e-30)
            penalty[tuned] = np.clip(best, WEAK_PENALTY, _MOST_PENALTY)[block[tuned]]
        return penalty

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
