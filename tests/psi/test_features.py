"""Explicit features, against the Gram matrix that they stand for."""

import numpy as np
import pytest

from mlrwl import RBF, Linear, Poly
from mlrwl._psi.features import full_features, landmark_features

RNG = np.random.default_rng(0)
# Multiples of 1/1024 are unchanged by the rounding that kernels apply to their inputs.
X = np.tile(np.round(1024 * RNG.normal(size=(40, 3))) / 1024, (2, 1))
SCALE = np.array([1.0, 0.0, 0.5])


def centred_gram(kernel):
    used = (X * SCALE)[:, SCALE != 0]
    centring = np.eye(len(X)) - 1 / len(X)
    return centring @ kernel(used, used) @ centring


def both_kinds(kernel):
    landmarks = landmark_features(X, kernel, len(X), np.random.default_rng(0), SCALE)
    return landmarks, full_features(X, kernel, SCALE)


@pytest.mark.parametrize("kernel", [Linear(), RBF(0.5), Poly(3)])
def test_features_reproduce_the_centred_gram_matrix_despite_repeated_rows(kernel):
    for features in both_kinds(kernel):
        gram = features.matrix @ features.matrix.T
        np.testing.assert_allclose(gram, centred_gram(kernel), atol=1e-6)


@pytest.mark.parametrize("kernel", [Linear(), RBF(0.5), Poly(3)])
def test_the_rule_gives_the_scores_that_the_solver_saw(kernel):
    for features in both_kinds(kernel):
        coef = np.random.default_rng(1).normal(size=(features.matrix.shape[1], 2))
        basis, mixed, shift = features.rule_parts(coef)
        np.testing.assert_allclose(basis(X) @ mixed + shift, features.matrix @ coef, atol=1e-7)


def test_a_few_landmarks_give_uncorrelated_features_and_are_marked_inexact():
    features = landmark_features(X, RBF(0.5), 10, np.random.default_rng(0))
    moments = features.matrix.T @ features.matrix
    assert not features.exact
    np.testing.assert_allclose(moments, np.diag(np.diag(moments)), atol=1e-10)
    np.testing.assert_allclose(features.matrix.mean(axis=0), 0, atol=1e-12)


def test_a_landmark_start_keeps_its_scores_in_the_whole_kernel():
    few = landmark_features(X, RBF(0.5), 10, np.random.default_rng(0), SCALE)
    basis, coef, _ = few.rule_parts(np.ones((few.matrix.shape[1], 1)))
    full = full_features(X, RBF(0.5), SCALE)
    slopes, constant = full.express(basis, coef)
    np.testing.assert_allclose(full.matrix @ slopes + constant, basis(X) @ coef, atol=1e-6)
