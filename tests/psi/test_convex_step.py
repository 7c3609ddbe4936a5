"""One convex step, against PIQP."""

import numpy as np
import pytest
import quadprog
from hypothesis import assume, given, settings

from mlrwl import RBF, Poly
from mlrwl._psi import convex
from mlrwl._psi.convex import GAP_TOLERANCE, convex_step
from mlrwl._psi.dc import first_size
from mlrwl._psi.features import full_features
from mlrwl._psi.problem import Problem, with_ones
from tests.psi.reference import (
    CASES,
    degenerate_problems,
    piqp_step,
    problem_of,
    rows_of,
    step_objective,
)


def random_point(problem, seed=1):
    shape = len(problem.signs), problem.features.shape[1]
    return np.random.default_rng(seed).normal(size=shape)


def excess(problem, linear, step):
    """How far the step's objective lies above PIQP's."""
    best = step_objective(problem, linear, piqp_step(problem, linear))
    return step_objective(problem, linear, step.coef) - best


def check_cold_and_warm(problem, gram=None):
    anchor = random_point(problem)
    linear = problem.concave_gradient(anchor)
    exact = piqp_step(problem, linear)
    best = step_objective(problem, linear, exact)
    starts = [(0 * anchor, first_size(problem)), (anchor, 5), (exact + 1e-3 * anchor, 60)]
    for start, size in starts:
        step = convex_step(problem, linear, start, size, gram)
        found = step_objective(problem, linear, step.coef)
        assert found == pytest.approx(best, abs=1e-6)
        assert step.gap <= GAP_TOLERANCE
        assert found - best <= step.gap + 1e-11


@pytest.mark.parametrize("penalty", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("labels", [1, 3])
@pytest.mark.parametrize("case", CASES)
def test_a_linear_step_reaches_piqps_objective(case, labels, penalty):
    check_cold_and_warm(problem_of(case, penalty, labels=labels))


@pytest.mark.parametrize(
    ("kernel", "penalty"), [(RBF(0.5), 1e-2), (RBF(0.03), 1e-6), (Poly(), 1e-4)]
)
@pytest.mark.parametrize("case", CASES)
def test_a_kernel_step_reaches_piqps_objective(case, kernel, penalty):
    x, signs, weights = rows_of(case, n=70)
    features = full_features(x, kernel, np.ones(x.shape[1]))
    problem = Problem(with_ones(features.matrix), signs, weights, penalty)
    check_cold_and_warm(problem, features.gram)


@pytest.mark.parametrize("kernel", [None, RBF(0.5)])
@pytest.mark.parametrize("penalty", [1e-3, 1e-5])
def test_a_step_misses_its_gap_when_quadprog_returns_zeros(kernel, penalty, monkeypatch):
    x, signs, weights = rows_of(CASES[0])
    features = x if kernel is None else full_features(x, kernel, np.ones(x.shape[1])).matrix
    problem = Problem(with_ones(features), signs, weights, penalty)
    start = random_point(problem)
    arguments = problem, problem.concave_gradient(start), start, first_size(problem)
    assert convex_step(*arguments).gap <= GAP_TOLERANCE
    monkeypatch.setattr(quadprog, "solve_qp", lambda _, gain, *a, **k: [np.zeros(len(gain))])
    assert convex_step(*arguments).gap > GAP_TOLERANCE


def test_a_step_is_exact_when_a_thousand_rows_share_a_kink():
    problem = problem_of("best for everyone", 1e-3, n=3000, labels=1)
    constant = np.array([[0.0, 0.0, 0.0, 1.0]])
    assert np.count_nonzero((problem.margins(constant) == 1) & (problem.weights > 0)) > 1000
    linear = problem.concave_gradient(constant)
    step = convex_step(problem, linear, constant, first_size(problem))
    assert step.gap <= GAP_TOLERANCE
    assert abs(excess(problem, linear, step)) < 1e-6


@pytest.mark.parametrize("case", CASES)
def test_the_gap_bounds_the_error_of_a_step_that_is_cut_short(case, monkeypatch):
    monkeypatch.setattr(convex, "_MOST_ROUNDS", 1)
    problem = problem_of(case, 1e-2)
    anchor = random_point(problem)
    linear = problem.concave_gradient(anchor)
    start = piqp_step(problem, linear) + 0.1 * anchor
    for size in (10, 25, 50):
        step = convex_step(problem, linear, start, size)
        assert excess(problem, linear, step) <= step.gap + 1e-11


def test_all_zero_weights_give_the_zero_rule():
    problem = Problem(with_ones(np.eye(4)), np.ones((2, 4)), np.zeros(4), 0.1)
    step = convex_step(problem, np.zeros((2, 5)), np.ones((2, 5)), 10)
    assert not step.coef.any()
    assert step.gap == 0


@settings(max_examples=150)
@given(degenerate_problems())
def test_a_step_is_exact_on_degenerate_problems(drawn):
    problem, start, size = drawn
    linear = problem.concave_gradient(start)
    with np.errstate(all="raise", under="ignore"):
        step = convex_step(problem, linear, start, size)
    assert step.gap <= GAP_TOLERANCE
    # PIQP cannot always certify its answer here, but no point at all may beat the bound.
    rival = piqp_step(problem, linear, certified=False)
    assume(np.isfinite(rival).all())
    error = step_objective(problem, linear, step.coef) - step_objective(problem, linear, rival)
    assert error <= step.gap + 1e-9
