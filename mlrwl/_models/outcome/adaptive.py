"""The adaptive outcome model: a search for terms, stacked with whatever else the data call for.

The search suits a few lines, steps, corners and bends, and a ridge suits many small effects.
The other members cost more, so each is fitted only on a sign that it will help.
"""

import numpy as np

from mlrwl._core.arrays import Floats, Ints, evenly
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.outcome.arm_effects import with_arm_effects
from mlrwl._models.outcome.boosting import boost
from mlrwl._models.outcome.bumps import fit_broad, fit_local
from mlrwl._models.outcome.ridge import fit_relevance, fit_ridge, polynomial_design
from mlrwl._models.outcome.search.rounds import search, suits_logistic
from mlrwl._models.outcome.shared import Shared
from mlrwl._models.outcome.stack import Stack
from mlrwl._models.outcome.surface import (
    OutcomeModel,
    Surface,
    Terms,
    adjustment,
    product_basis,
    received,
    surface_of,
    total,
    unskewed_atoms,
)
from mlrwl._rule.bases import JoinedBasis, LogisticBasis, ProductBasis

# Searched terms are unsteady, so the folds' fits make up this share of the whole study's surface.
# Weighing all the fits alike adds 2% to the squared error at 400 rows.
_FOLDS_SHARE = 0.6
# Where the ridge earns this weight, effects are spread over many covariates, as broad bumps suit.
_DENSE_WEIGHT, _MANY_COVARIATES = 0.15, 12
# Where it earns this, effects are near enough to quadratic to repay a penalty for each term.
_SMOOTH_WEIGHT = 0.3
# Local bumps use the covariates with this share of the greatest strength. In more than a few
# dimensions, a hundred bumps cover too little to help.
_BUMP_STRENGTH, _MOST_BUMP_COVARIATES = 0.2, 5
# They are tried where products of covariates make up this share of the effects' spread.
_JOINT_SHARE = 0.4
# Trees are grown in full if a few of them predict one fold's residuals with this t statistic.
_TRIAL_TREES, _TREES, _PROMISING = 10, 60, 2.0


def fit_adaptive(study: Study, fold: Ints, seed: int, shared: Shared) -> OutcomeModel:
    x, logistic = adjustment(study), suits_logistic(study)
    scale = _Scale(study, logistic)
    found = shared.each(
        f"search {seed} {logistic}", lambda rows, _: search(rows, seed, logistic), study, fold
    )
    first = OutcomeModel(scale.surface(_blended(found)), tuple(map(scale.surface, found[1:])))
    stack = Stack(study, fold, first)
    design = polynomial_design(study, fold, stack.gls, unskewed_atoms(x))
    stack.add(fit_ridge(design))
    rng, earned = stream(seed, "outcome centres"), stack.weights[1, 1]
    if earned >= _SMOOTH_WEIGHT and design.mixing is None:
        stack.add(fit_relevance(design))
    if earned >= _DENSE_WEIGHT and x.shape[1] >= _MANY_COVARIATES:
        _offer(stack, fit_broad(study, fold, stack.gls, rng))
    drivers = _joint_drivers([surface_of(terms, scale.low, scale.high) for terms in found], x)
    if np.count_nonzero(drivers) > 1:
        _offer(stack, fit_local(study, fold, stack.gls, drivers, rng))

    def trees(rows: Study, number: int, count: int = _TREES) -> Terms:
        searched = _Scale(rows, logistic).surface(found[number])
        return boost(rows, rows.y - received(rows, searched), count, seed)

    if len(found) > 1:
        trial = trees(study.take(fold != 0), 1, _TRIAL_TREES)
        if _promise(stack, surface_of(trial, scale.low, scale.high)) > _PROMISING:
            grown = shared.each(f"trees {seed} {logistic}", trees, study, fold)
            pairs = zip((first.whole, *first.without), grown, strict=True)
            whole, *without = (total([s, surface_of(t, scale.low, scale.high)]) for s, t in pairs)
            stack.add(OutcomeModel(whole, tuple(without)))
    return with_arm_effects(study, fold, stack.gls, stack.model())


class _Scale:
    """Turns searched terms into a surface in the outcome's units, on a study's range."""

    def __init__(self, study: Study, logistic: bool) -> None:
        x = adjustment(study)
        self.low, self.high = x.min(axis=0), x.max(axis=0)
        self.outcomes = (study.y.min(), study.y.max()) if logistic else None

    def surface(self, terms: Terms) -> Surface:
        linear = surface_of(terms, self.low, self.high)
        if self.outcomes is None:
            return linear
        assert isinstance(linear.basis, ProductBasis)
        (lesser, greater), arms = self.outcomes, linear.coef.shape[1]
        parts = product_basis([()], self.low, self.high), LogisticBasis(linear.basis, linear.coef)
        coef = np.vstack([np.full(arms, lesser), (greater - lesser) * np.eye(arms)])
        return Surface(JoinedBasis(parts), coef)


def _blended(found: list[Terms]) -> Terms:
    """The whole study's terms, averaged with the folds' if there are several."""
    folds = len(found) - 1
    if folds < 3:
        return found[0]
    blend: Terms = {}
    for terms, share in zip(
        found, [1 - _FOLDS_SHARE] + [_FOLDS_SHARE / folds] * folds, strict=True
    ):
        for term, coef in terms.items():
            blend[term] = blend.get(term, 0) + share * coef
    return blend


def _offer(stack: Stack, model: OutcomeModel | None) -> None:
    if model is not None:
        stack.add(model)


def _joint_drivers(surfaces: list[Surface], x: Floats) -> Floats:
    """(p,): a scale for the few covariates that modify effects together, or zeros.

    Every fold's search must agree on them, so that no one fold's outcomes can bring one in.
    """
    sample, strengths = x[evenly(len(x), 500)], []
    for surface in surfaces:
        basis = surface.basis
        assert isinstance(basis, ProductBasis)
        values, coef = basis(sample), surface.coef - surface.coef.mean(axis=1, keepdims=True)
        values = values - values.mean(axis=0)
        columns = np.append(basis.column, -1)[basis.terms]
        uses = (columns[:, :, None] == np.arange(x.shape[1])).any(axis=1).T
        sets = np.vstack([uses, uses.sum(axis=0) > 1, uses.any(axis=0)]).astype(float)
        covariance = (values.T @ values) * (coef @ coef.T)
        strengths.append(np.sqrt(np.maximum(((sets @ covariance) * sets).sum(axis=1), 0)))
    strength, (joint, whole) = np.min(strengths, axis=0)[:-2], np.mean(strengths, axis=0)[-2:]
    if not strength.any() or joint <= _JOINT_SHARE * whole:
        return np.zeros(x.shape[1])
    bar = max(_BUMP_STRENGTH * strength.max(), np.sort(strength)[-_MOST_BUMP_COVARIATES:][0])
    return np.sqrt(strength / strength.max()) * (strength >= bar)


def _promise(stack: Stack, surface: Surface) -> float:
    """The t statistic with which a surface fitted without fold 0 predicts its residuals."""
    rows = stack.fold == 0
    study, residual = stack.study.take(rows), stack.residual[rows]
    predicted = received(study, surface)
    products = study.weight * (predicted - predicted.mean()) * (residual - residual.mean())
    if study.cluster is not None:
        products = np.bincount(np.unique(study.cluster, return_inverse=True)[1], products)
    return float(products.sum() / (np.linalg.norm(products) or 1))
