"""The responses as a table of subjects by locations, however they were observed.

Gaps are never filled from `fpca`: it ignores the predictor, and would shrink its effect towards zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.pooling import pooled
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..sketch import quick_mean
from .separate import Separate

_FEW = 8  # values at a location, below which its neighbours are pooled with it
_MOST_BINS = 101


@dataclass(frozen=True, eq=False)
class Table:
    curves: Curves
    t: Array
    of_format_1: bool = False  # such a fit moved its values to their bins along straight lines

    @cached_property
    def rows(self) -> Array:
        """The subjects in use."""
        return np.flatnonzero(~np.isnan(self.t) & (self.curves.sample.counts > 0))

    @cached_property
    def _own(self) -> Sample | None:
        """The values as observed, unless they are too scattered."""
        curves, own = self.curves, self.curves.sample.gridded()
        if not own.common or len(np.unique(own.points)) < len(own.points):
            return None
        used = np.isin(own.points, curves.distinct)
        own = own if used.all() else replace(own, points=own.points[used], values=own.values[:, used])
        if (curves.sample.counts[self.rows] == len(own.points)).all():
            return own
        counts = np.asarray((~np.isnan(own.values[self.rows])).sum(axis=0))
        return own if np.quantile(counts, 0.25) >= min(_FEW, len(self.rows) / 2) else None

    @property
    def scattered(self) -> bool:
        return self._own is None

    @property
    def has_gaps(self) -> bool:
        return self.scattered or bool((self.curves.sample.counts[self.rows] < len(self.grid)).any())

    @cached_property
    def observations(self) -> tuple[Array, Array, Array]:
        """Each value's place among `rows`, its location, and itself."""
        block = self.curves.in_memory("varying_smoother of curves with so many gaps").sample.block(self.rows)
        rows, columns = np.nonzero(block.seen)
        return rows, np.broadcast_to(block.points, block.values.shape)[rows, columns], block.values[rows, columns]

    @cached_property
    def grid(self) -> Array:
        if self._own is not None:
            return self._own.points
        points = self.observations[1]
        count = np.clip(len(points) // np.clip(len(self.rows), 16, 30), 3, _MOST_BINS)
        inner = np.quantile(points, np.linspace(0, 1, count)[1:-1], method="lower")
        return np.unique(np.r_[self.curves.domain, inner])

    @cached_property
    def pooled(self) -> Target | None:
        """The locations of results, if they are not the data's own."""
        return Target.on(self.curves.axis, self.grid) if self.curves.ragged or self.scattered else None

    @cached_property
    def bins(self) -> Array:
        """The nearest point of the grid, for each of the observations."""
        return np.searchsorted((self.grid[1:] + self.grid[:-1]) / 2, self.observations[1])

    def _moves(self) -> Array:
        """How the mean curve changes on each value's way to its bin."""
        _, points, values = self.observations
        if not self.of_format_1:
            mean = quick_mean(self.curves.support, pooled(Block(points, values[None])))
            return mean(self.grid)[self.bins] - mean(points)
        counts = np.bincount(self.bins)
        where, means = (np.bincount(self.bins, part)[counts > 0] / counts[counts > 0] for part in (points, values))
        slopes = np.interp(self.grid, where, np.gradient(means, where)) if len(where) > 1 else np.zeros(len(self.grid))
        return slopes[self.bins] * (self.grid[self.bins] - points)

    def _binned(self) -> Array:
        (rows, _, values), size = self.observations, len(self.grid)
        moved = values + self._moves()
        totals, ties = (np.bincount(rows * size + self.bins, part, len(self.rows) * size) for part in (moved, None))
        return np.where(ties > 0, totals / np.maximum(ties, 1), np.nan).reshape(-1, size)

    @cached_property
    def by_location(self) -> Sample:
        own, scale = self._own, self.curves.sample.scale
        if own is None:
            return Sample(self.t[self.rows], self._binned().T * scale, None, scale)
        values = (own.values if len(self.rows) == len(own) else own.values[self.rows]).T
        return Sample(self.t[self.rows], values.rechunk(("auto", -1)) if own.lazy else values, None, own.scale)


def completed(table: Table, separate: Separate, coef: Array) -> Array:
    """(subjects, valid locations) without gaps, by augmented inverse probability weighting.

    A gap takes step 1's fit `coef`, plus what the curve's other residuals predict. The rest of each observed value is
    divided by the share observed at its location, so that the table has the data's uncertainty as well as their mean.
    """
    if table.by_location.lazy:
        table.curves.in_memory("This method", load=False)
    values = table.by_location.block(slice(None) if separate.valid.all() else np.flatnonzero(separate.valid)).values.T
    if not np.isnan(values.sum()):
        return values
    fitted = separate.t.basis(separate.t.points) @ coef.T
    seen, residuals = ~np.isnan(values), np.nan_to_num(values - fitted)
    guess = _from_neighbours(table.grid[separate.valid], residuals, seen)
    guess *= np.clip(np.vdot(guess, residuals) / (np.vdot(guess, guess * seen) or 1), 0, 1)
    return fitted + guess + seen / seen.mean(axis=0) * (residuals - guess)


def _from_neighbours(grid: Array, values: Array, seen: Array) -> Array:
    """At each place, the line between the nearest values on either side, leaving out its own."""
    size, places = len(grid), np.arange(len(grid))
    left, right = np.full(seen.shape, -1), np.full(seen.shape, size)
    left[:, 1:] = np.maximum.accumulate(np.where(seen, places, -1), axis=1)[:, :-1]
    right[:, :-1] = np.minimum.accumulate(np.where(seen, places, size)[:, ::-1], axis=1)[:, ::-1][:, 1:]
    total, weight = np.zeros(seen.shape), np.zeros(seen.shape)
    for side in (left, right):
        found = (side >= 0) & (side < size)
        nearness = found / np.where(found, np.abs(grid[side % size] - grid), 1)
        total, weight = total + nearness * np.take_along_axis(values, side % size, 1), weight + nearness
    return total / np.where(weight > 0, weight, 1)
