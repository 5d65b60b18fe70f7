"""The restricted likelihood ratio test that a variance component is zero, as when a smooth is a straight line
(Crainiceanu and Ruppert, 2004).
"""

from __future__ import annotations

import numpy as np

from .arrays import Array, eigen, slices
from .search import Tally, minimise

_DRAWS = 10_000


def statistic(tally: Tally) -> Array:
    """Twice the gain in restricted log-likelihood over λ = ∞."""
    rho, bound = minimise(tally, "reml")
    h, n = tally.removed(rho), tally.count - tally.fixed
    gain = n * np.log((tally.rss + tally.energy.sum(axis=1)) / (tally.rss + (tally.energy * h).sum(axis=1))) + np.log(
        h
    ).sum(axis=1)
    return np.where((bound == 1) | (gain < 1e-6), 0, gain)


def simulate_null(ratio: Array, count: float, fixed: int, draws: int, seed: int) -> Array:
    """The statistic for pure noise, sorted. In the spectral coordinates that takes only χ² variates."""
    rng, spare, out = np.random.default_rng(seed), count - fixed - len(ratio), []
    for rows in slices(draws, 100):
        n = rows.stop - rows.start
        rss = rng.chisquare(spare, n) if spare > 0 else np.full(n, 1e-22)
        energy = rng.standard_normal((n, len(ratio))) ** 2
        out.append(
            statistic(
                Tally(np.sort(ratio)[None], np.ones(len(ratio)), energy, rss, np.full(n, count), np.full(n, fixed))
            )
        )
    return np.sort(np.concatenate(out))


def of_component(gram: Array, rhs: Array, squares: float, count: float, fixed: int) -> tuple[float, float]:
    """The statistic and the p-value for coefficients with equal variances, from sums with all else taken out."""
    ratio, turn = eigen(gram)
    seen = ratio > 1e-9 * ratio[-1]
    ratio, energy = ratio[seen], (rhs @ turn[:, seen]) ** 2 / ratio[seen]
    rss = np.array([max(squares - energy.sum(), 1e-14 * squares)])
    found = statistic(Tally(ratio[None], np.ones(len(ratio)), energy[None], rss, np.array([count]), np.array([fixed])))
    return float(found[0]), float(p_values(found, simulate_null(ratio, count, fixed, _DRAWS, 0))[0][0])


def p_values(statistics: Array, null: Array) -> tuple[Array, Array]:
    """Raw, and adjusted for the false discovery rate by Benjamini and Hochberg's rule. NaN stays NaN."""
    from scipy.stats import false_discovery_control

    tested = ~np.isnan(statistics)
    raw = np.where(tested, (len(null) + 1 - np.searchsorted(null, statistics)) / (len(null) + 1), np.nan)
    adjusted = raw.copy()
    adjusted[tested] = false_discovery_control(raw[tested])
    return raw, adjusted
