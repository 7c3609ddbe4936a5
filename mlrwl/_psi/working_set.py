"""A convex step restricted to the hinge pieces that may be active at its solution.

A row's hinge is the largest of K + 1 affine pieces: s - z_k for each label, and zero. The dual
shares the row's |w| among its pieces. Rows with only one piece in play are linear, and are
folded into the gradient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array, csr_array

from mlrwl._core.arrays import Floats, Ints

# The gap is a true bound if each intercept is within this many margins of an optimal one.
_REACH = 10.0


@dataclass(frozen=True)
class WorkingSet:
    """Minimise over steps δ:  gradient·δ + (λ/2)‖δ's slopes‖² + Σ_rows |w| max(pieces).

    The m pieces are sorted by row. A piece is worth ``offset + sign * (δ[label] · x_row)``.
    """

    features: Floats
    """(rows, d + 1)"""
    capacity: Floats
    """(rows,)"""
    row: Ints
    """(m,)"""
    label: Ints
    """(m,)"""
    sign: Floats
    """(m,): 0 for the flat piece."""
    offset: Floats
    """(m,)"""
    gradient: Floats
    """(K, d + 1)"""
    penalty: float
    gram: Floats | None
    """(rows, rows): inner products of the features without their ones, if already known."""

    @cached_property
    def first(self) -> Ints:
        """(rows,): each row's first piece."""
        return np.searchsorted(self.row, np.arange(len(self.capacity)))

    @cached_property
    def _members(self) -> csr_array:
        """(rows, m): which pieces belong to each row."""
        m = len(self.row)
        return csr_array((np.ones(m), np.arange(m), np.append(self.first, m)), (len(self.first), m))

    @cached_property
    def _from_scores(self) -> csr_array:
        """(m, K rows): from a flattened (K, rows) array of scores to the pieces."""
        rows, m = len(self.capacity), len(self.row)
        entries = (self.sign, self.label * rows + self.row, np.arange(m + 1))
        return csr_array(entries, (m, len(self.gradient) * rows))

    @cached_property
    def _to_scores(self) -> csc_array:
        return self._from_scores.T

    @cached_property
    def stiffness(self) -> Floats:
        """(d + 1,): λ for each slope, then a small proximal weight for the intercept.

        It stands in for the dual's equality constraints, which quadprog can wrongly call
        inconsistent. It is centred on the latest point, so it does not move the solution.
        """
        spread = float(np.square(self.features[:200]).sum(axis=1).mean())
        stiffness = np.full(self.features.shape[1], float(self.penalty))
        stiffness[-1] = min(self.penalty, 1e-3) / (10 * spread)
        return stiffness

    def change(self, step: Floats) -> Floats:
        """(m,): how a step changes each piece."""
        return self._from_scores @ (step @ self.features.T).ravel()

    def by_label(self, amounts: Floats) -> Floats:
        """(K, rows): (m,) amounts, signed and laid out by label and row."""
        return (self._to_scores @ amounts).reshape(len(self.gradient), -1)

    def push(self, dual: Floats) -> Floats:
        """(K, d + 1): the transpose of ``change``."""
        return self.by_label(dual) @ self.features

    def row_sum(self, amounts: Floats) -> Floats:
        return self._members @ amounts

    def leaders(self, amounts: Floats) -> Ints:
        """(rows,): the piece with the largest amount in each row."""
        top = np.flatnonzero(amounts == np.maximum.reduceat(amounts, self.first)[self.row])
        return top[np.searchsorted(self.row[top], np.arange(len(self.capacity)))]

    def residual(self, step: Floats, dual: Floats) -> Floats:
        """(K, d + 1): the Lagrangian's gradient, which is zero at the solution."""
        residual = self.gradient + self.push(dual)
        residual[:, :-1] += self.penalty * step[:, :-1]
        return residual

    def falls_forever(self, direction: Floats) -> bool:
        """Whether the objective has no lower bound as the (K,) intercepts move this way."""
        steepest = np.maximum.reduceat(self.sign * direction[self.label], self.first)
        slope = self.gradient[:, -1] @ direction + self.capacity @ steepest
        return bool(slope < -1e-9 * np.abs(direction).max())

    def curvature(self, pieces: Ints, donors: Ints) -> Floats:
        """The dual's Hessian in moves of weight from each donor to a piece of the same row."""
        direction = np.zeros((len(pieces), len(self.gradient)))
        index = np.arange(len(pieces))
        direction[index, self.label[pieces]] += self.sign[pieces]
        direction[index, self.label[donors]] -= self.sign[donors]
        rows = self.row[pieces]
        if self.gram is None:
            slopes = self.features[rows, :-1]
            inner = slopes @ slopes.T
        else:
            inner = self.gram[rows][:, rows]
        return (inner / self.penalty + 1 / self.stiffness[-1]) * (direction @ direction.T)

    def gap(self, step: Floats, dual: Floats) -> float:
        """Primal less dual objective. An intercept's imbalance is charged over ``_REACH``."""
        values = self.offset + self.change(step)
        slack = np.maximum.reduceat(values, self.first)[self.row] - values
        residual = self.residual(step, dual)
        slopes = np.square(residual[:, :-1]).sum() / (2 * self.penalty)
        return float(dual @ slack + slopes + _REACH * np.abs(residual[:, -1]).sum())
