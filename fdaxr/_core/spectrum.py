"""One penalty: coordinates in which both the Gram matrix and the penalty are diagonal (Demmler–Reinsch)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Array, Block, apply, distinct_rows, dot, eigen, inverse_lower, mt
from .basis import Basis
from .penalty import Roughness
from .sampled import Full, Local, sampled
from .serial import Chain


@dataclass(frozen=True)
class Spectrum:
    """For each pattern of observation, V with VᵀGV = diag(data) and VᵀPV = diag(penalty).

    Unpenalized directions come first. `data` is exactly 0 in directions that no observation informs.
    """

    rotation: Array  # (g, K, K)
    data: Array  # (g, K)
    penalty: Array  # (g, K)
    determined: Array  # (g,), False where the data do not fix the unpenalized part

    @property
    def ratio(self) -> Array:
        """The λ at which each penalized direction is shrunk by half."""
        penalized = self.penalty[0] > 0
        return self.data[:, penalized] / self.penalty[:, penalized]


def diagonalise(gram: Array, rough: Roughness) -> Spectrum:
    """Diagonalise Gram matrices (g, K, K), given in the penalty's eigenvectors, together with the penalty."""
    size, null = len(rough.values), rough.nullity
    level = np.trace(gram, axis1=1, axis2=2) / size
    determined = level > 0
    if null:
        determined &= np.linalg.eigvalsh(gram[:, :null, :null])[:, 0] > 1e-11 * level
    if not determined.all():
        gram, level = np.where(determined[:, None, None], gram, np.eye(size)), np.where(determined, level, 1)
    # G + cP is regular where G is not. With c in the middle of the spectrum, both ends keep their digits.
    # On an axis of many decades that middle is lost in the rounding of G, and c must be larger.
    least = rough.values[min(null, size - 1)] or 1
    c = level * max(1 / np.sqrt(least), 1e-11 / least)
    both = gram.copy()
    np.einsum("gkk->gk", both)[...] += c[:, None] * rough.values
    whiten = inverse_lower(np.linalg.cholesky(both))
    # In the Cholesky order the unpenalized directions are already split off from the rest.
    inner = whiten[:, null:]
    data, turn = eigen(inner @ gram @ mt(inner))
    whiten[:, null:] = mt(turn) @ inner
    rotation = mt(whiten)
    # Rounding in G is magnified by the squared length of each direction.
    noise = 2e-15 * size * np.maximum(level[:, None] * dot(whiten[:, null:], whiten[:, null:]), 1)
    data = np.concatenate([np.ones((len(gram), null)), np.where(data > noise, data, 0)], axis=1)
    return Spectrum(rough.vectors @ rotation, data, whiten**2 @ rough.values, determined)


@dataclass(frozen=True)
class Reduced:
    """All that smoothing needs to know of a block of curves."""

    spectrum: Spectrum
    pattern: Array  # (n,), each curve's row of the spectrum
    projection: Array  # (n, K), VᵀBᵀW(y − offset)
    offset: Array  # (n,), the level taken out of each curve
    constant: Array  # (K,), coefficients of the function 1
    rss: Array  # (n,), of the unpenalized fit
    rounding: Array  # (n,), the sum of squares that rounding alone could leave
    count: Array  # (n,), observations
    log_noise: Array | float = 0.0  # the log-determinant of a serial covariance

    @property
    def log_null(self) -> Array:
        """log |NᵀGN| for each curve, with N the unpenalized functions."""
        null = self.spectrum.rotation[:, :, self.spectrum.penalty[0] == 0]
        return self.each(-np.linalg.slogdet(mt(null) @ null)[1])

    def each(self, by_pattern: Array) -> Array:
        """Spread a quantity from patterns to curves; one pattern is left to broadcast."""
        return by_pattern if len(by_pattern) == 1 else by_pattern[self.pattern]

    @property
    def valid(self) -> Array:
        return self.spectrum.determined[self.pattern] & (self.count > 0)

    @property
    def energy(self) -> Array:
        """The sum of squares that each direction explains."""
        return self.projection**2 * self.each(_reciprocal(self.spectrum.data))

    @property
    def nbytes(self) -> int:
        return self.projection.nbytes + self.spectrum.rotation.nbytes + 5 * self.rss.nbytes


def _reciprocal(data: Array) -> Array:
    return (data > 0) / np.where(data > 0, data, 1)


@dataclass(frozen=True, eq=False)
class Reducer:
    """Reduces blocks of curves for one basis and penalty. `grid` holds their points, if they share them."""

    basis: Basis
    rough: Roughness
    grid: Array | None = None
    decay: float | None = None  # of the noise's correlation, if it has any

    @cached_property
    def _design(self) -> Full | Local:
        assert self.grid is not None
        return sampled(self.basis, self.grid)

    @cached_property
    def complete(self) -> Spectrum:
        """The spectrum of an unweighted curve without gaps."""
        assert self.grid is not None
        return diagonalise(self._design.grams(np.ones((1, len(self.grid))), self.rough.vectors), self.rough)

    def __call__(self, block: Block) -> Reduced:
        n, m = block.values.shape
        design = self._design if block.common else sampled(self.basis, block.points)
        totals = block.values @ np.ones(m)
        if block.common and block.weights is None and self.decay is None and not np.isnan(totals).any():
            seen, metric, count = None, None, np.full(n, m)
            spectrum, pattern = self.complete, np.zeros(n, int)
        else:
            seen = block.seen
            count = seen.sum(axis=1)
            totals = np.where(seen, block.values, 0).sum(axis=1)
            spectrum, pattern, metric = self._patterns(block, seen, design)
        offset = totals / np.maximum(count, 1) if self.rough.keeps_constant else np.zeros(n)
        centred = block.values - offset[:, None]
        if seen is not None:
            centred[~seen] = 0
        rotation = spectrum.rotation if len(spectrum.rotation) == 1 else spectrum.rotation[pattern]
        inverse = _reciprocal(spectrum.data)[pattern if len(spectrum.data) > 1 else slice(None)]
        weighted = _weigh(metric, centred)
        total = dot(weighted, centred)
        projection = apply(mt(rotation), design.project(weighted)) * (inverse > 0)
        plain = projection * inverse
        rss = total - dot(plain, projection)
        if (rss < 1e-5 * total).any():  # the difference has cancelled: take the residuals themselves
            residuals = centred - design.combine(apply(rotation, plain))
            rss = dot(_weigh(metric, residuals), residuals)
        rss[count <= np.count_nonzero(inverse, axis=1)] = 0
        mass = m if metric is None else _weigh(metric, np.ones((1, m))).sum(axis=1)
        rounding = 1e-22 * total + 1e-29 * mass * offset**2 + 1e-280
        log_noise = metric.log_determinant if isinstance(metric, Chain) else 0.0
        return Reduced(spectrum, pattern, projection, offset, self.basis.constant, rss, rounding, count, log_noise)

    def _patterns(self, block: Block, seen: Array, design: Full | Local) -> tuple[Spectrum, Array, Array | Chain]:
        """Diagonalise once for each distinct pattern of gaps, and return each curve's weights."""
        weights = block.weights
        if block.common and (weights is None or len(weights) == 1):
            # Empty curves borrow another's pattern, so that a masked grid still has only one.
            filled = np.asarray(seen.any(axis=1))
            seen = seen if filled.all() else np.where(filled[:, None], seen, seen[filled.argmax()])
            first, pattern = distinct_rows(seen)
        else:
            first = pattern = np.arange(len(seen))
        metric: Array | Chain
        if self.decay is not None:
            metric = Chain.of(Block(block.points, np.where(seen[first], 0.0, np.nan), weights), self.decay)
        elif weights is not None and weights.ndim == 3:
            metric = observed_precision(weights, seen[first])
        else:
            metric = seen[first] * (1.0 if weights is None else weights)
        spectrum = diagonalise(design.grams(metric, self.rough.vectors), self.rough)
        return spectrum, pattern, metric if len(metric) == 1 else metric[pattern]


def _weigh(metric: Array | Chain | None, values: Array) -> Array:
    if metric is None:
        return values
    if isinstance(metric, Chain):
        return metric.weigh(values)
    return metric * values if metric.ndim == 2 else apply(metric, values)


def observed_precision(precision: Array, seen: Array) -> Array:
    """The precision of each row's observed values alone, with zeros at its gaps."""
    if seen.all():
        return np.broadcast_to(precision, (len(seen), *precision.shape[1:]))
    pairs = seen[:, :, None] & seen[:, None, :]
    return np.linalg.inv(np.where(pairs, np.linalg.inv(precision), np.eye(seen.shape[1]))) * pairs
