"""Smooth functions of the covariates, for effects that are spread over many of them."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.study import Study
from mlrwl._models.outcome.bumps import centres_of
from mlrwl._rule.bases import BumpBasis, kernel_points
from mlrwl._rule.kernels import RBF

_CENTRES, _POINTS = 150, 4000
# gamma is this over the covariates' summed variance.
_SHARPNESS = 0.7
# Keeps nearly equal bumps from being told apart by rounding.
_JITTER = 1e-2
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
    x = study.x[rng.permutation(study.n)[:_POINTS]]
    scale = np.full(x.shape[1], np.sqrt(_SHARPNESS / max(x.shape[1], 1)))
    if not x.size or len(centres := centres_of(kernel_points(x, scale), _CENTRES)) < 3:
        return None
    bumps = BumpBasis(centres, scale)
    # Whitening makes a ridge a penalty on the kernel's norm.
    values, axes = np.linalg.eigh(RBF(1.0)(centres, centres))
    whiten = axes / np.sqrt(np.maximum(values, 0) + _JITTER)
    white = bumps(x) @ whiten
    slopes = np.linalg.lstsq(x - x.mean(axis=0), white, rcond=1e-6)[0]
    left = Components.of(white - x @ slopes)
    return bumps, Components(np.vstack([-slopes, whiten]) @ left.axes, left.centre)
