"""Corners where R and Python part ways, and what files of format 1 still mean by them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
from scipy.interpolate import BSpline

from mlrwl._core.errors import DataWarning, FormulaError
from mlrwl._study.design.covariates import Covariates
from mlrwl._study.prepare import prepare
from tests.formula.test_formulas import BOTH, assert_same_span, design
from tests.saved.files import from_state, state_of


def format_1(right, data):
    """The blueprint as a file of format 1 holds it."""
    blueprint = prepare(f"y ~ {right}", BOTH, data).blueprint
    design = blueprint.covariates.design.written
    width = len(design.names)
    written = Covariates(design, tuple(range(width)), np.zeros(width), np.ones(width))
    state = state_of(replace(blueprint, covariates=written))
    state["plan"]["legacy"] = True
    return state


def test_the_arguments_of_cut_are_in_rs_order(table):
    closed_right = design("cut(age, c(0, 50, 99), NULL)", table).iloc[:, 0]
    np.testing.assert_allclose(closed_right, table.age > 50, atol=1e-12)
    codes = design("cut(age, c(20, 50, 99), FALSE, TRUE)", table).iloc[:, 0]
    np.testing.assert_allclose(codes, 1 + (table.age > 50))
    named = design('cut(age, c(0, 50, 99), c("young", "old"), right = FALSE)', table)
    assert named.columns[0].endswith("[T.old]")
    np.testing.assert_allclose(named.iloc[:, 0], table.age >= 50, atol=1e-12)


def test_a_number_in_relevel_is_a_position(table):
    def reference(right):
        return set(prepare(f"y ~ {right}", BOTH, table).blueprint.references.values())

    table["k"] = np.resize([0, 1, 2, 10], 200)
    assert reference("relevel(site, ref = 2)") == {"north"}
    with pytest.warns(DataWarning, match='position, which is the level "1"'):
        assert reference("relevel(factor(k), ref = 2)") == {"1"}
    assert reference('relevel(factor(k), ref = "2")') == {"2"}
    assert reference("relevel(factor(k), ref = 10)") == {"10"}


@pytest.mark.parametrize(
    ("code", "expected"),
    [("k %in% 1 + 1", [1, 2, 1]), ("k %in% c(1, 2) * 3", [0, 3, 3]), ("k + k %in% 1", [0, 2, 2]),
     ("0 + k %in% (1 + 1)", [0, 0, 1]), ("1 * (!k %in% 1)", [1, 0, 1]),
     ("0 + -k %in% -2", [0, 0, 1])],
)  # fmt: skip
def test_in_binds_more_tightly_than_arithmetic(table, code, expected):
    found = design(f"I({code})", table.assign(k=np.resize([0, 1, 2], 200)))
    np.testing.assert_allclose(found.iloc[:3, 0], expected, atol=1e-12)


def test_round_takes_the_nearer_double_as_r_4_does(table):
    halves = np.resize([0.15, 0.25, 0.35, 0.45, 0.55, 0.65, -0.15], 200)
    found = design("round(v, 1)", table.assign(v=halves)).iloc[:7, 0]
    np.testing.assert_allclose(found, [0.1, 0.2, 0.3, 0.4, 0.6, 0.7, -0.1])
    numpys = design("np.round(v, 1)", table.assign(v=halves)).iloc[:, 0]
    np.testing.assert_allclose(numpys, halves.round(1))


def test_tied_knots_of_a_b_spline_are_kept(table):
    knots = [20] * 4 + [50, 50] + [79] * 4
    expected = BSpline.design_matrix(table.age.astype(float), knots, 3).toarray()
    assert_same_span(design("bs(age, knots = c(50, 50))", table), expected)


@pytest.mark.parametrize("right", ["ns(v, 1)", "ns(v, 2)", "ns(v)", "cr(v, df=2)"])
def test_a_natural_spline_without_inner_knots_is_a_line(table, right):
    table["v"] = np.where(np.arange(200) < 120, 0, table.age)
    assert_same_span(design(right, table), table[["v"]])


@pytest.mark.parametrize(
    ("right", "as_patsy"),
    [("ifelse(age > 50, TRUE, FALSE):bmi", "I(age > 50):bmi"),
     ("ifelse(age > 50, smoker, FALSE):bmi", "I((age > 50) & smoker):bmi"),
     *((same, same) for same in [
         "cr(age, df=4):bmi", "cc(age, df=4):bmi", "cr(age, df=4) * bmi", "cr(age, df=4):sex",
         "cr(age, df=4, constraints='center'):bmi", "bs(age, df=5, include_intercept=True):bmi"])],
)  # fmt: skip
def test_a_product_without_its_margin_keeps_its_whole_span(table, right, as_patsy):
    prepared = prepare(f"y ~ {right}", BOTH, table)
    assert_same_span(prepared.study.x, np.asarray(patsy.dmatrix(as_patsy, table)))
    loaded = from_state(state_of(prepared.blueprint))
    np.testing.assert_allclose(loaded.forge(table[:9])[0], prepared.study.x[:9], atol=1e-10)


def test_a_file_of_format_1_keeps_its_meanings_through_another_saving(table):
    table["v"] = np.resize([0.15, 7.3, 9.0], 200)
    state = format_1("cut(age, c(0, 50, 99), NULL) + round(v, 1) + I(v > 7.3)", table)
    state["covariates"]["design"]["factors"][0]["levels"] = ["[0,50)", "[50,99)"]
    state["covariates"]["names"] = [
        name.replace("(50,99]", "[50,99)") for name in state["covariates"]["names"]
    ]
    old = from_state(state_of(from_state(state)))

    def raw(v):
        x = old.forge(pd.DataFrame({"age": [50], "v": v}))[0]
        return (x * old.scale + old.centre)[0]

    np.testing.assert_allclose(raw([0.15]), [1, 0, 0.2], atol=1e-12)
    assert raw(np.float32([7.3]))[1] == pytest.approx(1)


@pytest.mark.parametrize("right", ["pmax(poly(age, 1), bmi)", "I(poly(age, 1) > bmi)"])
def test_a_basis_is_never_paired_with_every_row_of_a_column(table, right):
    with pytest.raises(FormulaError, match="a:b outside"):
        prepare(f"y ~ {right}", BOTH, table)
