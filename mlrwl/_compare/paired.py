"""Cross-fitted values of several fits, on the same folds and the same scores."""

import numpy as np
import pandas as pd

from mlrwl._compare.entries import BEST_FIXED, OBSERVED, Entry
from mlrwl._evaluate.held_out import held_out
from mlrwl._evaluate.intervals.contrast import Judge
from mlrwl._evaluate.intervals.doubts import doubts_about, imbalance_in
from mlrwl._findings.record import Record
from mlrwl._findings.tables import difference_bounds, interval_table, value_bounds


def crossfit_table(entries: list[Entry], versus: str, record: Record, level: float) -> pd.DataFrame:
    """Each row's value, and its paired difference from the row ``versus``, with intervals."""
    order = np.arange(entries[0].study.n)
    runs = (held_out(entry.study, entry.settings, entry.learned, order) for entry in entries)
    first = next(runs)
    policies = {entries[0].name: first.rule}
    for entry, held in zip(entries[1:], runs, strict=True):
        policies[entry.name] = held.rule.relabelled(entry.to_first)
    policies |= {BEST_FIXED: first.best_fixed, OBSERVED: first.observed}
    judge, names = Judge(first), list(policies)
    left = {name: imbalance_in(doubts_about(judge, own)) for name, own in policies.items()}
    values = [judge.estimate(policies[name], imbalance=left[name]) for name in names]
    gaps = [
        judge.estimate(policies[name], policies[versus], max(left[name], left[versus]))
        for name in names
    ]
    bounds = value_bounds(record)
    differences = interval_table(
        gaps, names, record.sign, level, difference_bounds(bounds)
    ).add_prefix("difference_")
    differences = differences.rename(columns={"difference_estimate": "difference"})
    return interval_table(values, names, record.sign, level, bounds).join(differences)
