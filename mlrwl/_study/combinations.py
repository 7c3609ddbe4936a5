"""Combinations of treatments: their labels, their order, and which may be recommended.

A combination is held as an integer whose bit k says whether treatment k is given.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.errors import DataError, InputError, OverlapWarning
from mlrwl._core.phrases import count, listing, quote, quoted, suggestion
from mlrwl._core.warn import warn
from mlrwl._rule.contrasts import contrasts
from mlrwl._table.table import tidy


@dataclass(frozen=True)
class Combinations:
    codes: tuple[int, ...]
    allowed: tuple[bool, ...]
    extrapolated: tuple[int, ...]

    def extended(self, received: Ints) -> "Combinations":
        """These, and then any others that were received, which are barred."""
        new = in_order(set(np.flatnonzero(np.bincount(received)).tolist()) - set(self.codes))
        allowed = (*self.allowed, *[False] * len(new))
        return Combinations((*self.codes, *new), allowed, self.extrapolated)


def label_of(code: int, names: Sequence[str]) -> str:
    return " + ".join(name for k, name in enumerate(names) if code >> k & 1) or "none"


def code_of(combination: Any, names: Sequence[str]) -> int:
    """A combination written as a label, or as a collection of names."""
    if isinstance(combination, str):
        parts = [] if tidy(combination).casefold() == "none" else combination.split("+")
    elif isinstance(combination, set | frozenset | tuple | list):
        parts = list(combination)
    else:
        raise InputError(
            f'Write a combination as a label, such as {quote(" + ".join(names[:2]))} or "none", '
            f"or as a set of treatment names; got {combination!r}."
        )
    code = 0
    for part in map(tidy, parts):
        if part not in names:
            raise InputError(
                f"The combination {combination!r} names {quote(part)}, which is not a treatment."
                f"{suggestion(part, names)} Join names from {quoted(names, 20)} with +, or write "
                '"none".'
            )
        code |= 1 << names.index(part)
    return code


def in_order(codes: Iterable[int]) -> list[int]:
    """By the number of treatments given, then by the order of the treatments."""

    def key(code: int) -> tuple[int, list[int]]:
        return code.bit_count(), [k for k in range(code.bit_length()) if code >> k & 1]

    return sorted({int(code) for code in codes}, key=key)


def signs(codes: Sequence[int], treatments: int) -> Floats:
    """(M, K) of ±1."""
    return 2.0 * (np.array(codes, dtype=np.intp)[:, None] >> np.arange(treatments) & 1) - 1


def places(received: Ints, codes: Sequence[int]) -> Ints:
    """(n,): the arm of each row's combination."""
    lookup = np.zeros(max(codes) + 1, dtype=np.intp)
    lookup[list(codes)] = np.arange(len(codes))
    return lookup[received]


def choose_arms(
    received: Ints,
    cluster: Ints | None,
    lost: Bools | None,
    names: Sequence[str],
    allowed: Any,
    order: int | None,
) -> tuple[Combinations, list[str]]:
    """The arms and notes on them, from each row's combination and the ``allowed`` argument."""
    seen = np.flatnonzero(np.bincount(received)).tolist()
    limits.check_combinations(len(received), len(seen))
    if len(seen) == 1:
        raise DataError(
            f"Every patient received {quote(label_of(seen[0], names))}, so there is nothing to "
            "compare it with. Check the treatments' coding, and which rows were dropped."
        )
    listed = None if allowed is None or callable(allowed) else _listed(allowed, names)
    codes = in_order([*seen, *(listed or ())])
    limits.check_combinations(len(received), len(codes))
    # A row without its outcome is no evidence for its combination.
    rows = slice(None) if lost is None else ~lost
    arm = places(received[rows], codes)
    evidence = _Evidence(codes, names, arm, None if cluster is None else cluster[rows])
    if listed is None:
        return _by_default(evidence, allowed)
    return _as_listed(evidence, np.isin(codes, listed), order)


class _Evidence:
    """How much the data say about each arm."""

    def __init__(self, codes: list[int], names: Sequence[str], arm: Ints, cluster: Ints | None):
        self.codes, self.names, self.n = codes, names, len(arm)
        self.rows = np.bincount(arm, minlength=len(codes))
        self.needed = math.ceil(np.clip(self.n / (2 * np.count_nonzero(self.rows)), 3, 10))
        self.enough: Bools = self.rows >= self.needed
        self.standard = f"at least {self.needed} patients"
        if cluster is not None:
            any_one = np.zeros(len(codes), dtype=np.intp)
            any_one[arm] = cluster
            self.enough &= np.bincount(arm[cluster != any_one[arm]], minlength=len(codes)) > 0
            self.standard += " and more than one cluster"

    def describe(self, arms: Bools) -> str:
        def one(arm: int) -> str:
            confined = self.rows[arm] >= self.needed and not self.enough[arm]
            label = quote(label_of(self.codes[arm], self.names))
            return f"{label} ({count(self.rows[arm], 'patient')}{', one cluster' * bool(confined)})"

        return listing(map(one, np.flatnonzero(arms).tolist()), 4)


def _listed(allowed: Any, names: Sequence[str]) -> list[int]:
    if isinstance(allowed, str):
        allowed = [allowed]
    if isinstance(allowed, Mapping) or not isinstance(allowed, Iterable):
        raise InputError(
            "allowed must be a list of combinations, or a function from a set of treatment names "
            f"to True or False; got {type(allowed).__name__}."
        )
    items = list(allowed)
    bare = len(items) > 1 and all(isinstance(item, str) and item in names for item in items)
    if bare and isinstance(allowed, set | frozenset | tuple):
        raise InputError(
            f"allowed={allowed!r} could be one combination or several. Write a list: "
            f"{[' + '.join(sorted(items))]} for one, or {sorted(items)} for each alone."
        )
    if not items:
        raise InputError("allowed is empty. List at least one combination, or leave it as None.")
    return [code_of(item, names) for item in items]


def _by_default(evidence: _Evidence, test: Any) -> tuple[Combinations, list[str]]:
    wanted = np.ones(len(evidence.codes), dtype=bool)
    notes = []
    if test is not None:
        wanted[:] = [_ask(test, code, evidence.names) for code in evidence.codes]
        if not wanted.any():
            raise InputError("The allowed function refuses every combination that was received.")
        notes += _barred(evidence, ~wanted)
    allowed, rare = wanted & evidence.enough, wanted & ~evidence.enough
    if not allowed.any():
        raise DataError(
            f"No combination that may be recommended has enough data to judge it: that takes "
            f"{evidence.standard}. Use fewer treatments, or list combinations in allowed=."
        )
    if rare.any():
        notes.append(
            f"Never recommended, because judging a combination takes {evidence.standard}: "
            f"{evidence.describe(rare)}."
        )
        advice = "Look at fit.overlap(), or pass allowed= to choose the combinations yourself."
        warn(f"{notes[-1]} {advice}", OverlapWarning)
    return Combinations(tuple(evidence.codes), tuple(allowed.tolist()), ()), notes


def _ask(test: Any, code: int, names: Sequence[str]) -> bool:
    answer = test({name for k, name in enumerate(names) if code >> k & 1})
    if answer is None:
        raise InputError(
            f"The allowed function returned None for {quote(label_of(code, names))}. It must "
            "return True or False."
        )
    return bool(answer)


def _barred(evidence: _Evidence, barred: Bools) -> list[str]:
    return [f"Barred by allowed=: {evidence.describe(barred)}."] if barred.any() else []


def _as_listed(
    evidence: _Evidence, allowed: Bools, order: int | None
) -> tuple[Combinations, list[str]]:
    thin = allowed & ~evidence.enough
    derived = thin & _identified(evidence, order) if order and thin.any() else thin & False
    if (unknown := thin & ~derived & (evidence.rows == 0)).any():
        why = (
            "Remove it from allowed=. Or, if you can assume that treatments interact only up to "
            "some order, state it as interaction_order= to extrapolate from other combinations."
            if order is None
            else f"With interaction_order={order} its outcome is not identified either: effects "
            f"of up to {count(order, 'treatment')} at a time could change it while leaving every "
            f"combination with {evidence.standard} as it is. Remove it from allowed=."
        )
        raise DataError(f"Nobody received {evidence.describe(unknown)}. {why}")
    notes = _barred(evidence, ~allowed)
    if derived.any():
        notes.append(
            f"Judged by extrapolation, assuming no interaction among more than "
            f"{count(order or 0, 'treatment')}: {evidence.describe(derived)}."
        )
    if (rare := thin & ~derived).any():
        notes.append(
            f"Allowed as asked, though judging a combination takes {evidence.standard}: "
            f"{evidence.describe(rare)}."
        )
        warn(f"{notes[-1]} A rule that recommends one rests on very little.", OverlapWarning)
    extrapolated = tuple(np.flatnonzero(derived).tolist())
    return Combinations(tuple(evidence.codes), tuple(allowed.tolist()), extrapolated), notes


def _identified(evidence: _Evidence, order: int) -> Bools:
    """Which arms' contrasts lie in the row space of the well-observed arms' contrasts."""
    treatments = len(evidence.names)
    order = min(order, treatments)
    width = sum(math.comb(treatments, k) for k in range(order + 1))
    if width * len(evidence.codes) > limits.CONTRAST_CELLS:
        raise InputError(
            f"interaction_order={order} gives {width:,} effects, past the limit for "
            f"{len(evidence.codes):,} combinations. State a lower order."
        )
    if not evidence.enough.any():
        return evidence.enough
    matrix = contrasts(signs(evidence.codes, treatments), order)[0]
    _, values, directions = np.linalg.svd(matrix[evidence.enough], full_matrices=False)
    span = directions[values > 1e-9 * values[0]]
    return np.abs(matrix - matrix @ span.T @ span).max(axis=1) < 1e-7
