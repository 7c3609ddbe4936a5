"""The outcome model as the rule may use it: net of costs, and on the rule's covariates alone."""

import numpy as np

from mlrwl._core.arrays import Floats, evenly
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import (
    Surface,
    Term,
    Terms,
    adjustment,
    parts_of,
    product_basis,
    surface_of,
    terms_of,
    total,
)
from mlrwl._rule.bases import LINEAR, Basis, BumpBasis, JoinedBasis, LogisticBasis, ProductBasis
from mlrwl._rule.values import Coding, Values

_ROWS = 20_000
_RIDGE = 1e-4
# Besides a slope for each covariate, the regression gets the model's strongest terms: one for
# this many rows, up to a limit. More would fit the noise that the other covariates make.
_ROWS_PER_TERM, _MOST_TERMS = 25, 80


def on_rule_covariates(
    study: Study, surface: Surface, coding: Coding, toll: Floats | None = None
) -> Surface:
    """The surface less costs, regressed on those of its functions that use only ``study.x``.

    Confounders that the rule may not look at, and costs that vary by patient, thus count through
    what the rule's covariates reveal about them. ``toll`` is an (n, C) further cost.
    """
    if not study.x_extra.size and study.cost is None and toll is None:
        return surface
    rows = evenly(study.n, _ROWS)
    study = study.take(rows) if study.n > _ROWS else study
    x, p = adjustment(study), study.x.shape[1]

    # What uses only the rule's covariates is kept exactly. Only what is left is regressed.
    split = _Split(x, p)
    kept = [own for part in parts_of(surface) if (own := split.own(part)) is not None]
    left = Values(surface(x), coding).less(study.cost).table - total(kept)(study.x)
    left -= 0 if toll is None else toll[rows]
    strongest = sorted(split.strength, key=lambda term: -split.strength[term])
    strongest = strongest[: min(study.n // _ROWS_PER_TERM, _MOST_TERMS)]
    terms = list(dict.fromkeys([(), *(((j, LINEAR, 0.0),) for j in range(p)), *strongest]))
    regressors = JoinedBasis((product_basis(terms, *split.range), *split.bumps))
    return total([*kept, Surface(regressors, _regress(regressors(study.x), left, study.weight))])


def charged(surface: Surface, uses: list[Surface], prices: Floats) -> Surface:
    """A surface less others, each at its price. They may have been fitted to different rows."""
    scaled = [Surface(use.basis, -p * use.coef) for use, p in zip(uses, prices, strict=True) if p]
    if not scaled:
        return surface
    parts = [part for own in (surface, *scaled) for part in parts_of(own)]
    basis = JoinedBasis(tuple(part.basis for part in parts))
    return Surface(basis, np.vstack([part.coef for part in parts]))


class _Split:
    """Takes from each part of a surface what the first p covariates determine."""

    def __init__(self, x: Floats, p: int) -> None:
        self.sample, self.p = x[:: len(x) // 1000 + 1], p
        self.strength: dict[Term, float] = {}
        """How much the terms' own factors bear on the differences between arms."""
        self.bumps: list[Basis] = []
        """Bumps that used other covariates too, with those left out."""

    def own(self, part: Surface) -> Surface | None:
        basis, p = part.basis, self.p
        if isinstance(basis, ProductBasis):
            return self._products(basis, part.coef, 1.0)
        if isinstance(basis, LogisticBasis):
            # A risk moves by up to a quarter as much as its log odds.
            odds = self._products(basis.products, basis.coef, np.abs(part.coef).max() / 4)
            assert isinstance(odds.basis, ProductBasis)
            return Surface(LogisticBasis(odds.basis, odds.coef), part.coef)
        assert isinstance(basis, BumpBasis)
        used = np.count_nonzero(basis.scale[:p])
        bumps = BumpBasis(basis.centres[:, :used], basis.scale[:p])
        if not basis.scale[p:].any():
            return Surface(bumps, part.coef)
        self.bumps += [bumps] if used else []
        return None

    def _products(self, basis: ProductBasis, coef: Floats, unit: float) -> Surface:
        """Each term with its factors in other covariates held at their mean."""
        self.range = basis.low[: self.p], basis.high[: self.p]
        terms = terms_of(basis)
        others = [tuple(atom for atom in term if atom[0] >= self.p) for term in terms]
        means = product_basis(others, basis.low, basis.high)(self.sample).mean(axis=0)
        sizes = basis(self.sample).std(axis=0) * coef.std(axis=1) * unit
        held: Terms = {}
        for term, row, mean, size in zip(terms, coef, means, sizes, strict=True):
            own = tuple(atom for atom in term if atom[0] < self.p)
            held[own] = held.get(own, 0) + mean * row
            if size > 1e-9 * sizes.max():
                self.strength[own] = self.strength.get(own, 0) + size
        return surface_of(held, *self.range)


def _regress(design: Floats, targets: Floats, weight: Floats) -> Floats:
    """Ridge regression with a free constant in the first column."""
    weighted = design.T * (weight / weight.sum())
    gram = weighted @ design
    ridge = (_RIDGE + 0.5 * len(gram) / len(design)) * np.diag(gram) + 1e-12
    ridge[0] = 0
    return np.linalg.solve(gram + np.diag(ridge), weighted @ targets)
