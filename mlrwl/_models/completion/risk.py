"""A model of who fails, be it by the event, by censoring or by losing the outcome.

Linear terms are always in, shrunk in blocks by marginal likelihood. Steps, bends, interactions and
effects that change over time then enter one by one. The terms are chosen once, and their
coefficients are fitted again without each fold.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.completion.candidates import Candidates, Column
from mlrwl._models.completion.regression import (
    WEAK_PENALTY,
    Likelihood,
    Point,
    Regression,
    linear_predictor,
)
from mlrwl._models.outcome.surface import adjustment, product_basis
from mlrwl._rule.bases import ProductBasis

# A score's bias is the product of two models' errors, which is negligible by this many rows.
_MOST_ROWS = 20_000
_MOST_ADDED = 12


@dataclass(frozen=True, kw_only=True)
class Risk:
    basis: ProductBasis
    """The constant, then each of the d columns' function of the covariates."""
    centre: Floats
    patterns: Floats
    """(M, d): what multiplies each centred function in each arm."""
    profile: Floats
    """(J, d)"""
    coefs: tuple[Floats, ...]
    """Without each fold, and last from all the rows, so that fold -1 indexes that one."""

    def __call__(self, study: Study, fold: Ints) -> Floats:
        """(n, J): each row's linear predictor, from the coefficients that did not see its fold."""
        values = (self.basis(adjustment(study))[:, 1:] - self.centre) * self.patterns[study.arm]
        predictor = np.empty((study.n, len(self.profile)))
        for number in np.unique(fold):
            rows = fold == number
            predictor[rows] = linear_predictor(values[rows], self.profile, self.coefs[number])
        return predictor


def training_rows(n: int, seed: int) -> Ints:
    """The rows to fit a model of risk to: all, unless they are very many."""
    return np.sort(stream(seed, "risk rows").permutation(n)[:_MOST_ROWS])


def fit_risk(study: Study, likelihood: Likelihood, fold: Ints, folds: int, adaptive: bool) -> Risk:
    candidates = Candidates(study, likelihood.shapes)
    chosen, model, point = _select(candidates, likelihood, adaptive)
    without = [
        replace(model, weight=model.weight * (fold != number)).solve(point.coef).coef
        for number in range(folds)
    ]
    function, pattern, shape = np.array(chosen).T
    terms = [(), *(candidates.terms[f] for f in function)]
    return Risk(
        basis=product_basis(terms, candidates.low, candidates.high),
        centre=candidates.centre[function],
        patterns=candidates.patterns[:, pattern] / candidates.scale[function],
        profile=likelihood.shapes[:, shape],
        coefs=(*without, point.coef),
    )


def _select(
    candidates: Candidates, likelihood: Likelihood, adaptive: bool
) -> tuple[list[Column], Regression, Point]:
    chosen, numbers = candidates.linear()
    block = np.array([-1] * len(likelihood.shapes) + numbers)
    weight = candidates.study.weight
    # Unequal weights carry the information of fewer rows.
    weight = weight * weight.sum() / (weight @ weight)
    penalty = np.where(block < 0, WEAK_PENALTY, np.bincount(block + 1)[block + 1])
    model = Regression(likelihood, weight, *candidates.columns(chosen), penalty)
    model, point = _tuned(model, model.solve(np.zeros(len(block))), block)
    if not adaptive:
        return chosen, model, point
    candidates.offer_bends()
    for _ in range(_MOST_ADDED):
        column = candidates.best(model, point)
        if column is None or column in chosen[len(numbers) :]:
            break
        chosen, block = [*chosen, column], np.append(block, -1)
        penalty = np.append(model.penalty, WEAK_PENALTY)
        model = Regression(likelihood, weight, *candidates.columns(chosen), penalty)
        point = model.solve(np.append(point.coef, 0))
        candidates.offer_products(column.function)
    return chosen, *_tuned(model, point, block)


def _tuned(model: Regression, point: Point, block: Ints) -> tuple[Regression, Point]:
    model = replace(model, penalty=model.tuned_penalty(point, block))
    return model, model.solve(point.coef)


def heaviest(n: int) -> float:
    """How many times the typical inverse weight one row's may be. Its bias fades as n grows."""
    return max(np.sqrt(n) / 3, 4.0)
