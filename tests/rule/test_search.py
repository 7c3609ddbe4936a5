"""Identification and search over all combinations, against enumeration."""

from itertools import combinations

import numpy as np
import pytest

from mlrwl._rule.cube import Contrasts, identified_codes, signs_of
from mlrwl._rule.options import NO_OPTION, Bars
from mlrwl._rule.search import Search
from mlrwl._rule.values import Values

K = 9
EVERY = np.arange(2**K)
SIGNS = signs_of(EVERY, K)
DESIGNS = {
    "full": np.ones(2**K, dtype=bool),
    "never given": SIGNS[:, 2] < 0,
    "three always together": (SIGNS[:, 0] == SIGNS[:, 1]) & (SIGNS[:, 1] == SIGNS[:, 2]),
    "exclusive doses": (SIGNS[:, :3] > 0).sum(axis=1) < 2,
    "aliased pairs": SIGNS[:, :4].prod(axis=1) > 0,
    "too few rows": np.random.default_rng(0).random(2**K) < 0.06,
}


def listed_contrasts(order):
    sets = [own for size in range(order + 1) for own in combinations(range(K), size)]
    return np.column_stack([SIGNS[:, list(own)].prod(axis=1) for own in sets])


def spanned(seen, order):
    table = listed_contrasts(order)
    return np.abs(table - table @ np.linalg.pinv(table[seen], 1e-9) @ table[seen]).max(1) < 1e-7


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("design", DESIGNS)
def test_identified_combinations_are_those_that_the_seen_ones_span(design, order):
    seen = np.flatnonzero(DESIGNS[design] & (np.random.default_rng(1).random(2**K) < 0.8))
    assert (identified_codes(Contrasts(K, order), seen) == spanned(seen, order)).all()


def test_uncentred_coefficients_give_the_same_function():
    rng, contrasts = np.random.default_rng(2), Contrasts(K, 3)
    coef = rng.normal(size=(2**K, len(contrasts.sets)))
    centre, scale = rng.uniform(-1, 1, SIGNS.shape), rng.uniform(0.5, 1, SIGNS.shape)
    before = (coef * contrasts.products((SIGNS - centre) / scale)).sum(axis=1)
    after = (contrasts.uncentred(coef, centre, scale) * listed_contrasts(3)).sum(axis=1)
    assert after == pytest.approx(before)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("design", DESIGNS)
def test_search_finds_a_permitted_combination_and_nearly_always_the_best(design, order):
    rng, contrasts, known = np.random.default_rng(3), Contrasts(K, order), DESIGNS[design]
    coef = rng.normal(size=(300, len(contrasts.sets))) * 0.3**contrasts.sizes
    patterns = np.zeros((4, K))
    patterns[0, [0, 5]], patterns[1, 4], patterns[2, 4], patterns[3, 7] = 1, 1, -1, -1
    bars = Bars(patterns, rng.random((300, 4)) < 0.3)
    matches = patterns @ SIGNS.T == np.abs(patterns).sum(axis=1, keepdims=True)
    permitted = known & ~(bars.applying @ matches)
    values = np.where(permitted, coef @ listed_contrasts(order).T, -np.inf)
    search = Search(contrasts, known)
    found, some = search.best(Values(coef, contrasts), bars), permitted.any(axis=1)
    assert ((found == NO_OPTION) == ~some).all()
    assert permitted[some, found[some]].all()
    # A local search may stop short where pairs interact or flips are tied together.
    assert np.mean(found[some] == values[some].argmax(axis=1)) > 0.95
    assert (search.best(Values(coef[7:9], contrasts), bars.take(slice(7, 9))) == found[7:9]).all()
