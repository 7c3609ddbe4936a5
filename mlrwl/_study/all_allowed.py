"""``allowed="all"``: every combination that the data identify, as a list or as a table."""

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.errors import InputError, OverlapWarning
from mlrwl._core.phrases import count, listing, quote
from mlrwl._core.warn import warn
from mlrwl._rule.cube import Contrasts, identified_codes
from mlrwl._study.arguments.treatments import unmixed_pairs
from mlrwl._study.combinations import Combinations, in_order
from mlrwl._study.identification import check_size
from mlrwl._study.plan import Plan

# As many patients as a listed combination needs at most, and as it needs at least.
_FEW_PATIENTS, _FEW_PER_EFFECT = 10, 3


def all_identified(plan: Plan, known: Ints) -> Bools:
    """(2^K,), from the combination of each row that has an outcome."""
    if plan.interaction_order is None:
        raise InputError(
            'allowed="all" needs interaction_order=, your assumption about how many treatments '
            "can interact: 1 if their effects add up, 2 if pairs may. Without one, leave allowed "
            "as None for the combinations that enough patients received."
        )
    contrasts, seen = Contrasts.of(len(plan.names), plan.interaction_order), np.unique(known)
    if contrasts.count > limits.CONTRASTS:
        _check_listable(len(seen))
        check_size(contrasts, len(seen))
    table = identified_codes(contrasts, seen, unmixed_pairs(plan.treatments))
    if contrasts.count > limits.CONTRASTS:
        _check_listable(int(table.sum()))
    return table


def _check_listable(combinations: int) -> None:
    if combinations > (most := limits.LISTED_COMBINATIONS):
        raise InputError(
            f'allowed="all" gives over {most} combinations, which takes an interaction_order '
            f"with at most {limits.CONTRASTS:,} effects. State a lower one, or list the "
            "combinations of interest in allowed=."
        )


def unlisted_arms(
    plan: Plan, table: Bools, received: Ints, known: Ints
) -> tuple[Combinations, list[str]]:
    """The combinations received, with notes, where the ``table`` holds too many to list."""
    order = plan.interaction_order or 0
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
    return arms, [note, *_cautions(plan, known, Contrasts.of(len(plan.names), order).count)]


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
