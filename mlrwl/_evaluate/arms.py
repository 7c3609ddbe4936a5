"""Whole combinations given to everyone: their means, their differences, and their synergy.

All are before costs, and heed no stated restriction. Codes come and go in the user's own order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Bools, Ints
from mlrwl._evaluate.aipw import estimate
from mlrwl._evaluate.crossfit import CrossFit
from mlrwl._evaluate.effects import bars_of
from mlrwl._evaluate.estimands import Effect, Estimand, Policy
from mlrwl._evaluate.evaluation import UNKNOWN, Estimate
from mlrwl._evaluate.ratios import Measured
from mlrwl._rule.factorial import mixes_of


@dataclass(frozen=True)
class Synergy:
    """A combination beside its parts, among the rows that have support for them all."""

    code: int
    interaction: Estimate
    """With the other treatments left off."""
    over: dict[int, Estimate]
    """By the code of each part with one treatment fewer: the combination's lead over it."""
    rows: Bools
    """(n,), in the layout's order."""


class ArmMeans:
    """Estimands of whole combinations, from one cross-fit."""

    def __init__(self, crossfit: CrossFit) -> None:
        self.crossfit, self.layout = crossfit, crossfit.layout
        self._bars = bars_of(crossfit, crossfit.comparators.menu.regions)

    def is_known(self, code: int) -> bool:
        return bool(self.crossfit.identified[self.layout.code(code)])

    def supported(self, code: int) -> Bools:
        """(n,), in the layout's order."""
        return self._supported(np.array([self.layout.code(code)]))

    def estimand(self, code: int, less: int | None = None) -> Estimand:
        """One combination's mean over all the rows, perhaps less another's."""
        codes = self.layout.codes(np.array([code] if less is None else [code, less]))
        shape = len(self.crossfit.splits), self.crossfit.study.n
        policies = [Policy(np.broadcast_to(own, shape)) for own in codes]
        return Estimand.factorial(policies, np.array([1, -1])[: len(codes)], None)

    def estimate(self, code: int, less: int | None = None) -> Estimate:
        known = self.is_known(code) and (less is None or self.is_known(less))
        return estimate(self.crossfit, self.estimand(code, less)) if known else UNKNOWN

    def synergies(self, measure: Callable[[CrossFit, Estimand], Measured]) -> Iterator[Synergy]:
        """For each combination of two or more that can be judged, as can each of its parts."""
        back = self.layout.inverse
        for crossfit, code in self._candidates:
            term = tuple(k for k in range(code.bit_length()) if code >> k & 1)
            parts = code ^ 1 << np.array(term)
            if not crossfit.identified[[code, *parts]].all():
                continue
            mixes = mixes_of(term)[0]
            whole = crossfit.identified[mixes].all()
            rows = self._supported(mixes if whole else np.append(parts, code))
            interaction = UNKNOWN
            if whole:
                interaction = measure(crossfit, self._effect(term, 0, rows)).estimate
            leads = (self._effect((k,), code ^ 1 << k, rows) for k in term)
            found = zip(back.codes(parts).tolist(), leads, strict=True)
            over = {part: estimate(crossfit, lead) for part, lead in found}
            yield Synergy(back.code(code), interaction, over, rows)

    @cached_property
    def _candidates(self) -> list[tuple[CrossFit, int]]:
        """Where an interaction is assumed away, only the arms that were received can show it."""
        crossfit, contrasts = self.crossfit, self.crossfit.contrasts
        codes, order = crossfit.study.codes.tolist(), 1 if contrasts is None else contrasts.order
        found = [] if contrasts is None else [(crossfit, c) for c in contrasts.masks.tolist()]
        if crossfit.comparators.menu.search is None:
            arms = crossfit if contrasts is None else crossfit.saturated
            found += [(arms, code) for code in codes if code.bit_count() > order]
        return [(own, code) for own, code in found if code.bit_count() > 1]

    def _supported(self, codes: Ints) -> Bools:
        return np.asarray(~self._bars.broken(codes).any(axis=1))

    def _effect(self, term: tuple[int, ...], setting: int, rows: Bools) -> Estimand:
        effect = Effect(term, np.zeros(len(rows), dtype=np.intp), (np.array([setting]),))
        return Estimand.effect(effect).within(rows)
