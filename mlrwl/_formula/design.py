"""A design that is learned once and replayed. patsy decides how the terms are coded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from mlrwl._core import limits
from mlrwl._core.arrays import Floats
from mlrwl._core.errors import FormulaError
from mlrwl._formula.expressions import parse
from mlrwl._formula.factors import Factor, learn_factor
from mlrwl._formula.terms import Terms, codes_of, variables_of
from mlrwl._table.columns import Column

# Missing values are gone before patsy is called; left on, its own search takes "NaN" for one.
_NO_MISSING = patsy.NAAction(NA_types=[])


def gap_name(variable: str) -> str:
    """The name of the column that says where a variable is missing."""
    return f"is.na({variable})"


@dataclass(frozen=True)
class Design:
    """Terms and their factors. It holds levels, knots and means, but no rows."""

    terms: Terms
    factors: tuple[Factor, ...]
    flagged: tuple[str, ...] = ()
    """The variables that had gaps in the fit. Each has a last column that marks them."""
    legacy: bool = False
    """Whether the functions have the meanings of saved format 1."""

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

    @cached_property
    def _blocks(self) -> list[list[tuple[Factor, Floats | None]]]:
        """Each run of columns as the factors multiplied, with the coding of those with levels."""
        factors = {self._keys[factor.code]: factor for factor in self.factors}
        return [
            [
                (factors[key.name()], getattr(block.contrast_matrices.get(key), "matrix", None))
                for key in block.factors
            ]
            for blocks in self._info.term_codings.values()
            for block in blocks
            if block.factors and block.num_columns
        ]

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """For each column of the terms, its block and its place there."""
        widths = [
            math.prod(f.width if coding is None else coding.shape[1] for f, coding in block)
            for block in self._blocks
        ]
        return [(block, j) for block, width in enumerate(widths) for j in range(width)]

    @cached_property
    def names(self) -> list[str]:
        return [*self._info.column_names[1:], *map(gap_name, self.flagged)]

    @cached_property
    def sources(self) -> list[tuple[str, ...]]:
        """For each column, the raw columns it is made from."""
        uses = [tuple(variables_of((tuple(f.code for f, _ in b),))) for b in self._blocks]
        return [*(uses[block] for block, _ in self._places), *((name,) for name in self.flagged)]

    @property
    def references(self) -> dict[str, str]:
        """The level that each factor's other levels are compared with."""
        return {
            factor.expression.name: factor.levels[0]
            for factor in self.factors
            if factor.levels and factor.width and factor.expression.contrast == "Treatment"
        }

    def main_effect(self, column: int) -> tuple[Factor | None, Floats]:
        """The one factor behind a column, if one is; and the column at its levels, then a gap."""
        if column >= len(self._places) or len(self._blocks[self._places[column][0]]) > 1:
            return None, np.empty(0)
        block, j = self._places[column]
        ((factor, coding),) = self._blocks[block]
        values = (
            np.array(factor.fill[j : j + 1]) if coding is None else _table(factor, coding)[:, j]
        )
        return factor, values

    def replay(self, columns: Mapping[str, Column], rows: int) -> Floats:
        """(n, columns), without the intercept."""
        limits.check_design(rows, len(self.names))
        values = {f.code: f.replay(columns, legacy=self.legacy) for f in self.factors}
        return self.build(values, columns, rows)

    def build(self, values: Mapping[str, Any], columns: Mapping[str, Column], rows: int) -> Floats:
        """The matrix of the factors' values, in patsy's order.

        patsy itself cannot put a patient between levels, which is where a gap belongs.
        """
        limits.check_design(rows, len(self.names))
        matrix, start = np.empty((rows, len(self.names))), 0
        for block in self._blocks if rows else ():
            parts = [
                values[f.code] if coding is None else _table(f, coding)[values[f.code].codes]
                for f, coding in block
            ]
            product = reduce(_cross, parts)
            matrix[:, start : start + product.shape[1]] = product
            start += product.shape[1]
        for j, name in enumerate(self.flagged, len(self._places)):
            matrix[:, j] = columns[name].missing
        return matrix


def _table(factor: Factor, coding: Floats) -> Floats:
    """A row for each level, and a last for a gap, which the code -1 picks."""
    return np.vstack([coding, np.array(factor.fill) @ coding]) if factor.fill else coding


def _cross(first: Floats, second: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return (first[:, None, :] * second[:, :, None]).reshape(len(first), -1)


def learn_design(
    terms: Terms, columns: Mapping[str, Column], rows: int, *, fills: bool, legacy: bool
) -> tuple[Design, Floats]:
    """A design and its matrix. Only one that ``fills`` takes columns with gaps."""
    factors, values, width = [], {}, 0
    present = {frozenset(), *map(frozenset, terms)}
    unmatched = {code for term in terms for code in term if frozenset(term) - {code} not in present}
    for code in codes_of(terms):
        factor, values[code] = learn_factor(
            parse(code), columns, fills=fills, legacy=legacy, unmatched=code in unmatched
        )
        width += factor.width
        limits.check_design(rows, width)
        factors.append(factor)
    flagged = tuple(name for name in variables_of(terms) if fills and columns[name].missing.any())
    design = Design(terms, tuple(factors), flagged, legacy)
    return design, design.build(values, columns, rows)


def _check_width(terms: Terms, factors: Mapping[str, Factor]) -> None:
    """Count the columns before patsy names them, which could itself exhaust the memory."""
    # A term spans its numbers times every subset of its factors, and no span is coded twice.
    spans: set[frozenset[str]] = {frozenset()}
    width = characters = 0
    longest = {code: len(code) + max(map(len, f.levels or [""])) for code, f in factors.items()}
    for term in terms:
        coded = [code for code in term if factors[code].levels is not None]
        for size in range(len(coded) + 1):
            for left_out in combinations(coded, size):
                if (span := frozenset(term).difference(left_out)) not in spans:
                    spans.add(span)
                    columns = math.prod(max(factors[code].width, 1) for code in span)
                    width += columns
                    characters += columns * sum(longest[code] for code in term)
        limits.check_design(0, width)
        if characters > limits.LABEL_CHARACTERS:
            raise FormulaError(
                f"The design's columns would need over {limits.LABEL_CHARACTERS:,} characters for "
                "their names, which is the limit. Shorten the levels, or cross fewer of them."
            )


def _stand_in(factor: Factor) -> Any:
    if factor.levels is None:
        return np.zeros((1, factor.width))
    contrast = factor.expression.contrast if factor.width else "Treatment"
    return patsy.builtins.C([], getattr(patsy, contrast), levels=factor.levels)
