"""The named tables that a file holds. A new one needs a line here, and no new reader."""

from mlrwl._findings.named import Named
from mlrwl._findings.tables.arms import ARMS
from mlrwl._findings.tables.effects import DIFFERENCE, KEPT, LEFT_OUT
from mlrwl._findings.tables.modifiers import MODIFIERS
from mlrwl._findings.tables.synergy import SYNERGY

SAVED: tuple[Named, ...] = (
    LEFT_OUT,
    *KEPT.values(),
    ARMS,
    *SYNERGY.values(),
    MODIFIERS,
)

IN_SUMMARY: tuple[Named, ...] = (
    LEFT_OUT,
    SYNERGY[DIFFERENCE],
)
"""Those of them that ``summary()`` reads, and so computes."""
