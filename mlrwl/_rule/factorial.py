"""The combinations whose differences are a treatment's effect, or a pair's interaction."""

from functools import lru_cache
from itertools import product

import numpy as np

from mlrwl._core.arrays import Ints


@lru_cache(maxsize=256)
def mixes_of(term: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The code of each mix of a term's treatments, from none to all, and its sign in the effect."""
    mixes = np.array([sum(mix) for mix in product(*((0, 1 << k) for k in term))])
    signs = np.where(np.bitwise_count(mixes ^ mixes[-1]) % 2, -1, 1)
    mixes.flags.writeable = signs.flags.writeable = False
    return mixes, signs


def settings_of(known: Ints, term: tuple[int, ...]) -> Ints:
    """The codes without the term's treatments at which every mix of those is a known code."""
    settings = known[known & sum(1 << k for k in term) == 0]
    for mix in mixes_of(term)[0]:
        settings = settings[np.isin(settings | mix, known)]
    return settings
