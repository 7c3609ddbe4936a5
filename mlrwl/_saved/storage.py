"""Saving and loading: the format's versions, and errors that name the file.

There is one writer, for the newest version, and a reader for each. Both spell out their fields
rather than take them from the classes, so that a version stays as it is when the classes change.
"""

import os
from os import PathLike
from pathlib import Path

from mlrwl._core.errors import InputError, PrivacyWarning, SavedFileError
from mlrwl._core.warn import warn
from mlrwl._findings.record import Findings, Record, StoredFindings
from mlrwl._saved import archive
from mlrwl._saved.fields import Field
from mlrwl._saved.saved_basis import support_points
from mlrwl._saved.saved_findings import findings_state, read_findings_1, read_findings_2
from mlrwl._saved.saved_record import read_record_1, read_record_2, record_state
from mlrwl._version import __version__

FORMAT = "mlrwl"
READERS = {1: (read_record_1, read_findings_1), 2: (read_record_2, read_findings_2)}
VERSION = max(READERS)


def write(path: str | PathLike[str], record: Record, findings: Findings) -> None:
    """Save a fit, computing its evaluation if that has not been done."""
    # Checked first, since the evaluation can take minutes.
    target = _target(path)
    # Before writing, so that a caller who makes this warning an error is left with no file.
    _warn_of_rows(record)
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    try:
        members = archive.encode(header | record_state(record) | findings_state(findings))
        # The reader holds the limits, and a file that will not load is worse than none.
        _read_version(VERSION, Field(*archive.decode(members)))
    except SavedFileError as error:
        cause = str(error).removeprefix("it is damaged: ")
        raise SavedFileError(f"Cannot save this rule: {cause}. Fit a simpler one.") from error
    archive.write(target, members)


def _target(path: object) -> Path:
    # Renaming onto a symbolic link would replace the link, and leave its target as it was.
    target = Path(os.path.realpath(_as_path(path)))
    if target.is_dir():
        raise InputError(f"Cannot save to {str(target)!r}: it is a folder. Name a file in it.")
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"Cannot save to {str(target)!r}: it is not an ordinary file. Name one.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot save to {str(target)!r}: its folder does not exist. Create it.")
    return target


def _warn_of_rows(record: Record) -> None:
    in_rule = support_points(record.rule.basis)
    in_model = support_points(record.outcome.basis) if record.outcome else 0
    if in_rule or in_model:
        what = "A kernel rule" if in_rule else "This rule's outcome model"
        warn(
            f"{what} is made of patients' covariates, so the saved file holds "
            f"{in_rule + in_model} rows of them, though not their treatments or outcomes. Protect "
            'it as you do the data. A rule with kernel="linear" holds none.',
            PrivacyWarning,
        )


def read(path: str | PathLike[str]) -> tuple[Record, StoredFindings]:
    """Load a fit, checking every field."""
    source = _as_path(path)
    remedy = "Get an intact copy of a file that save() wrote, or fit the rule and save it again."
    try:
        root = Field(*archive.read(source))
        if not isinstance(root.value, dict) or root.value.get("format") != FORMAT:
            raise SavedFileError("it is not a saved rule")
        version = root["version"].whole(10**6)
        if version > VERSION:
            remedy = "Upgrade mlrwl to read it."
            raise SavedFileError(
                f"it is in format version {version}, from a newer mlrwl, and mlrwl {__version__} "
                f"reads up to version {VERSION}"
            )
        root["version"].require(version in READERS, "be 1 or more")
        # The first reader would pass over the restrictions of a later file.
        root["version"].require(version > 1 or "fitted_by" not in root.value, "match its fields")
        return _read_version(version, root)
    except SavedFileError as error:
        raise SavedFileError(f"Cannot load {str(source)!r}: {error}. {remedy}") from error


def _read_version(version: int, root: Field) -> tuple[Record, StoredFindings]:
    read_record, read_findings = READERS[version]
    record = read_record(root)
    return record, read_findings(root, record)


def _as_path(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f'path must name a file, such as "rule.mlrwl"; got {type(path).__name__}.')
    return Path(path).expanduser()
