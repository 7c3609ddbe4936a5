"""Rows that look like repeated visits of one patient, in a study without ``cluster``."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.phrases import quote
from mlrwl._table.columns import FACTOR, Column
from mlrwl._table.kept_warnings import caution
from mlrwl._table.table import Table

_SUBJECT = re.compile(
    r"(u?subj(ect)?|pat(ient)?|pt|participant|person|record|respondent|study)[ ._]?(id|no|number)"
    r"|subject|patient|participant|p?id|mrn",
    re.I,
)
# With fewer rows repeated, standard errors are hardly too small.
_REPEATED = 0.3
_FEWEST_GROUPS = 15
# Like patients may mostly be treated alike, but only the same patient all but always is.
_SAME_PATIENT = 0.98
# Groups that all hold a multiple of one number of rows are visits, which chance does not arrange.
_REGULAR, _MOST_VISITS, _FEWEST_REGULAR = 0.85, 12, 40
# Covariates are fine if they would seldom repeat were they unrelated.
_FINE = 0.2
# A visit's number or label has no more values than this, and is not part of who the patient is.
_COARSE = 12
# Rows from which a column's coarseness is judged.
_GLANCE = 500


def check_repeats(table: Table, positions: Ints, columns: Mapping[str, Column], arm: Ints) -> None:
    """Suggest ``cluster`` if rows repeat a patient, and not merely coarse covariates."""
    values = [c.values.codes * 1.0 if c.kind == FACTOR else c.values for c in columns.values()]
    fine = [v for v in values if len(np.unique(v[:_GLANCE])) > _COARSE]
    name = _repeated_subject(table, positions, arm, fine)
    keys = [values, fine] if 0 < len(fine) < len(values) else [values]
    if name or any(key and _are_visits(key, arm) for key in keys):
        seen = f"repeat a value of {quote(name)}" if name else "repeat the same covariates"
        caution(
            f"Many rows {seen}, as visits of one patient would. They are taken as separate "
            "patients, so intervals may be too narrow and a gain may be claimed that is not "
            f"there. Pass cluster={quote(name) if name else '<the column that names the patient>'}"
            ", or keep one row for each patient."
        )


def _repeated_subject(table: Table, positions: Ints, arm: Ints, fine: list[Floats]) -> str | None:
    """A column named like a patient's ID, within which the treatment or a measurement is fixed."""
    for name in filter(_SUBJECT.fullmatch, table.names):
        try:
            ids = pd.factorize(table.column(name))[0][positions]
        except (ValueError, TypeError, NotImplementedError):
            continue
        groups, rows = ids[ids >= 0], ids >= 0
        # Each site may number its patients from 1, so a repeated number alone proves nothing.
        if _mostly_repeat(groups):
            others = (pd.factorize(v[rows], use_na_sentinel=False)[0] for v in fine[:_COARSE])
            if _sameness(groups, arm[rows]) > _SAME_PATIENT or any(
                _sameness(groups, other) > _SAME_PATIENT for other in others
            ):
                return name
    return None


def _are_visits(values: list[Floats], arm: Ints) -> bool:
    groups = _groups(values)
    if not _mostly_repeat(groups):
        return False
    sameness = _sameness(groups, arm)
    if sameness > _SAME_PATIENT:
        return True
    # Coarse covariates put several patients in a group, each with a whole set of visits.
    if sameness > 0 and _is_regular(np.bincount(_groups([groups * 1.0, arm * 1.0]))):
        return True
    # The treatment may change between visits. Shuffling each column shows what chance gives.
    by_chance = _repeated_share(_groups(map(np.random.default_rng(0).permutation, values)))
    in_runs = np.mean(groups[1:] == groups[:-1]) > _REPEATED
    return by_chance < _FINE * _repeated_share(groups) and (
        bool(in_runs) or _is_regular(np.bincount(groups))
    )


def _groups(values: Iterable[Floats]) -> Ints:
    """A code for each distinct row of some columns of floats, through a hash of their bits."""
    key = np.zeros(1, dtype=np.uint64)
    for column in values:
        key = (key ^ column.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(32)
    return pd.factorize(key)[0]


def _repeated_share(groups: Ints) -> float:
    return 1 - np.count_nonzero(np.bincount(groups) == 1) / len(groups)


def _mostly_repeat(groups: Ints) -> bool:
    enough = np.count_nonzero(np.bincount(groups) > 1) >= _FEWEST_GROUPS
    return bool(enough and _repeated_share(groups) >= _REPEATED)


def _sameness(groups: Ints, codes: Ints) -> float:
    """Cohen's kappa for two rows of a group having the same code: 0 by chance, 1 if always."""
    cells = pd.factorize(groups * (codes.max() + 1) + codes)[0]
    others, alike = np.bincount(groups)[groups] - 1, np.bincount(cells)[cells] - 1
    agreement = np.mean(alike[others > 0] / others[others > 0])
    chance = np.square(np.bincount(codes[others > 0]) / np.count_nonzero(others)).sum()
    return float((agreement - chance) / (1 - chance)) if chance < 1 else 0.0


def _is_regular(sizes: Ints) -> bool:
    shares = (np.mean(sizes % visits == 0) for visits in range(2, _MOST_VISITS + 1))
    return len(sizes) >= _FEWEST_REGULAR and any(share >= _REGULAR for share in shares)
