"""The formula's left side as numbers: a plain outcome or a time to an event, perhaps lost."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.errors import DataError, FormulaError, InputError
from mlrwl._core.outcome import Outcome
from mlrwl._core.phrases import count, listing, quote, quoted
from mlrwl._formula.expressions import Expression, Memory, evaluate, reference
from mlrwl._formula.factors import check_finite
from mlrwl._formula.functions import number
from mlrwl._formula.terms import outcome_parts
from mlrwl._study.arguments.codings import literal, unknown_codes, warn_of_unknown_levels
from mlrwl._study.checks.association import PLAIN
from mlrwl._study.checks.follow_up import FEW_AT_RISK, FollowUp
from mlrwl._study.plan import Plan
from mlrwl._study.rows import Rows
from mlrwl._table.columns import Column, complete_part, label
from mlrwl._table.kept_warnings import caution, note
from mlrwl._table.spelling import numeral

# Where the memory keeps the code of an event. No transform's call is spelt so.
_EVENT_CODE = "event"
# With these words in a column's name, 1 means censored. "cens" and "censor" are used both ways.
_CENSORED = re.compile(
    r"cnsr|(?<!un)censored|alive|\b(living|lived|surviv(ed|ors?|ing|es)|free|no (event|death))\b"
)
# Unless the name also has one of these, as "not_censored" and "dead_or_alive" do.
_EITHER = re.compile(r"\b(not|non|un|or)\b|dead")
# A column with more values is a measurement.
_MOST_CAUSES = 20


def bounds_of(plan: Plan, binary: bool) -> tuple[float, float] | None:
    """The least and greatest that the mean outcome can be, in its own sign."""
    if binary:
        return 0.0, 1.0
    return None if plan.horizon is None else (0.0, plan.horizon)


def outcome_of(plan: Plan, rows: Rows, memory: Memory, *, learning: bool) -> Outcome:
    known, columns = complete_part(rows.columns, plan.outcome.variables)
    if known.sum() < limits.FEWEST_ROWS:
        raise DataError(
            f"The outcome {quote(plan.outcome.name)} is known in {count(known.sum(), 'row')}, and "
            f"at least {limits.FEWEST_ROWS} are needed."
        )
    parts = outcome_parts(plan.outcome)
    values = [_numbers(part, columns, memory, learning, plan) for part in parts]
    if plan.is_censored:
        time, event = _checked_times(parts[0], values[0]), np.ones(len(values[0]), dtype=bool)
        if len(parts) > 1:
            event = _events(parts, time, values[1], memory, learning)
        competing = _competing(parts, event, values[2]) if len(parts) > 2 else np.zeros_like(event)
        if learning and len(parts) == 2:
            _question_causes(parts, columns, event)
        follow_up = FollowUp(plan, rows, known, time, event | competing)
        y = _up_to_horizon(plan, time, event, competing, follow_up)
        ended = _among_all(np.where(competing, time, np.inf), known, np.inf)
        time = np.where(competing, np.maximum(time, plan.horizon or 0), time)
        # A row that lacks either counts as censored at time 0.
        return replace(
            _oriented(plan, y, known, plan.measure == "survival"),
            time=_among_all(time, known, 0.0),
            event=_among_all(event, known, False),
            competing=ended if len(parts) > 2 else None,
        )
    if plan.horizon is not None or plan.measure != "rmst":
        raise InputError(
            "horizon= and measure= are for a time to an event. Write the outcome as "
            "Surv(time, event), or leave them out."
        )
    y = values[0]
    _check_spread(y, plan.outcome.name)
    return _oriented(plan, y, known, bool(((y == 0) | (y == 1)).all()))


def _oriented(plan: Plan, y: Floats, known: Bools, binary: bool) -> Outcome:
    """The known values, turned so that larger is better. Their mean stands in for the lost."""
    y, bounds = _among_all(y, known, y.mean()), bounds_of(plan, binary)
    return Outcome(
        y=y if plan.maximize else 0.0 - y,
        binary=binary,
        sign=1 if plan.maximize else -1,
        bounds=bounds if plan.maximize or not bounds else (-bounds[1], 0.0 - bounds[0]),
        lost=None if known.all() else ~known,
        horizon=plan.horizon,
        measure=plan.measure,
    )


def _among_all(values: Floats, known: Bools, placeholder: float) -> Floats:
    spread = np.full(len(known), placeholder, dtype=values.dtype)
    spread[known] = values
    return spread


def _numbers(
    part: Expression, columns: Mapping[str, Column], memory: Memory, learning: bool, plan: Plan
) -> Floats:
    name, rows = part.name, len(columns[part.variables[0]].values)
    value = evaluate(part, columns, memory, learning=learning, legacy=plan.legacy)
    warn_of_unknown_levels(part, columns)
    if isinstance(value, pd.Categorical) and None in map(numeral, value.categories):
        levels = list(map(literal, value.categories)) if len(value.categories) <= 2 else ['"..."']
        time = outcome_parts(plan.outcome)[0]
        if plan.is_censored and part == time:
            raise DataError(
                f"The time {quote(name)} holds the text {quoted(value.categories)}. It must be "
                "numbers, and the order is Surv(time, event)."
            )
        start = f"Surv({time.code}, " if plan.is_censored else "I("
        remedy = " or ".join(f"{start}{part.code} == {level})" for level in levels)
        direction = "" if plan.is_censored else ", with maximize=False if that event is bad"
        direction *= not plan.secondary
        if plan.is_censored and len(value.categories) > 2:
            direction = f', and add competing={part.code} == "..." for a cause that rules it out'
        codes = unknown_codes(list(value.categories))
        first = f" Set {quoted(codes)} to missing first." if codes else ""
        raise DataError(
            f"The outcome {quote(name)} holds the text {quoted(value.categories)}. It must be "
            f"numbers, or yes and no. To count one level as the event, write {remedy}{direction}."
            f"{first}"
        )
    if isinstance(value, list) or np.shape(value) not in [(rows,), (rows, 1)]:
        raise FormulaError(f"The outcome {quote(name)} must give one number for each row.")
    numbers = np.array(number(value)).ravel()
    check_finite(numbers, name)
    return numbers


def _check_spread(y: Floats, name: str) -> None:
    if y.min() == y.max():
        raise DataError(
            f"The outcome {quote(name)} is constant: it is {y[0]:g} in every row used, so no "
            "treatment can be better than another. Check its coding."
        )
    if not 1e-100 < np.abs(y).max() < 1e100:
        raise DataError(f"The outcome {quote(name)} is too large or small to square. Rescale it.")


def _checked_times(part: Expression, time: Floats) -> Floats:
    if (negative := time < 0).any():
        raise DataError(
            f"The time {quote(part.name)} is negative in {count(negative.sum(), 'row')}, such as "
            f"{time[negative][0]:g}. Count it from the start of treatment; if that is a code for "
            "unknown, set it to missing."
        )
    if np.isin(time, (0, 1)).all():
        raise DataError(
            f"The time {quote(part.name)} is only 0 or 1, like an event. The order is "
            "Surv(time, event)."
        )
    return time


def _events(
    parts: Sequence[Expression], time: Floats, codes: Floats, memory: Memory, learning: bool
) -> Bools:
    """As in R: 0 and 1, or 1 and 2, with the larger for the event."""
    name, seen = parts[1].name, np.unique(codes)
    if learning:
        memory[_EVENT_CODE] = (2.0 if set(seen) in ({1, 2}, {2}) else 1.0,)
    (event,) = memory.get(_EVENT_CODE) or (1.0,)
    if not set(seen) <= {event - 1, event}:
        takes = (
            "0 and 1, or 1 and 2," if learning else f"{event - 1:g} and {event:g}, as at the fit,"
        )
        raise DataError(
            f"The event {quote(name)} has the codes {listing(map(label, seen))}. It takes {takes} "
            "with the larger for the event. Say which codes are events, as in "
            f"Surv({parts[0].code}, {_operand(parts[1])} %in% c(...)), and set codes for unknown "
            "to missing. If another code is an event that rules this one out, such as death from "
            f"another cause, name it too: Surv({parts[0].code}, {_operand(parts[1])} == ..., "
            f"competing={_operand(parts[1])} == ...)."
        )
    if learning:
        _question_direction(parts, time, codes == event, int(event))
    return np.asarray(codes == event)


def _competing(parts: Sequence[Expression], event: Bools, codes: Floats) -> Bools:
    name = parts[2].name
    if not np.isin(codes, (0, 1)).all():
        raise DataError(
            f"competing={name} has the codes {listing(map(label, np.unique(codes)))}. It takes 1 "
            "or true where follow-up ended with the competing event, and otherwise 0 or false. "
            f"Test for its code, as in competing={_operand(parts[2])} == 2."
        )
    if (both := event & (codes == 1)).any():
        raise DataError(
            f"In {count(both.sum(), 'row')}, both the event {quote(parts[1].name)} and the "
            f"competing event {quote(name)} hold. Follow-up ends with one of them: count only the "
            f"one that came first, as in competing=({parts[2].code}) & !({parts[1].code})."
        )
    if codes.sum() == (~event).sum() and len({*parts[1].variables, *parts[2].variables}) == 1:
        caution(
            f"Every row without the event counts as having the competing event, {quote(name)}, so "
            "nobody is censored. If some were only last seen alive, leave them out of competing=."
        )
    return np.asarray(codes == 1)


def _question_causes(
    parts: Sequence[Expression], columns: Mapping[str, Column], event: Bools
) -> None:
    """Warn where one cause is picked from a column, and several other values count as censored."""
    if len(parts[1].variables) > 1 or parts[1].variables[0] in parts[0].variables:
        return
    (name,) = parts[1].variables
    others = pd.Series(columns[name].values[~event]).value_counts()
    # A code for unknown is no cause, and has a warning of its own.
    labels = [label(value) for value in others.index]
    others = others[(others > 0) & ~np.isin(labels, unknown_codes(labels))]
    if 1 < len(others) <= _MOST_CAUSES:
        caution(
            f"Surv() takes {quoted(map(label, others.index))} in {quote(name)} all as censored, as "
            "if those patients could still have the event. If one is an event that rules it out, "
            "such as death from another cause, that overstates the risk and can reward a treatment "
            f"for causing it. Then write Surv({parts[0].code}, {parts[1].code}, "
            f"competing={reference(name)} %in% c(...))."
        )


def _question_direction(parts: Sequence[Expression], time: Floats, event: Bools, code: int) -> None:
    """Warn of a bare flag that may mark the censored. A test says which value is meant."""
    name, last = parts[1].name, event[time == time.max()]
    if parts[1].variables != (name,):
        return
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", name).casefold()
    if code == 1 and _CENSORED.search(words) and not _EITHER.search(words):
        why = "a column of that name usually has 1 for censored"
    elif code == 2 and "status" not in words:
        why = "forms often have 1 for yes and 2 for no"
    elif last.all() and len(last) >= FEW_AT_RISK and event.mean() ** len(last) < PLAIN:
        why = (
            f"all {len(last):,} rows at the last time, {time.max():g}, have it, as survivors would"
        )
    else:
        if code == 2 or "cens" in words:
            note(f"In {name}, {code} is read as the event and {code - 1} as censored.")
        return
    test = f"Surv({parts[0].code}, {parts[1].code} =="
    caution(
        f"Surv() reads {code} in {quote(name)} as the event, which gives "
        f"{count(event.sum(), 'event')} and {(~event).sum():,} censored; but {why}. If that is the "
        f"wrong way round, write {test} {code - 1}); if not, "
        f"{test} {code})."
    )


def _operand(part: Expression) -> str:
    """A part as it can stand on one side of a test."""
    return part.code if part.variables == (part.name,) else f"I({part.code})"


def _up_to_horizon(
    plan: Plan, time: Floats, event: Bools, competing: Bools, follow_up: FollowUp
) -> Floats:
    """The measure for each row, taking censoring as the event."""
    horizon, longest = plan.horizon, time.max()
    if horizon is None:
        raise InputError(
            "Surv() needs horizon=, the time up to which survival is compared. Choose it on "
            f"clinical grounds. Follow-up runs to {longest:g}, and supports about "
            f"horizon={label(follow_up.usual_horizon())}."
        )
    if horizon > longest and not (event | competing).all():
        raise DataError(
            f"horizon={label(horizon)} is past the longest follow-up, {longest:g}, so survival up "
            "to it is unknown. Check its units; the data support about "
            f"horizon={label(follow_up.usual_horizon())}."
        )
    failed = event & ((time <= horizon) if plan.measure == "survival" else (time < horizon))
    if not failed.any():
        first = f"the first is at {time[event].min():g}" if event.any() else "all are censored"
        raise DataError(
            f"No event happens before horizon={label(horizon)}: {first}. No treatment can then "
            "be better than another. Check the horizon's units and the event's coding."
        )
    time = np.where(competing, np.inf, time)
    y = np.minimum(time, horizon) if plan.measure == "rmst" else 1.0 * (~failed & (time >= horizon))
    _check_spread(y, plan.outcome.name)
    follow_up.check(horizon)
    return y
