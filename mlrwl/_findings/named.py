"""Tables that are computed from the rows on first use, and that a saved file holds by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from mlrwl._core.errors import InputError
from mlrwl._core.parallel import one_thread
from mlrwl._findings.plain_table import PlainTable
from mlrwl._findings.record import Findings, LiveFindings, Record, StoredFindings
from mlrwl._findings.unavailable import UnavailableError


@dataclass(frozen=True)
class Named:
    """One such table. Those in ``saved_tables.SAVED`` are written to files."""

    name: str
    """The call that gives it, such as "synergy()". It is the key in a file, so it never changes."""
    columns: Mapping[str, str]
    """Each one's type: "float", "int", "bool" or "text". The index is text."""
    make: Callable[[Record, LiveFindings], pd.DataFrame]
    """It gives no warning. An InputError is kept in the table's place, and raised on use."""
    summarised: Callable[[Record], bool] = lambda record: True
    """For one in ``saved_tables.IN_SUMMARY``: whether this fit's summary reads it."""

    def of(self, record: Record, findings: Findings) -> pd.DataFrame:
        """A copy of the table."""
        if (table := self.plain(record, findings)) is None:
            raise UnavailableError(
                f"{self.name} is not in this file, which an earlier mlrwl saved. It needs the "
                "patients' rows: fit the rule again and save it to get it."
            )
        if table.refusal is not None:
            raise InputError(table.refusal)
        return table.frame()

    def available(self, record: Record, findings: Findings) -> pd.DataFrame | None:
        """The same, or None where ``of`` would raise an error."""
        table = self.plain(record, findings)
        return None if table is None or table.refusal is not None else table.frame()

    def plain(self, record: Record, findings: Findings) -> PlainTable | None:
        """None if a loaded file does not hold it."""
        if not isinstance(findings, LiveFindings):
            return next((table for table in findings.tables if table.name == self.name), None)
        if self.name not in findings.named:
            # An error in the cross-fitting is no answer of this table's.
            _ = findings.crossfit
            try:
                with one_thread():
                    table = PlainTable.of(self.name, self.make(record, findings), self.columns)
            except InputError as error:
                table = PlainTable.refused(self.name, str(error))
            findings.named[self.name] = table
        return findings.named[self.name]


def stored_with(record: Record, findings: Findings, wanted: Iterable[Named]) -> StoredFindings:
    """All that holds no patient's row, with these tables. A loaded file keeps those it has."""
    if not isinstance(findings, LiveFindings):
        return findings
    tables = (named.plain(record, findings) for named in wanted)
    return replace(findings.stored(), tables=tuple(filter(None, tables)))
