"""Curves that vary by factors are compared by their logarithms, about an origin that is estimated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array, mt

_OFFSETS = np.geomspace(1e-4, 10, 16)  # of the origin from the values, in standard deviations
_MOST_CURVES, _MOST_POINTS = 200, 64
_LAGS = 2
_CLEARLY = 0.03  # the log-likelihood that each value must gain, beside ten in all. Gaussian curves reach 0.02


@dataclass(frozen=True)
class Logarithm:
    """log(1 + (sign · y − edge) / offset), which goes on as a straight line beyond the `edge` of the usual values."""

    sign: float
    edge: float
    offset: float

    def __call__(self, values: Array) -> Array:
        above = (self.sign * values - self.edge) / self.offset
        return self.sign * (np.log1p(np.maximum(above, 0)) + np.minimum(above, 0))


def _log_spread(values: Array) -> float:
    """Half the log-determinant of the covariance, if each value depends only on the few before it."""
    centred, lags = values - values.mean(axis=0), min(_LAGS, len(values) // 8, values.shape[1] - 1)
    scales = centred.std(axis=0)
    windows = sliding_window_view(centred / scales, lags + 1, axis=1).swapaxes(0, 1)
    roots = np.linalg.cholesky(mt(windows) @ windows / len(values) + 1e-9 * np.eye(lags + 1))
    return float(np.log(scales).sum() + np.log(roots[:, -1, -1]).sum() + np.log(roots[0].diagonal()[:-1]).sum())


def _likeliest(usual: Array, sign: float, edge: float) -> tuple[float, Logarithm]:
    """With its log-likelihood for each curve, over that of the values as they are."""
    size = np.ptp(usual)
    above = (sign * usual - edge) / size
    # Values tied at the edge, such as zeros, stand for a stretch that holds as many again.
    tied = above == 0
    stretch = np.sort(above, axis=None)[min(2 * tied.sum(), above.size - 1)]
    offsets, likelihoods = _OFFSETS * above.std(), []
    for offset in offsets:
        slopes = np.where(tied, np.log1p(stretch / offset) / stretch, 1 / (above + offset))
        likelihoods.append(np.log(slopes).sum() / len(usual) - _log_spread(np.log1p(above / offset)))
    return max(likelihoods) + _log_spread(above), Logarithm(sign, edge, float(size * offsets[np.argmax(likelihoods)]))


def likeliest_logarithm(usual: Array, every: Array) -> Logarithm | None:
    """If it makes the `usual` curves (n, m) clearly more Gaussian. That shows in wiggles that grow with the level.

    The origin lies beyond `every` value, unless wild ones would keep it clearly too far off.
    """
    edges = dict.fromkeys((sign, float(np.nanmin(sign * own))) for own in (every, usual) for sign in (1.0, -1.0))
    usual = usual[:: -(-len(usual) // _MOST_CURVES), :: -(-usual.shape[1] // _MOST_POINTS)]
    usual = usual[:, np.ptp(usual, axis=0) > 1e-6 * np.ptp(usual)]
    best, found = 0.0, None
    for sign, edge in edges if usual.size else ():
        gain, logarithm = _likeliest(usual, sign, edge)
        if gain > best + _CLEARLY * usual.shape[1] + 10 / len(usual):
            best, found = gain, logarithm
    return found
