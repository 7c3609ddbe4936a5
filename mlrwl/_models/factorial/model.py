"""Q(x, a) as a sum over contrasts of a function of x times the contrast, fitted to all rows.

Each function is a few found terms plus small slopes on every covariate and on bumps. The evidence
decides how much each of these parts counts.
"""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._models.factorial.bayes import Columns, correlation_within, posterior_mean
from mlrwl._models.factorial.selection import Found, select
from mlrwl._models.factorial.smooth_terms import Components, curved
from mlrwl._models.outcome.surface import Surface, Term, adjustment, linear_atoms, product_basis
from mlrwl._rule.bases import JoinedBasis
from mlrwl._rule.cube import Contrasts

# The regression's time grows with rows times columns squared, and the search's with rows.
_MOST_ROWS, _SEARCH_ROWS = 60_000, 20_000
_FEWEST_COLUMNS, _MOST_COLUMNS, _ROWS_PER_COLUMN = 1200, 2400, 5
# The share of the columns that effects' slopes may take, and that their bumps may.
_LINES, _BUMPS = 0.7, 0.3
_PROGNOSTIC_LINES, _PROGNOSTIC_BUMPS = 300, 100
# The leading components have a variance of their own, since they often matter out of proportion.
_LEADING = 12
# On the constant. The outcome has unit variance.
_FLAT_PRIOR = 100.0

_Block = tuple[Ints, Ints]
"""Features and contrasts, each of the one to be multiplied by each of the other."""


def fit_factorial(study: Study, contrasts: Contrasts, seed: int, adaptive: bool) -> Surface:
    """A surface with a column for each of ``contrasts.at``, before costs."""
    rng = stream(seed, "factorial model")
    if study.n > _MOST_ROWS:
        study = study.take(rng.permutation(study.n)[:_MOST_ROWS])
    mean, spread = np.average(study.y, weights=study.weight), float(study.y.std()) or 1.0
    # Unequal weights carry the evidence of fewer rows.
    weight = study.weight * study.weight.sum() / (study.weight @ study.weight)
    study = replace(study.with_outcome(y=(study.y - mean) / spread), weight=weight)
    signs, x = study.combos[study.arm], adjustment(study)
    # Centring makes a main effect the one at the usual mix of the others, which the data know best.
    centre = np.average(signs, axis=0, weights=weight)
    given, lines = contrasts.products(signs - centre), Components.of(x)
    rows = np.arange(study.n) if study.n <= _SEARCH_ROWS else rng.permutation(study.n)
    rows = rows[:_SEARCH_ROWS]
    some, leading = study.take(rows), lines(x[rows])[:, : min(_LEADING * 4, study.n // 20)]
    base = np.hstack([given[rows][:, contrasts.sizes < 2], leading])
    found = select(some, given[rows], contrasts.sizes, base, adaptive)

    surface, counts = _features(study, lines, found, rng if adaptive else None)
    columns = _columns(_blocks(contrasts, *counts, study.n), found, 1 + sum(counts))
    correlation = correlation_within(found.residual, some.cluster)
    fitted = posterior_mean(study, surface(x), given, columns, correlation)
    table = np.zeros((surface.coef.shape[1], len(contrasts.sets)))
    np.add.at(table, (columns.feature, columns.contrast), fitted * spread)
    coef = contrasts.uncentred(surface.coef @ table, centre, np.ones(len(centre)))
    coef[0, 0] += mean
    return Surface(surface.basis, coef)


def _features(
    study: Study, lines: Components, found: Found, rng: np.random.Generator | None
) -> tuple[Surface, tuple[int, int]]:
    """The constant, the lines, the curves and the found terms; and how many lines and curves."""
    x, p = adjustment(study), study.x.shape[1]
    terms: list[Term] = [(), *((atom,) for atom in linear_atoms(x))]
    terms = list(dict.fromkeys([*terms, *found.terms]))
    products = product_basis(terms, x.min(axis=0), x.max(axis=0))
    curves = None if rng is None else curved(study, rng)
    width = len(terms) + (len(curves[0].centres) if curves else 0)

    def placed(components: Components, rows: Ints) -> Floats:
        axes = np.zeros((width, len(components.centre)))
        axes[0], axes[rows] = -components.centre, components.axes
        return axes

    parts = [np.eye(width, 1), placed(lines, 1 + np.arange(x.shape[1])), np.empty((width, 0))]
    if curves:
        parts[2] = placed(curves[1], np.r_[1 : p + 1, len(terms) : width])
    values = products(x[:: study.n // _SEARCH_ROWS + 1])
    own = np.array([terms.index(term) for term in found.terms], dtype=np.intp)
    scale = np.where(own > 0, np.maximum(values.std(axis=0)[own], 1e-6), 1)
    standard = np.eye(width)[:, own] / scale
    standard[0] -= (own > 0) * values.mean(axis=0)[own] / scale
    mixing, counts = np.hstack([*parts, standard]), (parts[1].shape[1], parts[2].shape[1])
    if not curves:
        return Surface(products, mixing), counts
    bumps = replace(curves[0], scale=np.pad(curves[0].scale, (0, x.shape[1] - p)))
    return Surface(JoinedBasis((products, bumps)), mixing), counts


def _blocks(contrasts: Contrasts, lines: int, curves: int, n: int) -> list[_Block]:
    """What shares a prior variance. Interactions get slopes only where there is room."""
    room = int(np.clip(n // _ROWS_PER_COLUMN, _FEWEST_COLUMNS, _MOST_COLUMNS))
    sets = [np.flatnonzero(contrasts.sizes == size) for size in range(contrasts.order + 1)]
    line, curve = 1 + np.arange(lines), 1 + lines + np.arange(curves)
    slopes, bends = (int(share * room / contrasts.treatments) for share in (_LINES, _BUMPS))
    blocks = [(np.zeros(1, dtype=np.intp), own) for own in sets[1:]]
    blocks += [
        (line[:_LEADING], sets[0]),
        (line[_LEADING:_PROGNOSTIC_LINES], sets[0]),
        (curve[:_PROGNOSTIC_BUMPS], sets[0]),
        (line[:_LEADING], sets[1]),
        (line[_LEADING:slopes], sets[1]),
        (curve[:bends], sets[1]),
    ]
    if len(sets) > 2 and lines * (len(sets[1]) + len(sets[2])) <= _LINES * room:
        blocks.append((line, sets[2]))
    return [block for block in blocks if block[0].size and block[1].size]


def _columns(blocks: list[_Block], found: Found, first_found: int) -> Columns:
    """The constant, each block's columns, and the found terms."""
    feature = np.concatenate([np.repeat(own, len(sets)) for own, sets in blocks])
    contrast = np.concatenate([np.tile(sets, len(own)) for own, sets in blocks])
    block = np.repeat(np.arange(len(blocks)), [len(own) * len(sets) for own, sets in blocks])
    # A block that many contrasts share starts lower, since few of them are likely to matter.
    share = np.array([len(sets) ** -0.5 for _, sets in blocks])[block]
    count = len(found.terms)
    return Columns(
        feature=np.r_[0, feature, first_found + np.arange(count)],
        contrast=np.r_[0, contrast, found.contrast],
        block=np.r_[-1, block, np.full(count, -1)],
        variance=np.r_[_FLAT_PRIOR, share, found.variance],
    )
