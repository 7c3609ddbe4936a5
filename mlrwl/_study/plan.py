"""What a call asks for, with every name resolved but no value yet read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mlrwl._core.errors import FormulaError
from mlrwl._core.phrases import quote
from mlrwl._formula.expressions import Expression, parse
from mlrwl._formula.terms import Terms, codes_of, variables_of
from mlrwl._study.sources import UNIFORM, Source
from mlrwl._study.treatments import Treatment


@dataclass(frozen=True, kw_only=True)
class Plan:
    outcome_code: str
    terms: Terms
    treatments: tuple[Treatment, ...]
    propensity: Source
    baseline: Source
    weights: Source
    cluster: Source
    costs: Mapping[str, float | str]
    maximize: bool = True
    interaction_order: int | None = None

    def __post_init__(self) -> None:
        outcome = set(self.outcome.variables)
        if outcome <= set(self.names):
            raise FormulaError(f"{quote(self.outcome.name)} is both the outcome and a treatment.")
        sides = {
            "the formula's right side": self.terms,
            "propensity": self.propensity.terms,
            "baseline": self.baseline.terms,
        }
        covariates: set[str] = set()
        for where, terms in sides.items():
            covariates.update(variables_of(terms))
            if both := [name for name in self.names if name in covariates]:
                raise FormulaError(
                    f"Treatment {quote(both[0])} also stands in {where}, which may hold only what "
                    "is known before treatment. Remove it there: its interactions with the "
                    "covariates and the other treatments are learned anyway."
                )
            # A change from baseline may use its baseline: I(after - before) ~ before.
            if outcome - set(self.names) <= covariates:
                raise FormulaError(
                    f"The outcome {quote(self.outcome.name)} also stands in {where}, which may "
                    "hold only what is known before treatment. Remove it there."
                )

    def after_fit(self, received: Sequence[int]) -> "Plan":
        """The plan to keep: without any arrays, and with "uniform" tied to the fit's arms."""
        propensity = replace(self.propensity, values=None)
        if propensity.kind == UNIFORM:
            even = tuple((code, 1 / len(received)) for code in received)
            propensity = replace(propensity, probabilities=even)
        return replace(
            self,
            propensity=propensity,
            weights=replace(self.weights, values=None),
            cluster=replace(self.cluster, values=None),
        )

    @property
    def outcome(self) -> Expression:
        return parse(self.outcome_code)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(treatment.name for treatment in self.treatments)

    @property
    def expressions(self) -> list[Expression]:
        """Every expression of every formula, the outcome first."""
        terms = self.terms + self.propensity.terms + self.baseline.terms
        return [self.outcome, *map(parse, codes_of(terms))]
