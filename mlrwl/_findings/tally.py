"""Counts of how a rule and its restrictions fall on the patients that it was fitted to."""

from dataclasses import dataclass

import numpy as np

from mlrwl._core.arrays import Ints, chunks
from mlrwl._core.study import Study
from mlrwl._rule.menu import NO_OPTION, best_permitted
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


def tally(rule: Rule, study: Study, recommended: Ints) -> Tally:
    """Count, given the (n,) arms that the rule recommends."""
    menu, basis, scores = rule.menu, rule.basis, rule.scores(study.x)
    if rule.by_combination:
        plain = scores.argmax(axis=1) == recommended
    else:
        plain = ((scores > 0) == (menu.combos[recommended] > 0)).all(axis=1)
    leaves = np.empty(0, dtype=np.intp)
    if isinstance(basis, TreeBasis):
        leaves = np.bincount(basis.leaf_of(study.x), minlength=len(basis.leaves))
    return Tally(
        restricted=menu.applying(study.x, study.conditions).sum(axis=0),
        leaves=leaves,
        overruled=int((~plain | (recommended == NO_OPTION)).sum()),
        common_arm=_common_arm(rule, study, recommended),
    )


def _common_arm(rule: Rule, study: Study, recommended: Ints) -> int | None:
    given = np.unique(recommended[recommended != NO_OPTION]).tolist()
    if len(given) == 1:
        return int(given[0])
    if not rule.menu.varies:
        return None
    if rule.by_combination and not rule.coef.any():
        return int(best_permitted(rule.intercept, rule.menu.allowed))
    same = rule.menu.allowed.copy()
    for rows in chunks(study.n, len(same)):
        conditions = None if study.conditions is None else study.conditions[rows]
        gets = rule.menu.substitutes(study.x[rows], conditions)
        same &= (gets == recommended[rows, None]).all(axis=0)
    return next((int(arm) for arm in given if same[arm]), None)
