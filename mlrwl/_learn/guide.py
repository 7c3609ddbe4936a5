"""What the outcome model tells a rule: its rows, its covariates and where to start.

Each patient gives one weighted row for each contending combination a:

    w_ia = Q(x_i, a) + trust · α_i(a) (y_i - Q(x_i, a_i)) - Q(x_i, runner-up)

where α is the AIPW weight. Centring at the runner-up leaves the best rule unchanged. Centring at
the mean would reward a wide margin more than the right choice, and the rule would become constant.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._models.outcome.drivers import find_drivers
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.values import Values, by_treatment

if TYPE_CHECKING:
    from mlrwl._learn.task import Task

# A covariate is dropped when its strength is under this share of the greatest: when choosing
# without it loses under 0.5% as much value.
_LEAST_STRENGTH = 0.07
# Up to this many options, all contend for every patient.
_ALL_CONTEND = 8
_ENOUGH_POINTS = 2000


@dataclass(frozen=True)
class Rows:
    """C weighted rows for each of n patients."""

    codes: Ints
    """(C, n)"""
    weights: Floats
    """(B, C, n): one weighting for each fold, or B = 1 for the whole study."""
    targets: Floats | None = None
    """(B, K, n): numbers whose signs the scores should roughly have, if any are known."""
    start: Floats | None = None
    """(B, K, d + 1): coefficients to descend from, in place of a search for the best start."""


class Guide:
    def __init__(self, task: "Task") -> None:
        self.task = task
        rng = stream(task.seed, "drivers")
        drivers = find_drivers(
            task.study, lambda x: task.values(task.surface, x), task.menu.options, rng
        )
        strength = drivers.strength
        kept = strength >= _LEAST_STRENGTH * strength.max(initial=0)
        self.drivers = drivers.modification * (kept & (strength > 0))[:, None]
        self.scale = np.sqrt(strength * kept / (strength @ kept or 1))
        """(p,): each covariate's multiplier. Their squares sum to 1, unless all are dropped."""

    @cached_property
    def patients(self) -> "Panel":
        return Panel(self.task, self.task.study.x, self.task.bars)

    @cached_property
    def widened(self) -> "Panel":
        """The patients and, in a small study, blends of them, on which a kernel rule learns Q.

        A kernel rule needs more points to follow Q than Q needed patients. A blend has the
        continuous covariates (x_i + x_j) / √2, which keeps their means and covariances.
        """
        study = self.task.study
        copies = _ENOUGH_POINTS // study.n - 1
        low, high = study.x.min(axis=0), study.x.max(axis=0)
        binary = ((study.x == low) | (study.x == high)).all(axis=0)
        if copies < 1 or binary.all() or self.task.menu.varies:
            return self.patients
        x, rng = [study.x], stream(self.task.seed, "blended rows")
        for _ in range(copies):
            blend = (study.x + study.x[rng.permutation(study.n)]) / np.sqrt(2)
            x.append(np.where(binary, study.x, np.clip(blend, low, high)))
        return Panel(self.task, np.vstack(x), Bars.none(len(x) * study.n, study.combos.shape[1]))


class Panel:
    """Weighted rows at some covariate points, of which the first n are the study's patients."""

    def __init__(self, task: "Task", x: Floats, bars: Bars) -> None:
        self.task, self.x, self._copies = task, x, len(x) // task.study.n
        menu, self._values = task.menu, task.values(task.surface, x)
        self._near = self._gets = menu.options.near(menu.options.best(self._values, bars))
        """(J, points) or (J, 1): the codes considered, and what restrictions turn them into."""
        if menu.varies:
            self._gets = np.array(
                [menu.instead(np.resize(own, len(x)), bars) for own in self._near]
            )
        self._place = self._contenders(self._values.at(self._near))
        self._codes = self._picked(self._near)

    def whole(self, trust: float) -> Rows:
        gains, targets = self._whole
        return Rows(self._codes, self._weights(gains, trust)[None], targets[None])

    def by_fold(self, trust: float) -> Rows:
        (gains, targets), fold = self._by_fold, self.task.fold
        training = np.tile(fold != np.arange(fold.max() + 1)[:, None], self._copies)
        return Rows(self._codes, self._weights(gains, trust) * training[:, None], targets)

    def case_weights(self, trust: float) -> Floats:
        """(n,): w_ia for the combination that each patient received."""
        task, n = self.task, self.task.study.n
        centre = self._runner_up(self._values.at(self._gets))[:n]
        gain = np.where(
            np.isfinite(centre), self._values.take(slice(n)).at(task.received) - centre, 0
        )
        correction = task.weights(task.received) * task.errors(task.expected)
        return (gain + trust * correction) * task.study.weight

    @cached_property
    def _whole(self) -> tuple[Floats, Floats]:
        return self._gains(self._values)

    @cached_property
    def _by_fold(self) -> tuple[Floats, Floats]:
        surfaces = self.task.surfaces_without
        gains, targets = zip(
            *(self._gains(self.task.values(s, self.x)) for s in surfaces), strict=True
        )
        return np.array(gains), np.array(targets)

    def _gains(self, values: Values) -> tuple[Floats, Floats]:
        """Over the runner-up: the contenders' (C, points), and the treatments' (K, points)."""
        worth = values.at(self._gets)
        centre = self._runner_up(worth)
        # A patient with one option, or none, gains nothing from any rule.
        gains = np.where(np.isfinite(centre), worth - centre, 0)
        return self._picked(gains), by_treatment(
            self._near, gains, self.task.study.combos.shape[1]
        ).T

    def _runner_up(self, worth: Floats) -> Floats:
        if len(worth) < 2:
            return np.full(worth.shape[1], -np.inf)
        own = (self._gets == self._near) & (self._gets != NO_OPTION)
        own[1:] &= self._near[1:] != self._near[0]
        return np.partition(np.where(own, worth, -np.inf), -2, axis=0)[-2]

    def _weights(self, gains: Floats, trust: float) -> Floats:
        task = self.task
        if trust:
            weights = task.weights(self._picked(self._gets)[:, : task.study.n])
            correction = self._copies * weights * task.errors(task.expected)
            gains = gains + trust * np.pad(correction, ((0, 0), (0, len(self.x) - task.study.n)))
        return gains * np.tile(task.study.weight, self._copies)

    def _picked(self, table: Floats) -> Floats:
        return np.take_along_axis(np.broadcast_to(table, (len(table), len(self.x))), self._place, 0)

    def _contenders(self, worth: Floats) -> Ints:
        """(C, points): each one's best code and the nearest, where a rule's mistakes land."""
        count = self.task.study.combos.shape[1] + 3
        if len(worth) <= max(count, _ALL_CONTEND):
            return np.broadcast_to(np.arange(len(worth))[:, None], worth.shape)
        best = self._near[worth.argmax(axis=0), 0]
        # The value only breaks ties between equally many changes.
        distance = np.bitwise_count(self._near ^ best) - worth / (2 * np.ptp(worth) or 1)
        return np.argsort(distance, axis=0, kind="stable")[:count]
