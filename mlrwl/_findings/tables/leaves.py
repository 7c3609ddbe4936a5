"""A tree in words: exactly the rule that predicts, restrictions included."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.unavailable import UnavailableError, stored
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._rule.menu import NO_OPTION, Region
from mlrwl._rule.tree import TreeBasis

EVERYONE, NOTHING_PERMITTED = "everyone", "(no option)"

# Exceptions multiply with the restrictions. Past this many in a tree, they are told as one.
_MOST_EXCEPTIONS = 1000
# Finding one looks at every restriction, and there are at most this many looks.
_MOST_LOOKS = 30_000
_UNLISTED = ("a restriction bars that", "the nearest permitted combination")


@dataclass(frozen=True)
class _Box:
    low: Floats
    high: Floats

    def meet(self, region: Region) -> "_Box":
        return _Box(np.maximum(self.low, region.low), np.minimum(self.high, region.high))

    def touches(self, region: Region) -> bool:
        return bool((np.maximum(self.low, region.low) < np.minimum(self.high, region.high)).all())

    def lies_in(self, region: Region) -> bool:
        return bool((region.low <= self.low).all() and (self.high <= region.high).all())


@dataclass(frozen=True)
class _Bar:
    """A restriction. A stated one may hold anywhere, so its region has no cuts."""

    region: Region
    text: str
    stated: bool

    def covers(self, box: _Box) -> bool:
        return not self.stated and box.lies_in(self.region)


def is_tree(record: Record) -> bool:
    """Whether the rule is a tree, counting the single leaf that tuning may have left of one."""
    pruned = method_of(record.settings).grows_tree and record.candidate.is_fixed
    return pruned or isinstance(record.rule.basis, TreeBasis)


def tree_table(record: Record, findings: Findings) -> pd.DataFrame:
    """A row for each leaf. Of its exceptions, the first that applies decides."""
    if not is_tree(record):
        raise UnavailableError(
            'This rule is not a tree. Fit one with method="tree", or look at subgroups().'
        )
    rule, blueprint, rows = record.rule, record.blueprint, []
    if isinstance(rule.basis, TreeBasis):
        low, high = rule.basis.boxes(len(blueprint.columns))
        scores, patients = rule.coef + rule.intercept, stored(findings.tally, "tree").leaves
    else:
        high = np.full((1, len(blueprint.columns)), np.inf)
        low, scores, patients = -high, rule.intercept[None], np.array([blueprint.rows_used])
    labels, bars = [*blueprint.labels, NOTHING_PERMITTED], _bars(record)
    most = max(min(_MOST_EXCEPTIONS, _MOST_LOOKS // max(len(bars), 1)) // len(low), 1)
    for box, score, count in zip(map(_Box, low, high), scores, patients.tolist(), strict=True):
        *exceptions, (unfinished, arm) = islice(_decisions(record, score, box, [], bars), most + 1)
        told = tuple((" and ".join(texts), labels[other]) for texts, other in exceptions)
        if unfinished:
            arm = _arm_under(record, score, [bar for bar in bars if bar.covers(box)])
            told = (_UNLISTED,)
        where = EVERYONE if len(low) == 1 else blueprint.describe(box.low, box.high)
        rows.append((where, labels[arm], count, told))
    index = pd.RangeIndex(1, len(rows) + 1, name="leaf")
    return pd.DataFrame(rows, index, ["conditions", "combination", "patients", "exceptions"])


def _bars(record: Record) -> list[_Bar]:
    menu, blueprint = record.rule.menu, record.blueprint
    high = np.full(len(blueprint.columns), np.inf)
    stated = [
        _Bar(
            Region(pattern=pattern, low=-high, high=high, patients=0, received=0),
            f"({condition}, or unknown)",
            stated=True,
        )
        for pattern, (_, condition) in zip(menu.patterns, blueprint.contraindications, strict=False)
    ]
    found = [_Bar(r, blueprint.describe(r.low, r.high), stated=False) for r in menu.regions]
    return stated + found


def _decisions(
    record: Record, score: Floats, box: _Box, applying: list[_Bar], possible: list[_Bar]
) -> Iterator[tuple[list[str], int]]:
    """Conditions and their arms, in order of precedence. The last has no condition.

    Only a restriction that bars the arm now chosen can change it, so only those are asked about.
    """
    certain = [bar.covers(box) for bar in possible]
    applying = applying + [bar for bar, sure in zip(possible, certain, strict=True) if sure]
    possible = [
        bar
        for bar, sure in zip(possible, certain, strict=True)
        if not sure and box.touches(bar.region)
    ]
    arm = _arm_under(record, score, applying)
    for bar in possible if arm != NO_OPTION else ():
        pattern = bar.region.pattern
        if pattern @ record.rule.menu.combos[arm] == np.abs(pattern).sum():
            possible = [other for other in possible if other is not bar]
            inside = _decisions(record, score, box.meet(bar.region), [*applying, bar], possible)
            yield from (([bar.text, *texts], other) for texts, other in inside)
    yield [], arm


def _arm_under(record: Record, score: Floats, bars: list[_Bar]) -> int:
    """What the menu gives a patient with these scores, to whom just these restrictions apply."""
    uncut = np.empty(0)
    everywhere = tuple(replace(bar.region, low=uncut, high=uncut) for bar in bars)
    menu = replace(record.rule.menu, contraindicated=None, regions=everywhere)
    decide = menu.best if record.rule.by_combination else menu.decode
    return int(decide(score[None], np.empty((1, 0)), None)[0])
