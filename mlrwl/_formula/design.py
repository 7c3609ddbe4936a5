"""A design that is learned once and replayed. patsy codes the factors and builds the matrix."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from mlrwl._core import limits
from mlrwl._core.arrays import Floats
from mlrwl._core.errors import DataError, DataWarning, FormulaError
from mlrwl._core.phrases import count, quote
from mlrwl._core.warn import warn
from mlrwl._formula.expressions import Expression, Memory, evaluate, parse
from mlrwl._formula.functions import as_factor
from mlrwl._formula.terms import Terms, codes_of
from mlrwl._table.columns import Column, recode, used_levels

# Missing values are gone before patsy is called; left on, its own search takes "NaN" for one.
_NO_MISSING = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Factor:
    """One expression of a formula, with all that it learned at the fit."""

    code: str
    memory: Memory
    levels: tuple[str, ...] | None
    """None for numbers."""
    width: int
    """Its columns as a main effect."""

    @property
    def expression(self) -> Expression:
        return parse(self.code)

    def replay(self, columns: Mapping[str, Column]) -> Any:
        value = _settle(
            evaluate(self.expression, columns, self.memory, learning=False), self.expression
        )
        if self.levels is not None:
            return recode(as_factor(value), self.levels, self.expression.name)
        if isinstance(value, pd.Categorical) or value.shape[1] != self.width:
            raise FormulaError(f"{quote(self.expression.name)} has not the form it had in the fit.")
        return value


@dataclass(frozen=True)
class Design:
    """Terms and their factors. It holds levels, knots and means, but no rows."""

    terms: Terms
    factors: tuple[Factor, ...]

    @cached_property
    def _keys(self) -> dict[str, str]:
        """By code, the name under which patsy knows each factor."""
        shown = [factor.expression.name for factor in self.factors]
        # A column may be named like an expression, or like patsy's own first column.
        if len({"Intercept", *shown}) <= len(shown):
            shown = [f"({factor.code})" for factor in self.factors]
        return {factor.code: name for factor, name in zip(self.factors, shown, strict=True)}

    @cached_property
    def _info(self) -> Any:
        """patsy's description, which cannot be saved, made from a stand-in for each factor."""
        _check_width(self.terms, {factor.code: factor for factor in self.factors})
        stand_ins = {self._keys[factor.code]: _stand_in(factor) for factor in self.factors}
        terms = [patsy.Term([patsy.LookupFactor(self._keys[c]) for c in t]) for t in self.terms]
        try:
            (info,) = patsy.design_matrix_builders(
                [[patsy.INTERCEPT, *terms]],
                lambda: iter([stand_ins]),
                patsy.EvalEnvironment([]),
                _NO_MISSING,
            )
        except (patsy.PatsyError, ValueError, AssertionError) as error:
            raise FormulaError(f"Cannot code the formula's terms: {error}") from None
        return info

    @property
    def names(self) -> list[str]:
        return list(self._info.column_names[1:])

    @property
    def sources(self) -> list[tuple[str, ...]]:
        """For each column, the raw columns it is made from."""
        uses = {self._keys[factor.code]: factor.expression.variables for factor in self.factors}
        sources = []
        for term, span in self._info.term_slices.items():
            names = dict.fromkeys(name for factor in term.factors for name in uses[factor.name()])
            sources += [tuple(names)] * (span.stop - span.start)
        return sources[1:]

    def replay(self, columns: Mapping[str, Column], rows: int) -> Floats:
        """(n, columns) for complete rows, without the intercept."""
        limits.check_design(rows, len(self.names))
        return self.build([factor.replay(columns) for factor in self.factors], rows)

    def build(self, values: list[Any], rows: int) -> Floats:
        limits.check_design(rows, len(self.names))
        if not rows or not self.names:
            return np.empty((rows, len(self.names)))
        data = {self._keys[f.code]: value for f, value in zip(self.factors, values, strict=True)}
        with np.errstate(over="ignore", invalid="ignore"):
            (matrix,) = patsy.build_design_matrices([self._info], data, NA_action=_NO_MISSING)
        return np.asarray(matrix)[:, 1:]


def learn_design(terms: Terms, columns: Mapping[str, Column], rows: int) -> tuple[Design, Floats]:
    """A design and its matrix, from complete rows."""
    factors, values, width = [], [], 0
    for code in codes_of(terms):
        factor, value = _learn_factor(parse(code), columns)
        width += factor.width
        limits.check_design(rows, width)
        factors.append(factor)
        values.append(value)
    design = Design(terms, tuple(factors))
    return design, design.build(values, rows)


def _learn_factor(expression: Expression, columns: Mapping[str, Column]) -> tuple[Factor, Any]:
    memory: Memory = {}
    value = _settle(evaluate(expression, columns, memory, learning=True), expression)
    if not isinstance(value, pd.Categorical):
        return Factor(expression.code, memory, None, value.shape[1]), value
    value = used_levels(value)
    levels = tuple(value.categories)
    _check_levels(expression.name, len(levels), len(value))
    return Factor(expression.code, memory, levels, len(levels) - 1), value


def _check_width(terms: Terms, factors: Mapping[str, Factor]) -> None:
    """Count the columns before patsy names them, which could itself exhaust the memory."""
    # A term spans its numbers times every subset of its factors, and no span is coded twice.
    spans: set[frozenset[str]] = {frozenset()}
    width = 0
    for term in terms:
        coded = [code for code in term if factors[code].levels is not None]
        for size in range(len(coded) + 1):
            for left_out in combinations(coded, size):
                if (span := frozenset(term).difference(left_out)) not in spans:
                    spans.add(span)
                    width += math.prod(max(factors[code].width, 1) for code in span)
        limits.check_design(0, width)


def _check_levels(name: str, levels: int, rows: int) -> None:
    if levels > 15 and 2 * levels > rows:
        raise DataError(
            f"{quote(name)} is used as a factor but has {levels:,} levels in {rows:,} rows, like "
            "an ID or free text. Leave it out of the formula; if it marks groups of rows, pass it "
            "as cluster=."
        )
    limits.check_design(rows, levels - 1)
    if levels > 30 and 10 * levels > rows:
        warn(
            f"{quote(name)} is a factor with {levels:,} levels in {rows:,} rows, too few rows "
            "each to learn much. Merge levels, or if it is an ID pass it as cluster= instead.",
            DataWarning,
        )


def _settle(value: Any, expression: Expression) -> Any:
    """A factor's value as a Categorical, or as a finite (n, width) matrix."""
    if isinstance(value, pd.Categorical):
        return value
    if not isinstance(value, np.ndarray) or not value.ndim:
        raise FormulaError(f"{quote(expression.name)} does not give one value for each row.")
    if value.dtype == bool and value.ndim == 1:
        return as_factor(value)
    matrix = np.asarray(value if value.ndim == 2 else value[:, None], dtype=float)
    check_finite(matrix, expression.name)
    return matrix


def check_finite(values: Floats, name: str) -> None:
    if not (finite := np.isfinite(values)).all():
        bad = np.count_nonzero(~finite.reshape(len(values), -1).all(axis=1))
        raise DataError(
            f"{quote(name)} is infinite or undefined in {count(bad, 'row')}, as with the log of "
            "zero or of a negative number. Change the expression, or set those values to missing."
        )


def _stand_in(factor: Factor) -> Any:
    if factor.levels is None:
        return np.zeros((1, factor.width))
    contrast = factor.expression.contrast if factor.width else "Treatment"
    return patsy.builtins.C([], getattr(patsy, contrast), levels=factor.levels)
