"""Random ψ-loss problems, and an independent solver for their convex steps."""

import numpy as np
import piqp
from hypothesis import strategies as st
from scipy import sparse

from mlrwl._psi.problem import Problem, normalised, with_ones

CASES = [
    "plain",
    "zero weights",
    "positive weights",
    "negative weights",
    "duplicated rows",
    "best for everyone",
    "several rows per patient",
    "heavy weights",
]


def rows_of(case, n=120, p=3, labels=2, seed=0):
    """(n, p) covariates, (K, R) signs and (R,) normalised weights."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    copies = 3 if case == "several rows per patient" else 1
    signs = rng.choice([-1.0, 1.0], size=(labels, copies * n))
    effects = np.tile(rng.normal(size=(labels, p)) @ x.T, copies)
    if case == "best for everyone":
        effects[0] = 5
    weights = (signs * effects).sum(axis=0) + rng.normal(size=copies * n)
    if case == "zero weights":
        weights[::3] = 0
    if case in ("positive weights", "negative weights"):
        weights = np.abs(weights) * (1 if case == "positive weights" else -1)
    if case == "heavy weights":
        weights *= np.exp(3 * rng.normal(size=n))
    if case == "duplicated rows":
        rows = rng.integers(0, n // 6, n)
        x, signs, weights = x[rows], signs[:, rows], weights[rows]
    return x, signs, normalised(weights)


def problem_of(case, penalty, **shape):
    x, signs, weights = rows_of(case, **shape)
    return Problem(with_ones(x), signs, weights, penalty)


@st.composite
def degenerate_problems(draw):
    """Tiny problems on a coarse grid, where ties, repeats and contradictions are the rule."""
    n, p, labels = draw(st.integers(1, 14)), draw(st.integers(0, 3)), draw(st.integers(1, 3))

    def grid(values, *shape):
        size = int(np.prod(shape))
        cells = draw(st.lists(st.sampled_from(values), min_size=size, max_size=size))
        return np.array(cells, dtype=float).reshape(shape)

    problem = Problem(
        with_ones(grid([0, 1, -1], n, p)),
        grid([1, -1], labels, n),
        normalised(grid([1, -1, 0, 2, 1e-9], n)),
        draw(st.sampled_from([1e-2, 1e-6, 1e-4, 1.0, 1e3])),
    )
    return problem, grid([0, 1, -1, 0.5], labels, p + 1), draw(st.sampled_from([60, 1]))


def step_objective(problem, linear, coef):
    """Σ |w| max(0, s - min z) + linear·coef + (λ/2) ‖slopes‖², written out row by row."""
    n, total = len(problem.features), 0.0
    for r, weight in enumerate(problem.weights):
        worst = min(problem.signs[:, r] * (coef @ problem.features[r % n]))
        total += abs(weight) * max(0.0, (1.0 if weight >= 0 else 0.0) - worst)
    return total + np.sum(linear * coef) + problem.penalty / 2 * np.sum(coef[:, :-1] ** 2)


def piqp_step(problem, linear, certified=True):
    """The minimiser, from the primal QP with one slack for each row."""
    (labels, rows), (n, width) = problem.signs.shape, problem.features.shape
    design = problem.features[np.arange(rows) % n]
    margins = sparse.block_diag([design * signs[:, None] for signs in problem.signs])
    slacks = sparse.vstack([sparse.eye(rows)] * labels)
    ridge = np.tile(np.append(np.full(width - 1, problem.penalty), 0), labels)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-11
    solver.setup(
        P=sparse.diags(np.append(ridge, np.zeros(rows))).tocsc(),
        c=np.append(linear, np.abs(problem.weights)),
        G=sparse.hstack([margins, slacks]).tocsc(),
        h_l=np.tile(problem.weights >= 0, labels).astype(float),
        x_l=np.append(np.full(labels * width, -np.inf), np.zeros(rows)),
    )
    assert solver.solve() == piqp.PIQP_SOLVED or not certified
    return solver.result.x[: labels * width].reshape(labels, width)
