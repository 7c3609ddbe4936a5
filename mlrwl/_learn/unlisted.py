"""Learning where the combinations are too many to list: the factorial model's own best choice."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, evenly
from mlrwl._core.folds import stream
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.parallel import one_thread
from mlrwl._core.study import Study
from mlrwl._learn.budget import thresholds_within, unspent
from mlrwl._learn.comparators import by_lottery, lottery_draw
from mlrwl._learn.learned import Learned
from mlrwl._learn.projection import on_rule_covariates
from mlrwl._learn.protocol import OUTCOME_MODEL, Candidate, Fitted, Settings
from mlrwl._models.completion.complete import Completion, complete
from mlrwl._models.factorial.margins import fit_margins
from mlrwl._models.factorial.model import fit_factorial
from mlrwl._models.outcome.surface import Surface, adjustment
from mlrwl._models.support import find_regions
from mlrwl._models.working import tuning_folds
from mlrwl._rule.cube import Contrasts, codes_of, given_by
from mlrwl._rule.menu import NO_OPTION, Menu
from mlrwl._rule.search import Bars, Search
from mlrwl._rule.search_rule import SearchRule, arms_of, bars_of

# Each halving searches for every row's combination again, so there are fewer of both than usual.
_BUDGET_ROWS, _HALVINGS = 20_000, 18
_FIXED_ROWS, _DRIVER_ROWS = 5000, 400


@dataclass(frozen=True)
class Model:
    """The outcome model of a study, and what completed its censored or lost outcomes."""

    surface: Surface
    """On ``adjustment``, with a column for each contrast."""
    completion: Completion

    @classmethod
    def of(cls, study: Study, settings: Settings) -> "Model":
        seed, control, flat = settings.seed, settings.control, as_covariates(study)
        fold = tuning_folds(flat, control.folds, seed)
        completion = complete(flat, fold, seed, control.adaptive)
        if study.outcome.time is not None:
            study = study.completed(completion.study.y)
        elif study.outcome.lost is not None:
            study = study.take(~study.outcome.lost)
        return cls(fit_factorial(study, contrasts_of(study), seed, control.adaptive), completion)


def contrasts_of(study: Study) -> Contrasts:
    assert study.interaction_order is not None
    return Contrasts.of(study.combos.shape[1], study.interaction_order)


def as_covariates(study: Study) -> Study:
    """The study with one arm and its treatments as covariates, for models that go arm by arm."""
    flat = study.with_arms(np.ones((1, 1)), np.zeros(study.n, dtype=np.intp))
    return replace(flat, x_extra=np.hstack([study.x_extra, study.combos[study.arm]]))


def learn_unlisted(study: Study, settings: Settings) -> Learned:
    """The rule's menu lists the study's combinations, and then any others that its rows get."""
    order = canonical_order(study)
    ordered, back = in_order(study, order), np.argsort(order)
    with one_thread():
        model = Model.of(ordered, settings)
        rule, best = rule_from(ordered, model)
        margins = fit_margins(ordered, settings.control.adaptive).take(back)
        codes, prices = rule.codes(study.x, study.conditions), -rule.intercept
        rule = rule.listing(np.append(codes, best))
        terms, contrasts = model.surface(adjustment(study)), contrasts_of(study)
        drivers = _drivers(ordered, rule, settings.seed)
    usual = terms @ np.average(contrasts.at(codes_of(study.combos)), 0, study.counts)
    residual = (
        study.net - usual
        if study.outcome.lost is None
        else (study.net - usual) * ~study.outcome.lost
    )
    total = float(np.cov(study.net, aweights=study.weight, ddof=0)) or 1
    return Learned(
        candidate=Candidate(method=OUTCOME_MODEL),
        fitted=Fitted(rule=rule, drivers=drivers),
        tuning=(),
        reason="",
        case_weights=study.weight * residual,
        propensity=margins.listing(len(rule.menu.combos)),
        baseline_r2=1 - float(np.average(residual**2, weights=study.weight)) / total,
        best_arm=int(arms_of(np.array([best]), rule.menu.combos)[0]),
        unspent=unspent(study, _shares(study, codes), prices) if prices.any() else None,
    )


def rule_from(study: Study, model: Model) -> tuple[SearchRule, int]:
    """The rule, and the code of the best fixed combination."""
    assert study.identified is not None
    search = Search(contrasts_of(study), study.identified)
    contrasts, main = search.contrasts, search.contrasts.main
    # Each contrast stands in for an arm. Doubled, a main effect is what its cost comes off.
    alone = 2.0 * (contrasts.masks[:, None] == contrasts.masks[main]) - 1
    doubled = Surface(model.surface.basis, 2 * model.surface.coef)
    net = on_rule_covariates(replace(study, combos=alone), doubled)
    regions = find_regions(study, study.x, study.units) if study.supported_only else ()
    rule = SearchRule(
        basis=net.basis,
        coef=net.coef[:, main],
        intercept=np.zeros(contrasts.treatments),
        interactions=net.coef[:, main.stop :],
        menu=Menu(study.combos, study.allowed, study.contraindicated, regions),
        search=search,
    )
    return rule if study.budget is None else _rationed(study, rule), _best_fixed(study, rule)


def _best_fixed(study: Study, rule: SearchRule) -> int:
    """The code that is best on average, and then each restricted treatment reconsidered in turn.

    One that harms on average may still be worth giving to all who are permitted it.
    """
    search, mean = rule.search, mean_terms(study, rule)[None]
    treatments = search.contrasts.treatments
    best = int(search.best(mean, Bars.none(1, treatments))[0])
    study = study.take(evenly(study.n, _FIXED_ROWS))
    terms, settled = rule.terms(study.x), np.zeros((treatments, treatments))

    @cache
    def worth(code: int) -> float:
        gets = as_restricted(study, rule, np.full(study.n, code), 0, mean[0])
        values = np.einsum("nc,nc->n", terms, search.contrasts.at(gets))
        return float(study.weight @ (values * (gets != NO_OPTION)))

    scarce = False if study.budget is None else study.budget < 1
    for k in np.flatnonzero(rule.menu.patterns.any(axis=0) | scarce).tolist():
        settled[k, k] = 1 if best >> k & 1 else -1
        kept = settled[settled.any(axis=1)]
        other = int(search.best(mean, Bars(kept, np.ones((1, len(kept)), dtype=bool)))[0])
        if other != NO_OPTION and worth(other) > worth(best) + 1e-9 * study.n * np.ptp(study.y):
            best = other
        else:
            settled[k, k] = 0
    return best


def mean_terms(study: Study, rule: SearchRule) -> Floats:
    """(C,): the rule's terms averaged over the rows, without the prices that a budget sets."""
    mean = np.average(rule.terms(study.x), axis=0, weights=study.weight)
    mean[rule.search.contrasts.main] -= rule.intercept
    return np.asarray(mean)


def _rationed(study: Study, rule: SearchRule) -> SearchRule:
    """The rule with the least price on each scarce treatment that keeps it within its budget."""
    study = study.take(evenly(study.n, _BUDGET_ROWS))
    assert study.budget is not None
    terms, bars = rule.terms(study.x), bars_of(rule.menu, study.x, study.conditions)
    main = rule.search.contrasts.main

    def shares_at(prices: Floats) -> Floats:
        priced = terms.copy()
        priced[:, main] -= prices
        return _shares(study, rule.search.best(priced, bars))

    reach, least = float(np.abs(terms).sum(axis=1).max()), np.zeros(len(study.budget))
    prices = thresholds_within(study.budget, shares_at, reach, least, _HALVINGS)
    return replace(rule, intercept=rule.intercept - prices)


def as_restricted(
    study: Study, rule: SearchRule, codes: Ints, seed: int, merit: Floats | None = None
) -> Ints:
    """(n,): what each row gets when it is to have its code, under the rule's restrictions.

    A barred row gets the nearest permitted code or, given the (C,) terms ``merit``, the best one.
    """
    bars = bars_of(rule.menu, study.x, study.conditions)
    limited = np.flatnonzero(study.budget < 1) if study.budget is not None else np.empty(0, int)
    patterns = np.vstack([bars.patterns, np.eye(study.combos.shape[1])[limited]])

    def resolve(denied: Bools) -> Ints:
        own = Bars(patterns, np.hstack([bars.applying, denied[:, limited]]))
        return rule.search.instead(codes, own, merit)

    draw = lottery_draw(study.n, seed)
    worth = None if merit is None else lambda gets: rule.search.contrasts.at(gets) @ merit
    return by_lottery(study, draw, resolve, lambda gets, k: gets >> k & 1 > 0, worth)


def _shares(study: Study, codes: Ints) -> Floats:
    given = given_by(codes, study.combos.shape[1])
    return np.asarray(np.average(given, axis=0, weights=study.weight))


def _drivers(study: Study, rule: SearchRule, seed: int) -> Floats:
    """(p, K): the standard deviation of each treatment's effect that is due to each covariate."""
    rng = stream(seed, "drivers")
    x = study.x[np.resize(rng.permutation(study.n), _DRIVER_ROWS)]
    donors, before = x[rng.permutation(len(x))], rule.scores(x)
    columns = np.eye(x.shape[1], dtype=bool)
    shifts = [(rule.scores(np.where(own, donors, x)) - before) ** 2 for own in columns]
    return np.sqrt([shift.mean(axis=0) / 2 for shift in shifts]).reshape(-1, before.shape[1])
