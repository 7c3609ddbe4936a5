"""Coding a study's designs in an order that the data set, whatever order they were written in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.order import group_hashes, grouping_key, numbers_key, row_hashes
from mlrwl._core.outcome import Outcome
from mlrwl._formula.design import Coded, Design, Learned, unmatched_in
from mlrwl._formula.factors import Factor
from mlrwl._study.rows import Rows
from mlrwl._table.columns import Column


class _Groups(NamedTuple):
    """A factor's levels, or a number's two values."""

    codes: Ints
    """(n,): from 1, with 0 for a gap."""
    values: Sequence[float]
    labels: Sequence[Any]


def code_designs(
    learned: Sequence[Learned], rows: Rows, outcome: Outcome, known: Floats
) -> list[Design]:
    """Each design, which comes with its factors' values, with a coding.

    ``known`` is (n, p): any covariates that are coded already. Names break a tie only between
    factors or levels that nothing in the data tells apart.
    """
    groups = [_groups_in(design, values, rows.columns) for design, values in learned]
    numbers = [
        column
        for (design, values), grouped in zip(learned, groups, strict=True)
        for factor in design.factors
        if factor.code not in grouped
        for column in values[factor.code].T
    ]
    groupings = [rows.received, *(each.codes for grouped in groups for each in grouped.values())]
    groupings += [] if rows.cluster is None else [rows.cluster]
    hashes = row_hashes(outcome, [rows.weight, *known.T, *numbers], groupings)
    return [
        _coded(design, values, grouped, hashes, rows.columns)
        for (design, values), grouped in zip(learned, groups, strict=True)
    ]


def _coded(
    design: Design,
    values: Mapping[str, Any],
    groups: Mapping[str, _Groups],
    hashes: Ints,
    columns: Mapping[str, Column],
) -> Design:
    def key(factor: Factor) -> tuple[Any, ...]:
        own = groups.get(code := factor.code)
        data = grouping_key(hashes, own.codes) if own else numbers_key(hashes, values[code])
        return data, factor.expression.variables, code

    coding = [
        Coded(f.code, _in_order(groups[f.code], hashes), _scale(f, columns))
        if f.code in groups
        else Coded(f.code)
        for f in sorted(design.factors, key=key)
    ]
    return replace(design, coding=tuple(coding))


def _groups_in(
    design: Design, values: Mapping[str, Any], columns: Mapping[str, Column]
) -> dict[str, _Groups]:
    """By code. A number with two values is a factor, unless its zero has a meaning in a product."""
    found, unmatched = {}, unmatched_in(design.terms)
    for factor in design.factors:
        value = values[factor.code]
        if factor.levels is not None:
            codes = value.codes.astype(np.intp) + 1
            found[factor.code] = _Groups(codes, range(len(factor.levels)), factor.levels)
        elif factor.width == 1 and factor.code not in unmatched:
            gaps = np.any([columns[name].missing for name in factor.expression.variables], axis=0)
            seen = value[~gaps, 0]
            ends = [float(seen.min()), float(seen.max())]
            if 0 < ends[1] - ends[0] < np.inf and ((seen == ends[0]) | (seen == ends[1])).all():
                found[factor.code] = _Groups(~gaps * (1 + (value[:, 0] == ends[1])), ends, ends)
    return found


def _in_order(groups: _Groups, hashes: Ints) -> tuple[float, ...]:
    """The commonest first, so that it is the reference of two."""
    sizes = np.bincount(groups.codes)[1:].tolist()
    keys = group_hashes(hashes, groups.codes).T[1:].tolist()
    order = sorted(range(len(sizes)), key=lambda j: (-sizes[j], keys[j], groups.labels[j]))
    return tuple(groups.values[j] for j in order)


def _scale(factor: Factor, columns: Mapping[str, Column]) -> tuple[int, ...]:
    """The order is the column's own, whichever level the formula makes the reference."""
    column, *others = (columns[name] for name in factor.expression.variables)
    if others or not column.order:
        return ()
    place = {level: j for j, level in enumerate(factor.levels or ())}
    levels = list(column.values.categories)
    return tuple(place[level] for level in levels) if set(levels) == set(place) else ()
