"""A rule's answers as labelled tables, with one row out for each row in."""

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._findings.record import Record


def score_names(record: Record) -> list[str]:
    """What each of the rule's scores belongs to: a treatment, or a combination."""
    blueprint = record.blueprint
    return list(blueprint.labels if record.rule.by_combination else blueprint.treatments)


def as_scores(record: Record, scores: Floats, complete: Bools, index: pd.Index) -> pd.DataFrame:
    """The complete rows' scores, with NaN in the other rows."""
    filled = np.full((len(complete), scores.shape[1]), np.nan)
    filled[complete] = record.score_sign * scores + 0.0
    return pd.DataFrame(filled, index=index.copy(), columns=score_names(record))


def as_labels(record: Record, arms: Ints, complete: Bools, index: pd.Index) -> pd.Series:
    """The complete rows' arms by name, with missing values in the other rows."""
    codes = np.full(len(complete), -1)
    codes[complete] = arms
    labels = pd.Categorical.from_codes(codes, categories=pd.Index(record.blueprint.labels))
    return pd.Series(labels, index=index.copy(), name="recommendation")


def as_treatments(record: Record, arms: Ints, complete: Bools, index: pd.Index) -> pd.DataFrame:
    """Whether to give each treatment, with missing values in the incomplete rows."""
    given = np.zeros((len(complete), len(record.blueprint.treatments)), dtype=bool)
    given[complete] = record.rule.menu.combos[arms] > 0
    columns = {
        name: pd.arrays.BooleanArray(given[:, k].copy(), ~complete)
        for k, name in enumerate(record.blueprint.treatments)
    }
    return pd.DataFrame(columns, index=index.copy())
