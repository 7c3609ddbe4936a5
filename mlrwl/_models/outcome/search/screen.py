"""Which of very many terms are worth a closer look, from one pass over the rows."""

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._models.outcome.search.dictionary import Candidate, Dictionary
from mlrwl._models.outcome.surface import Term
from mlrwl._rule.bases import BELOW, STEP

_BY_PATTERN, _BY_PARENT = 50, 30
# A term that rests on fewer rows than about this would fit outliers.
LEAST_ROWS = 8


class Screen:
    """Scores each function of a dictionary, times a multiplier, by its fit to the residuals."""

    def __init__(self, dictionary: Dictionary, patterns: Floats) -> None:
        """``patterns`` is (C, n): each pattern at the rows' arms, times their root weights."""
        self.dictionary, self.patterns = dictionary, patterns
        self.values = dictionary.values(dictionary.terms)
        self.squares = np.square(self.values)
        self.spread = self._spread(patterns, len(self.values))

    def by_pattern(self, residual: Floats) -> list[Candidate]:
        """The best functions times patterns."""
        score = self._score(self.patterns, residual, *self.spread)
        # The constant has no spread, and stands for the pattern itself.
        score[0] = (self.patterns @ residual) ** 2 / (np.square(self.patterns).sum(axis=1) + 1e-9)
        return [(self.dictionary.terms[f], c) for f, c in self._best(score, _BY_PATTERN)]

    def by_parent(self, parents: list[Candidate], columns: Floats, left: Floats) -> list[Candidate]:
        """The best products of the parents with one more atom.

        ``columns`` holds the parents' values, and ``left`` the residuals for each to explain.
        """
        score = self._score(columns, left, *self._spread(columns, self.dictionary.singles))
        offers = []
        for function, parent in self._best(score, _BY_PARENT):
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
        target = multipliers * residual
        return (self.values[: len(mean)] @ target.T - mean * target.sum(axis=1)) ** 2 / spread

    def _best(self, score: Floats, count: int) -> list[tuple[int, int]]:
        """The highest scores, and the highest among those that lead their covariate."""
        group = self.dictionary.group[: len(score)]
        leading = np.maximum.reduceat(score, np.flatnonzero(np.diff(group, prepend=-1)))[group]
        picked = np.union1d(_top(score, count // 2), _top(score * (score == leading), count))
        return [divmod(place, score.shape[1]) for place in picked.tolist()]


def joined(term: Term, atom: tuple[int, int, float]) -> Term:
    return tuple(sorted((*term, atom)))


def _top(score: Floats, count: int) -> Ints:
    flat = score.ravel()
    least = np.partition(flat, -count)[-count] if len(flat) > count else 0
    return np.flatnonzero((flat >= least) & (flat > 0))[: 2 * count]
