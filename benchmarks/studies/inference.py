"""Whether bands, tests and warnings mean what they say."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr

import fdaxr

from ..report import covered, runs, table

T = np.linspace(0, 1, 30)
# Each has the variance 1, on average over the subjects' values of z.
NOISES = {
    "normal": lambda rng, z, shape: rng.normal(size=shape),
    "skewed": lambda rng, z, shape: rng.exponential(size=shape) - 1,
    "growing with z": lambda rng, z, shape: rng.normal(size=shape) * (z / np.sqrt(np.mean(z**2)))[:, None],
    "growing along t": lambda rng, z, shape: rng.normal(size=shape) * np.linspace(0.2, 1.6, shape[1]),
}


def curves(values: np.ndarray, t: np.ndarray = T, **covariates: np.ndarray) -> xr.DataArray:
    coords = {"t": t, **{name: ("curve", own) for name, own in covariates.items()}}
    return xr.DataArray(np.atleast_2d(values), coords, ("curve", "t"), "y")


def smooth_noise(draws: np.ndarray) -> np.ndarray:
    """Curves on T from four numbers each."""
    return draws @ np.array([np.cos(k * np.pi * T) / (1 + k) for k in range(4)])


def dozen(seed: int, n: int = 12) -> dict[str, tuple[Callable[..., xr.Dataset], np.ndarray]]:
    """For each method: its band as a function of the options, with a curve in each row, and the truth."""
    rng = np.random.default_rng(seed)
    z, scores = rng.random(n), rng.normal(size=(n, 2))
    x = curves(scores @ [np.sin(3 * T), 0.6 * np.cos(5 * T)] + rng.normal(0, 0.05, (n, 30))).rename(t="s")
    own, white = 0.4 * smooth_noise(rng.normal(size=(n, 4))), rng.normal(0, 0.15, (n, 30))
    of_z, of_x = np.sin(4 * T) + np.outer(z, 2 * T), np.sin(4 * T) + scores @ [1 + T, np.cos(3 * T)]
    y, other = curves(of_z + own + white, z=z), curves(of_x + own + white)

    def effect(source: object, **options: object) -> xr.Dataset:
        return source.effect("z", **options).expand_dims("curve")

    return {
        "smooth": (lambda **options: y.fda.smooth("t").band(**options), of_z + own),
        "fpca": (lambda **options: y.fda.fpca("t").band(**options), of_z + own),
        "flr": (lambda **options: other.fda.flr(x, "t").band(**options), of_x),
        "pffr": (lambda **options: y.fda.pffr("z", dim="t").band(**options), of_z),
        "pffr, ff(x)": (lambda **options: other.fda.pffr("ff(x)", {"x": x}, "t").band(**options), of_x),
        "pffr, effect": (lambda **options: effect(y.fda.pffr("z", dim="t"), **options), 2 * T[None]),
        "pffr, bootstrap": (lambda **options: effect(y.fda.pffr("z", dim="t").bootstrap(60), **options), 2 * T[None]),
        "varying_smoother": (lambda **options: y.fda.varying_smoother("z", "t").band(**options), of_z),
    }


def simultaneous(count: int = 200) -> None:
    def one(seed: int) -> list[float]:
        return [covered(band(simultaneous=True), truth).all(axis=1).mean() for band, truth in dozen(seed).values()]

    found = runs("simultaneous", count, one).mean(axis=0)
    table("Simultaneous 95% bands, 12 curves", ["Method", "Coverage"], list(zip(dozen(0), found, strict=True)))


def p_values(noise: str, seed: int, n: int = 60) -> dict[str, np.ndarray]:
    """Of each test, where its null hypothesis holds."""
    rng = np.random.default_rng(seed)
    z = rng.lognormal(0, 0.6, n)
    errors = NOISES[noise](rng, z, (n, 30))
    errors = errors + smooth_noise(NOISES[noise](rng, z, (n, 4)))
    fit = curves(np.sin(4 * T) + errors, z=z).fda.pffr("z", dim="t")
    sloped = curves(np.outer(z, 1 + T) + errors, z=z)
    return {
        "test, zero": fit.test("z").p_value.values,
        "test, constant": curves(z[:, None] + errors, z=z)
        .fda.pffr("z", dim="t")
        .test("z", null="constant")
        .p_value.values,
        "test, linear": sloped.fda.pffr("s(z, basis=6)", dim="t").test("s(z)", null="linear").p_value.values,
        "linearity_test": sloped.fda.varying_smoother("z", "t", method="separate")
        .linearity_test(n=2000)
        .p_value.values,
    }


def sizes(count: int = 1200) -> None:
    rows = []
    for noise in NOISES:
        found = runs(noise, count, lambda seed, own=noise: [np.mean(p < 0.05) for p in p_values(own, seed).values()])
        rows.append([noise, *found.mean(axis=0)])
    table("Size of the tests at 5%", ["Noise", *p_values("normal", 0)], rows)


def serial_noise(rng: np.random.Generator, t: np.ndarray, n: int, correlation: float) -> np.ndarray:
    """With this correlation at the median step."""
    covariance = correlation ** (np.abs(t[:, None] - t) / np.median(np.diff(t)))
    return rng.normal(size=(n, len(t))) @ np.linalg.cholesky(covariance).T


def serial(count: int = 100) -> None:
    def one(seed: int, n: int, even: bool, correlation: float) -> list[float]:
        rng = np.random.default_rng(seed)
        t = np.linspace(0, 1, 200) if even else np.sort(rng.random(200))
        truth = np.sin(2 * np.pi * t)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fdaxr.FdaxrWarning)
            fit = curves(truth + 0.3 * serial_noise(rng, t, n, correlation), t).fda.smooth("t")
        return [bool(caught), *(covered(own.band(), truth).mean() for own in (fit, fit.refit(errors="ar1")))]

    designs = [(n, even, correlation) for n in (1, 20) for even in (True, False) for correlation in (0.0, 0.4, 0.7)]
    rows = [
        [*map(str, own), *runs("serial", count, lambda seed, own=own: one(seed, *own)).mean(axis=0)] for own in designs
    ]
    table("Serial noise, 200 points", ["Curves", "Even", "Correlation", "Warned", "Coverage", "With ar1"], rows)


PARTS = {"simultaneous": simultaneous, "sizes": sizes, "serial": serial}
