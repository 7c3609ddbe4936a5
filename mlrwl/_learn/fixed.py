"""The best fixed combination: the rule to beat."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.study import Study
from mlrwl._learn.comparators import Comparators, lottery_draw
from mlrwl._models.working import WorkingModels
from mlrwl._rule.menu import NO_OPTION, Menu, best_permitted
from mlrwl._rule.rule import Rule, fixed_rule


def comparators_of(study: Study, menu: Menu, seed: int) -> Comparators:
    """For a study whose rows are in canonical order."""
    return Comparators(study, menu, lottery_draw(study.n, seed))


def mean_values(models: WorkingModels) -> Floats:
    """(M,): what the outcome model expects of giving everyone each arm, net of costs."""
    study = models.study
    return np.asarray(np.average(study.less_costs(models.expected), axis=0, weights=study.weight))


def best_fixed(models: WorkingModels) -> int:
    """The best arm to give everyone, when those who may not have it get the best that they may.

    With a worse second choice, a rule could beat it by knowing nothing but the restrictions.
    """
    return _best(models, None, models.study.allowed, mean_values(models))


def affordable(study: Study) -> Bools:
    """(M,): the allowed arms that everyone could get without breaking a budget."""
    if study.budget is None:
        return study.allowed
    return study.allowed & (study.combos[:, study.budget < 1] < 0).all(axis=1)


def best_constant(models: WorkingModels, rows: Bools | None = None) -> tuple[int, Rule]:
    """The same among the affordable arms, with the rule that gives it.

    Where the second choice is not simply the nearest arm, the rule scores whole combinations.
    """
    study, menu, options = models.study, models.menu, affordable(models.study)
    merit = mean_values(models)
    merit = merit - (np.ptp(merit) + np.ptp(study.y)) * ~options
    arm = _best(models, rows, options, merit)
    rule = fixed_rule(arm, study.x.shape[1], menu)
    if not menu.varies:
        return arm, rule
    merit[arm] = merit.max() + 1e-6 * np.ptp(study.y) * (arm != merit.argmax())
    ranked = replace(
        rule, coef=np.zeros((len(rule.coef), len(merit))), intercept=merit, by_combination=True
    )
    return arm, rule if np.array_equal(rule.advise(study), ranked.advise(study)) else ranked


def _best(models: WorkingModels, rows: Bools | None, options: Bools, merit: Floats) -> int:
    """The option with the highest doubly robust mean over the rows.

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
    comparators, share = comparators_of(study, models.menu, models.seed), np.zeros(1)
    if comparators.restricted:
        gets = comparators.table(merit)
        modelled = weight @ np.where(gets == NO_OPTION, 0, np.take_along_axis(expected, gets, 1))
        correction, noise = amounts @ (gets == study.arm[:, None])
        # Restrictions can make two arms the same policy. The one that more patients get names it.
        share = weight @ (gets == np.arange(len(modelled)))
    else:
        modelled = weight @ expected
        correction, noise = (np.bincount(study.arm, own, len(modelled)) for own in amounts)
    value = modelled + _shrunk(correction, noise * (weight @ error**2), options)
    return int(best_permitted(value + 1e-9 * np.ptp(study.y) * share, options))


def _shrunk(correction: Floats, noise: Floats, options: Bools) -> Floats:
    seen = options & (noise > 0)
    if not seen.any():
        return np.zeros(len(noise))
    spread = max(np.average(correction[seen] ** 2 - noise[seen], weights=noise[seen] ** -1), 0)
    return correction * spread / np.where(seen, spread + noise, np.inf)
