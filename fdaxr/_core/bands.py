"""Critical values for pointwise and simultaneous bands."""

from __future__ import annotations

import numpy as np

from .arrays import Array, dot, slices, symmetric_root


def pointwise_critical(level: float) -> float:
    from scipy.special import ndtri

    return float(ndtri((1 + level) / 2))


def studentised(critical: Array | float, df: float) -> Array:
    """The multiplier with the same tail probability, for a variance estimated with `df` degrees of freedom."""
    from scipy.special import ndtr, stdtrit

    return -stdtrit(max(df, 1), ndtr(-np.asarray(critical))) if np.isfinite(df) else np.asarray(critical)


def widening(df: float) -> float:
    """The factor that makes a pointwise 95% band that of Student's t."""
    return float(studentised(pointwise_critical(0.95), df)) / pointwise_critical(0.95)


def widening_below(df: Array, plenty: float) -> Array:
    """`widening` for many df, over that for `plenty`, from which on a variance counts as known. It may be lazy."""
    ends = [1 / np.clip(own, 1, plenty) for own in (np.nan_to_num(df), plenty)]
    own, known = (1 + x * (1.2104 + x * (1.4401 + x * (1.304 + x * 0.811))) for x in ends)  # Cornish and Fisher
    return own / known


def path_length(factor: Array) -> Array:
    """The length on the unit sphere of the rows of `factor` (..., m, r), for an error factor · N(0, I)."""
    norm = np.sqrt(dot(factor, factor))[..., None]
    steps = np.diff(factor / np.where(norm > 0, norm, 1), axis=-2)
    return 2 * np.arcsin(np.minimum(np.sqrt(dot(steps, steps)) / 2, 1)).sum(axis=-1)


def tube_critical(length: Array, level: float) -> Array:
    """Solve 2Φ(−c) + (length / π) exp(−c² / 2) = 1 − level, Rice's bound on a curve's largest error.

    It is sharp at usual levels, and needs no random numbers.
    """
    from scipy.special import ndtr

    low, high = np.zeros_like(length), np.full_like(length, 12.0)
    for _ in range(45):
        c = (low + high) / 2
        short = 2 * ndtr(-c) + length / np.pi * np.exp(-(c**2) / 2) > 1 - level
        low, high = np.where(short, c, low), np.where(short, high, c)
    return high


def simulated_critical(design: Array, covariance: Array, level: float, draws: int = 4000) -> float:
    """The `level` quantile of the largest standardised error of design · coefficients, from a fixed seed."""
    factor = design @ symmetric_root(covariance)
    norm = np.sqrt(dot(factor, factor))
    if not (norm > 0).any():
        return pointwise_critical(level)
    factor = factor[norm > 0] / norm[norm > 0, None]
    noise = np.random.default_rng(0).standard_normal((draws, len(covariance)))
    largest = np.concatenate([np.abs(noise[rows] @ factor.T).max(axis=1) for rows in slices(draws, len(factor))])
    return max(float(np.quantile(largest, level)), pointwise_critical(level))
