"""A labelled table as plain parts, which a saved file can hold without knowing what it means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats

TYPES = {"float": "float64", "int": "int64", "bool": "bool", "text": "object"}
"""What a column may hold, and its dtype."""


@dataclass(frozen=True, kw_only=True, eq=False)
class PlainTable:
    name: str
    refusal: str | None = None
    """Why this fit has no such table. It then has no rows."""
    index: str | None = None
    rows: tuple[str, ...] = ()
    """The index's name and its labels."""
    columns: Mapping[str, str]
    """Each column's key in ``TYPES``."""
    numbers: Floats
    texts: tuple[tuple[str | None, ...], ...] = ()
    """The columns that are not text, as (columns, rows); and those that are."""

    @classmethod
    def of(cls, name: str, table: pd.DataFrame, columns: Mapping[str, str]) -> Self:
        text = [column for column, kind in columns.items() if kind == "text"]
        cells = (table[column].tolist() for column in text)
        return cls(
            name=name,
            index=None if table.index.name is None else str(table.index.name),
            rows=tuple(map(str, table.index)),
            columns=dict(columns),
            numbers=table[[c for c in columns if c not in text]].to_numpy(dtype=float).T,
            texts=tuple(tuple(c if isinstance(c, str) else None for c in own) for own in cells),
        )

    @classmethod
    def refused(cls, name: str, reason: str) -> Self:
        return cls(name=name, refusal=reason, columns={}, numbers=np.empty((0, 0)))

    def frame(self) -> pd.DataFrame:
        """A new DataFrame."""
        numbers, texts = iter(self.numbers), iter(self.texts)
        index = pd.Index(self.rows, name=self.index)
        columns = {
            name: pd.Series(next(texts if kind == "text" else numbers), index).astype(TYPES[kind])
            for name, kind in self.columns.items()
        }
        return pd.DataFrame(columns, index, copy=True)
