"""The few terms that stand out among many treatments, each times one contrast."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.design import location_and_spread
from mlrwl._models.outcome.surface import Term, adjustment
from mlrwl._models.terms.dictionary import Dictionary
from mlrwl._models.terms.selection import ROUNDS, ForwardSelection

# Bounds the time of a round, which grows with the square of the terms.
_MOST_TERMS = 300


@dataclass(frozen=True)
class Selected:
    terms: list[Term]
    contrast: Ints
    penalty: Floats
    """For each centred term: slight if it is clear, and heavy if it barely passed."""
    residual: Floats
    """(n,)"""


def select_terms(
    study: Study, given: Floats, sizes: Ints, leading: Floats, adaptive: bool
) -> Selected:
    """``given`` is (C, n) contrasts of (C,) ``sizes``. Only lines are tried unless ``adaptive``.

    The main effects and the (d, n) columns ``leading`` are in the model from the start.
    """
    level, spread = location_and_spread(study)
    y, weight = (study.y - level) / spread, study.weight / study.weight.mean()
    dictionary = Dictionary(adjustment(study), y, bends=adaptive)
    rivals, most = np.bincount(sizes)[sizes], min(_MOST_TERMS, study.n // 10)
    selection = ForwardSelection(dictionary, given, rivals, study.cluster, most)
    known = np.vstack([given[sizes < 2], leading])
    for _ in range(ROUNDS):
        if not (added := selection.extend((weight * y)[None], weight, known)):
            break
        known = np.vstack([known, selection.columns(added)])
    chosen = list(selection.chosen)
    inverse = np.linalg.inv((known * weight) @ known.T + 1e-6 * study.n * np.eye(len(known)))
    coef = inverse @ (known @ (weight * y))
    residual = y - coef @ known
    own = slice(len(known) - len(chosen), None)
    noise = weight @ residual**2 / max(study.n - len(known), 1) + 1e-8
    variance = np.diag(inverse)[own]
    merit = coef[own] ** 2 / (variance * noise) / selection.bounds(chosen)
    # A term keeps 1 - 1 / merit² of its size, so one that later terms made needless is dropped.
    penalty = 1 / (variance * np.maximum(merit**2 - 1, 1e-6) * np.mean(weight**2))
    contrast = np.array([contrast for _, contrast in chosen], dtype=np.intp)
    return Selected([term for term, _ in chosen], contrast, penalty, residual)
