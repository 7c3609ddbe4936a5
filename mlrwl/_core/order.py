"""An order of the rows that the data alone set, so that the table's own order changes nothing."""

from dataclasses import replace

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.study import Study

# Centring and scaling round differently in each order of the rows, and a non-convex fit would
# amplify that. On this grid, about 4e-9 wide, the difference is gone.
_GRID = 2.0**28
# Coarser still, for telling rows apart.
_KEY_GRID = 2.0**16


def canonical_order(study: Study) -> Ints:
    """(n,): the rows by outcome, with ties broken by all else that is known of them."""
    order = np.argsort(study.y)
    if (np.diff(study.y[order]) > 0).all():
        return order
    level = np.unique(study.y, return_inverse=True)[1]
    by_arm = study.counts + np.bincount(study.arm, level, len(study.combos)) / study.n
    others = [study.weight, study.known, study.outcome.lost, _censored(study), by_arm[study.arm]]
    # Costs are in the outcome's units, which must not matter.
    cost = None if study.cost is None else study.cost / (np.abs(study.cost).max() or 1)
    tables = [study.x, study.x_extra, cost, study.conditions]
    columns = [v for v in others if v is not None]
    columns += [column for table in tables if table is not None for column in table.T]
    # The first key ignores the order of the columns. The second parts what that leaves tied.
    unordered, ordered = _scrambled(level), _scrambled(study.arm)
    for column in columns:
        own = _scrambled(np.round(np.asarray(column, dtype=float) * _KEY_GRID) + 0.0)
        unordered += own
        ordered = ordered * np.uint64(3) + own
    keys = [ordered, unordered, level]
    if study.cluster is not None:
        peers = np.zeros(study.cluster.max() + 1, dtype=np.uint64)
        np.add.at(peers, study.cluster, unordered)
        keys.insert(0, peers[study.cluster])
    return np.lexsort(keys)


def in_order(study: Study, order: Ints) -> Study:
    """The study with its rows in this order, and no trace of the one that they had."""
    study = study.take(order)
    designs = (study.x, study.x_propensity, study.x_baseline, study.x_extra)
    for own in {id(design): design for design in designs}.values():
        own *= _GRID
        np.round(own, out=own)
        own /= _GRID
    # Weights may span many orders of magnitude, so they keep relative precision.
    weight = study.weight.astype(np.float32).astype(float)
    cluster = None if study.cluster is None else by_first_appearance(study.cluster)
    return replace(study, weight=weight, cluster=cluster)


def by_first_appearance(codes: Ints) -> Ints:
    """The same groups, numbered in the order in which they first occur."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _censored(study: Study) -> Bools | None:
    """None if nobody is censored before the horizon, so that the order is the plain outcome's."""
    if study.outcome.time is None or study.outcome.event is None:
        return None
    censored = ~study.outcome.event & (study.outcome.time < study.outcome.horizon)
    return censored if censored.any() else None


def _scrambled(values: Floats) -> Ints:
    """A 64-bit hash of each value, by the finaliser of SplitMix64."""
    bits = np.ascontiguousarray(values, dtype=float).view(np.uint64)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
