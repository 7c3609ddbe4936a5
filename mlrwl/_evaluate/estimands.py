"""What can be estimated: a signed sum of policies, among some rows.

A value, a gain, an effect and a subgroup are each one. All are linear in the outcome model, so the
same function of the model gives the modelled part, and of the weights gives the AIPW weight.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._rule.options import NO_OPTION
from mlrwl._rule.values import Values


@dataclass(frozen=True)
class Policy:
    """A way of giving each row a code. At NO_OPTION, a row keeps the care that it received."""

    codes: Ints
    """(S, n): in each split, from the version of the policy that did not see the row."""
    chosen_among: int = 1
    """How many policies these same rows chose it from."""

    @classmethod
    def given(cls, codes: Ints, splits: int) -> Self:
        """A policy that is the same in every split."""
        return cls(np.broadcast_to(codes, (splits, len(codes))))

    def at(self, values: Values, split: int, own: Floats | float) -> Floats:
        """(n,): the values under this policy. ``own`` is theirs under the care received."""
        codes = self.codes[split]
        return np.where(codes == NO_OPTION, own, values.at(codes))


@dataclass(frozen=True)
class Effect:
    """A treatment's effect or a pair's interaction, averaged over the others' settings."""

    term: tuple[int, ...]
    group: Ints
    """(n,)"""
    settings: tuple[Ints | None, ...]
    """For each group of rows: the codes without the term to average over. None is all of them."""

    @property
    def rows(self) -> Bools:
        """(n,): those with any setting."""
        return np.array([own is None or len(own) > 0 for own in self.settings])[self.group]

    def at(self, values: Values, split: int, own: Floats | float) -> Floats:
        found = np.zeros(len(self.group))
        for number, settings in enumerate(self.settings):
            if settings is None or len(settings):
                coef, rows = values.coding.effect(self.term, settings), self.group == number
                used = np.flatnonzero(coef)
                found[rows] = values.table[:, used][rows] @ coef[used]
        return found


@dataclass(frozen=True)
class Estimand:
    parts: tuple[tuple[float, Policy | Effect], ...]
    among: Bools | None = None
    """(n,), or (S, n) where it differs by split. None is every row."""
    net: bool = True
    """Whether costs are taken off."""

    @classmethod
    def of(cls, policy: Policy, less: Policy | None = None, among: Bools | None = None) -> Self:
        """A policy's value, perhaps less another's."""
        return cls(((1, policy),) if less is None else ((1, policy), (-1, less)), among)

    @classmethod
    def effect(cls, effect: Effect) -> Self:
        """Before costs, among the rows for whom it can be judged."""
        return cls(((1, effect),), effect.rows, net=False)

    def within(self, rows: Bools | None) -> Self:
        """The same, among fewer rows."""
        if rows is None:
            return self
        return replace(self, among=rows if self.among is None else self.among & rows)

    def at(self, values: Values, split: int, own: Floats | float) -> Floats:
        return np.sum([sign * part.at(values, split, own) for sign, part in self.parts], axis=0)
