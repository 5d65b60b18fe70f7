"""Panes for the fits of several variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._methods.fit import Picture
from .._methods.several import JointFPCA, SmoothFits
from .._methods.several.base import parts_of
from .._methods.several.joint_fit import joint_of
from . import fpca, panes, smooth
from .marks import Pane, spread

_ACROSS = 3


def of_smooths(fit: SmoothFits, picture: Picture) -> list[list[Pane]]:
    found = [smooth.panes_of(own, picture)[0] for own in fit.values()]
    return [found[k : k + _ACROSS] for k in range(0, len(found), _ACROSS)]


def of_joint(fit: JointFPCA, picture: Picture) -> list[list[Pane]]:
    """A row for each variable."""
    model = joint_of(fit)
    layout, variables = model.own.layout, range(len(model.parts))
    match picture.kind:
        case "scree":
            return [[fpca.scree(model.shares, fit.n_components)]]
        case "scores":
            return [[fpca.scores(model.own.take(spread(layout.size, 5000)).scores[:, : fit.n_components])]]
        case "mean":
            return [fpca.panes_of(own, picture) for own in parts_of(fit).values()]
        case "subjects":
            rows = panes.select(layout, picture.curves, _ACROSS)[:6]
            return [[fpca.subject(model.variable(k), row) for row in rows] for k in variables]
    means, sized, found = fit.mean, fit.components * np.sqrt(fit.eigenvalues), []
    for name, part in zip(model.fits, model.parts, strict=True):
        shown = range(min(fit.n_components, _ACROSS))
        row = [fpca.perturbation(means[name], sized[name][k], part.curves.dim, k, model.shares[k]) for k in shown]
        found.append(
            [row[0], *(replace(own, marks=[replace(mark, label=None) for mark in own.marks]) for own in row[1:])]
        )
    return found
