"""The modified band depth of López-Pintado and Romo (2009), by ranks."""

from __future__ import annotations

import numpy as np

from .arrays import Array

_AT_ONCE = 2**16  # values: so few that they are ranked within the processor's cache


def band_depth(values: Array) -> Array:
    """The share of all pairs of curves that enclose a curve, averaged over the points at which it has a value.

    A pair fails to enclose a value only if both lie strictly below it, or both strictly above.
    """
    (n, m), step = values.shape, max(_AT_ONCE // len(values), 1)
    total, counts, place, columns = np.zeros(n), np.zeros(n), np.arange(n, dtype=float), np.empty((m, n))
    for start in range(0, n, 256):  # a transposition at once would miss the cache at every value
        columns[:, start : start + 256] = values[start : start + 256].T
    for start in range(0, m, step):
        own = columns[start : start + step]
        missing = np.isnan(own)
        size = n - missing.sum(axis=1, keepdims=True)
        order = np.argsort(np.where(missing, np.inf, own) if missing.any() else own, axis=1)
        tied = np.diff(np.take_along_axis(own, order, 1), axis=1) == 0
        below = last = place
        if tied.any():
            below = np.maximum.accumulate(np.where(np.pad(tied, ((0, 0), (1, 0))), 0, place), axis=1)
            last = np.minimum.accumulate(np.where(np.pad(tied, ((0, 0), (0, 1))), n, place)[:, ::-1], axis=1)[:, ::-1]
        above, counted = size - 1 - last, (place < size) & (size > 1)
        share = 1 - (below * (below - 1) + above * (above - 1)) / np.maximum(size * (size - 1.0), 1)
        total += np.bincount(order.ravel(), (share * counted).ravel(), n)
        counts += (~missing & (size > 1)).sum(axis=0)
    return total / np.where(counts, counts, np.nan)
