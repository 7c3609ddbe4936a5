"""The record of a fit and its findings, to and from their saved form.

Fields are spelt out rather than taken from the classes, so that the format stays as it is when
the classes change.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlrwl._core.arrays import Bools, Ints
from mlrwl._core.control import Control
from mlrwl._core.errors import SavedFileError
from mlrwl._evaluate.evaluation import Estimate, Evaluation, Overlap
from mlrwl._findings.profile import Profile
from mlrwl._findings.record import Findings, ModelFits, Record, StoredFindings
from mlrwl._learn.learned import Score
from mlrwl._learn.protocol import Candidate, Settings
from mlrwl._rule.kernels import Kernel
from mlrwl._saved.fields import Field, number_state
from mlrwl._saved.saved_basis import kernel_state, read_kernel
from mlrwl._saved.saved_rule import read_rule, rule_state
from mlrwl._study.blueprint import Blueprint

# The mean of a handful of patients is nearly one of their rows.
SMALLEST_SAVED_GROUP = 5

_SINGLE = ("rule", "best_fixed", "observed", "over_best_fixed", "over_observed")
_BY_ARM = ("fixed", "over_fixed", "subgroup_gain")
_COUNTS = ("received", "recommended", "floored", "unsupported")
_MEASURES = ("lowest", "highest", "effective")


def record_state(record: Record) -> dict[str, Any]:
    models = record.models
    return {
        "design": record.blueprint.to_state(),
        "rule": rule_state(record.rule),
        "settings": _settings_state(record.settings),
        "candidate": _candidate_state(record.candidate),
        "tuning": [_score_state(score) for score in record.tuning],
        "reason": record.reason,
        "objective": np.array(record.objective, dtype=float),
        "gap": number_state(record.gap),
        "converged": record.converged,
        "low_rank": record.low_rank,
        "drivers": None if record.drivers is None else record.drivers.astype(float),
        "models": {
            "propensity_kind": models.propensity_kind,
            "propensity_converged": models.propensity_converged,
            "ridge": number_state(models.ridge),
            "pseudo_r2": number_state(models.pseudo_r2),
            "floor": models.floor.astype(float),
            "baseline_r2": number_state(models.baseline_r2),
        },
    }


def read_record(root: Field) -> Record:
    design = root["design"].value
    try:
        blueprint = Blueprint.from_state(design)
    except SavedFileError as error:
        raise SavedFileError(f"its design is unusable. {error}".rstrip(".")) from error
    models, shape = root["models"], (len(blueprint.columns), len(blueprint.treatments))
    return Record(
        blueprint=blueprint,
        rule=read_rule(root["rule"], blueprint),
        settings=_read_settings(root["settings"]),
        candidate=_read_candidate(root["candidate"]),
        tuning=tuple(map(_read_score, root["tuning"].each())),
        reason=root["reason"].text(),
        objective=tuple(root["objective"].floats(None, finite=False).tolist()),
        gap=root["gap"].optional(Field.number),
        converged=root["converged"].flag(),
        low_rank=root["low_rank"].optional(Field.whole),
        drivers=root["drivers"].optional(lambda field: field.floats(*shape)),
        models=ModelFits(
            propensity_kind=models["propensity_kind"].text(),
            propensity_converged=models["propensity_converged"].flag(),
            ridge=models["ridge"].optional(Field.number),
            pseudo_r2=models["pseudo_r2"].optional(Field.number),
            floor=models["floor"].floats(len(blueprint.labels), finite=False),
            baseline_r2=models["baseline_r2"].number(),
        ),
    )


def _settings_state(settings: Settings) -> dict[str, Any]:
    """Only what judging the rule on new patients needs. A loaded rule is never refitted."""
    return {
        "method": settings.method,
        "seed": settings.seed,
        "folds": settings.control.folds,
        "repeats": settings.control.repeats,
    }


def _read_settings(field: Field) -> Settings:
    folds, repeats = field["folds"].whole(10**7), field["repeats"].whole(10**4)
    field.require(folds >= 2 and repeats >= 1, "have at least 2 folds and 1 repeat")
    return Settings(
        method=field["method"].text(),
        kernel=None,
        penalty=None,
        seed=field["seed"].whole(),
        control=Control(folds=folds, repeats=repeats),
    )


def _candidate_state(candidate: Candidate) -> dict[str, Any]:
    kernel = candidate.kernel
    return {
        "method": candidate.method,
        "kernel": kernel_state(kernel) if isinstance(kernel, Kernel) else None,
        "penalty": number_state(candidate.penalty),
        "detail": {name: number_state(value) for name, value in candidate.detail.items()},
    }


def _read_candidate(field: Field) -> Candidate:
    return Candidate(
        method=field["method"].text(),
        kernel=field["kernel"].optional(read_kernel),
        penalty=field["penalty"].optional(Field.number),
        detail={name: value.number() for name, value in field["detail"].entries().items()},
    )


def _score_state(score: Score) -> dict[str, Any]:
    return {
        "candidate": _candidate_state(score.candidate),
        "value": number_state(score.value),
        "se": number_state(score.se),
        "se_behind": number_state(score.se_behind),
        "chosen": score.chosen,
    }


def _read_score(field: Field) -> Score:
    return Score(
        candidate=_read_candidate(field["candidate"]),
        value=field["value"].number(),
        se=field["se"].number(),
        se_behind=field["se_behind"].number(),
        chosen=field["chosen"].flag(),
    )


def findings_state(findings: Findings) -> dict[str, Any]:
    evaluation, overlap, profile = findings.evaluation, findings.overlap, findings.profile
    large = ~_too_telling(overlap.recommended)[:, None]
    return {
        "evaluation": {
            "values": _estimates_state([getattr(evaluation, name) for name in _SINGLE]),
            **{name: _estimates_state(getattr(evaluation, name)) for name in _BY_ARM},
            "best_arm": evaluation.best_arm,
            "best_arm_share": number_state(evaluation.best_arm_share),
            "outcome_r2": number_state(evaluation.outcome_r2),
        },
        "overlap": {
            **{name: getattr(overlap, name).astype(np.int64) for name in _COUNTS},
            **{name: getattr(overlap, name).astype(float) for name in _MEASURES},
        },
        "profile": {"names": list(profile.names), "means": np.where(large, profile.means, np.nan)},
    }


def _too_telling(sizes: Ints) -> Bools:
    """The groups whose covariate means are left out of the file."""
    hidden = sizes < SMALLEST_SAVED_GROUP
    # The overall means are saved too, so the hidden groups' joint mean follows by subtraction.
    if 0 < sizes[hidden].sum() < SMALLEST_SAVED_GROUP:
        hidden[np.where(hidden, np.inf, sizes).argmin()] = True
    return hidden


def read_findings(root: Field, blueprint: Blueprint) -> StoredFindings:
    arms, rows = len(blueprint.labels), blueprint.rows_used
    overlap: dict[str, Any] = {
        **{name: root["overlap"][name].ints(arms, below=rows + 1) for name in _COUNTS},
        **{name: root["overlap"][name].floats(arms, finite=False) for name in _MEASURES},
    }
    adds_up = overlap["received"].sum() == overlap["recommended"].sum() == rows > 0
    root["overlap"].require(adds_up, "count each row once")
    names = tuple(name.text() for name in root["profile"]["names"].each())
    profile = Profile(names, root["profile"]["means"].floats(arms, len(names), finite=False))
    return StoredFindings(_read_evaluation(root["evaluation"], arms), Overlap(**overlap), profile)


def _read_evaluation(field: Field, arms: int) -> Evaluation:
    estimates: dict[str, Any] = {
        **dict(zip(_SINGLE, _read_estimates(field["values"], len(_SINGLE)), strict=True)),
        **{name: _read_estimates(field[name], arms) for name in _BY_ARM},
    }
    return Evaluation(
        **estimates,
        best_arm=field["best_arm"].whole(arms),
        best_arm_share=field["best_arm_share"].number(),
        outcome_r2=field["outcome_r2"].number(),
    )


def _estimates_state(estimates: Sequence[Estimate]) -> Any:
    return np.array([(e.estimate, e.se, e.df) for e in estimates], dtype=float)


def _read_estimates(field: Field, count: int) -> tuple[Estimate, ...]:
    table = field.floats(count, 3, finite=False)
    field.require(not (table[:, 1] < 0).any(), "have no negative standard error")
    return tuple(Estimate(*row) for row in table.tolist())
