"""Conditions on patients, such as ``egfr < 30``, judged in R's three-valued logic."""

import ast
from collections.abc import Mapping
from functools import reduce
from typing import NoReturn

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats
from mlrwl._core.errors import DataError, FormulaError
from mlrwl._core.phrases import quote, quoted
from mlrwl._formula.expressions import Expression, constants_tested, evaluate, parse
from mlrwl._formula.terms import tokens_of
from mlrwl._formula.tokens import to_python
from mlrwl._formula.transforms import TRANSFORMS
from mlrwl._table.columns import FACTOR, YES_NO, Column, Variable, complete_part, read, read_as
from mlrwl._table.kept_warnings import caution
from mlrwl._table.spelling import folded, is_missing, meaning, numeral
from mlrwl._table.table import Table

# Between false and true, so that "and" is the least, "or" the greatest and "not" the mirror image.
UNKNOWN = 0.5


def read_condition(text: object, table: Table) -> Expression:
    """A condition that passes the formulas' allow-list and names only the table's columns."""
    if not isinstance(text, str) or not text.strip():
        raise FormulaError(f'A condition is a string such as "egfr < 30"; got {quote(text)}.')
    tokens = tokens_of(text, "A condition")
    if tokens[0].is_sign("~"):
        raise FormulaError("A condition is not a formula: leave out the ~. For negation write !.")
    condition = parse(to_python(tokens, table))
    check_condition(condition)
    table.require_all(condition.variables)
    return condition


def check_condition(condition: Expression) -> None:
    if not condition.variables:
        raise FormulaError(f"The condition {quote(condition.name)} does not name a column.")
    if learned := sorted(condition.functions & {*TRANSFORMS, "Surv"}):
        raise FormulaError(
            f"{learned[0]}() cannot stand in a condition, which must judge each patient alone. "
            "Compare the column with a fixed number."
        )


def columns_for(
    condition: Expression, table: Table, fitted: Mapping[str, Variable]
) -> dict[str, Column]:
    """The columns that a condition uses. Those in ``fitted`` are read as they were at the fit."""
    columns = {}
    for name in condition.variables:
        series, known = table.column(name), fitted.get(name)
        if known is None:
            # A number in quotes names a level, as in icd == "250.10".
            spelt = any(map(numeral, condition.texts & {*constants_tested(condition, name)}))
            column = read(series, name, as_levels=spelt or name in condition.as_levels)
        else:
            column = read_as(series, name, known.kind)
        if column.kind == FACTOR:
            values = _checked_levels(column.values, name, condition, known)
            column = Column(FACTOR, values, (known or column).order)
        columns[name] = column
    return columns


def _checked_levels(
    values: pd.Categorical, name: str, condition: Expression, known: Variable | None
) -> pd.Categorical:
    """Levels without the marks for missing. A misspelt one would slip past the condition."""
    named = {folded(text): text for text in condition.texts}
    levels = [text for text in values.categories if text not in condition.texts]
    marks = [text for text in levels if is_missing(text)]
    tested = constants_tested(condition, name)
    meant = {meaning(text): text for text in tested}
    if known is None and tested and all(numeral(text) is not None for text in tested):
        labelled = [text for text in levels if text not in marks]
        if labelled and all(numeral(text) is None for text in labelled):
            _refuse_code(condition, tested[0], name, labelled[-1])
    for text in levels:
        twin = named.get(folded(text)) or meant.get(meaning(text))
        # Two spellings that the fit's data both held are two levels.
        apart = twin in values.categories if known is None else text in known.levels
        if twin is None or text in tested or apart:
            continue
        if numeral(twin) is not None and numeral(text) is None and known is None:
            _refuse_code(condition, twin, name, text)
        raise DataError(
            f"The condition {quote(condition.name)} tests for {quote(twin)}, which column "
            f"{quote(name)} spells {quote(text)}. Spell them alike."
        )
    if known is None:
        return values.remove_categories(marks)
    if unseen := [text for text in levels if text not in (*known.levels, *known.order, *marks)]:
        caution(
            f"{quote(name)} has a level that the fit did not see: {quoted(unseen)}. The condition "
            f"{quote(condition.name)} takes it as spelt; the fit's were {quoted(known.levels)}.",
            about=("unseen level", name),
        )
    return values.remove_categories(marks)


def _refuse_code(condition: Expression, code: str, name: str, text: str) -> NoReturn:
    raise DataError(
        f"The condition {quote(condition.name)} tests for {quote(code)}, but column {quote(name)} "
        f"holds labels such as {quote(text)}. Test for a label in quotes; or read the codes, with "
        "convert_categoricals=False in read_stata and read_spss."
    )


def judge(condition: Expression, columns: Mapping[str, Column], *, learning: bool) -> Floats:
    """(n,): 1 where it holds, 0 where not, and UNKNOWN where a missing value leaves that open."""

    def verdict(node: ast.expr) -> Floats:
        match node:
            case ast.BoolOp(op=op, values=parts):
                join = np.minimum if isinstance(op, ast.And) else np.maximum
                return reduce(join, map(verdict, parts))
            case ast.UnaryOp(op=ast.Not(), operand=part):
                return 1 - verdict(part)
        return _test(parse(ast.unparse(node)), columns, learning)

    return verdict(condition.tree)


def _test(test: Expression, columns: Mapping[str, Column], learning: bool) -> Floats:
    check_condition(test)
    known, part = complete_part(columns, test.variables)
    verdicts = np.full(len(known), UNKNOWN)
    if not known.any():
        return verdicts
    value = evaluate(test, part, {}, learning=learning)
    if isinstance(value, pd.Categorical):
        value = np.array([YES_NO.get(t.casefold(), np.nan) for t in value.categories])[value.codes]
    if np.shape(value) != (known.sum(),) or not np.isin(value, (0, 1)).all():
        raise FormulaError(
            f"{quote(test.name)} is not true or false for each patient. Compare it with a value, "
            "as in egfr < 30 or sex == 'female'."
        )
    verdicts[known] = value
    return verdicts
