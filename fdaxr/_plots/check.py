"""Panes that show a fit's residuals."""

from __future__ import annotations

import numpy as np

from .._core.serial import before
from .._methods.model import AnyModel
from .marks import GREY, RED, Lines, Pane, Rule, Scale, caption, position, sampled
from .panes import scatter


def panes_of(model: AnyModel) -> list[Pane]:
    from scipy.special import ndtri

    curves, residuals = model.curves, model.residuals
    own, seen, scale = residuals.weighted, residuals.seen, curves.sample.scale
    values, previous = own.values * scale, before(own)
    zero, residual = [Rule(y=0, color=GREY, still=True)], Scale("residual")
    x, along = position(curves.axis, residuals.points[seen])
    title = sampled("Along the curves", len(values), curves.layout.size)
    level = Scale(f"fitted {caption(curves.data, 'value')}")
    pairs = seen & (previous != np.arange(seen.shape[1]))
    ordered = np.sort(values[seen])
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    (low, middle, high), ends = np.quantile(ordered, [0.1587, 0.5, 0.8413]), normal[[0, -1]]
    line = [Lines(ends, middle + (high - low) / 2 * ends, 1, color=RED)]
    # Thinning must spare the tails, which are what this pane is for.
    shown = np.unique(np.searchsorted(normal, np.linspace(ends[0], ends[1], 500)).clip(0, len(normal) - 1))
    return [
        scatter(title, x, values[seen], along, residual, zero),
        scatter("Against the fit", scale * residuals.fitted[seen], values[seen], level, residual, zero),
        scatter(
            "Against the neighbour",
            np.take_along_axis(values, previous, 1)[pairs],
            values[pairs],
            Scale("the residual before"),
            residual,
            zero,
        ),
        scatter("Against a normal sample", normal[shown], ordered[shown], Scale("normal quantile"), residual, line),
    ]
