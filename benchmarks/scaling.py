"""How time and memory grow with the data."""

from __future__ import annotations

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import fdaxr

from .report import met, rmse, table, timed

MOST = 12  # times the cost, for ten times the data
KINDS = ("dense", "gappy", "ragged")
METHODS: dict[str, Callable[[xr.Dataset], Any]] = {
    "`smooth`": lambda d: d.y.fda.smooth("t").band(),
    "… `shared=False`": lambda d: d.y.fda.smooth("t", shared=False).band(),
    "… adaptive": lambda d: d.y.fda.smooth("t", adaptive=True).band(),
    "… AR(1)": lambda d: d.y.fda.smooth("t", errors="ar1").band(),
    "… Poisson": lambda d: d.counts.fda.smooth("t", family="poisson").band(),
    "`fpca`": lambda d: d.y.fda.fpca("t").band(),
    "`flr`": lambda d: d.y.fda.flr(d.x, "t").band(),
    "`pffr`": lambda d: d.y.fda.pffr("ff(x) + age", d, "t").band(),
    "… with groups": lambda d: d.y.fda.pffr("age + (1 | subject)", d, "t").band(),
    "… Poisson ": lambda d: d.counts.fda.pffr("age", d, "t", family="poisson").band(),
    "`pfr`": lambda d: d.outcome.fda.pfr("lf(x, dim='t')", d).band(),
    "`varying_smoother`": lambda d: d.y.fda.varying_smoother("age", "t").band(),
    "`register`": lambda d: d.y.fda.register("t").warps,
    "`depth`": lambda d: d.y.fda.depth("t"),
}


def curves(n: int, m: int, kind: str = "dense") -> xr.Dataset:
    """Three sines and noise. Gappy curves lack a tenth of their values, and ragged ones have random points."""
    rng = np.random.default_rng(0)
    t = np.sort(rng.random((n, m)), axis=1) if kind == "ragged" else np.linspace(0, 1, m)
    shapes, scores, age = np.sin(np.pi * t[..., None] * [1, 2, 3]), rng.normal(size=(n, 3)), rng.random(n)
    own = scores[:, ::-1] + rng.normal(0, 0.5, (n, 3)) + np.sin(3 * age)[:, None]
    x, truth = ((shapes @ part[..., None])[..., 0] for part in (scores, own))
    parts = {"x": rng.normal(x, 0.3), "y": rng.normal(truth, 0.3), "counts": rng.poisson(np.exp(1 + truth / 3))}
    if kind == "gappy":
        parts = {name: np.where(rng.random((n, m)) < 0.1, np.nan, part) for name, part in parts.items()}
    dims = "curve", "obs" if kind == "ragged" else "t"
    labels = {"t": (dims[-t.ndim :], t), "age": ("curve", age), "subject": ("curve", np.arange(n) // 5)}
    data = xr.Dataset({name: (dims, part) for name, part in (parts | {"truth": truth}).items()}, labels)
    return data.assign(outcome=("curve", own[:, 0]))


def cost(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """Seconds, and in another run the peak of memory beyond the input. Work of over a second is timed once."""
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    started = time.perf_counter()
    work()
    seconds = time.perf_counter() - started
    return seconds if seconds > 1 else timed(work, 0.3)[0], peak, result


def _costs(fit: Callable[[xr.Dataset], Any], kind: str, *sizes: tuple[int, int]) -> np.ndarray:
    fit(curves(20, 30, kind))  # imports
    return np.array([cost(partial(fit, curves(*size, kind)))[:2] for size in sizes])


def growth() -> None:
    rows = []
    for name, fit in METHODS.items():
        for kind in KINDS:
            base, *large = _costs(fit, kind, (50, 500), (500, 500), (50, 5000))
            ratios = np.ravel(large / base)
            rows.append([name.strip(), kind, 1000 * base[0], *ratios, met(ratios.max() <= MOST)])
    header = ["Method", "Curves", "50 × 500, ms", "10× curves: time", "memory", "10× points: time", "memory"]
    table("Growth, with all defaults and a band", [*header, f"At most {MOST}"], rows)


def long() -> None:
    cases = [
        ("`smooth`, one series", "`smooth`", "dense", (1, 100_000), (1, 1_000_000)),
        ("`smooth`, gaps", "`smooth`", "gappy", (50, 2000), (50, 20_000)),
        ("`pffr`, gaps", "`pffr`", "gappy", (50, 2000), (50, 20_000)),
        *((name, name, "dense", (2000, 400), (20_000, 400)) for name in ("`smooth`", "`fpca`", "`flr`", "`pffr`")),
        *((name, name, "dense", (2000, 400), (20_000, 400)) for name in ("`varying_smoother`", "`depth`")),
        ("`register`", "`register`", "dense", (500, 100), (5000, 100)),
    ]
    rows = []
    for label, name, kind, *sizes in cases:
        small, large = _costs(METHODS[name], kind, *sizes)
        shown = (f"{n:,} × {m:,}" for n, m in sizes)
        rows.append([label, *shown, large[0], large[1] / 1e6, *large / small, met((large / small).max() <= MOST)])
    header = ["Method", "From", "To", "Seconds", "Peak, MB", "Growth: time", "memory", f"At most {MOST}"]
    table("Larger sizes, with all defaults and a band", header, rows)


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
