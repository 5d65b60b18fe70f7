"""How time and memory grow with the data."""

from __future__ import annotations

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import fdaxr

from .report import rmse, table, timed

METHODS: dict[str, Callable[[xr.Dataset], Any]] = {
    "smooth": lambda d: d.y.fda.smooth("t", basis=40),
    "smooth, own gaps and λ": lambda d: d.gappy.fda.smooth("t", basis=20, shared=False),
    "smooth, adaptive": lambda d: d.y.fda.smooth("t", basis=40, adaptive=True),
    "fpca, spline": lambda d: d.y.fda.fpca("t", basis=35),
    "fpca, likelihood": lambda d: d.gappy.fda.fpca("t", method="likelihood", basis=10),
    "fpca, local": lambda d: d.y.fda.fpca("t", bandwidth=0.1),
    "flr": lambda d: d.y.fda.flr(d.x, "t", basis=35),
    "pffr": lambda d: d.y.fda.pffr("ff(x) + age", d, "t"),
    "2s-pen": lambda d: d.y.fda.varying_smoother("age", "t"),
    "2s-penfpc": lambda d: d.y.fda.varying_smoother("age", "t", method="2s-penfpc"),
    "fpc-scores": lambda d: d.y.fda.varying_smoother("age", "t", method="fpc-scores"),
    "tp-gls": lambda d: d.y.fda.varying_smoother("age", "t", method="tp-gls"),
}


def curves(n: int, m: int) -> xr.Dataset:
    rng, t = np.random.default_rng(0), np.linspace(0, 1, m)
    shapes, scores, age = np.sin(np.outer([1, 2, 3], np.pi * t)), rng.normal(size=(n, 3)), rng.random(n)
    x = scores @ shapes + rng.normal(0, 0.3, (n, m))
    y = (scores[:, ::-1] + rng.normal(0, 0.5, (n, 3)) + np.sin(3 * age)[:, None]) @ shapes + rng.normal(0, 0.3, (n, m))
    parts = {"x": x, "y": y, "gappy": np.where(rng.random((n, m)) < 0.2, np.nan, y)}
    return xr.Dataset({name: (("curve", "t"), part) for name, part in parts.items()}, {"t": t, "age": ("curve", age)})


def cost(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds, and in another run the peak of memory beyond the input."""
    seconds = timed(work, 0.5)[0]
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak, result


def growth() -> None:
    base, longer, finer = curves(2000, 400), curves(20_000, 400), curves(2000, 4000)
    rows = []
    for name, fit in METHODS.items():
        fit(curves(50, 50))  # imports
        small, *large = (np.array(cost(lambda data=data, fit=fit: fit(data))[:2]) for data in (base, longer, finer))
        size = longer.y.nbytes * (2 if name in ("flr", "pffr") else 1)
        rows.append([name, 1000 * small[0], *large[0] / small, *large[1] / small, max(large[0][1], large[1][1]) / size])
    header = ["Method", "2,000 × 400, ms", "10× curves: time", "memory", "10× points: time", "memory", "Peak / input"]
    table("Growth", header, rows)


def volume() -> None:
    rng, (x, y, z) = np.random.default_rng(0), np.ogrid[-1:1:74j, -1:1:74j, -1:1:74j]
    age, mask = rng.random(150), x**2 + y**2 + z**2 < 0.992
    truth = np.where(mask, np.sin(3 * x) * np.sin((2 + y) * age[:, None, None, None]) + z, np.nan)
    data = xr.DataArray(truth + rng.normal(0, 0.5, truth.shape), {"age": ("subject", age)}, ("subject", "x", "y", "z"))

    def work(own: xr.DataArray, method: str) -> Any:
        fit = own.fda.varying_smoother("age", ("x", "y", "z"), method=method)
        return fit.pointwise_df(), fit

    rows = []
    for method, dtype in (("2s-pen", "float64"), ("2s-pen", "float32"), ("separate", "float64")):
        own = data.astype(dtype)
        seconds, peak, (_, fit) = cost(partial(work, own, method))
        rows.append([method, dtype, seconds, peak / own.nbytes, rmse(fit.fitted, truth)])
    header = ["Method", "Data", "Seconds", "Peak / data", "RMSE"]
    table(f"150 subjects, {mask.sum():,} voxels in a cube of 74³", header, rows)


def cohort() -> None:
    def work(y: xr.DataArray) -> Any:
        fit = y.fda.pffr("dose + group + (1 | subject)", dim="t")
        return fit.effect("dose").estimate, fit.variances

    rows = []
    for subjects in (1000, 10_000):
        data = fdaxr.simulate.mixed(subjects=subjects, visits=7, points=1440)[["y", "dose_effect"]]
        seconds, peak, (effect, _) = cost(partial(work, data.y))
        rows.append([subjects, data.y.nbytes / 1e6, seconds, peak / data.y.nbytes, rmse(effect, data.dose_effect)])
    header = ["Subjects", "Data, MB", "Seconds", "Peak / data", "RMSE of the effect within"]
    table("pffr with (1 | subject): 7 curves of 1,440 points each", header, rows)
