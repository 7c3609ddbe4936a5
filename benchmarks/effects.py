"""Check effects() and heterogeneity() against the truth. Both tables go to docs/effects.md.

Each replication fits a simulated study with the default call. The true effects are taken on
40,000 new patients.
"""

import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from benchmarks import coverage, runner
from benchmarks.studies import covariate_table, factorial, normal, prescribed
from mlrwl import OverlapWarning, mlrwl
from mlrwl._core.folds import stream
from mlrwl._examples.truth import draw_study, every_combination

LEVEL = 0.05


def tied_pair(n, seed):
    """One confounded treatment that does nothing, so the two options tie for everyone."""
    rng = stream(seed, "tied pair")
    x = normal(rng, n, 5)
    means = factorial(1, {(): x[:, 0] + 0.5 * np.abs(x[:, 1]), (1,): 0.0})
    chances = prescribed(0.7 * x[:, 0])
    return draw_study(covariate_table(x), means, chances, rng, noise=rng.normal(0, 1, n))


def idle_sites(n, seed):
    """Sites of 25 share a covariate, the first treatment and their luck. The second helps all."""
    rng, site = stream(seed, "idle sites"), np.arange(n) // 25
    x = np.column_stack([normal(rng, n, 4), rng.standard_normal(n)[site]])
    means = factorial(2, {(): x[:, 0], (2,): 0.2})
    chances = prescribed(rng.choice([-50.0, 50.0], n)[site], np.zeros(n))
    noise = rng.normal(0, 0.5, n)[site] + rng.normal(0, 1, n)
    study = draw_study(covariate_table(x), means, chances, rng, noise=noise)
    study.data["site"] = site
    return study


CASES = {
    "randomized, K = 3": (coverage.randomized, {}),
    "confounded, K = 4, thin overlap": (coverage.confounded, {}),
    "the same, binary outcome": (coverage.confounded_binary, {}),
    "one combination best for all": (coverage.one_best_for_all, {}),
    "confounded, 8 arms tie": (coverage.no_effect, {}),
    "confounded, 2 arms tie": (tied_pair, {}),
    "clustered, 2 arms tie": (idle_sites, {"cluster": "site"}),
}


@cache
def truth(case):
    """Each term's effect, and whether each of heterogeneity()'s nulls is false."""
    means = CASES[case][0](coverage.TEST_ROWS, 1_000_000).means.to_numpy()
    k = means.shape[1].bit_length() - 1
    signs = 2.0 * every_combination(k) - 1
    terms = [*combinations(range(k), 1), *combinations(range(k), 2)]
    each = means @ np.column_stack([signs[:, t].prod(axis=1) / 2 ** (k - len(t)) for t in terms])
    gain = means.max(axis=1).mean() - means.mean(axis=0).max()
    return each.mean(axis=0), np.append(gain, each[:, :k].std(axis=0)) > 1e-9


def measure(rep, case):
    generate, options = CASES[case]
    study, (effect, varies) = generate(coverage.N, rep), truth(case)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverlapWarning)
        fit = mlrwl(study.formula, study.treatments, study.data, **options)
        table, rejected = fit.effects(), fit.heterogeneity().p.to_numpy() < LEVEL
    covered, k = ((table.lower <= effect) & (effect <= table.upper)).to_numpy(), len(varies) - 1
    single = pd.Series(rejected[1:], dtype=float)
    return {
        "main effects covered": covered[:k].mean(),
        "interactions covered": covered[k:].mean() if k > 1 else np.nan,
        "main effects' se": table.se.iloc[:k].mean(),
        "best: false alarms": np.nan if varies[0] else float(rejected[0]),
        "best: power": float(rejected[0]) if varies[0] else np.nan,
        "each: false alarms": single[~varies[1:]].mean(),
        "each: power": single[varies[1:]].mean(),
    }


def main() -> None:
    options = runner.parser(__doc__, reps=200).parse_args()
    runs = runner.run("effects", measure, runner.grid(options.reps, case=CASES), options)
    by_case = runs.drop(columns=["rep", "cpu_seconds"]).groupby("case", sort=False)
    table = by_case.mean().assign(runs=by_case.size()).reset_index()
    shown = {
        "effects": ["main effects covered", "interactions covered", "main effects' se"],
        "heterogeneity": ["best: false alarms", "best: power", "each: false alarms", "each: power"],
    }
    for name, columns in shown.items():
        runner.publish("effects.md", name, table[["case", "runs", *columns]])


if __name__ == "__main__":
    main()
