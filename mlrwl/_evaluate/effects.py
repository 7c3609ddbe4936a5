"""Each treatment's average effect and each pair's interaction, as a factorial trial reports."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.sandwich import by_cluster, effective_number, mean_and_variance
from mlrwl._evaluate.evaluation import Effects, Estimate
from mlrwl._evaluate.held_out import HeldOut
from mlrwl._evaluate.intervals.contrast import UNKNOWN
from mlrwl._evaluate.intervals.unseen_events import Events
from mlrwl._evaluate.intervals.weighting import Weighting
from mlrwl._rule.factorial import settings_of
from mlrwl._rule.menu import Menu


def effects(held: HeldOut) -> Effects:
    """Doubly robust, before costs, and averaged equally over the settings that can be judged."""
    treatments = range(held.study.combos.shape[1])
    terms = (*combinations(treatments, 1), *combinations(treatments, 2))
    design, estimator = Design.of(held), _Estimator(held)
    # An interaction that is assumed away can be estimated only from arms that were received.
    pairs = Design.of(held, assuming=False) if held.study.interaction_order == 1 else design
    return Effects(terms, tuple(estimator.estimate(pairs if t[1:] else design, t) for t in terms))


@dataclass(frozen=True)
class Design:
    """The arms that the data can judge, for each group of patients with the same support."""

    combos: Floats
    group: Ints
    """(n,)"""
    judged: Bools
    """(groups, M)"""

    @classmethod
    def of(cls, held: HeldOut, assuming: bool = True) -> "Design":
        study, regions = held.study, held.menu.regions
        assumed = study.allowed & (assuming and study.interaction_order is not None)
        known = (study.units_by_arm > 1) | assumed
        group = np.zeros(study.n, dtype=np.intp)
        first = group[:1]
        for region in regions:
            key = 2 * group + region.holds(study.x)
            _, first, group = np.unique(key, return_index=True, return_inverse=True)
        support = Menu(study.combos, known, regions=regions)
        return cls(study.combos, group, support.permitted(study.x[first], None))

    def contrast(self, term: tuple[int, ...]) -> Floats:
        """(groups, M): each arm's coefficient in the term. All zero where it cannot be judged."""
        coef = np.zeros(self.judged.shape)
        for own, judged in zip(coef, self.judged, strict=True):
            arms, signs = settings_of(self.combos, judged, term)
            own[arms] = signs / max(len(arms), 1)
        return coef

    def applied(self, coef: Floats, values: Floats) -> Floats:
        """(n,): each patient's contrast of (n, M) values."""
        return np.asarray((values @ coef.T)[np.arange(len(values)), self.group])


class _Estimator:
    def __init__(self, held: HeldOut) -> None:
        study = self.study = held.study
        self.held, self.events = held, Events.of(held.source)
        self.expected = held.expected.mean(axis=0)
        self.residual = study.y - self.expected[np.arange(study.n), study.arm]
        self.inverse = (1 / held.received).mean(axis=0)
        self._shortfalls: dict[int, float] = {}

    def estimate(self, design: Design, term: tuple[int, ...]) -> Estimate:
        study, coef = self.study, design.contrast(term)
        among = np.asarray(coef.any(axis=1))[design.group]
        if not among.any():
            return UNKNOWN
        share = study.weight * among / (study.weight @ among)
        due = np.bincount(design.group, share, len(coef)) @ coef
        leverage = share * coef[design.group, study.arm] * self.inverse
        # Each arm's rows stand for exactly their due, so that a thin arm's luck in its weights
        # neither hides nor magnifies the model's error.
        total = np.bincount(study.arm, leverage, len(due))
        leverage *= np.divide(due, total, out=np.zeros(len(due)), where=total != 0)[study.arm]
        modelled = design.applied(coef, self.expected)
        centre = share @ modelled
        influence = share * (modelled - centre) + leverage * self.residual
        variance, df = self._sampling(influence, leverage, share)
        variance += self._unseen_events(term, leverage) + self._unchecked(design, due)
        return Estimate(float(centre + leverage @ self.residual), variance**0.5, df)

    def _sampling(self, influence: Floats, leverage: Floats, share: Floats) -> tuple[float, float]:
        """The sandwich variance, and its degrees of freedom by the rows that carry it."""
        study = self.study
        scores = np.divide(influence, share, out=np.zeros(study.n), where=share > 0)
        _, variance, df = mean_and_variance(scores, share, study)
        if study.cluster is None:
            # A few heavy rows can all have small residuals by luck.
            typical = np.average(np.square(self.residual), weights=share)
            variance += max(float(np.square(leverage) @ (typical - np.square(self.residual))), 0)
        carried = np.square(by_cluster(np.abs(leverage), study.cluster))
        if carried.any():
            df = min(df, effective_number(carried))
        return variance, df

    def _unseen_events(self, term: tuple[int, ...], leverage: Floats) -> float:
        """The allowance for few events, in each mix of the term's treatments."""
        if self.events.rows is None:
            return 0.0
        study, variance = self.study, 0.0
        mix = ((study.combos[:, term] > 0) @ 2 ** np.arange(len(term)))[study.arm]
        received = np.broadcast_to(study.arm, self.held.received.shape)
        for side in range(2 ** len(term)):
            rows = (mix == side) & (leverage != 0)
            if rows.any():
                weighting = Weighting(self.held, received, self._everyone, rows)
                scale = leverage[rows] @ leverage[rows] / weighting.squared_leverage
                variance += scale * self.events.unseen_variance(weighting)
        return variance

    def _unchecked(self, design: Design, due: Floats) -> float:
        """The outcome model's own error, for arms and patients with no rows to check it."""
        for arm in np.flatnonzero(due).tolist():
            if arm not in self._shortfalls:
                arms = np.broadcast_to(arm, self.held.received.shape)
                counted = design.judged[design.group, arm] & (arms >= 0)
                weighting = Weighting(self.held, arms, self._everyone, counted)
                self._shortfalls[arm] = weighting.shortfall_variance**0.5
        short = sum(abs(due[arm]) * error for arm, error in self._shortfalls.items())
        return float(short**2 + (np.abs(due) @ self.held.model_se) ** 2)

    @cached_property
    def _everyone(self) -> Floats:
        return np.ones(self.study.n)
