"""A table needs only a name to be computed once, saved and read back."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from mlrwl import InputError, SavedFileError, load
from mlrwl._findings import saved_tables
from mlrwl._findings.named import Named
from tests.saved.files import Saved

COLUMNS = {"size": "float", "word": "text", "count": "int", "flag": "bool"}
TABLE = pd.DataFrame(
    {"size": [0.1, np.nan], "word": ["one", None], "count": [3, 4], "flag": [True, False]},
    index=pd.Index(["a", "b"], name="row"),
).astype({"word": object})


def refuse(record, findings):
    raise InputError("Not for this outcome.")


def test_tables_and_refusals_are_kept_and_saved(fitted, tmp_path, monkeypatch):
    calls = []
    full = Named("full()", COLUMNS, lambda *_: calls.append(1) or TABLE)
    empty, refused = Named("empty()", COLUMNS, lambda *_: TABLE[:0]), Named("no()", {}, refuse)
    monkeypatch.setattr(saved_tables, "SAVED", (full, empty, refused))
    saved = Saved(fitted, tmp_path)
    loaded = load(saved.path)
    for result in fitted, loaded:
        parts = result._record, result._findings
        assert_frame_equal(full.of(*parts), TABLE)
        assert empty.of(*parts).shape == (0, 4)
        with pytest.raises(InputError, match="Not for this outcome"):
            refused.of(*parts)
    assert len(calls) == 1
    with pytest.raises(InputError, match=r"later\(\) is not in this file"):
        Named("later()", {}, refuse).of(*parts)
    with pytest.raises(SavedFileError, match="columns that go with its name"):
        load(saved.with_field(("tables", 0, "columns", "count"), "float"))
