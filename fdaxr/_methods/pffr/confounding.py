"""The check for a covariate that stands in for what the reconstruction of a predictor curve has missed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.noise import CLEARLY
from ..._curves.checks import brief
from ..._curves.sample import Sample
from ..checks.finding import Finding
from .inputs import Values
from .integrals import Integral
from .model import PFFRModel
from .terms import Product


def _parts(model: PFFRModel, place: int, bound: Integral, values: Values) -> tuple[Array, float]:
    """The term's centred contribution (n, m), and the variance that it would have from the true curves."""
    own, grid = bound.curve.fpca.record.components, bound.curve.grid
    effect = bound.table(model.record.coef[model.design.matrix.spans[place]]) @ model.along(bound).T / bound.size
    shapes = Sample(grid, own.basis.evaluate(own.factor.T, grid)), np.arange(own.rank)
    by_component = bound.raw(Values(own.rank, {}, {bound.curve.name: shapes}), {}) @ effect
    known = np.asarray(bound.raw(values, {})) @ effect
    return known - known.mean(axis=0), float(np.sum(by_component**2) / effect.shape[1])


def on_confounding(model: PFFRModel, place: int, bound: Integral) -> Iterator[Finding]:
    """A covariate that goes with the known part of the term goes with the unknown part too, in proportion."""
    from scipy.special import chdtrc

    design = model.design
    others = [(k, own) for k, own in enumerate(design.bound) if isinstance(own, Product) and not own.curves]
    if not (others and bound.curve.replaces) or bound.window is not None:
        return
    values = design.source.values.take(model.plain.response.some)
    known, whole = _parts(model, place, bound, values)
    variance, covariance = np.mean(known**2), model.covariance("bayes")
    if not 0 < variance < whole:
        return
    for k, other in others:
        features, along, span = other.inputs(values), model.along(other), design.matrix.spans[k]
        features = features - features.mean(axis=0)
        share = np.mean((features @ np.linalg.lstsq(features, known, rcond=1e-8)[0]) ** 2) / variance
        bias = share * variance * (whole / variance - 1) ** 2
        error = np.vdot(
            np.kron(features.T @ features / len(known), along.T @ along / len(along)), covariance[span, span]
        )
        if bias > error and chdtrc(features.shape[1], len(known) * share) < CLEARLY:
            yield Finding(
                "confounding",
                f"The values of {brief(bound.curve.name)} show only about {variance / whole:.0%} of what "
                f"{bound.term.label} would explain, and {other.term.label} goes with those curves. So it takes up "
                f"some of the rest: its effect may be off by {np.sqrt(bias / error):.0f} or more standard errors, and "
                "its test finds too much. Only more values of each curve mend that.",
            )
            return
