"""The record of a fit, to and from its saved form."""

from dataclasses import replace
from typing import Any

import numpy as np

from mlrwl._core.control import Control
from mlrwl._core.errors import SavedFileError
from mlrwl._findings.record import ModelFits, Record
from mlrwl._learn.learned import Score
from mlrwl._learn.protocol import Candidate, Settings
from mlrwl._models.outcome.surface import Surface
from mlrwl._rule.kernels import Kernel
from mlrwl._saved.fields import Field, number_state
from mlrwl._saved.saved_basis import basis_state, kernel_state, read_basis, read_kernel
from mlrwl._saved.saved_rule import read_regions, read_rule, regions_state, restricted, rule_state
from mlrwl._study.blueprint import Blueprint

# Each lies far above any fit's. The tuning table has a row to a candidate and a column to a detail,
# and value(newdata) holds a table of scores for each repeat.
_MOST_STEPS = 100_000
_MOST_CANDIDATES = 10_000
_MOST_DETAILS = 32
_MOST_REPEATS = 1_000
_MOST_FOLDS = 10_000_000
_DEEPEST_TREE = 8
_MOST_NOTES, _LONGEST_NOTES = 5_000, 1_000_000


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
        "fitted_by": record.version,
        "outcome": record.outcome and _surface_state(record.outcome),
        "model_lead": number_state(record.model_lead),
        "hidden": regions_state(record.hidden),
    }


def read_record_1(root: Field) -> Record:
    design, notes = root["design"].value, root["design"]["notes"]
    printed = sum(len(note.text(_LONGEST_NOTES)) for note in notes.each(_MOST_NOTES))
    notes.require(printed <= _LONGEST_NOTES, f"have at most {_LONGEST_NOTES:,} characters")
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
        tuning=_read_tuning(root["tuning"]),
        reason=root["reason"].text(),
        objective=tuple(root["objective"].series(_MOST_STEPS, finite=False).tolist()),
        gap=root["gap"].optional(Field.number),
        converged=root["converged"].flag(),
        low_rank=root["low_rank"].optional(Field.whole),
        drivers=root["drivers"].optional(lambda field: field.floats(*shape, finite=False)),
        models=ModelFits(
            propensity_kind=models["propensity_kind"].text(),
            propensity_converged=models["propensity_converged"].flag(),
            ridge=models["ridge"].optional(Field.number),
            pseudo_r2=models["pseudo_r2"].optional(Field.number),
            floor=models["floor"].floats(len(blueprint.labels), finite=False),
            baseline_r2=models["baseline_r2"].number(),
        ),
        version=root["written_by"].text(),
    )


def read_record_2(root: Field) -> Record:
    record, settings = read_record_1(root), root["settings"]
    blueprint = record.blueprint
    control = replace(record.settings.control, adaptive=settings["adaptive"].flag())
    depth = settings["depth"].whole(_DEEPEST_TREE + 1)
    adjusted = len(blueprint.columns) + len(blueprint.extra_columns)
    return replace(
        record,
        rule=restricted(record.rule, root["rule"], blueprint),
        settings=replace(record.settings, control=control, depth=depth),
        version=root["fitted_by"].optional(Field.text),
        outcome=root["outcome"].optional(lambda field: _read_surface(field, blueprint)),
        model_lead=root["model_lead"].number(),
        hidden=read_regions(root["hidden"], blueprint, adjusted),
    )


def _surface_state(surface: Surface) -> dict[str, Any]:
    return {"basis": basis_state(surface.basis), "coef": surface.coef.astype(float)}


def _read_surface(field: Field, blueprint: Blueprint) -> Surface:
    basis, width = read_basis(field["basis"], len(blueprint.columns), 0)
    return Surface(basis, field["coef"].floats(width, len(blueprint.labels)))


def _settings_state(settings: Settings) -> dict[str, Any]:
    """Only what judging the rule on new patients needs. A loaded rule is never refitted."""
    return {
        "method": settings.method,
        "seed": settings.seed,
        "folds": settings.control.folds,
        "repeats": settings.control.repeats,
        "adaptive": bool(settings.control.adaptive),
        "depth": settings.depth,
    }


def _read_settings(field: Field) -> Settings:
    folds, repeats = field["folds"].whole(_MOST_FOLDS), field["repeats"].whole(_MOST_REPEATS + 1)
    field.require(folds >= 2 and repeats >= 1, "have at least 2 folds and 1 repeat")
    return Settings(
        method=field["method"].text(),
        kernel=None,
        penalty=None,
        seed=field["seed"].whole(),
        control=Control(folds=folds, repeats=repeats, adaptive=False),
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
    detail = field["detail"].entries(_MOST_DETAILS)
    return Candidate(
        method=field["method"].text(),
        kernel=field["kernel"].optional(read_kernel),
        penalty=field["penalty"].optional(Field.number),
        detail={name: value.number() for name, value in detail.items()},
    )


def _score_state(score: Score) -> dict[str, Any]:
    return {
        "candidate": _candidate_state(score.candidate),
        "value": number_state(score.value),
        "se": number_state(score.se),
        "se_behind": number_state(score.se_behind),
        "chosen": score.chosen,
    }


def _read_tuning(field: Field) -> tuple[Score, ...]:
    scores = tuple(map(_read_score, field.each(_MOST_CANDIDATES)))
    details = {name for score in scores for name in score.candidate.detail}
    field.require(len(details) <= _MOST_DETAILS, f"tune at most {_MOST_DETAILS} numbers")
    return scores


def _read_score(field: Field) -> Score:
    return Score(
        candidate=_read_candidate(field["candidate"]),
        value=field["value"].number(),
        se=field["se"].number(),
        se_behind=field["se_behind"].number(),
        chosen=field["chosen"].flag(),
    )
