"""A rule, to and from their saved form."""

from typing import Any

import numpy as np

from mlrwl._rule.menu import Menu
from mlrwl._rule.rule import Rule
from mlrwl._saved.fields import Field
from mlrwl._saved.saved_basis import basis_state, read_basis
from mlrwl._study.blueprint import Blueprint


def rule_state(rule: Rule) -> dict[str, Any]:
    return {
        "basis": basis_state(rule.basis),
        "coef": rule.coef.astype(float),
        "intercept": rule.intercept.astype(float),
        "combos": rule.menu.combos.astype(float),
        "allowed": rule.menu.allowed,
        "by_combination": rule.by_combination,
    }


def read_rule(field: Field, blueprint: Blueprint) -> Rule:
    arms, treatments = len(blueprint.labels), np.array(blueprint.treatments, dtype=object)
    combos = field["combos"].floats(arms, len(treatments))
    labels = tuple(" + ".join(treatments[combo > 0]) or "none" for combo in combos)
    agree = (np.abs(combos) == 1).all() and labels == blueprint.labels
    field["combos"].require(agree, "match the combinations' labels")
    allowed = field["allowed"].bools(arms)
    field["allowed"].require(allowed.any(), "allow a combination")
    by_combination = field["by_combination"].flag()
    scores = arms if by_combination else len(treatments)
    basis, width = read_basis(field["basis"], len(blueprint.columns), 0)
    return Rule(
        basis=basis,
        coef=field["coef"].floats(width, scores),
        intercept=field["intercept"].floats(scores),
        menu=Menu(combos, allowed),
        by_combination=by_combination,
    )
