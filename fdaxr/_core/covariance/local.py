"""The local linear estimators of Yao, Müller and Wang (2005), with the Epanechnikov kernel.

The product kernel separates, so a sum over the pairs within curves is a product of sums over their points.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Array, Block, dot, mt, slices, trapezoid_weights
from ..basis import Spline
from .moments import CurveMoments, Estimate, centred, likeliest_noise, positive_part

_CANDIDATES = np.geomspace(1 / 25, 1, 14)  # as parts of the domain
_MOST_PAIRS = 200_000


class NarrowBandwidth(ValueError):
    """Some window holds too few points for a local line or plane. The arguments are what, and the bandwidth."""


def _kernel(x: Array) -> Array:
    return np.maximum(1 - x * x, 0)


@dataclass(frozen=True)
class Grid:
    """The points at which the smoothers are evaluated. A cubic spline through them gives the values between."""

    start: float
    width: float
    size: int = 51

    @cached_property
    def points(self) -> Array:
        return self.start + self.width * np.linspace(0, 1, self.size)

    @cached_property
    def basis(self) -> Spline:
        return replace(_interpolation(self.size)[0], start=self.start, width=self.width)

    @property
    def to_coef(self) -> Array:
        return _interpolation(self.size)[1]

    def windows(self, block: Block, h: float) -> Iterator[tuple[Array, Array, Array]]:
        """For runs of curves: K(x) xᵖ for p = 0, 1, 2 as (3, …, m, G), the mask, and the values with zeros."""
        m = block.values.shape[1]
        for _, piece in block.pieces(3 * self.size + m if block.common else 3 * self.size * m):
            x, seen = (piece.points[..., None] - self.start) / h - (self.points - self.start) / h, piece.seen
            powers = np.empty((3, *x.shape))
            np.multiply(x, x, out=powers[0])
            np.subtract(1, np.minimum(powers[0], 1, out=powers[0]), out=powers[0])
            np.multiply(powers[0], x, out=powers[1])
            np.multiply(powers[1], x, out=powers[2])
            yield powers, seen.astype(float), np.where(seen, piece.values, 0)


@lru_cache(maxsize=8)
def _interpolation(size: int) -> tuple[Spline, Array]:
    unit = np.linspace(0, 1, size)
    basis = Spline.through(0.0, 1.0, unit)
    return basis, np.linalg.inv(basis.unit(unit))


def grid_for(start: float, width: float, bandwidths: tuple[float | str, ...]) -> Grid:
    """51 points, or up to 201 where a bandwidth is narrow."""
    narrowest = min((h for h in bandwidths if not isinstance(h, str)), default=width)
    return Grid(start, width, int(np.clip(np.round(2 * width / narrowest) + 1, 51, 201)))


def _line_sums(grid: Grid, block: Block, h: float) -> Array:
    sums = np.zeros((3, 2, grid.size))
    for kernels, *parts in grid.windows(block, h):
        sums += np.array([part.sum(axis=0) if block.common else part.ravel() for part in parts]) @ kernels.reshape(
            3, -1, grid.size
        )
    return sums.swapaxes(0, 1).reshape(6, -1)[:5]


def _line(sums: Array) -> Array:
    """(30): the intercept of each local line, or NaN where there is none."""
    s0, s1, s2, r0, r1 = sums
    determinant = s0 * s2 - s1**2
    return (s2 * r0 - s1 * r1) / np.where(determinant > 1e-9 * s0**2, determinant, np.nan)


_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


def _products(left: Array, right: Array, powers: tuple[tuple[int, int], ...]) -> Array:
    return np.array([left[p].T @ right[q] for p, q in powers])


def _totals(kernels: Array, weights: Array) -> Array:
    """Each curve's sum of weights times kernels, (3, n, G)."""
    return weights @ kernels if kernels.ndim == 3 else (weights[:, None, :] @ kernels)[:, :, 0]


def _surface_sums(grid: Grid, residuals: Block, h: float) -> Array:
    """Over all pairs within curves, less those of a point with itself. Swapping the powers transposes a sum."""
    sums = np.zeros((9, grid.size, grid.size))
    for kernels, seen, values in grid.windows(residuals, h):
        own = kernels.reshape(3, -1, grid.size)
        for part, places in ((seen, (0, 1, 3, 4)), (values, (6, 7))):
            totals, powers = _totals(kernels, part), [_POWERS[place % 6] for place in places]
            weight = (part**2).sum(axis=0) if residuals.common else part.ravel() ** 2
            weighted = own[: max(q for _, q in powers) + 1] * weight[:, None]
            for place, (p, q) in zip(places, powers, strict=True):
                sums[place] += totals[p].T @ totals[q] - own[p].T @ weighted[q]
    sums[[2, 5, 8]] = mt(sums[[1, 3, 7]])
    return sums


def _surface(sums: Array) -> Array:
    """(31) and (36): the intercept of each local plane, or NaN where there is none."""
    s00, s10, s01, s20, s11, s02, r00, r10, r01 = sums
    a, b, c = s20 * s02 - s11**2, s01 * s11 - s10 * s02, s10 * s11 - s01 * s20
    determinant = s00 * a + s10 * b + s01 * c
    return (a * r00 + b * r10 + c * r01) / np.where((s00 > 1e-8) & (determinant > 1e-10 * s00**3), determinant, np.nan)


def _coef(grid: Grid, values: Array) -> Array:
    return grid.to_coef @ values if values.ndim == 1 else grid.to_coef @ values @ grid.to_coef.T


def _mean_loss(grid: Grid, block: Block, coef: Array) -> float:
    return float(np.nansum(centred(block, grid.basis, coef).values ** 2))


def _pair_loss(grid: Grid, residuals: Block, coef: Array) -> float:
    """Σ (rⱼrₗ − G(tⱼ, tₗ))² over the pairs j ≠ l within curves."""
    loss, m = 0.0, residuals.values.shape[1]
    for _, piece in residuals.pieces(grid.size * max(grid.size, m)):
        design, seen = grid.basis(piece.points), piece.seen
        values, spread = np.where(seen, piece.values, 0), design @ coef
        if m <= grid.size:
            errors = (
                (values[:, :, None] * values[:, None, :] - spread @ mt(design)) * seen[:, :, None] * seen[:, None, :]
            )
            loss += np.vdot(errors, errors)
        else:
            each = CurveMoments.of(piece, grid.basis)
            product = coef @ each.gram
            loss += np.sum(
                each.squares**2 - 2 * dot(each.rhs @ coef, each.rhs) + (product * mt(product)).sum(axis=(1, 2))
            )
        loss -= np.sum(((values**2 - dot(spread, design)) * seen) ** 2)
    return float(loss)


def _choose(grid: Grid, block: Block, rule: float | str, folds: Array, surface: bool) -> tuple[float, int]:
    """The bandwidth, and −1 or 1 if it is the narrowest or the widest that could be tried."""
    if not isinstance(rule, str):
        return rule, 0
    add: Callable[[Grid, Block, float], Array] = _surface_sums if surface else _line_sums
    solve, loss = (_surface, _pair_loss) if surface else (_line, _mean_loss)
    parts = [block.take(folds == fold) for fold in np.unique(folds)] if rule == "cv" else [block]
    counts = block.seen.sum(axis=1)
    n, best, chosen = counts @ (counts - 1) if surface else counts.sum(), np.inf, 2.0
    narrowest = 1.0
    for share in _CANDIDATES[::-1]:
        sums = np.array([add(grid, part, share * grid.width) for part in parts])
        fits = [solve(rest) for rest in (sums.sum(axis=0) - sums if rule == "cv" else sums)]
        if np.isnan(fits).any():
            break
        narrowest = share
        score = sum(loss(grid, part, _coef(grid, fit)) for part, fit in zip(parts, fits, strict=True))
        if rule == "gcv":  # the smoother's trace is about K(0) / h for each dimension
            score /= max(1 - (0.75 / share) ** (1 + surface) / n, 1e-9) ** 2
        if score < best * (1 - 1e-9):
            best, chosen = score, share
    return chosen * grid.width, 1 if chosen >= 1 else -int(chosen == narrowest)


def _pairs(grid: Grid, residuals: Block) -> tuple[Array, Array, Array, Array]:
    """Pairs j ≠ l as two positions, a count and a sum of products. Many are pooled, on at most 401 positions."""
    seen = residuals.seen
    points, values = np.broadcast_to(residuals.points, seen.shape), residuals.values
    if np.sum(seen.sum(axis=1) ** 2.0) <= _MOST_PAIRS:
        curves, own = np.nonzero(seen)
        counts = np.bincount(curves, minlength=len(seen))
        first = np.repeat(np.arange(len(own)), counts[curves])
        second = np.arange(len(first)) - np.repeat(
            np.cumsum(counts[curves]) - np.cumsum(counts)[curves], counts[curves]
        )
        first, second, points, values = first[first != second], second[first != second], points[seen], values[seen]
        return points[first], points[second], np.ones(len(first)), values[first] * values[second]
    places = np.unique(residuals.points[seen.any(axis=0)] if residuals.common else points[seen])
    places = places if len(places) <= 401 else np.linspace(places[0], places[-1], 401)
    size, tables = len(places), np.zeros((2, len(places), len(places)))
    for rows in slices(len(seen), 4 * max(seen.shape[1], size)):
        there = seen[rows]
        columns = np.searchsorted((places[1:] + places[:-1]) / 2, points[rows][there])
        cells = np.nonzero(there)[0] * size + columns
        for table, part in zip(tables, (np.ones(len(cells)), values[rows][there]), strict=True):
            pooled = np.bincount(cells, part, len(there) * size).reshape(-1, size)
            table += pooled.T @ pooled - np.diag(np.bincount(columns, part**2, size))
    first, second = np.nonzero(tables[0])
    return places[first], places[second], tables[0, first, second], tables[1, first, second]


def _noise(grid: Grid, residuals: Block, h: float) -> float:
    """(32): over the middle half, the smoothed squares less a fit that is quadratic across the diagonal."""
    middle = Grid(grid.start + grid.width / 4, grid.width / 2, 26)
    squares = (Block(piece.points, piece.values**2) for _, piece in residuals.pieces(residuals.values.shape[1]))
    total = _line(np.sum([_line_sums(middle, piece, h) for piece in squares], axis=0))
    s, t, counts, sums = _pairs(grid, residuals)
    across = (t - s) / (np.sqrt(2) * h)
    near = (across >= 0) & (across < 1)  # by symmetry, one side of the diagonal stands for both
    half = _kernel(across[near]) * np.where(across[near] > 0, 1, 0.5)
    centre, bend, counts, sums = (s + t)[near] / 2, across[near] ** 2, counts[near] * half, sums[near] * half
    diagonal = np.empty(middle.size)
    for part in slices(middle.size, 3 * len(centre)):
        along = np.sqrt(2) * (centre - middle.points[part, None]) / h
        design = np.stack([np.ones_like(along), along, np.broadcast_to(bend, along.shape)], axis=1)
        weighted = design * _kernel(along)[:, None]
        solved = np.linalg.pinv(weighted * counts @ mt(design), 1e-10, hermitian=True) @ (weighted @ sums)[..., None]
        diagonal[part] = np.where(weighted[:, 0] @ counts > 0, solved[:, 0, 0], np.nan)
    return float(np.average(total - diagonal, weights=trapezoid_weights(middle.points)))


def estimate(block: Block, grid: Grid, bandwidths: tuple[float | str, ...], folds: Array) -> Estimate:
    """Each of the two bandwidths is a value, "gcv" or "cv"."""
    b, b_bound = _choose(grid, block, bandwidths[0], folds, False)
    mean = _coef(grid, _line(_line_sums(grid, block, b)))
    if np.isnan(mean).any():
        raise NarrowBandwidth("mean", b)
    residuals = centred(block, grid.basis, mean)
    h, h_bound = _choose(grid, residuals, bandwidths[1], folds, True)
    covariance = _coef(grid, _surface(_surface_sums(grid, residuals, h)))
    if np.isnan(covariance).any():
        raise NarrowBandwidth("covariance", h)
    factor, negative = positive_part(covariance, grid.basis)
    noise = _noise(grid, residuals, h)
    replaced = not noise > 0
    if replaced:
        noise = likeliest_noise(residuals, grid.basis, factor)
    return Estimate(
        mean, factor, noise, np.array([b, h]), negative=negative, noise_replaced=replaced, bound=(b_bound, h_bound)
    )


def _cross_totals(block: Block, grid: Grid, h: float) -> Array:
    """Each curve's kernel sums (2, 3, n, G), of its points and of its values."""
    return np.concatenate([[_totals(kernels, part) for part in parts] for kernels, *parts in grid.windows(block, h)], 2)


def _cross_sums(x: Array, y: Array) -> Array:
    return np.concatenate([_products(x[0], y[0], _POWERS), _products(x[1], y[1], _POWERS[:3])])


def cross_covariance(x: Block, y: Block, grids: tuple[Grid, Grid], bandwidths: tuple[float, float]) -> Array:
    """(36), as coefficients (Kx, Ky), from residuals whose rows are the same subjects."""
    surface = _surface(_cross_sums(*map(_cross_totals, (x, y), grids, bandwidths)))
    if np.isnan(surface).any():
        raise NarrowBandwidth("cross-covariance", min(bandwidths))
    return grids[0].to_coef @ surface @ grids[1].to_coef.T


def cross_bandwidths(x: Block, y: Block, grids: tuple[Grid, Grid], folds: Array) -> tuple[float, float]:
    """The pair with which the other folds best predict the products of each subject's residuals."""
    shares, parts = _CANDIDATES[::-2], [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
    totals = [
        [_cross_totals(own, grid, share * grid.width) for share in shares]
        for own, grid in zip((x, y), grids, strict=True)
    ]
    of_x, of_y = (
        [CurveMoments.of(own.take(rows), grid.basis) for rows in parts] for own, grid in zip((x, y), grids, strict=True)
    )
    losses = np.zeros((len(shares), len(shares)))
    for i, j in np.ndindex(losses.shape):
        sums = np.array([_cross_sums(totals[0][i][:, :, rows], totals[1][j][:, :, rows]) for rows in parts])
        for rest, left, right in zip(sums.sum(axis=0) - sums, of_x, of_y, strict=True):
            coef = grids[0].to_coef @ _surface(rest) @ grids[1].to_coef.T
            squares = np.broadcast_to(np.sum(left.gram @ coef * (coef @ right.gram), axis=(1, 2)), len(left.rhs))
            losses[i, j] += squares.sum() - 2 * np.vdot(left.rhs @ coef, right.rhs)
    i, j = np.unravel_index(np.argmin(np.nan_to_num(losses, nan=np.inf)), losses.shape)
    return float(shares[i] * grids[0].width), float(shares[j] * grids[1].width)
