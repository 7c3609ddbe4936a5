"""Trees beside econml's DRPolicyTree, and their time. Both tables go to docs/tree.md.

Each replication is one fresh random study. "Missed" is a rule's regret as a share of the best
fixed combination's.
"""

import time
import warnings

import numpy as np
import pandas as pd

from benchmarks import runner
from benchmarks.peers import policy_tree
from benchmarks.random_studies import FRESH, random_study
from benchmarks.speed import planted
from mlrwl import OverlapWarning, mlrwl

DEPTHS = (1, 2, 3)


def fit(study, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverlapWarning)
        return mlrwl(study.formula, study.treatments, study.data, **options)


def missed(rep):
    study = random_study(FRESH + rep)
    train, test = study.train, study.test
    rules = {f"depth {d}": fit(train, method="tree", depth=d) for d in DEPTHS}
    rules["DRPolicyTree, depth 2"] = test.means.columns[policy_tree(train)(test.data)]
    regrets = {name: test.regret(rule) for name, rule in rules.items()}
    return regrets | {"attainable": study.attainable}


def timed(rep, k):
    study, taken = planted(5000, k=k, p=20), {}
    fit(planted(300), method="augmented")
    calls = {f"depth {d}": {"method": "tree", "depth": d} for d in DEPTHS}
    for name, options in ({"augmented": {"method": "augmented"}} | calls).items():
        start = time.process_time()
        fit(study, seed=rep, **options)
        taken[name] = time.process_time() - start
    return taken


def main() -> None:
    options = runner.parser(__doc__, reps=48).parse_args()
    runs = runner.run("tree", missed, runner.grid(options.reps), options)
    # Where next to nothing can be gained, a share of it means nothing.
    runs = runs[runs.attainable > 0.005]
    shares = runs.filter(like="depth").div(runs.attainable, axis=0)
    table = pd.DataFrame({"studies": len(runs), "missed": shares.mean(), "se": shares.sem()})
    table["ratio to DRPolicyTree"] = table.missed / table.missed["DRPolicyTree, depth 2"]
    runner.publish("tree.md", "tree", table.rename_axis("rule").reset_index(), digits=2)

    jobs = runner.grid(int(np.clip(options.reps // 16, 1, 3)), k=[3, 4])
    times = runner.run("tree-time", timed, jobs, options).groupby("k").median()
    table = times.filter(like="depth").div(times.augmented, axis=0).add_suffix(" / augmented")
    table.insert(0, "augmented, seconds", times.augmented)
    runner.publish("tree.md", "tree-time", table.rename_axis("K").reset_index(), digits=2)


if __name__ == "__main__":
    main()
