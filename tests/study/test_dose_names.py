"""The name of a column of doses means any of them."""

import numpy as np
import pandas as pd
import pytest

from mlrwl import Arms, Control, DataWarning, InputError, mlrwl
from mlrwl._study.prepare import prepare

TREATMENTS = ["a", Arms("dose", none=0)]
_RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": _RNG.normal(size=300),
        "a": _RNG.integers(0, 2, 300),
        "dose": _RNG.choice([0, 5, 10], 300),
    }
).assign(y=lambda t: t.dose + _RNG.normal(size=300))


def allowed(argument):
    blueprint = prepare("y ~ x", TREATMENTS, DATA, allowed=argument).blueprint
    return set(np.compress(blueprint.arms.allowed, blueprint.labels))


def test_allowed_takes_it_in_a_list_and_in_a_function():
    apart = {"none", "a", "dose=5", "dose=10"}
    assert allowed(["none", "a + dose"]) == {"none", "a + dose=5", "a + dose=10"}
    assert allowed(lambda given: not ("a" in given and "dose" in given)) == apart
    assert allowed(lambda given: not {"a", "dose"} <= given) == apart
    assert allowed(lambda given: len(given & {"a", "dose"}) < 2) == apart
    assert allowed(lambda given: len(given) < 2) == apart
    assert allowed(lambda given: given.isdisjoint(["dose=10", "a"])) == {"none", "dose=5"}


def test_a_contraindication_a_cost_and_versus_cover_every_dose():
    options = {"contraindications": {"dose": "x > 0"}, "costs": {"dose=5": 2, "dose": 1}}
    control = Control(folds=2, adaptive=False)
    fit = mlrwl("y ~ x", TREATMENTS, DATA, method="fixed", control=control, **options)
    assert fit.predict()[["dose=5", "dose=10"]].any(axis=1).tolist() == (DATA.x <= 0).tolist()
    assert "dose=5: 2, dose=10: 1" in str(fit.summary())
    assert list(fit.value(versus="dose").index[5::2]) == ["dose=5", "dose=10"]
    with pytest.raises(InputError, match=r'any dose.*"dose=5", "dose=10"'):
        fit.arms("dose")


def test_one_column_of_bills_gives_each_dose_its_own_price():
    with pytest.warns(DataWarning, match="looks like a bill"):
        study = prepare(
            "y ~ x", TREATMENTS, DATA.assign(bill=DATA.dose * 3), costs={"dose": "bill"}
        ).study
    assert (study.cost == [0, 15, 30]).all()


def test_a_column_whose_treatments_combine_is_no_column_of_doses():
    data = DATA.assign(arm=DATA.dose.map({0: "none", 5: "b", 10: "b + c"}))
    with pytest.raises(InputError, match="not a treatment"):
        prepare("y ~ x", Arms("arm"), data, costs={"arm": 1})
