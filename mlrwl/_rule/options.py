"""Choosing among the permitted combinations. ``Listed`` enumerates them, and ``Search`` climbs."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks
from mlrwl._rule.cube import codes_of
from mlrwl._rule.values import Values

NO_OPTION = -1
"""The code, and the arm, of a patient for whom every combination is barred."""


@dataclass(frozen=True)
class Bars:
    """Restrictions as they fall on n rows."""

    patterns: Floats
    """(R, K): 1 for given, -1 for withheld, 0 for either. Combinations that match are barred."""
    applying: Bools
    """(n, R)"""

    @classmethod
    def none(cls, rows: int, treatments: int) -> Self:
        return cls(np.empty((0, treatments)), np.empty((rows, 0), dtype=bool))

    def take(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(self.patterns, self.applying[rows])

    def denying(self, denied: Bools) -> Self:
        """With these (n, K) treatments barred too."""
        some = denied.any(axis=0)
        patterns = np.vstack([self.patterns, np.eye(denied.shape[1])[some]])
        return type(self)(patterns, np.hstack([self.applying, denied[:, some]]))

    def broken(self, codes: Ints) -> Ints:
        """(n, J): how many of each row's restrictions bar its (n, J) codes, or (J,) shared ones."""
        masks, wanted = codes_of(np.abs(self.patterns)), codes_of(self.patterns)
        if codes.ndim == 1:
            matches = (codes & masks[:, None] == wanted[:, None]).astype(np.float32)
            return (self.applying.astype(np.float32) @ matches).astype(np.int16)
        count = np.zeros(codes.shape, dtype=np.int16)
        for mask, own, rows in zip(masks, wanted, self.applying.T, strict=True):
            count[rows] += codes[rows] & mask == own
        return count

    def alike(self, codes: Ints) -> tuple[Ints, Ints]:
        """Rows with the same code and restrictions: the first of each kind, and each row's kind."""
        parts = codes.astype(np.int32)[:, None].view(np.uint8), np.packbits(self.applying, axis=1)
        keys = np.ascontiguousarray(np.hstack(parts))
        keys = keys.view(f"V{keys.shape[1]}").ravel()
        return np.unique(keys, return_index=True, return_inverse=True)[1:]


class Options(Protocol):
    """The combinations that may be recommended. No row affects another's answer."""

    @property
    def count(self) -> int:
        """How many there are."""

    def holds(self, codes: Ints) -> Bools:
        """Which of these codes are among them."""

    def best(self, values: Values, bars: Bars) -> Ints:
        """(n,): each row's permitted code of the highest value, or NO_OPTION."""

    def near(self, codes: Ints) -> Ints:
        """(J, n), or (J, 1) for all rows: the options worth setting beside these (n,) codes."""


@dataclass(frozen=True, eq=False)
class Listed:
    """Options few enough to try each. Among equals, the first wins."""

    codes: Ints

    @property
    def count(self) -> int:
        return len(self.codes)

    def holds(self, codes: Ints) -> Bools:
        return np.isin(codes, self.codes)

    def best(self, values: Values, bars: Bars) -> Ints:
        places = np.empty(len(values.table), dtype=np.intp)
        for rows in chunks(len(places), len(self.codes)):
            permitted = bars.take(rows).broken(self.codes) == 0
            places[rows] = best_permitted(values.take(rows).listed(self.codes), permitted)
        return np.append(self.codes, NO_OPTION)[places]

    def near(self, codes: Ints) -> Ints:
        return self.codes[:, None]


def best_permitted(values: Floats, permitted: Bools) -> Ints:
    """The place of the highest permitted of (..., M) values, or NO_OPTION."""
    best = np.where(permitted, values, -np.inf).argmax(axis=-1)
    return np.where(permitted.any(axis=-1), best, NO_OPTION)


def arms_of(codes: Ints, combos: Floats) -> Ints:
    """Each code's row of ``combos``, which must have it. NO_OPTION stays as it is."""
    listed = np.append(codes_of(combos), NO_OPTION)
    order = np.argsort(listed)
    arms = order[np.minimum(np.searchsorted(listed, codes, sorter=order), len(combos))]
    assert (listed[arms] == codes).all()
    return np.where(codes == NO_OPTION, NO_OPTION, arms)
