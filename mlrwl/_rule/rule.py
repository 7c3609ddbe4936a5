"""A fitted rule."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._rule.bases import Basis, Identity
from mlrwl._rule.cube import codes_of, signs_of
from mlrwl._rule.menu import Menu
from mlrwl._rule.options import Bars, arms_of
from mlrwl._rule.values import Indicators, Values

# The ψ-loss leaves some training rows exactly on a boundary. Reading scores this small as zero
# keeps rounding, which varies with the batch, from deciding their treatment.
_ZERO = 1e-7
# Far less than the menu's preference for fewer treatments.
_TIE_BREAK = 2e-11


@dataclass(frozen=True, kw_only=True)
class Rule:
    """Scores ``basis(x) @ coef + intercept``, and the combinations they choose among."""

    basis: Basis
    coef: Floats
    """(d, S), where S is K, or M if ``by_combination``."""
    intercept: Floats
    """(S,)"""
    menu: Menu
    by_combination: bool = False
    """Whether there is a score for each combination, rather than for each treatment."""
    interactions: Floats | None = None
    """(d, C - K - 1): like ``coef``, for the search's sets of two or more treatments. The scores
    are then the treatments' average effects, and interactions may overrule their signs."""

    def scores(self, x: Floats) -> Floats:
        """(n, S) scores for (n, p) standardised covariates. Larger favours giving."""
        scores = np.empty((len(x), len(self.intercept)))
        for rows in chunks(len(x), len(self.coef)):
            scores[rows] = self.basis(x[rows]) @ self.coef + self.intercept
        if not self.by_combination:
            scores[np.abs(scores) < _ZERO] = 0
        return scores

    def choose(self, x: Floats, conditions: Bools | None = None) -> Ints:
        """(n,): the code recommended to each row, or NO_OPTION. See ``Menu.applying``."""
        codes = np.empty(len(x), dtype=np.intp)
        for rows in chunks(len(x), len(self.intercept)):
            bars = self.menu.bars(x[rows], None if conditions is None else conditions[rows])
            codes[rows] = self.decide(self.table(x[rows]), bars)
        return codes

    def advise(self, study: Study) -> Ints:
        """``choose``, for the rows of a study."""
        return self.choose(study.x, study.conditions)

    def arms(self, x: Floats, conditions: Bools | None = None) -> Ints:
        """(n,): the same as arms, which the menu must list."""
        return arms_of(self.choose(x, conditions), self.menu.combos)

    def table(self, x: Floats) -> Floats:
        """All that the choice depends on: the scores, and then any interactions."""
        if self.interactions is None:
            return self.scores(x)
        values = self.basis(x)
        return np.hstack([values @ self.coef + self.intercept, values @ self.interactions])

    def decide(self, table: Floats, bars: Bars) -> Ints:
        """(n,): the codes that rows of ``table`` lead to."""
        menu = self.menu
        if self.by_combination:
            coding = Indicators(codes_of(menu.combos), menu.combos.shape[1])
            return menu.best(Values(table, coding), bars)
        if self.interactions is None:
            return menu.nearest(table, bars)
        assert menu.search is not None
        return menu.best(Values(np.pad(table, ((0, 0), (1, 0))), menu.search.contrasts), bars)


def scores_for(codes: Ints, treatments: int) -> Floats:
    """(..., K): scores of about ±1 that lead to these codes, and tie no two substitutes."""
    return signs_of(codes, treatments) - _TIE_BREAK * np.arange(treatments)


def fixed_rule(code: int, p: int, menu: Menu) -> Rule:
    """The rule that gives everyone the same combination, as a linear rule with no slopes."""
    signs = scores_for(np.array(code), menu.combos.shape[1])
    return Rule(basis=Identity(), coef=np.zeros((p, len(signs))), intercept=signs, menu=menu)


def argmax_rule(basis: Basis, coef: Values, menu: Menu) -> Rule:
    """The rule that maximises ``basis(x) @ coef``, whose rows are the basis's functions."""
    if menu.search is None:
        table = coef.listed(codes_of(menu.combos))
        nothing = np.zeros(len(menu.combos))
        return Rule(basis=basis, coef=table, intercept=nothing, menu=menu, by_combination=True)
    # Doubled, the coefficient of a treatment's sign is its average effect.
    table, main = 2 * coef.table, menu.search.contrasts.main
    return Rule(
        basis=basis,
        coef=table[:, main],
        intercept=np.zeros(menu.combos.shape[1]),
        menu=menu,
        interactions=table[:, main.stop :],
    )
