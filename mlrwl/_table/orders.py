"""Comparing the levels of an ordered factor by their order, as R and pandas do."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._table.columns import label
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import numeral

Order = tuple[str, ...]


def ranked(left: Any, right: Any, orders: Sequence[Order]) -> tuple[Any, Any]:
    """Two sides of ``<``, as ranks if one is an ordered factor; otherwise as they are.

    ``orders`` holds the declared order of each side, which is empty if it has none.
    """
    named = [*_labels(left), *_labels(right)]
    words = [text for text in named if numeral(text) is None]
    order = orders[0] or orders[1]
    if not order:
        if words and any(isinstance(side, pd.Categorical) for side in (left, right)):
            raise ValueError(
                f"{quote(words[0])} is text, not a number; test text with == or %in%, or give the "
                "column an order with pandas.Categorical(values, levels, ordered=True)"
            )
        return left, right
    outside = [text for text in named if text not in order]
    numeric = any(isinstance(side, np.ndarray) for side in (left, right))
    unlike = all(orders) and orders[0] != orders[1]
    if numeric or (not words and (outside or unlike)):
        return left, right
    if unlike:
        raise ValueError("two ordered factors can be compared only if they have the same levels")
    if outside:
        raise ValueError(
            f"{quote(outside[0])} has no place in the order {' < '.join(map(quote, order[:12]))}."
            f"{suggestion(outside[0], order)}"
        )
    numbers = [number for number in map(numeral, order) if number is not None]
    if numbers != sorted(numbers):
        caution(
            f"The levels {quoted(order)} are compared in that declared order, not as numbers. To "
            "compare the numbers, convert the column with pandas.to_numeric."
        )
    return _ranks(left, order), _ranks(right, order)


def _labels(side: Any) -> list[str]:
    if isinstance(side, pd.Categorical):
        return list(side.categories)
    return [label(side)] if np.ndim(side) == 0 else []


def _ranks(side: Any, order: Order) -> Any:
    ranks = np.array([order.index(text) for text in _labels(side)], dtype=float)
    return ranks[side.codes] if isinstance(side, pd.Categorical) else ranks[0]
