"""Ridge multinomial logit, as a statsmodels likelihood.

statsmodels' own ``MNLogit`` has no ridge, ignores row weights, overflows to NaN while reporting
convergence, and drops a reference class, which makes a penalty depend on the classes' order.
Here every class has coefficients, and all are penalised alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from statsmodels.base.model import LikelihoodModel

from mlrwl._core.arrays import Floats, Ints, chunks


@dataclass(frozen=True)
class Block:
    """Slopes on some columns, for each class or for each of some patterns over the classes."""

    columns: slice
    ridge: Floats
    """One for each of the columns."""
    patterns: Floats | None = None
    """(C, J)"""


class RidgeLogit(LikelihoodModel):
    """Log-likelihood less Σ (ridge / 2) slope², per unit of weight.

    ``exog`` has centred, uncorrelated columns and then a column of ones. Parameters are in units
    of the curvature at zero slopes, which lets L-BFGS converge in a few dozen steps.
    """

    def __init__(self, classes: Ints, exog: Floats, weight: Floats, blocks: Sequence[Block]):
        super().__init__(classes, exog, hasconst=True)
        self.classes = classes
        self.weight = weight / weight.sum()
        self.shares = np.bincount(classes, self.weight)
        self.blocks = [*blocks, Block(slice(-1, None), np.zeros(1))]
        variance = np.einsum("i,ij,ij->j", self.weight, exog, exog)
        ridges, units = [], []
        for block in self.blocks:
            spread = self.shares
            if block.patterns is not None:
                spread = block.patterns**2 @ self.shares - (block.patterns @ self.shares) ** 2
            ridges.append(np.tile(block.ridge / weight.sum(), len(spread)))
            units.append((np.outer(spread, variance[block.columns]).ravel() + ridges[-1]) ** -0.5)
        self.ridge, self.unit = np.concatenate(ridges), np.concatenate(units)
        self.ends = np.cumsum([len(ridge) for ridge in ridges])

    def by_class(self, slopes: Floats) -> Floats:
        """(J, q + 1): the coefficients that the blocks' slopes add up to."""
        coef = np.zeros((len(self.shares), self.exog.shape[1]))
        for block, own in zip(self.blocks, np.split(slopes, self.ends[:-1]), strict=True):
            own = own.reshape(-1, len(block.ridge))
            coef[:, block.columns] += own if block.patterns is None else block.patterns.T @ own
        return coef

    def loglike_and_score(self, params: Floats) -> tuple[float, Floats]:
        slopes = params * self.unit
        coef = self.by_class(slopes)
        value, pull = -float(self.ridge @ slopes**2) / 2, np.zeros_like(coef)
        for rows in chunks(len(self.classes), len(coef)):
            x, weight = self.exog[rows], self.weight[rows]
            own = self.classes[rows], np.arange(len(x))
            logit = coef @ x.T
            logit -= logit.max(axis=0)
            value += float(weight @ logit[own])
            odds = np.exp(logit, out=logit)
            total = odds.sum(axis=0)
            value -= float(weight @ np.log(total))
            odds *= -weight / total
            odds[own] += weight
            pull += odds @ x
        parts = [
            pull[:, b.columns] if b.patterns is None else b.patterns @ pull[:, b.columns]
            for b in self.blocks
        ]
        gradient = np.concatenate([part.ravel() for part in parts]) - self.ridge * slopes
        return value, gradient * self.unit

    def loglike(self, params: Floats) -> float:
        return self.loglike_and_score(params)[0]

    def score(self, params: Floats) -> Floats:
        return self.loglike_and_score(params)[1]

    def coefficients(self, tolerance: float = 1e-8) -> tuple[Floats, bool]:
        """(J, q + 1) coefficients, and whether the gradient there is zero."""
        start = np.zeros_like(self.unit)
        start[-len(self.shares) :] = np.log(self.shares)
        params = self.fit(
            start / self.unit,
            method="lbfgs",
            loglike_and_score=self.loglike_and_score,
            maxiter=500,
            pgtol=tolerance,
            factr=1e3,
            disp=False,
            skip_hessian=True,
            warn_convergence=False,
        ).params
        return self.by_class(params * self.unit), np.abs(self.score(params)).max() < 1e-4
