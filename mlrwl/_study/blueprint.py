"""All that is needed to read new data as the fit read its own. It holds no patient's row."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Bools, Floats
from mlrwl._core.errors import DataError, InputError
from mlrwl._core.phrases import quote, quoted
from mlrwl._core.study import Study
from mlrwl._formula.design import Design
from mlrwl._formula.expressions import Memory
from mlrwl._formula.terms import variables_of
from mlrwl._study import sources, state
from mlrwl._study.assemble import assemble, outcome_of
from mlrwl._study.combinations import Arms, code_of, in_order, label_of
from mlrwl._study.plan import Plan
from mlrwl._study.rows import gather, take
from mlrwl._study.sources import Source
from mlrwl._table.columns import Column, Variable, read_as
from mlrwl._table.table import Table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Blueprint:
    formula: str
    plan: Plan
    design: Design
    fitted: tuple[Variable, ...]
    """The raw columns of the rule and the outcome, as the fit found them."""
    outcome_memory: Memory
    kept: tuple[int, ...]
    """The design's columns that are in ``study.x``."""
    centre: Floats
    scale: Floats
    """(p,) each: x = (design - centre) / scale."""
    arms: Arms
    binary: bool
    rows_total: int
    missing: Mapping[str, int]
    """Rows dropped, by cause: "missing bmi", "zero weight" or "empty". No row counts twice."""
    notes: tuple[str, ...]
    clusters: int | None

    def __post_init__(self) -> None:
        self.centre.flags.writeable = self.scale.flags.writeable = False
        object.__setattr__(self, "missing", MappingProxyType(dict(self.missing)))

    def __repr__(self) -> str:
        return f"Blueprint({self.formula!r}, treatments={self.treatments})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Blueprint.from_state, (self.to_state(),)

    @property
    def outcome(self) -> str:
        return self.plan.outcome.name

    @property
    def treatments(self) -> tuple[str, ...]:
        return self.plan.names

    @property
    def maximize(self) -> bool:
        return self.plan.maximize

    @property
    def costs(self) -> Mapping[str, float | str]:
        return MappingProxyType(self.plan.costs)

    @property
    def extrapolated(self) -> tuple[int, ...]:
        """The arms that are judged from lower-order ones."""
        return self.arms.extrapolated

    @property
    def rows_used(self) -> int:
        return self.rows_total - sum(self.missing.values())

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """Each arm's label."""
        return tuple(label_of(code, self.treatments) for code in self.arms.codes)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of ``study.x``'s columns."""
        names = self.design.names
        return tuple(names[j] for j in self.kept)

    @cached_property
    def sources(self) -> tuple[tuple[str, ...], ...]:
        """For each of ``columns``, the raw columns it is made from."""
        made_from = self.design.sources
        return tuple(made_from[j] for j in self.kept)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The raw columns that the rule needs."""
        return tuple(variables_of(self.plan.terms))

    @property
    def propensity_text(self) -> str:
        source = self.plan.propensity
        return {
            sources.UNIFORM: "uniform",
            sources.MAPPING: "given by combination",
            sources.COLUMN: f"column {source.text}",
            sources.ARRAY: "given by row",
        }.get(source.kind, _describe_model(source))

    @property
    def baseline_text(self) -> str:
        return _describe_model(self.plan.baseline)

    @property
    def weights_text(self) -> str | None:
        return _describe_column(self.plan.weights)

    @property
    def cluster_text(self) -> str | None:
        return _describe_column(self.plan.cluster)

    def arm_of(self, combination: Any) -> int:
        """The arm of a label, or of a set or tuple of treatment names."""
        code = code_of(combination, self.treatments)
        if code not in self.arms.codes:
            raise InputError(
                f"Nobody in the fit received {quote(label_of(code, self.treatments))}. The "
                f"combinations are {quoted(self.labels, 16)}."
            )
        return self.arms.codes.index(code)

    def forge(self, newdata: Any) -> tuple[Floats, Bools, pd.Index]:
        """The standardised design of the complete rows, which rows those are, and the index."""
        table = Table(newdata)
        fitted = {variable.name: variable for variable in self.fitted}
        columns = {n: read_as(table.column(n), n, fitted[n].kind) for n in self.variables}
        complete = np.ones(len(table), dtype=bool)
        for column in columns.values():
            complete &= ~column.missing
        rows = slice(None) if complete.all() else np.flatnonzero(complete)
        return self._replay(take(columns, rows, fitted), int(complete.sum())), complete, table.index

    def study_for(
        self, newdata: Any, *, propensity: Any = None, weights: Any = None, cluster: Any = None
    ) -> Study:
        """New patients as a study, with the fit's arms first and any others barred."""
        table = Table(newdata)
        plan = self._plan_for(table, propensity, weights, cluster)
        rows = gather(table, plan, {variable.name: variable for variable in self.fitted})
        seen = set(np.flatnonzero(np.bincount(rows.received)).tolist())
        new = in_order(seen - set(self.arms.codes))
        study = assemble(
            plan,
            rows,
            self._replay(rows.columns, len(rows)),
            outcome_of(plan, rows, self.outcome_memory, learning=False),
            [*self.arms.codes, *new],
            [*self.arms.allowed, *[False] * len(new)],
        )
        if self.binary and not study.binary:
            raise DataError(
                f"The outcome {quote(self.outcome)} was 0 or 1 in the fit, but here has other "
                "values. Code it in the same way."
            )
        return study

    def to_state(self) -> dict[str, Any]:
        """Plain lists, dicts, strings and numbers, fit for JSON."""
        return state.dump(self)

    @classmethod
    def from_state(cls, saved: Any) -> "Blueprint":
        """The blueprint of a state, which is validated and never run as code."""
        return state.load(cls, saved)

    def _replay(self, columns: Mapping[str, Column], rows: int) -> Floats:
        design = self.design.replay(columns, rows)
        with np.errstate(over="ignore"):
            x = np.take(design, self.kept, axis=1) if self.kept else np.empty((rows, 0))
            x -= self.centre
            x /= self.scale
        # Kernels square these values, which must stay finite.
        if x.size and not (usable := np.abs(x).max(axis=0) < 1e100).all():
            raise DataError(
                f"{quote(self.columns[usable.argmin()])} has values too large to work with. Check "
                "its units, or set them to missing if they are codes."
            )
        return x

    def _plan_for(self, table: Table, propensity: Any, weights: Any, cluster: Any) -> Plan:
        given = {"propensity": propensity, "weights": weights, "cluster": cluster}
        changes: dict[str, Any] = {}
        for argument, value in given.items():
            if value is None and getattr(self.plan, argument).kind == sources.ARRAY:
                raise InputError(
                    f"The fit's {argument} came as an array, which says nothing about new rows. "
                    f"Pass {argument}= for them too, or fit with a column name instead."
                )
            if value is not None and argument != "propensity":
                changes[argument] = sources.read_column_or_array(value, argument, table)
        plan = replace(self.plan, **changes)
        if propensity is None:
            return plan
        named = [plan.propensity.text, plan.weights.text, plan.cluster.text, *plan.costs.values()]
        reserved = {*plan.names, *plan.outcome.variables, *sources.named_columns(table, *named)}
        return replace(
            plan, propensity=sources.read_propensity(propensity, table, plan.names, reserved)
        )


def _describe_model(source: Source) -> str:
    return source.text or "the rule's covariates"


def _describe_column(source: Source) -> str | None:
    return None if source.kind == sources.DEFAULT else source.text or "an array"
