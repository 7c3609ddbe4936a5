"""Other outcomes, limits on them, the trade-off between them, and competing events."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.special import expit

from mlrwl import Arms, Control, DataWarning, InputError, compare, load, load_dataset, mlrwl
from tests.core.studies import AB, FORMULA, PEOPLE, trial, true_value

QUICK = Control(folds=3, adaptive=False)


def benefit(t, a, b):
    return t.x3 + a * (1 + 0.3 * t.x1) + 0.5 * b


def risk(t, a, b):
    """a harms those with a high x2."""
    return expit(-2.5 + a * (1.5 + 1.2 * t.x2) + 0.3 * b)


def with_harm(n, seed=0, **options):
    table = trial(n, seed, mean=benefit, **options)
    draw = np.random.default_rng(seed + 1).random(n)
    return table.assign(bleed=1 * (draw < risk(table, table.a, table.b)))


def true_risk(fit):
    given = fit.predict(PEOPLE).astype(float)
    return risk(PEOPLE, given.a, given.b).mean()


@pytest.fixture(scope="module")
def harmed():
    return with_harm(2400)


@pytest.fixture(scope="module")
def free(harmed):
    return mlrwl(FORMULA, AB, harmed, method="fixed", control=QUICK)


@pytest.fixture(scope="module")
def limited(harmed):
    return mlrwl(FORMULA, AB, harmed, limits={"bleed": 0.17}, method="l1_pls", control=QUICK)


def test_valuing_the_fits_own_outcome_again_changes_nothing(limited):
    pd.testing.assert_frame_equal(limited.value(outcome="y", versus="b"), limited.value(versus="b"))


def test_another_outcome_keeps_its_own_sign_and_bears_no_costs(harmed):
    table = harmed.assign(y=-harmed.y)
    fit = mlrwl(FORMULA, AB, table, method="fixed", maximize=False, costs={"a": 0.2}, control=QUICK)
    value = fit.value(outcome="bleed")
    assert value.estimate["observed"] == pytest.approx(harmed.bleed.mean())
    assert abs(value.estimate["rule"] - risk(PEOPLE, 1, 1).mean()) < 3 * value.se["rule"]
    pd.testing.assert_frame_equal(fit.value(outcome=harmed.bleed), value)


def test_another_outcomes_gaps_are_adjusted_for():
    table = with_harm(3000)
    lost = np.random.default_rng(5).random(3000) < expit(2 * table.x2 - 1)
    table["bleed"] = table.bleed.mask(lost)
    fit = mlrwl(FORMULA, AB, table, method="fixed", control=QUICK)
    with pytest.warns(DataWarning, match=f"missing in {lost.sum():,} of"):
        row = fit.value(outcome="bleed", versus="a").loc["a"]
    truth, completers = risk(PEOPLE, 1, 0).mean(), table.bleed[table.a > table.b].mean()
    assert fit.nobs == 3000
    assert abs(row.estimate - truth) < 2.5 * row.se
    assert abs(row.estimate - truth) < abs(completers - truth) / 2


@pytest.mark.parametrize(
    ("expression", "under_both"),
    [
        ("15 * a + 30 * b - 5 * a * b", lambda t: 40.0),
        ("a | b", lambda t: 1.0),
        ("ifelse(x1 > 0, 2, 1) * a + pmax(a, b) / 4", lambda t: 1.25 + (t.x1 > 0).mean()),
    ],
)
def test_an_expression_in_treatments_and_covariates_is_exact(free, harmed, expression, under_both):
    assert free.value(outcome=expression).estimate["rule"] == pytest.approx(under_both(harmed))


@pytest.mark.parametrize("method", ["residual", "auto", "tree", "l1_pls", "fixed"])
def test_every_method_keeps_a_limit_and_gives_the_drug_to_those_it_harms_least(harmed, method):
    fit = mlrwl(FORMULA, AB, harmed, limits={"bleed": 0.17}, method=method, control=QUICK)
    # The risk under a rule is known to about 0.015. Both drugs for all have 0.37.
    assert true_risk(fit) < 0.17 + 0.03
    # The best lottery is worth 0.77, and the best rule 1.16.
    assert true_value(fit, benefit) > (0.49 if method == "fixed" else 0.95)


def test_the_summary_gives_the_limit_its_use_and_its_price(limited):
    summary, used = limited.summary(), limited.value(outcome="bleed")
    row = summary.limits.loc["bleed"]
    assert row.estimate == pytest.approx(used.estimate["rule"])
    assert row.lower < true_risk(limited) < row.upper
    assert row.price > 0
    assert not row.assured
    assert "The limit of 0.17 on bleed is not assured" in summary.notes[0]
    assert "by lottery, within the limits" in summary.verdict
    assert abs(used.estimate["best fixed"] - 0.17) < 3 * used.se["best fixed"]


def test_a_limit_on_a_share_is_a_budget(harmed):
    options = {"method": "l1_pls", "penalty": 0.01, "control": QUICK}
    one, other = (
        mlrwl(FORMULA, AB, harmed, **{k: {"a": 0.3}}, **options) for k in ("budget", "limits")
    )
    assert (one.predict(type="label") == other.predict(type="label")).mean() > 0.999


def test_the_comparator_is_the_best_lottery_within_several_limits(harmed):
    table = harmed.assign(y=harmed.a + 0.8 * harmed.b + 0.01 * harmed.x4, w=np.exp(harmed.x4 / 3))
    limits = {"3 * a + b": 1.2, "a + 4 * b": 2.0}
    fit = mlrwl("y ~ x4", AB, table, limits=limits, weights="w", method="l1_pls", control=QUICK)
    best = -linprog([-1, -0.8], [[3, 1], [1, 4]], [1.2, 2], bounds=(0, 1)).fun
    assert fit.value().estimate["best fixed"] == pytest.approx(best, abs=0.01)
    for expression, most in limits.items():
        assert fit.value(outcome=expression).estimate["best fixed"] <= most + 1e-6


def test_a_drug_that_harms_some_and_protects_others_is_held_to_its_limit():
    table = trial(1000, mean=lambda t, a, b: a * 1.0)
    table["toxicity"] = table.a * (table.x1**2 - 1) + 0.2 * table.x4
    fit = mlrwl("y ~ x1", "a", table, limits={"toxicity": -0.4}, penalty=0.01)
    assert (fit.predict(PEOPLE).a * (PEOPLE.x1**2 - 1)).mean() < -0.37
    assert "argmax, in place of the residual method" in repr(fit)


def test_a_limit_holds_where_the_model_of_the_harm_is_wrong():
    def toxicity(t, a):
        return a * (1 + 2 * np.sign(t.x1) * (abs(t.x1) < 0.6))

    table = trial(3000, mean=lambda t, a, b: a * (4 + 2 * t.x1))
    table["toxicity"] = toxicity(table, table.a)
    options = {"method": "l1_pls", "penalty": 0.01, "control": QUICK}
    fit = mlrwl("y ~ x1", "a", table, limits={"toxicity": 0.7}, **options)
    # A smooth model misses the step, and by its word alone the rule would use over 0.8.
    assert toxicity(PEOPLE, fit.predict(PEOPLE).a).mean() < 0.7 + 0.06


def test_a_budget_on_a_column_of_doses_holds_for_any_dose(harmed):
    table = harmed.assign(dose=np.select([harmed.a == 0, harmed.b == 0], [0, 5], 10))
    budget = {"dose": 0.4, "dose=10": 0.1}
    options = {"method": "l1_pls", "penalty": 0.01, "control": QUICK}
    fit = mlrwl(FORMULA, Arms("dose", none=0), table, budget=budget, **options)
    given = fit.predict().astype(bool)
    assert 0.38 < given.any(axis=1).mean() <= 0.4
    assert 0.08 < given["dose=10"].mean() <= 0.1
    assert "dose is limited to 40% of patients" in list(fit.restrictions.description)
    with pytest.raises(InputError, match="`dose=5`"):
        fit.value(outcome="dose == 5")


def test_limits_survive_saving_and_comparing(limited, free, tmp_path):
    limited.save(tmp_path / "rule.mlrwl")
    loaded = load(tmp_path / "rule.mlrwl")
    assert str(loaded.summary()) == str(limited.summary())
    row = loaded.value(with_harm(1500, seed=7), outcome="bleed").loc["rule"]
    assert row.lower < true_risk(limited) < row.upper
    for ask in (lambda: loaded.value(outcome="bleed"), lambda: loaded.tradeoff("bleed")):
        with pytest.raises(InputError, match="needs the patients' rows"):
            ask()
    with pytest.raises(InputError, match="copied or pickled"):
        pickle.loads(pickle.dumps(free)).value(outcome="bleed")
    again = loaded.update(data=with_harm(600), penalty=0.01)
    assert again.restrictions.description.tolist() == ["bleed is limited to a mean of 0.17"]
    assert compare([free, limited], versus="fixed").table.difference_upper["l1_pls"] < 0


def test_the_tradeoff_follows_the_true_frontier_and_the_lottery_its_chord(free):
    table = free.tradeoff("2 * a")
    assert list(table) == ["limit", "used", "estimate", "se", "lower", "upper", "untargeted"]
    assert table.limit.tolist() == pytest.approx(np.arange(11) / 5)
    np.testing.assert_allclose(table.used, table.limit, atol=0.01)
    gains = np.sort(1 + 0.3 * PEOPLE.x1)[::-1]
    frontier = [0.5 + gains[: int(len(gains) * own / 2)].sum() / len(gains) for own in table.limit]
    assert (abs(table.estimate - frontier) < 3 * table.se).all()
    assert (abs(table.untargeted - (0.5 + table.limit / 2)) < 3 * table.se).all()
    assert (table.estimate - table.untargeted)[5] > 0.08
    assert "without refitting" in free.plot("tradeoff", of="2 * a").axes[0].texts[0].get_text()


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"blead": 0.1}, 'no column "blead".*bleed'),
        ({"bleed": "3%"}, "must be a finite number"),
        ({"bleed": np.nan}, "must be a finite number"),
        (["bleed"], "must map expressions"),
        ({"x1": 0}, "covariates alone"),
        ({"Surv(p, bleed)": 0.1}, "no reason to hold down"),
        ({"1 + a": 0.5}, "least that can be reached is 1"),
        ({"bleed": 0.01}, r"least that can be reached is about 0\.0[5-9]"),
        ({"a": 0.3, "1 - a": 0.3}, "together"),
        ({"bill": 1}, 'missing for everyone who received "none"'),
    ],
)
def test_a_limit_that_cannot_be_used_is_refused(harmed, limits, message):
    table = harmed.assign(bill=harmed.x4.where(harmed.a + harmed.b > 0))
    with pytest.raises(InputError, match=message):
        mlrwl(FORMULA, AB, table, limits=limits, method="l1_pls", penalty=0.01, control=QUICK)


def hazards(t, a):
    """a does nothing for the event, and causes the competing one."""
    return 0.3 * np.exp(0.6 * t.x1), 0.15 * np.exp(1.2 * a + 0.5 * t.x1)


def incidence(a, time, cause=0):
    both = hazards(PEOPLE, a)
    return np.mean(both[cause] / sum(both) * -np.expm1(-time * sum(both)))


@pytest.fixture(scope="module")
def causes():
    table, rng = trial(3000), np.random.default_rng(3)
    rates = np.array([0.25 * np.exp(0.8 * np.tanh(2 * table.x1)), *hazards(table, table.a)])
    times = rng.exponential(1 / rates)
    return table.assign(time=times.min(axis=0), status=times.argmin(axis=0))


SURV = "Surv(time, status == 1, competing=status == 2)"


@pytest.fixture(scope="module")
def competed(causes):
    options = {"horizon": 2, "measure": "survival", "method": "fixed", "control": QUICK}
    return mlrwl(f"{SURV} ~ x1", "a", causes, **options)


def test_a_competing_event_gives_cumulative_incidence_under_dependent_censoring(competed):
    grid = np.linspace(0, 1.5, 61)
    chance = competed.value(versus=["a", "none"])
    time = competed.value(versus=["a", "none"], outcome=SURV, horizon=1.5, measure="rmst")
    for label, a in (("a", 1), ("none", 0)):
        lost = np.trapezoid([incidence(a, own) for own in grid], grid)
        assert abs(1 - chance.estimate[label] - incidence(a, 2)) < 2.5 * chance.se[label]
        assert abs(1.5 - time.estimate[label] - lost) < 2.5 * time.se[label]
    line = competed.plot("survival").axes[0].lines[0]
    truth = [1 - incidence(1, own) for own in line.get_xdata()]
    np.testing.assert_allclose(line.get_ydata(), truth, atol=0.03)


def test_a_rule_that_looks_good_by_causing_the_competing_event_is_called_out(competed, tmp_path):
    summary = competed.summary()
    row = summary.competing.loc["rule"]
    assert summary.best_fixed == "a"
    assert abs(row.estimate - incidence(1, 2, cause=1)) < 2.5 * row.se
    assert summary.notes[0].startswith("The rule raises the risk of the competing event")
    competed.save(tmp_path / "rule.mlrwl")
    assert str(load(tmp_path / "rule.mlrwl").summary()) == str(summary)


def test_several_causes_lead_to_the_argument(causes):
    options = {"horizon": 2, "method": "fixed", "control": QUICK}
    with pytest.raises(InputError, match="competing=status =="):
        mlrwl("Surv(time, status) ~ x1", "a", causes, **options)
    with pytest.warns(DataWarning, match="competing=status %in%"):
        mlrwl("Surv(time, status == 1) ~ x1", "a", causes, **options)
    with pytest.raises(InputError, match="both the event"):
        mlrwl("Surv(time, status > 0, competing=status == 2) ~ x1", "a", causes, **options)


def test_stretches_without_an_event_leave_competing_risks_finite_and_right(as_released):
    patients = load_dataset("colon")
    patients["cause"] = patients.status * np.random.default_rng(0).choice([1, 1, 2], len(patients))
    formula = "Surv(time, cause == 1, competing=cause == 2) ~ age + sex"
    fit = mlrwl(formula, ["lev", "fu"], patients, horizon=1825, method="fixed")
    # Hardly anyone is censored before five years.
    free = np.where(patients.cause == 1, np.minimum(patients.time, 1825), 1825).mean()
    assert fit.value().estimate["observed"] == pytest.approx(free, abs=3)
    assert np.isfinite(fit.summary().competing.to_numpy()).all()
