"""From the rows kept to a Study: its designs, known propensities, limits."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.outcome import Outcome
from mlrwl._core.phrases import quoted
from mlrwl._core.study import Study
from mlrwl._rule.cube import Contrasts
from mlrwl._study.arguments.sources import MAPPING, UNIFORM
from mlrwl._study.checks.events import check_events, check_follow_up
from mlrwl._study.checks.probabilities import check_probabilities
from mlrwl._study.combinations import Combinations, label_of, places, signs
from mlrwl._study.design.covariates import Covariates, units_of
from mlrwl._study.design.matrices import learn_matrices
from mlrwl._study.plan import Plan
from mlrwl._study.rows import Rows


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
    unlisted, order = arms.identified is not None, plan.interaction_order or 0
    # Such a study has a score for each row and contrast, not for each row and combination.
    width = Contrasts.of(len(plan.names), order).count if unlisted else len(arms.codes)
    limits.check_combinations(len(rows), width)
    arm = places(rows.received, arms.codes)
    by_arm = _known_by_arm(plan, arms.codes, arm)
    found = learn_matrices(plan, rows, outcome, covariates)
    study = Study(
        x=found.x,
        outcome=outcome,
        arm=arm,
        combos=signs(arms.codes, len(plan.names)),
        allowed=np.array(arms.allowed, dtype=bool),
        weight=rows.weight,
        x_propensity=found.x_propensity,
        x_baseline=found.x_baseline,
        x_extra=found.x_extra,
        known=rows.known if by_arm is None else by_arm[arm],
        known_by_arm=by_arm,
        cluster=found.cluster,
        cost=rows.cost,
        interaction_order=plan.interaction_order,
        identified=arms.table,
        factors=found.covariates.factors,
        units=found.covariates.units,
        extra_units=units_of(found.extra),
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
    return study, found.covariates, found.extra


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
