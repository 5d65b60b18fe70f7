"""The link between the components of X and of Y. Equations are those of Yao, Müller and Wang (2005)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, inverse_lower, row_numbers
from ..._core.covariance import local
from ..._core.covariance.components import Components, score_equations, score_regression
from ..._core.covariance.likelihood import Model
from ..._core.covariance.moments import Estimate, centred
from ..._curves.checks import pair, some
from ..._curves.curves import Curves
from ..._curves.groups import Cluster, Grouping, shuffled
from ..._curves.labels import Layout, positions
from ..._curves.sample import Sample, total_of_pairs
from ..fpca.around import refine
from ..fpca.estimator import Estimator, likelihood_of, too_narrow
from ..fpca.options import FPCAOptions
from .options import FLROptions

_FOLDS = 30


def _x_rows(y: Layout, x: Layout) -> Array:
    """For each curve of Y, the same subject's curve of X, or −1."""
    if set(x.dims) != set(y.dims):
        raise ValueError(
            f"x counts its curves along {some(x.dims) or 'nothing'}, but y along {some(y.dims) or 'nothing'}."
        )
    rows = row_numbers(x.size).reshape(x.shape).transpose([x.dims.index(dim) for dim in y.dims])
    for axis, dim in enumerate(y.dims):
        found = positions(y.data, x.data, dim, "x", partly=True)
        if found is not None:
            rows = np.take(np.insert(rows, rows.shape[axis], -1, axis=axis), found, axis=axis)
    return rows.ravel()


def _subjects(y: Curves, x: Curves, rows: Array) -> Array:
    """Every subject with any data as (row of X, row of Y), with −1 for no data, in an order set by their values."""
    of_x, of_y = x.sample.order, y.sample.order
    of_y = of_y[y.sample.counts[of_y] > 0]
    partner = np.where(x.sample.counts[rows[of_y]] > 0, rows[of_y], -1)
    if np.count_nonzero(partner >= 0) < 3:
        raise ValueError(
            f"flr needs at least 3 subjects with values of both x and y, and found {np.count_nonzero(partner >= 0)}. "
            f"Do their labels match? x has {some(x.layout.label(i) for i in range(min(x.layout.size, 3)))}, …; "
            f"y has {some(y.layout.label(i) for i in range(min(y.layout.size, 3)))}, …"
        )
    single = x.sample.counts > 0
    single[partner[partner >= 0]] = False
    alone = of_x[single[of_x]]
    pairs = np.full((len(of_y) + len(alone), 2), -1, np.result_type(partner, of_y))
    pairs[: len(of_y), 0], pairs[: len(of_y), 1], pairs[len(of_y) :, 0] = partner, of_y, alone
    return pairs


def _complete(pairs: Array) -> Array:
    return pairs if pairs.min() >= 0 else pairs[(pairs >= 0).all(axis=1)]


@dataclass(frozen=True, eq=False)
class Paired:
    """X and Y, and which of their curves belong together."""

    x: Curves
    y: Curves
    x_rows: Array  # for each curve of Y
    pairs: Array  # see `_subjects`
    clusters: Array | None = None  # of the pairs

    @classmethod
    def of(cls, x: Curves, y: Curves, cluster: Cluster) -> Paired:
        x.require(curves=3, purpose="flr")
        y.require(curves=3, purpose="flr")
        rows = _x_rows(y.layout, x.layout)
        pairs = _subjects(y, x, rows)
        if cluster is None:
            return cls(x, y, rows, pairs)
        codes = Grouping.of_cluster(y.layout, cluster, y.sample.counts > 0).codes
        of_x = np.full(x.layout.size + 1, -1)
        of_x[rows] = codes
        found = np.where(pairs[:, 1] >= 0, codes[pairs[:, 1]], of_x[pairs[:, 0]])
        return cls(x, y, rows, pairs, np.where(found >= 0, found, codes.max() + 1 + np.arange(len(found))))

    @cached_property
    def _labels(self) -> list[xr.DataArray | None]:
        if self.clusters is None:
            return [None, None]
        found = [np.full(own.layout.size + 1, np.nan) for own in (self.x, self.y)]
        found[0][self.pairs[:, 0]], found[1][self.pairs[:, 1]] = self.clusters, self.clusters
        return [own.layout.wrap(codes[:-1], name="cluster") for own, codes in zip((self.x, self.y), found, strict=True)]

    def options(self, options: FLROptions, side: int) -> FPCAOptions:
        """Those of the components of X, which is side 0, or of Y."""
        return replace(options.of(side), cluster=self._labels[side])

    @property
    def complete_clusters(self) -> Array | None:
        return None if self.clusters is None else self.clusters[(self.pairs >= 0).all(axis=1)]

    @property
    def units(self) -> int:
        """The independent ones that have both."""
        return len(self.complete if self.complete_clusters is None else np.unique(self.complete_clusters))

    @property
    def complete(self) -> Array:
        """The pairs of the subjects that have both."""
        return _complete(self.pairs)


def some_pairs(pairs: Array, most: int) -> Array:
    """The places of up to `most` of them, drawn at random."""
    return np.arange(len(pairs)) if len(pairs) <= most else np.random.default_rng(0).choice(len(pairs), most, False)


def samples_of(samples: Sequence[Sample], pairs: Array) -> list[Sample]:
    """X and Y, with a row for each pair: in memory if they are few, and else in the order in which Y is stored."""
    if len(pairs) <= min(own.most_held for own in samples):
        return [own.take(rows) for own, rows in zip(samples, pairs.T, strict=True)]
    if (pairs[1:, 1] <= pairs[:-1, 1]).any():
        pairs = pairs[np.lexsort(pairs.T)]
    return [own.at(rows) for own, rows in zip(samples, pairs.T, strict=True)]


def fit_jointly(
    estimators: tuple[Estimator, Estimator],
    starts: tuple[Estimate, Estimate],
    log_lams: tuple[float | None, ...],
    pairs: Array,
    least: int | None,
) -> tuple[Estimate, Estimate]:
    """Link two separate fits, keeping a total rank of `least` or more; or if that is None, refit linked ones."""
    if all(own.design.is_held for own in estimators):
        return _fit_held(estimators, starts, log_lams, pairs, least)
    samples = [own.design.sample for own in estimators]
    some = pairs[some_pairs(pairs, min(own.most_held for own in samples))]
    held = estimators[0].on(some[:, 0]), estimators[1].on(some[:, 1])
    found = _fit_held(held, starts, log_lams, np.tile(np.arange(len(some))[:, None], 2), least)
    if len(some) == len(pairs):
        return found
    samples = samples_of(samples, pairs)
    x, y = refine(held, found, lambda _: samples, len(pairs))
    return x, y


def _fit_held(
    estimators: tuple[Estimator, Estimator],
    starts: tuple[Estimate, Estimate],
    log_lams: tuple[float | None, ...],
    pairs: Array,
    least: int | None,
) -> tuple[Estimate, Estimate]:
    near = [estimator.around(start) for estimator, start in zip(estimators, starts, strict=True)]
    model = (likelihood_of(starts[0]) if least is None else Model)(
        [replace(own.on(rows), log_lam=given) for own, rows, given in zip(near, pairs.T, log_lams, strict=True)]
    )
    standard = [own.lowered(start) for own, start in zip(near, starts, strict=True)]
    state = model.replicate(standard) if least is None else model.link(standard, least)
    x, y = (own.estimator.raised(half, own.offset) for own, half in zip(near, model.estimates(state), strict=True))
    return _half(x, state.converged), _half(y, state.converged)


def _half(own: Estimate, converged: bool) -> Estimate:
    return Estimate(own.mean, own.factor, own.sigma2, own.tuning, own.df, converged, spread=own.spread)


def cross_widths(
    estimators: tuple[Estimator, Estimator], estimates: tuple[Estimate, Estimate], paired: Paired, asked: object
) -> tuple[float, float]:
    """The bandwidths of the local cross-covariance: as given, or by five folds of the subjects."""
    if not (isinstance(asked, str) and asked == "cv"):
        x, y = (
            own.axis.span(h, "cross_bandwidth")
            for own, h in zip((paired.x, paired.y), pair("cross_bandwidth", asked), strict=True)
        )
        return x, y
    left, right = (
        centred(own.design.sample.block(rows), own.basis, estimate.mean)
        for own, estimate, rows in zip(estimators, estimates, paired.complete.T, strict=True)
    )
    folds = estimators[1].design.folds(5, estimators[1].seed)[
        np.searchsorted(estimators[1].design.filled, paired.complete[:, 1])
    ]
    return local.cross_bandwidths(left, right, (estimators[0].grid, estimators[1].grid), folds)


def correlations(
    estimators: tuple[Estimator, Estimator],
    estimates: tuple[Estimate, Estimate],
    models: tuple[Components, Components],
    pairs: Array,
    counts: tuple[int, int],
    joint: bool,
    widths: tuple[float, float] | None = None,
) -> tuple[Array, Array | None]:
    """σ_km of (7) over the deviations of both scores, as (rank of X, rank of Y), and an offset to the mean of Y.

    The regression of scores is only solved for the leading `counts`, and is zero beyond them. It needs the offset
    where the two means come from different subjects. A local cross-covariance has these `widths`, or else those of the
    two covariances.
    """
    (x, y), paired = models, (pairs >= 0).all()
    pairs, methods = _complete(pairs), {estimator.method for estimator in estimators}
    if joint:
        # In format 1 a t likelihood could spread one variable more than the other, and the slope was the joint fit's.
        surface = estimates[0].factor @ estimates[1].factor.T * np.sqrt(estimates[0].spread / estimates[1].spread)
    else:
        of_x, of_y = samples_of([own.design.sample for own in estimators], pairs)
        if methods != {"local"}:
            counts = (min(counts[0], x.rank), min(counts[1], y.rank))
            equations = total_of_pairs(partial(score_equations, x, y, counts), of_x, of_y, 0)
            level, slopes = score_regression(equations, counts[1])
            offset = None if paired else y.factor[:, : counts[1]] @ level
            return np.pad(slopes, ((0, x.rank - counts[0]), (0, y.rank - counts[1]))), offset
        left, right = centred(of_x.whole, x.basis, x.mean), centred(of_y.whole, y.basis, y.mean)
        grids = estimators[0].grid, estimators[1].grid
        widths = widths or (estimates[0].tuning[1], estimates[1].tuning[1])
        try:
            surface = local.cross_covariance(left, right, grids, widths)
        except local.NarrowBandwidth as error:
            raise too_narrow(error) from None
    return (x.basis.gram @ x.factor / x.variances).T @ surface @ (y.basis.gram @ y.factor / y.variances), None


def _errors_by_cluster(basis: Array, y_scores: Array, clusters: Array) -> Array:
    """Of the fits to 1, 2, … of the orthonormal columns. A triangular factor serves them all."""
    rows, units = shuffled(np.arange(len(basis)), clusters, 0)
    errors = np.zeros(basis.shape[1])
    for fold in np.unique(units % _FOLDS):
        held, y = basis[rows[units % _FOLDS == fold]], y_scores[rows[units % _FOLDS == fold]]
        root = inverse_lower(np.linalg.cholesky((1 + 1e-9) * np.eye(len(errors)) - held.T @ held)[None])[0]
        steps = (root @ held.T)[:, :, None] * (root @ (basis.T @ y_scores - held.T @ y))[:, None, :]
        errors += ((y - steps.cumsum(axis=0)) ** 2).sum(axis=(1, 2))
    return errors


def useful_count(x_scores: Array, y_scores: Array, clusters: Array | None = None) -> int:
    """How many leading scores of X best predict those of Y, leaving each subject or cluster out in turn."""
    n = len(x_scores)
    basis = np.linalg.qr(np.column_stack([np.ones(n), x_scores[:, : max(n - 3, 1)]]))[0]
    if clusters is not None:
        return int(np.argmin(_errors_by_cluster(basis, y_scores, clusters)[1:])) + 1
    residuals, leverage, errors = y_scores.copy(), np.zeros(n), []
    for column in basis.T:
        residuals -= np.outer(column, column @ y_scores)
        leverage += column**2
        errors.append(np.sum((residuals / np.maximum(1 - leverage, 1e-9)[:, None]) ** 2))
    return int(np.argmin(errors[1:])) + 1
