"""A blueprint as plain data, and back. Loading trusts nothing in the state."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mlrwl._core import limits
from mlrwl._core.errors import SavedFileError
from mlrwl._formula.design import Design, Factor
from mlrwl._formula.expressions import Memory, evaluate, parse
from mlrwl._formula.terms import Terms, check_terms, codes_of, variables_of
from mlrwl._study.combinations import Arms
from mlrwl._study.plan import Plan
from mlrwl._study.sources import ARRAY, COLUMN, DEFAULT, FORMULA, KINDS, Source
from mlrwl._study.treatments import Treatment, check_names
from mlrwl._table.columns import FACTOR, FLAG, NUMBER, Column, Variable, categorical

T = TypeVar("T")

_SOURCE_KINDS = {
    "propensity": KINDS,
    "baseline": (DEFAULT, FORMULA),
    "weights": (DEFAULT, COLUMN, ARRAY),
    "cluster": (DEFAULT, COLUMN, ARRAY),
}


def dump(blueprint: Any) -> dict[str, Any]:
    plan, arms = blueprint.plan, blueprint.arms
    state = {
        "formula": blueprint.formula,
        "outcome": {"code": plan.outcome_code, "memory": blueprint.outcome_memory},
        "maximize": plan.maximize,
        "binary": blueprint.binary,
        "treatments": [vars(treatment) for treatment in plan.treatments],
        "variables": [vars(variable) for variable in blueprint.fitted],
        "terms": plan.terms,
        "factors": [vars(factor) for factor in blueprint.design.factors],
        "columns": blueprint.columns,
        "kept": blueprint.kept,
        "centre": blueprint.centre.tolist(),
        "scale": blueprint.scale.tolist(),
        "arms": {"codes": arms.codes, "allowed": arms.allowed, "extrapolated": arms.extrapolated},
        "interaction_order": plan.interaction_order,
        # Pairs keep their order in a file whose keys are sorted.
        "costs": list(plan.costs.items()),
        "missing": list(blueprint.missing.items()),
        "rows_total": blueprint.rows_total,
        "clusters": blueprint.clusters,
        "notes": blueprint.notes,
    }
    for argument in _SOURCE_KINDS:
        state[argument] = {k: v for k, v in vars(getattr(plan, argument)).items() if k != "values"}
    return _plain(state)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def load(build: Callable[..., T], state: Any) -> T:
    try:
        blueprint = build(**_fields(state))
        _check(blueprint, _each(_text, state["columns"]))
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise SavedFileError(
            f"The saved design is damaged: {reason}. Use another copy of the file, or fit again."
        ) from None
    return blueprint


def _fields(state: Any) -> dict[str, Any]:
    plan, arms = _plan(state), state["arms"]
    return {
        "formula": _text(state["formula"]),
        "plan": plan,
        "design": Design(plan.terms, _each(_factor, state["factors"])),
        "fitted": _each(_variable, state["variables"]),
        "outcome_memory": _memory(state["outcome"]["memory"]),
        "kept": _each(_whole, state["kept"]),
        "centre": np.array(_each(_number, state["centre"])),
        "scale": np.array(_each(_number, state["scale"])),
        "arms": Arms(
            _each(_whole, arms["codes"]),
            _each(_flag, arms["allowed"]),
            _each(_whole, arms["extrapolated"]),
        ),
        "binary": _flag(state["binary"]),
        "rows_total": _whole(state["rows_total"]),
        "missing": {_text(cause): _whole(rows) for cause, rows in _each(list, state["missing"])},
        "notes": _each(_text, state["notes"]),
        "clusters": None if state["clusters"] is None else _whole(state["clusters"]),
    }


def _plan(state: Any) -> Plan:
    treatments = _each(_treatment, state["treatments"])
    check_names([treatment.name for treatment in treatments])
    order = state["interaction_order"]
    return Plan(
        outcome_code=_code(state["outcome"]["code"]),
        terms=_terms(state["terms"]),
        treatments=treatments,
        costs={
            _text(name): cost if isinstance(cost, str) else _number(cost)
            for name, cost in _each(list, state["costs"])
        },
        maximize=_flag(state["maximize"]),
        interaction_order=None if order is None else _whole(order),
        **{name: _source(state[name], kinds) for name, kinds in _SOURCE_KINDS.items()},
    )


def _check(blueprint: Any, columns: tuple[str, ...]) -> None:
    """Refuse parts that are each well formed but do not fit together."""
    plan, arms, design = blueprint.plan, blueprint.arms, blueprint.design
    _need([f.code for f in design.factors] == codes_of(plan.terms), "factors that match the terms")
    needed = {*variables_of(plan.terms), *plan.outcome.variables}
    _need(sorted(v.name for v in blueprint.fitted) == sorted(needed), "one entry for each column")
    _need(list(blueprint.kept) == sorted(set(blueprint.kept)), "columns in order")
    _need(blueprint.columns == columns, "the columns that were saved")
    _need(len(blueprint.centre) == len(blueprint.scale) == len(columns), "a scale for each column")
    _need(bool((blueprint.scale > 0).all()), "positive scales")
    _need(len(set(arms.codes)) == len(arms.codes) == len(arms.allowed), "distinct combinations")
    _need(any(arms.allowed) and max(arms.codes) < 2 ** len(plan.names), "valid combinations")
    _need(all(arms.allowed[arm] for arm in arms.extrapolated), "allowed extrapolations")
    _need(set(plan.costs) <= set(plan.names), "costs of treatments")
    _need(blueprint.rows_used > 0 and plan.interaction_order != 0, "positive counts")
    # A replay on no rows shows that each transform's memory has the right form.
    empty = {variable.name: _no_rows(variable) for variable in blueprint.fitted}
    design.replay(empty, 0)
    evaluate(plan.outcome, empty, blueprint.outcome_memory, learning=False)


def _no_rows(variable: Variable) -> Column:
    if variable.kind == FACTOR:
        return Column(FACTOR, categorical(np.empty(0, dtype=np.intp), variable.levels))
    return Column(variable.kind, np.empty(0))


def _need(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"expected {what}")


def _each(read: Callable[[Any], T], items: Any) -> tuple[T, ...]:
    _need(isinstance(items, list), "a list")
    return tuple(map(read, items))


def _text(value: Any) -> str:
    _need(isinstance(value, str), "text")
    return value


def _flag(value: Any) -> bool:
    _need(isinstance(value, bool), "true or false")
    return value


def _whole(value: Any) -> int:
    _need(type(value) is int and 0 <= value < 2**63, "a whole number")
    return value


def _number(value: Any) -> float:
    _need(type(value) in (int, float) and math.isfinite(value), "a finite number")
    return float(value)


def _levels(items: Any) -> tuple[str, ...]:
    levels = _each(_text, items)
    _need(len(set(levels)) == len(levels), "distinct levels")
    return levels


def _code(value: Any) -> str:
    _need(len(_text(value)) <= 2 * limits.FORMULA_CHARACTERS, "a shorter expression")
    _need(bool(parse(value).variables), "an expression that names a column")
    return value


def _terms(items: Any) -> Terms:
    terms = _each(_levels, items)
    check_terms(terms)
    _need(all(terms) and len(set(map(frozenset, terms))) == len(terms), "distinct terms")
    _each(_code, codes_of(terms))
    return terms


def _memory(saved: Any) -> Memory:
    return {_text(call): _each(_number, numbers) for call, numbers in saved.items()}


def _factor(saved: Any) -> Factor:
    levels = None if saved["levels"] is None else _levels(saved["levels"])
    width = _whole(saved["width"])
    _need(width > 0 if levels is None else width == len(levels) - 1, "a factor's own width")
    return Factor(_code(saved["code"]), _memory(saved["memory"]), levels, width)


def _variable(saved: Any) -> Variable:
    _need(saved["kind"] in (NUMBER, FLAG, FACTOR), "a kind of column")
    return Variable(_text(saved["name"]), saved["kind"], _levels(saved["levels"]))


def _treatment(saved: Any) -> Treatment:
    given = None if saved["given"] is None else _levels(saved["given"])
    _need(given != (), 'a value that means "given"')
    return Treatment(_text(saved["name"]), given, _levels(saved["others"]))


def _source(saved: Any, kinds: tuple[str, ...]) -> Source:
    _need(saved["kind"] in kinds, f"one of {', '.join(kinds)}")
    pairs = tuple((_whole(code), _number(p)) for code, p in _each(list, saved["probabilities"]))
    _need(all(0 <= p <= 1 for _, p in pairs), "probabilities")
    return Source(saved["kind"], _text(saved["text"]), _terms(saved["terms"]), pairs)
