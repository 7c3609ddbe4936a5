"""Which of very many terms are worth a closer look, from one pass over the rows."""

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._models.outcome.surface import Term
from mlrwl._models.terms.dictionary import Candidate, Dictionary
from mlrwl._rule.bases import BELOW, STEP

# The screen passes on about this many terms. The time of a round grows with their square.
_BY_PATTERN, _BY_PARENT = 50, 30
PARENTS = 8
"""Only the strongest terms of a model are multiplied by further atoms."""
LEAST_ROWS = 8
"""A term that rests on fewer rows than about this would fit outliers."""
# Scores this close are tied, so that rounding cannot choose between equivalent terms.
_TIED = 1 - 1e-3


class Screen:
    """Scores each function of a dictionary, times a multiplier, by its fit to the residuals.

    Residuals are (n,), (multipliers, n), or (R, 1, n) for R responses, of which the best counts.
    """

    def __init__(self, dictionary: Dictionary, patterns: Floats) -> None:
        """``patterns`` is (C, n): each pattern at the rows' arms, times their root weights."""
        self.dictionary, self.patterns = dictionary, patterns
        self.values, self.squares = dictionary.table, dictionary.squares
        self.spread = self._spread(patterns, len(self.values))

    def by_pattern(self, residual: Floats) -> list[Candidate]:
        """The best functions times patterns."""
        best = self._best(self._by_pattern(residual), _BY_PATTERN)
        return [(self.dictionary.terms[f], c) for f, c in best]

    def leaders(self, residual: Floats, bound: Floats, count: int) -> list[Candidate]:
        """The best that pass their (B, C) bounds, with one for each covariate and pattern."""
        merit = self._leading(self._by_pattern(residual) / bound)
        best = _places(_top(merit * (merit > 1), count), merit)
        return [(self.dictionary.terms[f], c) for f, c in best]

    def _by_pattern(self, residual: Floats) -> Floats:
        score = self._score(self.patterns, residual, *self.spread)
        # The constant has no spread, and stands for the pattern itself.
        pull = np.atleast_2d(residual.squeeze()) @ self.patterns.T
        score[0] = np.square(pull).max(axis=0) / (np.square(self.patterns).sum(axis=1) + 1e-9)
        return score

    def by_parent(
        self, parents: list[Candidate], columns: Floats, left: Floats, least: float = 0.0
    ) -> list[Candidate]:
        """The best products of the parents with one more atom.

        ``columns`` holds the parents' values, and ``left`` the residuals for each to explain.
        """
        score = self._score(columns, left, *self._spread(columns, self.dictionary.singles))
        offers = []
        for function, parent in self._best(score * (score > least), _BY_PARENT):
            (term, pattern), (atom,) = parents[parent], self.dictionary.terms[function]
            offers += [(joined(term, side), pattern) for side in self._sides(atom)]
        return offers

    def _sides(self, atom: tuple[int, int, float]) -> list[tuple[int, int, float]]:
        j, kind, knot = atom
        if not self.dictionary.many_valued[j]:
            return self.dictionary.near(atom, 0)
        return [atom, (j, BELOW, knot)] if kind == STEP else [atom]

    def _spread(self, multipliers: Floats, count: int) -> tuple[Floats, Floats]:
        """(count, multipliers) each: the functions' means, and their sums of squares about them."""
        weight = np.square(multipliers)
        sums, squares = self.values[:count] @ weight.T, self.squares[:count] @ weight.T
        mean = sums / (weight.sum(axis=1) + 1e-9)
        spread = squares - mean * sums
        return mean, np.where(spread > 1e-3 * squares + 1e-9, spread, np.inf)

    def _score(self, multipliers: Floats, residual: Floats, mean: Floats, spread: Floats) -> Floats:
        target = (multipliers * residual).reshape(-1, multipliers.shape[1])
        pull = (self.values[: len(mean)] @ target.T).reshape(len(mean), -1, len(multipliers))
        pull -= mean[:, None] * target.sum(axis=1).reshape(pull.shape[1:])
        return np.square(pull).max(axis=1) / spread

    def _leading(self, score: Floats) -> Floats:
        """The scores that lead their covariate, and zero for the rest."""
        group = self.dictionary.group[: len(score)]
        best = np.maximum.reduceat(score, np.flatnonzero(np.diff(group, prepend=-1)))[group]
        return score * (score >= _TIED * best)

    def _best(self, score: Floats, count: int) -> list[tuple[int, int]]:
        """The highest scores, and the highest among those that lead their covariate."""
        picked = np.union1d(_top(score, count // 2), _top(self._leading(score), count))
        return _places(picked, score)


def _places(picked: Ints, score: Floats) -> list[tuple[int, int]]:
    return [divmod(place, score.shape[1]) for place in picked.tolist()]


def joined(term: Term, atom: tuple[int, int, float]) -> Term:
    return tuple(sorted((*term, atom)))


def _top(score: Floats, count: int) -> Ints:
    flat = score.ravel()
    least = np.partition(flat, -count)[-count] if len(flat) > count else 0
    return np.flatnonzero((flat >= _TIED * least) & (flat > 0))[: 2 * count]
