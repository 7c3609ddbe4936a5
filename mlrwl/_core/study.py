"""A study as plain arrays: all that the working models and learners see."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.outcome import Outcome
from mlrwl._core.quantity import Quantity

_BY_ROW = (
    "x", "arm", "weight", "cluster", "cost", "x_propensity", "x_baseline", "x_extra", "known",
    "conditions",
)  # fmt: skip


@dataclass(frozen=True)
class Factor:
    """A categorical covariate whose levels have one indicator column each."""

    columns: tuple[int, ...]
    """Columns of ``x``, in the levels' order if that means anything."""
    ordered: bool = False


@dataclass(frozen=True, kw_only=True)
class Study:
    """n rows, K treatments and M combinations, here called arms.

    Every ``x`` matrix is finite, has no intercept, and may have no columns. Its columns are
    centred and scaled to unit variance over the whole study. They may be collinear, and more than
    the rows. Their order is set by the data, not by the formula.
    """

    x: Floats
    """(n, p): what the rule may look at."""
    outcome: Outcome
    arm: Ints
    """(n,): the row of ``combos`` received."""
    combos: Floats
    """(M, K) of ±1: each combination that was received or may be recommended."""
    allowed: Bools
    """(M,): which may be recommended. At least one."""
    weight: Floats
    """(n,): positive sampling weights, with mean 1 over the whole study."""
    x_propensity: Floats
    """(n, q): the propensity model's covariates. Unused when ``known`` is given."""
    x_baseline: Floats
    """(n, r): the covariates of g(X)."""
    x_extra: Floats
    """(n, s): the columns of the two above that ``x`` lacks, for the outcome model."""
    known: Floats | None = None
    """(n,): the known probability of the combination received."""
    known_by_arm: Floats | None = None
    """(M,): each combination's known probability, where it is the same for everyone."""
    cluster: Ints | None = None
    """(n,): cluster codes."""
    cost: Floats | None = None
    """(n, K): what giving each treatment takes off ``y``."""
    factors: tuple[Factor, ...] = ()
    """The main effects in ``x`` of factors with three levels or more."""
    interaction_order: int | None = None
    """The highest order of interaction between treatments, if the user stated one."""
    identified: Bools | None = None
    """(2^K,), where too many combinations may be recommended to list: which, by their bits."""
    units: Floats | None = None
    """(2, p): the centre and scale that ``x`` was standardised by, for cuts at round numbers."""
    extra_units: Floats | None = None
    """(2, s): the same for ``x_extra``."""

    supported_only: bool = True
    conditions: Bools | None = None
    """(n, C): whether each contraindication holds, or cannot be ruled out."""
    contraindicated: Bools | None = None
    """(C, K): the treatments that may not all be given under each."""
    budget: Floats | None = None
    """(K,): the largest share of patients that may get each treatment. 1 is no limit."""
    limits: tuple[Quantity, ...] = ()

    @property
    def is_rationed(self) -> bool:
        """Whether a budget or a limit was stated."""
        return self.budget is not None or bool(self.limits)

    @property
    def y(self) -> Floats:
        """(n,): ``outcome.y``."""
        return self.outcome.y

    @property
    def n(self) -> int:
        return len(self.arm)

    @property
    def codes(self) -> Ints:
        """(M,): each arm as an integer, whose bit k says whether treatment k is given."""
        return (self.combos > 0) @ (1 << np.arange(self.combos.shape[1]))

    @property
    def counts(self) -> Ints:
        """(M,): rows per arm."""
        return np.bincount(self.arm, minlength=len(self.combos))

    @property
    def units_by_arm(self) -> Ints:
        """(M,): the clusters in which each arm was received, or its rows if there are none."""
        if self.cluster is None:
            return self.counts
        arms = len(self.combos)
        return np.bincount(np.unique(self.cluster * arms + self.arm) % arms, minlength=arms)

    def with_outcome(self, **changes: Any) -> Self:
        """The same rows, with these fields of the outcome changed."""
        return replace(self, outcome=replace(self.outcome, **changes))

    def about(self, outcome: Outcome) -> Self:
        """The same rows with another outcome, to which costs and limits do not apply."""
        return replace(self, outcome=outcome, cost=None, limits=())

    def completed(self, y: Floats) -> Self:
        """The same study with a plain outcome that stands in for an incomplete one."""
        return replace(self, outcome=self.outcome.completed(y))

    def with_arms(self, combos: Floats, arm: Ints) -> Self:
        """The same rows under other arms, with nothing left that was stated about the old ones."""
        stated = ("known", "known_by_arm", "cost", "interaction_order", "identified", "budget")
        cleared: dict[str, Any] = dict.fromkeys((*stated, "conditions", "contraindicated"))
        cleared["limits"] = ()
        return replace(self, combos=combos, arm=arm, allowed=np.ones(len(combos), bool), **cleared)

    @property
    def net(self) -> Floats:
        """(n,): the outcome less the cost of what was received."""
        if self.cost is None:
            return self.y
        return self.y - (self.cost * (self.combos[self.arm] > 0)).sum(axis=1)

    def take(self, rows: Ints | Bools) -> Self:
        """The same study on some of its rows."""
        held = {name: getattr(self, name) for name in _BY_ROW}
        # The working models' designs are often the rule's own, and stay one array.
        taken = {
            key: v[rows] for key, v in {id(v): v for v in held.values() if v is not None}.items()
        }
        by_row = {name: taken[id(v)] for name, v in held.items() if v is not None}
        limits = tuple(own.take(rows) for own in self.limits)
        return replace(self, outcome=self.outcome.take(rows), limits=limits, **by_row)
