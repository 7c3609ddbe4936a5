"""Small simulated studies with a known truth, shared by the tests of the numerical layers."""

import numpy as np
import pandas as pd

from mlrwl._study.prepare import prepare

AB = ["a", "b"]
FORMULA = "y ~ x1 + x2 + x3"


def crossing(table, a, b):
    """The mean outcome where a helps if x1 > 0 and b helps if x2 > 0.5."""
    return table.x3 + a * 2 * table.x1 + b * (2 * table.x2 - 1)


def same_for_all(table, a, b):
    """The mean outcome where a alone is best for everyone."""
    return table.x1 + table.x3 + 1.0 * a - 0.6 * b


def trial(n=400, seed=0, mean=crossing, noise=0.5, confounding=0.0):
    """Normal covariates x1 to x4, treatments a and b, and p, the chance of what was received.

    With ``confounding``, x3 raises the odds of both treatments.
    """
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x1", "x2", "x3", "x4"])
    chance = 1 / (1 + np.exp(-confounding * table.x3.to_numpy()))
    given = rng.random((2, n)) < chance
    table["a"], table["b"] = given.astype(int)
    table["p"] = np.where(given, chance, 1 - chance).prod(axis=0)
    table["y"] = mean(table, table.a, table.b) + noise * rng.normal(size=n)
    return table


PEOPLE = trial(20_000, seed=987_654)


def true_value(fit, mean=crossing):
    """The mean outcome under a rule. Covariates come in mirrored pairs, to steady the mean."""
    people = pd.concat([PEOPLE, -PEOPLE], ignore_index=True)
    given = fit.predict(people).astype(float)
    return float(mean(people, given.a, given.b).mean())


def best_value(mean=crossing):
    people = pd.concat([PEOPLE, -PEOPLE], ignore_index=True)
    return float(np.max([mean(people, a, b) for a in (0, 1) for b in (0, 1)], axis=0).mean())


def regret(fit, mean=crossing):
    return best_value(mean) - true_value(fit, mean)


def study_of(table, formula=FORMULA, treatments=AB, **options):
    return prepare(formula, treatments, table, **options).study
