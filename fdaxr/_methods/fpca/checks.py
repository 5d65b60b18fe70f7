"""The checks of `fpca`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.families import has_link
from ..._core.patterns import serial_correlation
from ..checks import residuals as shared
from ..checks.family import on_dispersion, on_limits, under_family
from ..checks.finding import Finding, undone
from ..checks.values import on_response
from .model import FPCAModel
from .options import FPCAOptions
from .unseen_noise import on_baseline, on_proportional_noise


def untuned(options: FPCAOptions) -> dict[str, object]:
    """The options that undo what was tuned by hand."""
    bandwidth = options.bandwidth if options.method == "local" else None
    return undone(basis=options.basis, lam=options.lam, penalty=options.penalty, bandwidth=bandwidth)


def is_by_hand(options: FPCAOptions) -> bool:
    return options.lam is not None or options.bandwidth is not None


def steadier(model: FPCAModel) -> dict[str, object]:
    """The options that keep a fit from swinging between its points."""
    return {"method": "likelihood"} if model.record.method == "local" else {"penalty": 1, "lam": None}


def _on_correlation(model: FPCAModel) -> Iterator[Finding]:
    residuals = model.residuals
    correlation = serial_correlation(
        residuals.weighted, np.broadcast_to(residuals.leverage, residuals.seen.shape)[residuals.seen].mean()
    )
    if correlation > 0.35 and not shared.are_trifling(model.residuals):
        yield Finding(
            "serial correlation",
            f"What fpca takes for noise is correlated between neighbouring values (about {min(correlation, 1):.1f}), "
            "so the last components follow it, and the bands of single curves are too narrow. For those, use smooth "
            "with errors='ar1'.",
            serious=False,
        )


def findings(model: FPCAModel, whole: bool) -> Iterator[Finding]:
    family = model.family  # counts and yes-or-no curves repeat each other, and jump
    of_values = [] if has_link(family) else on_response(model.curves, model.curves.sample, model.cache)
    yield from under_family(of_values, model.options.family)
    if family is not None:
        yield from on_dispersion(family, family.scale, model.sample.block(model.some_rows))
        yield from shared.on_swings(model, steadier(model))
        yield from shared.on_gap(model.curves) if whole else ()
        return
    if of_values:  # they would distort all that follows
        return
    options, local = model.options, model.record.method == "local"
    remedy = untuned(options) or ({"method": "likelihood"} if local else {})
    otherwise = "Give the mean a larger basis, or use smooth."
    yield from shared.on_swings(model, steadier(model))
    yield from shared.on_misfit(model, remedy, otherwise, serious=not is_by_hand(options), whole=whole)
    yield from shared.on_few_points(model.curves)
    proportional = [] if is_by_hand(options) else list(on_proportional_noise(model))
    yield from proportional
    if whole:
        block = model.residuals.block
        yield from on_limits(
            block.values[block.seen] * model.sample.scale, ", without cluster" * (options.cluster is not None)
        )
        yield from _on_correlation(model)
        yield from on_baseline(model)
        if not proportional:
            yield from shared.on_unequal_noise(model, model.unequal, takes_weights=False)
        yield from shared.on_gap(model.curves)
