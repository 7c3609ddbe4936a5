"""The arguments of ``mlrwl()`` that say how to learn, and its warnings."""

import inspect
import subprocess
import sys

import numpy as np
import pytest

import mlrwl as package
from mlrwl import RBF, Control, ConvergenceWarning, InputError, mlrwl
from tests.core.studies import AB, FORMULA, trial

TABLE = trial(200)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "residuals"}, 'Did you mean "residual"'),
        ({"method": None}, "method must be one of"),
        ({"kernel": "gaussian"}, "kernel must be one of"),
        ({"kernel": RBF}, "kernel must be one of"),
        *[
            ({"penalty": bad}, "penalty must be")
            for bad in [0, -1, 1e-10, np.nan, np.inf, True, None, "0.1", [], [0.1, 0], {0.1: 1}]
        ],
        *[({"seed": bad}, "seed must be") for bad in [-1, 0.5, None, True]],
        ({"control": {"folds": 3}}, "control must be a Control"),
        ({"interaction_order": 1}, 'Use method="augmented"'),
        ({"method": "auto", "penalty": 0.1}, "cannot fit at one penalty"),
        *[({"method": "tree", "depth": bad}, "depth must be") for bad in [0, 4, 1.5, True, None]],
        ({"depth": 3}, 'use method="tree"'),
        ({"method": "tree", "kernel": "rbf"}, "kernel cannot be used"),
        ({"method": "tree", "penalty": 0.1}, "penalty cannot be used"),
    ],
)
def test_a_bad_setting_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        mlrwl(FORMULA, AB, TABLE, **options)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("folds", 1),
        ("folds", 2.5),
        ("repeats", 0),
        ("starts", True),
        ("max_iter", 0),
        ("tol", 0),
        ("tol", np.nan),
        ("n_jobs", 0),
        ("progress", "yes"),
    ],
)
def test_a_bad_control_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        Control(**{name: value})


@pytest.mark.parametrize("penalty", [1, np.float32(0.5), np.array(0.25)])
def test_one_penalty_of_any_numeric_type_is_fitted_without_tuning(penalty):
    fit = mlrwl(FORMULA, AB, TABLE, penalty=penalty)
    assert fit.penalty == penalty
    assert fit.tuning.empty


def test_listed_penalties_are_each_tried_once_beside_the_fixed_combination():
    fit = mlrwl(FORMULA, AB, TABLE, penalty=np.array([1e-3, 0.1, 1e-3]))
    assert fit.tuning.penalty.tolist() == [np.inf, 0.1, 1e-3]
    assert fit.tuning.penalty[fit.tuning.chosen].tolist() == [fit.penalty]


def test_a_kernel_object_is_used_as_given():
    assert mlrwl(FORMULA, AB, TABLE, kernel=RBF(0.123), penalty=1e-3).kernel.gamma == 0.123


def test_the_seed_governs_the_folds():
    first, again, other = (mlrwl(FORMULA, AB, TABLE, seed=seed).tuning for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_fit_cut_short_says_so_at_the_callers_line():
    with pytest.warns(ConvergenceWarning, match="max_iter=1") as caught:
        fit = mlrwl(FORMULA, AB, TABLE, penalty=1e-3, control=Control(max_iter=1))
    assert not fit.converged
    assert caught[0].filename == __file__


def test_a_step_that_quadprog_cannot_solve_is_not_reported_as_converged(monkeypatch):
    def refuse(*_, **__):
        raise ValueError("constraints are inconsistent, no solution")

    monkeypatch.setattr("quadprog.solve_qp", refuse)
    with pytest.warns(ConvergenceWarning, match="short of its tolerance"):
        assert not mlrwl(FORMULA, AB, TABLE, penalty=1e-3).converged


def test_every_public_name_exists():
    assert all(getattr(package, name) is not None for name in package.__all__)
    assert not hasattr(package, "fit")


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, mlrwl; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "statsmodels", "sklearn", "matplotlib"} & set(loaded)


@pytest.mark.parametrize(
    ("habit", "pointer"),
    [
        ("subset", "Pass just the rows"),
        ("na_action", 'missing="adjust"'),
        ("na.action", 'missing="adjust"'),
        ("random_state", "Write seed="),
        ("n_jobs", r"Control\(n_jobs=\)"),
        ("contraindication", 'Did you mean "contraindications"'),
    ],
)
def test_an_argument_from_another_package_points_to_ours(habit, pointer):
    with pytest.raises(TypeError, match=pointer) as caught:
        mlrwl(FORMULA, AB, TABLE, **{habit: 1})
    assert isinstance(caught.value, InputError)


@pytest.mark.parametrize("table", [TABLE, TABLE.to_dict("list")], ids=["frame", "dict"])
def test_the_data_may_come_second_as_in_r(table):
    expected = mlrwl(FORMULA, AB, table, penalty=0.1).coef
    assert mlrwl(FORMULA, table, AB, penalty=0.1).coef.equals(expected)
    assert mlrwl(FORMULA, table, dict.fromkeys(AB, 1), penalty=0.1).coef.equals(expected)
    assert mlrwl(FORMULA, table, treatments=AB, penalty=0.1).coef.equals(expected)
    assert mlrwl(FORMULA, dict.fromkeys(AB, 1), table, penalty=0.1).coef.equals(expected)


def test_help_opens_with_a_signature_of_a_few_lines():
    signature = str(inspect.signature(mlrwl))
    assert signature.startswith("(formula, treatments, data, *, method='residual'")
    assert len(signature) < 5 * 80
    assert all(
        f"\n{name} : " in inspect.getdoc(mlrwl) for name in inspect.signature(mlrwl).parameters
    )
