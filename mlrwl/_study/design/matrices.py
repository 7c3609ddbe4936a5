"""The designs of the rule and of the working models, learned together on one set of rows."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.outcome import Outcome
from mlrwl._core.phrases import quote
from mlrwl._formula.design import Learned, learn_design
from mlrwl._formula.expressions import parse
from mlrwl._formula.factors import check_levels
from mlrwl._formula.terms import Terms
from mlrwl._study.arguments.sources import DEFAULT, FORMULA
from mlrwl._study.design.coding import code_designs
from mlrwl._study.design.covariates import Covariates
from mlrwl._study.design.randomized_blocks import Blocks, find_blocks
from mlrwl._study.design.scaling import repeated, standardise
from mlrwl._study.plan import Plan
from mlrwl._study.rows import Rows
from mlrwl._table.kept_warnings import note

_Formula = frozenset[frozenset[str]]
"""Terms, in whatever order they were written."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Matrices:
    """The fields of a Study that its covariates decide, and what their columns are."""

    covariates: Covariates
    extra: tuple[Covariates, ...]
    x: Floats
    x_propensity: Floats
    x_baseline: Floats
    x_extra: Floats
    cluster: Ints | None
    """Those given, or else any randomized blocks."""


def learn_matrices(plan: Plan, rows: Rows, outcome: Outcome, fitted: Covariates | None) -> Matrices:
    """The rule's covariates are learned too, unless they were ``fitted`` before."""
    formulas = [each.terms for each in (plan.propensity, plan.baseline) if each.kind == FORMULA]
    learned: dict[_Formula, Learned] = {}
    for terms in formulas if fitted else [plan.terms, *formulas]:
        if _formula(terms) not in learned:
            learned[_formula(terms)] = learn_design(
                terms, rows.columns, len(rows), fills=plan.adjusts_missing, legacy=plan.legacy
            )
    rule = (
        (fitted.design, fitted.design.values(rows.columns))
        if fitted
        else learned[_formula(plan.terms)]
    )
    baseline = learned[_formula(plan.baseline.terms)] if plan.baseline.kind == FORMULA else None
    blocks = find_blocks(rule, baseline, rows.received, outcome.y)
    _check_levels(list(learned.values()), blocks)
    x = fitted.build(rule[1], len(rows)) if fitted else np.empty((len(rows), 0))
    designs = dict(zip(learned, _built(list(learned.values()), rows, outcome, x), strict=True))
    covariates, x = (fitted, x) if fitted else designs[_formula(plan.terms)]
    own, extra, joined = [], [], x
    for source in (plan.propensity, plan.baseline):
        part, matrix = (
            designs[_formula(source.terms)] if source.kind == FORMULA else (covariates, x)
        )
        own.append(matrix)
        if matrix is not x and (new := ~repeated(joined, matrix)).any():
            extra.append(part.only(new))
            joined = np.hstack([joined, matrix[:, new]])
    return Matrices(
        covariates=covariates,
        extra=tuple(extra),
        x=x,
        x_propensity=joined if plan.propensity.kind == DEFAULT and not plan.legacy else own[0],
        x_baseline=own[1],
        x_extra=joined[:, x.shape[1] :].copy(),
        cluster=_as_clusters(blocks) if blocks and rows.cluster is None else rows.cluster,
    )


def _formula(terms: Terms) -> _Formula:
    return frozenset(map(frozenset, terms))


def _check_levels(learned: list[Learned], blocks: Blocks | None) -> None:
    """Blocks are meant to have few rows each, and other levels are not."""
    for design, values in learned:
        for factor in design.factors:
            if factor.levels and not (blocks and factor.code in blocks.codes):
                check_levels(factor, values[factor.code])


def _as_clusters(blocks: Blocks) -> Ints:
    name = ":".join(parse(code).name for code in blocks.codes)
    note(
        f"The treatments are balanced within the {blocks.count:,} levels of {quote(name)}, so "
        "these are taken as randomized blocks: folds keep each one whole, and standard errors "
        "are by block. To group the rows in another way, pass cluster=."
    )
    return blocks.block


def _built(
    learned: list[Learned], rows: Rows, outcome: Outcome, known: Floats
) -> list[tuple[Covariates, Floats]]:
    built = []
    designs = code_designs(learned, rows, outcome, known) if learned else []
    for design, (_, values) in zip(designs, learned, strict=True):
        scaled = standardise(design.build(values, len(rows)), rows.weight, design.names)
        kept = tuple(np.flatnonzero(scaled.kept).tolist())
        built.append((Covariates(design, kept, scaled.centre, scaled.scale), scaled.x))
    return built
