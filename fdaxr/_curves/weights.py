"""Weights, matched to the curves by name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from .._core.arrays import Array, Block, mt
from .checks import real_values, some
from .curves import Curves
from .labels import matched, positions, require_array
from .sample import Sample


def weighted(curves: Curves, weights: xr.DataArray | str | None, matrix_allowed: bool = True) -> Sample:
    """The curves' sample with weights: the name of a coordinate, or an array over any of their dimensions.

    An array that also runs along the second dimension `<dim>_2` is a precision matrix for each curve.
    """
    if weights is None:
        return curves.sample
    data, along = curves.data, curves.along
    if isinstance(weights, str):
        if weights not in data.coords:
            raise ValueError(
                f"weights={weights!r} is not a coordinate of the curves. Available: {some(data.coords, 10)}. "
                "Or pass the array itself."
            )
        weights = data.coords[weights]
    weights = matched(data, real_values("weights", require_array("weights", weights)), [along], "weights")
    placed = curves.dim in weights.coords and along not in weights.xindexes and weights[curves.dim].dims == (along,)
    if placed and not weights[curves.dim].variable.equals(data[curves.dim].variable):
        raise ValueError(f"weights must have the curves' values of {curves.dim!r}, in their order.")
    twin = next((name for name in (f"{curves.dim}_2", f"{along}_2") if name in weights.dims), None)
    keep = (along,) if twin is None else (along, twin)
    if twin is not None:
        if not matrix_allowed:
            raise ValueError(f"weights over {twin!r} apply to smooth only. For correlated errors, use errors='gls'.")
        if along not in weights.dims:
            raise ValueError(f"weights that run along {twin!r} must also run along {along!r}.")
        found = positions(data, weights, along, "weights", twin)
        weights = weights if found is None else weights.isel({twin: found})
    elif along not in weights.dims:
        weights = weights.drop_vars([along], errors="ignore").expand_dims({along: data.sizes[along]})
    if set(weights.dims) == set(keep):
        array = weights.transpose(*keep).values[None]
    else:
        array = curves.layout.flatten(weights, "weights", keep)
    if twin is not None or not curves.sample.lazy:
        array = np.asarray(array)
    array = array.astype(float)
    if curves.columns is not None:
        array = array[:, curves.columns] if twin is None else _submatrix(array, curves.columns)
    return replace(curves.sample, weights=_plain(array, curves.sample) if twin is None else _definite(array))


def counted(curves: Curves, sample: Sample) -> Curves:
    """The curves, with a census that leaves out the values of zero weight."""
    if sample.weights is None or sample.weights.ndim == 3 or sample.weights.min() > 0:
        return curves
    census = sample.census()
    if not census.most:
        raise ValueError("weights is 0 wherever the curves have a value, which leaves no data.")
    return replace(curves, census=replace(census, largest=curves.census.largest))


def typical(sample: Sample) -> float:
    """The mean of the weights in use; for a precision matrix, of the inverse variances."""
    weights = sample.weights
    if weights is None:
        return 1.0
    if weights.ndim == 3:
        weights = 1 / np.linalg.inv(weights).diagonal(axis1=1, axis2=2)
    return float(weights.sum() / (weights > 0).sum())


def weights_at(block: Block, points: Array) -> Array:
    """Each curve's weights, joined by straight lines, at points (1 or n, m). NaN for a curve that has none."""
    own = np.where(block.seen, 1.0 if block.weights is None else block.weights, np.nan)
    low, high = np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)
    out, at = np.repeat(high[:, None], points.shape[1], axis=1), np.broadcast_to(points, (len(own), points.shape[1]))
    places = np.where(np.isnan(own), np.nan, block.points)
    for row in np.flatnonzero(low < high):
        order = np.argsort(places[row])[: np.count_nonzero(~np.isnan(places[row]))]
        out[row] = np.interp(at[row], places[row, order], own[row, order])
    return out


def _plain(array: Array, sample: Sample) -> Array:
    missing = np.isnan(array)
    if missing.any():
        if (missing & ~np.isnan(sample.values)).any():
            raise ValueError("weights is NaN where the curves have a value. Use 0 to leave a value out.")
        array = np.where(missing, 0, array)
    low, high = float(array.min()), float(array.max())
    if low < 0 or np.isinf(high):
        raise ValueError(f"weights must be finite and not negative, but holds {low if low < 0 else high}.")
    if high == 0:
        raise ValueError("weights is 0 everywhere, which leaves no data.")
    return array


def _submatrix(precision: Array, columns: Array) -> Array:
    if len(columns) == precision.shape[1]:
        return precision[:, columns][:, :, columns]
    return np.linalg.inv(np.linalg.inv(_definite(precision))[:, columns][:, :, columns])


def _definite(precision: Array) -> Array:
    if not np.isfinite(precision).all() or np.abs(precision - mt(precision)).max() > 1e-7 * np.abs(precision).max():
        raise ValueError("A matrix of weights must be finite and symmetric, such as the inverse of a covariance.")
    try:
        np.linalg.cholesky(precision)
    except np.linalg.LinAlgError:
        raise ValueError(
            "A matrix of weights must be positive definite, such as the inverse of a covariance."
        ) from None
    return (precision + mt(precision)) / 2
