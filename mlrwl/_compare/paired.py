"""Cross-fitted values of several fits, on the same folds and the same scores."""

import pandas as pd

from mlrwl._compare.entries import BEST_FIXED, OBSERVED, Entry
from mlrwl._evaluate.held_out import held_out
from mlrwl._evaluate.means import mean_of
from mlrwl._findings.tables import interval_table


def crossfit_table(entries: list[Entry], versus: str, sign: int, level: float) -> pd.DataFrame:
    """Each row's value, and its paired difference from the row ``versus``, with intervals."""
    study = entries[0].study
    first = held_out(study, entries[0].settings, entries[0].learned)
    scores, drift = {entries[0].name: first.rule}, {entries[0].name: first.drift}
    use = {entries[0].name: first.shares(first.arms)}
    for entry in entries[1:]:
        held = held_out(entry.study, entry.settings, entry.learned)
        scores[entry.name] = first.at(entry.to_first[held.arms]).mean(axis=0)
        drift[entry.name] = held.drift
        use[entry.name] = first.shares(entry.to_first[held.arms])
    scores |= {BEST_FIXED: first.best_fixed, OBSERVED: study.net}
    drift |= {BEST_FIXED: first.fixed_drift, OBSERVED: 0.0}
    use |= {BEST_FIXED: first.shares(first.fixed_arms), OBSERVED: 0 * first.model_se}

    def joint_drift(name: str) -> float:
        if name == versus:
            return 0.0
        if {name, versus} == {entries[0].name, BEST_FIXED}:
            return first.gain_drift
        # Two methods' rules are taken to stray from their folds' independently.
        return drift[name] + drift[versus]

    names = list(scores)
    values, gaps = [], []
    for name in names:
        values.append(mean_of(scores[name], study, drift[name] + first.model_variance(use[name])))
        extra = joint_drift(name) + first.model_variance(use[name] - use[versus])
        gaps.append(mean_of(scores[name] - scores[versus], study, extra))
    differences = interval_table(gaps, names, sign, level).add_prefix("difference_")
    differences = differences.rename(columns={"difference_estimate": "difference"})
    return interval_table(values, names, sign, level).join(differences)
