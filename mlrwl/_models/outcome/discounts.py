"""How much the rows tell, when they are weighted or come in clusters.

Rows of a cluster share a random intercept, which generalised least squares allows for: a
covariate that is constant within clusters then has the evidence of the clusters, and no more.
What correlation is left, such as effects that vary by cluster, discounts all the evidence.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mlrwl._core.arrays import Floats
from mlrwl._core.study import Study

_MOST_CORRELATION = 0.95


@dataclass(frozen=True)
class Evidence:
    """Columns Z, already multiplied by ``root``, have the moments Z'Z - (SZ)'(SZ)."""

    root: Floats
    """(n,): the square roots of the rows' weights."""
    sums: sparse.csc_array | None
    """(clusters, n): S."""
    worth: float
    """The share of an independent row's evidence that a row carries."""

    def apply(self, values: Floats) -> Floats:
        """(I - S'S) values, for (n,) or (n, d) values."""
        return values if self.sums is None else values - self.sums.T @ (self.sums @ values)

    def gram(self, columns: Floats) -> Floats:
        """(d, d) in double precision, for (d, n) columns."""
        gram = (columns @ columns.T).astype(float)
        if self.sums is not None:
            shared = self.sums @ columns.T
            gram -= shared.T @ shared
        return gram


def weigh_evidence(
    study: Study, residual: Floats | None, precision: Floats | float = 1.0
) -> Evidence:
    """The evidence in a study, given a model's residuals and perhaps their relative precisions.

    Without residuals, rows are taken to be independent.
    """
    weight = study.weight / study.weight.mean()
    root = np.sqrt(weight * precision)
    # Kish's effective share: sampling weights say whom a row stands for, not how precise it is.
    evidence = Evidence(root, None, 1 / float(np.mean(weight**2)))
    if study.cluster is None or residual is None:
        return evidence
    cluster = np.unique(study.cluster, return_inverse=True)[1]
    error = root * (residual - np.average(residual, weights=root**2))
    sizes, spread = np.bincount(cluster, root**2), float(np.mean(error**2))
    pairs = sizes @ sizes - np.sum(root**4)
    if cluster.max() + 1 == study.n or spread <= 1e-24 * np.mean(residual**2) or pairs <= 0:
        return evidence
    covariance = (np.sum(np.bincount(cluster, root * error) ** 2) - root**2 @ error**2) / pairs
    correlation = np.clip(covariance / spread, 0, _MOST_CORRELATION)
    ratio = correlation / (1 - correlation)
    entries = root * np.sqrt(ratio / (1 + ratio * sizes))[cluster]
    evidence = replace(evidence, sums=sparse.csc_array((entries, (cluster, np.arange(study.n)))))

    # The sandwich variance of the treatments' effects, over the variance that the model implies.
    given = study.combos[study.arm]
    given = (given - given.mean(axis=0)) * root[:, None]
    whitened = evidence.apply(error)
    found = sum(np.sum(np.bincount(cluster, own * whitened) ** 2) for own in given.T)
    implied = np.sum(given * evidence.apply(given)) * (error @ whitened) / study.n
    return replace(evidence, worth=min(evidence.worth, implied / found if found > 0 else 1.0))
