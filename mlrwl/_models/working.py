"""The working models of one study, each fitted on first use and then shared."""

from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.folds import assign_folds, stream
from mlrwl._core.study import Study
from mlrwl._models.baseline import fit_baseline
from mlrwl._models.outcome.adaptive import fit_adaptive
from mlrwl._models.outcome.ridge import fit_ridge, polynomial_design
from mlrwl._models.outcome.surface import OutcomeModel, adjustment
from mlrwl._models.propensity.model import Propensity, fit_propensity

# An outcome model gains little from more rows than this, and its errors do not bias a score.
_OUTCOME_ROWS = 60_000


class WorkingModels:
    """A study with its folds, propensity, baseline and outcome model.

    With a ``validation`` mask there is one fold, numbered 0, and the other rows have fold -1.
    ``adaptive`` asks for the slower outcome model, whose basis adapts to the data.
    """

    def __init__(
        self,
        study: Study,
        *,
        seed: int = 0,
        folds: int = 5,
        adaptive: bool = False,
        validation: Bools | None = None,
    ) -> None:
        self.study, self.seed = study, seed
        self._folds, self._adaptive, self._validation = folds, adaptive, validation

    @cached_property
    def fold(self) -> Ints:
        if self._validation is not None:
            return np.where(self._validation, 0, -1)
        return assign_folds(self.study, self._folds, stream(self.seed, "tuning folds"))

    @cached_property
    def propensity(self) -> Propensity:
        return fit_propensity(self.study)

    @cached_property
    def inverse_weights(self) -> Floats:
        """(n,): the sampling weight over the probability of the combination received."""
        return self.study.weight / self.propensity.received

    @cached_property
    def residuals(self) -> Floats:
        """(n,): the outcome, net of costs, less g(X)."""
        net = self.study.net
        return net - fit_baseline(self.study.x_baseline, net, self.inverse_weights)

    @property
    def baseline_r2(self) -> float:
        net, weight = self.study.net, self.inverse_weights
        total = weight @ np.square(net - np.average(net, weights=weight))
        return float(1 - weight @ np.square(self.residuals) / total) if total else 0.0

    @property
    def residual_weights(self) -> Floats:
        return self.residuals * self.inverse_weights

    @property
    def outcome_weights(self) -> Floats:
        return self.study.net * self.inverse_weights

    @cached_property
    def outcome(self) -> OutcomeModel:
        study, fold = self.study, self.fold
        if study.n > _OUTCOME_ROWS:
            rows = stream(self.seed, "outcome rows").permutation(study.n)[:_OUTCOME_ROWS]
            study, fold = study.take(rows), fold[rows]
        if self._adaptive:
            return fit_adaptive(study, fold, stream(self.seed, "outcome landmarks"))
        return fit_ridge(polynomial_design(study, fold))

    @cached_property
    def expected(self) -> Floats:
        """(n, M): the outcome model's held-out values, before costs."""
        return self.within_range(self.outcome.held_out(adjustment(self.study), self.fold))

    @cached_property
    def scores(self) -> Floats:
        """(n, M): held-out doubly robust scores, net of costs."""
        return doubly_robust(self.study, self.expected, self.propensity.received)

    def within_range(self, expected: Floats) -> Floats:
        """Keep predictions for outlying rows from running far past any outcome seen."""
        low, high = self.study.y.min(), self.study.y.max()
        margin = 0 if self.study.binary else (high - low) / 2
        return np.clip(expected, low - margin, high + margin, out=expected)


def doubly_robust(study: Study, expected: Floats, received: Floats, trust: float = 1.0) -> Floats:
    """(n, M): Q(x, a) + trust · I(a received)(y - Q) / P, net of costs."""
    own = np.arange(study.n), study.arm
    scores = expected.copy()
    scores[own] += trust * (study.y - expected[own]) / received
    return study.less_costs(scores)
