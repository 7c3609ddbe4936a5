"""The combinations whose differences are a treatment's effect, or a pair's interaction."""

from itertools import product

import numpy as np

from mlrwl._core.arrays import Ints


def mixes_of(term: tuple[int, ...]) -> tuple[Ints, Ints]:
    """The code of each mix of a term's treatments, from none to all, and its sign in the effect."""
    mixes = np.array([sum(mix) for mix in product(*((0, 1 << k) for k in term))])
    return mixes, np.where(np.bitwise_count(mixes ^ mixes[-1]) % 2, -1, 1)


def settings_of(known: Ints, term: tuple[int, ...]) -> Ints:
    """The codes without the term's treatments at which every mix of those is a known code."""
    settings = known[known & sum(1 << k for k in term) == 0]
    for mix in mixes_of(term)[0]:
        settings = settings[np.isin(settings | mix, known)]
    return settings
