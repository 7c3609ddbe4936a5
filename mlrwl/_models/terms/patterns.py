"""The patterns of treatments that a term may be multiplied by."""

from itertools import combinations

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.design import contrast_table

NO_TREATMENT, CONTRAST, GIVEN, WITHHELD, CELL = range(5)
# Every contrast of five treatments.
_MOST_CONTRASTS = 32


class Patterns:
    """Functions of the combination, in several codings so that one of them is sparse.

    The constant and the treatments' own contrasts come first.
    """

    def __init__(self, study: Study) -> None:
        signs, order = contrast_table(study, _MOST_CONTRASTS)
        given = study.combos.T > 0
        k, top = len(given), int(order.max())
        sets = [s for size in range(1, top + 1) for s in combinations(range(k), size)]
        rows = [*signs.T, *(given[list(s)].all(axis=0) for s in sets), *~given]
        coding = [NO_TREATMENT] + [CONTRAST] * len(sets) + [GIVEN] * len(sets) + [WITHHELD] * k
        involved = [(), *sets, *sets, *sets[:k]]
        if top == k and 1 < k <= 3:
            rows += list(np.eye(len(study.combos)))
            coding += [CELL] * len(study.combos)
            involved += [sets[-1]] * len(study.combos)
        self.table: Floats = np.array(rows, dtype=np.float32)
        """(C, M)"""
        self.coding: Ints = np.array(coding)
        self.order: Ints = np.array([len(s) for s in involved])
        self._involved = involved

    def siblings(self, pattern: int) -> list[int]:
        """The constant, and the other codings of the same treatments."""
        own = self._involved[pattern]
        return [i for i, s in enumerate(self._involved) if s in (own, ()) and i != pattern]
