"""Cross-validation over the subjects, by which step 2 is tuned."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block, dot, reach
from ..._core.spectrum import Reducer
from ..._core.varying.clusters import Clusters
from ..._core.varying.ends import continued
from ..._core.varying.lattice import Lattice
from ..._core.varying.surface import Directions
from ..._curves.groups import numbered
from ..._curves.sample import Sample
from ..cache import Cache
from ..smooth.tuning import Problem, Solved, solve_block
from .separate import Separate, directions

FOLDS = 5


@dataclass(frozen=True, eq=False)
class Chosen:
    """What cross-validation chose: log λ_s in the axis's units, and the number of components."""

    log_lam: float
    count: int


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


def _between(t: Array, held: Array, seen: Array | bool) -> Array:
    """Which held-out subjects lie within the others that are `seen`. Beyond those, a smooth is only a guess."""
    ends = reach(t, np.atleast_2d(seen & ~held))
    return (ends[:, :1] <= t[held]) & (t[held] <= ends[:, 1:])


def _weights(separate: Separate) -> Array:
    """A subject far from the rest cannot be predicted without itself, and its error would decide the whole choice."""
    t, rho = separate.t, np.quantile(separate.rho[separate.valid], 0.25, method="lower")
    return np.maximum(1 - t.values**2 @ t.shrinkage(rho), 1e-3) ** 2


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


def held_out_loss(
    separate: Separate, folds: Array, locations: Array | None = None
) -> Callable[[Callable[[Array], Array]], float]:
    """The cross-validated error, up to a constant, of a second step that smooths images (Kt, valid locations).

    With δ the change that the second step makes and e the residuals before it, the error is ‖e − Bδ‖².
    If the valid `locations` are given, the second step starts from smooths that are `continued`.
    """
    t, size, sample = separate.t, separate.t.basis.size, separate.problem.sample
    reducers = [Reducer(t.basis, t.rough, t.points[folds != fold]) for fold in range(folds.max() + 1)]
    weights = _weights(separate)
    width = int(np.bincount(folds).max()) if (separate.counts[separate.valid] < len(folds)).any() else 0
    # These are nearly as large as the data, so they keep no more digits than the data have.
    task = partial(_fold_fits, t, reducers, folds, weights, width, sample.values.dtype)
    fits = sample.blocks(per_curve=size**2).gather(
        task, separate.coef, *(() if separate.given is None else (separate.given,))
    )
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
        ends = separate.ends(~np.array(members))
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


@dataclass(frozen=True, eq=False)
class SharedLoss:
    """`held_out_loss` in a volume without gaps, whose locations share one λ along the predictor.

    Then the steps commute. So each λ of step 2 needs one pass over the data, whose sums serve for any λ of step 1.
    """

    problem: Problem
    lattice: Lattice
    folds: Array
    _sums: dict[float, list[tuple[Array, Array]]] = field(default_factory=dict)

    @staticmethod
    def suits(separate: Separate) -> bool:
        shared = separate.given is not None and separate.given.size == 1 and np.isfinite(separate.given).all()
        complete = (separate.counts[separate.valid] == len(separate.t.points)).all()
        return bool(shared and complete and not separate.problem.sample.lazy)

    @cached_property
    def _others(self) -> list[Directions]:
        """For each fold, those of the subjects outside it."""
        whole = directions(self.problem, None)
        return [whole.take(np.flatnonzero(self.folds != fold)) for fold in range(FOLDS)]

    def _summed(self, lam: float) -> list[tuple[Array, Array]]:
        """For each fold, with Z the others' smoothed images in their directions: ZZᵀ, and Z times the fold's values."""
        sample, smooth, inside = self.problem.sample, self.lattice.smoother(lam), self.lattice.mask.ravel()
        values = sample.block(inside).values
        values = values - values.mean() * self._others[0].rough.keeps_constant  # a far level would cost digits
        sums = []
        for fold, others in enumerate(self._others):
            images = smooth(others.values.T @ values[:, self.folds != fold].T)
            sums.append((images @ images.T, images @ values[:, self.folds == fold]))
        return sums

    def __call__(self, separate: Separate, lam: float) -> float:
        if lam not in self._sums:
            self._sums[lam] = self._summed(lam)
        assert separate.given is not None
        t, weights, total = separate.t, _weights(separate), 0.0
        for fold, (others, (gram, cross)) in enumerate(zip(self._others, self._sums[lam], strict=True)):
            held = self.folds == fold
            rows = t.basis(t.points[held]) @ others.coef * others.shrinkage(separate.given.item())
            total += weights[held] * _between(t.points, held, True)[0] @ dot(rows, rows @ gram - 2 * cross.T)
        return float(total)
