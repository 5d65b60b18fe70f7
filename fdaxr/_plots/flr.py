"""Panes for a regression through components."""

from __future__ import annotations

from .._curves.target import Target
from .._methods.fit import Picture, model_of
from .._methods.flr import FLRFit
from .._methods.flr.fit import beta_on
from . import panes
from .fpca import subjects
from .marks import GREY, Pane, Rule


def beta(fit: FLRFit, size: int = 61) -> Pane:
    model = model_of(fit)
    t, s = (Target.even(own.curves.axis, own.curves.domain, size) for own in (model.y, model.x))
    surface = beta_on(model, t, s)
    return panes.surface("β", surface, surface.dims[1], surface.dims[0], roles=("predictor", "response"))


def r2(fit: FLRFit) -> Pane:
    limits = [Rule(y=limit, color=GREY, still=True) for limit in (0, 1)]
    return panes.curves("Pointwise R²", fit.r2_pointwise, model_of(fit).curves.dim, extra=limits)


def panes_of(fit: FLRFit, picture: Picture) -> list[Pane]:
    if picture.kind == "subjects":
        return subjects(model_of(fit), picture.curves)
    return [r2(fit) if picture.kind == "r2" else beta(fit)]
