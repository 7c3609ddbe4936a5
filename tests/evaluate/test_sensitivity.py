"""sensitivity(), its plot, and the summary's sentence."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from mlrwl import Control, DataWarning, InputError, OverlapWarning, load, mlrwl

GAIN, LIMITS = "rule - best fixed", ["estimate", "lower", "upper"]
QUICK = Control(adaptive=False)


def study(n=4000, seed=0):
    """u and z each move the chance of a by ±0.2 or so, and y by ±1. a helps where x is positive."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.choice([-1.0, 1.0], (n, 3)), columns=["x", "z", "u"])
    data["a"] = rng.binomial(1, expit(0.7 * (data.z + data.u)))
    data["b"] = rng.integers(0, 2, n)
    data["y"] = data.z + data.u + 2 * data.a * data.x + data.b + 2 * rng.normal(size=n)
    return data.assign(noise=rng.normal(size=n), w=rng.uniform(0.5, 2, n), site=np.arange(n) // 4)


def fixed(data, formula="y ~ x + z", treatments="a", **options):
    return mlrwl(formula, treatments, data, method="fixed", control=QUICK, **options)


def ruled(data, **options):
    return mlrwl("y ~ x + z", ["a", "b"], data, method="tree", depth=1, control=QUICK, **options)


def size(fit, row="a"):
    """√(σ²ν²), from the strength that brings the estimate to zero."""
    estimate, robustness = fit.sensitivity().loc[row, ["estimate", "robustness"]]
    return abs(estimate) * np.sqrt(1 - robustness) / robustness


@pytest.fixture(scope="module")
def fit():
    return ruled(study(1000))


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w", "cluster": "site", "costs": {"a": 0.2}},
        {"maximize": False, "contraindications": {"a": "noise > 1"}, "interaction_order": 1},
    ],
)
def test_no_confounder_leaves_the_plain_intervals(options):
    fit = ruled(study(600), **options)
    plain = pd.concat([fit.value().iloc[3:], fit.effects().iloc[:2]])[LIMITS]
    pd.testing.assert_frame_equal(fit.sensitivity(0, 0)[LIMITS], plain)
    pd.testing.assert_frame_equal(fit.sensitivity(0.5, 0)[LIMITS], plain)
    wider = fit.sensitivity()
    assert ((wider.lower < plain.lower) & (wider.upper > plain.upper)).all()


def test_the_bound_is_the_closed_form_under_weights_and_lost_outcomes():
    data = study().assign(y=lambda d: d.y - 2 * d.a * d.x - d.u + d.b)
    data["y"] += np.where(data.x > 0, 3 * data.noise, 0)
    # b is given to half, so ν² is 4. Weighting up x > 0 threefold makes σ² 4 + 9 * 0.75.
    weighted = fixed(data, treatments="b", weights=2 + data.x)
    assert size(weighted, "b") == pytest.approx(np.sqrt(4 * 10.75), rel=0.03)
    lost = data.assign(y=data.y.mask((data.x > 0) & (data.w > 1)))
    assert size(fixed(lost, treatments="b", missing="adjust"), "b") == pytest.approx(
        np.sqrt(4 * 8.5), rel=0.05
    )


def test_censoring_only_widens_the_bound():
    data = study(600).assign(time=lambda d: np.exp(d.y / 6), event=True)
    ends = np.random.default_rng(1).exponential(4, 600)
    censored = data.assign(time=np.minimum(data.time, ends), event=data.time < ends)
    whole, partial = (
        fixed(own, "Surv(time, event) ~ x + z", horizon=1.5) for own in (data, censored)
    )
    assert 1 < size(partial) / size(whole) < 1.3
    assert partial.sensitivity(benchmark="z").attrs["cf_y"]["a"] > 0.05


def test_a_benchmark_has_its_true_strengths_and_covers_an_equal_hidden_confounder():
    data = study().assign(y=lambda d: d.y - 2 * d.a * d.x - d.b)
    fit = fixed(data, "y ~ z + noise")
    table = fit.sensitivity(benchmark="z")
    chance = (0.5 + expit(1.4)) / 2
    assert table.attrs["cf_d"]["a"] == pytest.approx(0.25 / (chance * (1 - chance)) - 1, abs=0.03)
    short, long = (
        np.var(data.y - data.groupby(by).y.transform("mean")) for by in ("a", ["a", "z"])
    )
    assert table.attrs["cf_y"]["a"] == pytest.approx(short / long - 1, abs=0.01)
    assert table.lower["a"] < 0 < fit.effects().lower["a"]
    assert fit.sensitivity(benchmark="noise").lower["a"] > 0.9 * fit.effects().lower["a"]


def test_a_benchmark_takes_every_column_that_its_covariates_are_in():
    data = study(1000).assign(group=lambda d: (d.z + d.u).map({-2: "low", 0: "mid", 2: "high"}))
    factor = fixed(data, "y ~ x", propensity="~ x + group", baseline="~ group * x")
    both = fixed(data, "y ~ x + z + u").sensitivity(benchmark=["z", "u"]).attrs
    for name, found in factor.sensitivity(benchmark="group").attrs.items():
        assert found["a"] == pytest.approx(both[name]["a"], abs=0.05)
        assert found["a"] > 0.2


def test_a_benchmark_that_the_rule_reads_keeps_its_strength():
    """Those advised against the best fixed treatment have chances near a half, and so light
    weights. Without z their weights are heavier, though z drives treatment."""
    data = study(2000)
    data["a"] = np.random.default_rng(1).binomial(1, np.where(data.z > 0, 0.5, 0.1))
    data["y"] = data.a * np.where(data.z > 0, 1, -3) + data.noise
    fit = mlrwl("y ~ z", "a", data, method="tree", depth=1, control=QUICK)
    assert fit.sensitivity(benchmark="z").attrs["cf_d"][GAIN] == pytest.approx(0.16, abs=0.05)


def test_the_robustness_of_the_interval_brings_it_to_zero(fit):
    strength = fit.sensitivity().robustness_interval[GAIN]
    assert 0 < strength < fit.sensitivity().robustness[GAIN]
    assert fit.sensitivity(strength, strength).lower[GAIN] == pytest.approx(0, abs=1e-9)


def test_the_limits_allow_for_the_error_of_the_bound_itself():
    data = study(500).assign(y=lambda d: d.noise**3)
    fit = fixed(data, treatments="b", propensity="uniform")
    row, se = fit.sensitivity(0.9, 0.9).loc["b"], fit.effects().se["b"]
    # With ν² = 4 known, the bound is 2σ, whose variance follows by the delta method.
    error = np.sqrt(8.1 * np.var(data.y**2) / np.mean(data.y**2) / 500 + se**2)
    margin = (row.upper - row.lower) / 2 - np.sqrt(8.1) * size(fit, "b")
    assert margin == pytest.approx(1.96 * error, rel=0.1)


def test_only_an_observational_gain_gets_the_sentence(fit):
    (note,) = (note for note in fit.summary().notes if "hidden confounder" in note)
    assert f"explained {fit.sensitivity().robustness[GAIN]:.0%} of" in note
    for other in ruled(study(1000), propensity="uniform"), fixed(study(1000)):
        assert "hidden confounder" not in str(other.summary())


def test_a_rule_that_gives_everyone_the_same_has_no_gain_to_lose():
    fit = fixed(study(600))
    assert (fit.sensitivity(benchmark=["x", "z"]).loc[GAIN] == 0).all()
    assert fit.plot("sensitivity").axes[0].get_title().startswith("rule - observed")
    assert fit.plot("sensitivity", of="a").axes[0].get_title().startswith("a,")
    plt.close("all")


def test_the_plot_marks_the_benchmarks_asked_for(fit):
    strengths = fit.sensitivity(benchmark="z").attrs
    (ax,) = fit.plot("sensitivity").axes
    (mark,) = (text for text in ax.texts if text.get_text() == "z")
    assert mark.xy == (strengths["cf_d"][GAIN], strengths["cf_y"][GAIN])
    (line,) = (line for line in ax.lines if line.get_label().startswith("interval"))
    cf_d, cf_y = line.get_xydata()[-1]
    assert fit.sensitivity(cf_y, cf_d).lower[GAIN] == pytest.approx(0, abs=1e-9)
    plt.close("all")


def test_a_saved_file_answers_at_any_strength_but_has_no_benchmark(fit, tmp_path):
    fit.save(tmp_path / "rule.mlrwl")
    loaded = load(tmp_path / "rule.mlrwl")
    assert loaded.sensitivity(0.2, 0.07).equals(fit.sensitivity(0.2, 0.07))
    assert loaded.summary().notes == fit.summary().notes
    with pytest.raises(InputError, match="state cf_y and cf_d"):
        loaded.sensitivity(benchmark="z")
    with pytest.raises(InputError, match="earlier version"):
        load(Path(__file__).parents[1] / "saved/fixtures/v1/linear.mlrwl").sensitivity()


@pytest.mark.filterwarnings("ignore::mlrwl.MlrwlWarning")
def test_thin_overlap_and_stated_propensities_are_warned_of():
    data = study(1000)
    data["a"] = np.random.default_rng(1).binomial(1, expit(3 * data.noise))
    data["y"] += 3 * data.noise
    thin = fixed(data, "y ~ noise", supported_only=False)
    with pytest.warns(OverlapWarning, match="raised to the floor"):
        thin.sensitivity()
    with pytest.warns(DataWarning, match="nothing bounds"):
        assert thin.sensitivity(benchmark="noise").lower["a"] == -np.inf
    with pytest.warns(DataWarning, match="were stated"):
        fixed(data, treatments="b", propensity="uniform").sensitivity(benchmark="z")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cf_y": 3}, "0.03 for 3%"),
        ({"cf_d": 1}, "under 1"),
        ({"cf_d": float("nan")}, "cf_d must"),
        ({"cf_y": "z"}, "write benchmark="),
        ({"benchmark": []}, "list of names"),
        ({"benchmark": "a"}, 'adjusts for "x", "z"'),
        ({"benchmark": "z", "cf_y": 0.1}, "leave cf_y and cf_d out"),
    ],
)
def test_bad_arguments_are_explained(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        fit.sensitivity(**arguments)
