"""From a formula's text to its terms. patsy does the algebra, on placeholders."""

import ast
import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from patsy import ModelDesc, PatsyError
from patsy.parse_formula import parse_formula

from mlrwl._core import limits
from mlrwl._core.errors import FormulaError
from mlrwl._core.phrases import quote
from mlrwl._formula.expressions import Expression, parse, reference
from mlrwl._formula.tokens import Token, refuse_sign, to_python, tokenize
from mlrwl._table.kept_warnings import caution
from mlrwl._table.table import Table

Terms = tuple[tuple[str, ...], ...]
"""Each term as the code of its factors. The intercept is always there, and is not listed."""

_ALGEBRA = {"+": "+", "-": "-", "*": "*", ":": ":", "/": "/", "^": "**", "**": "**"}
_ROW_NUMBER = re.compile(r"Unnamed: \d+|index|(.*[ ._])?(id|Id|ID)|(pat|subj|usubj|pt)id", re.I)


def split(formula: object, argument: str, example: str) -> tuple[list[Token], list[Token]]:
    """The tokens on each side of the tilde."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"{argument} must be a string such as {example}; got {type(formula).__name__}."
        )
    tokens = tokens_of(formula, argument)
    tildes = [i for i, depth in enumerate(_depths(tokens)) if not depth and tokens[i].is_sign("~")]
    if len(tildes) != 1 or tildes[0] == len(tokens) - 1:
        raise FormulaError(
            f"{argument} needs one ~ with terms after it, as in {example}; got {quote(formula)}."
        )
    return tokens[: tildes[0]], tokens[tildes[0] + 1 :]


def tokens_of(text: str, argument: str) -> list[Token]:
    """The tokens of a text of bounded length whose brackets match."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"{argument} has {len(text):,} characters; the limit is "
            f"{limits.FORMULA_CHARACTERS:,}. A dot stands for all other columns: y ~ ."
        )
    tokens = tokenize(text)
    _depths(tokens)
    return tokens


def read_outcome(tokens: Sequence[Token], table: Table) -> Expression:
    """The left side, which is plain arithmetic as in R: ``after - before`` is a difference."""
    if not tokens:
        raise FormulaError('The formula needs the outcome on its left, as in "y ~ age + bmi".')
    outcome = parse(to_python(tokens, table))
    if not outcome.variables:
        raise FormulaError(f"The outcome {quote(outcome.name)} does not name a column.")
    table.require_all(outcome.variables)
    return outcome


def outcome_parts(outcome: Expression) -> tuple[Expression, ...]:
    """The outcome itself; or of ``Surv``, the time, any event and any competing event."""
    if not isinstance(call := outcome.tree, ast.Call) or outcome.function != "Surv":
        return (outcome,)
    named = {word.arg: word.value for word in call.keywords}
    kind = named.pop("type", ast.Constant("right"))
    rest = list(call.args)
    time = named.pop("time") if "time" in named else rest.pop(0) if rest else None
    rest += [named.pop("event")] if "event" in named else []
    competing = [named.pop("competing")] if "competing" in named and rest else []
    if time is None or named or len(rest) > 1 or ast.unparse(kind) != "'right'":
        raise FormulaError(
            "Write Surv(time, event), with one row for each patient and time counted from the "
            "start of treatment. Late entry, and left or interval censoring, are not supported. "
            "For another event that rules this one out, write Surv(time, event, competing=other)."
        )
    parts = tuple(parse(ast.unparse(node)) for node in (time, *rest, *competing))
    if constant := [part.name for part in parts if not part.variables]:
        raise FormulaError(f"{quote(constant[0])} in Surv() does not name a column.")
    return parts


def read_terms(tokens: Sequence[Token], table: Table, reserved: Collection[str]) -> Terms:
    """The right side. A dot stands for every column that is not ``reserved``."""
    codes: dict[str, str] = {}
    skeleton = list(_skeleton(tokens, table, reserved, codes))
    by_placeholder = {placeholder: code for code, placeholder in codes.items()}
    found: dict[frozenset[str], tuple[str, ...]] = {}
    room = limits.FORMULA_TERMS
    for sign, part in _summands(skeleton):
        expanded = _expand(part, room)
        room -= len(expanded)
        for term in expanded:
            if sign == "+":
                found.setdefault(frozenset(term), tuple(by_placeholder[name] for name in term))
            else:
                found.pop(frozenset(term), None)
    terms = tuple(found.values())
    check_terms(terms)
    table.require_all(name for code in codes for name in parse(code).variables)
    if has_dot(tokens):
        _warn_of_identifiers(variables_of(terms), table)
    return terms


def has_dot(tokens: Sequence[Token]) -> bool:
    return Token("name", ".") in tokens


def check_terms(terms: Terms) -> None:
    limits.check_design(0, len(terms))
    if any(len(term) > limits.FACTORS_IN_TERM for term in terms):
        raise FormulaError(
            f"A term multiplies more than {limits.FACTORS_IN_TERM} variables, which is the limit. "
            'For interactions of high order, use kernel="rbf".'
        )


def codes_of(terms: Terms) -> list[str]:
    """The distinct factors, in order."""
    return list(dict.fromkeys(code for term in terms for code in term))


def variables_of(terms: Terms) -> list[str]:
    """The distinct raw columns, in order."""
    return list(dict.fromkeys(name for code in codes_of(terms) for name in parse(code).variables))


def _depths(tokens: Sequence[Token]) -> list[int]:
    """How many brackets are open after each token."""
    depths, depth = [], 0
    for token in tokens:
        if token.is_sign("`", "'", '"'):
            refuse_sign(token.text)
        depth += token.is_sign("(", "[") - token.is_sign(")", "]")
        if not 0 <= depth <= limits.NESTING:
            break
        depths.append(depth)
    if depth > limits.NESTING:
        raise FormulaError(f"The formula nests brackets past the limit of {limits.NESTING}.")
    if depth:
        raise FormulaError("The formula's brackets do not match. Close each one that is opened.")
    return depths


def _skeleton(
    tokens: Sequence[Token], table: Table, reserved: Collection[str], codes: dict[str, str]
) -> Iterator[str]:
    """The formula's algebra alone, with a placeholder for each factor, recorded in ``codes``."""

    def placeholder(code: str) -> str:
        return codes.setdefault(code, f"f{len(codes)}")

    others = [name for name in table.names if name not in reserved]
    _check_room(tokens.count(Token("name", ".")) * len(others), limits.FORMULA_TERMS)
    depths, start, after_operand = _depths(tokens), 0, False
    while start < len(tokens):
        token, end = tokens[start], start + 1
        if after_operand and (token.kind != "sign" or token.is_sign("(")):
            raise FormulaError(
                f"The formula has {quote(token.text)} straight after "
                f"{quote(tokens[start - 1].text)}. Join terms with +, and put backticks around a "
                "column name with spaces or symbols, as in `blood pressure`."
            )
        if token == Token("name", "."):
            yield _balanced([placeholder(reference(name)) for name in others]) if others else "1"
        elif token.kind in ("name", "column"):
            if token.kind == "name" and end < len(tokens) and tokens[end].is_sign("("):
                end = depths.index(depths[start], end) + 1
            yield placeholder(_factor(tokens[start:end], tokens[end : end + 1], table))
        else:
            yield _algebra(token, tokens[start - 1] if start else token)
        start, after_operand = end, token.kind != "sign" or token.is_sign(")")


def _factor(tokens: Sequence[Token], following: Sequence[Token], table: Table) -> str:
    factor = parse(to_python(tokens, table))
    if not factor.variables:
        raise FormulaError(f"The term {quote(factor.name)} does not name a column.")
    if factor.function == "Surv":
        raise FormulaError("Surv() is an outcome: it belongs on the formula's left side.")
    if following and following[0].is_sign("^", "**"):
        caution(
            f"In a formula, a power of {factor.name} is {factor.name} itself, as in R. For its "
            f"square write I({factor.name}^2), or use poly({factor.name}, 2)."
        )
    return factor.code


def _algebra(token: Token, before: Token) -> str:
    if token.is_sign("(", ")", *_ALGEBRA):
        return _ALGEBRA.get(token.text, token.text)
    if token.kind == "number" and (token.text in ("0", "1") or before.is_sign("^", "**")):
        return token.text
    if token.is_sign("|", "||"):
        raise FormulaError(
            "Random effects and other uses of | are not supported. To respect groups such as "
            'hospitals, pass cluster="column"; to adjust for them, add C(column).'
        )
    if token.is_sign("%in%"):
        raise FormulaError(
            'For nesting write a / b. To test for values write I(g %in% c("a", "b")).'
        )
    if token.is_sign("$"):
        refuse_sign("$")
    raise FormulaError(
        f"The formula has {quote(token.text)} between its terms. Join terms with +, wrap "
        "arithmetic and comparisons in I(), as in I(age > 65), and put backticks around a column "
        "name with symbols or one that is a number."
    )


def _balanced(names: Sequence[str]) -> str:
    """A sum, bracketed so that patsy's recursion stays shallow however long it is."""
    if len(names) <= 32:
        return f"({' + '.join(names)})"
    middle = len(names) // 2
    return f"({_balanced(names[:middle])} + {_balanced(names[middle:])})"


def _summands(skeleton: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """The outermost sum's parts with their signs, which patsy could not take 500 of at once."""
    sign, depth = "+", 0
    part: list[str] = []
    for word in skeleton:
        depth += (word == "(") - (word == ")")
        if depth or word not in ("+", "-") or (part and part[-1] in _ALGEBRA):
            part.append(word)
        elif part:
            yield sign, part
            sign, part = word, []
        else:
            sign = "+" if word == sign else "-"
    yield sign, part


def _check_room(terms: int, room: int) -> None:
    if terms > room:
        raise FormulaError(
            f"The formula expands past the limit of {limits.FORMULA_TERMS:,} terms. Use fewer "
            'columns or interactions, or let kernel="rbf" find the interactions.'
        )


def _expand(part: Sequence[str], room: int) -> list[tuple[str, ...]]:
    if len(part) == 1 and part[0].startswith("f"):
        return [(part[0],)]
    text = " ".join(part) or "+"
    try:
        _check_room(_most_terms(parse_formula(text)), room)
        terms = ModelDesc.from_formula(text).rhs_termlist
    except PatsyError as error:
        raise FormulaError(
            f"Cannot read the formula's right side: {error.message}. Each operator needs a term "
            "on both sides, and arithmetic goes inside I()."
        ) from None
    except RecursionError:
        raise FormulaError("A bracket in the formula holds too many terms. Split it up.") from None
    return [tuple(factor.code for factor in term.factors) for term in terms if term.factors]


def _most_terms(node: Any) -> int:
    """A bound on the terms that patsy would build from a parse tree.

    The tree is not public in patsy. ``tests/study/test_limits.py`` pins what is read of it.
    """
    sizes = [_most_terms(argument) for argument in node.args]
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].type in ("NUMBER", "ONE") else "1"
        highest = min(int(power[:3]) if power.isdigit() else 1, sizes[0])
        size = sum(math.comb(sizes[0], order) for order in range(1, highest + 1))
    elif node.type in (":", "*"):
        size = math.prod(sizes) + sum(sizes) * (node.type == "*")
    else:
        size = sum(sizes) or 1
    return min(size, limits.FORMULA_TERMS + 1)


def _warn_of_identifiers(names: Sequence[str], table: Table) -> None:
    for name in names:
        if _ROW_NUMBER.fullmatch(name) and table.column(name).dropna().is_unique:
            caution(
                f"The dot in the formula takes in {quote(name)}, which looks like an ID or a row "
                f"number. To leave it out, write . - `{name}`.",
                about=("identifier", name),
            )
