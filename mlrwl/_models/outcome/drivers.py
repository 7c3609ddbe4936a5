"""Which covariates matter to the choice of treatments, according to an outcome model."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import Surface
from mlrwl._rule.menu import best_permitted

# Rows times covariates to evaluate, within the bounds on rows.
_BUDGET, _FEWEST_ROWS, _MOST_ROWS = 15_000, 400, 1500


@dataclass(frozen=True)
class Drivers:
    """What changes when one covariate is shuffled between patients."""

    modification: Floats
    """(covariates, K): the standard deviation of each treatment's effect that is due to it."""
    strength: Floats
    """(covariates,): the root of the value lost by choosing without it. A covariate can modify
    an effect greatly and have no strength, if it never changes which combination is best."""


def find_drivers(study: Study, surface: Surface, x: Floats, rng: np.random.Generator) -> Drivers:
    count = int(np.clip(_BUDGET // max(x.shape[1], 1), _FEWEST_ROWS, _MOST_ROWS))
    sample = x[np.resize(rng.permutation(len(x)), count)]
    donors = rng.permutation(count)
    values = surface(sample)
    before, best = effects(study, values), values[:, study.allowed].max(axis=1)
    change, loss = np.zeros((x.shape[1], before.shape[1])), np.zeros(x.shape[1])
    for j in range(x.shape[1]):
        shuffled = sample.copy()
        shuffled[:, j] = sample[donors, j]
        after = surface(shuffled)
        change[j] = np.sqrt(np.mean((effects(study, after) - before) ** 2, axis=0) / 2)
        loss[j] = np.mean(best - values[np.arange(count), best_permitted(after, study.allowed)])
    rounding = 1e-9 * np.ptp(study.y)
    return Drivers(change * (change > rounding), np.sqrt(loss * (loss > rounding)))


def effects(study: Study, values: Floats) -> Floats:
    """(n, K): the best allowed value with each treatment less the best without it.

    Zero for a treatment that the allowed combinations leave no choice about.
    """
    values, given = values[:, study.allowed], study.combos[study.allowed] > 0
    gains = np.zeros((len(values), given.shape[1]))
    for k, own in enumerate(given.T):
        if own.any() and not own.all():
            gains[:, k] = values[:, own].max(axis=1) - values[:, ~own].max(axis=1)
    return gains
