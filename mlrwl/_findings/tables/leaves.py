"""A tree in words: exactly the rule that predicts, restrictions included."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.unavailable import UnavailableError, stored
from mlrwl._rule.cube import signs_of
from mlrwl._rule.menu import Region
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.tree import TreeBasis
from mlrwl._study.blueprint import Blueprint
from mlrwl._study.combinations import label_of

EVERYONE, NOTHING_PERMITTED = "everyone", "(no option)"

# Exceptions multiply with the restrictions. Past this many in a tree, they are told as one.
_MOST_EXCEPTIONS = 1000
# Finding one looks at every restriction, and there are at most this many looks.
_MOST_LOOKS = 30_000
_UNLISTED = ("a restriction bars that", "the nearest permitted combination")


@dataclass(frozen=True)
class _Box:
    """Ranges of the numbers, and sets of the factors' levels."""

    low: Floats
    high: Floats
    levels: Bools
    """(factors, most levels)"""

    def meet(self, other: "_Box") -> "_Box":
        low, high = np.maximum(self.low, other.low), np.minimum(self.high, other.high)
        return _Box(low, high, self.levels & other.levels)

    def touches(self, other: "_Box") -> bool:
        both = self.meet(other)
        return bool((both.low < both.high).all() and both.levels.any(axis=1).all())

    def lies_in(self, other: "_Box") -> bool:
        ranges = (other.low <= self.low).all() and (self.high <= other.high).all()
        return bool(ranges and (self.levels <= other.levels).all())


class _Boxes:
    """Reads limits on indicators as sets of levels, so that "a" and "neither b nor c" agree."""

    def __init__(self, blueprint: Blueprint) -> None:
        design, kept = blueprint.covariates.design, blueprint.covariates.kept
        self.numbers = np.ones(len(kept), dtype=bool)
        self.factors: list[tuple[list[int], Floats]] = []
        """Each factor's columns, and their values at each level and then at a gap, if any."""
        for factor in blueprint.factors:
            own = list(factor.columns)
            values = np.array([main[1] for j in own if (main := design.main_effect(kept[j]))]).T
            self.factors.append((own, (values - blueprint.centre[own]) / blueprint.scale[own]))
            self.numbers[own] = False

    def __call__(self, low: Floats, high: Floats) -> _Box:
        most = max((len(x) for _, x in self.factors), default=0)
        levels = np.zeros((len(self.factors), most), dtype=bool)
        for inside, (own, x) in zip(levels, self.factors, strict=True):
            inside[: len(x)] = ((low[own] <= x) & (x < high[own])).all(axis=1)
        return _Box(low[self.numbers], high[self.numbers], levels)


@dataclass(frozen=True)
class _Bar:
    """A restriction. A stated one may hold anywhere, so its region has no cuts."""

    region: Region
    box: _Box
    text: str
    stated: bool

    def covers(self, box: _Box) -> bool:
        return not self.stated and box.lies_in(self.box)


def tree_table(record: Record, findings: Findings) -> pd.DataFrame:
    """A row for each leaf. Of its exceptions, the first that applies decides."""
    if not record.is_tree:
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
    box_of = _Boxes(blueprint)
    bars = _bars(record, box_of)
    most = max(min(_MOST_EXCEPTIONS, _MOST_LOOKS // max(len(bars), 1)) // len(low), 1)
    for *limits, score, count in zip(low, high, scores, patients.tolist(), strict=True):
        box = box_of(*limits)
        *exceptions, (unfinished, code) = islice(_decisions(record, score, box, [], bars), most + 1)
        told = tuple((" and ".join(texts), _label(record, other)) for texts, other in exceptions)
        if unfinished:
            code = _code_under(record, score, [bar for bar in bars if bar.covers(box)])
            told = (_UNLISTED,)
        where = EVERYONE if len(low) == 1 else blueprint.describe(*limits)
        rows.append((where, _label(record, code), count, told))
    index = pd.RangeIndex(1, len(rows) + 1, name="leaf")
    return pd.DataFrame(rows, index, ["conditions", "combination", "patients", "exceptions"])


def _label(record: Record, code: int) -> str:
    return NOTHING_PERMITTED if code == NO_OPTION else label_of(code, record.blueprint.treatments)


def _bars(record: Record, box_of: _Boxes) -> list[_Bar]:
    menu, blueprint = record.rule.menu, record.blueprint
    high = np.full(len(blueprint.columns), np.inf)
    stated = [
        _Bar(
            Region(pattern=pattern, low=-high, high=high, patients=0, received=0),
            box_of(-high, high),
            f"({condition}, or unknown)",
            stated=True,
        )
        for pattern, (_, condition) in zip(menu.patterns, blueprint.contraindications, strict=False)
    ]
    found = [
        _Bar(r, box_of(r.low, r.high), blueprint.describe(r.low, r.high), stated=False)
        for r in menu.regions
    ]
    return stated + found


def _decisions(
    record: Record, score: Floats, box: _Box, applying: list[_Bar], possible: list[_Bar]
) -> Iterator[tuple[list[str], int]]:
    """Conditions and their codes, in order of precedence. The last has no condition.

    Only a restriction that bars the code now chosen can change it, so only those are asked about.
    """
    certain = [bar.covers(box) for bar in possible]
    applying = applying + [bar for bar, sure in zip(possible, certain, strict=True) if sure]
    possible = [
        bar
        for bar, sure in zip(possible, certain, strict=True)
        if not sure and box.touches(bar.box)
    ]
    code = _code_under(record, score, applying)
    for bar in possible if code != NO_OPTION else ():
        pattern = bar.region.pattern
        if pattern @ signs_of(np.array(code), len(pattern)) == np.abs(pattern).sum():
            possible = [other for other in possible if other is not bar]
            inside = _decisions(record, score, box.meet(bar.box), [*applying, bar], possible)
            yield from (([bar.text, *texts], other) for texts, other in inside)
    yield [], code


def _code_under(record: Record, score: Floats, bars: list[_Bar]) -> int:
    """What the menu gives a patient with these scores, to whom just these restrictions apply."""
    patterns = np.reshape(
        [bar.region.pattern for bar in bars], (-1, len(record.blueprint.treatments))
    )
    applying = np.ones((1, len(bars)), dtype=bool)
    return int(record.rule.decide(score[None], Bars(patterns, applying))[0])
