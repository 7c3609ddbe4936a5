import copy
import io
import math
import pickle
import re
from dataclasses import FrozenInstanceError

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

from mlrwl import InputError, load, mlrwl
from mlrwl._findings import record
from mlrwl._learn.protocol import Candidate, Score, Settings
from mlrwl._rule.bases import NetworkBasis
from mlrwl._rule.kernels import RBF, Linear
from tests.findings.builders import DRUGS, FORMULA, altered, by_hand, trial
from tools.environments import ROOT


def test_coefficients_in_own_units_reproduce_the_scores(fitted, planted):
    design = pd.DataFrame(
        {
            "Intercept": 1.0,
            "C(sex)[T.male]": (planted.sex == "male") * 1.0,
            "age": planted.age,
            "bmi": planted.bmi,
        }
    )
    assert fitted.coef.index[0] == "Intercept"
    # Scores within 1e-7 of zero are reported as zero.
    assert_frame_equal(design @ fitted.coef, fitted.predict(type="score"), atol=1e-7)


def test_the_three_types_of_prediction_agree_and_find_the_planted_rule(fitted):
    new = trial(seed=5)
    give = fitted.predict(new)
    assert list(give.dtypes) == [pd.BooleanDtype()] * 2
    assert_frame_equal(give, (fitted.predict(new, "score") > 0).astype("boolean"))
    spelt = [" + ".join(d for d in DRUGS if row[d]) or "none" for _, row in give.iterrows()]
    assert fitted.predict(new, "label").tolist() == spelt
    assert (give.su == (new.age > 55)).mean() > 0.9
    assert (give.met == (new.bmi > 28)).mean() > 0.9


@pytest.mark.parametrize("type", ["treatments", "label", "score", "outcome"])
def test_an_incomplete_row_keeps_its_place_and_gets_missing_values(fitted, type):
    new = trial(4).set_axis(["a", "a", "c", "b"])
    holed = new.assign(bmi=new.bmi.mask([False, True, False, False]))
    whole, got = (pd.DataFrame(fitted.predict(table, type)) for table in (new, holed))
    assert list(got.index) == ["a", "a", "c", "b"]
    assert got.iloc[1].isna().all()
    assert_frame_equal(got.iloc[[0, 2, 3]], whole.iloc[[0, 2, 3]])
    assert_frame_equal(pd.DataFrame(fitted.predict(new.iloc[:0], type)), whole.iloc[:0])


def test_without_newdata_the_rows_used_keep_their_index(planted):
    data = planted.assign(y=planted.y.mask(planted.index == "p3"))
    fit = mlrwl(FORMULA, DRUGS, data, penalty=0.01)
    assert fit.nobs == 599
    assert_frame_equal(fit.predict(), fit.predict(data).drop("p3"))
    assert list(fit.case_weights.index) == list(data.index.drop("p3"))


def test_a_rule_that_scores_combinations_has_a_column_for_each():
    result, new = by_hand(scores="combinations"), trial(50)
    scores = result.predict(new, "score")
    assert sorted(scores.columns) == sorted(result.coef) == ["met", "none", "su", "su + met"]
    assert result.predict(new, "label").tolist() == scores.idxmax(axis=1).tolist()


def test_scores_of_combinations_are_in_the_outcomes_own_sign(planted):
    data = planted.assign(y=-planted.y)
    fit = mlrwl("y ~ age + bmi", DRUGS, data, method="l1_pls", penalty=0.001, maximize=False)
    scores = fit.predict(type="score")
    # The noise has a standard deviation of 0.5, so each arm's fit is good to about 0.1.
    assert (scores["su"] + 5 + (data.age - 55) / 10).abs().mean() < 0.2
    assert fit.predict(type="label").tolist() == scores.idxmin(axis=1).tolist()
    assert_frame_equal(data[["age", "bmi"]].assign(Intercept=1.0) @ fit.coef, scores)
    assert "the lowest score wins" in str(fit.summary())


def test_a_nonlinear_rule_has_no_coef_and_says_what_to_look_at():
    result = by_hand(basis=NetworkBasis((np.eye(3),), (np.zeros(3),)))
    assert not hasattr(result, "coef")
    with pytest.raises(InputError, match=r"not linear.*subgroups\(\)"):
        _ = result.coef


@pytest.mark.parametrize(
    ("asked", "chosen", "method", "penalty"),
    [
        ("residual", "fixed", "residual", math.inf),
        ("auto", "fixed", "fixed", math.inf),
        ("auto", "augmented", "augmented", 0.1),
    ],
)
def test_method_and_penalty_say_what_was_chosen(made, asked, chosen, method, penalty):
    settings = Settings(**vars(made._record.settings) | {"method": asked})
    candidate = Candidate(method=chosen, kernel=Linear(), penalty=0.1)
    result = altered(made, settings=settings, candidate=candidate)
    assert (result.method, result.penalty, result.kernel) == (method, penalty, "linear")


def test_tuning_has_a_row_for_each_candidate_and_a_column_for_each_detail(made):
    wiggly = Candidate(method="augmented", kernel=RBF(0.5), penalty=0.1, detail={"rho": 0.25})
    scores = (
        Score(Candidate(method="fixed", kernel=RBF(0.5)), 1.0, 0.2, 0.1, False),
        Score(wiggly, 2.0, 0.3, 0.0, True),
    )
    expected = {
        "method": ["fixed", "augmented"],
        "kernel": ["rbf", "rbf"],
        "penalty": [math.inf, 0.1],
        "gamma": [math.nan, 0.5],
        "rho": [math.nan, 0.25],
        "value": [1.0, 2.0],
        "se": [0.2, 0.3],
        "chosen": [False, True],
    }
    table = altered(made, tuning=scores).tuning
    assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)
    assert made.tuning.empty
    assert list(made.tuning) == ["method", "kernel", "penalty", "value", "se", "chosen"]


def test_a_result_cannot_be_changed(fitted):
    for name in ("penalty", "_record", "anything"):
        with pytest.raises(FrozenInstanceError):
            setattr(fitted, name, 1)
    with pytest.raises(ValueError, match="read-only"):
        fitted.objective[0] = 0


@pytest.mark.parametrize(
    "take",
    [
        lambda fit: fit.coef,
        lambda fit: fit.case_weights,
        lambda fit: fit.tuning,
        lambda fit: fit.predict(),
        lambda fit: fit.predict(type="score"),
        lambda fit: fit.value(),
        lambda fit: fit.overlap(),
        lambda fit: fit.subgroups(),
        lambda fit: fit.stability(2),
        lambda fit: fit.effects(),
        lambda fit: fit.heterogeneity(),
        lambda fit: fit.balance(),
        lambda fit: fit.requires,
        lambda fit: fit.predict(type="outcome"),
        lambda fit: fit.summary().combinations,
    ],
)
def test_changing_a_table_does_not_change_the_result(fitted, take):
    table = take(fitted)
    before = copy.deepcopy(table)
    table.iloc[:] = table.iloc[::-1].set_axis(table.index)
    table.index.name = "changed"
    assert not table.equals(before)
    assert_frame_equal(pd.DataFrame(take(fitted)), pd.DataFrame(before))


def test_cross_fitting_waits_for_first_use_and_runs_once(planted, monkeypatch):
    calls, real = [], record.cross_fit
    monkeypatch.setattr(record, "cross_fit", lambda *args: calls.append(1) or real(*args))
    fit = mlrwl(FORMULA, DRUGS, planted, penalty=0.01)
    fit.predict(), fit.overlap(), repr(fit)
    assert calls == []
    fit.value(), str(fit.summary()), fit.subgroups(), fit.value(level=0.5)
    fit.effects(), fit.value(subset="age > 50"), fit.subgroups(by="sex")
    assert calls == [1]


def _through_joblib(result):
    buffer = io.BytesIO()
    joblib.dump(result, buffer)
    buffer.seek(0)
    return joblib.load(buffer)


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit)), _through_joblib]
)
def test_a_result_survives_copying_whole(fitted, made, planted, clone):
    text, twin = str(fitted.summary()), clone(fitted)
    assert str(twin.summary()) == str(clone(fitted.summary())) == text
    assert_frame_equal(twin.predict(planted, "score"), fitted.predict(planted, "score"))
    assert_series_equal(twin.case_weights, fitted.case_weights)
    assert str(clone(made).summary()) == str(made.summary())


def test_a_copy_made_before_evaluation_evaluates_to_the_same_numbers(planted):
    fit = mlrwl(FORMULA, DRUGS, planted.iloc[:200], penalty=0.01)
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).value(), fit.value())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(type="response"), 'type must be "treatments"'),
        (lambda fit: fit.value(level=95), "such as 0.95; got 95"),
        (lambda fit: fit.subgroups(level=math.nan), "level must be"),
        (lambda fit: fit.value(versus=3), "versus must be a combination"),
        (lambda fit: fit.value(versus="insulin"), "insulin"),
        (lambda fit: fit.value(weights="w"), "weights= describes newdata"),
        (lambda fit: fit.stability(0), "resamples must be"),
        (lambda fit: fit.stability(True), "resamples must be"),
    ],
)
def test_a_bad_argument_is_named(fitted, call, message):
    with pytest.raises(InputError, match=message):
        call(fitted)


def test_a_result_says_how_it_was_called_and_what_predict_needs(planted):
    data = planted.assign(egfr=planted.age + 20, smokes=planted.bmi > 30)
    stated = {"met": "egfr < 60"}
    fit = by_hand("y ~ log(bmi) + sex + smokes", data=data, contraindications=stated)
    assert (fit.formula, fit.treatments) == ("y ~ log(bmi) + sex + smokes", DRUGS)
    needs = fit.requires
    kinds = {"bmi": "number", "sex": "category", "smokes": "yes/no", "egfr": "number"}
    assert needs.kind.to_dict() == kinds
    assert needs.levels["sex"] == ("female", "male")
    assert needs.loc["bmi", ["low", "high"]].tolist() == [18, 38]
    assert_frame_equal(fit.predict(data[needs.index]), fit.predict(data))


@pytest.mark.parametrize(
    ("habit", "pointer"),
    [("params", "fit.coef"), ("coef_", "fit.coef"), ("conf_int", r"fit.value\(\)")],
)
def test_a_member_from_another_package_points_to_ours(made, habit, pointer):
    assert not hasattr(made, habit)
    with pytest.raises(AttributeError, match=pointer):
        getattr(made, habit)


def test_tab_completion_offers_only_what_the_manual_describes(made):
    manual = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    for owner in (made, made.summary()):
        offered = [name for name in dir(owner) if not name.startswith("_")]
        assert [name for name in offered if not re.search(rf"[`.]{name}\b", manual)] == []


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.effects(),
        lambda fit: fit.heterogeneity(),
        lambda fit: fit.balance(),
        lambda fit: fit.predict(trial(2), type="outcome"),
    ],
)
def test_a_version_1_file_says_what_it_cannot_give(ask):
    old = load(ROOT / "tests" / "saved" / "fixtures" / "v1" / "linear.mlrwl")
    assert old.restrictions.empty
    with pytest.raises(InputError, match=r"version 1\. Fit the rule again"):
        ask(old)


def test_expected_outcomes_are_the_planted_means_in_the_outcomes_own_sign(fitted, mirrored):
    new = trial(200, seed=4)
    su, met = (new.age - 55) / 10, (new.bmi - 28) / 4
    truth = 5 + pd.DataFrame({"none": 0 * su, "su": su, "met": met, "su + met": su + met})
    expected = fitted.predict(new, "outcome")
    # With noise of 0.5 and 150 rows an arm, a linear model is good to about 0.08.
    assert (expected - truth).abs().to_numpy().mean() < 0.12
    assert_frame_equal(mirrored.predict(new, "outcome"), -expected)


@pytest.mark.filterwarnings("ignore::mlrwl.DataWarning")
@pytest.mark.parametrize("maximize", [True, False])
def test_expected_risks_lie_within_zero_and_one_even_far_from_the_data(planted, maximize):
    data = planted.iloc[:300].assign(y=lambda d: d.y > 5)
    fit = mlrwl(FORMULA, DRUGS, data, penalty=0.01, maximize=maximize)
    risks = fit.predict({"age": [0, 150], "bmi": [5, 70], "sex": "male"}, "outcome")
    assert ((risks >= 0) & (risks <= 1)).all(axis=None)
    assert risks["su + met"].tolist() == pytest.approx([0, 1], abs=0.25)


def test_a_pickle_holds_no_column_that_the_fit_did_not_use(planted):
    data = planted.iloc[:200].assign(name="Jane Doe", callback=[lambda: None] * 200)
    fit = mlrwl(FORMULA, DRUGS, data, penalty=0.01)
    pickled = pickle.dumps(fit)
    assert b"Jane Doe" not in pickled
    assert_frame_equal(pickle.loads(pickled).subgroups(by="sex"), fit.subgroups(by="sex"))
    assert list(fit.subgroups(by="name").index) == ["Jane Doe"]
