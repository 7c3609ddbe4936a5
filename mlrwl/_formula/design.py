"""A design that is learned once and replayed.

It has two codings of one span. As written, patsy codes the terms in the user's order, with the
user's contrasts: that is what is printed. With a ``coding``, each level has an indicator and the
data set every order: that is what is fitted, so the way a formula is written changes nothing.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import patsy
import patsy.builtins
from scipy import sparse

from mlrwl._core import limits
from mlrwl._core.arrays import Floats
from mlrwl._core.errors import FormulaError
from mlrwl._formula.blocks import Block, Part, change_of_basis, columns_of, width_of
from mlrwl._formula.expressions import parse
from mlrwl._formula.factors import Factor, check_levels, learn_factor
from mlrwl._formula.terms import Terms, codes_of, variables_of
from mlrwl._table.columns import Column, label

# Missing values are gone before patsy is called; left on, its own search takes "NaN" for one.
_NO_MISSING = patsy.NAAction(NA_types=[])


def gap_name(variable: str) -> str:
    """The name of the column that says where a variable is missing."""
    return f"is.na({variable})"


@dataclass(frozen=True)
class Coded:
    """How one factor is coded for the fit."""

    code: str
    values: tuple[float, ...] = ()
    """The positions of its levels, or the values of a number that has two, in the data's order.

    Of two, the first is the reference. Other numbers have none.
    """
    scale: tuple[int, ...] = ()
    """Of an ordered factor: the positions of its levels, from the lowest to the highest."""


@dataclass(frozen=True)
class Design:
    """Terms and their factors. It holds levels, knots and means, but no rows."""

    terms: Terms
    factors: tuple[Factor, ...]
    flagged: tuple[str, ...] = ()
    """The variables that had gaps in the fit. Each has a last column that marks them."""
    legacy: bool = False
    """Whether the functions have the meanings of saved format 1."""
    coding: tuple[Coded, ...] = ()
    """Every factor, in the data's order. Empty for the design as written."""

    def __post_init__(self) -> None:
        if not self.coding:
            return
        if sorted(each.code for each in self.coding) != sorted(self._factors):
            raise ValueError("expected a coding for each factor")
        unmatched = unmatched_in(self.terms)
        for each in self.coding:
            if (levels := (factor := self._factors[each.code]).levels) is None:
                two = factor.width == 1 and each.code not in unmatched
                valid = not each.scale and len(set(each.values)) == len(each.values) in (0, 2 * two)
            else:
                orders = each.values, each.scale or each.values
                valid = all(sorted(order) == list(range(len(levels))) for order in orders)
            if not valid:
                raise ValueError("expected a coding of each factor's own values")

    @cached_property
    def written(self) -> "Design":
        """The same terms in the user's order, with the user's contrasts."""
        return replace(self, coding=()) if self.coding else self

    @cached_property
    def _factors(self) -> dict[str, Factor]:
        return {factor.code: factor for factor in self.factors}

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
        _check_width(self.terms, self._factors)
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
    def _blocks(self) -> list[Block]:
        return [block for block in self._code() if block and width_of(block)]

    def _code(self) -> Iterator[Block]:
        # The limits on size are those of the design as written, so it is always made first.
        info = self.written._info
        if self.coding:
            yield from self._indicators()
            return
        factors = {self._keys[factor.code]: factor for factor in self.factors}
        for blocks in info.term_codings.values():
            for block in blocks:
                contrasts = {key: each.matrix for key, each in block.contrast_matrices.items()}
                yield tuple(Part(factors[key.name()], contrasts.get(key)) for key in block.factors)

    def _indicators(self) -> Iterator[Block]:
        """A block for each term. Of two levels one is enough, if the rest of the term is one."""
        place = {each.code: j for j, each in enumerate(self.coding)}
        present = {frozenset(), *map(frozenset, self.terms)}

        def part(coded: Coded, term: frozenset[str]) -> Part:
            if (factor := self._factors[coded.code]).levels is None:
                return Part(factor, ends=coded.values)
            spare = len(coded.values) < 3 and term - {coded.code} in present
            shown = np.array(coded.values[spare:])
            return Part(factor, np.equal.outer(np.arange(len(coded.values)), shown) * 1.0)

        terms = [sorted(place[code] for code in term) for term in self.terms]
        for places in sorted(terms, key=lambda places: (len(places), places)):
            term = frozenset(self.coding[j].code for j in places)
            yield tuple(part(self.coding[j], term) for j in places)

    @cached_property
    def _places(self) -> list[tuple[Block, int]]:
        """For each column of the terms, its block and its place there."""
        return [(block, j) for block in self._blocks for j in range(width_of(block))]

    @cached_property
    def _gaps(self) -> tuple[str, ...]:
        """``flagged``, in the order of the last columns."""
        if not self.coding:
            return self.flagged
        names = variables_of((tuple(each.code for each in self.coding),))
        return tuple(name for name in names if name in self.flagged)

    @cached_property
    def names(self) -> list[str]:
        if not self.coding:
            return [*self._info.column_names[1:], *map(gap_name, self._gaps)]
        written = {frozenset(term): term for term in self.terms}
        names = []
        for block in self._blocks:
            codes = [part.factor.code for part in reversed(block)]
            order = [codes.index(code) for code in written[frozenset(codes)]]
            for each in product(*map(self._names_of, reversed(block))):
                names.append(":".join(each[j] for j in order))
        return [*names, *map(gap_name, self._gaps)]

    def _names_of(self, part: Part) -> list[str]:
        name, levels = self._keys[part.factor.code], part.factor.levels
        if levels and part.contrasts is not None:
            return [f"{name}[{levels[j]}]" for j in part.contrasts.argmax(axis=0)]
        if part.ends and part.ends != (0, 1):
            return [f"{name}[{label(part.ends[1])}]"]
        return [name] if part.width == 1 else [f"{name}[{j}]" for j in range(part.width)]

    @cached_property
    def sources(self) -> list[tuple[str, ...]]:
        """For each column, the raw columns it is made from."""
        sources = []
        for block in self._blocks:
            used = tuple(variables_of((tuple(part.factor.code for part in block),)))
            sources += [used] * width_of(block)
        return [*sources, *((name,) for name in self._gaps)]

    @cached_property
    def loadings(self) -> Any:
        """Sparse: each column in terms of an intercept, and then the columns as written."""
        if not self.coding:
            return sparse.eye(len(self.names) + 1, len(self.names), -1, format="csc")
        terms = change_of_basis(self.written._blocks, self._blocks)
        gaps = np.equal.outer(np.arange(len(self._gaps)), [*map(self.flagged.index, self._gaps)])
        return sparse.block_diag([terms, sparse.csr_matrix(gaps * 1.0)], format="csc")

    @property
    def references(self) -> dict[str, str]:
        """The level that each factor's other levels are compared with."""
        return {
            factor.expression.name: factor.levels[0]
            for factor in self.factors
            if factor.levels and factor.width and factor.expression.contrast == "Treatment"
        }

    def main_effect(self, column: int) -> tuple[Part, Floats] | None:
        """The one factor behind a column, if one is; and the column at its levels, then a gap."""
        if column >= len(self._places) or len(self._places[column][0]) > 1:
            return None
        (part,), j = self._places[column]
        return part, part.table[:, j]

    def scale_of(self, factor: Factor) -> tuple[int, ...]:
        """The positions of an ordered factor's levels, lowest first. Empty for any other."""
        return next((each.scale for each in self.coding if each.code == factor.code), ())

    def indicators(self) -> Iterator[tuple[list[int], bool]]:
        """The columns of each main effect of three levels or more, and whether they are ordered."""
        start = 0
        for block in self._blocks if self.coding else ():
            part = block[0]
            if len(block) == 1 and part.contrasts is not None and part.width > 2:
                scale = list(self.scale_of(part.factor))
                own = part.contrasts.argmax(axis=1)[scale] if scale else np.arange(part.width)
                yield (start + own).tolist(), bool(scale)
            start += width_of(block)

    def values(self, columns: Mapping[str, Column]) -> dict[str, Any]:
        """Each factor's value by its code, and where each of ``flagged`` is missing."""
        values = {f.code: f.replay(columns, legacy=self.legacy) for f in self.factors}
        return values | _gaps_in(columns, self.flagged)

    def replay(self, columns: Mapping[str, Column], rows: int) -> Floats:
        """(n, columns), without the intercept."""
        limits.check_design(rows, len(self.written.names))
        return self.build(self.values(columns), rows)

    def build(self, values: Mapping[str, Any], rows: int) -> Floats:
        """The matrix of those values.

        patsy itself cannot put a patient between levels, which is where a gap belongs.
        """
        limits.check_design(rows, len(self.written.names))
        matrix, start = np.empty((rows, len(self.names))), 0
        for block in self._blocks if rows else ():
            matrix[:, start : (start := start + width_of(block))] = columns_of(block, values)
        for j, name in enumerate(self._gaps, len(self._places)):
            matrix[:, j] = values[gap_name(name)]
        return matrix


Learned = tuple[Design, Mapping[str, Any]]
"""A design and its values on some rows."""


def _gaps_in(columns: Mapping[str, Column], flagged: tuple[str, ...]) -> dict[str, Any]:
    return {gap_name(name): columns[name].missing for name in flagged}


def unmatched_in(terms: Terms) -> set[str]:
    """The factors that multiply something which is not a term by itself."""
    present = {frozenset(), *map(frozenset, terms)}
    return {code for term in terms for code in term if frozenset(term) - {code} not in present}


def learn_design(
    terms: Terms, columns: Mapping[str, Column], rows: int, *, fills: bool, legacy: bool
) -> Learned:
    """A design as written, and its factors' values. Only one that ``fills`` takes gaps."""
    factors, values, width, unmatched = [], {}, 0, unmatched_in(terms)
    for code in codes_of(terms):
        factor, values[code] = learn_factor(
            parse(code), columns, fills=fills, legacy=legacy, unmatched=code in unmatched
        )
        width += factor.width
        if factor.levels and factor.width > limits.DESIGN_COLUMNS:
            # Blocks may have many levels, so the study checks those that fit the limit.
            check_levels(factor, values[code])
        limits.check_design(rows, width)
        factors.append(factor)
    _check_width(terms, {factor.code: factor for factor in factors})
    flagged = tuple(name for name in variables_of(terms) if fills and columns[name].missing.any())
    return Design(terms, tuple(factors), flagged, legacy), values | _gaps_in(columns, flagged)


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
