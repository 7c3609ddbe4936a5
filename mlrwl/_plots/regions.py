"""The plot of a rule's regions over one or two covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from mlrwl._core.arrays import Floats, Ints
from mlrwl._core.errors import InputError
from mlrwl._core.folds import stream
from mlrwl._findings.profile import is_number
from mlrwl._findings.record import Record
from mlrwl._findings.wording import listing
from mlrwl._plots import canvas
from mlrwl._plots.canvas import plain
from mlrwl._study.prepare import Prepared

_STEPS = 200
_FEW_VALUES = 12
_MOST_DOTS = 400
_MOST_NAMED = 16
_MOST_IN_TITLE = 3


@dataclass(frozen=True)
class _Scale:
    """One side of the grid: the values that the rule is asked about, and where they are drawn."""

    name: str
    values: Any
    edges: Floats
    discrete: bool

    def place(self, column: pd.Series, rng: np.random.Generator) -> Floats:
        if not self.discrete:
            return column.to_numpy(dtype=float)
        return pd.Index(self.values).get_indexer(column) + rng.uniform(-0.35, 0.35, len(column))


def draw(
    record: Record,
    prepared: Prepared,
    ax: Axes | None,
    x: str | None,
    y: str | None,
    at: Mapping[str, Any] | None,
) -> Figure:
    """Colour each point of a grid by what the rule recommends there."""
    covariates, rng = prepared.covariates, stream(record.settings.seed, "plot")
    at = {} if at is None else at
    _check(list(covariates.columns), x, y, at)
    rows = rng.permutation(len(covariates))[:_MOST_DOTS]
    free = [n for n in _by_sway(record, prepared.study.x[rows]) if n not in (x, y, *at)]
    names = [name or (free.pop(0) if free else None) for name in (x, y)]
    shown = [name for name in names if name is not None]
    if not shown:
        raise InputError('plot("rule") needs a covariate of the rule that at= does not fix.')
    held = {name: _typical(covariates[name]) for name in free}
    scales = [_scale(record, covariates, name) for name in shown]
    arms = _recommend(record, scales, {**held, **at})
    ax = canvas.axes_for(ax, height=5 if len(scales) == 2 else 3)
    _paint(ax, record, scales, arms)
    dots = [scale.place(covariates[scale.name].iloc[rows], rng) for scale in scales]
    heights = dots[1] if len(dots) == 2 else rng.uniform(0.02, 0.15, len(rows))
    ax.plot(dots[0], heights, ".", color="black", alpha=0.45, ms=4, mew=0)
    for axis, scale in zip((ax.xaxis, ax.yaxis), scales, strict=False):
        _name_axis(axis, scale)
    if len(scales) == 1:
        ax.set_yticks([])
    ax.set_title(_title(at, held), fontsize="medium")
    return canvas.figure_of(ax)


def _title(at: Mapping[str, Any], held: Mapping[str, Any]) -> str:
    """Says where the slice is: what the user fixed, and the typical values if they are few."""
    few = len(at) + len(held) <= _MOST_IN_TITLE
    named = {**at, **held} if few else at
    parts = [listing([f"{n} = {_short(v)}" for n, v in named.items()], _MOST_IN_TITLE)]
    if held and not few:
        parts.append("typical values of the other covariates")
    where = " and ".join(filter(None, parts))
    return "Recommended combination" + (f"\n{plain('at ' + where, 55)}" if where else "")


def _check(names: list[str], x: str | None, y: str | None, at: Mapping[str, Any]) -> None:
    if not names:
        raise InputError('The formula has no covariates to plot over. Try plot("value").')
    if not isinstance(at, Mapping):
        raise InputError(f"at must map covariates to values, as in {{'age': 60}}; got {at!r}.")
    asked = [name for name in (x, y, *at) if name is not None]
    for name in asked:
        if name not in names:
            raise InputError(f"{name!r} is not among the rule's covariates: {listing(names, 20)}.")
        if asked.count(name) > 1:
            raise InputError(f"{name!r} is named twice among x, y and at. Name it once.")
    for name, value in at.items():
        if not pd.api.types.is_scalar(value) or pd.isna(value):
            raise InputError(f"at must give one value for {name!r}; got {value!r}.")


def _by_sway(record: Record, x: Floats) -> list[str]:
    """The covariates, by how many recommendations change when each is swapped between rows."""
    blueprint, before = record.blueprint, record.rule.choose(x)

    def changed(name: str) -> int:
        made_from = np.array([name in sources for sources in blueprint.sources], dtype=bool)
        swapped = np.where(made_from, np.roll(x, 1, axis=0), x)
        return int((record.rule.choose(swapped) != before).sum())

    return sorted(blueprint.variables, key=changed, reverse=True)


def _typical(column: pd.Series) -> Any:
    # An observed value, since a column of numbers may be used as a factor.
    return column.quantile(0.5, "lower") if is_number(column) else column.mode().iloc[0]


def _scale(record: Record, covariates: pd.DataFrame, name: str) -> _Scale:
    column = covariates[name]
    if is_number(column) and column.nunique() > _FEW_VALUES:
        edges = np.linspace(column.min(), column.max(), _STEPS + 1)
        centres = (edges[:-1] + edges[1:]) / 2
        if _accepts(record, covariates, name, centres):
            return _Scale(name, centres, edges, discrete=False)
    levels = pd.Categorical(column).remove_unused_categories().categories
    return _Scale(name, levels.to_numpy(), np.arange(len(levels) + 1) - 0.5, discrete=True)


def _accepts(record: Record, covariates: pd.DataFrame, name: str, values: Floats) -> bool:
    """Whether the formula takes values between those seen, as it does not for a factor."""
    probe = covariates.iloc[np.zeros(len(values), dtype=int)].copy()
    probe[name] = values
    try:
        record.blueprint.forge(probe)
    except InputError:
        return False
    return True


def _recommend(record: Record, scales: list[_Scale], held: Mapping[str, Any]) -> Ints:
    """The arms on the grid, with the second scale down the rows, and -1 where there is none."""
    mesh = np.meshgrid(*(scale.values for scale in scales))
    varied = {scale.name: values.ravel() for scale, values in zip(scales, mesh, strict=True)}
    x, complete, _ = record.blueprint.forge(pd.DataFrame({**varied, **held}))
    arms = np.full(len(complete), -1)
    arms[complete] = record.rule.choose(x)
    return arms.reshape(-1, len(scales[0].values))


def _paint(ax: Axes, record: Record, scales: list[_Scale], arms: Ints) -> None:
    """Fill the regions. Each is also numbered, since no 16 colours can be told apart by all."""
    across = scales[0].edges
    up = scales[1].edges if len(scales) == 2 else np.array([0.0, 1.0])
    present, areas = np.unique(arms[arms >= 0], return_counts=True)
    image, handles = np.ones((*arms.shape, 3)), []
    for number, arm in enumerate(present[np.argsort(-areas, kind="stable")], 1):
        lap, hue = divmod(number - 1, len(canvas.PALETTE))
        strength = 0.3 if lap % 2 else 0.7
        colour = 1 - strength * (1 - np.array(to_rgb(canvas.PALETTE[hue])))
        image[arms == arm] = colour
        if number <= _MOST_NAMED:
            label = plain(f"{number}: {record.blueprint.labels[arm]}", 36, lines=4)
            handles.append(Patch(facecolor=tuple(colour), label=label))
            _number(ax, arms == arm, across, up, number)
    extent = (across[0], across[-1], up[0], up[-1])
    ax.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    _outline(ax, arms, across, up)
    if len(present) > _MOST_NAMED:
        handles.append(Patch(facecolor="none", label=f"and {len(present) - _MOST_NAMED} more"))
    ax.legend(
        handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small"
    )


def _outline(ax: Axes, arms: Ints, across: Floats, up: Floats) -> None:
    """Draw the borders, so that neighbouring regions part even where their colours look alike."""
    row, column = np.nonzero(np.diff(arms, axis=1))
    ax.vlines(across[column + 1], up[row], up[row + 1], color="white", linewidth=1.2)
    row, column = np.nonzero(np.diff(arms, axis=0))
    ax.hlines(up[row + 1], across[column], across[column + 1], color="white", linewidth=1.2)


def _number(ax: Axes, region: Any, across: Floats, up: Floats, number: int) -> None:
    """Write a number at the point that lies deepest inside a region."""
    # Levels are cut into as many cells as a continuous side, so that depth is measured evenly.
    down, along = (max(_STEPS // size, 1) for size in region.shape)
    fine = region.repeat(down, axis=0).repeat(along, axis=1)
    depth = ndimage.distance_transform_edt(np.pad(fine, 1))[1:-1, 1:-1]
    deepest = np.argwhere(depth == depth.max())
    row, column = (deepest[len(deepest) // 2] + 0.5) / fine.shape
    spot = across[0] + column * np.ptp(across), up[0] + row * np.ptp(up)
    box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "none"}
    ax.text(*spot, str(number), ha="center", va="center", fontsize="small", bbox=box)


def _name_axis(axis: Axis, scale: _Scale) -> None:
    axis.set_label_text(plain(scale.name))
    if scale.discrete:
        ticks = range(0, len(scale.values), -(-len(scale.values) // _FEW_VALUES))
        labels = [plain(_short(scale.values[tick]), 14) for tick in ticks]
        crowded = axis is axis.axes.xaxis and sum(map(len, labels)) > 45
        axis.set_ticks(ticks, labels, rotation=90 if crowded else 0)


def _short(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
