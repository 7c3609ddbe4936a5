"""What a result knows: the record of the fit, and the findings about its rule."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._evaluate.balance import balance
from mlrwl._evaluate.crossfit import full_evaluation
from mlrwl._evaluate.evaluation import Balance, Evaluation, Overlap
from mlrwl._evaluate.held_out import HeldOut, held_out
from mlrwl._evaluate.overlap import overlap
from mlrwl._evaluate.stability import resample_choices
from mlrwl._findings.profile import Profile, profile
from mlrwl._findings.tally import Tally, tally
from mlrwl._findings.unavailable import UnavailableError
from mlrwl._learn.learned import Learned, Score
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._learn.protocol import Candidate, Settings
from mlrwl._models.outcome.surface import Surface
from mlrwl._rule.cube import codes_of
from mlrwl._rule.menu import Region
from mlrwl._rule.rule import Rule
from mlrwl._rule.search_rule import SearchRule, arms_of
from mlrwl._study.blueprint import Blueprint
from mlrwl._study.prepare import Prepared
from mlrwl._table.table import Table
from mlrwl._version import __version__

NEWEST_FORMAT = 3
"""The version of the format that save() writes."""


@dataclass(frozen=True, kw_only=True)
class ModelFits:
    """How well the working models fit."""

    propensity_kind: str
    propensity_converged: bool
    ridge: float | None
    pseudo_r2: float | None
    floor: Floats
    """(M,): the least propensity that a weight is computed from."""
    baseline_r2: float


@dataclass(frozen=True, kw_only=True)
class Record:
    """All of a fit that is not about single patients, apart from a kernel's support points."""

    blueprint: Blueprint
    settings: Settings
    candidate: Candidate
    rule: Rule
    tuning: tuple[Score, ...]
    reason: str
    objective: tuple[float, ...]
    gap: float | None
    converged: bool
    low_rank: int | None
    drivers: Floats | None
    models: ModelFits
    outcome: Surface | None = None
    """As in ``Learned``, like the next two. A version 1 file has none."""
    model_lead: float = 0.0
    hidden: tuple[Region, ...] = ()
    version: str | None = None
    """The version of the package that made the fit."""
    format: int = NEWEST_FORMAT
    """The newest format at the time of the fit. Saving an older fit again does not raise it."""

    @classmethod
    def of(cls, blueprint: Blueprint, settings: Settings, learned: Learned) -> Self:
        fitted, propensity = learned.fitted, learned.propensity
        return cls(
            blueprint=blueprint,
            settings=settings,
            candidate=learned.candidate,
            rule=fitted.rule,
            tuning=learned.tuning,
            reason=learned.reason,
            objective=fitted.objective,
            gap=fitted.gap,
            converged=bool(fitted.converged),
            low_rank=fitted.low_rank,
            drivers=fitted.drivers,
            models=ModelFits(
                propensity_kind=propensity.kind,
                propensity_converged=bool(propensity.converged),
                ridge=propensity.ridge,
                pseudo_r2=propensity.pseudo_r2,
                floor=propensity.floor,
                baseline_r2=learned.baseline_r2,
            ),
            outcome=learned.outcome,
            model_lead=learned.model_lead,
            hidden=learned.hidden,
            version=__version__,
        )

    @property
    def chose(self) -> bool:
        """Whether the method asked for chose among others."""
        return method_of(self.settings).chooses

    @property
    def method(self) -> str:
        return self.candidate.method if self.chose else self.settings.method

    @property
    def is_unlisted(self) -> bool:
        """Whether the rule chooses among more combinations than its arms list."""
        return self.blueprint.arms.identified is not None

    def advising(self, x: Floats, conditions: Bools | None) -> tuple[Self, Ints]:
        """A record whose arms hold all that these rows are recommended, and each row's arm."""
        if not isinstance(self.rule, SearchRule):
            return self, self.rule.choose(x, conditions)
        codes, record = self.rule.codes(x, conditions), self
        if len((rule := self.rule.listing(codes)).menu.combos) > len(self.rule.menu.combos):
            arms = self.blueprint.arms.listing(codes_of(rule.menu.combos).tolist())
            record = replace(self, rule=rule, blueprint=replace(self.blueprint, arms=arms))
        return record, arms_of(codes, rule.menu.combos)

    @property
    def sign(self) -> int:
        """The factor that turns the core's larger-is-better values into the outcome's own."""
        return 1 if self.blueprint.maximize else -1

    @property
    def score_sign(self) -> int:
        """The same for scores: only a combination's score can be an expected outcome."""
        return self.sign if self.rule.by_combination else 1


@dataclass(frozen=True)
class LiveFindings:
    """Findings that are computed from the patients' rows on first use, and then kept."""

    prepared: Prepared
    settings: Settings
    learned: Learned

    def __getstate__(self) -> dict[str, Any]:
        """A pickle gets the covariates, but not the table's other columns, which may be private."""
        table, blueprint = self.prepared.data, self.prepared.blueprint
        names = dict.fromkeys([*blueprint.plan.covariates, *(v.name for v in blueprint.requires)])
        frame = pd.DataFrame({name: table.column(name).array for name in names}, index=table.index)
        return vars(self) | {"prepared": replace(self.prepared, data=Table(frame))}

    @cached_property
    def recommended(self) -> Ints:
        return self.learned.fitted.rule.advise(self.prepared.study)

    @cached_property
    def held(self) -> HeldOut:
        return held_out(self.prepared.study, self.settings, self.learned)

    @cached_property
    def evaluation(self) -> Evaluation:
        return full_evaluation(self.held)

    @property
    def best_arm(self) -> int:
        """The best fixed combination, without cross-fitting if tuning has already found it."""
        known = self.learned.best_arm
        return self.evaluation.best_arm if known is None else known

    @cached_property
    def overlap(self) -> Overlap:
        return overlap(self.prepared.study, self.learned.propensity, self.recommended)

    @cached_property
    def profile(self) -> Profile:
        study = self.prepared.study
        return profile(self.prepared.covariates, self.recommended, study.weight, len(study.combos))

    @cached_property
    def tally(self) -> Tally:
        return tally(self.learned.fitted.rule, self.prepared.study, self.recommended)

    @cached_property
    def balance(self) -> Balance:
        return balance(self.prepared.study, self.learned.propensity)

    def stored(self) -> "StoredFindings":
        """All that holds no patient's row."""
        return StoredFindings(self.evaluation, self.overlap, self.profile, self.tally, self.balance)

    @cached_property
    def _agreements(self) -> dict[int, Floats]:
        return {}

    def agreement(self, resamples: int) -> Floats:
        """(n,): the share of refitted rules that repeat each row's recommendation."""
        if resamples not in self._agreements:
            choices = resample_choices(self.prepared.study, self.settings, resamples)
            self._agreements[resamples] = (choices == self.recommended).mean(axis=0)
        return self._agreements[resamples]


@dataclass(frozen=True)
class StoredFindings:
    """Findings read from a saved file."""

    evaluation: Evaluation
    overlap: Overlap
    profile: Profile
    tally: Tally | None = None
    balance: Balance | None = None
    """A version 1 file has neither."""

    @property
    def best_arm(self) -> int:
        return self.evaluation.best_arm

    def stored(self) -> Self:
        return self


Findings = LiveFindings | StoredFindings


def live(findings: Findings, member: str, otherwise: str = "") -> LiveFindings:
    """The findings, if they still have the patients' rows that this member needs."""
    if not isinstance(findings, LiveFindings):
        raise UnavailableError(
            f"{member} needs the patients' rows, which a saved file does not hold. Use the result "
            f"that mlrwl() returned{otherwise and ', or '}{otherwise}."
        )
    return findings
