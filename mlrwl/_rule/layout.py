"""An order of rows, treatments and arms that the data alone set, and the way back from it.

A non-convex fit amplifies rounding, and a search breaks ties by position. So all learning happens
in this layout, and how the user listed anything changes nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.quantity import Quantity
from mlrwl._core.study import Study
from mlrwl._rule.cube import Contrasts, codes_of, signs_of
from mlrwl._rule.menu import Menu, Region
from mlrwl._rule.options import NO_OPTION, arms_of
from mlrwl._rule.rule import Rule


@dataclass(frozen=True)
class Layout:
    """Row i of the layout is row ``rows[i]`` of the source, and likewise for ``treatments``."""

    rows: Ints
    treatments: Ints

    @classmethod
    def of(cls, study: Study, rows: Ints | None = None) -> Self:
        rows = canonical_order(study) if rows is None else rows
        keys = np.bincount(study.arm[rows], stream(0, "layout").random(study.n), len(study.combos))
        # Rounding keeps the order of the sum from parting treatments that always go together.
        return cls(rows, np.argsort((keys @ (study.combos > 0)).round(6), kind="stable"))

    @cached_property
    def inverse(self) -> Self:
        """The layout that leads back to the source."""
        return type(self)(np.argsort(self.rows), np.argsort(self.treatments))

    def study(self, source: Study) -> Study:
        """Arms with fewer treatments come first, so that they win ties."""
        study, own = in_order(source, self.rows), self.treatments
        codes = self.codes(source.codes)
        arms = np.lexsort((codes, np.bitwise_count(codes)))
        if source.identified is not None:
            # The other arms only list what a search recommended.
            arms = arms[source.counts[arms] > 0]
        place = np.zeros(len(codes), dtype=np.intp)
        place[arms] = np.arange(len(arms))
        by_treatment = {
            name: getattr(study, name) for name in ("cost", "contraindicated", "budget")
        }
        return replace(
            study,
            arm=place[study.arm],
            combos=np.ascontiguousarray(study.combos[arms][:, own]),
            allowed=study.allowed[arms],
            known_by_arm=None if study.known_by_arm is None else study.known_by_arm[arms],
            identified=None if study.identified is None else self._cube(study.identified),
            limits=tuple(map(self.quantity, source.limits)),
            **{name: v[..., own] for name, v in by_treatment.items() if v is not None},
        )

    def quantity(self, source: Quantity) -> Quantity:
        sets = None if source.sets is None else self.codes(source.sets)
        return replace(source.take(self.rows), sets=sets)

    def codes(self, codes: Ints) -> Ints:
        moved = sum((codes >> k & 1) << place for place, k in enumerate(self.treatments.tolist()))
        return np.where(codes == NO_OPTION, NO_OPTION, moved)

    def code(self, code: int) -> int:
        return int(self.codes(np.array(code)))

    def advice(self, codes: Ints) -> Ints:
        """(n,) codes, one for each row."""
        return self.codes(codes[self.rows])

    def region(self, region: Region) -> Region:
        return replace(region, pattern=region.pattern[self.treatments])

    def menu(self, menu: Menu, combos: Floats) -> Menu:
        """The same options and restrictions, with these arms."""
        own, search = self.treatments, menu.search
        stated, thresholds = menu.contraindicated, menu.thresholds
        return Menu(
            combos,
            menu.options.holds(self.inverse.codes(codes_of(combos))),
            None if stated is None else stated[:, own],
            tuple(map(self.region, menu.regions)),
            None if thresholds is None else thresholds[own],
            search and replace(search, identified=self._cube(search.identified)),
        )

    def rule(self, rule: Rule, combos: Floats) -> Rule:
        columns, interactions = self.treatments, rule.interactions
        if rule.by_combination:
            columns = arms_of(self.inverse.codes(codes_of(combos)), rule.menu.combos)
        elif interactions is not None and rule.menu.search is not None:
            first = len(columns) + 1
            interactions = interactions[
                :, self.contrasts(rule.menu.search.contrasts)[first:] - first
            ]
        return replace(
            rule,
            coef=np.ascontiguousarray(rule.coef[:, columns]),
            intercept=rule.intercept[columns],
            menu=self.menu(rule.menu, combos),
            interactions=interactions,
        )

    def contrasts(self, contrasts: Contrasts) -> Ints:
        """(C,): the source's column for each contrast."""
        listed = signs_of(contrasts.masks, contrasts.treatments)
        return arms_of(self.inverse.codes(contrasts.masks), listed)

    def _cube(self, table: Bools) -> Bools:
        """A (2^K,) table by code. Bit k is the axis K - 1 - k."""
        count = len(self.treatments)
        return (
            table[: 1 << count]
            .reshape([2] * count)
            .transpose(count - 1 - self.treatments[::-1])
            .ravel()
        )
