"""Reading one column, of any dtype, as numbers, flags or levels.

Text is judged by its distinct values, so a long column costs one pass.
"""

import datetime
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._table.disguises import (
    refuse_dates,
    refuse_disguised,
    refuse_stray,
    warn_of_numbers_as_levels,
)
from mlrwl._table.exports import without_stata_missing
from mlrwl._table.odd_values import ranges_of, warn_of_new_values
from mlrwl._table.spelling import (
    check_spelling,
    is_missing,
    numeral,
    warn_of_blanks,
    warn_of_debris,
    warn_of_slips,
)
from mlrwl._table.table import tidy

NUMBER, FLAG, FACTOR = "number", "flag", "factor"
YES_NO = {
    **dict.fromkeys(["yes", "y", "true", "t"], 1.0),
    **dict.fromkeys(["no", "n", "false", "f"], 0.0),
}

_TIMES = (
    datetime.date,
    datetime.time,
    np.datetime64,
    pd.Period,
)


@dataclass(frozen=True)
class Column:
    """Cleaned values. Numbers and flags are floats with NaN; a factor is a Categorical of text."""

    kind: str
    values: Any
    order: tuple[str, ...] = ()
    """All the declared levels of an ordered factor, lowest first, whether they occur or not."""

    @property
    def missing(self) -> Bools:
        return np.asarray(pd.isna(self.values))

    def take(self, rows: Ints | slice) -> "Column":
        values = self.values[rows]
        return Column(self.kind, used_levels(values) if self.kind == FACTOR else values, self.order)

    @property
    def operand(self) -> Any:
        """Complete values, as a formula sees them."""
        return self.values > 0 if self.kind == FLAG else self.values


@dataclass(frozen=True)
class Variable:
    """What a column was at the fit, which decides how it is read ever after."""

    name: str
    kind: str
    levels: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None
    """The range of a number. Files of format 1 lack it."""
    plausible: tuple[float, ...] = ()
    """The two limits past which a new value is more likely a slip than a patient."""
    order: tuple[str, ...] = ()
    """As in a Column. Files before format 3 lack it."""

    def __post_init__(self) -> None:
        limits.check_names([self.name, *self.levels, *self.order])

    def check(self, column: Column) -> None:
        """Warn of new values that are far from the fit's."""
        if self.low is not None and self.high is not None:
            warn_of_new_values(column.values, self.name, (self.low, self.high), self.plausible)

    @classmethod
    def of(cls, name: str, column: Column) -> "Variable":
        if column.kind == FACTOR:
            return cls(name, FACTOR, tuple(column.values.categories), order=column.order)
        known = column.values[~np.isnan(column.values)]
        if column.kind == FLAG or not len(known):
            return cls(name, column.kind)
        return cls(name, NUMBER, (), *ranges_of(known))

    @property
    def two_values(self) -> tuple[float, ...]:
        """The values of a number that had only two, such as 0 and 1; otherwise nothing."""
        return self.plausible if self.plausible == (self.low, self.high) else ()


def complete_part(
    columns: Mapping[str, Column], names: Iterable[str]
) -> tuple[Bools, dict[str, Column]]:
    """Which rows have all the named columns, and those columns on those rows."""
    named = {name: columns[name] for name in names}
    known = ~np.logical_or.reduce([column.missing for column in named.values()])
    if known.all():
        return known, named
    rows = np.flatnonzero(known)
    return known, {name: column.take(rows) for name, column in named.items()}


def label(value: object) -> str:
    """A value as a level's name. 2, 2.0 and "2" are the same level."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Decimal) and value.is_finite() and value == value.to_integral_value():
        return str(int(value))
    if isinstance(value, float | np.floating | Decimal):
        # The text of a float32 is the decimal that was typed, which its double is not.
        number = float(str(value))
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else value)


def used_levels(values: pd.Categorical) -> pd.Categorical:
    """The same values, without the levels that do not occur."""
    seen = np.bincount(values.codes.astype(np.intp) + 1, minlength=len(values.categories) + 1)
    return values if seen[1:].all() else values.set_categories(values.categories[seen[1:] > 0])


def categorical(codes: Ints, levels: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(list(levels), dtype=object))


def recode(values: pd.Categorical, levels: Sequence[str], name: str) -> pd.Categorical:
    """The same values on the levels of the fit."""
    values = used_levels(values)
    places = pd.Index(list(levels), dtype=object).get_indexer(values.categories)
    if unseen := list(values.categories[places < 0]):
        raise DataError(
            f"{quote(name)} has a level that the fit did not see: {quoted(unseen)}."
            f"{suggestion(unseen[0], levels)} The levels are {quoted(levels, 12)}. Recode it, or "
            "set it to missing."
        )
    return categorical(np.append(places, -1)[values.codes], levels)


def distinct(series: pd.Series, name: str) -> tuple[Ints, list[str]]:
    """Each row's code, -1 where it is missing, and the label of each code."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        used = used_levels(pd.Categorical(series))
        codes, values = np.asarray(used.codes), list(used.categories)
    else:
        codes, uniques = factorize(series, name)
        values = uniques.tolist()
    check_bytes(values, name)
    return codes, [_label_of_cell(value, name) for value in values]


def factorize(series: pd.Series, name: str) -> tuple[Ints, Any]:
    """Each row's code, -1 where it is missing, and the value of each code."""
    with suppress(TypeError, NotImplementedError):
        return pd.factorize(series)
    with suppress(TypeError, NotImplementedError):
        return pd.factorize(without_stata_missing(series))
    raise DataError(
        f"Column {quote(name)} holds lists or other nested values. Give each cell one number or "
        "one level."
    )


def spread(by_code: Sequence[float], codes: Ints) -> Floats:
    """Each row's value from its code's, with NaN for the code -1."""
    return np.array([*by_code, math.nan])[codes]


def read_numbers(series: pd.Series, name: str) -> Floats:
    """A column that must be numbers: finite, or NaN where missing."""
    if _is_numeric(series):
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    else:
        numbers = _parse_numbers(*distinct(series, name), name)
    if (infinite := np.isinf(numbers)).any():
        raise DataError(
            f"Column {quote(name)} has an infinite value, {numbers[infinite][0]}, at position "
            f"{infinite.argmax()}, perhaps from a division by zero. Correct it or set it to "
            "missing."
        )
    return numbers


def read_as(series: pd.Series, name: str, kind: str) -> Column:
    """A column whose kind is known. No cell's reading depends on another cell."""
    if kind == NUMBER:
        return Column(NUMBER, read_numbers(series, name))
    codes, labels = distinct(series, name)
    if kind == FACTOR:
        return Column(FACTOR, _levels(codes, labels, keep_order=True))
    flags = [math.nan if is_missing(text) else _flag(text) for text in labels]
    if odd := [text for text, flag in zip(labels, flags, strict=True) if flag is None]:
        raise DataError(
            f"Column {quote(name)} was true or false in the fit, but here holds {quoted(odd)}. "
            "Recode it as True and False."
        )
    return Column(FLAG, spread([flag for flag in flags if flag is not None], codes))


def read(series: pd.Series, name: str, *, as_levels: bool = False, outcome: bool = False) -> Column:
    """A column seen for the first time.

    ``as_levels`` says that the formula calls it a factor, so that numbers may stand among its
    words. An ``outcome`` of yes and no is read as a flag.
    """
    column = _read(series, name, as_levels, outcome)
    if (missing := column.missing).any() and not missing.all():
        known = column.values[~missing]
        if (known == known[0]).all():
            warn_of_blanks(series, [label(series.iloc[int(missing.argmin())])], missing, name)
    return column


def _read(series: pd.Series, name: str, as_levels: bool, outcome: bool) -> Column:
    if _is_numeric(series):
        kind = FLAG if pd.api.types.is_bool_dtype(series.dtype) else NUMBER
        return Column(kind, read_numbers(series, name))
    codes, labels = distinct(series, name)
    present = [text for text in labels if not is_missing(text)]
    words = YES_NO if outcome else ("true", "false")
    if present and all(text.casefold() in words for text in present):
        return read_as(series, name, FLAG)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if outcome or not declared:
        numbers = set(map(numeral, present))
        # As numbers, the levels "1.1" and "1.10" would be merged.
        if None not in numbers and not (as_levels and len(numbers) < len(set(present))):
            return Column(NUMBER, read_numbers(series, name))
        if not as_levels:
            refuse_disguised(codes, labels, name, may_be_factor=not outcome)
    values = _levels(codes, labels, keep_order=declared)
    check_spelling(labels, name, declared)
    warn_of_debris(labels, name, "Such text is kept as a level of its own")
    if not declared:
        warn_of_slips(values.codes, list(values.categories), name)
    if not as_levels and not outcome:
        numbered = declared and series.cat.categories.dtype.kind in "iuf"
        warn_of_numbers_as_levels(list(values.categories), name, stored_as_numbers=numbered)
    if declared and series.cat.ordered:
        order = dict.fromkeys(filter(None, map(label, series.cat.categories)))
        return Column(FACTOR, values.as_ordered(), tuple(order))
    return Column(FACTOR, values)


def _is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "biuf"


def _flag(text: str) -> float | None:
    number = YES_NO.get(text.casefold(), numeral(text))
    return number if number in (0, 1) else None


def _label_of_cell(value: object, name: str) -> str:
    if isinstance(value, datetime.timedelta | np.timedelta64):
        raise DataError(
            f"Column {quote(name)} holds durations, such as {quote(value)}. Turn it into a number "
            f"in the unit that you want: data[{quote(name)}] / pandas.Timedelta(days=1) for days."
        )
    if isinstance(value, _TIMES):
        refuse_dates(name, value)
    if isinstance(value, complex):
        raise DataError(f"Column {quote(name)} holds complex numbers, such as {value}.")
    return label(value)


def check_bytes(values: list[Any], name: str) -> None:
    """Refuse distinct bytes of some code page that would be read as one level."""
    seen: dict[str, bytes] = {}
    for value in (value for value in values if isinstance(value, bytes)):
        text = value.decode(errors="replace")
        if seen.setdefault(text, value) != value:
            raise DataError(
                f"Column {quote(name)} holds bytes that are not UTF-8, such as {value!r:.60}. Read "
                'the file with its encoding, as in pandas.read_sas(path, encoding="cp1252").'
            )


def _levels(codes: Ints, labels: list[str], *, keep_order: bool) -> pd.Categorical:
    levels = [text for text in dict.fromkeys(labels) if text]
    levels = levels if keep_order else sorted(levels)
    place = {text: code for code, text in enumerate(levels)}
    return categorical(np.array([*(place.get(text, -1) for text in labels), -1])[codes], levels)


def _parse_numbers(codes: Ints, labels: list[str], name: str) -> Floats:
    numbers, stray = [], []
    for text in labels:
        number = math.nan if is_missing(text) else numeral(text)
        number = {"true": 1.0, "false": 0.0}.get(text.casefold()) if number is None else number
        if number is None:
            stray.append(text)
        else:
            numbers.append(number)
    if stray:
        refuse_stray(name, stray, may_be_factor=False)
    return spread(numbers, codes)
