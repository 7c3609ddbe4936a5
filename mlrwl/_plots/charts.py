"""The kinds of plot that need no patient's row."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlrwl._core.errors import InputError
from mlrwl._findings.record import Findings, Record
from mlrwl._plots import canvas, diagram, evidence, fitting, intervals, sensitivity

_KINDS = {
    "value": intervals.value,
    "recommendations": evidence.recommendations,
    "overlap": evidence.overlap,
    "tuning": fitting.tuning,
    "convergence": fitting.convergence,
    "balance": evidence.balance,
    "tree": diagram.tree,
    "effects": intervals.effects,
    "survival": intervals.survival,
    "sensitivity": sensitivity.contours,
}


def draw(kind: str, record: Record, findings: Findings, ax: Axes | None) -> Figure:
    """Draw one kind of plot, and return its figure."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"kind must be one of {', '.join(['rule', *_KINDS])}; got {kind!r}.")
    return canvas.figure_of(_KINDS[kind](record, findings, ax))
