"""Ordinary simulated studies that mislead linear working models or plain intervals."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.studies import covariate_table, factorial, normal, prescribed, uniform
from mlrwl._core.folds import stream
from mlrwl._examples.truth import Simulation, draw_study


@dataclass(frozen=True)
class Case:
    draw: Callable[[int, np.random.Generator], Simulation]
    n: int
    formula: str | None = None
    options: dict = field(default_factory=dict)

    def __call__(self, seed: int, n: int | None = None) -> Simulation:
        study = self.draw(n or self.n, stream(seed, self.draw.__name__))
        return replace(study, formula=self.formula or study.formula)


def one_drug(table, chance, prognosis, effect, rng) -> Simulation:
    means = factorial(1, {(): np.asarray(prognosis), (1,): np.asarray(effect)})
    chances = np.column_stack([1 - chance, chance])
    return draw_study(table, means, chances, rng, noise=rng.normal(size=len(table)))


def guideline(n, rng):
    """Above a blood pressure of 140, patients fare worse and mostly get a drug that helps all."""
    table = pd.DataFrame(rng.normal([135, 60], [15, 10], (n, 2)), columns=["sbp", "age"])
    high = table.sbp > 140
    return one_drug(table, 0.15 + 0.7 * high, -2.0 * high, 0.3, rng)


def two_clinics(n, rng):
    """The same, but one of two clinics tosses a coin instead."""
    table = pd.DataFrame({"sbp": rng.normal(135, 15, n), "clinic": rng.integers(2, size=n)})
    high = table.sbp > 140
    return one_drug(table, 0.5 + table.clinic * (0.7 * high - 0.35), -2.0 * high, 0.3, rng)


def u_shape(n, rng):
    """Both ends of one covariate in 25 raise the chance of the drug and worsen the outlook."""
    x = normal(rng, n, 25)
    bend = x[:, 0] ** 2
    return one_drug(covariate_table(x), expit(0.8 * bend - 1).clip(0.1, 0.9), -bend / 2, 0.3, rng)


def named_once(n, rng):
    """The confounder, x2, is named in ``baseline`` alone."""
    x = normal(rng, n, 2)
    chance, effect = expit(1.5 * x[:, 1]), 0.1 + x[:, 0] / 2
    return one_drug(covariate_table(x), chance, -2.0 * (x[:, 1] > 0), effect, rng)


def thin_tails(n, rng):
    """Propensities run close to 0 and 1, where the prognosis levels off."""
    x = normal(rng, n, 2)
    chance, effect = expit(2 * x[:, 1] - 1), (1 + x[:, 0]) / 2
    return one_drug(covariate_table(x), chance, -2 * np.tanh(2 * x[:, 1]), effect, rng)


def by_site(n, rng):
    """Sites of 40 were randomized, and x2 to x5 are traits of the site that do nothing."""
    site, sites = np.arange(n) // 40, -(-n // 40)
    x = np.column_stack([rng.normal(size=n), normal(rng, sites, 4)[site]])
    given = 1.0 * (rng.permutation(sites) < sites / 2)[site]
    study = one_drug(covariate_table(x), given, x[:, 0] / 2, 0.1 + 0.8 * x[:, 0], rng)
    shared = rng.normal(0, 0.5, sites)[site]
    return replace(study, data=study.data.assign(y=study.data.y + shared, site=site))


def rare_harm(n, rng):
    """A harm in 3%, which neither of two seldom-given drugs changes."""
    odds = np.full(n, logit(0.2))
    means = np.full((n, 4), 0.03)
    return draw_study(
        covariate_table(normal(rng, n, 1)), means, prescribed(odds, odds), rng, noise=None
    )


def rare_cost(n, rng):
    """A skewed amount that is zero for all but 0.4%, and a drug that 4% get, to no effect."""
    amount, mean = rng.lognormal(3, 1, n) * (rng.random(n) < 0.004), 0.004 * np.exp(3.5)
    table, chances = covariate_table(normal(rng, n, 1)), prescribed(np.full(n, logit(0.04)))
    study = draw_study(table, np.full((n, 2), mean), chances, rng, noise=0.0)
    return replace(study, data=study.data.assign(y=amount))


def skewed_cost(n, rng):
    """A log-normal cost, whose mean rests on a few large bills. The first drug's worth varies."""
    x = normal(rng, n, 3)
    means = np.exp(factorial(2, {(): 0.4 * x[:, 0], (1,): 0.2 * x[:, 1] - 0.1, (2,): 0.1}))
    study = draw_study(covariate_table(x), means, uniform(means), rng, noise=0.0)
    return replace(study, data=study.data.assign(y=study.data.y * rng.lognormal(-1.125, 1.5, n)))


def _trial(x, terms, rng):
    means = factorial(2, terms)
    return draw_study(covariate_table(x), means, uniform(means), rng, noise=rng.normal(size=len(x)))


def tied(n, rng):
    """Individualizing pays, and the four fixed combinations are worth exactly the same."""
    x = normal(rng, n, 4)
    return _trial(x, {(1,): 0.8 * x[:, 0], (2,): 0.8 * x[:, 1]}, rng)


def modest(n, rng):
    """A gain that a trial of this size can barely show."""
    x = normal(rng, n, 5)
    return _trial(x, {(): x[:, 2], (1,): 0.1 + x[:, 0] / 2, (2,): 0.2 - 0.4 * x[:, 1]}, rng)


def _adjusted(columns: int) -> dict:
    return dict.fromkeys(
        ["propensity", "baseline"], "~ " + "+".join(f"x{j + 1}" for j in range(columns))
    )


CASES = {
    case.draw.__name__: case
    for case in [
        Case(guideline, 2000),
        Case(two_clinics, 4000),
        Case(u_shape, 2000, "y ~ x1 + x2 + x3", _adjusted(25)),
        Case(named_once, 3000, "y ~ x1", {"baseline": "~ x1 + x2"}),
        Case(thin_tails, 2000, "y ~ x1", _adjusted(2)),
        Case(by_site, 960, options={"cluster": "site"}),
        Case(rare_harm, 1000, options={"maximize": False}),
        Case(rare_cost, 5000, options={"maximize": False}),
        Case(skewed_cost, 1000, options={"maximize": False}),
        Case(tied, 1500, options={"propensity": "uniform"}),
        Case(modest, 1000, options={"propensity": "uniform"}),
    ]
}
