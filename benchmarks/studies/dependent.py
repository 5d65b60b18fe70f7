"""Smooth terms of what a subject has once, where the errors of that subject's values go together."""

import numpy as np
import xarray as xr

from ..report import covered, rmse, runs, table

T = np.linspace(0, 1, 40)


def numbers(values):
    return xr.DataArray(np.asarray(values), dims="curve")


def curves(values):
    return xr.DataArray(values, {"t": T}, ("curve", "t"))


def shapes(rng, n):
    k = np.arange(10)[:, None]
    return rng.normal(size=(n, 10)) @ (np.cos(np.pi * k * T) / (k + 1))


def fit_in_clusters(method, seed, effect=0.0):
    """25 people with 6 visits each; z and w are a person's. Also the truth."""
    rng, person = np.random.default_rng(seed), np.arange(150) // 6
    z, w, x = rng.random(25)[person], person % 2.0, shapes(rng, 25)[person] + 0.2 * shapes(rng, 150)
    data = {"z": numbers(z), "w": numbers(w), "person": numbers(person), "x": curves(x)}
    truth = np.sin(6 * z) + effect * w
    if method == "pfr":
        truth = truth + 2 * x @ np.sin(6 * T) / len(T)
        y = numbers(truth + rng.normal(size=25)[person] + rng.normal(0, 0.3, 150))
        return y.fda.pfr("lf(x) + s(z) + w", data, cluster="person"), truth
    truth = truth[:, None] * T
    y = curves(truth + x + rng.normal(0, 0.3, x.shape))
    return y.fda.pffr("s(z, basis=(8, 14)) + w", data, "t", cluster="person", basis=8), truth


def own_levels(seed):
    """Counts of 50 subjects, each with a multiplier of its own."""
    rng = np.random.default_rng(seed)
    z = rng.random(50)
    truth = np.exp(1 + np.sin(6 * T) + z[:, None])
    y = curves(rng.poisson(truth * rng.lognormal(-0.18, 0.6, (50, 1))))
    return y.fda.pffr("s(z)", {"z": numbers(z)}, "t", family="poisson"), truth


def dependent():
    def one(fit, truth):
        both = fit, fit.refit(lam="reml")
        return [part for own in both for part in (rmse(own.fitted, truth), 100 * covered(own.band(), truth).mean())]

    designs = {
        "`pffr` with `cluster`": lambda seed: fit_in_clusters("pffr", seed),
        "`pfr` with `cluster`": lambda seed: fit_in_clusters("pfr", seed),
        "`pffr`, Poisson": own_levels,
    }
    rows = [
        [label, *runs(label, 100, lambda seed, make=make: one(*make(seed))).mean(axis=0)]
        for label, make in designs.items()
    ]
    table("Correlated errors, over 100 runs", ["Fit", "RMSE", "Coverage, %", "By REML: RMSE", "Coverage, %"], rows)


PARTS = {"dependent": dependent}
