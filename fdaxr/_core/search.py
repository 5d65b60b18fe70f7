"""The choice of a single λ, for many problems at once. Everything is in ρ = log λ.

With h = λ / (λ + ratio) the part of each direction that the penalty removes, up to constants

    REML = (n − fixed) log(rss + Σ energy h) − Σ log h
    GCV  = n log(rss + Σ energy h²) − 2n log(n − df),    df = fixed + Σ (1 − h).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array, apply, dot, slices, sum_by
from .spectrum import Reduced
from .tabulated import Tabulated

_GRID = np.linspace(0, 1, 48)
HELD = -2.0  # as a bound: λ was held below REML's
_DOUBT, _HANDFUL = 6.0, 12


@dataclass(frozen=True)
class Tally:
    """P problems of J penalized directions each."""

    ratio: Array  # (1 or P, J)
    copies: Array  # (J,), curves that have each direction
    energy: Array  # (P, J)
    rss: Array  # (P,), of the unpenalized fit, and never below rounding
    count: Array  # (P,), observations
    fixed: Array  # (P,), unpenalized directions

    @classmethod
    def separate(cls, reduced: Reduced) -> Tally:
        """One problem for each curve."""
        ratio = reduced.each(reduced.spectrum.ratio)
        null = reduced.projection.shape[1] - ratio.shape[1]
        fixed = np.full(len(reduced.rss), null)
        rss = np.maximum(reduced.rss, 0) + reduced.rounding
        return cls(ratio, np.ones(ratio.shape[1]), reduced.energy[:, null:], rss, reduced.count, fixed)

    @classmethod
    def pooled(cls, reduced: Reduced) -> Tally:
        """One problem for all the curves that can be fitted."""
        each, valid, ratio = cls.separate(reduced), reduced.valid, reduced.spectrum.ratio
        if len(ratio) == 1:
            energy = valid @ each.energy
        else:
            energy = sum_by(reduced.pattern, each.energy * valid[:, None], len(ratio))
        kept = reduced.spectrum.determined
        copies = np.repeat(np.bincount(reduced.pattern[valid], minlength=len(ratio))[kept], ratio.shape[1])
        sums = (np.array([valid @ part], float) for part in (each.rss, each.count, each.fixed))
        return cls(ratio[kept].reshape(1, -1), copies, energy.reshape(ratio.shape)[kept].reshape(1, -1), *sums)

    @classmethod
    def merge(cls, parts: Sequence[Tally]) -> Tally:
        """Pool the pooled tallies of several blocks."""
        sums = [np.sum([getattr(part, name) for part in parts], axis=0) for name in ("rss", "count", "fixed")]
        parts = [part for part in parts if part.copies.size] or parts[:1]
        ratio, copies, energy = ([getattr(part, name) for part in parts] for name in ("ratio", "copies", "energy"))
        if all(np.array_equal(other, ratio[0]) for other in ratio[1:]):
            return cls(ratio[0], np.sum(copies, axis=0), np.sum(energy, axis=0), *sums)
        return cls(np.hstack(ratio), np.hstack(copies), np.hstack(energy), *sums)

    def take(self, rows: Array) -> Tally:
        ratio = self.ratio if len(self.ratio) == 1 else self.ratio[rows]
        return replace(
            self,
            ratio=ratio,
            energy=self.energy[rows],
            rss=self.rss[rows],
            count=self.count[rows],
            fixed=self.fixed[rows],
        )

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The ρ below which nothing is shrunk, and above which everything is."""
        high = self.ratio.max(axis=1, initial=0)
        high = np.where(high > 0, high, 1)
        low = np.where(self.ratio > 0, self.ratio, np.inf).min(axis=1, initial=np.inf)
        return np.log(np.minimum(low, high)) - 10, np.log(high) + 14

    @property
    def limits(self) -> tuple[Array, Array]:
        """The ρ beyond which not even the last digits change."""
        low, high = self.bounds
        return low - 10, high + 10

    def removed(self, rho: Array) -> Array:
        lam = np.exp(np.clip(rho, -600, 600))[:, None]
        return lam / (lam + self.ratio)

    def df(self, rho: Array) -> Array:
        return self.fixed + (1 - self.removed(rho)) @ self.copies

    def penalized(self, rho: Array) -> Array:
        """The residual sum of squares plus the penalty."""
        return self.rss + dot(self.energy, self.removed(rho))

    def totals(self, rho: Array) -> Array:
        """The same (P, G), at ρ (1 or P, G)."""
        return self.rss[:, None] + np.hstack([apply(h, self.energy) for _, h in self._removed_along(rho)])

    def residual(self, rho: Array) -> tuple[Array, Array]:
        """The residual sum of squares and degrees of freedom."""
        h = self.removed(rho)
        return self.rss + dot(self.energy, h * h), self._spare + (h * (self.ratio > 0)) @ self.copies

    @property
    def _spare(self) -> Array:
        """Residual df of the unpenalized fit; adding Σ h to it avoids the cancellation in n − df."""
        return np.maximum(self.count - self.fixed - (self.ratio > 0) @ self.copies, 0) + 1e-200

    def left(self, rho: Array) -> Array:
        """The residual degrees of freedom (P, G) at ρ (1 or P, G)."""
        kept = [(h * (self.ratio > 0)[:, None, :]) @ self.copies for _, h in self._removed_along(rho)]
        return self._spare[:, None] + np.hstack(kept)

    def _removed_along(self, rho: Array) -> Iterator[tuple[slice, Array]]:
        """h (1 or P, ·, J), for runs of the columns of ρ (1 or P, G)."""
        for part in slices(rho.shape[1], 4 * max(len(rho), len(self.ratio)) * len(self.copies)):
            lam = np.exp(np.clip(rho[:, part, None], -600, 600))
            yield part, lam / (lam + self.ratio[:, None, :])

    def scores(self, rho: Array, criterion: str) -> Array:
        """The criterion (P, G) at ρ (1 or P, G)."""
        out = np.empty((len(self.rss), rho.shape[1]))
        for part, h in self._removed_along(rho):
            if criterion == "reml":
                fit = np.log(self.rss[:, None] + apply(h, self.energy))
                out[:, part] = (self.count - self.fixed)[:, None] * fit - np.log(h) @ self.copies
            else:
                left = self._spare[:, None] + (h * (self.ratio > 0)[:, None, :]) @ self.copies
                fit = np.log(self.rss[:, None] + apply(h * h, self.energy))
                out[:, part] = self.count[:, None] * (fit - 2 * np.log(left))
        return out

    def slopes(self, rho: Array, criterion: str) -> tuple[Array, Array]:
        """The first and second derivatives of the criterion at ρ (P,)."""
        h = self.removed(rho)
        dh = h * (1 - h)
        if criterion == "reml":
            total = self.rss + dot(self.energy, h)
            first, second = dot(self.energy, dh) / total, dot(self.energy, dh * (1 - 2 * h)) / total
            n = self.count - self.fixed
            return n * first - (1 - h) @ self.copies, n * (second - first**2) + dh @ self.copies
        rss, left = self.residual(rho)
        first, second = 2 * dot(self.energy, h * dh) / rss, 2 * dot(self.energy, h * dh * (2 - 3 * h)) / rss
        d_left, dd_left = dh @ self.copies / left, (dh * (1 - 2 * h)) @ self.copies / left
        return self.count * (first - 2 * d_left), self.count * (second - first**2 - 2 * (dd_left - d_left**2))


@dataclass(frozen=True)
class AtScale:
    """Laplace's approximation to REML near a reweighted fit: the scale is known, and the weights move with ρ."""

    tally: Tally | Tabulated
    scale: float
    tilt: Array  # (P,), what the weights add to the slope
    around: Array  # (P,), the ρ near which that holds
    reach: Array | float = np.inf  # how far from that to look

    @property
    def bounds(self) -> tuple[Array, Array]:
        low, high = self.tally.bounds
        return np.clip(self.around - self.reach, low, high), np.clip(self.around + self.reach, low, high)

    def take(self, rows: Array) -> AtScale:
        reach = np.broadcast_to(self.reach, self.around.shape)[rows]
        return AtScale(self.tally.take(rows), self.scale, self.tilt[rows], self.around[rows], reach)

    def scores(self, rho: Array, criterion: str) -> Array:
        tally, totals = self.tally, self.tally.totals(rho)
        determinants = tally.scores(rho, criterion) - (tally.count - tally.fixed)[:, None] * np.log(totals)
        return totals / self.scale + determinants + 2 * self.tilt[:, None] * np.tanh((rho - self.around[:, None]) / 2)

    def slopes(self, rho: Array, criterion: str) -> tuple[Array, Array]:
        below, here, above = self.scores(rho[:, None] + np.array([-0.02, 0, 0.02]), criterion).T
        return (above - below) / 0.04, (above - 2 * here + below) / 0.02**2


def minimise(tally: Tally | Tabulated | AtScale, criterion: str) -> tuple[Array, Array]:
    """Return the best ρ of each problem, and −1 or 1 where that is the lower or upper bound.

    A grid finds the lowest basin, since GCV can have several; Newton's method, kept in a bracket, finishes.
    """
    low, high = tally.bounds
    # Where the criterion is flat, the slight tilt picks the smoothest fit.
    best = np.argmin(tally.scores(low[:, None] + (high - low)[:, None] * _GRID, criterion) - 1e-8 * _GRID, axis=1)
    spacing = (high - low) * _GRID[1]
    rho = low + spacing * best
    bound = (best == len(_GRID) - 1).astype(float) - (best == 0)
    left, right = rho - spacing, rho + spacing
    active = np.flatnonzero(bound == 0)
    for _ in range(60):
        if not active.size:
            break
        here = rho[active]
        slope, curvature = (tally if len(active) == len(rho) else tally.take(active)).slopes(here, criterion)
        left[active], right[active] = np.where(slope < 0, here, left[active]), np.where(slope > 0, here, right[active])
        step = here - slope / np.where(curvature > 0, curvature, np.nan)
        inside = (step >= left[active]) & (step <= right[active])
        rho[active] = np.where(inside, step, (left[active] + right[active]) / 2)
        active = active[np.abs(rho[active] - here) > np.where(inside, 1e-6, 1e-10)]
    return rho, bound


def restricted(tally: Tally | Tabulated, rho: Array, ceiling: float) -> Array:
    """REML (P, G) at ρ (1 or P, G), where the noise variance may be no more than `ceiling`."""
    scores, n = tally.scores(rho, "reml"), np.maximum(tally.count - tally.fixed, 1)[:, None]
    if np.isinf(ceiling):
        return scores
    excess = np.maximum(tally.totals(rho) / (n * ceiling), 1)
    return scores + n * (excess - 1 - np.log(excess))


def doubt(spare: Array) -> Array:
    """The deviance within which a rougher fit is plausible, by the number of values beyond the unpenalized fit."""
    return _DOUBT * np.clip(1 - spare / _HANDFUL, 0, 1)


def past_a_cycle(tally: Tally | Tabulated, rho: Array) -> tuple[Array, Array, Array]:
    """Whether each problem holds a fast cycle; ρ, or GCV's if ρ would take that cycle for noise; and the best GCV.

    To reach a fast cycle a fit must let all slower ones through. So as λ falls, GCV first gets worse and then much
    better, and REML may not think it worth the price. Under correlated noise GCV gets better all the way.
    """
    (low, high), rows = tally.bounds, np.arange(len(rho))
    grid = low[:, None] + (high - low)[:, None] * _GRID
    scores, left = tally.scores(grid, "gcv"), tally.left(grid)
    # Near interpolation GCV is a ratio of two small numbers, which a table does not hold well.
    scores = np.where(left >= np.minimum(0.3 * tally.count[:, None], left[:, -1:]), scores, scores.max() + 1)
    best, stiffer = scores.argmin(axis=1), np.minimum.accumulate(scores[:, ::-1], axis=1)[:, ::-1]
    rise = (scores - stiffer) * (np.arange(len(_GRID)) > best[:, None])
    top = rise.argmax(axis=1)
    gain = stiffer[rows, top] - scores[rows, best]
    cycle = (rise[rows, top] > 4 + 0.005 * tally.count) & (gain > 10 + 0.15 * tally.count)
    grid = np.broadcast_to(grid, scores.shape)
    return cycle, np.where(cycle & (rho > grid[rows, top]), grid[rows, best], rho), scores[rows, best]


def _within_ceiling(tally: Tally | Tabulated, low: Array, rho: Array, ceiling: float) -> Array:
    """ρ, lowered until the residuals are no larger than the noise can be. Where no ρ gets there, it stays."""

    def fits(own: Array) -> Array:
        rss, left = tally.residual(own)
        return rss <= ceiling * left

    stays, high = fits(rho), rho
    if stays.all():
        return rho
    found = np.zeros(len(rho), bool)
    for _ in range(12):
        middle = (low + high) / 2
        within = fits(middle)
        low, high, found = np.where(within, middle, low), np.where(within, high, middle), found | within
    return np.where(found & ~stays, low, rho)


def cautious(tally: Tally | Tabulated, ceiling: float = np.inf) -> tuple[Array, Array]:
    """As `minimise` by REML, which can take the curves' shape for noise in three ways. Then the bound is `HELD`.

    Detail that the points barely resolve looks like noise, unless other curves show that there is less: `ceiling`.
    So does a fast cycle: see `past_a_cycle`. And a handful of values hardly tell a bent curve from a noisy line, so
    there the roughest plausible fit is taken.
    """
    rho, bound = minimise(tally, "reml")
    n = tally.count - tally.fixed
    capped = tally.penalized(rho) > np.maximum(n, 1) * ceiling
    slack = doubt(n)
    cycle, loose, _ = past_a_cycle(tally, rho)
    if not (capped.any() or slack.any() or cycle.any()):
        return rho, bound
    low = np.broadcast_to(tally.bounds[0], rho.shape)
    best, reach = (low + rho) / 2, (rho - low) / 2
    for _ in range(3 if capped.any() else 0):
        grid = np.clip(best[:, None] + reach[:, None] * (2 * _GRID - 1), low[:, None], rho[:, None])
        best, reach = grid[np.arange(len(rho)), restricted(tally, grid, ceiling).argmin(axis=1)], 2 * _GRID[1] * reach
    if capped.any():
        best = _within_ceiling(tally, low, best, ceiling)
    best = np.minimum(np.where(capped, best, rho), loose)
    if slack.any():
        loosest = np.minimum(match_df(tally, np.maximum(tally.count - 0.1, tally.fixed))[0], best)
        grid = loosest[:, None] + (best - loosest)[:, None] * _GRID
        scores = restricted(tally, grid, ceiling)
        roughest = grid[np.arange(len(rho)), (scores <= scores[:, -1:] + slack[:, None]).argmax(axis=1)]
        best = np.where(slack > 0, roughest, best)
    return best, np.where(best < rho - 1e-9, HELD, bound)


def profile(tally: Tally | Tabulated | AtScale, criterion: str) -> tuple[Array, Array, float]:
    """For one problem: values of ρ over the range in which the fit changes, the criterion there, and the best ρ."""
    (low,), (high,) = tally.bounds
    best = float(minimise(tally, criterion)[0][0])
    dense = isinstance(tally.tally if isinstance(tally, AtScale) else tally, Tally)
    rho = np.union1d(np.linspace(low + 6, high - 9 * dense, 120), best)
    return rho, tally.scores(rho[None], criterion)[0], best


def match_df(tally: Tally | Tabulated, df: Array | float) -> tuple[Array, Array]:
    """Return the ρ that gives each problem `df`, and −1 or 1 where none does."""
    low, high = (np.broadcast_to(end, tally.count.shape) for end in tally.limits)
    bound = (tally.df(high) > df + 1e-6).astype(float) - (tally.df(low) < df - 1e-6)
    for _ in range(48):
        middle = (low + high) / 2
        too_rough = tally.df(middle) > df
        low, high = np.where(too_rough, middle, low), np.where(too_rough, high, middle)
    return (low + high) / 2, bound
