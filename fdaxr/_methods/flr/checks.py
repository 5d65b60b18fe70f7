"""The checks of `flr`."""

from __future__ import annotations

from collections.abc import Iterator

from ..checks import residuals as shared
from ..checks.finding import Finding
from ..checks.values import on_predictor, on_response
from ..fpca.checks import untuned
from .model import FLRModel


def findings(model: FLRModel, whole: bool) -> Iterator[Finding]:
    paired, options = model.paired, model.y.options
    of_values = [*on_response(paired.y, model.sample, model.cache), *on_predictor(paired.x, "x", model.cache)]
    yield from of_values
    if not of_values:  # they would distort all that follows
        by_hand, local = options.lam is not None or options.bandwidth is not None, model.record.y.method == "local"
        yield from shared.on_misfit(model, untuned(options), not by_hand, "Use pffr with ff(x).")
        yield from shared.on_swings(model, {"method": "likelihood"} if local else {"penalty": 1, "lam": None})
        yield from shared.on_groups(model, shared.groupings(paired.y, ()), (), takes_cluster=False)
    yield from shared.on_few_units(len(paired.complete), "subject")
    if whole:
        yield from shared.on_gap(model.curves)
