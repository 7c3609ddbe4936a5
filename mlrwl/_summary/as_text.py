"""Blocks as text for a terminal."""

from collections.abc import Sequence

from mlrwl._findings.text import width_of, wrap
from mlrwl._summary.document import GAP, Block, Facts, Paragraph, Table, panels

WIDTH = 80


def render(blocks: Sequence[Block]) -> str:
    """The blocks, in lines of at most 80 columns."""
    return "\n\n".join("\n".join(line.rstrip() for line in _lines(block)) for block in blocks)


def _lines(block: Block) -> list[str]:
    if isinstance(block, Paragraph):
        return wrap(block.text, WIDTH)
    return _facts(block) if isinstance(block, Facts) else _table(block)


def _facts(facts: Facts) -> list[str]:
    indent = max(len(label) for label, _ in facts.items) + 1
    lines = []
    for label, text in facts.items:
        first, *rest = wrap(text, WIDTH - indent)
        lines += [label.ljust(indent) + first, *(" " * indent + line for line in rest)]
    return lines


def _table(table: Table) -> list[str]:
    lines = wrap(table.caption, WIDTH) if table.caption else []
    for number, panel in enumerate(panels(table, WIDTH)):
        stub, *widths = panel.widths
        spare = (WIDTH - sum(panel.widths)) // max(len(widths), 1)
        gap = max(GAP, min(spare, 4))
        lines += [""] if number else []
        for name, *cells in [*panel.header, *panel.rows]:
            padded = (" " * (gap + w - width_of(c)) + c for c, w in zip(cells, widths, strict=True))
            lines.append(name + " " * (stub - width_of(name)) + "".join(padded))
    return lines + (wrap(table.footer, WIDTH) if table.footer else [])
