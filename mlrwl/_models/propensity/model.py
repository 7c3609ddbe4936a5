"""The probability of each combination, given the covariates."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.study import Study

# The log Bayes factor that covariates must reach before they move the probabilities at all.
_LEAST_EVIDENCE = 1.0
# The ridge that predicts best leaves part of any confounding in the weights. So as the evidence
# of confounding grows, the ridge is eased, by up to this factor.
_MOST_EASING = 2.5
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
    coef: Floats | None = None
    """(M, q + 1), intercepts last."""
    ridge: float | None = None
    pseudo_r2: float | None = None
    """McFadden's."""
    converged: bool = True

    def of(self, study: Study, arm: Ints) -> Floats | None:
        """(n,): each row's probability of the given arm, or None if that cannot be known."""
        if self.kind == "known":
            return None if study.known_by_arm is None else study.known_by_arm[arm]
        if self.coef is None:
            return self.shares[arm]
        return _softmax_at(self.coef, study.x_propensity, arm)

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


def fit_propensity(study: Study, ridge: float | None = None) -> Propensity:
    """Known probabilities as they are; otherwise a logit whose ridge the data choose."""
    shares = np.bincount(study.arm, study.weight, len(study.combos)) / study.weight.sum()
    floor = _floor(study, np.where(shares > 0, shares, 1 / study.n))
    if study.known is not None:
        return Propensity(
            kind="known", raw=study.known, received=study.known, floor=floor, shares=shares
        )
    seen, classes = np.unique(study.arm, return_inverse=True)
    centre = study.weight @ study.x_propensity / study.weight.sum()
    x = study.x_propensity - centre
    axes = np.linalg.eigh((x.T * study.weight) @ x)[1]
    x = x @ axes
    ridge = _best_ridge(x, classes, study.weight) if ridge is None else ridge
    flat = shares[study.arm]
    if ridge == np.inf:
        return Propensity(kind="shares", raw=flat, received=flat, floor=floor, shares=shares)

    from mlrwl._models.propensity.logit import RidgeLogit

    model = RidgeLogit(classes, np.column_stack([x, np.ones(study.n)]), study.weight, ridge)
    fitted, converged = model.coefficients()
    coef = np.zeros((len(shares), x.shape[1] + 1))
    coef[:, -1] = -np.inf
    coef[seen, :-1] = fitted[:, :-1] @ axes.T
    coef[seen, -1] = fitted[:, -1] - coef[seen, :-1] @ centre
    raw = _softmax_at(coef, study.x_propensity, study.arm)
    return Propensity(
        kind="logit",
        raw=raw,
        received=np.maximum(raw, floor[study.arm]),
        floor=floor,
        shares=shares,
        coef=coef,
        ridge=float(ridge),
        pseudo_r2=float(1 - (study.weight @ np.log(raw)) / (study.weight @ np.log(flat))),
        converged=bool(converged),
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


def _best_ridge(x: Floats, classes: Ints, weight: Floats) -> float:
    """The ridge with the highest marginal likelihood, in a quadratic approximation at zero.

    Infinite where the covariates show no sign of predicting the combination, as in a trial.
    """
    if not x.shape[1] or not classes.any():
        return np.inf
    shares = np.bincount(classes, weight)[:, None] / weight.sum()
    score = np.column_stack([np.bincount(classes, weight * column) for column in x.T])
    information = shares * np.einsum("i,ij,ij->j", weight, x, x)
    # Unequal weights make the score noisier than the likelihood believes.
    noise = (weight @ weight) / weight.sum()
    ridges = np.geomspace(0.1, 100 * len(x), 60)
    evidence = [
        np.sum(score**2 / (information + r) / noise - (1 - shares) * np.log1p(information / r)) / 2
        for r in ridges
    ]
    if max(evidence) <= _LEAST_EVIDENCE:
        return np.inf
    return float(ridges[np.argmax(evidence)] / min(max(evidence), _MOST_EASING))


def _softmax_at(coef: Floats, x: Floats, arm: Ints) -> Floats:
    probability = np.empty(len(x))
    for rows in chunks(len(x), len(coef)):
        logit = coef[:, :-1] @ x[rows].T + coef[:, -1:]
        odds = np.exp(logit - logit.max(axis=0))
        probability[rows] = odds[arm[rows], np.arange(odds.shape[1])] / odds.sum(axis=0)
    return np.maximum(probability, np.finfo(float).tiny)
