"""The whole learning procedure: working models, tuning, and the final fit."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.parallel import one_thread
from mlrwl._core.study import Study
from mlrwl._learn import budget
from mlrwl._learn.fixed import affordable, best_constant, best_fixed
from mlrwl._learn.guide import argmax_trial, surfaces_of
from mlrwl._learn.learned import Learned, Score
from mlrwl._learn.methods.auto import POOR_COPY, is_poor_copy
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._learn.projection import on_rule_covariates
from mlrwl._learn.protocol import FIXED, OUTCOME_MODEL, Candidate, Fitted, Learner, Settings, Trial
from mlrwl._learn.tuning import choose, lead_of
from mlrwl._models.outcome.drivers import effects
from mlrwl._models.outcome.fit import Shared
from mlrwl._models.outcome.surface import adjustment
from mlrwl._models.support import find_regions
from mlrwl._models.working import WorkingModels, tuning_folds, under
from mlrwl._psi.problem import normalised
from mlrwl._rule.menu import NO_OPTION, Menu, Region
from mlrwl._rule.rule import Rule

_UNUSED = "A shallower tree did as well in tuning, but left part of a budget unused."


def working_models(
    study: Study, settings: Settings, fold: Ints | None = None, shared: Shared | None = None
) -> WorkingModels:
    control, seed = settings.control, settings.seed
    fold = tuning_folds(study, control.folds, seed) if fold is None else fold
    return WorkingModels(study, seed=seed, fold=fold, adaptive=control.adaptive, shared=shared)


def learn(study: Study, settings: Settings, validation: Bools | None = None) -> Learned:
    """Tune by cross-validation, or on the ``validation`` rows; then fit to the whole study."""
    order = canonical_order(study)
    fold = None if validation is None else np.where(validation[order], 0, -1)
    with one_thread():
        models = working_models(in_order(study, order), settings, fold, Shared())
        learned = learn_from(models, settings)
        back = np.argsort(order)
        return replace(
            learned,
            case_weights=learned.case_weights[back],
            propensity=learned.propensity.take(back),
            outcome=on_rule_covariates(replace(models.study, cost=None), models.outcome.whole),
            hidden=_hidden(models, learned.fitted.rule.advise(models.study)),
            shared=models.shared,
        )


def learn_from(models: WorkingModels, settings: Settings) -> Learned:
    """The rule for a study whose rows are already in order."""
    learner, best_arm = method_of(settings).learner(settings), best_fixed(models)
    if models.study.budget is not None:
        values = surfaces_of(models)[0](models.study.x)
        prices = budget.find_prices(models.study, models.menu, values)
        models = models.priced(prices) if prices.any() else models
    candidate, lead = learner.only_candidate(models), 0.0
    tuning: tuple[Score, ...] = ()
    trials: list[Trial] = []
    reason = ""
    if candidate is None:
        trials = _trials(models, settings, learner)
        tuning, reason, lead = _tune(models, settings, trials)
        candidate = next(score.candidate for score in tuning if score.chosen)
    fitted = _fit_fixed(models, settings) if candidate.is_fixed else learner.fit(models, candidate)
    if is_poor_copy(models, trials, candidate, fitted.rule):
        candidate, reason = Candidate(method=OUTCOME_MODEL), POOR_COPY
        fitted = learner.fit(models, candidate)
    elif method_of(settings).grows_tree and np.any(_unspent(models, fitted)):
        # At the budgets' prices, tuning cannot tell an unused budget from a used one.
        deepest = learner.fit(models, trials[-1].candidate)
        if _unpriced_value(models, deepest.rule) > _unpriced_value(models, fitted.rule):
            candidate, reason, fitted = trials[-1].candidate, _UNUSED, deepest
    tuning = tuple(replace(score, chosen=score.candidate == candidate) for score in tuning)
    menu = replace(models.menu, allowed=fitted.rule.menu.allowed)
    fitted = replace(fitted, rule=replace(fitted.rule, menu=menu))
    if models.study.budget is not None and not method_of(settings).grows_tree:
        fitted = _within_budget(models, fitted)
    own = fitted.case_weights
    return Learned(
        candidate=candidate,
        fitted=replace(fitted, case_weights=None),
        tuning=tuning,
        reason=reason,
        case_weights=models.residual_weights if own is None else own,
        propensity=models.propensity,
        baseline_r2=models.baseline_r2,
        best_arm=best_arm,
        model_lead=lead,
        unspent=_unspent(models, fitted),
    )


def _trials(models: WorkingModels, settings: Settings, learner: Learner) -> list[Trial]:
    study, prices = models.study, models.prices
    trials = learner.screen(models)
    # Where a budget binds, some are better off with the treatment and the rest cannot have it.
    if not isinstance(settings.penalty, float) and not prices.any() and affordable(study).any():
        fixed = Candidate(method=FIXED, kernel=trials[0].candidate.kernel, penalty=np.inf)
        # Choosing the arm afresh in each fold would score it too low whenever two arms nearly
        # tie, since a fold's luck is the opposite of the others'. Needless rules would beat it.
        rows = None if (models.fold >= 0).all() else models.fold < 0
        trials.insert(0, Trial(fixed, best_constant(models, rows)[1].advise(study)))
    if models.menu.varies:
        trials = [
            Trial(t.candidate, models.menu.within(t.held_out, models.permitted)) for t in trials
        ]
    return trials


def _tune(
    models: WorkingModels, settings: Settings, trials: list[Trial]
) -> tuple[tuple[Score, ...], str, float]:
    study, method, prices = models.study, method_of(settings), models.prices
    tuning, reason = choose(
        models, trials, method.model_based or models.adaptive, method.model_based
    )
    if study.budget is not None:
        refund = float(prices @ study.budget)
        tuning = tuple(replace(score, value=score.value + refund) for score in tuning)
    chosen = next(t for t, score in zip(trials, tuning, strict=True) if score.chosen)
    advise = models.adaptive and not method.chooses
    return tuning, reason, lead_of(models, argmax_trial(models), chosen) if advise else 0.0


def _fit_fixed(models: WorkingModels, settings: Settings) -> Fitted:
    study, method = models.study, method_of(settings)
    arm, rule = best_constant(models)
    weights = models.outcome_weights if method.unshifted else models.residual_weights
    # With every margin at ±1 and no slopes, ψ is 1 for exactly the rows that received another arm.
    loss = float(normalised(weights) @ (study.arm != arm))
    return Fitted(
        rule=rule,
        objective=(loss,) if method.psi_loss else (),
        case_weights=weights,
    )


def _within_budget(models: WorkingModels, fitted: Fitted) -> Fitted:
    study, prices = models.study, models.prices
    assert study.budget is not None
    rule = budget.rationed(study, fitted.rule, prices)
    # A learner that gives a treatment to nearly nobody has not ranked the patients for it.
    learned, used = (budget.shares(study, r.advise(study)) for r in (fitted.rule, rule))
    if (prices * (learned < study.budget / 2)).any() or budget.unspent(study, used, prices).any():
        gains = effects(study, surfaces_of(models)[0](study.x))
        ranking = budget.ranking_rule(study, fitted.rule.menu, gains, prices)
        ranking = budget.rationed(study, ranking, prices)
        if _unpriced_value(models, ranking) > _unpriced_value(models, rule):
            return replace(fitted, rule=ranking, objective=(), gap=None, low_rank=None)
    return replace(fitted, rule=rule)


def _unpriced_value(models: WorkingModels, rule: Rule) -> float:
    """Without the prices, which make an unused budget look as good as a used one."""
    study = models.study
    values = study.less_costs(models.expected) + (study.combos > 0) @ models.prices
    return float(study.weight @ under(values, rule.advise(study), study))


def _unspent(models: WorkingModels, fitted: Fitted) -> Bools | None:
    if not models.prices.any():
        return None
    used = budget.shares(models.study, fitted.rule.advise(models.study))
    return budget.unspent(models.study, used, models.prices)


def _hidden(models: WorkingModels, advice: Ints) -> tuple[Region, ...]:
    """The unsupported regions that the rule cannot see, and that it sends patients into."""
    study = models.study
    if not study.x_extra.size:
        return ()
    x, p, found = adjustment(study), study.x.shape[1], []
    known = study.units is not None and study.extra_units is not None
    units = np.hstack([study.units, study.extra_units]) if known else None  # type: ignore[list-item]
    for region in find_regions(study, x, units):
        menu = Menu(study.combos, np.ones(len(study.combos), dtype=bool), regions=(region,))
        barred = ~menu.permitted(x, None)[np.arange(study.n), advice] & (advice != NO_OPTION)
        if barred.any() and np.isfinite([region.low[p:], region.high[p:]]).any():
            found.append(region)
    return tuple(found)
