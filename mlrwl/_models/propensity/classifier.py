"""The user's classifier as the propensity model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import DataError
from mlrwl._core.estimators import PROPENSITY, Trained, name_of, train
from mlrwl._core.phrases import count
from mlrwl._core.study import Study


@dataclass(frozen=True, eq=False)
class Classifier:
    """Of a study's arms, on ``x_propensity``. Clones are fitted on first use."""

    estimator: Any
    study: Study
    fold: Ints
    """(n,): none is -1."""

    def probabilities(self, rows: Study) -> Floats:
        """(n, M), with zero for an arm that it never saw.

        A flexible classifier all but remembers what its own rows received, which would leave them
        unweighted. So the study's own rows get the probabilities of a clone that never saw them.
        """
        own = np.array_equal(rows.x_propensity, self.study.x_propensity)
        return self._held_out if own else _table(self._whole, self.study, rows)

    def check_seen(self, rows: Study) -> None:
        """Refuse to weight these rows by a classifier that never met an option that they had."""
        if (unseen := rows.counts * (rows.allowed & (self.study.counts == 0))).any():
            raise DataError(
                f"{PROPENSITY}={name_of(self.estimator)} cannot give the chance of a combination "
                f"that may be recommended, as all who received it ({count(unseen.max(), 'row')}) "
                "fall in one fold. Leave the rarest combinations out of allowed=, or leave "
                f"{PROPENSITY} out."
            )

    @cached_property
    def _whole(self) -> Trained | None:
        return self._trained(self.study)

    @cached_property
    def _held_out(self) -> Floats:
        table = np.zeros((self.study.n, len(self.study.combos)))
        for number in np.unique(self.fold):
            inside = self.fold == number
            others = self.study if inside.all() else self.study.take(~inside)
            table[inside] = _table(self._trained(others), others, self.study.take(inside))
        return table

    def _trained(self, study: Study) -> Trained | None:
        """None where all had the same arm, which most classifiers refuse."""
        classes = np.unique(study.arm, return_inverse=True)[1]
        if not classes.any():
            return None
        return train(PROPENSITY, self.estimator, study.x_propensity, classes, study.weight)


def _table(model: Trained | None, training: Study, rows: Study) -> Floats:
    seen, table = training.counts > 0, np.zeros((rows.n, len(training.combos)))
    table[:, seen] = model.probabilities(rows.x_propensity, int(seen.sum())) if model else 1
    return table
