"""Text that stands for numbers or dates, and would otherwise become one level for each value."""

import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import quote, quoted
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import NUMERAL, is_missing, numeral

_COMMA = re.compile(r"[-+−]?[\d. \xa0]*,[\d,.]+([eE][-+]?\d+)?")
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_WEEKDAY = "(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? "
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d\d(\d\d)?"
    r"|\d\d[A-Za-z]{3}\d{4}|[A-Za-z]{3,9} \d\d?, \d{4})([ T]\d\d?:.*)?"
)
# Forms that may also name shifts or cohorts. A time needs its seconds, because 1:40 may be a titre.
_LIKE_A_DATE = re.compile(
    rf"\d\d?:\d\d:\d\d(\.\d+)?( ?[AP]M)?|({_WEEKDAY})?({_DATE.pattern}"
    rf"|\d\d?{_MONTH}\d\d|{_MONTH}[a-z]{{0,6}} \d\d? \d{{4}}"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일])(,?[ T:]\d\d?:.*)?"
)
_WITH_UNIT = re.compile(r"[-+(]?[$€£]?\s?[-+]?\d[\d.,'\s]*[^\d]{0,8}")
_PERCENT = re.compile(r"[-+]?[\d.,]+ ?%")
_PRESSURE = re.compile(r"\d{2,3} ?/ ?\d{2,3}( ?mm ?Hg)?", re.I)
_AMOUNT = re.compile(r"([$€£]?) ?[-+]?\d[\d.,]*( ?[^\d\s+][^\d]{0,11})?")
# Groups that are often numbered, and rightly declared as levels.
_NUMBERED = re.compile(r"site|cent|clinic|hosp|ward|school|village|region|strat|code|id$", re.I)
# Doses and grades have a few levels. Past these counts, numbers are measurements: with one unit,
# with labels on some of them, and with none.
_FEW_WITH_UNIT, _FEW_PART_LABELLED, _FEW_DECLARED = 6, 4, 20


def refuse_disguised(codes: Ints, labels: list[str], name: str, *, may_be_factor: bool) -> None:
    """Refuse text that is mostly numbers or dates, which would become one level per value."""
    rows = np.bincount(codes[codes >= 0], minlength=len(labels))
    present = {code: text for code, text in enumerate(labels) if not is_missing(text)}

    def mostly(*patterns: re.Pattern[str]) -> bool:
        hits = [c for c, text in present.items() if any(p.fullmatch(text) for p in patterns)]
        return 2 * rows[hits].sum() >= rows[list(present)].sum() or 2 * len(hits) > len(present)

    if mostly(_DATE):
        refuse_dates(name, next(text for text in labels if _DATE.fullmatch(text)))
    if len(present) > _FEW_WITH_UNIT and mostly(_LIKE_A_DATE):
        example = next(text for text in labels if _LIKE_A_DATE.fullmatch(text))
        caution(
            f"Column {quote(name)} seems to hold dates or times, such as {quote(example)}. Each is "
            "kept as a level. Turn it into a number, such as the days since a fixed date.",
            about=("dates", name),
        )
    # A few doses such as "10 mg" and "20 mg" are levels; dozens are measurements.
    if mostly(NUMERAL, _COMMA) or (len(present) > 12 and mostly(NUMERAL, _WITH_UNIT)):
        stray = [text for text in present.values() if numeral(text) is None]
        refuse_stray(name, stray, may_be_factor=may_be_factor)


def refuse_stray(name: str, stray: list[str], *, may_be_factor: bool) -> NoReturn:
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
        refuse_dates(name, dates[0])
    otherwise = " If its values are levels, wrap it in C() in the formula." * may_be_factor
    raise DataError(
        f"Column {quote(name)} should hold numbers, but holds the text {quoted(stray, 3)}. "
        f"Replace such text with a plain number, or set it to missing.{otherwise}"
    )


def refuse_dates(name: str, example: object) -> NoReturn:
    raise DataError(
        f"Column {quote(name)} holds dates or times, such as {quote(example)}. Turn it into a "
        "number first, such as an age or the days since a fixed date: "
        f"(pandas.to_datetime(data[{quote(name)}]) - start).dt.days. For text, give its format=."
    )


def warn_of_numbers_as_levels(levels: Sequence[str], name: str, *, stored_as_numbers: bool) -> None:
    """Warn of a factor whose levels look like measurements."""
    levels = [text for text in levels if not is_missing(text)]
    column, numbers = f"data[{quote(name)}]", [t for t in levels if numeral(t) is not None]
    units = {found.groups() for text in levels if (found := _AMOUNT.fullmatch(text))}

    commas = [found for text in levels for found in re.findall(r"\d,(\d+)", text)]
    # Three digits after every comma are thousands.
    mark = "" if all(len(digits) == 3 for digits in commas) else "."
    point = f'.str.replace(",", "{mark}")' * bool(commas)

    def mostly(pattern: re.Pattern[str]) -> bool:
        return len(levels) > 2 and 2 * sum(bool(pattern.fullmatch(t)) for t in levels) > len(levels)

    if mostly(_PERCENT):
        digits = f'{column}.str.rstrip(" %")' + point
        how = f'pandas.to_numeric({digits}, errors="coerce")'
    elif mostly(_PRESSURE):
        how = f'{column}.str.extract(r"(\\d+)\\D+(\\d+)").astype(float), as two columns'
    elif not numbers and len(units) == 1 and len(levels) > _FEW_WITH_UNIT and mostly(_AMOUNT):
        digits = f'{column}{point}.str.extract(r"(-?\\d[\\d.]*)", expand=False)'
        how = f"{digits}.astype(float)"
    elif _is_labelled_measurement(len(numbers), len(levels), stored_as_numbers, name):
        how = (
            "a reading that leaves out value labels: convert_categoricals=False in read_stata and "
            "read_spss. Then set codes for unknown to missing"
        )
    else:
        return
    caution(
        f"Column {quote(name)} is read as a factor with {len(levels):,} levels, but "
        f"{quoted(numbers or levels, 3)} look like numbers. Convert them with {how}. If they are "
        "levels, wrap the column in C().",
        explains_errors=True,
        about=(how.replace(column, ""), name),
    )


def _is_labelled_measurement(numbers: int, levels: int, stored_as_numbers: bool, name: str) -> bool:
    """A label on one value, such as "90 or older", makes pandas read all of them as categories."""
    if 2 * numbers <= levels or _NUMBERED.search(name):
        return False
    if numbers < levels:
        return numbers > _FEW_PART_LABELLED
    return stored_as_numbers and numbers > _FEW_DECLARED
