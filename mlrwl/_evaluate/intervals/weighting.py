"""How well the rows that followed a policy, once weighted, stand for all the rows."""

from functools import cached_property
from typing import Protocol

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.sandwich import by_cluster, effective_number
from mlrwl._core.study import Study
from mlrwl._rule.menu import NO_OPTION

# Inverse weights under thin but adequate overlap fall short by about this, through the floor.
_USUAL_SHORTFALL = 0.1


class Assigned(Protocol):
    """A study with the (repeats, n) chances and the (n,) standing that ``HeldOut`` describes."""

    @property
    def study(self) -> Study: ...
    @property
    def received(self) -> Floats: ...
    @property
    def standing(self) -> Floats: ...


class Weighting:
    """The inverse weights of a policy's (repeats, n) arms, on the rows where they ``count``."""

    def __init__(self, held: Assigned, arms: Ints, among: Floats, count: Bools | np.bool_) -> None:
        study = self.study = held.study
        self.arms, self.share = arms, study.weight * among / (study.weight @ among)
        self.counted = count & (arms != NO_OPTION)
        self.stand_for = (self.counted / held.received * (arms == study.arm)).mean(axis=0)
        """(n,): how many patients each row stands for. The mean should be that of ``counted``."""
        self.leverage = self.share * self.stand_for
        self.standing = held.standing
        self._left_alone = self.share * (count & (arms == NO_OPTION)).mean(axis=0)
        self.is_observed = bool((arms == NO_OPTION).all())
        self.followed = count * (among > 0) if self.is_observed else self.stand_for * among > 0

    @cached_property
    def squared_leverage(self) -> float:
        return float(self.leverage @ self.leverage)

    @cached_property
    def effective(self) -> float:
        """Kish's effective number of patients, or of clusters, that followed the policy."""
        leverage = by_cluster(self.share if self.is_observed else self.leverage, self.study.cluster)
        return effective_number(leverage) if leverage.any() else 0.0

    @cached_property
    def due(self) -> float:
        """What the leverages should add up to."""
        return float(self.share @ self.counted.mean(axis=0))

    @cached_property
    def shortfall(self) -> float:
        """The share of patients for whom nobody stands, beyond what chance would leave.

        Chance is what a trial with the same shares of arms would show. The weights' own spread
        would not do: when the rare, heavy rows are missing, so is the sign that they exist.
        """
        study = self.study
        shares = np.maximum(study.counts, 1) / study.n
        chance = self.share**2 @ (self.counted * (1 / shares[self.arms] - 1)).mean(axis=0)
        gaps = self.share * (self.stand_for > 0) / shares[
            study.arm
        ] - self.share * self.counted.mean(axis=0)
        if study.cluster is not None and gaps.any():
            gaps -= self.share * gaps.sum()
            chance *= max(
                np.square(by_cluster(gaps, study.cluster)).sum() / (gaps @ gaps + 1e-300), 1
            )
        short = self.due - float(self.leverage.sum())
        untreated = short - 2 * float(np.sqrt(chance)) - _USUAL_SHORTFALL * self.due
        return max(untreated, 0.0) + self._unfollowed

    @property
    def _unfollowed(self) -> float:
        """The share whose like were all censored or lost, beyond what chance would leave."""
        carried = self.leverage + self._left_alone
        gaps = carried * (1 - self.standing)
        chance = np.sqrt(carried @ carried * np.mean(np.square(1 - self.standing)))
        return max(float(gaps.sum() - 2 * chance - _USUAL_SHORTFALL * carried.sum()), 0.0)

    @property
    def absent_leverage(self) -> float:
        """What the squared leverages lack when rare, heavy rows did not turn up, or were floored.

        The weight that is missing would have come in rows at least as heavy as the heaviest seen.
        """
        return max(self.due - float(self.leverage.sum()), 0.0) * float(self.leverage.max())

    def unchecked_variance(self, squared_error: float, imbalance: float) -> float:
        """All that missing weight and a standardized difference add, given the model's error."""
        unseen = imbalance**2 * self.squared_leverage + self.absent_leverage
        return self.shortfall_variance + squared_error * unseen

    @property
    def shortfall_variance(self) -> float:
        """For those patients nothing checks the model, which may err by the outcome's spread."""
        if not self.shortfall:
            return 0.0
        return self.shortfall**2 * float(np.cov(self.study.y, aweights=self.study.weight))
