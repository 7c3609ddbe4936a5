"""One expression of a formula as numbers or levels, with all that it learned at the fit."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core import limits
from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.errors import DataError, FormulaError
from mlrwl._core.phrases import count, quote
from mlrwl._formula.expressions import Expression, Memory, evaluate, parse
from mlrwl._formula.functions import as_factor
from mlrwl._table.columns import FLAG, Column, categorical, complete_part, recode, used_levels
from mlrwl._table.kept_warnings import caution


@dataclass(frozen=True)
class Factor:
    code: str
    memory: Memory
    levels: tuple[str, ...] | None
    """None for numbers."""
    width: int
    """Its columns as a main effect."""
    fill: tuple[float, ...] = ()
    """What stands in a gap, if gaps are kept: each column's mean, or each level's share."""
    whole: bool = False
    """Whether a first column is put back, so that the columns sum to one.

    Beside the intercept it adds nothing, but times z it does, unless z is a term too.
    """
    shift: tuple[float, ...] = ()
    """What is taken off the columns of a centred spline, which matters in the same place."""

    def __post_init__(self) -> None:
        limits.check_names(self.levels or ())

    @property
    def expression(self) -> Expression:
        return parse(self.code)

    def replay(self, columns: Mapping[str, Column], *, legacy: bool = False) -> Any:
        """An (n, width) matrix with its gaps filled, or a Categorical that keeps them."""
        expression = self.expression
        known, part = complete_part(columns, expression.variables)
        value = evaluate(expression, part, self.memory, learning=False, legacy=legacy)
        value = _settle(value, expression)
        if self.levels is not None:
            return self._spread(recode(as_factor(value), self.levels, expression.name), known)
        if isinstance(value, pd.Categorical) or value.shape[1] + self.whole != self.width:
            raise FormulaError(f"{quote(expression.name)} has not the form it had in the fit.")
        return self._spread(self._spanned(value), known)

    def _spanned(self, matrix: Floats) -> Floats:
        if self.whole:
            return np.column_stack([1 - matrix.sum(axis=1), matrix])
        return matrix - self.shift if self.shift else matrix

    def _spread(self, value: Any, known: Bools) -> Any:
        """The values of the known rows, among all rows."""
        if known.all():
            return value
        if self.levels is not None:
            codes = np.full(len(known), -1)
            codes[known] = value.codes
            return categorical(codes, self.levels)
        matrix = np.tile(self.fill, (len(known), 1))
        matrix[known] = value
        return matrix


def learn_factor(
    expression: Expression,
    columns: Mapping[str, Column],
    *,
    fills: bool,
    legacy: bool,
    unmatched: bool,
) -> tuple[Factor, Any]:
    """A factor, learned from the rows that have its columns, and its value for all rows.

    An ``unmatched`` one multiplies something that is not a term by itself.
    """
    memory: Memory = {}
    known, part = complete_part(columns, expression.variables)
    if not known.any():
        raise DataError(f"{quote(expression.name)} is missing in every row. Leave it out.")
    value = _settle(evaluate(expression, part, memory, learning=True, legacy=legacy), expression)
    if isinstance(value, pd.Categorical):
        value = used_levels(value)
        levels = tuple(value.categories)
        factor = Factor(expression.code, memory, levels, len(levels) - 1)
    else:
        factor = Factor(expression.code, memory, None, value.shape[1])
        if unmatched and not legacy:
            factor = _with_full_span(factor, value, columns)
            value = factor._spanned(value)
    if fills:
        mean = np.bincount(value.codes) / len(value) if factor.levels else value.mean(axis=0)
        factor = replace(factor, fill=tuple(mean.tolist()))
    return factor, factor._spread(value, known)


def _with_full_span(factor: Factor, value: Floats, columns: Mapping[str, Column]) -> Factor:
    tree, function = factor.expression.tree, factor.expression.function
    options = {word.arg: ast.unparse(word.value) for word in getattr(tree, "keywords", [])}
    if options.get("constraints") == "'center'":
        return replace(factor, shift=tuple(value.mean(axis=0).tolist()))
    sums_to_one = function in ("cr", "cc") or options.get("include_intercept") == "True"
    if sums_to_one or _is_logical(tree, columns):
        return replace(factor, whole=True, width=factor.width + 1)
    return factor


def _is_logical(node: ast.expr, columns: Mapping[str, Column]) -> bool:
    """Whether R would make a factor of it, as of ``ifelse(c, TRUE, FALSE)``."""
    match node:
        case ast.Constant(value=bool()) | ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return True
        case ast.Name(id=name):
            return columns[name].kind == FLAG
        case ast.Call(ast.Name("I"), branches) | ast.Call(ast.Name("ifelse"), [_, *branches]):
            return bool(branches) and all(_is_logical(branch, columns) for branch in branches)
    return False


def check_levels(factor: Factor, value: pd.Categorical) -> None:
    """Refuse, or warn of, too many levels to learn from."""
    name, levels = factor.expression.name, len(factor.levels or ())
    rows = int(np.count_nonzero(value.codes >= 0))
    if levels > 15 and 2 * levels > rows:
        raise DataError(
            f"{quote(name)} is used as a factor but has {levels:,} levels in {rows:,} rows, like "
            "an ID or free text. Leave it out of the formula; if it marks groups of rows, pass it "
            "as cluster=."
        )
    limits.check_design(rows, levels - 1)
    if levels > 30 and 10 * levels > rows:
        caution(
            f"{quote(name)} is a factor with {levels:,} levels in {rows:,} rows, too few rows "
            "each to learn much. Merge levels, or if it is an ID pass it as cluster= instead.",
            about=("many levels", name),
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
