"""Formulas mean what they mean in R, and reach nothing but columns."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from mlrwl._core.errors import DataError, DataWarning, FormulaError, InputError
from mlrwl._study.prepare import prepare

BOTH = ["su", "met"]
SEEDED = settings(derandomize=True, deadline=None, max_examples=60)


def design(right, data):
    """The design as written, in its own units. That of the fit must have the same span."""
    prepared = prepare(f"y ~ {right}", BOTH, data)
    plan = prepared.blueprint
    matrix = plan.covariates.design.written.replay(prepared.columns, prepared.study.n)
    assert_same_span(prepared.study.x, (matrix - matrix[0]) / np.maximum(matrix.std(axis=0), 1e-9))
    return pd.DataFrame(matrix[:, list(plan.covariates.printed)], columns=list(plan.printed))


def assert_same_span(found, expected):
    found, expected = (np.column_stack([np.ones(len(m)), m]) for m in (found, expected))
    for basis, target in [(found, expected), (expected, found)]:
        np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, target)[0], target, atol=1e-7)


@pytest.mark.parametrize(
    "right",
    ["age * sex", "site / age", "age:site", "sex:site", "(age + bmi + site) ** 2 - age:bmi",
     "smoker * bmi", "C(site, Sum)", "C(site, Helmert)", "C(site, Poly)", "C(site, Diff)",
     "C(site, Treatment('west'))", "C(site, Treatment(reference='north')) * age",
     "C(site, levels=['west', 'east', 'north'])", "bs(age, df=5)", "bs(bmi, df=4, degree=2):sex",
     "bs(age, knots=[40, 60], lower_bound=0, upper_bound=99)", "center(age)", "standardize(bmi)",
     "np.log(center(bmi) + 20)", "I(age > 50)", "np.where(age > 50, bmi, 0)"],
)  # fmt: skip
def test_patsys_own_formulas_give_patsys_own_matrix(table, right):
    expected = patsy.dmatrix(right, table, return_type="dataframe").iloc[:, 1:]
    found = design(right, table)
    np.testing.assert_allclose(found, expected, atol=1e-10)
    assert list(found) == list(expected)


@pytest.mark.parametrize(
    "right", ["cr(age, df=4)", "cr(age, df=4, constraints='center')", "cc(bmi, df=4)"]
)
def test_regression_splines_span_patsys_without_a_redundant_column(table, right):
    assert_same_span(design(right, table), np.asarray(patsy.dmatrix(right, table)))
    assert prepare(f"y ~ {right}", BOTH, table).blueprint.notes == ()


R_EXPRESSIONS = {
    "I(age^2)": lambda t: t.age**2,
    "I(-age^2)": lambda t: -(t.age**2),
    "I(2^-bmi * 1e8)": lambda t: 2**-t.bmi * 1e8,
    "log(bmi)": lambda t: np.log(t.bmi),
    "log(bmi, base = 2)": lambda t: np.log2(t.bmi),
    "sqrt(abs(bmi - 27))": lambda t: (t.bmi - 27).abs() ** 0.5,
    "I(.5 * age + 1L)": lambda t: t.age / 2 + 1,
    "scale(age)": lambda t: (t.age - t.age.mean()) / t.age.std(ddof=1),
    "scale(age, scale = FALSE)": lambda t: t.age - t.age.mean(),
    "poly(age, 2, raw = TRUE)": lambda t: np.c_[t.age, t.age**2],
    "poly(age, degree = 2, raw = T)": lambda t: np.c_[t.age, t.age**2],
    "I(age > 40 & bmi < 27)": lambda t: (t.age > 40) & (t.bmi < 27),
    "I(age > 70 | !smoker & bmi < 27)": lambda t: (t.age > 70) | (~t.smoker & (t.bmi < 27)),
    "I((age > 40) & ~(bmi < 27))": lambda t: (t.age > 40) & (t.bmi >= 27),
    "I(30 < age <= 60)": lambda t: t.age.between(31, 60),
    "I(smoker == TRUE)": lambda t: t.smoker,
    "I(smoker + smoker)": lambda t: 2 * t.smoker,
    'I(site %in% c("east", "west"))': lambda t: t.site != "north",
    'I(site != "a ~ b^2 + ." & sex == "male")': lambda t: t.sex == "male",
    'ifelse(sex == "male", bmi, 0)': lambda t: t.bmi * (t.sex == "male"),
    'ifelse(age > 50, "old", "young")': lambda t: t.age <= 50,
    "pmax(age, 50)": lambda t: t.age.clip(lower=50),
    "as.numeric(smoker)": lambda t: t.smoker,
    "as.factor(sex)": lambda t: t.sex == "male",
    'relevel(factor(sex), ref = "male")': lambda t: t.sex == "female",
    'factor(sex, levels = c("male", "female", "other"))': lambda t: t.sex == "female",
    "cut(age, c(0, 40, 60, Inf))": lambda t: np.c_[t.age.between(41, 60), t.age > 60],
    "cut(age, c(0, 40, 99), right = FALSE)": lambda t: t.age >= 40,
    "sex - 1": lambda t: t.sex == "male",
    "0 + age": lambda t: t.age,
}


@pytest.mark.filterwarnings("ignore:The formula tests for")
@pytest.mark.parametrize("right", R_EXPRESSIONS)
def test_an_expression_has_its_meaning_in_r(table, right):
    expected = np.asarray(R_EXPRESSIONS[right](table), dtype=float).reshape(200, -1)
    np.testing.assert_allclose(design(right, table), expected, atol=1e-9)


def test_small_integers_do_not_overflow(table):
    np.testing.assert_allclose(
        design("I(age^2)", table.astype({"age": "int8"})).squeeze(), table.age**2
    )


def test_poly_is_the_orthonormalised_powers(table):
    q, r = np.linalg.qr(np.vander(table.bmi - 27, 4, increasing=True))
    expected = (q * np.sign(np.diag(r)))[:, 1:]
    np.testing.assert_allclose(design("poly(bmi, 3)", table), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("right", "knots"),
    [("ns(bmi, df = 4)", None),
     ("splines::ns(bmi, knots = c(25, 28), Boundary.knots = c(10, 40))", [10, 25, 28, 40])],
)  # fmt: skip
def test_ns_spans_the_natural_splines_on_its_knots(table, right, knots):
    knots = knots or np.quantile(table.bmi, [0, 0.25, 0.5, 0.75, 1])
    natural = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(table.bmi)
    assert_same_span(design(right, table), natural)


@pytest.mark.parametrize(
    ("short", "long"),
    [(".", "age + bmi + sex + site + smoker"), (". - site - bmi", "age + sex + smoker"),
     ('. - Q("site") - `bmi`', "age + sex + smoker"),
     ("(. - site - sex - smoker)^2", "age * bmi"),
     ("age + age + bmi:age + age:bmi", "age + bmi:age")],
)  # fmt: skip
def test_shorthand_expands_as_in_r(table, short, long):
    pd.testing.assert_frame_equal(design(short, table), design(long, table))


def test_the_dot_leaves_out_every_column_with_another_role(table):
    data = table[["y", "age", *BOTH]].assign(w=2, g=np.arange(200) // 2, c=0.1, p=0.25)
    options = {"weights": "w", "cluster": "g", "costs": {"su": "c"}, "propensity": "p"}
    assert prepare("y ~ .", BOTH, data, **options).blueprint.variables == ("age",)


def test_a_removed_column_costs_no_rows(table):
    assert prepare("y ~ . - bmi", BOTH, table.assign(bmi=np.nan)).blueprint.rows_used == 200


def test_the_dot_warns_of_an_identifier(table):
    with pytest.warns(DataWarning, match='"patient_id", which looks like an ID'):
        prepare("y ~ .", BOTH, table.assign(patient_id=range(200)))


@pytest.mark.filterwarnings("ignore:The design has")
@pytest.mark.parametrize("spelt_out", [False, True])
def test_a_formula_of_many_hundred_terms_is_read(table, spelt_out):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 600))).add_prefix("x")
    right = " + ".join(wide) if spelt_out else "."
    found = design(right, pd.concat([table[["y", *BOTH]], wide], axis=1))
    pd.testing.assert_frame_equal(found, wide, check_column_type=False)


def test_a_bare_power_warns_that_it_is_not_a_square(table):
    with pytest.warns(DataWarning, match=r"I\(age\^2\)"):
        assert list(design("age^2", table)) == ["age"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [("y ~ Surv(age, smoker)", "left side"), ("y ~ age + (1 | site)", "cluster="),
     ("y ~ age + offset(bmi)", "Subtract the offset"), ("y ~ s(age)", r"ns\(x"),
     ("cbind(y, bmi) ~ age", "one outcome"), ("y ~ age %in% site", "a / b"),
     ("y ~ df$age", r"not df\$age"), ("y ~ df.age", "Name the column alone"),
     ("y ~ I(age - mean(age))", "each batch"), ("y ~ I(age - age.mean())", "each batch"),
     ("y ~ patsy.center(age)", 'Did you mean "center"'), ("y ~ lgo(age)", 'Did you mean "log"'),
     ("y ~ blood pressure", "backticks"), ("y ~ weight (kg)", "backticks"),
     ("y ~ age > 50", r"in I\(\)"), ("y ~ 2 * age", r"in I\(\)"), ("y ~ I(age %% 2)", "remainder"),
     ("y ~ age +", "term on both sides"), ("y ~ log(age", "brackets do not match"),
     ("y ~ `age", "never closed"), ("y age", "needs one ~"), ("y ~", "needs one ~"),
     ("y ~ age ~ bmi", "needs one ~"), ("~ age", "outcome on its left"), (None, "must be a string"),
     ("y ~ I(3)", "does not name a column"), ("y ~ log(sex)", "is text, not a number"),
     ("y ~ C(sex, Treatment('x'))", "not among the levels"), ("y ~ C(sex, contr.sum)", "contrast"),
     ("y ~ factor(site, levels = c('east'))", 'leave out "north"'),
     ("y ~ poly(age, bmi)", "degree must be one"), ("y ~ ns(age, dof = 3)", "argument 'dof'"),
     ("y ~ cut(age, 3)", "break points"), ("y ~ cut(age, c(30, 50, 99))", "outside the breaks"),
     ("y ~ I(log(bmi - 27) > 0)", "undefined for some rows"),
     ("y ~ I(2 * age %in% c(40))", "Wrap arithmetic"),
     ("y ~ I(__import__('os').getpid() + age)", "not supported"), ("y ~ I(age[0])", "Subscript"),
     ("y ~ I([age for age in bmi])", "Cannot read"), ("y ~ np.load(age)", "not supported")],
)  # fmt: skip
def test_what_is_not_supported_gets_a_hint(table, formula, message):
    with pytest.raises(FormulaError, match=message):
        prepare(formula, BOTH, table)


@pytest.mark.parametrize("right", ["log(age - 20)", "sqrt(bmi - 27)", "I(age * 9^9^9^9)"])
def test_a_transform_that_is_not_finite_is_named_rather_than_dropped(table, right):
    with pytest.raises(DataError, match="infinite or undefined in"):
        design(right, table)


@pytest.mark.parametrize("right", ["BOTH", "I(age * cutoff)", "I(age * T)", "age - cutoff"])
def test_a_callers_variable_never_stands_in_for_a_column(table, right):
    cutoff = 3  # noqa: F841
    with pytest.raises(DataError, match="no column"):
        prepare(f"y ~ {right}", BOTH, table)


@SEEDED
@given(st.text("ab .^~+-:()'\"\\µé%$#0,|\n", min_size=1, max_size=8).filter(str.strip))
def test_any_name_in_backticks_is_that_column(clean, name):
    found = design(f"`{name}` + I(`{name}`^2)", clean.rename(columns={"bmi": name}))
    np.testing.assert_allclose(found, np.c_[clean.bmi, clean.bmi**2])
    assert found.columns[0] == name.strip()


ALGEBRA = st.recursive(
    st.sampled_from(["age", "bmi", "sex", "site", "np.log(bmi)"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from("++-:*"), inner),
        st.builds("({})".format, inner),
        st.builds("({})^2".format, inner),
    ).filter(lambda text: "^2^" not in text),
    max_leaves=5,
)


@SEEDED
@given(ALGEBRA)
def test_any_term_algebra_agrees_with_patsy(clean, right):
    expected = patsy.dmatrix(right.replace("^", "**"), clean, return_type="dataframe").iloc[:, 1:]
    found = design(right, clean)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert list(found) == list(expected)


WORDS = st.sampled_from(["age", "sex", "smoker", "2", "'male'", "TRUE", "NULL", "c(1, 30, 99)"])
CALLS = ["I", "C", "log", "ns", "bs", "cc", "poly", "scale", "cut", "ifelse", "relevel", "round"]
NONSENSE = st.recursive(
    WORDS,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+^&<:~,", "==", "%in%"]), inner),
        st.builds(
            "{}({})".format, st.sampled_from(CALLS), st.lists(inner, max_size=3).map(", ".join)
        ),
    ),
    max_leaves=5,
)


@settings(SEEDED, max_examples=300)
@given(NONSENSE)
def test_any_nonsense_is_read_finitely_or_refused_with_our_own_error(clean, text):
    for formula in (f"y ~ {text}", f"y ~ I({text})", f"{text} ~ bmi"):
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            study = prepare(formula, BOTH, clean).study
            assert np.isfinite(np.c_[study.x, study.y]).all()
