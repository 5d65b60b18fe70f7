"""The block of curves that every estimator reads, and small array helpers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Elements in a temporary array: large enough for BLAS, small enough to leave the peak near the input's size.
WORKSPACE = 2**20


@dataclass(frozen=True, eq=False)
class Block:
    """Some curves, with NaN where they were not observed."""

    points: Array  # (m,) sorted and shared, or (n, m); always finite
    values: Array  # (n, m)
    weights: Array | None = None  # (1 or n, m), or precision matrices (1 or n, m, m)

    @property
    def common(self) -> bool:
        return self.points.ndim == 1

    @property
    def seen(self) -> Array:
        seen = ~np.isnan(self.values)
        if self.weights is not None and self.weights.ndim == 2:
            seen &= self.weights > 0
        return seen

    @property
    def squares(self) -> Array:
        """Each curve's weighted sum of squares about its own mean. A precision matrix counts by its diagonal."""
        weights = self.weights if self.weights is None or self.weights.ndim == 2 else np.einsum("nii->ni", self.weights)
        seen = self.seen
        if weights is None and seen.all():
            centred = self.values - self.values.mean(axis=1, keepdims=True)
            return dot(centred, centred)
        weights, values = seen * (1.0 if weights is None else weights), np.where(seen, self.values, 0)
        means = dot(weights, values) / np.maximum(weights.sum(axis=1), 1e-300)
        return dot(weights, (values - means[:, None]) ** 2)

    def take(self, rows: Array | slice) -> Block:
        weights = self.weights if self.weights is None or len(self.weights) == 1 else self.weights[rows]
        return Block(self.points if self.common else self.points[rows], self.values[rows], weights)

    def pieces(self, per_curve: int) -> Iterator[tuple[slice, Block]]:
        """Yield runs of curves for work that needs `per_curve` elements for each."""
        for rows in slices(len(self.values), per_curve):
            yield rows, self.take(rows)


def slices(n: int, per_item: int) -> Iterator[slice]:
    """Cut range(n) so that each piece fits the workspace."""
    step = max(1, WORKSPACE // max(per_item, 1))
    for start in range(0, n, step):
        yield slice(start, min(start + step, n))


def row_numbers(n: int) -> Array:
    """0 to n − 1, in half the memory where that holds them."""
    return np.arange(n, dtype=np.int32 if n < 2**31 else np.int64)


def mt(matrices: Array) -> Array:
    """Transpose each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply vectors (n, ..., b) by one matrix (a, b), or each by its own from (n, a, b)."""
    if matrices.ndim == 2 or len(matrices) == 1:
        return vectors @ matrices.reshape(matrices.shape[-2:]).T
    if vectors.ndim == 2:
        return (matrices @ vectors[..., None])[..., 0]
    return vectors @ mt(matrices)


def dot(a: Array, b: Array) -> Array:
    """Inner products along the last axis."""
    return np.einsum("...k,...k->...", a, b)


def grams(design: Array, weights: Array, other: Array | None = None) -> Array:
    """Return Bᵀ diag(w) C for each row w of `weights`, with B shared (m, K) or each curve's own (n, m, K).

    C is B, unless it is some `other` design.
    """
    other = design if other is None else other
    m, shape = design.shape[-2], (len(weights), design.shape[-1], other.shape[-1])
    if design.ndim == 2 and len(weights) > shape[2] and design.size * shape[2] <= 2 * WORKSPACE:
        pairs = (design[:, :, None] * other[:, None, :]).reshape(m, shape[1] * shape[2])
        return (weights @ pairs).reshape(shape)
    out = np.empty(shape)
    for rows in slices(len(weights), m * shape[1]):
        left, right = (design, other) if design.ndim == 2 else (design[rows], other[rows])
        out[rows] = mt(left * weights[rows, :, None]) @ right
    return out


def distinct_rows(mask: Array) -> tuple[Array, Array]:
    """Return the first row that has each pattern of a boolean matrix, and each row's pattern."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    _, first, index = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return first, index


def trapezoid_weights(points: Array) -> Array:
    """Weights of the trapezoid rule; tied points share theirs."""
    ordered = np.sort(points)
    first, last = ordered.searchsorted(points), ordered.searchsorted(points, "right")
    return (ordered.take(last, mode="clip") - ordered.take(first - 1, mode="clip")) / (2 * (last - first))


def reach(points: Array, seen: Array) -> Array:
    """(n, 2): the least and the greatest of the points that each row has `seen` (n, m), or NaN if it has none."""
    own = np.where(seen, points, np.nan)
    return np.column_stack([np.fmin.reduce(own, axis=1), np.fmax.reduce(own, axis=1)])


def bracket(grid: Array, points: Array) -> tuple[Array, Array]:
    """Return the interval of a strictly increasing grid that holds each point, and how far along it the point lies."""
    left = np.clip(np.searchsorted(grid, points, side="right") - 1, 0, len(grid) - 2)
    return left, np.clip((points - grid[left]) / (grid[left + 1] - grid[left]), 0, 1)


def inverse_from_cholesky(factors: Array) -> Array:
    root = inverse_lower(factors)
    return mt(root) @ root


def inverse_lower(lower: Array, out: Array | None = None) -> Array:
    """Invert a stack of lower triangular matrices, by halves: numpy has no stacked triangular solver."""
    size, out = lower.shape[-1], np.zeros(lower.shape, lower.dtype) if out is None else out
    if size <= 1:
        out[:] = 1 / lower
    elif lower.shape == (1, size, size) and size <= 48:  # so small that SciPy's own BLAS starts no threads
        from scipy.linalg.lapack import dtrtri

        out[0] = dtrtri(lower[0].T)[0].T
    elif len(lower) < 16 and size <= 48:
        out[:] = mt(np.linalg.inv(mt(lower)))  # an upper triangle is never pivoted
    else:
        head, tail = slice(size // 2), slice(size // 2, size)
        first, second = (inverse_lower(lower[:, own, own], out[:, own, own]) for own in (head, tail))
        out[:, tail, head] = -second @ lower[:, tail, head] @ first
    return out


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Of a symmetric matrix, or of a stack. numpy's method fails now and then where many eigenvalues are nearly 0."""
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        from scipy.linalg import eigh

        one = partial(eigh, driver="ev", check_finite=False)
        values, vectors = np.vectorize(one, signature="(k,k)->(k),(k,k)")(matrix)
    return values, vectors


def symmetric_root(matrix: Array) -> Array:
    """The positive semidefinite square root, with negative eigenvalues taken as zero."""
    values, vectors = eigen(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ mt(vectors)


def sum_by(groups: Array, values: Array, size: int) -> Array:
    """Add up the rows of `values` within each group."""
    from scipy.sparse import csr_array

    n = len(groups)
    member = csr_array((np.ones(n), (groups, np.arange(n))), shape=(size, n))
    return (member @ values.reshape(n, -1)).reshape(size, *values.shape[1:])
