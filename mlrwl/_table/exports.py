"""Undoing what storage formats and their readers do to a column, and reading other libraries'."""

from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats

# What pandas reads a zero of a SAS transport file as: the least number of IBM's format.
_SAS_ZERO = 16.0**-65
# Powers of ten up to this are exact as doubles, so dividing by one rounds correctly.
_EXACT_POWER = 22


def library_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def is_foreign_column(value: Any) -> bool:
    """Whether it is a polars Series or an Arrow array."""
    return library_of(value) in ("polars", "pyarrow") and not hasattr(value, "columns")


def from_foreign(column: Any) -> pd.Series:
    """A polars Series or an Arrow array, with its declared levels kept."""
    if library_of(column) == "pyarrow":
        return pd.Series(column.to_pandas())
    # Series.to_pandas needs pyarrow, which polars users need not have.
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(column.to_list()))
    if column.dtype.is_float() or (kind.endswith("Int64") and not column.null_count()):
        return pd.Series(column.to_numpy())
    return pd.Series(column.to_list(), dtype=object)


def as_entered(series: pd.Series) -> pd.Series:
    """A column with the values that were entered, where its storage has changed them."""
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        arrow: Any = series.array
        return from_foreign(arrow.__arrow_array__()).set_axis(series.index)
    if isinstance(dtype, pd.CategoricalDtype) and dtype.categories.dtype == np.float32:
        return series.cat.rename_categories(_decimals(dtype.categories.to_numpy()))
    if dtype.kind != "f":
        return series
    stored = series.to_numpy(dtype=getattr(dtype, "numpy_dtype", None), na_value=np.nan)
    if stored.dtype.itemsize < 8:
        return pd.Series(_decimals(stored), series.index)
    zero = stored == _SAS_ZERO
    return pd.Series(np.where(zero, 0.0, stored), series.index) if zero.any() else series


def _decimals(narrow: Floats) -> Floats:
    """As doubles, the short decimals that narrow floats stand for: 7.3, not 7.300000190734863."""
    wide = narrow.astype(float)
    rows = np.flatnonzero(np.isfinite(wide) & (wide != np.rint(wide)))
    exponent = np.floor(np.log10(np.abs(wide[rows]))).astype(np.intp)
    powers = 10.0 ** np.arange(_EXACT_POWER + 1)
    safe = np.finfo(narrow.dtype).precision
    for digits in range(safe, safe + 3):
        power = powers[np.clip(digits - 1 - exponent, 0, _EXACT_POWER)]
        short = np.rint(wide[rows] * power) / power
        same = short.astype(narrow.dtype) == narrow[rows]
        wide[rows[same]] = short[same]
        rows, exponent = rows[~same], exponent[~same]
    return wide


def without_stata_missing(series: pd.Series) -> pd.Series:
    """The column with None for the objects that stand for Stata's . and .a to .z."""
    return series.map(lambda cell: None if type(cell).__name__ == "StataMissingValue" else cell)
