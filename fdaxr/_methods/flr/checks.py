"""The checks of `flr`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..checks import residuals as shared
from ..checks.finding import Finding
from ..checks.values import on_predictor, on_response
from ..fpca.checks import is_by_hand, steadier, untuned
from .model import FLRModel


def findings(model: FLRModel, whole: bool) -> Iterator[Finding]:
    paired, options = model.paired, model.y.options
    of_values = [*on_response(paired.y, model.sample, model.cache), *on_predictor(paired.x, "x", model.cache)]
    yield from of_values
    if not of_values:  # they would distort all that follows
        serious = not is_by_hand(options)
        yield from shared.on_misfit(model, untuned(options), "Use pffr with ff(x).", serious=serious, whole=whole)
        yield from shared.on_swings(model, steadier(model.y))
        if paired.clusters is None:
            yield from shared.on_groups(model, shared.groupings(paired.y, ()), (), has_formula=False)
    yield from shared.on_few_units(paired.units, "subject" if paired.clusters is None else "cluster")
    if paired.complete_clusters is not None:
        yield from shared.on_large_clusters(np.unique(paired.complete_clusters, return_counts=True)[1])
    if whole:
        yield from shared.on_gap(model.curves)
