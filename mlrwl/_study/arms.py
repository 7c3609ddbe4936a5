"""One column of arms or doses, read as several yes/no treatments."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mlrwl._core.errors import InputError


@dataclass(frozen=True, repr=False)
class Arms:
    """Read one column of arms or doses as several yes/no treatments.

    Pass it as ``treatments``, alone or in a list beside column names.

    Parameters
    ----------
    column : str
        The column that says what each patient received.
    mapping : dict, optional
        ``{value: combination}`` for every value of the column, such as ``{0: "none", 1: "zdv",
        2: "zdv + ddi"}``. Without it, labels are split on ``"+"``, and each number is a
        treatment of its own, named like ``dose=10``. Doses exclude each other.
    none : value or list of values, optional
        What stands for no treatment, such as ``"Placebo"`` or ``0``.

    Examples
    --------
    >>> from mlrwl import Arms
    >>> Arms("TRT01P", none="Placebo")
    Arms('TRT01P', none='Placebo')
    >>> treatments = ["aspirin", Arms("dose", none=0)]
    """

    column: str
    mapping: Mapping[Any, Any] | None = None
    _: KW_ONLY
    none: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.column, str | int):
            raise InputError(
                'Arms takes the name of one column, as in Arms("arm", none="Placebo"); got '
                f"{type(self.column).__name__}."
            )
        if self.mapping is not None and not (isinstance(self.mapping, Mapping) and self.mapping):
            raise InputError(
                'The mapping of Arms gives each value its combination, as in {0: "none", 1: "a", '
                '2: "a + b"}. To name only the untreated arm, write none=.'
            )

    def __repr__(self) -> str:
        mapping = "" if self.mapping is None else f", {self.mapping!r}"
        none = "" if self.none is None else f", none={self.none!r}"
        return f"Arms({self.column!r}{mapping}{none})"
