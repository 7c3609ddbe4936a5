"""Costly fits that the folds of one analysis have in common."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.study import Study

T = TypeVar("T")


@dataclass(frozen=True)
class Shared:
    """Fits filed under the folds that they left out.

    Cross-fitting tunes within each fold, so the fit without folds j and k is wanted twice. A fit
    must depend on nothing but its own rows, and is also filed under a digest of them. Finding one
    here therefore saves time and changes no result.
    """

    left_out: frozenset[int] = frozenset()
    fits: dict[tuple[str, frozenset[int], bytes], Any] = field(default_factory=dict)

    def without(self, fold: int) -> Self:
        """The same store, for the study less one fold, with the others renumbered in order."""
        for earlier in sorted(self.left_out):
            fold += earlier <= fold
        return type(self)(self.left_out | {fold}, self.fits)

    def each(self, name: str, fit: Callable[[Study, int], T], study: Study, fold: Ints) -> list[T]:
        """``fit`` of the whole study, then without each fold. It is told its place in that list."""
        others = (
            self.without(f)._once(name, fit, study.take(fold != f), f + 1)
            for f in range(fold.max() + 1)
        )
        return [self._once(name, fit, study, 0), *others]

    def _once(self, name: str, fit: Callable[[Study, int], T], study: Study, place: int) -> T:
        key = name, self.left_out, _digest(study)
        if key not in self.fits:
            self.fits[key] = fit(study, place)
        return self.fits[key]


def _digest(study: Study) -> bytes:
    digest = hashlib.sha256()
    parts = study.y, study.arm, study.combos, study.weight, study.x, study.x_extra, study.cluster
    for part in (*parts, study.interaction_order):
        digest.update(b"" if part is None else np.asarray(part).tobytes())
    return digest.digest()
