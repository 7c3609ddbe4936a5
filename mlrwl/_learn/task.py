"""What a learner learns from: working models, at any limits' prices and perhaps on a sample."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._learn.comparators import Comparators, lottery_draw
from mlrwl._learn.guide import Guide
from mlrwl._learn.projection import charged, on_rule_covariates
from mlrwl._models.baseline import fit_baseline
from mlrwl._models.outcome.surface import Surface, adjustment
from mlrwl._models.working import WorkingModels
from mlrwl._psi import estimator
from mlrwl._rule.menu import Menu
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.uses import Uses
from mlrwl._rule.values import Values


@dataclass(frozen=True, eq=False)
class Task:
    """Every value here is net of costs and prices."""

    models: WorkingModels
    prices: Floats | None = None
    """(L,): what a unit of each of ``uses`` costs, to keep within its limit."""
    rows: Ints | slice = field(default_factory=lambda: slice(None))
    parent: Self | None = None
    """For a ``sample``: the task on all the rows."""

    @cached_property
    def study(self) -> Study:
        study = self._unpriced
        if self.prices is None:
            return study
        received = study.codes[study.arm]
        seen = np.array([values.at(received) for values in self.uses.values])
        seen[self.modelled] += self._misses
        return study.with_outcome(y=study.y - self.prices @ seen)

    @cached_property
    def _unpriced(self) -> Study:
        study = self.models.study
        return study if isinstance(self.rows, slice) else study.take(self.rows)

    @cached_property
    def uses(self) -> Uses:
        """What the rows would use of each budget and limit, held out as ``typical`` is."""
        if self.models.pooled is not None:
            return self.models.uses(self._unpriced)
        return self._held_out_uses

    @cached_property
    def _held_out_uses(self) -> Uses:
        return Uses.of(self._unpriced, (m.expected.take(self.rows) for m in self.models.limited))

    @cached_property
    def modelled(self) -> Bools:
        """(L,): the uses that are not known."""
        known = [True] * len(self.uses.budgeted) + [own.is_known for own in self._unpriced.limits]
        return ~np.array(known, dtype=bool)

    @cached_property
    def _misses(self) -> Floats:
        """The residuals of each modelled use, a row for each."""
        study, values = self._unpriced, compress(self.uses.values, self.modelled)
        pairs = zip(self.models.limited, values, strict=True)
        misses = [m.study.y[self.rows] - own.at(study.codes[study.arm]) for m, own in pairs]
        return np.reshape(misses, (-1, study.n))

    def used(self, codes: Ints) -> Floats:
        """(L,): each mean use under these codes. If modelled, the larger of that and its AIPW mean.

        A model shrinks a harm that it cannot show, and a rule seeks out where it is too hopeful.
        """
        used, weight = self.uses.mean(codes), self._unpriced.weight
        if self.modelled.any():
            correction = self._misses @ (weight * self.weights(codes)) / weight.sum()
            used[self.modelled] += np.maximum(correction, 0)
        return used

    @property
    def fold(self) -> Ints:
        return self.models.fold[self.rows]

    @property
    def seed(self) -> int:
        return self.models.seed

    @property
    def menu(self) -> Menu:
        return self.models.menu

    @cached_property
    def bars(self) -> Bars:
        return self.menu.bars(self.study.x, self.study.conditions)

    @cached_property
    def comparators(self) -> Comparators:
        draw = lottery_draw(self.study.n, self.seed)
        return Comparators(self.study, self.menu, draw, self.uses)

    @cached_property
    def received(self) -> Ints:
        """(n,) codes."""
        return self.study.codes[self.study.arm]

    @cached_property
    def _samples(self) -> dict[int, Self]:
        return {}

    def sample(self, most: int) -> Self:
        """The same task on at most this many rows, drawn at random."""
        if self.study.n <= most:
            return self
        rows = np.sort(stream(self.seed, "sampled rows").permutation(self.study.n)[:most])
        return self._samples.setdefault(most, replace(self, rows=rows, parent=self))

    def in_parent(self, weights: Floats) -> Floats:
        """A sample's weights for every row of the whole study: zero for those not drawn."""
        if self.parent is None:
            return weights
        spread = np.zeros(self.parent.study.n)
        spread[self.rows] = weights
        return spread

    @cached_property
    def surface(self) -> Surface:
        """The outcome model on the rule's covariates."""
        return self._on_rule_covariates(lambda model: model.whole)

    @cached_property
    def surfaces_without(self) -> list[Surface]:
        """The same, without each fold."""
        folds = range(len(self.models.outcome.without))
        return [self._on_rule_covariates(lambda model, f=f: model.without[f]) for f in folds]

    @cached_property
    def use_surfaces(self) -> list[Surface]:
        """The model of each modelled use, on the rule's covariates."""
        return self._use_surfaces(lambda model: model.whole)

    def _use_surfaces(self, fit: Callable[..., Surface]) -> list[Surface]:
        study, coding = replace(self._unpriced, cost=None), self.models.coding
        return [on_rule_covariates(study, fit(m.outcome), coding) for m in self.models.limited]

    def _on_rule_covariates(self, fit: Callable[..., Surface]) -> Surface:
        study, own, coding = self._unpriced, fit(self.models.outcome), self.models.coding
        if self.prices is None:
            return on_rule_covariates(study, own, coding)
        known, toll = self.prices * ~self.modelled, None
        if known.any():
            toll = self.uses.charged(Values(np.zeros(own.coef[:1].shape), coding), -known).table
        surface = on_rule_covariates(study, own, coding, toll)
        return charged(surface, self._use_surfaces(fit), self.prices[self.modelled])

    def values(self, surface: Surface, x: Floats) -> Values:
        return Values(surface(x), self.models.coding)

    @cached_property
    def guide(self) -> Guide:
        return Guide(self)

    @cached_property
    def expected(self) -> Values:
        """The outcome model's held-out values."""
        values = self.models.expected.take(self.rows).less(self.study.cost)
        return values if self.prices is None else self._held_out_uses.charged(values, self.prices)

    @cached_property
    def typical(self) -> Values:
        """Its values wherever they need not be held out, and folds would cost five more fits."""
        if self.models.pooled is None:
            return self.expected
        values = self.models.predicted(self.study).less(self.study.cost)
        return self.uses.charged(values, self.prices)

    @cached_property
    def merit(self) -> Values:
        """One row: what the outcome model expects of giving everyone each combination."""
        return self.typical.mean(self.study.weight)

    def under(self, values: Values, codes: Ints) -> Floats:
        """(n,): values at these codes. A patient with no option keeps their own outcome."""
        return np.where(codes == NO_OPTION, self.study.net, values.at(codes))

    def weights(self, codes: Ints) -> Floats:
        """Each row's weight for its residual, under (n,) or (J, n) codes."""
        return self.models.assignment.weights.take(self.rows).at(codes) * (codes != NO_OPTION)

    def errors(self, values: Values) -> Floats:
        """(n,): a model's residuals."""
        return self.study.net - values.at(self.received)

    def scores(self, codes: Ints, values: Values | None = None) -> Floats:
        """(n,): AIPW scores of these codes, from the held-out values unless others are given."""
        values = values or self.expected
        return self.under(values, codes) + self.weights(codes) * self.errors(values)

    @property
    def _propensity(self) -> Floats:
        return self.models.assignment.chances.received[self.rows]

    @cached_property
    def _baseline_weights(self) -> Floats:
        """Inverse weights, unless so many combinations would leave g(X) to a few rows."""
        return self.study.weight / (1 if self.models.propensity.margins else self._propensity)

    @cached_property
    def baseline(self) -> Floats:
        """(n,): g(X)."""
        study, x = self.study, self.study.x_baseline
        if self.models.adaptive and adjustment(study).size:
            seen = self.models.coding.at(study.codes[study.counts > 0]).mean(axis=0)
            prognosis = self.typical.table @ seen
            if prognosis.std() > 1e-6 * study.y.std():
                x = np.column_stack([x, (prognosis - prognosis.mean()) / prognosis.std()])
        return fit_baseline(x, study.net, self._baseline_weights)

    @property
    def baseline_r2(self) -> float:
        net, weight = self.study.net, self._baseline_weights
        total = weight @ np.square(net - np.average(net, weights=weight))
        return float(1 - weight @ np.square(net - self.baseline) / total) if total else 0.0

    def case_weights(self, shifted: bool = True) -> Floats:
        """(n,): the paper's w = (y - g) / P, or y / P if not ``shifted``, times sampling weights.

        It is zero for a patient who received what is barred to them, or who has no choice.
        """
        study = self.study
        weights = estimator.residual_weights(
            study.net, self.baseline if shifted else 0.0, self._propensity
        )
        if self.menu.varies and self.menu.search is None:
            permitted = self.menu.permitted(study.x, study.conditions)
            barred = study.allowed[study.arm] & ~permitted[np.arange(study.n), study.arm]
            weights *= ~barred & (permitted.sum(axis=1) > 1)
        return weights * study.weight
