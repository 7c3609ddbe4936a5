"""The front end: from a table and a formula to a study and its blueprint."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Ints
from mlrwl._core.control import is_whole
from mlrwl._core.errors import DataWarning, InputError
from mlrwl._core.phrases import listing
from mlrwl._core.study import Study
from mlrwl._core.warn import warn
from mlrwl._formula.design import Design, learn_design
from mlrwl._formula.expressions import Memory
from mlrwl._formula.terms import read_outcome, read_terms, split
from mlrwl._study import sources
from mlrwl._study.assemble import assemble, outcome_of
from mlrwl._study.blueprint import Blueprint
from mlrwl._study.combinations import choose_arms
from mlrwl._study.plan import Plan
from mlrwl._study.rows import gather
from mlrwl._study.scaling import Scaled, standardise
from mlrwl._study.treatments import describe_redundancy, read_treatments
from mlrwl._table.columns import Variable
from mlrwl._table.table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Prepared:
    study: Study
    blueprint: Blueprint
    index: pd.Index
    """The labels of the rows used."""
    positions: Ints
    """Their positions in the data."""
    covariates: pd.DataFrame
    """A copy of the cleaned raw columns that the rule uses, for the rows used."""


def prepare(
    formula: str,
    treatments: Any,
    data: Any,
    *,
    propensity: Any = None,
    baseline: str | None = None,
    maximize: bool = True,
    allowed: Any = None,
    costs: Any = None,
    weights: Any = None,
    cluster: Any = None,
    interaction_order: int | None = None,
) -> Prepared:
    """Check and convert the arguments of ``mlrwl()`` that describe the study."""
    _check_switches(maximize, interaction_order)
    table = Table(data)
    plan = _plan(formula, treatments, table, propensity, baseline, costs, weights, cluster)
    order = None if interaction_order is None else int(interaction_order)
    plan = replace(plan, maximize=bool(maximize), interaction_order=order)

    rows = gather(table, plan)
    outcome_memory: Memory = {}
    y = outcome_of(plan, rows, outcome_memory, learning=True)
    arms, arm_notes = choose_arms(rows.received, rows.cluster, plan.names, allowed, order)
    design, matrix = learn_design(plan.terms, rows.columns, len(rows))
    scaled = standardise(matrix, rows.weight, design.names)
    del matrix
    study = assemble(plan, rows, scaled.x, y, arms.codes, arms.allowed)

    needed = [plan.outcome, *(factor.expression for factor in design.factors)]
    fitted = dict.fromkeys(name for expression in needed for name in expression.variables)
    blueprint = Blueprint(
        formula=" ".join(line.strip() for line in formula.strip().splitlines()),
        plan=plan.after_fit(np.compress(study.counts > 0, arms.codes).tolist()),
        design=design,
        fitted=tuple(Variable.of(name, rows.columns[name]) for name in fitted),
        outcome_memory=outcome_memory,
        kept=tuple(np.flatnonzero(scaled.kept).tolist()),
        centre=scaled.centre,
        scale=scaled.scale,
        arms=arms,
        binary=study.binary,
        rows_total=len(table),
        missing=rows.missing,
        notes=(*_design_notes(design, scaled), *_treatment_notes(study, plan), *arm_notes),
        clusters=None if rows.cluster is None else int(rows.cluster.max()) + 1,
    )
    index = table.index[rows.positions] if rows.missing else table.index
    covariates = {name: rows.columns[name].operand for name in blueprint.variables}
    return Prepared(
        study=study,
        blueprint=blueprint,
        index=index,
        positions=rows.positions,
        covariates=pd.DataFrame(covariates, index=index, copy=True),
    )


def _check_switches(maximize: Any, order: Any) -> None:
    if not isinstance(maximize, bool | np.bool_):
        raise InputError(f"maximize must be True or False; got {maximize!r}.")
    if order is not None and (not is_whole(order) or order < 1):
        raise InputError(
            "interaction_order must be a whole number, 1 or more: 1 if the treatments' effects "
            f"add up, 2 if pairs may interact; got {order!r}."
        )


def _plan(
    formula: str,
    treatments: Any,
    table: Table,
    propensity: Any,
    baseline: Any,
    costs: Any,
    weights: Any,
    cluster: Any,
) -> Plan:
    left, right = split(formula, "The formula", '"y ~ age + bmi"')
    coded = read_treatments(treatments)
    names = [treatment.name for treatment in coded]
    outcome = read_outcome(left, table)
    coded = tuple(treatment.learn(table.column(treatment.name)) for treatment in coded)
    prices = costs.values() if isinstance(costs, Mapping) else ()
    named = sources.named_columns(table, propensity, weights, cluster, *prices)
    reserved = {*names, *outcome.variables, *named}
    return Plan(
        outcome_code=outcome.code,
        terms=read_terms(right, table, reserved),
        treatments=coded,
        propensity=sources.read_propensity(propensity, table, names, reserved),
        baseline=sources.read_model(baseline, "baseline", table, reserved),
        weights=sources.read_column_or_array(weights, "weights", table),
        cluster=sources.read_column_or_array(cluster, "cluster", table),
        costs=sources.read_costs(costs, table, names),
    )


def _design_notes(design: Design, scaled: Scaled) -> list[str]:
    names = np.array(design.names, dtype=object)
    one_level = [factor.expression.name for factor in design.factors if not factor.width]
    notes = []
    if constant := [*one_level, *names[scaled.constant]]:
        notes.append(f"Dropped as constant: {listing(constant)}.")
    if collinear := list(names[~scaled.kept & ~scaled.constant]):
        notes.append(f"Dropped as collinear with earlier columns: {listing(collinear)}.")
    rows, columns = scaled.x.shape
    if columns >= rows:
        notes.append(
            f"The design has {columns:,} columns for {rows:,} rows, so the rule rests heavily on "
            "its penalty."
        )
        warn(f"{notes[-1]} Fewer covariates, chosen beforehand, usually do better.", DataWarning)
    return notes


def _treatment_notes(study: Study, plan: Plan) -> list[str]:
    notes = describe_redundancy(study.combos > 0, plan.names)
    if notes:
        warn(f"{' '.join(notes[:3])} Check the coding if that is a surprise.", DataWarning)
    return notes
