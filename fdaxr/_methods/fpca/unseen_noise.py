"""Checks for noise that `fpca` takes for shape. It leaves no trace in the residuals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Block
from ..._core.covariance.components import Components
from ..._core.screening import above_zero
from ..automatic import WORTH
from ..checks.finding import Finding, fold
from .model import FPCAModel
from .options import FPCAOptions

_WIDE = 10  # the range of levels from which one size of noise is implausible
_FOLLOWED = 0.5  # the leverage from which a fit hides much of a value's noise


def _deviance(model: Components, block: Block) -> float:
    moments = model.moments(block)
    z, root = model.posterior(moments)
    determinants = -2 * len(z) * np.log(root.diagonal(0, 1, 2)).sum(axis=1).mean()
    misfit = (moments.squares.sum() - np.vdot(z, moments.rhs)) / model.sigma2
    return float(moments.count.sum() * np.log(model.sigma2) + determinants + misfit)


def _of_logs(model: FPCAModel, block: Block) -> tuple[float, float]:
    """The variance of the noise of the logarithms; and what their fit gains in deviance for each value."""
    logs = Block(block.points, np.log(block.values))
    own = FPCAModel.estimated(model.curves.with_block(logs), FPCAOptions()).record.components
    gain = _deviance(model.record.components, block) - _deviance(own, logs) - 2 * np.nansum(logs.values)
    return own.sigma2, gain / block.seen.sum()


def on_proportional_noise(model: FPCAModel) -> Iterator[Finding]:
    """In sparse curves the low values set σ², and components take up the larger noise of the high ones."""
    residuals = model.residuals
    seen, values = residuals.seen, residuals.block.values[residuals.seen]
    positive = above_zero(residuals.block) if model.record.method == "likelihood" else None
    if positive is None:
        return
    low, upper, high = np.quantile(values, [0.05, 0.75, 0.95])
    large = seen & (residuals.block.values >= upper)
    if high < _WIDE * low or np.broadcast_to(residuals.leverage, seen.shape)[large].mean() < _FOLLOWED:
        return
    relative, gain = model.cache.get("logs", lambda _: _of_logs(model, positive), model.record.components)
    if gain < WORTH:
        return
    assumed = model.record.components.sigma2 * model.unequal.shape(residuals.points, residuals.fitted)[large].mean()
    ratio = np.sqrt(relative * np.mean(residuals.block.values[large] ** 2) / assumed)
    if ratio > 1.5:
        remedy = {"family": "gamma"} if model.options.cluster is None and values.all() else {}
        message = (
            f"The noise seems to be about {np.sqrt(relative):.0%} of the level. At the high values that is "
            f"{fold(ratio)} what the fit allows for, so it follows their noise and its bands are too narrow there. "
            + ("Try family='gamma', or fit the logarithms." if remedy else "Fit the logarithms, with any zeros masked.")
        )
        yield Finding("unequal noise", message, remedy)


def on_baseline(model: FPCAModel) -> Iterator[Finding]:
    """Never serious: a dose or a running total starts at exactly 0 too."""
    block, start = model.residuals.block, model.curves.domain[0]
    first = block.values[block.seen & (block.points == start)]
    noise = model.record.choices.estimate.sigma2
    if len(first) >= 0.9 * len(block.values) and np.var(first) < 1e-6 * noise:
        message = (
            f"All curves start at exactly {first[0] * model.sample.scale:g}. If you have taken each relative to a "
            "measured baseline, its noise is now in all later values, where it passes for a component and makes the "
            "bands too narrow. Then fit the raw values, and subtract the fitted start."
        )
        yield Finding("baseline", message, serious=False)
