"""The selection and the ridge tuner that the working models share, against independent answers."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import multivariate_normal

from mlrwl._models.penalties import Groups, solve_ridge, tune_penalties
from mlrwl._models.terms.dictionary import Dictionary
from mlrwl._models.terms.selection import ForwardSelection
from mlrwl._rule.bases import STEP


@pytest.mark.parametrize("columns", [12, 90])
def test_the_tuned_penalty_maximises_the_marginal_likelihood_at_any_rank(columns):
    rng = np.random.default_rng(0)
    x = np.tile(rng.normal(size=(60, columns)), 2)
    y = x @ rng.normal(0, 0.3, 2 * columns) + rng.normal(size=60)

    def loss(log_penalty):
        return -multivariate_normal(cov=np.eye(60) + x @ x.T / np.exp(log_penalty)).logpdf(y)

    together = [Groups(np.zeros(2 * columns, dtype=int))]
    penalty = tune_penalties(x.T @ x, x.T @ y, np.ones(2 * columns), together, updates=20)
    best = minimize_scalar(loss, bounds=(-5, 10)).x
    np.testing.assert_allclose(penalty, np.exp(best), rtol=1e-3)
    dual = x.T @ np.linalg.solve(x @ x.T + penalty[0] * np.eye(60), y)
    np.testing.assert_allclose(solve_ridge(x.T @ x, x.T @ y, penalty), dual, atol=1e-7)


def selected(x, y, cluster=None):
    one = np.ones((1, len(y)))
    selection = ForwardSelection(Dictionary(x, y - y.mean()), one, np.ones(1), cluster, 5, 0.01)
    return [term for term, _ in selection.extend(y[None], one[0], np.vstack([one, x.T]))]


def test_a_step_beside_its_own_line_is_found_between_the_right_two_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 3))
    x[:, 2] = -x[:, 1]
    (((column, kind, knot),),) = selected(
        x, x[:, 0] + 2 * (x[:, 0] > 0.3) + rng.normal(0, 0.2, 500)
    )
    assert (column, kind) == (0, STEP)
    assert np.array_equal(x[:, 0] > knot, x[:, 0] > 0.3)


def test_copies_of_rows_earn_terms_only_if_their_clusters_are_ignored():
    rng, cluster = np.random.default_rng(0), np.arange(1200) // 20
    x, y = rng.normal(size=(60, 3))[cluster], rng.normal(size=60)[cluster]
    assert selected(x, y)
    assert not selected(x, y, cluster)
