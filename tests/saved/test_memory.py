"""No file can make loading, predicting or printing ask for much more memory than it holds."""

import os
import subprocess
import sys

import numpy as np
import pytest

from tests.findings.builders import by_hand, trial
from tests.saved.files import Saved

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")

UNDER_A_CAP = """
import pathlib, resource, signal, sys, warnings
import pandas, mlrwl

def use(path):
    rule = mlrwl.load(path)
    summary = rule.summary()
    str(summary), summary.to_html(), summary.tables, rule.subgroups(), rule.objective
    rule.predict(patients, "label")

warnings.simplefilter("ignore")
patients = pandas.read_csv("patients.csv")
use("intact")
held = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 400 * 2**20,) * 2)
# A file that would take for ever, rather than all the memory, is interrupted.
signal.signal(signal.SIGPROF, signal.default_int_handler)
for name in sys.argv[1:]:
    signal.setitimer(signal.ITIMER_PROF, 15)
    try:
        use(name)
        print("used")
    except mlrwl.InputError:
        print("refused")
    except MemoryError:
        print("out of memory")
    except KeyboardInterrupt:
        print("out of time")
"""

WIDE = 200_000
BASIS, COEF = ("rule", "basis"), ("rule", "coef")


def with_basis(basis, width):
    return {BASIS: basis, COEF: np.zeros((width, 2))}


def network(width):
    weights, biases = [np.zeros((3, width)), np.zeros((width, 1))], [np.zeros(width), np.zeros(1)]
    return {"type": "network", "weights": weights, "biases": biases}


def kernel(points):
    arrays = {"points": np.zeros((points, 0)), "scale": np.zeros(3)}
    return {"type": "kernel", "kernel": {"name": "rbf", "gamma": 1}, **arrays}


def product(atoms):
    whole = {"column": np.zeros(atoms, int), "kind": np.zeros(atoms, int)}
    real = {"knot": np.zeros(atoms), "low": np.zeros(3), "high": np.ones(3)}
    return {"type": "product", "terms": np.zeros((1, 1), int), **whole, **real}


def tree(splits):
    column = np.r_[np.zeros(splits, int), np.full(splits + 1, -1)]
    return {"type": "tree", "column": column, "cut": np.zeros(len(column))}


def regions(count):
    whole = {name: np.zeros(count, int) for name in ("patients", "received")}
    real = {"low": np.zeros((count, 3)), "high": np.ones((count, 3))}
    return {"pattern": np.ones((count, 2), int), "thin": np.zeros(count, bool), **whole, **real}


def exceptions(count):
    """A lone leaf whose choice is barred in many places, as is each next choice in turn."""
    patterns = np.resize([[1, 1], [1, -1], [-1, 1], [-1, -1]], (count, 2))
    box = {"low": np.full((count, 3), -np.inf), "high": np.full((count, 3), np.inf)}
    box["high"][:, 0], box["low"][:, 1] = np.linspace(0, 1, count), np.linspace(0, 1, count)
    tally = {"restricted": np.zeros(count, int), "leaves": np.array([600])}
    return with_basis(tree(0), 1) | {
        ("rule", "menu", "regions"): regions(count) | box | {"pattern": patterns},
        ("tally",): tally | {"overruled": 0, "common_arm": None},
    }


def candidates(count):
    score = {"value": 0, "se": 0, "se_behind": 0, "chosen": False}
    shared = {"method": "residual", "kernel": None, "penalty": 1}
    return [{"candidate": {**shared, "detail": {str(i): 0}}, **score} for i in range(count)]


def crossed_levels(design):
    """One level with a name of 5 MB, in a product with 900 others."""
    levels = {"sex": ["female", "m" * 5_000_000], "age": [str(i) for i in range(900)]}
    like = next(factor for factor in design["covariates"]["design"]["factors"] if factor["levels"])
    variables = [v for v in design["fitted"] if v["name"] != "bmi"]
    return {
        ("blueprint", "plan", "terms"): [["sex", "age"]],
        ("blueprint", "covariates", "design", "terms"): [["sex", "age"]],
        ("blueprint", "covariates", "design", "factors"): [
            like | {"code": code, "levels": names, "width": len(names) - 1}
            for code, names in levels.items()
        ],
        ("blueprint", "fitted"): [
            v | {"kind": "factor", "levels": levels[v["name"]]} if v["name"] in levels else v
            for v in variables
        ],
    }


GREEDY = {
    "a long level crossed with many": crossed_levels,
    "a wide hidden layer": lambda _: with_basis(network(WIDE), 1),
    "many kernel points": lambda _: with_basis(kernel(WIDE), WIDE),
    "many kernels": lambda _: with_basis({"type": "joined", "parts": [kernel(2000)] * 100}, WIDE),
    "many atoms": lambda _: with_basis(product(WIDE), 1),
    "a deep tree": lambda _: with_basis(tree(WIDE), WIDE + 1),
    "many regions": lambda _: {("rule", "menu", "regions"): regions(WIDE), ("tally",): None},
    "exceptions to exceptions": lambda _: exceptions(1000),
    "a long objective": lambda _: {("objective",): np.zeros(12_000_000)},
    "a long list": lambda _: {("tuning",): [0] * 4_000_000},
    "many empty lists": lambda _: {("tuning",): [[]] * 5_000_000},
    "a column to each candidate": lambda _: {("tuning",): candidates(9_000)},
    "a long reason": lambda _: {("reason",): "a " * 7_000_000},
    "a long note": lambda _: {("blueprint", "notes"): ["a " * 7_000_000]},
    "many notes": lambda _: {("blueprint", "notes"): [""] * 5_000_000},
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("greedy")
    saved = Saved(by_hand(), folder)
    saved.path.rename(folder / "intact")
    trial(1000).to_csv(folder / "patients.csv")
    for name, edits in GREEDY.items():
        saved.with_fields(edits(saved.document()["record"]["blueprint"])).rename(folder / name)
    paths = os.pathsep.join(os.path.abspath(path) for path in sys.path)
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", UNDER_A_CAP, *GREEDY]
    lines = subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()
    for name in GREEDY:
        (folder / name).unlink()
    return dict(zip(GREEDY, lines, strict=True))


@pytest.mark.parametrize("name", GREEDY)
def test_a_greedy_file_is_refused_or_used_within_400_mb(outcomes, name):
    assert outcomes[name] in ("refused", "used")
