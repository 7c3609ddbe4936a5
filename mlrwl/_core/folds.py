"""Random splits of a study, and the streams of randomness behind them."""

import zlib

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.order import by_first_appearance
from mlrwl._core.study import Study


def stream(seed: int, purpose: str, index: int = 0) -> np.random.Generator:
    """A generator of its own for each purpose, so no result depends on the order of work."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), index])


def assign_folds(study: Study, folds: int, rng: np.random.Generator) -> Ints:
    """(n,) fold numbers from 0, stratified by arm, with each cluster kept whole.

    There are fewer folds than asked for only when there are fewer rows or clusters.
    """
    # Numbering by first appearance keeps the folds the same however arms and clusters are named.
    arm = by_first_appearance(study.arm)
    if study.cluster is None:
        fold = np.empty(study.n, dtype=np.intp)
        fold[np.lexsort((rng.random(study.n), arm))] = np.arange(study.n) % folds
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
