"""The sentences of a summary: what was fitted, the verdict, and the cautions."""

import math
from collections.abc import Sequence

import numpy as np

from mlrwl._evaluate.evaluation import Evaluation, Overlap
from mlrwl._findings.numbers import roughly
from mlrwl._findings.record import Record
from mlrwl._findings.tables import value_table
from mlrwl._learn.protocol import FIXED, OUTCOME_MODEL
from mlrwl._rule.bases import Identity

# A difference this small beside the values themselves is rounding error, whatever its interval.
_ROUNDING = 1e-12


def listing(items: Sequence[str], most: int = 5) -> str:
    """The first few items, and a count of the rest."""
    rest = len(items) - most
    return ", ".join(items[:most]) + (f" and {rest} more" if rest > 0 else "")


def method_text(record: Record) -> str:
    """The method and its kernel."""
    candidate, asked = record.candidate, record.settings.method
    if record.chose:
        names = {FIXED: "a fixed combination", OUTCOME_MODEL: "the outcome model's argmax"}
        text = f"{asked} chose " + names.get(candidate.method, f"the {candidate.method} method")
    else:
        text = f"{asked} method"
    if candidate.is_fixed:
        return text if record.chose else f"{text}, fixed combination"
    return text if candidate.kernel is None else f"{text}, {candidate.kernel} kernel"


def measure_text(record: Record) -> str:
    """What a value is, and which way is better."""
    blueprint = record.blueprint
    text = f"{'risk of' if blueprint.binary else 'mean'} {blueprint.outcome}"
    if blueprint.costs:
        text += " minus costs" if blueprint.maximize else " plus costs"
    return f"{text}, {'larger' if blueprint.maximize else 'smaller'} is better"


def only_arm(overlap: Overlap) -> int | None:
    """The arm that the rule gives to every row used, if there is one."""
    arms = np.flatnonzero(overlap.recommended)
    return int(arms[0]) if len(arms) == 1 else None


def verdict(record: Record, evaluation: Evaluation, overlap: Overlap) -> str:
    """Whether individualizing helps, by the 95% interval of ``rule - best fixed``."""
    labels, only = record.blueprint.labels, only_arm(overlap)
    best = _as_given(labels[evaluation.best_arm])
    direction = _direction(record, evaluation)
    size = _size(record, evaluation.over_best_fixed.estimate) if direction else ""
    if only is not None:
        text = f"The rule gives everyone {_as_given(labels[only])}"
        text += ", so it gains nothing by individualizing."
        if only == evaluation.best_arm:
            return text
        if direction == -1:
            return f"{text} Giving everyone {best} is better, by about {size}."
        return f"{text} The fixed combination with the best estimated value is {best}."
    if direction is None:
        return f"These data cannot say whether individualizing beats giving everyone {best}."
    if direction > 0:
        return f"Individualizing beats the best fixed combination, {best}, by about {size}."
    if direction < 0:
        return f"Giving everyone {best} is better than this rule, by about {size}."
    return f"There is no clear evidence that individualizing beats giving everyone {best}."


def _as_given(label: str) -> str:
    return "none of the treatments" if label == "none" else label


def _direction(record: Record, evaluation: Evaluation) -> int | None:
    """1 if the interval lies on the better side of zero, -1 on the worse, None if there is none."""
    table = value_table(record, evaluation)
    ends = record.sign * table[["lower", "upper"]].loc["rule - best fixed"].to_numpy()
    if np.isnan(ends).any():
        return None
    rounding = _ROUNDING * table["estimate"].abs().max()
    return int(ends.min() > rounding) - int(ends.max() < -rounding)


def _size(record: Record, gain: float) -> str:
    blueprint = record.blueprint
    text = roughly(abs(gain)) + (" in risk" if blueprint.binary else "")
    text += ", net of costs" if blueprint.costs else ""
    return text if blueprint.maximize else f"{text} (smaller is better)"


def notes(record: Record, evaluation: Evaluation, overlap: Overlap) -> tuple[str, ...]:
    """What a reader must know before relying on the tables, most pressing first."""
    found = [*_fit_notes(record, overlap), *record.blueprint.notes]
    found += _value_notes(record, evaluation, overlap)
    if isinstance(record.rule.basis, Identity) and not record.candidate.is_fixed:
        found.append("No p-values for coefficients: they are not valid for this estimator.")
    if record.models.propensity_kind == "known":
        found.append("Values assume that the stated propensities are the true ones.")
    else:
        found.append("Values assume no unmeasured confounding.")
    return tuple(found)


def _fit_notes(record: Record, overlap: Overlap) -> list[str]:
    found = []
    if not record.converged:
        found.append(
            "The solver did not converge, so the rule may be short of its optimum. "
            "Try a larger penalty, or raise max_iter in Control."
        )
    if not record.models.propensity_converged:
        found.append(
            "The propensity model did not converge, so the weights may be off. "
            "Give it fewer covariates with propensity=."
        )
    unsupported, rows = int(overlap.unsupported.sum()), record.blueprint.rows_used
    if overlap.is_thin(unsupported):
        found.append(
            f"The rule sends {unsupported} patients ({unsupported / rows:.0%}) to a combination "
            "that people like them almost never received. For them its value rests on the "
            "outcome model: see overlap()."
        )
    if record.low_rank is not None:
        found.append(
            f"The kernel is approximated by a low-rank basis of {record.low_rank} landmarks."
        )
    return found


def _value_notes(record: Record, evaluation: Evaluation, overlap: Overlap) -> list[str]:
    found = []
    if evaluation.best_arm_share < 1:
        found.append(
            "The folds disagreed on the best fixed combination: "
            f"{evaluation.best_arm_share:.0%} chose {record.blueprint.labels[evaluation.best_arm]}."
            ' The row "best fixed" is the value of each fold\'s own choice.'
        )
    difference = evaluation.over_best_fixed.estimate
    if only_arm(overlap) is not None and math.isfinite(difference) and difference != 0:
        found.append(
            'The row "rule" judges the whole procedure, refitted without each fold. Those rules '
            'need not give everyone the same, so it can differ from "best fixed".'
        )
    if record.blueprint.costs:
        how = "minus" if record.blueprint.maximize else "plus"
        found.append(f"Values are net of costs: the outcome {how} the cost of what is given.")
    return found
