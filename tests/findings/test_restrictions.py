"""No barred combination is ever returned, and what is printed is what predicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlrwl import Control, DataWarning, OverlapWarning, load, mlrwl
from mlrwl._learn.methods.catalogue import METHODS
from mlrwl._rule.menu import CUT_SLACK, Region
from mlrwl._rule.tree import LEAF, TreeBasis
from tests.findings.builders import DRUGS, altered, by_hand, factorial, trial

LABELS = ["none", "su", "met", "su + met"]
# Each condition, and where it is surely false. A comparison with a missing value is not.
CLEAR = {
    "age > 70": lambda d: d.age <= 70,
    "egfr < 50": lambda d: d.egfr >= 50,
    "sex == 'male' & egfr < 70": lambda d: (d.sex == "female") | (d.egfr >= 70),
}
contraindications = st.dictionaries(st.sampled_from(LABELS[1:]), st.sampled_from(list(CLEAR)))


def patients(n, seed):
    """Nobody with a bmi over 33 gets su, and some lack the egfr that only conditions use."""
    data, rng = trial(n, seed), np.random.default_rng(seed + 100)
    egfr = np.where(rng.random(n) < 0.1, np.nan, rng.uniform(30, 100, n))
    return data.assign(egfr=egfr, su=data.su * (data.bmi <= 33))


def where(text, data):
    """The rows that a printed condition covers, by pandas' reading of it."""
    for condition, clear in CLEAR.items():
        name = f"stated_{len(data.columns)}"
        text, data = (
            text.replace(f"({condition}, or unknown)", name),
            data.assign(**{name: ~clear(data)}),
        )
    for level in ("female", "male"):
        text = text.replace(f"sex is {level}", f"sex == '{level}'")
    return pd.Series(True, data.index) if text == "everyone" else data.eval(text)


def barred(label, data, stated, restrictions):
    """The rows for which the call, or a printed region, bars this combination."""
    has, rows = set(label.split(" + ")), pd.Series(False, data.index)
    for key, condition in stated.items():
        rows |= ~CLEAR[condition](data) & (set(key.split(" + ")) <= has)
    for region in restrictions.query("source == 'found'").itertuples():
        with_it, _, without = region.barred.removeprefix("going").partition(" without ")
        withheld = set(without.removeprefix("both ").split(" and "))
        if set(filter(None, with_it.split(" + "))) <= has and not withheld & has:
            rows |= where(region.where, data)
    return rows


@pytest.mark.filterwarnings("ignore::mlrwl.MlrwlWarning")
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=3)
@given(
    stated=contraindications.filter(bool),
    allowed=st.sampled_from([LABELS, LABELS[:3], LABELS[1:]]),
    budget=st.sampled_from([None, {"met": 0.3}]),
    maximize=st.booleans(),
)
def test_no_method_returns_a_barred_combination_before_or_after_saving(
    method, stated, allowed, budget, maximize, tmp_path_factory
):
    traits, new = METHODS[method], patients(500, seed=1)
    options = {} if traits.chooses or traits.grows_tree or method == "fixed" else {"penalty": 0.01}
    options |= {"contraindications": stated, "allowed": allowed, "budget": budget}
    options |= {"method": method, "maximize": maximize, "control": Control(folds=2, repeats=1)}
    fit = mlrwl("y ~ age + bmi", DRUGS, patients(240, seed=0), **options)
    path = tmp_path_factory.mktemp("saved") / "rule.mlrwl"
    fit.save(path)
    advice = fit.predict(new, "label")
    assert load(path).predict(new, "label").equals(advice)
    closed = pd.DataFrame(
        {label: barred(label, new, stated, fit.restrictions) for label in allowed}
    )
    assert set(advice.dropna()) <= set(allowed)
    assert not any((closed[label] & (advice == label)).any() for label in allowed)
    assert advice.isna().equals(closed.all(axis=1))


@st.composite
def regions(draw):
    low, high = np.full(2, -np.inf), np.full(2, np.inf)
    side = draw(st.sampled_from([low, high]))
    column = draw(st.integers(0, 1))
    side[column] = cut(column, draw(st.sampled_from([0.3, 0.5, 0.7])))
    pattern = draw(st.sampled_from([(1, 0), (0, 1), (-1, 0), (1, 1), (1, -1), (-1, -1)]))
    return Region(pattern=np.array(pattern, float), low=low, high=high, patients=9, received=0)


DATA = patients(300, seed=0)


def cut(column, share):
    """A round cut of age or bmi, standardised."""
    values = DATA[["age", "bmi"][column]]
    return (round(values.quantile(share)) - values.mean()) / values.std(ddof=0) - CUT_SLACK


@pytest.mark.filterwarnings("ignore::mlrwl.DataWarning")
@settings(max_examples=20)
@given(stated=contraindications, found=st.lists(regions(), max_size=3))
def test_following_the_printed_tree_by_hand_gives_the_prediction(stated, found):
    splits = np.array([0, 1, LEAF, LEAF, 1, LEAF, LEAF])
    cuts = np.array([cut(0, 0.5), cut(1, 0.3), 0, 0, cut(1, 0.7), 0, 0])
    options = {"basis": TreeBasis(splits, cuts), "regions": tuple(found)}
    fit = by_hand("y ~ age + bmi", data=DATA, contraindications=stated, **options)
    # Whole numbers put many patients exactly on a cut.
    new = patients(400, seed=2).round({"age": 0, "bmi": 0})
    followed = pd.Series("", new.index)
    for leaf in fit.tree.itertuples():
        assert where(leaf.conditions, DATA).sum() == leaf.patients
        for condition, label in [*leaf.exceptions, ("everyone", leaf.combination)]:
            followed[where(leaf.conditions, new) & where(condition, new) & (followed == "")] = label
    assert (
        followed.tolist() == fit.predict(new, "label").astype(object).fillna("(no option)").tolist()
    )


@pytest.fixture(scope="module")
def restricted():
    options = {"contraindications": {"met": "egfr < 50"}, "budget": {"met": 0.25}}
    return mlrwl("y ~ age + bmi", DRUGS, patients(600, seed=0), penalty=0.01, **options)


def test_each_restriction_is_counted_and_told_in_the_summary(restricted):
    data, table = patients(600, seed=0), restricted.restrictions
    assert table.barred.tolist() == ["met", "su", "met"]
    assert table.source.tolist() == ["stated", "found", "stated"]
    inside = where(table["where"][1], data)
    assert table.patients.tolist() == [(~(data.egfr >= 50)).sum(), inside.sum(), 450]
    assert table.received[1] == data.su[inside].sum()
    text = " ".join(str(restricted.summary()).split())
    assert all(sentence in text for sentence in table.description)
    assert f"the rule gives it to {restricted.predict().met.sum()} of 600" in text
    assert "obeys the same restrictions" in text


def test_the_summary_counts_the_patients_whose_signs_mislead(restricted):
    differ = ((restricted.predict(type="score") > 0) != restricted.predict()).any(axis=1).sum()
    expected = f"Signs alone do not give the recommendation: for {differ} of 600 patients"
    assert expected in " ".join(str(restricted.summary()).split())


def test_an_outcome_under_what_was_never_given_comes_with_a_warning(restricted):
    with pytest.warns(OverlapWarning, match="For 1 patient, .* a model's guess"):
        restricted.predict({"age": [50, 50], "bmi": [25, 37]}, "outcome")


def test_a_patient_with_no_option_gets_missing_values_and_a_warning():
    fit = by_hand(data=DATA, allowed=["met", "su + met"], contraindications={"met": "egfr < 50"})
    new = DATA.iloc[:3].assign(egfr=[80, 40, np.nan])
    with pytest.warns(DataWarning, match="Every combination is barred for 2 patients"):
        advice = fit.predict(new)
    assert advice.isna().to_numpy().tolist() == [[False] * 2, [True] * 2, [True] * 2]
    assert "(no option)" in str(fit.summary())
    assert fit.subgroups().share.sum() == pytest.approx((DATA.egfr >= 50).mean())


def test_an_unrestricted_rule_has_an_empty_table_of_the_same_shape(fitted, restricted):
    assert fitted.restrictions.empty
    assert list(fitted.restrictions) == list(restricted.restrictions)
    assert "estriction" not in str(fitted.summary())


def test_one_combination_wherever_permitted_is_not_called_individualizing():
    data = DATA.assign(y=DATA.y + 8 * DATA.met)
    fit = mlrwl("y ~ age", "met", data, contraindications={"met": "egfr < 50"})
    assert fit.predict(type="label").nunique() == 2
    assert fit.summary().verdict.startswith("The rule gives everyone met wherever permitted, so")


def test_a_budget_that_the_other_restrictions_overrun_warns():
    options = {"allowed": ["su", "met"], "contraindications": {"su": "age < 60"}}
    with pytest.warns(DataWarning, match='gives "met" to .* beyond its budget of 10%'):
        mlrwl("y ~ age", DRUGS, trial(200), penalty=0.01, budget={"met": 0.1}, **options)


def test_more_exceptions_than_anyone_could_read_are_told_as_one():
    drugs = [f"d{k}" for k in range(8)]
    data = factorial(drugs, ["x", "z"], 256 * 12)
    stated = {name: f"z > {k}" for k, name in enumerate(drugs)}
    tree = TreeBasis(
        np.array([0, 0, LEAF, LEAF, 0, LEAF, LEAF]), np.array([0, -1, 0, 0, 1, 0, 0.0])
    )
    fit = by_hand("y ~ x", drugs, data, basis=tree, contraindications=stated)
    fit = altered(fit, rule=replace(fit._record.rule, coef=np.full((4, 8), 9.0)))
    assert set(fit.tree.combination) == {" + ".join(drugs)}
    assert "bars that, give the nearest permitted" in " ".join(str(fit.summary()).split())
