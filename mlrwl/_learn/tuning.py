"""Choosing among candidates by their cross-validated, doubly robust value."""

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.sandwich import mean_and_variance
from mlrwl._learn.fixed import comparators_of, mean_values
from mlrwl._learn.learned import Score
from mlrwl._learn.protocol import OUTCOME_MODEL, Trial
from mlrwl._models.working import WorkingModels, under

# The share of the expected gain that is given up for a linear rule, or a shallower tree.
SPARED = 0.02
# The rest are in standard errors of a difference between two candidates.
# The least and the most that the outcome model's opinion counts against a rule other than its
# favourite. Without the least, noise picks among near equals. With the most, a large study
# overrules a wrong model.
_HANDICAP = (1.0, 3.0)
# The same where the model's own choice is a candidate. On the studies for development, rules that
# led it by less than this were nearly always the worse.
CLEAR_LEAD = 2.5
_HANDICAP_BESIDE_MODEL = (CLEAR_LEAD, 3.5)
# The outcome model shrinks the gains that it cannot show, so its opinion of a rule's gain over
# the fixed combination is far steadier than the cross-validated gain. On the random studies for
# development, a rule paid when that opinion, plus this share of the latter, reached the bar.
_SHARE, _BAR = 0.15, 0.25
# A rule this far behind the fixed combination loses, whatever the model expects of it.
_VETO = 1.5
# Without a guide, how far behind the best a simpler candidate may be and still win. The best of
# many noisy scores is too high, so a fixed combination gets the most. A heavier penalty or a
# smoother curve is hardly simpler to use.
_FIXED_LEEWAY, _RULE_LEEWAY = 1.0, 0.1


def choose(
    models: WorkingModels, trials: list[Trial], guided: bool, frugal: bool
) -> tuple[tuple[Score, ...], str]:
    """Score the trials, which come simplest first, and mark one.

    Picking the highest of many noisy values loses to a good guess. So when ``guided``, what the
    held-out outcome model expects of each candidate counts too. ``frugal`` says that the earlier
    rules are simpler to use, and not merely penalised more.
    """
    field = _Field(models, trials)
    best, chosen = field.guided(frugal) if guided else field.unguided()
    behind = field.errors_from(best)
    scores = tuple(
        Score(t.candidate, float(field.values[i]), float(field.errors[i]), behind[i], i == chosen)
        for i, t in enumerate(trials)
    )
    return scores, _reason(scores[chosen], chosen == best, len(trials), guided)


def lead_of(models: WorkingModels, first: Trial, second: Trial, errors: float = 2.0) -> float:
    """How far the first's held-out value is ahead, if by this many standard errors; else zero."""
    field = _Field(models, [first, second])
    lead = float(field.values[0] - field.values[1])
    return lead if lead > errors * field.errors_from(0)[1] + field.rounding else 0.0


class _Field:
    """The trials' held-out values, and what the held-out outcome model expects of them."""

    def __init__(self, models: WorkingModels, trials: list[Trial]) -> None:
        study = self.study = models.study
        self.models = models
        self.weight = study.weight * (models.fold >= 0)
        self.fixed = np.array([trial.candidate.is_fixed for trial in trials])
        beside_model = any(trial.candidate.method == OUTCOME_MODEL for trial in trials)
        self.handicap = _HANDICAP_BESIDE_MODEL if beside_model else _HANDICAP
        self.rewards = [under(models.scores, trial.held_out, study) for trial in trials]
        moments = np.array([mean_and_variance(own, self.weight, study) for own in self.rewards])
        self.values, self.errors = moments[:, 0], np.sqrt(moments[:, 1])
        expected = study.less_costs(models.expected)
        self.modelled = np.array(
            [np.average(under(expected, t.held_out, study), weights=self.weight) for t in trials]
        )
        # Scores that differ by rounding alone are tied, whatever the outcome's units.
        self.rounding = 1e-9 * float(np.ptp(study.y))

    def errors_from(self, index: int) -> Floats:
        gaps = (self.rewards[index] - own for own in self.rewards)
        return np.sqrt(
            np.nan_to_num([mean_and_variance(g, self.weight, self.study)[1] for g in gaps])
        )

    def guided(self, frugal: bool) -> tuple[int, int]:
        """The best rule, and the candidate chosen: that rule, or the fixed combination."""
        opinion = np.where(self.fixed, -np.inf, self.modelled)
        if frugal and self.fixed[0]:
            enough = opinion.max() - SPARED * max(opinion.max() - self.modelled[0], 0)
            opinion = np.minimum(opinion, enough)
        favourite = self._first_best(opinion)
        least, most = (size * self.errors_from(favourite) for size in self.handicap)
        merit = self.values - np.minimum(opinion[favourite] - opinion + least, most)
        best = self._first_best(np.where(self.fixed, -np.inf, merit))
        if not self.fixed[0]:
            return best, best
        error = self.errors_from(best)[0]
        seen, expected = (
            self.values[best] - self.values[0],
            self.modelled[best] - self._models_fixed(),
        )
        pays = expected + _SHARE * seen > _BAR * error + self.rounding
        return best, best if pays and seen > -_VETO * error else 0

    def unguided(self) -> tuple[int, int]:
        """The best candidate, and the first that is near enough to it."""
        best = self._first_best(self.values)
        leeway = self.errors_from(best) * np.where(self.fixed, _FIXED_LEEWAY, _RULE_LEEWAY)
        # A lead that the outcome model expects too is less likely to be luck.
        leeway -= np.clip(self.modelled[best] - self.modelled, 0, leeway)
        return best, int((self.values >= self.values[best] - leeway - self.rounding).argmax())

    def _models_fixed(self) -> float:
        """What the outcome model expects of its own favourite arm in each fold.

        Merely preferring another arm than the best fixed one is no gain from individualizing.
        """
        study, models = self.study, self.models
        gets = comparators_of(study, models.menu, models.seed).table(mean_values(models))[
            :, study.allowed
        ]
        values = under(study.less_costs(models.expected)[None], gets.T, study)
        by_fold = (models.fold == np.arange(models.fold.max() + 1)[:, None]) * self.weight
        return float((by_fold @ values.T).max(axis=1).sum() / self.weight.sum())

    def _first_best(self, merit: Floats) -> int:
        return int((merit >= merit.max() - self.rounding).argmax())


def _reason(score: Score, is_best: bool, tried: int, guided: bool) -> str:
    judge = "cross-validated value"
    if guided:
        judge += ", weighed with what the outcome model expects"
    if is_best:
        return f"It was the best of {tried} candidates by {judge}."
    if score.candidate.is_fixed:
        return f"No rule was clearly better by {judge}."
    return f"It was the simplest of {tried} candidates to come close to the best by {judge}."
