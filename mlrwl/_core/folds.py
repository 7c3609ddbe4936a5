"""Random splits of a study, and the streams of randomness behind them."""

import math
import zlib

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.control import Control
from mlrwl._core.order import by_first_appearance
from mlrwl._core.study import Study

# Splits are added until this many rows have been held out in all, up to a limit.
_ENOUGH_ROWS, _MOST_SPLITS = 2000, 3


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator of its own for each purpose, so no result depends on the order of work."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])


def count_splits(rows: int, control: Control) -> int:
    """How often to split: a small study's answer depends more on the split, and costs less."""
    return max(control.repeats, min(math.ceil(_ENOUGH_ROWS / rows), _MOST_SPLITS))


def tuning_folds(study: Study, folds: int, seed: int, repeat: int = 0) -> Ints:
    """(n,): a split for tuning. Cross-fitting uses it too, and so shares its fits."""
    return assign_folds(study, folds, stream(seed, "tuning folds", repeat))


def assign_folds(study: Study, folds: int, rng: np.random.Generator) -> Ints:
    """(n,) fold numbers from 0, stratified by arm, with each cluster kept whole.

    There are fewer folds than asked for only when there are fewer rows or clusters.
    """
    # Numbering by first appearance keeps the folds the same however arms and clusters are named.
    arm = by_first_appearance(study.arm)
    if study.cluster is None:
        fold = np.empty(study.n, dtype=np.intp)
        # Arms are dealt in a random order, or those received once would never change folds.
        fold[np.lexsort((rng.random(study.n), rng.random(arm.max() + 1)[arm]))] = (
            np.arange(study.n) % folds
        )
        return fold
    cluster = by_first_appearance(study.cluster)
    sizes = np.bincount(cluster)
    # Each cluster is filed under its rarest arm, then dealt out in turn from the largest down.
    rarity = np.argsort(np.argsort(np.bincount(arm), kind="stable"))[arm]
    stratum = np.full(len(sizes), rarity.max())
    np.minimum.at(stratum, cluster, rarity)
    order = np.lexsort((rng.random(len(sizes)), -np.ceil(np.log2(sizes)), stratum))
    fold = np.empty(len(sizes), dtype=np.intp)
    fold[order] = np.arange(len(sizes)) % folds
    return fold[cluster]
