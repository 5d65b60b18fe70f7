"""Counts, yes-or-no curves, heavy tails, and one number a subject."""

import numpy as np
import xarray as xr

from ..report import covered, rmse, runs, table


def _bump(t, centre, width):
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def _drawn(rng, family, eta):
    draws = {
        "gaussian": lambda: rng.normal(eta, 0.5),
        "binomial": lambda: rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negbin": lambda: rng.poisson(np.exp(eta) * rng.gamma(3, 1 / 3, eta.shape)),
        "gamma": lambda: np.exp(eta) * rng.gamma(3, 1 / 3, eta.shape),
        "t": lambda: eta + 0.5 * rng.standard_t(4, eta.shape),
    }
    return draws[family]()


def curves_of(family, seed, latent=False, n=100):
    """With `latent`, each curve has a level and a wave of its own. The effect on a count's mean stays as it is."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 50)
    w, effect = rng.normal(size=n), 0.8 * _bump(t, 0.6, 0.15) - 0.2
    own = latent * rng.normal(0, 0.5, (n, 3)) @ np.array([t**0, np.sin(6 * t), np.cos(6 * t)])
    y = _drawn(rng, family, 2 * _bump(t, 0.3, 0.15) + _bump(t, 0.75, 0.1) - 1 + np.outer(w, effect) + own)
    return xr.Dataset({"y": (("curve", "t"), y), "effect": ("t", effect)}, {"t": t, "w": ("curve", w)})


def numbers_of(family, seed, n=200, size=1.0):
    rng, s, k = np.random.default_rng(seed), np.linspace(0, 1, 100), np.arange(30)[:, None]
    x, z = rng.normal(size=(n, 30)) @ (np.sqrt(2) * np.cos(np.pi * k * s) / (k + 1) ** 0.75), rng.normal(size=n)
    data = xr.Dataset({"x": (("subject", "s"), x), "z": ("subject", z)}, {"s": s})
    data["beta"] = size * (4 * _bump(data.s, 0.3, 0.1) - 3 * _bump(data.s, 0.7, 0.12))
    return data.assign(y=("subject", _drawn(rng, family, 0.5 + (data.x * data.beta).integrate("s").values + 0.7 * z)))


def families():
    def one(family, latent, seed):
        data = curves_of(family, seed, latent)
        data.coords["null"] = "curve", np.random.default_rng([1, seed]).normal(size=data.sizes["curve"])
        fit = data.y.fda.pffr("w + null", dim="t", family=family)
        band = fit.effect("w")
        return [
            rmse(band.estimate, data.effect),
            100 * covered(band, data.effect).mean(),
            100 * (fit.test("null").p_value < 0.05),
        ]

    designs = ("binomial", False), ("poisson", False), ("poisson", True)
    rows = [
        [
            family + ", correlated" * latent,
            *runs(family, 400, lambda seed, a=family, b=latent: one(a, b, seed)).mean(axis=0),
        ]
        for family, latent in designs
    ]
    table(
        "pffr of 100 curves, over 400 runs", ["Family", "RMSE of the effect", "Coverage, %", "Null rejected, %"], rows
    )


def pfr():
    def one(family, seed):
        data, null = numbers_of(family, seed), numbers_of(family, seed, size=0)
        fit, nothing = (own.y.fda.pfr("lf(x) + z", own, family=family) for own in (data, null))
        band = fit.effect("lf(x)")
        return [
            rmse(band.estimate, data.beta),
            100 * covered(band, data.beta).mean(),
            100 * (nothing.test("lf(x)").p_value < 0.05),
        ]

    rows = [
        [own, *runs(own, 400, lambda seed, own=own: one(own, seed)).mean(axis=0)] for own in ("gaussian", "binomial")
    ]
    table("pfr of 200 subjects, over 400 runs", ["Family", "RMSE of β", "Coverage, %", "Null rejected, %"], rows)


PARTS = {"families": families, "pfr": pfr}
