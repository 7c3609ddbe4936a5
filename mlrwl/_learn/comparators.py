"""What patients get from a policy that the rule is compared with, under the rule's restrictions."""

from collections.abc import Callable

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.folds import stream
from mlrwl._core.study import Study
from mlrwl._rule.menu import Menu
from mlrwl._rule.options import NO_OPTION
from mlrwl._rule.values import Values

_ROUNDING = 1e-9


def lottery_draw(n: int, seed: int) -> Ints:
    """(n,): each row's ticket. The lowest lose first."""
    return stream(seed, "lottery").permutation(n)


def _by_lottery(
    study: Study,
    draw: Ints,
    resolve: Callable[[Bools], Ints],
    worth: Callable[[Ints], Floats] | None,
) -> Ints:
    """(n,): what the rows get once just enough of them, drawn by lot, lose each scarce treatment.

    ``resolve`` says what they get when denied the (n, K) treatments marked.
    Whoever has no other option keeps the treatment. Scarce treatments
    go together to the same patients, unless spreading them over more has the greater ``worth``.
    """
    if study.budget is None:
        return resolve(np.zeros((study.n, study.combos.shape[1]), dtype=bool))
    budget, share = study.budget, study.weight / study.weight.sum()
    limited = np.flatnonzero(budget < 1).tolist()

    def ration(k: int, gets: Ints, denied: Bools, order: int) -> None:
        """Rows with fewer denials lose first if ``order`` is 1, and last if it is -1."""
        has = (gets >> k & 1 > 0) & (gets != NO_OPTION)
        if (excess := share @ has - budget[k] - _ROUNDING) > 0:
            trial, queue = denied.copy(), np.argsort(draw + order * study.n * denied.sum(axis=1))
            trial[:, k] |= has
            without = resolve(trial)
            losers = queue[(has & (without != NO_OPTION))[queue]]
            losers = losers[: np.searchsorted(np.cumsum(share[losers]), excess) + 1]
            denied[losers, k], gets[losers] = True, without[losers]

    def drawn(spread: bool) -> Ints:
        denied = np.zeros((study.n, len(budget)), dtype=bool)
        gets, before = resolve(denied), -1
        # Losing one treatment can send a patient to another that is scarce. Denials only grow.
        while before < (now := int(denied.sum())):
            for k in limited:
                ration(k, gets, denied, 1 if spread and before < 0 else -1)
            before = now
        return gets

    if worth is None or len(limited) < 2:
        return drawn(False)
    return max(drawn(False), drawn(True), key=lambda gets: share @ (worth(gets) * (gets >= 0)))


class Comparators:
    """A barred patient gets the nearest permitted code or, given ``merit``, the best one."""

    def __init__(self, study: Study, menu: Menu, draw: Ints) -> None:
        self.study, self.menu, self.draw = study, menu, draw
        self.restricted = menu.varies or study.budget is not None
        self.bars = menu.bars(study.x, study.conditions)

    def asking(self, codes: Ints | int, merit: Values | None = None) -> Ints:
        """(n,): what each row gets when this code, or each of these (n,), is asked for."""
        asked = np.broadcast_to(codes, self.study.n)
        if not self.restricted:
            return asked

        def resolve(denied: Bools) -> Ints:
            return self.menu.instead(asked, self.bars.denying(denied), merit)

        worth = None if merit is None else merit.repeated(len(asked)).at
        return _by_lottery(self.study, self.draw, resolve, worth)
