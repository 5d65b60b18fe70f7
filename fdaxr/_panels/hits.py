"""What lies under the pointer."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from .._core.arrays import Array
from .._curves.axis import clock
from .._plots.marks import Image, Lines, Pane, Points, Scale

_REACH = 0.09  # inches


@dataclass(frozen=True)
class Hit:
    role: str  # of the pane
    x: float  # of the pointer
    y: float
    row: int | None  # the nearest curve or subject that can be picked
    cell: tuple[int, int] | None  # of an image
    text: str


def reading(scale: Scale, value: float, default: str) -> str:
    """A value with its name and units."""
    name, units = re.fullmatch(r"(.*?)(?: \[([^\[\]]*)\])?", scale.label or default, re.DOTALL).groups()  # type: ignore[union-attr]
    if scale.dates:
        text = dates.num2date(value, scale.zone).strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
    elif scale.places:
        name, text = "row", str(round(value) + 1)
    elif scale.ticks:
        text = scale.ticks[int(np.clip(round(value), 0, len(scale.ticks) - 1))]
    else:
        text = f"{value:.5g}" if not scale.durations else clock(value) if abs(value) < 3 else f"{value:.4g} d"
    return f"{name}: {text} {units or ''}".rstrip()


def _nearest(ax: Axes, mark: Lines | Points, pointer: Array) -> tuple[float, int, Array]:
    """The distance in pixels, the line or point, and the place on it."""
    x, y = np.broadcast_arrays(np.atleast_2d(mark.x), np.atleast_2d(mark.y))
    places = np.stack([x, y], axis=-1)
    places = places.reshape(-1, 1, 2) if isinstance(mark, Points) else places
    offsets = ax.transData.transform(places.reshape(-1, 2)).reshape(places.shape) - pointer
    steps = np.diff(offsets, axis=1, append=offsets[:, -1:])
    steps = np.where(np.isnan(steps), 0, steps)
    along = np.clip(-(offsets * steps).sum(axis=-1) / np.maximum((steps**2).sum(axis=-1), 1e-12), 0, 1)
    distances = np.nan_to_num(np.hypot(*np.moveaxis(offsets + along[..., None] * steps, -1, 0)), nan=np.inf)
    row, column = np.unravel_index(np.argmin(distances), distances.shape)
    return float(distances[row, column]), int(row), places[row, column + int(along[row, column] > 0.5)]


def hit(ax: Axes, pane: Pane, pointer: Array) -> Hit:
    """`pointer` is in matplotlib's pixels."""
    x, y = place = ax.transData.inverted().transform(pointer)
    drawn = [own for own in pane.marks if isinstance(own, Lines | Points) and own.alpha and own.y.size]
    near = [(*_nearest(ax, mark, pointer), mark) for mark in drawn]
    reach = _REACH * ax.figure.dpi
    # What is in front wins over what is faint behind it.
    near = sorted((own for own in near if own[0] < reach), key=lambda own: own[0] + reach / 3 * own[3].still)
    lines, row, cell = [], None, None
    if image := next((mark for mark in pane.marks if isinstance(mark, Image)), None):
        across, up = int(np.abs(image.x - x).argmin()), int(np.abs(image.y - y).argmin())
        place, value = np.array([image.x[across], image.y[up]]), image.z[up, across]
        cell, label = (across, up), pane.colors.label if pane.colors else ""
        lines.append(reading(Scale(label), value, "value") if np.isfinite(value) else "no value")
    elif near:
        _, index, place, mark = near[0]
        name = mark.names(index) if mark.names else mark.label or (pane.title if pane.role == "curves" else "")
        lines += [name] * bool(name)
        row = None if mark.rows is None else int(mark.rows[index])
    lines += [reading(pane.x, place[0], "x"), reading(pane.y, place[1], "y")]
    return Hit(pane.role, float(x), float(y), row, cell, "\n".join(lines))
