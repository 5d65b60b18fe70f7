"""Smoothed curves at a given λ: coefficients, and their variance with and without the uncertainty of λ."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Block, apply, dot, mt, slices
from .banded import BandedReduced, Factor, times
from .bands import path_length
from .basis import Basis, Spline
from .penalty import Roughness
from .sampled import is_local, sampled
from .search import Tally, minimise
from .spectrum import Reduced, Reducer
from .tabulated import Tabulated


@dataclass(frozen=True)
class Choice:
    """How θ was chosen, which decides how it responds to the data. Arrays have one row, or one for each curve."""

    criterion: str
    inverse_hessian: Array  # (·, k, k); zero where θ is at a bound
    # With F = weight · log(total) + terms free of y:
    weight: Array  # (·,)
    total: Array  # (·,), the penalized sum of squares for REML, the residual one for GCV
    slopes: Array | None = None  # (k, K, K) for an adaptive penalty


class Smoothed(ABC):
    """A block of curves smoothed at ρ (1 or n,). Vectors are (n, k, K), in coordinates of the solver's choosing."""

    rho: Array

    @property
    @abstractmethod
    def valid(self) -> Array: ...

    @property
    @abstractmethod
    def solution(self) -> Array:
        """(n, 1, K), in the solver's coordinates."""

    @property
    @abstractmethod
    def coef(self) -> Array: ...

    @property
    @abstractmethod
    def df(self) -> Array: ...

    @property
    @abstractmethod
    def rss(self) -> Array: ...

    @property
    @abstractmethod
    def undetermined(self) -> Array:
        """Whether λ = 0 leaves some coefficient of each curve open."""

    @abstractmethod
    def times_data(self, vectors: Array) -> Array: ...

    @abstractmethod
    def times_penalty(self, vectors: Array) -> Array: ...

    @abstractmethod
    def solve(self, vectors: Array) -> Array: ...

    @abstractmethod
    def _deviations(
        self, basis: Basis, points: Array, deriv: int, kind: str, delta: tuple[Array, Array] | None
    ) -> Array: ...

    @abstractmethod
    def length(self, basis: Basis, deriv: int, kind: str) -> Array:
        """The length (n,) of the path that the standardised error takes over the domain."""

    def _sloped(self, choice: Choice, vectors: Array) -> Array:
        """∂S/∂θₖ times one vector of each curve."""
        return self.times_penalty(vectors)

    def response(self, choice: Choice) -> tuple[Array, Array, Array]:
        """Return ∂c/∂θ (n, k, K), and u (n, k, K) and d (n, k) with ∂total_k/∂y = WBu and Σ d = total_k.

        Here total_k is the derivative of `choice.total` with respect to θₖ.
        """
        pulled, valid = self.times_penalty(self.solution), self.valid[:, None, None]
        pushed = self._sloped(choice, self.solution) * valid
        moves = -self.solve(pushed)
        if choice.criterion == "reml":
            return moves, -2 * moves, dot(pushed, self.solution)
        u = 2 * self.solve(self._sloped(choice, self.solve(pulled)) - self.times_penalty(moves))
        return moves, u * valid, -2 * dot(moves, pulled)

    def _total_slope(self, choice: Choice) -> Array:
        """v (n, 1, K) such that ∂total/∂y = W(2r + Bv), with r the residuals."""
        if choice.criterion == "reml":
            return np.zeros_like(self.solution)
        return -2 * self.solve(self.times_penalty(self.solution))

    def products(self, choice: Choice) -> Array:
        """Each curve's share (n, k + 2, k + 1) of the sums that the variance of θ needs.

        The leading square holds the inner products of ∂total_k/∂y and ∂total/∂y; the last row holds total_k.
        """
        _, u, d = self.response(choice)
        n, k = d.shape
        both = np.concatenate([u, self._total_slope(choice)], axis=1)
        out = np.zeros((n, k + 2, k + 1))
        out[:, :-1] = self.times_data(both) @ mt(both)
        with_residuals = 2 * dot(both, self.times_penalty(self.solution))  # BᵀWr = Sc
        out[:, k, :] += with_residuals
        out[:, :-1, k] += with_residuals
        out[:, k, k] += 4 * self.rss
        out[:, -1, :k] = d
        return out * self.valid[:, None, None]

    def deviations(
        self,
        basis: Basis,
        points: Array,
        deriv: int,
        kind: str,
        choice: Choice | None = None,
        sums: Array | None = None,
    ) -> Array:
        """The standard errors (n, m), in units of σ, at points (m,) or (n, m).

        `sums` is the total of `products` over the curves that share θ; without it each curve has its own θ.
        """
        delta = None
        if choice is not None and kind in ("delta", "total"):
            moves, u, _ = self.response(choice)
            mixing, of_theta = sensitivity(choice, self.products(choice) if sums is None else sums)
            # The covariance of the gradient's parts with the coefficients at fixed θ.
            last = self.times_data(self._total_slope(choice)) + 2 * self.times_penalty(self.solution)
            parts = self.solve(np.concatenate([self.times_data(u), last], axis=1))
            delta = moves, of_theta @ moves + 2 * mixing @ parts
        return np.where(self.valid[:, None], self._deviations(basis, points, deriv, kind, delta), np.nan)


def _root_of_sum(variance: Array, extra: Array | float, kind: str) -> Array:
    """The variance at fixed θ, and what the delta method adds to it."""
    return np.sqrt(np.maximum(variance + (np.maximum(extra, 0) if kind == "total" else extra), 0))


@dataclass(frozen=True)
class Diagonal(Smoothed):
    """In the coordinates of a spectrum."""

    reduced: Reduced
    rho: Array

    @property
    def valid(self) -> Array:
        return self.reduced.valid

    @cached_property
    def data(self) -> Array:
        return self.reduced.each(self.reduced.spectrum.data)

    @cached_property
    def penalty(self) -> Array:
        return np.exp(np.clip(self.rho, -600, 600))[:, None] * self.reduced.each(self.reduced.spectrum.penalty)

    @cached_property
    def inverse(self) -> Array:
        return 1 / (self.data + self.penalty)

    @cached_property
    def rotation(self) -> Array:
        return self.reduced.each(self.reduced.spectrum.rotation)

    @cached_property
    def solution(self) -> Array:
        return (self.reduced.projection * self.inverse)[:, None]

    @property
    def coef(self) -> Array:
        coef = apply(self.rotation, self.solution[:, 0])
        coef += self.reduced.offset[:, None] * self.reduced.constant
        return coef

    @property
    def df(self) -> Array:
        return dot(self.data, self.inverse)

    @property
    def rss(self) -> Array:
        tally = Tally.separate(self.reduced)
        return tally.rss + dot(tally.energy, tally.removed(self.rho) ** 2)

    @property
    def undetermined(self) -> Array:
        return np.isneginf(self.rho) & self.valid & (self.data == 0).any(axis=1)

    def times_data(self, vectors: Array) -> Array:
        return self.data[:, None] * vectors

    def times_penalty(self, vectors: Array) -> Array:
        return self.penalty[:, None] * vectors

    def solve(self, vectors: Array) -> Array:
        return self.inverse[:, None] * vectors

    def _sloped(self, choice: Choice, vectors: Array) -> Array:
        if choice.slopes is None:
            return self.times_penalty(vectors)
        return apply(mt(self.rotation), (apply(self.rotation, vectors[:, 0]) @ choice.slopes).swapaxes(0, 1))

    def _spread(self, kind: str) -> Array:
        return self.inverse if kind in ("bayes", "total") else self.data * self.inverse**2

    def _deviations(
        self, basis: Basis, points: Array, deriv: int, kind: str, delta: tuple[Array, Array] | None
    ) -> Array:
        spread, n = self._spread(kind), len(self.solution)
        if len(spread) == 1 or len(self.rotation) > 1 or points.ndim > 1:
            return self._by_curve(basis, points, deriv, kind, delta)
        out = np.empty((n, len(points)))
        for part in slices(len(points), basis.size + n * (delta[0].shape[1] if delta else 1)):
            rows = sampled(basis, points[part], deriv).times(self.rotation[0])
            size = np.abs(rows).max() or 1.0  # high derivatives on a long axis would underflow when squared
            rows /= size
            extra = (apply(rows, delta[0]) * apply(rows, delta[1])).sum(axis=1) if delta else 0.0
            out[:, part] = size * _root_of_sum(apply(rows**2, spread), extra, kind)
        return out

    def _by_curve(self, basis: Basis, points: Array, deriv: int, kind: str, delta: tuple[Array, Array] | None) -> Array:
        """Where the curves share one covariance, or nothing at all."""
        factors = self.rotation * np.sqrt(self._spread(kind))[:, None]
        moves = [apply(self.rotation, own).swapaxes(0, 1) for own in delta or ()]
        out = np.empty((len(self.solution), points.shape[-1]))
        for part in slices(out.shape[1], len(out) + (1 if is_local(basis, points) else len(factors) * basis.size)):
            design = sampled(basis, points[..., part], deriv)
            fixed = design.norms(factors)
            size = fixed.max() or 1.0
            extra = sum(design.combine(a / size) * design.combine(b / size) for a, b in zip(*moves, strict=True))
            out[:, part] = size * _root_of_sum((fixed / size) ** 2, extra, kind)
        return out

    def length(self, basis: Basis, deriv: int, kind: str) -> Array:
        design, spread = basis.unit(basis.fine(8 * basis.size + 50), deriv), np.sqrt(self._spread(kind))
        out = np.empty(len(spread))
        for rows in slices(len(spread), design.size):
            rotation = self.rotation if len(self.rotation) == 1 else self.rotation[rows]
            out[rows] = path_length(design @ rotation * spread[rows, None, :])
        return np.broadcast_to(out, len(self.solution))


def _covariances(bands: Array, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
    """aᵀZb for the rows a and b of two local designs, which start at most one function apart."""
    out: Array = np.zeros(1)
    for i, j in np.ndindex(left[1].shape[-1], right[1].shape[-1]):
        row, column = left[0] + i, right[0] + j
        entries = bands[np.arange(len(bands))[:, None], np.abs(row - column), np.minimum(row, column)]
        out = out + entries * left[1][..., i] * right[1][..., j]
    return out


@dataclass(frozen=True)
class Factored(Smoothed):
    """In the B-splines themselves, through a banded factor."""

    reduced: BandedReduced
    rho: Array

    @property
    def valid(self) -> Array:
        return self.reduced.valid

    @cached_property
    def _factor(self) -> Factor:
        return self.reduced.factor(self.rho)

    @cached_property
    def solution(self) -> Array:
        return self._factor.solve(self.reduced.rhs)[:, None]

    @property
    def coef(self) -> Array:
        return self.solution[:, 0] + self.reduced.unpenalized

    @property
    def df(self) -> Array:
        gram = self.reduced.gram
        by_band = dot(self._factor.inverse(gram.shape[1]), gram)
        return 2 * by_band.sum(axis=1) - by_band[:, 0]

    @property
    def rss(self) -> Array:
        return self.reduced.sums_of_squares(self.solution[:, 0])[1]

    @property
    def undetermined(self) -> Array:
        try:
            return np.isneginf(self.rho) & (self._factor.pivots < 1e-10 * self.reduced.gram[:, 0]).any(axis=1)
        except np.linalg.LinAlgError:
            return np.isneginf(self.rho)

    def times_data(self, vectors: Array) -> Array:
        return np.stack([times(self.reduced.gram, own) for own in vectors.swapaxes(0, 1)], axis=1)

    def times_penalty(self, vectors: Array) -> Array:
        return (np.exp(self.rho)[:, None] * times(self.reduced.rough.bands[None], vectors[:, 0]))[:, None]

    def solve(self, vectors: Array) -> Array:
        return np.stack([self._factor.solve(own) for own in vectors.swapaxes(0, 1)], axis=1)

    def _spread(self, kind: str, bands: int) -> Array:
        if kind in ("bayes", "total"):
            return self._factor.inverse(bands)
        # A⁻¹GA⁻¹ is minus the derivative of (A + εG)⁻¹.
        below, above = (self.reduced.factor(self.rho, 1 + step).inverse(bands) for step in (-1e-3, 1e-3))
        return (below - above) / 2e-3

    def _deviations(
        self, basis: Basis, points: Array, deriv: int, kind: str, delta: tuple[Array, Array] | None
    ) -> Array:
        assert isinstance(basis, Spline)
        first, values = basis.local(np.atleast_2d(points), deriv)
        size = np.abs(values).max() or 1.0
        local = first, values / size
        variance = _covariances(self._spread(kind, values.shape[-1]), local, local)
        extra = np.prod([basis.evaluate(part[:, 0], points, deriv) / size for part in delta], axis=0) if delta else 0.0
        return size * _root_of_sum(variance, extra, kind)

    def length(self, basis: Basis, deriv: int, kind: str) -> Array:
        basis = basis.plain
        assert isinstance(basis, Spline)
        first, values = basis.local(basis.start + basis.width * basis.fine(4 * basis.size)[None], deriv)
        spread, values = self._spread(kind, basis.degree + 2), values / (np.abs(values).max() or 1)
        deviations = np.sqrt(np.maximum(_covariances(spread, (first, values), (first, values)), 1e-300))
        steps = _covariances(spread, (first[:, :-1], values[:, :-1]), (first[:, 1:], values[:, 1:]))
        angles = np.arccos(np.clip(steps / (deviations[:, :-1] * deviations[:, 1:]), -1, 1))
        return np.broadcast_to(angles.sum(axis=1), len(self.solution))


def smoothed_at(reduced: Reduced | BandedReduced, rho: Array) -> Smoothed:
    """A curve that has no λ has the ρ NaN."""
    if isinstance(reduced, Reduced):
        return Diagonal(reduced, np.nan_to_num(rho, neginf=-np.inf))
    return Factored(reduced, np.nan_to_num(rho, nan=reduced.centre, neginf=-np.inf))


def tally_of(reduced: Reduced | BandedReduced) -> Tally | Tabulated:
    """One problem for each curve."""
    return Tally.separate(reduced) if isinstance(reduced, Reduced) else Tabulated.separate(reduced)


def sensitivity(choice: Choice, sums: Array) -> tuple[Array, Array]:
    """Return M (·, k, k + 1) with dθ/dy = M (∂total_k/∂y, ∂total/∂y), and the variance of θ over σ²."""
    k = sums.shape[-1] - 1
    total = choice.total[:, None, None]
    identity = np.broadcast_to(np.eye(k), (len(sums), k, k))
    gradient = np.concatenate([identity, -sums[:, -1, :k, None] / total], axis=2) * choice.weight[:, None, None] / total
    mixing = -choice.inverse_hessian @ gradient
    return mixing, mixing @ sums[:, :-1] @ mt(mixing)


def describe_choice(tally: Tally | Tabulated, rho: Array, bound: Array, criterion: str) -> Choice:
    """The `Choice` of a constant λ."""
    curvature = tally.slopes(rho, criterion)[1]
    free = (bound == 0) & (curvature > 1e-8)
    inverse = (free / np.where(free, curvature, 1))[:, None, None]
    if criterion == "reml":
        return Choice(criterion, inverse, tally.count - tally.fixed, tally.penalized(rho))
    return Choice(criterion, inverse, tally.count, tally.residual(rho)[0])


def reml_coef(curves: Block, basis: Basis, rough: Roughness) -> Array:
    """The coefficients of each curve's own REML smooth."""
    reduced = Reducer(basis, rough, curves.points if curves.common else None)(curves)
    return Diagonal(reduced, minimise(Tally.separate(reduced), "reml")[0]).coef
