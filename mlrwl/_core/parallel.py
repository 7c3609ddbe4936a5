"""Running independent jobs through joblib, with one BLAS thread each and a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from mlrwl._core.control import Control
from mlrwl._core.muting import KEPT_FILTERS, SharedContext

T = TypeVar("T")

_BAR_DELAY_SECONDS = 2.0
_thread = threading.local()


@cache
def _libraries() -> ThreadpoolController:
    # scipy brings a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


_ONE_THREAD = SharedContext(lambda: _libraries().limit(limits=1, user_api="blas"))


@contextmanager
def one_thread() -> Iterator[None]:
    """A context in which linear algebra uses one thread, and numpy its default error handling.

    BLAS rounds differently with its thread count, and a non-convex fit can amplify that, so the
    count must not depend on ``n_jobs``.
    """
    with _ONE_THREAD, np.errstate(all="warn", under="ignore"):
        yield


def run(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], control: Control, stage: str
) -> list[T]:
    """``function(*job)`` for each job, in order. Only the outermost call spreads or shows a bar."""
    # A lone job is left to show bars of its own.
    if getattr(_thread, "in_job", False) or len(jobs) == 1:
        with KEPT_FILTERS, one_thread():
            return [function(*job) for job in jobs]
    calls = (delayed(_job)(function, job) for job in jobs)
    try:
        pool = Parallel(n_jobs=control.n_jobs, return_as="generator")
    except ValueError:
        # Some backends, such as multiprocessing, hand over no result before the last.
        pool = Parallel(n_jobs=control.n_jobs)
    results = []
    with KEPT_FILTERS, progress(control, stage, len(jobs)) as advance:
        for result in pool(calls):
            results.append(result)
            advance()
    return results


def _job(function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    # statsmodels imports polars, and scikit-learn fails on finding that half imported by another
    # thread. Here each thread waits for the import to end before it does any work.
    import statsmodels.regression.linear_model  # noqa: F401

    _thread.in_job = True
    try:
        with one_thread():
            return function(*arguments)
    finally:
        _thread.in_job = False


@contextmanager
def progress(control: Control, stage: str, total: int | None) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each unit of work. A bar appears once the work is slow."""
    shown = _is_interactive() if control.progress is None else control.progress
    if not shown or getattr(_thread, "in_job", False):
        yield lambda: None
        return
    # The plain bar works in notebooks too, and needs no widgets there.
    from tqdm import tqdm

    delay = 0 if control.progress else _BAR_DELAY_SECONDS
    with tqdm(desc=stage, total=total, delay=delay, leave=False, unit="step") as bar:
        yield bar.update


def _is_interactive() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())
