"""Regression on (functions of the covariates) × (treatment contrasts), through its moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import OutcomeModel, Surface, adjustment
from mlrwl._rule.bases import Basis
from mlrwl._rule.contrasts import contrasts, count_contrasts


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

    def squared_error(self, coef: Floats) -> float:
        return max(float(self.yy - 2 * coef @ self.zy + coef @ self.zz @ coef), 0.0)


class Crossed:
    """A design whose column j is basis function ``function[j]`` times contrast ``contrast[j]``.

    Column 0 must be the constant.
    """

    def __init__(self, study: Study, fold: Ints, basis: Basis, table: Floats, block: Ints) -> None:
        """``block`` is (functions, contrasts): each column's kind, or -1 to omit it."""
        self.study, self.fold, self.basis, self.table = study, fold, basis, table
        self.function, self.contrast = np.nonzero(block >= 0)
        self.block, self.shape = block[block >= 0], block.shape
        self.level, self.spread = location_and_spread(study)
        self.x = adjustment(study)

    def moments(self, rows: Ints) -> Moments:
        size = len(self.function)
        zz, zy, yy = np.zeros((size, size)), np.zeros(size), 0.0
        for part in chunks(len(rows), size // 4):
            index = rows[part]
            root = np.sqrt(self.study.weight[index])
            z = np.ascontiguousarray(self.basis(self.x[index]).T)[self.function]
            z *= (self.table.T[:, self.study.arm[index]] * root)[self.contrast]
            y = (self.study.y[index] - self.level) / self.spread * root
            zz += z @ z.T
            zy += z @ y
            yy += float(y @ y)
        return Moments(zz, zy, yy, float(self.study.weight[rows].sum()))

    @cached_property
    def training(self) -> list[Moments]:
        """The moments of all rows, then of all but each fold's."""
        parts = [self.moments(np.flatnonzero(self.fold == f)) for f in range(self.fold.max() + 1)]
        whole = sum(parts, self.moments(np.flatnonzero(self.fold < 0)))
        return [whole, *(whole - part for part in parts)]

    def model(self, coefs: list[Floats]) -> OutcomeModel:
        """The model with these coefficients, one set for each of ``training``."""
        surfaces = []
        for coef in coefs:
            grid = np.zeros(self.shape)
            grid[self.function, self.contrast] = coef * self.spread
            grid[0, 0] += self.level
            surfaces.append(Surface(self.basis, grid @ self.table.T))
        return OutcomeModel(surfaces[0], tuple(surfaces[1:]))


def location_and_spread(study: Study) -> tuple[float, float]:
    """The outcome's mean and standard deviation. Models work in these units."""
    level = float(np.average(study.y, weights=study.weight))
    spread = float(np.sqrt(np.average(np.square(study.y - level), weights=study.weight)))
    return level, spread or 1.0


def contrast_table(study: Study, most: int) -> tuple[Floats, Ints]:
    """Contrasts up to the highest order that gives at most ``most``, or that the user stated."""
    k = study.combos.shape[1]
    order = max(o for o in range(1, k + 1) if o == 1 or count_contrasts(k, o) <= most)
    return contrasts(study.combos, min(order, study.interaction_order or k))
