"""What the values of a treatment column stand for, and what to write when that is unclear.

People paste a remedy, so none pools arms, guesses the drug, or takes a code for unknown as given.
"""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from mlrwl._core import limits
from mlrwl._core.phrases import listing, quote, quoted
from mlrwl._formula.expressions import Expression, constants_tested
from mlrwl._table.columns import FACTOR, YES_NO, Column, distinct, factorize, label
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import folded, numeral, same_numbers, warn_of_one_number

_INACTIVE = re.compile(
    r"none|placebo|pbo|control|untreated|not given|no treatment|usual care|unchecked|0 ?[mµ]?g"
)
_UNKNOWN = re.compile(
    r"-?99+(\.9+)?|-[789]|99+[78]|888+|777+|\?|unk(nown)?|missing|refused|don'?t know"
    r"|not (known|recorded|assigned|stated|reported|available)|screen failure|#[a-z/0]+[!?]"
)
# Beside a yes and a no these are no third arm.
_UNKNOWN_BESIDE_FLAGS = ("7", "8", "9", "77", "88", "98", "u", "dk")


def value_of(text: str) -> float | str:
    """What a label stands for: yes, TRUE, 1 and 1.0 are one value."""
    number = YES_NO.get(text.casefold(), numeral(text))
    return text if number is None else number


def key_of(text: str) -> float | str:
    """How a mapping matches values. Y and T stay apart, as they may be two arms' codes."""
    word = text.casefold()
    return word if word in YES_NO and word not in ("true", "false") else value_of(text)


def keys_among(labels: Iterable[str]) -> Callable[[str], float | str]:
    """``key_of`` within one column, where two spellings of a number are two labels."""
    apart = {text for same in same_numbers(labels) for text in same}
    return lambda text: text if text in apart else key_of(text)


def spellings_of(values: Iterable[object], series: pd.Series, name: str) -> list[list[str]]:
    """The labels that each value of a call stands for. A missing value stands for a blank.

    Where the column spells a number in two ways, text names one of them and a number both.
    """
    twins = same_numbers(distinct(series, name)[1])
    found = []
    for value in values:
        text = "" if pd.api.types.is_scalar(value) and pd.isna(value) else label(value)
        same = next((same for same in twins if numeral(same[0]) == numeral(text)), [text])
        found.append([text] if isinstance(value, str) and text in same else same)
    for same in twins:
        if same in found:
            caution(
                f"Column {quote(name)} has {quoted(same)}, which are read as one, because the "
                "call gives them as a number. Spell them alike, or if they do differ name each in "
                "quotes."
            )
        elif not isinstance(series.dtype, pd.CategoricalDtype):
            warn_of_one_number(same, name)
    return found


def literal(text: str, among: Iterable[str] = ()) -> str:
    """A label as it would be typed in Python, to tell it from those that it is ``among``."""
    number = numeral(text)
    plain = number is not None and label(number) == text and not same_numbers(among)
    return text if plain else json.dumps(text, ensure_ascii=False)


def is_inactive(text: str) -> bool:
    return value_of(text) == 0 or bool(_INACTIVE.fullmatch(text.casefold()))


def unknown_codes(labels: Sequence[str]) -> list[str]:
    """The labels that look like codes for unknown."""
    sure = [text for text in labels if _UNKNOWN.fullmatch(text.casefold())]
    likely = [text for text in labels if text.casefold() in _UNKNOWN_BESIDE_FLAGS]
    rest = {value_of(text) for text in labels if text not in (*sure, *likely)}
    return sure + likely if rest in ({0, 1}, {-1, 1}, {1, 2}) else sure


def warn_of_unknown_levels(test: Expression, columns: Mapping[str, Column]) -> None:
    """Warn where a test such as ``status == "dead"`` takes "Unknown" for a known answer."""
    for name in test.variables:
        if columns[name].kind == FACTOR and (tested := constants_tested(test, name)):
            codes = unknown_codes(list(columns[name].values.categories))
            if codes := [text for text in codes if text not in tested]:
                caution(
                    f"Column {quote(name)} has {quoted(codes)}, which {quote(test.name)} takes as "
                    f"known not to be {quoted(tested)}. If it is a code for unknown, set it to "
                    "missing.",
                    about=("unknown levels", name),
                )


def cells_of(labels: Sequence[str], series: pd.Series, name: str) -> list[object]:
    """The values behind some labels as the column holds them: 9 or "9", padded or as bytes."""
    cells = factorize(series, name)[1].tolist()
    return [cell for cell in cells if label(cell) in labels]


def remedy(name: str, labels: Sequence[str], series: pd.Series) -> str:
    """What to write for a column whose values are not plainly "given" and "not given"."""
    if codes := unknown_codes(labels):
        return (
            f"{listing(map(literal, codes))} looks like a code for unknown, which is neither. Set "
            f"it to missing first: data[{quote(name)}] = data[{quote(name)}].mask("
            f"data[{quote(name)}].isin({cells_of(codes, series, name)!r}))."
        )
    if len({folded(text) for text in labels}) < len(labels):
        return "Some differ only by case, accents or spaces: spell them alike first."
    if len(labels) > limits.TREATMENTS + 1 and not any("+" in text for text in labels):
        return (
            "That is too many for arms or doses. Group them first, with pandas.cut for an amount, "
            "and pass the groups through Arms()."
        )
    active = [text for text in labels if not is_inactive(text)]
    if len(labels) <= 2 and not any("+" in text for text in labels):
        options = (
            f"treatments={{{quote(name)}: {literal(t, labels)}, ...}}" for t in active or labels
        )
        return f"Say which with a mapping, such as {' or '.join(options)}, or recode it as 0 and 1."
    return _arms_remedy(name, labels, [text for text in labels if text not in active])


def _arms_remedy(name: str, labels: Sequence[str], inactive: Sequence[str]) -> str:
    listed = ", ".join(map(literal, inactive))
    none = f", none={listed if len(inactive) == 1 else f'[{listed}]'}" if inactive else ""
    text = f"For a column of arms or doses, write Arms({quote(name)}{none}) in treatments"
    text += "." if inactive else ", with none= if one value stands for no treatment."
    if not any("+" in each for each in labels):
        text += (
            " That keeps each value apart. If some stand for combinations, say which: "
            f'Arms({quote(name)}, {{<value>: "a + b", ...}}).'
        )
    return f"{text} Set any code for unknown to missing first."
