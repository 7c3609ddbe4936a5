"""Tables that are well formed and wrong are named, and their clean look-alikes are not."""

import numpy as np
import pandas as pd
import pytest

from mlrwl._core.errors import DataError, DataWarning
from mlrwl._study.prepare import prepare
from tests.saved.files import from_state, state_of

BOTH = ["su", "met"]
FORMULA = "y ~ age + bmi + sex"


def put(column, value, rows=8):
    return lambda t: t.assign(**{column: t[column].mask(t.index < rows, value)})


def visits(table, counts=3):
    rows = table.loc[table.index.repeat(counts)].reset_index(drop=True)
    return rows.assign(y=rows.y + np.random.default_rng(1).normal(size=len(rows)))


def warned(message, formula, data, treatments=BOTH, **options):
    """The fit goes on, and the summary's notes repeat the warning."""
    with pytest.warns(DataWarning) as caught:
        prepared = prepare(formula, treatments, data, **options)
    (text,) = [str(each.message) for each in caught if message in str(each.message)]
    assert text in prepared.blueprint.notes
    return prepared


SLIPS = {
    "ages of 999": (put("age", 999), '"age" has 999 in 8 rows'),
    "ages of -99": (put("age", -99), '"age" has -99 in 8 rows'),
    "ages of -9": (put("age", -9), '"age" has -9 in 8 rows'),
    "a BMI of 99.9": (put("bmi", 99.9, 2), '"bmi" has 99.9 in 2 rows'),
    "outcomes of 999": (put("y", 999), '"y" has 999 in 8 rows'),
    "outcomes of -99": (put("y", -99), '"y" has -99 in 8 rows'),
    "one of 9999": (put("y", 9999, 1), '"y" has 9999 in 1 row'),
    "two codes": (lambda t: put("y", 998, 3)(put("y", 999)(t)), "998, 999 in 8 rows"),
    "0, 1 and 9": (lambda t: put("y", 9)(t.assign(y=1 * (t.y > 0))), '"y" has 9 in 8 rows'),
    "1 to 5 and 9": (lambda t: put("age", 9)(t.assign(age=t.age % 5 + 1)), '"age" has 9 in 8'),
    "a heap inside": (lambda t: put("y", -99)(t.assign(y=80 * t.y)), '"y" has -99 in 8 rows'),
    "a slip of the hand": (put("age", 780, 1), '"age" has 780 in 1 row'),
    "a slip downwards": (put("y", -312.5, 1), '"y" has -312.5 in 1 row'),
    "1 and 2": (lambda t: t.assign(y=1 + (t.y > 0)), "maximize=True, 2 counts as better"),
    "percentages": (lambda t: t.assign(bmi=[f"{v % 4 * 25}%" for v in t.age]), "look like numbers"),
    "pressures": (lambda t: t.assign(bmi=[f"1{v % 5}0/80" for v in t.age]), "as two columns"),
    "units": (lambda t: t.assign(bmi=[f"{v % 9} kg" for v in t.age]), "look like numbers"),
    "accents": (lambda t: t.assign(sex=np.resize(["Sí", "Si", "No"], 200)), "only by accents"),
    "Y and blank": (lambda t: t.assign(sex=np.where(t.smoker, "Y", "")), "Does blank mean no?"),
    "1 and blank": (lambda t: t.assign(sex=np.where(t.smoker, 1, np.nan)), "Does blank mean no?"),
    "visits": (visits, "Pass cluster="),
    "uneven visits": (
        lambda t: visits(t, t.age % 4 + 1).sample(frac=1, random_state=0),
        "cluster=",
    ),
    "visits, coarse": (lambda t: visits(t.assign(bmi=t.age * t.age)), "Pass cluster="),
    "crossover": (lambda t: visits(t).assign(su=np.resize([0, 1], 600)), "Pass cluster="),
    "visits by ID": (
        lambda t: visits(t.assign(USUBJID=t.index)).assign(bmi=np.arange(600.0)),
        'cluster="USUBJID"',
    ),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_named_in_a_warning_and_in_the_notes(table, slip):
    change, message = SLIPS[slip]
    warned(message, FORMULA, change(table))


LEAKS = {
    "a copy": (lambda t: t.assign(z=t.y), 'computed from "z"'),
    "other units, rounded": (lambda t: t.assign(z=(18 * t.y).round()), 'computed from "z"'),
    "a curve of it": (lambda t: t.assign(z=np.exp(t.y)), 'computed from "z"'),
    "a responder flag": (lambda t: t.assign(z=np.where(t.y > 0, "Y", "N")), 'computed from "z"'),
    "its source": (lambda t: t.assign(z=t.y, y=t.y > 0), 'computed from "z"'),
    "AVAL and BASE": (lambda t: t.assign(AVAL=t.bmi + t.y), 'computed from "bmi", "AVAL"'),
    "the arm's code": (lambda t: t.assign(z=t.su + 2 * t.met), '"z" gives away who received "su"'),
    "the arm as treated": (lambda t: t.assign(z=t.su ^ (t.index < 3)), '"z" gives away'),
    "the dose": (lambda t: t.assign(z=t.met * t.bmi), '"z" gives away who received "met"'),
}


@pytest.mark.parametrize("leak", LEAKS)
def test_what_a_dot_should_not_take_in_is_named(table, leak):
    change, message = LEAKS[leak]
    warned(message, "y ~ .", change(table))


def test_a_table_longer_than_the_checks_sample_is_checked_in_full():
    rng, n = np.random.default_rng(0), 50_000
    data = pd.DataFrame({name: rng.integers(2, size=n) for name in BOTH})
    data = data.assign(
        y=rng.normal(size=n), age=rng.normal(50, 9, n), score=rng.integers(9, size=n)
    )
    data.loc[:2000, "y"] = np.nan
    prepare("y ~ .", BOTH, data)
    for value in (999, 7800.5):
        data.loc[n - 1, "age"] = value
        warned(f'"age" has {value} in 1 row', "y ~ .", data)


def test_clean_look_alikes_raise_nothing(table):
    rng = np.random.default_rng(2)
    prepare(FORMULA, BOTH, visits(table.assign(id=table.index)), cluster="id")
    prepare("y ~ sex + site + smoker", BOTH, table.sort_values(["sex", "site", "smoker", "su"]))
    prepare("y ~ age", BOTH, table.assign(SUBJID=table.index % 50))
    prepare("y ~ .", BOTH, table.assign(y=table.y + 3 * table.bmi))
    prepare("y ~ C(k)", BOTH, table.assign(k=np.resize([0, 1, 9], 200)))
    prepare("y ~ .", BOTH, table.assign(dose=np.resize(["5 mg", "10 mg", "20 mg"], 200)))
    prepare(FORMULA, BOTH, table, weights=rng.lognormal(0, 0.8, 200))
    prepare("y ~ age", BOTH, table.assign(age=np.resize([2, 3, 4, 5, 6, 7, 8, 9], 200)))
    by_site = table.assign(
        ward=table.index // 10, beds=table.index // 10 * 7, su=table.index // 100
    )
    prepare("y ~ age + beds", BOTH, by_site, cluster="ward")
    for spread in (1, 2, 3):
        labs = pd.DataFrame(rng.lognormal(3, spread, (200, 20)).round()).add_prefix("lab")
        prepare("y ~ .", BOTH, table.join(labs))


def test_a_few_huge_weights_give_the_effective_sample_size(table):
    weights = np.where(table.index < 3, 2000, 1)
    warned("effective sample size of 3 from 200 rows", FORMULA, table, weights=weights)


@pytest.mark.parametrize("tick", ["Y", b"Y", "yes ", 1])
def test_a_treatment_of_y_and_blank_asks_and_its_remedy_works(table, assert_same, tick):
    data = table.assign(**{name: np.where(table[name], tick, None) for name in BOTH})
    with pytest.warns(DataWarning) as caught, pytest.raises(DataError, match="blank mean no"):
        prepare(FORMULA, BOTH, data)
    for each in caught[:2]:
        exec(str(each.message).partition("first: ")[2].rstrip("."), {"data": data})
    assert_same(prepare(FORMULA, BOTH, data), prepare(FORMULA, BOTH, table))


def test_a_treatment_typed_without_its_accent_is_named(table):
    data = table.assign(su=np.resize(["Sí", "No", "Si", "No"], 200))
    warned('"Si", which looks like another spelling of "Sí"', FORMULA, data, {"su": "Sí"})


@pytest.mark.parametrize(
    "new", [{"age": 780}, {"age": 0.78}, {"age": -78}, {"flag": 9}, {"egfr": 9999}]
)
def test_a_new_value_far_from_the_fit_warns_after_loading_too(table, new):
    data = table.assign(flag=1 * table.smoker, egfr=3 * table.bmi)
    fitted = prepare("y ~ age + flag", BOTH, data, contraindications={"su": "egfr < 75"}).blueprint
    loaded, usual = from_state(state_of(fitted)), {"age": 90, "flag": 1, "egfr": 50}
    loaded.forge(usual), loaded.conditions(usual)
    with pytest.warns(DataWarning, match=r"fitted range, (20 to 79|0 to 1|\d\d\.\d to 1\d\d)"):
        loaded.forge(usual | new), loaded.conditions(usual | new)


def test_exact_propensities_are_no_misfit_on_the_strength_of_one_row(table):
    table.loc[(table.su & table.met).astype(bool), "met"] = 0
    table.loc[0, BOTH] = 1
    known = table.groupby(BOTH).y.transform("size") / 200
    prepare(FORMULA, BOTH, table, propensity=known.mask(table.index == 0, 0.6), allowed=["su"])


def test_few_events_are_counted_by_combination(table):
    data = visits(table, 3).assign(age=np.arange(600.0))
    happened = (data.index % 9 == 0) & (data.su + data.met < 2)
    for y in (1 * happened, 1 - happened, happened * data.bmi):
        warned('by combination: 0 in "su + met"', "y ~ age", data.assign(y=y))


def test_one_large_cluster_is_named_with_the_effective_number(table):
    ward = np.where(table.index < 140, "central", table.index // 2)
    # One over the sum of the squared shares: 1 / (0.7^2 + 30 * 0.01^2).
    message = '31 clusters count as about 2 of equal size: ward "central" alone has 70% of the rows'
    warned(message, FORMULA, table.assign(ward=ward), cluster="ward")


def test_many_columns_with_one_slip_give_one_warning(table):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 24))).add_prefix("g")
    data, coded = table[["y", *BOTH]].join(genes), genes.mask(genes > 1.5, 999)
    blueprint = prepare("y ~ .", BOTH, data).blueprint
    for read in (
        lambda: prepare("y ~ .", BOTH, data.assign(**coded)),
        lambda: blueprint.forge(coded),
    ):
        with pytest.warns(DataWarning, match=r'"g0" .* same goes for "g1", .*"g23"') as caught:
            read()
        assert len(caught) == 1
