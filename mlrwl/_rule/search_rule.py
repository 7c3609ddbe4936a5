"""A rule that searches all the identified combinations, of which its menu lists only some."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._rule.cube import codes_of, signs_of
from mlrwl._rule.menu import NO_OPTION, Menu
from mlrwl._rule.rule import Rule
from mlrwl._rule.search import Bars, Search


@dataclass(frozen=True, kw_only=True)
class SearchRule(Rule):
    """Its scores are the treatments' average effects. Interactions may overrule their signs."""

    interactions: Floats
    """(d, C - K - 1): like ``coef``, for the sets of two or more. The basis has a constant."""
    search: Search

    def codes(self, x: Floats, conditions: Bools | None = None) -> Ints:
        """(n,): the code recommended to each row, or NO_OPTION."""
        codes = np.empty(len(x), dtype=np.intp)
        for rows in chunks(len(x), len(self.search.contrasts.sets)):
            bars = bars_of(self.menu, x[rows], None if conditions is None else conditions[rows])
            codes[rows] = self.search.best(self.terms(x[rows]), bars)
        return codes

    def terms(self, x: Floats) -> Floats:
        """(n, C): twice each contrast's coefficient, with zero for the constant."""
        values = self.basis(x)
        main = values @ self.coef + self.intercept
        return np.column_stack([np.zeros(len(x)), main, values @ self.interactions])

    def choose(self, x: Floats, conditions: Bools | None = None) -> Ints:
        """As for any rule, once ``listing`` has put these rows' codes on the menu."""
        return arms_of(self.codes(x, conditions), self.menu.combos)

    def listing(self, codes: Ints) -> Self:
        """The same rule, with any of these codes that its menu lacks added at the end."""
        new = np.setdiff1d(codes[codes != NO_OPTION], codes_of(self.menu.combos))
        combos = np.vstack([self.menu.combos, signs_of(new, self.menu.combos.shape[1])])
        allowed = self.search.identified[codes_of(combos)]
        return replace(self, menu=replace(self.menu, combos=combos, allowed=allowed))


def bars_of(menu: Menu, x: Floats, conditions: Bools | None) -> Bars:
    return Bars(menu.patterns, menu.applying(x, conditions))


def arms_of(codes: Ints, combos: Floats) -> Ints:
    """(n,): each code's row of ``combos``, which must have it. NO_OPTION stays as it is."""
    listed = np.append(codes_of(combos), NO_OPTION)
    order = np.argsort(listed)
    arms = order[np.minimum(np.searchsorted(listed, codes, sorter=order), len(combos))]
    assert (listed[arms] == codes).all()
    return np.where(codes == NO_OPTION, NO_OPTION, arms)
