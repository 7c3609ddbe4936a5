"""Saving and loading: the format's version, and errors that name the file."""

import os
from os import PathLike
from pathlib import Path

from mlrwl._core.errors import InputError, PrivacyWarning, SavedFileError
from mlrwl._core.warn import warn
from mlrwl._findings.record import Findings, Record, StoredFindings
from mlrwl._saved import archive
from mlrwl._saved.fields import Field
from mlrwl._saved.saved_basis import support_points
from mlrwl._saved.saved_record import findings_state, read_findings, read_record, record_state
from mlrwl._version import __version__

FORMAT = "mlrwl"
VERSION = 1


def write(path: str | PathLike[str], record: Record, findings: Findings) -> None:
    """Save a fit, computing its evaluation if that has not been done."""
    # Renaming onto a symbolic link would replace the link, and leave its target as it was.
    target = Path(os.path.realpath(_as_path(path)))
    # Checked first, since the evaluation can take minutes.
    if target.is_dir():
        raise InputError(f"Cannot save to {str(target)!r}: it is a folder. Name a file in it.")
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"Cannot save to {str(target)!r}: it is not an ordinary file. Name one.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot save to {str(target)!r}: its folder does not exist. Create it.")
    # Before writing, so that a caller who makes this warning an error is left with no file.
    if points := support_points(record.rule.basis):
        warn(
            f"A kernel rule is made of patients' covariates, so the saved file holds {points} "
            "rows of them, though not their treatments or outcomes. Protect it as you do the "
            'data. A rule with kernel="linear" holds none.',
            PrivacyWarning,
        )
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    try:
        archive.write(target, header | record_state(record) | findings_state(findings))
    except SavedFileError as error:
        raise SavedFileError(f"Cannot save this rule: {error}. Fit a simpler one.") from error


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
        root["version"].require(version >= 1, "be 1 or more")
        record = read_record(root)
        return record, read_findings(root, record.blueprint)
    except SavedFileError as error:
        raise SavedFileError(f"Cannot load {str(source)!r}: {error}. {remedy}") from error


def _as_path(path: object) -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(f'path must name a file, such as "rule.mlrwl"; got {type(path).__name__}.')
    return Path(path).expanduser()
