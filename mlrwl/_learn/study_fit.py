"""Learning from a study as the user laid it out: into the canonical layout, and back."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.parallel import one_thread
from mlrwl._core.study import Study
from mlrwl._learn import budget
from mlrwl._learn.fixed import best_fixed, common_code
from mlrwl._learn.learned import Kept, Learned, ModelFits, Propensities
from mlrwl._learn.methods.catalogue import reports_drivers
from mlrwl._learn.procedure import learn_from, make_folds, tasks_for
from mlrwl._learn.projection import on_rule_covariates
from mlrwl._learn.protocol import Settings
from mlrwl._learn.task import Task
from mlrwl._models.outcome.surface import Surface, adjustment
from mlrwl._models.support import find_regions
from mlrwl._rule.cube import codes_of
from mlrwl._rule.layout import Layout
from mlrwl._rule.menu import Menu, Region
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.values import Values


def learn(source: Study, settings: Settings) -> Learned:
    """Tune by cross-validation, then fit to the whole study.

    The rule's menu lists the study's arms, and then any others that a search gives its rows.
    """
    study, folds = make_folds(source, settings)
    layout, back = folds.layout, folds.layout.inverse
    with one_thread():
        tasks = tasks_for(study, settings, folds.splits, folds.shared)
        budget.check_limits(tasks[0])
        task, returned = learn_from(tasks, settings)
        fitted, best = returned.fitted, best_fixed(tasks)
        rule = back.rule(fitted.rule, source.combos)
        advice = rule.advise(source)
        own = layout.advice(advice)
        common = best_fixed(tasks, True) if returned.candidate.is_fixed else common_code(task, own)
        named = back.codes(np.array([best, best if common is None else common]))
        rule = replace(rule, menu=rule.menu.listing(np.append(advice, named)))
        weights = task.case_weights() if fitted.case_weights is None else fitted.case_weights
        drivers = (
            task.guide.drivers[:, back.treatments] if reports_drivers(returned.candidate) else None
        )
        return Learned(
            returned=replace(returned, fitted=replace(fitted, rule=rule, case_weights=None)),
            advice=advice,
            best_code=int(named[0]),
            common_code=None if common is None else int(named[1]),
            case_weights=weights[back.rows],
            propensities=_propensities(task, own, back),
            models=_model_fits(task, layout.codes(codes_of(rule.menu.combos))),
            outcome=_outcome(task, layout, rule.menu),
            drivers=drivers,
            unspent=None if task.prices is None else _unspent(task, own)[back.treatments],
            limits=_kept(task, own),
            is_drawn=not tasks[0].comparators.keeps_limits(best, tasks[0].merit),
            hidden=tuple(map(back.region, _hidden(task.study, own))),
            folds=folds,
        )


def _unspent(task: Task, advice: Ints) -> Bools:
    found, budgeted = np.zeros(task.study.combos.shape[1], dtype=bool), task.uses.budgeted
    found[budgeted] = budget.unspent(task, advice)[: len(budgeted)]
    return found


def _kept(task: Task, advice: Ints) -> tuple[Kept, ...]:
    if not task.study.limits:
        return ()
    prices = np.zeros(task.uses.count) if task.prices is None else task.prices
    excess, unspent = budget.excess(task, advice), budget.unspent(task, advice)
    return tuple(
        Kept(
            known=own.is_known,
            binary=own.outcome.binary,
            price=float(prices[j]),
            excess=float(excess[j]),
            unspent=bool(unspent[j]),
        )
        for j, own in enumerate(task.study.limits, len(task.uses.budgeted))
    )


def _propensities(task: Task, advice: Ints, back: Layout) -> Propensities:
    study, model, assignment = task.study, task.models.propensity, task.models.assignment
    balancing: Floats = assignment.chances.stabilised[:, None]
    if model.margins:
        balancing = assignment.balancing[:, back.treatments]
    advised = advice != NO_OPTION
    thin = advised & model.is_thin(study, np.where(advised, advice, task.received))
    by_row = model.raw(study), assignment.chances.received, balancing, thin
    raw, received, balancing, thin = (own[back.rows] for own in by_row)
    return Propensities(raw=raw, received=received, balancing=balancing, thin=thin)


def _model_fits(task: Task, listed: Ints) -> ModelFits:
    model = task.models.propensity
    floors = dict(zip(task.study.codes.tolist(), model.floor.tolist(), strict=True))
    return ModelFits(
        propensity_kind=model.kind,
        propensity_converged=bool(model.converged),
        ridge=model.ridge,
        pseudo_r2=model.pseudo_r2(task.study),
        floor=np.array([floors.get(code, 0.0) for code in listed.tolist()]),
        baseline_r2=task.baseline_r2,
        by_treatment=bool(model.margins),
    )


def _outcome(task: Task, layout: Layout, menu: Menu) -> Surface:
    models = task.models
    found = on_rule_covariates(
        replace(models.study, cost=None), models.outcome.whole, models.coding
    )
    if menu.search is not None:
        return Surface(found.basis, found.coef[:, layout.inverse.contrasts(menu.search.contrasts)])
    listed = layout.codes(codes_of(menu.combos))
    return Surface(found.basis, Values(found.coef, models.coding).listed(listed))


def _hidden(study: Study, advice: Ints) -> list[Region]:
    """The unsupported regions that the rule cannot see, and that it sends patients into."""
    if not study.x_extra.size:
        return []
    x, p, found = adjustment(study), study.x.shape[1], []
    known = study.units is not None and study.extra_units is not None
    units = np.hstack([study.units, study.extra_units]) if known else None  # type: ignore[list-item]
    for region in find_regions(study, x, units):
        bars = Bars(region.pattern[None], (region.holds(x) & (advice != NO_OPTION))[:, None])
        if (
            bars.broken(advice[:, None]).any()
            and np.isfinite([region.low[p:], region.high[p:]]).any()
        ):
            found.append(region)
    return found
