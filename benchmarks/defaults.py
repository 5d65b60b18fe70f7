"""Each method with all its defaults, beside a peer with its own: what users run. The cases are as in `speed`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import fdaxr

from . import peers, scaling
from .report import beside, met, table, timed
from .studies.aligning import warped
from .studies.families import numbers_of


def _in_r(code: str, **arrays: Any) -> tuple[float, np.ndarray] | None:
    if not peers.has_refund():
        return None
    found = peers.mgcv("suppressMessages(library(refund))\n" + code, **arrays)
    return found["seconds"], np.array(found["value"])


def smooth() -> Any:
    data = scaling.curves(100, 365)
    code = "timed(function() t(apply(d$y, 1, function(y) { x <- d$t; fitted(gam(y ~ s(x))) })))"
    return timed(lambda: data.y.fda.smooth("t").fitted), _in_r(code, y=data.y, t=data.t), data.truth


def one_curve() -> Any:
    data = scaling.curves(1, 200).isel(curve=0)
    code = "x <- d$t; y <- d$y; timed(function() fitted(gam(y ~ s(x))), 9)"
    return timed(lambda: data.y.fda.smooth("t").fitted), _in_r(code, y=data.y, t=data.t), data.truth


def dense() -> Any:
    data = scaling.curves(500, 365)
    return (
        timed(lambda: data.y.fda.fpca("t").fitted),
        _in_r("timed(function() fpca.face(d$y)$Yhat)", y=data.y),
        data.truth,
    )


def sparse() -> Any:
    data = scaling.curves(200, 40)
    y = data.y.where(np.random.default_rng(1).random(data.y.shape) < 0.2)
    code = "y <- d$y; y[!d$seen] <- NA; timed(function() fpca.sc(y)$Yhat)"
    return timed(lambda: y.fda.fpca("t").fitted), _in_r(code, y=y.fillna(0), seen=y.notnull()), data.truth


def _refund_pffr(data: Any, terms: str) -> tuple[float, np.ndarray] | None:
    code = f"timed(function() fitted(pffr(y ~ {terms}, yind = d$t, data = d[c('y', 'x1', 'x2')])))"
    return _in_r(code, **{name: data[name] for name in ("y", "x1", "x2", "t", "s", "r")})


def pffr() -> Any:
    data = fdaxr.simulate.function_on_function()
    ours = timed(lambda: data.y.fda.pffr("ff(x1) + ff(x2)", data, "t").fitted)
    return ours, _refund_pffr(data, "ff(x1, xind = d$s) + ff(x2, xind = d$r)"), data.signal


def flr() -> Any:
    data = fdaxr.simulate.function_on_function()
    second = (data.x2 * data.beta2).integrate("r")  # flr takes one predictor
    data["y"] = data.y - second
    ours = timed(lambda: data.y.fda.flr(data.x1, "t", x_dim="s").fitted)
    return ours, _refund_pffr(data, "ff(x1, xind = d$s)"), data.signal - second


def pfr() -> Any:
    data = numbers_of("gaussian", 0)
    code = "y <- d$y; x <- d$x; z <- d$z; timed(function() fitted(pfr(y ~ lf(x) + z)))"
    ours = timed(lambda: data.y.fda.pfr("lf(x) + z", data).fitted)
    return ours, _in_r(code, y=data.y, x=data.x, z=data.z), 0.5 + (data.x * data.beta).integrate("s") + 0.7 * data.z


def varying() -> Any:
    data = fdaxr.simulate.varying_smoother()
    code = "y <- d$y; z <- d$t; timed(function() fitted(pffr(y ~ s(z), yind = d$s)))"
    ours = timed(lambda: data.y.fda.varying_smoother(data.t, "s").fitted)
    return ours, _in_r(code, y=data.y, t=data.t, s=data.s), data.truth


def register() -> Any:
    data = warped(0)
    ours, truth = timed(lambda: data.y.fda.register("t").mean), data.aligned.mean("curve")
    if not peers.has_fdars():
        return ours, None, truth
    from fdars.alignment import karcher_mean

    return ours, timed(lambda: karcher_mean(data.y.values, data.t.values)["mean"]), truth


CASES = [
    ("`smooth`, 100 × 365", "mgcv `gam`, in a loop", None, smooth),
    ("`smooth`, one curve of 200 points", "mgcv `gam`", None, one_curve),
    ("`fpca`, 500 × 365", "refund `fpca.face`", None, dense),
    ("`fpca`, 200 curves of about 8 points", "refund `fpca.sc`", None, sparse),
    ("`flr`, 100 × 60", "refund `pffr`", None, flr),
    ("`pffr`, 100 × 60, two `ff`", "refund `pffr`", None, pffr),
    ("`pfr`, 200 subjects", "refund `pfr`", None, pfr),
    ("`varying_smoother`, 100 × 201", "refund `pffr` with `s(z)`", None, varying),
    ("`register`, 40 × 101", "fdars `karcher_mean`", 20, register),
]


def _fits() -> dict[str, Callable[[], Any]]:
    dense, one, curves = scaling.curves(100, 365), scaling.curves(1, 200).isel(curve=0), scaling.curves(200, 40)
    sparse, numbers = curves.y.where(np.random.default_rng(1).random((200, 40)) < 0.2), numbers_of("gaussian", 0)
    pairs, ages, peaks = fdaxr.simulate.function_on_function(), fdaxr.simulate.varying_smoother(), warped(0)
    return {
        "`smooth`, 100 × 365": lambda: dense.y.fda.smooth("t"),
        "`smooth`, one curve": lambda: one.y.fda.smooth("t"),
        "`fpca`, 100 × 365": lambda: dense.y.fda.fpca("t"),
        "`fpca`, sparse": lambda: sparse.fda.fpca("t"),
        "`flr`": lambda: pairs.y.fda.flr(pairs.x1, "t", x_dim="s"),
        "`pffr`, two `ff`": lambda: pairs.y.fda.pffr("ff(x1) + ff(x2)", pairs, "t"),
        "`pffr`, a number": lambda: dense.y.fda.pffr("age", dense, "t"),
        "`pfr`": lambda: numbers.y.fda.pfr("lf(x) + z", numbers),
        "`varying_smoother`": lambda: ages.y.fda.varying_smoother(ages.t, "s"),
        "`register`": lambda: peaks.y.fda.register("t"),
    }


def checks() -> None:
    """What the checks that run in every fit add to its time. Fits with and without them take turns."""

    def pair(fit: Callable[[], Any]) -> list[float]:
        with mock.patch("fdaxr._methods.fit.warnings_of", lambda _: []):
            without = timed(fit, 0)[0]
        return [without, timed(fit, 0)[0]]

    rows = []
    for label, fit in _fits().items():
        without, checked = np.median([pair(fit) for _ in range(7)], axis=0)
        rows.append([label, 1000 * without, 100 * (checked / without - 1), met(checked <= 1.25 * without)])
    table("The checks in a default fit", ["Method", "Without them, ms", "They add, %", "At most 25"], rows)


def ratios() -> None:
    beside("With all defaults", CASES)
