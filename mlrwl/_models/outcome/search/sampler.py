"""Gibbs sampling of which columns belong in a regression, from its moments alone."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from mlrwl._core.arrays import Floats, Ints
from mlrwl._models.outcome.search.prior import Prior

# The mean and the treatments' average effects are hardly shrunk, but must stay finite.
_FREE_RIDGE = 0.25
# Moments are summed in single precision, so a smaller ridge would be lost in their rounding.
_LEAST_RIDGE = 1e-5
_EMPTY = -1


@dataclass(frozen=True)
class Pool:
    """P candidate columns, of which the first ``free`` are always in the model."""

    moments: Floats
    """(P + 1, P + 1): of the columns, then the standardised outcome."""
    free: int
    rows: int
    worth: Floats
    """(P,): the share of its t² that each column is credited with. Zero bars it."""
    variance: Floats
    """(P,): the prior variance that each column adds to the outcome."""
    traits: Ints
    log_share: Floats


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

    The moments are kept swept on the model's columns. Every replacement for one column can then
    be scored from one row of them, and they change only when the model does.
    """

    def __init__(self, pool: Pool, prior: Prior, noise: float, start: Ints, slots: int) -> None:
        self.pool, self.prior = pool, prior
        self.swept = np.array(pool.moments, order="F")
        self.diagonal = np.einsum("ii->i", self.swept)
        raw = self.diagonal[:-1].copy()
        self.diagonal[: pool.free] += _FREE_RIDGE * noise + 1e-9 * pool.rows
        for column in range(pool.free):
            self._sweep(column)
        left = self.diagonal[:-1]
        self.barred = np.where((left > 1e-4 * raw) & (pool.worth > 0), 0.0, -np.inf)
        ridge = np.maximum(left * noise / pool.variance / pool.rows, _LEAST_RIDGE * raw) + 1e-12
        left[pool.free :] += ridge[pool.free :]
        self.ridge = ridge
        self.slots = np.full(slots, _EMPTY)
        self.slots[: len(start)] = start
        for column in start:
            self._sweep(column)

    def run(self, sweeps: int, rng: np.random.Generator) -> Draws:
        """Visit every slot ``sweeps`` times. The first visit to each is left out of the mean."""
        total, chance = np.zeros((2, len(self.ridge)))
        for number, draws in enumerate(rng.random((sweeps, len(self.slots)))):
            for slot, draw in enumerate(draws):
                np.maximum(chance, self._redraw(slot, draw), out=chance)
                if number:
                    own = self.slots[self.slots != _EMPTY]
                    total[own] += self.swept[own, -1]
                    total[: self.pool.free] += self.swept[: self.pool.free, -1]
        last = self.slots[self.slots != _EMPTY]
        coef = np.zeros(len(total))
        coef[last], coef[: self.pool.free] = self.swept[last, -1], self.swept[: self.pool.free, -1]
        return Draws(total / ((sweeps - 1) * len(self.slots)), last, coef, chance)

    def _redraw(self, slot: int, draw: float) -> Floats:
        """Draw one slot afresh, and give the chance that each column had."""
        old, self.slots[slot] = self.slots[slot], _EMPTY
        others = self.slots[self.slots != _EMPTY]
        length, pull = self.diagonal, self.swept[:, -1]
        if old != _EMPTY:
            row = self.swept[:, old].copy()
            pivot, row[old] = -row[old], 1
            length, pull = length + row * row / pivot, pull + row * (pull[old] / pivot)
            length[old], pull[old] = 1 / pivot, self.swept[old, -1] / pivot
        error = max(length[-1], 1e-7 * self.pool.rows)
        length, pull = np.maximum(length[:-1], self.ridge), pull[:-1]
        explained = np.minimum(pull * pull / (length * error), 0.999)
        odds = -self.pool.rows * self.pool.worth * np.log1p(-explained)
        odds = (odds + np.log(self.ridge / length)) / 2 + self.pool.log_share + self.barred
        odds += self.prior.log_chances(self.pool.traits[:, others])[self.pool.traits].sum(axis=0)
        odds[others] = -np.inf
        # A set of terms can fill the slots in many ways, and could be drawn in many orders.
        empty = np.log((len(self.slots) - len(others)) / (len(others) + 1))
        top = max(odds.max(), empty)
        odds = np.exp(odds - top)
        running = odds.cumsum()
        total = running[-1] + np.exp(empty - top)
        new = int(running.searchsorted(draw * total))
        new = self.slots[slot] = new if new < len(odds) else _EMPTY
        for column in (old, new) if new != old else ():
            if column != _EMPTY:
                self._sweep(column)
        return odds / total

    def _sweep(self, column: int) -> None:
        """Put a column in the model or take it out. Its pivot is negative while it is in."""
        row = self.swept[:, column].copy()
        pivot = row[column]
        blas.dger(-1 / pivot, row, row, a=self.swept, overwrite_a=True)
        self.swept[:, column] = self.swept[column] = row / abs(pivot)
        self.swept[column, column] = -1 / pivot
