"""The combinations whose differences are a treatment's effect, or a pair's interaction."""

from itertools import product

import numpy as np

from mlrwl._core.arrays import Ints


def settings_of(known: Ints, term: tuple[int, ...]) -> Ints:
    """The codes without the term's treatments at which every mix of those is a known code."""
    settings = known[known & sum(1 << k for k in term) == 0]
    for mix in product(*((0, 1 << k) for k in term)):
        settings = settings[np.isin(settings | sum(mix), known)]
    return settings
