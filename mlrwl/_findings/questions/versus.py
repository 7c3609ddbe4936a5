"""The argument ``versus``: fixed combinations, and rules of the user's own."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlrwl._core.arrays import Ints
from mlrwl._core.errors import InputError
from mlrwl._core.phrases import count, quote
from mlrwl._findings.questions.chosen_rows import Rows, length
from mlrwl._study.arguments.doses import codes_named, one_code
from mlrwl._study.blueprint import Blueprint
from mlrwl._study.combinations import label_of

_UNNAMED = "your rule"
# Nobody lists more fixed combinations than this, however many there are to choose from.
_MOST_UNLISTED = 32


@dataclass(frozen=True)
class Fixed:
    """One combination for everyone."""

    name: str
    code: int


@dataclass(frozen=True)
class Guideline:
    """A rule of the user's, as a label for each row."""

    name: str
    labels: Any

    def codes(self, blueprint: Blueprint, rows: Rows) -> Ints:
        """(n,): the code that it gives each row used."""
        argument = f"The rule {quote(self.name)} in versus"
        labels = rows.values(self.labels, argument)
        if absent := int(labels.isna().sum()):
            raise InputError(
                f"{argument} has no label for {count(absent, 'row')} used, so its value is not "
                'defined. Say what those patients get, for example with labels.fillna("none").'
            )
        cells = [frozenset(c) if isinstance(c, set | list | tuple) else c for c in labels]
        codes = {cell: _code(blueprint, cell) for cell in dict.fromkeys(cells)}
        return np.array([codes[cell] for cell in cells])


def read_versus(blueprint: Blueprint, versus: Any) -> list[Fixed | Guideline]:
    """What ``versus`` names, each once."""
    if versus is None:
        return []
    if isinstance(versus, Mapping):
        return [_named(blueprint, name, what) for name, what in versus.items()]
    if isinstance(versus, pd.DataFrame) or not isinstance(versus, Iterable):
        given = "a DataFrame" if isinstance(versus, pd.DataFrame) else repr(versus)
        raise InputError(
            f"versus must be a combination such as {blueprint.labels[-1]!r}, a list of them, or "
            f'{{"guideline": labels}} with a label for each row; got {given}.'
        )
    if _is_by_row(blueprint, versus):
        name = getattr(versus, "name", None)
        return [Guideline(name if name and isinstance(name, str) else _UNNAMED, versus)]
    listed = [versus] if isinstance(versus, str | Set) else versus
    found: dict[str, Fixed | Guideline] = {}
    for each in listed:
        if isinstance(each, Mapping) or _is_by_row(blueprint, each):
            for other in read_versus(blueprint, each):
                if found.setdefault(other.name, other) is not other:
                    raise InputError(
                        f"Two things in versus are called {quote(other.name)}. Name them apart."
                    )
        else:
            for code in codes_named(each, blueprint.plan.treatments):
                name = label_of(code, blueprint.treatments)
                found.setdefault(name, Fixed(name, _code(blueprint, name)))
    return list(found.values())


def _code(blueprint: Blueprint, combination: Any) -> int:
    """A search may be asked about any combination, and otherwise only a listed one."""
    if blueprint.arms.identified is None:
        return blueprint.arms.codes[blueprint.arm_of(combination)]
    return one_code(combination, blueprint.plan.treatments, "versus")


def _named(blueprint: Blueprint, name: Any, what: Any) -> Fixed | Guideline:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f'Name each rule in versus with text, such as "guideline"; got {name!r}.')
    if isinstance(what, str | Set):
        return Fixed(name, _code(blueprint, what))
    if isinstance(what, pd.DataFrame) or length(what) is None:
        raise InputError(
            f"The rule {quote(name)} in versus must be a label for each row, such as "
            f'numpy.where(data.age > 60, {quote(blueprint.labels[-1])}, "none"); got '
            f"{type(what).__name__}."
        )
    return Guideline(name, what)


def _is_by_row(blueprint: Blueprint, versus: Any) -> bool:
    """Whether these labels are too many to be a list of different combinations."""
    most = len(blueprint.labels) if blueprint.arms.identified is None else _MOST_UNLISTED
    size = None if isinstance(versus, str | Set) else length(versus)
    # A list that was typed may well spell one combination twice.
    return (size or 0) > most * (2 if isinstance(versus, list | tuple) else 1)
