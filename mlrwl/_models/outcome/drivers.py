"""Which covariates matter to the choice of treatments, according to an outcome model."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import Surface
from mlrwl._rule.factorial import settings_of
from mlrwl._rule.menu import best_permitted

# Rows times covariates to evaluate, within the bounds on rows.
_BUDGET, _FEWEST_ROWS, _MOST_ROWS = 15_000, 400, 1500
# Settings of the other treatments at which to judge one: all of them for up to six treatments.
_MOST_SETTINGS = 32


@dataclass(frozen=True)
class Drivers:
    """What changes when one covariate is shuffled between patients."""

    modification: Floats
    """(covariates, K): the standard deviation of each treatment's effect that is due to it,
    between combinations that differ in that treatment alone. NaN if there are none."""
    strength: Floats
    """(covariates,): the root of the value lost by choosing without it. A covariate can modify
    an effect greatly and have no strength, if it never changes which combination is best."""


def find_drivers(study: Study, surface: Surface, x: Floats, rng: np.random.Generator) -> Drivers:
    count = int(np.clip(_BUDGET // max(x.shape[1], 1), _FEWEST_ROWS, _MOST_ROWS))
    sample = x[np.resize(rng.permutation(len(x)), count)]
    donors = rng.permutation(count)
    values = surface(sample)
    best = values[:, study.allowed].max(axis=1)
    pairs = [_differing_in(study, k) for k in range(study.combos.shape[1])]
    change, loss = np.zeros((x.shape[1], len(pairs))), np.zeros(x.shape[1])
    for j in range(x.shape[1]):
        shuffled = sample.copy()
        shuffled[:, j] = sample[donors, j]
        after = surface(shuffled)
        shift = after - values
        for k, own in enumerate(pairs):
            if len(own):
                change[j, k] = np.sqrt(np.mean(np.square(np.diff(shift[:, own]))) / 2)
        loss[j] = np.mean(best - values[np.arange(count), best_permitted(after, study.allowed)])
    rounding = 1e-9 * np.ptp(study.y)
    change = np.where([len(own) for own in pairs], change * (change > rounding), np.nan)
    return Drivers(change, np.sqrt(loss * (loss > rounding)))


def _differing_in(study: Study, k: int) -> Ints:
    """(settings, 2): arms without and with a treatment, and otherwise alike.

    Allowed ones where there are such, since those are what the rule chooses between.
    """
    pairs, _ = settings_of(study.combos, study.allowed, (k,))
    if not len(pairs):
        pairs, _ = settings_of(study.combos, study.allowed | (study.units_by_arm > 1), (k,))
    commonest = np.argsort(-study.counts[pairs].min(axis=1), kind="stable")
    return pairs[commonest[:_MOST_SETTINGS]]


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
