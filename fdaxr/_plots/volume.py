"""Panes for a varying smoother of an image or a volume."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._core.arrays import Array
from .._core.bands import pointwise_critical
from .._curves.axis import Axis
from .._curves.curves import Curves
from .._methods.prediction import Derivative
from .._methods.varying.volume import coordinate_of
from .._methods.varying.volume_model import VolumeModel
from . import panes, varying
from .marks import RED, Band, ColorScale, Image, Pane, Points, caption, position, spread


@dataclass(frozen=True, eq=False)
class Field:
    """A value at each location."""

    title: str
    values: Array  # in the shape of the locations
    colors: ColorScale

    @classmethod
    def of(cls, model: VolumeModel, title: str, values: Array) -> Field:
        colors = panes.color_scale(values, caption(model.curves.data, "value"), diverging=False)
        return cls(title, values.reshape(model.curves.layout.shape), colors)


def field(model: VolumeModel, t: float | None) -> Field:
    """The fit at a value of the predictor, or else the pointwise df."""
    if t is None:
        df = model.record.df.reshape(model.curves.layout.shape)
        return Field("Pointwise df", df, ColorScale("degrees of freedom", *varying.range_of_df(df)))
    values = model.local @ model.basis(np.array([t]))[0] * model.curves.sample.scale
    # One scale of colours for all values of the predictor.
    some = (
        model.local[spread(len(model.local), 20_000)] @ model.basis(model.basis.grid(5)).T * model.curves.sample.scale
    )
    own = Field.of(model, f"Fit at {model.axis.name} {model.axis.show(t, 4)}", values)
    return replace(own, colors=panes.color_scale(some, own.colors.label, diverging=False))


def _axes(curves: Curves) -> list[tuple[Axis, Array]]:
    return [coordinate_of(curves, dim) for dim in curves.layout.dims]


def _slice(model: VolumeModel, own: Field, dims: tuple[int, int], index: tuple[int, ...]) -> Pane:
    """The plane of two dimensions through a location, which is marked by the last mark."""
    axes = model.cache.get("axes", _axes, model.curves)
    (x, x_scale), (y, y_scale) = (position(*axes[dim]) for dim in dims)
    plane = own.values[tuple(slice(None) if dim in dims else at for dim, at in enumerate(index))]
    columns, lines = (np.argsort(points)[spread(len(points), 200)] for points in (x, y))
    others = [
        f"{axis.name} {axis.show(points[index[dim]])}" for dim, (axis, points) in enumerate(axes) if dim not in dims
    ]
    here = Points(x[index[dims[0]]], y[index[dims[1]]], 5, color=RED, cursor=True)
    marks = [Image(x[columns], y[lines], plane[np.ix_(columns, lines)].T), here]
    # Lengths in different units have no true proportion.
    ratio = np.ptp(x) / (np.ptp(y) or 1)
    equal = len({(axes[dim][0].kind, axes[dim][0].unit) for dim in dims}) == 1 and bool(1 / 20 < ratio < 20)
    title = ", ".join([own.title, *others])
    return Pane(title, x_scale, y_scale, marks, own.colors, f"slice {dims[0]}{dims[1]}", equal)


def orthogonal(model: VolumeModel, own: Field, index: tuple[int, ...]) -> list[Pane]:
    """Each plane through a location."""
    return [_slice(model, own, dims, index) for dims in [(0, 1), (0, 2), (1, 2)] if dims[1] < len(index)]


def trajectories(model: VolumeModel, rows: Array) -> Pane:
    return varying.trajectories(model, rows, [model.curves.layout.title(row) for row in rows])


def band(model: VolumeModel, row: int) -> Band:
    """Of one location's trajectory."""
    grid, own, scale = model.basis.grid(60), model.some(np.array([row]), Derivative()), model.curves.sample.scale
    middle, half = own.values(grid)[0], pointwise_critical(0.95) * own.errors(grid, model.default_band, None).se[0]
    return Band(position(model.axis, grid)[0], scale * (middle - half), scale * (middle + half), alpha=0.22)


def pane_of(model: VolumeModel, kind: str, locations: object = None) -> Pane:
    curves, axis, t = model.curves, model.axis, model.basis.grid(3)
    if kind == "trajectories":
        inside = np.flatnonzero(model.separate.valid)
        if locations is None:
            return trajectories(model, inside[spread(len(inside), 7)[1::2]])
        several = locations if isinstance(locations, Iterable) and not isinstance(locations, Mapping) else [locations]
        return trajectories(model, np.concatenate([panes.select(curves.layout, one) for one in several])[:6])
    if kind == "data":
        first, when = np.asarray(model.by_location.values[:, 0]), model.by_location.points[0]
        own = Field.of(model, f"Data at {axis.name} {axis.show(when)}", first)
    elif kind in ("df", "fits"):
        own = field(model, None if kind == "df" else t[1])
    else:
        start, _, stop = model.basis(t) * curves.sample.scale
        own = Field.of(model, f"Change over the range of {axis.name}", model.local @ (stop - start))
    pane = _slice(model, own, (0, 1), tuple(size // 2 for size in curves.layout.shape))
    return replace(pane, marks=pane.marks[:-1])
