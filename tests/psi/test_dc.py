"""The loss, its gradients, and the DC iteration."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import OptimizeResult

from mlrwl._psi import dc, estimator, smooth
from mlrwl._psi.estimator import objective
from mlrwl._psi.qp import best_moves
from mlrwl._psi.starts import best_start
from tests.psi.reference import CASES, degenerate_problems, problem_of, rows_of, step_objective


def hinge(problem, coef, level):
    """(R,): T_s(z) = max(0, s - z_1, ..., s - z_K), as the paper defines it."""
    design = problem.features[np.arange(len(problem.weights)) % len(problem.features)]
    return np.maximum((level - problem.signs * (coef @ design.T)).max(axis=0), 0)


def concave_part(problem, coef):
    return -np.abs(problem.weights) @ hinge(problem, coef, 1.0 * (problem.weights < 0))


def differences(function, point, size):
    steps = size * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(function(point + step) - function(point - step)) / (2 * size) for step in steps]
    return np.reshape(slopes, point.shape)


@pytest.mark.parametrize("case", CASES)
def test_the_objective_is_the_papers_and_its_two_parts_add_up(case):
    problem, coef = problem_of(case, 0.01), np.random.default_rng(1).normal(size=(2, 4))
    psi = hinge(problem, coef, 1) - hinge(problem, coef, 0)
    expected = problem.weights @ psi + 0.005 * np.sum(coef[:, :3] ** 2)
    convex = problem.convex_objective(coef, 0 * coef)
    assert objective(problem, coef) == pytest.approx(expected)
    assert convex == pytest.approx(step_objective(problem, 0 * coef, coef))
    assert convex + concave_part(problem, coef) == pytest.approx(expected)


@pytest.mark.parametrize("case", CASES)
def test_the_supergradient_matches_finite_differences(case):
    problem, coef = problem_of(case, 0.01), np.random.default_rng(1).normal(size=(2, 4))
    expected = differences(lambda c: concave_part(problem, c), coef, 1e-7)
    np.testing.assert_allclose(problem.concave_gradient(coef), expected, atol=1e-8)


@given(degenerate_problems())
def test_the_supergradients_plane_lies_above_the_concave_part_even_at_a_kink(drawn):
    problem, coef, _ = drawn
    gradient, height = problem.concave_gradient(coef), concave_part(problem, coef)
    for move in np.random.default_rng(0).normal(size=(10, *coef.shape)) / 3:
        assert concave_part(problem, coef + move) <= height + np.vdot(gradient, move) + 1e-12


@pytest.mark.parametrize("use_hinge", [False, True])
@pytest.mark.parametrize("case", ["plain", "several rows per patient"])
def test_the_smoothed_gradient_matches_finite_differences(case, use_hinge, monkeypatch):
    handed = []

    def capture(function, start, **_):
        handed.append((function, start))
        return OptimizeResult(x=start)

    monkeypatch.setattr(smooth, "minimize", capture)
    x, signs, weights = rows_of(case)
    smoothed = smooth.Smoothed(x, signs, np.array([weights, weights[::-1]]))
    start = np.random.default_rng(1).normal(size=smoothed.shape)
    smoothed.descend(start, 0.01, 0.5, 1, hinge=use_hinge)
    function, point = handed[0]
    # The loss is in single precision: its error of 1e-7 over a step of 1e-3 sets the tolerance.
    expected = differences(lambda p: function(p)[0], point, 1e-3)
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(function(point)[1], expected, atol=3e-4)


def test_the_smoothed_problem_reports_the_true_objective():
    case, coef = "several rows per patient", np.random.default_rng(1).normal(size=(2, 4))
    x, signs, weights = rows_of(case)
    found = smooth.Smoothed(x, signs, 7 * weights[None]).objective(coef[None], 0.01)
    assert found[0] == pytest.approx(objective(problem_of(case, 0.01), coef), abs=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_objective_never_rises(case):
    problem, start = problem_of(case, 1e-3), np.random.default_rng(1).normal(size=(2, 4))
    solution = dc.solve(problem, objective, start, max_iter=100, tol=1e-7)
    assert solution.converged
    assert solution.objective[-1] < solution.objective[0] == objective(problem, start)
    assert solution.objective[-1] == objective(problem, solution.coef)
    assert all(after <= before for before, after in pairwise(solution.objective))


@settings(max_examples=60)
@given(degenerate_problems())
def test_dc_steps_converge_on_degenerate_problems(drawn):
    problem, start, _ = drawn
    solution = dc.solve(problem, objective, start, max_iter=100, tol=1e-5)
    assert solution.converged
    assert objective(problem, solution.coef) <= objective(problem, start)


def test_running_out_of_steps_is_not_convergence():
    start = np.random.default_rng(1).normal(size=(2, 4))
    assert not dc.solve(problem_of("plain", 1e-3), objective, start, max_iter=1, tol=1e-7).converged


@pytest.mark.parametrize("penalty", [1e-4, 1.0])
def test_the_start_is_no_worse_than_any_fixed_combination(penalty):
    x, signs, weights = rows_of("best for everyone")
    problem = problem_of("best for everyone", penalty)
    smoothed = smooth.Smoothed(x, signs, weights[None])
    start = best_start(smoothed, penalty, None, 3, np.random.default_rng(0))[0]
    for arm in np.unique(signs.T, axis=0):
        fixed = np.column_stack([np.zeros((2, 3)), arm])
        assert objective(problem, start) <= objective(problem, fixed) + 1e-6


def test_a_separable_pair_gets_the_widest_margin():
    x, signs, start = np.array([[3.0], [7.0]]), np.array([[-1.0, 1]]), np.array([[0.1, -0.5]])
    solution = estimator.fit(x, signs, np.ones(2), 1e-3, start, max_iter=10, tol=1e-9)
    np.testing.assert_allclose(solution.coef, [[0.5, -2.5]], atol=1e-5)


def test_quadprog_respects_each_bound_and_each_groups_limit():
    # Alone, each would move by gain / curvature: 2, 1, -3 and 0.25.
    moves = best_moves(
        np.diag([1.0, 1, 1, 4]),
        gain=np.array([2.0, 1, -3, 1]),
        held=np.array([1.0, 1, 0.5, 0]),
        group=np.array([0, 0, 1, 2]),
        spare=np.array([2.0, 1, 1]),
    )
    np.testing.assert_allclose(moves, [1.5, 0.5, -0.5, 0.25], atol=1e-7)


def test_quadprog_is_never_given_a_nan():
    assert best_moves(np.eye(1), np.ones(1), np.array([np.nan]), np.array([0]), np.ones(1)) is None
