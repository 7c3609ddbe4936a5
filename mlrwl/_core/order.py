"""Orders that the data alone set, so that the way a table is written changes nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.outcome import Outcome
from mlrwl._core.study import Study

# Centring and scaling round differently in each order of the rows, and a non-convex fit would
# amplify that. On this grid, about 4e-9 wide, the difference is gone.
_GRID = 2.0**28
# Coarser still, for telling rows apart.
_KEY_GRID = 2.0**16
# How many links away, from row to group to row, two rows may first differ.
_REFINEMENTS = 3


def canonical_order(study: Study) -> Ints:
    """(n,): the rows by outcome, with ties broken by all else that is known of them."""
    order = np.argsort(study.y)
    if (np.diff(study.y[order]) > 0).all():
        return order
    level = np.unique(study.y, return_inverse=True)[1]
    by_arm = study.counts + np.bincount(study.arm, level, len(study.combos)) / study.n
    outcome = study.outcome
    others = [study.weight, study.known, outcome.lost, _censored(outcome), by_arm[study.arm]]
    # Costs are in the outcome's units, which must not matter.
    cost = None if study.cost is None else study.cost / (np.abs(study.cost).max() or 1)
    tables = [study.x, study.x_extra, cost, study.conditions]
    columns = [v for v in others if v is not None]
    columns += [column for table in tables if table is not None for column in table.T]
    # The first key ignores the order of the columns. The second parts what that leaves tied.
    unordered, ordered = _scrambled(level), _scrambled(study.arm)
    for column in columns:
        own = _rounded(column)
        unordered += own
        ordered = ordered * np.uint64(3) + own
    keys = [ordered, unordered, level]
    if study.cluster is not None:
        peers = np.zeros(study.cluster.max() + 1, dtype=np.uint64)
        np.add.at(peers, study.cluster, unordered)
        keys.insert(0, peers[study.cluster])
    # These part only rows that are alike in all else, so a limit changes no other row's fold.
    last = [own.outcome.y for own in study.limits] + [outcome.competing]
    return np.lexsort([*(key for key in last if key is not None), *keys])


def in_order(study: Study, order: Ints) -> Study:
    """The study with its rows in this order, and no trace of the one that they had."""
    study = study.take(order)
    designs = (study.x, study.x_propensity, study.x_baseline, study.x_extra)
    for own in {id(design): design for design in designs}.values():
        own *= _GRID
        np.round(own, out=own)
        own /= _GRID
        own += 0.0  # A filled gap rounds to a zero of either sign.
    # Weights may span many orders of magnitude, so they keep relative precision.
    weight = study.weight.astype(np.float32).astype(float)
    cluster = None if study.cluster is None else by_first_appearance(study.cluster)
    return replace(study, weight=weight, cluster=cluster)


def by_first_appearance(codes: Ints) -> Ints:
    """The same groups, numbered in the order in which they first occur."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def row_hashes(outcome: Outcome, numbers: Iterable[Floats], groupings: Sequence[Ints]) -> Ints:
    """(rounds, n): hashes that tell the rows apart by their outcome, and then by ever more.

    This is colour refinement. The hashes ignore the order of the rows, of the ``numbers`` and of
    the ``groupings``, the numbers' units, and the codes of the groups.
    """
    distinct, level = np.unique(outcome.y, return_inverse=True)
    rounds = [_scrambled(level + 1)]
    if len(distinct) == len(level):
        return np.array(rounds)
    own = rounds[0].copy()
    for flag in (outcome.lost, _censored(outcome)):
        own = own if flag is None else _mixed(own + flag.astype(np.uint64))
    for column in numbers:
        own += _standardised(column)
    for _ in range(_REFINEMENTS):
        before, own = _mixed(own), own.copy()
        for codes in groupings:
            own += _mixed(group_hashes(before[None], codes)[0])[codes]
        rounds.append(_mixed(own))
    return np.array(rounds)


def group_hashes(rows: Ints, codes: Ints) -> Ints:
    """(rounds, groups): the hash of each group's rows."""
    sums = np.zeros((len(rows), int(codes.max()) + 1), dtype=np.uint64)
    for total, own in zip(sums, rows, strict=True):
        np.add.at(total, codes, own)
    return sums


def grouping_key(rows: Ints, codes: Ints) -> list[int]:
    """By which to sort groupings of the rows that have these hashes."""
    return _mixed(group_hashes(rows, codes)).sum(axis=1).tolist()


def numbers_key(rows: Ints, matrix: Floats) -> list[int]:
    """By which to sort (n, width) matrices of numbers."""
    keys = [_mixed(rows + _standardised(column)).sum(axis=1) for column in matrix.T]
    return np.sum(keys, axis=0).tolist()


def _censored(outcome: Outcome) -> Bools | None:
    """None if nobody is censored before the horizon, so that the order is the plain outcome's."""
    if outcome.time is None or outcome.event is None:
        return None
    censored = ~outcome.event & (outcome.time < outcome.horizon)
    return censored if censored.any() else None


def _standardised(column: Floats) -> Ints:
    # Values too large to square are refused later, by name.
    with np.errstate(over="ignore", invalid="ignore"):
        above = column - column.min()
        return _rounded((above - above.mean()) / (above.std() or 1))


def _rounded(column: Floats) -> Ints:
    return _scrambled(np.round(np.asarray(column, dtype=float) * _KEY_GRID) + 0.0)


def _scrambled(values: Floats) -> Ints:
    """A 64-bit hash of each value."""
    return _mixed(np.ascontiguousarray(values, dtype=float).view(np.uint64))


def _mixed(bits: Ints) -> Ints:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
