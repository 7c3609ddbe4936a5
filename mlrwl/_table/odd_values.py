"""Checks on the values of one column: numbers that are codes, and new values far from the fit's."""

import math
import sys
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.phrases import count, listing, quote
from mlrwl._table.kept_warnings import caution

# Quantiles and patterns are read from this many rows, so a check costs little on a long table.
_SAMPLE_ROWS = 20_000
# A slip of the decimal point or of units is at least tenfold.
_SLIP = 10
# The codes for unknown of SPSS files and paper forms, each with its number of digits.
_NINES = (-9999.0, -999.0, -99.0, 99.0, 999.0, 9999.0, 99999.0)
_CODES = {
    float(sign * int(lead * (width - 1) + last)): width
    for width in range(1, 10)
    for lead, last in ("99", "98", "97", "88", "77")
    for sign in (1, -1)
} | {-1.0: 1, 99.9: 2, 99.99: 2, -99.9: 2, 999.9: 3, 999.99: 3, -999.9: 3, 9999.9: 4}  # fmt: skip
# Steps of a rating scale that leaves room for a code of one digit.
_SCALE_POINTS = 6
# Rows with the same outlying value, and with a run of nines among the others, that chance does
# not bring together.
_REPEATS, _HEAP = 3, 5
# Values from which the weight of a tail is judged, and how many may stray from it.
_TAIL, _MOST_STRAYS = 20, 10
# A stray is this many times as far from the median as the next value, and its leap is this many
# times the usual one, which a Pareto tail gives about once in 50,000 columns.
_LEAP, _UNLIKELY = 7, 15


def sample_of(rows: int, most: int = _SAMPLE_ROWS) -> slice | Ints:
    """All rows of a short table, and a fixed random choice of a long one's."""
    if rows <= most:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(rows, most, replace=False, shuffle=False))


def ranges_of(values: Floats) -> tuple[float, float, tuple[float, float]]:
    """The range of some numbers, and the wider one that a further sample could fill.

    Both are rounded outwards, so that a saved file holds no patient's exact measurement.
    """
    low, high = float(values.min()), float(values.max())
    if low < high and ((values == low) | (values == high)).all():
        return low, high, (low, high)
    middle = float(np.median(values[sample_of(len(values))]))
    span = high - low or abs(high) or 1.0
    return *_outwards(low, high, span), _outwards(*_plausible(low, middle, high), span)


def _plausible(low: float, middle: float, high: float) -> tuple[float, float]:
    span = high - low or abs(high) or 1.0

    def margin(tail: float, other: float) -> float:
        # A tail that is k times the other's length is given k - 1 times its own length again.
        skew = tail / other - 1 if other > 0 else _SLIP
        return max(span / 2, tail * min(skew, _SLIP - 2))

    least = low - margin(middle - low, high - middle)
    # Values that keep well clear of zero, as ages do, are not a tenth of their least.
    if low > span / 6:
        least = max(least, low / _SLIP)
    return least, high + margin(high - middle, middle - low)


def _outwards(low: float, high: float, span: float) -> tuple[float, float]:
    """An interval rounded to three digits of the span."""
    largest = sys.float_info.max
    step = Decimal(1).scaleb(Decimal(min(span, largest)).adjusted() - 2)
    ends = [Decimal(repr(end)) / step for end in (max(low, -largest), min(high, largest))]
    lower, upper = float(math.floor(ends[0]) * step), float(math.ceil(ends[1]) * step)
    return max(lower, -largest), min(upper, largest)


def warn_of_new_values(
    values: Floats, name: str, fitted: tuple[float, float], plausible: Sequence[float]
) -> None:
    """Warn of new values so far from the fit's that they are likely slips."""
    if (far := (values < plausible[0]) | (values > plausible[1])).any():
        shown = listing((f"{v:.10g}" for v in np.unique(values[far])), 3)
        caution(
            f"{quote(name)} is far outside the fitted range, {fitted[0]:.10g} to {fitted[1]:.10g}, "
            f"in {count(far.sum(), 'row')}: {shown}. The answers there are extrapolated. "
            "Check the units, and set codes for unknown to missing.",
            about=("range", name),
        )


def warn_of_codes(values: Floats, name: str) -> None:
    """Warn of numbers that look like codes for unknown, or like slips of the hand."""
    if len(values := values[~np.isnan(values)]) < _TAIL:
        return
    sample = np.sort(values[sample_of(len(values))])
    codes = _outlying_codes(values, sample) or _heaped_codes(sample)
    middle = sample[len(sample) // 2]
    odd = codes or [*_strays(values, sample, middle), *-_strays(-values, -sample[::-1], -middle)]
    if odd:
        found = np.isin(values, odd)
        caution(
            f"Column {quote(name)} has {listing((f'{v:.10g}' for v in sorted(odd)), 4)} in "
            f"{count(found.sum(), 'row')}, and otherwise runs from {values[~found].min():.3g} to "
            f"{values[~found].max():.3g}. That looks like a code for unknown"
            f"{'' if codes else ' or a slip'}, and is taken as a real value, which can change the "
            f"rule. If it is not one, set it to missing{'' if codes else ' or correct it'}.",
            about=("codes" if codes else "strays", name),
        )


def _outlying_codes(values: Floats, sample: Floats) -> list[float]:
    """The usual codes among the extremes, where they stand apart from the other values."""
    if not (_CODES.keys() & {values.min(), values.max()}):
        return []
    coded = np.isin(values, list(_CODES))
    seen, rows = np.unique(values[coded], return_counts=True)
    rest = sample[~np.isin(sample, seen)]
    plain = np.unique(rest)
    if len(plain) < 2:
        return []
    low, high = values[~coded].min(), values[~coded].max()
    least, most = _plausible(low, rest[len(rest) // 2], high)
    span, whole = high - low, bool((plain == np.rint(plain)).all())
    scale = whole and span == len(plain) - 1 <= _SCALE_POINTS and high + 1 not in seen
    found = []
    for code, repeats in zip(seen.tolist(), rows.tolist(), strict=True):
        gap = max(code - high, low - code)
        if _CODES[code] == 1 and code > 0:
            apart = scale and 9 in seen and gap >= 3 and (high <= 2 or repeats >= _REPEATS)
        elif _CODES[code] == 1:
            apart = low >= 0 and gap >= 3 and gap >= span / 10 and repeats >= 2
        else:
            # One such value in a skewed column of whole numbers may be real.
            unlikely = (_CODES[code] > 2 and not whole) or (code in _NINES and _CODES[code] > 3)
            beyond = not least <= code <= most or (gap > span / 2 and unlikely)
            repeated = repeats >= _REPEATS and gap > span / 2
            apart = gap > 0 and (beyond or repeated or code < 0 <= low)
        found += [code] * bool(apart)
    return found


def _heaped_codes(sample: Floats) -> list[float]:
    """Runs of nines that are far commoner than the values next to them."""
    found = []
    for code in _NINES:
        start, stop = np.searchsorted(sample, code), np.searchsorted(sample, code, "right")
        if stop - start >= _HEAP:
            seen, rows = np.unique(np.delete(sample, slice(start, stop)), return_counts=True)
            nearest = np.argsort(np.abs(seen - code))[:_HEAP]
            found += [code] * bool(
                len(seen) > _TAIL and stop - start >= _HEAP * rows[nearest].max()
            )
    return found


def _strays(values: Floats, sample: Floats, middle: float) -> Floats:
    """The few largest values, if a leap parts them from the rest that no long tail explains."""
    top, none = values.max() - middle, np.empty(0)
    if top <= _LEAP * max(sample[-_MOST_STRAYS - 1] - middle, 0):
        return none
    tail = values[values >= max(sample[-min(_MOST_STRAYS + _TAIL, len(sample))], middle)]
    tail = np.sort(tail[tail > middle])[::-1][: _MOST_STRAYS + _TAIL]
    logs = np.log(tail - middle)
    for strays in range(min(_MOST_STRAYS, len(tail) - _TAIL // 2), 0, -1):
        rest = logs[strays : strays + _TAIL]
        # Hill's estimate of a Pareto tail's weight: the leap that is usual between its values.
        usual = float(np.mean(rest[:-1] - rest[-1]))
        leap = logs[strays - 1] - logs[strays]
        wide = tail[strays - 1] - tail[strays] > 2 * (tail[strays] - sample[_MOST_STRAYS])
        if wide and leap > max(np.log(_LEAP), _UNLIKELY * usual):
            return np.unique(tail[:strays])
    return none
