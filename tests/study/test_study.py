"""The design, the outcome and the arguments that describe a study."""

import numpy as np
import pandas as pd
import pytest

from mlrwl._core.errors import DataError, DataWarning, InputError
from mlrwl._study.prepare import prepare

BOTH = ["su", "met"]


def standardised(columns):
    return np.asarray((columns - columns.mean()) / columns.std(ddof=0))


def assert_same_columns(found, raw):
    """In whatever order."""
    found, expected = (x[:, np.argsort(x[0])] for x in (found, np.asarray(standardised(raw))))
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_columns_are_standardised_and_shared_with_the_working_models(table):
    study = prepare("y ~ age + bmi", BOTH, table).study
    assert_same_columns(study.x, table[["age", "bmi"]])
    assert study.x_propensity is study.x
    assert study.x_baseline is study.x
    assert study.x_extra.shape == (200, 0)


def test_weights_scale_the_design_as_repeated_rows_would(table):
    times = 1 + table.age.to_numpy() % 3
    weighted = prepare("y ~ age", BOTH, table, weights=times * 1e6).study
    repeated = prepare("y ~ age", BOTH, table.loc[table.index.repeat(times)]).study
    np.testing.assert_allclose(np.repeat(weighted.x, times, axis=0), repeated.x, atol=1e-12)
    np.testing.assert_allclose(weighted.weight, times / times.mean())


def test_constant_columns_go_with_a_note_and_collinear_ones_stay(table):
    data = table.assign(k=0.1, one="a", total=table.age / 3 + table.bmi, other=~table.smoker)
    found = prepare("y ~ age + k + one + bmi + total + smoker + other + one:age", BOTH, data)
    assert found.blueprint.printed == ("smoker[T.True]", "other[T.True]", "age", "bmi", "total")
    assert found.study.x.shape == (200, 5)
    assert found.blueprint.notes == ("Dropped as constant: one, k.",)
    np.testing.assert_allclose(found.blueprint.forge(data)[0], found.study.x, atol=1e-12)


def test_units_and_origin_do_not_decide_what_is_kept(table, assert_same):
    data = table.assign(age=1.7e15 + 1e6 * table.age, bmi=1e-12 * table.bmi)
    assert_same(*(prepare("y ~ age + bmi", BOTH, each) for each in (data, table)), units=False)


def test_more_columns_than_rows_are_all_kept_without_a_word(table):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 60))).add_prefix("x")
    blueprint = prepare("y ~ .", "su", pd.concat([table[["y", "su"]][:40], wide], axis=1)).blueprint
    assert sorted(blueprint.columns) == sorted(wide)
    assert blueprint.notes == ()


def test_a_factor_has_an_indicator_for_each_level_in_its_order_if_it_has_one(table):
    scale = ["west", "unseen", "east", "north"]
    data = table.assign(grade=pd.Categorical(np.roll(table.site, 1), scale, ordered=True))
    prepared = prepare('y ~ sex + site * age + relevel(grade, "north")', BOTH, data)
    blueprint, study = prepared.blueprint, prepared.study
    raw = (study.x * blueprint.scale + blueprint.centre).round(9)
    site, grade = sorted(study.factors, key=lambda factor: factor.ordered)
    expected = np.equal.outer(np.asarray(data.grade), ["west", "east", "north"])
    np.testing.assert_array_equal(raw[:, grade.columns], expected)
    np.testing.assert_array_equal(raw[:, site.columns].sum(axis=1), 1)

    def described(factor, *excluded):
        high = np.full(len(blueprint.columns), np.inf)
        high[[factor.columns[j] for j in excluded]] = 0
        return blueprint.describe(np.full_like(high, -np.inf), high).split(" ", 2)[-1]

    assert [described(grade, *out) for out in ([0], [2], [1], [0, 2])] == [
        ">= east", "<= east", "is west or north", "is east",
    ]  # fmt: skip


def test_a_rule_may_have_no_covariates(table):
    prepared = prepare("y ~ 1", BOTH, table)
    assert prepared.study.x.shape == prepared.covariates.shape == (200, 0)
    assert prepared.blueprint.forge(table[:3])[0].shape == (3, 0)


def test_each_design_column_knows_its_raw_columns(table):
    plan = prepare("y ~ log(bmi):site + I(age / bmi)", BOTH, table).blueprint
    assert sorted(map(sorted, plan.sources)) == [["age", "bmi"], *[["bmi", "site"]] * 3]


def test_the_extra_columns_are_those_the_rule_lacks(table):
    models = {"propensity": "~ I(2 * age) + bmi", "baseline": "~ bmi + smoker"}
    study = prepare("y ~ age", BOTH, table, **models).study
    assert_same_columns(study.x_propensity, table[["age", "bmi"]])
    assert_same_columns(study.x_baseline, table[["smoker", "bmi"]])
    assert_same_columns(study.x_extra, table[["bmi", "smoker"]])


def test_an_intercept_only_propensity_has_no_columns(table):
    study = prepare("y ~ age", BOTH, table, propensity="~ 1").study
    assert study.x_propensity.shape == (200, 0)
    assert study.known is None


@pytest.mark.parametrize(
    ("left", "expected", "binary"),
    [("log(age)", lambda t: np.log(t.age), False), ("y - bmi", lambda t: t.y - t.bmi, False),
     ("I(age <= 50)", lambda t: t.age <= 50, True), ("smoker", lambda t: t.smoker, True),
     ('I(sex == "male")', lambda t: t.sex == "male", True), ("word", lambda t: t.smoker, True),
     ("score", lambda t: t.age // 20, False)],
)  # fmt: skip
def test_the_outcome_may_be_an_expression_or_a_flag(table, left, expected, binary):
    data = table.assign(
        word=np.where(table.smoker, np.resize(["Yes", "yes"], 200), "No"),
        score=pd.Categorical(table.age // 20, [3, 1, 2]),
    )
    study = prepare(f"{left} ~ bmi", BOTH, data, maximize=False).study
    np.testing.assert_allclose(study.y, -expected(table).astype(float))
    assert study.outcome.binary is binary


@pytest.mark.parametrize(
    ("left", "message"),
    [("sex", r'I\(sex == "male"\)'), ("I(age > 0)", "is constant"), ("log(y)", "undefined in")],
)
def test_an_unusable_outcome_is_refused(table, left, message):
    with pytest.raises(DataError, match=message):
        prepare(f"{left} ~ bmi", BOTH, table)


@pytest.mark.parametrize("rare", [0, 1])
def test_a_rare_binary_outcome_warns(table, rare):
    with pytest.warns(DataWarning, match="only 4 of 200 rows"):
        prepare("y ~ age", BOTH, table.assign(y=[rare] * 4 + [1 - rare] * 196))


def test_uniform_is_spread_over_the_combinations_received(table):
    study = prepare("y ~ age", BOTH, table[table.su + table.met > 0], propensity="uniform").study
    np.testing.assert_allclose(np.r_[study.known, study.known_by_arm], 1 / 3)


def test_a_mapping_an_array_and_a_column_give_the_same_probabilities(table):
    stated = {"none": 0.22, ("su",): 0.24, frozenset(["met"]): 0.26, " met+su ": 0.28}
    table["p"] = 0.22 + 0.02 * table.su + 0.04 * table.met
    for form in (stated, "p", table.p, table.p.tolist()):
        np.testing.assert_allclose(
            prepare("y ~ 1", BOTH, table, propensity=form).study.known, table.p
        )


def test_rounded_probabilities_may_sum_a_little_above_one(table):
    stated = {"none": 0.26, "su": 0.25, "met": 0.25, "su + met": 0.25}
    assert prepare("y ~ 1", BOTH, table, propensity=stated).study.known_by_arm[0] == 0.26


def test_the_chance_of_treatment_mistaken_for_that_of_what_was_received_warns():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=2000), "su": rng.random(2000) < 0.2}
    prepare("y ~ 1", "su", data, propensity=np.where(data["su"], 0.2, 0.8))
    with pytest.warns(DataWarning, match='do not fit the data.*"none"'):
        prepare("y ~ 1", "su", data, propensity=np.full(2000, 0.2))


def test_costs_are_numbers_or_columns_and_count_against_either_direction(table):
    costs = {"met": "bmi", "su": 0.5}
    spent = 0.5 * table.su + table.bmi * table.met
    np.testing.assert_allclose(
        prepare("y ~ 1", BOTH, table, costs=costs).study.net, table.y - spent
    )
    smaller = prepare("y ~ 1", BOTH, table, costs=costs, maximize=False).study
    np.testing.assert_allclose(smaller.net, -(table.y + spent))


@pytest.mark.parametrize(
    "name", [lambda g: 2**60 + g, lambda g: f"h{g}", lambda g: pd.Timestamp(2020, 1, 1 + g)]
)
def test_any_value_may_name_a_cluster(table, name):
    groups = np.arange(200) // 8
    prepared = prepare("y ~ age", BOTH, table, cluster=[name(int(g)) for g in groups])
    assert np.array_equal(prepared.study.cluster, groups)
    assert prepared.blueprint.clusters == 25


def test_few_clusters_warn(table):
    with pytest.warns(DataWarning, match="only 10 clusters"):
        prepare("y ~ age", BOTH, table, cluster=np.arange(200) % 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"propensity": {"su": 0.5, "met": 0.5}}, r'no positive probability for "none", "su \+ met"'),
     ({"propensity": dict.fromkeys(["none", "su", "met", "su + met"], 0.5)}, "sum to 2"),
     ({"propensity": {"su + met": 0.1, "met + su": 0.1}}, "twice"),
     ({"propensity": {"su": 25}}, "at most 1"), ({"propensity": {"sus": 0.2}}, 'mean "su"'),
     ({"propensity": 0.25}, "one number"), ({"propensity": "unifrom"}, 'mean "uniform"'),
     ({"propensity": np.zeros(200)}, "value 0 at position 0"), ({"propensity": "age"}, "at most 1"),
     ({"propensity": np.full((200, 4), 0.25)}, r"shape \(200, 4\)"),
     ({"propensity": "su ~ age"}, "nothing before the ~"), ({"baseline": "age"}, "needs one ~"),
     ({"baseline": np.ones(200)}, "must be a string"), ({"weights": "y"}, "negative value"),
     ({"weights": np.full(200, np.inf)}, "infinite"), ({"weights": [1, 2]}, "each of the 200 rows"),
     ({"weights": np.zeros(200)}, "zero weight: 200"), ({"weights": "sex"}, "should hold numbers"),
     ({"weights": pd.Series(1.0, np.arange(200)[::-1])}, "index of weights differs"),
     ({"cluster": "site"}, "3 clusters"), ({"cluster": "~ site"}, "not a formula"),
     ({"cluster": "sites"}, 'mean "site"'), ({"costs": [1, 2]}, "must map"),
     ({"costs": {"su + met": 1}}, "not a treatment"), ({"costs": {"su": np.nan}}, "finite"),
     ({"costs": {"su": "price"}}, 'no column "price"'), ({"maximize": "False"}, "True or False"),
     ({"interaction_order": 0}, "1 or more"), ({"interaction_order": 1.5}, "whole number")],
)  # fmt: skip
def test_a_bad_argument_is_explained(table, options, message):
    with pytest.raises(InputError, match=message):
        prepare("y ~ age", BOTH, table, **options)


def test_a_list_of_confounders_as_propensity_is_answered_with_its_formula(table):
    with pytest.raises(InputError, match=r'write "~ age \+ bmi"'):
        prepare("y ~ age", ["su", "met"], table, propensity=["age", "bmi"])
