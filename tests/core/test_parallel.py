"""Parallel work gives the same numbers, shows its progress, and can be interrupted."""

import io
import re
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from mlrwl import Control, MlrwlWarning, mlrwl, simulate
from mlrwl._core import parallel
from mlrwl._core.muting import muted
from tests.core.studies import AB, FORMULA, trial


def numbers(n_jobs):
    found = []
    for options in [{"kernel": "rbf", "penalty": [1e-4]}, {"method": "auto"}]:
        control = Control(n_jobs=n_jobs, folds=2)
        fit = mlrwl(FORMULA, AB, trial(120, confounding=0.6), control=control, **options)
        found += [fit.predict(type="score"), fit.tuning, fit.value()]
    return [table.to_csv() for table in found]


@pytest.fixture(scope="module")
def serial():
    return numbers(1)


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_two_workers_give_the_very_same_numbers(backend, serial):
    with joblib.parallel_config(backend=backend):
        assert numbers(2) == serial


def test_workers_cope_with_the_read_only_arrays_that_large_studies_are_shared_as(serial):
    with joblib.parallel_config(backend="loky", max_nbytes=0):
        assert numbers(2) == serial


def test_a_dask_cluster_gives_the_very_same_numbers(serial):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
        distributed.get_task_stream(client) as tasks,
    ):
        assert numbers(2) == serial
    assert tasks.data


def test_numpys_global_random_state_is_untouched():
    before = np.random.get_state()  # noqa: NPY002
    numbers(1)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


def test_threads_that_restore_each_others_filters_leave_the_users_as_they_were():
    entered, left = threading.Barrier(2, timeout=60), threading.Event()
    first_inside = threading.Event()

    def library(first):
        assert first or first_inside.wait(60)
        with warnings.catch_warnings(action="ignore", category=BytesWarning):
            first_inside.set()
            entered.wait()
            assert first or left.wait(60)
        left.set()

    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        parallel.run(library, [(True,), (False,)], Control(n_jobs=2), "Test")
    assert warnings.filters == before


def test_a_warning_muted_in_one_thread_is_still_heard_from_another():
    together = threading.Barrier(2, timeout=60)

    def speak(name, categories):
        with muted(*categories):
            together.wait()
            warnings.warn(name, UserWarning, stacklevel=1)
            together.wait()

    jobs = [("muted", [UserWarning]), ("heard", [BytesWarning])]
    with joblib.parallel_config(backend="threading"), pytest.warns(UserWarning) as caught:  # noqa: PT030
        parallel.run(speak, jobs, Control(n_jobs=2), "Test")
    assert [str(warning.message) for warning in caught] == ["heard"]


@pytest.mark.parametrize("method", ["owl_dl", "l1_pls"])
def test_a_fit_in_threads_leaks_no_warning_and_changes_no_filter(method):
    with warnings.catch_warnings(action="error"), joblib.parallel_config(backend="threading"):
        before = list(warnings.filters)
        mlrwl(FORMULA, AB, trial(200), method=method, control=Control(n_jobs=2, folds=2))
        assert warnings.filters == before


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_jobs_use_one_blas_thread_and_the_callers_setting_comes_back():
    parallel.run(blas_threads, [()], Control(), "Loading the libraries")
    with threadpool_limits(2, user_api="blas"):
        outside = blas_threads()
        assert all(own <= {1} for own in parallel.run(blas_threads, [(), ()], Control(), "Test"))
        assert blas_threads() == outside


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (Terminal, None, True),
        (Terminal, False, False),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
    ],
)
def test_the_bar_names_each_stage_in_a_terminal_only(stream, progress, shown, monkeypatch):
    monkeypatch.setattr(parallel, "_BAR_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    fit = mlrwl(FORMULA, AB, trial(200), control=Control(progress=progress, folds=2))
    fit.value()
    fit.stability(2)
    text = sys.stderr.getvalue()
    assert bool(text) == shown
    for stage in ("Tuning", "DC steps", "Cross-fitting", "Resampling"):
        assert (stage in text) == shown


ENDLESS = """
import signal
from mlrwl import Control, mlrwl
from tests.core.studies import AB, FORMULA, trial

signal.signal(signal.SIGINT, signal.default_int_handler)
control = Control(progress=True, adaptive=False)
mlrwl(FORMULA, AB, trial(400), penalty=1e-3, control=control).stability(10**5)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot signal one child")
def test_ctrl_c_ends_the_work():
    command, root = [sys.executable, "-c", ENDLESS], Path(__file__).parents[2]
    with subprocess.Popen(command, stderr=subprocess.PIPE, cwd=root) as child:
        try:
            seen = b""
            while not re.search(rb"Resampling:[^\r]* [1-9]\d*/100000", seen):
                part = child.stderr.read1()
                assert part, seen.decode()
                seen += part
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_the_users_numpy_error_settings_change_nothing():
    study = simulate(1, 200)

    def answers():
        fit = mlrwl(study.formula, study.treatments, study.data)
        far = study.data.head(3) * 1000
        with warnings.catch_warnings(action="ignore", category=MlrwlWarning):
            return str(fit.summary()), fit.predict(far, type="label").tolist()

    with np.errstate(all="raise"):
        strict = answers()
        assert np.geterr()["under"] == "raise"
    assert strict == answers()
