"""Reading one column, of any dtype, as numbers, flags or levels.

Text is judged by its distinct values, so a long column costs one pass.
"""

import datetime
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._table.spelling import MISSING_MARKS, check_spelling, warn_of_debris, warn_of_slips
from mlrwl._table.table import tidy
from mlrwl._table.values import ranges_of

NUMBER, FLAG, FACTOR = "number", "flag", "factor"
YES_NO = {
    **dict.fromkeys(["yes", "y", "true", "t"], 1.0),
    **dict.fromkeys(["no", "n", "false", "f"], 0.0),
}

_NUMERAL = re.compile(r"[-+]?((\d++\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
_COMMA = re.compile(r"[-+−]?[\d. \xa0]*,[\d,.]+([eE][-+]?\d+)?")
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d\d(\d\d)?"
    r"|\d\d[A-Za-z]{3}\d{4}|[A-Za-z]{3,9} \d\d?, \d{4})([ T]\d\d?:.*)?"
)
_WITH_UNIT = re.compile(r"[-+(]?[$€£]?\s?[-+]?\d[\d.,'\s]*[^\d]{0,8}")
_TIMES = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    np.datetime64,
    np.timedelta64,
    pd.Period,
)


@dataclass(frozen=True)
class Column:
    """Cleaned values. Numbers and flags are floats with NaN; a factor is a Categorical of text."""

    kind: str
    values: Any

    @property
    def missing(self) -> Bools:
        return np.asarray(pd.isna(self.values))

    def take(self, rows: Ints | slice) -> "Column":
        values = self.values[rows]
        return Column(self.kind, used_levels(values) if self.kind == FACTOR else values)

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

    @classmethod
    def of(cls, name: str, column: Column) -> "Variable":
        if column.kind == FACTOR:
            return cls(name, FACTOR, tuple(column.values.categories))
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
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)
    return tidy(value.decode(errors="replace") if isinstance(value, bytes) else value)


def numeral(text: str) -> float | None:
    """The number that the text spells, if it does."""
    text = text.replace("−", "-")
    return float(text) if _NUMERAL.fullmatch(text) else None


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
        try:
            codes, uniques = pd.factorize(series)
        except (TypeError, NotImplementedError):
            raise DataError(
                f"Column {quote(name)} holds lists or other nested values. Give each cell one "
                "number or one level."
            ) from None
        values = uniques.tolist()
    return codes, [_label_of_cell(value, name) for value in values]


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
    flags = [math.nan if _is_missing(text) else _flag(text) for text in labels]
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
    if _is_numeric(series):
        kind = FLAG if pd.api.types.is_bool_dtype(series.dtype) else NUMBER
        return Column(kind, read_numbers(series, name))
    codes, labels = distinct(series, name)
    present = [text for text in labels if not _is_missing(text)]
    words = YES_NO if outcome else ("true", "false")
    if present and all(text.casefold() in words for text in present):
        return read_as(series, name, FLAG)
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if outcome or not declared:
        numbers = set(map(numeral, present))
        if None not in numbers:
            if as_levels and len(numbers) < len(set(present)):
                _refuse_merging(name, present)
            return Column(NUMBER, read_numbers(series, name))
        if not as_levels:
            _refuse_disguised(codes, labels, name, may_be_factor=not outcome)
    values = _levels(codes, labels, keep_order=declared)
    check_spelling(labels, name, declared)
    warn_of_debris(labels, name, "Such text is kept as a level of its own")
    if not declared:
        warn_of_slips(values, name)
    return Column(FACTOR, values)


def _is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "biuf"


def _is_missing(text: str) -> bool:
    return text.casefold() in MISSING_MARKS


def _flag(text: str) -> float | None:
    number = YES_NO.get(text.casefold(), numeral(text))
    return number if number in (0, 1) else None


def _label_of_cell(value: object, name: str) -> str:
    if isinstance(value, _TIMES):
        _refuse_dates(name, value)
    if isinstance(value, complex):
        raise DataError(f"Column {quote(name)} holds complex numbers, such as {value}.")
    return label(value)


def _levels(codes: Ints, labels: list[str], *, keep_order: bool) -> pd.Categorical:
    levels = [text for text in dict.fromkeys(labels) if text]
    levels = levels if keep_order else sorted(levels)
    place = {text: code for code, text in enumerate(levels)}
    return categorical(np.array([*(place.get(text, -1) for text in labels), -1])[codes], levels)


def _parse_numbers(codes: Ints, labels: list[str], name: str) -> Floats:
    numbers, stray = [], []
    for text in labels:
        number = math.nan if _is_missing(text) else numeral(text)
        number = {"True": 1.0, "False": 0.0}.get(text) if number is None else number
        if number is None:
            stray.append(text)
        else:
            numbers.append(number)
    if stray:
        _refuse_stray(name, stray, may_be_factor=False)
    return spread(numbers, codes)


def _refuse_disguised(codes: Ints, labels: list[str], name: str, *, may_be_factor: bool) -> None:
    """Refuse text that is mostly numbers or dates, which would become one level per value."""
    rows = np.bincount(codes[codes >= 0], minlength=len(labels))
    present = {code: text for code, text in enumerate(labels) if not _is_missing(text)}

    def mostly(*patterns: re.Pattern[str]) -> bool:
        hits = [c for c, text in present.items() if any(p.fullmatch(text) for p in patterns)]
        return 2 * rows[hits].sum() >= rows[list(present)].sum() or 2 * len(hits) > len(present)

    if mostly(_DATE):
        _refuse_dates(name, next(text for text in labels if _DATE.fullmatch(text)))
    # A few doses such as "10 mg" and "20 mg" are levels; dozens are measurements.
    if mostly(_NUMERAL, _COMMA) or (len(present) > 12 and mostly(_NUMERAL, _WITH_UNIT)):
        stray = [text for text in present.values() if numeral(text) is None]
        _refuse_stray(name, stray, may_be_factor=may_be_factor)


def _refuse_stray(name: str, stray: list[str], *, may_be_factor: bool) -> NoReturn:
    if commas := [text for text in stray if _COMMA.fullmatch(text)]:
        raise DataError(
            f"Column {quote(name)} holds text such as {quote(commas[0])}, which looks like a "
            'number with a decimal comma or a thousands mark. Read the file with decimal="," or '
            'thousands=",", whichever is right.'
        )
    if name in stray:
        raise DataError(
            f"Column {quote(name)} holds its own name as a value: the header seems to be repeated "
            "inside the table. Drop those rows."
        )
    if dates := [text for text in stray if _DATE.fullmatch(text)]:
        _refuse_dates(name, dates[0])
    otherwise = " If its values are levels, wrap it in C() in the formula." * may_be_factor
    raise DataError(
        f"Column {quote(name)} should hold numbers, but holds the text {quoted(stray, 3)}. "
        f"Replace such text with a plain number, or set it to missing.{otherwise}"
    )


def _refuse_merging(name: str, codes: list[str]) -> NoReturn:
    first = {numeral(text): text for text in codes}
    other = next(text for text in codes if first[numeral(text)] != text)
    raise DataError(
        f"Column {quote(name)} has the levels {quoted([other, first[numeral(other)]])}, which are "
        'the same number. Use .astype("category") to keep them apart, or pandas.to_numeric to '
        "merge them."
    )


def _refuse_dates(name: str, example: object) -> NoReturn:
    raise DataError(
        f"Column {quote(name)} holds dates or times, such as {quote(example)}. Turn it into a "
        "number first, such as an age or the days since a fixed date: (dates - start).dt.days."
    )
