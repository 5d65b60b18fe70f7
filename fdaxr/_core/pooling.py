"""What many curves have in common, as a few series on all their points together."""

from __future__ import annotations

import numpy as np

from .arrays import Array, Block


def pooled(curves: Block, features: Array | None = None) -> Block:
    """At each distinct point, the curves' weighted mean; or their regression on each of some `features` (n, q).

    A series has the weights under which its noise is that of one value.
    """
    seen = curves.seen
    weights = seen * (1.0 if curves.weights is None else curves.weights)
    weighted = np.where(seen, curves.values, 0) * weights
    features = np.ones((len(seen), 1)) if features is None else features
    if curves.common:
        used = np.flatnonzero(seen.any(axis=0))
        points, place = np.unique(curves.points[used], return_inverse=True)
        parts = (features.T @ weighted)[:, used], (features.T**2 @ weights)[:, used]
    else:
        points, place = np.unique(curves.points[seen], return_inverse=True)
        own = features[np.nonzero(seen)[0]].T
        parts = own * weighted[seen], own**2 * weights[seen]
    totals, mass = (np.array([np.bincount(place, row, len(points)) for row in part]) for part in parts)
    mass = np.where(mass > 1e-12 * mass.max(axis=1, keepdims=True), mass, 0)
    return Block(points, totals / np.where(mass > 0, mass, np.nan), mass)


def unscaled(curves: Block, mean: Array) -> Block:
    """The curves less the level and the multiple of `mean` (1 or n, m) that fit each best."""
    seen = curves.seen
    counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    values, shape = (np.where(seen, part, 0) for part in (curves.values - mean, mean))
    values, shape = ((part - part.sum(axis=1, keepdims=True) / counts) * seen for part in (values, shape))
    slopes = (values * shape).sum(axis=1, keepdims=True) / ((shape**2).sum(axis=1, keepdims=True) + 1e-300)
    rest = (values - slopes * shape) * np.sqrt(1 + 1 / np.maximum(counts - 3, 1))
    return Block(curves.points, np.where(seen & (counts > 3), rest, np.nan), curves.weights)


def stacked(parts: list[Block]) -> Block:
    """Several sets of series from the same curves."""
    weights = [part.weights for part in parts if part.weights is not None]
    return Block(parts[0].points, np.vstack([part.values for part in parts]), np.vstack(weights))


def binned(residuals: Block, most: int) -> Array:
    """Each curve's mean in up to `most` stretches that hold equal numbers of points; 0 where it has no value."""
    seen, points = residuals.seen, residuals.points
    if seen.shape[1] == 1:
        return np.where(seen, residuals.values, 0)
    distinct = np.unique(points[seen.any(axis=0) if residuals.common else seen])
    size = min(int(seen.sum(axis=1).max()), most)
    cells = (np.arange(len(seen))[:, None] * size + np.searchsorted(distinct, points) * size // len(distinct))[seen]
    totals, counts = (np.bincount(cells, part, len(seen) * size) for part in (residuals.values[seen], None))
    return (totals / np.maximum(counts, 1)).reshape(-1, size)


def summaries(residuals: Block, count: int = 4) -> Array:
    """A few numbers (n, count) that hold most of what tells centred curves apart: rough principal component scores."""
    table = binned(residuals, 100)
    left, sizes, _ = np.linalg.svd(table - table.mean(axis=0), full_matrices=False)
    return (left * sizes)[:, :count]
