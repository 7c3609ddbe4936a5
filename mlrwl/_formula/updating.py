"""A new formula in which a dot stands for that side of an old one, as in R's ``update``."""

import re
from collections.abc import Sequence

from mlrwl._core.errors import FormulaError
from mlrwl._formula.tokens import Token, located, tokenize

_DOT = Token("name", ".")


def updated(old: str, new: object, variables: Sequence[str]) -> str:
    """``variables`` are those of the old right side, which a dot of its own stood for."""
    if not isinstance(new, str) or len(sides := _cut(new, "~")) != 2:
        raise FormulaError(
            'update() takes a formula with one ~, such as ". ~ . + bmi", in which a dot stands for '
            f"that side of the old one; got {new!r:.60}. Name any other argument, as in data=."
        )
    (_, old_left), (_, old_right) = _cut(old, "~")
    (_, left), (_, right) = sides
    is_name = len(tokenize(old_left)) == 1
    left = (
        old_left if left in ("", ".") else _filled(left, old_left if is_name else f"({old_left})")
    )
    if left != old_left:
        # Or the old outcome would become one of "all the other columns".
        old_right = _filled(old_right, f"({' + '.join(map(_named, variables)) or '1'})")
    if _DOT not in tokenize(right):
        return f"{left} ~ {right}"
    terms = _cut(old_right, "+", "-")
    parts: list[tuple[str, str]] = []
    for sign, text in _cut(right, "+", "-"):
        if text == "." and sign != "-" and (not parts or all(own != "-" for own, _ in terms)):
            parts += terms
        else:
            parts.append((sign, _filled(text, f"({old_right})")))
    return f"{left} ~ {_joined(parts)}"


def _cut(text: str, *signs: str) -> list[tuple[str, str]]:
    """The pieces between these signs, outside any brackets, each after the sign before it."""
    pieces, depth, start, sign = [], 0, 0, "+"
    for token, (begin, end) in located(text):
        depth += token.is_sign("(", "[") - token.is_sign(")", "]")
        if not depth and token.is_sign(*signs):
            pieces.append((sign, text[start:begin].strip()))
            sign, start = token.text, end
    return [*pieces, (sign, text[start:].strip())]


def _filled(text: str, old: str) -> str:
    for token, (begin, end) in reversed(located(text)):
        text = text[:begin] + old + text[end:] if token == _DOT else text
    return text


def _named(column: str) -> str:
    return column if re.fullmatch(r"[A-Za-z]\w*", column) else f"`{column}`"


def _joined(parts: Sequence[tuple[str, str]]) -> str:
    """A sum, as one would write it: where every term is a plain one, those removed are gone."""
    kept: list[tuple[str, str]] = []
    for sign, text in parts:
        # Only a term that stands for no other can be struck out by its spelling.
        plain = all(_is_one_variable(own) for _, own in kept)
        if sign == "-" and plain and ("+", text) in kept:
            kept = [part for part in kept if tokenize(part[1]) != tokenize(text)]
        elif not (plain and all(own == "+" for own, _ in kept) and (sign, text) in kept):
            kept.append((sign, text))
    return " ".join(f"{sign} {text}" for sign, text in kept).removeprefix("+ ").strip() or "1"


def _is_one_variable(term: str) -> bool:
    tokens = tokenize(term)
    alone = len(_cut(term, "*", ":", "/", "^", "**")) == 1
    return alone and bool(tokens) and tokens[0].kind != "sign" and tokens[0] != _DOT
