"""The size of the noise from differences of neighbouring values, which needs no fit."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array, Block

_ORDER = 3
_FEWEST = 5  # differences


def _differences(points: Array, values: Array, weights: Array) -> Array:
    """Divided differences of one curve. They vanish on parabolas, and have the variance of its noise."""
    t, y, w = (sliding_window_view(part, _ORDER + 1) for part in (points, values, weights))
    untied = (np.diff(t, axis=1) > 0).all(axis=1)
    t, y, w = t[untied], y[untied], w[untied]
    u = (t - t[:, :1]) / (t[:, -1:] - t[:, :1])
    factors = 1 / np.prod(u[:, :, None] - u[:, None] + np.eye(_ORDER + 1), axis=2)
    return np.sum(factors * (y - y[:, :1]), axis=1) / np.sqrt(np.sum(factors**2 / w, axis=1))


def local_noise(curves: Block, share: float) -> float:
    """Its variance, from the smallest `share` of the differences: peaks and steps make the others. NaN if too few."""
    from scipy.special import ndtri

    if curves.weights is not None and curves.weights.ndim == 3:
        return np.nan
    parts = np.broadcast_arrays(curves.points, curves.values, 1.0 if curves.weights is None else curves.weights)
    found = [np.zeros(0)]
    for points, values, weights, seen in zip(*parts, curves.seen, strict=True):
        order = np.flatnonzero(seen)[np.argsort(points[seen], kind="stable")]
        if len(order) > _ORDER:
            found.append(np.abs(_differences(points[order], values[order], weights[order])))
    sizes = np.concatenate(found)
    sizes = sizes[sizes > 0]  # a run of zeros says nothing of the rest
    return float(np.quantile(sizes, share) / ndtri((1 + share) / 2)) ** 2 if len(sizes) >= _FEWEST else np.nan
