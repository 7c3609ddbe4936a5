"""The probability of each combination, given the covariates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.study import Study
from mlrwl._models.propensity.ridges import Logit, fit_logit

# An arm's inverse weights among new rows may add up to at most this many times those rows.
_MOST_TOTAL_WEIGHT = 3.0


@dataclass(frozen=True, kw_only=True)
class Propensity:
    """A propensity model, and its probabilities for the rows it was fitted to."""

    kind: Literal["known", "shares", "logit"]
    raw: Floats
    """(n,): the probability of the combination received."""
    received: Floats
    """(n,): the same, raised to the floor if it was estimated."""
    floor: Floats
    """(M,)"""
    shares: Floats
    """(M,)"""
    logit: Logit | None = None
    ridge: float | None = None
    pseudo_r2: float | None = None
    """McFadden's."""
    converged: bool = True

    def of(self, study: Study, arm: Ints) -> Floats | None:
        """(n,): each row's probability of the given arm, or None if that cannot be known."""
        if self.kind == "known":
            return None if study.known_by_arm is None else study.known_by_arm[arm]
        if self.logit is None:
            return self.shares[arm]
        return _chance_of(self.logit, self.shares, study, arm)

    def take(self, rows: Ints) -> "Propensity":
        """The same model, for these of its rows."""
        return replace(self, raw=self.raw[rows], received=self.received[rows])

    def for_new(self, study: Study) -> Floats:
        """``received``, for rows that the model was not fitted to."""
        estimated = None if self.kind == "known" else self.of(study, study.arm)
        if estimated is None:
            assert study.known is not None
            return study.known
        received = np.maximum(estimated, self.floor[study.arm])
        # An arm's inverse weights should add up to about all the rows. They far exceed that when
        # a cluster here holds most of the arm, which the model therefore thinks is rare.
        total = np.bincount(study.arm, study.weight / received) / study.weight.sum()
        return received * np.maximum(total / _MOST_TOTAL_WEIGHT, 1)[study.arm]


def fit_propensity(study: Study, ridge: float | None = None, adaptive: bool = True) -> Propensity:
    """Known probabilities as they are; otherwise a logit whose terms and ridge the data choose."""
    shares = np.bincount(study.arm, study.weight, len(study.combos)) / study.weight.sum()
    floor = _floor(study, np.where(shares > 0, shares, 1 / study.n))
    if study.known is not None:
        return Propensity(
            kind="known", raw=study.known, received=study.known, floor=floor, shares=shares
        )
    logit, flat = fit_logit(study, adaptive, ridge), shares[study.arm]
    if logit is None:
        return Propensity(kind="shares", raw=flat, received=flat, floor=floor, shares=shares)
    raw = _chance_of(logit, shares, study, study.arm)
    return Propensity(
        kind="logit",
        raw=raw,
        received=np.maximum(raw, floor[study.arm]),
        floor=floor,
        shares=shares,
        logit=logit,
        ridge=logit.ridge,
        pseudo_r2=float(1 - (study.weight @ np.log(raw)) / (study.weight @ np.log(flat))),
        converged=logit.converged,
    )


def _floor(study: Study, shares: Floats) -> Floats:
    """(M,): the least probability that a weight is based on. Its bias fades as a study grows."""
    # No row outweighs √count typical rows of its own arm.
    relative = shares / np.sqrt(np.maximum(study.counts, 4))
    # A rare arm keeps a lower floor, or every one of its rows would be floored.
    return np.maximum(relative, np.minimum(thin_probability(study), 0.75 * shares))


def thin_probability(study: Study) -> float:
    """Below this, one row moves a mean by over a standard error. Many arms lower the bar."""
    return float(min(0.8 / np.sqrt(study.n), 0.3 / len(study.combos)))


def _chance_of(logit: Logit, shares: Floats, study: Study, arm: Ints) -> Floats:
    place = np.cumsum(shares > 0) - 1
    chance = np.empty(study.n)
    for rows in chunks(study.n, len(shares)):
        table = logit.probabilities(study.x_propensity[rows])
        chance[rows] = table[np.arange(len(table)), place[arm[rows]]]
    return np.maximum(chance * (shares[arm] > 0), np.finfo(float).tiny)
