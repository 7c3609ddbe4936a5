"""The kinds of plot that need no patient's row."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlrwl._core.errors import InputError
from mlrwl._findings.record import Findings, Record
from mlrwl._plots import (
    canvas,
    diagram,
    evidence,
    fitting,
    forest,
    intervals,
    modifiers,
    sensitivity,
    tradeoff,
)

_KINDS: dict[str, Callable[..., Axes]] = {
    "value": intervals.value,
    "recommendations": evidence.recommendations,
    "overlap": evidence.overlap,
    "tuning": fitting.tuning,
    "convergence": fitting.convergence,
    "balance": evidence.balance,
    "tree": diagram.tree,
    "effects": forest.effects,
    "synergy": forest.synergy,
    "modifiers": modifiers.modifiers,
    "survival": intervals.survival,
    "sensitivity": sensitivity.contours,
    "tradeoff": tradeoff.curve,
}
_TAKEN_BY = {"by": ("effects",), "scale": ("effects", "synergy"), "of": ("tradeoff", "sensitivity")}


def options_for(kind: str, **options: Any) -> dict[str, Any]:
    """Those that were given, if this kind of plot takes them."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        if kind not in _TAKEN_BY[name]:
            takers = " and ".join(f'plot("{own}")' for own in _TAKEN_BY[name])
            raise InputError(f"{name} belongs to {takers}, not to plot({kind!r}).")
    return given


def draw(kind: str, record: Record, findings: Findings, ax: Axes | None, **options: Any) -> Figure:
    """Draw one kind of plot, and return its figure."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"kind must be one of {', '.join(['rule', *_KINDS])}; got {kind!r}.")
    return canvas.figure_of(_KINDS[kind](record, findings, ax, **options))
