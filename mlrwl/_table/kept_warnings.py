"""Warnings about the input, which a fit also keeps, so that its summary can repeat them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from mlrwl._core.errors import DataError, DataWarning
from mlrwl._core.warn import warn


@dataclass
class _Notebook:
    notes: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    """The cautions that would explain an error."""


_OPEN: ContextVar[_Notebook | None] = ContextVar("notebook", default=None)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect the notes and cautions given in this block, and in this thread alone."""
    notebook = _Notebook()
    token = _OPEN.set(notebook)
    try:
        yield notebook.notes
    except DataError as error:
        error.args = (" ".join([str(error), *notebook.causes[:2]]),)
        raise
    finally:
        _OPEN.reset(token)


def note(text: str) -> None:
    """Keep a sentence for the summary, without a warning."""
    if (notebook := _OPEN.get()) and text not in notebook.notes:
        notebook.notes.append(text)


def caution(message: str, *, explains_errors: bool = False) -> None:
    """Warn, once in a fit, and keep the message for the summary.

    One that ``explains_errors`` is repeated in a later refusal of the data, which it may cause.
    """
    notebook = _OPEN.get() or _Notebook()
    if message not in notebook.notes:
        notebook.notes.append(message)
        notebook.causes += [message] * explains_errors
        warn(message, DataWarning)
