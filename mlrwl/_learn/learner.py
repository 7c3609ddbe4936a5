"""What a method must provide. Tuning, cross-fitting, saving and printing need nothing more."""

from abc import ABC, abstractmethod

from mlrwl._learn.budget import within_budget
from mlrwl._learn.protocol import Candidate, Fitted, Returned, Settings, Trial
from mlrwl._learn.task import Task


class Learner(ABC):
    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def only_candidate(self, task: Task) -> Candidate | None:
        """The candidate to fit, if there is nothing to tune."""
        return None

    @abstractmethod
    def screen(self, task: Task) -> list[Trial]:
        """Cross-validate each candidate on ``task.fold``. Simpler candidates come first."""

    @abstractmethod
    def fit(self, task: Task, candidate: Candidate) -> Fitted:
        """Fit one candidate to all of ``task.study``."""

    def finish(self, task: Task, trials: list[Trial], returned: Returned) -> Returned:
        """The last word on the rule that tuning chose. By default, it is held to any budget."""
        return within_budget(task, returned)
