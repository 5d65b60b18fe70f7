"""A basis at the points of some curves: the design matrix B, written out in full or only where it is not zero.

Few B-splines reach any one point. Using that makes the cost for each value independent of the size of the basis.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .arrays import WORKSPACE, Array, apply, dot, grams, mt, slices
from .basis import Basis, Spline
from .serial import Chain

_REMEMBERED = 2**18  # elements
_FEW = 64  # functions, up to which one full design that serves all curves is the quicker


def is_local(basis: Basis, points: Array) -> bool:
    """Whether leaving out the zeros pays, at points (m,) or (n, m)."""
    m, size = points.shape[-1], basis.size
    return isinstance(basis, Spline) and m >= 2 * size and (points.ndim > 1 or size > _FEW or m * size > WORKSPACE)


def design_size(basis: Basis, points: Array) -> int:
    """About how many elements the design of one curve takes, with the indices of a local one."""
    return points.shape[-1] * (8 if is_local(basis, points) else basis.size)


@lru_cache(maxsize=8)
def _on_grid(basis: Basis, points: bytes, deriv: int) -> Full | Local:
    return _sampled(basis, np.frombuffer(points), deriv)


def sampled(basis: Basis, points: Array, deriv: int = 0) -> Full | Local:
    """A small design on a grid is remembered: each replicate of a jackknife asks for the same."""
    if points.ndim == 1 and len(points) * basis.size <= _REMEMBERED:
        return _on_grid(basis, np.asarray(points, float).tobytes(), deriv)
    return _sampled(basis, points, deriv)


def _sampled(basis: Basis, points: Array, deriv: int) -> Full | Local:
    if not is_local(basis, points):
        return Full(basis(points, deriv))
    assert isinstance(basis, Spline)
    return Local(*basis.local(points, deriv), basis.size)


@dataclass(frozen=True, eq=False)
class Full:
    matrix: Array  # (m, K), or (n, m, K)

    def combine(self, coef: Array) -> Array:
        """Bc (n, m), for coefficients (n, K)."""
        return apply(self.matrix, coef)

    def project(self, values: Array) -> Array:
        """Bᵀy (n, K), for values (n, m)."""
        return apply(mt(self.matrix), values)

    def times(self, functions: Array) -> Array:
        """BF, for F (K, r)."""
        return self.matrix @ functions

    def grams(self, metric: Array | Chain, functions: Array) -> Array:
        """(BF)ᵀW(BF) for each of g metrics W: weights (g, m), precision matrices (g, m, m), or a chain."""
        design = self.times(functions)
        if isinstance(metric, Chain):
            white = metric.whiten(design if design.ndim == 3 else design[None])
            return mt(white) @ white
        return grams(design, metric) if metric.ndim == 2 else mt(design) @ metric @ design

    def norms(self, factors: Array) -> Array:
        """The length (n, m) of each row of BF, for each curve's F (1 or n, K, q)."""
        rows = self.matrix @ factors
        size = np.abs(rows).max(initial=0) or 1.0  # high derivatives on a long axis would underflow when squared
        rows /= size
        return size * np.sqrt(dot(rows, rows))


def sparse_rows(first: Array, values: Array, size: int) -> Any:
    """The matrix whose row i has values[i] from column first[i] on."""
    return _rows(first[..., None] + np.arange(values.shape[-1]), values, size)


def _rows(columns: Array, values: Array, size: int) -> Any:
    from scipy.sparse import csr_array

    starts = np.arange(0, values.size + 1, values.shape[-1])
    return csr_array((values.ravel(), columns.ravel(), starts), (len(starts) - 1, size))


@dataclass(frozen=True, eq=False)
class Local:
    """It answers the same questions as `Full`."""

    first: Array  # (m,) or (n, m): the first function that is not zero
    values: Array  # its value and those of the next ones, which in a periodic basis go round
    size: int

    @cached_property
    def _columns(self) -> Array:
        columns = self.first[..., None] + np.arange(self.values.shape[-1])
        return columns if columns.max() < self.size else columns % self.size

    @property
    def _common(self) -> bool:
        return self.first.ndim == 1

    def _apart(self, n: int) -> Any:
        """The designs of n curves along one diagonal."""
        columns = self._columns + self.size * np.arange(n)[:, None, None]
        return _rows(columns, np.broadcast_to(self.values, columns.shape), n * self.size)

    @cached_property
    def _matrix(self) -> Any:
        return _rows(self._columns, self.values, self.size) if self._common else self._apart(len(self.first))

    def combine(self, coef: Array) -> Array:
        if self._common:
            return (self._matrix @ coef.T).T
        return (self._matrix @ np.broadcast_to(coef, (len(self.first), self.size)).ravel()).reshape(self.first.shape)

    def project(self, values: Array) -> Array:
        return values @ self._matrix if self._common else (values.ravel() @ self._matrix).reshape(-1, self.size)

    def times(self, functions: Array) -> Array:
        return (_rows(self._columns, self.values, self.size) @ functions).reshape(*self.first.shape, -1)

    def grams(self, metric: Array | Chain, functions: Array) -> Array:
        if isinstance(metric, Chain):
            white = metric.matrix @ self._apart(len(metric))
            products = (white.T @ white).tocoo()
            out = np.zeros((len(metric) * self.size, self.size))
            out[products.row, products.col % self.size] = products.data
            return functions.T @ out.reshape(-1, self.size, self.size) @ functions
        if metric.ndim == 3:
            return Full(self.times(np.eye(self.size))).grams(metric, functions)
        out, own = np.zeros((len(metric), self.size, self.size)), np.arange(self.size)
        for apart in range(self.values.shape[-1]):
            band = self._band(apart).project(metric)
            out[:, own, (own + apart) % self.size] += band
            if apart:
                out[:, (own + apart) % self.size, own] += band
        return functions.T @ out @ functions

    def _band(self, apart: int) -> Local:
        """The product of each function with the one that is so many further on."""
        reach = self.values.shape[-1]
        return Local(self.first, self.values[..., : reach - apart] * self.values[..., apart:], self.size)

    def norms(self, factors: Array) -> Array:
        """Between two knots only a few rows of F count, and a small triangle stands for them."""
        reach, n = self.values.shape[-1], max(len(factors), 1 if self._common else len(self.first))
        near = (np.arange(self.first.max() + 1)[:, None] + np.arange(reach)) % self.size
        triangles: Any = np.linalg.qr(mt(factors[:, near]), mode="r")
        sizes = np.abs(triangles).max(initial=0) or 1.0, np.abs(self.values).max() or 1.0
        triangles = np.broadcast_to(triangles / sizes[0], (n, *triangles.shape[1:]))
        first, out = np.atleast_2d(self.first), np.empty((n, self.first.shape[-1]))
        for part in slices(out.shape[1], n * reach**2):
            own = triangles[np.arange(n)[:, None], first[:, part]]
            rows = np.einsum("...ij,...j->...i", own, self.values[..., part, :] / sizes[1])
            out[:, part] = np.sqrt(dot(rows, rows))
        return sizes[0] * sizes[1] * out
