"""Control(outcome_model=, propensity_model=)."""

import zipfile
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import BaggingRegressor, ExtraTreesClassifier, StackingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import LinearSVC

from mlrwl import Control, DataWarning, InputError, compare, load, mlrwl
from mlrwl.sklearn import CombinationRule

FORMULA = "y ~ x1 + x2 + x3"


def study(n=400, seed=0, noise=1.0):
    """The product of three covariates drives both a and y. The effects are 1 and -2."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.choice([-1.0, 1.0], (n, 3)), columns=["x1", "x2", "x3"])
    product = data.prod(axis=1)
    data["a"], data["b"] = rng.binomial(1, 0.5 + 0.25 * product), rng.integers(0, 2, n)
    data["y"] = 2 * product + data.a - 2 * data.b + noise * rng.normal(size=n)
    return data.assign(w=rng.uniform(0.5, 2, n), site=np.arange(n) // 4)


def cubic(last):
    return make_pipeline(PolynomialFeatures(3, interaction_only=True), last)


def fixed(data, formula=FORMULA, treatments=("a", "b"), options=None, **models):
    control = Control(adaptive=False, **models)
    return mlrwl(formula, list(treatments), data, method="fixed", control=control, **options or {})


class Faulty(RegressorMixin, BaseEstimator):
    def __init__(self, raises=False):
        self.raises = raises

    def fit(self, x, y):
        return 1 / 0 if self.raises else self

    def predict(self, x):
        return np.full(len(x), np.nan)


class Spy(DummyRegressor):
    seen: ClassVar = []

    def fit(self, x, y, sample_weight=None):
        self.seen.append((x, y, sample_weight))
        return super().fit(x, y, sample_weight)


@pytest.mark.parametrize(
    "options",
    [{}, {"maximize": False, "weights": "w", "cluster": "site", "costs": {"a": 0.1}}],
)
def test_an_exact_outcome_model_gives_the_exact_effects(options):
    data = study(noise=0)
    fit = fixed(data, options=options, outcome_model=cubic(LinearRegression()))
    np.testing.assert_allclose(fit.effects().estimate, [1, -2, 0], atol=1e-6)
    assert fixed(data, options=options).effects().estimate["a"] > 2


def test_a_right_propensity_model_removes_confounding_that_the_linear_one_leaves():
    fit = fixed(study(1500), propensity_model=cubic(LogisticRegression()))
    row = fit.effects().loc["a"]
    assert row.lower < 1 < row.upper < 1.5
    assert "Pipeline(PolynomialFeatures, LogisticRegression)" in fit.summary().models.model.iloc[0]


@pytest.mark.filterwarnings("ignore::mlrwl.OverlapWarning")
def test_a_classifier_that_remembers_its_rows_is_cross_fitted_for_the_rule_too():
    data = study().assign(x3=np.random.default_rng(1).normal(size=400))
    fit = fixed(data, propensity_model=ExtraTreesClassifier(5))
    assert (fit.overlap().min_propensity < 0.3).all()


def test_the_outcome_model_changes_no_advice_and_sees_the_documented_columns():
    data, arguments = study(), {"method": "l1_pls", "weights": "w", "maximize": False}
    Spy.seen.clear()
    own, plain = (
        mlrwl(FORMULA, ["a", "b"], data, control=Control(adaptive=False, **m), **arguments)
        for m in ({"outcome_model": Spy()}, {})
    )
    assert own.predict().equals(plain.predict())
    own.value()
    x, y, weight = Spy.seen[0]
    rows = data.set_index("y").loc[y]
    assert (len(Spy.seen), x.shape) == (5, (320, 5))
    np.testing.assert_array_equal(x[:, 3:].sum(axis=1), rows.a + rows.b)
    np.testing.assert_allclose(weight, rows.w / rows.w.mean(), rtol=1e-6)


def test_many_treatments_use_both_models():
    rng, names = np.random.default_rng(0), [f"t{k}" for k in range(8)]
    data = study(600, noise=0).join(pd.DataFrame(rng.integers(0, 2, (600, 8)), columns=names))
    data["y"] = 50 + data.x1 + data[names] @ np.arange(8)
    models = {"outcome_model": LinearRegression(), "propensity_model": LogisticRegression()}
    fit = fixed(data, FORMULA, names, {"interaction_order": 1, "allowed": "all"}, **models)
    np.testing.assert_allclose(fit.effects().estimate[:8], np.arange(8), atol=1e-6)
    assert "LogisticRegression" in fit.summary().models.model["propensity"]


def test_lost_censored_and_binary_outcomes_take_a_model():
    data = study(noise=0)
    lost = data.assign(y=data.y.mask(data.index % 5 == 0))
    fit = fixed(lost, options={"missing": "adjust"}, outcome_model=cubic(LinearRegression()))
    assert fit.summary().models.fit["outcome"] > fixed(data).summary().models.fit["outcome"]
    timed = data.assign(time=np.exp(data.y / 4), event=data.index % 5 > 0)
    arguments = timed, "Surv(time, event) ~ x1 + x2 + x3", "ab", {"horizon": 1}
    assert fixed(*arguments, outcome_model=cubic(Ridge())).effects().upper["b"] < 0
    with pytest.raises(InputError, match="time to an event"):
        fixed(*arguments, outcome_model=LogisticRegression())
    binary = data.assign(y=1 * (data.y > 0))
    for model in LogisticRegression(C=100), PoissonRegressor(alpha=0.01):
        fit = fixed(binary, options={"maximize": False}, outcome_model=cubic(model))
        assert fit.summary().models.fit["outcome"] > 0.6


def test_results_depend_on_neither_workers_nor_later_changes_to_the_estimator():
    data, model = study(), BaggingRegressor(n_estimators=2)
    first = fixed(data, outcome_model=model)
    second = fixed(data, outcome_model=model, n_jobs=2)
    assert model.random_state is None
    assert not hasattr(model, "estimators_")
    model.set_params(n_estimators=1)
    expected = fixed(data, outcome_model=BaggingRegressor(n_estimators=2)).value()
    with parallel_config("threading"):
        assert first.value().equals(expected)
        assert second.value().equals(expected)


def test_a_saved_file_names_the_models_and_says_what_needs_them(tmp_path):
    data = study()
    fit = fixed(data, outcome_model=cubic(Ridge()), propensity_model=DummyClassifier())
    fit.save(tmp_path / "rule.mlrwl")
    loaded = load(tmp_path / "rule.mlrwl")
    assert str(loaded.summary()) == str(fit.summary())
    assert "Ridge" in str(loaded.summary())
    assert loaded.predict(data, type="outcome").equals(fit.predict(data, type="outcome"))
    with zipfile.ZipFile(tmp_path / "rule.mlrwl") as archive:
        assert not any(b"sklearn" in archive.read(name) for name in archive.namelist())
    assert fit.value(study(seed=1)).se["rule - observed"] < 0.15
    with pytest.raises(InputError, match="holds no estimator"):
        loaded.value(study(seed=1))


def test_compare_and_the_scikit_learn_wrapper_use_the_models():
    data = study(noise=0)
    control = Control(adaptive=False, outcome_model=cubic(LinearRegression()))
    wrapper = CombinationRule(["a", "b"], covariates="x1 + x2 + x3", method="fixed")
    fit = clone(wrapper.set_params(control=control)).fit(data, data.y).result_
    truth = 1 + 2 * (data.x1 * data.x2 * data.x3).mean()
    assert compare([fit]).table.estimate.iloc[0] == pytest.approx(truth)
    halves = compare([fit], protocol="split", splits=2, sizes=(160, 40, 200)).table
    assert abs(halves.estimate.iloc[0] - truth) < 0.3


@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(make_pipeline(StandardScaler(), Spy()), {}, cv=2),
        StackingRegressor([("spy", Spy())], cv=2),
    ],
)
@pytest.mark.filterwarnings("ignore:The scoring")
def test_weights_reach_a_wrapped_estimator(model):
    Spy.seen.clear()
    fixed(study(), options={"weights": "w"}, outcome_model=model).value()
    assert min(np.ptp(weight) for *_, weight in Spy.seen) > 0


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"outcome_model": "forest"}, "scikit-learn estimator"),
        ({"outcome_model": Ridge}, r"write Ridge\(\)"),
        ({"outcome_model": StandardScaler()}, "no predict"),
        ({"outcome_model": LogisticRegression()}, "not 0 or 1"),
        ({"outcome_model": Faulty()}, "predicted NaN"),
        ({"outcome_model": Faulty(raises=True)}, "Faulty could not be fitted.*ZeroDivisionError"),
        ({"propensity_model": LinearSVC()}, "no probabilities"),
        ({"propensity_model": Ridge()}, "no probabilities"),
    ],
)
def test_an_unusable_estimator_is_named(models, message):
    with pytest.raises(InputError, match=message):
        fixed(study(), **models).value()


@pytest.mark.parametrize(
    "models",
    [
        {"outcome_model": cubic(KNeighborsRegressor())},
        {"propensity_model": KNeighborsClassifier()},
        {"propensity_model": CalibratedClassifierCV(cubic(LinearSVC()))},
    ],
)
def test_an_estimator_that_would_ignore_the_weights_is_refused(models):
    with pytest.raises(InputError, match="would ignore weights"):
        fixed(study(), options={"weights": "w"}, **models)


@pytest.mark.filterwarnings("ignore::mlrwl.MlrwlWarning")
def test_a_combination_in_one_fold_is_refused_only_if_it_may_be_recommended():
    data = study()
    data = data[(data.a + data.b < 2) | (data.index == data.index[data.a + data.b == 2][0])]
    model = {"propensity_model": LogisticRegression()}
    assert np.isfinite(fixed(data, **model).value().estimate).all()
    with pytest.raises(InputError, match="fall in one fold"):
        fixed(data, options={"allowed": ["a", "a + b"]}, **model).value()


def test_known_propensities_are_not_replaced():
    with pytest.warns(DataWarning, match="propensity_model is not used"):
        fit = fixed(study(), options={"propensity": "uniform"}, propensity_model=DummyClassifier())
    assert fit.summary().models.model["propensity"].startswith("known")
