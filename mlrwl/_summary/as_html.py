"""Blocks as HTML, in which the user's names stay text."""

import html
from collections.abc import Sequence

from mlrwl._findings.text import visible
from mlrwl._summary.document import Block, Facts, Paragraph, Table

# Styles are inline because notebooks strip style sheets from output that they do not trust.
_NAME = "text-align:left;font-weight:normal;padding:2px 12px 2px 0;vertical-align:top"
_NUMBER = "text-align:right;padding:2px 0 2px 18px;white-space:nowrap"
_HEAD = "padding:2px 0 2px 18px;text-align:right;vertical-align:bottom;border-bottom:1px solid"
_CORNER = "padding:2px 12px 2px 0;text-align:left;vertical-align:bottom;border-bottom:1px solid"
_TABLE = "border-collapse:collapse;margin:0.4em 0 1em;font-variant-numeric:tabular-nums"
# These classes stop MathJax from reading the text between two dollar signs as a formula.
_OPEN = '<div class="mlrwl-summary tex2jax_ignore mathjax_ignore">'


def render(blocks: Sequence[Block]) -> str:
    """The blocks as one ``div``, in ASCII so that it suits a page of any encoding."""
    return "\n".join([_OPEN, *map(_block, blocks), "</div>"])


def _block(block: Block) -> str:
    if isinstance(block, Paragraph):
        text = _escape(block.text)
        return f"<p><strong>{text}</strong></p>" if block.strong else f"<p>{text}</p>"
    return _facts(block) if isinstance(block, Facts) else _table(block)


def _facts(facts: Facts) -> str:
    rows = [
        f"<tr>{_cell('th', _NAME + ';white-space:nowrap', label)}{_cell('td', _NAME, text)}</tr>"
        for label, text in facts.items
    ]
    return "\n".join([f'<table style="{_TABLE}">', *rows, "</table>"])


def _table(table: Table) -> str:
    corner, *names = table.header
    header = _cell("th", _CORNER, corner) + "".join(_cell("th", _HEAD, name) for name in names)
    lines = [f"<p>{_escape(table.caption)}</p>"] if table.caption else []
    lines += [f'<table style="{_TABLE}">', f"<thead><tr>{header}</tr></thead>", "<tbody>"]
    for name, *cells in table.rows:
        numbers = "".join(_cell("td", _NUMBER, cell) for cell in cells)
        lines.append(f"<tr>{_cell('th', _NAME, name)}{numbers}</tr>")
    lines += ["</tbody>", "</table>"]
    lines += [f"<p>{_escape(table.footer)}</p>"] if table.footer else []
    return "\n".join(lines)


def _cell(tag: str, style: str, text: str) -> str:
    return f'<{tag} style="{style}">{_escape(text)}</{tag}>'


def _escape(text: str) -> str:
    return html.escape(visible(text)).encode("ascii", "xmlcharrefreplace").decode()
