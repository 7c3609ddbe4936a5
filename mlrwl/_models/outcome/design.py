"""Regression on (functions of the covariates) × (treatment contrasts), through its moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._models.outcome.gls import Gls
from mlrwl._models.outcome.surface import OutcomeModel, Surface, adjustment
from mlrwl._rule.bases import Basis
from mlrwl._rule.cube import Contrasts


@dataclass(frozen=True)
class Moments:
    """Weighted sums over rows, for a design Z and a standardised outcome y."""

    zz: Floats
    zy: Floats
    yy: float
    rows: float

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.zz + other.zz, self.zy + other.zy, self.yy + other.yy, self.rows + other.rows
        )

    def __sub__(self, other: "Moments") -> "Moments":
        return Moments(
            self.zz - other.zz, self.zy - other.zy, self.yy - other.yy, self.rows - other.rows
        )


class InteractionDesign:
    """A design whose column j is basis function ``function[j]`` times contrast ``contrast[j]``.

    Column 0 must be the constant.
    """

    def __init__(
        self,
        study: Study,
        fold: Ints,
        basis: Basis,
        table: Floats,
        block: Ints,
        gls: Gls,
        mixing: Floats | None = None,
    ) -> None:
        """``block`` is (functions, contrasts): each column's kind, or -1 to omit it.

        With ``mixing``, the functions are ``basis(x) @ mixing``.
        """
        self.study, self.fold, self.basis, self.table = study, fold, basis, table
        self.gls, self.mixing = gls, mixing
        self.function, self.contrast = np.nonzero(block >= 0)
        self.block, self.shape = block[block >= 0], block.shape
        self.level, self.spread = location_and_spread(study)
        self.x = adjustment(study)

    def moments(self, rows: Ints) -> Moments:
        """The moments of some whole clusters."""
        size, sums = len(self.function) + 1, self.gls.sums
        total = np.zeros((size, size))
        for group in [rows] if sums is None else _whole_clusters(rows, self.study.cluster):
            if sums is not None:
                own = sums[:, group]
                own = own[np.unique(own.indices)]
                shared = np.zeros((own.shape[0], size))
            for part in chunks(len(group), size // 4):
                z = self._columns(group[part])
                total += z @ z.T
                if sums is not None:
                    shared += own[:, part] @ z.T
            if sums is not None:
                total -= shared.T @ shared
        total *= self.gls.efficiency
        count = len(rows) * self.gls.efficiency
        return Moments(total[:-1, :-1], total[-1, :-1], float(total[-1, -1]), count)

    def _columns(self, rows: Ints) -> Floats:
        """(columns + 1, rows): the weighted design, then the outcome."""
        root, values = self.gls.root[rows], self.basis(self.x[rows]).T
        values = np.ascontiguousarray(values if self.mixing is None else self.mixing.T @ values)
        signs = np.ascontiguousarray(self.table.T[:, self.study.arm[rows]]) * root
        z = np.empty((len(self.function) + 1, len(rows)))
        np.multiply(values[self.function], signs[self.contrast], out=z[:-1])
        z[-1] = (self.study.y[rows] - self.level) / self.spread * root
        return z

    @cached_property
    def training(self) -> list[Moments]:
        """The moments of all rows, then of all but each fold's."""
        parts = [self.moments(np.flatnonzero(self.fold == f)) for f in range(self.fold.max() + 1)]
        whole = sum(parts, self.moments(np.flatnonzero(self.fold < 0)))
        return [whole, *(whole - part for part in parts)]

    def model(self, coefs: list[Floats]) -> OutcomeModel:
        """The model with these coefficients, one set for each of ``training``."""
        whole, *without = (Surface(self.basis, self.by_contrast(c) @ self.table.T) for c in coefs)
        return OutcomeModel(whole, without)

    def by_contrast(self, coef: Floats) -> Floats:
        """The columns' coefficients as a (basis, contrasts) table, in the outcome's units."""
        grid = np.zeros(self.shape)
        grid[self.function, self.contrast] = coef * self.spread
        grid[0, 0] += self.level
        return grid if self.mixing is None else self.mixing @ grid


def _whole_clusters(rows: Ints, cluster: Ints | None) -> list[Ints]:
    """The rows in groups that part no cluster, and hold few enough to keep a sum for each."""
    assert cluster is not None
    rows = rows[np.argsort(cluster[rows], kind="stable")]
    starts = np.flatnonzero(np.diff(cluster[rows], prepend=-1))
    return np.split(rows, starts[2000::2000])


def location_and_spread(study: Study) -> tuple[float, float]:
    """The outcome's mean and standard deviation. Models work in these units."""
    level = float(np.average(study.y, weights=study.weight))
    spread = float(np.sqrt(np.average(np.square(study.y - level), weights=study.weight)))
    return level, spread or 1.0


def contrast_table(study: Study, most: int) -> tuple[Floats, Ints]:
    """Contrasts up to the highest order that gives at most ``most``, or that the user stated."""
    k = study.combos.shape[1]
    order = max(o for o in range(1, k + 1) if o == 1 or Contrasts(k, o).count <= most)
    contrasts = Contrasts(k, min(order, study.interaction_order or k))
    return contrasts.products(study.combos), contrasts.sizes
