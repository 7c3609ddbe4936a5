"""Each row's contrasts and recommendation, from a model that never saw it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.parallel import one_thread, run
from mlrwl._core.study import Study
from mlrwl._evaluate.held_out import Policy
from mlrwl._evaluate.intervals.unseen_events import Events
from mlrwl._learn.protocol import Settings
from mlrwl._learn.unlisted import (
    Model,
    as_covariates,
    as_restricted,
    contrasts_of,
    mean_terms,
    rule_from,
)
from mlrwl._models.factorial.margins import Margins, Representer, fit_margins, two_arms
from mlrwl._models.outcome.surface import adjustment
from mlrwl._models.working import tuning_folds
from mlrwl._rule.cube import codes_of, identified_codes
from mlrwl._rule.search_rule import SearchRule


@dataclass(frozen=True)
class Decision:
    """One treatment as a study with two arms, for ``Weighting``."""

    study: Study
    received: Floats
    standing: Floats


@dataclass(frozen=True, kw_only=True)
class Crossed:
    """Every row's held-out results, with the rows in canonical order. Policies give codes."""

    order: Ints
    """The place of each row in the study as it was given."""
    source: Study
    study: Study
    """With any censored or lost outcome made plain, by models that did not see the row."""
    seed: int
    fitted: SearchRule
    rule: Policy
    best_fixed: Policy
    best_codes: Ints
    """The best fixed combination, and then that of each fold."""
    split: Ints
    """(repeats, n)"""
    terms: Floats
    """(repeats, n, C): the outcome model's coefficient of each contrast, before costs."""
    predicted: Floats
    """The same as the fold's rule sees them, in ``SearchRule.terms``. Empty for a given rule."""
    representer: Representer
    margins: Margins
    standing: Floats
    """(n,): how many patients' outcomes the row's own vouches for. 1 unless some are incomplete."""

    @cached_property
    def decisions(self) -> list[Decision]:
        signs = self.study.combos[self.study.arm]
        return [
            Decision(two_arms(self.study, given), chance[None], self.standing)
            for given, chance in zip(signs.T > 0, self.margins.of_each(signs).T, strict=True)
        ]

    @cached_property
    def events(self) -> Events:
        return Events.of(self.source)

    @cached_property
    def residuals(self) -> Floats:
        """(repeats, n)"""
        own = self.fitted.search.contrasts.products(self.study.combos[self.study.arm])
        return np.asarray(self.study.y - np.einsum("rnc,nc->rn", self.terms, own))

    @cached_property
    def squared_error(self) -> float:
        return float(np.average((self.residuals**2).mean(axis=0), weights=self.study.weight))

    @cached_property
    def judged(self) -> Bools:
        """(2^K,): the combinations that these rows identify."""
        study = self.source
        arms = np.unique(
            study.arm if study.outcome.lost is None else study.arm[~study.outcome.lost]
        )
        return identified_codes(contrasts_of(study), codes_of(study.combos[arms]))

    def given(self, codes: Ints | int) -> Policy:
        """The policy of asking for these codes, under the rule's restrictions."""
        asked = np.broadcast_to(codes, self.study.n)
        gets = as_restricted(self.study, self.fitted, asked, self.seed)
        return Policy.given(gets, len(self.split))

    @property
    def named(self) -> Policy:
        """The best fixed combination that the verdict names, as if it had been named beforehand."""
        return Policy.given(self.best_fixed.final, len(self.split))

    def fixed(self, code: int) -> Policy:
        """The policy of giving everyone this code, and the best on average where it is barred."""
        gets = _fixed(self.study, self.study, self.fitted, code, self.seed)
        return Policy.given(gets, len(self.split))


@dataclass(frozen=True)
class _Fold:
    y: Floats
    standing: Floats
    terms: Floats
    predicted: Floats
    best: int | None = None
    codes: Ints | None = None
    fixed_codes: Ints | None = None
    """(n,) each: what their rule, and their best fixed combination, give every row of the study."""


def cross(
    source: Study, settings: Settings, rule: SearchRule, best_arm: int, margins: Margins | None
) -> Crossed:
    """Relearn the rule without each fold, given the fit's ``margins``; else judge it as it is."""
    control, seed, order = settings.control, settings.seed, canonical_order(source)
    study, relearn = in_order(source, order), margins is not None
    flat = as_covariates(study)
    split = np.array([tuning_folds(flat, control.folds, seed, r) for r in range(control.repeats)])
    count = int(split.max()) + 1
    jobs = [(study, settings, own != number, relearn) for own in split for number in range(count)]
    folds = run(_without_fold, jobs, control, "Cross-fitting")
    # Row i is at this place once each repeat's folds are laid end to end.
    places = np.argsort(np.argsort(split, axis=1, kind="stable"), axis=1)
    places += study.n * np.arange(len(split))[:, None]

    def by_row(name: str) -> Floats:
        return np.concatenate([getattr(fold, name) for fold in folds])[places]

    def policy(final: Ints, name: str) -> Policy:
        if not relearn:
            return Policy.given(final, len(split))
        versions = np.array([getattr(fold, name) for fold in folds])
        own = split + count * np.arange(len(split))[:, None]
        return Policy(final, np.take_along_axis(versions, own, axis=0), versions)

    best = int(codes_of(rule.menu.combos[best_arm]))
    with one_thread():
        margins = fit_margins(study, control.adaptive) if margins is None else margins.take(order)
        return Crossed(
            order=order,
            source=study,
            study=study.completed(by_row("y").mean(axis=0))
            if study.outcome.is_incomplete
            else study,
            seed=seed,
            fitted=rule,
            rule=policy(rule.codes(source.x, source.conditions)[order], "codes"),
            best_fixed=policy(_fixed(study, study, rule, best, seed), "fixed_codes"),
            best_codes=np.array([best, *(best if f.best is None else f.best for f in folds)]),
            split=split,
            terms=by_row("terms"),
            predicted=by_row("predicted"),
            representer=Representer(study, contrasts_of(study), margins.chances),
            margins=margins,
            standing=by_row("standing").mean(axis=0),
        )


def _fixed(study: Study, learned_on: Study, rule: SearchRule, code: int, seed: int) -> Ints:
    if not rule.menu.varies and study.budget is None:
        return np.full(study.n, code)
    return as_restricted(study, rule, np.full(study.n, code), seed, mean_terms(learned_on, rule))


def _without_fold(study: Study, settings: Settings, outside: Bools, relearn: bool) -> _Fold:
    others, inside = study.take(outside), study.take(~outside)
    model = Model.of(others, settings)
    flat, terms = as_covariates(inside), model.surface(adjustment(inside))
    y, standing = model.completion.of(flat).y, model.completion.standing(flat)
    if not relearn:
        return _Fold(y, standing, terms, terms[:, :0])
    rule, best = rule_from(others, model)
    fixed = _fixed(study, others, rule, best, settings.seed)
    codes = rule.codes(study.x, study.conditions)
    return _Fold(y, standing, terms, rule.terms(inside.x), best, codes, fixed)
