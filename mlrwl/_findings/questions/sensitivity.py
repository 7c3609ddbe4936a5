"""What a hidden confounder could do: one of a stated strength, or one like some covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats
from mlrwl._core.errors import DataWarning, InputError, OverlapWarning
from mlrwl._core.phrases import quote, quoted, suggestion
from mlrwl._core.study import Study
from mlrwl._core.warn import warn
from mlrwl._evaluate.crossfit import cross_fit
from mlrwl._evaluate.sensitivity import benchmark_strengths
from mlrwl._findings.record import Findings, LiveFindings, Record, live
from mlrwl._findings.tables.sensitivity import (
    Contrast,
    bias_factor,
    contrasts_of,
    sensitivity_table,
)
from mlrwl._findings.wording.cautions import checked
from mlrwl._models.outcome.fit import Shared
from mlrwl._models.outcome.surface import adjustment
from mlrwl._study.blueprint import Blueprint
from mlrwl._study.design.scaling import repeated

DEFAULT_STRENGTH = 0.03


def sensitivity(
    record: Record, findings: Findings, cf_y: Any, cf_d: Any, benchmark: Any
) -> pd.DataFrame:
    """The table of ``Result.sensitivity``. Everything is checked before anything slow is run."""
    stated = _strength("cf_y", cf_y), _strength("cf_d", cf_d)
    if benchmark is None:
        strengths = np.tile(stated, (2 + len(record.blueprint.treatments), 1))
    elif stated != (DEFAULT_STRENGTH, DEFAULT_STRENGTH):
        raise InputError("benchmark= sets the strengths itself, so leave cf_y and cf_d out.")
    else:
        fit = live(findings, "sensitivity(benchmark=)", "state cf_y and cf_d")
        names = _covariates(record.blueprint, benchmark)
        if names not in fit.benchmarks:
            fit.benchmarks[names] = _benchmarked(fit, names)
        strengths = fit.benchmarks[names]
    contrasts = contrasts_of(record, checked(record, findings.evaluation), "sensitivity()")
    if benchmark is not None:
        _warn_of_benchmark(record, contrasts, strengths)
    if floored := [own.name for own in contrasts if own.is_floored]:
        warn(
            f"Many of the propensities behind {quoted(floored)} were raised to the floor. That "
            "hides the largest weights, so these limits are too narrow and the robustness too "
            "high. Look at overlap(), and consider narrowing the study.",
            OverlapWarning,
        )
    return sensitivity_table(contrasts, strengths)


def _strength(name: str, value: Any) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < 1:
        return float(value)
    named = isinstance(value, str | list | tuple)
    raise InputError(
        f"{name} must be one share, at least 0 and under 1, such as 0.03 for 3%; got {value!r:.60}."
        + " For covariates, write benchmark=." * named
    )


def _sources(blueprint: Blueprint) -> list[tuple[str, ...]]:
    """For each column of ``x`` and then of ``x_extra``, the raw columns that it is made from."""
    parts = blueprint.covariates, *blueprint.extra
    return [part.design.sources[j] for part in parts for j in part.kept]


def _covariates(blueprint: Blueprint, benchmark: Any) -> tuple[str, ...]:
    listed = isinstance(benchmark, Iterable) and not isinstance(benchmark, str | Mapping)
    names = list(benchmark) if listed else [benchmark]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"benchmark must be a covariate's name or a list of names; got {benchmark!r:.60}."
        )
    known = sorted({name for sources in _sources(blueprint) for name in sources})
    for name in names:
        if name not in known:
            raise InputError(
                f"benchmark names {quote(name)}, which is not a column that this fit adjusts for."
                f"{suggestion(name, known)} It adjusts for {quoted(known, 12) or 'none'}."
            )
    return tuple(sorted(set(names)))


def _benchmarked(fit: LiveFindings, names: tuple[str, ...]) -> Floats:
    """Refit the working models on the same folds, without these covariates."""
    learned, short = fit.learned, _without(fit.prepared.study, fit.prepared.blueprint, names)
    folds = replace(learned.folds, shared=tuple(Shared() for _ in learned.folds.shared))
    # No rule is relearned for a fit that gives everyone the same.
    fixed = replace(learned, folds=folds, common_code=learned.best_code)
    return benchmark_strengths(fit.crossfit, cross_fit(short, fit.settings, fixed))


def _without(study: Study, blueprint: Blueprint, names: tuple[str, ...]) -> Study:
    """Their columns are made constant, so that every other keeps its place."""
    gone = np.array([not set(names).isdisjoint(sources) for sources in _sources(blueprint)])
    columns = adjustment(study)[:, gone]
    designs = {name: getattr(study, name) for name in ("x_propensity", "x_baseline")}
    blank: dict[str, Any] = {name: x * ~repeated(columns, x) for name, x in designs.items()}
    x, extra = np.hsplit(adjustment(study) * ~gone, [study.x.shape[1]])
    return replace(study, x=x, x_extra=extra, **blank)


def _warn_of_benchmark(record: Record, contrasts: list[Contrast], strengths: Floats) -> None:
    if record.models.propensity_kind == "known":
        warn(
            "The propensities were stated, so no covariate changes the weights, and a benchmark "
            "widens nothing. To doubt them, state cf_y and cf_d, or let the fit estimate them.",
            DataWarning,
        )
    elif unbounded := [c.name for c in compress(contrasts, np.isinf(bias_factor(*strengths.T)))]:
        warn(
            f"The benchmark at least doubles the mean square of the weights behind "
            f"{quoted(unbounded)}. A hidden confounder as strong could all but decide treatment, "
            "and nothing bounds its bias. Name fewer covariates, or state cf_y and cf_d.",
            DataWarning,
        )
