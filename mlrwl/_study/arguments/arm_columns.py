"""From one column of arms or doses to the treatments that each of its values stands for."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import pandas as pd

from mlrwl._core import limits
from mlrwl._core.errors import DataError, InputError
from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._study.arguments.codings import (
    is_inactive,
    key_of,
    keys_among,
    literal,
    spellings_of,
    unknown_codes,
)
from mlrwl._study.arms import Arms
from mlrwl._table.columns import YES_NO, distinct, label
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import folded, is_missing, numeral, warn_of_debris, warn_of_slips
from mlrwl._table.table import tidy

Parts = dict[str, list[str]]
"""For each value of the column, the treatments given. The value "" stands for a blank cell."""

_DOSE = re.compile(r"[\d.,]+\s*([mµμun]?g|mcg|m?l|i?u|units?|gy|%)(/\w+)*", re.I)
_JOINER = re.compile(r"\s(?:and|plus|with)\s|[&/,;＋-]", re.I)
_COMBINED = re.compile(r"both|combo|combined|combination", re.I)
_DUMMY = re.compile(r"\b(placebo|pbo|sham)\b", re.I)


def parts_of(arms: Arms, series: pd.Series) -> Parts:
    """Each value's treatments, in the order in which the treatments are to be listed."""
    column = tidy(arms.column)
    mapping, untreated = arms.mapping or {}, [] if arms.none is None else arms.none
    untreated = list(untreated) if pd.api.types.is_list_like(untreated) else [untreated]
    spelt = spellings_of([*mapping, *untreated], series, column)
    stated = {
        text: value for value, texts in zip(mapping.values(), spelt, strict=False) for text in texts
    }
    none = [text for texts in spelt[len(mapping) :] for text in texts]
    codes, texts = distinct(series, column)
    labels = list(dict.fromkeys(texts))
    listed = [*stated, *none]
    labels = [t for t in labels if t and (t in listed or not is_missing(t))]
    if not labels:
        raise DataError(f"Column {quote(column)} is empty, so it names no arms.")
    if arms.mapping is not None:
        return _as_mapped(column, labels, stated, none)
    warn_of_debris(labels, column, "Such text is kept as an arm of its own")
    if not isinstance(series.dtype, pd.CategoricalDtype):
        warn_of_slips(codes, texts, column, "an arm")
        labels.sort(key=lambda text: (text.count("+"), _amount(text), text))
    return _as_labelled(column, labels, none)


def _amount(text: str) -> float:
    found = re.search(r"\d+(\.\d+)?", text)
    return float(found[0]) if found and (numeral(text) is not None or _DOSE.fullmatch(text)) else 0


def _as_mapped(column: str, labels: list[str], stated: Mapping[str, Any], none: list[str]) -> Parts:
    parts = {text: _named(column, value) for text, value in stated.items()}
    if both := [text for text in none if parts.get(text)]:
        raise InputError(f"Arms({quote(column)}) has {quoted(both)} both in none= and as treated.")
    parts |= {text: [] for text in none}
    key = keys_among(labels)
    covered, seen = set(map(key, parts)), set(map(key, labels))
    if left_out := [text for text in sorted(labels) if key(text) not in covered]:
        raise DataError(
            f"Column {quote(column)} has the value {quoted(left_out)}, which the mapping of Arms "
            f"leaves out.{suggestion(left_out[0], parts)} Give each value its combination, and set "
            "codes for unknown to missing."
        )
    if absent := [text for text in parts if text and key(text) not in seen]:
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
    key = keys_among(labels)
    seen = set(map(key, [*labels, *pieces]))
    if absent := [text for text in none if text and key(text) not in seen]:
        unread = " pandas reads that text as missing, unless keep_default_na=False."
        raise DataError(
            f"Column {quote(column)} never has the value {quoted(absent)}, given as none=."
            f"{suggestion(absent[0], pieces)} Its values are {quoted(labels)}."
            f"{unread * (absent[0] in ('None', 'NA', 'N/A'))}"
        )
    untreated = {*map(key, none), *(p for p in pieces if p.casefold() == "none")}
    active = [piece for piece in pieces if key(piece) not in untreated]
    _check_labels(column, active, none)
    _check_doses(column, active)
    _warn_of_hidden_combinations(column, active, list(split.values()))
    names = {piece: _name(column, piece, key(piece)) for piece in active}
    parts = {
        text: [] if key(text) in untreated else [names[p] for p in split[text] if p in names]
        for text in labels
    }
    _check_spelling(column, {**parts, "": [text for text in none if text]})
    return parts | ({"": []} if "" in none else {})


def _name(column: str, piece: str, key: float | str) -> str:
    """A dose or a yes says nothing by itself, so it takes the column's name too."""
    if numeral(piece) is not None:
        return f"{column}={label(key).replace('+', '')}"
    return f"{column}={piece}" if _DOSE.fullmatch(piece) or piece.casefold() in YES_NO else piece


def _check_labels(column: str, active: Sequence[str], none: Sequence[str]) -> None:
    if len(active) > limits.TREATMENTS:
        raise DataError(
            f"Column {quote(column)} names {len(active):,} treatments or doses; the limit is "
            f"{limits.TREATMENTS}. Group them first, with a mapping in Arms or with pandas.cut."
        )
    if inert := [text for text in active if is_inactive(text) or _is_dummy(text)]:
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


def _is_dummy(text: str) -> bool:
    """Whether it is the placebo of one drug, as "Placebo for A" is."""
    return bool(_DUMMY.search(text)) and not _JOINER.search(text)


def _check_doses(column: str, active: Sequence[str]) -> None:
    """Refuse one dose that is written in two ways, such as 5, 5 mg and 5.0 mg."""
    doses = []
    for text in active:
        if found := _DOSE.fullmatch(text) or re.fullmatch(r"[\d.,]+", text):
            unit = found[0].lstrip("0123456789.,")
            digits = text.removesuffix(unit)
            # Three digits after a comma are thousands.
            amount = numeral(re.sub(r"(?<=[1-9]),(?=\d{3}$)", "", digits).replace(",", "."))
            doses += [(amount, folded(unit), text)] * (amount is not None)
    for (amount, unit, first), (other, other_unit, second) in combinations(doses, 2):
        # Plain numbers are matched by value, and _check_spelling names case and spaces.
        if key_of(first) == key_of(second) or folded(first) == folded(second):
            continue
        if amount == other and (unit == other_unit or not unit or not other_unit):
            raise DataError(
                f"Column {quote(column)} has both {quote(first)} and {quote(second)}, which look "
                "like two spellings of one dose. Spell them alike, or give Arms a mapping."
            )


def _warn_of_hidden_combinations(
    column: str, active: Sequence[str], arms: Sequence[Sequence[str]]
) -> None:
    """Warn of labels that + does not split into the drugs that they stand for.

    A contraindication, cost or budget on a drug would miss the arm that holds it by another name.
    """
    words = {text: re.findall(r"\w+", text.casefold()) for text in active}
    joined = {piece for arm in arms if len(set(arm) & set(active)) > 1 for piece in arm}
    alone = {piece for arm in arms if len(set(arm) & set(active)) == 1 for piece in arm}

    def within(short: str, long: str) -> bool:
        part = re.findall(r"\w+", short.casefold())
        return any(word.isalpha() for word in part) and set(part) <= set(words[long])

    for text in active:
        if numeral(text) is not None or _DOSE.fullmatch(text):
            continue
        others, parts = [other for other in active if other != text], _JOINER.split(text)
        homes = [{other for other in others if within(part, other)} for part in parts]
        # Each part belongs to an arm of its own, which does not hold the other parts.
        is_join = len(parts) > 1 and all(homes) and sum(map(len, homes)) == len(set().union(*homes))
        simple = not any(_JOINER.search(other) for home in homes for other in home)
        if (is_join and simple) or (_COMBINED.fullmatch(text) and len(others) > 1):
            found = f"{quote(text)} as a treatment of its own, since only + joins treatments"
        elif text not in alone and (
            twins := [other for other in others if other not in joined and within(text, other)]
        ):
            found = f"{quote(text)} and {quote(twins[0])} as two treatments"
        else:
            continue
        caution(
            f"In {quote(column)}, Arms reads {found}. If that is not meant, give each value its "
            f'combination: Arms({quote(column)}, {{<value>: "a + b", ...}}).'
        )
        return


def _check_spelling(column: str, parts: Parts) -> None:
    spellings: dict[str, str] = {}
    for name in (name for names in parts.values() for name in names):
        if (first := spellings.setdefault(folded(name), name)) != name:
            raise DataError(
                f"The arms of {quote(column)} name both {quote(first)} and {quote(name)}, which "
                "look like two spellings of one treatment. Spell them alike."
            )
