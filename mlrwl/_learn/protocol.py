"""What a learner is given, and what it gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.control import Control
from mlrwl._rule.kernels import Kernel
from mlrwl._rule.rule import Rule

FIXED, OUTCOME_MODEL, RANKING = "fixed", "outcome model", "least squares"
"""Candidates that any method may return: one combination for all, the outcome model's argmax, and
a least-squares fit to the model's effects that ranks patients for a budget."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The user's choices about learning, already checked."""

    method: str
    kernel: Kernel | str | None
    """A kernel, or "linear", "rbf", "poly", "auto" or None."""
    penalty: float | tuple[float, ...] | None
    """One λ to fit at, candidates to cross-validate, or None for the learner's own grid."""
    seed: int
    control: Control
    depth: int = 2
    """The most splits on the way to a leaf, for a method that grows a tree."""
    min_leaf: int | None = None
    """The fewest patients in a tree's leaf, or None for the default."""
    patients: int | None = None
    """The rows of the whole study, which ``min_leaf`` is a share of when a fold has fewer."""


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One way to fit a rule."""

    method: str
    """A method's name, FIXED, OUTCOME_MODEL or RANKING."""
    kernel: Kernel | None = None
    penalty: float | None = None
    detail: Mapping[str, float] = field(default_factory=dict)
    """Any other tuned numbers, by name."""

    @property
    def is_fixed(self) -> bool:
        return self.method == FIXED


@dataclass(frozen=True)
class Trial:
    """A candidate, and the (n,) code it recommends to each row when that row's fold is held out."""

    candidate: Candidate
    held_out: Ints


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """A candidate fitted to the whole study."""

    rule: Rule
    objective: tuple[float, ...] = ()
    """At the start and after each DC step. Empty for a rule that is not fitted by DC steps."""
    gap: float | None = None
    """The duality gap of the last convex step."""
    converged: bool = True
    case_weights: Floats | None = None
    """(n,), if the method weights rows other than by the paper's residual weights."""
    low_rank: int | None = None
    """The number of landmarks, if the kernel was approximated."""


@dataclass(frozen=True)
class Score:
    """A candidate's cross-validated value, oriented like ``Study.y`` and net of costs."""

    candidate: Candidate
    value: float
    se: float
    se_behind: float
    """The standard error of its paired difference from the best rule."""
    chosen: bool


@dataclass(frozen=True)
class Returned:
    """The rule that the procedure returns, and why."""

    candidate: Candidate
    fitted: Fitted
    tuning: tuple[Score, ...] = ()
    reason: str = ""
    """Both are empty when there was nothing to tune."""
    model_lead: float = 0.0
    """How far the outcome model's own rule is ahead of this one in tuning, if clearly; else 0."""
    headroom: float = math.nan
    """The upper 95% limit of what the rules in tuning gained over the fixed combination."""

    def but(self, candidate: Candidate, fitted: Fitted, reason: str) -> Self:
        """With another rule in place of the one that tuning chose."""
        tuning = tuple(replace(s, chosen=s.candidate == candidate) for s in self.tuning)
        return replace(self, candidate=candidate, fitted=fitted, tuning=tuning, reason=reason)
