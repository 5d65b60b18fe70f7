"""Checks for a covariate that stands in for something else: unseen parts of a predictor, or the groups' own curves."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import Array
from ..._core.noise import CLEARLY
from ..._curves.checks import brief
from ..._curves.groups import some_whole
from ..._curves.sample import Sample
from ..checks.finding import Finding
from ..checks.residuals import ENOUGH_UNITS
from .inputs import Values
from .integrals import Integral
from .model import PFFRModel
from .terms import Product

_MOST_CURVES = 500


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


def _slope(z: Array, r: Array, groups: Array) -> tuple[float, float]:
    """Through the origin, with a variance that needs only the groups to be independent."""
    slope, pulls = z @ r / (z @ z), np.bincount(groups, z * r)
    return float(slope), float(np.sum((pulls - slope * np.bincount(groups, z * z)) ** 2) / (z @ z) ** 2)


def on_group_means(model: PFFRModel) -> Iterator[Finding]:
    """The groups' own curves must be unrelated to the covariates. If not, the residuals slope otherwise within them."""
    from scipy.special import stdtr

    random, response, design = model.data.random, model.plain.response, model.design
    names = [name for name in model.covariates if any(name in term.names for term in design.terms)]
    if random is None or not names or response.count < ENOUGH_UNITS:
        return
    rows = np.sort(some_whole(response.units, response.order, _MOST_CURVES))
    block, level = response.sample.block(rows), random.levels[0]
    residuals = block.values - design.matrix.evaluate(model.record.coef, design.inputs_at(rows), block.points)
    _, groups, sizes = np.unique(level.grouping.codes[rows], return_inverse=True, return_counts=True)
    r = np.nanmean(np.where(block.seen, residuals, np.nan), axis=1)
    r_means = np.bincount(groups, r) / sizes
    for name in names:
        z = design.source.values.numbers[name][rows]
        means = np.bincount(groups, z) / sizes
        if min(np.var(z - means[groups]), means.var()) <= 1e-6 * z.var() or len(sizes) < ENOUGH_UNITS:
            continue
        within, of_within = _slope(z - means[groups], r - r_means[groups], groups)
        between, of_between = _slope(means - means.mean(), r_means - r_means.mean(), np.arange(len(sizes)))
        apart = abs(between - within) / np.sqrt(of_within + of_between + 1e-300)
        if within**2 > of_within and 2 * stdtr(len(sizes) - 2, -apart) < 5 * CLEARLY:
            yield Finding(
                "confounding",
                f"The effect of {brief(name)} differs within and between the groups of {level.term.label}, and the fit "
                f"mixes the two. For the effect within them, add each group's mean of {brief(name)} as a term.",
            )
            return
