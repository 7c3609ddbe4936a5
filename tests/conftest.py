"""Settings and fits shared by every test."""

import matplotlib
import pytest
from hypothesis import settings

from mlrwl import mlrwl
from tests.findings.builders import DRUGS, FORMULA, by_hand, trial

matplotlib.use("Agg")

# The same examples on every run, however slow the machine.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def planted():
    data = trial()
    return data.set_axis([f"p{row}" for row in range(len(data))])


@pytest.fixture(scope="session")
def fitted(planted):
    return mlrwl(FORMULA, DRUGS, planted, penalty=[0.03, 0.003])


@pytest.fixture(scope="session")
def mirrored(planted):
    """The same fit, of an outcome that is negated and to be minimised."""
    data = planted.assign(y=-planted.y)
    return mlrwl(FORMULA, DRUGS, data, penalty=[0.03, 0.003], maximize=False)


@pytest.fixture(scope="session")
def made():
    return by_hand()
