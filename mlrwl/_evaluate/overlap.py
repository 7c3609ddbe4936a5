"""Whether patients like each other received each combination."""

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Overlap
from mlrwl._learn.learned import Propensities
from mlrwl._rule.options import NO_OPTION


def overlap(study: Study, propensity: Propensities, recommended: Ints) -> Overlap:
    """``recommended`` is (n,) arms."""
    arms, counts = len(study.combos), study.counts
    lowest, highest = np.full(arms, np.inf), np.zeros(arms)
    np.minimum.at(lowest, study.arm, propensity.raw)
    np.maximum.at(highest, study.arm, propensity.raw)
    inverse = study.weight / propensity.received
    total, squares = (np.bincount(study.arm, w, arms) for w in (inverse, inverse**2))
    outcome, events, censored = study.outcome, None, None
    if outcome.time is not None and outcome.event is not None and outcome.horizon is not None:
        events = np.bincount(
            study.arm[outcome.event & (outcome.time <= outcome.horizon)], minlength=arms
        )
        censored = np.bincount(
            study.arm[~outcome.event & (outcome.time < outcome.horizon)], minlength=arms
        )
    return Overlap(
        received=counts,
        recommended=np.bincount(recommended[recommended != NO_OPTION], minlength=arms),
        lowest=np.where(counts > 0, lowest, np.nan),
        highest=np.where(counts > 0, highest, np.nan),
        effective=total**2 / np.where(counts > 0, squares, 1),
        floored=np.bincount(study.arm[propensity.received > propensity.raw], minlength=arms),
        unsupported=np.bincount(recommended[propensity.thin], minlength=arms),
        events=events,
        censored=censored,
    )
