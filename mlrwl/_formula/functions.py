"""The functions and operators of a formula that act on each row alone.

A value is a float or bool array, a Categorical, a number, a string, or a list of constants.
"""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._table.columns import YES_NO, categorical, label, used_levels
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import numeral

CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
FACTOR_MAKERS = ("C", "factor", "relevel")

ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
ORDERINGS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def number(value: Any) -> Any:
    """A value as floats. Integers would overflow, and Python's own can grow without bound."""
    if isinstance(value, pd.Categorical):
        return np.array([number(text) for text in value.categories])[value.codes]
    if isinstance(value, str):
        if (parsed := numeral(value)) is None:
            raise ValueError(f"{quote(value)} is text, not a number; test text with == or %in%")
        return np.float64(parsed)
    if value is None or isinstance(value, list):
        raise ValueError("a number or a column is needed, not a list or None")
    return np.asarray(value, dtype=float)[()]


def defined(value: Any) -> Any:
    """Numbers about to be tested. A test would silently turn an undefined one into False."""
    numbers = number(value)
    if np.isnan(numbers).any():
        raise ValueError("it is undefined for some rows, such as the log of a negative number")
    return numbers


def truth(value: Any) -> Any:
    return defined(value) != 0


def is_among(value: Any, options: Any, *, learning: bool) -> Any:
    """Whether each value equals one of some constants."""
    options = options if isinstance(options, list) else [options]
    if not isinstance(value, pd.Categorical):
        flags = YES_NO if np.asarray(value).dtype == bool else {}
        wanted = [flags.get(label(option).casefold(), option) for option in options]
        return np.isin(defined(value), [number(option) for option in wanted])
    labels = [label(option) for option in options]
    if learning and (absent := [text for text in labels if text not in value.categories]):
        caution(
            f"The formula tests for {quoted(absent)}, which no row has."
            f"{suggestion(absent[0], value.categories)}"
        )
    return value.categories.isin(labels)[value.codes]


def equal(left: Any, right: Any, *, learning: bool) -> Any:
    if isinstance(left, list) or isinstance(right, list):
        raise ValueError("use %in% to compare with several values")
    if np.ndim(right) == 0:
        return is_among(left, right, learning=learning)
    if np.ndim(left) == 0:
        return is_among(right, left, learning=learning)
    if isinstance(left, pd.Categorical) and isinstance(right, pd.Categorical):
        return np.asarray(left) == np.asarray(right)
    return defined(left) == defined(right)


def as_factor(value: Any) -> pd.Categorical:
    if isinstance(value, pd.Categorical):
        return value
    if np.ndim(value) != 1 or isinstance(value, list):
        raise ValueError("a factor is made from one column")
    levels, codes = np.unique(value if value.dtype == bool else defined(value), return_inverse=True)
    return categorical(codes, [label(level) for level in levels])


def factor(x: Any, levels: Any = None) -> pd.Categorical:
    values = used_levels(as_factor(x))
    if levels is None:
        return values
    if not isinstance(levels, list):
        raise ValueError('levels must be a list, such as c("low", "high")')
    listed = [label(level) for level in levels]
    if left_out := [text for text in values.categories if text not in listed]:
        raise ValueError(f"the levels listed leave out {quoted(left_out)}")
    return values.set_categories(pd.Index(listed, dtype=object))


def with_reference(values: pd.Categorical, reference: Any) -> pd.Categorical:
    """The same values, with the reference level first."""
    first = label(reference)
    if first not in values.categories:
        raise ValueError(f"{quote(first)} is not among the levels, {quoted(values.categories)}")
    return values.reorder_categories(sorted(values.categories, key=lambda text: text != first))


def level(values: pd.Categorical, ref: Any) -> Any:
    """The level that ``relevel`` means. As in R, a number counts the levels from 1."""
    if isinstance(ref, str | bool) or ref not in range(1, len(values.categories) + 1):
        return ref
    counted = values.categories[int(ref) - 1]
    if label(ref) in values.categories and label(ref) != counted:
        caution(
            f"As in R, relevel() takes ref = {label(ref)} as a position, which is the level "
            f"{quote(counted)}. For the level {quote(label(ref))}, put it in quotes."
        )
    return counted


def cut(
    x: Any, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Any:
    """With R's arguments, in R's order."""
    bins = _intervals(x, breaks, right, include_lowest)
    if labels is False:
        return bins.codes + 1.0
    if labels is None or labels is True:
        return bins
    if not isinstance(labels, list) or len(labels) != len(bins.categories):
        raise ValueError(f"give one label for each of the {len(bins.categories)} intervals")
    codes, levels = pd.factorize(np.array([label(text) for text in labels], dtype=object))
    return categorical(codes[bins.codes], list(levels))


def _intervals(
    x: Any, breaks: Any, right: bool = True, include_lowest: bool = False
) -> pd.Categorical:
    if not isinstance(breaks, list) or len(breaks) < 3:
        raise ValueError("give three or more break points, such as c(0, 40, 65, Inf)")
    edges, values = np.unique([number(edge) for edge in breaks]), defined(x)
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise ValueError(f"{values[outside][0]:g} is outside the breaks; end them with -Inf or Inf")
    opening, closing = "(]" if right else "[)"
    return categorical(
        codes, [f"{opening}{label(a)},{label(b)}{closing}" for a, b in pairwise(edges)]
    )


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    if not any(isinstance(branch, str | pd.Categorical) for branch in (yes, no)):
        return np.where(truth(test), number(yes), number(no))
    branches = [
        categorical(np.zeros(1, int), [label(v)]) if np.ndim(v) == 0 else as_factor(v)
        for v in (yes, no)
    ]
    levels = pd.Index(sorted({*branches[0].categories, *branches[1].categories}), dtype=object)
    codes = [levels.get_indexer(branch.categories)[branch.codes] for branch in branches]
    if np.ndim(test) != 1:
        raise ValueError("its test must be of one column")
    return used_levels(categorical(np.where(truth(test), *codes), list(levels)))


def _log(x: Any, base: Any = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(number(base))


def _round(x: Any, digits: Any = 0) -> Any:
    """As R 4 does: the nearer of the two candidates as doubles, and the even one on a tie."""
    size, power = np.abs(number(x)), 10.0 ** int(np.clip(digits, -300, 300))
    floor = np.floor(size * power)
    down, up = floor / power, np.ceil(size * power) / power
    lower = (size - down < up - size) | ((size - down == up - size) & (floor % 2 == 0))
    # Past 15 digits there is nothing to round.
    return np.copysign(np.where(size * power < 1e15, np.where(lower, down, up), size), number(x))


def _numpy_round(x: Any, digits: Any = 0) -> Any:
    return np.round(number(x), int(np.clip(digits, -300, 300)))


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(number(x))


def _across(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda first, second, *more: reduce(function, map(number, (first, second, *more)))


_UFUNCS = (
    "abs", "sqrt", "cbrt", "square", "exp", "expm1", "log2", "log10", "log1p", "sign", "floor",
    "ceil", "trunc", "sin", "cos", "tan", "tanh", "arcsinh",
)  # fmt: skip

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(getattr(np, name)) for name in _UFUNCS},
    **dict.fromkeys(["pmin", "minimum"], _across(np.minimum)),
    **dict.fromkeys(["pmax", "maximum"], _across(np.maximum)),
    **dict.fromkeys(["ifelse", "where"], ifelse),
    "ceiling": _elementwise(np.ceil),
    "asinh": _elementwise(np.arcsinh),
    "power": lambda x, exponent: np.power(number(x), number(exponent)),
    "clip": lambda x, low, high: np.clip(number(x), number(low), number(high)),
    "log": _log,
    "round": _round,
    "I": lambda x: x,
    "numeric": number,
    "factor": factor,
    "cut": cut,
}
FORMAT_1: dict[str, Callable[..., Any]] = {"cut": _intervals, "round": _numpy_round}
"""What these names mean in a file of saved format 1."""
