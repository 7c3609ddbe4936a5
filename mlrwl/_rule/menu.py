"""The one place that decides what a patient may get, and turns scores into a recommendation."""

from dataclasses import dataclass, replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints, chunks

NO_OPTION = -1
"""The arm of a patient for whom every combination is barred."""

CUT_SLACK = 1e-7
"""How far a standardised cut lies below the round number that it stands for, so that rounding
error cannot move a patient who has exactly that value to the other side."""

# Among combinations that are equally near, the one with fewer treatments wins.
_RELUCTANCE = 1e-9


@dataclass(frozen=True, kw_only=True)
class Region:
    """Patients with ``low <= x < high``, among whom a pattern of treatments was hardly seen."""

    pattern: Floats
    """(K,): 1 for given, -1 for withheld, 0 for either. Combinations that match are barred."""
    low: Floats
    high: Floats
    """(p,) each, in standardised covariates, and infinite where there is no cut."""
    patients: int
    received: int
    """The patients inside, and those of them who received the pattern."""
    thin: bool = False
    """Whether it was seen, but too seldom for its lower bound to match the alternatives'."""

    def holds(self, x: Floats) -> Bools:
        cut = np.flatnonzero(np.isfinite(self.low) | np.isfinite(self.high))
        inside = (x[:, cut] >= self.low[cut]) & (x[:, cut] < self.high[cut])
        return np.asarray(inside.all(axis=1))


@dataclass(frozen=True)
class Menu:
    """The combinations, and every restriction on them. Each patient is judged alone."""

    combos: Floats
    """(M, K) of ±1."""
    allowed: Bools
    """(M,)"""
    contraindicated: Bools | None = None
    """(C, K): for each stated condition, the treatments that may not all be given under it."""
    regions: tuple[Region, ...] = ()
    thresholds: Floats | None = None
    """(K,): what a budget takes off the score of giving each treatment."""

    @property
    def patterns(self) -> Floats:
        """(R, K): what each restriction bars, the contraindications first."""
        stated = [] if self.contraindicated is None else list(self.contraindicated)
        found = [region.pattern for region in self.regions]
        return np.array([*stated, *found], dtype=float).reshape(-1, self.combos.shape[1])

    @property
    def varies(self) -> bool:
        """Whether some patients have fewer options than others."""
        return self.contraindicated is not None or bool(self.regions)

    def widened(self, combos: Floats) -> "Menu":
        """The same menu on a longer list of combinations, of which the new ones are not allowed."""
        extra = np.zeros(len(combos) - len(self.combos), dtype=bool)
        return replace(self, combos=combos, allowed=np.append(self.allowed, extra))

    def applying(self, x: Floats, conditions: Bools | None) -> Bools:
        """(n, R): which restrictions apply to each row, given its (n, C) stated conditions."""
        assert (conditions is None) == (self.contraindicated is None)
        stated = np.empty((len(x), 0), dtype=bool) if conditions is None else conditions
        return np.column_stack([stated, *(region.holds(x) for region in self.regions)])

    def permitted(self, x: Floats, conditions: Bools | None) -> Bools:
        """(n, M): what each row may get. Read-only."""
        if not self.varies:
            return np.broadcast_to(self.allowed, (len(x), len(self.allowed)))
        return self.allowed & ~self._barred(self.applying(x, conditions))

    def best(self, values: Floats, x: Floats, conditions: Bools | None) -> Ints:
        """(n,): the permitted arm with the highest of the (n, M) values."""
        if self.thresholds is not None:
            values = values - (self.combos > 0) @ self.thresholds
        return best_permitted(values, self.permitted(x, conditions))

    def decode(self, scores: Floats, x: Floats, conditions: Bools | None) -> Ints:
        """(n,): the arm sign(f) of (n, K) scores, or else the permitted arm that disagrees least.

        Disagreement is the sum of |f_k| over the treatments where the arm differs from sign(f).
        """
        if self.thresholds is not None:
            scores = scores - self.thresholds
        arms = _decode(scores, self.combos, self.allowed)
        if self.varies:
            for rows in chunks(len(x), len(self.combos)):
                permitted = self.permitted(
                    x[rows], None if conditions is None else conditions[rows]
                )
                arms[rows] = self.within(arms[rows], permitted, scores[rows])
        return arms

    def within(self, arms: Ints, permitted: Bools, scores: Floats | None = None) -> Ints:
        """(n,): these arms where (n, M) permits them, and the nearest permitted ones elsewhere.

        Without scores, the nearest is the one with the fewest changes, and then fewest treatments.
        """
        arms = arms.copy()
        barred = np.flatnonzero(~permitted[np.arange(len(arms)), arms])
        wishes = self.combos[arms[barred]] if scores is None else scores[barred]
        arms[barred] = best_permitted((wishes - _RELUCTANCE) @ self.combos.T, permitted[barred])
        return arms

    def substitutes(self, x: Floats, conditions: Bools | None) -> Ints:
        """(n, M): what each row gets when each arm is asked for. Read-only.

        That is the arm itself unless a restriction bars it there. An arm that is not allowed at
        all stands for itself too, so that it can still be valued.
        """
        arms = np.arange(len(self.combos))
        if not self.varies:
            return np.broadcast_to(arms, (len(x), len(arms)))
        kind, bars = self.kinds(x, conditions)
        table = np.empty(bars.shape, dtype=np.intp)
        for own, barred in zip(table, bars, strict=True):
            options = np.broadcast_to(self.allowed & ~barred, (len(arms), len(arms)))
            own[:] = arms
            own[barred] = self.within(arms[barred], options[barred])
        return table[kind]

    def kinds(self, x: Floats, conditions: Bools | None) -> tuple[Ints, Bools]:
        """Rows with the same restrictions are of a kind: (n,) kinds, and (kinds, M) barred arms."""
        applying = self.applying(x, conditions)
        keys = np.packbits(np.pad(applying, ((0, 0), (0, 1))), axis=1)
        keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        return kind, self._barred(applying[first])

    def _barred(self, applying: Bools) -> Bools:
        patterns = self.patterns
        matches = patterns @ self.combos.T == np.abs(patterns).sum(axis=1, keepdims=True)
        return applying.astype(np.float32) @ matches.astype(np.float32) > 0


def best_permitted(values: Floats, permitted: Bools) -> Ints:
    """The permitted arm with the highest of the (..., M) values, or NO_OPTION."""
    best = np.where(permitted, values, -np.inf).argmax(axis=-1)
    return np.where(permitted.any(axis=-1), best, NO_OPTION)


def _decode(scores: Floats, combos: Floats, allowed: Bools) -> Ints:
    options = np.flatnonzero(allowed)
    powers = 2 ** np.arange(combos.shape[1])
    codes = (combos[options] > 0) @ powers
    order = np.argsort(codes)
    wanted = (scores > 0) @ powers
    nearest = order[np.minimum(np.searchsorted(codes[order], wanted), len(options) - 1)]
    barred = np.flatnonzero(codes[nearest] != wanted)
    for part in chunks(len(barred), len(options)):
        nearest[barred[part]] = (scores[barred[part]] @ combos[options].T).argmax(axis=1)
    return options[nearest]
