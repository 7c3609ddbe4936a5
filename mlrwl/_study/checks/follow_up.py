"""Groups of patients whose follow-up ended before the horizon, and the horizon that they allow."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import pdtr

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.phrases import count, listing, quote
from mlrwl._study.combinations import label_of
from mlrwl._study.plan import Plan
from mlrwl._study.rows import Rows
from mlrwl._table.columns import FACTOR, FLAG, label
from mlrwl._table.kept_warnings import caution

HORIZON = ("horizon", "")
"""What the cautions about a late horizon are about, so that only the first is given."""
# The usual point at which a Kaplan-Meier curve is cut off.
FEW_AT_RISK = 10
# The chance of a warning where everyone is censored alike, over all the groups.
_LEVEL = 0.01
# A group is examined if so many are censored before the horizon, and no more than so many reach it.
_FEWEST_CENSORED, _STRAGGLERS = 5, 2
# Fewer patients than this share hardly move a mean.
_NEGLIGIBLE = 0.02
# A number with at most so many values in so many rows may be a code, such as a site's or a year.
_CODES, _GLANCE = 100, 500
# With more combinations, a level's patients on each are too few to judge.
_MOST_CROSSED = 16


@dataclass(frozen=True)
class _Group:
    words: str
    rows: Ints


class FollowUp:
    """The times of the rows whose outcome is ``known``, beside all that divides them in groups."""

    def __init__(self, plan: Plan, rows: Rows, known: Bools, time: Floats, event: Bools) -> None:
        self._plan, self._rows, self._known = plan, rows, np.flatnonzero(known)
        self._time, self._event, self._received = time, event, rows.received[known]

    def check(self, horizon: float) -> None:
        """Warn of patients whose survival up to the horizon no patient like them shows."""
        groups, extrapolated = self._closed(horizon)
        if not groups:
            return
        found = []
        for group in groups:
            early = self._time[group.rows][self._time[group.rows] < horizon]
            late = len(group.rows) - len(early)
            found.append(
                f"at {early.max():.4g} for {f'all but {late} of ' * (late > 0)}{group.words}"
            )
        safe = self.longest_horizon(horizon)
        remedy = f"The longest that is safe is horizon={label(safe)}; or leave" if safe else "Leave"
        unit = "patient" if self._rows.cluster is None else "row"
        caution(
            f"Follow-up ends before the horizon, {horizon:g}: {listing(found, 3)}. The values of "
            f"{extrapolated:,} of {count(len(self._rows), unit)} are therefore extrapolated from "
            f"unlike ones by a model. {remedy} those {unit}s out.",
            about=HORIZON,
        )

    def usual_horizon(self) -> float:
        """A round time that leaves a tenth of each common combination, and no group closed."""
        ends = [own[-max(FEW_AT_RISK, len(own) // 10)] for own, _ in self._common_arms()]
        end = _rounded(float(min(ends, default=np.median(self._time)) or self._time.max()), 2)
        return self.longest_horizon(end) or end

    def longest_horizon(self, horizon: float) -> float | None:
        """The latest round time up to this one that leaves no group closed, if any does."""
        limits = [last_supported(*arm, FEW_AT_RISK) for arm in self._common_arms()]
        for group in self._closed(horizon)[0]:
            left = min(FEW_AT_RISK, len(group.rows) // 4)
            limits.append(last_supported(self._time[group.rows], self._event[group.rows], left))
        first = float(self._time[self._event].min(initial=math.inf))
        if (top := min([horizon, *limits])) <= first:
            return None
        if not self._closed(top)[0]:
            return top
        # Where entry was staggered, each earlier horizon closes a smaller group.
        steps = {_rounded(top * 0.99**step, 2) for step in range(1, 500)}
        times = sorted(time for time in steps if time > first)
        safe = bisect_left(times, True, key=lambda time: bool(self._closed(time)[0]))
        return times[safe - 1] if safe else None

    def _common_arms(self) -> Iterator[tuple[Floats, Bools]]:
        """Their times in order, and their events."""
        for code in np.flatnonzero(np.bincount(self._received) >= 2 * FEW_AT_RISK):
            rows = np.flatnonzero(self._received == code)
            rows = rows[np.argsort(self._time[rows])]
            yield self._time[rows], self._event[rows]

    def _closed(self, horizon: float) -> tuple[list[_Group], int]:
        """The groups that ended early beyond chance, less those within others; and their rows."""
        reached = self._time >= horizon
        censored = ~reached & ~self._event
        if censored.sum() < _FEWEST_CENSORED or not reached.any():
            return [], 0
        suspects, tests = list(self._tails(reached, censored)), 2 * len(self._numbers)
        for codes, words in self._divisions:
            examined = np.bincount(codes, censored) >= _FEWEST_CENSORED
            tests += int(examined.sum())
            rows = np.flatnonzero((examined & (np.bincount(codes, reached) <= _STRAGGLERS))[codes])
            for own in pd.Series(rows).groupby(codes[rows]).indices.values():
                suspects.append(_Group(words(int(rows[own[0]])), rows[own]))
        groups, covered = [], np.zeros(len(reached), dtype=bool)
        for group in sorted(suspects, key=lambda group: -len(group.rows)):
            if self._chance(group.rows, horizon) * tests < _LEVEL:
                groups += [group] * bool(2 * covered[group.rows].sum() < len(group.rows))
                covered[group.rows] = True
        return (groups, int(covered.sum())) if covered.mean() >= _NEGLIGIBLE else ([], 0)

    def _chance(self, rows: Ints, horizon: float) -> float:
        """The Poisson chance that so few outlast the group's end, were it censored as all are."""
        time, event = self._time[rows], self._event[rows]
        order = np.lexsort((~event, time))
        early = order[time[order] < horizon]
        # Kaplan-Meier with one more at risk, so that a last lone event does not bring it to zero.
        alive = np.prod(1 - event[early] / (len(rows) + 1 - np.arange(len(early))))
        times, uncensored = self._censoring
        followed = uncensored[np.searchsorted(times, time[early[-1]], "right") - 1]
        return float(pdtr(len(rows) - len(early), len(rows) * alive * followed))

    @cached_property
    def _censoring(self) -> tuple[Floats, Floats]:
        """All times in order, and the reverse Kaplan-Meier curve just after each."""
        order = np.lexsort((~self._event, self._time))
        return self._time[order], np.cumprod(1 - ~self._event[order] / np.arange(len(order), 0, -1))

    @cached_property
    def _numbers(self) -> dict[str, Floats]:
        columns = {name: self._rows.columns[name] for name in self._plan.covariates}
        return {
            n: c.values[self._known] for n, c in columns.items() if c.kind not in (FACTOR, FLAG)
        }

    def _tails(self, reached: Bools, censored: Bools) -> Iterator[_Group]:
        """The values beyond all who reached the horizon, such as the latest dates of entry."""
        for name, values in self._numbers.items():
            seen = values[reached & ~np.isnan(values)]
            for sign, side in ((1, "above"), (-1, "below")) if len(seen) else ():
                edge = (sign * seen).max()
                if censored[rows := np.flatnonzero(sign * values > edge)].sum() >= _FEWEST_CENSORED:
                    yield _Group(f"{name} {side} {sign * edge:.6g}", rows)

    @cached_property
    def _divisions(self) -> list[tuple[Ints, Callable[[int], str]]]:
        """Each way to divide the rows: their codes, and the words for the group of a row."""
        names, received = self._plan.names, self._received
        arm, arms = pd.factorize(received)

        def on_arm(row: int) -> str:
            return f"those on {quote(label_of(int(received[row]), names))}"

        def on_treatment(k: int) -> Callable[[int], str]:
            return lambda row: (
                f"those {'on' if received[row] >> k & 1 else 'off'} {quote(names[k])}"
            )

        def crossed(words: Callable[[int], str]) -> Callable[[int], str]:
            return lambda row: f"{on_arm(row)} with {words(row)}"

        found = [(arm, on_arm), *((received >> k & 1, on_treatment(k)) for k in range(len(names)))]
        for name, values in self._labelled():
            codes, words = pd.factorize(values)[0] + 1, _level_words(name, values)
            found.append((codes, words))
            if len(arms) <= _MOST_CROSSED:
                found.append((codes * len(arms) + arm, crossed(words)))
        return found

    def _labelled(self) -> Iterator[tuple[str, pd.Series]]:
        """The covariates that have levels or few values, and the clusters."""
        as_levels = {name for each in self._plan.expressions for name in each.as_levels}
        for name in self._plan.covariates:
            values = self._rows.columns[name].values[self._known]
            coded = name not in self._numbers or name in as_levels
            if coded or len(np.unique(values[:_GLANCE])) <= min(_CODES, len(values) // 5):
                yield name, pd.Series(values)
        if (names := self._rows.cluster_names) is not None:
            yield self._plan.cluster.text or "cluster", names.iloc[self._known]


def _level_words(name: str, values: pd.Series) -> Callable[[int], str]:
    def words(row: int) -> str:
        value = values.iloc[row]
        return f"{name} missing" if pd.isna(value) else f"{name} = {quote(label(value))}"

    return words


def last_supported(time: Floats, event: Bools, left: int) -> float:
    """The latest round time at which so many are ``left`` at risk, or nobody is yet censored."""
    end = max(np.sort(time)[-max(left, 1)], time[~event].min(initial=math.inf))
    if not 0 < end < math.inf:
        return float(end)
    # A closing day such as 365 is worth keeping whole.
    return float(end) if _rounded(end, 4) == end else _rounded(end, 2)


def _rounded(time: float, digits: int) -> float:
    """Rounded down to so many significant digits."""
    places = digits - 1 - math.floor(math.log10(time))
    return float(round(math.floor(time * 10.0**places + 1e-9) / 10.0**places, places))
