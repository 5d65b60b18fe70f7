"""One small case of each kind of fit, for tests that every method must pass."""

import numpy as np
import xarray as xr
from helpers import waves, with_gaps

import fdaxr  # noqa: F401


def data(n=24, m=16, gaps=0.0, seed=0):
    x, noise = waves(n, m, seed + 1), waves(n, m, seed + 2)
    age = np.random.default_rng(seed).uniform(0, 1, n)
    y = with_gaps(0.5 * noise + 0.7 * x + np.sin(3 * age)[:, None] * x.t.values, gaps, seed)
    coords = {"age": ("curve", age), "group": ("curve", np.resize(["a", "b"], n))}
    coords["person"] = "curve", np.arange(n) * 7 // 13
    return xr.Dataset({"y": y, "x": x.rename(t="s")}).assign_coords(coords)


def volume(d):
    cube = d.y.transpose("curve", "t").values.reshape(-1, 4, 4)
    return xr.DataArray(
        cube, {"curve": d.curve, "age": d.age, "u": [0, 1, 2, 3], "v": [0, 1, 3, 4]}, ("curve", "u", "v"), "y"
    )


FITS = {
    "smooth": lambda d: d.y.fda.smooth("t"),
    "separate lams": lambda d: d.y.fda.smooth("t", shared=False, lam="gcv"),
    "adaptive": lambda d: d.y.fda.smooth("t", adaptive=True),
    "spline": lambda d: d.y.fda.fpca("t", method="spline"),
    "likelihood": lambda d: d.y.fda.fpca("t", method="likelihood"),
    "local": lambda d: d.y.fda.fpca("t", method="local"),
    "flr": lambda d: d.y.fda.flr(d.x, "t"),
    "joint flr": lambda d: d.y.fda.flr(d.x, "t", method="likelihood"),
    "pffr": lambda d: d.y.fda.pffr("ff(x, basis=5) + group + s(age, basis=4)", d, "t"),
    "plain pffr": lambda d: d.y.fda.pffr("ff(x, basis=5) + c(age)", d, "t", lam="reml", errors="independent"),
    "2s-pen": lambda d: d.y.fda.varying_smoother(d.age, "t"),
    "2s-penfpc": lambda d: d.y.fda.varying_smoother(d.age, "t", method="2s-penfpc", basis=6),
    "fpc-scores": lambda d: d.y.fda.varying_smoother(d.age, "t", method="fpc-scores"),
    "tp-gls": lambda d: d.y.fda.varying_smoother(d.age, "t", method="tp-gls", basis=6, predictor_basis=5),
    "register": lambda d: d.y.fda.register("t"),
    "mixed": lambda d: d.y.fda.pffr("ff(x, basis=5) + group + (1 | person)", d, "t"),
    "multilevel": lambda d: d.y.fda.fpca("t", cluster=d.person),
    "clustered flr": lambda d: d.y.fda.flr(d.x, "t", cluster=d.person),
    "clustered 2s-pen": lambda d: d.y.fda.varying_smoother(d.age, "t", cluster=d.person),
}
KINDS = ["smooth", "spline", "flr", "pffr", "2s-pen"]


def numbers(fit):
    """A sample of everything that a fit reports, by name."""
    band, widest = (own["y"] if isinstance(own, dict) else own for own in (fit.band(), fit.band(simultaneous=True)))
    found = dict(band.data_vars) | {"widest": widest.upper}
    del found["lower"], found["upper"]
    for name in ("sigma2", "df", "lam", "r2", "eigenvalues", "scores", "beta", "warps"):
        if isinstance(getattr(fit, name, None), xr.DataArray):
            found[name] = getattr(fit, name)
    if hasattr(fit, "terms"):
        found |= {"effect": fit.effect(fit.terms[-1]).se, "p_value": fit.test(fit.terms[-1]).p_value}
    return {name: part.values.ravel()[:: -(-part.size // 12)].tolist() for name, part in found.items()}
