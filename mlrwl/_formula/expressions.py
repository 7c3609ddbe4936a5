"""Expressions such as ``log(bmi)``: checked against an allow-list, then interpreted.

Nothing is handed to ``eval``. A name is always a column and a called name is always one of the
listed functions, so neither a caller's variables nor a saved file can reach anything else.
"""

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from mlrwl._core import limits
from mlrwl._core.arrays import Floats
from mlrwl._core.errors import FormulaError, InputError
from mlrwl._core.phrases import quote, suggestion
from mlrwl._formula import functions
from mlrwl._formula.functions import ARITHMETIC, CONTRASTS, FACTOR_MAKERS, FUNCTIONS, ORDERINGS
from mlrwl._formula.transforms import BASES, TRANSFORMS
from mlrwl._table.columns import Column, label
from mlrwl._table.orders import Order, ranked
from mlrwl._table.spelling import numeral
from mlrwl._table.table import tidy

Memory = dict[str, tuple[float, ...]]
"""What each transform learned, by the text of its call."""

_CALLABLE = frozenset([*FUNCTIONS, *TRANSFORMS, *FACTOR_MAKERS, "c", "Surv"])
_OPERATORS = (*ARITHMETIC, *ORDERINGS, ast.Eq, ast.NotEq, ast.In, ast.NotIn, ast.Not, ast.MatMult)
_BY_BATCH = "It would change with each batch of patients. Use center(), scale() or a fixed number."
_HINTS = {
    "offset": "Subtract the offset from the outcome instead, as in I(y - z) ~ x.",
    "cbind": "There is one outcome, with one row per patient.",
    "cluster": "Pass the column as cluster= instead.",
    "strata": 'Adjust for it as a factor, in propensity="~ ..." or baseline="~ ...".',
    "weights": "Pass the column as weights= instead.",
    "interaction": "Write a:b instead.",
    "ordered": "Use factor(), or give the column numeric scores.",
    "is.na": 'To keep rows with gaps and learn from them, pass missing="adjust".',
    **dict.fromkeys(["s", "rcs", "pspline", "lo"], "Use a spline such as ns(x, df=4)."),
    **dict.fromkeys(["te", "ti"], "Multiply two splines instead: ns(a, 3) * ns(b, 3)."),
    **dict.fromkeys(["mean", "median", "sd", "std", "var", "sum", "rank", "quantile"], _BY_BATCH),
    **dict.fromkeys(["min", "max"], f"{_BY_BATCH} Row by row, use pmin() or pmax()."),
}


@dataclass(frozen=True)
class Expression:
    """A checked expression."""

    code: str
    """Its standard spelling, with awkward column names as ``Q('name')``."""
    name: str
    """Its spelling for display."""
    tree: ast.expr
    variables: tuple[str, ...]
    as_levels: frozenset[str]
    """The variables that it treats as factors."""
    contrast: str
    functions: frozenset[str]
    """The functions that it calls."""
    texts: frozenset[str]
    """The quoted text in it."""

    @property
    def function(self) -> str | None:
        """The outermost function, if the whole is a call."""
        return _function(self.tree)


def reference(column: str) -> str:
    """The code that stands for a column."""
    # Python would normalise an identifier such as µg into a different name.
    plain = column.isidentifier() and unicodedata.is_normalized("NFKC", column)
    return column if plain and not keyword.iskeyword(column) else f"Q({column!r})"


def check_function(name: str) -> None:
    """Refuse a function that is not on the list, with what to write instead."""
    short = name.removeprefix("np.")
    if short in _CALLABLE or name in (*CONTRASTS, "Q"):
        return
    hint = _HINTS.get(short) or _HINTS.get(name.rpartition(".")[2])
    hint = hint or (
        "Compute it as a column first; or, if it is a column's name, put it in backticks."
        f"{suggestion(short, _CALLABLE)}"
    )
    raise FormulaError(f"{name[:60]}() is not supported in a formula. {hint}")


@lru_cache(maxsize=4096)
def parse(code: str) -> Expression:
    """Check an expression in Python's syntax against the allow-list."""
    try:
        tree = ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(
            f"Cannot read {quote(code)} in the formula. Check its brackets and commas, and put "
            f"backticks around column names with spaces or symbols.{_syntax_hint(code)}"
        ) from None
    # The first walk bounds the depth before anything recurses further.
    _check_size(list(_walk(tree, 0)))
    tree = _Respell().visit(tree)
    nodes = list(_walk(tree, 0))
    columns = {name: None for node in nodes if (name := _column(node)) is not None}
    as_levels = {name for node in nodes for name in _treated_as_levels(node) if name is not None}
    standard = shown = ast.unparse(tree)
    for name in columns:
        shown = shown.replace(f"Q({name!r})", name)
    contrast = _split_contrast(tree)[0] if _function(tree) == "C" else "Treatment"
    called = frozenset(filter(None, map(_function, nodes)))
    constants = [node.value for node in nodes if isinstance(node, ast.Constant)]
    texts = frozenset(tidy(text) for text in constants if isinstance(text, str))
    return Expression(
        standard, shown, tree, tuple(columns), frozenset(as_levels), contrast, called, texts
    )


def _syntax_hint(code: str) -> str:
    if re.search(r"\b(AND|OR|NOT|And|Or|Not)\b", code):
        return " Write & for and, | for or, and ! for not."
    if re.search(r"(?<![<>=!])=(?!=)|< >", code):
        return " The comparisons are ==, !=, <, <=, > and >=."
    return ""


def constants_tested(expression: Expression, name: str) -> list[str]:
    """The labels of the constants that a column is tested to equal, or to be among."""
    found = []
    for node in ast.walk(expression.tree):
        if isinstance(node, ast.Compare) and type(node.ops[0]) not in ORDERINGS:
            sides = [node.left, *node.comparators]
            if name in map(_column, sides):
                parts = [part for side in sides if not _column(side) for part in ast.walk(side)]
                found += [label(part.value) for part in parts if isinstance(part, ast.Constant)]
    return found


def _check_size(nodes: list[ast.AST]) -> None:
    held = sum(_column(node) is not None for node in nodes)
    held += limits.BASIS_COLUMNS * sum(_function(node) in BASES for node in nodes)
    if held > limits.OPERANDS:
        raise FormulaError(
            f"An expression works on more than {limits.OPERANDS:,} columns, which is the limit. "
            "Compute it as a column first."
        )


class _Respell(ast.NodeTransformer):
    """Gives each column one spelling, so that ``. - Q("age")`` removes ``age``."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        is_test = isinstance(node.op, ast.MatMult)
        return ast.Compare(node.left, [ast.In()], [node.right]) if is_test else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if (name := _column(node)) is None:
            return self.generic_visit(node)
        return ast.parse(reference(name), mode="eval").body


def _function(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="np"), attr=name)):
            return name
    return None


def _column(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(text))], keywords=[]):
            return tidy(text)
    return None


def _treated_as_levels(node: ast.AST) -> list[str | None]:
    if isinstance(node, ast.Call) and _function(node) in FACTOR_MAKERS:
        return [_column(argument) for argument in node.args[:1]]
    if isinstance(node, ast.Compare):
        constants = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
        texts = {text for text in constants if isinstance(text, str) and numeral(text) is None}
        sides = [_column(side) for side in (node.left, *node.comparators)]
        return sides if texts - set(sides) else []
    return []


def _split_contrast(call: Any) -> tuple[str, ast.expr | None, list[ast.expr], list[ast.keyword]]:
    """The contrast and the reference level of a call to C, and its other arguments."""
    named = [word.value for word in call.keywords if word.arg == "contrast"]
    rest = call.args[:1] + call.args[2:], [word for word in call.keywords if word.arg != "contrast"]
    match call.args[1:2] + named:
        case []:
            return "Treatment", None, *rest
        case [ast.Name(id=name) | ast.Call(ast.Name(id=name), [], [])] if name in CONTRASTS:
            return name, None, *rest
        case [
            ast.Call(ast.Name(id="Treatment"), [level], [])
            | ast.Call(ast.Name(id="Treatment"), [], [ast.keyword("reference", level)])
        ]:
            return "Treatment", level, *rest
    raise FormulaError(
        f'The contrast in C() must be Treatment("level"), or one of {", ".join(CONTRASTS)}.'
    )


def _walk(node: ast.AST, depth: int) -> Iterator[ast.AST]:
    """Every node that will be evaluated, refusing any that is not allowed."""
    if depth > limits.NESTING:
        raise FormulaError(
            f"An expression is nested past the limit of {limits.NESTING} operations. Compute it "
            "as a column first."
        )
    if depth and _function(node) == "Surv":
        raise FormulaError("Surv() must be the whole of the formula's left side.")
    yield node
    for child in _children(node):
        yield from _walk(child, depth + 1)


def _children(node: ast.AST) -> list[ast.expr]:
    if _column(node) is not None:
        return []
    match node:
        case ast.Constant(value=None | str() | int() | float()):
            return []
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.BoolOp(values=items):
            return items
        case ast.UnaryOp(op=op) if isinstance(op, _OPERATORS):
            return [node.operand]
        case ast.BinOp(op=op) if isinstance(op, _OPERATORS):
            return [node.left, node.right]
        case ast.Compare(ops=ops) if all(isinstance(op, _OPERATORS) for op in ops):
            # R binds %in% tighter than arithmetic and Python looser, so neither is assumed.
            if isinstance(ops[0], ast.In | ast.NotIn) and isinstance(node.left, ast.BinOp):
                raise FormulaError("Wrap arithmetic before %in% in I(), as in I(a + b) %in% c(1).")
            return [node.left, *node.comparators]
        case ast.Call() if _function(node) in _CALLABLE and all(w.arg for w in node.keywords):
            level, arguments, words = None, node.args, node.keywords
            if _function(node) == "C":
                _, level, arguments, words = _split_contrast(node)
            return [*arguments, *(word.value for word in words), *([level] if level else [])]
    raise FormulaError(
        "A formula may hold only columns, constants, arithmetic, comparisons and the listed "
        f"functions; it has a Python {type(node).__name__}. Compute that as a column first."
    )


def evaluate(
    expression: Expression,
    columns: Mapping[str, Column],
    memory: Memory,
    *,
    learning: bool,
    legacy: bool = False,
) -> Any:
    """An expression's value on complete rows. While ``learning``, it fills the memory."""
    try:
        with np.errstate(all="ignore"):
            return _Interpreter(columns, memory, learning, legacy).value(expression.tree)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        reason = re.sub(r"^\S+\(\) (?=got|takes|missing)", "the function ", str(error)).rstrip(".")
        raise FormulaError(f"Cannot compute {quote(expression.name)}: {reason}.") from None


@dataclass(frozen=True)
class _Interpreter:
    columns: Mapping[str, Column]
    memory: Memory
    learning: bool
    legacy: bool

    def value(self, node: Any) -> Any:
        if (name := _column(node)) is not None:
            return self.columns[name].operand
        match node:
            case ast.Constant(value=constant):
                return constant
            case ast.List() | ast.Tuple():
                return self.constants(node.elts)
            case ast.BoolOp():
                join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
                return reduce(join, map(functions.truth, self.operands(node.values)))
            case ast.UnaryOp(op=ast.Not()):
                return ~functions.truth(self.value(node.operand))
            case ast.UnaryOp() | ast.BinOp():
                operands = map(functions.number, self.operands(_children(node)))
                return ARITHMETIC[type(node.op)](*operands)
            case ast.Compare():
                nodes = _children(node)
                sides = self.operands(nodes)
                orders = [self.columns[n].order if n else () for n in map(_column, nodes)]
                tests = map(self.compare, node.ops, sides, sides[1:], pairwise(orders))
                return reduce(np.logical_and, tests)
        return self.call(node)

    def operands(self, nodes: list[ast.expr]) -> list[Any]:
        values = [self.value(node) for node in nodes]
        # NumPy would pair each row of a one-column basis with every row of a column.
        if {1, 2} <= {getattr(value, "ndim", 0) for value in values}:
            raise ValueError("to multiply a spline by a column, write a:b outside I()")
        return values

    def constants(self, nodes: list[ast.expr]) -> list[Any]:
        values = [self.value(node) for node in nodes]
        if any(np.ndim(value) for value in values):
            raise ValueError("a list may hold only numbers and quoted text")
        return values

    def compare(self, op: ast.cmpop, left: Any, right: Any, orders: tuple[Order, Order]) -> Any:
        if type(op) in ORDERINGS:
            return ORDERINGS[type(op)](*map(functions.defined, ranked(left, right, orders)))
        if isinstance(op, ast.Eq | ast.NotEq):
            found = functions.equal(left, right, learning=self.learning)
        elif isinstance(right, list) or np.ndim(right) == 0:
            found = functions.is_among(left, right, learning=self.learning)
        else:
            raise ValueError('%in% needs a list of constants, such as c("a", "b")')
        return found if isinstance(op, ast.Eq | ast.In) else ~found

    def call(self, node: ast.Call) -> Any:
        name, level, arguments, words = str(_function(node)), None, node.args, node.keywords
        if name == "c":
            return self.constants(arguments + [word.value for word in words])
        if name == "C":
            _, level, arguments, words = _split_contrast(node)
        given = self.operands([*arguments, *(word.value for word in words)])
        values, named = given[: len(arguments)], given[len(arguments) :]
        options = {str(word.arg): value for word, value in zip(words, named, strict=True)}
        if name in TRANSFORMS:
            return self.transform(name, ast.unparse(node), values, options)
        if name == "relevel":
            return self.relevel(*values, **options)
        # np.round is NumPy's own, whatever R does.
        as_before = self.legacy or (name == "round" and isinstance(node.func, ast.Attribute))
        known = FUNCTIONS | functions.FORMAT_1 if as_before else FUNCTIONS
        result = known["factor" if name == "C" else name](*values, **options)
        if level is None or not self.learning:
            return result
        return functions.with_reference(result, self.value(level))

    def relevel(self, x: Any, ref: Any) -> Any:
        # Later batches need not hold the reference: they are put on the fit's levels afterwards.
        values = functions.as_factor(x)
        if not self.learning:
            return values
        return functions.with_reference(
            values, ref if self.legacy else functions.level(values, ref)
        )

    def transform(self, name: str, key: str, values: list[Any], options: dict[str, Any]) -> Floats:
        def recall(learn: Callable[[], Iterable[float]]) -> Floats:
            if self.learning:
                self.memory[key] = tuple(map(float, learn()))
            if not all(map(math.isfinite, self.memory[key])):
                raise ValueError("its values are too large")
            return np.array(self.memory[key])

        x = functions.number(values[0]) if values else None
        if x is None or np.ndim(x) != 1:
            raise ValueError(f"the first argument of {name}() must be one column")
        if not np.isfinite(x).all():
            raise ValueError("it is infinite or undefined for some rows, such as the log of zero")
        if "Boundary_knots" in options:
            options["lower_bound"], options["upper_bound"] = options.pop("Boundary_knots")
        return TRANSFORMS[name](recall, x, *values[1:], **options)
