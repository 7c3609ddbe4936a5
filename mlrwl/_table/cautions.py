"""Warnings about the input, which a fit also keeps, so that its summary can repeat them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mlrwl._core.errors import DataWarning
from mlrwl._core.warn import warn

_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect the notes and cautions given in this block, and in this thread alone."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def note(text: str) -> None:
    """Keep a sentence for the summary, without a warning."""
    if (notes := _NOTES.get()) is not None and text not in notes:
        notes.append(text)


def caution(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, once in a fit, and keep the message for the summary."""
    if message not in (_NOTES.get() or ()):
        note(message)
        warn(message, category)
