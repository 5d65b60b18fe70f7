"""B-spline and Fourier bases. Both work on the unit interval inside, so the axis's unit costs no precision."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from .arrays import Array, apply, slices

DENSE = 200  # functions, beyond which a design matrix is no longer written out in full
_gauss = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True)
class Basis(ABC):
    """Functions on [start, start + width]."""

    start: float
    width: float
    periodic: bool

    @property
    def domain(self) -> tuple[float, float]:
        return self.start, self.start + self.width

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def constant(self) -> Array:
        """Coefficients of the function 1."""

    @abstractmethod
    def unit(self, u: Array, deriv: int = 0) -> Array:
        """Values (*u.shape, size) at positions in [0, 1], differentiated with respect to u."""

    @abstractmethod
    def quadrature(self, weight: Spline | None = None) -> tuple[Array, Array]:
        """Nodes and weights on [0, 1], exact for products of two basis functions and one of `weight`."""

    @property
    def plain(self) -> Basis:
        """The functions whose roughness a penalty measures: these, unless they have bridges."""
        return self

    def __call__(self, points: Array, deriv: int = 0) -> Array:
        """Values at points of the axis. Beyond the domain the functions repeat, or go on as straight lines."""
        return self._on_axis(self.unit, points, deriv)

    def _on_axis(self, unit: Callable[[Array, int], Array], points: Array, deriv: int) -> Array:
        u = (np.asarray(points) - self.start) / self.width
        if self.periodic:
            out = unit(u % 1, deriv)
        else:
            inside = np.clip(u, 0, 1)
            out = unit(inside, deriv)
            beyond = np.abs(u - inside) > 1e-12
            if deriv == 0 and beyond.any():
                out[beyond] += (u - inside)[beyond][:, None] * unit(inside[beyond], 1)
            elif deriv > 1:
                out[beyond] = 0
        return out * np.float64(self.width) ** -deriv if deriv else out

    def evaluate(self, coef: Array, points: Array, deriv: int = 0) -> Array:
        """Curves (n, m) with coefficients (n, size), at shared points (m,) or their own (n, m)."""
        if points.ndim == 1:
            return coef @ self(points, deriv).T
        out = np.empty(points.shape)
        for rows in slices(len(points), points.shape[1] * self.size):
            out[rows] = apply(self(points[rows], deriv), coef[rows])
        return out

    @cached_property
    def gram(self) -> Array:
        """∫ b bᵀ over the unit interval."""
        nodes, weights = self.quadrature()
        values = self.unit(nodes)
        return values.T @ (values * weights[:, None])

    def grid(self, n: int) -> Array:
        return self.start + self.width * np.linspace(0, 1, n)

    def fine(self, n: int) -> Array:
        """Positions in [0, 1] that are dense where the functions change fast."""
        return np.linspace(0, 1, n)

    def lifted(self, coef: Array, other: Basis) -> Array:
        """The coefficients (size, …) of the functions closest in L² to those with `coef` in an `other` basis."""
        own, other = self.plain, other.plain
        if other == own:
            return coef
        nodes, weights = max(own, other, key=lambda basis: basis.size).quadrature()
        return np.linalg.solve(own.gram, own.unit(nodes).T * weights @ (other.unit(nodes) @ coef))


@dataclass(frozen=True)
class Spline(Basis):
    """B-splines with the given breakpoints, from 0 to 1.

    The end knots are repeated, unless `uniform` continues their even spacing outwards, as P-splines need.
    """

    breaks: tuple[float, ...]
    degree: int = 3
    uniform: bool = False

    @classmethod
    def even(cls, start: float, width: float, size: int, degree: int = 3) -> Spline:
        return cls(start, width, False, tuple(np.linspace(0, 1, size - degree + 1)), degree)

    @classmethod
    def through(cls, start: float, width: float, unit: Array, degree: int = 3) -> Spline:
        """One function for each of these points of the unit interval: those next to the ends are not knots."""
        skipped = np.arange(1, (degree + 1) // 2)
        return cls(start, width, False, tuple(np.delete(unit, [*skipped, *(-1 - skipped)])), degree)

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + (0 if self.periodic else self.degree)

    @property
    def constant(self) -> Array:
        return np.ones(self.size)

    @cached_property
    def knots(self) -> Array:
        breaks, k = np.array(self.breaks), self.degree
        if self.periodic or self.uniform:
            turns, index = np.divmod(np.arange(-k, len(breaks) + k), len(breaks) - 1)
            return breaks[index] + turns
        return np.concatenate([np.zeros(k), breaks, np.ones(k)])

    @property
    def centres(self) -> Array:
        """Where on the unit interval each function peaks, roughly (its Greville point)."""
        inner = self.knots[1:-1] if self.degree else self.knots
        span = self.degree or 2
        return np.convolve(inner, np.ones(span) / span, "valid")[: self.size]

    @cached_property
    def _functions(self) -> Any:
        from scipy.interpolate import BSpline

        columns = np.arange(len(self.knots) - self.degree - 1) % self.size
        return BSpline.construct_fast(self.knots, np.eye(self.size)[columns], self.degree)

    def unit(self, u: Array, deriv: int = 0) -> Array:
        return self._functions(u, deriv) if deriv <= self.degree else np.zeros((*np.shape(u), self.size))

    def interval(self, u: Array) -> Array:
        """Which interval between the breakpoints holds each position."""
        return np.searchsorted(self.knots[self.degree + 1 : -self.degree - 1], u, side="right")

    def _interleaved(self, u: Array, deriv: int) -> Array:
        """The sums of every (degree + 1)-th function. At any position, each has one term that is not zero."""
        from scipy.interpolate import BSpline

        reach = self.degree + 1
        if deriv >= reach:
            return np.zeros((*u.shape, reach))
        every = np.eye(reach)[np.arange(len(self.knots) - reach) % reach]
        sums = BSpline.construct_fast(self.knots, every, self.degree)
        if self.size <= DENSE:
            return sums(u, deriv)
        order, out = np.argsort(u, axis=None, kind="stable"), np.empty((u.size, reach))
        out[order] = sums(u.ravel()[order], deriv)  # scipy walks from one point's interval to the next's
        return out.reshape(*u.shape, reach)

    def local(self, points: Array, deriv: int = 0) -> tuple[Array, Array]:
        """At each point, the first function that is not zero, and its value and those of the next `degree`.

        In a periodic basis the first function comes again after the last.
        """
        u, reach = (points - self.start) / self.width, self.degree + 1
        first = self.interval(u % 1 if self.periodic else u)
        turned = (np.arange(reach)[:, None] + np.arange(reach)) % reach
        places = turned[first % reach] + np.arange(0, first.size * reach, reach).reshape(*first.shape, 1)
        return first, self._on_axis(self._interleaved, points, deriv).take(places)

    def evaluate(self, coef: Array, points: Array, deriv: int = 0) -> Array:
        # One full design is the quicker only if it serves many curves.
        if self.size <= min(DENSE, 8 * len(coef) if points.ndim == 1 else 12):
            return super().evaluate(coef, points, deriv)
        out = np.zeros((len(points) if points.ndim > 1 else len(coef), points.shape[-1]))
        for part in slices(out.shape[1], len(out)):
            first, values = self.local(np.atleast_2d(points)[:, part], deriv)
            for k in range(values.shape[-1]):
                out[:, part] += np.take_along_axis(coef, (first + k) % self.size, 1) * values[..., k]
        return out

    def fine(self, n: int) -> Array:
        even = np.linspace(0, 1, n)
        if np.diff(self.breaks).min() >= 2 * even[1]:
            return even
        return np.interp(even, np.linspace(0, 1, len(self.breaks)), self.breaks)

    def quadrature(self, weight: Spline | None = None) -> tuple[Array, Array]:
        breaks = np.union1d(self.breaks, weight.breaks if weight else ())
        nodes, weights = _gauss(self.degree + 1 + (weight.degree + 1) // 2 if weight else self.degree + 1)
        half = np.diff(breaks)[:, None] / 2
        return (breaks[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


@dataclass(frozen=True)
class Trigonometric(Basis):
    """1, √2 sin 2πu, √2 cos 2πu, √2 sin 4πu, …"""

    count: int

    @property
    def size(self) -> int:
        return self.count

    @property
    def constant(self) -> Array:
        return np.eye(1, self.count)[0]

    def unit(self, u: Array, deriv: int = 0) -> Array:
        index = np.arange(self.count)
        frequency = 2 * np.pi * ((index + 1) // 2)
        phase = np.pi / 2 * (deriv + (index + 1) % 2)
        height = np.where(index, np.sqrt(2), 1) * frequency**deriv
        return height * np.sin(np.asarray(u)[..., None] * frequency + phase)

    def quadrature(self, weight: Spline | None = None) -> tuple[Array, Array]:
        # Over a whole period the midpoint rule is exact for trigonometric polynomials.
        n = max(4 * self.count, 400) if weight else 2 * self.count + 2
        return (np.arange(n) + 0.5) / n, np.full(n, 1 / n)
