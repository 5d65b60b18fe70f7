"""The shape of the negative binomial and of Student's t, by maximum likelihood at a given fit."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from .arrays import Array

_THETAS, _NUS = (1e-3, 1e7), (3.0, 1e3)
_STILL = 4e-3  # of the shape. Within that it stays, so that a fit can settle


def _uphill(slope_at: Callable[[float], float], start: float, bounds: tuple[float, float]) -> float:
    """The nearest maximum of a likelihood, from its slope along the log of the shape."""
    from scipy.optimize import brentq

    slope, here = cache(lambda log: slope_at(np.exp(log))), float(np.log(start))
    step = _STILL if slope(here) > 0 else -_STILL
    while (there := float(np.clip(here + step, *np.log(bounds)))) != here:
        if slope(there) * step <= 0:
            return start if abs(step) == _STILL else float(np.exp(brentq(slope, here, there, xtol=1e-3)))
        here, step = there, float(np.clip(8 * step, -2, 2))
    return float(np.exp(here))


def of_negbin(y: Array, mean: Array, weights: Array, theta: float, leverage: float) -> float:
    """θ, from the one before. A fit with this mean `leverage` hides part of the spread (Cox and Reid, 1987)."""
    from scipy.special import digamma

    counts, place = np.unique(y, return_inverse=True)
    mass, excess = np.bincount(place, weights), mean - y

    def slope(theta: float) -> float:
        by_count = digamma(counts + theta) - digamma(theta)
        plain = theta * float(mass @ by_count + weights @ (excess / (theta + mean) - np.log1p(mean / theta)))
        return plain - leverage / 2 * float(np.sum(mean / (theta + mean)))

    return _uphill(slope, min(theta, 1e4), _THETAS)  # beyond that, rounding could hide the slope


def _degrees_of_freedom(squares: Array, weights: Array, nu: float) -> float:
    from scipy.special import digamma

    def slope(nu: float) -> float:
        each = (nu + 1) * squares / (nu + squares) - nu * np.log1p(squares / nu)
        return float(weights @ each + weights.sum() * (nu * (digamma((nu + 1) / 2) - digamma(nu / 2)) - 1))

    return _uphill(slope, nu, _NUS)


def _rounding(y: Array) -> float:
    """The variance that rounding gives these values. Below it, t would take all but the commonest ones for wild."""
    steps = np.diff(np.unique(y))
    return float(steps.min() ** 2 / 12) if steps.size else 0.0


def of_t(y: Array, mean: Array, weights: Array, left: float, nu: float, scale: float) -> tuple[float, float]:
    """Steps towards ν and the squared scale, which pull on each other. The fit has `left` degrees of freedom."""
    squares, shares = (y - mean) ** 2, weights / weights.mean() / left
    least = _rounding(y) + 1e-20 * float(mean.var()) + 1e-280
    for _ in range(3):
        for _ in range(4):  # of EM
            scale = max((nu + 1) * float(shares @ (squares / (nu + squares / scale))), least)
        before, nu = nu, _degrees_of_freedom(squares / scale, weights, nu)
        if nu == before:
            break
    return nu, scale
