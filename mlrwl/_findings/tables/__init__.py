"""Every table of a result, in the outcome's own sign and units. Each call builds a new one."""

from mlrwl._findings.tables.evidence import (
    balance_table,
    combination_table,
    covariate_names,
    loss_table,
    overlap_table,
)
from mlrwl._findings.tables.fitting import (
    coef_table,
    drivers_table,
    model_table,
    penalty_of,
    requires_table,
    tuning_table,
)
from mlrwl._findings.tables.leaves import tree_table
from mlrwl._findings.tables.restrictions import restriction_table
from mlrwl._findings.tables.values import (
    Comparator,
    check_level,
    difference_bounds,
    effects_table,
    gain_table,
    heterogeneity_table,
    interval_table,
    subgroup_table,
    value_bounds,
    value_table,
)

__all__ = [
    "Comparator",
    "balance_table",
    "check_level",
    "coef_table",
    "combination_table",
    "covariate_names",
    "difference_bounds",
    "drivers_table",
    "effects_table",
    "gain_table",
    "heterogeneity_table",
    "interval_table",
    "loss_table",
    "model_table",
    "overlap_table",
    "penalty_of",
    "requires_table",
    "restriction_table",
    "subgroup_table",
    "tree_table",
    "tuning_table",
    "value_bounds",
    "value_table",
]
