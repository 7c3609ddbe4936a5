"""From one column of arms or doses to the treatments that each of its values stands for."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mlrwl._core import limits
from mlrwl._core.errors import DataError, InputError
from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._study.arguments.codings import is_inactive, key_of, literal, unknown_codes
from mlrwl._study.arms import Arms
from mlrwl._table.columns import YES_NO, distinct, label
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import folded, is_missing, numeral
from mlrwl._table.table import tidy

Parts = dict[str, list[str]]
"""For each value of the column, the treatments given. The value "" stands for a blank cell."""

_DOSE = re.compile(r"[\d.,]+\s*([mµμun]?g|mcg|m?l|i?u|units?|gy|%)(/\w+)*", re.I)


def parts_of(arms: Arms, series: pd.Series) -> Parts:
    """Each value's treatments, in the order in which the treatments are to be listed."""
    column = tidy(arms.column)
    stated = {_text(key): value for key, value in (arms.mapping or {}).items()}
    none = [] if arms.none is None else arms.none
    none = [_text(v) for v in (none if pd.api.types.is_list_like(none) else [none])]
    labels = list(dict.fromkeys(distinct(series, column)[1]))
    listed = [*stated, *none]
    labels = [t for t in labels if t and (t in listed or not is_missing(t))]
    if not labels:
        raise DataError(f"Column {quote(column)} is empty, so it names no arms.")
    if arms.mapping is not None:
        return _as_mapped(column, labels, stated, none)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        labels.sort(key=lambda text: (text.count("+"), _amount(text), text))
    return _as_labelled(column, labels, none)


def _text(value: Any) -> str:
    return "" if pd.api.types.is_scalar(value) and pd.isna(value) else label(value)


def _amount(text: str) -> float:
    found = re.search(r"\d+(\.\d+)?", text)
    return float(found[0]) if found and (numeral(text) is not None or _DOSE.fullmatch(text)) else 0


def _as_mapped(column: str, labels: list[str], stated: Mapping[str, Any], none: list[str]) -> Parts:
    parts = {text: _named(column, value) for text, value in stated.items()}
    if both := [text for text in none if parts.get(text)]:
        raise InputError(f"Arms({quote(column)}) has {quoted(both)} both in none= and as treated.")
    parts |= {text: [] for text in none}
    covered, seen = set(map(key_of, parts)), set(map(key_of, labels))
    if left_out := [text for text in sorted(labels) if key_of(text) not in covered]:
        raise DataError(
            f"Column {quote(column)} has the value {quoted(left_out)}, which the mapping of Arms "
            f"leaves out.{suggestion(left_out[0], parts)} Give each value its combination, and set "
            "codes for unknown to missing."
        )
    if absent := [text for text in parts if text and key_of(text) not in seen]:
        caution(f"Column {quote(column)} never has the value {quoted(absent)}, which Arms lists.")
    _check_spelling(column, parts)
    return parts


def _named(column: str, combination: Any) -> list[str]:
    names = combination.split("+") if isinstance(combination, str) else combination
    names = sorted(names, key=str) if isinstance(names, set | frozenset) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"Arms({quote(column)}) must map each value to a combination, such as "
            f'"a + b" or "none"; got {quote(combination)}.'
        )
    return [tidy(name) for name in names if tidy(name).casefold() != "none"]


def _as_labelled(column: str, labels: list[str], none: list[str]) -> Parts:
    split = {t: [t] if numeral(t) is not None else [tidy(p) for p in t.split("+")] for t in labels}
    pieces = list(dict.fromkeys(piece for each in split.values() for piece in each))
    if "" in pieces:
        raise DataError(
            f"Column {quote(column)} has the value {quoted(t for t in labels if '' in split[t])}, "
            "where + does not join two names. Give Arms a mapping from each value to its "
            "combination."
        )
    seen = set(map(key_of, [*labels, *pieces]))
    if absent := [text for text in none if text and key_of(text) not in seen]:
        unread = " pandas reads that text as missing, unless keep_default_na=False."
        raise DataError(
            f"Column {quote(column)} never has the value {quoted(absent)}, given as none=."
            f"{suggestion(absent[0], pieces)} Its values are {quoted(labels)}."
            f"{unread * (absent[0] in ('None', 'NA', 'N/A'))}"
        )
    untreated = {*map(key_of, none), *(p for p in pieces if p.casefold() == "none")}
    active = [piece for piece in pieces if key_of(piece) not in untreated]
    _check_labels(column, active, none)
    names = {piece: _name(column, piece) for piece in active}
    parts = {
        text: [] if key_of(text) in untreated else [names[p] for p in split[text] if p in names]
        for text in labels
    }
    _check_spelling(column, {**parts, "": [text for text in none if text]})
    return parts | ({"": []} if "" in none else {})


def _name(column: str, piece: str) -> str:
    """A dose or a yes says nothing by itself, so it takes the column's name too."""
    number = numeral(piece)
    if number is not None:
        return f"{column}={label(number).replace('+', '')}"
    return f"{column}={piece}" if _DOSE.fullmatch(piece) or piece.casefold() in YES_NO else piece


def _check_labels(column: str, active: Sequence[str], none: Sequence[str]) -> None:
    if len(active) > limits.TREATMENTS:
        raise DataError(
            f"Column {quote(column)} names {len(active):,} treatments or doses; the limit is "
            f"{limits.TREATMENTS}. Group them first, with a mapping in Arms or with pandas.cut."
        )
    if inert := [text for text in active if is_inactive(text)]:
        listed = ", ".join(map(literal, [*none, *inert]))
        caution(
            f"Arms reads {quoted(inert)} in {quote(column)} as a treatment. If it stands for no "
            f"treatment, pass none={listed if len([*none, *inert]) == 1 else f'[{listed}]'}."
        )
    if codes := [text for text in unknown_codes([*active, *none]) if text in active]:
        caution(
            f"Arms reads {quoted(codes)} in {quote(column)} as a treatment. If it is a code for "
            "unknown, set it to missing."
        )


def _check_spelling(column: str, parts: Parts) -> None:
    spellings: dict[str, str] = {}
    for name in (name for names in parts.values() for name in names):
        if (first := spellings.setdefault(folded(name), name)) != name:
            raise DataError(
                f"The arms of {quote(column)} name both {quote(first)} and {quote(name)}, which "
                "look like two spellings of one treatment. Spell them alike."
            )
