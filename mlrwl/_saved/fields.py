"""Checked access to the fields of a saved document, which may hold anything."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import SavedFileError
from mlrwl._saved.archive import parse_array

T = TypeVar("T")

# Far above any fit's, and low enough that no table or page built from them is large.
_LONGEST_TEXT = 25_000
_LONGEST_LIST = 100_000


def number_state(value: float | None) -> float | str | None:
    """A number as JSON, which has no way to write NaN or infinity but as text."""
    if value is None:
        return None
    return float(value) if math.isfinite(value) else str(float(value))


@dataclass(frozen=True)
class Field:
    """A value in the document. Each reader returns what it promises or names the field at fault."""

    value: Any
    members: dict[str, bytes]
    """The arrays not read yet. Each is read once, so memory stays within the file's size limit."""
    where: str = ""

    def require(self, holds: object, expected: str) -> None:
        if not holds:
            raise SavedFileError(f"it is damaged: {self.where or 'its document'} must {expected}")

    def __getitem__(self, key: str) -> "Field":
        self.require(isinstance(self.value, Mapping) and key in self.value, f"have {key!r}")
        return Field(self.value[key], self.members, f"{self.where}.{key}".lstrip("."))

    def optional(self, read: Callable[["Field"], T]) -> T | None:
        return None if self.value is None else read(self)

    def entries(self, most: int) -> dict[str, "Field"]:
        self.require(isinstance(self.value, Mapping), "be a mapping")
        self.require(len(self.value) <= most, f"have at most {most:,} entries")
        self.require(all(len(key) <= _LONGEST_TEXT for key in self.value), "have short keys")
        return {key: self[key] for key in self.value}

    def each(self, most: int = _LONGEST_LIST) -> list["Field"]:
        self.require(isinstance(self.value, list), "be a list")
        self.require(len(self.value) <= most, f"have at most {most:,} entries")
        return [Field(v, self.members, f"{self.where}[{i}]") for i, v in enumerate(self.value)]

    def text(self, most: int = _LONGEST_TEXT) -> str:
        self.require(isinstance(self.value, str), "be text")
        self.require(len(self.value) <= most, f"have at most {most:,} characters")
        return self.value

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "be true or false")
        return self.value

    def whole(self, below: float = math.inf) -> int:
        self.require(type(self.value) is int and 0 <= self.value < below, "be a count in range")
        return self.value

    def number(self) -> float:
        fits = type(self.value) is int and abs(self.value) <= sys.float_info.max
        named = self.value in ("nan", "inf", "-inf")
        self.require(fits or named or type(self.value) is float, "be a number")
        return float(self.value)

    def series(self, most: int, finite: bool = True) -> Floats:
        """A one-dimensional array of up to this many numbers."""
        array = self.floats(None, finite=finite)
        self.require(len(array) <= most, f"have at most {most:,} entries")
        return array

    def floats(self, *shape: int | None, finite: bool = True) -> Floats:
        """An array of this shape, in which None stands for any length."""
        array = self._array("f", shape)
        self.require(not finite or np.isfinite(array).all(), "be finite")
        return array

    def ints(self, *shape: int | None, low: int = 0, below: int) -> Ints:
        array = self._array("i", shape)
        self.require(((low <= array) & (array < below)).all(), f"lie in {low}..{below - 1}")
        return array

    def bools(self, *shape: int | None) -> Bools:
        return self._array("b", shape)

    def _array(self, kind: str, shape: tuple[int | None, ...]) -> Any:
        self.require(self.text() in self.members, "name an array of its own")
        array: Any = parse_array(self.members.pop(self.value), kind)
        self.require(array is not None, "be a plain array of the right type")
        fits = array.ndim == len(shape) and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        self.require(fits, f"have shape {shape}, not {array.shape}".replace("None", "any"))
        return array
