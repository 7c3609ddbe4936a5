"""The plots that need no patient's row."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import InputError
from mlrwl._findings import tables, wording
from mlrwl._findings.record import Findings, Record
from mlrwl._learn.protocol import FIXED
from mlrwl._plots import canvas
from mlrwl._plots.canvas import BLUE, GREY, ORANGE, RED, plain

_MOST_ROWS = 32
_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False, "fontsize": "small"}
# A propensity can underflow to zero, which a logarithmic axis cannot show.
_LEAST_PROPENSITY = 1e-8


def draw(kind: str, record: Record, findings: Findings, ax: Axes | None) -> Figure:
    """Draw one kind of plot, and return its figure."""
    kinds = {
        "value": _value,
        "recommendations": _recommendations,
        "overlap": _overlap,
        "tuning": _tuning,
        "convergence": _convergence,
    }
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"kind must be one of {', '.join(['rule', *kinds])}; got {kind!r}.")
    return canvas.figure_of(kinds[kind](record, findings, ax))


def _value(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    evaluation, labels = findings.evaluation, record.blueprint.labels
    arms = _leading(np.array([fixed.estimate for fixed in evaluation.fixed]))
    estimates = [evaluation.rule, evaluation.observed, *(evaluation.fixed[a] for a in arms)]
    names = ["rule", "observed", *(labels[arm] for arm in arms)]
    table = tables.interval_table(estimates, names, record.sign, 0.95)
    special = [~record.rule.menu.allowed[arms], np.isin(arms, record.blueprint.extrapolated)]
    fixed = np.select(special, ["fixed, not allowed", "fixed, extrapolated"], "fixed")
    kinds = np.array(["rule", "observed", *fixed])
    styles = {
        "rule": (BLUE, "D", BLUE),
        "observed": (ORANGE, "s", ORANGE),
        "fixed": ("black", "o", "black"),
        "fixed, extrapolated": (RED, "^", "white"),
        "fixed, not allowed": (GREY, "o", "white"),
    }
    ax = canvas.axes_with_rows(ax, names)
    for kind, (colour, marker, fill) in styles.items():
        if len(rows := np.flatnonzero(kinds == kind)):
            part = table.iloc[rows]
            ax.hlines(rows, part["lower"], part["upper"], color=colour)
            ax.plot(part["estimate"], rows, marker, color=colour, mfc=fill, label=kind)
    for row in np.flatnonzero(table["estimate"].isna()):
        ax.text(0.01, float(row), "not estimable", va="center", transform=ax.get_yaxis_transform())
    ax.axvline(table["estimate"].iloc[0], color=BLUE, linestyle=":", linewidth=1)
    ax.set_xlabel(plain(wording.measure_text(record), 60))
    ax.set_title("Cross-fitted value, with 95% intervals" + _abridged(arms, record, "best"))
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=3))
    ax.legend(**_BESIDE)
    return ax


def _recommendations(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    overlap = findings.overlap
    arms = _leading(overlap.received + overlap.recommended)
    ax = canvas.axes_with_rows(ax, [record.blueprint.labels[arm] for arm in arms])
    rows = np.arange(len(arms))
    for shift, counts, colour, name in [
        (-0.2, overlap.received, ORANGE, "received"),
        (0.2, overlap.recommended, BLUE, "recommended"),
    ]:
        bars = ax.barh(rows + shift, counts[arms], height=0.4, color=colour, label=name)
        ax.bar_label(bars, fmt="%d", padding=2, fontsize="x-small")
    ax.margins(x=0.1)
    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    ax.set_xlabel("patients")
    ax.set_title("Received and recommended" + _abridged(arms, record, "commonest"))
    ax.legend(**_BESIDE)
    return ax


def _overlap(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    overlap = findings.overlap
    arms = _leading(overlap.received + overlap.recommended)
    ax = canvas.axes_with_rows(ax, [record.blueprint.labels[arm] for arm in arms])
    rows = np.arange(len(arms))
    low, high = np.maximum([overlap.lowest[arms], overlap.highest[arms]], _LEAST_PROPENSITY)
    floor = np.where(record.models.floor[arms] > 0, record.models.floor[arms], np.nan)
    ax.hlines(rows, low, high, color=BLUE, linewidth=2)
    ax.plot(np.r_[low, high], np.r_[rows, rows], "o", color=BLUE, ms=4, label="lowest, highest")
    ax.plot(floor, rows, "|", color=RED, ms=10, mew=2, label="floor")
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(min(np.nanmin(np.r_[low, floor]) / 2, 0.09), 1.1)
    effective = np.nan_to_num(overlap.effective)
    counts = [f"{overlap.received[a]} / {effective[a]:.0f} / {overlap.floored[a]}" for a in arms]
    side = ax.secondary_yaxis("right")
    side.set_ticks(rows, counts, fontsize="small")
    side.set_ylabel("received / effective / floored", fontsize="small")
    ax.set_xlabel("propensity of those who received it")
    ax.set_title("Overlap" + _abridged(arms, record, "commonest"), pad=24)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
    return ax


def _tuning(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    ax, table = canvas.axes_for(ax), tables.tuning_table(record)
    ax.set_title("Cross-validated value of each candidate")
    if table.empty:
        return _nothing(ax, "Nothing was tuned.")
    on_axis = np.isfinite(table["penalty"]) & (table["penalty"] > 0)
    styles = zip(cycle(c for c in canvas.PALETTE if c != canvas.YELLOW), cycle("osv^D<>P"))
    for name, paths in _paths(table[on_axis]).items():
        colour, marker = next(styles)
        for number, path in enumerate(paths):
            label = None if number else plain(name, 30)
            ax.plot(path["penalty"], path["value"], f"-{marker}", c=colour, ms=4, lw=1, label=label)
    dashes = cycle(["--", "-.", ":"])
    for method, part in table[~on_axis].groupby("method", sort=False):
        dash, label = next(dashes), "best fixed" if method == FIXED else plain(method, 30)
        for number, value in enumerate(part["value"]):
            ax.axhline(value, color="black", ls=dash, lw=1, label=None if number else label)
    for position, row in table[table["chosen"]].iterrows():
        if on_axis[position]:
            ax.errorbar(
                row["penalty"], row["value"], row["se"], fmt="*k", ms=13, label="chosen ± se"
            )
        else:
            ends = row["value"] - row["se"], row["value"] + row["se"]
            ax.axhspan(*ends, color="0.9", zorder=0, label="chosen ± se")
    ax.set_xscale("log")
    ax.set_xlabel("penalty")
    ax.set_ylabel(plain(wording.measure_text(record)))
    ax.legend(**_BESIDE)
    return ax


def _paths(table: pd.DataFrame) -> dict[str, list[pd.DataFrame]]:
    """Candidates that differ only in their penalty, under the names that the legend gives them."""
    details = list(table.columns[3:-3])
    groups = [
        path.sort_values("penalty")
        for _, path in table.groupby(["method", "kernel", *details], dropna=False, sort=False)
    ]
    named: dict[str, list[pd.DataFrame]] = {}
    for path in groups:
        first = path.iloc[0].dropna()
        words = [first[name] for name in ("method", "kernel") if name in first]
        if len(groups) < len(canvas.PALETTE):
            words += [f"{name} {first[name]:.3g}" for name in details if name in first]
        named.setdefault(", ".join(words), []).append(path)
    return named


def _convergence(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    ax = canvas.axes_for(ax)
    ax.set_title("The solver " + ("converged" if record.converged else "did not converge"))
    if len(record.objective) < 2:
        ax.set_title("Convergence")
        return _nothing(ax, "This rule was not fitted by DC steps.")
    ax.plot(record.objective, "-o", color=BLUE, ms=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("DC step")
    ax.set_ylabel("objective")
    return ax


def _nothing(ax: Axes, message: str) -> Axes:
    """An empty panel. Whether there is anything to draw depends on the data, so it is no error."""
    ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax


def _leading(sizes: Floats | Ints) -> Ints:
    """The arms with the largest sizes, from the largest down, with NaN last."""
    return np.argsort(-sizes, kind="stable")[:_MOST_ROWS]


def _abridged(arms: Ints, record: Record, which: str) -> str:
    total = len(record.blueprint.labels)
    return f"\n(the {len(arms)} {which} of {total} combinations)" if len(arms) < total else ""
