"""Splitting a formula into tokens, and rewriting R's expressions in Python's syntax."""

import re
from collections.abc import Container, Sequence
from typing import NamedTuple

from mlrwl._core.errors import FormulaError
from mlrwl._core.phrases import quote
from mlrwl._formula.expressions import check_function, reference
from mlrwl._table.table import tidy

_LETTER = r"""[^\s`'"()\[\]{}+\-*/^:~,=<>!&|%$@;\\]"""
_TOKEN = re.compile(
    rf"""\s*(?:
        `(?P<column>[^`]*)`
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<number>(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]+)?)L?(?!{_LETTER})
      | (?:(?:splines|stats|base|survival)::)?(?P<name>{_LETTER}+)
      | (?P<sign>%[a-z/*]*%|\*\*|//|&&|\|\||[<>=!]=|\S)
    )""",
    re.VERBOSE,
)
# As words, & and | bind more loosely than comparisons, as they do in R. Python's own would read
# a > 1 & b < 2 as a > (1 & b) < 2, and its ^ is exclusive or. %in% binds more tightly than a sum,
# as Python's @ does; the parser then makes it a test.
_SIGNS = {
    "^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not", "%in%": "@",
}  # fmt: skip
_SIGN_HINTS = {
    "$": "Name the column alone: age, not df$age.",
    "@": "Put backticks around a column name that has it.",
    "%%": "Write % for the remainder.",
    "%/%": "Write // for whole-number division.",
    ":": "Inside a function, list the values, as in c(1, 2, 3); interactions go outside it.",
    **dict.fromkeys("`'\"", "It is never closed."),
}
# What a word processor makes of a sign. A column's name may hold any of them.
_TYPESET = {
    "≥": ">=", "≤": "<=", "≠": "!=", "−": "-", "–": "-", "×": "*",
    **dict.fromkeys("“”„‘’", 'a straight quote, "'),
}  # fmt: skip
_CONSTANTS = {
    "TRUE": "True", "FALSE": "False", "NULL": "None", "True": "True", "False": "False",
    "None": "None", "Inf": "1e999", "np.inf": "1e999", "np.pi": "3.141592653589793",
}  # fmt: skip
_RENAMED = {
    "as.factor": "factor", "as.character": "factor", "as.numeric": "numeric",
    "as.double": "numeric", "if_else": "ifelse",
}  # fmt: skip


class Token(NamedTuple):
    kind: str
    """column (in backticks), string, number, name or sign."""
    text: str

    def is_sign(self, *signs: str) -> bool:
        return self.kind == "sign" and self.text in signs


def tokenize(formula: str) -> list[Token]:
    return [token for token, _ in located(formula)]


def located(formula: str) -> list[tuple[Token, tuple[int, int]]]:
    """Each token, and where in the text it starts and ends."""
    found = [(str(match.lastgroup), match) for match in _TOKEN.finditer(formula.rstrip())]
    return [(Token(kind, match[kind]), match.span(kind)) for kind, match in found]


def refuse_sign(sign: str) -> None:
    """Refuse a sign of R's that has another spelling here."""
    if sign in _SIGN_HINTS:
        raise FormulaError(f"The formula has {sign} where it cannot be used. {_SIGN_HINTS[sign]}")


def to_python(tokens: Sequence[Token], columns: Container[str]) -> str:
    """One expression in Python's syntax, with R's meaning."""
    edge = Token("sign", "")
    padded = [edge, *tokens, edge]
    words = []
    for before, token, after in zip(padded, tokens, padded[2:], strict=False):
        if token.kind == "column":
            words.append(reference(tidy(token.text)))
        elif token.kind == "name":
            words.append(_name(before, tidy(token.text), after, columns))
        elif token.kind == "sign":
            refuse_sign(token.text)
            words.append(_SIGNS.get(token.text, token.text))
        else:
            words.append(token.text)
    return " ".join(words)


def _name(before: Token, name: str, after: Token, columns: Container[str]) -> str:
    if name in ("and", "or", "not", "in") and name not in columns:
        return name
    if after.is_sign("("):
        name = _RENAMED.get(name, name.replace("numpy.", "np."))
        check_function(name)
        return name
    if after.is_sign("="):
        return name.replace(".", "_")
    if after.is_sign("$"):
        refuse_sign("$")
    if name in columns:
        return reference(name)
    if typeset := [sign for sign in name if sign in _TYPESET]:
        raise FormulaError(
            f"The formula has {typeset[0]} in {quote(name)}, which is no column's name. For that "
            f"sign, type {_TYPESET[typeset[0]]}"
        )
    if before.is_sign("=") and name in ("T", "F"):
        return str(name == "T")
    if name == "NA":
        raise FormulaError("A formula cannot make missing values. Set them in the data first.")
    if name.partition(".")[0] in ("df", "data") and name.partition(".")[2] in columns:
        raise FormulaError(f"Name the column alone: {quote(name.partition('.')[2])}, not {name}.")
    return _CONSTANTS.get(name) or reference(name)
