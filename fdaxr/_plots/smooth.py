"""Panes for smoothed curves."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._core.arrays import Array, reach
from .._curves.target import Target
from .._methods.fit import Picture, model_of
from .._methods.prediction import Derivative, Prediction
from .._methods.smooth import SmoothFit
from .._methods.smooth.diagnostics import Profile
from .._methods.smooth.model import SmoothModel
from . import panes
from .marks import GREY, INK, PALETTE, RED, Lines, Pane, Points, Rule, Scale, position, sampled


def _among(places: Array, x: Array, y: Array) -> Array:
    """Which of some even places lie among each curve's values. Beyond those, its fit is a guess."""
    ends, step = reach(x, ~np.isnan(y)), places[1] - places[0]
    return (ends[:, :1] - step < places) & (places < ends[:, 1:] + step)


def over_data(model: SmoothModel, rows: Array, deriv: int, band: str | None) -> Pane:
    """Some curves over their data, with a kind of band if they are few."""
    curves, order = model.curves, Derivative.read(deriv, model.curves.dim, model.basis)
    target = Target.even(curves.axis, curves.domain, int(np.clip(3 * model.basis.size, 300, 3000)))
    prediction = Prediction(curves, model.some(rows, order), target, "link" if order.along else "response", model.basis)
    shown = prediction.band(band) if band is not None and len(rows) <= len(PALETTE) else prediction.estimate()
    names = [curves.layout.title(row) for row in rows]
    title = names[0] if len(rows) == 1 else sampled("Smoothed curves", len(rows), curves.layout.size)
    seen = panes.observed(curves, rows)
    if not model.basis.periodic and not (among := _among(position(curves.axis, target.points)[0], *seen)).all():
        shown = shown.where(xr.DataArray(among, dims=(*prediction.predicted.layout.dims, target.dimension.dim)))
    return panes.curves(title, shown, curves.dim, None if order.along else seen, names, zero=order.along > 0)


def criterion(name: str, profile: Profile, log_lam: float) -> Pane:
    """A criterion over λ, with its minimum and the fit's own λ."""
    x, y = profile.log_lam / np.log(10), np.log10(1 + profile.excess)
    here = np.clip(log_lam / np.log(10), x[0], x[-1])
    marks = [
        Lines(x, y, color=INK, width=1.2),
        Rule(x=profile.best / np.log(10), color=GREY, label="best"),
        Points(np.array(here), np.array(np.interp(here, x, y)), 7, color=RED, cursor=True, fitted=True),
    ]
    return Pane(
        f"{name.upper()}: lower is better",
        Scale("log₁₀ λ"),
        Scale("log₁₀(1 + excess)"),
        marks,
        role="criterion",
        legend="upper center",
    )


def panes_of(fit: SmoothFit, picture: Picture) -> list[Pane]:
    model = model_of(fit)
    main = over_data(model, panes.select(model.curves.layout, picture.curves), picture.deriv, model.default_band)
    return [main] if model.record.psi is None else [main, panes.curves("", fit.log_lam(), model.curves.dim)]
