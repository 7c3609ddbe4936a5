"""Ridge multinomial logit, as a statsmodels likelihood.

statsmodels' own ``MNLogit`` has no ridge, ignores row weights, overflows to NaN while reporting
convergence, and drops a reference class, which makes a penalty depend on the classes' order.
Here every class has coefficients, and all are penalised alike.
"""

import numpy as np
from statsmodels.base.model import LikelihoodModel

from mlrwl._core.arrays import Floats, Ints, chunks


class RidgeLogit(LikelihoodModel):
    """Log-likelihood less (ridge / 2) ‖slopes‖², per unit of weight.

    ``exog`` has centred, uncorrelated columns and then a column of ones. Parameters are in units
    of the curvature at zero slopes, which lets L-BFGS converge in a few dozen steps.
    """

    def __init__(self, classes: Ints, exog: Floats, weight: Floats, ridge: float) -> None:
        super().__init__(classes, exog, hasconst=True)
        self.classes = classes
        self.weight = weight / weight.sum()
        self.shares = np.bincount(classes, self.weight)
        self.ridge = np.append(np.full(exog.shape[1] - 1, ridge / weight.sum()), 0)
        variance = np.einsum("i,ij,ij->j", self.weight, exog, exog)
        self.unit = 1 / np.sqrt(self.shares[:, None] * variance + self.ridge)

    def loglike_and_score(self, params: Floats) -> tuple[float, Floats]:
        coef = params.reshape(self.unit.shape) * self.unit
        gradient = -self.ridge * coef
        value = float(np.vdot(gradient, coef)) / 2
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
            gradient += odds @ x
        return value, (gradient * self.unit).ravel()

    def loglike(self, params: Floats) -> float:
        return self.loglike_and_score(params)[0]

    def score(self, params: Floats) -> Floats:
        return self.loglike_and_score(params)[1]

    def coefficients(self) -> tuple[Floats, bool]:
        """(J, q + 1) coefficients, and whether the gradient there is zero."""
        start = np.zeros_like(self.unit)
        start[:, -1] = np.log(self.shares)
        params = self.fit(
            (start / self.unit).ravel(),
            method="lbfgs",
            loglike_and_score=self.loglike_and_score,
            maxiter=500,
            pgtol=1e-8,
            factr=1e3,
            disp=False,
            skip_hessian=True,
            warn_convergence=False,
        ).params
        return params.reshape(self.unit.shape) * self.unit, np.abs(self.score(params)).max() < 1e-4
