"""Each treatment's average effect and each pair's interaction, and tests of whether they vary."""

from itertools import combinations, product

import numpy as np
from scipy.special import ndtr

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.sandwich import by_cluster
from mlrwl._evaluate.evaluation import Effects, Estimate, Heterogeneity
from mlrwl._evaluate.intervals.contrast import UNKNOWN
from mlrwl._evaluate.unlisted.checks import unchecked_effect_variance
from mlrwl._evaluate.unlisted.contrast import Scored, Valuer, summarised
from mlrwl._evaluate.unlisted.held_out import Crossed
from mlrwl._rule.menu import NO_OPTION

# Each fold's noise shapes the weights of the others, which at most doubles the variance.
_CROSS_FITTING = 2.0
# Predicted differences under this share of the outcome's range are rounding error.
_ROUNDING = 1e-9


def effects_and_tests(crossed: Crossed) -> tuple[Effects, Heterogeneity]:
    """Effects are before costs, and averaged equally over the settings that are identified."""
    treatments = range(crossed.study.combos.shape[1])
    terms = (*combinations(treatments, 1), *combinations(treatments, 2))
    options = np.flatnonzero(crossed.judged)
    estimates, z = [], [_best_varies(crossed)]
    for term in terms:
        coef, rows = _contrast(crossed, options, term), _supported(crossed, term)
        judged = coef.any() and len(rows) > 1
        estimates.append(_effect(crossed, coef, rows, term) if judged else UNKNOWN)
        if len(term) == 1:
            z.append(_effect_varies(crossed, coef, rows, term[0]) if judged else np.nan)
    return Effects(terms, tuple(estimates)), Heterogeneity(np.array(z), ndtr(-np.array(z)))


def _contrast(crossed: Crossed, options: Ints, term: tuple[int, ...]) -> Floats:
    """(C,): each contrast's coefficient in the term. All zero where it cannot be judged."""
    contrasts, mask = crossed.fitted.search.contrasts, sum(1 << k for k in term)
    if len(options) == len(crossed.judged):
        return 2.0 ** len(term) * (contrasts.masks == mask)
    settings, coef = options[options & mask == 0], np.zeros(len(contrasts.sets))
    for mix in product(*((0, 1 << k) for k in term)):
        settings = settings[crossed.judged[settings | sum(mix)]]
    for c in np.flatnonzero(contrasts.masks & mask == mask) if len(settings) else ():
        withheld = sum(~settings >> k & 1 for k in contrasts.sets[c] if k not in term)
        coef[c] = 2 ** len(term) * (1 - 2 * np.mean(withheld % 2))
    return coef


def _supported(crossed: Crossed, term: tuple[int, ...]) -> Ints:
    """The rows outside every region in which a mix of the term's treatments was not seen."""
    outside = np.ones(crossed.study.n, dtype=bool)
    for region in crossed.fitted.menu.regions:
        if set(np.flatnonzero(region.pattern).tolist()) <= set(term):
            outside &= ~region.holds(crossed.study.x)
    return np.flatnonzero(outside)


def _applied(table: Floats, coef: Floats, rows: Ints) -> Floats:
    used = np.flatnonzero(coef)
    return (table[..., used] @ coef[used])[..., rows]


def _effect(crossed: Crossed, coef: Floats, rows: Ints, term: tuple[int, ...]) -> Estimate:
    weights = _applied(crossed.representer.by_contrast, coef, rows)
    scores = _applied(crossed.terms, coef, rows) + weights * crossed.residuals[:, rows]
    extra = unchecked_effect_variance(crossed, term, rows, weights)
    return summarised(crossed, Scored(scores.mean(axis=0), weights, weights**2), rows, extra)


def _effect_varies(crossed: Crossed, coef: Floats, rows: Ints, k: int) -> float:
    """The evidence that a treatment does more for those for whom more is predicted."""
    study, evidence = crossed.study, np.zeros(crossed.study.n)
    weight, weights = study.weight[rows], _applied(crossed.representer.by_contrast, coef, rows)
    surprise = (study.combos[study.arm, k] - crossed.representer.centre[:, k])[rows] / 2
    for repeat, fold in enumerate(crossed.split[:, rows]):
        predicted, modelled = (
            effect - np.bincount(fold, weight * effect)[fold] / np.bincount(fold, weight)[fold]
            for effect in (
                _applied(table[repeat], coef, rows) for table in (crossed.predicted, crossed.terms)
            )
        )
        predicted *= np.abs(predicted) > _ROUNDING * np.ptp(study.y)
        # The residual of a model in which the effect is the same for everyone.
        constant = crossed.residuals[repeat, rows] + surprise * modelled
        evidence[rows] += predicted * weights * constant
    return _z(evidence, crossed) / _CROSS_FITTING**0.5


def _best_varies(crossed: Crossed) -> float:
    """The least evidence that some do better on another, over the combinations that may be best.

    Those are each fold's best, and every one that is a single change from the whole study's.
    """
    search, study, valuer = crossed.fitted.search, crossed.study, Valuer(crossed)
    near = crossed.best_codes[0] ^ search.contrasts.masks[search.contrasts.main]
    if study.budget is not None:
        # A scarce treatment sets patients apart even where all would do best on the same.
        return np.nan
    advised, found = crossed.rule.held, []
    at_advised = np.array([search.contrasts.at(own) for own in advised])
    for code in np.union1d(crossed.best_codes, near[search.identified[near]]):
        fixed = crossed.fixed(code)
        change = at_advised - search.contrasts.at(fixed.final)
        gain = np.einsum("rnc,rnc->rn", crossed.predicted, change) * (advised != NO_OPTION)
        gain = gain.mean(axis=0) * (gain.mean(axis=0) > _ROUNDING * np.ptp(study.y))
        found.append(_z(gain * valuer.scored([(advised, 1), (fixed.held, -1)]).scores, crossed))
    return min(found)


def _z(evidence: Floats, crossed: Crossed) -> float:
    """A sum over its own root sum of squares, which a few heavy rows cannot make large."""
    parts = by_cluster(evidence * crossed.study.weight, crossed.study.cluster)
    return float(parts.sum() / (np.linalg.norm(parts) or 1))
