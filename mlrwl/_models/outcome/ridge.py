"""The standard outcome model: a ridge regression whose penalties the data choose.

Columns fall into blocks by their degree in the covariates and their order in the treatments.
Each block has its own prior variance, set by marginal likelihood, so a block with no signal
vanishes and one with a strong signal is hardly shrunk.
"""

import numpy as np
from scipy.linalg import block_diag

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.design import InteractionDesign, Moments, contrast_table
from mlrwl._models.outcome.gls import Gls
from mlrwl._models.outcome.surface import (
    Atom,
    OutcomeModel,
    adjustment,
    linear_atoms,
    polynomial_basis,
)
from mlrwl._models.penalties import Groups, solve_ridge, tune_penalties

# Cost grows with the square of the columns. Linear effects may pass the first bound.
_USUAL_COLUMNS, _MOST_COLUMNS = 480, 1000
# Every pair of twenty treatments, and as many covariates as leave room for all their products.
_MOST_CONTRASTS, _MOST_QUADRATIC = 220, 24
# With more covariates, principal components are split at these ranks into blocks of their own,
# each about twice the last, since leading components often matter out of proportion.
_TIERS = np.array([1, 11, 31, 71, 151, 400])


def polynomial_design(
    study: Study, fold: Ints, gls: Gls, atoms: list[Atom] | None = None
) -> InteractionDesign:
    """Linear and, where there is room, quadratic terms, times treatment contrasts."""
    x = adjustment(study)
    quadratic = x.shape[1] <= _MOST_QUADRATIC
    basis, degree = polynomial_basis(x, atoms or linear_atoms(x), quadratic)
    table, order = contrast_table(study, _MOST_CONTRASTS)
    if quadratic:
        return InteractionDesign(study, fold, basis, table, _blocks(degree, order), gls)
    # Leading components are admitted first, so that too many covariates cost the least of them.
    axes = np.linalg.eigh(np.cov(basis(x[:: len(x) // 5000 + 1])[:, 1:].T))[1]
    mixing = block_diag(1.0, axes[:, ::-1])[:, : _TIERS[-1]]
    tier = np.searchsorted(_TIERS, np.arange(mixing.shape[1]), "right")
    return InteractionDesign(study, fold, basis, table, _tiered_blocks(tier, order), gls, mixing)


def fit_ridge(design: InteractionDesign) -> OutcomeModel:
    """So few penalties hardly follow any one fold's outcomes, so all the rows choose them."""
    penalty = _penalties(design, design.training[0], [])
    return design.model([solve_ridge(own.zz, own.zy, penalty) for own in design.training])


def fit_relevance(design: InteractionDesign) -> OutcomeModel:
    """Automatic relevance determination: each function of x also has a variance of its own.

    A term that matters under one treatment is then trusted under the others. So many penalties
    would flatter the held-out fits, unless each of those chose its own.
    """
    functions = [Groups(np.where(design.function > 0, design.function, -1), pooling=1.0)]
    return design.model(
        [solve_ridge(own.zz, own.zy, _penalties(design, own, functions)) for own in design.training]
    )


def _penalties(design: InteractionDesign, moments: Moments, others: list[Groups]) -> Floats:
    block = np.unique(design.block, return_inverse=True)[1]
    # Each block starts out explaining as much as the noise does. The constant is not shrunk.
    start = np.bincount(block)[block].astype(float)
    start[0], block[0] = 1e-8, -1
    groups = [Groups(block), *others]
    return tune_penalties(moments.zz, moments.zy, start, groups, (moments.yy, moments.rows))


def _blocks(degree: Ints, order: Ints) -> Ints:
    """(functions, contrasts): each column's block, or -1. Plainer blocks are admitted first."""
    kinds = [(d, o) for d in range(degree.max() + 1) for o in range(order.max() + 1)]
    kinds.sort(key=lambda kind: (kind[0] > 0, kind[0] > 1 and kind[1] > 0, kind[1], kind[0]))
    rooms = [_MOST_COLUMNS if d < 2 and o <= 2 else _USUAL_COLUMNS for d, o in kinds]
    return _admit(degree, order, kinds, rooms)


def _tiered_blocks(tier: Ints, order: Ints) -> Ints:
    kinds = [(t, o) for t in range(tier.max() + 1) for o in range(order.max() + 1)]
    kinds.sort(key=lambda kind: (kind[0] > 0, max(kind[1], 1), *kind))
    return _admit(
        tier, order, kinds, [_MOST_COLUMNS if o < 2 else _USUAL_COLUMNS for _, o in kinds]
    )


def _admit(family: Ints, order: Ints, kinds: list[tuple[int, int]], rooms: list[int]) -> Ints:
    """Number the blocks in turn, leaving out any that would take the columns past its room."""
    block = np.full((len(family), len(order)), -1)
    used = 0
    for number, ((f, o), room) in enumerate(zip(kinds, rooms, strict=True)):
        members = np.outer(family == f, order == o)
        if f == 0 or (f, o) == (1, 0) or used + members.sum() <= room:
            block[members] = number
            used += members.sum()
    return block
