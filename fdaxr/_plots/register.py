"""Panes for aligned curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.arrays import Array
from .._core.joining import mean_of
from .._curves.results import value_attrs
from .._methods.fit import Picture, model_of
from .._methods.prediction import Derivative
from .._methods.register import RegisterFit
from .._methods.register.model import RegisterModel
from . import panes
from .marks import BLUE, GREY, INK, Lines, Mark, Pane, Scale, caption, faintness, position, sampled

MOST_CURVES = 100


def _crowd(model: RegisterModel, x: Array, y: Array, rows: Array, colors: Array | str) -> Lines:
    title = model.curves.layout.title
    return Lines(x, y, 0.8, color=colors, alpha=faintness(len(rows)), rows=rows, names=lambda at: title(rows[at]))


def grid_of(model: RegisterModel) -> Array:
    grid = model.smoothed.grid
    return model.smoothed.on_axis(np.interp(np.arange(2 * len(grid) - 1) / 2, np.arange(len(grid)), grid))


def values_of(model: RegisterModel, rows: Array, warped: bool) -> Array:
    own = model.some(rows, Derivative(model.options.deriv))
    return (own if warped else replace(own, coef=0 * own.coef)).values(grid_of(model)) * model.curves.sample.scale


def curves(model: RegisterModel, rows: Array, warped: bool, colors: Array | str = BLUE) -> Pane:
    """What was aligned, before or after. The mean is of these curves."""
    data, axis = model.curves.data, model.curves.axis
    (x, scale), values = position(axis, grid_of(model)), values_of(model, rows, warped)
    marks = [
        _crowd(model, x, values, rows, colors),
        Lines(x, mean_of(values), 2.2, color=INK, label="mean", fitted=True),
    ]
    label = caption(data.drop_attrs(deep=False).assign_attrs(value_attrs(data, (axis, model.options.deriv))), "value")
    title = sampled("Aligned" if warped else "Before", len(rows), model.curves.layout.size)
    return Pane(title, scale, Scale(label), marks, legend="upper right")


def warps_of(model: RegisterModel, rows: Array) -> Array:
    return position(model.curves.axis, model.some(rows, Derivative()).warps(grid_of(model)))[0]


def warps(model: RegisterModel, rows: Array, colors: Array | str = BLUE) -> Pane:
    x, scale = position(model.curves.axis, grid_of(model))
    marks: list[Mark] = [_crowd(model, x, warps_of(model, rows), rows, colors), Lines(x, x, 1, "--", color=GREY)]
    return Pane(
        "Warps", replace(scale, label=f"common {scale.label}"), replace(scale, label=f"own {scale.label}"), marks
    )


def panes_of(fit: RegisterFit, picture: Picture) -> list[Pane]:
    model = model_of(fit)
    rows = panes.select(model.curves.layout, picture.curves, MOST_CURVES)
    every = {"before": curves(model, rows, False), "aligned": curves(model, rows, True), "warps": warps(model, rows)}
    return [pane for kind, pane in every.items() if picture.kind in (kind, "all")]
