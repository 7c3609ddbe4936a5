"""A model of who fails, be it by the event, by censoring or by losing the outcome.

Linear terms are always in, shrunk in blocks by marginal likelihood. Steps, bends, interactions and
effects that change over time then enter by score tests. The terms are chosen once, and their
coefficients are fitted again without each fold.
"""

from dataclasses import dataclass, replace

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.completion.regression import (
    WEAK_PENALTY,
    Likelihood,
    Point,
    Regression,
    linear_predictor,
)
from mlrwl._models.outcome.surface import Term, adjustment, linear_atoms, product_basis
from mlrwl._models.terms.dictionary import Dictionary
from mlrwl._models.terms.patterns import CONTRAST, Patterns
from mlrwl._models.terms.selection import ROUNDS, ForwardSelection
from mlrwl._rule.bases import ProductBasis

# A score's bias is the product of two models' errors, which is negligible by this many rows.
_MOST_ROWS = 20_000
# These bound the columns, whose square sets the time of each of Newton's steps.
_MOST_ADDED, _MOST_SLOPES = 12, 60

_Column = tuple[Term, int, int]
"""A function of the covariates, a pattern of treatments, and a shape in time."""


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
    fit = _Fit(study, likelihood)
    fit.tune()
    if adaptive:
        fit.search()
        fit.tune()
    model, coef = fit.model, fit.point.coef
    without = [replace(model, weight=model.weight * (fold != f)).solve(coef) for f in range(folds)]
    return replace(fit.risk, coefs=(*(point.coef for point in without), coef))


class _Fit:
    """A regression that starts with the linear terms, and may gain others."""

    model: Regression
    point: Point

    def __init__(self, study: Study, likelihood: Likelihood) -> None:
        self.study, self.likelihood = study, likelihood
        self.x, self.patterns = adjustment(study), Patterns(study)
        lines: list[Term] = [(atom,) for atom in linear_atoms(self.x)]
        contrasts = np.flatnonzero(self.patterns.coding == CONTRAST).tolist()
        treatments = contrasts[: study.combos.shape[1]]
        slopes = [(line, t, 0) for line in lines for t in treatments]
        blocks: list[list[_Column]] = [
            [((), t, 0) for t in treatments],
            [((), c, 0) for c in contrasts[len(treatments) :]],
            [(line, 0, 0) for line in lines],
            slopes if len(slopes) <= _MOST_SLOPES else [],
        ]
        self.columns = [column for block in blocks for column in block]
        sizes = [len(likelihood.shapes), *map(len, blocks)]
        self.block = np.repeat(np.arange(-1, len(blocks)), sizes)
        """Each coefficient's block, or -1 if its penalty is not tuned."""
        self._solve(np.repeat([WEAK_PENALTY, *sizes[1:]], sizes), np.zeros(len(self.block)))

    def tune(self) -> None:
        self.model = replace(self.model, penalty=self.model.tuned_penalty(self.point, self.block))
        self.point = self.model.solve(self.point.coef)

    def search(self) -> None:
        """Terms that are constant over time, and then those of each other shape."""
        study, shapes, order = self.study, self.likelihood.shapes, self.patterns.order
        dictionary = Dictionary(self.x, self.point.slope.sum(axis=1))
        room, rivals = len(self.columns) + _MOST_ADDED, np.cumsum(np.bincount(order))[order]
        for number, shape in enumerate(shapes.T):
            # Only prognosis and a treatment's own contrast may vary in time.
            own = slice(1 + study.combos.shape[1] if number else None)
            selection = ForwardSelection(
                dictionary,
                self.patterns.table[own][:, study.arm],
                rivals[own] * (shapes.shape[1] if number else 1),
                study.cluster,
                room - len(self.columns),
            )
            for _ in range(ROUNDS):
                # Ignoring the columns of other shapes can only overstate a score's variance.
                alike = self.model.shape == number
                added = selection.extend(
                    (self.point.slope @ shape)[None],
                    self.point.curvature @ shape**2,
                    np.vstack([np.ones(study.n), self.model.values.T[alike]]),
                    np.append(0, self.model.penalty[len(shapes) :][alike]),
                )
                if not added:
                    break
                self.columns += [(term, pattern, number) for term, pattern in added]
                more = 0, len(added)
                self.block = np.pad(self.block, more, constant_values=-1)
                penalty = np.pad(self.model.penalty, more, constant_values=WEAK_PENALTY)
                self._solve(penalty, np.pad(self.point.coef, more))

    def _solve(self, penalty: Floats, start: Floats) -> None:
        terms, pattern, shape = map(list, zip(*self.columns, strict=True))
        basis = product_basis([(), *terms], self.x.min(axis=0), self.x.max(axis=0))
        values = basis(self.x)[:, 1:]
        centre, spread = values.mean(axis=0) * list(map(bool, terms)), values.std(axis=0)
        patterns = self.patterns.table[pattern].T / np.where(spread > 1e-8, spread, 1)
        profile = self.likelihood.shapes[:, shape]
        self.risk = Risk(basis=basis, centre=centre, patterns=patterns, profile=profile, coefs=())
        # Unequal weights carry the information of fewer rows.
        weight = self.study.weight * self.study.weight.sum() / np.square(self.study.weight).sum()
        values = (values - centre) * patterns[self.study.arm]
        self.model = Regression(self.likelihood, weight, values, np.array(shape), penalty)
        self.point = self.model.solve(start)


def heaviest(n: int) -> float:
    """How many times the typical inverse weight one row's may be. Its bias fades as n grows."""
    return max(np.sqrt(n) / 3, 4.0)
