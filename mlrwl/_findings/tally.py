"""Counts of how a rule and its restrictions fall on the patients that it was fitted to."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Ints
from mlrwl._core.study import Study
from mlrwl._rule.cube import codes_of
from mlrwl._rule.rule import Rule
from mlrwl._rule.tree import TreeBasis


@dataclass(frozen=True, kw_only=True)
class Tally:
    """Counts of rows. They hold no patient's data, so they can be saved with a rule."""

    restricted: Ints
    """(R,): the rows to which each of ``menu.patterns`` applies."""
    leaves: Ints
    """The rows in each leaf of a tree. Empty for any other rule."""
    overruled: int
    """The rows whose recommendation is not what the signs, or the top score, point to."""
    common_arm: int | None
    """The arm that everyone gets wherever it is permitted, if nothing else sets rows apart."""


def tally(rule: Rule, study: Study, advice: Ints, common: int | None) -> Tally:
    """Count, given the (n,) codes that the rule recommends and any that is common to all."""
    menu, basis, scores = rule.menu, rule.basis, rule.scores(study.x)
    plain = study.codes[scores.argmax(axis=1)] if rule.by_combination else codes_of(scores)
    leaves = np.empty(0, dtype=np.intp)
    if isinstance(basis, TreeBasis):
        leaves = np.bincount(basis.leaf_of(study.x), minlength=len(basis.leaves))
    return Tally(
        restricted=menu.applying(study.x, study.conditions).sum(axis=0),
        leaves=leaves,
        overruled=int(np.count_nonzero(plain != advice)),
        common_arm=None if common is None else study.codes.tolist().index(common),
    )
