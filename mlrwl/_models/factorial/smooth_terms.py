"""Smooth functions of the covariates, for effects that are spread over many of them."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats, evenly
from mlrwl._core.study import Study
from mlrwl._models.outcome.bumps import MOST_CENTRES, broad_scale, place_bumps
from mlrwl._rule.bases import BumpBasis

# A component with less than this share of the variance is rounding error.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Components:
    """Principal components ``columns @ axes - centre``, the largest first. Variances sum to 1."""

    axes: Floats
    centre: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Components":
        mean = columns.mean(axis=0)
        centred = columns - mean
        values, axes = np.linalg.eigh(centred.T @ centred / len(columns))
        kept = np.flatnonzero(values > _NEGLIGIBLE * max(values.sum(), _NEGLIGIBLE))[::-1]
        axes = axes[:, kept] / np.sqrt(values[kept].sum() or 1)
        return cls(axes, mean @ axes)

    def __call__(self, columns: Floats) -> Floats:
        return columns @ self.axes - self.centre


def curved(study: Study, rng: np.random.Generator) -> tuple[BumpBasis, Components] | None:
    """Bumps, and the components of what lines leave of their kernel, in ``[x, bumps(x)]``."""
    if not (placed := place_bumps(study.x, broad_scale(study.x), MOST_CENTRES, rng)):
        return None
    (bumps, whiten), x = placed, study.x[evenly(study.n, 30 * MOST_CENTRES)]
    white = bumps(x) @ whiten
    slopes = np.linalg.lstsq(x - x.mean(axis=0), white, rcond=1e-6)[0]
    left = Components.of(white - x @ slopes)
    return bumps, Components(np.vstack([-slopes, whiten]) @ left.axes, left.centre)
