"""Reading treatment columns as given or not given."""

import math
from collections.abc import Iterable, KeysView, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.errors import DataError, InputError
from mlrwl._core.phrases import listing, quote, quoted, suggestion
from mlrwl._table.cautions import caution
from mlrwl._table.columns import YES_NO, distinct, label, numeral, spread
from mlrwl._table.spelling import MISSING_MARKS, warn_of_debris
from mlrwl._table.table import tidy

_INACTIVE = ("none", "placebo", "control", "untreated", "not given")


@dataclass(frozen=True)
class Treatment:
    name: str
    given: tuple[str, ...] | None
    """The values that mean "given", or None for the standard codings."""
    others: tuple[str, ...] = ()
    """With ``given``: the values that the fit took to mean "not given"."""
    source: str | None = None
    """The column of arms that it is read from, if it has no column of its own."""

    @property
    def column(self) -> str:
        return self.source or self.name

    def learn(self, series: pd.Series) -> "Treatment":
        """The same treatment, knowing its column's other values."""
        if self.given is None:
            return self
        labels = sorted(set(self._present(distinct(series, self.name)[1])))
        wanted, seen = set(map(_key, self.given)), set(map(_key, labels))
        others = tuple(text for text in labels if _key(text) not in wanted)
        alike = {_value(text.casefold()): text for text in self.given}
        for text in others:
            if listed := alike.get(_value(text.casefold())):
                raise DataError(
                    f"Treatment {quote(self.name)} has the value {quote(text)}, which looks like "
                    f"another spelling of {quote(listed)}. List it as given too, or recode it."
                )
        if labels and (absent := [text for text in self.given if _key(text) not in seen]):
            message = (
                f"Treatment {quote(self.name)} never has the value {quoted(absent)}."
                f"{suggestion(absent[0], labels)} Its values are {quoted(labels)}."
            )
            if len(absent) == len(self.given):
                raise DataError(message)
            caution(message)
        warn_of_debris(labels, self.name, 'Unless it is listed, such text counts as "not given"')
        return replace(self, others=others)

    def read(self, series: pd.Series) -> Floats:
        """1 where it was given, 0 where not, NaN where that is missing."""
        codes, labels = distinct(series, self.name)
        present = self._present(labels)
        meaning = self._standard(present) if self.given is None else self._mapped(present)
        return spread([meaning.get(text, math.nan) for text in labels], codes)

    def _present(self, labels: list[str]) -> list[str]:
        listed = self.given or ()
        return [text for text in labels if text in listed or text.casefold() not in MISSING_MARKS]

    def _standard(self, labels: list[str]) -> dict[str, float]:
        values = {_value(text) for text in labels}
        if values <= {0, 1} or values <= {-1, 1}:
            return {text: float(_value(text) == 1) for text in labels}
        ordered = sorted(set(labels), key=lambda text: (numeral(text) or 0, text))
        raise DataError(
            f"Treatment {quote(self.name)} has the values {listing(map(_literal, ordered), 10)}, "
            'so it is not clear which mean "given". Say which with a mapping, such as '
            f"{_mappings(self.name, ordered)}, or recode it as 0 and 1. Set codes for unknown to "
            "missing."
        )

    def _mapped(self, labels: list[str]) -> dict[str, float]:
        meaning = dict.fromkeys(map(_key, self.others), 0.0)
        meaning |= dict.fromkeys(map(_key, self.given or ()), 1.0)
        if unseen := [text for text in labels if _key(text) not in meaning]:
            raise DataError(
                f"Treatment {quote(self.name)} has the value {quoted(unseen)}, which the fit did "
                f"not see. Code it as in the fit: {quoted(self.given or ())} for given, and "
                f"{quoted(self.others) or 'nothing'} for not given."
            )
        return {text: meaning[_key(text)] for text in labels}


def _literal(text: str) -> str:
    return quote(text) if numeral(text) is None else text


def _mappings(name: str, labels: list[str]) -> str:
    """Mappings to write. People paste these, so none guesses which of two values is the drug."""
    active = [text for text in labels if _value(text) != 0 and text.casefold() not in _INACTIVE]
    if len(labels) <= 2:
        options = [_literal(text) for text in active or labels]
    elif len(active) == len(labels) - 1 <= 10:
        options = [f"[{', '.join(map(_literal, active))}]"]
    else:
        options = ["[<the values that mean given>]"]
    return " or ".join(f"treatments={{{quote(name)}: {option}, ...}}" for option in options)


def _key(text: str) -> float | str:
    """How a mapping matches values. Y and T stay apart, as they may be two arms' codes."""
    word = text.casefold()
    return word if word in YES_NO and word not in ("true", "false") else _value(text)


def _value(text: str) -> float | str:
    """What a label stands for: yes, TRUE, 1 and 1.0 are one value."""
    number = YES_NO.get(text.casefold(), numeral(text))
    return text if number is None else number


def read_treatments(argument: Any) -> tuple[Treatment, ...]:
    """The ``treatments`` argument."""
    if isinstance(argument, str):
        argument = [argument]
    if isinstance(argument, Mapping):
        found = [Treatment(tidy(name), _given(name, given)) for name, given in argument.items()]
    elif isinstance(argument, list | tuple | pd.Index | np.ndarray | KeysView):
        if not all(isinstance(name, str | int | np.integer) for name in argument):
            raise InputError("treatments must name columns of the data, not hold their values.")
        found = [Treatment(tidy(name), None) for name in argument]
    else:
        raise InputError(
            'treatments must be a list of column names, such as ["su", "met"], or a mapping from '
            f'each name to the values that mean "given"; got {type(argument).__name__}.'
        )
    check_names([treatment.name for treatment in found])
    return tuple(found)


def check_names(names: Sequence[str]) -> None:
    if not 1 <= len(names) <= limits.TREATMENTS:
        raise InputError(
            f"treatments names {len(names)} columns; it takes from 1 to the limit of "
            f"{limits.TREATMENTS}."
        )
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"treatments names {quote(name)} twice. List each column once.")
        if "+" in name or name.casefold() in ("none", ""):
            raise InputError(
                f"A treatment cannot be named {quote(name)}, because combinations are written "
                'as "a + b" or "none". List several treatments as ["a", "b"], or rename the column.'
            )


def _given(name: object, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    plain = all(pd.api.types.is_scalar(value) and not pd.isna(value) for value in values)
    if isinstance(given, Mapping) or not values or not plain:
        raise InputError(
            f'treatments must map {quote(name)} to the value, or list of values, that mean "given"'
            f"; got {given!r}."
        )
    return tuple(sorted({label(value) for value in values}))


def describe_redundancy(given: Bools, names: Sequence[str]) -> list[str]:
    """Sentences on treatments whose own effect the (M, K) combinations received cannot show."""
    sentences = []
    varies = given.any(axis=0) & ~given.all(axis=0)
    for k in np.flatnonzero(~varies).tolist():
        who, what = ("Everyone", "always") if given[0, k] else ("Nobody", "never")
        sentences.append(
            f"{who} received {quote(names[k])}, so its effect cannot be learned and it is {what} "
            "recommended."
        )
    for j, k in combinations(np.flatnonzero(varies).tolist(), 2):
        if (given[:, j] == given[:, k]).all():
            sentences.append(
                f"{quote(names[j])} and {quote(names[k])} were always given together, so their "
                "effects cannot be told apart and they are recommended together."
            )
    return sentences
