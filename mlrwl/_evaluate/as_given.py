"""Effects with the other treatments as they were given, so that those count as covariates.

A row's weight is then 1 / P(the term's treatments | x, the others), which needs no overlap in the
others. Treatments that never go with the term's, such as its other doses, are left off.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._evaluate.crossfit import CrossFit
from mlrwl._evaluate.effects import bars_of, regions_within
from mlrwl._evaluate.estimands import AtChances, Effect, Estimand, Policy
from mlrwl._models.propensity.model import fit_propensity
from mlrwl._rule.factorial import mixes_of


class AsGiven:
    """Call it with a term for an estimand, and the cross-fit to ask."""

    def __init__(self, crossfit: CrossFit) -> None:
        self.crossfit, self.study = crossfit, crossfit.study
        self._codes = self.study.codes
        given = 1.0 * (self.study.combos[self.study.counts > 0] > 0)
        self._together: Bools = given.T @ given > 0
        self._others: dict[bytes, AtChances] = {}

    def __call__(self, term: tuple[int, ...]) -> tuple[CrossFit, Estimand]:
        crossfit, mixes = self.crossfit, mixes_of(term)[0]
        apart = np.flatnonzero(~self._together[list(term)].all(axis=0))
        settings = self._codes & ~(mixes[-1] | (1 << apart).sum())
        cells, seen = settings[:, None] | mixes, self.study.counts > 0
        assumed = crossfit.contrasts is not None and len(term) <= crossfit.contrasts.order
        if self._by_arm is not None:
            received = crossfit.saturated.identified[cells].all(axis=1)
            if not assumed or received[seen].all() or not crossfit.identified[cells[seen]].all():
                return self._conditional(term, settings, received)
        rows = bars_of(crossfit, regions_within(crossfit, term)).applying.sum(axis=1) == 0
        rows &= assumed and bool(crossfit.identified[cells[seen]].all())
        # No model of whole combinations can be had, or those received do not suffice. The assumed
        # order then carries the effect to the others' own chances.
        effect = Effect(term, np.zeros(self.study.n, dtype=np.intp), (None,), self._without(apart))
        return crossfit, Estimand.effect(effect).within(rows)

    def _conditional(
        self, term: tuple[int, ...], settings: Ints, judged: Bools
    ) -> tuple[CrossFit, Estimand]:
        """For each arm: its setting of the others, and whether every mix was received at that."""
        assert self._by_arm is not None
        crossfit, study, (mixes, signs) = self.crossfit, self.study, mixes_of(term)
        own, splits = settings[study.arm], []
        regions = [r for r in crossfit.comparators.menu.regions if r.pattern[list(term)].any()]
        rows = judged[study.arm] & ~bars_of(crossfit, regions).broken(own[:, None] | mixes).any(1)
        alike = own[:, None] == settings
        for split, table in zip(crossfit.splits, self._by_arm, strict=True):
            chances, setting = split.assignment.chances, table.sum(axis=1, where=alike, dtype=float)
            setting = np.maximum(setting, chances.received if study.known is None else 1e-12)
            chances = replace(chances, received=chances.received / setting)
            assignment = replace(split.assignment, chances=chances, contrasts=None)
            splits.append(replace(split, assignment=assignment))
        codes = (np.where(rows, own | mix, self._codes[study.arm]) for mix in mixes)
        policies = [Policy.given(each, len(splits)) for each in codes]
        return replace(crossfit, splits=tuple(splits)), Estimand.factorial(policies, signs, rows)

    def _without(self, apart: Ints) -> AtChances:
        """Each treatment's own chances, but for these, which are left off."""
        if (key := apart.tobytes()) not in self._others:
            chances = np.array([own.assignment.chances.treatments for own in self.crossfit.splits])
            chances[..., apart] = 0
            # Only the latest is kept, since each holds tables as large as the outcome model's.
            self._others = {key: AtChances(chances)}
        return self._others[key]

    @cached_property
    def _by_arm(self) -> list[Floats] | None:
        """(n, M) for each split. Known chances are of the arm received, so the rest are fitted."""
        study, splits = self.study, self.crossfit.splits
        tables = [split.by_arm for split in splits]
        if study.known is not None and study.identified is None:
            varies = study.known_by_arm is None and np.ptp(study.known) > 0
            x = study.x if varies else study.x[:, :0]
            blind = replace(study, known=None, known_by_arm=None, x_propensity=x)
            tables = [fit_propensity(blind, adaptive=False).by_arm(blind)] * len(splits)
        return [table for table in tables if table is not None] or None
