"""Treatments, however they are coded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlrwl._core.errors import DataError, DataWarning, FormulaError, InputError
from mlrwl._study.prepare import prepare

BOTH = ["su", "met"]


def received(prepared):
    return prepared.study.combos[prepared.study.arm] > 0


def test_arms_give_back_the_treatment_columns(table):
    prepared = prepare("y ~ age", BOTH, table)
    assert np.array_equal(received(prepared), table[BOTH] == 1)
    assert prepared.blueprint.labels == ("none", "su", "met", "su + met")


@pytest.mark.parametrize(
    ("no", "yes"),
    [(-1, 1), (0.0, 1.0), (False, True), ("0", "1"), ("0.0", "1.0"), ("-1", "+1"), ("no", "yes"),
     ("N", "Y"), (" No", "YES "), ("FALSE", "TRUE"), ("f", "t")],
)  # fmt: skip
@pytest.mark.parametrize("form", ["plain", "object", "arrow", "nullable", "category"])
def test_every_standard_coding_gives_the_clean_study(table, assert_same, no, yes, form):
    coded = table.su.map({0: no, 1: yes})
    coded = {
        "plain": coded,
        "object": coded.astype(object),
        "arrow": coded.convert_dtypes(dtype_backend="pyarrow"),
        "nullable": coded.convert_dtypes(),
        "category": pd.Categorical(coded, [yes, "unused", no]),
    }[form]
    found = prepare("y ~ age", BOTH, table.assign(su=coded))
    assert_same(found, prepare("y ~ age", BOTH, table))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.data())
def test_any_mix_of_spellings_and_gaps_reads_as_meant(clean, data):
    words = {0: ["no", "n", "false", "0"], 1: ["yes", "y", "true", "1"]}
    rng = np.random.default_rng(data.draw(st.integers(0, 999)))
    case = data.draw(st.sampled_from([str.lower, str.upper, str.title]))
    pad = data.draw(st.sampled_from(["{}", " {}", "{}\t", "\xa0{} "]))
    cells = [pad.format(case(rng.choice(words[value]))) for value in clean.su]
    gaps = data.draw(st.sets(st.integers(0, 199), max_size=10))
    for row in gaps:
        cells[row] = data.draw(st.sampled_from([None, np.nan, pd.NA, "", " ", "NA"]))
    prepared = prepare("y ~ age", BOTH, clean.assign(su=pd.Series(cells, dtype=object)))
    assert np.array_equal(received(prepared), clean.drop(index=list(gaps))[BOTH] == 1)


@pytest.mark.parametrize(
    ("values", "remedy"),
    [([1, 2], 'treatments={"su": 1, ...} or treatments={"su": 2, ...}'),
     (["drug", "placebo"], 'treatments={"su": "drug", ...},'), ([0, 0.5], '{"su": 0.5, ...}'),
     ([0, 1, 2], 'Arms("su", none=0)'), (["H", "L", "N"], 'Arms("su", none="N")'),
     ([-1, 0, 1], "code for unknown"), ([1, 2, 3], 'Arms("su") in treatments, with none='),
     ([0, 3, 6, 9], 'Arms("su", none=0)'), (["Y", "N", "U"], '"U" looks like a code for unknown'),
     (["Sí", "Si", "No"], "spell them alike"), (np.arange(40) / 2, "Group them first")],
)  # fmt: skip
def test_an_ambiguous_coding_shows_what_to_write(table, values, remedy):
    with pytest.raises(DataError, match='Treatment "su" has the values') as caught:
        prepare("y ~ age", BOTH, table.assign(su=np.resize(values, 200)))
    assert remedy in str(caught.value)


def test_a_mapping_names_the_values_that_mean_given(table, assert_same):
    dose = np.where(table.su, np.resize(["low", "high "], 200), "none")
    coded = table.assign(su=dose, met=table.met + 1.0)
    found = prepare("y ~ age", {"su": ["low", "high"], "met": 2}, coded)
    assert_same(found, prepare("y ~ age", BOTH, table))


def test_a_mapping_does_not_take_missing_for_not_given(table):
    su = table.su.map({0: "placebo", 1: "drug"})
    su[[3, 4]] = [None, "NA"]
    prepared = prepare("y ~ age", {"su": "drug", "met": None}, table.assign(su=su))
    assert prepared.blueprint.missing == {"missing su": 2}


@pytest.mark.parametrize(
    ("values", "given", "message"),
    [(["drug", "placebo"], "drugs", 'never has the value "drugs". Did you mean "drug"'),
     (["drug", "Drug", "placebo"], "drug", '"Drug", which looks like another spelling'),
     (["yes", "Y", "no"], "yes", '"Y", which looks like another spelling')],
)  # fmt: skip
def test_a_mapping_that_misses_values_is_refused(table, values, given, message):
    with pytest.raises(DataError, match=message):
        prepare("y ~ age", {"su": given}, table.assign(su=np.resize(values, 200)))


def test_one_misspelt_value_among_several_warns(table):
    with pytest.warns(DataWarning, match='never has the value "wets"'):
        prepare("y ~ age", {"site": ["east", "wets"]}, table)


def test_a_lone_string_is_one_treatment(table):
    assert prepare("y ~ age", "su", table).blueprint.labels == ("none", "su")


@pytest.mark.parametrize(("value", "who"), [(1, "Everyone"), (0, "Nobody")])
def test_a_treatment_that_never_varies_is_named_and_stays_as_it_was(table, value, who):
    with pytest.warns(DataWarning, match=f'{who} received "met"'):
        prepared = prepare("y ~ age", BOTH, table.assign(met=value))
    assert (prepared.study.combos[:, 1] == 2 * value - 1).all()
    assert who in prepared.blueprint.notes[0]


def test_treatments_that_coincide_are_named(table):
    with pytest.warns(DataWarning, match='"su" and "met" were always given together'):
        prepared = prepare("y ~ age", BOTH, table.assign(met=table.su))
    assert prepared.blueprint.labels == ("none", "su + met")


def test_a_study_of_one_combination_is_refused(table):
    with pytest.raises(DataError, match='Every patient received "su"'):
        prepare("y ~ age", BOTH, table.assign(su=1, met=0))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [("y ~ age * su", {}, 'Treatment "su" also stands in the formula'),
     ("y ~ age", {"propensity": "~ C(met)"}, 'Treatment "met" also stands in propensity'),
     ("y ~ I(y > 0)", {}, 'The outcome "y" also stands'),
     ("y ~ age", {"baseline": "~ y"}, 'The outcome "y" also stands in baseline'),
     ("I(y - bmi) ~ bmi", {"baseline": "~ y"}, "also stands in baseline"),
     ("su ~ age", {}, "both the outcome and a treatment")],
)  # fmt: skip
def test_nothing_known_only_after_treatment_may_be_a_covariate(table, formula, options, message):
    with pytest.raises(FormulaError, match=message):
        prepare(formula, BOTH, table, **options)


@pytest.mark.parametrize(
    ("treatments", "message"),
    [([], "from 1 to"), (["su", "su"], "twice"), (["None"], "cannot be named"),
     (["a+b"], "cannot be named"), ({"su", "met"}, "must be a list"), (None, "must be a list"),
     ({"su": []}, "must map"), ({"su": len}, "must map"), ([[0, 1]], "must name columns"),
     (["su", "mett"], 'Did you mean "met"')],
)  # fmt: skip
def test_a_bad_treatments_argument_is_explained(table, treatments, message):
    with pytest.raises(InputError, match=message):
        prepare("y ~ age", treatments, table)
