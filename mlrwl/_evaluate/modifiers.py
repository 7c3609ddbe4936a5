"""Which covariates change an effect: the best linear projection of its scores on them.

The projection is Semenova and Chernozhukov's (2021). Each variable's columns get one score test,
whose variance is, as in ``aipw.interval``, the larger of the sandwich and the pooled one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.sandwich import by_cluster, variance_components
from mlrwl._core.study import Study
from mlrwl._evaluate.aipw import Scores

# The usual rule of ten rows, or clusters, for each coefficient of a regression.
_UNITS_PER_COLUMN = 10
# The usual mark of collinearity, a variance inflation of 10: each of two near twins would hide
# the other, so such a variable is tested alone.
_LEAST_OWN_SHARE = 0.1
# Eigenvalues under this share of the largest are rounding error.
_NULL = 1e-9
# Below this, an effect counts as changed when the most changed one is named.
_SIGNIFICANT = 0.05


@dataclass(frozen=True)
class Modifiers:
    """(V,) each, for V variables."""

    p: Floats
    """Simes's, over the effects. NaN where the variable cannot be tested."""
    z: Floats
    """The largest evidence for one effect, which still ranks them where ``p`` underflows."""
    effect: Ints
    """The one that it changes most, of those that it is shown to change; or else the clearest."""
    alone: Bools
    """Whether the other variables were left out of its test."""


def modifiers(study: Study, effects: Sequence[Scores], variables: Sequence[Ints]) -> Modifiers:
    """``variables`` holds the columns of ``study.x`` that each is part of."""
    p, z, size, alone = np.full((4, len(variables), len(effects)), np.nan)
    alike: dict[bytes, list[int]] = {}
    for number, scores in enumerate(effects):
        alike.setdefault(scores.share[0].tobytes(), []).append(number)
    for numbers in alike.values():
        projection = _Projection(study, [effects[number] for number in numbers])
        for v, columns in enumerate(variables):
            for table, found in zip((p, z, size, alone), projection.test(columns), strict=True):
                table[v, numbers] = found
    tested = np.isfinite(p).sum(axis=1, keepdims=True)
    simes = np.fmin.reduce(np.sort(p) * tested / np.arange(1, len(effects) + 1), axis=1)
    z, shown = np.nan_to_num(z, nan=-np.inf), p * tested < _SIGNIFICANT
    most = np.where(shown.any(axis=1), np.where(shown, size, -1).argmax(axis=1), z.argmax(axis=1))
    return Modifiers(simes, z.max(axis=1), most, alone[np.arange(len(most)), most] == 1)


class _Projection:
    """Of E effects that share their rows. Everything is times the root of the rows' shares."""

    def __init__(self, study: Study, effects: Sequence[Scores]) -> None:
        rows = effects[0].share[0] > 0
        share = effects[0].share[0][rows]
        self.cluster = None
        if study.cluster is not None:
            self.cluster = np.unique(study.cluster[rows], return_inverse=True)[1]
        self.units = len(share) if self.cluster is None else int(self.cluster.max()) + 1
        root = np.sqrt(share)[:, None]
        total = np.column_stack([own.total.mean(axis=0)[rows] for own in effects])
        self.y, self.x = (root * (own - share @ own) for own in (total, study.x[rows]))
        self.weight = root * np.column_stack([own.weight.mean(axis=0)[rows] for own in effects])
        residual = effects[0].residual.mean(axis=0)[rows]
        self.within, self.between = variance_components(residual, share, self.cluster)
        self.joint = False
        if self.x.shape[1] < self.units:
            values, axes = np.linalg.eigh(self.x.T @ self.x)
            kept = values > _NULL * values.max(initial=1)
            self.rank, self.axes = int(kept.sum()), axes[:, kept]
            self.joint = self.rank * _UNITS_PER_COLUMN <= self.units
        if self.joint:
            self.inverse = self.axes / values[kept] @ self.axes.T
            self.left = self.y - self.x @ (self.inverse @ (self.x.T @ self.y))

    def test(self, columns: Ints) -> tuple[Floats | float, ...]:
        """(E,) each: p, a z that ranks it, the variance that it explains, and whether alone."""
        own = _orthonormal(self.x[:, columns])
        if not own.size or self.units < 3:
            return (np.nan,) * 4
        basis = self._unshared(columns) if self.joint else own[:, :0]
        alone = not basis.size or np.linalg.norm(own.T @ basis, 2) ** 2 < _LEAST_OWN_SHARE
        basis = own if alone else basis
        slopes = basis.T @ self.y
        # Residuals under the null hypothesis, which lost a degree of freedom to each other column.
        left, others = (
            (self.y, 0) if alone else (self.left + basis @ slopes, self.rank - len(slopes))
        )
        found = [self._statistic(basis, *each) for each in zip(left.T, self.weight.T, strict=True)]
        statistic, df = np.array(found).T
        statistic *= 1 - (others + 1) / self.units
        p = np.maximum(np.where(df > 0, chdtrc(df, statistic), np.nan), 2 * 0.5**self.units)
        # Wilson and Hilferty's.
        spread = 2 / (9 * np.maximum(df, 1))
        z = (np.cbrt(statistic / np.maximum(df, 1)) - 1 + spread) / spread**0.5
        return p, np.where(df > 0, z, np.nan), np.square(slopes).sum(axis=0), float(alone)

    def _unshared(self, columns: Ints) -> Floats:
        """An orthonormal basis of what these columns add to the others."""
        values, axes = np.linalg.eigh(self.axes[columns] @ self.axes[columns].T)
        directions = self.inverse[:, columns] @ axes[:, values > 1 - _NULL**0.5]
        return _orthonormal(self.x @ directions)

    def _statistic(self, basis: Floats, left: Floats, weight: Floats) -> tuple[float, int]:
        """Chi-squared and its degrees of freedom. The sandwich is not centred, which bounds it."""
        leverage = basis * weight[:, None]
        both = by_cluster(np.hstack([basis * left[:, None], leverage]), self.cluster)
        parts, together = np.hsplit(both, 2)
        sandwich = parts.T @ parts
        pooled = self.within * leverage.T @ leverage + self.between * together.T @ together
        values, axes = np.linalg.eigh(pooled - sandwich)
        values, axes = np.linalg.eigh(sandwich + axes * np.maximum(values, 0) @ axes.T)
        kept = values > _NULL * values[-1]
        return float(
            (np.square(parts.sum(axis=0) @ axes[:, kept]) / values[kept]).sum()
        ), kept.sum()


def _orthonormal(x: Floats) -> Floats:
    """A basis of the span of columns that are standardised, or larger."""
    values, axes = np.linalg.eigh(x.T @ x)
    kept = values > _NULL * values.max(initial=1)
    return x @ (axes[:, kept] / np.sqrt(values[kept]))
