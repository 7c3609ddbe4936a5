"""Solving a working set in quadprog, once the barrier has told which pieces are undecided.

Each QP moves dual weight between the undecided pieces and their rows' leaders, with all other
weights held. Pieces that then overtake their leader join the next QP, and emptied ones leave.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._psi.locate import Iterate
from mlrwl._psi.qp import best_moves
from mlrwl._psi.working_set import WorkingSet

COLD = 1e-6
"""The barrier's temperature below which it has settled which pieces lie on a kink."""

# A piece's doubt is its share of its row's weight over its distance below the row's maximum. It
# grows without bound on a kink, and vanishes elsewhere. Above the first it is undecided, and above
# the second it is likely to stay on a kink.
_UNDECIDED, _LIKELY = 0.03, 1.0
# quadprog is cubic. With more undecided pieces, the barrier goes on, and a QP takes only some.
_MOST_VARIABLES, _SOME_VARIABLES = 400, 100
# Above this temperature the doubts do not yet tell the kinks.
_WARM = 1e-3
# quadprog's work is its variables squared, for each one that it must drive to a bound. A QP is
# small when that is about two Newton steps' work: this much, and this much for each piece.
_WORK, _WORK_PER_PIECE = 70_000, 50
_MOST_QPS = 8
_MOST_JOINING = 24
# Weights under this share of their row's are a bound that quadprog met to rounding.
_EMPTY = 1e-11


class Handover:
    """What one iterate of the barrier leaves undecided."""

    def __init__(self, ws: WorkingSet, point: Iterate) -> None:
        self.ws, self.point = ws, point

    @cached_property
    def _leaders(self) -> Ints:
        return self.ws.leaders(self.point.dual)

    @cached_property
    def _closeness(self) -> Floats:
        return self.point.dual / (self.ws.capacity[self.ws.row] * self.point.slack)

    @cached_property
    def _doubt(self) -> Floats:
        doubt = self._closeness.copy()
        doubt[self._leaders] = 0
        return doubt

    @property
    def fits(self) -> bool:
        """Whether quadprog can take every undecided piece, at less cost than waiting."""
        if self.point.temperature > _WARM:
            return False
        # Each row's leader is close too. Discounting them is quicker than finding them.
        close, rows = self._closeness, len(self.ws.capacity)
        size, likely = (np.count_nonzero(close > least) - rows for least in (_UNDECIDED, _LIKELY))
        small = size**2 * (size - likely) <= _WORK + _WORK_PER_PIECE * len(close)
        return bool(size <= _MOST_VARIABLES and (small or self.point.temperature <= COLD))

    def solutions(self) -> Iterator[tuple[Floats, Floats]]:
        """The step and dual after each QP, from the located weights rounded to a vertex."""
        ws, leaders = self.ws, self._leaders
        pieces = np.flatnonzero(self._doubt > _UNDECIDED)
        dual = np.zeros_like(self._doubt)
        dual[pieces] = self.point.dual[pieces]
        dual[leaders] = ws.capacity - ws.row_sum(dual)
        step = self._implied(self.point.step, dual)
        for _ in range(_MOST_QPS):
            if len(pieces) > _MOST_VARIABLES:
                return
            if (solved := _moved(ws, step, dual, pieces, leaders)) is None:
                return
            yield solved
            step, dual = solved
            # Centring the intercepts' proximal term anew is what frees them.
            step = np.column_stack([step[:, :-1], self._implied(step, dual)[:, -1]])
            leaders = ws.leaders(dual)
            pieces = self._next_pieces(solved[0], dual, leaders)

    def partial(self) -> Iterator[tuple[Floats, Floats]]:
        """For when too many pieces share a kink: one QP over the most doubtful.

        Rounding the others' weights would upset a balance that a bounded QP cannot restore, so
        they stay as located. A tiny penalty magnifies the dual's rounding in the step that it
        implies. The located step can then be the better of the two, and the same dual certifies it.
        """
        count = min(np.count_nonzero(self._doubt > _UNDECIDED), _SOME_VARIABLES)
        pieces, point = np.sort(np.argsort(-self._doubt)[:count]), self.point
        step = self._implied(point.step, point.dual)
        if (solved := _moved(self.ws, step, point.dual, pieces, self._leaders)) is not None:
            yield solved
            yield point.step, solved[1]

    def _implied(self, step: Floats, dual: Floats) -> Floats:
        return step - self.ws.residual(step, dual) / self.ws.stiffness

    def _next_pieces(self, step: Floats, dual: Floats, leaders: Ints) -> Ints:
        ws = self.ws
        values = ws.offset + ws.change(step)
        held = dual > _EMPTY * ws.capacity[ws.row]
        ahead = np.flatnonzero((values > values[leaders][ws.row]) & ~held)
        # After a QP that lacked a piece, the step is far off, and the barrier's order is surer.
        held[ahead[np.argsort(self.point.slack[ahead])[:_MOST_JOINING]]] = True
        held[leaders] = False
        return np.flatnonzero(held)


def _moved(
    ws: WorkingSet, step: Floats, dual: Floats, pieces: Ints, leaders: Ints
) -> tuple[Floats, Floats] | None:
    """The step and dual after the best moves of weight from the leaders to these pieces."""
    if not len(pieces):
        return step, dual
    rows, group = np.unique(ws.row[pieces], return_inverse=True)
    donors = leaders[ws.row[pieces]]
    values = ws.offset + ws.change(step)
    gain = values[pieces] - values[donors]
    moves = best_moves(ws.curvature(pieces, donors), gain, dual[pieces], group, dual[leaders[rows]])
    if moves is None:
        return None
    shift = np.zeros_like(dual)
    shift[pieces] = moves
    shift[leaders] = -ws.row_sum(shift)
    return step - ws.push(shift) / ws.stiffness, dual + shift
