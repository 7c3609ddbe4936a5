"""A small simulated trial, and a comparison of studies."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest

from mlrwl._core.errors import MlrwlWarning


@pytest.fixture(autouse=True)
def no_unexpected_warnings(request):
    with warnings.catch_warnings():
        warnings.simplefilter("error", MlrwlWarning)
        warnings.simplefilter("error", RuntimeWarning)
        for mark in request.node.iter_markers("filterwarnings"):
            warnings.filterwarnings("ignore", mark.args[0].removeprefix("ignore:"))
        yield


@pytest.fixture(scope="session")
def clean():
    rng, n = np.random.default_rng(0), 200
    return pd.DataFrame(
        {
            "y": rng.normal(size=n).round(3),
            "age": rng.integers(20, 80, n),
            "bmi": rng.normal(27, 3, n).round(1),
            "sex": rng.choice(["female", "male"], n),
            "site": rng.choice(["east", "north", "west"], n),
            "smoker": rng.random(n) < 0.4,
            "su": rng.integers(0, 2, n),
            "met": rng.integers(0, 2, n),
        }
    )


@pytest.fixture
def table(clean):
    return clean.copy()


@pytest.fixture(scope="session")
def assert_same():
    def check(found, expected, units=True):
        found, expected = getattr(found, "study", found), getattr(expected, "study", expected)
        for field in dataclasses.fields(expected):
            left, right = getattr(found, field.name), getattr(expected, field.name)
            if field.name.endswith("units") and not units:
                continue
            if field.name == "outcome":
                check(left, right)
            elif isinstance(right, np.ndarray):
                # Sums are taken in another order, no more.
                np.testing.assert_allclose(left, right, atol=1e-11, strict=True, err_msg=field.name)
            else:
                assert left == right, field.name

    return check
