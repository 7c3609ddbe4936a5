"""The arguments that a fit was called with, kept so that ``update()`` can repeat the call.

A saved file holds each as JSON. Arrays, functions and estimators are only marked as having been
given, since they hold rows or code.
"""

import copy
import json
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields
from typing import Any

import numpy as np

from mlrwl._core.control import Control
from mlrwl._core.errors import SavedFileError
from mlrwl._rule.kernels import RBF, Linear, Poly
from mlrwl._study.arms import Arms

Call = Mapping[str, str | None]
"""Each argument but the formula and the data, as JSON, or None where it cannot be written so."""

_CLASSES: dict[str, Any] = {own.__name__: own for own in (Arms, Control, Linear, Poly, RBF)}
_CONTAINERS: dict[str, Any] = {own.__name__: own for own in (list, tuple, set, frozenset)}
_BY_ROW = ("propensity", "weights", "cluster")
# As long as a text in a saved file may be.
_LONGEST = 25_000


def as_call(arguments: Mapping[str, Any]) -> Call:
    return {name: _written(name, value) for name, value in arguments.items()}


def beyond(call: Call, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that the call could not hold, as they are now. An iterator is used up."""
    found = {name: arguments[name] for name, text in call.items() if text is None}
    return {
        name: value if callable(value) else copy.copy(value)
        for name, value in found.items()
        if not isinstance(value, Iterator)
    }


def read(name: str, text: str) -> Any:
    """An argument again. ``mlrwl()`` checks it as it does any other."""
    try:
        return _decoded(json.loads(text))
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise SavedFileError(
            f"This result's record of {name}= is damaged. Pass {name}= to update()."
        ) from error


def _written(name: str, value: Any) -> str | None:
    if name in _BY_ROW and not isinstance(value, str | Mapping | None):
        return None
    try:
        text = json.dumps(_encoded(value))
    except TypeError:
        return None
    return text if len(text) <= _LONGEST else None


def _encoded(value: Any) -> Any:
    kind = type(value).__name__
    if isinstance(value, np.number | np.bool_ | np.str_) and not isinstance(value, np.timedelta64):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Mapping):
        return {"dict": [[_encoded(key), _encoded(each)] for key, each in value.items()]}
    if _CLASSES.get(kind) is type(value):
        own = ((f.name, getattr(value, f.name), f.default) for f in fields(value))
        return {kind: {n: _encoded(v) for n, v, usual in own if usual is MISSING or v is not usual}}
    if _CONTAINERS.get(kind) is type(value):
        items = list(map(_encoded, value))
        # Equal calls give equal files.
        return {kind: items if isinstance(value, list | tuple) else sorted(items, key=repr)}
    if kind in ("ndarray", "Index", "dict_keys", "range"):
        return _encoded(list(value))
    raise TypeError(kind)


def _decoded(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, parts),) = value.items()
    if kind == "dict":
        return {_decoded(key): _decoded(each) for key, each in parts}
    if kind in _CLASSES:
        return _CLASSES[kind](**{name: _decoded(each) for name, each in parts.items()})
    return _CONTAINERS[kind](map(_decoded, parts))
