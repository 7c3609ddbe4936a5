"""Average effects, tests of heterogeneity, and drivers, against known truths."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from mlrwl import Control, mlrwl
from tests.core.studies import AB, FORMULA, same_for_all, trial

ABC = ["a", "b", "c"]
EVERY = ["none", "a", "b", "c", "a + b", "a + c", "b + c", "a + b + c"]
pytestmark = pytest.mark.filterwarnings("ignore::mlrwl.OverlapWarning")


def fit_to(table, treatments=AB, **options):
    return mlrwl(FORMULA, treatments, table, penalty=1e-3, control=Control(folds=3), **options)


def synergy(table, a, b):
    return 2 * table.x3 + a * (0.5 + table.x1) - 0.3 * b + 0.8 * a * b


def test_effects_agree_with_adjusted_least_squares_in_a_trial():
    table = trial(1200, mean=same_for_all, noise=1)
    found = fit_to(table, propensity="uniform").effects()
    centred = table.assign(a=table.a - 0.5, b=table.b - 0.5)
    squares = smf.ols("y ~ a * b + x1 + x2 + x3", centred).fit()
    assert (abs(found.estimate - squares.params[found.index]) < found.se / 2).all()
    np.testing.assert_allclose(found.se, squares.bse[found.index], rtol=0.1)


def test_effects_undo_confounding_and_ignore_costs_and_direction():
    table = trial(1500, mean=synergy, confounding=0.7)
    found = fit_to(table, maximize=False, costs={"a": 5}).effects(level=0.999)
    assert ((found.lower < [0.9, 0.1, 0.8]) & (found.upper > [0.9, 0.1, 0.8])).all()
    assert table.y[table.b == 1].mean() - table.y[table.b == 0].mean() > found.upper["b"] + 0.5


def test_weights_choose_whose_effect_is_averaged():
    table = trial(1200, mean=synergy).assign(w=lambda t: np.where(t.x1 > 0, 4.0, 1.0))
    found = fit_to(table, weights="w").effects().loc["a"]
    truth = 0.9 + np.average(table.x1, weights=table.w)
    assert found.estimate == pytest.approx(truth, abs=3 * found.se)
    assert found.lower > 0.9


def test_copies_of_a_row_in_one_cluster_add_no_precision():
    table = trial(300, mean=same_for_all).rename_axis("unit").reset_index()
    once, often = (
        fit_to(table.loc[table.index.repeat(copies)], cluster="unit", propensity="uniform")
        for copies in (1, 5)
    )
    np.testing.assert_allclose(often.effects().se, once.effects().se, rtol=0.25)


def test_a_missing_combination_leaves_the_contrasts_that_remain():
    table = trial(1200, mean=synergy).query("a == 1 or b == 0")
    found = fit_to(table).effects()
    assert found.loc["a:b"].isna().all()
    assert found.estimate["b"] == pytest.approx(0.5, abs=3 * found.se["b"])


def test_a_half_fraction_separates_nothing_unless_interactions_are_ruled_out():
    table = trial(800, mean=same_for_all).assign(c=lambda t: t.a ^ t.b)
    fit = fit_to(table, ABC)
    assert fit.effects().estimate.isna().all()
    assert fit.heterogeneity().p.isna().tolist() == [False, True, True, True]
    additive = fit_to(table, ABC, method="augmented", interaction_order=1, allowed=EVERY).effects()
    np.testing.assert_allclose(additive.estimate[ABC], [1, -0.6, 0], atol=0.15)


def test_an_effect_is_averaged_over_the_patients_who_could_get_the_treatment():
    table = trial(1500).assign(a=lambda t: t.a * (t.x1 > -0.5))
    table["y"] = table.a * table.x1 + table.x4 / 2
    found = fit_to(table).effects().loc["a"]
    assert found.estimate == pytest.approx(table.x1[table.x1 > -0.5].mean(), abs=3 * found.se)
    assert found.lower > 0.3


def test_heterogeneity_tells_a_varying_effect_from_a_varying_choice():
    def steady_choice(table, a, b):
        return table.x3 + a * (2 + np.tanh(table.x1)) - b

    steady = fit_to(trial(800, mean=steady_choice)).heterogeneity().p
    assert (steady < 0.01).tolist() == [False, True, False]
    crossing = fit_to(trial(800, mean=synergy)).heterogeneity().p
    assert (crossing < 0.01).tolist()[:2] == [True, True]


def test_drivers_do_not_credit_a_treatment_with_anothers_modifier():
    """c is only ever added to no other treatment, and x1 modifies a alone."""
    table = trial(1600, mean=lambda t, a, b: 2 * a * t.x1, noise=0.3)
    table["c"] = table.b * (1 - table.a)
    table["b"] *= table.a
    drivers = fit_to(table, ABC, method="augmented").summary().drivers
    assert drivers.a["x1"] == pytest.approx(2, abs=0.3)
    assert drivers[["b", "c"]].max().max() < 0.25


def test_an_interaction_that_is_only_assumed_away_has_no_estimate():
    table = trial(600).query("a + b < 2")
    fit = mlrwl("y ~ x1 + x2", ["a", "b"], table, method="auto", interaction_order=1, allowed="all")
    assert fit.effects().estimate.isna().to_dict() == {"a": False, "b": False, "a:b": True}
