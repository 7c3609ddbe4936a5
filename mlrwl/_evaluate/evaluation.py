"""Evaluation results. They hold no patient's data, so they can be saved with a rule.

Values are oriented like ``Study.y``, larger being better, and are net of costs.
"""

from dataclasses import dataclass

from mlrwl._core.arrays import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """An estimate. Its interval is ``estimate ± se`` times a t quantile with ``df`` degrees.

    ``estimate`` and ``se`` are NaN where the data cannot judge the quantity.
    """

    estimate: float
    se: float
    df: float


BY_TREATMENT = " by treatment"


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust the adjustment. It has already widened the intervals.

    ================  ========================================  ==================================
    kind              ``where``                                 ``size``
    ================  ========================================  ==================================
    "imbalance"       a column of ``x``, then of ``x_extra``    its standardized difference
    "few rows"        the arm of the heaviest of them           the effective number of rows
    "short weights"   an arm that the rule recommends           its inverse weights' share of n
    "few events"      an arm that the rule recommends           its events
    ================  ========================================  ==================================

    Where combinations are not listed, the last three end in ``BY_TREATMENT`` and name a treatment.
    """

    kind: str
    where: int
    size: float
    grave: bool = False
    """Whether no verdict may be given."""


@dataclass(frozen=True, kw_only=True)
class Balance:
    """Largest standardized differences between treated and untreated, over the treatments.

    Each is (p + s,), for the columns of ``x`` and then of ``x_extra``. Shape is the largest such
    difference in being above a quantile, or in the distance from the middle.
    """

    mean_before: Floats
    mean_after: Floats
    shape_before: Floats
    shape_after: Floats


@dataclass(frozen=True)
class Effects:
    """Each treatment's average effect, then each pair's interaction, before costs."""

    terms: tuple[tuple[int, ...], ...]
    """The one or two treatments of each."""
    estimates: tuple[Estimate, ...]


@dataclass(frozen=True)
class Heterogeneity:
    """(K + 1,) tests: that one combination is best for all, then that each effect is constant."""

    statistic: Floats
    p: Floats


@dataclass(frozen=True, kw_only=True)
class Curves:
    """Adjusted chances of being event-free at (T,) times from 0 to the horizon. Never negated."""

    times: Floats
    estimate: Floats
    se: Floats
    """(3, T) each: under the rule, the best fixed combination and observed care."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """What a rule is worth, beside the alternatives."""

    rule: Estimate
    best_fixed: Estimate
    observed: Estimate
    over_best_fixed: Estimate
    over_observed: Estimate
    fixed: tuple[Estimate, ...]
    """By arm: the value of giving it to everyone."""
    over_fixed: tuple[Estimate, ...]
    """By arm: the rule's value less that."""
    subgroup_gain: tuple[Estimate, ...]
    """By arm: the gain over the best fixed combination among the rows sent to it."""
    best_arm: int
    """The best fixed combination, judged on the whole of the study that the rule was fitted to."""
    best_arm_share: float
    """The share of folds that also chose it."""
    outcome_r2: float
    """The share of the outcome's variance that the outcome model explains in held-out rows."""
    doubts: tuple[Doubt, ...] = ()
    effects: Effects | None = None
    heterogeneity: Heterogeneity | None = None
    curves: Curves | None = None
    """The last three are None for a subset, for new patients, and in a version 1 file."""


@dataclass(frozen=True, kw_only=True)
class Overlap:
    """By arm, each of shape (M,). An arm that nobody received has NaN propensities."""

    received: Ints
    recommended: Ints
    lowest: Floats
    """The range of the propensity among the rows that received the arm, before any floor."""
    highest: Floats
    effective: Floats
    """Kish's effective sample size of the rows that received it, under inverse weights."""
    floored: Ints
    """Rows that received it and had their propensity raised to the floor."""
    unsupported: Ints
    """Rows that the rule sends to it although people like them almost never received it."""

    def is_thin(self, unsupported: int) -> bool:
        """Whether this many unsupported rows are enough to warn about."""
        return bool(unsupported > 0.05 * self.received.sum())
