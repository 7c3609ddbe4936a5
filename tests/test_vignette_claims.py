"""The prose of the vignettes on constraints and on reporting agrees with their numbers."""

import pytest

from tools.environments import ROOT
from tools.render_vignettes import render

pytestmark = pytest.mark.vignette


def test_restrictions_and_costs_act_as_the_vignette_says(tmp_path):
    found = render(ROOT / "vignettes" / "constraints.py", tmp_path)
    assert found["simple"].predict().sum(axis=1).max() == 2
    assert ["met" in label for label in found["advice"]] == [True, False, False]
    weak_kidneys = found["on_met"].loc[True]
    assert weak_kidneys["default"] == 0
    assert weak_kidneys["unrestricted"] > 0.5
    assert found["rationed"].predict().dpp4.mean() <= 0.1
    assert found["by_age"]["budget"].is_monotonic_increasing
    shares = found["shares"]
    assert shares.sum(axis=1).is_monotonic_decreasing
    assert shares.mean().idxmax() == "met"
    assert found["lowest"].value().loc["rule - best fixed", "estimate"] < 0


def test_a_limit_on_bleeding_acts_as_the_vignette_says(tmp_path):
    found = render(ROOT / "vignettes" / "benefit_and_harm.py", tmp_path)
    bleeding, shares, falls = found["bleeding"], found["shares"], -found["curve"].estimate.diff()
    assert 1.6 < bleeding.estimate["rule"] / bleeding.estimate["observed"] < 2.4
    assert falls.iloc[1:3].sum() > 5 * falls.iloc[-2:].sum()
    used = found["limited"].summary().limits.loc["bleed"]
    assert used.lower < found["truth"].bleed < used.upper
    assert not used.assured
    assert shares.stack().idxmax() == (1, "good kidneys")


def test_the_report_finds_what_was_planted(tmp_path):
    found = render(ROOT / "vignettes" / "paper_report.py", tmp_path)
    pair, modifiers = found["pair"], found["modifiers"].query("p_adjusted < 0.05")
    assert pair.reading == "better than each part; benefit less than additive"
    assert (pair["best part"], pair.lower < -0.7 < pair.upper) == ("drug", True)
    assert modifiers.treatment.to_dict() == {"age": "exercise", "pain": "drug"}
    assert (found["by_age"].p_differ[True] < 0.05).tolist()[:2] == [True, False]
    assert found["tests"].p["best combination"] < 0.05
    assert (found["values"].lower[["rule - best fixed", "rule - guideline"]] > 0).all()
