"""A fitted rule, and the one decoding from scores to a recommendation."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._rule.bases import Basis, Identity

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
    combos: Floats
    """(M, K) of ±1."""
    allowed: Bools
    """(M,)"""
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

    def choose(self, x: Floats) -> Ints:
        """(n,): the arm recommended to each row."""
        if self.by_combination:
            return best_allowed(self.scores(x), self.allowed)
        return decode(self.scores(x), self.combos, self.allowed)


def fixed_rule(arm: int, p: int, combos: Floats, allowed: Bools) -> Rule:
    """The rule that gives everyone the same combination, as a linear rule with no slopes."""
    return Rule(
        basis=Identity(),
        coef=np.zeros((p, combos.shape[1])),
        intercept=combos[arm].copy(),
        combos=combos,
        allowed=allowed,
    )


def best_allowed(scores: Floats, allowed: Bools) -> Ints:
    """The allowed arm with the highest of the (..., M) scores."""
    return np.where(allowed, scores, -np.inf).argmax(axis=-1)


def decode(scores: Floats, combos: Floats, allowed: Bools) -> Ints:
    """The arm sign(f) where it is allowed, or else the allowed arm that disagrees least.

    Disagreement is the sum of |f_k| over the treatments where the arm differs from sign(f).
    """
    options = np.flatnonzero(allowed)
    powers = 2 ** np.arange(combos.shape[1])
    codes = (combos[options] > 0) @ powers
    order = np.argsort(codes)
    wanted = (scores > 0) @ powers
    nearest = order[np.minimum(np.searchsorted(codes[order], wanted), len(options) - 1)]
    barred = np.flatnonzero(codes[nearest] != wanted)
    for part in chunks(len(barred), len(options)):
        nearest[barred[part]] = (scores[barred[part]] @ combos[options].T).argmax(axis=1)
    return options[nearest]
