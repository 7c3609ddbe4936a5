"""The working models of one study, each fitted on first use and then shared."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.folds import assign_folds, stream
from mlrwl._core.study import Study
from mlrwl._models.baseline import fit_baseline
from mlrwl._models.completion.complete import complete
from mlrwl._models.outcome.fit import Shared, fit_outcome
from mlrwl._models.outcome.surface import OutcomeModel, adjustment
from mlrwl._models.propensity.model import Propensity, fit_propensity
from mlrwl._models.support import find_regions
from mlrwl._rule.menu import NO_OPTION, Menu, Region


class WorkingModels:
    """A study with its folds, propensity, baseline, outcome model and menu.

    ``study`` is the one given, with a censored or lost outcome made plain. Rows of fold -1 are
    never held out. ``adaptive`` lets the models search for their terms.
    """

    def __init__(
        self,
        study: Study,
        *,
        seed: int = 0,
        fold: Ints | None = None,
        adaptive: bool = False,
        shared: Shared | None = None,
    ) -> None:
        self.seed, self.adaptive = seed, adaptive
        self.fold = tuning_folds(study, 5, seed) if fold is None else fold
        self.completion = complete(study, self.fold, seed, adaptive)
        self.study = self.completion.study
        # A pseudo-outcome differs with the rows that completed it, so no fit to one can be shared.
        self.shared = shared if self.study is study else None
        self.prices = np.zeros(study.combos.shape[1])
        """(K,): the part of ``study.cost`` that stands for a budget."""
        self.derived: dict[str, Any] = {}
        """What learners compute from these models, kept so that they do it once."""
        self.parent: tuple[Self, Ints] | None = None
        """For a ``sample``: the models of the whole study, and which of its rows these are."""

    def priced(self, prices: Floats) -> Self:
        """The same models, for a study in which each treatment costs (K,) more."""
        other = copy.copy(self)
        cost = np.zeros((self.study.n, len(prices))) if self.study.cost is None else self.study.cost
        other.derived, other.prices = {}, prices
        other.study = replace(self.study, cost=cost + prices)
        for net_of_costs in ("residuals", "scores"):
            vars(other).pop(net_of_costs, None)
        return other

    def sample(self, most: int) -> Self:
        """The same models on at most this many rows, drawn at random."""
        if self.study.n <= most:
            return self
        if (key := f"sample of {most}") not in self.derived:
            rows = np.sort(stream(self.seed, "sampled rows").permutation(self.study.n)[:most])
            fitted = {"outcome": self.outcome, "menu": self.menu, "expected": self.expected[rows]}
            other = self.derived[key] = copy.copy(self)
            for by_row in ("scores", "permitted", "inverse_weights", "residuals"):
                vars(other).pop(by_row, None)
            vars(other).update(fitted, propensity=self.propensity.take(rows))
            other.study, other.fold = self.study.take(rows), self.fold[rows]
            other.derived, other.parent = {}, (self, rows)
        return self.derived[key]

    def in_parent(self, weights: Floats) -> Floats:
        """A sample's weights for every row of the whole study: zero for those not drawn."""
        if self.parent is None:
            return weights
        return np.bincount(self.parent[1], weights, self.parent[0].study.n)

    @cached_property
    def propensity(self) -> Propensity:
        return fit_propensity(self.study, adaptive=self.adaptive)

    @cached_property
    def outcome(self) -> OutcomeModel:
        return self.completion.outcome or fit_outcome(
            self.study, self.fold, self.seed, self.adaptive, self.shared
        )

    @cached_property
    def expected(self) -> Floats:
        """(n, M): the outcome model's held-out values, before costs."""
        return self.within_range(self.outcome.held_out(adjustment(self.study), self.fold))

    @cached_property
    def scores(self) -> Floats:
        """(n, M): held-out doubly robust scores, net of costs."""
        return doubly_robust(self.study, self.expected, self.propensity.received)

    @cached_property
    def menu(self) -> Menu:
        """What the user allows, less what patients like each one were practically never given."""
        study = self.study
        regions: tuple[Region, ...] = ()
        if study.supported_only:
            regions = find_regions(study, study.x, study.units, study.less_costs(self.expected))
        return Menu(study.combos, study.allowed, study.contraindicated, regions)

    @cached_property
    def permitted(self) -> Bools:
        """(n, M)"""
        return self.menu.permitted(self.study.x, self.study.conditions)

    @cached_property
    def inverse_weights(self) -> Floats:
        """(n,): the sampling weight over the probability of the combination received."""
        return self.study.weight / self.propensity.received

    @cached_property
    def residuals(self) -> Floats:
        """(n,): the outcome, net of costs, less g(X)."""
        study, x = self.study, self.study.x_baseline
        if self.adaptive and adjustment(study).size:
            prognosis = study.less_costs(self.expected)[:, study.counts > 0].mean(axis=1)
            if prognosis.std() > 1e-6 * study.y.std():
                x = np.column_stack([x, (prognosis - prognosis.mean()) / prognosis.std()])
        return study.net - fit_baseline(x, study.net, self.inverse_weights)

    @property
    def baseline_r2(self) -> float:
        net, weight = self.study.net, self.inverse_weights
        total = weight @ np.square(net - np.average(net, weights=weight))
        return float(1 - weight @ np.square(self.residuals) / total) if total else 0.0

    @property
    def residual_weights(self) -> Floats:
        return self.residuals * self._learning_weights

    @property
    def outcome_weights(self) -> Floats:
        return self.study.net * self._learning_weights

    @property
    def _learning_weights(self) -> Floats:
        """A patient who got what is barred, or who has no choice, says nothing about a rule."""
        if not self.menu.varies:
            return self.inverse_weights
        study, permitted = self.study, self.permitted
        barred = study.allowed[study.arm] & ~permitted[np.arange(study.n), study.arm]
        return self.inverse_weights * (~barred & (permitted.sum(axis=1) > 1))

    def within_range(self, expected: Floats) -> Floats:
        """Keep predictions for outlying rows from running far past any outcome seen."""
        low, high = self.study.y.min(), self.study.y.max()
        margin = 0 if self.study.outcome.binary else (high - low) / 2
        return np.clip(
            expected, *(self.study.outcome.bounds or (low - margin, high + margin)), out=expected
        )


def tuning_folds(study: Study, folds: int, seed: int, repeat: int = 0) -> Ints:
    """(n,): the split that tuning uses. Cross-fitting uses it too, and so shares its fits."""
    return assign_folds(study, folds, stream(seed, "tuning folds", repeat))


def doubly_robust(study: Study, expected: Floats, received: Floats) -> Floats:
    """(n, M): Q(x, a) + I(a received)(y - Q) / P, net of costs."""
    own = np.arange(study.n), study.arm
    scores = expected.copy()
    scores[own] += (study.y - expected[own]) / received
    return study.less_costs(scores)


def under(table: Floats, arms: Ints, study: Study) -> Floats:
    """Each row's entry of an (..., n, M) table of net values at (..., n) arms.

    A patient with no option is valued at the care that they received.
    """
    picked = np.take_along_axis(table, arms[..., None], axis=-1)[..., 0]
    return np.where(arms == NO_OPTION, study.net, picked)
