"""An evaluation, to and from its saved form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._evaluate.evaluation import (
    BY_TREATMENT,
    Curves,
    Doubt,
    Effects,
    Estimate,
    Evaluation,
    Heterogeneity,
)
from mlrwl._saved.fields import Field, number_state
from mlrwl._study.blueprint import Blueprint

_SINGLE = ("rule", "best_fixed", "observed", "over_best_fixed", "over_observed")
_BY_ARM = ("fixed", "over_fixed", "subgroup_gain")
_DOUBTS_OF_A_COLUMN = ("imbalance",)
_DOUBTS_OF_AN_ARM = ("few rows", "short weights", "few events")
# Both lie far above any fit's. Each doubt is a sentence, and each time a point of three curves.
_MOST_DOUBTS = 5_000
_MOST_TIMES = 10_000


def evaluation_state(evaluation: Evaluation) -> dict[str, Any]:
    effects, tests, curves = evaluation.effects, evaluation.heterogeneity, evaluation.curves
    return {
        "values": _estimates_state([getattr(evaluation, name) for name in _SINGLE]),
        **{name: _estimates_state(getattr(evaluation, name)) for name in _BY_ARM},
        "best_arm": evaluation.best_arm,
        "best_arm_share": number_state(evaluation.best_arm_share),
        "outcome_r2": number_state(evaluation.outcome_r2),
        "doubts": [_doubt_state(doubt) for doubt in evaluation.doubts],
        "effects": effects
        and {"terms": effects.terms, "estimates": _estimates_state(effects.estimates)},
        "heterogeneity": tests and floats_state(tests, ("statistic", "p")),
        "curves": curves and floats_state(curves, ("times", "estimate", "se")),
    }


def floats_state(record: object, names: Sequence[str]) -> dict[str, Floats]:
    """These arrays of a record, by name."""
    return {name: np.asarray(getattr(record, name), dtype=float) for name in names}


def read_evaluation_1(field: Field, arms: int) -> Evaluation:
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


def read_evaluation_2(field: Field, blueprint: Blueprint) -> Evaluation:
    k = len(blueprint.treatments)
    curves = field["curves"].optional(_read_curves)
    field["curves"].require(curves is None or blueprint.horizon is not None, "have a horizon")
    return replace(
        read_evaluation_1(field, len(blueprint.labels)),
        doubts=tuple(_read_doubt(entry, blueprint) for entry in field["doubts"].each(_MOST_DOUBTS)),
        effects=field["effects"].optional(lambda part: _read_effects(part, k)),
        heterogeneity=field["heterogeneity"].optional(lambda part: _read_tests(part, k + 1)),
        curves=curves,
    )


def _estimates_state(estimates: Sequence[Estimate]) -> Floats:
    return np.array([(e.estimate, e.se, e.df) for e in estimates], dtype=float)


def _read_estimates(field: Field, count: int) -> tuple[Estimate, ...]:
    table = field.floats(count, 3, finite=False)
    field.require(not (table[:, 1] < 0).any(), "have no negative standard error")
    return tuple(Estimate(*row) for row in table.tolist())


def _doubt_state(doubt: Doubt) -> dict[str, Any]:
    size = number_state(doubt.size)
    return {"kind": doubt.kind, "where": doubt.where, "size": size, "grave": doubt.grave}


def _read_doubt(field: Field, blueprint: Blueprint) -> Doubt:
    places = {
        **dict.fromkeys(_DOUBTS_OF_A_COLUMN, len(blueprint.columns) + len(blueprint.extra_columns)),
        **dict.fromkeys(_DOUBTS_OF_AN_ARM, len(blueprint.labels)),
        **{kind + BY_TREATMENT: len(blueprint.treatments) for kind in _DOUBTS_OF_AN_ARM},
    }
    kind = field["kind"].text()
    field["kind"].require(kind in places, "be a known kind of doubt")
    where = field["where"].whole(places[kind])
    return Doubt(kind, where, field["size"].number(), field["grave"].flag())


def _read_effects(field: Field, k: int) -> Effects:
    listed = field["terms"].each(k * (k + 1) // 2)
    terms = tuple(tuple(treatment.whole(k) for treatment in term.each(2)) for term in listed)
    in_order = terms[:k] == tuple((treatment,) for treatment in range(k))
    pairs = {frozenset(term) for term in terms[k:] if len(set(term)) == 2}
    field["terms"].require(
        in_order and len(pairs) == len(terms) - k, "list each treatment, and then distinct pairs"
    )
    return Effects(terms, _read_estimates(field["estimates"], len(terms)))


def _read_tests(field: Field, count: int) -> Heterogeneity:
    p = field["p"].floats(count, finite=False)
    field["p"].require(not ((p < 0) | (p > 1)).any(), "lie in 0..1")
    return Heterogeneity(field["statistic"].floats(count, finite=False), p)


def _read_curves(field: Field) -> Curves:
    times = field["times"].series(_MOST_TIMES)
    rising = len(times) and (np.diff(times, prepend=0) >= 0).all()
    field["times"].require(rising, "rise from zero or more")
    estimate, se = (field[name].floats(3, len(times), finite=False) for name in ("estimate", "se"))
    field["se"].require(not (se < 0).any(), "not be negative")
    return Curves(times=times, estimate=estimate, se=se)
