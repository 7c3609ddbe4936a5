"""Warnings about the input, which a fit also keeps, so that its summary can repeat them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from mlrwl._core.errors import DataError, DataWarning
from mlrwl._core.phrases import quoted
from mlrwl._core.warn import warn


@dataclass
class _Notebook:
    notes: list[str] = field(default_factory=list)
    causes: list[str] = field(default_factory=list)
    """The cautions that would explain an error."""


@dataclass
class _Held:
    """The first caution of a cause, and all the columns that gave it."""

    message: str
    explains_errors: bool
    columns: dict[str, None] = field(default_factory=dict)


_OPEN: ContextVar[_Notebook | None] = ContextVar("notebook", default=None)
_HELD: ContextVar[dict[str, _Held] | None] = ContextVar("held", default=None)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect the notes and cautions given in this block, and in this thread alone."""
    notebook = _Notebook()
    token = _OPEN.set(notebook)
    try:
        with merging():
            yield notebook.notes
    except DataError as error:
        error.args = (" ".join([str(error), *notebook.causes[:2]]),)
        raise
    finally:
        _OPEN.reset(token)


@contextmanager
def merging() -> Iterator[None]:
    """Give one warning for each cause, when the outermost such block ends."""
    if _HELD.get() is not None:
        yield
        return
    held: dict[str, _Held] = {}
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
        for each in held.values():
            others = list(each.columns)[1:]
            more = f" The same goes for {quoted(others, 30)}." if others else ""
            caution(each.message + more, explains_errors=each.explains_errors)


def cautioned(*causes: str) -> set[str]:
    """The columns that cautions of this ``merging`` block are about, by how their cause begins."""
    held = _HELD.get() or {}
    return {name for cause in held if cause.startswith(causes) for name in held[cause].columns}


def note(text: str) -> None:
    """Keep a sentence for the summary, without a warning."""
    if (notebook := _OPEN.get()) and text not in notebook.notes:
        notebook.notes.append(text)


def caution(
    message: str, *, explains_errors: bool = False, about: tuple[str, str] | None = None
) -> None:
    """Warn, once in a fit, and keep the message for the summary.

    One that ``explains_errors`` is repeated in a later refusal of the data, which it may cause.
    ``about`` is a cause and a column: while ``merging``, later columns are added to the first's.
    """
    if about and (held := _HELD.get()) is not None:
        held.setdefault(about[0], _Held(message, explains_errors)).columns[about[1]] = None
        return
    notebook = _OPEN.get() or _Notebook()
    if message not in notebook.notes:
        notebook.notes.append(message)
        notebook.causes += [message] * explains_errors
        warn(message, DataWarning)
