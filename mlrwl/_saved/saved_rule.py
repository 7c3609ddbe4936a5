"""A rule and its restrictions, to and from their saved form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mlrwl._rule.cube import Contrasts
from mlrwl._rule.menu import Menu, Region
from mlrwl._rule.rule import Rule
from mlrwl._rule.search import Search
from mlrwl._rule.search_rule import SearchRule
from mlrwl._saved.fields import Field
from mlrwl._saved.saved_basis import basis_state, read_basis
from mlrwl._study.blueprint import Blueprint

# A search finds a few regions to a treatment or pair, each with a few cuts. Each cut is printed,
# and each restriction is matched against each combination.
_MOST_REGIONS = 5_000
_MOST_CUTS = 32
_MOST_MATCHES = 50_000_000


def rule_state(rule: Rule) -> dict[str, Any]:
    searched = {"interactions": rule.interactions} if isinstance(rule, SearchRule) else {}
    return searched | {
        "basis": basis_state(rule.basis),
        "coef": rule.coef.astype(float),
        "intercept": rule.intercept.astype(float),
        "combos": rule.menu.combos.astype(float),
        "allowed": rule.menu.allowed,
        "by_combination": rule.by_combination,
        "regions": regions_state(rule.menu.regions),
        "thresholds": None if rule.menu.thresholds is None else rule.menu.thresholds.astype(float),
    }


def read_rule(field: Field, blueprint: Blueprint) -> Rule:
    """A rule with the restrictions that its design states. ``restricted`` adds the learned ones."""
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
    rule = Rule(
        basis=basis,
        coef=field["coef"].floats(width, scores),
        intercept=field["intercept"].floats(scores),
        menu=Menu(combos, allowed, blueprint.contraindicated),
        by_combination=by_combination,
    )
    return rule if blueprint.arms.identified is None else _searching(rule, field, blueprint)


def _searching(rule: Rule, field: Field, blueprint: Blueprint) -> SearchRule:
    identified, order = blueprint.arms.table, blueprint.plan.interaction_order
    assert identified is not None
    assert order is not None
    field.require(not rule.by_combination, "score treatments, since it lists few combinations")
    contrasts = Contrasts.of(len(blueprint.treatments), order)
    width = len(contrasts.sets) - contrasts.main.stop
    interactions = field["interactions"].floats(len(rule.coef), width)
    return SearchRule(**vars(rule), interactions=interactions, search=Search(contrasts, identified))


def restricted(rule: Rule, field: Field, blueprint: Blueprint) -> Rule:
    """The rule with its regions and its budget's thresholds."""
    menu = replace(
        rule.menu,
        regions=read_regions(field["regions"], blueprint, len(blueprint.columns)),
        thresholds=field["thresholds"].optional(lambda f: f.floats(len(blueprint.treatments))),
    )
    matches = len(menu.patterns) * len(menu.combos)
    field.require(matches <= _MOST_MATCHES, "have fewer restrictions for so many combinations")
    return replace(rule, menu=menu)


def regions_state(regions: Sequence[Region]) -> dict[str, Any] | None:
    if not regions:
        return None
    kinds = {
        **dict.fromkeys(("pattern", "patients", "received"), "i8"),
        **dict.fromkeys(("low", "high"), "f8"),
        "thin": "?",
    }
    return {
        name: np.array([getattr(region, name) for region in regions], dtype=kind)
        for name, kind in kinds.items()
    }


def read_regions(field: Field, blueprint: Blueprint, columns: int) -> tuple[Region, ...]:
    """Regions that are cut on this many columns."""
    if field.value is None:
        return ()
    patterns = field["pattern"].ints(None, len(blueprint.treatments), low=-1, below=2)
    count = len(patterns)
    field.require(count <= _MOST_REGIONS, f"have at most {_MOST_REGIONS:,} entries")
    field["pattern"].require(patterns.any(axis=1).all(), "name a treatment")
    low, high = (field[end].floats(count, columns, finite=False) for end in ("low", "high"))
    field["low"].require((low < high).all(), "lie below high")
    cuts = (np.isfinite(low) | np.isfinite(high)).sum(axis=1)
    field.require((cuts <= _MOST_CUTS).all(), f"each cut at most {_MOST_CUTS} columns")
    patients = field["patients"].ints(count, below=blueprint.rows_used + 1)
    received = field["received"].ints(count, below=blueprint.rows_used + 1)
    field["received"].require((received <= patients).all(), "not exceed patients")
    thin = field["thin"].bools(count)
    return tuple(
        Region(
            pattern=patterns[r].astype(float),
            low=low[r],
            high=high[r],
            patients=int(patients[r]),
            received=int(received[r]),
            thin=bool(thin[r]),
        )
        for r in range(count)
    )
