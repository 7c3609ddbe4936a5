import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.cbook import is_math_text
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.text import Text

from mlrwl import Arms, InputError, MlrwlWarning, mlrwl, simulate
from mlrwl._plots.colours import by_counts
from tests.findings.builders import (
    DRUGS,
    HOSTILE,
    HOSTILE_FORMULA,
    by_hand,
    factorial,
    hostile_trial,
    trial,
)
from tests.saved.files import featured_fit, registry

KINDS = ["value", "rule", "recommendations", "overlap", "tuning", "convergence"]
NEWER_KINDS = ["balance", "tree", "effects", "survival", "synergy", "modifiers"]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def hostile():
    drugs = [HOSTILE["su"], HOSTILE["met"]]
    data = hostile_trial().assign(**{"$t^$": lambda d: d[HOSTILE["y"]] + 5, "dead": True})
    formula = f"Surv(`$t^$`, dead) ~ {HOSTILE_FORMULA.partition(' ~ ')[2]}"
    barred = {HOSTILE["met"]: f"`{HOSTILE['age']}` > 75"}
    return mlrwl(formula, drugs, data, method="tree", horizon=11, contraindications=barred)


@pytest.fixture(scope="module")
def featured():
    return featured_fit("tree", censored=True)


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.filterwarnings("ignore:Glyph 23383")
@pytest.mark.parametrize("kind", KINDS + NEWER_KINDS)
def test_dollar_signs_in_names_never_start_a_formula(hostile, kind):
    figure = hostile.plot(kind, **({"y": "sex"} if kind == "rule" else {}))
    figure.draw_without_rendering()
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert [text for text in texts if is_math_text(text) and "mathdefault" not in text] == []
    assert any(r"\$" in text for text in texts) or kind in ("tuning", "convergence", "survival")


def test_every_plot_draws_into_the_axes_given(fitted, featured):
    figure = pyplot.figure()
    for kind, ax in zip(KINDS + NEWER_KINDS, figure.subfigures().subplots(2, 6).flat, strict=True):
        assert (fitted if kind in KINDS else featured).plot(kind, ax=ax) is figure
        assert ax.has_data()
    assert pyplot.get_fignums() == [figure.number]


def intervals(ax):
    """Each row's two ends, from the top."""
    segments = np.concatenate([lines.get_segments() for lines in ax.collections])
    assert segments[:, 0, 1].tolist() == list(range(len(segments)))
    return segments[:, :, 0]


def test_the_value_plot_draws_the_value_table_best_first(mirrored):
    ax = mirrored.plot("value").axes[0]
    names = row_names(ax)
    table = mirrored.value(versus=names[4:]).loc[names[1:]]
    np.testing.assert_allclose(intervals(ax)[1:], table[["lower", "upper"]])
    assert table.estimate.iloc[3:].is_monotonic_increasing


def test_the_value_plot_shows_the_paired_difference_on_its_own_scale(mirrored):
    ax = mirrored.plot("value").axes[0]
    ax.figure.draw_without_rendering()
    (top,), gain = ax.child_axes, mirrored.value().loc["rule - best fixed"]
    shift = np.subtract(ax.get_xlim(), top.get_xlim())
    assert row_names(ax)[0] == gain.name
    np.testing.assert_allclose(intervals(ax)[0] - shift, gain[["lower", "upper"]])
    stated = [float(number) for number in re.findall(r"-?\d+\.\d+", top.get_xlabel())]
    np.testing.assert_allclose(stated, gain.drop("se"), atol=gain.se / 10)


def colours_in(result, kind):
    """The colour that a plot gives to each combination that it names."""
    ax = result.plot(kind).axes[0]
    if kind == "rule":
        keys = zip(ax.get_legend().texts, ax.get_legend().legend_handles, strict=True)
        pairs = [(text.get_text().partition(": ")[2], key.get_facecolor()) for text, key in keys]
    elif kind == "tree":
        names = [text.get_text() for text in ax.texts if text.get_fontweight() == "bold"]
        marks = [line.get_color() for line in ax.lines if line.get_marker() == "s"]
        pairs = zip(names, marks, strict=True)
    elif kind == "recommendations":
        pairs = zip(row_names(ax), [bar.get_facecolor() for bar in ax.containers[1]], strict=True)
    else:
        lines = [lines for lines in ax.collections if isinstance(lines, LineCollection)]
        pairs = zip(row_names(ax), np.vstack([each.get_color() for each in lines]), strict=True)
    return {(name, to_hex(colour)) for name, colour in pairs if name in result.overlap().index}


def test_a_combination_has_one_colour_of_its_own_in_every_plot(featured):
    kinds = ("value", "rule", "recommendations", "overlap", "tree")
    found = [colours_in(featured, kind) for kind in kinds]
    pairs = set().union(*found)
    assert min(map(len, found)) >= 2
    assert len(pairs) == len(dict(pairs)) == len({colour for _, colour in pairs}) == 4


def test_many_combinations_all_differ_in_colour():
    counts = np.random.default_rng(0).integers(0, 9, (2, 64))
    assert len({to_hex(colour) for colour in by_counts(*counts)}) == 64


@pytest.mark.parametrize(("propensity", "floor"), [("uniform", False), (None, True)])
def test_only_estimated_propensities_get_a_floor(propensity, floor):
    figure = mlrwl("y ~ age", DRUGS, trial(200), penalty=0.01, propensity=propensity).plot(
        "overlap"
    )
    assert any("floor" in text.get_text() for text in figure.findobj(Text)) == floor


def test_the_balance_plot_draws_its_table(featured):
    ax = featured.plot("balance").axes[0]
    table = featured.balance().loc[row_names(ax)]
    drawn = {line.get_label().replace(", ", "_"): line.get_xdata() for line in ax.lines}
    assert len(table) == len(featured.balance())
    for name, column in table.items():
        np.testing.assert_allclose(drawn[name], column.abs())


def test_the_effects_plot_draws_its_table_in_the_outcomes_own_sign(mirrored):
    ax, table = mirrored.plot("effects").axes[0], mirrored.effects()
    assert row_names(ax) == list(table.index)
    np.testing.assert_allclose(intervals(ax), table[["lower", "upper"]])


def test_the_forest_plot_draws_each_groups_interval_under_its_treatment(fitted):
    ax, groups = fitted.plot("effects", by="sex").axes[0], fitted.effects(by="sex")
    drawn = np.concatenate([lines.get_segments() for lines in ax.collections])[:, :, 0]
    rows = [own for t in DRUGS for own in (groups.xs(t, level=1), fitted.effects().loc[[t]])]
    np.testing.assert_allclose(drawn, pd.concat(rows)[["lower", "upper"]])
    assert [name.split()[0] for name in row_names(ax)[:4]] == ["su", "female", "male", "all"]


def test_the_synergy_and_modifiers_plots_draw_their_tables(mirrored):
    ax, row = mirrored.plot("synergy").axes[0], mirrored.synergy().iloc[0]
    lead = mirrored.arms(row["best part"]).loc[row.name]
    drawn = np.concatenate([lines.get_segments() for lines in ax.collections])[:, :, 0]
    np.testing.assert_allclose(drawn, [[row.lower, row.upper], [lead.lower, lead.upper]])
    ax, table = mirrored.plot("modifiers").axes[0], mirrored.modifiers()
    assert row_names(ax) == list(table.index)
    np.testing.assert_allclose(intervals(ax)[:, 1], table.p.clip(1e-8))


def test_interactions_that_cannot_be_estimated_take_no_rows():
    data = trial(240).assign(arm=["none", "a + b", *"abcd"] * 40)
    fit = mlrwl("y ~ 1", Arms("arm"), data, method="fixed")
    assert row_names(fit.plot("effects").axes[0]) == [*"abcd", "a:b"]
    assert not fit.plot("modifiers").axes[0].has_data()


def test_the_survival_plot_draws_the_three_curves(featured):
    ax, curves = featured.plot("survival").axes[0], featured._findings.evaluation.curves
    names = ["rule", f"best fixed: {featured.summary().best_fixed}", "observed"]
    assert [line.get_label() for line in ax.lines] == names
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], curves.estimate)


def test_following_the_branches_of_the_tree_plot_gives_each_recommendation():
    data = trial()
    fit = mlrwl("y ~ age + bmi", DRUGS, data, method="tree")
    ax = fit.plot("tree").axes[0]
    branches = [line.get_xydata() for line in ax.lines if line.get_marker() != "s"]
    conditions = [text.get_text() for text in ax.texts[: len(branches)]]
    leaves = [tuple(line.get_xydata()[0]) for line in ax.lines if line.get_marker() == "s"]
    names = dict(zip(leaves, ax.texts[len(branches) :: 2], strict=True))
    reaching = {tuple(branches[0][0]): data}
    for (start, _, end), condition in zip(branches, conditions, strict=True):
        reaching[tuple(end)] = reaching[tuple(start)].query(condition)
    followed = pd.concat(reaching[at].assign(label=name.get_text()) for at, name in names.items())
    assert len(leaves) == 4
    assert followed.label.sort_index().tolist() == fit.predict(type="label").tolist()


def test_the_tree_plot_gives_each_leafs_exceptions(featured):
    text = " ".join(t.get_text() for t in featured.plot("tree").axes[0].texts).replace("\n", " ")
    exceptions = [pair for leaf in featured.tree["exceptions"] for pair in leaf]
    assert exceptions
    assert all(f"{other} where {where}" in text for where, other in exceptions)


def test_candidates_without_a_penalty_get_a_row_each(featured):
    ax = featured.plot("tuning").axes[0]
    assert "tree, depth 2" in row_names(ax)
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), featured.tuning["value"])


def caption(ax):
    return ax.texts[-1].get_text().replace("\n", " ")


@pytest.mark.filterwarnings("ignore:Every combination is barred")
def test_the_rule_plot_is_predict_with_contraindications_on_columns_outside_the_rule():
    data = registry().dropna().assign(allergic=lambda d: d.frailty > 1)
    barred = {"met": "egfr < 30", "su": "age > 70 | allergic"}
    options = {"allowed": ["su", "met", "su + met"], "contraindications": barred, "penalty": 0.01}
    with warnings.catch_warnings(action="ignore", category=MlrwlWarning):
        fit = mlrwl("y ~ age + bmi", DRUGS, data, maximize=False, **options)
    ax = fit.plot("rule", x="age", y="egfr", at={"bmi": 30}).axes[0]
    assert caption(ax) == "Held at bmi = 30, allergic = False."
    image, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    middles = (np.arange(200) + 0.5) / 200
    age, egfr = np.meshgrid(left + middles * (right - left), bottom + middles * (top - bottom))
    grid = pd.DataFrame({"age": age.ravel(), "egfr": egfr.ravel(), "bmi": 30, "allergic": False})
    legend = ax.get_legend()
    keys = {
        text.get_text().split(": ")[-1]: key.get_facecolor()[:3]
        for text, key in zip(legend.texts, legend.legend_handles, strict=True)
    }
    labels = fit.predict(grid, "label").astype(object).fillna("no option left")
    assert "no option left" in set(labels)
    np.testing.assert_allclose(image.reshape(-1, 3), [keys[label] for label in labels])
    hatched = ax.patches[0].get_path().contains_points(grid[["age", "egfr"]][::37])
    assert (hatched == (grid.egfr < 30)[::37]).all()
    assert "met contraindicated\nwhere egfr < 30" in keys
    assert "Outside this slice: met contraindicated" in caption(
        fit.plot("rule", x="age", y="bmi").axes[0]
    )
    assert row_names(fit.plot("recommendations").axes[0])[-1] == "(no option left)"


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
    marks = ax.texts[:-1]
    assert (ax.get_xlabel(), ax.get_ylabel(), len(marks)) == ("bmi", "age", 4)
    image, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
    for mark, entry, patch in zip(marks, legend.texts, legend.legend_handles, strict=True):
        bmi, age = mark.get_position()
        label = fitted.predict(pd.DataFrame({"bmi": [bmi], "age": age, "sex": "male"}), "label")[0]
        assert entry.get_text() == f"{mark.get_text()}: {label}"
        row, column = (age - bottom) / (top - bottom), (bmi - left) / (right - left)
        pixel = image[int(row * image.shape[0]), int(column * image.shape[1])]
        np.testing.assert_allclose(pixel, patch.get_facecolor()[:3])


def test_the_rule_plot_picks_the_covariates_that_matter(fitted):
    ax = fitted.plot("rule").axes[0]
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"age", "bmi"}
    assert "at sex = " in caption(ax)


def test_a_slice_through_many_covariates_states_every_value_that_it_holds():
    study = simulate(1, 201)
    fit = mlrwl(study.formula, study.treatments, study.data, penalty=0.01)
    text = caption(fit.plot("rule", x="x1", y="x2", at={"x9": 0.5}).axes[0])
    stated = {name: float(value) for name, value in re.findall(r"(x\d+) = (-?\d\.\d+)", text)}
    medians = study.data.filter(like="x").drop(columns=["x1", "x2"]).median()
    assert stated == pytest.approx({**medians, "x9": 0.5}, rel=1e-5)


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
        ({"kind": "tree"}, "not a tree"),
        ({"kind": "survival"}, "needs a time to an event"),
        ({"kind": "value", "x": "age"}, "belong to plot"),
        ({"kind": "rule", "by": "sex"}, "by belongs to plot"),
        ({"kind": "effects", "by": "height"}, "no column"),
        ({"kind": "synergy", "scale": "log"}, "scale must be"),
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
