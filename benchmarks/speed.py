"""fdaxr beside its peers, on the same data and threads: `make bench`, or `make bench ONLY="ratios growth"`."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import fdaxr

from . import cluster, defaults, panels, peers, scaling
from .report import beside, main, timed
from .studies.families import curves_of, numbers_of


def seasons(n: int) -> tuple[xr.DataArray, np.ndarray]:
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 365)
    truth = rng.normal(size=(n, 4)) @ np.sin(np.outer([2, 4, 6, 9], np.pi * t))
    return xr.DataArray(truth + rng.normal(0, 0.5, truth.shape), {"t": t}, ("curve", "t")), truth


def many_curves() -> Any:
    y, truth = seasons(2000)
    ours = timed(lambda: y.fda.smooth("t", basis=40, lam="gcv").fitted)
    if not peers.has_fdars():
        return ours, None, truth
    from fdars.basis import smooth_basis_gcv

    return ours, timed(lambda: smooth_basis_gcv(y.values, y.t.values, 40)["fitted"]), truth


def matrix_products(threads: int) -> Any:
    from scipy.interpolate import BSpline

    y, truth = seasons(100_000)
    design = BSpline.design_matrix(y.t.values, np.r_[0, 0, 0, np.linspace(0, 1, 38), 1, 1, 1], 3).toarray()
    left, values = np.linalg.qr(design)[0], y.values
    with threadpool_limits(threads):
        return timed(lambda: y.fda.smooth("t", basis=40).fitted), timed(lambda: values @ left @ left.T), truth


def one_series() -> Any:
    from scipy.interpolate import make_smoothing_spline

    data = scaling.curves(1, 10_000).isel(curve=0)
    t = 9999 * data.t.values  # SciPy's search for λ expects steps of about 1
    ours = timed(lambda: data.y.fda.smooth("t").band().estimate)
    return ours, timed(lambda: make_smoothing_spline(t, data.y.values)(t)), data.truth


def own_gaps() -> Any:
    from scipy.interpolate import make_smoothing_spline

    y, truth = seasons(20_000)
    y, t = y.where(np.random.default_rng(1).random(y.shape) > 0.2), y.t.values
    seconds, fitted = timed(lambda: y.fda.smooth("t", shared=False, lam="gcv").fitted, 0)
    loop, theirs = timed(lambda: [make_smoothing_spline(t[~np.isnan(v)], v[~np.isnan(v)])(t) for v in y.values[:20]])
    return (seconds, fitted[:20]), (loop * 1000, theirs), truth[:20]


def adaptive() -> Any:
    data = fdaxr.simulate.three_peaks()
    ours = timed(lambda: data.y.fda.smooth("t", adaptive=True).fitted)
    return ours, peers.adaptive(data.y, 3) if peers.has_mgcv() else None, data.truth


def sparse(**options: Any) -> Any:
    data = fdaxr.simulate.sparse_regression()
    x, grid = data.x, np.linspace(data.s.min().item(), data.s.max().item(), 51)
    truth = data.x_true.interp(grid=grid)
    ours = timed(lambda: x.fda.fpca("s", **options).predict(at=grid))
    if not peers.has_fdars():
        return ours, None, truth
    from fdars.pace_fpca import irreg_fdata_from_lists, pace_fpca

    def theirs() -> Any:
        lists = ([row[~np.isnan(row)] for row in part.values] for part in (x.s, x))
        return pace_fpca(irreg_fdata_from_lists(*lists), ncomp=2, bandwidth=1.0, sigma2=0.25, work_grid=list(grid))[
            "fitted"
        ]

    return ours, timed(theirs), truth


def _pffr(data: xr.Dataset) -> fdaxr.PFFRFit:
    return data.y.fda.pffr("ff(x1, basis=5) + ff(x2, basis=5)", data, "t", basis=10, lam="reml", errors="independent")


def regression() -> Any:
    data = fdaxr.simulate.function_on_function()
    return timed(lambda: _pffr(data).fitted), peers.pffr(data) if peers.has_mgcv() else None, data.signal


def bootstrap() -> Any:
    data = fdaxr.simulate.function_on_function()
    fit = _pffr(data)
    seconds = timed(lambda: fit.bootstrap(200))[0]
    return (seconds, fit.fitted), peers.pffr(data) if peers.has_mgcv() else None, data.signal


def varying(method: str, peer: Callable[[Any], Any], **bases: int) -> Any:
    data = fdaxr.simulate.varying_smoother()
    ours = timed(lambda: data.y.fda.varying_smoother(data.t, "s", method=method, **bases).fitted)
    return ours, peer(data) if peers.has_mgcv() else None, data.truth


tensor, separate = partial(varying, "tp-ols", peers.tensor), partial(varying, "separate", peers.separate)
FAMILIES = "binomial", "poisson", "negbin", "gamma", "t"
ALONG_T = {"predictor_basis": 15, "predictor_penalty": 2}


def repeated() -> Any:
    data = fdaxr.simulate.mixed()
    formulas = "dose + group + (1 | subject)", "dose + group"
    ours, plain = (timed(lambda own=own: data.y.fda.pffr(own, dim="t").effect("dose").estimate) for own in formulas)
    return ours, plain, data.dose_effect


def family(name: str) -> Any:
    data = curves_of(name, 0)
    same = {"family": name, "basis": 10, "lam": "reml", "errors": "independent"}
    ours = timed(lambda: data.y.fda.pffr("w", dim="t", **same).effect("w").estimate)
    return ours, peers.family(data, name) if peers.has_mgcv() else None, data.effect


def one_number(name: str, n: int) -> Any:
    data = numbers_of(name, 0, n)
    ours = timed(lambda: data.y.fda.pfr("lf(x) + z", data, family=name, basis=30).effect("lf(x)").estimate)
    return ours, peers.one_number(data, name) if peers.has_mgcv() else None, data.beta


def importing() -> Any:
    code = "import time; a = time.perf_counter(); import xarray, scipy.linalg; b = time.perf_counter(); import fdaxr; "
    command = [sys.executable, "-c", code + "print(time.perf_counter() - b, b - a)"]
    env = {name: own for name, own in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}  # as once installed
    ours, theirs = np.median(
        [np.array(subprocess.check_output(command, env=env).split(), float) for _ in range(7)], axis=0
    )
    return (ours, None), (theirs, None), None


CASES: list[tuple[str, str, float, Callable[[], Any]]] = [
    ("Smooth 2,000 × 365, GCV", "fdars", 20, many_curves),
    ("Smooth 100,000 × 365", "two matrix products", 1 / 3, partial(matrix_products, 1)),
    ("The same with two threads", "the same with two threads", 1 / 2, partial(matrix_products, 2)),
    ("One series of 10,000 points, with a band", "SciPy `make_smoothing_spline`", 10, one_series),
    ("20,000 curves, own gaps and λ", "SciPy, in a loop", 100, own_gaps),
    ("Adaptive smoothing", 'mgcv `bs="ad"`', 50, adaptive),
    ("Sparse FPCA, all given", "fdars, all given", 1, lambda: sparse(bandwidth=(1.0, 3.0), n_components=2)),
    ("Sparse FPCA, all automatic", "fdars, all given", 1 / 2, sparse),
    ("pffr, n = 100, REML", "mgcv `gam`", 100, regression),
    ("200 bootstrap refits", "one mgcv `gam`", 1 / 2, bootstrap),
    ("pffr with `(1 \\| subject)`, 100 × 5 curves", "the same without the term", 1 / 3, repeated),
    *((f"pffr, {own}, 100 × 50", "mgcv `gam`", 5, partial(family, own)) for own in FAMILIES),
    *(
        (f"pfr, {own}, n = {n:,}", "mgcv `gam`", 5, partial(one_number, own, n))
        for n in (200, 2000)
        for own in ("gaussian", "binomial")
    ),
    ('`"tp-ols"`, 15 × 25', "mgcv `bam(discrete=TRUE)`", 10, partial(tensor, basis=25, penalty=2, **ALONG_T)),
    ("The same, with automatic bases", "the same, 15 × 25", 10, tensor),
    ("201 separate REML smooths of 15 functions", "mgcv `gam`, in a loop", 300, partial(separate, **ALONG_T)),
    ("The same, with an automatic basis", "the same, with 15", 300, separate),
    ("`import fdaxr`", "`import xarray, scipy.linalg`", 2, importing),
]


def ratios() -> None:
    beside("Beside the peers", CASES)
    print(f"\nR's BLAS: {peers.blas()}")


if __name__ == "__main__":
    main(
        {
            "ratios": ratios,
            "defaults": defaults.ratios,
            "checks": defaults.checks,
            "growth": scaling.growth,
            "long": scaling.long,
            "volume": scaling.volume,
            "cohort": scaling.cohort,
            "panels": panels.moves,
            "cluster": cluster.run,
            "client": cluster.client_memory,
        }
    )
