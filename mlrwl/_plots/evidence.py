"""The plots of the evidence behind a rule: who received what, and how alike they were."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mlrwl._findings import tables
from mlrwl._findings.record import Findings, Record
from mlrwl._plots import canvas
from mlrwl._plots.canvas import GREY
from mlrwl._plots.colours import arm_colours

# A propensity can underflow to zero, which a logarithmic axis cannot show.
_LEAST_PROPENSITY = 1e-8
# The standardized difference that is customarily taken as negligible.
_NEGLIGIBLE = 0.1


def recommendations(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    counts, labels = findings.overlap, record.blueprint.labels
    arms = canvas.leading(counts.received + counts.recommended)
    names, colours = [labels[arm] for arm in arms], list(arm_colours(counts)[arms])
    received, recommended = list(counts.received[arms]), list(counts.recommended[arms])
    if stranded := counts.received.sum() - counts.recommended.sum():
        names, colours = [*names, "(no option left)"], [*colours, GREY]
        recommended.append(stranded)
    ax = canvas.axes_with_rows(ax, names)
    hollow: dict[str, Any] = {"facecolor": "white", "hatch": "////", "label": "received"}
    for bars in (
        ax.barh(np.arange(len(arms)) - 0.2, received, 0.36, edgecolor=colours, **hollow),
        ax.barh(np.arange(len(names)) + 0.2, recommended, 0.36, color=colours, label="recommended"),
    ):
        ax.bar_label(bars, fmt="%d", padding=2, fontsize="x-small")
    ax.margins(x=0.1)
    ax.xaxis.set_major_locator(canvas.few_ticks(integer=True))
    ax.set_xlabel("patients")
    ax.set_title("Received and recommended" + canvas.abridged(len(arms), len(labels), "commonest"))
    keys = [Patch(edgecolor="0.3", **hollow), Patch(facecolor="0.3", label="recommended")]
    ax.legend(handles=keys, **canvas.BESIDE)
    return ax


def overlap(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    found, labels = findings.overlap, record.blueprint.labels
    arms = canvas.leading(found.received + found.recommended)
    ax = canvas.axes_with_rows(ax, [labels[arm] for arm in arms])
    rows, colours = np.arange(len(arms)), arm_colours(found)[arms]
    low, high = np.maximum([found.lowest[arms], found.highest[arms]], _LEAST_PROPENSITY)
    ax.hlines(rows, low, high, colors=list(colours), linewidth=2)
    ax.scatter(np.r_[low, high], np.r_[rows, rows], s=25, c=np.vstack([colours, colours]), zorder=3)
    counts = {"received": found.received, "effective": np.nan_to_num(found.effective)}
    known, least = record.models.propensity_kind == "known", low
    if not known:
        floor = np.where(record.models.floor[arms] > 0, record.models.floor[arms], np.nan)
        ax.plot(floor, rows, "|", color="black", ms=10, mew=2, label="floor")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        counts["floored"], least = found.floored, np.r_[low, floor]
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlim(np.nanmin(np.r_[least / 2, 0.09]), 1.1)
    side = ax.secondary_yaxis("right")
    texts = [" / ".join(f"{column[arm]:.0f}" for column in counts.values()) for arm in arms]
    side.set_ticks(rows, texts, fontsize="small")
    side.set_ylabel(" / ".join(counts), fontsize="small")
    ax.set_xlabel(f"{'known ' * known}propensity of those who received it,\nlowest to highest")
    title = "Overlap" + canvas.abridged(len(arms), len(labels), "commonest")
    ax.set_title(title, pad=6 if known else 24)
    return ax


def balance(record: Record, findings: Findings, ax: Axes | None) -> Axes:
    whole = tables.balance_table(record, findings).abs()
    if whole.empty:
        return canvas.nothing(canvas.axes_for(ax, height=2.5), "No covariate is adjusted for.")
    # What weighting left matters most, so those covariates are never the ones left out.
    table = whole.iloc[canvas.leading(whole.filter(like="_after").max(axis=1).to_numpy())]
    ax = canvas.axes_with_rows(ax, list(table.index))
    for measure, marker, shift in [("mean", "o", -0.17), ("shape", "^", 0.17)]:
        rows = np.arange(len(table)) + shift
        before, after = table[f"{measure}_before"], table[f"{measure}_after"]
        ax.hlines(rows, before, after, color="0.8", linewidth=1)
        ax.plot(before, rows, marker, color=GREY, mfc="white", ms=8, label=f"{measure}, before")
        ax.plot(after, rows, marker, color="black", ms=4, label=f"{measure}, after")
    ax.axvline(_NEGLIGIBLE, color=GREY, linestyle=":", linewidth=1, label=f"{_NEGLIGIBLE}")
    ax.set_xlim(left=-0.02 * ax.get_xlim()[1])
    ax.xaxis.set_major_locator(canvas.few_ticks())
    ax.set_xlabel("largest standardized difference\nbetween treated and untreated")
    left_out = canvas.abridged(len(table), len(whole), "least balanced", "covariates")
    ax.set_title("Balance before and after weighting" + left_out)
    ax.legend(**canvas.BESIDE)
    return ax
