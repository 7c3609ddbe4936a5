"""The average covariates of the patients whom a rule sends to each combination."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats, Ints


@dataclass(frozen=True)
class Profile:
    """Weighted means of numbers, and weighted shares of levels."""

    names: tuple[str, ...]
    means: Floats
    """(M, len(names)), with NaN for an arm that nobody is sent to."""


def is_number(column: pd.Series) -> bool:
    """Whether a covariate holds numbers, as opposed to levels or yes/no values."""
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def profile(covariates: pd.DataFrame, recommended: Ints, weight: Floats, arms: int) -> Profile:
    """Average each raw covariate within each recommended arm."""
    names: list[str] = []
    sums = [np.empty((arms, 0))]
    for name, column in covariates.items():
        if is_number(column):
            names.append(f"mean {name}")
            weighted = weight * column.to_numpy(dtype=float)
            sums.append(np.bincount(recommended, weighted, arms).astype(float)[:, None])
        else:
            factor = pd.Categorical(column).remove_unused_categories()
            names += [f"{name} = {level}" for level in factor.categories]
            cells = np.zeros((arms, len(factor.categories)))
            np.add.at(cells, (recommended, factor.codes), weight)
            sums.append(cells)
    total = np.bincount(recommended, weight, arms)
    return Profile(tuple(names), np.hstack(sums) / np.where(total > 0, total, np.nan)[:, None])
