"""The plain answer: each curve's dots joined, on one grid for all."""

from __future__ import annotations

import numpy as np

from .arrays import Array, Block


def joined(curves: Block, grid: Array, ends: bool = False) -> Array:
    """(n, G), and NaN beyond a curve's first and last value, unless its `ends` are to be held level.

    A curve whose values lie between two points of the grid counts at the nearer.
    """
    seen, out = curves.seen, np.full((len(curves.values), len(grid)), np.nan)
    if curves.common and seen.all() and np.array_equal(curves.points, grid):
        return curves.values
    points = np.where(seen, curves.points, np.inf)
    order = np.argsort(points, axis=1, kind="stable")
    points, values = np.take_along_axis(points, order, 1), np.take_along_axis(curves.values, order, 1)
    beyond, counts = None if ends else np.nan, seen.sum(axis=1)
    for row in np.flatnonzero(counts):
        out[row] = np.interp(grid, points[row, : counts[row]], values[row, : counts[row]], beyond, beyond)
    for row in np.flatnonzero((counts > 0) & np.isnan(out).all(axis=1)):
        out[row, np.abs(grid - points[row, 0]).argmin()] = values[row, : counts[row]].mean()
    return out


def mean_of(values: Array) -> Array:
    """Over the curves that have a value at each point."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)
