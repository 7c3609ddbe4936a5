"""Something beside the outcome that depends on treatment: a harm, a bill or a share treated."""

import math
from dataclasses import dataclass, replace
from typing import Self

from mlrwl._core.arrays import Bools, Floats, Ints
from mlrwl._core.outcome import Outcome


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """It is known under every combination, as a price is, or else must be modelled."""

    name: str
    outcome: Outcome
    """Its values under the combinations received, never negated."""
    sets: Ints | None = None
    """(T,) codes, if it is known."""
    amounts: Floats | None = None
    """(n, T): it is the sum of the amounts of the sets whose treatments are all given."""
    limit: float = math.inf
    """The most that its mean may be under the rule."""

    @property
    def is_known(self) -> bool:
        return self.sets is not None

    def take(self, rows: Ints | Bools) -> Self:
        """The same on some of its rows."""
        amounts = None if self.amounts is None else self.amounts[rows]
        return replace(self, outcome=self.outcome.take(rows), amounts=amounts)
