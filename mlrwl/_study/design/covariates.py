"""One formula's right side as standardised columns, learned at the fit and replayed after."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.errors import DataError
from mlrwl._core.phrases import quote
from mlrwl._formula.design import Design
from mlrwl._table.columns import Column


@dataclass(frozen=True, eq=False)
class Covariates:
    design: Design
    kept: tuple[int, ...]
    """The design's columns that are used."""
    centre: Floats
    scale: Floats
    """(p,) each: x = (design - centre) / scale."""

    def __post_init__(self) -> None:
        self.centre.flags.writeable = self.scale.flags.writeable = False

    @cached_property
    def names(self) -> tuple[str, ...]:
        names = self.design.names
        return tuple(names[j] for j in self.kept)

    @property
    def units(self) -> Floats:
        """(2, p): the centre and the scale."""
        return np.array([self.centre, self.scale])

    def only(self, wanted: Bools) -> "Covariates":
        kept = tuple(np.compress(wanted, self.kept).tolist())
        return Covariates(self.design, kept, self.centre[wanted], self.scale[wanted])

    def replay(self, columns: Mapping[str, Column], rows: int) -> Floats:
        design = self.design.replay(columns, rows)
        with np.errstate(over="ignore"):
            x = np.take(design, self.kept, axis=1) if self.kept else np.empty((rows, 0))
            x -= self.centre
            x /= self.scale
        # Kernels square these values, which must stay finite.
        if x.size and not (usable := np.abs(x).max(axis=0) < 1e100).all():
            raise DataError(
                f"{quote(self.names[usable.argmin()])} has values too large to work with. Check "
                "its units, or set them to missing if they are codes."
            )
        return x


def units_of(parts: Iterable[Covariates]) -> Floats:
    """(2, columns): the centres and scales of several parts, side by side."""
    return np.hstack([np.empty((2, 0)), *(part.units for part in parts)])
