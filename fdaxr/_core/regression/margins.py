"""One direction of a term: a basis turned so that its penalty is diagonal."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..arrays import Array, bracket, slices
from ..basis import Basis, Spline
from ..penalty import Roughness, Rule, roughness
from ..sampled import sampled


@dataclass(frozen=True, eq=False)
class Margin:
    basis: Basis
    transform: Array  # (K, K): the turned functions' coefficients; a constant comes first if it is unpenalized
    rough: Roughness
    log_cell: float  # the log of the stretch of axis that each function stands for

    @property
    def size(self) -> int:
        return self.basis.size

    def __call__(self, points: Array, deriv: int = 0) -> Array:
        return sampled(self.basis, points, deriv).times(self.transform)

    def polynomials(self, degree: int) -> Array:
        """The coefficients (K, degree + 1) of 1, u, …"""
        u = self.basis.fine(4 * self.size)
        return np.linalg.lstsq(self.basis.unit(u) @ self.transform, np.vander(u, degree + 1), rcond=None)[0]


@lru_cache(maxsize=32)
def margin(basis: Basis, rule: Rule, in_tensor: bool) -> Margin:
    """In a tensor product the parameters are the function's values at K even points, as Wood (2006) advises.

    The penalty along one direction is then a sum over lines through those points of the other.
    """
    rough = roughness(basis, rule)
    if not in_tensor:
        return Margin(basis, rough.vectors, rough, 0.0)
    values = basis.plain.unit(np.linspace(0, 1, basis.size, endpoint=not basis.periodic))
    if np.linalg.cond(values) > 1e3:  # many or uneven knots: even points no longer determine the function well
        points = (np.arange(basis.size) + 0.5) / basis.size
        if isinstance(basis, Spline):
            points = basis.centres % 1 if basis.periodic else replace(basis, uniform=False).centres
        values = basis.plain.unit(points)
    inverse = np.linalg.inv(values)
    root = np.sqrt(rough.values)[:, None] * rough.vectors.T @ inverse
    rough = Roughness.from_root(root, rough.log_scale, np.ones(basis.size), rough.nullity)
    return Margin(basis, inverse @ rough.vectors, rough, float(np.log(basis.width / basis.size)))


def interpolated(grid: Array, values: Array, points: Array) -> Array:
    """Curves (n, g) on a grid, joined by straight lines, at points (m,) or (n, m)."""
    left, along = bracket(grid, np.atleast_2d(points))
    return (1 - along) * np.take_along_axis(values, left, 1) + along * np.take_along_axis(values, left + 1, 1)


def integrals_up_to(grid: Array, values: Array, functions: Array, points: Array) -> Array:
    """∫ x(s) b(s) ds from the grid's start to each point, (n, m, K), by the trapezoid rule on the grid."""
    integrand, steps = values[:, :, None] * functions, np.diff(grid)
    running = np.zeros_like(integrand)
    np.cumsum((integrand[:, 1:] + integrand[:, :-1]) * (steps[:, None] / 2), axis=1, out=running[:, 1:])
    left, along = bracket(grid, np.atleast_2d(points))
    rows, along = np.arange(len(values))[:, None], along[..., None]
    rest = integrand[rows, left] * (1 - along / 2) + integrand[rows, left + 1] * along / 2
    return running[rows, left] + rest * along * steps[left][..., None]


def lagged(grid: Array, lags: Array, weighted: Array, values: Array, points: Array) -> Array:
    """Σ x(t − u) w(u) over the lags u, (n, m, K), for weights (lags, K). Beyond its grid x counts as 0."""
    points, out = np.atleast_2d(points), np.zeros((len(values), points.shape[-1], weighted.shape[1]))
    for run in slices(len(lags), out[..., 0].size):
        then = (points[..., None] - lags[run]).reshape(len(points), -1)
        known = np.abs(then - np.clip(then, grid[0], grid[-1])) <= 1e-9 * np.ptp(grid)
        out += (interpolated(grid, values, then) * known).reshape(*out.shape[:2], -1) @ weighted[run]
    return out


def looked_up(own: Array, values: Array, points: Array) -> Array:
    """Each curve's mean value at `points`, or NaN where it has none. Its `own` points (n, v) are sorted, in [0, 2]."""
    apart = 4.0 * np.arange(len(own))[:, None]  # so that one search serves all curves
    keys, wanted = (own + apart).ravel(), np.clip(points, -0.5, 1.5) + apart
    first, last = np.searchsorted(keys, wanted - 1e-9), np.searchsorted(keys, wanted + 1e-9, side="right")
    totals = np.zeros(first.shape)
    for tie in range((last - first).max(initial=0)):
        totals += np.where(first + tie < last, np.take(values, first + tie, mode="clip"), 0)
    return totals / np.where(last > first, last - first, np.nan)
