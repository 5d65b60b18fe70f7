"""Warps through landmarks that the user gives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._core.warping import SHIFTS, slopes_at, through
from ..._curves import checks
from ..._curves.axis import Axis
from ..._curves.labels import Layout, require_array


def read(layout: Layout, landmarks: xr.DataArray | str, axis: Axis, basis: Basis) -> Array:
    """(n, L), as shares of the domain of `basis`."""
    if isinstance(landmarks, str):
        if landmarks not in layout.coords:
            raise ValueError(
                f"landmarks={checks.brief(landmarks)} is not a coordinate of the curves. "
                f"Available: {checks.some(layout.coords, 10) or 'none'}."
            )
        landmarks = layout.coords[landmarks]
    # Its attribute of units is not heeded: idxmax keeps that of the values.
    array, dims = require_array("landmarks", landmarks), layout.dims
    events = tuple(dim for dim in array.dims if dim not in dims)
    if len(events) > 1 or len(events) == array.ndim:
        raise ValueError(
            f"landmarks runs along {checks.some(array.dims) or 'nothing'}. It needs the curves' {checks.some(dims)}, "
            "and at most one more dimension for the events."
        )
    numbers = xr.DataArray(axis.encode(landmarks, "landmarks"), array.coords, array.dims)
    marks = layout.flatten(numbers, "landmarks", events).reshape(layout.size, -1)
    checks.whole("The number of landmarks", marks.shape[1], 1, 200)
    return (marks - basis.start) / basis.width


def _around(turns: Array) -> Array:
    """The mean over the curves, around a circle."""
    middle = np.angle(np.nansum(np.exp(2j * np.pi * turns), axis=0)) / (2 * np.pi)
    return middle + np.nanmean((turns - middle + 0.5) % 1 - 0.5, axis=0)


def targets_of(marks: Array, circular: bool) -> Array:
    if np.isnan(marks).all(axis=0).any():
        raise ValueError("One of the landmarks is missing for every curve. Leave it out.")
    return _around(marks) if circular else np.nanmean(marks, axis=0)


def shifts(marks: Array, targets: Array, basis: Basis) -> tuple[Basis, Array]:
    moved = (marks - targets + 0.5) % 1 - 0.5 if basis.periodic else marks - targets
    counts = np.count_nonzero(~np.isnan(moved), axis=1)
    shift = np.nansum(moved, axis=1) / np.maximum(counts, 1)
    return replace(SHIFTS, start=basis.start, width=basis.width), shift[:, None]


def bends(
    layout: Layout, axis: Axis, marks: Array, targets: Array, basis: Basis, balanced: bool = True
) -> tuple[Basis, Array]:
    """A missing landmark is placed in proportion between those beside it."""
    marks, targets = (np.insert(own, [0, own.shape[-1]], [0, 1], axis=-1) for own in (marks, targets))
    for row in np.flatnonzero(np.isnan(marks).any(axis=1) & (np.diff(targets) > 0).all()):
        known = ~np.isnan(marks[row])
        marks[row] = np.interp(targets, targets[known], marks[row, known])
    wrong = np.flatnonzero(~(np.diff(marks, axis=1) > 0).all(axis=1))
    if len(wrong):
        start, stop = map(axis.show, basis.domain)
        raise ValueError(
            f"The landmarks of a curve must increase, and lie strictly between {start} and {stop}, where the warps "
            f"are held. Those of {checks.some(wrong.tolist(), 3, layout.title)} do not."
        )
    spline, coef = through(targets, marks, slopes_at(targets, marks, balanced))
    return replace(spline, start=basis.start, width=basis.width), coef
