"""Where to start looking: every corner of two covariates, on a coarse grid."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._models.boxes.box import Box, Face
from mlrwl._rule.menu import CUT_SLACK

# Closer in the tails, where prescribing rules cut.
_QUANTILES = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98])
# Corners cost the square of this. Of more covariates, those that matter most singly are kept.
_MOST_COLUMNS = 16
# The rates below which a corner gains, as shares of the overall rate. The first finds a corner
# that is nearly empty; the second, one that a third covariate would empty.
_BREAK_EVEN = (0.15, 0.6)


class Grid:
    """Which rows lie below each of a few cuts of each covariate."""

    def __init__(self, x: Floats) -> None:
        self.order = np.argsort(x.T, axis=1)
        self.sorted = np.take_along_axis(x.T, self.order, axis=1)
        marks = self.sorted[:, (_QUANTILES * len(x)).astype(np.intp)]
        self.cuts = marks + np.where(_QUANTILES <= 0.5, CUT_SLACK, -CUT_SLACK)
        self.below = (x[:, :, None] < self.cuts).astype(np.float32, order="C")

    def leaning(self, values: Floats) -> Floats:
        """(p, c): for each of (n, c) values, the largest z-score of its difference across a cut."""
        n, below = len(values), self.below.reshape(len(values), -1)
        centred = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-12)
        count = below.sum(axis=0, dtype=float)
        spread = np.sqrt(np.maximum(count * (1 - count / n), 1))
        z = np.abs(below.T @ centred.astype(np.float32)) / spread[:, None]
        return np.asarray(z.reshape(*self.cuts.shape, -1).max(axis=1).round(3))

    def columns_for(self, hit: Bools, among: Bools) -> list[int]:
        """The covariates worth searching."""
        if len(self.cuts) <= _MOST_COLUMNS:
            return list(range(len(self.cuts)))
        z = self.leaning(np.where(among, hit, hit[among].mean())[:, None])[:, 0]
        return sorted(np.argsort(-z, kind="stable")[:_MOST_COLUMNS].tolist())

    def corners(self, hit: Bools, among: Bools, columns: list[int]) -> Iterator[Box]:
        """The corners in which the fewest of the rows ``among`` are hits, for their size."""
        whole = len(columns) == len(self.cuts) and among.all()
        patients = self._everyone if whole else self._counts(among, columns)
        received = self._counts(hit & among, columns)
        for share in _BREAK_EVEN:
            gain = np.float32(share * hit[among].mean()) * patients - received
            kind, *places = np.unravel_index(gain.argmax(), gain.shape)
            faces = set()
            for place, upper in zip(places, (kind < 2, kind < 1), strict=True):
                j, mark = divmod(int(place), len(_QUANTILES))
                faces.add(Face(columns[j], bool(upper), float(self.cuts[columns[j], mark])))
            yield Box(tuple(sorted(faces)))

    @cached_property
    def _everyone(self) -> Ints:
        return self._counts(np.ones(len(self.below), dtype=bool), list(range(len(self.cuts))))

    def _counts(self, rows: Bools, columns: list[int]) -> Ints:
        """(3, cuts, cuts): the rows below both cuts, below the first alone, and below neither."""
        every = len(columns) == len(self.cuts)
        below = self.below[rows] if every else self.below[np.flatnonzero(rows)[:, None], columns]
        below = below.reshape(len(below), len(columns) * len(_QUANTILES))
        both = below.T @ below
        each = both.diagonal()
        first = each[:, None] - both
        return np.stack([both, first, len(below) - each - first])
