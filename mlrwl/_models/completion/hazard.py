"""The hazard of the event, or of censoring, given covariates and arm.

It is the whole study's Kaplan-Meier hazard, times a relative risk for each row and each of a few
periods. Times are never rounded, so ties and a common closing date are taken as they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.completion.risk import Risk

# Time grows with the periods, and each has an intercept to estimate.
_MOST_PERIODS, _FAILURES_PER_PERIOD = 8, 20
# A time that holds this share of the failures is a period of its own, such as a closing date.
_HEAVY_SHARE = 0.1
# Log relative risks are held within this, which is past all practical certainty either way.
_MOST_LOG_RISK = 25.0


@dataclass(frozen=True)
class Clock:
    """Time, as measured by minus the log of the Kaplan-Meier curve, and cut into periods."""

    times: Floats
    """(m,): when anyone failed."""
    total: Floats
    """(m + 1,): the reading before each of them, and after the last."""
    cuts: Ints
    """(J + 1,): the places in ``total`` where periods start and end."""

    def reading(self, times: Floats, inclusive: bool | Bools) -> Floats:
        """The reading just after these times where ``inclusive``, and elsewhere just before."""
        before, after = (np.searchsorted(self.times, times, side) for side in ("left", "right"))
        return self.total[np.where(inclusive, after, before)]

    def by_period(self, reading: Floats) -> Floats:
        """(n, J): how much of each reading was spent in each period."""
        edges = self.total[self.cuts]
        return np.clip(reading[:, None] - edges[:-1], 0, np.diff(edges))


@dataclass(frozen=True)
class Hazard:
    clock: Clock
    risk: Risk

    def relative(self, study: Study, fold: Ints) -> Floats:
        """(n, J): relative risks."""
        return _relative(self.risk(study, fold))

    def cumulative(self, relative: Floats, times: Floats, inclusive: bool) -> Floats:
        """(n, T): minus the log of each row's chance of lasting through, or until, each time."""
        return relative @ self.clock.by_period(self.clock.reading(times, inclusive)).T


@dataclass(frozen=True, kw_only=True)
class Failures:
    """Who failed and when, as a likelihood that is exact under ties."""

    clock: Clock
    exposure: Floats
    """(n, J): the time that each row came through."""
    rows: Ints
    period: Ints
    jump: Floats
    """For each row that failed: its period, and the clock's jump at that moment."""

    @cached_property
    def shapes(self) -> Floats:
        """Constant, a trend, the first and last thirds, and each period of a single moment."""
        place = np.arange(self.exposure.shape[1])
        share = (place + 0.5) / len(place)
        moments = [place == j for j in np.flatnonzero(np.diff(self.clock.cuts) == 1)]
        varying = [2 * share - 1, share < 1 / 3, share > 2 / 3, *moments]
        return np.column_stack([np.ones(len(place)), *(s for s in varying if np.ptp(1.0 * s))])

    def __call__(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        relative, own = _relative(predictor), (self.rows, self.period)
        curvature = relative * self.exposure
        loglike, slope = -curvature.sum(axis=1), -curvature
        hazard = relative[own] * self.jump
        chance = -np.expm1(-hazard)
        pull = hazard * np.exp(-hazard) / chance
        loglike[self.rows] += np.log(chance)
        slope[own] += pull
        curvature[own] += np.maximum(pull * (hazard + pull - 1), 0)
        return loglike, slope, curvature


def failures_of(time: Floats, failed: Bools, outlasted: Bools, weight: Floats) -> Failures:
    """``outlasted`` marks the rows that were at risk at their last moment, and did not fail."""
    clock = _clock(time, failed, outlasted, weight)
    place = np.searchsorted(clock.times, time[failed])
    return Failures(
        clock=clock,
        exposure=clock.by_period(clock.reading(time, outlasted)),
        rows=np.flatnonzero(failed),
        period=np.searchsorted(clock.cuts, place, "right") - 1,
        jump=np.diff(clock.total)[place],
    )


def _clock(time: Floats, failed: Bools, outlasted: Bools, weight: Floats) -> Clock:
    times, place, counts = np.unique(time[failed], return_inverse=True, return_counts=True)
    failing = np.bincount(place, weight[failed], len(times))
    passed = np.where(
        outlasted, np.searchsorted(times, time, "right"), np.searchsorted(times, time, "left")
    )
    lasting = np.cumsum(np.bincount(passed, weight, len(times) + 1)[::-1])[::-1][1:]
    # When the last at risk all fail, half a row is taken to last, which keeps the clock finite.
    jumps = np.log1p(failing / np.where(lasting > 0, lasting, weight.mean() / 2))
    return Clock(times, np.append(0, np.cumsum(np.maximum(jumps, 1e-12))), _cuts(counts))


def _cuts(counts: Ints) -> Ints:
    """Periods with about equal numbers of failures."""
    failures = counts.sum()
    periods = np.clip(failures // _FAILURES_PER_PERIOD, 1, _MOST_PERIODS)
    even = np.searchsorted(np.cumsum(counts), np.arange(1, periods) * failures / periods) + 1
    heavy = np.flatnonzero(counts >= max(_HEAVY_SHARE * failures, _FAILURES_PER_PERIOD))
    return np.append(0, np.union1d([*even, *heavy[heavy > 0], *heavy + 1], len(counts))).astype(int)


def _relative(predictor: Floats) -> Floats:
    return np.exp(np.clip(predictor, -_MOST_LOG_RISK, _MOST_LOG_RISK))
