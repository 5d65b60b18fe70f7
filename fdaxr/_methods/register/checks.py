"""The checks of `register`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.joining import mean_of
from ..._curves.checks import plural, some
from ..checks.finding import Finding, typed
from ..checks.values import on_response
from ..prediction import Derivative
from .model import RegisterModel

_ENOUGH_VALUES = 8


def _on_few_values(model: RegisterModel) -> Iterator[Finding]:
    typical = int(np.median(model.sample.counts[model.smoothed.rows]))
    if typical < _ENOUGH_VALUES:
        yield Finding(
            "few values",
            f"The typical curve has only {plural(typical, 'value')}, too few to tell its timing from its height. Give "
            "landmarks, or use fpca, which takes both for one.",
        )


def _on_cycles(model: RegisterModel, values: Array) -> Iterator[Finding]:
    """Curves that end where they begin, at levels that differ, have been cut out of a cycle at different phases."""
    curves, ends = model.curves, model.smooth.some(model.looked_at, Derivative()).values(np.array(model.basis.domain))
    if len(ends) < 5 or model.basis.periodic or model.options.deriv:
        return
    mean, spread = mean_of(values), ends.var(axis=0).mean()
    steps = np.diff(mean)
    # Without shifts, ends that differ little may be mere levels. Not if the curves run on steeply from end to start.
    runs_on = abs(steps[0] - steps[-1]) < 0.3 * abs(steps[0]) and abs(steps[0]) > 0.3 * np.nanmax(np.abs(steps))
    least = 0.03 if runs_on else 0.3 if model.options.kind == "shift" else np.inf
    jumps = np.diff(ends)  # the last point may lie a step short of the next cycle
    slack = runs_on * abs(steps[0]) * len(steps) / (len(curves.distinct) - 1)
    if jumps.var() + max(abs(jumps.mean()) - slack, 0) ** 2 < 0.1 * spread and spread > least * (np.nanvar(mean) or 1):
        period = float(f"{np.ptp(curves.domain) + np.median(np.diff(curves.distinct)):.6g}")
        yield Finding(
            "periodic",
            "Each curve ends about where it begins, yet no warp can move it past an end. If the curves are "
            f"cycles, give their length, as with {typed({'period': period})}.",
            {"period": period},
        )


def _on_shapes(model: RegisterModel, values: Array) -> Iterator[Finding]:
    """After alignment each curve should be about a multiple of the mean, plus a level."""
    mean, known = mean_of(values), ~np.isnan(values)
    own, shape = (part - mean_of(part.T)[:, None] for part in (values, np.where(known, mean, np.nan)))
    sizes = np.sqrt(np.nansum(own**2, axis=1) * np.nansum(shape**2, axis=1))
    alike = np.nansum(own * shape, axis=1) / np.where(sizes > 0, sizes, np.nan)
    if np.isnan(alike).all():
        return
    low, typical = np.nanquantile(alike, [0.2, 0.5])
    if low < 0.6:
        yield Finding(
            "no common shape",
            f"The curves share little shape: once aligned, a fifth have a correlation of {low:.2f} or less "
            "with their mean. The warps may follow chance. Align groups of like curves apart, or give landmarks.",
        )
        return
    odd = np.flatnonzero(1 - alike > max(0.3, 8 * (1 - typical)))
    if len(odd):
        names = some(model.looked_at[odd[np.argsort(alike[odd])]], 3, model.curves.layout.title)
        yield Finding(
            "unlike curves",
            f"{plural(len(odd), 'curve')} still unlike the mean, and perhaps matched to the wrong peaks: {names}. "
            "Look at plot(), and if so give landmarks.",
        )


def _on_rising(model: RegisterModel, values: Array) -> Iterator[Finding]:
    mean = mean_of(values)
    steps = np.diff(mean[~np.isnan(mean)])
    if not model.options.deriv and np.abs(steps).sum() < 1.02 * abs(steps.sum()):
        yield Finding(
            "no peaks",
            f"The curves only {'rise' if steps.sum() > 0 else 'fall'}, so a higher one is hard to tell from one that "
            "is ahead. Their slopes may have peaks: try deriv=1.",
            {"deriv": 1},
            serious=False,
        )


def findings(model: RegisterModel, whole: bool) -> Iterator[Finding]:
    of_values = on_response(model.curves, model.sample, model.cache)
    yield from of_values
    if of_values or model.record.template is None:
        return
    grid = model.smoothed.on_axis(model.smoothed.grid)
    values = model.some(model.looked_at, Derivative(model.options.deriv)).values(grid)
    found = [*_on_few_values(model), *_on_cycles(model, values)]
    # A stiff λ by hand leaves curves unlike on purpose.
    yield from found or (_on_shapes(model, values) if model.options.lam is None else ())
    if whole:
        yield from _on_rising(model, values)
