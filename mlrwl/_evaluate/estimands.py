"""What can be estimated: a signed sum of policies, among some rows.

A value, a gain, an effect, an arm, a synergy and a subgroup are each one. All are linear in the
outcome model, so the same function of the model gives the modelled part, and of the weights gives
the AIPW weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._rule.cube import Contrasts
from mlrwl._rule.factorial import mixes_of
from mlrwl._rule.options import NO_OPTION
from mlrwl._rule.values import Coding, Values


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
        found = values.at(codes) if np.ptp(codes) else values.listed(codes[:1])[:, 0]
        return np.where(codes == NO_OPTION, own, found)


@dataclass(frozen=True)
class Effect:
    """A treatment's effect or a pair's interaction, averaged over the others' settings."""

    term: tuple[int, ...]
    group: Ints
    """(n,)"""
    settings: tuple[Ints | None, ...]
    """For each group of rows: the codes without the term to average over. None is all of them."""
    chances: Floats | None = None
    """(S, n, K): where the settings are None, each treatment's chance in place of one half."""
    cells: tuple[float, ...] | None = None
    """What the mean at each of ``mixes_of(term)`` counts for, in place of the factorial signs."""

    @property
    def rows(self) -> Bools:
        """(n,): those with any setting."""
        return np.array([own is None or len(own) > 0 for own in self.settings])[self.group]

    def at(self, values: Values, split: int, own: Floats | float) -> Floats:
        if self.chances is not None:
            return self._at_chances(values, self.chances[split])
        found = np.zeros(len(self.group))
        for number, settings in enumerate(self.settings):
            if settings is None or len(settings):
                coef, rows = self._coefficients(values.coding, settings), self.group == number
                used = np.flatnonzero(coef)
                found[rows] = values.table[:, used][rows] @ coef[used]
        return found

    def _coefficients(self, coding: Coding, settings: Ints | None) -> Floats:
        if self.cells is None:
            return coding.effect(self.term, settings)
        mixes = mixes_of(self.term)[0]
        if settings is not None:
            parts = zip(self.cells, mixes, strict=True)
            return np.sum([c * coding.effect((), settings | mix) for c, mix in parts if c], axis=0)
        assert isinstance(coding, Contrasts)
        return self.cells @ coding.at(mixes) * (coding.masks & ~mixes[-1] == 0)

    def _at_chances(self, values: Values, chances: Floats) -> Floats:
        """The others are independent, so a product of their signs has the product of the means."""
        coding, (mixes, signs) = values.coding, mixes_of(self.term)
        assert isinstance(coding, Contrasts)
        coef = np.array(self.cells or signs) @ coding.at(mixes | ~mixes[-1])
        found, means = np.zeros(len(chances)), 2 * chances.T - 1
        for c in np.flatnonzero(coef).tolist():
            others = [k for k in coding.sets[c] if k not in self.term]
            found += coef[c] * values.table[:, c] * means[others].prod(axis=0)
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

    @classmethod
    def factorial(cls, policies: Sequence[Policy], signs: Ints, among: Bools | None) -> Self:
        """A signed sum of policies, before costs."""
        return cls(tuple(zip(signs.tolist(), policies, strict=True)), among, net=False)

    @property
    def signs(self) -> Floats:
        """(J,): it is the sum of J means, each of a policy or of an effect's cell, times these."""
        (sign, first), *_ = self.parts
        if isinstance(first, Effect):
            return sign * np.array(first.cells or mixes_of(first.term)[1], dtype=float)
        return np.array([sign for sign, _ in self.parts], dtype=float)

    def with_signs(self, signs: Floats) -> Self:
        """Another sum of the same means. An effect is an estimand's only part."""
        parts = [part for _, part in self.parts]
        if isinstance(parts[0], Effect):
            return replace(self, parts=((1, replace(parts[0], cells=tuple(signs.tolist()))),))
        pairs = zip(signs.tolist(), parts, strict=True)
        return replace(self, parts=tuple((sign, part) for sign, part in pairs if sign))

    def within(self, rows: Bools | None) -> Self:
        """The same, among fewer rows."""
        if rows is None:
            return self
        return replace(self, among=rows if self.among is None else self.among & rows)

    def at(self, values: Values, split: int, own: Floats | float) -> Floats:
        return np.sum([sign * part.at(values, split, own) for sign, part in self.parts], axis=0)
