"""What a picture consists of, as plain data. Plots and live panels draw the same description."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._curves.axis import Axis

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY, INK = "#999999", "#222222"
PALETTE = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY)
MOST_CURVES = 40


@dataclass(frozen=True, kw_only=True)
class Mark:
    color: str | Array = BLUE  # one colour, or one for each row
    alpha: float = 1.0
    label: str | None = None
    # For panels:
    still: bool = False  # it stays in the background
    cursor: bool = False  # it shows a choice, and moves over the rest
    fitted: bool = False  # it shows the fit, and stays as a ghost when that is pinned
    names: Callable[[int], str] | None = field(default=None, compare=False)  # of each line or point
    rows: Array | None = None  # the curve that each line or point stands for


@dataclass(frozen=True)
class Lines(Mark):
    x: Array  # (m,) or (n, m)
    y: Array  # (m,) or (n, m)
    width: float = 1.6
    style: str = "-"


@dataclass(frozen=True)
class Points(Mark):
    x: Array
    y: Array
    size: float = 3.0
    shape: str = "o"


@dataclass(frozen=True)
class Band(Mark):
    x: Array
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Rule(Mark):
    """A line across the whole pane, at `x` or at `y`."""

    x: float | None = None
    y: float | None = None
    style: str = ":"


@dataclass(frozen=True)
class Image(Mark):
    x: Array  # (m,)
    y: Array  # (k,)
    z: Array  # (k, m)
    outline: Array | None = None  # regions where this is positive are outlined


@dataclass(frozen=True)
class Scale:
    """The label of an axis, and how its ticks read."""

    label: str = ""
    dates: bool = False
    zone: datetime.tzinfo | None = None
    durations: bool = False  # in days
    whole: bool = False
    ticks: Sequence[str] = ()  # names for some positions
    places: Sequence[float] = ()  # those positions, unless they are 0, 1, …


@dataclass(frozen=True)
class ColorScale:
    label: str
    low: float
    high: float
    cmap: str = "viridis"
    dates: bool = False


@dataclass(frozen=True)
class Pane:
    title: str
    x: Scale
    y: Scale
    marks: Sequence[Mark] = field(default_factory=list)
    colors: ColorScale | None = None
    role: str = ""  # tells a panel what a click means
    equal: bool = False  # both axes have one scale
    legend: str = "best"


def room(x: Array, y: Array) -> Lines:
    """Nothing to see, but the axes reach it."""
    return Lines(x, y, alpha=0)


def caption(array: xr.DataArray, fallback: str = "") -> str:
    """The long name and units."""
    name = array.attrs.get("long_name", fallback if array.name is None else array.name)
    units = array.attrs.get("units")
    return f"{name} [{units}]" if units else str(name)


def place(coordinate: xr.DataArray) -> tuple[Array, Scale]:
    """A coordinate as positions on an axis."""
    axis = Axis.of(coordinate, coordinate.name)
    return position(axis, axis.encode(coordinate, "coordinate"))


def position(axis: Axis, points: Array) -> tuple[Array, Scale]:
    label = caption(xr.DataArray(0, name=axis.name, attrs=axis.attrs))
    if axis.kind == "date":
        from matplotlib.dates import date2num

        return points + date2num(axis.origin), Scale(label, dates=True, zone=axis.zone)
    if axis.kind == "calendar":  # matplotlib knows no other calendars, so use years with fractions
        year = {"360_day": 360, "noleap": 365, "all_leap": 366}.get(axis.origin.calendar, 365.25)
        return axis.origin.year + (axis.origin.dayofyr - 1 + points) / year, Scale(f"{label} [year]")
    return points, Scale(label, durations=axis.is_time)


def rows(array: xr.DataArray, dim: Hashable) -> Array:
    """The values as (n, m), with `dim` last."""
    return np.asarray(array.transpose(..., dim).values, float).reshape(-1, array.sizes[dim])


def spread(n: int, most: int = MOST_CURVES) -> Array:
    """At most `most` indices, evenly spread."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(int)


def faintness(count: int) -> float:
    """The opacity at which so many lines still show where most of them run."""
    return float(np.clip(4 / np.sqrt(count + 1), 0.2, 0.9))


def sampled(title: str, shown: int, total: int, noun: str = "curves") -> str:
    return title if shown >= total else f"{title} ({shown} of {total:,} {noun})"
