"""The findings about a rule, to and from their saved form."""

from typing import Any

import numpy as np

from mlrwl._core.arrays import Bools
from mlrwl._evaluate.evaluation import Balance, Overlap
from mlrwl._findings.profile import SMALLEST_GROUP, Profile
from mlrwl._findings.record import Findings, Record, StoredFindings
from mlrwl._findings.tally import Tally
from mlrwl._rule.tree import TreeBasis
from mlrwl._saved.fields import Field
from mlrwl._saved.saved_evaluation import (
    evaluation_state,
    floats_state,
    read_evaluation_1,
    read_evaluation_2,
)

_COUNTS = ("received", "recommended", "floored", "unsupported")
_MEASURES = ("lowest", "highest", "effective")
_DIFFERENCES = ("mean_before", "mean_after", "shape_before", "shape_after")


def findings_state(findings: Findings) -> dict[str, Any]:
    overlap, profile = findings.overlap, findings.profile
    large = ~_too_telling(overlap)[:, None]
    return {
        "evaluation": evaluation_state(findings.evaluation),
        "overlap": {
            **{name: getattr(overlap, name).astype(np.int64) for name in _COUNTS},
            **floats_state(overlap, _MEASURES),
        },
        "profile": {"names": list(profile.names), "means": np.where(large, profile.means, np.nan)},
        "tally": findings.tally and _tally_state(findings.tally),
        "balance": findings.balance and floats_state(findings.balance, _DIFFERENCES),
    }


def _too_telling(overlap: Overlap) -> Bools:
    """The groups whose covariate means are left out of the file."""
    sizes = overlap.recommended
    hidden = sizes < SMALLEST_GROUP
    # The overall means are saved too, so the joint mean of the hidden groups, and of the patients
    # who have no option, follows by subtraction.
    if 0 < overlap.received.sum() - sizes[~hidden].sum() < SMALLEST_GROUP:
        hidden[np.where(hidden, np.inf, sizes).argmin()] = True
    return hidden


def read_findings_1(root: Field, record: Record) -> StoredFindings:
    arms = len(record.blueprint.labels)
    return StoredFindings(
        read_evaluation_1(root["evaluation"], arms),
        _read_overlap(root["overlap"], record),
        _read_profile(root["profile"], arms),
    )


def read_findings_2(root: Field, record: Record) -> StoredFindings:
    blueprint = record.blueprint
    columns = len(blueprint.columns) + len(blueprint.extra_columns)
    return StoredFindings(
        read_evaluation_2(root["evaluation"], blueprint),
        _read_overlap(root["overlap"], record),
        _read_profile(root["profile"], len(blueprint.labels)),
        root["tally"].optional(lambda field: _read_tally(field, record)),
        root["balance"].optional(lambda field: _read_balance(field, columns)),
    )


def _read_overlap(field: Field, record: Record) -> Overlap:
    arms, rows = len(record.blueprint.labels), record.blueprint.rows_used
    parts: dict[str, Any] = {
        **{name: field[name].ints(arms, below=rows + 1) for name in _COUNTS},
        **{name: field[name].floats(arms, finite=False) for name in _MEASURES},
    }
    overlap = Overlap(**parts)
    # Only a restriction can leave a patient with no option.
    fewest = 0 if record.rule.menu.varies else rows
    adds_up = fewest <= overlap.recommended.sum() <= overlap.received.sum() == rows > 0
    field.require(adds_up, "count each row once")
    return overlap


def _read_profile(field: Field, arms: int) -> Profile:
    names = tuple(name.text() for name in field["names"].each())
    return Profile(names, field["means"].floats(arms, len(names), finite=False))


def _tally_state(tally: Tally) -> dict[str, Any]:
    return {
        "restricted": tally.restricted.astype(np.int64),
        "leaves": tally.leaves.astype(np.int64),
        "overruled": tally.overruled,
        "common_arm": tally.common_arm,
    }


def _read_tally(field: Field, record: Record) -> Tally:
    menu, basis, rows = record.rule.menu, record.rule.basis, record.blueprint.rows_used
    count = len(basis.leaves) if isinstance(basis, TreeBasis) else 0
    leaves = field["leaves"].ints(count, below=rows + 1)
    field["leaves"].require(not count or leaves.sum() == rows, "count each row once")
    return Tally(
        restricted=field["restricted"].ints(len(menu.patterns), below=rows + 1),
        leaves=leaves,
        overruled=field["overruled"].whole(rows + 1),
        common_arm=field["common_arm"].optional(lambda arm: arm.whole(len(menu.combos))),
    )


def _read_balance(field: Field, columns: int) -> Balance:
    return Balance(**{name: field[name].floats(columns, finite=False) for name in _DIFFERENCES})
