"""Whether a mark on some rows goes with another beyond chance, by Fisher's exact test."""

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats, Ints

# A fit makes some dozens of these tests, and chance should pass none of them.
PLAIN = 1e-4
# A mark is confined to some rows if elsewhere it is at most this share as many, and as frequent.
_STRAYS = 0.05


def fisher_p(marked: Bools, among: Bools) -> float:
    """The one-sided chance that so many of the marked rows lie ``among`` the others."""
    # Predicting from a saved rule does without this slow import.
    from scipy.stats import hypergeom

    both, marks, rows = map(np.count_nonzero, (marked & among, marked, among))
    return float(hypergeom.sf(both - 1, len(marked), marks, rows)) if both else 1.0


def is_confined(marked: Bools, among: Bools, cluster: Floats | Ints | None = None) -> bool:
    """Whether all the marked rows, or nearly all, lie ``among`` the others, and not by chance."""
    inside, outside, rows = map(np.count_nonzero, (marked & among, marked & ~among, among))
    if not inside or rows == len(among):
        return False
    if outside > _STRAYS * inside * min(1, (len(among) - rows) / rows):
        return False
    if cluster is not None:
        # Like rows of one cluster are one piece of evidence.
        kinds = 4 * pd.factorize(cluster)[0] + 2 * marked + among
        first = np.unique(kinds, return_index=True)[1]
        marked, among = marked[first], among[first]
    return fisher_p(marked, among) < PLAIN
