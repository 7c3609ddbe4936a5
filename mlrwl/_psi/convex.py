"""One convex DC step: locate the kinks, solve for them exactly in quadprog, check every row."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._psi.active_set import COLD, Handover
from mlrwl._psi.locate import locate
from mlrwl._psi.problem import TIE, Problem
from mlrwl._psi.working_set import WorkingSet

GAP_TOLERANCE = 1e-7
"""A step is exact when its duality gap is below this. The loss itself lies in [-1, 1]."""

_GAP_AIM = 2e-9
# If the QPs do not close the gap, the barrier takes one more step and hands over again. Once it
# is cold it has nothing more to tell, and it does so only this often.
_MOST_HANDOVERS = 2
_MOST_ROUNDS = 30
# Newton steps after which a working set is taken to be too small to hold the solution.
_PATIENCE = 35


@dataclass(frozen=True)
class Step:
    coef: Floats
    gap: float
    moved: int
    """How many pieces gained weight, which sizes the next step's working set."""


def convex_step(
    problem: Problem, linear: Floats, start: Floats, size: int, gram: Floats | None = None
) -> Step:
    """Minimise ``problem.convex_objective(coef, linear)``.

    The first working set is the ``size`` pieces nearest to taking over their row at ``start``.
    It grows until no piece outside it would change the answer.
    """
    values = _pieces(problem, start)
    lead = values.argmax(axis=0)
    everyone = np.arange(len(lead))
    behind = values[lead, everyone] - values
    is_lead = np.arange(len(values))[:, None] == lead
    distance = np.where(is_lead | (problem.capacity == 0), np.inf, behind)
    # The folded rows' gradient is found by subtraction, so that each round costs little.
    gradient = linear - problem.pull(is_lead[:-1] * problem.capacity)
    gradient[:, :-1] += problem.penalty * start[:, :-1]
    chosen = _nearest(distance, size)
    best = Step(start, np.inf, size)
    if not chosen.any():
        return Step(np.zeros_like(start), 0.0, 0)
    for _ in range(_MOST_ROUNDS):
        rows = np.flatnonzero(chosen.any(axis=0))
        ws = _restrict(problem, rows, chosen | is_lead, behind, lead, gradient, gram)
        complete = np.count_nonzero(chosen) == np.count_nonzero(np.isfinite(distance))
        solved = _solve(ws, complete)
        if solved is not None:
            step, dual, gap = solved
            values = _pieces(problem, start + step)
            excess = values - np.where(chosen | is_lead, values, -np.inf).max(axis=0)
            outside = float(problem.capacity @ excess.max(axis=0))
            moved = np.count_nonzero(dual > 1e-3 * ws.capacity[ws.row]) - len(rows)
            moved += np.count_nonzero(ws.leaders(dual) != ws.leaders(ws.offset))
            if gap + outside < best.gap:
                best = Step(start + step, gap + outside, int(moved))
            if outside <= _GAP_AIM:
                break
            missed = (excess > 0) & np.isfinite(distance)
            if np.count_nonzero(missed) < size / 4:
                # A near miss: add what was missed, and whatever is now close to a kink.
                close = np.where(chosen | np.isinf(distance), np.inf, -excess)
                chosen |= _nearest(close, 2 * int(np.count_nonzero(missed)) + size // 8)
                continue
        if complete:
            break
        size = 3 * int(np.count_nonzero(chosen))
        if 2 * size > distance.size and gram is None:
            size = distance.size
        chosen |= _nearest(distance, size)
    return best


def _pieces(problem: Problem, coef: Floats) -> Floats:
    """(K + 1, R): the value of each hinge piece, the flat one last."""
    values = np.zeros((len(coef) + 1, len(problem.weights)))
    np.subtract(problem.level, problem.margins(coef), out=values[:-1])
    return values


def _nearest(distance: Floats, count: int) -> Bools:
    """The ``count`` smallest finite distances, and any that tie with them."""
    count = min(count, distance.size - 1)
    radius = np.partition(distance.ravel(), count)[count]
    return (distance <= radius + TIE) & np.isfinite(distance)


def _restrict(
    problem: Problem,
    rows: Ints,
    in_play: Bools,
    behind: Floats,
    lead: Ints,
    gradient: Floats,
    gram: Floats | None,
) -> WorkingSet:
    labels = len(gradient)
    row, piece = np.nonzero(in_play[:, rows].T)
    label = np.minimum(piece, labels - 1)
    patients = rows % len(problem.features)
    features, capacity = problem.features[patients], problem.capacity[rows]
    leading = (np.arange(labels)[:, None] == lead[rows]) * problem.signs[:, rows] * capacity
    return WorkingSet(
        features=features,
        capacity=capacity,
        row=row,
        label=label,
        sign=-problem.signs[label, rows[row]] * (piece < labels),
        offset=-behind[piece, rows[row]],
        gradient=gradient + leading @ features,
        penalty=problem.penalty,
        gram=None if gram is None else gram[patients][:, patients],
    )


def _solve(ws: WorkingSet, complete: bool) -> tuple[Floats, Floats, float] | None:
    """The step, dual and gap; or None if leaving rows out has let the solution run away."""
    best: tuple[Floats, Floats, float] | None = None
    for step, dual in _answers(ws, complete):
        gap = ws.gap(step, dual)
        if best is None or gap < best[2]:
            best = step, dual, gap
        if gap <= _GAP_AIM:
            break
    return best


def _answers(ws: WorkingSet, complete: bool) -> Iterator[tuple[Floats, Floats]]:
    """Steps and duals from quadprog, for as long as the caller wants better ones."""
    handovers = 0
    for count, point in enumerate(locate(ws)):
        handover = Handover(ws, point)
        if handover.fits:
            yield from handover.solutions()
            handovers += point.temperature <= COLD
            if handovers == _MOST_HANDOVERS:
                return
        elif point.dual @ point.slack <= _GAP_AIM:
            yield from handover.partial()
        warm = not complete and point.temperature > COLD
        if warm and (count > _PATIENCE or ws.falls_forever(point.step[:, -1])):
            return
