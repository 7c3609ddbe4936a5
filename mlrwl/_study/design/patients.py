"""New patients, read and checked once, whose design is made a few rows at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats, chunks
from mlrwl._study.design.covariates import Covariates

# Building a chunk takes a step for each term, so it holds this many of the usual ones.
_CHUNKS = 8


@dataclass(frozen=True, eq=False)
class NewPatients:
    covariates: Covariates
    values: Mapping[str, Any]
    """Those of the design's factors, for the rows that can be answered."""
    complete: Bools
    """Which rows those are."""
    index: pd.Index
    """Of all rows."""

    def map(self, answer: Callable[[Floats, slice], Floats]) -> Floats:
        """``answer(x, rows)`` for each run of the complete rows, joined along the first axis."""
        count, width = int(self.complete.sum()), len(self.covariates.design.names)
        answers = []
        for rows in list(chunks(count, width // _CHUNKS + 1)) or [slice(0, 0)]:
            values = {code: value[rows] for code, value in self.values.items()}
            answers.append(answer(self.covariates.build(values, rows.stop - rows.start), rows))
        return np.concatenate(answers)
