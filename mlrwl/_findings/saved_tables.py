"""The named tables that a file holds. A new one needs a line here, and no new reader."""

from mlrwl._findings.named import Named

SAVED: tuple[Named, ...] = ()

IN_SUMMARY: tuple[Named, ...] = ()
"""Those of them that ``summary()`` reads, and so computes."""
