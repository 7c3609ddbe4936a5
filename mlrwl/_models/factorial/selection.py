"""Finding the few terms that stand out: a line, step, bend or product, times a contrast."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.sandwich import by_cluster
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import Atom, Term, adjustment, linear_atoms, product_basis
from mlrwl._rule.bases import BELL, HINGE, STEP, VEE

# These bound the work of a round, whatever the number of covariates.
_MOST_STEPS, _MOST_KNOTS, _MOST_PAIRS, _MOST_BENT = 300, 19, 200, 60
_ROUNDS, _MOST_TERMS = 8, 300
# Prognosis often needs many terms, so it may gain this many in a round, and other contrasts one.
_PROGNOSTIC = 4
# A covariate's steps and bends count as about this many independent tries, and pay for them.
_TRIES_PER_BEND = 5
_LEAST_PRICE = 6.0
# The screen ignores the terms already chosen, which understates a candidate that resembles one.
_SCREEN = 0.6
_JITTER = 1e-6


@dataclass(frozen=True)
class Found:
    """Terms in x, each to be multiplied by one contrast."""

    terms: list[Term]
    contrast: Ints
    variance: Floats
    """A prior for each, on the term standardised: wide if it is clear, narrow if it barely is."""
    residual: Floats
    """(n,)"""


def select(study: Study, given: Floats, sizes: Ints, base: Floats, adaptive: bool) -> Found:
    """Stepwise, beside the columns ``base``. ``given`` is (n, C) contrasts of (C,) ``sizes``."""
    x, root = adjustment(study), np.sqrt(study.weight)
    terms, tries = _candidates(x, adaptive)
    values = product_basis(terms, x.min(axis=0), x.max(axis=0))(x.astype(np.float32))
    values[:, 1:] -= values[:, 1:].mean(axis=0)
    values /= np.maximum(np.sqrt(np.square(values).mean(axis=0)), 1e-6)
    price = np.maximum(2 * np.log(np.outer(tries, np.bincount(sizes)[sizes])), _LEAST_PRICE)
    untried = np.ones(price.shape, dtype=bool)
    untried[0, sizes < 2] = False
    screen = _Screen(values, given * root[:, None])
    fit = _Fit(base * root[:, None], study.y * root, study.cluster)
    chosen = np.empty((2, 0), dtype=np.intp)
    for _ in range(_ROUNDS):
        room = min(_MOST_TERMS, study.n // 10) - chosen.shape[1]
        fresh = _leaders(screen(fit.residual) / price * untried)[:, :room]
        if not fresh.size:
            break
        untried[*fresh], chosen = False, np.hstack([chosen, fresh])
        columns = values[:, chosen[0]] * screen.given[:, chosen[1]]
        chosen = chosen[:, fit.prune(columns, price[*chosen])]
    return Found([terms[i] for i in chosen[0]], chosen[1], fit.prior, fit.residual / root)


def _candidates(x: Floats, adaptive: bool) -> tuple[list[Term], Floats]:
    """The terms, the constant first, and the number of tries that each is one of."""
    lines, p = linear_atoms(x), x.shape[1]
    bends: list[Atom] = []
    products: list[Term] = []
    if adaptive and p:
        bends = _knotted(x, STEP, int(np.clip(_MOST_STEPS // p, 1, _MOST_KNOTS)))
        bends += _knotted(x, VEE, 1)
        if p <= _MOST_BENT:
            bends += _knotted(x, HINGE, 3) + _knotted(x, BELL, 1)
        if p * (p - 1) // 2 <= _MOST_PAIRS:
            products = [*combinations(lines, 2), *combinations(_knotted(x, STEP, 1), 2)]
    terms: list[Term] = [(), *((atom,) for atom in lines + bends), *products]
    tries = [1, *[p] * p, *[_TRIES_PER_BEND * p] * len(bends), *[p * p] * len(products)]
    return terms, np.array(tries, dtype=float)


def _knotted(x: Floats, kind: int, count: int) -> list[Atom]:
    """Atoms midway between distinct values near evenly spaced quantiles, but not for a flag."""
    atoms: list[Atom] = []
    for j, column in enumerate(x.T):
        if len(distinct := np.unique(column)) > 2:
            quantiles = np.quantile(column, np.arange(1, count + 1) / (count + 1), method="lower")
            below = np.unique(np.minimum(np.searchsorted(distinct, quantiles), len(distinct) - 2))
            atoms += [(j, kind, float(k)) for k in (distinct[below] + distinct[below + 1]) / 2]
    return atoms


class _Screen:
    """Squared z statistics of every term times every contrast, against a residual."""

    def __init__(self, values: Floats, given: Floats) -> None:
        self.values, self.given = values, given.astype(np.float32)
        self.norms = np.square(values).T @ np.square(self.given) + 1e-6

    def __call__(self, residual: Floats) -> Floats:
        scores = self.values.T @ (self.given * residual.astype(np.float32)[:, None])
        return np.asarray(scores**2 / (self.norms * (np.mean(residual**2) + _JITTER)))


def _leaders(merit: Floats) -> Ints:
    """(2, m): the term and contrast of each contrast's best candidates, the best first."""
    prognostic = np.argsort(-merit[:, 0])[:_PROGNOSTIC]
    term = np.concatenate([prognostic, merit[:, 1:].argmax(axis=0)])
    contrast = np.concatenate([np.zeros_like(prognostic), np.arange(1, merit.shape[1])])
    order = np.argsort(-merit[term, contrast], kind="stable")
    return np.array([term, contrast])[:, order[merit[term, contrast][order] > _SCREEN]]


class _Fit:
    """Least squares on the chosen columns, with the base's columns taken out of everything."""

    def __init__(self, base: Floats, y: Floats, cluster: Ints | None) -> None:
        values, axes = np.linalg.eigh(base.T @ base)
        kept = values > _JITTER * values[-1]
        self.base, self.cluster = base @ (axes[:, kept] / np.sqrt(values[kept])), cluster
        self.y = self.residual = self._beyond(y)
        self.prior = np.empty(0)

    def _beyond(self, columns: Floats) -> Floats:
        return columns - self.base @ (self.base.T @ columns)

    def prune(self, columns: Floats, price: Floats) -> Ints:
        """The columns left once those that do not earn their price have gone, the weakest first."""
        columns, n = self._beyond(columns), len(self.y)
        inverse = np.linalg.inv(columns.T @ columns + _JITTER * n * np.eye(len(price)))
        coef = inverse @ (columns.T @ self.y)
        residual = self.y - columns @ coef
        # The larger of the model's variance and the sandwich's, so that neither a few outlying
        # rows nor one cluster can earn a term.
        sandwich = by_cluster((columns @ inverse) * residual[:, None], self.cluster)
        noise = np.maximum(np.square(sandwich).sum(axis=0) / np.diag(inverse), np.mean(residual**2))
        noise = noise * n / max(n - self.base.shape[1] - len(price), 1) + _JITTER
        kept = np.arange(len(price))
        while True:
            variance = noise[kept] * np.diag(inverse)
            merit = coef**2 / variance / price[kept]
            if not len(kept) or merit.min() > 1:
                break
            weakest = int(merit.argmin())
            share, rest = inverse[weakest] / inverse[weakest, weakest], kept != kept[weakest]
            coef = (coef - share * coef[weakest])[rest]
            inverse, kept = (inverse - np.outer(share, inverse[weakest]))[rest][:, rest], kept[rest]
        # Under this prior a term keeps 1 - 1 / merit² of its size.
        self.prior, self.residual = variance * (merit**2 - 1), self.y - columns[:, kept] @ coef
        return kept
