"""Beyond the subjects that a location has, its smooth on the predictor is only a guess. Its neighbours know better."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..arrays import Array
from .surface import Directions


def continued(t: Directions, locations: Array, coef: Array, ends: Array) -> Array:
    """Smooths (L, K) that change beyond their `ends` (L, 2) as do those of the nearest locations that reach further."""
    edges, out = np.unique(ends[~np.isnan(ends)]), coef.copy()
    for start, stop in pairwise(edges):
        known = (ends[:, 0] <= start) & (stop <= ends[:, 1])
        if known.all() or not known.any():
            continue
        theirs = np.column_stack([np.interp(locations[~known], locations[known], own) for own in coef[known].T])
        # What each function does on this stretch alone, counted from the side on which the location has its values.
        stretch, at_ends = t.basis(np.clip(t.points, start, stop)), t.basis(np.array([start, stop]))
        change, side = theirs - coef[~known], (stop <= ends[~known, 0]).astype(int)
        level = np.sum(change * at_ends[side], axis=1)
        out[~known] += change @ (stretch.T @ t.values @ t.coef.T) - np.outer(level, t.basis.constant)
    return out
