"""Limits under a hidden confounder, from the few numbers that an evaluation keeps."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats
from mlrwl._evaluate.evaluation import BiasBound, Estimate, Evaluation
from mlrwl._findings.record import Record
from mlrwl._findings.tables.values import Bounds, difference_bounds, interval_table, value_bounds
from mlrwl._findings.unavailable import UnavailableError

GAIN, OVER_OBSERVED = "rule - best fixed", "rule - observed"
# A floor hides the largest weights, which dominate mean α². Past this share, that matters.
_MANY_FLOORED = 0.03


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """A row of the table. Its ``estimate`` and ``bound`` are oriented like ``Study.y``."""

    name: str
    estimate: Estimate
    bound: BiasBound
    quantile: float
    """That of its 95% interval."""
    sign: int
    within: Bounds

    def shown(self, value: Floats | float) -> Floats:
        """In the outcome's own sign, and within what it can be."""
        return np.clip(self.sign * value, *(self.within or (-np.inf, np.inf))) + 0.0

    def limit(self, side: int, factor: Floats | float) -> Floats:
        """The lower (-1) or upper (1) 95% limit, under a bias of up to ``factor`` bounds."""
        own, bound, finite = self.estimate, self.bound, np.isfinite(factor)
        shift = side * np.where(finite, factor, 0)
        variance = own.se**2 + 2 * shift * bound.covariance + (shift * bound.se) ** 2
        reach = np.abs(shift) * bound.size + self.quantile * np.sqrt(np.maximum(variance, 0))
        # A rough bound's error may offset the estimate's, but the confounder may also be weaker.
        reach = np.maximum(reach, self.quantile * own.se)
        return own.estimate + side * (reach + np.where(finite | (not bound.size), 0, np.inf))

    @property
    def robustness(self) -> float:
        """The least cf_y = cf_d that can bring the estimate to zero."""
        return _equal_strength(self._to_zero)

    @property
    def robustness_interval(self) -> float:
        """The same for its interval."""
        from scipy.optimize import brentq

        side, most = -1 if self.estimate.estimate > 0 else 1, self._to_zero

        def clearance(factor: float) -> float:
            return float(-side * self.limit(side, factor))

        if not clearance(0) > 0:
            return math.nan if math.isnan(clearance(0)) else 0.0
        crosses = math.isfinite(most) and clearance(most) < 0
        return _equal_strength(brentq(clearance, 0, most) if crosses else most)

    @property
    def is_floored(self) -> bool:
        """Whether so many of its propensities were floored that robustness is too high."""
        return self.bound.floored > _MANY_FLOORED and math.isfinite(self.estimate.estimate)

    @property
    def _to_zero(self) -> float:
        size = abs(self.estimate.estimate)
        return size / self.bound.size if self.bound.size else size and size * math.inf


def bias_factor(cf_y: Floats | float, cf_d: Floats | float) -> Floats:
    """√(cf_y · cf_d / (1 − cf_d)), which is infinite where a confounder may decide treatment."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.greater(cf_y, 0), np.sqrt(np.divide(cf_y * cf_d, 1 - cf_d)), 0.0)


def contrasts_of(record: Record, evaluation: Evaluation, member: str) -> list[Contrast]:
    """The two gains, then each treatment's effect."""
    if not evaluation.bias_bounds or evaluation.effects is None:
        raise UnavailableError(
            f"{member} is not in this file, whose rule an earlier version of mlrwl fitted. Fit the "
            "rule again to get it."
        )
    treatments = record.blueprint.treatments
    estimates = [evaluation.over_best_fixed, evaluation.over_observed]
    estimates += evaluation.effects.estimates[: len(treatments)]
    names = [GAIN, OVER_OBSERVED, *treatments]
    units = [replace(own, estimate=0.0, se=1.0) for own in estimates]
    quantiles = interval_table(units, names, 1, 0.95)["upper"].tolist()
    ranges = [value_bounds(record)] * 2 + [record.blueprint.bounds] * len(treatments)
    return [
        Contrast(
            name=name,
            estimate=estimate,
            bound=bound,
            quantile=quantile,
            sign=record.sign,
            within=difference_bounds(within),
        )
        for name, estimate, bound, quantile, within in zip(
            names, estimates, evaluation.bias_bounds, quantiles, ranges, strict=True
        )
    ]


def sensitivity_table(contrasts: list[Contrast], strengths: Floats) -> pd.DataFrame:
    """``strengths`` holds cf_y and cf_d for each row."""
    rows, names = [], [own.name for own in contrasts]
    for own, factor in zip(contrasts, bias_factor(*strengths.T), strict=True):
        ends = np.sort([own.shown(own.limit(side, factor)) for side in (-1, 1)])
        rows.append(
            [own.shown(own.estimate.estimate), *ends, own.robustness, own.robustness_interval]
        )
    columns = ["estimate", "lower", "upper", "robustness", "robustness_interval"]
    table = pd.DataFrame(np.array(rows, dtype=float), index=names, columns=columns)
    for name, column in zip(("cf_y", "cf_d"), strengths.T.tolist(), strict=True):
        table.attrs[name] = dict(zip(names, column, strict=True))
    return table


def _equal_strength(factor: float) -> float:
    """The r whose r² / (1 − r) is this factor squared."""
    return factor and 2 / (1 + math.hypot(1, 2 / factor))
