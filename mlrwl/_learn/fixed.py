"""The best fixed combination: the rule to beat."""

import numpy as np

from mlrwl._core.arrays import Bools
from mlrwl._learn.protocol import Candidate, Trial
from mlrwl._models.working import WorkingModels
from mlrwl._rule.menu import best_permitted


def best_fixed(models: WorkingModels, rows: Bools | None = None) -> int:
    """The allowed arm with the highest doubly robust mean over these rows.

    Among many thin arms the highest such mean is mostly luck. So each arm's correction to the
    outcome model is shrunk by empirical Bayes: kept where the corrections exceed their noise.
    """
    study = models.study
    weight = study.weight if rows is None else study.weight * rows
    weight = weight / weight.sum()
    arms = len(study.combos)
    modelled = weight @ study.less_costs(models.expected)
    error = study.y - models.expected[np.arange(study.n), study.arm]
    leverage = weight / models.propensity.received
    correction = np.bincount(study.arm, leverage * error, arms)
    noise = np.bincount(study.arm, leverage**2, arms) * (weight @ error**2)
    seen = study.allowed & (noise > 0)
    if seen.any():
        spread = max(np.average(correction[seen] ** 2 - noise[seen], weights=noise[seen] ** -1), 0)
        modelled[seen] += correction[seen] * spread / (spread + noise[seen])
    return int(best_permitted(modelled, study.allowed))


def fixed_trial(models: WorkingModels, candidate: Candidate) -> Trial:
    """The arm that is best on the whole study, as a candidate.

    Choosing it afresh in each fold would score it too low whenever two arms nearly tie, since
    a fold's luck is the opposite of the other folds'. Needless rules would then beat it.
    """
    rows = None if (models.fold >= 0).all() else models.fold < 0
    return Trial(candidate, np.full(models.study.n, best_fixed(models, rows)))
