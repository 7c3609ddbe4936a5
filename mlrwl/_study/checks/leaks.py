"""Covariates that give away the outcome or the treatment, and so were not known before them."""

from collections.abc import Mapping, Sequence

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.phrases import quote, quoted
from mlrwl._core.study import Study
from mlrwl._table.columns import FACTOR, Column
from mlrwl._table.kept_warnings import caution
from mlrwl._table.odd_values import sample_of

# An exact relation shows in this many rows as well as in all.
_ROWS = 1_000
# The share of the outcome's variance left by a copy. Columns that a dot takes in unseen get room
# for a rounded copy; one that was named may simply predict very well.
_LEFT_BY_COPY, _LEFT_BY_ROUNDED_COPY = 1e-6, 2e-3
# Of the errors in guessing a treatment, the share left by a column such as the arm as treated.
_LEFT_BY_NEAR_COPY = 0.1
# Rows on the rarer side, and rows and clusters to a level, without which a perfect split is chance.
_ENOUGH_ROWS = 10
_ENOUGH_CLUSTERS = 5
# A column's part in a copy is at least this share of the largest part.
_PART = 0.05


def check_leaks(
    study: Study,
    columns: Mapping[str, Column],
    sources: Sequence[tuple[str, ...]],
    names: tuple[str, Sequence[str]],
    dotted: bool,
) -> None:
    """``sources`` covers x and then x_extra; ``names`` are the outcome's and the treatments'."""
    known = (
        np.arange(study.n) if study.outcome.lost is None else np.flatnonzero(~study.outcome.lost)
    )
    rows = known[sample_of(len(known), max(_ROWS, 3 * len(sources)))]
    x = np.hstack([study.x[rows], study.x_extra[rows]])
    outcomes = [
        y[rows] * 1.0 for y in (study.y, study.outcome.time, study.outcome.event) if y is not None
    ]
    for y in outcomes if len(sources) else ():
        found = _determining(x, y, _LEFT_BY_ROUNDED_COPY if dotted else _LEFT_BY_COPY)
        if found := found or (_ordered_alike(x, y) if dotted else []):
            culprits = list(dict.fromkeys(name for j in found for name in sources[j]))
            caution(
                f"The outcome {quote(names[0])} can be computed from {quoted(culprits)}, so no "
                f"treatment will seem to matter. {_remedy(culprits, dotted)}"
            )
            break
    given = study.combos[study.arm[rows]] > 0
    most = len(rows) // _ENOUGH_ROWS
    if study.cluster is not None:
        # Where whole clusters are treated alike, any measurement of a cluster tells its treatment.
        most = min(most, len(np.unique(study.cluster[rows])) // _ENOUGH_CLUSTERS)
    for name, column in columns.items():
        levels = _levels(column, rows, most)
        if not 1 < np.count_nonzero(np.bincount(levels)) <= most:
            continue
        if treated := [names[1][k] for k in _revealed(levels, given, dotted)]:
            caution(
                f"{quote(name)} gives away who received {quoted(treated)}, as a code for the arm "
                "would. Treated and untreated patients then cannot be compared, and a gain may be "
                f"claimed that is not there. {_remedy([name], dotted)}"
            )


def _remedy(culprits: Sequence[str], dotted: bool) -> str:
    how = f", as in . - `{culprits[0]}`" if dotted and len(culprits) == 1 else ""
    return f"Leave out whatever was not known before treatment{how}."


def _determining(x: Floats, y: Floats, tolerance: float) -> list[int]:
    """The columns of which y is a linear function, if it is one."""
    spare = len(y) - x.shape[1] - 1
    if spare < _ENOUGH_ROWS or not y.std():
        return []
    x, y = x - x.mean(axis=0), (y - y.mean()) / y.std()
    gram = x.T @ x
    # A column may be constant in these rows.
    gram[np.diag_indices_from(gram)] += 1e-9 * len(y)
    coef = np.linalg.solve(gram, x.T @ y)
    if np.square(y - x @ coef).sum() > tolerance * spare:
        return []
    return [int(j) for j in np.flatnonzero(np.abs(coef) > _PART * np.abs(coef).max())]


def _ordered_alike(x: Floats, y: Floats) -> list[int]:
    """The columns that never order two rows against y, such as its log or a cut of it."""
    order = np.argsort(y)
    starts = np.flatnonzero(np.diff(y[order], prepend=-np.inf))
    if len(y) - np.diff(starts, append=len(y)).max() < _ENOUGH_ROWS:
        return []
    least, most = (ufunc.reduceat(x[order], starts) for ufunc in (np.minimum, np.maximum))
    varied = np.count_nonzero(x != np.median(x, axis=0), axis=0) >= _ENOUGH_ROWS
    # A flag that is set only among those without the event orders them too, but tells little.
    splits = (most[:-1] < least[1:]).any(axis=0) | (least[:-1] > most[1:]).any(axis=0)
    alike = (most[:-1] <= least[1:]).all(axis=0) | (least[:-1] >= most[1:]).all(axis=0)
    return [int(j) for j in np.flatnonzero(alike & splits & varied)]


def _levels(column: Column, rows: Ints, most: int) -> Ints:
    """A column's levels. An amount, such as a dose, is either there or not."""
    if column.kind == FACTOR:
        return np.asarray(column.values.codes[rows], dtype=np.intp) + 1
    seen, codes = np.unique(values := column.values[rows], return_inverse=True)
    return codes if len(seen) <= most else 1 * (values > 0)


def _revealed(levels: Ints, given: Floats, dotted: bool) -> list[int]:
    """The treatments that can be read off the levels."""
    sizes = np.bincount(levels)
    treated = np.array([np.bincount(levels, each) for each in given.T])
    errors = np.minimum(treated, sizes - treated).sum(axis=1)
    blind = np.minimum(treated.sum(axis=1), len(levels) - treated.sum(axis=1))
    clear = (blind >= _ENOUGH_ROWS) & (errors <= _LEFT_BY_NEAR_COPY * dotted * blind)
    return [int(k) for k in np.flatnonzero(clear)]
