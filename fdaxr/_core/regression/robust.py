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


def meat(scores: Array, inverse: Array) -> Array:
    """Σ ssᵀ over independent units, from the rows of `Regression.scores`."""
    corrected = scores[:, : len(inverse)] * _inflation(scores, inverse)
    return corrected.T @ corrected


def sandwich(middle: Array, gram: Array, inverse: Array, units: int, absorbed: Array | float = 0.0) -> Array:
    """The robust variance, plus the Bayesian allowance for the penalty's bias at the same level of noise.

    `absorbed` is a part of XᵀX whose noise the residuals cannot show, and which is taken to be at that level too.
    """
    noise = np.vdot(inverse, middle) / np.vdot(inverse, gram - absorbed)
    # With few units the variance is itself uncertain; this makes a 95% band that of Student's t.
    widen = widening(units - 1) ** 2
    return widen * (inverse @ (middle - noise * (gram - absorbed)) @ inverse + noise * inverse)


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


def departure(null_inverse: Array, gram: Array, tested: slice, kernel: Array) -> Array:
    """The coefficients of what a test looks for most, less what the null model can follow."""
    directions = -null_inverse @ gram[:, tested] @ kernel
    directions[tested] += kernel
    return directions @ eigen(directions.T @ gram @ directions)[1][:, -1]


def sign_flip_test(
    scores: Array, null_inverse: Array, gram: Array, tested: slice, kernel: Array
) -> tuple[float, float, float]:
    """A score test from residuals of the null model: the statistic on a χ² scale, its df, and the p-value.

    Under the null hypothesis each unit's score is as likely as its negative. The distribution of ‖Σ ±uᵢ‖² has
    closed-form cumulants, and the first three are matched by a shifted χ².
    """
    from scipy.special import chdtrc

    own = scores[:, : len(gram)]
    u = (own[:, tested] - own @ null_inverse @ gram[:, tested]) @ kernel
    size = np.abs(u).max()
    if size <= 1e-7 * np.abs(own[:, tested] @ kernel).max() or size == 0:  # the other terms span this one
        return np.nan, 0.0, np.nan
    statistic = np.sum((u.sum(axis=0) / size) ** 2)
    u = u / size * _inflation(scores, null_inverse)
    lengths, scatter = dot(u, u), u.T @ u
    second = np.vdot(scatter, scatter) - lengths @ lengths
    third = np.vdot(scatter @ scatter, scatter) - 3 * lengths @ dot(u @ scatter, u) + 2 * np.sum(lengths**3)
    if second <= 0:
        return np.nan, 0.0, np.nan
    df = min(second**3 / max(third, 1e-100) ** 2, 1e4)
    chi2 = max(df + (statistic - lengths.sum()) * np.sqrt(df / second), 0)
    return float(chi2), float(df), float(chdtrc(df, chi2))
