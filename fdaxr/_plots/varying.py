"""Panes for varying smoothers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._curves.axis import Axis
from .._curves.labels import Layout, labelled
from .._curves.sample import Sample
from .._curves.target import Target
from .._methods.prediction import Derivative, Prediction
from .._methods.varying.line_model import LineModel, Sections
from .._methods.varying.model import VaryingModel
from . import panes
from .marks import (
    GREY,
    INK,
    PALETTE,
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
        x,
        y,
        1.3 if len(y) < 20 else 0.7,
        color=colormaps[colors.cmap]((shades - shades.min()) / np.ptp(shades)),
        names=lambda at: f"{predictor.name} {predictor.show(t[at], 4)}",
        fitted=True,
    )
    return Pane(
        sampled(title, len(y), total),
        position(axis, t)[1],
        Scale(caption(data, "value")),
        [lines],
        colors,
    )


def range_of_df(df: Array) -> tuple[float, float]:
    """It reaches from a straight line to a parabola at least, so that df which hardly differ look alike."""
    return float(np.nanmin(df, initial=2)), float(np.nanmax(df, initial=3))


def degrees(axis: Axis, grid: Array, df: Array, separate: Array) -> Pane:
    x, scale = position(axis, grid)
    marks = [
        Points(x, separate, 2.5, color=GREY, label="separate smooths"),
        Lines(x, df, label="this fit", fitted=True),
    ]
    low, high = range_of_df(np.array([df, separate]))
    marks.append(Lines(x[:1], np.array([low, high + 0.15 * (high - low)]), alpha=0))  # with room for the legend
    return Pane("Pointwise df", scale, Scale("degrees of freedom"), marks, legend="upper right")


def trajectories(model: VaryingModel, rows: Array, names: Sequence[str]) -> Pane:
    """Some locations against the predictor, over their data, with the peaks marked."""
    axis, basis, scale, coef = model.axis, model.record.t_basis, model.curves.sample.scale, model.local[rows]
    (x, x_scale), grid = position(axis, model.by_location.points), basis.grid(120)
    seen, fitted = scale * model.by_location.block(rows).values, scale * coef @ basis(grid).T
    marks, several = list[Mark](), len(names) > 1
    for i, name in enumerate(names):
        marks.append(dots(x, seen[i], PALETTE[i] if several else GREY))
        marks.append(
            Lines(positions(axis, grid), fitted[i], color=PALETTE[i], label=name if several else None, fitted=True)
        )
    where, edge = model.peaks(coef)
    inner, heights = np.where(edge, np.nan, where), scale * np.einsum("lk,lk->l", model.t_design(where), coef)
    label = None if np.isnan(inner).all() else "peak"
    marks.append(Points(positions(axis, inner), heights, 8, "^", color=INK, label=label))
    return Pane("Trajectories" if several else names[0], x_scale, Scale(caption(model.curves.data, "value")), marks)


def line_trajectories(model: LineModel, rows: Array) -> Pane:
    axis, grid = model.curves.axis, model.table.grid
    return trajectories(model, rows, [f"{axis.name} {axis.show(grid[row])}" for row in rows])


def range_of(sample: Sample) -> Array:
    """The lowest and the highest value, as far as a spread of the rows shows them."""
    values = sample.block(spread(len(sample), 400)).values * sample.scale
    return np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])


def predicted(model: LineModel, t: float) -> Pane:
    """The curve at one value of the predictor with its band, before the fits at others."""
    curves, axis = model.curves, model.axis
    section = Sections(Layout.numbered(1), Derivative(), model, np.array([t]))
    target = Target.even(curves.axis, curves.domain, 200)
    band = Prediction(curves, section, target, basis=model.basis).band(model.default_band)
    pane, fits = panes.curves(f"Predicted at {axis.name} {axis.show(t, 4)}", band, curves.dim), on_line(model, "fits")
    return replace(pane, marks=[replace(fits.marks[0], alpha=0.3, fitted=False), *pane.marks], colors=fits.colors)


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
