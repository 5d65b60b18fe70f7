"""The checks of `fpca`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.families import has_link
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


def _on_roughness(model: FPCAModel) -> Iterator[Finding]:
    """Never serious: curves that are rough by nature look the same, and the default band allows for it."""
    found, sigma2 = model.roughness, model.record.components.sigma2
    if found is None or model.misjudged() < 0.25 * sigma2 or shared.are_trifling(model.residuals):
        return
    if not found.correlation:
        yield Finding(
            "rough curves",
            f"The curves are as rough as random walks, and about {model.misjudged() / sigma2:.0%} of sigma2 is detail "
            "of theirs that the components leave out. The default band allows for it.",
            serious=False,
        )
    else:
        yield Finding(
            "serial correlation",
            f"The curves seem to hold noise with a correlation of about {found.correlation:.1f} between neighbouring "
            f"values, and a standard deviation of {np.sqrt(found.variance) * model.sample.scale:.2g}. The later "
            "components follow it, and sigma2 leaves that part out. The default band allows for it. For the smooth "
            "curves beneath it, use smooth with errors='ar1'.",
            serious=False,
        )


def findings(model: FPCAModel, whole: bool) -> Iterator[Finding]:
    family = model.family  # counts and yes-or-no curves repeat each other, and jump
    of_values = [] if has_link(family) else on_response(model.curves, model.curves.sample, model.cache)
    yield from under_family(of_values, model.options.family)
    if of_values and family is None:  # they would distort all that follows
        return
    options, local = model.options, model.record.method == "local"
    remedy = untuned(options) or ({"method": "likelihood"} if local else {})
    otherwise = "Give the mean a larger basis, or use smooth."
    yield from shared.on_swings(model, steadier(model))
    yield from shared.on_misfit(model, remedy, otherwise, serious=not is_by_hand(options), whole=whole)
    if family is not None:
        yield from on_dispersion(family, family.scale, model.sample.block(model.some_rows))
        yield from shared.on_gap(model.curves) if whole else ()
        return
    yield from shared.on_few_points(model.curves)
    proportional = [] if is_by_hand(options) else list(on_proportional_noise(model))
    yield from proportional
    if whole:
        block = model.residuals.block
        yield from on_limits(
            block.values[block.seen] * model.sample.scale, ", without cluster" * (options.cluster is not None)
        )
        yield from _on_roughness(model)
        yield from on_baseline(model)
        if not proportional:
            yield from shared.on_unequal_noise(model, model.unequal, takes_weights=False)
        yield from shared.on_gap(model.curves)
