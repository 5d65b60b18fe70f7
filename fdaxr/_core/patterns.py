"""Patterns in residuals, each measured by its size."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Array, Block, dot
from .noise import CLEARLY, Residuals
from .pooling import binned
from .serial import before

_MOST_LAGGED = 10_000  # values
_STRETCHES = 20  # of the axis, with equal numbers of values


def serial_correlation(residuals: Block, share: float) -> float:
    """That of neighbouring residuals, beyond what smoothing gives independent noise; 0 unless it is clear.

    `share` is the fit's degrees of freedom for each value.
    """
    previous, values = before(residuals), residuals.values
    points = np.broadcast_to(residuals.points, values.shape)
    pairs = residuals.seen & (np.take_along_axis(points, previous, 1) < points)
    now, then = values[pairs], np.take_along_axis(values, previous, 1)[pairs]
    if len(now) < 10 or not (now.any() and then.any()):
        return 0.0
    at_each_point = residuals.seen.sum() / (len(now) + residuals.seen.any(axis=1).sum())
    expected = -share * np.sinc(share * at_each_point) / max(1 - share, 1e-9)
    excess = now @ then / np.sqrt((now @ now) * (then @ then)) - expected
    return float(excess) if excess > 2 / np.sqrt(len(now)) else 0.0


def missed_curves(residuals: Residuals, noise: float, decay: float | None) -> Array:
    """(n,): the curves whose residuals are mostly a smooth shape, beyond noise whose correlation has this `decay`.

    It must be no trifle beside the curve's own spread, or beside the variance of the `noise`.
    """
    own, seen, previous = residuals.weighted, residuals.seen, before(residuals.weighted)
    values, counts = np.nan_to_num(own.values), np.maximum(seen.sum(axis=1), 1)
    paired = seen & (previous != np.arange(seen.shape[1]))
    steps = (values - np.take_along_axis(values, previous, 1)) * paired
    distances = np.abs(residuals.points - np.take_along_axis(residuals.points, previous, 1))
    linked = np.exp(-(decay or 0) * distances) * (distances > 0) * paired * (decay is not None)
    squares, expected = dot(values, values), 2 * (paired - linked).sum(axis=1)
    smooth = 1 - dot(steps, steps) * counts / np.where(squares * expected > 0, squares * expected, np.nan)
    independent = (paired * (1 - linked**2) / (1 + linked**2)).sum(axis=1)
    spread = replace(residuals.block, values=np.where(seen, residuals.block.values, np.nan)).squares
    least = np.clip(counts * noise, 1e-3 * spread, 0.05 * spread) + 1e-20 * np.nansum(residuals.fitted**2, axis=1)
    return np.asarray((squares > least) & (smooth > np.maximum(0.5, np.tanh(4.5 / np.sqrt(independent + 1e-9)))))


def drop_out(residuals: Block) -> tuple[float, float]:
    """The share of the curves that end early, and how they lay beside the others, in standard deviations; 0 if unclear.

    That is at their last value but one. To end at an event, such as a death, is no sign of being unlike the rest.
    """
    seen, points = residuals.seen, np.where(residuals.seen, residuals.points, -np.inf)
    ends, ordered = points.max(axis=1, keepdims=True), np.sort(points[seen])

    def stretch_of(at: Array) -> Array:
        return np.asarray(np.searchsorted(ordered, at) * _STRETCHES // max(len(ordered), 1))

    early = (stretch_of(ends) < stretch_of(ends.max())) & seen.any(axis=1, keepdims=True)
    going_on = seen & (points < ends)
    before_end = (early & (points == np.where(going_on, points, -np.inf).max(axis=1, keepdims=True)))[going_on]
    if before_end.sum() < 10:
        return 0.0, 0.0
    stretch, values = stretch_of(points[going_on]), residuals.values[going_on]
    counts = np.maximum(np.bincount(stretch), 1)
    means, squares = (np.bincount(stretch, part) / counts for part in (values, values**2))
    z = ((values - means[stretch]) / np.sqrt(squares + 1e-300)[stretch])[before_end]
    clear = abs(z.mean()) * np.sqrt(len(z)) > 4 * max(z.std(), 1)
    return float(early.sum() / seen.any(axis=1).sum()), float(z.mean()) * clear


def longest_run(residuals: Block, size: float) -> int:
    """The most neighbouring residuals that are all beyond ±`size` on one side."""
    order = np.argsort(np.where(residuals.seen, residuals.points, np.inf), axis=1, kind="stable")
    values, places = np.take_along_axis(residuals.values, order, 1), np.arange(1, order.shape[1] + 1)
    far = np.vstack([values > size, values < -size])
    return int((places - np.maximum.accumulate(places * ~far, axis=1)).max())


def shared_misfit(residuals: Block) -> tuple[float, float]:
    """The mean square of the mean residual curve: over what chance gives, and as a share of all the residuals'."""
    table = np.nan_to_num(residuals.values) if residuals.common else binned(residuals, 100)
    sums, squares, counts = table.sum(axis=0), (table**2).sum(axis=0), np.count_nonzero(table, axis=0)
    if not (counts > 1).any():
        return 0.0, 0.0
    sums, squares, counts = sums[counts > 1], squares[counts > 1], counts[counts > 1]
    explained = np.sum(sums**2 / counts)
    chance = np.sum((squares - sums**2 / counts) / (counts - 1))
    return float(explained / max(chance, 1e-12 * explained, 1e-300)), float((explained - chance) / squares.sum())


def within_groups(residuals: Block, groups: Array) -> float:
    """The correlation of the residual curves within a group; 0 unless it is clear."""
    from scipy.special import fdtrc

    groups = np.unique(groups, return_inverse=True)[1]
    counts, table = np.bincount(groups), binned(residuals, 12)
    n, size = len(groups), len(counts)
    if size < 2 or n - size < 2:
        return 0.0
    table = table - table.mean(axis=0)
    means = (groups == np.arange(size)[:, None]) @ table / counts[:, None]  # so few rows that `sum_by` is slower
    between, within = counts @ (means**2).sum(axis=1) / (size - 1), np.sum((table - means[groups]) ** 2) / (n - size)
    if between <= within:
        return 0.0
    scatter = table.T @ table / between
    directions = np.trace(scatter) ** 2 / np.sum(scatter**2)  # how many independent numbers a curve is worth
    if fdtrc(directions * (size - 1), directions * (n - size), between / max(within, 1e-12 * between)) > CLEARLY:
        return 0.0
    typical = (n - counts @ counts / n) / (size - 1)
    return float((between - within) / (between + (typical - 1) * within))


def from_curve_to_curve(residuals: Block) -> float:
    """The correlation of each residual curve with the next; 0 unless it is clear."""
    table = binned(residuals, 12)
    table = table - table.mean(axis=0)
    products = dot(table[1:], table[:-1])
    clear = products.sum() > 3.3 * np.linalg.norm(products)
    return float(products.sum() / np.vdot(table, table)) if clear else 0.0


@dataclass(frozen=True, eq=False)
class Lags:
    """A regression of residuals (n, m) on x (n, c) from up to `reach` cells away. It serves for any λ of the fit."""

    usable: Array
    rows: Array  # of the usable values
    halves: list[tuple[Array, Array, Array]]  # of the curves: which values, their design, and its inverse Gram matrix

    @classmethod
    def of(cls, seen: Array, cells: Array, x: Array, reach: int) -> Lags | None:
        """None if the values are too few."""
        width, usable = 2 * reach + 1, seen & (cells >= 0) & (cells < x.shape[1])
        usable &= np.cumsum(usable).reshape(usable.shape) % (usable.sum() // _MOST_LAGGED + 1) == 0
        if len(x) < 6 or usable.sum() < 4 * width or not x.any():
            return None
        rows, cells, halves = np.nonzero(usable)[0], cells[usable], []
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(x, ((0, 0), (reach, reach))), width, axis=1)
        for own in (rows % 2 == 0, rows % 2 == 1):
            design = windows[rows[own], cells[own]]
            gram = design.T @ design
            ridge = 1e-3 * gram.diagonal().mean() + 1e-300
            halves.append((own, design, np.linalg.inv(gram + ridge * np.eye(width))))
        return cls(usable, rows, halves)

    def explained(self, residuals: Array) -> tuple[float, Array]:
        """The share of the residuals, or 0 unless it is clear; and the effect of each lag, from −reach to reach.

        Each half of the curves is predicted by a fit to the other.
        """
        from scipy.special import stdtr

        n, y = len(residuals), residuals[self.usable]
        effects, gains = [inverse @ (y[own] @ design) for own, design, inverse in self.halves], np.zeros(n)
        for (own, design, _), other in zip(self.halves, effects[::-1], strict=True):
            gains += np.bincount(self.rows[own], y[own] ** 2 - (y[own] - design @ other) ** 2, n)
        clear = gains.any() and stdtr(n - 1, -gains.mean() * np.sqrt(n) / gains.std(ddof=1)) < CLEARLY
        return float(gains.sum() / (y @ y)) if clear else 0.0, np.mean(effects, axis=0)[::-1]
