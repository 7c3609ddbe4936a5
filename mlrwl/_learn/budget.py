"""Holding a rule to a budget, so that a scarce treatment goes to those who gain most.

The best such rule is the best free rule when each scarce treatment has a price. So the outcome
model sets the prices, the learner sees them as costs, and a threshold then makes the share exact.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, evenly
from mlrwl._core.study import Study
from mlrwl._learn.protocol import RANKING, Candidate, Returned
from mlrwl._learn.task import Task
from mlrwl._rule.bases import Identity
from mlrwl._rule.cube import given_by
from mlrwl._rule.rule import Rule
from mlrwl._rule.values import by_treatment

# A share is known to about 0.002 from this many rows. A search for each one's best takes fewer.
_ROWS, _SEARCHED_ROWS = 50_000, 20_000
_HALVINGS, _CLEARANCE = 36, 1e-6
# Rationing one treatment can send patients to another, so the budgets are met in turn, repeatedly.
_SWEEPS = 10
# As a share of the outcome's range. Irrational slopes keep patients who differ from being tied.
_TILT, _GOLDEN = 1e-5, (5**0.5 - 1) / 2
# A budget counts as used to within this share of it, and a few patients.
_SLACK, _FEW = 0.1, 3
_RANKED = (
    "The method's own rule did not rank enough patients for the budget, so this is a "
    "least-squares fit to the outcome model's effects."
)


def find_prices(task: Task) -> Floats:
    """(K,): the least prices at which the outcome model's best keeps within every budget."""
    rows = _some_rows(task)
    study, bars = task.study.take(rows), task.bars.take(rows)
    values = task.values(task.surface, study.x)
    # No two combinations differ by more.
    spread = (
        np.abs(values.table[:, 1:]).sum(axis=1).max()
        if task.models.pooled
        else np.ptp(values.table)
    )
    reach = 2 * float(spread)
    return _thresholds(
        study,
        lambda prices: task.menu.best(values.less(prices), bars),
        reach,
        np.zeros(len(task.menu.combos.T)),
    )


def within_budget(task: Task, returned: Returned) -> Returned:
    """The rule with its thresholds set, or a ranking in its place if that is worth more."""
    study, fitted = task.study, returned.fitted
    if study.budget is None:
        return returned
    rule = _rationed(task, fitted.rule)
    # A learner that gives a treatment to nearly nobody has not ranked the patients for it.
    unranked = _priced(task) & (shares(study, fitted.rule.advise(study)) < study.budget / 2)
    if unranked.any() or unspent(task, rule.advise(study)).any():
        ranking = _rationed(task, _ranking_rule(task, fitted.rule))
        if unpriced_value(task, ranking) > unpriced_value(task, rule):
            plain = replace(
                fitted, rule=ranking, objective=(), gap=None, low_rank=None, converged=True
            )
            return returned.but(Candidate(method=RANKING), plain, _RANKED)
    return replace(returned, fitted=replace(fitted, rule=rule))


def unpriced_value(task: Task, rule: Rule) -> float:
    """Without the prices, which make an unused budget look as good as a used one."""
    values = task.typical if task.prices is None else task.typical.less(-task.prices)
    return float(task.study.weight @ task.under(values, rule.advise(task.study)))


def _priced(task: Task) -> Bools:
    return (
        np.zeros(task.study.combos.shape[1], dtype=bool) if task.prices is None else task.prices > 0
    )


def _some_rows(task: Task) -> Ints:
    return evenly(task.study.n, _SEARCHED_ROWS if task.menu.search else _ROWS)


def _rationed(task: Task, rule: Rule) -> Rule:
    """The rule with its thresholds moved so that each priced treatment just fills its budget."""
    rows = _some_rows(task)
    study, bars, priced = task.study.take(rows), task.bars.take(rows), _priced(task)
    table = rule.table(study.x)

    def at(thresholds: Floats) -> Rule:
        return replace(rule, menu=replace(rule.menu, thresholds=thresholds))

    reach = (
        4
        * max(len(priced), table.shape[1] * (rule.interactions is not None))
        * float(np.abs(table).max())
    )
    thresholds = _thresholds(study, lambda own: at(own).decide(table, bars), reach, -reach * priced)
    if rule.by_combination:
        return at(thresholds)
    # A price on giving a treatment is half as much on its sign, which is what a contrast has.
    return replace(
        rule, intercept=rule.intercept - thresholds / (1 if rule.interactions is None else 2)
    )


def _ranking_rule(task: Task, like: Rule) -> Rule:
    """A linear rule that follows the outcome model's effects, for when a learner ranks nobody.

    Where all gain alike, a slight and arbitrary tilt decides who gets a scarce treatment. It is
    steeper for each further one, so that substitutes go to different patients.
    """
    study, priced, options = task.study, _priced(task), task.menu.options
    values = task.values(task.surface, study.x)
    near = options.near(options.best(values, task.bars))
    gains = by_treatment(near, values.at(near), len(priced))
    tilt = study.x @ (1 + np.arange(study.x.shape[1]) * _GOLDEN % 1)
    gains = gains + _TILT * np.ptp(study.y) * np.outer(tilt, np.cumsum(priced) * priced)
    coef = np.linalg.lstsq(np.column_stack([study.x, np.ones(study.n)]), gains)[0]
    coef /= float(np.abs(coef).max()) or 1
    # A tiny slope still ranks patients, but its scores would be rounded to zero.
    coef /= np.clip(np.abs(coef).max(axis=0), 1e-9, None)
    return Rule(basis=Identity(), coef=coef[:-1], intercept=coef[-1], menu=like.menu)


def unspent(task: Task, codes: Ints) -> Bools:
    """(K,): the budgets that bind, and that this advice leaves well short of used."""
    study = task.study
    assert study.budget is not None
    return _priced(task) & (shares(study, codes) < (1 - _SLACK) * study.budget - _FEW / study.n)


def shares(study: Study, codes: Ints) -> Floats:
    """(K,): the share of the patients to whom these codes give each treatment."""
    return study.weight @ given_by(codes, study.combos.shape[1]) / study.weight.sum()


def _thresholds(
    study: Study, choose: Callable[[Floats], Ints], reach: float, least: Floats
) -> Floats:
    """The lowest thresholds, from ``least`` up to ``reach``, that keep within the budgets."""
    assert study.budget is not None

    def shares_at(thresholds: Floats) -> Floats:
        return shares(study, choose(thresholds))

    budget = study.budget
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
        for _ in range(_HALVINGS):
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
