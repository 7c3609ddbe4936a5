"""Finding the small blocks within which a trial was randomized, such as plots or matched pairs.

A block's own level cancels from a comparison within it only if its rows stay together, in the
folds and in the standard error. So such blocks are the study's clusters.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Floats, Ints
from mlrwl._formula.design import Design, Learned

# Rows that share a block and a combination, on average. In larger strata a model can learn each
# level, and whole strata would be few clusters. A rule can learn from a level as soon as it has
# replicates, which holding the level out of every fit would prevent.
_REPLICATES, _REPLICATES_IN_RULE = 4.5, 1.5
# The same goes for a stratum of more rows than this, however many the combinations.
_LARGEST = 32
_SHUFFLES, _CHANCE = 1000, 0.05
# So many standard deviations from this many shuffles need no more of them.
_PLAIN, _GLANCE = 6, 50


@dataclass(frozen=True, eq=False)
class Blocks:
    codes: tuple[str, ...]
    """The factors whose levels together mark a block."""
    block: Ints
    """(n,): from 0. A row with a gap in those factors is a block of its own."""

    @property
    def count(self) -> int:
        return int(self.block.max()) + 1


def find_blocks(
    rule: Learned, baseline: Learned | None, received: Ints, y: Floats
) -> Blocks | None:
    """The smallest blocks that a term marks. Of equally many, those that differ most in y."""
    in_rule = list(_groupings(*rule))
    candidates = [*in_rule, *(_groupings(*baseline) if baseline else ())]
    found = []
    for each in candidates:
        ruled = any(
            _cells(each.block, other.block) == each.count == other.count for other in in_rule
        )
        most = _REPLICATES_IN_RULE if ruled else _REPLICATES
        if len(y) <= most * _cells(each.block, received) and _is_balanced(each.block, received, y):
            found.append(each)

    def size(blocks: Blocks) -> tuple[int, float]:
        totals = np.bincount(blocks.block, y - y.mean())
        return blocks.count, float(np.sum(totals**2 / np.bincount(blocks.block)))

    return max(found, key=size, default=None)


def _groupings(design: Design, values: Mapping[str, Any]) -> Iterator[Blocks]:
    """The cells of each term that is made of factors alone, if they are many and small."""
    sizes = {factor.code: len(factor.levels or ()) for factor in design.factors}
    for term in design.terms:
        shape, rows = [sizes[code] for code in term], len(values[term[0]])
        if math.prod(shape) >= (fewest := max(limits.FEWEST_CLUSTERS, rows / _LARGEST)):
            codes = np.array([values[code].codes for code in term], dtype=np.intp)
            cell, gaps = np.ravel_multi_index(tuple(codes), shape, "clip"), (codes < 0).any(axis=0)
            if np.count_nonzero(np.bincount(cell[~gaps]) > 1) >= fewest:
                cell[gaps] = cell.max() + 1 + np.arange(gaps.sum())
                yield Blocks(term, (np.cumsum(np.bincount(cell) > 0) - 1)[cell])


def _cells(first: Ints, second: Ints) -> int:
    """The number of distinct pairs."""
    return len(np.unique(first * (second.max() + 1) + second))


def _is_balanced(block: Ints, received: Ints, y: Floats) -> bool:
    """A permutation test: no shuffle of the combinations is better balanced, and few are as well.

    Imbalance counts the pairs in a block that agree, in the combination and in each treatment.
    """
    codes, arm = np.unique(received, return_inverse=True)
    given = (codes[:, None] >> np.arange(int(codes.max()).bit_length()) & 1).astype(float)

    def imbalance(block: Ints, arm: Ints) -> float:
        cells, counts = np.unique(block * len(codes) + arm, return_counts=True)
        where, which = np.divmod(cells, len(codes))
        signed = (np.bincount(where, counts * (2 * own[which] - 1)) for own in given.T)
        return float(counts @ counts + sum(each @ each for each in signed) / 2)

    # The shuffles depend on no order of the rows, the blocks or the treatments.
    sizes, counts = np.sort(np.bincount(block)), np.bincount(arm)
    arms = np.lexsort((np.bincount(arm, np.unique(y, return_inverse=True)[1]), counts))
    slots, dealt = np.repeat(np.arange(len(sizes)), sizes), np.repeat(arms, counts[arms])
    seen, rng, chance = imbalance(block, arm), np.random.default_rng(0), []
    for _ in range(_SHUFFLES):
        chance.append(imbalance(slots, rng.permutation(dealt)))
        if chance[-1] < seen:
            return False
        if len(chance) == _GLANCE and np.mean(chance) - seen > _PLAIN * np.std(chance):
            return True
    return chance.count(seen) < _CHANCE * _SHUFFLES
