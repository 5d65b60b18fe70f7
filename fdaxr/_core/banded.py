"""One penalty on many B-splines: banded Cholesky factors, at a cost that is linear in the size of the basis.

A stack of symmetric matrices is held by its lower bands, as (g, bands, K) with [d, j] for the entry (j + d, j).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .arrays import Array, Block, dot
from .basis import Basis, Spline
from .penalty import Rule
from .sampled import sparse_rows
from .serial import Chain, before

# The range of ρ, about the ρ at which the stiffest function is shrunk by half. Beyond it G is lost in G + λP.
LOWEST, HIGHEST = -9.0, 23.0
_MOST_APART = 8  # functions between two values, beyond which their correlation is left out to keep the band narrow
_RIDGE = 2e-15  # keeps a long stretch without data from breaking the factorisation


def is_bandable(basis: Basis, rule: Rule, weights: Array | None) -> bool:
    if weights is not None and weights.ndim == 3:  # a precision matrix
        return False
    simple = len(rule.terms) == 1 and rule.terms[0][1] == 1 and rule.order > 0
    return isinstance(basis, Spline) and not basis.periodic and simple and rule.order <= basis.degree


def times(bands: Array, vectors: Array) -> Array:
    """Multiply vectors (…, n, K) by matrices (1 or n, bands, K)."""
    out = bands[:, 0] * vectors
    for d in range(1, bands.shape[1]):
        out[..., d:] += bands[:, d, :-d] * vectors[..., :-d]
        out[..., :-d] += bands[:, d, :-d] * vectors[..., d:]
    return out


@dataclass(frozen=True, eq=False)
class Factor:
    """The Cholesky factors of a stack, laid along the diagonal of one long matrix."""

    lower: Array  # (bands, g K)
    size: int

    @classmethod
    def of(cls, bands: Array) -> Factor:
        from scipy.linalg import cholesky_banded

        long = np.array(bands.swapaxes(1, 2), order="C").reshape(-1, bands.shape[1]).T
        long[0] *= 1 + _RIDGE
        return cls(cholesky_banded(long, overwrite_ab=True, lower=True, check_finite=False), bands.shape[2])

    @property
    def pivots(self) -> Array:
        return self.lower[0].reshape(-1, self.size) ** 2

    @property
    def log_determinant(self) -> Array:
        return np.log(self.pivots).sum(axis=1)

    def solve(self, vectors: Array) -> Array:
        from scipy.linalg.lapack import dpbtrs

        columns = vectors.reshape(-1, self.lower.shape[1]).T
        return dpbtrs(self.lower, columns, lower=1)[0].T.reshape(vectors.shape)

    def inverse(self, bands: int) -> Array:
        """The first bands of each inverse Z. Takahashi's recurrence for them is itself a banded triangular system:

        Z[j + d, j] + Σₖ (L[j + k, j] / L[j, j]) Z[j + d, j + k] = [d = 0] / L[j, j]².
        """
        from scipy.linalg.lapack import dtbtrs

        reach, length = len(self.lower) - 1, self.lower.shape[1]
        bands = max(bands, reach + 1)
        system = np.zeros((length, bands, reach * (bands - 1) + 1))  # by rows, from the diagonal on
        for d in range(bands):
            for k in range(1, reach + 1):
                system[:, d, bands * min(k, d) + abs(k - d) - d] = self.lower[k] / self.lower[0]
        rhs = np.zeros((length, bands))
        rhs[:, 0] = self.lower[0] ** -2.0
        solved = dtbtrs(system.reshape(length * bands, -1).T, rhs.reshape(-1, 1), "L", "T", "U")[0]
        return solved.reshape(-1, self.size, bands).swapaxes(1, 2)


def _lower_bands(matrix: Any, count: int) -> Array:
    return np.array([np.pad(matrix.diagonal(-d), (0, d)) for d in range(count)])


@dataclass(frozen=True, eq=False)
class BandedRoughness:
    """The penalty matrix exp(log_scale) · P, in the axis's own units. The largest entry of P is 1."""

    bands: Array  # (degree + 1, K)
    log_scale: float
    null: Array  # (K, nullity): N, the unpenalized coefficients, orthonormal
    log_determinant: float  # log |P|₊

    @property
    def nullity(self) -> int:
        return self.null.shape[1]

    def of(self, coef: Array) -> Array:
        """That of each curve (n, K), without the scale."""
        bent = coef - coef @ self.null @ self.null.T
        return dot(times(self.bands[None], bent), bent)


@lru_cache(maxsize=4)
def banded_roughness(basis: Spline, rule: Rule) -> BandedRoughness:
    """P = DᵀWD, where D takes coefficients to those of the derivative. So P's determinant needs no factor of P."""
    from scipy.sparse import identity

    size, degree, order = basis.size, basis.degree, rule.order
    derivative, null, log_determinant, slopes = identity(size, format="csr"), np.zeros((size - order, 0)), 0.0, []
    for k in range(order):
        spans = basis.knots[degree + 1 : size + degree - k] - basis.knots[k + 1 : size]
        slopes.append(np.ones(len(spans)) if rule.differences else (degree - k) / spans)
        derivative = sparse_rows(np.arange(len(spans)), np.outer(slopes[k], [-1, 1]), size - k) @ derivative
        log_determinant += 2 * np.log(slopes[k][order - 1 - k :]).sum()
    for slope in reversed(slopes):
        summed = np.pad(np.cumsum(null / slope[:, None], axis=0), ((1, 0), (0, 0)))
        null = np.column_stack([np.ones(len(summed)), summed])
    inner, log_scale = identity(size - order), 0.0
    if not rule.differences:
        lower = Spline(0.0, 1.0, False, basis.breaks, degree - order)
        nodes, weights = lower.quadrature()
        first, values = lower.local(nodes)
        root = sparse_rows(first, values * np.sqrt(weights * rule.weight(basis, nodes))[:, None], lower.size)
        inner, log_scale = root.T @ root, (1 - 2 * order) * np.log(basis.width)
        log_determinant += Factor.of(_lower_bands(inner, degree - order + 1)[None]).log_determinant[0]
    bands = _lower_bands(derivative.T @ inner @ derivative, degree + 1)
    top = bands[0].max()
    # So far that is the determinant of P without its first `order` rows and columns.
    null = np.linalg.qr(null)[0]
    log_determinant -= (size - order) * np.log(top) + 2 * np.linalg.slogdet(null[:order])[1]
    return BandedRoughness(bands / top, log_scale + np.log(top), null, log_determinant)


@dataclass(frozen=True, eq=False)
class BandedReduced:
    """All that smoothing needs to know of a block of curves, from which the unpenalized fit has been taken."""

    rough: BandedRoughness
    centre: float  # the ρ about which LOWEST and HIGHEST count
    gram: Array  # (1 or n, bands, K)
    rhs: Array  # (n, K)
    unpenalized: Array  # (n, K), the coefficients of that fit
    squares: Array  # (n,), what it leaves
    rounding: Array  # (n,), the sum of squares that rounding alone could leave
    count: Array  # (n,)
    valid: Array  # (n,)
    log_null: Array  # (1 or n,), log |NᵀGN|
    log_noise: Array | float = 0.0  # the log-determinant of a serial covariance

    @property
    def nbytes(self) -> int:
        return self.gram.nbytes + 2 * self.rhs.nbytes

    def factor(self, rho: Array, data: float = 1.0) -> Factor:
        """At ρ (1 or n,); or at each of some (R, 1) in turn."""
        penalty = np.zeros(self.gram.shape[1:])
        penalty[: len(self.rough.bands)] = self.rough.bands
        return Factor.of((data * self.gram + np.exp(rho)[..., None, None] * penalty).reshape(-1, *penalty.shape))

    def solved_along(self, rho: Array) -> tuple[Factor, Array]:
        """The factors at each of some ρ (R,), and all curves' solutions (R, n, K)."""
        factor, (n, size) = self.factor(rho[:, None]), self.rhs.shape
        solved = factor.solve(np.tile(self.rhs.reshape(n // len(self.gram), -1), len(rho)))
        return factor, solved.reshape(len(solved), len(rho), -1).swapaxes(0, 1).reshape(len(rho), n, size)

    def sums_of_squares(self, solution: Array) -> tuple[Array, Array]:
        """The penalized and the residual sum of squares of a solution of the normal equations."""
        total = self.squares - dot(solution, self.rhs)
        rss = total - dot(solution, self.rhs - times(self.gram, solution))
        return np.maximum(total, 0) + self.rounding, np.maximum(rss, 0) + self.rounding


@dataclass(frozen=True, eq=False)
class BandedReducer:
    """Reduces blocks of curves. `mass` is the total weight of a full curve, which sets the range of ρ."""

    basis: Spline
    rough: BandedRoughness
    mass: float
    decay: float | None = None  # of the noise's correlation, if it has any

    @cached_property
    def centre(self) -> float:
        return float(np.log(self.mass / self.basis.size))

    def _whitened(self, block: Block, decay: float) -> tuple[Chain, Array, Array]:
        """The chain, and the local design (n, m, ·) after it: wider, since it spans two points."""
        size, rows = self.basis.size, np.arange(len(block.values))[:, None]
        first, values = self.basis.local(np.broadcast_to(block.points, block.values.shape))
        previous, reach = before(block), values.shape[-1]
        apart = first - first[rows, previous]
        chain = Chain.of(block, decay, apart <= _MOST_APART)
        apart = apart * (chain.lagged > 0)
        width = reach + apart.max()
        start = np.minimum(first - apart, size - width)
        white, local = np.zeros((2, *first.shape, width)), np.arange(reach)
        np.put_along_axis(white[0], (first - start)[..., None] + local, chain.own[..., None] * values, -1)
        earlier = chain.lagged[..., None] * values[rows, previous]
        np.put_along_axis(white[1], (first - apart - start)[..., None] + local, earlier, -1)
        return chain, start, white[0] - white[1]

    def __call__(self, block: Block) -> BandedReduced:
        (n, m), size, null, seen = block.values.shape, self.basis.size, self.rough.null, block.seen
        weights = seen * (1.0 if block.weights is None else block.weights)
        observed, common, chain = np.where(seen, block.values, 0), block.common and self.decay is None, None
        if self.decay is None:
            first, values = self.basis.local(block.points)
        else:
            chain, first, values = self._whitened(block, self.decay)
            weights, observed = 1.0 * seen, chain.whiten(observed)
        columns = size if common else n * size
        first = first if common else first + size * np.arange(n)[:, None]

        def summed(by_point: Array, local: Array) -> Array:
            flat = by_point if common else by_point.reshape(1, -1)
            return (flat @ sparse_rows(first, local, columns)).reshape(-1, size)

        shared = common and (weights == weights[0]).all()
        own, reach = weights[:1] if shared else weights, values.shape[-1]
        gram = np.stack([summed(own, values[..., : reach - d] * values[..., d:]) for d in range(reach)], axis=1)
        inner = np.stack([times(gram, column[None]) @ null for column in null.T], axis=1)
        determined = np.linalg.eigvalsh(inner)[:, 0] > 1e-11 * gram[:, 0].mean(axis=1)
        gram[~determined, 0], inner[~determined] = np.exp(self.centre), np.eye(null.shape[1])
        gram[~determined, 1:] = 0
        line = np.linalg.solve(inner, (summed(weights * observed, values) @ null)[..., None])[..., 0] @ null.T
        fitted = (sparse_rows(first, values, columns) @ line.reshape(-1, columns).T).T.reshape(n, m)
        weighted = weights * (observed - fitted) * determined[:, None]
        squares = dot(weighted, observed - fitted)
        rounding = 1e-13 * squares + 1e-28 * dot(weights * observed, observed) + 1e-280
        valid, log_null = np.broadcast_to(determined, n), np.linalg.slogdet(inner)[1]
        rhs, log_noise = summed(weighted, values), 0.0 if chain is None else chain.log_determinant
        return BandedReduced(
            self.rough, self.centre, gram, rhs, line, squares, rounding, seen.sum(axis=1), valid, log_null, log_noise
        )
