"""The weighted ψ-loss problem, and its split into a convex and a concave part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats

# Margins this close count as equal. It is wider than a convex step's error, so rounding cannot
# pick the subgradient, and the rule does not depend on units or on the order of columns.
TIE = 1e-6


@dataclass(frozen=True)
class Problem:
    """Minimise  Σ_r w_r ψ(z_r) + (λ/2) ‖slopes‖²  with margins z_kr = a_kr f_k(x_r).

    There are R = C n rows: row r belongs to patient ``r % n``. The paper's method has C = 1.
    Coefficients are (K, d + 1) arrays whose last column holds the free intercepts.
    """

    features: Floats
    """(n, d + 1), the last column all ones."""
    signs: Floats
    """(K, R) of ±1."""
    weights: Floats
    """(R,), with absolute values that sum to 1 (or all zero)."""
    penalty: float

    @cached_property
    def capacity(self) -> Floats:
        """(R,): |w|."""
        return np.abs(self.weights)

    @cached_property
    def level(self) -> Floats:
        """(R,): s in each row's convex part T_s(z) = max(0, s - min z). The concave has 1 - s."""
        return (self.weights >= 0).astype(float)

    def margins(self, coef: Floats) -> Floats:
        """(K, R)"""
        scores = coef @ self.features.T
        by_patient = self.signs.reshape(len(coef), -1, len(self.features))
        return (by_patient * scores[:, None, :]).reshape(self.signs.shape)

    def pull(self, amounts: Floats) -> Floats:
        """The gradient of Σ amounts_kr z_kr in the coefficients, for (K, R) amounts."""
        signed = (amounts * self.signs).reshape(len(amounts), -1, len(self.features))
        return signed.sum(axis=1) @ self.features

    def ridge(self, coef: Floats) -> float:
        return self.penalty / 2 * float(np.square(coef[:, :-1]).sum())

    def concave_gradient(self, coef: Floats) -> Floats:
        """A supergradient of -Σ |w| T_(1-s)(z), shared equally among tied worst labels.

        The paper's printed formula lacks the factor a_kr and swaps the two conditions.
        """
        margins = self.margins(coef)
        worst = margins.min(axis=0)
        tied = margins <= worst + TIE
        sloped = worst < 1 - self.level - TIE
        return self.pull(tied * (self.capacity * sloped / tied.sum(axis=0)))

    def convex_objective(self, coef: Floats, linear: Floats) -> float:
        """What one DC step minimises, given the concave part's gradient."""
        hinge = np.maximum(self.level - self.margins(coef).min(axis=0), 0)
        return float(self.capacity @ hinge + np.vdot(linear, coef)) + self.ridge(coef)


def with_ones(features: Floats) -> Floats:
    """Append the intercept's column."""
    return np.column_stack([features, np.ones(len(features), dtype=features.dtype)])


def normalised(weights: Floats) -> Floats:
    """Divide by Σ|w| along the last axis, which cancels the outcome's units."""
    total = np.abs(weights).sum(axis=-1, keepdims=True)
    return weights / np.where(total > 0, total, 1)
