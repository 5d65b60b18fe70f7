"""`fpca` under a family, beside the curves that the true mean and components predict from the same values."""

from __future__ import annotations

import numpy as np
import xarray as xr

from ..report import covered, rmse, runs, table

VARIANCES = np.array([1.0, 0.4])


def parts(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and the two eigenfunctions."""
    return 0.8 * np.sin(3 * t) - 0.3, np.sqrt(2) * np.array([np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)])


def latent_curves(family: str, seed: int, n: int = 200, m: int = 100, seen: float = 1.0) -> xr.Dataset:
    """For t, normal noise of 0.3 with 2% of the values wild; `clean` is without them."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, m)
    mean, functions = parts(t)
    eta = mean + rng.normal(0, np.sqrt(VARIANCES), (n, 2)) @ functions
    clean = rng.normal(eta, 0.3)
    y = {
        "binomial": rng.random((n, m)) < 1 / (1 + np.exp(-eta)),
        "poisson": rng.poisson(np.exp(eta)),
        "negbin": rng.poisson(rng.gamma(2, np.exp(eta) / 2)),
        "gamma": rng.gamma(3, np.exp(eta) / 3),
        "t": clean + (rng.random((n, m)) < 0.02) * rng.normal(0, 10, (n, m)),
    }[family]
    there = rng.random((n, m)) < seen
    arrays = {"y": np.where(there, y, np.nan), "clean": np.where(there, clean, np.nan), "eta": eta}
    return xr.Dataset({name: (("curve", "t"), own) for name, own in arrays.items()}, {"t": t})


def best(data: xr.Dataset, family: str) -> np.ndarray:
    """The posterior means under the true model, by a sum over a grid of both scores."""
    mean, functions = parts(data.t.values)
    if family == "t":
        return data.clean.fda.fpca("t").fitted.values
    z = np.stack(np.meshgrid(*[np.linspace(-4.5, 4.5, 121)] * 2), axis=-1).reshape(-1, 2)
    eta, y, seen = mean + z * np.sqrt(VARIANCES) @ functions, data.y.fillna(0).values, data.y.notnull().values
    slope, offset = {
        "binomial": (eta, np.log1p(np.exp(eta))),
        "poisson": (eta, np.exp(eta)),
        "negbin": (eta - np.log(2 + np.exp(eta)), 2 * np.log(2 + np.exp(eta))),
        "gamma": (-3 * np.exp(-eta), 3 * eta),
    }[family]
    logs = y @ slope.T - seen @ offset.T - (z**2).sum(axis=1) / 2
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights @ eta / weights.sum(axis=1, keepdims=True)


def latent() -> None:
    def one(family: str, seen: float, seed: int) -> list[float]:
        data = latent_curves(family, seed, seen=seen)
        fit = data.y.fda.fpca("t", family=family)
        band = fit.band(scale="link")
        ratio = rmse(band.estimate, data.eta) / rmse(best(data, family), data.eta)
        return [ratio, fit.n_components, fit.eigenvalues.sum() / VARIANCES.sum(), 100 * covered(band, data.eta).mean()]

    rows = [
        [family, 100 * seen, *runs(family, 10, lambda seed, f=family, s=seen: one(f, s, seed)).mean(axis=0)]
        for family in ("binomial", "poisson", "negbin", "gamma", "t")
        for seen in (1.0, 0.08)
    ]
    header = ["Family", "Values a curve", "RMSE / best", "Components", "Variance / true", "Coverage, %"]
    table("fpca of 200 latent curves with two components, 10 runs", header, rows)


PARTS = {"latent": latent}
