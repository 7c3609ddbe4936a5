"""Fitting over unlisted combinations, so that the tables by combination work as for any fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats
from mlrwl._core.errors import InputError
from mlrwl._evaluate.balance import balance_under
from mlrwl._evaluate.evaluation import Balance, Evaluation, Overlap
from mlrwl._evaluate.unlisted.held_out import Crossed, cross
from mlrwl._evaluate.unlisted.report import full_report, overlap_of, resample_codes
from mlrwl._findings.record import LiveFindings
from mlrwl._findings.tally import Tally
from mlrwl._learn.methods.catalogue import method_of
from mlrwl._learn.protocol import Settings
from mlrwl._learn.unlisted import learn_unlisted
from mlrwl._models.factorial.margins import Margins
from mlrwl._rule.cube import codes_of
from mlrwl._rule.menu import NO_OPTION
from mlrwl._rule.search_rule import SearchRule, bars_of
from mlrwl._study.prepare import Prepared

_COMMONEST = 8


@dataclass(frozen=True)
class UnlistedFindings(LiveFindings):
    """Its arms are the combinations that its rows received, and then those recommended to them."""

    @classmethod
    def of(cls, prepared: Prepared, settings: Settings) -> "UnlistedFindings":
        _check(settings)
        learned = learn_unlisted(prepared.study, settings)
        return cls(prepared.listing(learned.fitted.rule.menu.combos), settings, learned)

    @property
    def rule(self) -> SearchRule:
        assert isinstance(self.learned.fitted.rule, SearchRule)
        return self.learned.fitted.rule

    @property
    def margins(self) -> Margins:
        assert isinstance(self.learned.propensity, Margins)
        return self.learned.propensity

    @cached_property
    def crossed(self) -> Crossed:
        return cross(self.prepared.study, self.settings, self.rule, self.best_arm, self.margins)

    @cached_property
    def evaluation(self) -> Evaluation:
        return full_report(self.crossed)

    @cached_property
    def overlap(self) -> Overlap:
        return overlap_of(self.prepared.study, self.margins, self.recommended)

    @cached_property
    def balance(self) -> Balance:
        study = self.prepared.study
        return balance_under(study, self.margins.of_each(study.combos[study.arm]))

    @cached_property
    def tally(self) -> Tally:
        study, arms = self.prepared.study, self.recommended
        plain = ((self.rule.scores(study.x) > 0) == (study.combos[arms] > 0)).all(axis=1)
        return Tally(
            restricted=self.rule.menu.applying(study.x, study.conditions).sum(axis=0),
            leaves=np.empty(0, dtype=np.intp),
            overruled=int((~plain | (arms == NO_OPTION)).sum()),
            common_arm=self._common_arm(),
        )

    def _common_arm(self) -> int | None:
        """The arm, among the commonest, that everyone gets wherever it is permitted."""
        study, arms = self.prepared.study, self.recommended
        listed = np.append(codes_of(self.rule.menu.combos), NO_OPTION)
        given, patients = np.unique(arms[arms != NO_OPTION], return_counts=True)
        bars = bars_of(self.rule.menu, study.x, study.conditions)
        for arm in given[np.argsort(-patients, kind="stable")[:_COMMONEST]]:
            gets = self.rule.search.instead(np.full(study.n, listed[arm]), bars)
            if len(given) == 1 or np.array_equal(gets, listed[arms]):
                return int(arm)
        return None

    def agreement(self, resamples: int) -> Floats:
        if resamples not in self._agreements:
            study = self.prepared.study
            own = self.rule.codes(study.x, study.conditions)
            codes = resample_codes(study, self.settings, resamples)
            self._agreements[resamples] = (codes == own).mean(axis=0)
        return self._agreements[resamples]


def _check(settings: Settings) -> None:
    if not method_of(settings).chooses:
        asked = f'method="{settings.method}"'
    elif settings.kernel not in (None, "auto") or settings.penalty is not None:
        asked = "kernel=" if settings.penalty is None else "penalty="
    else:
        return
    raise InputError(
        f'allowed="all" gives too many combinations here for {asked}, which needs them listed. Use '
        'method="auto" with no kernel or penalty, or list the combinations of interest in allowed=.'
    )
