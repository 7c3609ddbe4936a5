"""How often the checks on input warn of clean studies, and what they cost. For docs/exports.md."""

import time
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks import runner
from benchmarks.random_studies import FRESH, random_study
from mlrwl import DataWarning, mlrwl
from mlrwl._study import assemble, prepare, rows
from mlrwl._table import columns

# Each check, under the name by which it is called.
CHECKS = {
    prepare: ["review"],
    rows: ["review_losses", "_review"],
    assemble: ["check_events", "check_follow_up", "check_probabilities"],
    columns: ["ranges_of", "warn_of_numbers_as_levels", "check_spelling", "warn_of_slips"],
}


def clinic(n, rng):
    """Simulated baseline data: demographics, scores, counts and skewed laboratory values."""
    table = {
        "age": rng.normal(rng.uniform(40, 75), 12, n).clip(18, 100).round(),
        "sex": rng.choice(["F", "M"], n),
        "site": rng.choice(list("ABCDEF"), n),
        "bmi": rng.lognormal(3.3, 0.18, n).round(1),
        "score": rng.binomial(rng.integers(3, 11), rng.uniform(0.1, 0.6), n),
        "admissions": rng.negative_binomial(1, rng.uniform(0.3, 0.8), n),
        "cost": (rng.random(n) < 0.3) * rng.lognormal(7, 1.5, n).round(),
    }
    for j in range(5):
        values = rng.lognormal(rng.uniform(0, 5), rng.uniform(0.3, 2), n)
        table[f"lab{j}"] = values.round(rng.integers(3))
    return pd.DataFrame(table)


def clean_trial(seed, n=None):
    """A 2 x 2 trial on some of those columns, with its own kind of outcome."""
    rng = np.random.default_rng(seed)
    table = clinic(n or int(rng.choice([100, 200, 400, 1000, 5000])), rng)
    signal = (table.age - table.age.mean()) / 12 + rng.normal(size=len(table))
    kept = table if n else table.sample(rng.integers(1, 13), axis=1, random_state=rng)
    a, b = rng.integers(2, size=(2, len(table)))
    signal += 0.5 * a * (table.sex == "F") - 0.2 * b
    outcomes = signal, 1 * (signal > 0), np.exp(signal), (50 + 10 * signal).round()
    return kept.assign(a=a, b=b, y=outcomes[seed % 4]), ["a", "b"]


def example_based(seed):
    train = random_study(seed).train
    return train.data, list(train.treatments)


STUDIES = {"simulated clinics": clean_trial, "random studies": example_based}


def alarms(rep, study):
    data, treatments = STUDIES[study](2 * FRESH + rep)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prepare.prepare("y ~ .", treatments, data)
    found = [str(each.message) for each in caught if each.category is DataWarning]
    return {"warned": bool(found), "messages": " ".join(found)}


def cost(rep, n):
    spent = []

    def timed(check):
        def call(*arguments, **options):
            start = time.process_time()
            found = check(*arguments, **options)
            spent.append(time.process_time() - start)
            return found

        return call

    # The first fit of a process also pays for imports.
    mlrwl("y ~ .", *reversed(clean_trial(4 * rep, 200)))
    data, treatments = clean_trial(4 * rep, n)
    with ExitStack() as stack:
        for module, names in CHECKS.items():
            for name in names:
                stack.enter_context(patch.object(module, name, timed(getattr(module, name))))
        start = time.process_time()
        mlrwl("y ~ .", treatments, data)
    return {"fit": time.process_time() - start, "checks": sum(spent)}


def main():
    parser = runner.parser(__doc__, reps=200)
    parser.add_argument("--rows", type=int, nargs="+", default=[400, 20_000, 1_000_000])
    options = parser.parse_args()
    found = runner.run("input_alarms", alarms, runner.grid(options.reps, study=STUDIES), options)
    for row in found[found.warned].itertuples():
        print(row.study, row.rep, row.messages)
    table = found.groupby("study", sort=False).warned.agg(studies="size", warned="sum")
    runner.publish("exports.md", "alarms", table.reset_index())
    times = runner.run("input_cost", cost, runner.grid(1, n=options.rows), options)
    table = {
        "rows": times.n.map("{:,}".format),
        "fit (s)": times.fit,
        "checks (s)": times.checks,
        "share": (times.checks / times.fit).map("{:.1%}".format),
    }
    runner.publish("exports.md", "cost", pd.DataFrame(table))


if __name__ == "__main__":
    main()
