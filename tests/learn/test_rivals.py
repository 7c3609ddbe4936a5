"""The rivals as learners: planted rules, independent solvers, and awkward studies."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.linear_model import Lasso, LogisticRegression

from mlrwl._core.control import Control
from mlrwl._core.errors import InputError
from mlrwl._core.outcome import Outcome
from mlrwl._core.study import Study
from mlrwl._learn.methods.catalogue import METHODS
from mlrwl._learn.protocol import Settings
from mlrwl._learn.task import Task
from mlrwl._models.working import WorkingModels
from mlrwl._rule.kernels import RBF, Linear, Poly

RIVALS = ("l1_pls", "owl_dl", "owl_md", "mowl")
every_rival = pytest.mark.parametrize("method", RIVALS)


def trial(n=1500, k=2, p=3, effect=lambda x: x, level=1.0, seed=0):
    """Treatment j adds ±effect(x)[:, j]. Returns the study and each row's best arm."""
    rng = np.random.default_rng(seed)
    combos = np.array(list(itertools.product((-1.0, 1.0), repeat=k)))
    x, arm = rng.standard_normal((n, max(p, k))), rng.integers(len(combos), size=n)
    means = level + effect(x)[:, :k] @ combos.T
    study = Study(
        x=x[:, :p],
        outcome=Outcome(y=means[np.arange(n), arm] + rng.normal(0, 0.3, n)),
        arm=arm,
        combos=combos,
        allowed=np.ones(len(combos), dtype=bool),
        weight=np.ones(n),
        x_propensity=x[:, :0],
        x_baseline=x[:, :0],
        x_extra=x[:, :0],
        known=np.full(n, 1 / len(combos)),
    )
    return study, means.argmax(axis=1)


def task(study, **options):
    return Task(WorkingModels(study, **options))


def learner(method, kernel=None, penalty=None, seed=0):
    chosen = Settings(method=method, kernel=kernel, penalty=penalty, seed=seed, control=Control())
    return METHODS[method].learner(chosen)


def fit(method, study, penalty=0.01, **options):
    rival, models = learner(method, penalty=penalty, **options), task(study)
    return rival.fit(models, rival.only_candidate(models)).rule


def tuned(method, study, kernel=None):
    rival, models = learner(method, kernel), task(study)
    best = max(rival.screen(models), key=lambda t: models.scores(t.held_out).mean())
    fitted = rival.fit(models, best.candidate)
    assert fitted.converged
    return fitted.rule


@every_rival
@pytest.mark.parametrize(("k", "level"), [(1, 1.0), (2, 1.0), (2, -1.0)])
def test_a_planted_linear_rule_is_recovered_whatever_the_outcomes_sign(method, k, level):
    study, _ = trial(k=k, level=level)
    new, best = trial(k=k, seed=1)
    # Guessing gets 1/2 or 1/4; the errors lie near the boundaries, where little is at stake.
    assert (tuned(method, study).arms(new.x) == best).mean() > 0.85


@pytest.mark.parametrize(("method", "kernel"), [("mowl", "rbf"), ("owl_dl", None)])
def test_a_planted_ring_is_recovered_by_the_nonlinear_rivals_only(method, kernel):
    def ring(x):
        return np.sign(np.square(x).sum(axis=1, keepdims=True) - 1.4)

    study, _ = trial(800, k=1, p=2, effect=ring)
    new, best = trial(k=1, p=2, effect=ring, seed=1)
    assert (tuned(method, study, kernel).arms(new.x) == best).mean() > 0.9
    assert (tuned("mowl", study).arms(new.x) == best).mean() < 0.7


def test_l1_pls_equals_a_lasso_on_the_full_design():
    study, _ = trial(300)
    weight = np.random.default_rng(0).uniform(0.2, 1.8, 300)

    def design(signs):
        a, b = np.broadcast_to(signs, (300, 2)).T[:, :, None]
        terms = np.column_stack([np.ones(300), study.x])
        return np.hstack([study.x, a * terms, b * terms, a * b * terms])

    spread = np.sqrt(np.cov(study.y, aweights=weight, ddof=0))
    lasso = Lasso(0.02 * spread, tol=1e-10).fit(design(study.combos[study.arm]), study.y, weight)
    expected = np.column_stack([lasso.predict(design(combo)) for combo in study.combos])
    rule = fit("l1_pls", replace(study, weight=weight), 0.02)
    np.testing.assert_allclose(rule.scores(study.x), expected, atol=1e-4)


def test_owl_md_equals_a_weighted_multinomial_logit():
    study, _ = trial(300, level=8.0)
    logit = LogisticRegression(C=1 / 0.01, tol=1e-10).fit(
        study.x, study.arm, study.y / study.y.sum()
    )
    scores = fit("owl_md", study).scores(study.x)
    np.testing.assert_allclose(scores, logit.decision_function(study.x), atol=1e-3)


def test_mowl_equals_the_angle_based_fit_on_an_explicit_simplex():
    study, _ = trial(200, level=8.0)
    vertices = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)

    def scores(flat):
        return (flat[:3] + study.x @ flat[3:].reshape(3, 3)) @ vertices.T

    def objective(flat):
        margin = scores(flat)[np.arange(200), study.arm]
        loss = np.average(np.log1p(np.exp(-margin)), weights=study.y)
        # The four scores' squared norms add up to 4/3 of the function's.
        return loss + 0.01 / 2 * 4 / 3 * flat[3:] @ flat[3:]

    expected = scores(minimize(objective, np.zeros(12), tol=1e-9).x)
    np.testing.assert_allclose(fit("mowl", study).scores(study.x), expected, atol=2e-3)


@every_rival
def test_a_weight_of_two_is_a_repeated_row(method):
    study, _ = trial(300)
    count = np.where(study.y > 1, 2, 1)
    weighted = fit(method, replace(study, weight=count / count.mean())).arms(study.x)
    repeated = fit(method, study.take(np.repeat(np.arange(300), count))).arms(study.x)
    # The network amplifies rounding, so a row on a boundary may move.
    assert (weighted == repeated).mean() > 0.98


@every_rival
def test_a_treatment_that_costs_more_than_it_gives_is_withheld(method):
    study, _ = trial(600, effect=lambda x: np.ones_like(x))
    assert (fit(method, study, 0.03).arms(study.x) == 3).mean() > 0.95
    dear = replace(study, cost=np.tile([4.0, 0.0], (600, 1)))
    assert (fit(method, dear, 0.03).arms(study.x) == 1).mean() > 0.95


@every_rival
def test_without_covariates_everyone_gets_the_best_combination(method):
    study, _ = trial(400, p=0, effect=lambda x: np.ones_like(x) * [1, -1])
    assert (tuned(method, study).arms(study.x) == 2).all()


@pytest.mark.parametrize("method", ["owl_md", "mowl"])
def test_an_erratic_combination_with_the_best_mean_beats_a_steady_one(method):
    study, _ = trial(800, p=0)
    # Means 2, 1, -3 and 0. Only the first has outcomes of both signs.
    swing = np.where(np.arange(800) % 2, 8.0, -4.0)
    study = study.with_outcome(y=np.choose(study.arm, [swing, 1.0, -3.0, 0.0]))
    assert (fit(method, study).arms(study.x) == 0).all()


@every_rival
def test_units_of_the_outcome_do_not_matter(method):
    study, _ = trial(300)
    scaled = fit(method, study.with_outcome(y=1024 * study.y))
    assert (scaled.arms(study.x) == fit(method, study).arms(study.x)).all()


@pytest.mark.parametrize("method", ["l1_pls", "owl_md", "mowl"])
def test_an_unseen_combination_does_not_win_because_all_outcomes_are_negative(method):
    study, _ = trial(400, level=-10.0)
    assert 3 not in fit(method, study.take(study.arm != 3)).arms(study.x)


def test_l1_pls_adjusts_for_a_confounder_outside_the_rule():
    study, _ = trial(1000, k=1, effect=lambda x: np.full_like(x, 0.2))
    severity = study.combos[study.arm] + np.random.default_rng(1).standard_normal((1000, 1))
    study = study.with_outcome(y=study.y - severity[:, 0])
    assert (fit("l1_pls", study).arms(study.x) == 0).all()
    assert (fit("l1_pls", replace(study, x_extra=severity)).arms(study.x) == 1).all()


@every_rival
def test_held_out_choices_do_not_see_their_own_outcomes(method):
    study, _ = trial(200)
    mask = np.arange(200) < 60
    flipped = study.with_outcome(y=np.where(mask, -50 * study.y, study.y))
    rival = learner(method, penalty=(0.01, 0.1))
    before, after = (rival.screen(task(s, fold=mask - 1)) for s in (study, flipped))
    assert [t.candidate.penalty for t in before] == [0.1, 0.01]
    assert all((a.held_out == b.held_out)[mask].all() for a, b in zip(before, after, strict=True))
    direct = fit(method, study.take(~mask), 0.1).choose(study.x[mask])
    assert (before[0].held_out[mask] == direct).mean() > 0.95


@pytest.mark.parametrize(("method", "kernel"), [("mowl", RBF(0.3)), ("owl_dl", None)])
def test_the_seed_governs_the_randomness(method, kernel):
    study, _ = trial(300)
    one, same, other = (
        fit(method, study, kernel=kernel, seed=s).scores(study.x) for s in (1, 1, 2)
    )
    assert (one == same).all()
    assert (one != other).any()


@every_rival
@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    n=st.integers(2, 25),
    p=st.integers(0, 3),
    allowed=st.lists(st.booleans(), min_size=4, max_size=4).filter(any),
    outcome=st.sampled_from([np.negative, np.zeros_like, np.ones_like, lambda y: 1.0 * (y > 1)]),
)
def test_tiny_studies_give_finite_scores_and_allowed_choices(method, n, p, allowed, outcome):
    study, _ = trial(n, p=p, seed=n)
    study = replace(study.with_outcome(y=outcome(study.y)), allowed=np.array(allowed))
    rival, models = learner(method, penalty=(0.01,)), task(study, fold=np.arange(n) % 2)
    (only,) = rival.screen(models)
    rule = rival.fit(models, only.candidate).rule
    assert np.isfinite(rule.scores(study.x)).all()
    assert np.isin(only.held_out, study.codes[study.allowed]).all()
    assert study.allowed[rule.arms(study.x)].all()


@pytest.mark.parametrize(
    ("method", "kernel"),
    [
        ("l1_pls", "rbf"),
        ("owl_md", RBF(1)),
        ("mowl", Poly()),
        ("owl_dl", Linear()),
        ("owl_md", "auto"),
    ],
)
def test_a_kernel_that_a_rival_does_not_take_is_refused(method, kernel):
    with pytest.raises(InputError, match=f'method="{method}" takes'):
        learner(method, kernel)
