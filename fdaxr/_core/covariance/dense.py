"""Complete curves on a grid: the sandwich smoother S C S, in the basis and so without the grid × grid matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, Block, dot, eigen
from ..basis import Basis
from ..penalty import Roughness
from ..spectrum import Reducer, Spectrum
from .moments import Estimate, positive_part

_UNEVEN = 3  # how far curves of unequal noise may raise its largest eigenvalue above the edge of Marchenko and Pastur


@dataclass(frozen=True, eq=False)
class Scatter:
    """Sums of squares about the mean curve, within the basis and beyond it."""

    curves: float
    mean: Array  # (m,)
    within: Array  # (k, k)
    beyond: Array  # the sum of squares, and of the products of neighbouring points
    gappy: int  # curves that have some values but not all, and were not counted


@dataclass(frozen=True, eq=False)
class Sandwich:
    basis: Basis
    rough: Roughness
    grid: Array
    used: Array  # which points of the grid hold data

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Reducer(self.basis, self.rough, self.grid[self.used]).complete

    @cached_property
    def _directions(self) -> tuple[Array, Array, Array]:
        """Functions that are orthonormal on the grid, smoothest first: coefficients, values and roughness."""
        data, penalty = self._spectrum.data[0], self._spectrum.penalty[0]
        order = np.flatnonzero(data > 0)
        order = order[np.argsort(penalty[order] / data[order], kind="stable")]
        coef = self._spectrum.rotation[0][:, order] / np.sqrt(data[order])
        return coef, self.basis(self.grid[self.used]) @ coef, penalty[order] / data[order]

    def _about_mean(self, values: Array, weights: Array) -> tuple[Array, Array, Array]:
        mean = weights @ values / max(weights.sum(), 1)
        deviations, functions = (values - mean) * np.sqrt(weights)[:, None], self._directions[1]
        scores = deviations @ functions
        deviations -= scores @ functions.T
        neighbours = np.einsum("ij,ij->", deviations[:, 1:], deviations[:, :-1])
        return mean, scores.T @ scores, np.array([np.vdot(deviations, deviations), neighbours])

    def scatter(self, block: Block) -> Scatter:
        values = block.values if self.used.all() else block.values[:, self.used]
        gaps = np.isnan(values).sum(axis=1)
        values = values[gaps == 0] if gaps.any() else values
        gappy = int(np.count_nonzero((gaps > 0) & (gaps < values.shape[1])))
        return Scatter(len(values), *self._about_mean(values, np.ones(len(values))), gappy)

    def merge(self, parts: Sequence[Scatter]) -> Scatter:
        sizes = np.array([part.curves for part in parts], float)
        mean, within, beyond = self._about_mean(np.array([part.mean for part in parts]), sizes)
        within = within + np.sum([part.within for part in parts], axis=0)
        return Scatter(sizes.sum(), mean, within, beyond + sum(p.beyond for p in parts), sum(p.gappy for p in parts))

    def mean(self, scatter: Scatter, noise: float) -> tuple[Array, float, int]:
        """The smoothed mean, its log λ, and the bound that this is at."""
        coef, functions, roughness = self._directions
        level = scatter.mean.mean()
        mean = (scatter.mean - level) @ functions
        rho, bound = _least(
            lambda keep: (1 - keep) ** 2 @ mean**2 + 2 * noise / scatter.curves * keep.sum(axis=1), roughness
        )
        smoothed = coef / (1 + np.exp(min(rho, 600)) * roughness) @ mean + level * self.basis.constant
        return smoothed, rho - self.rough.log_scale, bound

    def estimate(self, scatter: Scatter, log_lam: float | None, of_mean: Sandwich) -> Estimate:
        """Each λ minimises an unbiased estimate of the squared distance to the noise-free curves' own moment.

        The result is in the basis of the mean, which is at least as fine.
        """
        coef, functions, roughness = self._directions
        n, (m, k) = scatter.curves, functions.shape
        raw = scatter.within / (n - 1)
        # The noise shows in what the basis cannot follow, and if that is too little, in its roughest directions.
        if k < m:
            borrowed = max(m // 4 - (m - k), 0)
            noise = (scatter.beyond[0] / (n - 1) + raw.diagonal()[k - borrowed :].sum()) / (m - k + borrowed)
        else:
            noise = _unpredictable(_unconstrained(raw, functions, roughness, n), n)
        signal, total = raw - noise * np.eye(k), np.maximum(raw.diagonal(), noise)
        variance = (noise * (total[:, None] + total) - noise**2) * (1 + np.eye(k)) / (n - 1)
        # These weights give the Bures distance, an error on the scale of the curves. Without them the largest
        # component alone would choose λ, and smooth the small ones away.
        weight = 1 / np.maximum(total[:, None] + total, np.finfo(float).tiny ** 0.5)
        squared, gained = weight * signal**2, weight * (signal**2 - variance)

        def risk(keep: Array) -> Array:
            return (keep**2 @ squared * keep**2 - 2 * keep @ gained * keep).sum(axis=1)

        rho, bound = _least(risk, roughness) if log_lam is None else (log_lam + self.rough.log_scale, 0)
        keep = 1 / (1 + np.exp(min(rho, 600)) * roughness)
        factor, negative = positive_part(coef * keep @ signal @ (coef * keep).T, self.basis)
        mean, mean_log_lam, mean_bound = of_mean.mean(scatter, noise)
        squares, neighbours = scatter.beyond
        return Estimate(
            mean,
            of_mean.basis.lifted(factor, self.basis),
            float(noise),
            np.array([mean_log_lam, rho - self.rough.log_scale]),
            df=(keep.sum() ** 2 + keep @ keep) / 2,  # the sandwich's trace on symmetric matrices
            negative=negative,
            missed=float(neighbours / (squares + np.trace(scatter.within)) if neighbours > 0.7 * squares else 0.0),
            bound=(mean_bound, bound),
        )


def _unconstrained(raw: Array, functions: Array, roughness: Array, n: float) -> Array:
    """The covariance in the directions in which the curves are free to vary, smoothest first.

    A change from baseline is 0 at its first point, and shares add up to 1. That is no sign that they have no noise.
    """
    variances = dot(functions @ raw, functions)
    free = functions[variances > 1e-12 * variances.max()].T
    values, vectors = eigen(free.T @ raw @ free)
    if n > len(values) and np.count_nonzero(values <= 1e-12 * values.max(initial=0)) == 1:
        free = free @ vectors[:, 1:]
    if free.shape[1] == len(raw):
        return raw
    free = free @ eigen(free.T * roughness @ free)[1]
    return free.T @ raw @ free


def _unpredictable(raw: Array, n: float) -> float:
    """The variance in the roughest quarter of the directions that the others' leading components do not predict.

    On a few points even those directions hold some of the curves' shape.
    """
    if len(raw) < 3:
        return 0.0
    rough = max(len(raw) // 4, 1)
    values, vectors = eigen(raw[:-rough, :-rough])

    def left_by(leading: Array) -> float:
        slopes = vectors[:, leading].T @ raw[:-rough, -rough:] / values[leading, None]
        left = max(raw.diagonal()[-rough:].sum() - np.sum(values[leading] @ slopes**2), 0)
        if rough == 1:  # where it holds much of the shape, the few others bring their own noise into the prediction
            left /= 1 + np.sum(slopes**2)
        return float(left / rough * (n - 1) / (n - 1 - len(leading)))

    leading = np.flatnonzero(values > 1e-12 * values[-1])[::-1][: int((n - 1) // 3)]
    # Many components of mere noise would single out the noisiest curves, and so predict much of their noise.
    chance = _UNEVEN * (1 + np.sqrt(len(values) / n)) ** 2 * left_by(leading)
    return left_by(leading[(values[leading] > chance) | (np.arange(len(leading)) < n / 30)])


def _least(risk: Callable[[Array], Array], roughness: Array) -> tuple[float, int]:
    penalized = roughness[roughness > 0]
    if not penalized.size:
        return 0.0, 0
    rho = np.linspace(-np.log(penalized.max()) - 8, 8 - np.log(penalized.min()), 160)
    scores = risk(1 / (1 + np.exp(rho)[:, None] * roughness))
    best = int(np.argmax(scores <= scores.min() + 1e-12 * np.abs(scores).max()))
    return float(rho[best]), (best == len(rho) - 1) - (best == 0)
