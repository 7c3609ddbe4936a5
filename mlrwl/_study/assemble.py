"""From the rows kept to a Study: the working models' designs, known propensities, limits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.outcome import Outcome
from mlrwl._core.phrases import quoted
from mlrwl._core.study import Study
from mlrwl._formula.design import learn_design
from mlrwl._formula.terms import Terms
from mlrwl._rule.contrasts import count_contrasts
from mlrwl._study.arguments.sources import DEFAULT, FORMULA, MAPPING, UNIFORM
from mlrwl._study.checks.events import check_events, check_follow_up
from mlrwl._study.checks.probabilities import check_probabilities
from mlrwl._study.combinations import Combinations, label_of, places, signs
from mlrwl._study.design.coding import code_designs
from mlrwl._study.design.covariates import Covariates, units_of
from mlrwl._study.design.scaling import repeated, standardise
from mlrwl._study.plan import Plan
from mlrwl._study.rows import Rows

_Formula = frozenset[frozenset[str]]
"""Terms, in whatever order they were written."""


def learn_covariates(
    formulas: Sequence[Terms], plan: Plan, rows: Rows, outcome: Outcome, known: Floats
) -> dict[_Formula, tuple[Covariates, Floats]]:
    """Each distinct formula's columns. ``known`` is (n, p): any that were learned before."""
    distinct: dict[_Formula, Terms] = {}
    for terms in formulas:
        distinct.setdefault(_formula(terms), terms)
    learned = [
        learn_design(terms, rows.columns, len(rows), fills=plan.adjusts_missing, legacy=plan.legacy)
        for terms in distinct.values()
    ]
    found = {}
    designs = code_designs(learned, rows, outcome, known) if learned else []
    for design, (_, values) in zip(designs, learned, strict=True):
        matrix = design.build(values, rows.columns, len(rows))
        scaled = standardise(matrix, rows.weight, design.names)
        kept = tuple(np.flatnonzero(scaled.kept).tolist())
        covariates = Covariates(design, kept, scaled.centre, scaled.scale)
        found[_formula(design.terms)] = covariates, scaled.x
    return found


def _formula(terms: Terms) -> _Formula:
    return frozenset(map(frozenset, terms))


def assemble(
    plan: Plan,
    rows: Rows,
    covariates: Covariates | None,
    outcome: Outcome,
    arms: Combinations,
    conditions: Bools | None,
) -> tuple[Study, Covariates, tuple[Covariates, ...]]:
    """The study, and what the columns of its ``x`` and ``x_extra`` are.

    The rule's ``covariates`` are learned unless given. ``conditions`` covers all rows.
    """
    formulas = [each.terms for each in (plan.propensity, plan.baseline) if each.kind == FORMULA]
    if covariates is None:
        none = np.empty((len(rows), 0))
        designs = learn_covariates([plan.terms, *formulas], plan, rows, outcome, none)
        covariates, x = designs[_formula(plan.terms)]
    else:
        x = covariates.replay(rows.columns, len(rows))
        designs = learn_covariates(formulas, plan, rows, outcome, x)
    unlisted, order = arms.identified is not None, min(plan.interaction_order or 0, len(plan.names))
    # Such a study has a score for each row and contrast, not for each row and combination.
    width = count_contrasts(len(plan.names), order) if unlisted else len(arms.codes)
    limits.check_combinations(len(rows), width)
    arm = places(rows.received, arms.codes)
    by_arm = _known_by_arm(plan, arms.codes, arm)
    x_propensity, x_baseline, x_extra, extra = _working_designs(plan, x, designs)
    study = Study(
        x=x,
        outcome=outcome,
        arm=arm,
        combos=signs(arms.codes, len(plan.names)),
        allowed=np.array(arms.allowed, dtype=bool),
        weight=rows.weight,
        x_propensity=x_propensity,
        x_baseline=x_baseline,
        x_extra=x_extra,
        known=rows.known if by_arm is None else by_arm[arm],
        known_by_arm=by_arm,
        cluster=rows.cluster,
        cost=rows.cost,
        interaction_order=plan.interaction_order,
        identified=arms.table,
        factors=covariates.factors,
        units=covariates.units,
        extra_units=units_of(extra),
        supported_only=plan.supported_only,
        conditions=None if conditions is None else conditions[rows.positions],
        contraindicated=plan.contraindicated,
        budget=np.array([plan.budget.get(n, 1.0) for n in plan.names]) if plan.budget else None,
    )
    labels = [label_of(code, plan.names) for code in arms.codes]
    # No unlisted combination is judged by its own patients alone.
    by_own = replace(study, allowed=study.allowed & (not unlisted))
    check_events(by_own, plan.outcome.name, labels)
    check_follow_up(by_own, labels)
    check_probabilities(study, labels)
    return study, covariates, extra


def _working_designs(
    plan: Plan, x: Floats, designs: Mapping[_Formula, tuple[Covariates, Floats]]
) -> tuple[Floats, Floats, Floats, tuple[Covariates, ...]]:
    """The designs of the propensity and of g(X); their columns beyond x, and what those are."""
    own, extra, joined = [], [], x
    for source in (plan.propensity, plan.baseline):
        if source.kind != FORMULA:
            own.append(x)
            continue
        covariates, matrix = designs[_formula(source.terms)]
        own.append(matrix)
        if matrix is not x and (new := ~repeated(joined, matrix)).any():
            extra.append(covariates.only(new))
            joined = np.hstack([joined, matrix[:, new]])
    x_propensity = joined if plan.propensity.kind == DEFAULT and not plan.legacy else own[0]
    return x_propensity, own[1], joined[:, x.shape[1] :].copy(), tuple(extra)


def _known_by_arm(plan: Plan, codes: Sequence[int], arm: Ints) -> Floats | None:
    if plan.propensity.kind not in (UNIFORM, MAPPING):
        return None
    seen = np.bincount(arm, minlength=len(codes)) > 0
    stated = dict(plan.propensity.probabilities)
    by_arm = np.array([stated.get(code, 0.0) for code in codes])
    if plan.propensity.kind == UNIFORM:
        # New data may lack, by chance, a combination that the trial did assign.
        assigned = seen | (by_arm > 0)
        return assigned / assigned.sum()
    if lacking := [label_of(code, plan.names) for code in compress(codes, seen & (by_arm == 0))]:
        raise DataError(
            f"propensity gives no positive probability for {quoted(lacking)}, which some patients "
            "received. It must cover every combination received."
        )
    return by_arm
