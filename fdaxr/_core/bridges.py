"""B-splines that cross long gaps close to a straight line.

No value holds a spline between two neighbouring points, so a steep end can carry it far beyond all the data. A bridge
keeps only a share φ of each function's departure from its chord over the gap:

    b̃ = chord + φ (b − chord),    φ(v) = 1 / (1 + (1 / keep − 1) (4v (1 − v))²),    v from 0 to 1.

Straight lines stay as they are, and so do all values outside the gap, with their first two derivatives.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from numpy.polynomial import Polynomial

from .arrays import Array
from .basis import Basis, Spline

MOST_BRIDGES = 100_000
LEAST_KEPT = 1e-8
SPREAD_POINTS = 100  # enough for a curve's standard deviation along the axis
_SWING = 0.3  # of the curves' standard deviation along the axis: so far a fit may stray from the chord unhindered
_UNKNOWN = 0.5  # likewise: the standard deviation of what curves really do in a gap where a spline strays further
_ALONG = np.r_[0.25 / 3.0 ** np.arange(6), 0.5, 1 - 0.25 / 3.0 ** np.arange(6)]


@dataclass(frozen=True)
class Bridge:
    """A gap in the unit interval, and φ in its middle."""

    start: float
    stop: float
    keep: float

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

    @cached_property
    def _gaps(self) -> Array:
        """(3, bridges): starts, stops and shares kept."""
        return np.array([(one.start, one.stop, one.keep) for one in self.bridges]).reshape(-1, 3).T

    def _held(self, u: Array) -> tuple[Array, Array]:
        """Which positions lie within a bridge, and `_gaps` for each of those."""
        which = np.searchsorted(self._gaps[0], u) - 1
        held = u < np.append(self._gaps[1], -np.inf)[which]
        return held, self._gaps[:, which[held]]

    def _within(self, at: Array, gaps: Array, deriv: int) -> tuple[Array, Array]:
        """As `local`, for positions in the unit interval that lie within `gaps`."""
        spline, (start, stop, _) = self._on_unit, gaps
        first, last = spline.interval(start), spline.interval(stop) + self.degree
        reach = int((last - first).max()) + 1
        first = np.minimum(first, self.size - reach)
        left, right = (_window(*spline.local(end), first, reach) for end in (start, stop))
        slope = (right - left) / (stop - start)[:, None]
        chord = [left + (at - start)[:, None] * slope, slope, *[0 * slope] * deriv]
        rows = chord[deriv]
        for j, share in enumerate(_shares(at, gaps, deriv)):
            own = _window(*spline.local(at, deriv - j), first, reach)
            rows = rows + comb(deriv, j) * share[:, None] * (own - chord[deriv - j])
        return first, rows

    @cached_property
    def _on_unit(self) -> Spline:
        return Spline(0.0, 1.0, False, self.breaks, self.degree, self.uniform)

    def unit(self, u: Array, deriv: int = 0) -> Array:
        out, (held, gaps) = self.plain.unit(u, deriv), self._held(np.asarray(u))
        if held.any():
            out[held] = _window(*self._within(np.asarray(u)[held], gaps, deriv), np.zeros(1, int), self.size)
        return out

    def local(self, points: Array, deriv: int = 0) -> tuple[Array, Array]:
        """Within a bridge more functions are not zero, so if any point lies in one, all rows are wider."""
        u = (points - self.start) / self.width
        (first, values), (held, gaps) = self.plain.local(points, deriv), self._held(u)
        if not held.any():
            return first, values
        own, rows = self._within(u[held], gaps, deriv)
        start = np.minimum(first, self.size - rows.shape[1])
        values = _window(first, values, start, rows.shape[1])
        start[held], values[held] = own, rows * np.float64(self.width) ** -deriv
        return start, values

    def quadrature(self, weight: Spline | None = None) -> tuple[Array, Array]:
        """Within bridges it is no longer exact, but good to about eight digits."""
        breaks = np.unique(np.concatenate([self.breaks, *(bridge.pieces for bridge in self.bridges)]))
        return Spline(0.0, 1.0, False, tuple(breaks), self.degree).quadrature(weight)

    def unknown(self, points: Array, deriv: int = 0) -> Array:
        """What bands must allow for at some points: a standard deviation, over that of the curve along the axis."""
        u, out = (points - self.start) / self.width, np.zeros(np.shape(points))
        held, gaps = self._held(u)
        frequency = np.pi / (self.width * (gaps[1] - gaps[0]))
        out[held] = _UNKNOWN * (1 - _shares(u[held], gaps, 0)[0]) * frequency**deriv
        return out


def _shares(u: Array, gaps: Array, deriv: int) -> list[Array]:
    """φ and its derivatives up to `deriv`, by Leibniz's rule for φ · (1 / φ) = 1."""
    start, stop, keep = gaps
    half, hump = (stop - start) / 2, Polynomial([1, 0, -1]) ** 2
    x = (u - start) / half - 1
    slopes = [(1 / keep - 1) * hump.deriv(k)(x) / half**k for k in range(deriv + 1)]
    shares = [1 / (1 + (1 / keep - 1) * ((1 - x) * (1 + x)) ** 2)]
    for k in range(1, deriv + 1):
        shares.append(-shares[0] * sum(comb(k, j) * slopes[j] * shares[k - j] for j in range(1, k + 1)))
    return shares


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


@dataclass(frozen=True, eq=False)
class Fits:
    """Some fitted curves: their values at any points, and where and how well they were seen."""

    at: Callable[[Array], Array]
    points: Array  # (m,) or (n, m)
    mass: Array | float = 1.0
    led_by_mean: bool = False  # the first is a mean, and the others depart from it

    def only(self, rows: slice) -> Fits:
        """Of fits that share their points and their mass."""
        return Fits(lambda points: self.at(points)[rows], self.points, self.mass)


def shares_to_keep(fitted: Fits, starts: Array, stops: Array) -> Array:
    """For each gap: 1 if the fits stay near their chords, and ever less the further they stray."""
    if fitted.led_by_mean:  # judged together, a large mean would hide the swings of the rest
        mean, rest = (fitted.only(rows) for rows in (slice(1), slice(1, None)))
        return np.minimum(shares_to_keep(mean, starts, stops), shares_to_keep(rest, starts, stops))
    left, right, fits = fitted.at(starts), fitted.at(stops), fitted.at(fitted.points)
    mass = np.broadcast_to(fitted.mass, fits.shape)
    centres = np.sum(mass * fits, axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
    spread = np.sum(mass * (fits - centres) ** 2) + 1e-20 * np.sum(mass * fits**2)
    allowed, needed = _SWING**2 * spread + 1e-300, np.zeros(len(starts))
    for v in _ALONG:
        departures = fitted.at(starts + v * (stops - starts)) - left - v * (right - left)
        squares = mass.sum(axis=1) @ departures**2 / allowed
        # Near its ends a bridge hardly acts. In the middle, what strays further is believed ever less.
        excess = squares - 1 if 0.2 < v < 0.8 else (np.sqrt(squares) - 1) / (4 * v * (1 - v)) ** 2
        needed = np.maximum(needed, excess)
    return np.maximum(1 / (1 + needed), LEAST_KEPT)
