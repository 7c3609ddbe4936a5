"""One formula's right side as standardised columns, learned at the fit and replayed after."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.errors import DataError, DataWarning
from mlrwl._core.muting import muted
from mlrwl._core.phrases import quote
from mlrwl._core.study import Factor
from mlrwl._formula.design import Design
from mlrwl._study.design.scaling import standardise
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

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors that have an indicator for each level."""
        place = {column: j for j, column in enumerate(self.kept)}
        return tuple(
            Factor(tuple(place[column] for column in columns), ordered)
            for columns, ordered in self.design.indicators()
            if all(column in place for column in columns)
        )

    @cached_property
    def printed(self) -> tuple[int, ...]:
        """The columns of the design as written that the columns used are made of."""
        used = abs(self.design.loadings[1:, list(self.kept)]) @ np.ones(len(self.kept))
        return tuple(np.flatnonzero(used).tolist())

    @cached_property
    def printed_names(self) -> tuple[str, ...]:
        names = self.design.written.names
        return tuple(names[j] for j in self.printed)

    @cached_property
    def _loadings(self) -> Any:
        """Sparse, (1 + printed, p)."""
        rows = [0, *(j + 1 for j in self.printed)]
        return self.design.loadings[:, list(self.kept)].tocsr()[rows]

    def printed_coefficients(self, intercept: Floats, coef: Floats) -> Floats:
        """(1 + printed, K): the same linear scores, of the columns as written in their units."""
        slopes = coef / self.scale[:, None]
        table = self._loadings @ slopes
        table[0] += intercept - self.centre @ slopes
        return table

    def printed_sizes(self, sizes: Floats) -> Floats:
        """(printed, K): of (p, K) sizes, the largest among the columns that bear on each row."""
        rows = self._loadings[1:]
        bearing = np.split(rows.indices, rows.indptr[1:-1])[: rows.shape[0]]
        return np.reshape([sizes[own].max(axis=0) for own in bearing], (-1, sizes.shape[1]))

    def only(self, wanted: Bools) -> "Covariates":
        kept = tuple(np.compress(wanted, self.kept).tolist())
        return Covariates(self.design, kept, self.centre[wanted], self.scale[wanted])

    def replay(self, columns: Mapping[str, Column], rows: int) -> Floats:
        return self.build(self.design.values(columns), rows)

    def build(self, values: Mapping[str, Any], rows: int) -> Floats:
        """(n, p), from the values of the design's factors."""
        x = self.design.build(values, rows)
        with np.errstate(over="ignore"):
            x = x if len(self.kept) == x.shape[1] else x.take(np.array(self.kept, np.intp), axis=1)
            x -= self.centre
            x /= self.scale
        # Kernels square these values, which must stay finite.
        if x.size and not (usable := np.maximum(x.max(axis=0), -x.min(axis=0)) < 1e100).all():
            raise DataError(
                f"{quote(self.names[usable.argmin()])} has values too large to work with. Check "
                "its units, or set them to missing if they are codes."
            )
        return x


def units_of(parts: Iterable[Covariates]) -> Floats:
    """(2, columns): the centres and scales of several parts, side by side."""
    return np.hstack([np.empty((2, 0)), *(part.units for part in parts)])


def printed_columns(
    parts: Iterable[Covariates], columns: Mapping[str, Column], weight: Floats
) -> Floats:
    """(n, distinct names): the fit's rows in the parts' printed columns, standardised."""
    named: dict[str, Floats] = {}
    for part in parts:
        # The fit has given any warning about these rows.
        with muted(DataWarning):
            matrix = part.design.written.replay(columns, len(weight))
        for name, j in zip(part.printed_names, part.printed, strict=True):
            named.setdefault(name, matrix[:, j])
    x = np.reshape(list(named.values()), (-1, len(weight))).T
    scaled = standardise(x, weight, list(named))
    x[:, scaled.kept], x[:, ~scaled.kept] = scaled.x, 0
    return x
