"""Decoding, kernels and bases, against their definitions."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel

from mlrwl import RBF, InputError, Poly
from mlrwl._rule.bases import BELOW, HINGE, LINEAR, LOG, STEP, Identity, ProductBasis
from mlrwl._rule.cube import Contrasts
from mlrwl._rule.menu import Menu
from mlrwl._rule.options import Bars, arms_of
from mlrwl._rule.rule import Rule, fixed_rule

CUBE = np.array(list(product([-1.0, 1.0], repeat=3)))


@given(
    order=st.permutations(range(8)),
    allowed=st.lists(st.booleans(), min_size=1, max_size=8).filter(any),
    scores=st.lists(st.tuples(*[st.integers(-4, 4)] * 3), min_size=1, max_size=6),
)
def test_decoding_picks_the_allowed_combination_that_disagrees_least(order, allowed, scores):
    combos, allowed = CUBE[order[: len(allowed)]], np.array(allowed)
    codes = Menu(combos, allowed).nearest(np.array(scores, float), Bars.none(len(scores), 3))
    for row, arm in zip(scores, arms_of(codes, combos), strict=True):
        wanted = [1 if score > 0 else -1 for score in row]
        cost = [np.abs(row) @ (combo != wanted) for combo in combos]
        assert allowed[arm]
        assert cost[arm] == min(np.compress(allowed, cost))
        if wanted in combos[allowed].tolist():
            assert combos[arm].tolist() == wanted


def test_a_fixed_rule_gives_everyone_its_combination():
    x = np.random.default_rng(0).normal(size=(5, 2))
    for arm in range(8):
        assert set(fixed_rule(arm, 2, Menu(CUBE, np.ones(8, bool))).choose(x)) == {arm}


def test_scores_by_combination_skip_a_barred_winner_in_every_chunk():
    rng = np.random.default_rng(0)
    x, coef, allowed = rng.normal(size=(600, 2000)), rng.normal(size=(2000, 8)), np.arange(8) < 5
    parts = {"coef": coef, "intercept": np.arange(8.0), "menu": Menu(CUBE, allowed)}
    rule = Rule(basis=Identity(), by_combination=True, **parts)
    assert (rule.arms(x) == (x @ coef + np.arange(8))[:, :5].argmax(axis=1)).all()


def test_kernels_match_scikit_learn():
    x, z = np.random.default_rng(0).normal(size=(2, 6, 4))
    np.testing.assert_allclose(RBF(0.3)(x, z), rbf_kernel(x, z, gamma=0.3))
    np.testing.assert_allclose(Poly(3)(x, z), polynomial_kernel(x, z, degree=3))
    np.testing.assert_allclose(Poly(2, 0.7)(x, z), polynomial_kernel(x, z, degree=2, gamma=0.7))


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "1", True])
def test_a_kernel_refuses_a_parameter_that_is_not_a_positive_number(value):
    with pytest.raises(InputError, match="gamma"):
        RBF(value)
    with pytest.raises(InputError, match="degree"):
        Poly(value)


def test_product_terms_multiply_their_atoms_and_stop_growing_outside_the_data():
    basis = ProductBasis(
        column=np.array([0, 1, 0]),
        kind=np.array([LINEAR, STEP, HINGE]),
        knot=np.array([0, 0.5, 1]),
        terms=np.array([[-1, -1], [0, -1], [0, 1], [2, -1]]),
        low=np.array([-3.0, -3]),
        high=np.array([3.0, 3]),
    )
    found = basis(np.array([[2.0, 1], [-1, 0], [100, 1]]))
    assert found.tolist() == [[1, 2, 2, 1], [1, -1, 0, 0], [1, 3, 3, 2]]


def test_log_and_lower_step_atoms_match_their_formulas():
    kind, terms, limit = np.array([LOG, BELOW]), np.array([[0], [1]]), np.ones(1)
    basis = ProductBasis(np.zeros(2, int), kind, np.array([-2, 0.5]), terms, -limit, limit)
    expected = [[2 * np.log(0.5), 1], [2 * np.log(1.5), 0]]
    np.testing.assert_allclose(basis(np.array([[-50.0], [1.0]])), expected)


@pytest.mark.parametrize(("order", "size"), [(1, 4), (2, 7), (3, 8)])
def test_contrasts_are_orthogonal_over_the_full_factorial(order, size):
    contrasts = Contrasts(3, order)
    matrix = contrasts.products(CUBE)
    assert contrasts.count == size
    assert contrasts.sizes.tolist() == [0, 1, 1, 1, 2, 2, 2, 3][:size]
    assert (matrix.T @ matrix == 8 * np.eye(size)).all()
