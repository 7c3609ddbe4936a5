"""The checks on the adjustment, made one treatment at a time.

Nobody need have received a whole recommendation. But for each treatment, those who had it as the
policy would have it must still stand for everyone, or the value is the model's guess.
"""

from dataclasses import replace
from itertools import chain

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._evaluate.balance import worst_imbalances
from mlrwl._evaluate.evaluation import BY_TREATMENT, Doubt
from mlrwl._evaluate.intervals.doubts import doubts_from
from mlrwl._evaluate.intervals.weighting import Weighting
from mlrwl._evaluate.unlisted.held_out import Crossed
from mlrwl._rule.menu import NO_OPTION


def doubts_about(crossed: Crossed, codes: Ints, rows: Ints) -> list[Doubt]:
    """The doubts about every treatment, with the worst of each kind first."""
    weightings, found = _followers(crossed, codes, rows, np.True_), []
    for k, imbalance in enumerate(worst_imbalances(weightings)):
        for doubt in doubts_from(weightings[k], imbalance, crossed.events):
            named = replace(doubt, kind=doubt.kind + BY_TREATMENT, where=k)
            found.append(doubt if doubt.kind == "imbalance" else named)
    return sorted(found, key=lambda doubt: -doubt.size if doubt.kind == "imbalance" else doubt.size)


def unchecked_variance(
    crossed: Crossed, sides: list[Ints], rows: Ints, weights: Floats, imbalance: float
) -> float:
    """What the worst treatment adds, for a policy's (repeats, n) codes or two policies' difference.

    ``weights`` are those that the rows' residuals have in the estimate.
    """
    differ = sides[0] != sides[1] if len(sides) > 1 else np.True_
    by_side = [_followers(crossed, codes, rows, differ) for codes in sides]
    variance = sum(
        max(own.unchecked_variance(crossed.squared_error, imbalance) for own in weightings)
        for weightings in by_side
    )
    if len(sides) == 1 and by_side[0][0].is_observed:
        weights = np.ones(len(rows))
    return variance + _unseen(crossed, list(chain(*by_side)), rows, weights)


def unchecked_effect_variance(
    crossed: Crossed, term: tuple[int, ...], rows: Ints, weights: Floats
) -> float:
    """The same for an effect, which needs each of its treatments both given and withheld."""
    by_side = [
        _followers(crossed, np.full((1, crossed.study.n), code), rows, np.True_, term)
        for code in (0, sum(1 << k for k in term))
    ]
    short = sum(max(own.shortfall_variance for own in side) ** 0.5 for side in by_side)
    return float(short**2) + _unseen(crossed, list(chain(*by_side)), rows, weights)


def _unseen(crossed: Crossed, weightings: list[Weighting], rows: Ints, weights: Floats) -> float:
    if crossed.events.rows is None:
        return 0.0
    seen = min(crossed.events.seen(own) or 0 for own in weightings)
    share = crossed.study.weight[rows] / crossed.study.weight[rows].sum()
    return crossed.events.allowance(seen, share * weights)


def _followers(
    crossed: Crossed, codes: Ints, rows: Ints, count: Bools | np.bool_, term: tuple[int, ...] = ()
) -> list[Weighting]:
    """For each treatment, or each of a term's: the weights of the rows that had it as asked."""
    among, alone = 1.0 * np.bincount(rows, minlength=crossed.study.n), codes == NO_OPTION
    return [
        Weighting(crossed.decisions[k], np.where(alone, NO_OPTION, codes >> k & 1), among, count)
        for k in term or range(len(crossed.decisions))
    ]
