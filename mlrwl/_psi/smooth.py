"""Descent on a smoothed ψ-loss. It supplies the DC starts, and screens tuning candidates.

Several weightings of the same rows, one per fold, descend together, so that they share each
product with the features. Single precision is ample for a start, and twice as fast.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from mlrwl._core.arrays import Floats
from mlrwl._psi.estimator import psi_loss
from mlrwl._psi.problem import normalised

# Roughly the loss's curvature in a score. It only preconditions the descent.
_CURVATURE = 0.03


class Smoothed:
    """B weightings of R = C n rows, laid out as in ``Problem``. Coefficients are (B, K, d + 1)."""

    def __init__(self, features: Floats, signs: Floats, weights: Floats) -> None:
        """Take (n, d) uncorrelated features, (K, R) signs and (B, R) weights."""
        n, d = features.shape
        self.variance = np.append(np.einsum("ij,ij->j", features, features) / n, 1.0)
        self.features = np.ones((d + 1, n), dtype=np.float32)
        self.features[:d] = features.T
        self.signs = signs.reshape(len(signs), -1, n).astype(np.float32)
        self.weights = normalised(weights).reshape(len(weights), -1, n).astype(np.float32)
        self.shape = (len(weights), len(signs), d + 1)

    def scores(self, coef: Floats) -> Floats:
        """(B, K, n)"""
        flat = coef.reshape(-1, self.shape[2]).astype(np.float32) @ self.features
        return flat.reshape(*self.shape[:2], -1)

    def objective(self, coef: Floats, penalty: float) -> Floats:
        """(B,): the true objective, not the smoothed one."""
        return self.along_ray(coef, penalty, (1.0,))[0]

    def along_ray(self, coef: Floats, penalty: float, multiples: Sequence[float]) -> Floats:
        """(multiples, B): the true objective at each positive multiple of the coefficients."""
        worst = (self.scores(coef)[:, :, None] * self.signs).min(axis=1)
        ridge = penalty / 2 * np.square(coef[..., :-1]).sum(axis=(1, 2))
        risks = [
            (self.weights * psi_loss(multiple * worst[None])).sum(axis=(1, 2), dtype=float)
            for multiple in multiples
        ]
        return np.array(risks) + np.outer(np.square(multiples), ridge)

    def regress(self, targets: Floats, penalty: float) -> Floats:
        """Ridge regressions of (B, K, n) targets on the features, shrunk as the loss would be."""
        n = self.features.shape[1]
        moments = targets.astype(np.float32) @ self.features.T / n
        return moments * _CURVATURE * np.square(self._unit(penalty))

    def descend(
        self,
        start: Floats,
        penalty: float,
        temperature: float,
        steps: int,
        hinge: bool = False,
        first_step: float = 1.0,
    ) -> Floats:
        """L-BFGS on the ψ-loss with each maximum replaced by a softmax at this temperature.

        With ``hinge``, on the convex hinge loss of the rows with positive weights instead.
        ``first_step`` is the first trial step's length, in the preconditioned coordinates.
        """
        unit = first_step * self._unit(penalty)
        weights = np.maximum(self.weights, 0) if hinge else self.weights
        flipped = self.signs * np.float32(-1 / temperature)
        lift = np.float32(np.exp(1 / temperature))
        ridge = np.append(np.full(self.shape[2] - 1, penalty), 0.0)

        def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
            coef = flat.reshape(self.shape) * unit
            exponent = self.scores(coef)[:, :, None] * flipped
            if hinge:
                excess = np.maximum(exponent.max(axis=1) - 25, 0)
                exponent -= excess[:, None]
            # ψ is flat to single precision well inside these bounds.
            power = np.exp(np.clip(exponent, -30, 25, out=exponent), out=exponent)
            total = power.sum(axis=1)
            upper = 1 + lift * total
            if hinge:
                loss, slope = np.log(upper) + excess, lift / upper
            else:
                total += 1
                loss, slope = np.log(upper / total), (lift - 1) / upper / total
            power *= (slope * weights)[:, None]
            power *= self.signs
            pull = power.sum(axis=2).reshape(-1, power.shape[3]) @ self.features.T
            shrink = ridge * coef
            value = temperature * (loss * weights).sum(dtype=float) + np.vdot(shrink, coef) / 2
            return float(value), ((shrink - pull.reshape(self.shape)) * unit).ravel()

        options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 5, "ftol": 1e-5, "gtol": 1e-6}
        found = minimize(
            loss_and_gradient, (start / unit).ravel(), jac=True, method="L-BFGS-B", options=options
        )
        return found.x.reshape(self.shape) * unit

    def _unit(self, penalty: float) -> Floats:
        curvature = _CURVATURE * self.variance
        curvature[:-1] += penalty
        return 1 / np.sqrt(curvature)
