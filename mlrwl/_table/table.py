"""One view of every kind of table, which finds columns by name and says why one is absent."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mlrwl._core.errors import DataError, InputError
from mlrwl._core.phrases import count, quote, quoted, suggestion
from mlrwl._table.exports import as_entered, from_foreign, is_foreign_column, library_of
from mlrwl._table.kept_warnings import caution

_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\xa0": " ", "\u202f": " "})


def tidy(text: object) -> str:
    """Text without the differences that cannot be seen: outer spaces, marks, accent encoding."""
    return unicodedata.normalize("NFC", str(text)).translate(_INVISIBLE).strip()


class Table:
    """A pandas or polars DataFrame, or a dict of columns. Only the columns asked for are read."""

    _partial = False
    """Whether it holds only some of the user's columns."""

    def __init__(self, data: Any, *, legacy: bool = False) -> None:
        if isinstance(data, Table):
            vars(self).update(vars(data))
            return
        self._legacy = legacy
        """Whether numbers are taken as stored, as by a rule in saved format 1."""
        parts = data.values() if isinstance(data, Mapping) else [data]
        self.labelled = any(isinstance(part, pd.DataFrame | pd.Series) for part in parts)
        """Whether the index is the user's own."""
        # A shallow copy costs nothing, and outlasts columns that the user drops or replaces.
        if library_of(data) == "polars" and hasattr(data, "to_series"):
            self._frame, self.index = data.clone(), pd.Index(pd.RangeIndex(len(data)))
        else:
            self._frame = _as_frame(data).copy(deep=False)
            self.index = self._frame.index
        self._places: dict[str, list[int]] = {}
        for place, name in enumerate(self._frame.columns):
            self._places.setdefault(tidy(name), []).append(place)

    def snapshot(self) -> "Table":
        """The table as it is now, whatever the user later does to theirs."""
        kept = copy.copy(self)
        # With copy-on-write, which pandas 3 always has, it is the user's edit that pays for a copy.
        if isinstance(self._frame, pd.DataFrame) and not _copies_on_write():
            kept._frame = self._frame.copy(deep=True)
        return kept

    def only(self, names: Iterable[str]) -> "Table":
        """These columns alone, for a copy of a result. Of any other it says why it is absent."""
        columns = {name: self.column(name).array for name in names}
        kept = Table(pd.DataFrame(columns, index=self.index))
        kept.labelled, kept._partial = self.labelled, True
        return kept

    def _fetch(self, place: int) -> pd.Series:
        if isinstance(self._frame, pd.DataFrame):
            return self._frame.iloc[:, place]
        return from_foreign(self._frame.to_series(place))

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    @property
    def names(self) -> list[str]:
        return list(self._places)

    def require(self, name: str) -> None:
        """Refuse a name that is not that of exactly one column."""
        if name not in self:
            self._refuse([name])
        if len(self._places[name]) > 1:
            raise DataError(
                f"{len(self._places[name])} columns are named {quote(name)}. Rename or drop the "
                "duplicates, so that it is clear which one is meant."
            )

    def require_all(self, names: Iterable[str]) -> None:
        """Refuse absent names, all in one message."""
        if absent := [name for name in dict.fromkeys(names) if name not in self]:
            self._refuse(absent)

    def _refuse(self, absent: Sequence[str]) -> NoReturn:
        named = quote(absent[0]) + f", nor {quoted(absent[1:], 20)}" * (len(absent) > 1)
        if self._partial:
            raise DataError(
                "A copied or pickled result keeps only the columns of its models, since others "
                f"may be private, and so has no column {named}.{suggestion(absent[0], self.names)}"
                f" Pass an array in place of the name, such as data[{quote(absent[0])}] or a test "
                "of it, or use the result that mlrwl() returned."
            )
        raise DataError(f"The data have no column {named}.{self._why_absent(absent[0])}")

    def column(self, name: str) -> pd.Series:
        self.require(name)
        series = self._fetch(self._places[name][0])
        return series if self._legacy else as_entered(series)

    def warn_of_renamed_duplicates(self, used: Sequence[str]) -> None:
        """pandas reads a repeated header as ``age`` and ``age.1``, which hides the repeat."""
        for name in used:
            if f"{name}.1" in self and f"{name}.1" not in used:
                caution(
                    f"The data have both {quote(name)} and {quote(name + '.1')}, which is how "
                    "pandas reads duplicate names in a file. The first is used; drop or rename "
                    "the other if that is right.",
                    about=("duplicates", name),
                )

    def _are_names(self, values: Any) -> bool:
        return len(values) > 0 and all(isinstance(name, str) and name in self for name in values)

    def aligned(self, values: Any, argument: str) -> pd.Series:
        """An array given beside the table, with one value for each of its rows."""
        if is_foreign_column(values):
            values = from_foreign(values)
        try:
            shape = np.shape(values)
        except ValueError:
            shape = ()
        if shape != (len(self),):
            found = f"shape {shape}" if shape else type(values).__name__
            hint = ""
            if argument == "propensity" and len(shape) == 1 and self._are_names(values):
                hint = f' To adjust for these columns, write "~ {" + ".join(values)}".'
            raise InputError(
                f"{argument} must be a column name, or an array with one value for each of the "
                f"{count(len(self), 'row')} of the data; got {found}.{hint}"
            )
        if not isinstance(values, pd.Series):
            return pd.Series(values)
        if self.labelled and not values.index.equals(self.index):
            raise InputError(
                f"The index of {argument} differs from the data's, so its rows may not match. "
                "Use .reindex(data.index) to match by label, or .to_numpy() to match by position."
            )
        return values

    def _why_absent(self, name: str) -> str:
        for header in self.names:
            for mark in ";\t|, " if len(self._places) == 1 else ";\t|,":
                parts = [part.strip("\"' ") for part in header.split(mark)]
                if name in parts and (len(parts) > 2 or len(self._places) == 1):
                    return (
                        f" It is part of the name {quote(header)}: was the file read with the "
                        f"wrong separator? Try sep={mark!r}."
                    )
        if name in map(tidy, self.index.names):
            return " It is in the index: use data.reset_index()."
        if (row := self._row_holding(name)) is not None:
            return (
                f" That name is in row {row + 1} of the values: does the file have a title above "
                f"its header? Read it with skiprows={row + 1}, plus one for each blank line."
            )
        if longer := [other for other in self.names if name in re.split(r"[^\w.]+", other)[:1]]:
            return f" Did you mean {quote(longer[0])}? In a formula, put it in backticks."
        sheet = " Was the right sheet or file read?" * (len(self._places) <= 1)
        columns = f" The columns are {quoted(self.names, 12) or 'none'}.{sheet}"
        return suggestion(name, self.names) or columns

    def _row_holding(self, name: str) -> int | None:
        # Under a one-cell title, pandas moves all but the last column into the index.
        heads = [self._fetch(places[0]).iloc[:10] for places in list(self._places.values())[:200]]
        for row, label in enumerate(self.index[:10]):
            cells = [head.iloc[row] for head in heads]
            if any(pd.api.types.is_number(cell) and pd.notna(cell) for cell in cells):
                continue
            cells += label if isinstance(label, tuple) else [label]
            texts = [cell for cell in cells if isinstance(cell, str)]
            if any(name in map(tidy, re.split(r"[;\t,]", text)) for text in texts):
                return row
        return None


def _copies_on_write() -> bool:
    return int(pd.__version__.partition(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    elif isinstance(data, Mapping):
        data = _from_mapping(data)
    elif isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        data = pd.DataFrame([dict(row) for row in data])
    elif library_of(data) == "pyarrow" and hasattr(data, "column_names"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            "The data must be a pandas or polars DataFrame, a dict of columns or a list of dicts; "
            f"got {type(data).__name__}.{_way_to_a_table(data)}"
        )
    if data.columns.nlevels > 1:
        raise DataError(
            "The columns have several levels of names. Give each one name, for example with "
            'data.columns = ["_".join(names) for names in data.columns].'
        )
    return data


def _is_frame(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) or (
        library_of(value) == "polars" and hasattr(value, "to_series")
    )


def _way_to_a_table(data: Any) -> str:
    if isinstance(data, str | PathLike):
        return " Read the file first, with pandas.read_csv, read_excel, read_spss or the like."
    if isinstance(data, list | tuple) and data and _is_frame(data[0]):
        return " Its first item is a table, as pyreadstat returns it: pass data[0]."
    if library_of(data) == "pandas" and hasattr(data, "read"):
        return " Call .read() first."
    return " Call .collect() first." * (library_of(data) == "polars")


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    if data and all(map(_is_frame, data.values())):
        raise DataError(
            "The data are a dict of tables, such as the sheets of a workbook: "
            f"{quoted(map(str, data))}. Pass one, as in data[{next(iter(data))!r}]."
        )
    if data and all(pd.api.types.is_scalar(value) for value in data.values()):
        return pd.DataFrame([dict(data)])
    indexes = [value.index for value in data.values() if isinstance(value, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes):
        raise DataError(
            "The Series in the dict have different indexes, so their rows may not match. "
            "Join them into one DataFrame first."
        )
    try:
        # Values without an index are matched by position.
        columns = {k: from_foreign(v).array if is_foreign_column(v) else v for k, v in data.items()}
        return pd.DataFrame(columns)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"A dict of data must hold one-dimensional columns of the same length: {error}"
        ) from None
