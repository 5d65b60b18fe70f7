"""The checks of `fpca`."""

from __future__ import annotations

from collections.abc import Iterator

from ..._core.patterns import serial_correlation
from ..checks import residuals as shared
from ..checks.finding import Finding
from ..checks.values import on_response
from .model import FPCAModel
from .options import FPCAOptions


def untuned(options: FPCAOptions) -> dict[str, object]:
    """The options that undo what was tuned by hand."""
    given: dict[str, object] = {"basis": options.basis, "lam": options.lam, "penalty": options.penalty}
    given |= {"bandwidth": options.bandwidth} if options.method == "local" else {}
    return {name: None for name, value in given.items() if value is not None}


def _on_correlation(model: FPCAModel) -> Iterator[Finding]:
    correlation = serial_correlation(model.residuals)
    if correlation > 0.35 and not shared.are_trifling(model.residuals):
        yield Finding(
            "serial correlation",
            f"What fpca takes for noise is correlated between neighbouring values (about {min(correlation, 1):.1f}), "
            "so the last components follow it, and the bands of single curves are too narrow. For those, use smooth "
            "with errors='ar1'.",
            serious=False,
        )


def findings(model: FPCAModel) -> Iterator[Finding]:
    of_values = on_response(model.curves, model.sample, model.cache)
    yield from of_values
    if not of_values:  # they would distort all that follows
        options, local = model.options, model.record.method == "local"
        remedy = untuned(options) or ({"method": "likelihood"} if local else {})
        by_hand = options.lam is not None or options.bandwidth is not None
        misfit = list(shared.on_misfit(model, remedy, not by_hand, "Give the mean a larger basis, or use smooth."))
        yield from misfit or _on_correlation(model)
        yield from shared.on_swings(model, {"method": "likelihood"} if local else {"penalty": 1, "lam": None})
        yield from shared.on_unequal_noise(model, model.unequal, takes_weights=False)
    yield from shared.on_gap(model.curves)
