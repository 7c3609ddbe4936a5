"""Allowing for events that did not happen to occur. An arm without events is not a certain one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.study import Study
from mlrwl._evaluate.intervals.weighting import Weighting

# The variance of this many more events brings a normal interval's upper limit close to the exact
# Poisson one: 3.9 against 3.7 after no events, and 8.2 against 8.8 after three.
_UNSEEN = 4
# The allowance fades out as the events seen reach this number.
_PLENTY = 50


@dataclass(frozen=True)
class Events:
    """The rows whose outcome is not the usual one, where most rows share a usual one."""

    rows: Bools | None
    """None for an outcome that is spread out."""
    squared_size: float = 0.0
    """The mean squared distance of an event from the usual outcome."""

    @classmethod
    def of(cls, study: Study) -> Self:
        known = np.ones(study.n, dtype=bool) if study.outcome.lost is None else ~study.outcome.lost
        if (
            study.outcome.time is not None
            and study.outcome.event is not None
            and study.outcome.horizon is not None
        ):
            known = known & (study.outcome.event | (study.outcome.time >= study.outcome.horizon))
        if not known.any():
            return cls(None)
        usual = np.quantile(study.y[known], 0.5, method="lower")
        rows = known & (study.y != usual)
        if 2 * rows.sum() > known.sum():
            return cls(None)
        sizes = study.y[rows] - usual if rows.any() else np.ptp(study.outcome.bounds or study.y)
        return cls(rows, float(np.mean(np.square(sizes))))

    def seen(self, weighting: Weighting) -> int | None:
        """The events among the rows that followed a policy."""
        return None if self.rows is None else int(np.count_nonzero(self.rows & weighting.followed))

    def unseen_variance(self, weighting: Weighting) -> float:
        if (seen := self.seen(weighting)) is None:
            return 0.0
        return self.allowance(
            seen, weighting.share if weighting.is_observed else weighting.leverage
        )

    def allowance(self, seen: int, leverage: Floats) -> float:
        """The variance to add to an estimate in which the rows' outcomes have these parts."""
        if seen >= _PLENTY:
            return 0.0
        followed = np.count_nonzero(leverage)
        typical = float(leverage @ leverage) / followed if followed else 0.0
        # A handful of rows cannot hide more events than they are.
        return min(_UNSEEN * (1 - seen / _PLENTY), followed / 4) * self.squared_size * typical
