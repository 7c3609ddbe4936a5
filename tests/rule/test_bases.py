"""A small file cannot describe a basis that needs much memory."""

import tracemalloc

import numpy as np

from mlrwl._rule.bases import NetworkBasis


def test_a_wide_hidden_layer_before_a_narrow_one_is_evaluated_in_blocks():
    rng = np.random.default_rng(0)
    first, second, x = (rng.normal(size=shape) for shape in [(2, 2000), (2000, 1), (10_000, 2)])
    basis = NetworkBasis((first, second), (np.zeros(2000), np.ones(1)))
    tracemalloc.start()
    values = basis(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The whole hidden layer would take 160 MB.
    assert peak < 30e6
    np.testing.assert_allclose(
        values[-9:], np.maximum(np.maximum(x[-9:] @ first, 0) @ second + 1, 0)
    )
