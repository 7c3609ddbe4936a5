"""Whether patients like each other received each combination."""

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.study import Study
from mlrwl._evaluate.evaluation import Overlap
from mlrwl._models.propensity.model import Propensity, thin_probability
from mlrwl._rule.menu import NO_OPTION


def overlap(study: Study, propensity: Propensity, recommended: Ints) -> Overlap:
    arms, counts = len(study.combos), study.counts
    lowest, highest = np.full(arms, np.inf), np.zeros(arms)
    np.minimum.at(lowest, study.arm, propensity.raw)
    np.maximum.at(highest, study.arm, propensity.raw)
    inverse = study.weight / propensity.received
    total, squares = (np.bincount(study.arm, w, arms) for w in (inverse, inverse**2))
    some = recommended != NO_OPTION
    chance = propensity.of(study, recommended)
    if chance is None:
        chance = propensity.shares[recommended]
    thin = some & (chance < np.maximum(propensity.floor, thin_probability(study))[recommended])
    return Overlap(
        received=counts,
        recommended=np.bincount(recommended[some], minlength=arms),
        lowest=np.where(counts > 0, lowest, np.nan),
        highest=np.where(counts > 0, highest, np.nan),
        effective=total**2 / np.where(counts > 0, squares, 1),
        floored=np.bincount(study.arm[propensity.received > propensity.raw], minlength=arms),
        unsupported=np.bincount(recommended[thin], minlength=arms),
    )
