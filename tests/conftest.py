"""Settings and fits shared by every test."""

import matplotlib
import pytest
from hypothesis import settings

from mlrwl import mlrwl
from mlrwl._core import folds
from tests.findings.builders import DRUGS, FORMULA, by_hand, trial

matplotlib.use("Agg")
ENOUGH_ROWS = folds._ENOUGH_ROWS

# The same examples on every run, however slow the machine.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session", autouse=True)
def one_split():
    """Small studies are split once, or the suite would take three times as long."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folds, "_ENOUGH_ROWS", 1)
        yield


@pytest.fixture
def as_released(monkeypatch):
    """Small studies are split as often as they are for a user."""
    monkeypatch.setattr(folds, "_ENOUGH_ROWS", ENOUGH_ROWS)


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
