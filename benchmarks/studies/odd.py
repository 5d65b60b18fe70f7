"""Clean curves of several kinds, with odd ones planted among them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.stats import gamma, norm

import fdaxr  # noqa: F401

from ..report import runs, table

T = np.linspace(0, 1, 50)
Draw = Callable[[np.random.Generator, int], np.ndarray]


def _process(covariance: np.ndarray) -> Draw:
    root = np.linalg.cholesky(covariance + 1e-9 * np.eye(len(T)))
    return lambda rng, n: rng.normal(size=(n, len(T))) @ root.T


_APART = np.abs(T[:, None] - T)
_ROUGH, _SMOOTH = _process(np.exp(-_APART)), _process(np.exp(-((_APART / 0.3) ** 2)))
_THREE = np.array([np.ones(len(T)), np.sin(2 * np.pi * T), 0.7 * np.cos(2 * np.pi * T)]) / 1.3

# Each varies by about 1 at a point, before it is transformed.
CLEAN: dict[str, tuple[Draw, Callable[[np.ndarray], np.ndarray]]] = {
    "rough": (_ROUGH, lambda x: 4 * T + x),
    "smooth": (_SMOOTH, lambda x: np.sin(2 * np.pi * T) + x),
    "three shapes and noise": (
        lambda rng, n: rng.normal(size=(n, 3)) @ _THREE + rng.normal(0, 0.2, (n, 50)),
        lambda x: x,
    ),
    "lognormal, σ = 0.5": (_ROUGH, lambda x: np.exp(T + 0.5 * x)),
    "lognormal, σ = 1": (_SMOOTH, np.exp),
    "gamma values": (_ROUGH, lambda x: gamma.isf(norm.sf(x), 2)),
    "lognormal sizes": (
        lambda rng, n: (rng.lognormal(0, 0.5, (n, 1)) - 1.1) / 0.6 * (1 + 0.5 * np.sin(6 * T)) + 0.3 * _ROUGH(rng, n),
        lambda x: x,
    ),
    "gamma scores": (
        lambda rng, n: (rng.gamma(2, 0.7, (n, 3)) - 1.4) @ _THREE + rng.normal(0, 0.2, (n, 50)),
        lambda x: x,
    ),
}
# These differ in timing, so they are neither Gaussian nor merely skewed.
TIMED: dict[str, Draw] = {
    "peaks": lambda rng, n: np.exp(-(((T - rng.normal(0.5, 0.05, (n, 1))) / 0.1) ** 2)) * rng.normal(1, 0.2, (n, 1)),
    "sigmoids": lambda rng, n: 1 / (1 + np.exp(20 * (rng.normal(0.5, 0.07, (n, 1)) - T))),
}
# The flag that should find each, and what is added.
PLANTED: dict[str, tuple[str, Draw]] = {
    "level ± 6": ("level", lambda rng, n: 6.0 * rng.choice([-1, 1], (n, 1))),
    "level + 6": ("level", lambda rng, n: np.full((n, 1), 6.0)),
    "wiggle": ("shape", lambda rng, n: np.sin(8 * np.pi * T + rng.uniform(0, 7, (n, 1)))),
    "trend": ("shape", lambda rng, n: np.tile(10 * (T - 0.5), (n, 1))),
    "spike": ("shape", lambda rng, n: 5 * (np.abs(T - rng.uniform(0.1, 0.9, (n, 1))) < 0.03)),
    "noise": ("shape", lambda rng, n: rng.normal(0, 0.6, (n, len(T)))),
}


def flags(clean: str, planted: str | None, seed: int, n: int = 100) -> tuple[float, float]:
    """The shares of the planted curves that get the right flag, and of the others that get any."""
    (draw, shaped), rng, odd = CLEAN[clean], np.random.default_rng(seed), 0 if planted is None else n // 20
    x = draw(rng, n)
    if planted is not None:
        x[:odd] += PLANTED[planted][1](rng, odd)
    found = xr.DataArray(shaped(x), {"t": T}, ("curve", "t")).fda.outliers("t")
    return found[PLANTED[planted][0]][:odd].mean().item() if planted else np.nan, found.outlier[odd:].mean().item()


def _timed(name: str, seed: int, n: int) -> tuple[float]:
    rng = np.random.default_rng(seed)
    values = TIMED[name](rng, n) + rng.normal(0, 0.03, (n, len(T)))
    return (xr.DataArray(values, {"t": T}, ("curve", "t")).fda.outliers("t").outlier.mean().item(),)


def odd() -> None:
    rows, sizes = [], (20, 50, 100, 1000)
    for clean in CLEAN:
        false = [runs(clean, 12000 // n + 10, lambda k, c=clean, n=n: flags(c, None, k, n))[:, 1].mean() for n in sizes]
        found = [runs(own, 80, lambda k, c=clean, own=own: flags(c, own, k))[:, 0].mean() for own in PLANTED]
        rows.append([clean, *(100 * np.array(false + found))])
    table("Per cent flagged", ["Curves", *(f"clean, n = {n}" for n in sizes), *PLANTED], rows)
    rows = [
        [name, *(100 * runs(name, 4000 // n, lambda k, c=name, n=n: _timed(c, k, n)).mean() for n in sizes)]
        for name in TIMED
    ]
    table("Per cent flagged of curves that differ in timing", ["Curves", *(f"n = {n}" for n in sizes)], rows)


PARTS = {"odd": odd}
