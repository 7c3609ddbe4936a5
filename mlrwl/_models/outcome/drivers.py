"""Which covariates matter to the choice of treatments: their permutation importance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._rule.factorial import settings_of
from mlrwl._rule.options import Bars, Options
from mlrwl._rule.values import Values

# Rows times covariates to evaluate, within the bounds on rows.
_BUDGET, _FEWEST_ROWS, _MOST_ROWS = 15_000, 400, 1500
# Settings of the other treatments at which to judge one: all of them for up to six treatments.
_MOST_SETTINGS = 32


@dataclass(frozen=True)
class Drivers:
    """What changes when one covariate, or a whole factor, is shuffled between patients."""

    modification: Floats
    """(covariates, K): the standard deviation of each treatment's effect that is due to it,
    between combinations that differ in that treatment alone. NaN if there are none."""
    strength: Floats
    """(covariates,): the root of the value lost by choosing without it. A covariate can modify
    an effect greatly and have no strength, if it never changes which combination is best."""


def find_drivers(
    study: Study, model: Callable[[Floats], Values], options: Options, rng: np.random.Generator
) -> Drivers:
    x, treatments = study.x, study.combos.shape[1]
    count = int(np.clip(_BUDGET // max(x.shape[1], 1), _FEWEST_ROWS, _MOST_ROWS))
    sample, donors = x[np.resize(rng.permutation(len(x)), count)], rng.permutation(count)
    values = model(sample)
    near = options.near(options.best(values, Bars.none(count, treatments)))
    worth = values.at(near)
    settings = [_settings(study, options, k) for k in range(treatments)]
    effects = [
        (values.coding.at(own | 1 << k) - values.coding.at(own)).T for k, own in enumerate(settings)
    ]
    change, loss = np.zeros((x.shape[1], treatments)), np.zeros(x.shape[1])
    factors = [list(factor.columns) for factor in study.factors]
    alone = sorted(set(range(x.shape[1])).difference(*factors))
    for j in [*factors, *([column] for column in alone)]:
        shuffled = sample.copy()
        shuffled[:, j] = sample[donors][:, j]
        after = model(shuffled)
        shift = after.table - values.table
        if shift.any():
            change[j] = [np.square(shift @ own).sum() / max(own.shape[1], 1) for own in effects]
            chosen = after.at(near).argmax(axis=0)
            loss[j] = np.mean(worth.max(axis=0) - worth[chosen, np.arange(count)])
    change, rounding = np.sqrt(change / count / 2), 1e-9 * np.ptp(study.y)
    change = np.where([len(own) for own in settings], change * (change > rounding), np.nan)
    return Drivers(change, np.sqrt(loss * (loss > rounding)))


def _settings(study: Study, options: Options, k: int) -> Ints:
    """The commonest codes without a treatment, to which it can be added.

    Options where there are such, since those are what the rule chooses between.
    """
    codes = study.codes
    settings = np.unique(codes & ~(1 << k))
    settings = settings[options.holds(settings) & options.holds(settings | 1 << k)]
    if not len(settings):
        settings = settings_of(codes[study.allowed | (study.units_by_arm > 1)], (k,))
    if len(settings) <= _MOST_SETTINGS:
        return settings
    seen, patients = np.unique(codes[study.arm] & ~(1 << k), return_counts=True)
    commonest = seen[np.argsort(-patients, kind="stable")]
    return commonest[np.isin(commonest, settings)][:_MOST_SETTINGS]
