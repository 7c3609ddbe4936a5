"""Choosing among candidates by their cross-validated, doubly robust value."""

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.sandwich import mean_and_variance
from mlrwl._learn.learned import Score
from mlrwl._learn.protocol import Candidate, Trial
from mlrwl._models.working import WorkingModels, under
from mlrwl._rule.kernels import Linear

# The most that the outcome model's opinion can count against a candidate, in standard errors.
_MOST_HANDICAP = 3.0
# The least, against any rule but the model's favourite. Without it, noise picks among near equals.
_LEAST_HANDICAP = 1.0


def choose(
    models: WorkingModels, trials: list[Trial], guided: bool
) -> tuple[tuple[Score, ...], str]:
    """Score the trials, simplest first, and mark the first that is near enough to the best.

    Picking the highest of many noisy values loses to a good guess. So when ``guided``, each
    candidate is handicapped by what the held-out outcome model expects it to lose. The handicap
    is capped in standard errors, so a large study overrules a wrong model.
    """
    study = models.study
    weight = study.weight * (models.fold >= 0)
    rewards = [under(models.scores, trial.held_out, study) for trial in trials]

    def errors_from(index: int) -> Floats:
        paired = [mean_and_variance(rewards[index] - own, weight, study)[1] for own in rewards]
        return np.sqrt(np.nan_to_num(paired))

    values, variances, _ = np.array([mean_and_variance(r, weight, study) for r in rewards]).T
    expected = study.less_costs(models.expected)
    modelled = (
        np.array([weight @ under(expected, t.held_out, study) for t in trials]) / weight.sum()
    )
    merit = values
    if guided:
        errors = errors_from(int(modelled.argmax()))
        least = errors * [0 if trial.candidate.is_fixed else _LEAST_HANDICAP for trial in trials]
        merit = values - np.minimum(modelled.max() - modelled + least, _MOST_HANDICAP * errors)
    # Scores that differ by rounding alone are tied, whatever the outcome's units.
    rounding = 1e-9 * float(np.ptp(study.y))
    best = int((merit >= merit.max() - rounding).argmax())
    behind = errors_from(best)
    leeway = behind * [_leeway(trial.candidate, guided) for trial in trials]
    if not guided:
        # A lead that the outcome model expects too is less likely to be luck.
        leeway -= np.clip(modelled[best] - modelled, 0, leeway)
    chosen = int((merit >= merit[best] - leeway - rounding).argmax())
    scores = tuple(
        Score(t.candidate, float(values[i]), float(variances[i] ** 0.5), behind[i], i == chosen)
        for i, t in enumerate(trials)
    )
    return scores, _reason(scores[chosen], chosen == best, len(trials), guided)


def lead_of(models: WorkingModels, first: Trial, second: Trial, errors: float = 2.0) -> float:
    """How far the first's held-out value is ahead, if by this many standard errors; else zero."""
    study = models.study
    ahead, behind = (under(models.scores, trial.held_out, study) for trial in (first, second))
    lead, variance, _ = mean_and_variance(ahead - behind, study.weight * (models.fold >= 0), study)
    return lead if lead > errors * variance**0.5 else 0.0


def _leeway(candidate: Candidate, guided: bool) -> float:
    """How far behind the best it may be and still win, in standard errors of their difference.

    The best of many noisy scores is too high, so a fixed combination gets the most; less when
    the handicaps already hold that in check. A heavier penalty or a smoother curve is hardly
    simpler to use, so it gets little or none.
    """
    if candidate.is_fixed:
        return 0.5 if guided else 1.0
    curved = candidate.kernel is not None and not isinstance(candidate.kernel, Linear)
    if guided:
        return 0.0 if curved else 0.25
    return 0.1


def _reason(score: Score, is_best: bool, tried: int, guided: bool) -> str:
    judge = "cross-validated value"
    if guided:
        judge += ", weighed with what the outcome model expects"
    if is_best:
        return f"It was the best of {tried} candidates by {judge}."
    if score.candidate.is_fixed:
        return f"No rule was clearly better by {judge}."
    return f"It was the simplest of {tried} candidates to come close to the best by {judge}."
