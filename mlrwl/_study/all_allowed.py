"""The arms of ``allowed="all"`` where the data identify too many combinations to list."""

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Ints
from mlrwl._core.errors import OverlapWarning
from mlrwl._core.phrases import count, listing, quote
from mlrwl._core.warn import warn
from mlrwl._rule.contrasts import count_contrasts
from mlrwl._rule.cube import Contrasts, identified_codes
from mlrwl._study.arguments.treatments import unmixed_pairs
from mlrwl._study.combinations import Combinations, in_order
from mlrwl._study.plan import Plan

# As many patients as a listed combination needs at most, and as it needs at least.
_FEW_PATIENTS, _FEW_PER_EFFECT = 10, 3


def unlisted_arms(plan: Plan, received: Ints, known: Ints) -> tuple[Combinations, list[str]] | None:
    """The combinations received, with notes, or None if this way does not apply.

    ``known`` is the part of ``received`` that has an outcome.
    """
    treatments, order = len(plan.names), plan.interaction_order
    if order is None or 2**treatments <= limits.LISTED_COMBINATIONS:
        return None
    if (effects := count_contrasts(treatments, min(order, treatments))) > limits.CONTRASTS:
        return None
    contrasts, apart = Contrasts.of(treatments, order), unmixed_pairs(plan.treatments)
    table = identified_codes(contrasts, np.unique(known), apart)
    if table.sum() <= limits.LISTED_COMBINATIONS:
        return None
    codes = in_order(np.unique(received).tolist())
    limits.check_labels(len(codes), plan.names)
    arms = Combinations(
        tuple(codes), tuple(table[codes].tolist()), (), np.packbits(table).tobytes()
    )
    note = (
        f"The rule chooses among the {table.sum():,} combinations that the data identify. "
        f"It and every value assume no interaction among more than "
        f"{count(order, 'treatment')}."
    )
    return arms, [note, *_cautions(plan, known, effects)]


def _cautions(plan: Plan, known: Ints, effects: int) -> list[str]:
    found, rare = [], []
    for k, name in enumerate(plan.names):
        given = int((known >> k & 1).sum())
        if 0 < min(given, len(known) - given) < _FEW_PATIENTS:
            rare.append(f"{quote(name)} (given to {given:,} of {len(known):,})")
    if rare:
        found.append(
            f"The effect of {listing(rare, 4)} rests on very few patients. Consider leaving it out "
            "of treatments=."
        )
    if len(known) < _FEW_PER_EFFECT * effects:
        found.append(
            f"{len(known):,} patients are few for the {effects:,} effects of interaction_order="
            f"{plan.interaction_order}, so expect wide intervals. Consider a lower order."
        )
    for text in found:
        warn(text, OverlapWarning)
    return found
