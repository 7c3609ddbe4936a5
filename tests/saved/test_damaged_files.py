import contextlib
import io
import json
import pickle
import tracemalloc
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from mlrwl import InputError, SavedFileError, load
from mlrwl._saved import archive
from tests.findings.builders import BASES, by_hand, trial
from tests.saved.files import FIXTURES, Saved, everything_about, featured_fit, registry

NEW = trial(5, seed=3)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """An intact file that holds every kind of basis."""
    return Saved(by_hand(basis=BASES["joined"]), tmp_path_factory.mktemp("damaged"))


@pytest.fixture(scope="module")
def featured(tmp_path_factory):
    """An intact file that holds every part that version 2 added."""
    return Saved(featured_fit("tree", censored=True), tmp_path_factory.mktemp("damaged"))


def header(shape):
    buffer = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer, fields)
    return buffer.getvalue()


PRODUCT, NETWORK = ("rule", "basis", "parts", 2), ("rule", "basis", "parts", 3)


@pytest.mark.parametrize(
    ("route", "value", "message"),
    [
        (("version",), 1, "version must match its fields"),
        (("version",), 2, "lacks 'rule'"),
        (("version",), 4, "format version 4, from a newer mlrwl.*Upgrade"),
        (("version",), "1", "version must be"),
        (("format",), "other", "not a saved rule"),
        (("blueprint",), {}, "blueprint must have"),
        (("rule", "intercept"), np.zeros(1), r"rule.intercept must have shape \(2,\)"),
        (("rule", "intercept"), np.array([0, np.nan]), "must be finite"),
        (("rule", "intercept"), np.array([0, 1], dtype=object), "plain array"),
        (("rule", "intercept"), header((10**12,)), "plain array"),
        (("rule", "intercept"), header((-1, -1)) + bytes(8), "plain array"),
        (("rule", "intercept"), "arrays/999.npy", "name an array"),
        (("rule", "menu", "allowed"), np.zeros(4, dtype=bool), "allow a combination"),
        (("rule", "menu", "combos"), np.ones((4, 2)), "match the combinations' labels"),
        (("rule", "by_combination"), True, "rule.coef must have shape"),
        (("rule", "basis", "type"), "python", "known kind of basis"),
        (("rule", "basis", "parts", 1, "kernel", "gamma"), -1, "gamma must be a positive"),
        ((*PRODUCT, "column"), np.array([0, 1, 3]), r"column must lie in 0\.\.2"),
        ((*PRODUCT, "terms"), np.array([[0, -2]] * 3), r"terms must lie in -1\.\.2"),
        ((*NETWORK, "weights", 1), np.ones((5, 2)), "weights whose shapes fit"),
        (("evaluation", "best_arm"), 4, "best_arm must be"),
        (("evaluation", "rule", "se"), -1, "no negative standard error"),
        (("evaluation", "fixed", "se"), -np.ones(4), "no negative standard error"),
        (("evaluation", "fixed"), None, "fixed must have 4 entries"),
        (("blueprint", "covariates", "names", 0), "other", "names must match"),
        (("overlap", "recommended"), np.ones(4, dtype=int), "count each row once"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_field_that_does_not_fit_is_named(saved, route, value, message):
    with pytest.raises(SavedFileError, match=rf"Cannot load .*rule\.mlrwl.*{message}"):
        load(saved.with_field(route, value))


REGIONS = ("rule", "menu", "regions")


@pytest.mark.parametrize(
    ("route", "edit", "message"),
    [
        ((*REGIONS, "pattern"), lambda a: 0 * a, "pattern must name a treatment"),
        ((*REGIONS, "pattern"), lambda a: 2 * a, r"pattern must lie in -1\.\.1"),
        ((*REGIONS, "low"), lambda a: a + np.nan, "low must lie below high"),
        ((*REGIONS, "high"), lambda a: a[:, 1:], "high must have shape"),
        ((*REGIONS, "received"), lambda a: a + 499, "received must"),
        (("outcome", "coef"), lambda a: a[:, 1:], "outcome.coef must have shape"),
        (("tally", "restricted"), lambda a: a[1:], "restricted must have shape"),
        (("tally", "leaves"), lambda a: a // 2, "leaves must count each row once"),
        (("balance", "mean_after"), lambda a: a[1:], "mean_after must have shape"),
        (("evaluation", "heterogeneity", "p"), lambda a: a + 2, r"p must lie in 0\.\.1"),
        (("evaluation", "curves", "times"), lambda a: a[::-1], "times must rise"),
        (("evaluation", "curves", "se"), lambda a: a - 1, "se must not be negative"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_array_of_version_2_that_does_not_fit_is_named(featured, route, edit, message):
    with pytest.raises(SavedFileError, match=message):
        load(featured.with_field(route, edit(featured.array(route))))


@pytest.mark.parametrize(
    ("route", "value", "message"),
    [
        (("evaluation", "doubts"), [{"kind": "other"}], "known kind of doubt"),
        (("evaluation", "doubts"), [{"kind": "few rows", "where": 4}], "where must be"),
        (("evaluation", "effects", "terms"), [[0], [1], [1, 1]], "distinct pairs"),
        (("rule", "menu", "thresholds"), np.array([0, np.inf]), "thresholds must be finite"),
        (("settings", "control", "adaptive"), "yes", "adaptive must be true or false"),
        (("tally", "common_arm"), 4, "common_arm must be"),
    ],
)
def test_a_field_of_version_2_that_does_not_fit_is_named(featured, route, value, message):
    with pytest.raises(SavedFileError, match=message):
        load(featured.with_field(route, value))


@pytest.mark.parametrize("version", [2, 3])
def test_a_file_that_has_lost_its_restrictions_is_refused(featured, tmp_path, version):
    file = featured if version == 3 else Saved(FIXTURES / "v2" / "tree.mlrwl", tmp_path)
    with pytest.raises(SavedFileError, match=r"damaged.*'regions'"):
        load(file.write({"rule.json": file.members["rule.json"].replace(b'"regions"', b'"r"')}))


def test_a_file_of_version_2_is_not_read_as_version_1(tmp_path):
    with pytest.raises(SavedFileError, match="version must match its fields"):
        load(Saved(FIXTURES / "v2" / "tree.mlrwl", tmp_path).with_field(("version",), 1))


@pytest.mark.parametrize("content", [b"", b"age,bmi\n1,2\n", pickle.dumps({"format": "mlrwl"})])
def test_a_file_of_another_kind_is_refused(saved, content):
    saved.path.write_bytes(content)
    with pytest.raises(SavedFileError, match="not a saved rule"):
        load(saved.path)


@pytest.mark.parametrize("document", [b"[]", b"{", b"\xff\xfe\x00", b"[" * 100_000], ids=len)
def test_a_document_that_is_not_a_json_object_is_refused(saved, document):
    with pytest.raises(SavedFileError, match="not a saved rule"):
        load(saved.write({"rule.json": document}))


def test_code_in_a_saved_formula_is_refused_and_not_run(saved, tmp_path):
    code = json.dumps(f"open({str(tmp_path / 'ran')!r}, 'w')").encode()
    document = saved.members["rule.json"].replace(b'"C(sex)"', code)
    assert code in document
    with pytest.raises(SavedFileError):
        load(saved.write({"rule.json": document}))
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("declared", ["truly", "as small"])
def test_an_oversized_part_is_refused_before_it_is_inflated(saved, declared, monkeypatch):
    monkeypatch.setattr(archive, "MAX_BYTES", 2**20)
    path = saved.write({"arrays/big.npy": bytes(20 * 2**20)}, zipfile.ZIP_DEFLATED)
    if declared == "as small":
        size, small = (20 * 2**20).to_bytes(4, "little"), (100).to_bytes(4, "little")
        path.write_bytes(path.read_bytes().replace(size, small))
    tracemalloc.start()
    try:
        with pytest.raises(SavedFileError, match="limit" if declared == "truly" else "damaged"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "limit", ["MAX_BYTES", "MAX_DOCUMENT_BYTES", "MAX_MEMBERS", "MAX_CONTAINERS"]
)
def test_each_limit_is_enforced(saved, limit, monkeypatch):
    monkeypatch.setattr(archive, limit, 10)
    with pytest.raises(SavedFileError, match="limit"):
        load(saved.write({}))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(data=st.data())
def test_changed_bytes_are_refused_or_change_nothing(saved, data):
    content = bytearray(saved.content)
    position = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.integers(0, 4)):
        content[position] ^= data.draw(st.integers(1, 255))
    else:
        del content[position : position + data.draw(st.integers(1, len(content)))]
    saved.path.write_bytes(content)
    try:
        loaded = load(saved.path)
    except SavedFileError:
        return
    assert_frame_equal(loaded.predict(NEW, "score"), saved.result.predict(NEW, "score"))
    assert str(loaded.summary()) == str(saved.result.summary())


def routes(value, route=()):
    children = value.items() if isinstance(value, dict) else enumerate(value)
    for key, child in children:
        yield (*route, key)
        if isinstance(child, dict | list):
            yield from routes(child, (*route, key))


ODD = [None, True, -1, 0, 7, 10**400, 0.5, float("nan"), "", "inf", "arrays/0.npy", [], [[]], {}]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(data=st.data())
def test_any_edit_of_the_document_is_refused_or_leaves_a_working_result(saved, data):
    route = data.draw(st.sampled_from(list(routes(saved.document()))))
    path = saved.with_field(route, data.draw(st.sampled_from(ODD)))
    try:
        loaded = load(path)
    except SavedFileError:
        return
    assert "best fixed" in str(loaded.summary())
    # An edited level or column name makes these patients unreadable, which is rightly an error.
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert np.isfinite(loaded.predict(NEW, "score").to_numpy()).all()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(data=st.data())
def test_any_edit_of_a_featured_file_is_refused_or_leaves_every_table_working(featured, data):
    route = data.draw(st.sampled_from(list(routes(featured.document()))))
    path = featured.with_field(route, data.draw(st.sampled_from(ODD)))
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        everything_about(load(path), registry(5, seed=3))


@pytest.fixture(scope="module", params=["v1/joined", "v2/tree", "v2/unlisted"])
def older(request, tmp_path_factory):
    return Saved(FIXTURES / f"{request.param}.mlrwl", tmp_path_factory.mktemp("older"))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(data=st.data())
def test_any_edit_of_an_older_file_is_refused_or_upgraded(older, data):
    shallow = [route for route in routes(older.document()) if len(route) <= 3]
    path = older.with_field(data.draw(st.sampled_from(shallow)), data.draw(st.sampled_from(ODD)))
    with contextlib.suppress(SavedFileError):
        assert load(path).overlap().received.sum() > 0
