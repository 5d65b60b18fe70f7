"""B-splines that cross long gaps close to a straight line.

No value holds a spline between two neighbouring points, so a steep end can carry it far beyond all the data. A bridge
keeps only a share φ of each function's departure from its chord over the gap:

    b̃ = chord + φ (b − chord),    φ(v) = 1 / (1 + (1 / keep − 1) (4v (1 − v))²),    v from 0 to 1.

Straight lines stay as they are, and so do all values outside the gap, with their first two derivatives.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.polynomial import Polynomial

from .arrays import Array, Block
from .basis import Basis, Spline

MOST_BRIDGES = 100
LEAST_KEPT = 1e-4
SPREAD_POINTS = 100  # enough for a curve's standard deviation along the axis
_SWING = 0.3  # of the curves' standard deviation along the axis: so far a fit may stray from the chord unhindered
_UNKNOWN = 0.5  # likewise: the standard deviation of what curves really do in a gap where a spline strays further
_ALONG = np.array([0.25, 0.5, 0.75])


@dataclass(frozen=True)
class Bridge:
    """A gap in the unit interval, and φ in its middle."""

    start: float
    stop: float
    keep: float

    def holds(self, u: Array) -> Array:
        return (self.start < u) & (u < self.stop)

    def shares(self, u: Array, deriv: int) -> list[Array]:
        """φ and its derivatives up to `deriv`, by Leibniz's rule for φ · (1 / φ) = 1."""
        inverse = 1 + (1 / self.keep - 1) * Polynomial([1, 0, -1], domain=[self.start, self.stop]) ** 2
        slopes, shares = [inverse.deriv(k)(u) for k in range(deriv + 1)], [1 / inverse(u)]
        for k in range(1, deriv + 1):
            shares.append(-shares[0] * sum(comb(k, j) * slopes[j] * shares[k - j] for j in range(1, k + 1)))
        return shares

    @property
    def pieces(self) -> Array:
        """Breakpoints that close in on both ends, where φ changes fastest."""
        near = (self.stop - self.start) * 0.5 ** np.arange(1, 5.5 - np.log2(self.keep) / 2, 0.5)
        return np.r_[self.start, self.start + near, self.stop - near, self.stop]


@dataclass(frozen=True)
class Bridged(Spline):
    """A spline that is not periodic, with bridges. Its coefficients are penalized as those of the `plain` one."""

    bridges: tuple[Bridge, ...] = ()

    @cached_property
    def plain(self) -> Spline:
        return Spline(self.start, self.width, False, self.breaks, self.degree, self.uniform)

    def _inside(self, u: Array, deriv: int) -> Iterator[tuple[Array, int, Array]]:
        """For each bridge: the positions that it holds, the first function that reaches it, and the values from it."""
        spline = Spline(0.0, 1.0, False, self.breaks, self.degree, self.uniform)
        for bridge in self.bridges:
            if not (held := bridge.holds(u)).any():
                continue
            at, ends = u[held], np.array([bridge.start, bridge.stop])
            first, last = spline.interval(ends) + np.array([0, self.degree])
            left, right = _window(*spline.local(ends), first, last + 1 - first)
            slope = (right - left) / (bridge.stop - bridge.start)
            chord = [left + (at - bridge.start)[:, None] * slope, slope, *[0 * slope] * deriv]
            rows = chord[deriv]
            for j, share in enumerate(bridge.shares(at, deriv)):
                own = _window(*spline.local(at, deriv - j), first, len(slope))
                rows = rows + comb(deriv, j) * share[:, None] * (own - chord[deriv - j])
            yield held, int(first), rows

    def unit(self, u: Array, deriv: int = 0) -> Array:
        out = self.plain.unit(u, deriv)
        for held, first, rows in self._inside(np.asarray(u), deriv):
            out[held, first : first + rows.shape[1]] = rows
        return out

    def local(self, points: Array, deriv: int = 0) -> tuple[Array, Array]:
        """Within a bridge more functions are not zero, so if any point lies in one, all rows are wider."""
        first, values = self.plain.local(points, deriv)
        inside = list(self._inside((points - self.start) / self.width, deriv))
        if not inside:
            return first, values
        reach = max(rows.shape[1] for _, _, rows in inside)
        start = np.minimum(first, self.size - reach)
        values = _window(first, values, start, reach)
        for held, own, rows in inside:
            start[held] = min(own, self.size - reach)
            values[held] = _window(np.full(len(rows), own), rows, start[held], reach) * np.float64(self.width) ** -deriv
        return start, values

    def quadrature(self, weight: Spline | None = None) -> tuple[Array, Array]:
        """Within bridges it is no longer exact, but good to about eight digits."""
        breaks = np.unique(np.concatenate([self.breaks, *(bridge.pieces for bridge in self.bridges)]))
        return Spline(0.0, 1.0, False, tuple(breaks), self.degree).quadrature(weight)

    def unknown(self, points: Array, deriv: int = 0) -> Array:
        """What bands must allow for at some points: a standard deviation, over that of the curve along the axis."""
        u, out = (points - self.start) / self.width, np.zeros(np.shape(points))
        for bridge in self.bridges:
            held, frequency = bridge.holds(u), np.pi / (self.width * (bridge.stop - bridge.start))
            out[held] = _UNKNOWN * (1 - bridge.shares(u[held], 0)[0]) * frequency**deriv
        return out


def _window(first: Array, values: Array, start: Array, reach: int) -> Array:
    """Rows that begin at the functions `first`, as rows of `reach` functions from `start` on."""
    out = np.zeros((*first.shape, reach))
    np.put_along_axis(out, (first - start)[..., None] + np.arange(values.shape[-1]), values, -1)
    return out


def wide_gaps(basis: Basis, points: Array) -> Array:
    """The steps between sorted points in which a function of the basis has room to turn."""
    if not isinstance(basis, Spline) or basis.periodic:
        return np.zeros(0, int)
    knots = np.interp((points - basis.start) / basis.width, basis.breaks, np.arange(len(basis.breaks)))
    return np.flatnonzero(np.diff(knots) > 0.25)


def shares_to_keep(curves: Block, coef: Array, basis: Basis, starts: Array, stops: Array) -> Array:
    """For each gap: 1 if the fits stay near their chords, and ever less the further they stray."""
    left, right = basis.evaluate(coef, starts), basis.evaluate(coef, stops)
    mass = curves.seen * (curves.weights if curves.weights is not None and curves.weights.ndim == 2 else 1)
    fits = basis.evaluate(coef, curves.points)
    centres = np.sum(mass * fits, axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
    spread = np.sum(mass * (fits - centres) ** 2) + 1e-20 * np.sum(mass * fits**2)
    strays = [
        mass.sum(axis=1) @ (basis.evaluate(coef, starts + v * (stops - starts)) - left - v * (right - left)) ** 2
        for v in _ALONG
    ]
    allowed = _SWING**2 * spread + 1e-300
    return np.maximum(allowed / np.maximum(np.max(strays, axis=0), allowed), LEAST_KEPT)
