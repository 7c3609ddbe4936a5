"""Errors for what a result cannot give."""

from typing import TypeVar

from mlrwl._core.errors import InputError

_T = TypeVar("_T")


class UnavailableError(InputError, AttributeError):
    """This result has no such member. Being an AttributeError lets ``hasattr`` answer."""


def stored(finding: _T | None, member: str) -> _T:
    """A finding that every result has, unless it was loaded from a version 1 file."""
    if finding is None:
        raise UnavailableError(
            f"{member} is not in this file, which mlrwl 1.0 saved in format version 1. Fit the "
            "rule again and save it to get it."
        )
    return finding
