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
from ..._core.varying.ends import continued
from ..._core.varying.surface import Directions
from ..._curves.axis import Axis
from ..._curves.groups import numbered
from ..._curves.sample import Sample
from ..cache import Cache
from ..smooth.tuning import Problem, Solved, solve_block
from ..smooth.variance import Variance

FOLDS = 5
_MOST_LOCATIONS = 100  # that show how the noise changes with the predictor


@dataclass(frozen=True, eq=False)
class Chosen:
    """What cross-validation chose: log λ_s in the axis's units, and the number of components."""

    log_lam: float
    count: int


def _between(t: Array, held: Array, seen: Array | bool) -> Array:
    """Which held-out subjects lie within the others that are `seen`. Beyond those, a smooth is only a guess."""
    ends = reach(t, np.atleast_2d(seen & ~held))
    return (ends[:, :1] <= t[held]) & (t[held] <= ends[:, 1:])


def _reach(t: Array, among: Array, block: Block) -> Array:
    return np.hstack([reach(t, block.seen & own) for own in among])


def _fold_fits(
    t: Directions,
    reducers: list[Reducer],
    folds: Array,
    weights: Array,
    width: int,
    dtype: np.dtype,
    block: Block,
    whole: Array,
    *given: Array,
) -> Array:
    """(folds, valid locations, 2K + width): the coefficients without a fold, and Bᵀ times its weighted residuals.

    Where there are gaps the weights follow. `whole` holds the coefficients of the fit to all folds.
    """
    valid = ~np.isnan(whole[:, 0])
    out = np.zeros((len(reducers), np.count_nonzero(valid), 2 * t.basis.size + width), dtype)
    if not valid.any():
        return out
    values, rho = block.values[valid], [part if len(part) == 1 else part[valid] for part in given]
    for fold, reducer in enumerate(reducers):
        held = folds == fold
        coef = Solved.of(solve_block("reml", reducer(Block(t.points[~held], values[:, ~held])), *rho)).coef
        design = t.basis(t.points[held])
        residuals = values[:, held] - coef @ design.T
        own = weights[held] * _between(t.points, held, ~np.isnan(values) if width else True) * ~np.isnan(residuals)
        # The fold may have held most of a location's values.
        parts = np.where(np.isnan(coef), whole[valid], coef), np.nan_to_num(residuals) * own @ design, own[:, :width]
        out[fold, :, : sum(part.shape[1] for part in parts)] = np.hstack(parts)
    return out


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
    out, fitted = np.zeros((len(coef), 2)), ~np.isnan(coef[:, 0])
    own = block.take(fitted)
    residuals = own.values - coef[fitted] @ design.T
    residuals[~own.seen] = 0
    out[fitted, 0], out[fitted, 1] = dot(residuals, residuals), own.squares
    return out


def _directions(problem: Problem, clusters: Clusters | None) -> Directions:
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
            given = _by_location(problem.sample, _directions(problem, clusters), _clustered_rho, 1)[:, 0]
        return cls(problem, given, Solved.of(np.asarray(problem.table("reml", given))), clusters)

    @cached_property
    def t(self) -> Directions:
        return _directions(self.problem, self.clusters)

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

    def squares(self, coef: Array) -> Array:
        """(L, 2): each location's sums of squares about the trajectories `coef`, and about its mean."""
        return np.asarray(self.problem.sample.blocks().map(partial(_squares, self.t.basis(self.t.points)), 2, coef))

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

    def held_out_loss(
        self, folds: Array, locations: Array | None = None
    ) -> Callable[[Callable[[Array], Array]], float]:
        """The cross-validated error, up to a constant, of a second step that smooths images (Kt, valid locations).

        With δ the change that the second step makes and e the residuals before it, the error is ‖e − Bδ‖².
        If the valid `locations` are given, the second step starts from smooths that are `continued`.
        """
        t, size, sample = self.t, self.t.basis.size, self.problem.sample
        reducers = [Reducer(t.basis, t.rough, t.points[folds != fold]) for fold in range(folds.max() + 1)]
        # A subject far from the rest cannot be predicted without itself, and its error would decide the whole choice.
        weights = (
            np.maximum(1 - t.values**2 @ t.shrinkage(np.quantile(self.rho[self.valid], 0.25, method="lower")), 1e-3)
            ** 2
        )
        width = int(np.bincount(folds).max()) if (self.counts[self.valid] < len(folds)).any() else 0
        # These are nearly as large as the data, so they keep no more digits than the data have.
        task = partial(_fold_fits, t, reducers, folds, weights, width, sample.values.dtype)
        fits = sample.blocks(per_curve=size**2).gather(task, self.coef, *(() if self.given is None else (self.given,)))
        members = [folds == fold for fold in range(len(reducers))]
        designs = [t.basis(t.points[held]) for held in members]
        grams = [
            design.T * (weights[held] * _between(t.points, held, True)[0]) @ design
            for design, held in zip(designs, members, strict=True)
        ]

        def coef_of(fold: int) -> Array:
            return np.concatenate([part[fold, :, :size] for part in fits], dtype=float)

        starts = None
        if locations is not None:
            ends = self.ends(~np.array(members))
            starts = [continued(t, locations, coef_of(fold), own) for fold, own in enumerate(ends)]

        def loss(second: Callable[[Array], Array]) -> float:
            total = 0.0
            for fold, (design, gram) in enumerate(zip(designs, grams, strict=True)):
                coef = coef_of(fold)
                smoothed, start = second((coef if starts is None else starts[fold]).T).T, 0
                for part in fits:
                    rows = slice(start, start := start + part.shape[1])
                    change = smoothed[rows] - coef[rows]
                    pull, own = part[fold, :, size : 2 * size], part[fold, :, 2 * size :][:, : len(design)]
                    moved = change @ design.T * own @ design if width else change @ gram
                    total += np.vdot(change, moved - 2 * pull)
            return float(total)

        return loss


def _distances(block: Block) -> Array:
    """Each subject's squared distance from the mean, which no change of units reorders."""
    values, seen = np.nan_to_num(block.values), block.seen
    means = values.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return (((values - means) * seen) ** 2).sum(axis=0)


def dealt(by_location: Sample, clusters: Clusters | None, seed: int) -> Array:
    """A random number for each subject's unit, by their order along the predictor and then their values."""
    t, ties = by_location.points, np.zeros(len(by_location.points))
    if len(np.unique(t)) < len(t):
        ties = by_location.blocks().total(_distances)
    place = numbered(np.arange(len(t)) if clusters is None else clusters.codes, np.lexsort((ties, t)))
    return np.random.default_rng(seed).permutation(place.max() + 1)[place]


def deal(by_location: Sample, clusters: Clusters | None, seed: int) -> Array:
    """Each subject's fold."""
    count, units = (len(by_location.points), "curves") if clusters is None else (len(clusters.sizes), "clusters")
    if count < FOLDS:
        raise ValueError(
            f"Cross-validation needs at least {FOLDS} {units}, and there are {count}. Give lam or n_components."
        )
    return dealt(by_location, clusters, seed) % FOLDS


def folds_of(separate: Separate, seed: int, cache: Cache) -> Array:
    return cache.get("folds", deal, separate.problem.sample, separate.clusters, seed)


def step_one(problem: Problem, log_lam: Array | None, axis: Axis, clusters: Clusters | None, cache: Cache) -> Separate:
    separate = cache.get(
        "separate", Separate.fit, problem, None if log_lam is None else log_lam + problem.rough.log_scale, clusters
    )
    if not separate.valid.any():
        raise ValueError(f"No location has values for 2 distinct values of {axis.name!r}, so nothing can be fitted.")
    return separate
