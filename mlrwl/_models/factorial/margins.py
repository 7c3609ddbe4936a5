"""Each treatment's own propensity, and the weights that it gives to a combination never seen."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.propensity.model import Propensity, fit_propensity
from mlrwl._rule.cube import Contrasts, codes_of

# No chance is taken to be nearer 0 or 1 than this, unless the treatment's own share nearly is.
_LEAST_CHANCE = 0.01
# What is left of an aliased contrast, as a share of its length squared, is only rounding error.
_ALIASED = 1e-9
_JITTER = 1e-8


@dataclass(frozen=True, kw_only=True)
class Margins(Propensity):
    """Unless it is known, a combination's probability is the product of its treatments'."""

    chances: Floats
    """(n, K): the chance of being given each treatment."""

    def take(self, rows: Ints) -> Self:
        own = {name: getattr(self, name)[rows] for name in ("raw", "received", "chances")}
        return replace(self, **own)

    def listing(self, arms: int) -> Self:
        """The same, for a longer list of arms."""
        shares = np.pad(self.shares, (0, arms - len(self.shares)))
        return replace(self, shares=shares, floor=np.zeros(arms))

    def of_each(self, signs: Floats) -> Floats:
        """(n, K): the chance of each of these (n, K) decisions."""
        return np.where(signs > 0, self.chances, 1 - self.chances)


def fit_margins(study: Study, adaptive: bool) -> Margins:
    """A logit for each treatment, unless stated probabilities show that covariates played no part.

    A probability that differs by row is only that of the combination received, and says too
    little about the others.
    """
    given = study.combos[study.arm] > 0
    shares = np.average(given, axis=0, weights=study.weight)
    chances, converged, kind = np.tile(shares, (study.n, 1)), True, "known"
    if not _is_by_arm(study):
        fits = [fit_propensity(two_arms(study, own), adaptive=adaptive) for own in given.T]
        raw = np.column_stack([fit.raw for fit in fits])
        chances, converged = np.where(given, raw, 1 - raw), all(fit.converged for fit in fits)
        kind = "logit" if any(fit.kind == "logit" for fit in fits) else "shares"
    least = np.clip(np.minimum(shares, 1 - shares) / 2, 1 / (2 * study.n), _LEAST_CHANCE)
    chances = np.clip(chances, least, 1 - least)
    joint = np.where(given, chances, 1 - chances).prod(axis=1)
    joint = joint if study.known is None else study.known
    return Margins(
        kind=kind,  # type: ignore[arg-type]
        raw=joint,
        received=joint,
        floor=np.zeros(len(study.combos)),
        shares=study.counts / study.n,
        converged=converged,
        chances=chances,
    )


def _is_by_arm(study: Study) -> bool:
    return study.known is not None and (study.known_by_arm is not None or not np.ptp(study.known))


def two_arms(study: Study, given: Bools) -> Study:
    combos = np.array([[-1.0], [1.0]])
    return study.with_arms(combos, given.astype(np.intp))


class Representer:
    """Weights under which the residuals of all rows estimate a model's error at any combination.

    With ψ(x, a) the products of the standardised treatments, and Γ their second moments, a row's
    weight for the combination d is ψ(x, d)' Γ⁻¹ ψ(x, a). That is exact if Γ does not depend on x:
    in a trial of any design, and where treatments are independent given x.
    """

    def __init__(self, study: Study, contrasts: Contrasts, chances: Floats) -> None:
        self.contrasts = contrasts
        self.centre, self.scale = 2 * chances - 1, 2 * np.sqrt(chances * (1 - chances))
        own = self._products(study.combos[study.arm], slice(None))
        kept = _independent(contrasts.gram(codes_of(study.combos[study.counts > 0])))
        moments = (own[:, kept].T * study.weight) @ own[:, kept] / study.weight.sum()
        values, axes = np.linalg.eigh(moments)
        self.whiten = np.zeros((len(contrasts.sets), len(values)))
        self.whiten[kept] = axes / np.sqrt(np.maximum(values, _JITTER))
        self.white = own @ self.whiten

    def towards(self, signs: Floats, rows: Ints) -> Floats:
        """For these rows and their (m, K) combinations: what ``white`` is to be multiplied by.

        The inner product is the row's weight, and the squared length is that weight's mean square.
        """
        return self._products(signs, rows) @ self.whiten

    @cached_property
    def by_contrast(self) -> Floats:
        """(n, C): each row's weight for the coefficient of each of ``contrasts.at``."""
        return self.contrasts.uncentred(self.white @ self.whiten.T, self.centre, self.scale)

    def _products(self, signs: Floats, rows: Ints | slice) -> Floats:
        return self.contrasts.products((signs - self.centre[rows]) / self.scale[rows])


def _independent(gram: Floats) -> Bools:
    """The columns that the earlier ones do not span, by a Cholesky factorisation."""
    factor, kept = np.zeros(gram.shape), np.zeros(len(gram), dtype=bool)
    for c, column in enumerate(gram):
        left = column - factor[:, :c] @ factor[c, :c]
        if left[c] > _ALIASED * column[c]:
            factor[:, c], kept[c] = left / np.sqrt(left[c]), True
    return kept
