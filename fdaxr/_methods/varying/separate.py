"""Step 1: a smooth on the predictor at each location. Here the locations are the curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core import likelihood_ratio
from ..._core.arrays import Array, Block, dot, reach
from ..._core.noise import Trend
from ..._core.penalty import Roughness
from ..._core.search import minimise
from ..._core.smoother import smoothed_at
from ..._core.spectrum import Reduced, Reducer
from ..._core.varying.clusters import Clusters
from ..._core.varying.surface import Directions
from ..._curves.axis import Axis
from ..._curves.sample import Sample
from ..cache import Cache
from ..smooth.tuning import Problem, Solved
from ..smooth.variance import Variance

_MOST_LOCATIONS = 100  # that show how the noise changes with the predictor


def _reach(t: Array, among: Array, block: Block) -> Array:
    return np.hstack([reach(t, block.seen & own) for own in among])


def _leverage(t: Directions, reduced: Reduced, rho: Array) -> Array:
    return smoothed_at(reduced, rho).deviations(t.basis, t.points, 0, "bayes") ** 2


def _statistic(t: Directions, reducer: Reducer, block: Block) -> Array:
    """With the degrees of freedom of the noise's variance."""
    tally = t.tally(reducer, block)
    spare = tally.count - tally.fixed - (tally.ratio > 0).sum(axis=1)
    valid = np.ptp(np.where(block.seen, t.points, t.points[block.seen.argmax(axis=1), None]), axis=1) > 0
    return np.where(valid[:, None], np.column_stack([likelihood_ratio.statistic(tally), spare]), np.nan)


def _clustered_rho(t: Directions, reducer: Reducer, block: Block) -> Array:
    return minimise(t.tally(reducer, block), "reml")[0][:, None]


def _inflation(t: Directions, reducer: Reducer, block: Block, rho: Array) -> Array:
    """The variance of a smooth over that for independent curves: of the whole, and of its smoothest bend."""
    assert t.clusters is not None
    reduced = reducer(block)
    strata = t.clusters.strata(block, t.basis(t.points), reduced)
    data, penalty = reduced.each(reduced.spectrum.data), reduced.each(reduced.spectrum.penalty)
    kept = data / (data + np.exp(np.clip(np.nan_to_num(rho), -300, 300))[:, None] * penalty)
    relative = strata.variances / (strata.shared + strata.own)[:, None]
    return np.column_stack([dot(kept, relative) / kept.sum(axis=1), relative[:, -1]])


def _squares(design: Array, block: Block, coef: Array) -> Array:
    rows, out = np.flatnonzero(~np.isnan(coef[:, 0])), np.zeros((len(coef), 1))  # half of a volume is outside its mask
    residuals = coef.take(rows, axis=0) @ design.T
    residuals -= block.values.take(rows, axis=0)
    squares = dot(residuals, residuals)
    gappy = np.isnan(squares)
    squares[gappy] = np.nansum(residuals[gappy] ** 2, axis=1)
    out[rows, 0] = squares
    return out


def _about_means(sample: Sample) -> Array:
    return np.asarray(sample.blocks().map(lambda block: block.squares[:, None], 1))[:, 0]


def directions(problem: Problem, clusters: Clusters | None) -> Directions:
    assert isinstance(problem.rough, Roughness)
    return Directions(problem.basis, problem.rough, problem.sample.points, clusters)


def _by_location(sample: Sample, t: Directions, task: Callable[..., Array], width: int, *extra: Array) -> Array:
    own = partial(task, t, Reducer(t.basis, t.rough, t.points))
    return np.asarray(sample.blocks(per_curve=max(len(t.points), t.basis.size) * t.basis.size).map(own, width, *extra))


@dataclass(frozen=True, eq=False)
class Separate:
    problem: Problem
    given: Array | None  # ρ, for all locations or for each
    solved: Solved  # in memory
    clusters: Clusters | None = None

    @classmethod
    def fit(cls, problem: Problem, given: Array | None, clusters: Clusters | None) -> Separate:
        """With clusters, each location's ρ is chosen first, and then counts as given."""
        if given is None and clusters is not None:
            given = _by_location(problem.sample, directions(problem, clusters), _clustered_rho, 1)[:, 0]
        return cls(problem, given, Solved.of(np.asarray(problem.table("reml", given))), clusters)

    @cached_property
    def t(self) -> Directions:
        return directions(self.problem, self.clusters)

    @cached_property
    def inflation(self) -> Array:
        """(1 or L, 2): see `_inflation`."""
        return (
            np.ones((1, 2))
            if self.clusters is None
            else _by_location(self.problem.sample, self.t, _inflation, 2, self.rho)
        )

    @property
    def kept(self) -> Array:
        """How much of each direction a typical location keeps."""
        return self.t.shrinkage(np.quantile(self.rho[self.valid], 0.5, method="lower"))

    @property
    def coef(self) -> Array:
        """(L, Kt), NaN where a location has too few values."""
        return self.solved.coef

    @property
    def rho(self) -> Array:
        return self.solved.rho

    @property
    def df(self) -> Array:
        return self.solved.df

    @property
    def counts(self) -> Array:
        return self.solved.count

    @cached_property
    def valid(self) -> Array:
        return ~np.isnan(self.df)

    def ends(self, among: Array) -> Array:
        """(sets, valid locations, 2): how far along the predictor the values of each set (sets, n) of subjects go."""
        found = self.problem.sample.blocks().map(partial(_reach, self.t.points, among), 2 * len(among))
        return np.asarray(found)[self.valid].reshape(-1, len(among), 2).swapaxes(0, 1)

    def leverage(self) -> Array:
        """(L, n), and zero where a value is missing."""
        sample = self.problem.sample
        own = self.problem.blocks.map(partial(_leverage, self.t), len(self.t.points), self.rho)
        return np.asarray(own * ~np.isnan(sample.values))

    def se(self, points: Array, deriv: int, kind: str) -> Array:
        """(L, m): the band of `smooth` at each location."""
        criterion = "reml" if self.given is None else None
        variance = Variance(self.problem, self.rho, self.solved.noise, criterion, None, None, self.solved.bound)
        return np.asarray(variance.se(points, deriv, kind)) * np.sqrt(self.inflation[:, :1])

    def squares(self, coef: Array, cache: Cache) -> Array:
        """(L, 2): each location's sums of squares about the trajectories `coef`, and about its mean. 0 without one."""
        sample, task = self.problem.sample, partial(_squares, self.t.basis(self.t.points))
        both = np.array([sample.blocks().map(task, 1, coef)[:, 0], cache.get("about means", _about_means, sample)])
        both[:, np.isnan(coef[:, 0])] = 0
        return both.T

    @cached_property
    def noise_trend(self) -> Trend | None:
        """How the variance of the residuals changes with the predictor, at all locations together."""
        valid, t = np.flatnonzero(self.valid), self.t
        block, trend = self.problem.sample.block(valid[:: -(-len(valid) // _MOST_LOCATIONS)]), None
        for _ in range(3):  # without weights, a fit follows its noisiest subjects and hides their noise
            weights = np.ones((1, len(t.points))) if trend is None else 1 / trend(t.points)[None]
            reducer, weighted = (
                Reducer(t.basis, t.rough, t.points),
                replace(block, weights=None if trend is None else weights),
            )
            smoothed = smoothed_at(reducer(weighted), minimise(t.tally(reducer, weighted), "reml")[0])
            left = 1 - np.minimum(weights * smoothed.deviations(t.basis, t.points, 0, "bayes") ** 2, 0.9)
            squares = (block.values - t.basis.evaluate(smoothed.coef, t.points)) ** 2 / left
            seen, squares = ~np.isnan(squares), np.nan_to_num(squares)
            level = (squares * weights).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
            by_subject = (squares / np.where(level > 0, level, np.inf)[:, None]).sum(axis=0)
            some = seen.any(axis=0) & (True if t.clusters is None else t.clusters.one_of_each)
            found = Trend.of(
                t.points[some], by_subject[some] / seen.sum(axis=0)[some], least=3, clearly=0.01, tails=True
            )
            if found is None:
                break
            trend = found
        return trend and replace(trend, variance=trend.variance / trend(t.points).mean())

    def linearity(self, draws: int, seed: int) -> tuple[Array, Array, Array]:
        if self.t.rough.nullity != 2 or not (self.t.roughness > 0).any():
            raise ValueError("linearity_test needs a predictor_basis of B-splines that is not periodic, and can bend.")
        problem, spectrum = self.problem, None
        if self.noise_trend is not None:
            weights = 1 / self.noise_trend(self.t.points)[None]
            problem = replace(problem, sample=replace(problem.sample, weights=weights))
            spectrum = Reducer(self.t.basis, self.t.rough, self.t.points)(
                Block(self.t.points, 0 * weights, weights)
            ).spectrum
        statistics, spare = _by_location(problem.sample, self.t, _statistic, 2).T
        ratio = 1 / self.t.roughness[self.t.roughness > 0] if spectrum is None else spectrum.ratio[spectrum.ratio > 0]
        count = len(self.t.points) if self.clusters is None else np.nanmedian(spare) + len(ratio) + 2
        null = likelihood_ratio.simulate_null(ratio, count, self.t.rough.nullity, draws, seed)
        return statistics, *likelihood_ratio.p_values(statistics, null)


def step_one(problem: Problem, log_lam: Array | None, axis: Axis, clusters: Clusters | None, cache: Cache) -> Separate:
    separate = cache.get(
        "separate", Separate.fit, problem, None if log_lam is None else log_lam + problem.rough.log_scale, clusters
    )
    if not separate.valid.any():
        raise ValueError(f"No location has values for 2 distinct values of {axis.name!r}, so nothing can be fitted.")
    return separate
