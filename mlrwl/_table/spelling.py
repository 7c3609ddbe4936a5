"""Noticing levels that are slips of the hand rather than groups of patients."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import count, quote, quoted
from mlrwl._table.kept_warnings import caution

# What R, SAS, Stata, SQL and spreadsheets write for a missing value.
_MISSING_MARKS = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "null", "."])
NUMERAL = re.compile(r"[-+]?((\d++\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.I | re.A)
# A double cannot tell longer numerals apart.
_EXACT_DIGITS = 15
_KEPT_APART = 'They are kept apart. Spell them alike, or if they do differ use .astype("category").'
BLANKS = "blanks"
"""The cause of the caution about a flag that is set or blank."""
# What marks a box as ticked.
_TICKS = ("y", "yes", "x", "t", "true", "1", "checked", "si", "ja", "oui", "sim", "✓")
# Without t and f, which often stand for something else, such as female.
_ANSWERS = {
    **dict.fromkeys(["yes", "y", "true"], 1.0),
    **dict.fromkeys(["no", "n", "false"], 0.0),
}
# Comparing levels in pairs is quadratic, and a longer list is an ID or a code book anyway.
_MOST_COMPARED = 100
# Control characters and line breaks, HTML tags, and HTML entities.
_DEBRIS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]|</?[A-Za-z!][^<>]*+>|&#?\w{2,8};")


def numeral(text: str) -> float | None:
    """The number that the text spells, if it does."""
    text = text.replace("−", "-")
    return float(text) if NUMERAL.fullmatch(text) else None


def is_missing(text: str) -> bool:
    return text.casefold() in _MISSING_MARKS


def folded(text: str) -> str:
    """Text without case, accents or spaces: what two spellings of one word have in common."""
    letters = unicodedata.normalize("NFKD", "".join(text.casefold().split()))
    # The accents of Latin, Greek and Cyrillic. Other scripts' marks make different letters.
    return re.sub("[\u0300-\u0337]", "", letters)


def meaning(text: str) -> float | str:
    """What two ways to write one value have in common: Yes, Y and 1; 01 and 1.0; Sí and si."""
    number = _ANSWERS.get(text.casefold(), numeral(text))
    return folded(text) if number is None else number


def check_spelling(labels: list[str], name: str, declared: bool) -> None:
    """Refuse, or warn of, labels that are probably one level or a missing value."""
    spellings: dict[str, list[str]] = {}
    for text in filter(None, labels):
        spellings.setdefault("".join(text.casefold().split()), []).append(text)
    if alike := [same for same in spellings.values() if len(set(same)) > 1]:
        found = (
            f"Column {quote(name)} has levels that differ only by case or spaces: "
            f"{quoted(sorted(set(alike[0])))}. If they are one level, tidy them, for example "
            'with .str.lower().str.replace(" ", "").'
        )
        # Genotypes such as "Aa" and "aa" do differ, and a declared category is how to say so.
        if not declared:
            raise DataError(f'{found} If they do differ, say so with .astype("category").')
        caution(f"{found} They are kept apart.", about=("case", name))
    elif padded := [same[0] for same in spellings.values() if len(same) > 1]:
        caution(
            f"Column {quote(name)} has levels that differ only by spaces around them, or in how "
            f"they are encoded. They are read as one: {quoted(padded)}.",
            about=("padding", name),
        )
    accents: dict[str, list[str]] = {}
    for same in spellings.values():
        accents.setdefault(folded(same[0]), []).append(same[0])
    # Letters of another width are left to warn_of_slips.
    alike = [v for v in accents.values() if len({unicodedata.normalize("NFKC", t) for t in v}) > 1]
    if alike and not declared:
        caution(
            f"Column {quote(name)} has levels that differ only by accents: {quoted(alike[0])}. "
            f"{_KEPT_APART}",
            about=("accents", name),
        )
    if not declared:
        warn_of_one_number(labels, name)
        _warn_of_mixed_answers([same[0] for same in spellings.values()], name)
    if marks := [text for text in labels if text and is_missing(text)]:
        caution(
            f"Column {quote(name)} holds the text {quoted(marks)}, which is kept as a level. If "
            "it means that the value is missing, replace it with None.",
            about=("marks", name),
        )


def same_numbers(labels: Iterable[str]) -> list[list[str]]:
    """The sets of labels that spell one number, as "1.1" and "1.10" do."""
    spellings: dict[float, list[str]] = {}
    for text in dict.fromkeys(labels):
        if len(text) <= _EXACT_DIGITS and (number := numeral(text)) is not None:
            spellings.setdefault(number, []).append(text)
    return [sorted(same) for same in spellings.values() if len(same) > 1]


def warn_of_one_number(labels: Iterable[str], name: str) -> None:
    """The rule for arms, factors and clusters alike: two spellings of a number are two labels."""
    if twins := same_numbers(labels):
        caution(
            f"Column {quote(name)} has {quoted(twins[0])}, which look like one number. "
            f"{_KEPT_APART}",
            about=("one number", name),
        )


def _warn_of_mixed_answers(labels: list[str], name: str) -> None:
    if len(labels) > _MOST_COMPARED:
        return
    yes, no = ([text for text in labels if meaning(text) == answer] for answer in (1, 0))
    # Beside other numbers, 0 and 1 are counts or grades.
    counts = any(numeral(text) not in (None, 0, 1) for text in labels)
    if yes and no and len(yes + no) > 2 and not counts and None in map(numeral, yes + no):
        caution(
            f"Column {quote(name)} has {quoted(sorted(yes if len(yes) > 1 else no))}, which "
            f"look like one answer. {_KEPT_APART}",
            about=("answers", name),
        )


def warn_of_blanks(
    series: pd.Series, present: Collection[str], missing: Bools, name: str, *, alone: bool = False
) -> None:
    """Warn of a flag that is either set or blank, as in CDISC data and on paper forms."""
    if len({text.casefold() for text in present}) != 1 or not missing.any():
        return
    if folded(tick := next(iter(present))) in _TICKS:
        column, cells = f"data[{quote(name)}]", series[~missing].drop_duplicates().tolist()
        caution(
            f"Column {quote(name)} holds only {quote(tick)} and "
            f"{count(missing.sum(), 'blank')}, which are read as missing. Does blank mean no? If "
            f"so, say so first: {column} = {column}.isin({cells[:5]!r}).",
            explains_errors=True,
            about=None if alone else (BLANKS, name),
        )


def warn_of_debris(labels: list[str], name: str, consequence: str) -> None:
    """Warn if some labels, but not all, carry what a bad export or paste leaves in a cell."""
    present = [text for text in labels if not is_missing(text)]
    soiled = [text for text in present if _DEBRIS.search(text)]
    if 0 < len(soiled) < len(present):
        caution(
            f"Column {quote(name)} has a tab, line break, control character or HTML in "
            f"{quoted(soiled, 3)}. {consequence}; clean the cells if that is not meant.",
            about=(consequence, name),
        )


def warn_of_slips(codes: Ints, labels: Sequence[str], name: str, kind: str = "a level") -> None:
    """Warn of a level in one or two rows that is spelt nearly like a common one."""
    for rare, seen, common in slips(codes, labels):
        caution(
            f"Column {quote(name)} has {quote(rare)} in only {count(seen, 'row')}, beside the "
            f"common {quote(common)}. It is kept as {kind} of its own; correct it if it is a "
            "slip.",
            about=(f"slips of {kind}", name),
        )
        return


def slips(codes: Ints, labels: Sequence[str]) -> Iterator[tuple[str, int, str]]:
    """Each label in one or two rows, their number, and a common label spelt nearly like it."""
    if len(labels) > _MOST_COMPARED:
        return
    rows = np.bincount(codes[codes >= 0], minlength=len(labels)).tolist()
    common = [text for text, seen in zip(labels, rows, strict=True) if seen >= 10]
    for rare, seen in zip(labels, rows, strict=True):
        # warn_of_debris names those with debris.
        if seen <= 2 and not _DEBRIS.search(rare):
            yield from ((rare, seen, text) for text in common if _alike(rare, text))


def _alike(first: str, second: str) -> bool:
    first, second = (unicodedata.normalize("NFKC", t[:100]).casefold() for t in (first, second))
    # Digits and signs tell real levels apart: site 1 and site 11, ER+ and ER-.
    if re.findall(r"[\d+<>-]", first) != re.findall(r"[\d+<>-]", second):
        return False
    same_letters = re.sub(r"\W", "", first) == re.sub(r"\W", "", second)
    return same_letters or difflib.SequenceMatcher(None, first, second).ratio() > 0.8
