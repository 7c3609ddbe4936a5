"""The standard outcome model: a ridge regression whose penalties the data choose.

Columns fall into blocks by their degree in the covariates and their order in the treatments.
Each block has its own prior variance, set by marginal likelihood, so a block with no signal
vanishes and one with a strong signal is hardly shrunk.
"""

import numpy as np
from scipy.linalg import block_diag, lapack

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.crossed import Crossed, Moments, contrast_table
from mlrwl._models.outcome.discounts import Evidence
from mlrwl._models.outcome.surface import (
    Atom,
    OutcomeModel,
    adjustment,
    linear_atoms,
    polynomial_basis,
)

# Cost grows with the square of the columns. Linear effects may pass the first bound.
_USUAL_COLUMNS, _MOST_COLUMNS = 480, 1000
_MOST_CONTRASTS = 220
_MOST_QUADRATIC = 24
# With more covariates, principal components are split at these ranks into blocks of their own.
_TIERS = np.array([1, 11, 31, 71, 151, 400])
_UPDATES = 6


def polynomial_design(
    study: Study, fold: Ints, evidence: Evidence, atoms: list[Atom] | None = None
) -> Crossed:
    """Linear and, where there is room, quadratic terms, times treatment contrasts."""
    x = adjustment(study)
    quadratic = x.shape[1] <= _MOST_QUADRATIC
    basis, degree = polynomial_basis(x, atoms or linear_atoms(x), quadratic)
    table, order = contrast_table(study, _MOST_CONTRASTS)
    if quadratic:
        return Crossed(study, fold, basis, table, _blocks(degree, order), evidence)
    # Leading components are admitted first, so that too many covariates cost the least of them.
    axes = np.linalg.eigh(np.cov(basis(x[:: len(x) // 5000 + 1])[:, 1:].T))[1]
    mixing = block_diag(1.0, axes[:, ::-1])[:, : _TIERS[-1]]
    tier = np.searchsorted(_TIERS, np.arange(mixing.shape[1]), "right")
    return Crossed(study, fold, basis, table, _tiered_blocks(tier, order), evidence, mixing)


def fit_ridge(design: Crossed) -> OutcomeModel:
    penalty = choose_penalties(design.training[0], design.block)
    return design.model([solve(moments, penalty) for moments in design.training])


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


def choose_penalties(moments: Moments, block: Ints) -> Floats:
    """Each column's penalty, by MacKay's fixed-point updates of the marginal likelihood."""
    block = np.unique(block, return_inverse=True)[1]
    sizes = np.bincount(block)
    penalty = sizes.astype(float)
    for _ in range(_UPDATES):
        # A block that is shrunk this hard is gone, and leaving it out saves most of the work.
        live = np.flatnonzero(penalty[block] < 1e3 * moments.rows)
        own = penalty[block[live]]
        own[0] = 1e-8
        inverse = lapack.dtrtri(_factor(moments.zz[live][:, live], own), lower=True)[0]
        coef = np.zeros(len(block))
        coef[live] = inverse.T @ (inverse @ moments.zy[live])
        freedom = np.maximum(1 - own * np.einsum("ij,ij->j", inverse, inverse), 0)
        noise = max(moments.squared_error(coef) / max(moments.rows - freedom.sum(), 1), 1e-8)
        signal = np.bincount(block, coef**2)
        used = np.bincount(block[live], freedom, len(sizes))
        penalty = np.clip(noise * (used + 1e-12) / (signal + 1e-30), 1e-4, 1e3 * moments.rows)
        penalty[block[0]] = 1e-8
    return penalty[block]


def solve(moments: Moments, penalty: Floats) -> Floats:
    return lapack.dpotrs(_factor(moments.zz, penalty), moments.zy, lower=True)[0]


def _factor(gram: Floats, penalty: Floats) -> Floats:
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += penalty + 1e-10 * np.diag(gram).max()
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise FloatingPointError("The outcome model's equations are singular.")
    return factor
