"""Checking the adjustment behind a verdict, and saying where it failed."""

import numpy as np

from mlrwl._evaluate.balance import worst_imbalances
from mlrwl._evaluate.evaluation import Doubt
from mlrwl._evaluate.held_out import Policy
from mlrwl._evaluate.intervals.contrast import Judge
from mlrwl._evaluate.intervals.unseen_events import Events
from mlrwl._evaluate.intervals.weighting import Weighting

# Each pair is where a doubt begins, and where it withholds the verdict.
# A standardized difference of 0.1 is the usual mark of imbalance. At 0.5 the followers are other
# patients, and the estimate is the outcome model's extrapolation.
_IMBALANCE = (0.1, 0.5)
# The share of patients for whom nobody stands, beyond chance.
_SHORTFALL = (0.05, 0.25)
# Effective patients. A normal interval is rough under the first, and meaningless under the second.
_FEW_ROWS = (15, 5)
_FEW_EVENTS = 5


def doubts_about(judge: Judge, policy: Policy) -> list[Doubt]:
    weighting = Weighting(judge.held, policy.held, judge.among, np.True_)
    return doubts_from(weighting, worst_imbalances([weighting])[0], judge.events)


def doubts_from(weighting: Weighting, imbalance: tuple[int, float], events: Events) -> list[Doubt]:
    study, held = weighting.study, weighting.arms
    if not weighting.due:
        return []
    arms, found = len(study.combos), []
    due = np.bincount(
        np.maximum(held, 0).ravel(), (weighting.share * weighting.counted).ravel(), arms
    ) / len(held)
    # The user asked for these to be extrapolated, and the interval allows for it in another way.
    assumed = study.interaction_order is not None
    if weighting.shortfall > _SHORTFALL[0]:
        total = np.bincount(study.arm, weighting.leverage * weighting.standing, arms)
        arm = int(np.argmax(due - total))
        grave = weighting.shortfall > _SHORTFALL[1] and not assumed
        found.append(Doubt("short weights", arm, float(total[arm] / due[arm]), grave))
    column, size = imbalance
    if size > _IMBALANCE[0]:
        found.append(Doubt("imbalance", column, size, size > _IMBALANCE[1] and not assumed))
    rows = weighting.leverage.sum() ** 2 / (weighting.squared_leverage or 1)
    if rows < _FEW_ROWS[0] and not assumed:
        arm = int(study.arm[weighting.leverage.argmax()] if rows else due.argmax())
        found.append(Doubt("few rows", arm, float(rows), bool(rows < _FEW_ROWS[1])))
    if (seen := events.seen(weighting)) is not None and seen < _FEW_EVENTS:
        found.append(Doubt("few events", int(due.argmax()), seen))
    return found


def imbalance_in(doubts: list[Doubt]) -> float:
    """The standardized difference that weighting left, if it is one of the doubts."""
    return max((doubt.size for doubt in doubts if doubt.kind == "imbalance"), default=0.0)


def distinct(doubts: list[Doubt]) -> tuple[Doubt, ...]:
    """One doubt of each kind: a grave one if there is any, and otherwise the first."""
    kinds: dict[str, Doubt] = {}
    for doubt in sorted(doubts, key=lambda doubt: not doubt.grave):
        kinds.setdefault(doubt.kind, doubt)
    return tuple(kinds.values())
