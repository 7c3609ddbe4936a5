"""Past a limit, the refusal comes before the allocation."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from mlrwl._core.errors import InputError, SavedFileError
from mlrwl._study.prepare import prepare
from tests.saved.files import from_state, state_of

NAMES = [f"x{j}" for j in range(30)]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(0, 2, (12_000, 30)), columns=NAMES)
    table[["a", "b", "c"]] = rng.integers(0, 200, (12_000, 3))
    return table.assign(y=rng.normal(size=12_000), g=np.arange(12_000) // 4, t=table.a % 2)


@pytest.mark.parametrize(
    ("formula", "treatments", "message"),
    [("y ~ a", NAMES[:21], "limit of 20"), ("y ~ a", NAMES[:20], "combinations is past the limit"),
     ("y ~ C(g)", "t", "2,999 design columns"), ("y ~ C(a):C(b):C(c)", "t", "design columns"),
     ("y ~ .^3", "t", "design columns"), ("y ~ .^30", "t", "10,000 terms"),
     ("y ~ " + " * ".join(NAMES), "t", "10,000 terms"), ("y ~ " + ". - " * 999 + "a", "t", "terms"),
     ("y ~ " + ":".join(NAMES[:9]), "t", "more than 8 variables"),
     ("y ~ ns(a, 1e9)", "t", "to 100"), ("y ~ " + "a + " * 30_000 + "b", "t", "characters"),
     ("y ~ " + "(" * 999 + "a" + ")" * 999, "t", "nests brackets"),
     ("y ~ I(" + "a + " * 200 + "b)", "t", "nested past")],
    ids=lambda value: str(value)[:20],
)  # fmt: skip
def test_an_oversized_request_is_refused_in_little_memory(data, formula, treatments, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            prepare(formula, treatments, data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # The smallest design that is refused would take 190 MB.
    assert peak < 20e6


def test_too_many_cells_are_refused_though_rows_and_columns_are_each_fine():
    rows = np.arange(200_000)
    data = {"y": rows, "t": rows % 2, "a": rows % 41, "b": rows % 43}
    with pytest.raises(InputError, match="200,000 rows by 1,762 design columns"):
        prepare("y ~ C(a) * C(b)", "t", data)


def crossed(state):
    state["covariates"]["design"]["coding"] = []
    state["plan"]["terms"] = state["covariates"]["design"]["terms"] = [["sex", "site"]]
    state["covariates"]["design"]["factors"][0] |= {"levels": ["a", "b" * 9_999], "width": 1}
    state["covariates"]["design"]["factors"][1] |= {
        "levels": [f"{j:0>5000}" for j in range(900)],
        "width": 899,
    }


def coded(code):
    def change(state):
        state["plan"]["outcome_code"] = code

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [(crossed, "characters for their names"),
     (lambda s: s["covariates"]["design"]["factors"][0].update(levels=["a", "b" * 5_000_000]),
      "5,000,000 characters"),
     (lambda s: s["plan"]["treatments"][0].update(name="a" * 20_000), "20,000 characters"),
     (lambda s: s["arms"].update(codes=list(range(200_000))), "200,000 combinations"),
     (lambda s: s["plan"].update(terms=[[f"{'x' * 9_000}{j}"] for j in range(99)]), "shorter"),
     (coded(f"pmax({'poly(y, 100, raw=True), ' * 500})"), "more than 2,000 columns")],
)  # fmt: skip
def test_a_small_state_cannot_ask_for_much_memory(table, change, message):
    state = state_of(prepare("y ~ sex + site", ["su", "met"], table).blueprint)
    change(state)
    with pytest.raises(SavedFileError, match=message):
        from_state(state)
