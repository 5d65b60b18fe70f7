"""The criteria of banded problems, tabulated once over ρ and interpolated.

The tables of chunks add up, so the search reads the data once. The df is the slope of the log-determinant.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from .arrays import Array, slices
from .banded import HIGHEST, LOWEST, BandedReduced
from .basis import Spline

_CACHED = 32  # the workspace over the elements that stay in the cache
FINE, COARSE = 65, 29  # values of ρ: for a fit, and for comparing bases


@cache
def _interpolation(size: int) -> tuple[Spline, Array]:
    unit = np.linspace(0, 1, size)
    basis = Spline.through(LOWEST, HIGHEST - LOWEST, unit, 5)
    return basis, np.linalg.inv(basis.unit(unit))


@dataclass(frozen=True, eq=False)
class Tabulated:
    """P problems at G values of ρ. It answers the same questions as a `Tally`."""

    centre: float
    total: Array  # (P, G), the penalized sum of squares
    rss: Array  # (P, G)
    log_ratio: Array  # (P, G), log |G + λP| − log |λP|₊ − log |NᵀGN|
    count: Array  # (P,)
    fixed: Array  # (P,)

    @classmethod
    def separate(cls, reduced: BandedReduced, size: int = FINE) -> Tabulated:
        rough, n = reduced.rough, len(reduced.count)
        total, rss, log_ratio = np.empty((3, n, size))
        rho = reduced.centre + np.linspace(LOWEST, HIGHEST, size)
        for run in slices(size, _CACHED * reduced.rhs.size):
            factor, solutions = reduced.solved_along(rho[run])
            total[:, run], rss[:, run] = (part.T for part in reduced.sums_of_squares(solutions))
            log_determinant = factor.log_determinant.reshape(len(solutions), -1) - reduced.log_null
            log_ratio[:, run] = log_determinant.T - (factor.size - rough.nullity) * rho[run]
        return cls(
            reduced.centre, total, rss, log_ratio - rough.log_determinant, reduced.count, np.full(n, rough.nullity)
        )

    @classmethod
    def pooled(cls, reduced: BandedReduced, size: int = FINE) -> Tabulated:
        each = cls.separate(reduced, size)
        return cls(reduced.centre, *(reduced.valid[None].astype(float) @ part for part in each.tables))

    @classmethod
    def merge(cls, parts: Sequence[Tabulated]) -> Tabulated:
        return cls(
            parts[0].centre, *(np.sum(own, axis=0) for own in zip(*(part.tables for part in parts), strict=True))
        )

    @property
    def tables(self) -> tuple[Array, ...]:
        return self.total, self.rss, self.log_ratio, self.count, self.fixed

    def take(self, rows: Array) -> Tabulated:
        return Tabulated(self.centre, *(part[rows] for part in self.tables))

    @cached_property
    def _coef(self) -> Array:
        return np.array([np.log(self.total), np.log(self.rss), self.log_ratio]) @ _interpolation(self.rss.shape[1])[1].T

    def _at(self, rho: Array, deriv: int = 0) -> Array:
        """log total, log rss and log_ratio (3, P, R), or a derivative, at ρ (1 or P, R)."""
        design = _interpolation(self.rss.shape[1])[0](np.clip(rho - self.centre, LOWEST, HIGHEST), deriv)
        return (design @ self._coef[..., None])[..., 0]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.array([self.centre + LOWEST]), np.array([self.centre + HIGHEST])

    limits = bounds

    def df(self, rho: Array) -> Array:
        return self.fixed - self._at(rho[:, None], 1)[2, :, 0]

    def left(self, rho: Array) -> Array:
        return np.maximum((self.count - self.fixed)[:, None] + self._at(rho, 1)[2], 1e-9)

    def penalized(self, rho: Array) -> Array:
        return self.totals(rho[:, None])[:, 0]

    def totals(self, rho: Array) -> Array:
        return np.exp(self._at(rho)[0])

    def residual(self, rho: Array) -> tuple[Array, Array]:
        return np.exp(self._at(rho[:, None])[1, :, 0]), self.left(rho[:, None])[:, 0]

    def scores(self, rho: Array, criterion: str) -> Array:
        log_total, log_rss, log_ratio = self._at(rho)
        if criterion == "reml":
            return (self.count - self.fixed)[:, None] * log_total + log_ratio
        return self.count[:, None] * (log_rss - 2 * np.log(self.left(rho)))

    def slopes(self, rho: Array, criterion: str) -> tuple[Array, Array]:
        first, second, third = (self._at(rho[:, None], deriv)[..., 0] for deriv in (1, 2, 3))
        if criterion == "reml":
            n = self.count - self.fixed
            return n * first[0] + first[2], n * second[0] + second[2]
        left = self.residual(rho)[1]
        d_left, dd_left = second[2] / left, third[2] / left
        return self.count * (first[1] - 2 * d_left), self.count * (second[1] - 2 * (dd_left - d_left**2))
