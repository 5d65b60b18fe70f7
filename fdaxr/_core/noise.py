"""How the variance of the noise changes along the curves, with their level, and from curve to curve.

Each part is kept only if the residuals clearly show it. So where the noise is equal, nothing changes at all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, Block, eigen

CLEARLY = 1e-3  # the p-value below which a pattern is not put down to chance
_MOST_BINS = 40


def differs(groups: Array, values: Array) -> float:
    """The p-value of a one-way analysis of variance."""
    from scipy.special import fdtrc

    counts = np.bincount(groups)
    means, size = np.bincount(groups, values) / np.maximum(counts, 1), np.count_nonzero(counts)
    between, within = counts @ (means - values.mean()) ** 2, np.sum((values - means[groups]) ** 2)
    if size < 2 or len(values) <= size or within <= 0:
        return 1.0
    return float(fdtrc(size - 1, len(values) - size, between / (size - 1) / within * (len(values) - size)))


@dataclass(frozen=True, eq=False)
class Trend:
    """A variance as a function of x: a broken line in its logarithm, through the centres of some bins."""

    x: Array
    variance: Array
    share: Array  # of the values, in each bin

    def __call__(self, x: Array) -> Array:
        return np.exp(np.interp(x, self.x, np.log(self.variance)))

    def blurred(self, df: float) -> Trend:
        """Averaged as a smoother with these degrees of freedom averages the noise."""
        place, width = np.cumsum(self.share) - self.share / 2, 0.5 / max(df, 1)  # as shares of the values
        kernel = np.exp(-0.5 * ((place[:, None] - place) / max(width, 1e-3)) ** 2) * self.share
        return replace(self, variance=kernel @ self.variance / kernel.sum(axis=1))

    @property
    def ratio(self) -> float:
        """Of the largest standard deviation to the smallest, but for a twentieth of the values at either end."""
        order = np.argsort(self.variance)
        low, high = np.interp(
            [0.05, 0.95], (np.cumsum(self.share[order]) - self.share[order] / 2), self.variance[order]
        )
        return float(np.sqrt(high / low))

    @classmethod
    def of(
        cls, x: Array, squares: Array, least: int = 12, clearly: float = CLEARLY, tails: bool = False
    ) -> Trend | None:
        """From squared residuals, with about `least` or more in a bin. None unless they differ between the bins.

        With `tails`, bins are equally wide in the normal scores of x, so that its few extreme values get their own.
        """
        from scipy.special import ndtri

        size = min(len(x) // least, _MOST_BINS)
        if size < 2 or not squares.any():
            return None
        ordered = np.sort(x)
        ranks = (np.searchsorted(ordered, x) + np.searchsorted(ordered, x, "right")) / (2 * len(x))
        bins, roots = (ranks * size).astype(int), np.sqrt(squares)
        if 2 * min(differs(bins, roots), differs((ranks * 4).astype(int), roots)) > clearly:
            return None
        bins = np.unique(np.round(ndtri(ranks) * size / 5) if tails else bins, return_inverse=True)[1]
        counts = np.bincount(bins)
        means = np.maximum(np.bincount(bins, squares) / counts, 1e-6 * squares.mean())
        trend = cls(np.bincount(bins, x) / counts, _smoothed(means, counts), counts / len(x))
        return replace(trend, variance=trend.variance * np.mean(squares / trend(x)))


def _smoothed(means: Array, counts: Array) -> Array:
    """Whittaker's smoother of a short series of mean squares, as a gamma regression. λ is REML's for their logs."""
    if len(means) < 4:
        return means
    root = np.sqrt(counts / counts.mean())
    second = np.diff(np.eye(len(means)), 2, axis=0) / root
    roughness, axes = eigen(second.T @ second)
    roughness[:2], turned = 0, axes.T @ (root * np.log(means))
    removed = 1 - 1 / (1 + np.geomspace(1e-2, 1e5, 22)[:, None] * roughness)
    reml = (len(means) - 2) * np.log(removed @ turned**2 + 1e-300) - np.log(removed[:, 2:]).sum(axis=1)
    smoother = (axes / root[:, None]) * (1 - removed[reml.argmin()]) @ (axes.T * root)
    log = smoother @ np.log(means)
    for _ in range(4):  # the log of a mean of few squares is too low
        log = smoother @ (log + np.minimum(means / np.exp(log) - 1, 4))
    return np.exp(log)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Some curves with their fitted values (n, m), which are NaN where there are none."""

    block: Block
    fitted: Array
    leverage: Array | float = 0.0  # the share of each value's own noise that the fit follows

    @property
    def points(self) -> Array:
        return np.broadcast_to(self.block.points, self.fitted.shape)

    def take(self, rows: Array) -> Residuals:
        leverage = self.leverage[rows] if isinstance(self.leverage, np.ndarray) else self.leverage
        return Residuals(self.block.take(rows), self.fitted[rows], leverage)

    @cached_property
    def seen(self) -> Array:
        return self.block.seen & ~np.isnan(self.fitted + self.leverage)

    @cached_property
    def weighted(self) -> Block:
        """The residuals times the roots of their weights."""
        weights = self.block.weights
        weights = np.einsum("nii->ni", weights) if weights is not None and weights.ndim == 3 else weights
        values = (self.block.values - self.fitted) * (1.0 if weights is None else np.sqrt(weights))
        return Block(self.block.points, np.where(self.seen, values, np.nan))

    @property
    def tamed(self) -> Residuals:
        """With the largest tenth of each curve's cut down to the rest. Normal ones keep their variance."""
        values = np.where(self.seen, self.block.values - self.fitted, np.nan)
        limits = np.take_along_axis(np.sort(np.abs(values), axis=1), 9 * self.seen.sum(axis=1)[:, None] // 10, 1)
        return replace(self, block=replace(self.block, values=self.fitted + 1.1 * np.clip(values, -limits, limits)))


@dataclass(frozen=True, eq=False)
class Unequal:
    """The variance of the noise over its pooled estimate: a shape, times a factor for each curve."""

    along: Trend | None = None
    by_level: Trend | None = None
    prior_df: float = np.inf  # how many values' worth of evidence it is that a curve is like the others

    def shape(self, points: Array, level: Array) -> Array:
        along = 1.0 if self.along is None else self.along(points)
        return along * (np.ones(level.shape) if self.by_level is None else self.by_level(level))

    def blurred(self, df: float) -> Unequal:
        """As it reaches an estimate that has these degrees of freedom."""
        along, by_level = (own and own.blurred(df) for own in (self.along, self.by_level))
        return replace(self, along=along, by_level=by_level)

    def of_curves(self, residuals: Residuals, left: Array, variance: Array | float) -> Array:
        """Each curve's factor (n,), from its residuals, their degrees of freedom, and the pooled `variance`."""
        from scipy.special import chdtri

        left = np.maximum(np.nan_to_num(left), 1e-9)
        squares = residuals.weighted.values**2 / self.shape(residuals.points, residuals.fitted)
        total = np.nansum(squares, axis=1) / np.where(variance > 0, variance, np.inf)
        shrunk = np.ones(len(left)) if np.isinf(self.prior_df) else (self.prior_df + total) / (self.prior_df + left)
        # However alike the others are, a curve that is far noisier than chance allows gets a band of its own.
        return np.where(total > chdtri(np.maximum(left, 1), 1e-7), total / np.maximum(left, 1), shrunk)

    @classmethod
    def of(cls, residuals: Residuals, variance: Array | float, by_curve: bool = True) -> Unequal:
        """`variance` is the pooled estimate, or each curve's own (n, 1)."""
        with np.errstate(divide="ignore", invalid="ignore"):
            squares = residuals.weighted.values**2 / (1 - residuals.leverage) / variance
        # A value that the fit passes through says nothing of its noise.
        usable = np.isfinite(squares) & (np.asarray(residuals.leverage) < 0.8)
        if usable.sum() < 24:
            return cls()
        rows, squares = np.nonzero(usable)[0], squares[usable]
        points, level = residuals.points[usable], residuals.fitted[usable]
        found = cls()
        for _ in range(2):
            shape = found.shape(points, level)
            prior_df, factors = _between_curves(rows, squares / shape) if by_curve else (np.inf, np.ones(len(rows)))
            own = squares / factors
            along = Trend.of(points, own if found.by_level is None else own / found.by_level(level))
            found = cls(along, Trend.of(level, own if along is None else own / along(points)), prior_df)
            if found.along is None and found.by_level is None:
                break
        return found


def _between_curves(rows: Array, squares: Array) -> tuple[float, Array]:
    """The prior degrees of freedom, by moments, and each value's factor."""
    if differs(rows, np.sqrt(squares)) > CLEARLY:
        return np.inf, np.ones(len(rows))
    counts = np.bincount(rows)
    totals = np.bincount(rows, squares)
    own, counts_seen = (totals / np.maximum(counts, 1))[counts > 0], counts[counts > 0]
    second = np.mean(own**2 / (1 + 2 / counts_seen))
    prior_df = 2 * second / max(second - own.mean() ** 2, 0.02 * second)
    return float(prior_df), ((prior_df + totals) / (prior_df + counts))[rows]
