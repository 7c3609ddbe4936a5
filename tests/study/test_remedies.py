"""What a message says to write is pasted from it, and mends the input that raised it."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from mlrwl import Arms, InputError
from mlrwl._study.prepare import prepare

SURV = {"formula": "Surv(`days on`, dead) ~ age", "horizon": 5}


@pytest.fixture
def trial(table):
    rng = np.random.default_rng(1)
    death, end = rng.exponential(12, 200).round(1), rng.uniform(2, 30, 200).round(1)
    return table.assign(**{"days on": np.minimum(death, end)}, dead=1 * (death <= end))


def run(code, call):
    return eval(code, {"pandas": pd, "Arms": Arms, "data": call["data"], "start": START})


def argument(code, call):
    return call | run(f"dict({code})", call)


def statement(code, call):
    exec(code, {"data": call["data"]})
    return call


def column(name):
    return lambda code, call: call | {"data": call["data"].assign(**{name: run(code, call)})}


def outcome(code, call):
    return call | {"formula": f"{code} ~ age", "costs": None}


def covariates(code, call):
    return call | {"formula": f"y ~ {code}"}


def treatments(code, call):
    return call | {"treatments": run(code.replace(", ...}", ', "met": None}'), call)}


def given(**columns):
    return lambda t: t.assign(**columns)


def csv(write):
    """The file as it is misread, and how to read it again."""

    def again(code, call):
        return call | {"data": pd.read_csv(io.StringIO(call["file"]), **run(f"dict({code})", call))}

    return lambda t: {"file": write(t), "data": pd.read_csv(io.StringIO(write(t)))}, again


START = pd.Timestamp("1900-01-01")
SEMICOLONS, TITLE = csv(lambda t: t.to_csv(sep=";")), csv(lambda t: "Trial\n" + t.to_csv())
REVERSED = r"wrong way round, write (Surv\(.*?\d\))"
YES_NO = {0: "Yes", 1: "No"}

# The change to the table, to the call, the remedy in the message, and how it is applied.
# The result must be the study of the clean table under the last entry, unless that is None.
CASES = {
    "separator": (SEMICOLONS[0], {}, r"Try (sep=.*)\.", SEMICOLONS[1], {}),
    "title": (TITLE[0], {}, r"(skiprows=\d)", TITLE[1], {}),
    "index": (lambda t: t.set_index("age"), {}, r"use (data.*\))",
              lambda code, call: call | {"data": run(code, call)}, {}),
    "sheets": (lambda t: {"data": {"Sheet 1": t}}, {}, r"as in (data.*\])",
               lambda code, call: call | {"data": run(code, call)}, {}),
    "durations": (given(age=lambda t: pd.to_timedelta(t.age, "D")), {}, r": (data.*\)) for",
                  column("age"), {}),
    "dates": (given(age=lambda t: START + pd.to_timedelta(t.age, "D")), {}, r": (\(.*days)",
              column("age"), {}),
    "dates as text": (given(age=lambda t: (START + pd.to_timedelta(t.age, "D")).astype(str)), {},
                      r": (\(.*days)", column("age"), {}),
    "inner spaces": (given(sex=lambda t: t.sex.mask((t.index < 30) & (t.sex == "male"), "Ma le")),
                     {}, r"with (\.str.*\))\. If", lambda c, call: column("sex")(f"data.sex{c}",
                     call), {}),
    "ticks": (given(sex=lambda t: np.where(t.sex == "male", "x", None)), {}, r"first: (.*?\]\))",
              statement, {}),
    "a code for unknown": (given(su=lambda t: t.su.mask(t.index < 3, 9)), {}, r"first: (.*\))",
                           statement, None),
    "that code as text": (given(su=lambda t: t.su.mask(t.index < 3, 9).astype(str) + " "), {},
                          r"first: (.*\))", statement, None),
    "a treatment of 1 and 2": (given(su=lambda t: t.su + 1), {}, r" or treatments=(.*\})",
                               treatments, {}),
    "a label with quotes": (given(su=lambda t: t.su.map({0: "placebo", 1: 'the "new" one'})), {},
                            r"treatments=(.*\})", treatments, {}),
    "labels like one number": (given(su=lambda t: t.su.map({0: "2.10",
                               1: "2.1"}).astype("category")),
                               {}, r"treatments=(.*?\})", treatments, {}),
    "arms": (given(su=lambda t: np.array(["Placebo", "su", "met", "su + met"])[t.su + 2 * t.met]),
             {"treatments": "su"}, r"write (Arms\(.*?\))", treatments, None),
    "a placebo": (given(su=lambda t: t.su.map({0: "Placebo", 1: "drug"})),
                  {"treatments": Arms("su")},
                  r"pass (none=.*)\.", lambda c, call: treatments(f"Arms('su', {c})", call),
                  {"treatments": "su"}),
    "an outcome in words": (lambda t: t.assign(**{"my y": np.where(t.y > 0, "good", "poor")}),
                            {"formula": "`my y` ~ age"}, r"write (I\(.*?\"\))", outcome,
                            {"formula": "I(y > 0) ~ age"}),
    "an outcome of 1 and 2": (lambda t: t.assign(**{"my y": 1 + (t.y > 0)}),
                              {"formula": "`my y` ~ age"},
                              r"write (I\(.*\))", outcome, {"formula": "I(y > 0) ~ age"}),
    "an event in words": (given(dead=lambda t: t.dead.map({0: "well", 1: "died"})), SURV,
                          r"write (Surv\(.*?\"\))", outcome, SURV),
    "a third code": (given(dead=lambda t: t.dead * (1 + t.su)), SURV, r"as in (Surv.*?\)\))",
                     lambda code, call: outcome(code.replace("...", "1, 2"), call), SURV),
    "a flag for censored": (given(OS_CNSR=lambda t: 1 - t.dead),
                            SURV | {"formula": "Surv(`days on`, OS_CNSR) ~ age"}, REVERSED, outcome,
                            SURV),
    "alive, yes or no": (given(alive=lambda t: t.dead.map(YES_NO)),
                         SURV | {"formula": "Surv(`days on`, alive) ~ age"}, REVERSED, outcome,
                         SURV),
    "1 for yes, 2 for no": (given(dead=lambda t: 2 - t.dead), SURV, REVERSED, outcome, SURV),
    "1 for no, 2 for yes": (given(dead=lambda t: 1 + t.dead), SURV, r"if not, (Surv.*\))", outcome,
                            SURV),
    "no horizon": (None, SURV | {"horizon": None}, r"about (horizon=.*)\.", argument, None),
    "a horizon in days": (None, SURV | {"horizon": 365}, r"about (horizon=.*)\.", argument, None),
    "a late horizon": (None, SURV | {"horizon": 24}, r"is (horizon=[\d.]*\d)", argument, None),
    "a bill": (given(bill=lambda t: t.su * t.bmi), {"costs": {"su": "bill"}}, r"as (I\(.*\))",
               outcome,
               {"formula": "I(y - su * bmi) ~ age"}),
    "a bill beside a harm": (given(bill=lambda t: t.su * t.bmi), {"costs": {"su": "bill"},
                             "maximize": False},
                             r"as (I\(.*\))", outcome, {"formula": "I(y + su * bmi) ~ age",
                             "maximize": False}),
    "gaps": (given(age=lambda t: t.age.mask(t.index % 3 == 0)), {},
             r'(missing="adjust")', argument, None),
    "lost outcomes": (given(y=lambda t: t.y.mask(t.age > 65)), {},
                      r'(missing="adjust")', argument, None),
    "few clusters": (None, {"cluster": "site"}, r'(baseline=".*")',
                     lambda code, call: argument(f"{code}, cluster=None", call), None),
    "one large cluster": (lambda t: t.assign(**{"care unit": np.maximum(t.index // 5, 28)}),
                          {"cluster": "care unit"}, r'(baseline=".*")',
                          lambda code, call: argument(f"{code}, cluster=None", call), None),
    "visits": (lambda t: pd.concat([t.assign(id=t.index)] * 2), {},
               r'Pass (cluster=".*?")', argument, None),
    "a list of confounders": (None, {"propensity": ["age", "bmi"]}, r'write (".*")',
                              lambda code, call: argument(f"propensity={code}", call), None),
    "one probability": (None, {"propensity": 0.25}, r'pass (".*")',
                        lambda code, call: argument(f"propensity={code}", call), None),
    "a misfit": (None, {"propensity": np.full(200, 0.9)}, r"(propensity=None)", argument, {}),
    "two readings of allowed": (None, {"allowed": ("su", "met")}, r"or (\[.*\]) for each",
                                lambda code, call: argument(f"allowed={code}", call), None),
    "a copy under a dot": (lambda t: t[["y", "age", "su", "met"]].assign(**{"y 2": t.y}),
                           {"formula": "y ~ ."},
                           r"as in (\. - .*`)", covariates, {"formula": "y ~ age"}),
    "a power": (None, {"formula": "y ~ age^2"}, r"write (I\(.*?\))", covariates, None),
    "a smooth": (given(x=lambda t: t.age), {"formula": "y ~ s(x)"}, r"as (ns.*\))",
                 covariates, None),
    "an offset": (given(x=lambda t: t.age, z=lambda t: t.bmi), {"formula": "y ~ offset(z)"},
                  r"as in (.*)\.",
                  lambda code, call: call | {"formula": code}, None),
}  # fmt: skip


def attempt(call):
    """The study, if there is one, and all that was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found, error = prepare(**{k: v for k, v in call.items() if k != "file"}), []
        except InputError as refusal:
            found, error = None, [str(refusal)]
    return found, error or [str(each.message) for each in caught]


@pytest.mark.parametrize("case", CASES)
def test_a_remedy_mends_the_input_that_raised_it(trial, assert_same, case):
    spoil, options, pattern, apply, right = CASES[case]
    clean = {"formula": "y ~ age + sex", "treatments": ["su", "met"], "data": trial}
    spoilt = spoil(trial) if spoil else trial
    call = clean | options | (spoilt if isinstance(spoilt, dict) else {"data": spoilt})
    call = apply(re.search(pattern, "\n".join(attempt(call)[1]))[1], call)
    found, said = attempt(call)
    assert not said
    if right is not None:
        expected = prepare(**clean | right).study
        assert_same(found.study.outcome, expected.outcome)
        assert np.array_equal(found.study.arm, expected.arm)
        np.testing.assert_allclose(found.study.x, expected.x, atol=1e-11)


@pytest.mark.parametrize("cells", ["{},5 %", "{},5 kg", "{}.5 fl. oz"])
def test_a_conversion_keeps_the_decimals(table, cells):
    whole = table.age % 9
    call = {"formula": "y ~ z", "treatments": "su", "data": table.assign(z=whole.map(cells.format))}
    (message,) = attempt(call)[1]
    assert run(re.search(r"them with (.*\))\. If", message)[1], call).equals(
        (whole + 0.5).rename("z")
    )


def test_adjusting_is_not_advised_for_rows_that_it_would_not_keep(table):
    data = table.assign(su=table.su.mask(table.index % 3 == 0))
    (message,) = attempt({"formula": "y ~ age", "treatments": "su", "data": data})[1]
    assert "rows were dropped" in message
    assert "adjust" not in message
