"""The record of one run of the whole learning procedure."""

from dataclasses import dataclass

from mlrwl._core.arrays import Bools, Floats
from mlrwl._learn.protocol import Candidate, Fitted
from mlrwl._models.outcome.fit import Shared
from mlrwl._models.outcome.surface import Surface
from mlrwl._models.propensity.model import Propensity
from mlrwl._rule.menu import Region


@dataclass(frozen=True)
class Score:
    """A candidate's cross-validated value, oriented like ``Study.y`` and net of costs."""

    candidate: Candidate
    value: float
    se: float
    se_behind: float
    """The standard error of its paired difference from the highest-scoring candidate."""
    chosen: bool


@dataclass(frozen=True, kw_only=True)
class Learned:
    """The rule, and how it came about."""

    candidate: Candidate
    fitted: Fitted
    tuning: tuple[Score, ...]
    """Empty when there was nothing to tune."""
    reason: str
    """One sentence on why this candidate was chosen. Empty when there was nothing to tune."""
    case_weights: Floats
    """(n,)"""
    propensity: Propensity
    baseline_r2: float
    """The weighted share of the outcome's variance that g(X) explains."""
    best_arm: int | None = None
    """The best fixed combination, if tuning had to find it."""
    outcome: Surface | None = None
    """The expected ``y`` under each arm, before costs, as a function of ``study.x`` alone."""
    model_lead: float = 0.0
    """How far the outcome model's own rule is ahead of this one in tuning, if clearly; else 0."""
    unspent: Bools | None = None
    """(K,): the budgets that the rule leaves well short of used, although more would gain."""
    hidden: tuple[Region, ...] = ()
    """Where support fails on covariates that the rule may not see, and the rule goes there. The
    regions' columns are those of ``x`` and then of ``x_extra``."""
    shared: Shared | None = None
    """Fits of the outcome model that cross-fitting can use again."""
