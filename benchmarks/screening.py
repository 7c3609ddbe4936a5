"""What tuning on smoothed fits costs in regret. The table goes to docs/speed.md."""

import time
import warnings
from unittest.mock import patch

import numpy as np

from benchmarks import runner
from benchmarks.coverage import confounded, one_best_for_all, setting_1
from mlrwl import OverlapWarning, mlrwl
from mlrwl._learn.guide import Rows
from mlrwl._learn.psi import PsiFitter

STUDIES = {"setting 1": setting_1, "confounded": confounded, "degenerate": one_best_for_all}


def exact_screen(fitter, rows, penalties):
    """``PsiFitter.screen``, with each fold's rule fitted by DC steps."""
    x, fold = fitter.study.x, fitter.task.fold
    held_out = np.zeros((len(penalties), len(x)), dtype=int)
    for arms, penalty in zip(held_out, penalties, strict=True):
        for number, weights in enumerate(rows.weights):
            start = None if rows.start is None else rows.start[[number]]
            rule = fitter.fit(Rows(rows.codes, weights[None], start=start), penalty).rule
            arms[fold == number] = rule.choose(x[fold == number])
    return list(held_out)


def measure(rep, study):
    train, test = STUDIES[study](2000, rep), STUDIES[study](10_000, 1_000_000 + rep)
    found = {}
    for name, screen in {"smoothed": PsiFitter.screen, "exact": exact_screen}.items():
        with patch.object(PsiFitter, "screen", screen), warnings.catch_warnings():
            warnings.simplefilter("ignore", OverlapWarning)
            start = time.process_time()
            fit = mlrwl(train.formula, train.treatments, train.data)
        found[f"{name}: seconds"] = time.process_time() - start
        found[f"{name}: regret"] = test.regret(fit)
    return found


def main() -> None:
    options = runner.parser(__doc__, reps=20).parse_args()
    runs = runner.run("screening", measure, runner.grid(options.reps, study=STUDIES), options)
    by_study = runs.groupby("study", sort=False)
    table = by_study[["smoothed: regret", "exact: regret"]].mean()
    table = table.join(by_study[["smoothed: seconds", "exact: seconds"]].median())
    table.insert(0, "seeds", by_study.size())
    runner.publish("speed.md", "screening", table.reset_index())


if __name__ == "__main__":
    main()
