"""The combinations whose differences are a treatment's effect, or a pair's interaction."""

from itertools import product

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints


def settings_of(combos: Floats, known: Bools, term: tuple[int, ...]) -> tuple[Ints, Floats]:
    """The settings of the other treatments at which every mix of the term's is a known arm.

    Returns their (settings, 2 or 4) arms, and the (2 or 4,) signs of the contrast among them.
    """
    arms = np.flatnonzero(known)
    given, powers = combos[arms] > 0, 2 ** np.arange(combos.shape[1])
    powers[list(term)] = 0
    others, setting = np.unique(given @ powers, return_inverse=True)
    table = np.full((len(others), 2 ** len(term)), -1)
    table[setting, given[:, term] @ 2 ** np.arange(len(term))] = arms
    signs = np.prod(list(product((-1.0, 1.0), repeat=len(term))), axis=1)
    return table[(table >= 0).all(axis=1)], signs
