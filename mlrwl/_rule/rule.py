"""A fitted rule."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._rule.bases import Basis, Identity
from mlrwl._rule.cube import codes_of
from mlrwl._rule.menu import NO_OPTION, Menu

# The ψ-loss leaves some training rows exactly on a boundary. Reading scores this small as zero
# keeps rounding, which varies with the batch, from deciding their treatment.
_ZERO = 1e-7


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

    def scores(self, x: Floats) -> Floats:
        """(n, S) scores for (n, p) standardised covariates. Larger favours giving."""
        scores = np.empty((len(x), len(self.intercept)))
        for rows in chunks(len(x), len(self.coef)):
            scores[rows] = self.basis(x[rows]) @ self.coef + self.intercept
        if not self.by_combination:
            scores[np.abs(scores) < _ZERO] = 0
        return scores

    def choose(self, x: Floats, conditions: Bools | None = None) -> Ints:
        """(n,): the arm recommended to each row, or NO_OPTION. See ``Menu.applying``."""
        decide = self.menu.best if self.by_combination else self.menu.decode
        return decide(self.scores(x), x, conditions)

    def codes(self, x: Floats, conditions: Bools | None = None) -> Ints:
        """(n,): the same as codes, whose bit k says whether treatment k is given."""
        return np.append(codes_of(self.menu.combos), NO_OPTION)[self.choose(x, conditions)]

    def advise(self, study: Study) -> Ints:
        """``choose``, for the rows of a study."""
        return self.choose(study.x, study.conditions)


def fixed_rule(arm: int, p: int, menu: Menu) -> Rule:
    """The rule that gives everyone the same combination, as a linear rule with no slopes."""
    slopes = np.zeros((p, menu.combos.shape[1]))
    return Rule(basis=Identity(), coef=slopes, intercept=menu.combos[arm].copy(), menu=menu)
