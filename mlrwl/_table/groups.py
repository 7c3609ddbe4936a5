"""Reading a column that names groups of rows, such as patients or sites."""

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats
from mlrwl._core.phrases import quote, quoted
from mlrwl._table.columns import check_bytes, factorize, label
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import is_missing, numeral, warn_of_one_number


def read_groups(series: pd.Series, name: str) -> Floats:
    """Codes as floats, with NaN for missing. Any value may name a group, a date included."""
    codes, values = factorize(series, name)
    if series.dtype.kind not in "iuf":
        check_bytes(values.tolist(), name)
        labels = [label(value) for value in values.tolist()]
        names = [text for text in dict.fromkeys(labels) if text]
        if marks := [text for text in names if is_missing(text)]:
            if all(numeral(text) is not None for text in names if text not in marks):
                names = [text for text in names if text not in marks]
            else:
                caution(
                    f"Column {quote(name)} holds the text {quoted(marks)}, which is kept as one "
                    "cluster. If it means that the value is missing, replace it with None."
                )
        if not isinstance(series.dtype, pd.CategoricalDtype):
            _warn_of_spellings(names, name)
        place = {text: code for code, text in enumerate(names)}
        codes = np.array([*(place.get(text, -1) for text in labels), -1])[codes]
    return np.where(codes < 0, np.nan, codes)


def _warn_of_spellings(names: list[str], name: str) -> None:
    warn_of_one_number(names, name)
    seen: dict[str, str] = {}
    for text in names:
        if (first := seen.setdefault("".join(text.casefold().split()), text)) != text:
            caution(
                f"Column {quote(name)} has {quoted([first, text])}, which look like one cluster. "
                "They are kept apart, which can make intervals too narrow. Spell them alike, or "
                'if they do differ use .astype("category").'
            )
            return
