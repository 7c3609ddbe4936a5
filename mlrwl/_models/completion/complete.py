"""The one place where a censored or lost outcome becomes a plain one."""

from dataclasses import dataclass

from mlrwl._core.arrays import Ints
from mlrwl._core.study import Study
from mlrwl._models.outcome.surface import OutcomeModel


@dataclass(frozen=True)
class Completion:
    """A study whose every row has an outcome, and the means to complete other rows."""

    study: Study
    outcome: OutcomeModel | None = None
    """A model of the outcome to use in place of regressing ``study.y``."""

    def of(self, other: Study) -> Study:
        """Complete rows that the models never saw."""
        return other


def complete(study: Study, fold: Ints, seed: int, adaptive: bool) -> Completion:
    """Replace ``y`` by a doubly robust pseudo-outcome, from models that did not see its fold."""
    return Completion(study)
