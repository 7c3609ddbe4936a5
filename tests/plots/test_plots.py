import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

from mlrwl import InputError, mlrwl, simulate
from tests.findings.builders import (
    DRUGS,
    HOSTILE,
    HOSTILE_FORMULA,
    by_hand,
    factorial,
    hostile_trial,
    trial,
)

KINDS = ["value", "rule", "recommendations", "overlap", "tuning", "convergence"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def hostile():
    drugs = [HOSTILE["su"], HOSTILE["met"]]
    return mlrwl(HOSTILE_FORMULA, drugs, hostile_trial(), penalty=[0.03, 0.003])


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.filterwarnings("ignore:Glyph 23383")
@pytest.mark.parametrize("kind", KINDS)
def test_dollar_signs_in_names_never_start_a_formula(hostile, kind):
    figure = hostile.plot(kind, **({"y": "sex"} if kind == "rule" else {}))
    figure.draw_without_rendering()
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert [text for text in texts if is_math_text(text) and "mathdefault" not in text] == []
    assert any(r"\$" in text for text in texts) == (kind != "convergence")


def test_every_plot_draws_into_the_axes_given(fitted):
    figure = pyplot.figure()
    for kind, ax in zip(KINDS, figure.subfigures().subplots(2, 3).flat, strict=True):
        assert fitted.plot(kind, ax=ax) is figure
        assert ax.has_data()
    assert pyplot.get_fignums() == [figure.number]


def test_the_value_plot_draws_the_value_table_best_first(mirrored):
    ax = mirrored.plot("value").axes[0]
    names = row_names(ax)
    table = mirrored.value(versus=names[2:]).loc[names]
    segments = np.concatenate([lines.get_segments() for lines in ax.collections])
    np.testing.assert_allclose(segments[:, :, 0], table[["lower", "upper"]])
    assert segments[:, 0, 1].tolist() == list(range(6))
    assert table.estimate.iloc[2:].is_monotonic_increasing


def test_the_value_plot_marks_barred_and_extrapolated_combinations():
    data = trial().query("su + met < 2")
    result = by_hand(data=data, allowed=["su", "met", "su + met"], interaction_order=1)
    ax = result.plot("value").axes[0]
    rows = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert [row_names(ax)[row] for row in rows["fixed, extrapolated"]] == ["su + met"]
    assert [row_names(ax)[row] for row in rows["fixed, not allowed"]] == ["none"]


def test_the_bars_are_the_counts(fitted):
    ax = fitted.plot("recommendations").axes[0]
    table = fitted.overlap().loc[row_names(ax)]
    for bars in ax.containers:
        assert [bar.get_width() for bar in bars] == table[bars.get_label()].tolist()


def test_the_overlap_plot_spans_each_range_of_propensities(made):
    ax = made.plot("overlap").axes[0]
    ranges = made.overlap().loc[row_names(ax), ["min_propensity", "max_propensity"]]
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], ranges)


def test_the_tuning_and_convergence_plots_draw_their_tables(mirrored):
    path = mirrored.tuning.query("method != 'fixed'").sort_values("penalty")
    drawn = mirrored.plot("tuning").axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, path[["penalty", "value"]])
    drawn = mirrored.plot("convergence").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, mirrored.objective)


def test_with_nothing_tuned_the_tuning_plot_says_so(made):
    assert made.plot("tuning").axes[0].texts[0].get_text() == "Nothing was tuned."


def test_each_region_is_numbered_and_coloured_as_the_rule_recommends_there(fitted):
    ax = fitted.plot("rule", at={"sex": "male"}, y="age").axes[0]
    legend = ax.get_legend()
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.texts)) == ("bmi", "age", 4)
    image, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    for mark, entry, patch in zip(ax.texts, legend.texts, legend.legend_handles, strict=True):
        bmi, age = mark.get_position()
        label = fitted.predict(pd.DataFrame({"bmi": [bmi], "age": age, "sex": "male"}), "label")[0]
        assert entry.get_text() == f"{mark.get_text()}: {label}"
        row, column = (age - bottom) / (top - bottom), (bmi - left) / (right - left)
        pixel = image[int(row * image.shape[0]), int(column * image.shape[1])]
        np.testing.assert_allclose(pixel, patch.get_facecolor()[:3])


def test_the_rule_plot_picks_the_covariates_that_matter(fitted):
    ax = fitted.plot("rule").axes[0]
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"age", "bmi"}
    assert "at sex = " in ax.get_title()


def test_a_slice_through_many_covariates_names_only_those_that_the_user_fixed():
    study = simulate(1, 200)
    fit = mlrwl(study.formula, study.treatments, study.data, penalty=0.01)
    title = fit.plot("rule", at={"x9": 0.5}).axes[0].get_title()
    assert title.splitlines()[1:] == ["at x9 = 0.5 and typical values of the other covariates"]


def test_one_covariate_and_one_treatment_give_a_strip_of_two_regions():
    ax = mlrwl("y ~ age", "su", trial(), penalty=0.01).plot("rule").axes[0]
    assert sorted(text.get_text()[3:] for text in ax.get_legend().texts) == ["none", "su"]
    assert (ax.get_xlabel(), len(ax.get_yticks())) == ("age", 0)


def test_numbers_used_as_a_factor_are_drawn_as_levels():
    data = trial().assign(site=np.arange(600) % 15)
    ax = mlrwl("y ~ age + C(site)", DRUGS, data, penalty=0.01).plot("rule", x="age").axes[0]
    assert ax.images[0].get_array().shape[0] == 15


@pytest.mark.parametrize("kind", ["value", "recommendations", "overlap"])
def test_sixteen_combinations_are_all_named_without_overlapping(kind):
    drugs = ["dpp4", "sulfonylurea", "metformin", "thiazolidinedione"]
    figure = by_hand("y ~ x", drugs, factorial(drugs, ["x"], 400)).plot(kind)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) >= 16
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert min(box.x0 for box in boxes) >= 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "forest"}, "kind must be one of rule, value"),
        ({"kind": "value", "x": "age"}, "belong to plot"),
        ({"kind": "overlap", "ax": "left"}, "ax must be one matplotlib Axes"),
        ({"kind": "rule", "x": "height"}, "'height' is not among the rule's covariates"),
        ({"kind": "rule", "x": "age", "y": "age"}, "named twice"),
        ({"kind": "rule", "at": {"age": [1, 2]}}, "one value for 'age'"),
        ({"kind": "rule", "at": {"sex": "other"}}, "other"),
        ({"kind": "rule", "at": {"sex": "male", "age": 50, "bmi": 25}}, "needs a covariate"),
    ],
)
def test_a_bad_plot_argument_is_named_and_leaves_no_figure(fitted, arguments, message):
    with pytest.raises(InputError, match=message):
        fitted.plot(**arguments)
    assert pyplot.get_fignums() == []
