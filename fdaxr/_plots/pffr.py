"""Panes for the terms and residuals of a regression."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from .._core.arrays import Array, Block
from .._curves.curves import Curves
from .._curves.target import Target
from .._formulas import find
from .._methods.fit import Picture, model_of
from .._methods.pffr import PFFRFit
from .._methods.pffr.model import PFFRModel
from .._methods.pffr.random import variances_of
from .._methods.prediction import Prediction
from . import panes
from .marks import (
    BLUE,
    GREY,
    PALETTE,
    ColorScale,
    Image,
    Lines,
    Pane,
    Points,
    Rule,
    Scale,
    caption,
    position,
    room,
    sampled,
    spread,
)


def effect(label: str, band: xr.Dataset, dim: Hashable, categorical: bool) -> Pane:
    """Whatever shape the effect has: a number, a curve, either for each level, or a surface."""
    dims = list(band.estimate.dims)
    level = dims.pop() if categorical else None
    names = [str(name) for name in band[level].values] if level is not None else []
    if not dims:
        x = np.arange(float(band.estimate.size))
        ends = np.column_stack([band.lower.values.ravel(), band.upper.values.ravel()])
        marks = [
            Rule(y=0, color=GREY, still=True),
            Lines(np.column_stack([x, x]), ends),
            Points(x, band.estimate.values.ravel(), 7),
        ]
        return Pane(label, Scale(ticks=names or [label]), Scale(caption(band.estimate)), marks)
    if len(dims) == 1:
        title = f"{label} = {names[0]}" if len(names) == 1 else label
        title += f", against {band.estimate.attrs['reference']}" if "reference" in band.estimate.attrs else ""
        return panes.curves(title, band, dims[0], names=names, zero=label != "intercept")
    if len(dims) == 3:
        band, label = band.isel({dim: band.sizes[dim] // 2}), f"{label}, at the middle of {dim}"
        dims.remove(dim)
    return panes.surface(label, band, dims[1], dims[0], roles=("predictor", "response") if dims[0] == dim else None)


def residual_curves(curves: Curves, block: Block) -> Pane:
    x, scale = position(curves.axis, np.broadcast_to(block.points, block.values.shape))
    order, rows = np.argsort(np.where(block.seen, x, np.inf), axis=1), spread(len(x))
    x, y = (np.take_along_axis(part, order, 1)[rows] for part in (x, block.values))
    lines = Lines(x, y, 0.7, color=BLUE, alpha=0.5)
    title, label = sampled("Residuals", len(rows), curves.layout.size), caption(curves.data, "value")
    return Pane(title, scale, Scale(label), [lines, Rule(y=0, color=GREY, still=True)])


def residuals(curves: Curves, block: Block) -> list[Pane]:
    """Residual curves, and their correlation between up to 50 stretches of the axis."""
    x, scale = position(curves.axis, np.broadcast_to(block.points, block.values.shape))
    bins = int(np.clip(np.sqrt(block.seen.sum()) / 3, 4, 50)) if not block.common else min(len(curves.distinct), 50)
    edges = np.quantile(np.unique(x[block.seen]), np.linspace(0, 1, bins))
    # One residual of each curve stands for each stretch, since averaging would hide the noise.
    picked = np.full((len(x), bins), np.nan)
    stretch = np.searchsorted((edges[1:] + edges[:-1]) / 2, x[block.seen])
    picked[np.nonzero(block.seen)[0], stretch] = block.values[block.seen] / (np.nanmax(np.abs(block.values)) or 1)
    there, values = 1.0 * ~np.isnan(picked), np.nan_to_num(picked)
    squares = (values**2).T @ there
    correlation = (
        values.T
        @ values
        / np.where((there.T @ there > 2) & (squares * squares.T > 0), np.sqrt(squares * squares.T), np.nan)
    )
    colors = ColorScale("correlation", -1, 1, "RdBu_r")
    return [
        residual_curves(curves, block),
        Pane("Correlation of residuals", scale, scale, [Image(edges, edges, correlation)], colors),
    ]


def term(model: PFFRModel, index: int, size: int = 61) -> tuple[xr.Dataset, Pane]:
    """A term's band, with `size` points in each direction of a surface, and its picture."""
    bound = model.design.bound[index]
    band = model.effect(index, size=size if bound.grids and len(bound.directions) > 1 else 150)
    categorical = not bound.grids and band.estimate.ndim > (bound.response is not None)
    return band, effect(bound.term.label, band, model.curves.dim, categorical)


def half_widths(band: xr.Dataset) -> Array:
    """Of the band of a surface, in the shape in which `effect` draws that."""
    half = band.upper.values - band.estimate.values
    return half[len(half) // 2] if half.ndim == 3 else half


def predicted(model: PFFRModel, row: int, covariates: Mapping[Hashable, float]) -> Pane:
    """The expected curve with its band, for one subject's predictor curves and groups, and these covariates."""
    curves = model.curves
    target = Target.even(curves.axis, curves.domain, 100)
    band = Prediction(curves, model.altered(row, covariates), target, basis=model.basis).band(model.default_band)
    pane = panes.curves("Predicted curve, as set above", band, curves.dim)
    fitted = model.cache.get("range", lambda _: some_curves(model, 30)[1], model.record)
    return replace(
        pane,
        marks=[
            *pane.marks,
            room(position(curves.axis, np.array(curves.domain))[0], np.array([np.nanmin(fitted), np.nanmax(fitted)])),
        ],
    )


def against_fitted(observed: Array, fitted: Array) -> Pane:
    ends = np.array([np.nanmin(observed), np.nanmax(observed)])
    diagonal = Lines(ends, ends, 1, color=GREY, still=True)
    return panes.scatter("Observed against fitted", fitted, observed, Scale("fitted"), Scale("observed"), [diagonal])


def own_curves(fit: PFFRFit) -> list[Pane]:
    """A spread of the groups' own curves, for each level and each of its effects."""
    model, found = model_of(fit), []
    assert model.data.random is not None
    for level in model.data.random.levels:
        whole = fit.random(level.term.label).estimate
        count, rows = whole.shape[1], spread(whole.shape[1], 150)
        for place, column in enumerate(level.columns):
            title = level.grouping.name + ("" if column.name is None else f": slope of {column.label}")
            own = whole[:, rows, place] if whole.ndim == 3 else whole[:, rows]
            found.append(panes.curves(sampled(title, len(rows), count, "groups"), own, model.curves.dim, zero=True))
    return found


def variances(model: PFFRModel) -> Pane:
    """Those of slopes are for a typical value of their variable, so that all have one unit."""
    curves, design, random = model.curves, model.data.random, model.record.choices.random
    assert design is not None and random is not None
    target = Target.even(curves.axis, curves.domain)
    found = variances_of(random, design, curves, target)
    sizes = [*(column.size for level in design.levels for column in level.columns), 1, 1]
    (x, scale), names = position(curves.axis, target.points), found[found.dims[0]].values
    marks = [
        Lines(x, line * size**2, color=PALETTE[k % len(PALETTE)], label=str(name))
        for k, (name, line, size) in enumerate(zip(names, found.values, sizes, strict=True))
    ]
    return Pane("Variance of each level", scale, Scale(caption(found)), [*marks, room(x[:1], np.zeros(1))])


def some_curves(model: PFFRModel, most: int) -> tuple[Block, Array]:
    """A spread of the curves in use, and their fitted values."""
    used = np.flatnonzero(model.plain.response.used)
    return model.observed_and_fitted(used[spread(len(used), most)])


def panes_of(fit: PFFRFit, picture: Picture) -> list[Pane]:
    model = model_of(fit)
    if picture.kind in ("random", "variances"):
        return own_curves(fit) if picture.kind == "random" else [variances(model)]
    if picture.kind == "residuals":
        block, fitted = some_curves(model, 1000)
        return residuals(model.curves, Block(block.points, block.values - fitted))
    places = range(len(fit.terms)) if picture.term is None else [find(model.design.terms, picture.term)]
    return [term(model, index)[1] for index in places]
