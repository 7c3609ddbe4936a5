"""Tables as people have them give the clean table's study, or say what is wrong."""

import copy
import io
import unicodedata
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from mlrwl import mlrwl
from mlrwl._core.errors import DataError, DataWarning, InputError
from mlrwl._study.prepare import prepare

FORMULA, BOTH = "y ~ age + bmi + sex + C(site) + smoker", ["su", "met"]


def read_csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def through_excel(table, **options):
    file = io.BytesIO()
    table.to_excel(file, index=False, **options)
    return pd.read_excel(file)


def arrow_dictionary(column):
    return pd.arrays.ArrowExtensionArray(pa.array(column.tolist()).dictionary_encode())


FORMS = {
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda t: t.assign(sex=arrow_dictionary(t.sex)),
    "arrow table": pa.Table.from_pandas,
    "objects": lambda t: t.astype(object),
    "decimals": lambda t: t.assign(bmi=[Decimal(str(value)) for value in t.bmi]),
    "all text": lambda t: t.astype(str),
    "padded text": lambda t: t.astype(str).map(" {} ".format),
    "minus signs": lambda t: t.assign(y=t.y.astype(str).str.replace("-", "−")),
    "polars": pl.from_pandas,
    "polars categories": lambda t: pl.from_pandas(t).with_columns(
        pl.col("sex").cast(pl.Categorical), pl.col("site").cast(pl.Enum(["east", "north", "west"]))
    ),
    "dict of lists": lambda t: t.to_dict("list"),
    "dict of series": lambda t: dict(t.items()),
    "repeated index": lambda t: t.set_axis([7] * len(t)),
    "two-level index": lambda t: t.set_index([t.sex.rename("a"), t.age.rename("b")]),
    "reversed columns": lambda t: t.iloc[:, ::-1],
    "no-break spaces": lambda t: t.assign(sex="\xa0" + t.sex + "\u200b"),
    "padded names": lambda t: t.rename(columns={"y": "\ufeffy", "age": " age ", "su": "su "}),
    "unused level": lambda t: t.assign(sex=pd.Categorical(t.sex, ["other", "female", "male"])),
    "unused awkward columns": lambda t: t.assign(day=pd.Timestamp(0), note=[[1]] * len(t)),
    "csv": lambda t: read_csv(t.to_csv(index=False)),
    "european csv": lambda t: read_csv(t.to_csv(sep=";", decimal=","), sep=";", decimal=","),
    "excel": through_excel,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_study_and_the_same_design(table, assert_same, form):
    expected, data = prepare(FORMULA, BOTH, table), FORMS[form](table)
    found = prepare(FORMULA, BOTH, data)
    assert_same(found, expected)
    assert found.blueprint.printed == expected.blueprint.printed
    np.testing.assert_allclose(expected.blueprint.forge(data)[0], expected.study.x, atol=1e-12)


@pytest.mark.parametrize("form", ["nullable", "arrow", "objects", "polars", "csv", "excel"])
def test_a_gap_in_any_column_drops_just_its_row(table, form):
    gappy = table.convert_dtypes()
    for row, name in enumerate(table):
        gappy.loc[row, name] = pd.NA
    found = prepare(FORMULA, BOTH, FORMS[form](gappy))
    expected = prepare(FORMULA, BOTH, table[8:])
    assert found.blueprint.missing == {f"missing {name}": 1 for name in table}
    assert np.array_equal(found.study.y, expected.study.y)
    assert np.array_equal(found.study.arm, expected.study.arm)
    np.testing.assert_allclose(found.study.x, expected.study.x, atol=1e-12)


@pytest.mark.parametrize("mark", ["", " ", "NA", "n/a", ".", "#N/A", "NULL"])
def test_the_usual_marks_for_missing_are_missing_among_numbers(table, assert_same, mark):
    marked = table.assign(bmi=[mark, *table.bmi[1:].astype(str)])
    assert_same(prepare(FORMULA, BOTH, marked), prepare(FORMULA, BOTH, table[1:]))


def test_empty_rows_are_counted_apart(table, assert_same):
    formula = "y ~ age + sex"
    found = prepare(formula, BOTH, read_csv(table.to_csv(index=False) + ",,,,,,,\n" * 500))
    assert_same(found, prepare(formula, BOTH, table))
    assert found.blueprint.missing == {"empty": 500}
    assert (found.blueprint.rows_total, found.blueprint.rows_used) == (700, 200)


def test_rows_are_dropped_once_for_every_formula_and_array(table, assert_same):
    table = table.assign(w=1.0 + table.age % 3, g=np.arange(200.0) // 2, c=0.1).set_axis([5] * 200)
    gappy, weights = table.copy(), table.w.to_numpy(copy=True)
    for row, name in enumerate(["bmi", "site", "g", "c"]):
        gappy.iloc[row, gappy.columns.get_loc(name)] = np.nan
    weights[4:6] = np.nan, 0
    options = {"propensity": "~ bmi", "baseline": "~ site", "cluster": "g", "costs": {"su": "c"}}
    found = prepare("y ~ scale(age)", BOTH, gappy, weights=weights, **options)
    assert_same(found, prepare("y ~ scale(age)", BOTH, table.iloc[6:], weights="w", **options))
    assert found.positions.tolist() == list(range(6, 200))
    assert found.index.tolist() == [5] * 194
    assert found.blueprint.missing["zero weight"] == 1


def test_losing_many_rows_warns_and_names_the_column(table):
    with pytest.warns(DataWarning, match=r"100 of 200 rows were dropped \(missing bmi: 100\)"):
        prepare(FORMULA, BOTH, table.assign(bmi=table.bmi[:100]))


def test_the_data_are_neither_changed_nor_shared(table, clean):
    prepared = prepare(FORMULA, BOTH, table, weights="bmi")
    pd.testing.assert_frame_equal(table, clean)
    table.loc[:, ["y", "bmi"]] = 0.0
    assert np.array_equal(prepared.study.y, clean.y)
    assert np.array_equal(prepared.covariates.bmi, clean.bmi)
    assert np.array_equal(prepared.data.column("bmi"), clean.bmi)
    np.testing.assert_allclose(prepared.blueprint.forge(prepared.covariates)[0], prepared.study.x)


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 cannot put off the copy")
def test_a_fit_does_not_copy_columns_that_nobody_edits(table):
    kept = prepare("y ~ age", BOTH, table).data.column("bmi")
    assert np.shares_memory(kept.to_numpy(), table.bmi.to_numpy())


def test_a_copy_says_why_it_lacks_a_column(table):
    fit = copy.deepcopy(mlrwl("y ~ age", "su", table, penalty=0.01))
    with pytest.raises(DataError, match=r'copied or pickled.*"site".*Pass an array'):
        fit.subgroups(by="site")
    assert len(fit.subgroups(by=table["site"])) == 3


@pytest.mark.parametrize("name", ["Sepal.Length", "class", "2nd", "µg", "âge", "x.T", "C", "I", "Q",
                                  "np", "log", "in", "T", "Intercept", "年齢", "n°"])  # fmt: skip
def test_an_awkward_name_needs_no_quoting(table, assert_same, name):
    renamed = table.rename(columns={"bmi": name})
    found = prepare(f"y ~ {name} + I(log({name})^2) + C(sex)", BOTH, renamed)
    assert_same(found, prepare("y ~ bmi + I(log(bmi)^2) + C(sex)", BOTH, table))
    assert found.blueprint.variables == (name, "sex")


def test_treatments_may_be_named_like_the_formulas_helpers(table, assert_same):
    renamed = table.rename(columns={"su": "C", "met": "I"})
    formula = "y ~ C(sex) + I(age^2)"
    assert_same(prepare(formula, ["C", "I"], renamed), prepare(formula, BOTH, table))


def test_an_accent_matches_however_it_is_encoded(table):
    renamed = table.rename(columns={"age": unicodedata.normalize("NFD", "âge")})
    assert prepare("y ~ âge", BOTH, renamed).blueprint.printed == ("âge",)


def stray(text):
    return lambda t: t.assign(age=[text, *t.age[1:]])


DATES = pd.date_range("2020-01-01", periods=200)
FAULTS = {
    "decimal commas": (
        lambda t: read_csv(t.to_csv(sep=";", decimal=","), sep=";"),
        'Column "y" holds text such as "0,126".*decimal=","',
    ),
    "thousands": (stray("1,200"), '"1,200".*thousands'),
    "below a limit": (stray("<15"), 'Column "age" should hold numbers.*"<15".*set it to missing'),
    "spreadsheet error": (stray("#DIV/0!"), "#DIV/0!"),
    "underscore": (stray("1_0"), '"1_0"'),
    "units": (lambda t: t.assign(bmi=t.bmi.map("{}%".format)), 'Column "bmi" should hold numbers'),
    "repeated header": (stray("age"), "header seems to be repeated"),
    "case": (lambda t: t.assign(sex=["Male", *t.sex[1:]]), 'only by case.*"Male", "male"'),
    "inner space": (lambda t: t.assign(site=["ea st", *t.site[1:]]), "only by case or spaces"),
    "dates": (lambda t: t.assign(age=DATES), 'Column "age" holds dates'),
    "zoned dates": (lambda t: t.assign(age=DATES.tz_localize("UTC")), "holds dates"),
    "date objects": (lambda t: t.assign(age=DATES.date), "holds dates"),
    "dates as text": (lambda t: t.assign(age=DATES.strftime("%d/%m/%Y")), "holds dates"),
    "durations": (lambda t: t.assign(age=DATES - DATES[0]), "holds durations.*Timedelta"),
    "polars dates": (lambda t: pl.from_pandas(t.assign(age=DATES)), "holds dates"),
    "text ID": (lambda t: t.assign(sex=[f"P{i}" for i in range(200)]), '"sex".*200 levels.*ID'),
    "numeric ID": (lambda t: t.assign(site=range(200)), r'"C\(site\)".*like an ID'),
    "infinite": (lambda t: t.assign(bmi=[1, np.inf, *t.bmi[2:]]), '"bmi".*inf, at position 1'),
    "infinite as text": (stray("-Inf"), "infinite value"),
    "huge": (stray(1e200), '"age" has values too large'),
    "complex": (lambda t: t.assign(age=t.age + 1j), "complex"),
    "nested": (lambda t: t.assign(age=[[1, 2]] * 200), "nested values"),
    "duplicate names": (lambda t: pd.concat([t, t.age], axis=1), '2 columns are named "age"'),
    "two-level names": (lambda t: pd.concat({"a": t}, axis=1), "several levels of names"),
    "semicolons": (lambda t: read_csv(t.to_csv(sep=";", index=False)), "separator.*sep=';'"),
    "tabs": (lambda t: read_csv(t.to_csv(sep="\t", index=False)), r"sep='\\t'"),
    "title": (lambda t: read_csv("Trial\n" + t.to_csv(index=False)), "title.*skiprows=1"),
    "padded title": (lambda t: read_csv("Trial,,,,,,,\n" + t.to_csv(index=False)), "skiprows=1"),
    "excel title": (lambda t: through_excel(t, startrow=2), "title.*skiprows=2"),
    "cover sheet": (lambda t: pd.DataFrame({"Exported on Monday": []}), "right sheet"),
    "misspelt": (lambda t: t.rename(columns={"bmi": "BMI"}), '"bmi". Did you mean "BMI"'),
    "longer name": (lambda t: t.rename(columns={"age": "age at entry"}), "at entry.*backticks"),
    "in the index": (lambda t: t.set_index("age"), "reset_index"),
    "empty column": (lambda t: t.assign(bmi=None), "0 complete rows.*missing bmi: 200"),
    "few rows": (lambda t: t[:19], "19 complete rows, and at least 20"),
    "no rows": (lambda t: t[:0], "0 complete rows"),
    "ragged dict": (lambda t: {**t.to_dict("list"), "y": [1, 2]}, "same length"),
    "misaligned dict": (lambda t: {**t, "y": t.y[::-1]}, "different indexes"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_table_is_refused_with_its_likely_cause(table, fault):
    spoil, message = FAULTS[fault]
    data = spoil(table)
    with pytest.raises(DataError, match=message):
        prepare(FORMULA, BOTH, data)


@pytest.mark.parametrize(
    ("data", "message"),
    [("trial.csv", "read_csv"), (np.ones((30, 3)), "got ndarray"), (pl.LazyFrame(), "collect")],
)
def test_what_is_not_a_table_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        prepare(FORMULA, BOTH, data)


def test_levels_that_differ_by_outer_spaces_are_merged_with_a_warning(table, assert_same):
    padded = table.assign(sex=[table.sex[0] + " ", *table.sex[1:]])
    with pytest.warns(DataWarning, match="differ only by spaces"):
        assert_same(prepare(FORMULA, BOTH, padded), prepare(FORMULA, BOTH, table))


@pytest.mark.parametrize("slip", ["female.", "femal", "ｆｅｍａｌｅ", "**female**"])
def test_a_rare_level_spelt_nearly_like_a_common_one_warns(table, slip):
    with pytest.warns(DataWarning, match='only 1 row, beside the common "female"'):
        prepare(FORMULA, BOTH, table.assign(sex=[slip, *table.sex[1:]]))


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("rows", [1, 30])
@pytest.mark.parametrize(
    "cell", ["male\t54", "male\nsee notes", "male\x00\x07", "<b>male</b>", "male&nbsp;"]
)
def test_a_level_with_debris_in_it_warns_and_shows_the_debris(table, cell, rows, dtype):
    sex = pd.Series([cell] * rows + list(table.sex[rows:]), dtype=dtype)
    with pytest.warns(DataWarning, match="control character or HTML") as caught:
        prepare(FORMULA, BOTH, table.assign(sex=sex))
    assert [repr(cell)[1:-1] in str(warning.message) for warning in caught] == [True]


def test_a_mapped_treatment_with_debris_in_it_warns(table):
    dose = ["<b>high</b>", *np.resize(["high", "placebo"], 199)]
    with pytest.warns(DataWarning, match='counts as "not given"'):
        prepare(FORMULA, {"dose": "high"}, table.assign(dose=dose))


@pytest.mark.filterwarnings("error")
def test_levels_with_comparison_signs_or_ampersands_are_not_debris(table):
    group = np.resize(["<LOD", "A&E", "<40 or >80", "x < a > y"], 200)
    assert len(prepare("y ~ group", BOTH, table.assign(group=group)).blueprint.printed) == 3


def test_rare_levels_that_differ_by_a_digit_or_sign_do_not_warn(table):
    sites = ["clinic 11", "receptor-", *np.resize(["clinic 1", "receptor+"], 198)]
    assert len(prepare("y ~ site", BOTH, table.assign(site=sites)).blueprint.printed) == 3


def test_declared_levels_may_differ_by_case(table):
    genotype = pd.Categorical(np.resize(["AA", "Aa", "aa"], 200))
    with pytest.warns(DataWarning, match="kept apart"):
        prepared = prepare("y ~ gene", BOTH, table.assign(gene=genotype))
    assert prepared.blueprint.printed == ("gene[T.Aa]", "gene[T.aa]")


def test_a_level_spelt_like_missing_is_kept_with_a_warning(table):
    with pytest.warns(DataWarning, match='"Nan", which is kept as a level'):
        prepared = prepare("y ~ C(site)", BOTH, table.replace({"north": "Nan"}))
    assert len(prepared.blueprint.printed) == 2


def test_numbers_among_words_are_levels_when_the_formula_says_so(table):
    graded = table.assign(grade=np.resize(["1", "2", "3+"], 200))
    columns = prepare("y ~ C(grade)", BOTH, graded).blueprint.printed
    assert columns == ("C(grade)[T.2]", "C(grade)[T.3+]")


def test_a_header_that_pandas_renamed_as_a_duplicate_warns(table):
    data = read_csv(pd.concat([table, table.age], axis=1).to_csv(index=False))
    with pytest.warns(DataWarning, match='both "age" and "age.1"'):
        prepare(FORMULA, BOTH, data)


def test_warnings_point_at_the_callers_line(table):
    with pytest.warns(DataWarning) as caught:
        prepare('y ~ I(sex == "mael")', BOTH, table)
    assert caught[0].filename == __file__
    assert 'Did you mean "male"' in str(caught[0].message)
