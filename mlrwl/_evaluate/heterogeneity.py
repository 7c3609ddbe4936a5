"""Tests of whether the best combination, and each treatment's effect, vary between patients.

Each weighs a patient's evidence by what a model that never saw them predicts. The evidence is an
inverse-weighted outcome less its expectation under the null, so a model that merely imagines a
difference cannot produce one.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from mlrwl._core.arrays import Floats, chunks
from mlrwl._core.sandwich import by_cluster
from mlrwl._evaluate.effects import Design
from mlrwl._evaluate.evaluation import Heterogeneity
from mlrwl._evaluate.held_out import HeldOut
from mlrwl._learn.comparators import Comparators
from mlrwl._rule.menu import NO_OPTION, best_permitted

# Each fold's noise shapes the weights of the others. Where the weights are nothing but noise,
# every pair of patients counts twice, which at most doubles the variance.
_CROSS_FITTING = 2.0
# Predicted differences under this share of the outcome's range are rounding error.
_ROUNDING = 1e-9


def heterogeneity(held: HeldOut) -> Heterogeneity:
    """One-sided z tests. NaN where there is no choice, or the design cannot separate an effect."""
    design, treatments = Design.of(held), range(held.study.combos.shape[1])
    z = np.array([_best_varies(held), *(_effect_varies(held, design, k) for k in treatments)])
    return Heterogeneity(z, ndtr(-z))


def _best_varies(held: HeldOut) -> float:
    """The least evidence, over the combinations, that some patients do better on another.

    Testing only the apparent best would reject whenever the model picks the wrong one of two
    that nearly tie. Taking the least is cautious enough to absorb the ties between folds.
    """
    study, options = held.study, np.flatnonzero(held.menu.allowed)
    if len(options) < 2:
        return np.nan
    # A budget sets patients apart even where all would do best on the same, so it is left out.
    unrationed = Comparators(replace(study, budget=None), held.menu, held.comparators.draw)
    gets = unrationed.table(np.average(held.modelled, axis=0, weights=study.weight))
    permitted = held.menu.permitted(study.x, study.conditions)
    evidence = np.zeros((study.n, len(options)))
    for repeat, predicted in enumerate(held.predicted):
        advised = best_permitted(predicted, permitted & held.permitted[repeat])[:, None]
        expected = study.less_costs(held.expected[repeat])
        for rows in chunks(study.n, len(options)):
            own, fixed, arm = advised[rows], gets[rows][:, options], study.arm[rows, None]
            gain = _at(predicted[rows], own) - _at(predicted[rows], fixed)
            gain *= (gain > _ROUNDING * np.ptp(study.y)) & (own != NO_OPTION)
            tied = (_at(expected[rows], own) + _at(expected[rows], fixed)) / 2
            side = (1.0 * (arm == own) - (arm == fixed)) / held.received[repeat, rows, None]
            evidence[rows] += gain * side * (study.net[rows, None] - tied)
    return min(_z(own, held) for own in evidence.T)


def _effect_varies(held: HeldOut, design: Design, k: int) -> float:
    """The evidence that a treatment does more for those for whom more is predicted."""
    study, coef = held.study, design.contrast((k,))
    if not coef.any():
        return np.nan
    own, evidence = coef[design.group, study.arm], np.zeros(study.n)
    costs = study.less_costs(np.zeros((1, len(study.combos))))
    for repeat, split in enumerate(held.split):
        # Folds have models of their own, and groups have settings of their own.
        cell = split * len(coef) + design.group
        size = np.bincount(cell, study.weight)[cell]
        predicted, modelled = (
            effect - np.bincount(cell, study.weight * effect)[cell] / size
            for effect in (
                design.applied(coef, held.predicted[repeat] - costs),
                design.applied(coef, held.expected[repeat]),
            )
        )
        predicted *= np.abs(predicted) > _ROUNDING * np.ptp(study.y)
        constant = (
            held.expected[repeat, np.arange(study.n), study.arm] - np.sign(own) * modelled / 2
        )
        evidence += predicted * own * (study.y - constant) / held.received[repeat]
    return _z(evidence, held) / _CROSS_FITTING**0.5


def _at(values: Floats, arms: Floats) -> Floats:
    return np.take_along_axis(values, arms, axis=1)


def _z(evidence: Floats, held: HeldOut) -> float:
    """A sum over its own root sum of squares, which a few heavy rows cannot make large."""
    parts = by_cluster(evidence * held.study.weight, held.study.cluster)
    return float(parts.sum() / (np.linalg.norm(parts) or 1))
