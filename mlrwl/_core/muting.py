"""Silencing a library's warning in one thread, and leaving the user's filters as they were.

``warnings.catch_warnings`` swaps a list that the whole process shares, so two threads that use it
restore each other's filters. scikit-learn and statsmodels use it too. Hence one filter is set
before any thread starts, and that filter asks each thread what it has muted.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

_thread = threading.local()


class SharedContext:
    """A process-wide context, held from the first thread that enters to the last that leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[object]]) -> None:
        self._context = context
        self._lock = threading.Lock()
        self._inside = 0
        self._held = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._held.enter_context(self._context())
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._held.close()


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, getattr(_thread, "muted", ()))


class _MutedHere(Warning, metaclass=_ByThread):
    """To a filter, the parent of whatever the warning's own thread has muted."""


KEPT_FILTERS = SharedContext(lambda: warnings.catch_warnings(action="ignore", category=_MutedHere))
"""Hold this around threads, and the filters come back whatever the threads do to them."""


@contextmanager
def muted(*categories: type[Warning]) -> Iterator[None]:
    """Ignore these warnings in this thread only."""
    before = getattr(_thread, "muted", ())
    _thread.muted = before + categories
    try:
        with KEPT_FILTERS:
            # A library imported since the filter was set may have put its own in front.
            if not warnings.filters or warnings.filters[0][2] is not _MutedHere:
                warnings.simplefilter("ignore", _MutedHere)
            yield
    finally:
        _thread.muted = before
