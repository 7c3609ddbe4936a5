"""The fits to compare: their names, and the checks that make their differences paired."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Ints
from mlrwl._core.errors import InputError
from mlrwl._core.order import canonical_order, in_order
from mlrwl._core.study import Study
from mlrwl._learn.learned import Learned
from mlrwl._learn.protocol import Settings
from mlrwl._result import Result
from mlrwl._rule.menu import NO_OPTION
from mlrwl._study.prepare import Prepared

BEST_FIXED, OBSERVED = "best fixed", "observed"


@dataclass(frozen=True)
class Entry:
    """One fit. The first entry's working models score them all."""

    name: str
    study: Study
    settings: Settings
    learned: Learned
    to_first: Ints
    """(M + 1,): each of its arms, and last NO_OPTION, as an arm of the first entry's study."""


def gather(fits: Any) -> tuple[list[Entry], Result]:
    """The entries, once they are known to be comparable, and the first fit."""
    named = _named(fits)
    first_name, first = next(iter(named.items()))
    entries, shared = [], _shared(first_name, first)
    # One order of the rows gives every fit the same folds.
    order = canonical_order(_parts(first_name, first)[0].study)
    for name, fit in named.items():
        for what, value in _shared(name, fit).items():
            if not np.array_equal(value, shared[what]):
                raise InputError(
                    f"{name!r} and {first_name!r} differ in their {what}, so their values cannot "
                    f"be paired. {_REMEDIES.get(what, f'Fit both with the same {what}.')}"
                )
        prepared, settings, learned = _parts(name, fit)
        arms = _to_first(name, prepared, _parts(first_name, first)[0])
        entries.append(Entry(name, in_order(prepared.study, order), settings, learned, arms))
    return entries, first


_REMEDIES = {
    "rows": "Fit both to one table, after dropping the rows that either formula finds incomplete."
}


def _named(fits: Any) -> dict[str, Result]:
    if not isinstance(fits, Mapping | Sequence) or isinstance(fits, str) or not fits:
        raise InputError(f"fits must be a list or dict of results from mlrwl(); got {fits!r:.60}.")
    results = list(fits.values() if isinstance(fits, Mapping) else fits)
    for fit in results:
        if not isinstance(fit, Result):
            raise InputError(f"fits must hold results from mlrwl(); got {type(fit).__name__}.")
    names = [str(key) for key in fits] if isinstance(fits, Mapping) else _default_names(results)
    for name, count in Counter([*names, BEST_FIXED, OBSERVED]).items():
        if count > 1:
            raise InputError(f"Two rows would be called {name!r}. Give that fit another name.")
    return dict(zip(names, results, strict=True))


def _default_names(fits: list[Result]) -> list[str]:
    """Each method as asked for, with its kernel if one was, numbered where these repeat."""
    names = []
    for fit in fits:
        asked = fit._record.settings
        names.append(asked.method if asked.kernel is None else f"{asked.method}, {asked.kernel}")
    return [f"{name} ({i})" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]


def _parts(name: str, fit: Result) -> tuple[Prepared, Settings, Learned]:
    if fit._prepared is None or fit._settings is None or fit._learned is None:
        raise InputError(
            f"{name!r} was loaded from a file, which holds no patients' rows. Fit it again, or "
            "judge it on other patients with value(newdata)."
        )
    if fit._prepared.study.identified is not None:
        raise InputError(
            f"{name!r} chooses among too many combinations to list, which compare() needs. Judge "
            "each fit with value(), or list the combinations of interest in allowed=."
        )
    return fit._prepared, fit._settings, fit._learned


def _shared(name: str, fit: Result) -> dict[str, Any]:
    """What must be equal, in forms that ignore how treatments are ordered and clusters named."""
    prepared, settings, _ = _parts(name, fit)
    study, treatments = prepared.study, prepared.blueprint.treatments
    order = np.argsort(treatments)
    costless = study.cost is None or not study.cost.any()
    return {
        "rows": prepared.positions,
        "treatments": sorted(treatments),
        "treatment columns": study.combos[:, order][study.arm],
        "maximize": prepared.blueprint.maximize,
        "horizon": () if study.outcome.time is None else study.outcome.horizon,
        "measure": "" if study.outcome.time is None else study.outcome.measure,
        "outcome": study.y,
        "lost or censored outcomes": [
            v for v in (study.outcome.lost, study.outcome.event) if v is not None
        ],
        "weights": study.weight,
        "clusters": () if study.cluster is None else pd.factorize(study.cluster)[0],
        "costs": () if costless else np.asarray(study.cost)[:, order],
        "seed": settings.seed,
        "folds and repeats": (settings.control.folds, settings.control.repeats),
    }


def _to_first(name: str, own: Prepared, first: Prepared) -> Ints:
    columns = [own.blueprint.treatments.index(t) for t in first.blueprint.treatments]
    judged = (first.study.counts > 0) | first.study.allowed
    known = {tuple(first.study.combos[arm]): arm for arm in np.flatnonzero(judged)}
    arms = np.array([known.get(tuple(combo), -1) for combo in own.study.combos[:, columns]])
    if len(lost := np.flatnonzero(own.study.allowed & (arms < 0))):
        raise InputError(
            f"{name!r} may recommend {own.blueprint.labels[lost[0]]!r}, which nobody received and "
            f"the first fit's models cannot judge. Put {name!r} first."
        )
    return np.append(arms, NO_OPTION)
