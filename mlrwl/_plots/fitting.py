"""The plots of how the fit went: its tuning, and its solver."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mlrwl._findings import tables, wording
from mlrwl._findings.record import Findings, Record
from mlrwl._learn.protocol import FIXED
from mlrwl._plots import canvas
from mlrwl._plots.canvas import BLUE, plain


def tuning(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    table, measure = tables.tuning_table(record), wording.measure_text(record)
    on_axis = np.isfinite(table["penalty"]) & (table["penalty"] > 0)
    if table.empty:
        ax = canvas.nothing(canvas.axes_for(ax, height=2.5), "Nothing was tuned.")
    elif on_axis.any():
        ax = _by_penalty(canvas.axes_for(ax), table, on_axis)
        ax.set_ylabel(plain(measure))
    else:
        ax = _by_row(ax, table)
        ax.set_xlabel(plain(measure, 60))
    ax.set_title("Cross-validated value of each candidate")
    return ax


def _by_row(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """Candidates that have no penalty to be set along, such as trees."""
    details = list(table.columns[3:-3])
    names = [
        "best fixed" if row["method"] == FIXED else _name(row, details)
        for _, row in table.iterrows()
    ]
    ax, rows, chosen = canvas.axes_with_rows(ax, names), np.arange(len(table)), table["chosen"]
    ax.errorbar(table["value"], rows, xerr=table["se"], fmt="ok", ms=4, lw=1, label="value ± se")
    ax.plot(table["value"][chosen], rows[chosen], "*k", ms=13, label="chosen")
    ax.xaxis.set_major_locator(canvas.few_ticks())
    ax.legend(**canvas.BESIDE)
    return ax


def _by_penalty(ax: Axes, table: pd.DataFrame, on_axis: "pd.Series[bool]") -> Axes:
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
    ax.legend(**canvas.BESIDE)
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
        name = _name(path.iloc[0], details if len(groups) < len(canvas.PALETTE) else [])
        named.setdefault(name, []).append(path)
    return named


def _name(candidate: "pd.Series[Any]", details: list[str]) -> str:
    known = candidate.dropna()
    words = [known[name] for name in ("method", "kernel") if name in known]
    return ", ".join(words + [f"{name} {known[name]:.3g}" for name in details if name in known])


def convergence(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    ax = canvas.axes_for(ax, height=2.5 if len(record.objective) < 2 else 4.5)
    ax.set_title("The solver " + ("converged" if record.converged else "did not converge"))
    if len(record.objective) < 2:
        ax.set_title("Convergence")
        return canvas.nothing(ax, "This rule was not fitted by DC steps.")
    ax.plot(record.objective, "-o", color=BLUE, ms=4)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_xlabel("DC step")
    ax.set_ylabel("objective")
    return ax
