"""Inference that needs only the curves, or their clusters, to be independent of each other."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, dot, eigen, inverse_lower
from ..bands import widening


def _inflation(scores: Array, inverse: Array) -> Array:
    """1 / √(1 − h), with h a unit's leverage on its own level: its residuals are too small by about that."""
    level = scores[:, len(inverse) : -1]
    leverage = dot(level @ inverse, level) / np.maximum(scores[:, -1], 1e-300)
    return 1 / np.sqrt(1 - np.minimum(leverage, 0.9))[:, None]


def meat(scores: Array, inverse: Array, left_out: bool) -> Array:
    """Σ ssᵀ over independent units, from the rows of `Regression.scores`; or as if each had been `left_out`."""
    corrected = scores[:, : len(inverse)] * _inflation(scores, inverse) ** (1 + left_out)
    return corrected.T @ corrected


def sandwich(middle: Array, gram: Array, inverse: Array, units: int, absorbed: Array | float = 0.0) -> Array:
    """The robust variance, plus the Bayesian allowance for the penalty's bias at the same level of noise.

    `absorbed` is a part of XᵀX whose noise the residuals cannot show, and which is taken to be at that level too.
    """
    noise = np.vdot(inverse, middle) / np.vdot(inverse, gram - absorbed)
    # With few units the variance is itself uncertain; this makes a 95% band that of Student's t.
    widen = widening(units - 1) ** 2
    return widen * (inverse @ (middle - noise * (gram - absorbed)) @ inverse + noise * inverse)


def at_least(covariance: Array, floor: Array, among: Array) -> Array:
    """The covariance, raised where some coefficients would have less than the `floor` in any direction."""
    inner = np.ix_(among, among)
    sizes, axes = eigen(floor[inner])
    root = axes[:, sizes > 0] * np.sqrt(sizes[sizes > 0])
    to_unit = root / sizes[sizes > 0]
    shares, turn = eigen(to_unit.T @ covariance[inner] @ to_unit)
    out = covariance.copy()
    out[inner] += root @ turn * np.maximum(1 - shares, 0) @ (root @ turn).T
    return out


def score_kernel(gram: Array, penalty: Array, df: float) -> Array:
    """A root of (G + cS)⁻¹, with c such that a smoother would have `df`: a test on it looks for smooth departures.

    G is nearly singular if a predictor has few shapes. A root taken of the inverse would then be mostly rounding.
    """
    ridge = 1e-9 * gram.diagonal().mean() + 1e-300
    low, high = -30.0, 30.0
    for _ in range(14):
        middle = (low + high) / 2
        root = inverse_lower(np.linalg.cholesky(gram + np.diag(np.exp(middle) * penalty + ridge))[None])[0].T
        low, high = (middle, high) if np.vdot(gram @ root, root) > df else (low, middle)
    return root


def _departures(null_inverse: Array, gram: Array, tested: slice, kernel: Array) -> Array:
    """The coefficients of what a test looks for, less what the null model can follow."""
    directions = -null_inverse @ gram[:, tested] @ kernel
    directions[tested] += kernel
    return np.asarray(directions)


def departure(null_inverse: Array, gram: Array, tested: slice, kernel: Array) -> Array:
    """The one that it looks for most."""
    directions = _departures(null_inverse, gram, tested, kernel)
    return directions @ eigen(directions.T @ gram @ directions)[1][:, -1]


def sign_flip_test(
    scores: Array, null_inverse: Array, gram: Array, tested: slice, kernel: Array, least_scale: float
) -> tuple[float, float, float]:
    """A score test from residuals of the null model: the statistic on a χ² scale, its df, and the p-value.

    Under the null hypothesis each unit's score is as likely as its negative. The distribution of ‖Σ ±uᵢ‖² has
    closed-form cumulants, and the first three are matched by a shifted χ². The scores of rare events are far
    from symmetric, and too small until one happens. So they are raised to the variance that `least_scale` implies.
    """
    from scipy.special import chdtrc

    own = scores[:, : len(gram)]
    u = (own[:, tested] - own @ null_inverse @ gram[:, tested]) @ kernel
    size = np.abs(u).max()
    if size <= 1e-7 * np.abs(own[:, tested] @ kernel).max() or size == 0:  # the other terms span this one
        return np.nan, 0.0, np.nan
    statistic = np.sum((u.sum(axis=0) / size) ** 2)
    u = u / size * _inflation(scores, null_inverse)
    if least_scale:
        directions = _departures(null_inverse, gram, tested, kernel) / size
        u *= np.sqrt(max(least_scale * np.vdot(gram @ directions, directions) / np.vdot(u, u), 1))
    lengths, scatter = dot(u, u), u.T @ u
    second = np.vdot(scatter, scatter) - lengths @ lengths
    third = np.vdot(scatter @ scatter, scatter) - 3 * lengths @ dot(u @ scatter, u) + 2 * np.sum(lengths**3)
    if second <= 0:
        return np.nan, 0.0, np.nan
    df = min(second**3 / max(third, 1e-100) ** 2, 1e4)
    chi2 = max(df + (statistic - lengths.sum()) * np.sqrt(df / second), 0)
    return float(chi2), float(df), float(chdtrc(df, chi2))
