"""The outcome model as the rule may use it: net of costs, and on the rule's covariates alone."""

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import Surface, adjustment, product_basis, terms_of, total
from mlrwl._rule.bases import LINEAR, JoinedBasis, KernelBasis, ProductBasis

_ROWS = 20_000
_RIDGE = 1e-4


def on_rule_covariates(study: Study, surface: Surface) -> Surface:
    """The surface less costs, regressed on those of its functions that use only ``study.x``.

    Confounders that the rule may not look at, and costs that vary by patient, thus count through
    what the rule's covariates reveal about them.
    """
    if not study.x_extra.size and study.cost is None:
        return surface
    p = study.x.shape[1]
    if study.n > _ROWS:
        study = study.take(np.linspace(0, study.n - 1, _ROWS).astype(np.intp))
    joined = isinstance(surface.basis, JoinedBasis)
    products, *bumps = surface.basis.parts if joined else (surface.basis,)  # type: ignore[union-attr]
    assert isinstance(products, ProductBasis)
    low, high = products.low[:p], products.high[:p]

    # Terms in the rule's covariates are kept exactly. Only what is left is regressed.
    terms = terms_of(products)
    own = [i for i, term in enumerate(terms) if all(j < p for j, _, _ in term)]
    kept = [Surface(product_basis([terms[i] for i in own], low, high), surface.coef[own])]
    for part in bumps:
        if isinstance(part, KernelBasis) and not part.scale[p:].any():
            basis = KernelBasis(part.kernel, part.points, part.scale[:p])
            kept.append(Surface(basis, surface.coef[len(terms) :]))
    left = study.less_costs(surface(adjustment(study))) - total(kept)(study.x)
    parts = [tuple(atom for atom in term if atom[0] < p) for term in terms]
    linear = [((j, LINEAR, 0.0),) for j in range(p)]
    regressors = product_basis(list(dict.fromkeys([(), *linear, *parts])), low, high)
    return total([*kept, Surface(regressors, _regress(regressors(study.x), left, study.weight))])


def _regress(design: Floats, targets: Floats, weight: Floats) -> Floats:
    """Ridge regression with a free constant in the first column."""
    weighted = design.T * (weight / weight.sum())
    gram = weighted @ design
    ridge = (_RIDGE + 0.5 * len(gram) / len(design)) * np.diag(gram) + 1e-12
    ridge[0] = 0
    return np.linalg.solve(gram + np.diag(ridge), weighted @ targets)
