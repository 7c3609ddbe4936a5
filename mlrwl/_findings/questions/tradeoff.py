"""What each further unit of a harm or of money buys."""

from typing import Any

import numpy as np
import pandas as pd

from mlrwl._evaluate.evaluation import Estimate
from mlrwl._evaluate.tradeoff import tradeoff
from mlrwl._findings import tables
from mlrwl._findings.named import Named
from mlrwl._findings.record import Findings, LiveFindings, Record, live
from mlrwl._findings.wording.cautions import checked
from mlrwl._study.limited import read_use, use_of

NOTE = (
    "This traces the outcome model's best rule at each limit, held out and without refitting. "
    "A fit with limits= learns the method's own rule, whose value may differ."
)
_COLUMNS = dict.fromkeys(["limit", "used", "estimate", "se", "df", "untargeted"], "float")


def tradeoff_table(record: Record, findings: Findings, text: Any, level: float) -> pd.DataFrame:
    """The table of ``Result.tradeoff``."""
    prepared, plan = live(findings, "tradeoff()").prepared, record.blueprint.plan
    expression = read_use(text, prepared.data, plan.treatments)
    quantity = use_of(expression, prepared.data, plan, prepared.rows)
    checked(record, findings.evaluation)

    def make(_: Record, fit: LiveFindings) -> pd.DataFrame:
        own = fit.crossfit.layout.quantity(quantity)
        rows = [
            (p.limit, p.used, p.value.estimate, p.value.se, p.value.df, p.untargeted)
            for p in tradeoff(fit.crossfit, own, fit.learned.folds.shared)
        ]
        return pd.DataFrame(rows, columns=list(_COLUMNS)).rename(index=str)

    points = Named(f"tradeoff({expression.code})", _COLUMNS, make).of(record, findings)
    estimates = [Estimate(*row) for row in points[["estimate", "se", "df"]].to_numpy().tolist()]
    bounds = tables.value_bounds(record)
    values = tables.interval_table(estimates, list(points.index), record.sign, level, bounds)
    untargeted = np.clip(record.sign * points["untargeted"], *(bounds or (-np.inf, np.inf))) + 0.0
    table = points[["limit", "used"]].join(values).assign(untargeted=untargeted)
    table = table.reset_index(drop=True)
    table.attrs.update(expression=expression.name, note=NOTE)
    return table
