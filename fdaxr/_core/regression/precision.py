"""A banded precision matrix of residual curves, and the whitening that it implies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Block, mt
from ..joining import joined

MAX_BANDS = 10
_STRETCH = 400
_FEW = 50  # with fewer curves a regression at each point overfits, so neighbouring points pool their moments


@dataclass(frozen=True, eq=False)
class Banded:
    """The modified Cholesky factor of a banded precision matrix (Reiss et al., 2014, Appendix A).

    Row j of `lags` weighs the values at j, j − 1, …, j − k.
    """

    lags: Array  # (m, k + 1)

    @property
    def bands(self) -> int:
        return self.lags.shape[1] - 1

    def forward(self, values: Array) -> Array:
        out = self.lags[:, :1] * values
        for lag in range(1, self.bands + 1):
            out[..., lag:, :] += self.lags[lag:, lag, None] * values[..., :-lag, :]
        return out

    def backward(self, values: Array) -> Array:
        """The transpose of `forward`."""
        out = self.lags[:, :1] * values
        for lag in range(1, self.bands + 1):
            out[..., :-lag, :] += self.lags[lag:, lag, None] * values[..., lag:, :]
        return out

    def __call__(self, points: Array, seen: Array, root: Array | None, values: Array) -> Array:
        white = self.forward(values)
        most = int((~seen).sum(axis=1).max())
        if not most:
            return white
        # Leaving a value out is the same as giving it a free parameter: project those directions away.
        gaps = np.argsort(seen, axis=1, kind="stable")[:, :most]
        real = ~np.take_along_axis(seen, gaps, 1)
        free = self.forward(((np.arange(seen.shape[1])[:, None] == gaps[:, None, :]) & real[:, None, :]).astype(float))
        gram = mt(free) @ free + np.eye(most) * ~real[:, None, :]
        return white - free @ np.linalg.solve(gram, mt(free) @ white)


def _bridged(residuals: Array) -> Array:
    places = np.arange(residuals.shape[1])
    return joined(Block(places, residuals), places, ends=True)


def _sphericity(residuals: Array, lags: Array) -> float:
    """(A.1) of the whitened residuals. Long curves are judged stretch by stretch, which keeps the cost linear."""
    (n, m), statistics = residuals.shape, []
    for stretch in np.array_split(np.arange(m), -(-m // _STRETCH)):
        start = max(stretch[0] - lags.shape[1] + 1, 0)
        white = Banded(lags[start : stretch[-1] + 1]).forward(residuals[:, start : stretch[-1] + 1].T)[-len(stretch) :]
        scatter = white @ white.T if len(white) < n else white.T @ white
        if np.trace(scatter) > 0:
            statistics.append(
                (white.size * np.vdot(scatter, scatter) / np.trace(scatter) ** 2 - n - len(white) - 1) / 2
            )
    return float(np.sum(statistics) / np.sqrt(len(statistics)))


def _windows(residuals: Array, bands: int, curves: int) -> Array:
    """The covariance of each point and those before it, over the mean variance, pooled as suits that many `curves`."""
    (n, m), a = residuals.shape, np.arange(bands + 1)
    products = np.zeros((bands + 1, m + bands))  # [lag, bands + j]: the sum of products of the values at j and j − lag
    for lag in a:
        products[lag, bands + lag :] = np.einsum("ij,ij->j", residuals[:, lag:], residuals[:, : m - lag])
    products /= max(products[0].sum() / m, n * 1e-250)
    products[0] += 1e-6  # keeps noise-free or constant stretches regular
    windows = products[np.abs(a[:, None] - a), bands + np.arange(m)[:, None, None] - np.minimum(a[:, None], a)]
    pool = min(8 * _FEW // curves, m // 20) | 1 if curves < _FEW else 1
    if pool == 1:
        return windows
    from scipy.ndimage import uniform_filter1d

    inside = a <= np.arange(m)[:, None]
    return np.where(inside[:, :, None] & inside[:, None, :], uniform_filter1d(windows, pool, axis=0), windows)


def _lags(windows: Array, bands: int) -> Array:
    first = np.linalg.solve(windows[:, : bands + 1, : bands + 1], np.eye(bands + 1)[None, :, :1])[..., 0]
    return first / np.sqrt(first[:, :1])


def estimate_banded(residuals: Array) -> Banded:
    """Regress each point on the k before it, with the k that leaves the whitened residuals closest to spherical.

    Closeness is Ledoit and Wolf's statistic (A.1). Whitened residuals keep the mean variance of the raw ones.
    """
    residuals = _bridged(residuals)
    n, m = residuals.shape
    if np.vdot(residuals, residuals) < 1e-250 * residuals.size or n < 4:
        return Banded(np.ones((m, 1)))
    most = min(MAX_BANDS, m - 1, n // 4)
    windows, best, chosen = _windows(residuals, most, n), np.inf, np.ones((m, 1))
    for k in range(most + 1):
        lags = _lags(windows, k)
        statistic = _sphericity(residuals, lags)
        if abs(statistic) < best:
            best, chosen = abs(statistic), lags
        if statistic < 0:  # overwhitened already, and more bands only add to that
            break
    return Banded(chosen)


def without_folds(whole: Banded, residuals: Array, member: Array) -> list[Banded]:
    """The factor again without the curves of each fold (n, folds), where enough curves are left for its bands."""
    residuals = _bridged(residuals)
    return [
        Banded(_lags(_windows(residuals[rest], whole.bands, len(residuals)), whole.bands))
        if rest.sum() > 2 * whole.bands + 2
        else whole
        for rest in ~member.T
    ]
