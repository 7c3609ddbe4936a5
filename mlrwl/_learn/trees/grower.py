"""From each patient's value under each arm to a tree, in bounded time and within any budget."""

from functools import cached_property

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.study import Study
from mlrwl._learn.trees.exhaustive import MOST_TOTAL, Exhaustive, binned, sums_by
from mlrwl._learn.trees.nodes import Node, renumbered
from mlrwl._learn.trees.polish import Polisher
from mlrwl._rule.cuts import quantile_cuts
from mlrwl._rule.menu import NO_OPTION, Menu

# The search cuts near every twentieth of the patients, and polishing near every hundredth.
_CUTS, _FINE_CUTS = 19, 99
# A split must win this share of all that individualizing could gain, or it is only clutter.
_TOLL = 0.005
# The search's time grows with covariates squared times arms. This is the most of that, by depth.
_MOST_WORK = {1: 40**2 * 16, 2: 40**2 * 16, 3: 20**2 * 16}
# Tuning grows a tree for each fold only to choose a depth, for which the strongest covariates do.
_TUNING_WORK = _MOST_WORK | {3: 10**2 * 16}
_MOST_ARMS = 32
# Patients enough to tell which arms are worth a leaf.
_ARM_ROWS = 500
# A tree is coarser than the rule that set the prices, so it may fill a budget best at lower ones.
_DISCOUNT = 0.7
# An overspent treatment's price rises by these shares of the spread of the values, in turn.
_RISES = (0.05, 0.15, 0.5, 2.0)


class Grower:
    """Trees for one table of (n, M) values, which are net of costs and of the (K,) prices.

    ``strength`` ranks the covariates, for when there are too many to search.
    """

    def __init__(
        self,
        study: Study,
        menu: Menu,
        values: Floats,
        prices: Floats,
        strength: Floats,
        tuning: bool,
    ) -> None:
        self.study, self.strength = study, strength
        self.work = _TUNING_WORK if tuning else _MOST_WORK
        self.options = np.flatnonzero(menu.allowed)
        gets = menu.substitutes(study.x, study.conditions)[:, self.options]
        limited = np.flatnonzero(study.budget < 1) if study.budget is not None else np.arange(0)
        # Whole numbers, so that what a tree spends is exact.
        weight = np.round(study.weight / study.weight.sum() * 2**40)
        weighted = weight[:, None] * (gets != NO_OPTION)
        self.spends = (study.combos[:, limited] > 0)[gets] * weighted[:, :, None]
        self.budgets = np.zeros(0) if study.budget is None else study.budget[limited] * weight.sum()
        self.prices = prices[limited]
        self.values = (
            np.take_along_axis(values, gets, axis=1) * weighted + self.spends @ self.prices
        )
        """(n, options): weighted, without the prices, of what each patient would really get."""

    def tree(self, depth: int) -> Node:
        if not len(self._columns):
            return int(self.options[self._best_leaf()])
        prices = _DISCOUNT * self.prices
        starts = [self._searched(depth, prices)]
        if len(self.budgets):
            starts += [*self._repriced(depth), self._best_leaf()]
        polished = (self._polisher.polished(tree, depth) for tree in dict.fromkeys(starts))
        return renumbered(min(polished, key=self._polisher.standing), self._columns, self.options)

    def _repriced(self, depth: int) -> list[Node]:
        """The best trees as the prices of overspent treatments rise, until none is overspent."""
        prices, trees = self.prices, []
        spread = np.ptp(self.values, axis=1).sum() / 2**40
        for rise in _RISES:
            trees.append(self._searched(depth, prices))
            over = self._polisher.totals(trees[-1])[1:] > self.budgets
            if not over.any():
                break
            prices = prices + rise * spread * over
        return trees

    def _best_leaf(self) -> int:
        excess = np.maximum(self.spends.sum(axis=0) - self.budgets, 0).sum(axis=1)
        return int(np.lexsort((-self.values.sum(axis=0), excess))[0])

    def _searched(self, depth: int, prices: Floats) -> Node:
        regret = _regret(self.values - self.spends @ prices)
        arms = self._contenders(regret)
        regret = regret[:, arms]
        # No tree that is better than a single leaf has a row that loses more than that leaf does.
        regret = np.minimum(regret, 2 * regret.sum(axis=0).min())
        totals = regret.sum(axis=0)
        if not totals.min():
            return int(arms[totals.argmin()])
        unit = totals.max() / (MOST_TOTAL - len(regret))
        count = int(np.sqrt(self.work[depth] / max(len(arms), 4)))
        x, cuts = self._polisher.x[:, :count], [self._cuts[j] for j in self._columns[:count]]
        toll = max(round(_TOLL * totals.min() / unit), 1)
        tree = Exhaustive(x, cuts, np.round(regret / unit), toll).best(depth).tree
        return renumbered(tree, np.arange(count), arms)

    def _contenders(self, regret: Floats) -> Ints:
        """The arms that a leaf may want, best first: all that no other beats for every patient.

        Of very many, those that serve best the patients and the two sides of each cut.
        """
        arms = np.argsort(regret.sum(axis=0), kind="stable")
        if len(arms) > _MOST_ARMS:
            sides = self._below(regret)[self._columns].reshape(-1, len(arms))
            sides = np.vstack([sides, regret.sum(axis=0) - sides])
            some = regret[:: -(-len(regret) // _ARM_ROWS)]
            chosen = _covering(sides, _MOST_ARMS // 2, [int(arms[0])])
            arms = arms[np.isin(arms, _covering(some, _MOST_ARMS, chosen))]
        own = np.ascontiguousarray(regret.T[arms])
        return arms[[not (own[:i] <= row).all(axis=1).any() for i, row in enumerate(own)]]

    @cached_property
    def _cuts(self) -> list[Floats]:
        return [self._cuts_of(j, _CUTS) for j in range(self.study.x.shape[1])]

    def _cuts_of(self, j: int, count: int) -> Floats:
        units = self.study.units
        return quantile_cuts(self.study.x[:, j], count, None if units is None else units[:, j])

    def _below(self, regret: Floats) -> Floats:
        """(p, cuts + 1, arms): the regret below each cut of each covariate."""
        p, width = len(self._cuts), _CUTS + 1
        cells = binned(self.study.x, self._cuts) + width * np.arange(p)
        return sums_by(cells, p * width, regret).reshape(p, width, -1).cumsum(axis=1)

    @cached_property
    def _columns(self) -> Ints:
        """The covariates to search: the strongest first, and then the best to split on alone."""
        varied = np.array([len(cuts) > 0 for cuts in self._cuts], dtype=bool)
        if not varied.any():
            return np.arange(0)
        below = self._below(_regret(self.values - self.spends @ self.prices))
        alone = (below.min(axis=2) + (below[:, -1:] - below).min(axis=2)).min(axis=1)
        order = np.lexsort((alone, -self.strength))
        return order[varied[order]][: int(np.sqrt(_MOST_WORK[2] / 4))]

    @cached_property
    def _polisher(self) -> Polisher:
        regret = _regret(self.values)
        cuts = [np.union1d(self._cuts[j], self._cuts_of(j, _FINE_CUTS)) for j in self._columns]
        amounts = np.concatenate([regret[:, :, None], self.spends], axis=2)
        gain = _regret(self.values - self.spends @ (_DISCOUNT * self.prices)).sum(axis=0).min()
        return Polisher(self.study.x[:, self._columns], cuts, amounts, self.budgets, _TOLL * gain)


def _regret(values: Floats) -> Floats:
    return np.asarray(values.max(axis=1, keepdims=True) - values)


def _covering(regret: Floats, count: int, chosen: list[int]) -> list[int]:
    """Add arms to those chosen, each the one that lowers the rows' least regret most."""
    least = regret[:, chosen].min(axis=1)
    while len(chosen) < count:
        chosen = [*chosen, int(np.minimum(regret, least[:, None]).sum(axis=0).argmin())]
        least = np.minimum(least, regret[:, chosen[-1]])
    return chosen
