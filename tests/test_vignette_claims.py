"""The prose of the vignettes on constraints and on reporting agrees with their numbers."""

import numpy as np

from tools.environments import ROOT
from tools.render_vignettes import render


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


def test_the_report_finds_what_was_planted(tmp_path):
    found = render(ROOT / "vignettes" / "paper_report.py", tmp_path)
    effects, trial, advice = found["effects"], found["trial"], found["fit"].predict()
    assert (effects.lower[["exercise", "drug"]] > 0).all()
    assert effects.p["exercise:drug"] > 0.05
    assert (found["tests"].p < 0.05).all()
    assert (advice.exercise == (trial.age < 60)).mean() > 0.9
    assert (advice.drug == (trial.pain >= 6)).mean() > 0.9
    assert (found["values"].lower[["rule - best fixed", "rule - guideline"]] > 0).all()
    by_sex = found["by_sex"]
    assert np.ptp(by_sex.difference) < 2 * np.hypot(*by_sex.se)
    assert (by_sex.se > found["values"].se["rule - best fixed"]).all()
