"""What advice uses of each thing that is limited: a scarce treatment, money, or a risk of harm."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mlrwl._core.arrays import Floats, Ints, evenly
from mlrwl._core.quantity import Quantity
from mlrwl._core.study import Study
from mlrwl._rule.cube import signs_of
from mlrwl._rule.options import NO_OPTION
from mlrwl._rule.values import Products, Values

# Enough to tell how large a use is, and which treatments it comes from.
_ROWS, _ARMS = 1000, 1000


@dataclass(frozen=True, eq=False)
class Uses:
    """L uses by a study's rows: its budgets, in the order of the treatments, then its limits."""

    study: Study
    values: tuple[Values, ...]
    limits: Floats
    """(L,): the most that each one's mean may be."""
    budgeted: Ints
    """The treatment of each budget."""

    @classmethod
    def of(cls, study: Study, modelled: Iterable[Values] = ()) -> Self:
        """``modelled`` has the expected values of each limit that is not known, in turn."""
        budget = np.ones(0) if study.budget is None else study.budget
        budgeted, ones, others = np.flatnonzero(budget < 1), np.ones((study.n, 1)), iter(modelled)
        values = [Values(ones, Products(np.array([1 << k]), len(budget))) for k in budgeted]
        values += [exactly(own, study) if own.is_known else next(others) for own in study.limits]
        limits = np.append(budget[budgeted], [own.limit for own in study.limits])
        return cls(study, tuple(values), limits, budgeted)

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def stated(self) -> slice:
        """The uses of ``study.limits``."""
        return slice(len(self.budgeted), None)

    def take(self, rows: Ints) -> Self:
        values = tuple(own.take(rows) for own in self.values)
        return replace(self, study=self.study.take(rows), values=values)

    def covering(self, codes: Ints) -> Self:
        """With any limit that this advice goes beyond raised to match it."""
        limits = self.limits.copy()
        limits[self.stated] = np.maximum(limits, self.mean(codes))[self.stated]
        return replace(self, limits=limits)

    def by_row(self, number: int, codes: Ints) -> Floats:
        """(n,): one use. Patients with no option keep their care, and draw on no budget."""
        stranded, study = codes == NO_OPTION, self.study
        if not stranded.any():
            return self.values[number].at(codes)
        kept = 0 if number < len(self.budgeted) else study.codes[study.arm]
        return self.values[number].at(np.where(stranded, kept, codes))

    def mean(self, codes: Ints) -> Floats:
        """(L,): under these (n,) codes."""
        weight = self.study.weight
        return np.array([weight @ self.by_row(j, codes) for j in range(self.count)]) / weight.sum()

    def charged(self, values: Values, prices: Floats | None) -> Values:
        """Values for the same rows, less the uses at these (L,) prices."""
        return values if prices is None else values.charged(self.values, prices)

    @cached_property
    def spans(self) -> Floats:
        """(L,): how far a patient's use typically ranges over the combinations."""
        spans = np.array([np.ptp(table, axis=1).mean() or 1 for table in self._sampled])
        spans[: len(self.budgeted)] = 1
        return spans

    @cached_property
    def levers(self) -> Floats:
        """(L, K): what giving each treatment adds to each use on average, the largest being ±1."""
        treatments = self.study.combos.shape[1]
        given = signs_of(self._arms, treatments) / 2
        means = np.array([table.mean(axis=0) for table in self._sampled]).reshape(-1, len(given))
        levers = np.linalg.lstsq(given - given.mean(axis=0), means.T / self.spans)[0].T.round(9)
        levers[: len(self.budgeted)] = np.eye(treatments)[self.budgeted]
        return levers / np.maximum(np.abs(levers).max(axis=1, keepdims=True), 1e-9)

    @cached_property
    def _arms(self) -> Ints:
        study = self.study
        codes = study.codes[study.allowed] if study.identified is None else study.codes
        return codes[evenly(len(codes), _ARMS)]

    @cached_property
    def _sampled(self) -> list[Floats]:
        rows = evenly(self.study.n, _ROWS)
        return [values.take(rows).listed(self._arms) for values in self.values]


def exactly(quantity: Quantity, study: Study) -> Values:
    """A known quantity's values."""
    assert quantity.sets is not None
    assert quantity.amounts is not None
    return Values(quantity.amounts, Products(quantity.sets, study.combos.shape[1]))
