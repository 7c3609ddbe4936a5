"""What the verdict and the cautions say, for findings that are made up to order."""

from dataclasses import replace

import numpy as np
import pytest

from mlrwl import OverlapWarning
from mlrwl._evaluate.evaluation import Doubt, Estimate, Heterogeneity
from mlrwl._rule.menu import CUT_SLACK, Region
from tests.findings.builders import altered, by_hand, evaluation, trial


def flat(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("kind", "size", "words"),
    [
        ("imbalance", 0.62, "in age (standardized difference 0.62)"),
        ("few rows", 4.2, 'rest on 4 patients, since few of those who would be given "su"'),
        ("short weights", 0.4, 'received "su" stand for only 40%'),
        ("few events", 1, "only 1 event"),
    ],
)
def test_a_doubt_is_explained_beside_the_verdict_and_a_grave_one_withholds_it(
    made, kind, size, words
):
    where = made._record.blueprint.columns.index("age") if kind == "imbalance" else 1
    mild, grave = (
        altered(
            made, evaluation=replace(evaluation(4), doubts=(Doubt(kind, where, size, is_grave),))
        )
        for is_grave in (False, True)
    )
    assert mild.summary().verdict == made.summary().verdict
    assert words in mild.summary().notes[0]
    assert flat(mild).index(words) < flat(mild).index("Cross-fitted value")
    assert grave.summary().verdict.startswith("These data cannot say whether individualizing")
    assert words in grave.summary().verdict
    with pytest.warns(OverlapWarning, match="Do not rely on these values"):
        grave.value()


@pytest.mark.parametrize(
    ("p", "words"),
    [
        (0.3, "The data do not show that the best combination varies between patients (p = 0.300)"),
        (1e-5, "evidence that the best combination varies between patients (p < 0.001)"),
    ],
)
@pytest.mark.parametrize("maximize", [True, False])
def test_no_clear_gain_goes_on_to_what_is_left_open_and_whether_patients_differ(p, words, maximize):
    tests = Heterogeneity(np.ones(3), np.array([p, 0.5, 0.5]))
    found = replace(evaluation(4, gain=0.1, se=0.1), heterogeneity=tests)
    verdict = altered(by_hand(maximize=maximize), evaluation=found).summary().verdict
    assert verdict.startswith("There is no clear evidence")
    assert "leaves open a gain of up to 0.30" in verdict
    assert words in verdict


def test_the_comparator_is_named_with_the_restrictions_that_touch_it():
    both = by_hand(contraindications={"su": "age > 70"}, budget={"met": 0.4})
    assert "su + met wherever permitted (by lottery, within the budget)," in both.summary().verdict
    elsewhere = altered(both, evaluation=replace(evaluation(4), best_arm=0))
    assert "none of the treatments, by about" in elsewhere.summary().verdict


def test_support_that_fails_where_the_rule_cannot_see_is_said_beside_the_verdict():
    data = trial()
    result = by_hand("y ~ age", data=data, baseline="~ age + bmi")
    high = np.array([np.inf, (22 - data.bmi.mean()) / data.bmi.std(ddof=0) - CUT_SLACK])
    low, su = np.full(2, -np.inf), np.array([1.0, 0])
    hidden = Region(pattern=su, low=low, high=high, patients=120, received=0)
    text = flat(altered(result, hidden=(hidden,)))
    words = "recommends su to patients with bmi < 22, although 0 of 120 such patients received it"
    assert text.index(words) < text.index("Cross-fitted value")


def test_auto_is_advised_only_when_the_outcome_models_rule_is_ahead(made):
    assert 'method="auto"' not in flat(made)
    assert 'by about 0.21. Try method="auto".' in flat(altered(made, model_lead=0.21))


@pytest.mark.parametrize(
    ("options", "bounds"),
    [
        ({}, (0, 1)),
        ({"maximize": False}, (0, 1)),
        ({"costs": {"su": 0.1, "met": -0.2}}, (-0.1, 1.2)),
        ({"costs": {"su": 0.1}, "maximize": False}, (0, 1.1)),
    ],
)
def test_a_risk_and_its_limits_stay_within_what_costs_leave_possible(options, bounds):
    result = by_hand(data=trial().assign(y=lambda d: d.y > 5), **options)
    vague = Estimate(0.0, 5.0, np.inf)
    found = replace(evaluation(4), rule=vague, over_best_fixed=vague, subgroup_gain=(vague,) * 4)
    result, width = altered(result, evaluation=found), bounds[1] - bounds[0]
    limits = result.value()[["lower", "upper"]]
    assert limits.loc["rule"].tolist() == pytest.approx(bounds)
    assert limits.loc["rule - best fixed"].tolist() == pytest.approx([-width, width])
    assert result.subgroups().upper.max() == pytest.approx(width)


@pytest.mark.parametrize(
    ("outcome", "options", "words"),
    [
        ("event", {}, "(chance of event, larger is better)"),
        ("event", {"maximize": False}, "(risk of event, smaller is better)"),
        ("Surv(t, event)", {"horizon": 5}, "(restricted mean survival time up to 5, larger"),
        ("Surv(t, event)", {"horizon": 5, "measure": "survival"}, "(chance of reaching time 5 "),
    ],
)
def test_the_measure_is_named_with_what_it_assumes(outcome, options, words):
    data = trial().assign(t=lambda d: d.y.abs(), event=lambda d: d.bmi > 24)
    text = flat(by_hand(f"{outcome} ~ age", data=data, **options))
    assert words in text
    assert ("being censored says nothing" in text) == ("horizon" in options)


@pytest.mark.parametrize(("missing", "column"), [("drop", "dropped"), ("adjust", "lost")])
def test_losses_are_counted_by_combination(missing, column):
    data = trial()
    data.loc[::10, "y"] = np.nan
    result = by_hand(data=data, missing=missing)
    losses, both = result.summary().losses, data.query("su == 1 and met == 1")
    assert losses.loc["su + met", ["patients", column]].tolist() == [len(both), both.y.isna().sum()]
    assert f"{both.y.isna().sum()} ({both.y.isna().mean():.1%})" in flat(result)
    assert ("missing at random" in flat(result)) == (missing == "adjust")


def test_the_first_screen_holds_the_verdict_and_its_numbers(fitted):
    screen = " ".join(str(fitted.summary()).splitlines()[:24])
    assert "Verdict: Individualizing beats" in screen
    assert "rule - best fixed" in screen
    for words in (
        "Reference levels: female for C(sex)",
        "seed 0",
        "Average effect of each treatment",
    ):
        assert words in flat(fitted)


def test_a_table_of_coefficients_has_one_format():
    for unit in (1, 1e3, 1e9):
        lines = str(by_hand(data=trial().assign(age=lambda d, u=unit: d.age * u)).summary())
        rows = [row for row in lines.splitlines() if row.startswith(("Intercept", "age ", "bmi "))]
        assert len({len(cell.partition(".")[2]) for row in rows for cell in row.split()[1:]}) == 1
