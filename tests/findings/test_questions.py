"""The user's own questions: subsets, groups, guidelines and effects."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mlrwl import DataWarning, InputError, load, mlrwl
from tests.findings.builders import DRUGS, FORMULA, trial


def guideline(data):
    return pd.Series(np.where(data.age > 65, "su", "none"), index=data.index)


def worth_of_guideline(data):
    return 5 + ((data.age > 65) * (data.age - 55) / 10).mean()


@pytest.fixture(scope="module")
def holed(planted):
    """A table with dropped rows and a column that the fit does not use, and its fit."""
    data = planted.iloc[:300].assign(ward=["east", "west", None] * 100)
    data.loc[data.index[:40:2], "bmi"] = np.nan
    return data, mlrwl(FORMULA, DRUGS, data, penalty=0.01)


def test_a_subset_is_the_same_as_a_condition_and_as_a_mask_of_any_kind(holed):
    data, fit = holed
    expected, mask = fit.value(subset="age >= 60"), data.age >= 60
    for same in (mask, mask.to_numpy(), mask.tolist(), mask.astype(int), mask[data.bmi.notna()]):
        assert_frame_equal(fit.value(subset=same), expected)
    assert expected.estimate["observed"] == pytest.approx(data.y[mask & data.bmi.notna()].mean())


def test_a_subset_and_the_rest_average_to_the_whole(fitted, planted):
    old = planted.age >= 60
    parts = [fitted.value(subset=mask).estimate * mask.mean() for mask in (old, ~old)]
    assert sum(parts).tolist() == pytest.approx(fitted.value().estimate.tolist())


def test_groups_by_a_column_are_the_subsets_of_its_levels_and_of_its_gaps(holed):
    data, fit = holed
    table = fit.subgroups(by="ward")
    assert list(table.index) == ["east", "west", "(missing)"]
    assert table.patients.sum() == fit.nobs
    for level, mask in {"west": data.ward == "west", "(missing)": data.ward.isna()}.items():
        row = table.loc[level, ["difference", "se", "lower", "upper"]]
        best = fit.summary().best_fixed
        expected = fit.value(subset=mask, versus=best).loc[f"rule - {best}"]
        assert row.tolist() == pytest.approx(expected.tolist())


def test_rows_for_which_a_condition_is_unknown_form_their_own_group(holed):
    _, fit = holed
    by_condition, by_column = fit.subgroups(by="ward == 'west'"), fit.subgroups(by="ward")
    assert list(by_condition.index) == [False, True, "(missing)"]
    assert by_condition.patients.tolist() == by_column.patients.tolist()


def test_groups_can_be_a_condition_or_bands(fitted, planted):
    condition = fitted.subgroups(by="age > 55")
    bands = fitted.subgroups(by=pd.cut(planted.age, [0, 55, 100]))
    assert (list(condition.index), bands.index.name) == ([False, True], "age")
    assert_frame_equal(condition.reset_index(drop=True), bands.reset_index(drop=True))


def test_changing_the_table_after_the_fit_does_not_change_a_subset(planted):
    data = planted.iloc[:200].copy()
    fit = mlrwl(FORMULA, DRUGS, data, penalty=0.01)
    before = fit.value(subset="age > 50")
    data["age"] = 100 - data.age
    data.sort_values("bmi", inplace=True)
    assert_frame_equal(fit.value(subset="age > 50"), before)


def test_a_guideline_is_valued_as_a_rule_with_dropped_rows_counted_in_its_labels(holed):
    data, fit = holed
    table = fit.value(versus={"guideline": guideline(data)})
    assert list(table.index[5:]) == ["guideline", "rule - guideline"]
    assert abs(table.estimate["guideline"] - worth_of_guideline(data)) < 3 * table.se["guideline"]
    assert table.lower["rule - guideline"] > 0
    for same in (guideline(data), guideline(data).tolist(), guideline(data.dropna(subset="bmi"))):
        unnamed = fit.value(versus=same)
        assert list(unnamed.index[5:]) == ["your rule", "rule - your rule"]
        assert_frame_equal(unnamed.set_axis(table.index), table)


def test_a_guideline_that_gives_everyone_the_same_is_that_fixed_combination(fitted, planted):
    asked = {"by row": ["met"] * 600, "by name": "met"}
    table = fitted.value(versus=asked, subset=planted.age > 50)
    assert table.loc["by row"].tolist() == pytest.approx(table.loc["by name"].tolist())


def test_a_list_may_hold_combinations_and_rules(fitted, planted):
    table = fitted.value(versus=["met", {"guideline": guideline(planted)}])
    assert list(table.index[5::2]) == ["met", "guideline"]


def test_the_fits_own_advice_as_a_guideline_is_called_optimistic(fitted):
    with pytest.warns(DataWarning, match="own advice"):
        fitted.value(versus=fitted.predict(type="label"))


def test_a_group_of_one_patient_has_no_interval(fitted):
    table = fitted.subgroups(by=["alone"] + ["rest"] * 599)
    assert table.lower.isna().tolist() == [True, False]


def test_a_guideline_is_valued_on_new_patients_after_loading_too(fitted, tmp_path):
    new = trial(500, seed=9)
    new.loc[::7, "y"] = np.nan
    fitted.save(tmp_path / "rule.mlrwl")
    loaded = load(tmp_path / "rule.mlrwl")
    asked = {"guideline": guideline(new), "itself": loaded.predict(new, "label")}
    table = loaded.value(new, versus=asked)
    assert abs(table.estimate["guideline"] - worth_of_guideline(new)) < 3 * table.se["guideline"]
    assert table.loc["rule - itself"].tolist() == pytest.approx([0] * 4)
    with pytest.raises(InputError, match="needs the patients' rows"):
        loaded.value(versus={"guideline": guideline(new)})


@pytest.mark.filterwarnings("error::mlrwl.DataWarning")
def test_rows_of_the_fit_in_newdata_are_noticed_and_fresh_rows_are_not(fitted, planted, tmp_path):
    fresh = trial(150, seed=8)
    fitted.value(fresh)
    with pytest.warns(DataWarning, match=r"100 of the 250 rows.*value\(subset="):
        fitted.value(pd.concat([fresh, planted.iloc[:100]]))
    fitted.save(tmp_path / "rule.mlrwl")
    with pytest.warns(DataWarning, match="600 of the 600 rows"):
        load(tmp_path / "rule.mlrwl").value(planted)


def test_effects_are_the_planted_averages_in_the_outcomes_own_sign(fitted, mirrored, planted):
    table = fitted.effects()
    truth = {
        "su": (planted.age.mean() - 55) / 10,
        "met": (planted.bmi.mean() - 28) / 4,
        "su:met": 0,
    }
    assert list(table.index) == list(truth)
    assert ((table.estimate - pd.Series(truth)).abs() < 3 * table.se).all()
    assert_frame_equal(mirrored.effects()[["se", "p"]], table[["se", "p"]])
    assert mirrored.effects().estimate.equals(-table.estimate)
    # At the level that matches its p-value, an interval just touches zero.
    edge = fitted.effects(level=1 - table.p["su"]).loc["su", ["lower", "upper"]]
    assert edge.abs().min() == pytest.approx(0, abs=1e-9)


def test_the_planted_heterogeneity_is_found_and_a_trial_is_balanced(fitted):
    assert list(fitted.heterogeneity().index) == ["best combination", *DRUGS]
    assert (fitted.heterogeneity().p < 0.001).all()
    assert list(fitted.balance().index) == list(fitted.coef.index[1:])
    # A standardized difference among 600 rows has a standard error of 0.08.
    assert fitted.balance().to_numpy().max() < 0.3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, d: fit.value(subset="su == 1"), "holds a treatment or the outcome"),
        (lambda fit, d: fit.subgroups(by="y"), "holds a treatment or the outcome"),
        (lambda fit, d: fit.value(subset="age > 200"), "picks 0 of the 600 rows"),
        (lambda fit, d: fit.value(subset=d.age), "True or False for each row"),
        (lambda fit, d: fit.value(subset=[1, 2]), "each of the 600 rows of the data; got 2"),
        (lambda fit, d: fit.value(subset=(d.age > 50).iloc[::-1]), "index of subset differs"),
        (lambda fit, d: fit.value(d, subset="age > 50"), "cannot be used with newdata"),
        (lambda fit, d: fit.subgroups(by="age"), "600 values, too many"),
        (lambda fit, d: fit.subgroups(by="sx"), 'Did you mean "sex"'),
        (lambda fit, d: fit.subgroups("sex"), "write by='sex'"),
        (lambda fit, d: fit.value(versus=guideline(d).iloc[:50]), "each of the 600 rows"),
        (lambda fit, d: fit.value(versus={"g": guideline(d).shift()}), "no label for 1 row"),
        (lambda fit, d: fit.value(versus={"g": ["insulin"] * 600}), "insulin"),
        (lambda fit, d: fit.value(versus={"g": fit.predict()}), "a label for each row"),
        (lambda fit, d: fit.value(versus=[guideline(d), guideline(d)]), "Name them apart"),
        (lambda fit, d: fit.value(versus={1: guideline(d)}), "Name each rule"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(fitted, planted, call, message):
    with pytest.raises(InputError, match=message):
        call(fitted, planted)
