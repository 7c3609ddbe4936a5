"""Holding a rule to a budget, so that a scarce treatment goes to those who gain most.

The best such rule is the best free rule when each scarce treatment has a price. So the outcome
model sets the prices, the learner sees them as costs, and a threshold then makes the share exact.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, evenly
from mlrwl._core.study import Study
from mlrwl._rule.bases import Identity
from mlrwl._rule.menu import NO_OPTION, Menu
from mlrwl._rule.rule import Rule

# A share is known to about 0.002 from this many rows.
_ROWS = 50_000
_HALVINGS, _CLEARANCE = 36, 1e-6
# Rationing one treatment can send patients to another, so the budgets are met in turn, repeatedly.
_SWEEPS = 10
# As a share of the outcome's range. Irrational slopes keep patients who differ from being tied.
_TILT, _GOLDEN = 1e-5, (5**0.5 - 1) / 2
# A budget counts as used to within this share of it, and a few patients.
_SLACK, _FEW = 0.1, 3


def find_prices(study: Study, menu: Menu, values: Floats) -> Floats:
    """(K,): the least prices at which the best of (n, M) values keeps within every budget."""
    rows = evenly(study.n, _ROWS)
    study, values = study.take(rows), values[rows]

    def choose(prices: Floats) -> Ints:
        return replace(menu, thresholds=prices).best(values, study.x, study.conditions)

    return _thresholds(study, choose, 2 * float(np.ptp(values)), np.zeros(len(menu.combos.T)))


def rationed(study: Study, rule: Rule, prices: Floats) -> Rule:
    """The rule with its thresholds moved so that each priced treatment just fills its budget."""
    study = study.take(evenly(study.n, _ROWS))
    scores = rule.scores(study.x)

    def choose(thresholds: Floats) -> Ints:
        menu = replace(rule.menu, thresholds=thresholds)
        return (menu.best if rule.by_combination else menu.decode)(
            scores, study.x, study.conditions
        )

    reach = 4 * len(prices) * float(np.abs(scores).max())
    thresholds = _thresholds(study, choose, reach, -reach * (prices > 0))
    if rule.by_combination:
        return replace(rule, menu=replace(rule.menu, thresholds=thresholds))
    return replace(rule, intercept=rule.intercept - thresholds)


def ranking_rule(study: Study, menu: Menu, gains: Floats, prices: Floats) -> Rule:
    """A linear rule that follows (n, K) gains, for when a learner's scores rank nobody.

    Where all gain alike, a slight and arbitrary tilt decides who gets a scarce treatment. It is
    steeper for each further one, so that substitutes go to different patients.
    """
    tilt = study.x @ (1 + np.arange(study.x.shape[1]) * _GOLDEN % 1)
    gains = gains + _TILT * np.ptp(study.y) * np.outer(tilt, np.cumsum(prices > 0) * (prices > 0))
    coef = np.linalg.lstsq(np.column_stack([study.x, np.ones(study.n)]), gains)[0]
    coef /= float(np.abs(coef).max()) or 1
    # A tiny slope still ranks patients, but its scores would be rounded to zero.
    coef /= np.clip(np.abs(coef).max(axis=0), 1e-9, None)
    return Rule(basis=Identity(), coef=coef[:-1], intercept=coef[-1], menu=menu)


def unspent(study: Study, used: Floats, prices: Floats) -> Bools:
    """(K,): the budgets that bind, and that a rule with these shares leaves well short of used."""
    assert study.budget is not None
    enough = (1 - _SLACK) * study.budget - _FEW / study.n
    return np.asarray((prices > 0) & (used < enough))


def shares(study: Study, arms: Ints) -> Floats:
    """(K,): the share of the patients to whom these arms give each treatment."""
    some = arms != NO_OPTION
    by_arm = np.bincount(arms[some], study.weight[some], len(study.combos))
    return by_arm @ (study.combos > 0) / study.weight.sum()


def _thresholds(
    study: Study, choose: Callable[[Floats], Ints], reach: float, least: Floats
) -> Floats:
    assert study.budget is not None
    return thresholds_within(study.budget, lambda own: shares(study, choose(own)), reach, least)


def thresholds_within(
    budget: Floats,
    shares_at: Callable[[Floats], Floats],
    reach: float,
    least: Floats,
    halvings: int = _HALVINGS,
) -> Floats:
    """The lowest thresholds, from ``least`` up to ``reach``, that keep within the budgets."""
    limited, found = np.flatnonzero(budget < 1), np.zeros(len(least))
    # Other restrictions can leave patients nothing else, and then no threshold helps.
    budget = np.maximum(budget, shares_at(reach * (budget < 1))) + 1e-12
    priced = np.zeros(len(budget), dtype=bool)

    def lift(some: Bools, total: Callable[[Floats], Floats]) -> bool:
        """Raise these thresholds together until the ``total`` of their excesses is gone."""

        def exceeds(rise: float) -> bool:
            return bool(total((shares_at(found + rise * some) - budget)[some]) > 0)

        low, high = 0.0, reach - found[some].min()
        if not exceeds(low):
            return False
        for _ in range(halvings):
            middle = (low + high) / 2
            low, high = (middle, high) if exceeds(middle) else (low, middle)
        # Clear of the last patient left out, and of all who have the same score.
        found[some] += high + _CLEARANCE * reach
        return True

    for sweep in range(_SWEEPS):
        for k in limited.tolist():
            # Later sweeps only raise thresholds, so that they cannot cycle.
            found[k] = found[k] if sweep else least[k]
            priced[k] |= lift(np.arange(len(budget)) == k, np.sum)
            found[k] *= priced[k]
        if (shares_at(found) <= budget).all():
            return found
        # Substitutes would otherwise only outbid each other by tiny steps.
        if priced.sum() > 1:
            lift(priced, np.sum)
    lift(budget < 1, np.max)
    return found
