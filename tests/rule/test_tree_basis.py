"""Trees as bases, and the round numbers that they cut at."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlrwl._rule.cuts import quantile_cuts, round_cuts
from mlrwl._rule.menu import CUT_SLACK
from mlrwl._rule.tree import LEAF, TreeBasis

TREE = TreeBasis(np.array([0, 1, LEAF, LEAF, 0, LEAF, LEAF]), np.array([0, 1, 0, 0, 2, 0, 0.0]))


def test_a_row_at_the_cut_goes_right():
    x = np.array([[-1, 0], [-1, 1], [0, 0], [2, 0.0]])
    assert TREE(x).tolist() == np.eye(4).tolist()


def test_each_row_lies_in_the_box_of_its_leaf_and_no_other():
    x = np.random.default_rng(0).integers(-2, 4, (200, 1, 3)).astype(float)
    low, high = TREE.boxes(3)
    assert (((low <= x) & (x < high)).all(axis=2) == TREE(x[:, 0])).all()


def test_a_lone_leaf_holds_everyone():
    assert TreeBasis(np.array([LEAF]), np.zeros(1))(np.empty((3, 0))).tolist() == [[1]] * 3


@pytest.mark.parametrize(
    "column", [[], [0], [0, LEAF], [LEAF, LEAF], [LEAF, 0, LEAF], [-2, -1, -1]]
)
def test_nodes_that_form_no_tree_are_refused(column):
    with pytest.raises(ValueError, match="do not form a tree"):
        TreeBasis(np.array(column, dtype=int), np.zeros(len(column)))


@pytest.mark.parametrize(
    ("below", "above", "cut"),
    [
        (44.2, 45.3, 45),
        (43, 52, 50),
        (0, 1, 1),
        (45, 46, 46),
        (-0.3, 7, 0),
        (0.0121, 0.0139, 0.013),
    ],
)
def test_the_roundest_number_in_the_gap_is_chosen(below, above, cut):
    centre, scale = units = np.array([61.37, 19.3])
    found = round_cuts((np.array([below]) - centre) / scale, (above - centre) / scale, units)
    assert (found[0] + CUT_SLACK) * scale + centre == pytest.approx(cut, abs=1e-9)


@given(st.lists(st.integers(-300, 300), min_size=1, max_size=80), st.integers(1, 20))
def test_every_quantile_cut_splits_the_rows_in_its_own_way(tenths, count):
    own = np.array(tenths) / 10
    column = (own - 3.21) / 7.7
    cuts = quantile_cuts(column, count, np.array([3.21, 7.7]))
    left = [0, *(column < cuts[:, None]).sum(axis=1), len(column)]
    assert len(cuts) <= count
    assert (np.diff(left) > 0).all()
    printed = np.round((cuts + CUT_SLACK) * 7.7 + 3.21, 6)
    assert ((own < printed[:, None]) == (column < cuts[:, None])).all()
