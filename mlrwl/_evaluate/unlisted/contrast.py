"""The value of a policy: the model's, corrected by every row's weighted residual."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.sandwich import by_cluster, effective_number
from mlrwl._evaluate.evaluation import Estimate
from mlrwl._evaluate.held_out import Policy
from mlrwl._evaluate.intervals.contrast import UNKNOWN
from mlrwl._evaluate.means import mean_of
from mlrwl._evaluate.unlisted.checks import unchecked_variance
from mlrwl._evaluate.unlisted.held_out import Crossed
from mlrwl._rule.cube import signs_of
from mlrwl._rule.menu import NO_OPTION

# Below this a t quantile is so large that the interval says nothing.
_FEWEST_DEGREES = 4


@dataclass(frozen=True)
class Scored:
    """Some rows' doubly robust scores, and the part that each one's residual plays in them."""

    scores: Floats
    weights: Floats
    """(m,) each."""
    expected_squares: Floats
    """(m,): the weights' mean squares over all that a row might have received."""


def summarised(crossed: Crossed, scored: Scored, rows: Ints, extra: float = 0.0) -> Estimate:
    """The mean score of these rows, with the degrees of freedom of those that carry it.

    A few heavy rows can have small residuals by luck, or fail to occur at all. So the variance is
    at least what the weights' expected squares imply.
    """
    study = crossed.study.take(rows) if len(rows) < crossed.study.n else crossed.study
    share = study.weight / study.weight.sum()
    seen = np.square(scored.weights * crossed.residuals[:, rows].mean(axis=0))
    short = share**2 @ (scored.expected_squares * crossed.squared_error - seen)
    found = mean_of(scored.scores, study, extra + max(float(short), 0))
    carried = np.square(by_cluster(share * np.abs(scored.weights), study.cluster))
    if not carried.any() or np.isnan(found.df):
        return found
    # Satterthwaite's, for the share of the variance that the residuals make.
    part = min(float(carried.sum()) * crossed.squared_error / (found.se**2 or 1), 1)
    df = max(effective_number(carried) / (part**2 or 1), _FEWEST_DEGREES)
    return Estimate(found.estimate, found.se, min(found.df, df))


class Valuer:
    """Estimates from one cross-fitting, among some of its rows or all."""

    def __init__(self, crossed: Crossed, among: Bools | None = None) -> None:
        self.crossed, self.contrasts = crossed, crossed.fitted.search.contrasts
        self.rows = np.arange(crossed.study.n) if among is None else np.flatnonzero(among)
        self.study = crossed.study.take(self.rows)
        self.terms = crossed.terms if among is None else crossed.terms[:, self.rows]

    def estimate(
        self, policy: Policy, less: Policy | None = None, imbalance: float = 0
    ) -> Estimate:
        """The policy's value, less that of another. Unknown if that is not identified."""
        sides = [(policy, 1)] if less is None else [(policy, 1), (less, -1)]
        asked = np.concatenate([own.final[self.rows] for own, _ in sides])
        if not len(asked) or not self.crossed.judged[asked[asked != NO_OPTION]].all():
            return UNKNOWN
        scored = self.scored([(own.held, sign) for own, sign in sides])
        codes = [own.held for own, _ in sides]
        extra = unchecked_variance(self.crossed, codes, self.rows, scored.weights, imbalance)
        return summarised(
            self.crossed, scored, self.rows, extra + self._drift(sides, scored.scores)
        )

    def scored(self, sides: list[tuple[Ints, int]]) -> Scored:
        """For a signed sum of (repeats, n) codes. A row with no option keeps its own outcome."""
        crossed, rows, parts = self.crossed, self.rows, []
        for repeat, terms in enumerate(self.terms):
            modelled, towards = np.zeros(len(rows)), np.zeros(1)
            for codes, sign in sides:
                own = codes[repeat, rows]
                signs = signs_of(own, self.contrasts.treatments)
                modelled += sign * self._modelled(own, terms)
                towards = towards + (
                    sign * (own != NO_OPTION)[:, None] * crossed.representer.towards(signs, rows)
                )
            weights = np.einsum("nc,nc->n", towards, crossed.representer.white[rows])
            scores = modelled + weights * crossed.residuals[repeat, rows]
            parts.append((scores, weights, np.square(towards).sum(axis=1)))
        return Scored(*np.mean(parts, axis=0))

    def _modelled(self, codes: Ints, terms: Floats) -> Floats:
        study, signs = self.study, signs_of(codes, self.contrasts.treatments)
        values = np.einsum("nc,nc->n", terms, self.contrasts.products(signs))
        if study.cost is not None:
            values -= (study.cost * (signs > 0)).sum(axis=1)
        return np.where(codes == NO_OPTION, study.net, values)

    def _drift(self, sides: list[tuple[Policy, int]], scores: Floats) -> float:
        """The variance that a learned policy's unsteadiness adds, as in ``Judge._drift``."""
        learned = [own for own, _ in sides if len(own.versions) > 1]
        if not learned:
            return 0.0
        terms, shift = self.terms.mean(axis=0), np.zeros(1)
        for own, sign in sides:
            final, *others = (
                np.average(self._modelled(codes[self.rows], terms), weights=self.study.weight)
                for codes in (own.final, *own.versions)
            )
            shift = shift + sign * (np.array(others) - final)
        finals = [(np.broadcast_to(own.final, own.held.shape), sign) for own, sign in sides]
        apart = mean_of(scores - self.scored(finals).scores, self.study)
        fixed = len(learned) == 1 and np.array_equal(
            learned[0].final, self.crossed.best_fixed.final
        )
        return float(np.mean(shift**2)) + (apart.se**2 + fixed * apart.estimate**2) / 2
