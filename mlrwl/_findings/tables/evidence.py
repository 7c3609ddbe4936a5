"""Tables of how much evidence stands behind a rule."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from mlrwl._evaluate.evaluation import Overlap
from mlrwl._findings.record import Findings, Record
from mlrwl._findings.unavailable import stored


def by_combination(record: Record) -> pd.Index:
    """The index of a table with a row for each combination."""
    return pd.Index(record.blueprint.labels, name="combination")


def covariate_names(record: Record) -> list[str]:
    """The columns that the working models adjust for, the rule's own first."""
    return [*record.blueprint.columns, *record.blueprint.extra_columns]


def combination_table(record: Record, overlap: Overlap) -> pd.DataFrame:
    """How many patients received each combination, and how many the rule sends to it."""
    arms = np.arange(len(record.blueprint.labels))
    columns = {
        "received": overlap.received,
        "recommended": overlap.recommended,
        "allowed": record.rule.menu.allowed,
        "extrapolated": np.isin(arms, record.blueprint.extrapolated),
    }
    return pd.DataFrame(columns, index=by_combination(record), copy=True)


def overlap_table(record: Record, overlap: Overlap) -> pd.DataFrame:
    """How much evidence stands behind each combination."""
    columns = {
        "received": overlap.received,
        "recommended": overlap.recommended,
        "min_propensity": overlap.lowest,
        "max_propensity": overlap.highest,
        "effective_n": overlap.effective,
        "floored": overlap.floored,
        "unsupported": overlap.unsupported,
    }
    return pd.DataFrame(columns, index=by_combination(record), copy=True)


def balance_table(record: Record, findings: Findings) -> pd.DataFrame:
    """How far treated and untreated patients differ in each covariate."""
    columns = asdict(stored(findings.balance, "balance()"))
    return pd.DataFrame(
        columns, index=pd.Index(record.blueprint.printed_adjusted, name="covariate")
    )


def loss_table(record: Record) -> pd.DataFrame | None:
    """The rows dropped and the outcomes lost, by combination, or None if there are none."""
    if not (losses := record.blueprint.losses):
        return None
    index = pd.Index([loss.label for loss in losses], name="combination")
    counts = [(loss.patients, loss.dropped, loss.lost) for loss in losses]
    return pd.DataFrame(counts, index=index, columns=["patients", "dropped", "lost"])
