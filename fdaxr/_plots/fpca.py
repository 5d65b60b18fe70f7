"""Panes for principal components."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._core.families import has_link
from .._curves.curves import Curves
from .._curves.target import Target
from .._methods.fit import Picture, model_of
from .._methods.flr.model import FLRModel
from .._methods.fpca import FPCAFit
from .._methods.fpca.labels import covariance_on
from .._methods.fpca.model import FPCAModel
from .._methods.prediction import Derivative, Prediction
from . import panes
from .marks import (
    BLUE,
    GREY,
    INK,
    PALETTE,
    RED,
    Lines,
    Mark,
    Pane,
    Points,
    Scale,
    caption,
    place,
    position,
    room,
    sampled,
    spread,
)
from .panes import scatter

LEVELS = ("between", "within")


def _line(curve: xr.DataArray, dim: Hashable) -> tuple[Array, Array]:
    x = place(curve[dim])[0]
    order = np.argsort(x)
    return x[order], curve.values[order]


def mean(curve: xr.DataArray, dim: Hashable, seen: tuple[Array, Array], total: int) -> Pane:
    marks = [Lines(*seen, 0.6, color=GREY, alpha=0.55), Lines(*_line(curve, dim), width=2.4)]
    return Pane(sampled("Mean", len(seen[1]), total), place(curve[dim])[1], Scale(caption(curve, "value")), marks)


def design(curves: Curves, seen: tuple[Array, Array]) -> Pane:
    """The pairs of times at which one curve was seen. Dense curves are thinned to 40 points."""
    x = np.where(np.isnan(seen[1]), np.nan, seen[0])[:, spread(seen[0].shape[1])]
    first, second = np.nonzero(~np.eye(x.shape[1], dtype=bool))
    pairs = x[:, first].ravel() + 1j * x[:, second].ravel()
    pairs, scale = np.unique(pairs[~np.isnan(pairs)]), position(curves.axis, np.zeros(1))[1]
    return scatter(sampled("Pairs of times", len(x), curves.layout.size), pairs.real, pairs.imag, scale, scale)


def scree(shares: Array, kept: int, most: int | None = None) -> Pane:
    shown = shares[: most or max(kept + 3, 6)]
    index = np.arange(1.0, len(shown) + 1)
    marks = [
        Lines(index, np.cumsum(shown), 1, "--", color=GREY, label="cumulative"),
        Lines(index, shown, 1, color=INK),
        Points(index, shown, 4, color=GREY),
        Points(index[:kept], shown[:kept], 7, label="kept"),
    ]
    return Pane("Scree", Scale("component", whole=True), Scale("share of variance"), marks, legend="center right")


def perturbation(centre: xr.DataArray, sized: xr.DataArray, dim: Hashable, k: int, share: float) -> Pane:
    marks = [
        Lines(*_line(centre, dim), color=INK, label="mean"),
        Lines(*_line(centre + 2 * sized.variable, dim), color=RED, style="--", label="+ 2 sd"),
        Lines(*_line(centre - 2 * sized.variable, dim), color=BLUE, style=":", label="− 2 sd"),
    ]
    return Pane(f"Component {k + 1} ({share:.1%})", place(centre[dim])[1], Scale(caption(centre, "value")), marks)


def functions(model: FPCAModel, level: int | None = None) -> Pane:
    """The components of the curves, or of one level."""
    if level is None:
        return eigenfunctions("Components", model, model.record.components.functions, model.record.count)
    own, count = model.split.components[level], model.split.counts[level]
    return eigenfunctions(LEVELS[level].capitalize(), model, own.functions, count)


def eigenfunctions(title: str, model: FPCAModel, coef: Array, count: int) -> Pane:
    """Those that there are colours for, faint if they are not kept."""
    curves = model.curves
    target = Target.even(curves.axis, curves.domain)
    (x, scale), values = position(curves.axis, target.points), model.at(coef[:, : len(PALETTE)].T, target)
    nothing, marks = np.array([np.nan]), list[Mark]()
    for k, line in enumerate(values):
        kept = k < count
        marks.append(Lines(nothing, nothing, color=PALETTE[k], label=str(k + 1), still=True))
        marks.append(
            Lines(
                x,
                line,
                1.5 if kept else 0.6,
                color=PALETTE[k],
                alpha=1 if kept else 0.3,
                names=f"component {k + 1}".format,
                fitted=kept,
            )
        )
    low, high = (np.nanmin(values), np.nanmax(values)) if values.size else (0, 0)
    above = room(x[:1], np.array([1.25 * high - 0.25 * low]))  # for the legend
    return Pane(title, scale, Scale("eigenfunction"), [*marks, above], legend="upper center")


def scores(values: Array) -> Pane:
    if values.shape[1] == 1:
        return scatter("Scores", np.arange(len(values)), values[:, 0], Scale("curve", whole=True), Scale("score 1"))
    return scatter("Scores", values[:, 0], values[:, 1], Scale("score 1"), Scale("score 2"))


def subject(model: FPCAModel | FLRModel, row: int, kind: str | None = None) -> Pane:
    """One subject's prediction and band, over its values."""
    curves, rows = model.curves, np.array([row])
    target = Target.even(curves.axis, curves.domain, 150)
    predicted = model.some(rows, Derivative())
    prediction = Prediction(curves, predicted, target, basis=model.basis, misjudged=model.misjudged)
    band = prediction.band(kind or model.default_band)
    return panes.curves(curves.layout.title(row), band, curves.dim, panes.observed(curves, rows))


def subjects(model: FPCAModel | FLRModel, chosen: object) -> list[Pane]:
    return [subject(model, row) for row in panes.select(model.curves.layout, chosen, 4)[:12]]


def panes_of(fit: FPCAFit, picture: Picture) -> list[Pane]:
    model = model_of(fit)
    curves, layout = model.curves, model.curves.layout
    match picture.kind:
        case "subjects":
            return subjects(model, picture.curves)
        case "mean":
            seen = panes.observed(curves, panes.select(layout, picture.curves, 150))
            if not has_link(model.family):
                return [mean(fit.mean, curves.dim, seen, layout.size)]
            if model.family.name == "binomial":  # lines between 0 and 1 would only fill the pane
                seen = seen[0][:0], seen[1][:0]
            typical = fit.mean.copy(data=model.family.mean(fit.mean.values)).drop_attrs(deep=False)
            pane = mean(typical.assign_attrs(curves.data.attrs), curves.dim, seen, layout.size)
            return [replace(pane, title="The curve with scores of 0")]
        case "design":
            return [design(curves, panes.observed(curves, panes.select(layout, picture.curves, 1000)))]
        case "covariance":
            surface = covariance_on(model, Target.even(curves.axis, curves.domain))
            return [panes.surface("Covariance", surface, surface.dims[0], surface.dims[1])]
        case "scree":
            return [scree(model.shares, fit.n_components)]
        case "scores":
            return [scores(model.scores(model.subjects(None)[1].take(spread(layout.size, 5000))))]
    own = {"between": fit.between, "within": fit.within}.get(picture.kind) or fit
    if not own.n_components:
        raise ValueError(f"There is no variance {picture.kind} the clusters, and so no component to draw.")
    sized, shares = own.components * np.sqrt(own.eigenvalues), own.explained.values
    found = [perturbation(fit.mean, sized[k], curves.dim, k, shares[k]) for k in range(min(own.n_components, 6))]
    return found if own is fit else [replace(pane, title=f"{pane.title}, {picture.kind}") for pane in found]
