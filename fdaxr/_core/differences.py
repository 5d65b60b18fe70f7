"""The size of the noise from differences of neighbouring values, which needs no fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Array, Block

_ORDERS = (1, 3, 6)  # a low one reaches less far from a peak or a step, and a high one holds less of a smooth bend
_FEWEST, _MOST = 5, 2000  # differences: in all, and of one curve
_LONGEST_CYCLE = 12  # points. A longer one is resolved well enough for plain differences.
_MARGINS = (4.0, 2.0)  # on plain and fitted differences, which miss about so much of moderately correlated noise
_PASSES = (0.5, 0.8)  # df over the number of values: from where σ² is in doubt, to where it is worthless
_EVEN, _SHORT = 1.4, 40  # the unevenness that chance gives, and the values of a curve that can show none
_LAGS, _CORRELATIONS = (1, 2, 4, 8), np.linspace(0.2, 0.8, 13)  # beyond these, noise is much like a random walk
_WALKS = np.geomspace(0.05, 200, 40)  # the variance of a random walk's steps, over that of white noise on top


def second_differences(values: Array, lag: int) -> Array:
    return values[:, 2 * lag :] - 2 * values[:, lag:-lag] + values[:, : -2 * lag]


def _differences(order: int, points: Array, values: Array, weights: Array) -> Array:
    """Divided differences of one curve. They vanish on polynomials below `order`, and have the noise's variance."""
    if len(points) <= order:
        return np.zeros(0)
    t, y, w = (sliding_window_view(part, order + 1)[:: len(points) // _MOST + 1] for part in (points, values, weights))
    untied = (np.diff(t, axis=1) > 1e-12 * (t[:, -1:] - t[:, :1])).all(axis=1)
    t, y, w = t[untied], y[untied], w[untied]
    u = (t - t[:, :1]) / (t[:, -1:] - t[:, :1])
    factors = 1 / np.prod(u[:, :, None] - u[:, None] + np.eye(order + 1), axis=2)
    return np.sum(factors * (y - y[:, :1]), axis=1) / np.sqrt(np.sum(factors**2 / w, axis=1))


def _unpredictable(values: Array, weights: Array) -> tuple[float, int]:
    """The sum of squares of one curve that its last few values do not predict, and its degrees of freedom.

    This is a difference whose factors are fitted, so it vanishes on a cycle too, however few points that has.
    """
    order = min(len(values) // 4, _LONGEST_CYCLE + 1)
    if order < 3:
        return 0.0, 0
    y, w = (sliding_window_view(part, order + 1)[:: len(values) // _MOST + 1] for part in (values, weights))
    y = y - y.mean(axis=0)
    factors = np.r_[-np.linalg.lstsq(y[:, :-1], y[:, -1], rcond=None)[0], 1]
    return float(np.sum((y @ factors) ** 2 / (1 / w @ factors**2))), len(y) - order - 1


@dataclass(frozen=True)
class LocalNoise:
    variance: float  # from the median difference: peaks and steps make the large ones
    ceiling: float  # the most that it can be
    unevenness: float  # the mean square of the second differences, over what their median implies: 1 if all are alike

    def beyond(self, found: Array, values: int) -> Array:
        """What a variance that a criterion has `found` may lack, in curves of so many `values`.

        A criterion tells noise from shape only in long curves that bend alike all along, as the penalty assumes.
        """
        return np.clip(self.unevenness - _EVEN + _SHORT / values, 0, 1) * np.maximum(self.variance - found, 0)


def passing_through(df: Array, count: Array) -> Array:
    """From 0 for fits whose residuals show the noise, to 1 for those that pass too near their values."""
    return np.clip((np.nan_to_num(df / np.maximum(count, 1)) - _PASSES[0]) / (_PASSES[1] - _PASSES[0]), 0, 1)


def local_noise(curves: Block) -> LocalNoise | None:
    """None if there are too few differences."""
    from scipy.special import chdtri

    if curves.weights is not None and curves.weights.ndim == 3:
        return None
    parts = np.broadcast_arrays(curves.points, curves.values, 1.0 if curves.weights is None else curves.weights)
    places = [np.flatnonzero(seen)[np.argsort(own[seen])] for own, seen in zip(parts[0], curves.seen, strict=True)]
    each = [[part[row, own] for part in parts] for row, own in enumerate(places)]
    bends, *others = (np.abs(np.concatenate([_differences(order, *own) for own in each])) for order in (2, *_ORDERS))
    # A run of zeros says nothing of the rest.
    typical = [1.4826 * np.median(sizes[sizes > 0]) for sizes in others if np.count_nonzero(sizes) >= _FEWEST]
    if not (typical and bends.size):
        return None
    squares, df = np.sum([_unpredictable(values, weights) for _, values, weights in each], axis=0)
    # Chance helps the fitted factors, so their variance is taken at its upper limit.
    plain, fitted = float(min(typical) ** 2), float(squares / chdtri(df, 0.99)) if squares > 0 else np.inf
    relative = bends / max(1.4826 * np.median(bends), 1e-6 * bends.max(), 1e-300)
    return LocalNoise(min(plain, fitted), min(_MARGINS[0] * plain, _MARGINS[1] * fitted), float(np.mean(relative**2)))


@dataclass(frozen=True)
class Roughness:
    """The noise in rough curves: either correlated, or white and on top of a random walk."""

    variance: float
    correlation: float  # of neighbouring values


def roughness(values: Array) -> Roughness | None:
    """From rows (n, m) in the order of their points, with gaps last; None unless they are clearly of either kind.

    Second differences over 1, 2, 4 and 8 steps are all alike for white noise, grow ever faster for a smooth shape, and
    in proportion to the lag for a random walk. Those of AR(1) noise grow and then level off.
    """
    bends = [second_differences(values, lag) for lag in _LAGS if 2 * lag < values.shape[1]]
    sizes = [own for own in (np.abs(own[~np.isnan(own)]) for own in bends) if len(own) > 30 and own.any()]
    if len(sizes) < 3:
        return None
    found, counts = np.log([np.pi / 2 * own.mean() ** 2 for own in sizes]), np.array([len(own) for own in sizes])
    lags = np.array(_LAGS[: len(sizes)])
    linked = _CORRELATIONS[:, None] ** lags
    logs = found - np.log(np.r_[6 - 8 * linked + 2 * linked**2, 6 + 2 * _WALKS[:, None] * lags])
    levels = np.average(logs, axis=1, weights=counts)
    misfits = (np.abs(logs - levels[:, None]) / (0.12 + 4 / np.sqrt(counts))).max(axis=1)
    best = misfits.argmin()
    if misfits[best] > 1 or found[1] - found[0] < max(0.25, 5.7 / np.sqrt(counts[0])):
        return None
    return Roughness(float(np.exp(levels[best])), float(_CORRELATIONS[best]) if best < len(linked) else 0.0)
