"""Generalised least squares, for rows that are weighted or come in clusters.

Rows of a cluster share a random intercept, so a covariate that is constant within clusters has
the information of the clusters, and no more. What correlation is left, such as effects that vary
by cluster, is a design effect that discounts all the information.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study

# Beyond this, differences between clusters would count for nothing.
_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class Gls:
    """Columns Z, already multiplied by ``root``, have the moments Z'Z - (SZ)'(SZ)."""

    root: Floats
    """(n,): the square roots of the rows' weights."""
    efficiency: float
    """One over the design effect."""
    cluster: Ints | None = None
    correlation: float = 0.0
    """Between the errors of two rows of one cluster."""

    @cached_property
    def sums(self) -> sparse.csc_array | None:
        """(clusters, n): S."""
        if self.cluster is None or not self.correlation:
            return None
        cluster = np.unique(self.cluster, return_inverse=True)[1]
        ratio = self.correlation / (1 - self.correlation)
        shares = np.sqrt(ratio / (1 + ratio * np.bincount(cluster, self.root**2)))
        return sparse.csc_array((self.root * shares[cluster], (cluster, np.arange(len(cluster)))))

    def on(self, study: Study) -> "Gls":
        """The same correlation and design effect, for other rows."""
        return replace(self, root=fit_gls(study, None).root, cluster=study.cluster)

    def apply(self, values: Floats) -> Floats:
        """(I - S'S) values, for (n,) or (n, d) values."""
        return values if self.sums is None else values - self.sums.T @ (self.sums @ values)

    def gram(self, columns: Floats) -> Floats:
        """(d, d) in double precision, for (d, n) columns."""
        gram = (columns @ columns.T).astype(float, copy=False)
        if self.sums is not None:
            shared = self.sums @ columns.T
            gram -= shared.T @ shared
        return gram


def fit_gls(study: Study, residual: Floats | None, precision: Floats | float = 1.0) -> Gls:
    """Moment estimates from a model's residuals, and perhaps their relative precisions.

    Without residuals, rows are taken to be independent.
    """
    weight = study.weight / study.weight.mean()
    root = np.sqrt(weight * precision)
    # Kish's effective share: sampling weights say whom a row stands for, not how precise it is.
    gls = Gls(root, 1 / float(np.mean(weight**2)))
    if study.cluster is None or residual is None:
        return gls
    cluster = np.unique(study.cluster, return_inverse=True)[1]
    error = root * (residual - np.average(residual, weights=root**2))
    sizes, spread = np.bincount(cluster, root**2), float(np.mean(error**2))
    pairs = sizes @ sizes - np.sum(root**4)
    if cluster.max() + 1 == study.n or spread <= 1e-24 * np.mean(residual**2) or pairs <= 0:
        return gls
    covariance = (np.sum(np.bincount(cluster, root * error) ** 2) - root**2 @ error**2) / pairs
    correlation = float(np.clip(covariance / spread, 0, _MOST_CORRELATION))
    gls = replace(gls, cluster=cluster, correlation=correlation)

    # The sandwich variance of the treatments' effects, over the variance that the model implies.
    given = study.combos[study.arm]
    given = (given - given.mean(axis=0)) * root[:, None]
    whitened = gls.apply(error)
    found = sum(np.sum(np.bincount(cluster, own * whitened) ** 2) for own in given.T)
    implied = np.sum(given * gls.apply(given)) * (error @ whitened) / study.n
    return replace(gls, efficiency=min(gls.efficiency, implied / found if found > 0 else 1.0))
