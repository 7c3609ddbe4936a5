"""What a learner is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.control import Control
from mlrwl._models.working import WorkingModels
from mlrwl._rule.kernels import Kernel
from mlrwl._rule.rule import Rule

FIXED, OUTCOME_MODEL = "fixed", "outcome model"
"""The candidates that belong to no method: one combination for all, and the model's argmax."""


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


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One way to fit a rule."""

    method: str
    """A method's name, FIXED or OUTCOME_MODEL."""
    kernel: Kernel | None = None
    penalty: float | None = None
    detail: Mapping[str, float] = field(default_factory=dict)
    """Any other tuned numbers, by name."""

    @property
    def is_fixed(self) -> bool:
        return self.method == FIXED


@dataclass(frozen=True)
class Trial:
    """A candidate, and the (n,) arm it recommends to each row when that row's fold is held out."""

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
    drivers: Floats | None = None
    """(p, K): how much each covariate modifies each treatment's effect, in outcome units."""


class Learner(Protocol):
    """A method. Tuning, cross-fitting, saving and printing need nothing more than this."""

    def only_candidate(self, models: WorkingModels) -> Candidate | None:
        """The candidate to fit, if the settings leave nothing to tune."""

    def screen(self, models: WorkingModels) -> list[Trial]:
        """Cross-validate each candidate on ``models.fold``. Simpler candidates come first."""

    def fit(self, models: WorkingModels, candidate: Candidate) -> Fitted:
        """Fit one candidate to all of ``models.study``."""
