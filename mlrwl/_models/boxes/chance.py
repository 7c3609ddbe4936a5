"""Whether chance, or an ordinary leaning of the prescribers, explains a box with few recipients.

Evidence is a log likelihood ratio. Chance gives evidence e with a probability under exp(-e).
"""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._models.boxes.box import Box

# Ordinary confounding leaves about this chance of each option, even in the tails.
_ORDINARY_RATE = 0.1
# The rows just beyond a face that a box is compared with, as a multiple of its own.
_COLLAR = 3
# Neighbouring cuts give nearly the same box, so a covariate's cuts count as this many tries.
_TRIES_PER_FACE = 8
# Fewer clusters than this could all draw the same arm in one period by chance.
_FEWEST_SPANNED = 8
# The share of patients, and of recipients, whose clusters a box must reach. Some join late.
_SPANNED_SHARE = 0.9


@dataclass(frozen=True)
class Sample:
    """Patients, and whether each meets the one or two parts of a pattern of treatments."""

    x: Floats
    parts: Bools
    """(1 or 2, n)"""
    hit: Bools
    """(n,): meets every part."""
    among: Bools
    """(n,): the rows that count."""
    cluster: Ints | None

    def rarity(self, box: Box) -> float:
        """The evidence, by rows, that the pattern is rarer in the box than elsewhere.

        A pair must also be rarer there than the rates of its two parts imply.
        """
        inside = box.holds(self.x) & self.among
        evidence = _fewer(self.hit[inside], self.hit[self.among & ~inside])
        if len(self.parts) == 2:
            first, second = self.parts[:, inside]
            evidence = min(evidence, _fewer(second[first], second[~first]))
        return evidence

    def evidence(self, box: Box) -> float:
        """``rarity``, held to what also sets the box apart from a tail of ordinary confounding.

        Such a tail keeps a fair rate, and fades gradually. So the box must lie clearly below
        that rate, or clearly below its neighbours beyond every face.
        """
        inside = box.holds(self.x) & self.among
        own = self.hit[inside]
        strips = [(face, rows & self.among) for face, rows in box.strips(self.x)]
        edges = []
        for face, rows in strips:
            distance = -face.depth(self.x, rows)
            if len(distance) > _COLLAR * len(own):
                reach = np.partition(distance, _COLLAR * len(own))[_COLLAR * len(own)]
                edges.append(_fewer(own, self.hit[rows][distance <= reach]))
            else:
                edges.append(_fewer(own, self.hit[rows]))
        apart = max(_against(int(own.sum()), len(own), _ORDINARY_RATE), min(edges))
        return min(self.rarity(box), apart) / self._design_effect(box, inside)

    def _design_effect(self, box: Box, inside: Bools) -> float:
        """How many of the box's rows make one independent assignment.

        That is a cluster's rows where whole clusters are assigned, its rows of one period where
        periods are, and a single row where patients are.
        """
        if self.cluster is None:
            return 1.0
        spans = self._spans_clusters(box, inside, self.cluster)
        groupings = [] if spans else [self.cluster]
        for j in box.columns:
            period = np.unique(self.x[:, j], return_inverse=True)[1]
            group = np.unique(self.cluster * len(period) + period, return_inverse=True)[1]
            # A period that many clusters share is a date, not a unit of assignment.
            sharing = len(np.unique(group[inside])) / len(np.unique(period[inside]))
            if not spans or sharing < _FEWEST_SPANNED:
                groupings.append(group)
        elsewhere = [self.among & ~inside, *(rows & self.among for _, rows in box.strips(self.x))]
        effect = 1.0
        for group in groupings:
            sizes = np.bincount(group[inside])
            known = [_correlation(self.hit[rows], group[rows]) for rows in elsewhere]
            alike = max((value for value in known if value is not None), default=1.0)
            effect = max(effect, 1 + float(sizes @ sizes / sizes.sum() - 1) * alike)
        return effect

    def _spans_clusters(self, box: Box, inside: Bools, cluster: Ints) -> bool:
        """Whether the box takes a part of nearly every cluster, as a year of a panel does.

        How clusters were assigned cannot explain why such a box has no recipients.
        """
        present = np.unique(cluster[inside])
        if len(box.columns) > 1 or len(self.parts) > 1 or len(present) < _FEWEST_SPANNED:
            return False
        reached = np.isin(cluster, present)
        return bool(min(reached.mean(), reached[self.hit].mean()) >= _SPANNED_SHARE)


def log_boxes(faces: int, covariates: int) -> float:
    """The log of the number of boxes with this many faces that a search in effect tries."""
    return faces * log(2 * covariates * _TRIES_PER_FACE) - lgamma(faces + 1)


def _fewer(these: Bools, others: Bools) -> float:
    """The evidence that these have a lower rate of hits than the others."""
    n, m = len(these), len(others)
    a, b = int(np.count_nonzero(these)), int(np.count_nonzero(others))
    if a * m >= b * n:
        return 0.0
    pooled = (a + b) / (n + m)
    return _against(a, n, pooled) + _against(m - b, m, 1 - pooled)


def _against(hits: int, n: int, rate: float) -> float:
    """The evidence that hits come at less than this rate."""
    if hits >= rate * n:
        return 0.0
    misses = (n - hits) * log((n - hits) / (n * (1 - rate)))
    return misses + (hits * log(hits / (n * rate)) if hits else 0.0)


def _correlation(hit: Bools, cluster: Ints) -> float | None:
    """The correlation of hits within clusters, or None if no two rows share one."""
    sizes, hits = np.bincount(cluster), np.bincount(cluster, hit)
    freedom = len(hit) - np.count_nonzero(sizes)
    if not freedom:
        return None
    within = (hits * (sizes - hits) / np.maximum(sizes, 1)).sum() / freedom
    return max(1 - float(within / hit.var(ddof=1)), 0.0) if within else 1.0
