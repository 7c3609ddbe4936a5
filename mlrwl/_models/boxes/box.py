"""Boxes of the covariates, and moving their faces to take in the most gain."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._rule.cuts import round_cuts
from mlrwl._rule.menu import CUT_SLACK

# More conditions than this are neither readable nor a likely prescribing rule.
_MOST_COLUMNS = 3
# A climb nearly always ends within five moves.
_MOST_MOVES = 10
# The most of a box's rows that rounding a cut may give up.
_ROUNDING_SHARE = 0.1


class Face(NamedTuple):
    """The condition ``x[column] < cut`` if ``upper``, and ``x[column] >= cut`` if not."""

    column: int
    upper: bool
    cut: float

    def holds(self, x: Floats) -> Bools:
        return x[:, self.column] < self.cut if self.upper else x[:, self.column] >= self.cut

    def depth(self, x: Floats, rows: Bools) -> Floats:
        """How far inside the face these rows lie. Negative outside."""
        return (self.cut - x[rows, self.column]) * (1 if self.upper else -1)


@dataclass(frozen=True)
class Box:
    """The rows that meet every face."""

    faces: tuple[Face, ...] = ()

    @property
    def columns(self) -> list[int]:
        return list(dict.fromkeys(face.column for face in self.faces))

    def holds(self, x: Floats) -> Bools:
        inside = np.ones(len(x), dtype=bool)
        for face in self.faces:
            inside &= face.holds(x)
        return inside

    def strips(self, x: Floats) -> Iterator[tuple[Face, Bools]]:
        """Each face, and the rows that it alone keeps out."""
        for face in self.faces:
            yield face, self.without(face).holds(x) & ~face.holds(x)

    def without(self, face: Face) -> "Box":
        return Box(tuple(other for other in self.faces if other != face))

    def limits(self, p: int) -> tuple[Floats, Floats]:
        """(p,) each: the box is ``low <= x < high``."""
        low, high = np.full(p, -np.inf), np.full(p, np.inf)
        for j, upper, cut in self.faces:
            if upper:
                high[j] = min(high[j], cut)
            else:
                low[j] = max(low[j], cut)
        return low, high


def climb(box: Box, x: Floats, gain: Ints, columns: list[int], toll: int) -> Box:
    """Recut one column at a time, while that raises the gain inside less a toll on each face.

    Gains are whole numbers, so that the order of the rows cannot break a tie.
    """
    score = gain[box.holds(x)].sum() - toll * len(box.faces)
    moved = None
    for _ in range(_MOST_MOVES):
        moves = [[j] for j in box.columns if j != moved]
        unused = [j for j in columns if j not in box.columns]
        if unused and len(box.columns) < _MOST_COLUMNS:
            moves.append(unused)
        best = box
        for among in moves:
            rest = Box(tuple(face for face in box.faces if face.column not in among))
            rows = np.flatnonzero(rest.holds(x))
            if len(rows):
                own, column, faces = best_interval(x[rows[:, None], among], gain[rows], toll)
                if own - toll * len(rest.faces) > score:
                    score, moved = own - toll * len(rest.faces), among[column]
                    best = Box(rest.faces + tuple(f._replace(column=moved) for f in faces))
        if best is box:
            break
        box = best
    return box


def best_interval(x: Floats, gain: Ints, toll: int) -> tuple[float, int, list[Face]]:
    """The most gain less tolls in an interval of any one column; that column; and its faces."""
    order = np.argsort(x.T, axis=1)
    return best_sorted_interval(np.take_along_axis(x.T, order, axis=1), gain[order], toll)


def best_sorted_interval(values: Floats, gain: Ints, toll: int) -> tuple[float, int, list[Face]]:
    """The same, for (p, n) values in rising order and their gains."""
    rows = values.shape[1]
    total, tolls = np.zeros((2, len(values), rows + 1))
    total[:, 1:] = gain.cumsum(axis=1)
    tolls[:, 1:-1] = np.where(values[:, 1:] - values[:, :-1] > 2 * CUT_SLACK, toll, np.inf)
    opening = total + tolls
    scores = (total - tolls)[:, 1:] - np.minimum.accumulate(opening, axis=1)[:, :-1]
    column, last = divmod(int(scores.argmax()), rows)
    first = int(opening[column, : last + 1].argmin())
    faces = [Face(column, False, values[column, first] - CUT_SLACK)] if first else []
    if last < rows - 1:
        faces.append(Face(column, True, values[column, last] + CUT_SLACK))
    return float(scores[column, last]), column, faces


def rounded(box: Box, x: Floats, among: Bools, units: Floats | None, spare: int) -> Box:
    """The box with round cuts, none of which takes in a row or gives up more than ``spare``."""
    for face in box.faces:
        rest = box.without(face)
        rows, holds = rest.holds(x) & among, face.holds(x)
        inside, outside = np.sort(x[rows & holds, face.column]), x[rows & ~holds, face.column]
        box = rest
        if len(outside):
            lost = min(spare, int(_ROUNDING_SHARE * len(inside)))
            gap = (
                (inside[-1 - lost], outside.min()) if face.upper else (outside.max(), inside[lost])
            )
            cut = round_cuts(*gap, None if units is None else units[:, face.column])
            box = Box((*rest.faces, face._replace(cut=float(cut))))
    return box
