"""The check for an effect that is narrow in time, such as that of rain on a river: no smooth surface can follow it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.patterns import Lags
from ..._core.regression.margins import integrals_up_to
from ..._formulas import quoted
from ..checks.finding import Finding
from .integrals import Integral
from .model import PFFRModel

_CELLS, _LAGS = 400, 45  # at most: stretches of the predictor's axis, and how many of them to look back and ahead
_HARM = 0.15  # of the residual variance


def _detail(model: PFFRModel, bound: Integral, edges: Array) -> Array:
    """In each cell, what the curves of the residuals have of the predictor beyond its mean and the term's basis."""
    sample, rows = model.design.source.values.curves[bound.curve.name]
    grid, x = bound.curve.grid, np.nan_to_num(sample.block(rows[model.some_rows]).values)
    cells = np.diff(integrals_up_to(grid, x, np.ones((len(grid), 1)), edges)[..., 0])
    cells -= cells.mean(axis=0)
    frame = np.linalg.qr(bound.margins[0]((edges[1:] + edges[:-1]) / 2))[0]
    return cells - cells @ frame @ frame.T


def on_lags(model: PFFRModel, bound: Integral) -> Iterator[Finding]:
    mine, theirs, grid = model.curves.axis, bound.curve.curves.axis, bound.curve.grid
    count = min(len(grid) - 1, _CELLS)
    if bound.response is None or mine.kind != theirs.kind or count < 2 * bound.features:
        return
    shift = mine.shift_to(theirs, bound.term.label)
    step, residuals, reach = np.ptp(grid) / count, model.residuals, min(count // 6, _LAGS)
    cells = np.round((residuals.points + shift - grid[0]) / step).astype(int)
    edges = grid[0] + step * (np.arange(count + 2) - 0.5)

    def regression(own: Integral, seen: Array) -> Lags | None:
        return Lags.of(seen, cells, _detail(model, own, edges), reach)

    lags = model.cache.nested("lags").get(bound.term.label, regression, bound, residuals.seen)
    if lags is None:
        return
    share, effects = lags.explained(residuals.weighted.values)
    if share < _HARM:
        return
    label, name, power = bound.term.label, quoted(str(bound.curve.name)), effects**2 / (effects @ effects)
    if bound.window is None and power[reach] > 0.8:
        advice = f"Add {name} to the formula as it is, for its effect at the same point."
    elif bound.window is not None or power[:reach].sum() < 0.3:
        past = reach * step if bound.window is None or np.isinf(bound.window) else bound.window
        advice = f"For an effect that goes by the lag, write c(ff({name}, past={past:.3g})), in its place or beside it."
    else:
        advice = f"Give {label} a larger basis."
    yield Finding(
        "narrow effect",
        f"The effect of {label} is narrower than its surface can follow: the values of {name} within "
        f"{reach * step:.3g} of each point still explain {share:.0%} of the residual variance. The surface is blurred, "
        f"and its band too narrow. {advice}",
    )
