"""Blocks as LaTeX, in which the user's names stay text."""

import unicodedata
from collections.abc import Sequence

from mlrwl._findings.text import visible
from mlrwl._summary.document import Block, Facts, Paragraph, Table, panels

# This many characters of \small type fit the text width of the standard classes.
_WIDTH = 70
# A tabular cannot break across pages, and a longtable's columns line up only on a second run.
_LINES = 32
_PREAMBLE = "\\documentclass{article}\n\\usepackage{booktabs}\n\\begin{document}\n"

# Every replacement works in LaTeX's default font encoding, so no font package is needed.
_SYMBOLS = {
    **{c: "\\" + c for c in "&%$#_{}"},
    # Braces keep these from joining a neighbour in a ligature, or being read as an option of \\.
    **{c: "{" + c + "}" for c in "[]*"},
    "-": "-{}", "'": r"\textquotesingle{}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}",
    "\\": r"\textbackslash{}", "~": r"\ensuremath{\sim}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "--{}", "—": "---{}",
    "‘": "`{}", "’": "'{}", "“": "``{}", "”": "''{}", "\N{NO-BREAK SPACE}": "~",
    "°": r"\textdegree{}", "£": r"\pounds{}", "€": r"\texteuro{}", "²": r"\textsuperscript{2}",
    "³": r"\textsuperscript{3}",
}  # fmt: skip
_MATHS = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩµ±×≤≥",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "  # noqa: SIM905
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega "
        "mu pm times leq geq".split(),
        strict=True,
    )
)
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c",
}  # fmt: skip


def render(blocks: Sequence[Block], standalone: bool) -> str:
    """The blocks as a fragment that needs booktabs, or as a whole document."""
    opening = r"\begingroup\small\raggedright\setlength{\parindent}{0pt}\setlength{\parskip}{1ex}"
    body = "\n\n".join([opening, *map(_block, blocks), r"\endgroup"]) + "\n"
    return f"{_PREAMBLE}{body}\\end{{document}}\n" if standalone else body


def escape(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(map(_character, unicodedata.normalize("NFC", visible(text))))


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii():
        return character
    if character in _MATHS:
        return rf"\ensuremath{{\{_MATHS[character]}}}"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    # pdfLaTeX stops at a character that it has no glyph for, so it gets the code point instead.
    code = ord(character)
    return rf'{{\ifdefined\Umathcode\char"{code:X}\relax\else[U+{code:04X}]\fi}}'


def _block(block: Block) -> str:
    if isinstance(block, Paragraph):
        return rf"\textbf{{{escape(block.text)}}}" if block.strong else escape(block.text)
    return _facts(block) if isinstance(block, Facts) else _table(block)


def _facts(facts: Facts) -> str:
    lines = [rf"\emph{{{escape(label)}}} {escape(text)}" for label, text in facts.items]
    return "\\\\\n".join(lines)


def _table(table: Table) -> str:
    parts = [escape(table.caption) + r"\par\nopagebreak"] if table.caption else []
    for panel in panels(table, _WIDTH):
        opening = rf"\begin{{tabular}}[t]{{@{{}}l{'r' * (len(panel.widths) - 1)}@{{}}}}"
        head = [opening, r"\toprule", *map(_row, panel.header), r"\midrule"]
        for start in range(0, len(panel.rows), _LINES):
            body = map(_row, panel.rows[start : start + _LINES])
            parts.append("\n".join([*head, *body, r"\bottomrule", r"\end{tabular}\medskip"]))
    return "\n\n".join(parts + ([escape(table.footer)] if table.footer else []))


def _row(cells: Sequence[str]) -> str:
    name, *rest = cells
    indent = r"\quad " if name.startswith("  ") else ""
    numbers = ["$-$" + escape(c[1:]) if c.startswith("-") else escape(c) for c in rest]
    return " & ".join([indent + escape(name.lstrip(" ")), *numbers]) + r" \\"
