"""The value of a policy, or the difference between two, with all that widens its interval."""

from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._evaluate.evaluation import Estimate
from mlrwl._evaluate.held_out import HeldOut, Policy
from mlrwl._evaluate.intervals.unseen_events import Events
from mlrwl._evaluate.intervals.weighting import Weighting
from mlrwl._evaluate.means import mean_of
from mlrwl._models.working import under
from mlrwl._rule.menu import NO_OPTION

UNKNOWN = Estimate(np.nan, np.nan, np.nan)
# Below this a t quantile is so large that the interval says nothing.
_FEWEST_DEGREES = 4


class Judge:
    """Estimates from one cross-fitting, among some of its rows or all."""

    def __init__(self, held: HeldOut, among: Bools | None = None) -> None:
        self.held, self.study = held, held.study
        self.among = np.ones(self.study.n) if among is None else 1.0 * among
        self.events = Events.of(held.source)

    def estimate(
        self, policy: Policy, less: Policy | None = None, imbalance: float = 0
    ) -> Estimate:
        """The policy's value, less that of another. ``imbalance`` is what weighting left."""
        return self._estimate(policy, less, self.among, imbalance)

    def among_sent_to(self, arm: int, less: Policy) -> Estimate:
        """The rule's gain over another policy, among the rows that it sends to an arm."""
        rule = self.held.rule
        members, final = (
            self.among * (rule.held == arm).mean(axis=0),
            self.among * (rule.final == arm),
        )
        if not final.any():
            return UNKNOWN
        asked = Policy.given(np.full(self.study.n, arm), len(rule.held))
        found = self._estimate(asked, less, members)
        # The folds' rules send somewhat other patients there than the rule returned does. The
        # outcome model says what that changes, and is trusted to within half.
        gain = self._modelled(asked.final) - self._modelled(less.final)
        shift = self._mean(gain, final) - self._mean(gain, members)
        return Estimate(found.estimate + shift, float(np.hypot(found.se, shift / 2)), found.df)

    def _estimate(
        self, policy: Policy, less: Policy | None, among: Floats, imbalance: float = 0
    ) -> Estimate:
        held, study = self.held, self.study
        if not among.any():
            return UNKNOWN
        sides = [(policy, 1)] if less is None else [(policy, 1), (less, -1)]
        scores = sum(
            (sign * under(held.scores, own.held, study).mean(axis=0) for own, sign in sides),
            np.zeros(study.n),
        )
        differ = np.True_ if less is None else policy.held != less.held
        weightings = [Weighting(held, own.held, among, differ) for own, _ in sides]
        extra = self._drift(sides, scores, among) + self._model_variance(sides, among)
        for weighting in weightings:
            extra += self.events.unseen_variance(weighting)
            extra += weighting.unchecked_variance(held.squared_error, imbalance)
        found = mean_of(scores, study, extra, among)
        # Few rows that followed the policy give a rough variance, however many others there are.
        carrying = sum(weighting.effective for weighting in weightings)
        df = min(found.df, max(carrying - 1, _FEWEST_DEGREES)) if carrying else found.df
        return Estimate(found.estimate, found.se, df)

    def _drift(self, sides: list[tuple[Policy, int]], scores: Floats, among: Floats) -> float:
        """The variance that a learned policy's unsteadiness adds to the estimate of its value.

        Cross-fitting estimates the mean value of the folds' rules. The rule returned is another
        draw of the same unsteady procedure, so the mean squared difference between its value and
        theirs is added. That difference is judged by the held-out outcome model, under which no
        rule has the advantage of having seen the rows it is judged on.

        An unsteady rule also ties the folds together: each one's noise shapes the rule that
        scores the others. That can count the unsteady part of the sampling variance twice, so it
        is added once more. It is half the variance of the difference between two rules' scores.

        Between nearly tied arms, each fold picks against its own luck, so cross-fitting values a
        fixed rule too low, and the arm's plain mean too high. Half their squared difference is
        added, unless another learned policy, with the same handicap, is subtracted.
        """
        learned = [own for own, _ in sides if len(own.versions) > 1]
        if not learned:
            return 0.0
        shift, noise = np.zeros(1), scores.copy()
        for own, sign in sides:
            final, *others = (
                self._mean(self._modelled(v), among) for v in (own.final, *own.versions)
            )
            shift = shift + sign * (np.array(others) - final)
            noise -= sign * under(self._mean_scores, own.final, self.study)
        apart = mean_of(noise, self.study, among=among)
        fixed = len(learned) == 1 and self._is_fixed(learned[0].final)
        return float(np.mean(shift**2)) + (apart.se**2 + fixed * apart.estimate**2) / 2

    def _is_fixed(self, arms: Ints) -> bool:
        held = self.held
        named = np.array_equal(arms, held.best_fixed.final)
        return named or bool((held.gets == arms[:, None]).all(axis=0).any())

    def _model_variance(self, sides: list[tuple[Policy, int]], among: Floats) -> float:
        """The most that the outcome model's own error adds, for arms with no rows to check it."""
        errors = self.held.model_se
        if not errors.any():
            return 0.0
        use = np.zeros(len(errors))
        for own, sign in sides:
            weight = (own.held != NO_OPTION) * among / (among.sum() * len(own.held))
            use += sign * np.bincount(np.maximum(own.held, 0).ravel(), weight.ravel(), len(errors))
        return float(np.abs(use) @ errors) ** 2

    def judged(self, arms: Ints) -> bool:
        """Whether the data can value these (n,) arms, or the model would only be guessing."""
        return bool(self._judged[arms[(arms != NO_OPTION) & (self.among > 0)]].all())

    @cached_property
    def _judged(self) -> Bools:
        study = self.study
        assumed = study.allowed & (study.interaction_order is not None)
        return (study.take(self.among > 0).units_by_arm > 1) | assumed

    @cached_property
    def _mean_scores(self) -> Floats:
        return self.held.scores.mean(axis=0)

    def _modelled(self, arms: Ints) -> Floats:
        return under(self.held.modelled, arms, self.study)

    def _mean(self, values: Floats, among: Floats) -> float:
        weight = self.study.weight * among
        return float(weight @ values / weight.sum()) if weight.any() else np.nan
