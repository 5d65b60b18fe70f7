"""Panes for varying smoothers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._curves.attributes import Attrs
from .._curves.axis import Axis, is_ordered
from .._curves.labels import labelled
from .._curves.target import Target
from .._methods.fit import Picture, model_of
from .._methods.varying import VaryingSmootherFit
from .._methods.varying.line_model import LineModel
from .._methods.varying.model import VaryingModel
from .._methods.varying.volume import coordinate_of
from .._methods.varying.volume_model import VolumeModel
from . import panes
from .marks import (
    GREY,
    INK,
    PALETTE,
    RED,
    ColorScale,
    Lines,
    Mark,
    Pane,
    Points,
    Scale,
    caption,
    place,
    position,
    sampled,
    spread,
)
from .panes import dots

_STYLES, _SHAPES = ("-", "--", ":"), ("o", "s", "^")


def positions(axis: Axis, points: Array) -> Array:
    return position(axis, points)[0]


def rainbow(
    title: str, data: xr.DataArray, axis: Axis, predictor: Axis, x: Array, y: Array, t: Array, total: int
) -> Pane:
    """Curves coloured by their predictor."""
    from matplotlib import colormaps

    shades, scale = position(predictor, t)
    colors = ColorScale(scale.label, shades.min(), shades.max(), dates=scale.dates)
    lines = Lines(
        x, y, 1.3 if len(y) < 20 else 0.7, color=colormaps[colors.cmap]((shades - shades.min()) / np.ptp(shades))
    )
    return Pane(
        sampled(title, len(y), total),
        position(axis, t)[1],
        Scale(caption(data, "value")),
        [lines],
        colors,
    )


def degrees(axis: Axis, grid: Array, df: Array, separate: Array) -> Pane:
    x, scale = position(axis, grid)
    marks = [Points(x, separate, 2.5, color=GREY, label="separate smooths"), Lines(x, df, label="this fit")]
    low, high = np.nanmin([df, separate]), np.nanmax([df, separate])
    room = Lines(x[:1], np.array([high + 0.15 * (high - low)]), alpha=0)  # for the legend
    return Pane("Pointwise df", scale, Scale("degrees of freedom"), [*marks, room])


def trajectories(model: VaryingModel, rows: Array, names: Sequence[str]) -> Pane:
    """Some locations against the predictor, over their data, with the peaks marked."""
    axis, basis, scale, coef = model.axis, model.record.t_basis, model.curves.sample.scale, model.local[rows]
    (x, x_scale), grid = position(axis, model.by_location.points), basis.grid(120)
    seen, fitted = scale * model.by_location.block(rows).values, scale * coef @ basis(grid).T
    marks, several = list[Mark](), len(names) > 1
    for i, name in enumerate(names):
        marks.append(dots(x, seen[i], PALETTE[i] if several else GREY))
        marks.append(Lines(positions(axis, grid), fitted[i], color=PALETTE[i], label=name if several else None))
    where, edge = model.peaks(coef)
    inner, heights = np.where(edge, np.nan, where), scale * np.einsum("lk,lk->l", model.t_design(where), coef)
    label = None if np.isnan(inner).all() else "peak"
    marks.append(Points(positions(axis, inner), heights, 8, "^", color=INK, label=label))
    return Pane("Trajectories" if several else names[0], x_scale, Scale(caption(model.curves.data, "value")), marks)


def line_trajectories(model: LineModel, rows: Array) -> Pane:
    axis, grid = model.curves.axis, model.table.grid
    return trajectories(model, rows, [f"{axis.name} {axis.show(grid[row])}" for row in rows])


def volume_trajectories(model: VolumeModel, rows: Array) -> Pane:
    return trajectories(model, rows, [model.curves.layout.label(row) for row in rows])


def on_line(model: LineModel, kind: str, locations: object = None) -> Pane:
    curves, grid = model.curves, model.table.grid
    if kind == "trajectories":
        if locations is None:
            return line_trajectories(model, spread(len(grid), 7)[1::2])
        wanted = Target.at(curves.axis, locations, argument="locations").points[:6]
        return line_trajectories(model, np.abs(grid - wanted[:, None]).argmin(axis=1))
    if kind == "df":
        return degrees(curves.axis, grid, model.record.df, model.record.separate.df)
    if kind == "data":
        used = model.table.rows
        rows = used[spread(len(used), 200)]
        x, y = panes.observed(curves, rows)
        return rainbow("Data", curves.data, curves.axis, model.axis, x, y, model.t[rows], len(used))
    points, t = grid[spread(len(grid), 300)], model.record.t_basis.grid(9 if kind == "fits" else 80)
    values = model.surface(t, points) * curves.sample.scale
    if kind == "fits":
        return rainbow("Fits", curves.data, curves.axis, model.axis, positions(curves.axis, points), values, t, len(t))
    dimensions = Target.on(model.axis, t).dimension, Target.on(curves.axis, points).dimension
    surface = labelled(values, *dimensions, name=curves.data.name, attrs=curves.data.attrs)
    return panes.surface("Surface", surface, curves.dim, model.axis.name, diverging=False)


def _map(
    model: VolumeModel, title: str, values: Array, attrs: Attrs, index: int | None = None, extra: Sequence[Mark] = ()
) -> Pane:
    """An image, or a slice of a volume across its last dimension."""
    curves = model.curves
    field = curves.layout.wrap(values, name=curves.data.name, attrs=attrs)
    unordered = [dim for dim in field.dims if not (dim in field.coords and is_ordered(field[dim]))]
    field = field.assign_coords({dim: np.arange(field.sizes[dim]) for dim in unordered})
    if field.ndim == 3:
        axis, points = coordinate_of(curves, curves.layout.dims[2])
        index = len(points) // 2 if index is None else index
        field, title = field[..., index], f"{title}, {axis.name} {axis.show(points[index])}"
    return panes.surface(title, field, field.dims[0], field.dims[1], diverging=False, extra=extra)


def through(model: VolumeModel, index: tuple[int, ...]) -> list[Pane]:
    """The fits along the first dimension through a location, and the slice of the df map that holds it."""
    curves, t = model.curves, model.basis.grid(9)
    (axis, x), (other, y) = (coordinate_of(curves, dim) for dim in curves.layout.dims[:2])
    line = np.moveaxis(model.local.reshape(*curves.layout.shape, -1), 0, -2)[index[1:]][np.argsort(x)]
    x_at, y_at, values = positions(axis, x), positions(other, y), model.basis(t) @ line.T * curves.sample.scale
    here = Points(x_at[index[0]], y_at[index[1]], 6, color=RED)
    fits = rainbow("Fits", curves.data, axis, model.axis, np.sort(x_at), values, t, len(t))
    return [fits, _map(model, "df", model.record.df, {"long_name": "degrees of freedom"}, index[-1], [here])]


def in_volume(model: VolumeModel, kind: str, locations: object = None) -> Pane:
    curves, axis, attrs = model.curves, model.axis, model.curves.data.attrs
    if kind == "trajectories":
        inside = np.flatnonzero(model.separate.valid)
        if locations is None:
            return volume_trajectories(model, inside[spread(len(inside), 7)[1::2]])
        several = locations if isinstance(locations, Iterable) and not isinstance(locations, Mapping) else [locations]
        return volume_trajectories(model, np.concatenate([panes.select(curves.layout, one) for one in several])[:6])
    if kind == "df":
        return _map(model, "Pointwise df", model.record.df, {"long_name": "degrees of freedom"})
    if kind == "data":
        first, t = np.asarray(model.by_location.values[:, 0]), model.by_location.points[0]
        return _map(model, f"Data at {axis.name} {axis.show(t)}", first, attrs)
    t = model.basis.grid(3)
    start, middle, stop = model.basis(t) * curves.sample.scale
    if kind == "fits":
        return _map(model, f"Fit at {axis.name} {axis.show(t[1])}", model.local @ middle, attrs)
    return _map(model, f"Change over the range of {axis.name}", model.local @ (stop - start), attrs)


def panes_of(fit: VaryingSmootherFit, picture: Picture) -> list[Pane]:
    model = model_of(fit)
    if isinstance(model, VolumeModel):
        return [in_volume(model, picture.kind, picture.locations)]
    assert isinstance(model, LineModel)
    return [on_line(model, picture.kind, picture.locations)]


def comparison(table: xr.Dataset, dfs: Sequence[xr.DataArray]) -> list[Pane]:
    lines, points, scale = list[Mark](), list[Mark](), Scale("locations, by rank of df")
    for i, (name, df) in enumerate(zip(table.fit.values, dfs, strict=True)):
        turn, color = divmod(i, len(PALETTE))
        x, y = np.arange(df.size), np.sort(df.values, axis=None)
        if df.ndim == 1:
            x, scale = place(df[df.dims[0]])
            x, y = np.sort(x), df.values[np.argsort(x)]
        lines.append(Lines(x, y, 1.2, _STYLES[turn % 3], color=PALETTE[color]))
        points.append(
            Points(
                table.r2.values[i], table.error.values[i], 7, _SHAPES[turn % 3], color=PALETTE[color], label=str(name)
            )
        )
    first = Pane("Pointwise df", scale, Scale("degrees of freedom"), lines)
    return [first, Pane("Fit and prediction", Scale("R²"), Scale(caption(table.error)), points)]
