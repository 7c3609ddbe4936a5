"""A place in a saved document, which may hold anything, and the errors that name it."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlrwl._core.errors import SavedFileError
from mlrwl._saved.archive import parse_array


@dataclass
class File:
    """The state of one reading."""

    arrays: dict[str, bytes]
    """Those not read yet. Each is read once, so memory stays within the file's size limit."""
    upgraded: bool = False
    """Whether it is of an older format, so that a field it lacks takes the dataclass's default."""
    expressions: set[str] = field(default_factory=set)
    expression_characters: int = 0


class Seen(ChainMap[str, Any]):
    """The fields read so far, as attributes: those of this dataclass, then of those around it."""

    def __getattr__(self, name: str) -> Any:
        return self[name]


class Field(NamedTuple):
    value: Any
    file: File
    seen: Seen
    where: str = ""

    def require(self, holds: object, expected: str) -> None:
        if not holds:
            raise SavedFileError(f"it is damaged: {self.where or 'its document'} must {expected}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report what a constructor, a check or an upgrade raises as damage to this field."""
        try:
            yield
        except SavedFileError:
            raise
        except (
            ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError
        ) as error:  # fmt: skip
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            place = self.where or "its document"
            raise SavedFileError(f"it is damaged: in {place}, {cause}") from error

    def at(self, key: str) -> "Field":
        self.require(isinstance(self.value, Mapping) and key in self.value, f"have {key!r}")
        return Field(self.value[key], self.file, self.seen, f"{self.where}.{key}".lstrip("."))

    def item(self, place: int, value: Any) -> "Field":
        return Field(value, self.file, self.seen, f"{self.where}[{place}]")

    def array(self, dtype: str) -> NDArray[Any]:
        """The array that this field names, or that an upgrade or a table has put in its place."""
        array = self.value
        if not isinstance(array, np.ndarray):
            named = isinstance(array, str) and array in self.file.arrays
            self.require(named, "name an array of its own")
            array = parse_array(self.file.arrays.pop(array), np.dtype(dtype).kind)
        self.require(array is not None and array.ndim, "be a plain array of the right type")
        return array
