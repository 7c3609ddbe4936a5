"""The best fixed combination: the rule to beat."""

from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.sandwich import by_cluster, variance_components
from mlrwl._learn.task import Task
from mlrwl._models.outcome.surface import product_basis
from mlrwl._rule.bases import Identity
from mlrwl._rule.cube import signs_of
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.rule import Rule, argmax_rule, fixed_rule
from mlrwl._rule.values import Values

# The midpoints of a uniform prior on each scale, in units of the spread of the arms' means.
_SCALES = (0.125, 0.625, 1.125, 1.625)
# On the common level, in those units squared.
_FLAT = 1e4


def best_fixed(tasks: Sequence[Task], affordable: bool = False, rows: Bools | None = None) -> int:
    """The best code to give everyone, judged on some rows or all, over several splits.

    Those who may not have it get the best that they may: with a worse second choice, a rule could
    beat it by knowing nothing but the restrictions. ``affordable`` leaves out what needs a lottery.
    """
    task = tasks[0]
    options, merit = task.menu.options, _merit(task, affordable)
    best, tried = options.best(merit, _unaffordable(task, affordable)), set()
    if affordable and task.study.limits and task.menu.search is not None:
        best = np.array([np.bincount(task.comparators.frugal(merit) + 1).argmax() - 1])
    while best[0] != NO_OPTION and int(best[0]) not in tried:
        tried.add(int(best[0]))
        codes = np.unique(options.near(best))
        codes = codes[np.argsort(np.bitwise_count(codes), kind="stable")]
        codes = codes[_unaffordable(task, affordable).broken(codes)[0] == 0]
        if affordable:
            codes = codes[[task.comparators.keeps_limits(code, merit) for code in codes.tolist()]]
        if not len(codes):
            return NO_OPTION
        best = codes[[_worth(tasks, codes, merit, rows).argmax()]]
        if task.menu.search is None:
            break
    return int(best[0])


def constant_rule(task: Task, code: int) -> Rule:
    """The rule that gives everyone this code, or the best that they may have and can afford."""
    study, menu, merit = task.study, task.menu, _merit(task, True)
    plain, wanted = fixed_rule(code, study.x.shape[1], menu), np.full(study.n, code)
    wanted = menu.instead(wanted, task.bars, merit)
    if np.array_equal(plain.advise(study), wanted):
        return plain
    if menu.search is not None:
        ranked = argmax_rule(product_basis([()], study.x.min(0), study.x.max(0)), merit, menu)
        return ranked if np.array_equal(ranked.advise(study), wanted) else plain
    # The second choice is not simply the nearest arm, so the rule scores whole combinations.
    scores, own = merit.listed(study.codes)[0], study.codes == code
    scores[own] = scores[study.allowed & ~own].max() + 1e-6 * np.ptp(study.y)
    scores[own] = np.maximum(scores[own], merit.at(np.array([code])))
    slopes = np.zeros((study.x.shape[1], len(scores)))
    return Rule(basis=Identity(), coef=slopes, intercept=scores, menu=menu, by_combination=True)


def common_code(task: Task, advice: Ints) -> int | None:
    """The code that everyone is advised wherever it is permitted, if there is one."""
    given, patients = np.unique(advice[advice != NO_OPTION], return_counts=True)
    if len(given) == 1:
        return int(given[0])
    for code in given[np.argsort(-patients, kind="stable")[:8]] if task.menu.varies else ():
        if np.array_equal(task.menu.instead(np.full(len(advice), code), task.bars), advice):
            return int(code)
    return None


def _unaffordable(task: Task, barred: bool) -> Bars:
    """For one row: the scarce treatments, if they are to be left out."""
    budget, treatments = task.study.budget, task.study.combos.shape[1]
    free = Bars.none(1, treatments)
    return free.denying(budget[None] < 1) if barred and budget is not None else free


def _merit(task: Task, affordable: bool) -> Values:
    if not affordable or task.study.budget is None:
        return task.merit
    toll = 2 * np.abs(task.merit.table).sum() + np.ptp(task.study.y)
    return task.merit.less(toll * (task.study.budget < 1))


def _worth(tasks: Sequence[Task], codes: Ints, merit: Values, rows: Bools | None) -> Floats:
    """(J,): the value of asking for each code, on average over the splits."""
    first, study = tasks[0], tasks[0].study
    share = study.weight if rows is None else study.weight * rows
    share, assumed = share / share.sum(), first.models.assignment.contrasts is not None
    if assumed and not first.comparators.restricted:
        return np.mean([task.typical.mean(share).listed(codes)[0] for task in tasks], axis=0)
    errors = np.mean([task.errors(task.typical) for task in tasks], axis=0)
    within, between = variance_components(errors, share, study.cluster)
    means, variances, kept = np.zeros((3, len(codes)))
    for j, code in enumerate(codes.tolist()):
        gets = first.comparators.asking(code, merit)
        means[j] = np.mean([share @ task.under(task.typical, gets) for task in tasks])
        leverage, kept[j] = share * first.weights(gets), share @ (gets == code)
        if leverage.any() and not assumed:
            # Normalised, so that an arm's luck in its weights does not count as evidence.
            leverage /= leverage.sum()
            means[j] += leverage @ errors
            # What a cluster adds to every arm alike cannot change which is best.
            apart = by_cluster(leverage - share, study.cluster) if between else np.zeros(1)
            variances[j] = within * leverage @ leverage + between * apart @ apart
        else:
            variances[j] = np.inf
    if not assumed:
        means = _posterior(means, variances, signs_of(codes, study.combos.shape[1]))
    # Restrictions can make two codes the same policy. The one that more patients get names it.
    return _named_by_commonest(first, codes, merit, means, kept)


def _named_by_commonest(
    task: Task, codes: Ints, merit: Values, means: Floats, kept: Floats
) -> Floats:
    if not task.comparators.restricted:
        return means
    best = task.comparators.asking(int(codes[means.argmax()]), merit)
    given = np.isin(codes, best)
    same = [
        own and np.array_equal(task.comparators.asking(code, merit), best)
        for code, own in zip(codes.tolist(), given, strict=True)
    ]
    return np.where(same, kept, -1) if any(same) else means


def _posterior(means: Floats, variances: Floats, signs: Floats) -> Floats:
    """(J,): the arms' posterior means in a normal hierarchical model, averaged over its scales.

    An arm's mean is the sum of its treatments' effects, its pairs' and one of its own. Arms borrow
    strength from each other only as far as the data favour small scales for the last two.
    """
    seen = np.isfinite(variances)
    if seen.sum() < 2 or not (spread := float(np.var(means[seen]) + np.mean(variances[seen]))):
        return means
    pairs = [
        (signs[:, j] > 0) & (signs[:, k] > 0) for j, k in combinations(range(signs.shape[1]), 2)
    ]
    pairs = [own for own in pairs if own.any()]
    design = np.column_stack([np.ones(len(means)), signs / np.sqrt(signs.shape[1]), *pairs])
    design[:, 1 + signs.shape[1] :] *= 2
    centre, counts = means[seen].mean(), (1, signs.shape[1], len(pairs))
    y, evidence, fits = (means - centre) / np.sqrt(spread), [], []
    priors = np.repeat(
        [(_FLAT, *both) for both in product(np.square(_SCALES), repeat=2)], counts, 1
    )
    for own in np.square(_SCALES):
        precision = 1 / (own + variances / spread)
        pull = design.T @ (precision * y)
        systems = (design.T * precision) @ design + np.eye(len(pull)) / priors[:, None]
        coef = np.linalg.solve(systems, pull)
        volume = np.linalg.slogdet(systems)[1] + np.log(priors).sum(axis=1)
        evidence += [coef @ pull - precision @ y**2 - volume + np.log(precision[seen]).sum()]
        fits += [coef @ design.T + own * precision * (y - coef @ design.T)]
    weights = np.exp((np.concatenate(evidence) - np.max(evidence)) / 2)
    return centre + np.sqrt(spread) * np.average(np.vstack(fits), axis=0, weights=weights)
