"""What the outcome model tells a rule: its rows, its covariates and where to start.

Each patient gives one weighted row for each contending combination a:

    w_ia = Q(x_i, a) + trust · I(a = a_i)(y_i - Q(x_i, a_i)) / P(a_i | x_i) - Q(x_i, runner-up)

Centring at the runner-up leaves the best rule unchanged. Centring at the mean instead would
reward a wide margin more than the right choice, and the rule would collapse to a constant.
"""

from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints, chunks
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._learn.projection import on_rule_covariates
from mlrwl._learn.protocol import OUTCOME_MODEL, Candidate, Trial
from mlrwl._learn.psi import Rows
from mlrwl._models.outcome.drivers import effects, find_drivers
from mlrwl._models.outcome.surface import Surface
from mlrwl._models.working import WorkingModels
from mlrwl._rule.menu import best_permitted

# A covariate is dropped when its strength is under this share of the greatest: when choosing
# without it loses under 0.5% as much value.
_LEAST_STRENGTH = 0.07
# Up to this many allowed combinations, all contend for every patient.
_ALL_CONTEND = 8
_ENOUGH_POINTS = 2000


def surfaces_of(models: WorkingModels) -> list[Surface]:
    """Q on the rule's covariates and net of costs: from the whole study, then without each fold."""
    if "surfaces" not in models.derived:
        fits = (models.outcome.whole, *models.outcome.without)
        models.derived["surfaces"] = [on_rule_covariates(models.study, own) for own in fits]
    return models.derived["surfaces"]


def guide_of(models: WorkingModels) -> "Guide":
    if "guide" not in models.derived:
        models.derived["guide"] = Guide(models)
    return models.derived["guide"]


def argmax_trial(models: WorkingModels) -> Trial:
    """The outcome model's own rule, held out."""
    study = models.study
    arms = np.zeros(study.n, dtype=np.intp)
    for number, surface in enumerate(surfaces_of(models)[1:]):
        inside = models.fold == number
        arms[inside] = best_permitted(surface(study.x[inside]), models.permitted[inside])
    return Trial(Candidate(method=OUTCOME_MODEL), arms)


class Guide:
    """Lists here hold the whole study's entry first, then one without each fold."""

    def __init__(self, models: WorkingModels) -> None:
        study = models.study
        self.study, self.fold = study, models.fold
        self.surfaces = surfaces_of(models)
        everyone = np.arange(study.n)
        self.error = (study.y - models.expected[everyone, study.arm]) / models.propensity.received

        drivers = find_drivers(study, self.surfaces[0], study.x, stream(models.seed, "drivers"))
        strength = drivers.strength
        kept = strength >= _LEAST_STRENGTH * strength.max(initial=0)
        self.drivers = drivers.modification * (kept & (strength > 0))[:, None]
        self.scale = np.sqrt(strength * kept / (strength @ kept or 1))
        """(p,): each covariate's multiplier. Their squares sum to 1, unless all are dropped."""

        self.gets = (
            models.menu.substitutes(study.x, study.conditions) if models.menu.varies else None
        )
        """(n, M): what each patient gets for each arm, if restrictions can make that another."""
        self._permitted = models.permitted
        self._seed = models.seed

    @cached_property
    def patients(self) -> "Panel":
        return Panel(self, self.study.x, self.study.weight)

    @cached_property
    def widened(self) -> "Panel":
        """The patients and, in a small study, blends of them, on which a kernel rule learns Q.

        A kernel rule needs more points to follow Q than Q needed patients. A blend has the
        continuous covariates (x_i + x_j) / √2, which keeps their means and covariances.
        """
        study = self.study
        copies = _ENOUGH_POINTS // study.n - 1
        low, high = study.x.min(axis=0), study.x.max(axis=0)
        binary = ((study.x == low) | (study.x == high)).all(axis=0)
        if copies < 1 or binary.all() or self.gets is not None:
            return self.patients
        x, rng = [study.x], stream(self._seed, "blended rows")
        for _ in range(copies):
            blend = (study.x + study.x[rng.permutation(study.n)]) / np.sqrt(2)
            x.append(np.where(binary, study.x, np.clip(blend, low, high)))
        return Panel(self, np.vstack(x), np.tile(study.weight, copies + 1))

    def case_weights(self, trust: float) -> Floats:
        """(n,): w_ia for the combination that each patient received."""
        study = self.study
        own = self.gains(self.surfaces[0], study.x)[np.arange(study.n), study.arm]
        return (own + trust * self.error) * study.weight

    def gains(self, surface: Surface, x: Floats) -> Floats:
        """(rows, M): the value of what each arm comes to, less that of the runner-up."""
        values = surface(x)
        if self.gets is None:
            return values - _runner_up(values[:, self.study.allowed])
        centre = _runner_up(np.where(self._permitted, values, -np.inf))
        # A patient with one option, or none, gains nothing from any rule.
        choice = self._permitted.sum(axis=1, keepdims=True) > 1
        return np.where(choice, np.take_along_axis(values, self.gets, axis=1) - centre, 0)


class Panel:
    """Weighted rows at some covariate points, of which the first n are the study's patients."""

    def __init__(self, guide: Guide, x: Floats, weight: Floats) -> None:
        study = guide.study
        self.x, self._weight = x, weight
        gains, targets = [], []
        for surface in guide.surfaces:
            values = guide.gains(surface, x)
            if surface is guide.surfaces[0]:
                self._contenders = _contenders(study, values)
            gains.append(values[np.arange(len(x)), self._contenders])
            targets.append(effects(study, values).T)
        self._gains, self._targets = np.array(gains), np.array(targets)
        copies = len(x) // study.n
        self._correction = np.zeros(self._contenders.shape)
        asked = self._contenders[:, : study.n]
        received = (
            asked if guide.gets is None else guide.gets[np.arange(study.n), asked]
        ) == study.arm
        self._correction[:, : study.n] = copies * guide.error * received
        self._training = np.tile(guide.fold != np.arange(guide.fold.max() + 1)[:, None], copies)

    def whole(self, trust: float) -> Rows:
        return Rows(self._contenders, self._weights(trust)[:1], self._targets[:1])

    def by_fold(self, trust: float) -> Rows:
        weights = self._weights(trust)[1:] * self._training[:, None]
        return Rows(self._contenders, weights, self._targets[1:])

    def _weights(self, trust: float) -> Floats:
        return (self._gains + trust * self._correction) * self._weight


def _runner_up(values: Floats) -> Floats:
    place = max(values.shape[1] - 2, 0)
    return np.partition(values, place, axis=1)[:, place, None]


def _contenders(study: Study, values: Floats) -> Ints:
    """(C, n): each patient's best arm and those nearest to it, where a rule's mistakes land."""
    options = np.flatnonzero(study.allowed)
    if len(options) <= _ALL_CONTEND:
        # Rows are summed in single precision, so their order must not follow the treatments'.
        options = options[np.argsort(values[:, options].mean(axis=0))]
        return np.repeat(options[:, None], len(values), axis=1)
    combos = study.combos[options]
    count = min(combos.shape[1] + 3, len(options))
    nearest = np.empty((count, len(values)), dtype=np.intp)
    for rows in chunks(len(values), len(options)):
        own = values[rows][:, options]
        # Agreement moves in steps of 2, so the value only breaks ties.
        closeness = combos[own.argmax(axis=1)] @ combos.T + own / (np.ptp(own) or 1)
        nearest[:, rows] = options[np.argsort(-closeness, axis=1)[:, :count].T]
    return nearest
