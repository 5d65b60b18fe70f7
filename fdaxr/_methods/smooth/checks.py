"""The checks of `smooth`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.arrays import Block
from ..._core.basis import DENSE
from ..._core.evidence import evidence
from ..._core.patterns import serial_correlation
from ..._core.serial import typical_step
from ..._curves import specs
from ..automatic import Resolved
from ..checks import residuals as shared
from ..checks.finding import Finding, typed
from ..checks.values import on_response
from .defaults import choose_basis
from .model import SmoothModel
from .serial import Serial, deviance
from .tuning import Problem

_TRIED = (0.0, 0.45, 0.8)  # correlations
_CLEAR_GAIN = 8.0  # in deviance
_MOST_CURVES = 12  # with gaps, each takes a solve of its own


def _correlation(problem: Problem, curves: Block) -> float:
    """A rough estimate of that of AR(1) errors; 0 unless they fit clearly better than independent ones."""
    if not (curves.common and curves.seen.all()):
        curves = curves.take(slice(_MOST_CURVES))
    step = typical_step(curves)
    losses = np.array([deviance(problem, curves, Serial(own, step)) for own in _TRIED])
    if losses[0] - losses.min() < _CLEAR_GAIN:
        return 0.0
    grid = np.linspace(0, 0.9, 19)
    return float(grid[np.polyval(np.polyfit(_TRIED, losses - losses[0], 2), grid).argmin()])


def _noise_under(model: SmoothModel, resolved: Resolved) -> float:
    """What REML takes for noise with this basis."""
    basis, rule = model.curves.support.place(resolved.basis, resolved.penalty)
    return float(evidence(model.pilot, basis, rule, True, basis.size > DENSE).noise[0])


def _on_tuning(model: SmoothModel) -> Iterator[Finding]:
    """Smooth residuals may come from a basis or a λ that was given."""
    options, cache, resolved = model.options, model.cache.nested("checks"), model.record.resolved
    if options.rule in ("auto", "reml", "gcv") and specs.is_open(options.basis):
        return
    best = cache.get("own", lambda own, _: _noise_under(model, own), resolved, model.pilot)
    if not specs.is_open(options.basis):
        free = replace(options, basis=None, penalty=None, lam="auto", df=None)
        automatic = choose_basis(model.curves, model.sample, free, cache, None)
        least = cache.get("automatic", lambda own, _: _noise_under(model, own), automatic, model.pilot)
        if best > 1.5 * least:
            remedy = {"basis": None} | ({} if options.penalty is None else {"penalty": None})
            message = (
                f"The basis of {model.basis.size} functions limits the fit: it leaves "
                f"{best / max(least, 1e-3 * best):,.1f} times the residual variance that {automatic.basis.n} "
                f"would. Try {typed(remedy)}."
            )
            yield Finding("basis", message, remedy, serious=isinstance(options.rule, str))
    now = float(np.nanmean(model.residuals.weighted.values**2))
    if not isinstance(options.rule, str) and now > 1.5 * best:
        message = (
            f"The fit misses the data: the given {'lam' if options.df is None else 'df'} leaves "
            f"{now / max(best, 1e-3 * now):,.1f} times the residual variance that they ask for. Try lam='auto'."
        )
        yield Finding("misfit", message, {"lam": "auto"}, serious=False)


def _on_residuals(model: SmoothModel) -> Iterator[Finding]:
    residuals = model.residuals
    if model.record.choices.serial is not None or not model.has_plain_noise or shared.are_trifling(residuals):
        return
    # A fit with many degrees of freedom takes correlated noise for signal, and leaves little trace of it.
    flexible = np.mean(np.asarray(residuals.leverage)[residuals.seen]) > 0.25
    if not flexible and serial_correlation(residuals) < 0.1:
        return
    tuning = list(_on_tuning(model))
    yield from tuning
    if any(finding.kind == "basis" for finding in tuning):
        return
    correlation = model.cache.get("correlation", _correlation, model.independent, model.pilot)
    if correlation >= 0.3:
        message = (
            f"The noise of neighbouring values is correlated (about {correlation:.1f}), so the fit follows it and "
            "the bands are too narrow. Try errors='ar1'."
        )
        yield Finding("serial correlation", message, {"errors": "ar1"})


def findings(model: SmoothModel) -> Iterator[Finding]:
    of_values = on_response(model.curves, model.sample, model.cache, takes_weights=True)
    yield from of_values
    if not of_values:  # they would distort all that follows
        yield from _on_residuals(model)
        yield from shared.on_swings(model, {"penalty": 1, "lam": "auto"})
        if model.has_plain_noise:
            yield from shared.on_unequal_noise(model, model.unequal, takes_weights=True)
    yield from shared.on_gap(model.curves)
