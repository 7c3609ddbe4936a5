"""Costs and sampling weights reach the rule and its value."""

import numpy as np
import pytest

from mlrwl import Control, mlrwl
from tests.core.studies import AB, FORMULA, PEOPLE, crossing, regret, trial, true_value

QUICK = Control(folds=3)
METHODS = ["residual", "augmented"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cost", [1.5, "price"])
def test_the_rule_and_its_value_are_net_of_costs(cost, method):
    def net(t, a, b):
        return crossing(t, a, b) - a * (1.5 if cost == 1.5 else 3.0 * (t.x3 > 0))

    table = trial(1000).assign(price=lambda t: 3.0 * (t.x3 > 0))
    fit = mlrwl(FORMULA, AB, table, method=method, costs={"a": cost}, control=QUICK)
    value, costless = fit.value(), mlrwl(FORMULA, AB, table)
    assert regret(fit, net) < 0.6 * regret(costless, net)
    assert abs(value.estimate["rule"] - true_value(fit, net)) < 3 * value.se["rule"]
    paid = table.a * (table.price if cost == "price" else cost)
    assert value.estimate["observed"] == pytest.approx((table.y - paid).mean())


def test_a_cost_is_added_to_an_outcome_that_is_minimised():
    table, options = trial(300), {"costs": {"a": 0.7}, "control": QUICK}
    gain = mlrwl(FORMULA, AB, table, **options).value()
    harm = mlrwl(FORMULA, AB, table.assign(y=-table.y), maximize=False, **options).value()
    np.testing.assert_allclose(harm.estimate, -gain.estimate)
    np.testing.assert_allclose(harm.lower, -gain.upper)


def test_whole_weights_pose_the_same_problem_as_repeated_rows():
    table = trial(300, confounding=0.5).assign(w=np.arange(300) % 3 + 1)
    repeated, options = table.loc[table.index.repeat(table.w)], {"penalty": 0.01, "propensity": "p"}
    # The adaptive outcome model is held out by rows, and so can tell repeats from weights.
    options["control"] = Control(adaptive=False)
    weighted = mlrwl(FORMULA, AB, table, weights="w", **options)
    plain = mlrwl(FORMULA, AB, repeated, **options)
    summed = plain.case_weights.groupby(level=0).sum()
    np.testing.assert_allclose(weighted.case_weights * table.w.mean(), summed, atol=1e-9)
    # A constant score's intercept is not identified beyond the margin.
    np.testing.assert_allclose(weighted.coef[1:], plain.coef[1:], atol=1e-4)
    assert weighted.objective[-1] == pytest.approx(plain.objective[-1], abs=1e-6)
    assert weighted.predict(PEOPLE[:500]).equals(plain.predict(PEOPLE[:500]))


def test_the_weights_scale_does_not_matter():
    table = trial(300).assign(w=lambda t: np.exp(t.x4))
    small, large = (
        mlrwl(FORMULA, AB, table, weights=table.w * size, control=QUICK).value()
        for size in (1e-6, 1e6)
    )
    np.testing.assert_allclose(small, large, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_weights_undo_a_lopsided_sample(method):
    def mean(t, a, b):
        return a * (3.0 * (t.x4 > 0) - 1) + b

    # a helps on average, but those it helps are sampled at one in eight.
    table = trial(3000, mean=mean).query("x4 < 0 or index % 8 == 0")
    weights = np.where(table.x4 > 0, 8, 1)
    fit = mlrwl("y ~ x1", AB, table, method=method, weights=weights, control=QUICK)
    row = fit.value().loc["rule"]
    assert fit.predict().a.mean() > 0.8
    assert abs(row.estimate - true_value(fit, mean)) < 3 * row.se
    assert not mlrwl("y ~ x1", AB, table).predict().a.any()
