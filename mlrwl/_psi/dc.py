"""The difference-of-convex iteration."""

from collections.abc import Callable
from dataclasses import dataclass

from mlrwl._core.arrays import Floats
from mlrwl._psi.convex import GAP_TOLERANCE, convex_step
from mlrwl._psi.problem import Problem


@dataclass(frozen=True)
class Solution:
    coef: Floats
    """(K, d + 1), the intercepts last."""
    objective: tuple[float, ...]
    """At the start and after each step."""
    gap: float
    """The last step's duality gap."""
    converged: bool


def solve(
    problem: Problem,
    objective: Callable[[Problem, Floats], float],
    start: Floats,
    *,
    max_iter: int,
    tol: float,
    gram: Floats | None = None,
    after_step: Callable[[], object] = lambda: None,
) -> Solution:
    """Take DC steps from ``start`` until one lowers the objective by less than ``tol``."""
    coef, history, gap = start, [objective(problem, start)], float("inf")
    size, retried = first_size(problem), False
    for _ in range(max_iter):
        step = convex_step(problem, problem.concave_gradient(coef), coef, size, gram)
        # A few hundred more pieces cost less than solving again for one that was left out.
        gap, size = step.gap, max(2 * step.moved + 300, size // 2)
        reached = objective(problem, step.coef)
        # At a stationary point a step can lose as much as its gap; the old point is then as exact.
        if reached <= history[-1]:
            coef = step.coef
        history.append(min(reached, history[-1]))
        after_step()
        settled = history[-2] - history[-1] < tol
        # A last step that missed its certificate is repeated once, from where it ended.
        if settled and (gap <= GAP_TOLERANCE or retried):
            return Solution(coef, tuple(history), gap, gap <= GAP_TOLERANCE)
        retried = settled
    return Solution(coef, tuple(history), gap, False)


def first_size(problem: Problem) -> int:
    """A working set for a start that is near a solution, but has no row on a kink yet."""
    rows = len(problem.weights)
    unknowns = len(problem.signs) * problem.features.shape[1]
    return int(3 * rows ** (2 / 3)) + min(3 * unknowns, rows // 3)
