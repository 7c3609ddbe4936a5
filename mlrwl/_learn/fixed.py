"""The best fixed combination: the rule to beat."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.working import WorkingModels
from mlrwl._rule.menu import NO_OPTION, Menu, best_permitted


def comparators(study: Study, menu: Menu, seed: int) -> Ints:
    """(n, M): what each row gets when everyone is to have each arm, under the rule's restrictions.

    A treatment with a budget goes by lottery to that share of the patients.
    """
    conditions = study.conditions
    if study.budget is not None and len(limited := np.flatnonzero(study.budget < 1)):
        permitted, given = menu.permitted(study.x, conditions), study.combos[:, limited] > 0
        eligible = np.average(permitted @ given, axis=0, weights=study.weight)
        # One draw serves every treatment, so that a combination goes whole to the same patients.
        draw = stream(seed, "lottery").permutation(study.n)[:, None] / study.n
        unlucky = draw * eligible >= study.budget[limited]
        keys = np.eye(len(study.budget), dtype=bool)[limited]
        if conditions is not None and menu.contraindicated is not None:
            unlucky, keys = (
                np.hstack([conditions, unlucky]),
                np.vstack([menu.contraindicated, keys]),
            )
        menu, conditions = replace(menu, contraindicated=keys), unlucky
    return menu.substitutes(study.x, conditions)


def best_fixed(models: WorkingModels, rows: Bools | None = None, among: Bools | None = None) -> int:
    """The allowed arm, or that ``among`` these, with the highest doubly robust mean over the rows.

    Among many thin arms the highest such mean is mostly luck. So each arm's correction to the
    outcome model is shrunk by empirical Bayes: kept where the corrections exceed their noise.
    """
    study = models.study
    weight = study.weight if rows is None else study.weight * rows
    weight = weight / weight.sum()
    expected = study.less_costs(models.expected)
    error = study.y - models.expected[np.arange(study.n), study.arm]
    leverage = weight / models.propensity.received
    amounts = np.array([leverage * error, leverage**2])
    if models.menu.varies or study.budget is not None:
        gets = comparators(study, models.menu, models.seed)
        modelled = weight @ np.where(gets == NO_OPTION, 0, np.take_along_axis(expected, gets, 1))
        correction, noise = amounts @ (gets == study.arm[:, None])
    else:
        modelled = weight @ expected
        correction, noise = (np.bincount(study.arm, own, len(modelled)) for own in amounts)
    options = study.allowed if among is None else among
    merit = modelled + _shrunk(correction, noise * (weight @ error**2), options)
    # Restrictions can make two arms the same policy. The one that more patients get names it.
    share = weight @ models.permitted if models.menu.varies else 0.0
    return int(best_permitted(merit + 1e-9 * np.ptp(study.y) * share, options))


def _shrunk(correction: Floats, noise: Floats, options: Bools) -> Floats:
    seen = options & (noise > 0)
    if not seen.any():
        return np.zeros(len(noise))
    spread = max(np.average(correction[seen] ** 2 - noise[seen], weights=noise[seen] ** -1), 0)
    return correction * spread / np.where(seen, spread + noise, np.inf)
