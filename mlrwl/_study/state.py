"""A blueprint as plain data, and back. Loading trusts nothing in the state."""

import base64
import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mlrwl._core import limits
from mlrwl._core.errors import SavedFileError
from mlrwl._formula.conditions import check_condition
from mlrwl._formula.design import Design
from mlrwl._formula.expressions import Memory, evaluate, parse
from mlrwl._formula.factors import Factor
from mlrwl._formula.terms import Terms, check_terms, codes_of, outcome_parts, variables_of
from mlrwl._rule.contrasts import count_contrasts
from mlrwl._study.arguments.restrictions import Contraindication, read_budget
from mlrwl._study.arguments.sources import ARRAY, COLUMN, DEFAULT, FORMULA, KINDS, Source
from mlrwl._study.arguments.switches import read_switches
from mlrwl._study.arguments.treatments import Treatment, check_names
from mlrwl._study.checks.losses import Loss
from mlrwl._study.combinations import Combinations
from mlrwl._study.design.covariates import Covariates
from mlrwl._study.plan import Plan
from mlrwl._table.columns import FACTOR, FLAG, NUMBER, Column, Variable, categorical

T = TypeVar("T")

_SOURCE_KINDS = {
    "propensity": KINDS,
    "baseline": (DEFAULT, FORMULA),
    "weights": (DEFAULT, COLUMN, ARRAY),
    "cluster": (DEFAULT, COLUMN, ARRAY),
}

# What a state of format 1 lacks. It is known by the absence of "legacy".
_FORMAT_1 = {
    "legacy": True, "supported_only": False, "contraindications": [], "budget": [],
    "horizon": None, "measure": "rmst", "adjusts_missing": False, "flagged": [], "extra": [],
    "tested": [], "losses": [],
}  # fmt: skip


def dump(blueprint: Any) -> dict[str, Any]:
    plan, arms = blueprint.plan, blueprint.arms
    state = {
        "formula": blueprint.formula,
        "outcome": {"code": plan.outcome_code, "memory": blueprint.outcome_memory},
        "maximize": plan.maximize,
        "binary": blueprint.binary,
        "treatments": [vars(treatment) for treatment in plan.treatments],
        "variables": [vars(variable) for variable in blueprint.fitted],
        "tested": [vars(variable) for variable in blueprint.tested],
        **_dump_covariates(blueprint.covariates),
        "extra": [_dump_covariates(part) for part in blueprint.extra],
        "legacy": plan.legacy,
        "supported_only": plan.supported_only,
        "contraindications": [vars(each) for each in plan.contraindications],
        "horizon": plan.horizon,
        "measure": plan.measure,
        "adjusts_missing": plan.adjusts_missing,
        "losses": [vars(loss) for loss in blueprint.losses],
        "arms": {"codes": arms.codes, "allowed": arms.allowed, "extrapolated": arms.extrapolated},
        "interaction_order": plan.interaction_order,
        # Pairs keep their order in a file whose keys are sorted.
        "costs": list(plan.costs.items()),
        "budget": list(plan.budget.items()),
        "missing": list(blueprint.missing.items()),
        "rows_total": blueprint.rows_total,
        "clusters": blueprint.clusters,
        "notes": blueprint.notes,
    }
    if arms.identified is not None:
        state["arms"]["identified"] = base64.b64encode(arms.identified).decode()
    for argument in _SOURCE_KINDS:
        state[argument] = {k: v for k, v in vars(getattr(plan, argument)).items() if k != "values"}
    return _plain(state)


def _dump_covariates(covariates: Covariates) -> dict[str, Any]:
    return {
        "terms": covariates.design.terms,
        "factors": [vars(factor) for factor in covariates.design.factors],
        "flagged": covariates.design.flagged,
        "columns": covariates.names,
        "kept": covariates.kept,
        "centre": covariates.centre.tolist(),
        "scale": covariates.scale.tolist(),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def load(build: Callable[..., T], state: Any) -> T:
    try:
        state = state if "legacy" in state else {**state, **_FORMAT_1}
        _check_size(state)
        blueprint = build(**_fields(state))
        _check(blueprint)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise SavedFileError(
            f"The saved design is damaged: {reason}. Use another copy of the file, or fit again."
        ) from None
    return blueprint


def _check_size(state: Any) -> None:
    """Refuse what would grow far past the file's own size, before any of it is parsed."""
    _need(len(state["extra"]) <= 2, "at most two working models")
    _need(len(state["contraindications"]) <= limits.CONTRAINDICATIONS, "fewer contraindications")
    _need(len(state["losses"]) <= limits.COMBINATIONS, "fewer losses")
    designs = [state, *state["extra"]]
    formulas = [part["terms"] for part in (*designs, state["propensity"], state["baseline"])]
    coded = [state["outcome"], *state["contraindications"]]
    codes = {each["code"] for each in (*coded, *(f for part in designs for f in part["factors"]))}
    codes |= {code for terms in formulas for term in terms for code in term}
    _need(sum(map(len, codes)) <= limits.EXPRESSION_CHARACTERS, "shorter expressions")
    names = [_text(treatment["name"]) for treatment in state["treatments"]]
    limits.check_labels(len(state["arms"]["codes"]), names)


def _fields(state: Any) -> dict[str, Any]:
    plan, arms = _plan(state), state["arms"]
    return {
        "formula": _text(state["formula"]),
        "plan": plan,
        "covariates": _covariates(state, plan),
        "extra": _each(lambda part: _covariates(part, plan), state["extra"]),
        "tested": _each(_variable, state["tested"]),
        "losses": _each(_loss, state["losses"]),
        "fitted": _each(_variable, state["variables"]),
        "outcome_memory": _memory(state["outcome"]["memory"]),
        "arms": Combinations(
            _each(_whole, arms["codes"]),
            _each(_flag, arms["allowed"]),
            _each(_whole, arms["extrapolated"]),
            base64.b64decode(arms["identified"], validate=True) if "identified" in arms else None,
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
    missing = "adjust" if _flag(state["adjusts_missing"]) else "drop"
    keys = ("maximize", "interaction_order", "supported_only", "horizon", "measure")
    fields = read_switches(*[*(state[key] for key in keys), missing])
    fields |= {name: _source(state[name], kinds) for name, kinds in _SOURCE_KINDS.items()}
    return Plan(
        outcome_code=_code(state["outcome"]["code"]),
        terms=_terms(state["terms"]),
        treatments=treatments,
        costs={
            _text(name): cost if isinstance(cost, str) else _number(cost)
            for name, cost in _each(list, state["costs"])
        },
        contraindications=_each(_contraindication, state["contraindications"]),
        budget=read_budget(dict(_each(list, state["budget"])), [t.name for t in treatments]),
        legacy=_flag(state["legacy"]),
        **fields,
    )


def _covariates(saved: Any, plan: Plan) -> Covariates:
    terms, factors = _terms(saved["terms"]), _each(_factor, saved["factors"])
    _need([factor.code for factor in factors] == codes_of(terms), "factors that match the terms")
    _need(all(bool(f.fill) == plan.adjusts_missing for f in factors), "a filling for each gap")
    flagged, kept = _levels(saved["flagged"]), _each(_whole, saved["kept"])
    _need(set(flagged) <= set(variables_of(terms)), "gaps in the formula's own columns")
    _need(list(kept) == sorted(set(kept)), "columns in order")
    centre, scale = (np.array(_each(_number, saved[key])) for key in ("centre", "scale"))
    _need(len(centre) == len(scale) == len(kept), "a scale for each column")
    _need(bool((scale > 0).all()), "positive scales")
    covariates = Covariates(Design(terms, factors, flagged, plan.legacy), kept, centre, scale)
    _need(covariates.names == _each(_text, saved["columns"]), "the columns that were saved")
    return covariates


def _check(blueprint: Any) -> None:
    """Refuse parts that are each well formed but do not fit together."""
    plan, arms = blueprint.plan, blueprint.arms
    needed = {*variables_of(plan.terms), *plan.outcome.variables}
    _need(sorted(v.name for v in blueprint.fitted) == sorted(needed), "one entry for each column")
    _need([v.name for v in blueprint.tested] == plan.condition_variables, "the conditions' columns")
    barred = [each.combination for each in plan.contraindications]
    _need(all(0 < code < 2 ** len(plan.names) for code in barred), "contraindicated treatments")
    _need(plan.is_censored == (plan.horizon is not None), "a horizon with Surv, and only then")
    _need(len(set(arms.codes)) == len(arms.codes) == len(arms.allowed), "distinct combinations")
    _need(any(arms.allowed) and max(arms.codes) < 2 ** len(plan.names), "valid combinations")
    _need(all(arms.allowed[arm] for arm in arms.extrapolated), "allowed extrapolations")
    if (table := arms.table) is not None:
        order = plan.interaction_order or 0
        _need(len(table) == 2 ** len(plan.names), "a bit for each combination")
        _need(tuple(table[list(arms.codes)].tolist()) == arms.allowed, "identified combinations")
        effects = count_contrasts(len(plan.names), min(order, len(plan.names)))
        _need(1 < effects <= limits.CONTRASTS, "a low order of interaction")
    _need(set(plan.costs) <= set(plan.names), "costs of treatments")
    _need(blueprint.rows_used > 0, "positive counts")
    # A replay on no rows shows that each transform's memory has the right form.
    empty = {variable.name: _no_rows(variable) for variable in blueprint.fitted}
    blueprint.covariates.replay(empty, 0)
    for part in outcome_parts(plan.outcome):
        evaluate(part, empty, blueprint.outcome_memory, learning=False, legacy=plan.legacy)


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
    fill = _each(_number, saved.get("fill", []))
    _need(len(fill) in (0, width if levels is None else len(levels)), "a factor's own filling")
    whole, shift = _flag(saved.get("whole", False)), _each(_number, saved.get("shift", []))
    _need(len(shift) in (0, width), "a shift for each column")
    return Factor(_code(saved["code"]), _memory(saved["memory"]), levels, width, fill, whole, shift)


def _variable(saved: Any) -> Variable:
    _need(saved["kind"] in (NUMBER, FLAG, FACTOR), "a kind of column")
    plausible = _each(_number, saved.get("plausible", []))
    _need(len(plausible) in (0, 2), "two limits")
    low, high = (_number(saved[key]) if plausible else None for key in ("low", "high"))
    name, levels = _text(saved["name"]), _levels(saved["levels"])
    return Variable(name, saved["kind"], levels, low, high, plausible)


def _contraindication(saved: Any) -> Contraindication:
    check_condition(parse(_code(saved["code"])))
    return Contraindication(_whole(saved["combination"]), _text(saved["text"]), saved["code"])


def _loss(saved: Any) -> Loss:
    patients, dropped, lost = (_whole(saved[key]) for key in ("patients", "dropped", "lost"))
    _need(patients >= max(dropped + lost, 1), "no more losses than patients")
    return Loss(_text(saved["label"]), patients, dropped, lost)


def _treatment(saved: Any) -> Treatment:
    given = None if saved["given"] is None else _levels(saved["given"])
    _need(given != (), 'a value that means "given"')
    source = None if saved.get("source") is None else _text(saved["source"])
    return Treatment(_text(saved["name"]), given, _levels(saved["others"]), source)


def _source(saved: Any, kinds: tuple[str, ...]) -> Source:
    _need(saved["kind"] in kinds, f"one of {', '.join(kinds)}")
    pairs = tuple((_whole(code), _number(p)) for code, p in _each(list, saved["probabilities"]))
    _need(all(0 <= p <= 1 for _, p in pairs), "probabilities")
    return Source(saved["kind"], _text(saved["text"]), _terms(saved["terms"]), pairs)
