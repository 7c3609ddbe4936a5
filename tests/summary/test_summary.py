import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from mlrwl._evaluate.evaluation import Estimate
from mlrwl._findings.text import width_of, wrap
from mlrwl._learn.protocol import Candidate, Score
from mlrwl._rule.rule import fixed_rule
from tests.findings.builders import altered, by_hand, evaluation, factorial, trial

BEATS = "Individualizing beats the best fixed combination, su + met, by about 0.13"
UNCLEAR = "There is no clear evidence that individualizing beats giving everyone su + met."


def flat(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("gain", "se", "verdict"),
    [
        (0.13, 0.05, BEATS + "."),
        (0.13, 0.0663, BEATS + "."),
        (0.13, 0.0664, UNCLEAR),
        (-0.13, 0.0664, UNCLEAR),
        (0.0, 0.0, UNCLEAR),
        (2e-16, 0.0, UNCLEAR),
        (-0.13, 0.05, "Giving everyone su + met is better than this rule, by about 0.13."),
        (0.13, math.nan, "These data cannot say whether individualizing beats giving everyone su"),
    ],
)
def test_the_verdict_follows_the_interval(made, gain, se, verdict):
    result = altered(made, evaluation=evaluation(4, gain, se))
    assert result.summary().verdict.startswith(verdict)
    assert verdict in flat(result)


def test_where_smaller_is_better_a_negative_difference_is_a_gain():
    data = trial().assign(y=lambda d: d.y > 5)
    result = by_hand(data=data, maximize=False, costs={"su": 0.01})
    assert result.value().upper["rule - best fixed"] < 0
    assert result.summary().verdict == BEATS + " in risk, net of costs (smaller is better)."
    assert "(risk of y plus costs, smaller is better)" in flat(result)


@pytest.mark.parametrize("arm", [1, 3])
def test_a_rule_that_gives_everyone_the_same_never_claims_a_gain(made, arm):
    rule = made._record.rule
    result = altered(
        made,
        rule=fixed_rule(arm, 3, rule.menu),
        # Only in an older file can its gain be other than zero.
        format=2,
        overlap=replace(made._findings.overlap, recommended=600 * (np.arange(4) == arm)),
    )
    summary = result.summary()
    assert summary.value.lower["rule - best fixed"] > 0
    assert summary.verdict.startswith(f"The rule gives everyone {summary.overlap.index[arm]},")
    assert "beats" not in summary.verdict
    assert ("best estimated value is su + met" in summary.verdict) == (arm != 3)
    assert "judges the whole procedure" in flat(result)


def test_giving_everyone_a_clearly_worse_combination_is_called_worse(made):
    overlap = replace(made._findings.overlap, recommended=np.array([600, 0, 0, 0]))
    result = altered(made, overlap=overlap, evaluation=evaluation(4, gain=-0.5))
    assert result.summary().verdict == (
        "The rule gives everyone none of the treatments, so it gains nothing by individualizing. "
        "Giving everyone su + met is better, by about 0.50."
    )


def test_the_planted_gain_is_claimed_in_either_direction(fitted, mirrored):
    assert fitted.summary().verdict.startswith("Individualizing beats")
    assert mirrored.summary().verdict == fitted.summary().verdict[:-1] + " (smaller is better)."


def test_a_missing_estimate_prints_as_not_estimable(made):
    findings = replace(evaluation(4), rule=Estimate(math.nan, math.nan, math.nan))
    text = str(altered(made, evaluation=findings).summary())
    assert re.search(r"^rule +not estimable$", text, re.MULTILINE)
    assert not re.search(r"\bnan\b", text)


def test_each_caution_appears_only_when_it_applies(made):
    def unsupported(rows):
        return replace(made._findings.overlap, unsupported=np.array([rows, 0, 0, 0]))

    cautions = {
        "solver did not converge": {"converged": False},
        "propensity model did not": {
            "models": replace(made._record.models, propensity_converged=False)
        },
        "low-rank basis of 400 landmarks": {"low_rank": 400},
        "sends 31 patients (5%)": {"overlap": unsupported(31)},
        "60% chose su + met": {"evaluation": replace(evaluation(4), best_arm_share=0.6)},
    }
    for words, change in cautions.items():
        assert any(words in note for note in altered(made, **change).summary().notes)
    assert altered(made, overlap=unsupported(30)).summary().notes == (
        "No p-values for coefficients: they are not valid for this estimator.",
        "Values assume no unmeasured confounding.",
    )


def test_the_summary_says_what_was_chosen_why_and_what_drives_it(made):
    chosen = Candidate(method="augmented", penalty=0.01)
    result = altered(
        made,
        settings=replace(made._record.settings, method="auto"),
        candidate=chosen,
        tuning=(Score(chosen, 1.0, 0.1, 0.0, True),),
        reason="It scored highest.",
        drivers=np.array(
            [
                [{"age": 0.2, "bmi": 1.5}.get(name, 0.0), 0]
                for name in made._record.blueprint.columns
            ]
        ),
    )
    text = flat(result)
    assert "auto chose the augmented method" in text
    assert "It scored highest." in text
    assert "su: bmi (1.50), age (0.20) met: none found" in text
    aliased = altered(result, drivers=np.array([[0.0, np.nan]] * 3))
    assert "su: none found met: the design cannot separate it" in flat(aliased)


def test_a_combination_judged_from_lower_order_ones_is_marked():
    allowed = ["none", "su", "met", "su + met"]
    result = by_hand(data=trial().query("su + met < 2"), allowed=allowed, interaction_order=1)
    text = str(result.summary())
    assert re.findall(r"^(.+) \* ", text, re.MULTILINE) == ["su + met"]
    assert "\n* Extrapolation" in text
    assert result.summary().combinations.extrapolated.tolist() == [False, False, False, True]


def test_dropped_rows_are_counted_with_their_cause():
    data = trial()
    data.loc[:6, "bmi"] = np.nan
    assert re.search(r"593 used, 7 dropped \(.*bmi.*\), 600 in all", flat(by_hand(data=data)))


def test_the_summary_holds_the_results_own_tables(fitted):
    summary = fitted.summary()
    own = {"coef": fitted.coef, "value": fitted.value(), "tuning": fitted.tuning}
    for name, table in own.items():
        assert_frame_equal(summary.tables[name], table)
        assert_frame_equal(getattr(summary, name), table)
    assert repr(summary) == str(summary)
    assert summary._repr_html_() == summary.to_html()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(power=st.floats(-12, 12), gain=st.floats(-3, 1000))
def test_printed_values_are_true_to_a_tenth_of_a_standard_error_at_any_scale(made, power, gain):
    result = altered(made, evaluation=evaluation(4, gain, unit=10**power))
    lines = str(result.summary()).splitlines()
    assert max(map(len, lines)) <= 80
    for name, row in result.value().iterrows():
        (line,) = [line for line in lines if line.startswith(f"{name}  ")]
        printed = [float(cell) for cell in line.removeprefix(name).split()]
        assert printed == pytest.approx(row.tolist(), abs=row.se / 10, rel=0)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e9])
def test_printed_coefficients_keep_their_digits_in_any_units(unit):
    result = by_hand(data=trial().assign(age=lambda d: d.age * unit))
    (line,) = [line for line in str(result.summary()).splitlines() if line.startswith("age ")]
    row = result.coef.loc["age"]
    printed = [float(cell) for cell in line.split()[1:]]
    assert printed == pytest.approx(row.tolist(), abs=row.abs().max() / 100, rel=0)


@pytest.mark.parametrize("scores", ["treatments", "combinations"])
def test_a_large_fit_prints_within_80_columns_and_keeps_its_tables_whole(scores):
    drugs = [f"a_rather_long_name_for_drug_{k}" for k in range(10)]
    covariates = [f"{'measurement_' * 5}{j}" for j in range(40)]
    data = factorial(drugs, covariates, 12 * 1024)
    summary = by_hand("y ~ .", drugs, data, scores=scores).summary()
    lines = str(summary).splitlines()
    assert max(map(len, lines)) <= 80
    assert "(1008 more)" in str(summary)
    assert len(summary.combinations) == 1024
    assert summary.coef.shape == (41, 10 if scores == "treatments" else 1024)
    assert "terms with less influence (10)" in str(summary)
    counts = np.array(re.findall(r"(\d+) +\([\d.]+%\) +(\d+) +\(", str(summary)), dtype=int)
    assert counts.sum(axis=0).tolist() == [len(data)] * 2


@settings(derandomize=True, deadline=None)
@given(text=st.text("ab 字é\u0301", max_size=120), width=st.integers(4, 40))
def test_wrapping_keeps_every_character_within_the_width(text, width):
    lines = wrap(text, width)
    assert "".join(lines).replace(" ", "") == text.replace(" ", "")
    assert max(map(width_of, lines)) <= width


def test_control_characters_in_a_level_are_spelt_out():
    text = str(by_hand(data=trial().replace({"sex": {"male": "m\x1b[2Ja\nle"}})).summary())
    assert r"m\x1b[2Ja\nle" in text
