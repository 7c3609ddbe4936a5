"""``method="fixed"``: one combination for everyone."""

import numpy as np

from mlrwl._learn.fixed import best_fixed, constant_rule
from mlrwl._learn.learner import Learner
from mlrwl._learn.protocol import FIXED, Candidate, Fitted, Trial
from mlrwl._learn.task import Task


class Constant(Learner):
    def only_candidate(self, task: Task) -> Candidate:
        return Candidate(method=FIXED, penalty=np.inf)

    def screen(self, task: Task) -> list[Trial]:
        return []

    def fit(self, task: Task, candidate: Candidate) -> Fitted:
        return Fitted(rule=constant_rule(task, best_fixed([task], affordable=True)))
