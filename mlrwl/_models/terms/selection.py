"""Forward selection of terms by robust score tests, for any generalised linear model.

A term enters if its score statistic passes a Bonferroni bound for the terms of its kind. The
variance is the larger of the model's and the cluster sandwich's, so that neither a few outlying
rows nor one cluster can earn a term. The caller refits its model between rounds.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.sandwich import by_cluster
from mlrwl._models.outcome.surface import Term
from mlrwl._models.terms.dictionary import LONGEST_TERM, Candidate, Dictionary
from mlrwl._models.terms.screen import LEAST_ROWS, PARENTS, Screen
from mlrwl._rule.bases import BELOW, STEP

ROUNDS = 5
"""Enough for a product of three atoms, which gains one in each round."""
# No term enters on less evidence than the best of this many would need: a z of 2.5 at level 0.1.
_FEWEST_TESTS = 8
# The most functions that get an exact test in a round.
_SHORTLIST = 50
# The screen ignores the model, and a step beside its own line shows about this share of its worth.
_UNDERSTATED = 1 / 3


class ForwardSelection:
    """Chooses functions of a dictionary, each centred and multiplied by one of some patterns."""

    def __init__(
        self,
        dictionary: Dictionary,
        patterns: Floats,
        rivals: Floats,
        cluster: Ints | None,
        most: int,
        level: float = 0.1,
    ) -> None:
        """``patterns`` is (C, n), and each counts as one of (C,) ``rivals`` in the bound.

        ``level`` is the chance of a false term of each kind. The default suits prediction.
        """
        self.dictionary, self.rivals = dictionary, rivals
        self.patterns = np.ascontiguousarray(patterns)
        self.cluster, self.most, self.level = cluster, most, level
        self.chosen: dict[Candidate, float] = {}
        """Each with its statistic over its bound, when it entered."""
        self._screen: Screen | None = None

    def extend(
        self,
        score: Floats,
        curvature: Floats,
        known: Floats,
        penalty: Floats | float = 0.0,
        offers: Sequence[Candidate] = (),
        screened: bool = True,
    ) -> list[Candidate]:
        """One round's new terms, from ``offers`` and, if ``screened``, from the dictionary.

        ``score`` is (R, n): the weighted log-likelihood's slope in each of R linear predictors,
        which share their terms and an (n,) ``curvature``. ``known`` is the model's (d, n) columns.
        """
        tests = _ScoreTests(score, curvature, known, penalty, self.cluster)
        shortlist = [*offers, *(self._screened(tests) if screened else [])]
        if not shortlist:
            return []
        merit, added = self._merit(tests, shortlist), []
        # Most of the bound will do here, since another shape or a step's true place may do better.
        for i in np.argsort(-merit, kind="stable")[: np.count_nonzero(merit > 0.8)]:
            if len(self.chosen) >= self.most:
                break
            term, pattern = shortlist[i]
            family = self.dictionary.family(term) if screened else [term]
            if best := self._best_of(tests, family, pattern):
                tests.add(self.columns([best[0]])[0])
                self.chosen[best[0]] = best[1]
                added.append(best[0])
        return added

    def columns(self, candidates: list[Candidate]) -> Floats:
        """(candidates, n)"""
        terms = [term for term, _ in candidates]
        values = np.array(self.dictionary.values(terms), dtype=float)
        values -= values.mean(axis=1, keepdims=True) * np.array([[bool(t)] for t in terms])
        for own, (_, pattern) in zip(values, candidates, strict=True):
            own *= self.patterns[pattern]
        return values

    def bounds(self, candidates: list[Candidate]) -> Floats:
        """The chi-squared statistic that each must reach."""
        tries = [self.dictionary.tries(term) * self.rivals[c] for term, c in candidates]
        return self._bound(np.array(tries))

    def _bound(self, tries: Floats) -> Floats:
        return ndtri(self.level / 2 / np.maximum(tries, _FEWEST_TESTS)) ** 2

    def _merit(self, tests: "_ScoreTests", candidates: list[Candidate]) -> Floats:
        return tests.merit(self.columns(candidates), self.bounds(candidates))

    def _best_of(
        self, tests: "_ScoreTests", family: list[Term], pattern: int
    ) -> tuple[Candidate, float] | None:
        """If any of these terms passes: the best, once a step has been moved to its best place."""
        candidates = [(term, pattern) for term in family]
        merit = self._merit(tests, candidates)
        if merit.max() <= 1:
            return None
        steps = [i for i, t in enumerate(family) if t and {a[1] for a in t} <= {STEP, BELOW}]
        if steps:
            term = family[steps[int(merit[steps].argmax())]]
            candidates.append((self._sharpened(tests, term, pattern), pattern))
            merit = np.append(merit, self._merit(tests, candidates[-1:]))
        # Of shapes that tie, the first is taken, whatever the rounding.
        best = int(np.argmax(merit >= merit.max() * (1 - 1e-6)))
        return candidates[best], float(merit[best])

    def _screened(self, tests: "_ScoreTests") -> list[Candidate]:
        """The best function of each covariate for each pattern, and the best new products."""
        if self._screen is None:
            self._root = tests.root.astype(np.float32)
            self._screen = Screen(self.dictionary, self.patterns.astype(np.float32) * self._root)
            tries = np.array(list(map(self.dictionary.tries, self.dictionary.terms)))
            self._bounds = self._bound(np.outer(tries, self.rivals))
        left = (tests.score / np.sqrt(tests.dispersion)[:, None] / self._root).astype(np.float32)
        offers = self._screen.leaders(left[:, None], _UNDERSTATED * self._bounds, _SHORTLIST)
        strongest = sorted(self.chosen, key=lambda candidate: -self.chosen[candidate])
        parents = [(t, c) for t, c in strongest if 0 < len(t) < LONGEST_TERM][:PARENTS]
        # With the far side of a step, a corner takes one term rather than three.
        parents += [(((t[0][0], BELOW, t[0][2]),), c) for t, c in parents if _is_step(t)]
        if parents and self.dictionary.bends:
            values = np.array(self.dictionary.values([term for term, _ in parents]))
            columns = values * self._screen.patterns[[pattern for _, pattern in parents]]
            offers += self._screen.by_parent(
                parents, columns, left[:, None], _UNDERSTATED * self._bounds.max()
            )
        return offers

    def _sharpened(self, tests: "_ScoreTests", term: Term, pattern: int) -> Term:
        """The term with each of its steps moved to the very value where it explains most."""
        for i, (j, kind, _) in enumerate(term):
            if self.dictionary.many_valued[j]:
                rest = self.dictionary.values([term[:i] + term[i + 1 :]])[0]
                side = -1.0 if kind == STEP else 1.0
                cut = tests.best_cut(rest * self.patterns[pattern], side * self.dictionary.x[:, j])
                term = term if cut is None else (*term[:i], (j, kind, side * cut), *term[i + 1 :])
        return term


def _is_step(term: Term) -> bool:
    return len(term) == 1 and term[0][1] == STEP


class _ScoreTests:
    """Weighted least squares on the working residuals. A ridge penalty is d further rows."""

    def __init__(
        self,
        score: Floats,
        curvature: Floats,
        known: Floats,
        penalty: Floats | float,
        cluster: Ints | None,
    ) -> None:
        self.n, self.cluster = len(curvature), cluster
        self.root = np.sqrt(np.maximum(curvature, 1e-12))
        prior = np.sqrt(np.broadcast_to(penalty, len(known)))
        design = np.hstack([known * self.root, np.diag(prior)])
        # At a penalised maximum, the prior's pull balances the score.
        pull = -(score @ known.T) / np.where(prior > 0, prior, np.inf)
        self.left = np.hstack([score / self.root, pull])
        design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-30
        values, axes = np.linalg.eigh(design @ design.T)
        self.axes, self.used = design[:0], 0.0
        self._project((axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])).T @ design)

    def merit(self, columns: Floats, bound: Floats) -> Floats:
        """(m,): how many times over each of (m, n) columns passes its bound.

        Those that pass are ranked by what they explain, which the robust statistic need not do.
        """
        columns = columns * self.root
        beyond = self._beyond(columns)
        length = np.einsum("ij,ij->i", beyond, beyond)
        # The margin bars a column that the model all but holds already.
        length += 1e-3 * np.einsum("ij,ij->i", columns, columns) + 1e-12
        squared, own = np.square(beyond @ self.left.T), beyond[:, : self.n]
        plain = squared / (length[:, None] * self.dispersion) / bound[:, None]
        sandwich = np.square(own) @ np.square(self.left[:, : self.n]).T
        if self.cluster is not None:
            for r, left in enumerate(self.left[:, : self.n]):
                together = np.square(by_cluster((own * left).T, self.cluster)).sum(axis=0)
                sandwich[:, r] = np.maximum(sandwich[:, r], together)
        robust = np.minimum(plain, squared / (sandwich + 1e-30) / bound[:, None]).max(axis=1)
        return np.where(robust > 1, 1 + np.maximum(plain - 1, 0).sum(axis=1), robust)

    def add(self, column: Floats) -> None:
        axis = self._beyond(column[None] * self.root)
        self._project(axis / (np.linalg.norm(axis) + 1e-12))

    def best_cut(self, column: Floats, along: Floats) -> float | None:
        """The cut for which ``column * (along < cut)`` explains most."""
        order = np.argsort(along, kind="stable")
        along, column = along[order].astype(float), (column * self.root)[order]
        pull = np.square(np.cumsum(self.left[:, order] * column, axis=1)).T @ (1 / self.dispersion)
        whole, known = np.cumsum(np.square(column)), np.cumsum(self.axes[:, order] * column, axis=1)
        length = whole - np.einsum("ij,ij->j", known, known)
        usable = np.append(np.diff(along) > 1e-5, False) & (length > 1e-3 * whole)
        usable[: LEAST_ROWS - 1] = usable[-LEAST_ROWS:] = False
        if not usable.any():
            return None
        place = np.flatnonzero(usable)[np.argmax(pull[usable] / length[usable])]
        return float(along[place] + along[place + 1]) / 2

    def _beyond(self, columns: Floats) -> Floats:
        beyond = (-(columns @ self.axes[:, : self.n].T)) @ self.axes
        beyond[:, : self.n] += columns
        return beyond

    def _project(self, axes: Floats) -> None:
        self.axes = np.vstack([self.axes, axes])
        self.left -= (self.left @ axes.T) @ axes
        self.score = self.left[:, : self.n] * self.root
        self.used += float(np.square(axes[:, : self.n]).sum())
        scale = self.n / max(self.n - self.used, 1) / (self.root @ self.root)
        # The floor keeps rounding error from earning terms once the fit is exact.
        self.dispersion = np.square(self.score).sum(axis=1) * scale + 1e-8
