"""A first look at some curves: their mean, the most noise that they can have, and what covariates do to them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .._core.arrays import Array, Block
from .._core.basis import DENSE
from .._core.evidence import evidence
from .._core.penalty import SECOND_DERIVATIVE, roughness
from .._core.pooling import pooled, stacked, unscaled
from .._core.smoother import reml_coef
from .._curves.sample import Sample
from .._curves.specs import Spaced
from .._curves.support import Support
from .automatic import NEGLIGIBLE, Pilot, first_size

MARGIN = 1.5  # on an estimate of the noise variance
_MOST_SERIES = 40
_SWEEPS = 4  # of backfitting
_WITHIN = 0.25  # of a squared standard error


def quick_mean(support: Support, series: Block) -> Callable[[Array], Array]:
    """A smooth of a `pooled` series, without a search for its basis."""
    spec = support.complete(None, int(np.clip(support.per_curve, 15, DENSE)), SECOND_DERIVATIVE)
    basis, rule = support.place(spec, Spaced(2))
    coef = reml_coef(series, basis, roughness(basis, rule))
    return lambda points: basis.evaluate(coef, points)[0]


@dataclass(frozen=True, eq=False)
class Sketch:
    support: Support
    curves: Block

    @cached_property
    def _series(self) -> Block:
        return pooled(self.curves)

    @property
    def _pointwise(self) -> bool:
        """Whether the curves share their points enough for a mean at each."""
        return bool(self.curves.seen.sum() >= 3 * len(self._series.points))

    def _joined(self, series: Block) -> Array:
        return np.atleast_2d(np.interp(self.curves.points, series.points, series.values[0]))

    @cached_property
    def _mean(self) -> Array:
        """At the curves' points, (1 or n, m): point by point, or else a quick smooth."""
        if self._pointwise:
            return self._joined(self._series)
        points = self.curves.points
        return quick_mean(self.support, self._series)(points.ravel()).reshape(np.atleast_2d(points).shape)

    @cached_property
    def unshared(self) -> Block:
        """The curves less their level and their multiple of the mean. What is left holds all their noise."""
        curves, mean, seen = self.curves, self._mean, self.curves.seen
        if self._pointwise and seen.sum() < seen.any(axis=1).sum() * len(self._series.points):
            for _ in range(_SWEEPS):  # each point has other curves, whose levels would pass for noise in its mean
                levels = np.where(seen, curves.values - mean, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
                mean = self._joined(pooled(replace(curves, values=curves.values - levels[:, None])))
        return unscaled(curves, mean)

    @cached_property
    def residuals(self) -> Block:
        return replace(self.curves, values=self.curves.values - self._mean)

    def _few(self, curves: Block) -> Block:
        return Sample.of(curves).pilot(self.support.per_curve)

    @cached_property
    def ceiling(self) -> float:
        """The most noise that the curves can have. Noise differs between curves, so what they share is not noise."""
        curves, support = self.curves, self.support
        count = int(np.count_nonzero(curves.seen.sum(axis=1) > 3))
        if count < 3 or (curves.weights is not None and curves.weights.ndim == 3):
            return np.inf
        if np.abs(self.residuals.values[curves.seen]).max() <= 1e-12 * np.abs(self._mean).max():  # copies of one curve
            return np.inf
        spec = support.complete(None, min(first_size(support), 3 * support.per_curve), SECOND_DERIVATIVE)
        found = evidence(self._few(self.unshared), *support.place(spec, Spaced(2)), shared=True, banded=False)
        floor = NEGLIGIBLE * curves.squares.sum() / curves.seen.sum()
        return float(max(MARGIN * found.noise[0] * count / (count - 1), floor)) if found.count[0] else np.inf

    @cached_property
    def _scatter(self) -> float:
        """Where curves are missing, the shapes of the others add about this variance to a `pooled` series."""
        seen, rest = self.curves.seen, self.residuals
        spread = np.mean((rest.values**2 * (1.0 if rest.weights is None else rest.weights))[seen])
        return float(max(1 - seen.sum() / (seen.any(axis=1).sum() * len(self.support.distinct)), 0) * spread)

    @property
    def series_ceiling(self) -> float:
        return self.ceiling + MARGIN * self._scatter

    def _combinations(self, features: Array) -> Array:
        if not features.size:
            return features
        left, sizes, _ = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)
        return left[:, sizes > 1e-7 * sizes.max()][:, :_MOST_SERIES]

    def series(self, features: Array, mean: bool, effects: bool) -> tuple[Block, float]:
        left = self._combinations(features if effects else features[:, :0])
        parts = [pooled(self.curves)] if mean or not left.size else []
        parts += [pooled(self.residuals, left)] if left.size else []
        return stacked(parts), self.series_ceiling

    def chance(self, features: Array) -> tuple[Block, float]:
        """A misfit is no matter while it is well within the standard error, which the features' residuals set."""
        rest, left, seen = self.residuals, self._combinations(features), self.curves.seen
        within = 0.0
        if rest.common:
            values = np.where(seen, rest.values, 0) * np.sqrt(1.0 if rest.weights is None else rest.weights)
            within = _WITHIN * np.mean((values - left @ (left.T @ values))[seen] ** 2)
        return self._few(rest), max(self._scatter, within)


def pooled_pilot(sketch: Callable[[], Sketch], features: Array, mean: bool = True, effects: bool = True) -> Pilot:
    """The `mean` curve, and the `effects` at each point of orthonormal combinations of `features` (n, q)."""
    read = cache(lambda: sketch().series(features, mean, effects))
    return Pilot(read, shared=False, pooled=True, chance=cache(lambda: sketch().chance(features)))
