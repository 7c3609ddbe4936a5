"""Q(x, a) as a sum over contrasts of a function of x times the contrast, fitted to all rows.

Each function is a few selected terms plus small slopes on every covariate and on bumps. Marginal
likelihood decides how much each of these parts counts.
"""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.factorial.smooth_terms import Components, curved
from mlrwl._models.factorial.sparse_terms import Selected, select_terms
from mlrwl._models.outcome.design import InteractionDesign
from mlrwl._models.outcome.gls import fit_gls
from mlrwl._models.outcome.surface import (
    Surface,
    Term,
    adjustment,
    in_range,
    linear_atoms,
    product_basis,
)
from mlrwl._models.penalties import Groups, solve_ridge, tune_penalties
from mlrwl._rule.bases import JoinedBasis
from mlrwl._rule.cube import Contrasts

# The search's time grows with the rows, and the regression's with rows times columns squared.
_SEARCH_ROWS = 20_000
_FEWEST_COLUMNS, _MOST_COLUMNS, _ROWS_PER_COLUMN = 1200, 2400, 5
# The share of those columns for effects' slopes. Their bumps have the rest.
_LINES = 0.7
# Prognosis has up to this many slopes besides, and a third as many bumps.
_PROGNOSTIC = 300
# The leading components have a variance of their own, since they often matter out of proportion.
_LEADING = 12
# Where each block starts: explaining a hundredth of the outcome's variance.
_FIRST_PENALTY = 100.0
# Degrees of freedom that hold one treatment's slopes at the variance common to all.
_POOLING = 6.0


def fit_factorial(study: Study, contrasts: Contrasts, seed: int, adaptive: bool) -> Surface:
    """A surface with a column for each of ``contrasts.at``, before costs."""
    rng = stream(seed, "factorial model")
    # Centring makes a main effect the one at the usual mix of the others, which the data know best.
    centre = np.average(study.combos[study.arm], axis=0, weights=study.weight)
    table, lines = contrasts.products(study.combos - centre), Components.of(adjustment(study))
    some = study if study.n <= _SEARCH_ROWS else study.take(rng.permutation(study.n)[:_SEARCH_ROWS])
    leading = lines(adjustment(some))[:, : min(_LEADING * 4, study.n // 20)]
    selected = select_terms(some, table[some.arm].T, contrasts.sizes, leading.T, adaptive)

    features, counts = _features(study, lines, selected, rng if adaptive else None)
    block, start = _blocks(contrasts, *counts, selected, study.n)
    gls, everyone = fit_gls(some, selected.residual).on(study), np.full(study.n, -1)
    design = InteractionDesign(study, everyone, features.basis, table, block, gls, features.coef)
    (moments,), start = design.training, start[design.function, design.contrast]
    # Block 0 keeps its priors. Some treatments' effects vary more than others'.
    varying = (design.block > 0) & (design.function > 0) & (design.contrast > 0)
    groups = Groups(design.block - 1), Groups(np.where(varying, design.contrast, -1), _POOLING)
    penalty = tune_penalties(moments.zz, moments.zy, start, groups, (moments.yy, moments.rows))
    coef = design.by_contrast(solve_ridge(moments.zz, moments.zy, penalty))
    return Surface(features.basis, contrasts.uncentred(coef, centre, np.ones(len(centre))))


def _features(
    study: Study, lines: Components, selected: Selected, rng: np.random.Generator | None
) -> tuple[Surface, tuple[int, int]]:
    """The constant, the lines, the curves and the selected terms; and how many lines and curves."""
    x, p = adjustment(study), study.x.shape[1]
    low, high = x.min(axis=0), x.max(axis=0)
    terms: list[Term] = [(), *((atom,) for atom in linear_atoms(x))]
    terms = list(dict.fromkeys([*terms, *selected.terms]))
    products = product_basis([in_range(term, low, high) for term in terms], low, high)
    curves = None if rng is None else curved(study, rng)
    width = len(terms) + (len(curves[0].centres) if curves else 0)

    def placed(components: Components, rows: Ints) -> Floats:
        axes = np.zeros((width, len(components.centre)))
        axes[0], axes[rows] = -components.centre, components.axes
        return axes

    parts = [np.eye(width, 1), placed(lines, 1 + np.arange(x.shape[1])), np.empty((width, 0))]
    if curves:
        parts[2] = placed(curves[1], np.r_[1 : p + 1, len(terms) : width])
    own = np.array([terms.index(term) for term in selected.terms], dtype=np.intp)
    centred = np.eye(width)[:, own]
    centred[0] -= (own > 0) * products(x[:: study.n // _SEARCH_ROWS + 1]).mean(axis=0)[own]
    mixing, counts = np.hstack([*parts, centred]), (parts[1].shape[1], parts[2].shape[1])
    if not curves:
        return Surface(products, mixing), counts
    bumps = replace(curves[0], scale=np.pad(curves[0].scale, (0, x.shape[1] - p)))
    return Surface(JoinedBasis((products, bumps)), mixing), counts


def _blocks(
    contrasts: Contrasts, lines: int, curves: int, selected: Selected, n: int
) -> tuple[Ints, Floats]:
    """(features, contrasts) each: the block that shares a prior variance, and a first penalty.

    Interactions get slopes only where there is room.
    """
    room = int(np.clip(n // _ROWS_PER_COLUMN, _FEWEST_COLUMNS, _MOST_COLUMNS))
    sets = [np.flatnonzero(contrasts.sizes == size) for size in range(contrasts.order + 1)]
    line, curve = 1 + np.arange(lines), 1 + lines + np.arange(curves)
    slopes, bends = (int(share * room / contrasts.treatments) for share in (_LINES, 1 - _LINES))
    members = [(np.zeros(1, dtype=np.intp), own) for own in sets[1:]]
    members += [
        (line[:_LEADING], sets[0]),
        (line[_LEADING:_PROGNOSTIC], sets[0]),
        (curve[: _PROGNOSTIC // 3], sets[0]),
        (line[:_LEADING], sets[1]),
        (line[_LEADING:slopes], sets[1]),
        (curve[:bends], sets[1]),
    ]
    if len(sets) > 2 and lines * (len(sets[1]) + len(sets[2])) <= _LINES * room:
        members.append((line, sets[2]))
    block = np.full((1 + lines + curves + len(selected.terms), len(contrasts.sets)), -1)
    start = np.full(block.shape, 1e-8)
    for number, (features, own) in enumerate(members, start=1):
        # A block that many contrasts share starts lower, since few of them are likely to matter.
        block[np.ix_(features, own)] = number
        start[np.ix_(features, own)] = _FIRST_PENALTY * np.sqrt(len(own))
    last = np.arange(1 + lines + curves, len(block)), selected.contrast
    block[0, 0], block[last], start[last] = 0, 0, selected.penalty
    return block, start
