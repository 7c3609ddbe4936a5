"""What to call a fit's method, its outcome and its fixed combinations."""

from collections.abc import Sequence

import numpy as np

from mlrwl._core import phrases
from mlrwl._findings.record import Record
from mlrwl._learn.protocol import FIXED, OUTCOME_MODEL


def listing(items: Sequence[str], most: int = 5) -> str:
    """A listing that suits a line of a summary or a plot."""
    return phrases.listing(items, most)


def method_text(record: Record) -> str:
    """The method and its kernel."""
    candidate, asked = record.candidate, record.settings.method
    if record.chose:
        names = {FIXED: "a fixed combination", OUTCOME_MODEL: "the outcome model's argmax"}
        text = f"{asked} chose " + names.get(candidate.method, f"the {candidate.method} method")
    else:
        text = f"{asked} method"
    if candidate.is_fixed:
        return text if record.chose else f"{text}, fixed combination"
    return text if candidate.kernel is None else f"{text}, {candidate.kernel} kernel"


def outcome_text(record: Record) -> str:
    """What is averaged over patients, before any costs."""
    blueprint = record.blueprint
    if blueprint.horizon is not None:
        if blueprint.measure == "survival":
            return f"chance of reaching time {blueprint.horizon:g} without the event"
        return f"restricted mean survival time up to {blueprint.horizon:g}"
    if not blueprint.binary:
        return f"mean {blueprint.outcome}"
    return f"{'chance' if blueprint.maximize else 'risk'} of {blueprint.outcome}"


def measure_text(record: Record) -> str:
    """What a value is, and which way is better."""
    blueprint, text = record.blueprint, outcome_text(record)
    if blueprint.costs:
        text += " minus costs" if blueprint.maximize else " plus costs"
    return f"{text}, {'larger' if blueprint.maximize else 'smaller'} is better"


def fixed_text(record: Record, arm: int) -> str:
    """A combination as it would be given to everyone, with the restrictions that touch it."""
    blueprint, menu = record.blueprint, record.rule.menu
    label, combo, patterns = blueprint.labels[arm], menu.combos[arm], menu.patterns
    text = "none of the treatments" if label == "none" else label
    if (patterns @ combo == np.abs(patterns).sum(axis=1)).any():
        text += " wherever permitted"
    given = [name for name, sign in zip(blueprint.treatments, combo, strict=True) if sign > 0]
    if any(blueprint.budget.get(name, 1) < 1 for name in given):
        text += " (by lottery, within the budget)"
    return text
