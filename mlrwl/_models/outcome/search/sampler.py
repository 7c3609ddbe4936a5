"""Gibbs sampling of which columns belong in a regression, from its moments alone."""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.linalg import blas

from mlrwl._core.arrays import Floats, Ints
from mlrwl._models.outcome.search.prior import Urns

# The mean and the treatments' average effects are hardly shrunk, but must stay finite.
_FREE_RIDGE = 0.25
# Moments may be summed in single precision, and a smaller ridge would be lost in their rounding.
_LEAST_RIDGE = 1e-5


@dataclass(frozen=True)
class Pool:
    """P candidate columns, of which the first ``free`` are always in the model."""

    moments: Floats
    """(P + 1, P + 1): of the columns, then the standardised outcome."""
    free: int
    rows: int
    efficiency: Floats
    """(P,): the share of its t² that each column is credited with. Zero bars it."""
    variance: Floats
    """(P,): the prior variance that each column adds to the outcome."""
    prior: Urns


@dataclass(frozen=True)
class Draws:
    coef: Floats
    """(P,): the posterior mean."""
    last: Ints
    """The columns of the last draw, besides the free ones."""
    last_coef: Floats
    """(P,)"""
    chance: Floats
    """(P,): the greatest chance that each column had of being drawn."""


class Sampler:
    """Each of some slots holds one column or none, and is redrawn given all the others.

    The regression of every column on the model's is kept up to date, as by the sweep operator.
    All replacements for one column can then be scored at once.
    """

    def __init__(self, pool: Pool, noise: float, start: Ints, slots: int) -> None:
        self.pool, size, places = pool, len(pool.moments), pool.free + slots
        self.moments = pool.moments.copy()
        self.empty = size - 1
        """The outcome's number, which also stands for no column."""
        self.held = np.full(places, self.empty)
        self.table = np.zeros((places, size + places))
        """By slot: every column's coefficient on it, then its row of the model's inverse Gram."""
        self.slopes = self.table[:, :size]
        diagonal, free = np.einsum("ii->i", self.moments), pool.free
        raw = diagonal[:-1].copy()
        diagonal[:free] += _FREE_RIDGE * noise + 1e-9 * pool.rows
        self.length, self.pull = diagonal.copy(), self.moments[-1].copy()
        """Net of the model: each column's sum of squares, and its product with the outcome."""
        self.log_odds, self.balls = np.zeros(size), pool.prior.balls.copy()
        for column in range(free):
            self._add(column, column)
        self.net = self.length[:-1].copy()
        """(P,): sums of squares net of the free columns alone."""
        ridge = np.maximum(self.net * noise / pool.variance / pool.rows, _LEAST_RIDGE * raw)
        self.ridge = np.append(ridge, 1e-7 * pool.rows) + 1e-12
        for squares in diagonal, self.length:
            squares[free:-1] += self.ridge[free:-1]
        usable = (self.net > 1e-4 * raw) & (pool.efficiency > 0)
        usable[:free] = False
        self.log_odds[:-1] = np.where(usable, pool.prior.log_share, -np.inf)
        self.log_odds += np.log(self.ridge) / 2
        self.barred = self.log_odds.copy()
        """``log_odds``, but barring the columns that are in the model."""
        self.power = np.append(pool.efficiency, 0) * (-pool.rows / 2)
        self.terms = 0
        for slot, column in enumerate(start, free):
            self._add(slot, column)
            self._count(column, 1)

    def run(self, sweeps: int, rng: np.random.Generator) -> Draws:
        """Visit every slot ``sweeps`` times. The first visit to each is left out of the mean."""
        free, places = self.pool.free, len(self.held)
        chance, held, coef, odds = np.zeros(self.empty + 1), [], [], None
        for number, draws in enumerate(rng.random((sweeps, places - free)).tolist()):
            for slot, draw in enumerate(draws, free):
                if self.held[slot] != self.empty:
                    self._remove(slot)
                    odds = None
                # While empty slots stay empty, their chances are the same.
                if odds is None:
                    odds = self._odds()
                    running = odds.cumsum()
                    np.maximum(chance, odds / running[-1], out=chance)
                column = int(running.searchsorted(draw * running[-1], "right"))
                if column < self.empty:
                    self._add(slot, column)
                    self._count(column, 1)
                    odds = None
                if number:
                    held.append(self.held.copy())
                    coef.append(self.slopes[:, -1].copy())
        mean = np.bincount(np.ravel(held), np.ravel(coef), len(chance)) / len(held)
        last = self.held[free:][self.held[free:] != self.empty]
        return Draws(
            mean[:-1], last, np.bincount(held[-1], coef[-1], len(chance))[:-1], chance[:-1]
        )

    def _odds(self) -> Floats:
        """(P + 1,): in proportion to the chance of each column in an empty slot, then of none."""
        length = np.maximum(self.length, self.ridge)
        explained = np.square(self.pull) / length
        odds = np.log(np.maximum(1 - explained / length[-1], 1e-3)) * self.power
        odds += self.barred - np.log(length) / 2
        odds[:-1] += self.pool.prior.log_chances(self.balls)
        # A set of terms can fill the slots in many ways, and could be drawn in many orders.
        odds[-1] = log((len(self.held) - self.pool.free - self.terms) / (self.terms + 1))
        odds -= odds[odds.argmax()]
        # The floor avoids subnormal numbers, which are slow.
        return np.exp(odds, out=np.zeros(len(odds)), where=odds > -40)

    def _add(self, slot: int, column: int) -> None:
        own = self.slopes[:, column].copy()
        row = self.moments[column] - self.moments[column].take(self.held) @ self.slopes
        own[slot], self.held[slot] = -1, column
        self._update(own, np.concatenate([row, -own]), row, -1 / row[column])

    def _remove(self, slot: int) -> None:
        size, row = self.empty + 1, self.table[slot].copy()
        self._count(self.held[slot], -1)
        self.held[slot] = self.empty
        self._update(-row[size:], row, row[:size], 1 / row[size + slot])
        self.table[slot] = self.table[:, size + slot] = 0

    def _update(self, by_slot: Floats, row: Floats, by_column: Floats, scale: float) -> None:
        blas.dger(scale, row, by_slot, a=self.table.T, overwrite_a=True)
        scaled = by_column * scale
        self.length += scaled * by_column
        self.pull += scaled * by_column[-1]

    def _count(self, column: int, change: int) -> None:
        self.terms += change
        self.balls += self.pool.prior.drawn[column] * change
        self.barred[column] = -np.inf if change > 0 else self.log_odds[column]
