"""Named tables. One reader serves them all, and keeps any that this version does not know."""

import numpy as np

from mlrwl._findings import saved_tables
from mlrwl._findings.plain_table import TYPES, PlainTable
from mlrwl._saved import kinds as k
from mlrwl._saved.field import Seen

# Both lie far above any fit's.
_MOST_TABLES = 64
_MOST_COLUMNS = 64


def _texts(seen: Seen) -> int:
    return sum(kind == "text" for kind in seen.columns.values())


def _suits_its_columns(numbers: np.ndarray, seen: Seen) -> bool:
    exact = numbers[[kind != "float" for kind in seen.columns.values() if kind != "text"]]
    return bool((np.abs(exact) < 2**53).all() and (exact % 1 == 0).all())


def _is_as_declared(table: PlainTable, _: Seen) -> bool:
    declared = (named.columns for named in saved_tables.SAVED if named.name == table.name)
    return table.refusal is not None or all(own == table.columns for own in declared)


_TABLE = k.struct(
    PlainTable,
    name=k.text(),
    refusal=k.optional(k.text()),
    index=k.optional(k.text()),
    rows=k.listed(k.text()).must("be distinct", lambda v, _: len(set(v)) == len(v)),
    columns=k.mapping(k.word(*TYPES), _MOST_COLUMNS),
    numbers=k.floats(
        lambda s: len(s.columns) - _texts(s), lambda s: len(s.rows), finite=False
    ).must("be whole where they are counts", _suits_its_columns),
    texts=k.listed(k.listed(k.optional(k.text())), _texts).must(
        "fill each column of text", lambda v, s: list(map(len, v)) == [len(s.rows)] * _texts(s)
    ),
).must("have the columns that go with its name", _is_as_declared)
TABLES = k.listed(_TABLE, _MOST_TABLES)
