"""Random simulated studies on the covariates of the example tables.

Effects, prognosis and prescribing are each drawn from lines, steps, corners and bends. Study
numbers below FRESH are for development; published figures use those from FRESH on.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.studies import factorial, prescribed
from mlrwl import load_dataset
from mlrwl._core.folds import stream
from mlrwl._examples.truth import Simulation, draw_study

FRESH = 10_000
SHAPES = ("line", "step", "corner", "bend")
SIZES = (800, 1200, 2000, 3000, 5000)
TEST_ROWS = 10_000

_NOT_BASELINE = {
    "diabetes": ["a1c_drop", "dpp4", "su", "met", "tzd"],
    "social_insure": ["takeup_survey", "default", "intensive", "pre_takeup_rate"],
}


@dataclass(frozen=True)
class RandomStudy:
    train: Simulation
    test: Simulation
    kind: dict
    """What was drawn: the treatments, the rows, the commonest shape, and three yes/no traits."""

    @property
    def attainable(self) -> float:
        """The optimal rule's gain over the best fixed combination."""
        return self.test.regret(self.test.means.mean().idxmax())


@cache
def covariates(name: str) -> pd.DataFrame:
    table = load_dataset(name).drop(columns=_NOT_BASELINE[name]).dropna()
    few_levels = table.select_dtypes(exclude="number").nunique().loc[lambda levels: levels == 2]
    flags = {column: table[column] == table[column].iloc[0] for column in few_levels.index}
    table = table.select_dtypes("number").assign(**flags).astype(float)
    return table.loc[:, table.nunique() > 1]


def patients(pool: pd.DataFrame, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Rows drawn with replacement. Jitter on the many-valued columns keeps them distinct."""
    rows = pool.iloc[rng.integers(len(pool), size=n)].reset_index(drop=True)
    jitter = 0.15 * (pool.quantile(0.75) - pool.quantile(0.25)) * (pool.nunique() > 12)
    return rows + rng.normal(size=rows.shape) * jitter.to_numpy()


def surface(z: np.ndarray, shape: str, rng: np.random.Generator, among=None) -> np.ndarray:
    """One random function of the standardised covariates, with mean 0 and variance 1."""
    first, second = z.T[rng.choice(z.shape[1] if among is None else among, 2, replace=False)]

    def step(column):
        cut = np.quantile(column, rng.uniform(0.25, 0.75))
        above = column > cut if cut < column.max() else column >= cut
        return above if rng.random() < 0.5 else ~above

    if shape == "line":
        values = first + rng.normal(0, 0.6) * second
    elif shape == "step":
        values = 1.0 * step(first)
    elif shape == "corner":
        values = 1.0 * (step(first) & step(second))
    else:
        first = first - rng.normal(0, 0.4)
        bends = np.abs(first), np.tanh(2 * first), np.minimum(first**2, 5), np.sin(1.7 * first)
        values = bends[rng.integers(len(bends))]
    return rng.choice([-1, 1]) * (values - values.mean()) / (values.std() or 1)


def random_study(number: int, null: bool = False, n: int | None = None) -> RandomStudy:
    """Study ``number``. With ``null``, one combination is best for everyone."""
    rng = stream(number, "random study")
    pool = covariates(str(rng.choice(list(_NOT_BASELINE))))
    pool = pool.iloc[:, np.sort(rng.permutation(pool.shape[1])[: rng.integers(6, 16)])]
    k, size = 2 + number % 4, int(rng.choice(SIZES))
    binary, confounded = number % 3 == 0, bool(rng.random() < 2 / 3)
    n = n or size
    table = patients(pool, n + TEST_ROWS, stream(number, "random patients"))
    z = ((table - table.mean()) / table.std()).clip(-3, 3).to_numpy()
    usual = str(rng.choice(SHAPES))

    def draw(among=None):
        return surface(z, usual if rng.random() < 0.6 else str(rng.choice(SHAPES)), rng, among)

    risks = [draw() for _ in range(3)]
    modifiers = rng.permutation(z.shape[1])[:4]
    terms = {(): sum(rng.uniform(0.3, 0.8) * risk for risk in risks)}
    for j in range(1, k + 1):
        varies = j == 1 or rng.random() < 0.7
        terms[(j,)] = rng.normal(0, 0.2) + rng.uniform(0.3, 0.7) * draw(modifiers) * varies * (
            not null
        )
    terms[tuple(sorted(rng.permutation(k)[:2] + 1))] = rng.normal(0, 0.25)
    means = factorial(k, terms)
    # Doctors act on what predicts the outcome, within limits that leave everyone a chance.
    odds = [
        rng.normal(0, 0.3)
        + confounded * np.clip(0.7 * risks[rng.integers(3)] + 0.3 * draw(), -1.7, 1.7)
        for _ in range(k)
    ]
    chances, means = prescribed(*odds), expit(1.3 * means) if binary else means

    def part(rows):
        noise = None if binary else rng.normal(0, 1, len(means[rows]))
        own = table[rows].reset_index(drop=True)
        return draw_study(own, means[rows], chances[rows], rng, noise=noise)

    kind = {
        "k": k,
        "n": n,
        "shape": usual,
        "binary": binary,
        "confounded": confounded,
        "null": null,
    }
    return RandomStudy(part(slice(n)), part(slice(n, None)), kind)
