"""The checks of `varying_smoother`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._formulas import quoted
from ..checks import residuals as shared
from ..checks.finding import Finding, fold, undone
from ..checks.values import on_covariate, on_response
from .line_model import LineModel
from .model import VaryingModel


def _on_line(model: LineModel, whole: bool) -> Iterator[Finding]:
    options, name = model.options, str(model.axis.name)
    remedy = undone(basis=options.basis, lam=options.lam, n_components=options.n_components)
    by_hand = options.lam is not None or options.n_components is not None
    if model.table.scattered:  # no method here has more locations to follow the shape with
        otherwise = f"The values are too scattered to show it at each location. Use pffr with s({quoted(name)})."
        yield from shared.on_misfit(model, remedy, otherwise, serious=not by_hand, whole=whole)
    elif options.method != "separate":
        yield from shared.on_misfit(model, remedy or {"method": "separate"}, "", serious=not by_hand, whole=whole)
    if options.method != "separate":
        yield from shared.on_swings(model, {"method": "separate"})
    if model.clusters is None:
        candidates = shared.groupings(model.curves, [model.axis.name])
        yield from shared.on_groups(model, candidates, [np.nan_to_num(model.t)], has_formula=False)


def _on_noise(model: VaryingModel) -> Iterator[Finding]:
    trend = model.separate.noise_trend
    if trend is not None and trend.ratio > 2.5:
        yield Finding(
            "unequal noise",
            f"The size of the residuals varies {fold(trend.ratio)} with "
            f"{model.axis.name}. The default bands and linearity_test allow for that, but the pointwise df does not.",
            serious=False,
        )


def findings(model: VaryingModel, whole: bool) -> Iterator[Finding]:
    of_values = list(on_response(model.curves, model.sample, model.cache))
    if not model.axis.is_time:
        of_values += on_covariate(model.t, str(model.axis.name))
    yield from of_values
    if not of_values:  # they would distort all that follows
        if isinstance(model, LineModel):
            yield from _on_line(model, whole)
        if whole:
            yield from _on_noise(model)
    yield from shared.on_few_units(model.units, "curve" if model.clusters is None else "cluster")
    if model.clusters is not None:
        yield from shared.on_large_clusters(model.clusters.sizes)
    if whole:
        yield from shared.on_gap(model.curves)
