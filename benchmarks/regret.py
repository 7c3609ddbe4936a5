"""Regret of "auto" beside its peers. The tables go to docs/augmented.md.

    python -m benchmarks.regret studies                  # 13 fixed studies
    python -m benchmarks.regret random --reps 100        # fresh random studies
    python -m benchmarks.regret random --reps 100 --fresh --methods auto

Regret is the optimal rule's true value less the fitted rule's, on new patients.
"""

from dataclasses import replace
from functools import lru_cache, partial

import pandas as pd

from benchmarks import comparison, runner
from benchmarks.comparison import FIXED, OURS
from benchmarks.peers import PEERS
from benchmarks.random_studies import FRESH, random_study
from benchmarks.studies import REPORT
from mlrwl import simulate

# Defaults were chosen on seeds below this.
FIRST_SEED = 10_000
TEST_ROWS, RANDOM_TEST_ROWS = 5000, 2000
# A share of a smaller gain than this says nothing.
LEAST_GAIN = 0.005

PAPER = {
    f"setting {s}": partial(lambda s, n, seed: simulate(s, n, seed=seed), s) for s in (1, 2, 3)
}
CELLS = [f"{name}, {n}" for name in PAPER for n in (400, 2000)] + [f"{s}, 2000" for s in REPORT]
ON_STUDIES = ["auto", "augmented", "CatBoost", "LightGBM", "quadratic lasso", FIXED]
ON_RANDOM = ["auto", *PEERS]


def regret(study, test, method) -> float:
    if method == FIXED:
        return test.regret(test.means.mean().idxmax())
    if method in PEERS:
        return test.regret(test.means.columns.to_numpy()[PEERS[method](study)(test.data)])
    return test.regret(comparison.fit_ours(study, method))


def on_study(rep, cell, method):
    name, n = cell.split(", ")
    generate = (PAPER | REPORT)[name]
    study, test = generate(int(n), FIRST_SEED + rep), generate(TEST_ROWS, 2 * FIRST_SEED + rep)
    return {"regret": regret(study, test, method)}


@lru_cache(1)
def fresh_study(rep):
    """Scoring every combination costs a peer more than its fit, so the test rows are few."""
    study = random_study(FRESH + rep)
    tables = ("data", "means", "propensities")
    fewer = {name: getattr(study.test, name)[:RANDOM_TEST_ROWS] for name in tables}
    return replace(study, test=replace(study.test, **fewer))


def on_random(rep, method):
    study = fresh_study(rep)
    found = regret(study.train, study.test, method)
    return {"regret": found, "attainable": study.attainable, **study.kind}


def studies_table(runs: pd.DataFrame) -> pd.DataFrame:
    paired = runs.pivot(index=["cell", "rep"], columns="method", values="regret").dropna()
    cells = paired[ON_STUDIES].groupby("cell")
    table = cells.mean().reindex(CELLS)
    others = [method for method in ON_STUDIES if method not in OURS]
    table["auto less the best other"] = table["auto"] - table[others].min(axis=1)
    table.loc["mean"] = table.mean()
    table.insert(0, "seeds", cells.size().map(str))
    return table.rename_axis("study, n").reset_index()


def random_table(runs: pd.DataFrame) -> pd.DataFrame:
    runs = runs[runs.attainable > LEAST_GAIN].assign(missed=lambda r: r.regret / r.attainable)
    missed = runs.pivot(index="rep", columns="method", values="missed")[ON_RANDOM].dropna()
    kind = runs.groupby("rep").first().loc[missed.index]
    groupings = [
        pd.Series("all", missed.index),
        "mostly " + kind["shape"] + "s",
        kind.binary.map({True: "yes/no outcome", False: "continuous outcome"}),
        kind.confounded.map({True: "confounded", False: "randomized"}),
        (kind.k > 3).map({True: "4 or 5 treatments", False: "2 or 3 treatments"}),
        (kind.n > 1200).map({True: "n from 2,000", False: "n up to 1,200"}),
    ]
    rows = []
    for name, own in (group for grouping in groupings for group in missed.groupby(grouping)):
        lead = own["auto"] - own[own[list(PEERS)].mean().idxmin()]
        versus = {"auto less the best peer": lead.mean(), "its se": lead.sem()}
        rows.append({"studies": name, "count": len(own), **own.mean(), **versus})
    return pd.DataFrame(rows)


def main() -> None:
    parser = comparison.parser(__doc__, 20, list(dict.fromkeys(ON_STUDIES + ON_RANDOM)))
    parser.add_argument("table", nargs="?", default="studies", choices=["studies", "random"])
    options = parser.parse_args()
    if options.table == "random":
        name, tabulate = "regret-random", random_table
        runs = comparison.run_methods(name, on_random, ON_RANDOM, options)
    else:
        name, tabulate = "regret", studies_table
        runs = comparison.run_methods(name, on_study, ON_STUDIES, options, cell=CELLS)
    if runs is not None:
        runner.publish("augmented.md", name, tabulate(runs))


if __name__ == "__main__":
    main()
