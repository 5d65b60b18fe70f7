"""Run R's mgcv and refund as black boxes on arrays from Python."""

from __future__ import annotations

import importlib.util
import json
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_FRAME = """
suppressMessages(library(mgcv))
d <- jsonlite::fromJSON("in.json")
timed <- function(work, times = 3) {
  seconds <- numeric(times)
  for (i in seq_len(times)) seconds[i] <- system.time(value <- work())[["elapsed"]]
  list(seconds = median(seconds), value = value)
}
jsonlite::write_json(local({%s}), "out.json", digits = NA, auto_unbox = TRUE)
"""


@cache
def _has(package: str) -> bool:
    check = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    return shutil.which("Rscript") is not None and subprocess.run(check, capture_output=True).returncode == 0


def has_mgcv() -> bool:
    return _has("mgcv")


def has_refund() -> bool:
    return _has("refund")


def has_fdars() -> bool:
    return importlib.util.find_spec("fdars") is not None


def blas() -> str:
    """R's BLAS. The reference one, which Debian installs by default, makes mgcv several times slower."""
    return mgcv('basename(extSoftVersion()[["BLAS"]])') if has_mgcv() else "R is not installed"


def mgcv(code: str, **arrays: Any) -> Any:
    """Evaluate R code that finds the arrays in the list `d`, and return its value."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in.json").write_text(json.dumps({key: np.asarray(part).tolist() for key, part in arrays.items()}))
        (folder / "run.R").write_text(_FRAME.replace("%s", code))
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        return json.loads((folder / "out.json").read_text())


def adaptive(y: Any, times: int = 1) -> tuple[float, Any]:
    """Seconds and fitted values for curves (curve, t) that share one adaptive penalty."""
    code = """
    long <- data.frame(y = c(t(d$y)), x = rep(d$t, nrow(d$y)), id = factor(rep(seq_len(nrow(d$y)), each = ncol(d$y))))
    model <- y ~ id + s(x, by = id, id = 1, bs = "ad", k = 42, m = 5)
    timed(function() fitted(gam(model, data = long, method = "REML")), d$times)
    """
    out = mgcv(code, y=y, t=y.t, times=times)
    return out["seconds"], np.reshape(out["value"], y.shape)


def pffr(data: Any) -> tuple[float, Any]:
    """Seconds and fitted values for the design of the pffr paper, with its bases."""
    code = """
    n <- nrow(d$y); m <- length(d$t); rows <- rep(seq_len(n), each = m)
    weighted <- function(x, s) {
      w <- (c(diff(s), 0) + c(0, diff(s))) / 2
      (scale(x, scale = FALSE) %*% diag(w))[rows, ]
    }
    wide <- function(v, k) matrix(v, n * m, k, byrow = length(v) == k)
    tt <- rep(d$t, n)
    long <- list(y = c(t(d$y)), tt = tt, T1 = wide(tt, length(d$s)), S = wide(d$s, length(d$s)),
                 L1 = weighted(d$x1, d$s), T2 = wide(tt, length(d$r)),
                 R = wide(d$r, length(d$r)), L2 = weighted(d$x2, d$r))
    model <- y ~ s(tt, bs = "ps", k = 10) + te(T1, S, by = L1, bs = "ps", k = 5) + te(T2, R, by = L2, bs = "ps", k = 5)
    timed(function() fitted(gam(model, data = long, method = "REML")))
    """
    out = mgcv(code, **{name: data[name] for name in ("y", "x1", "x2", "t", "s", "r")})
    return out["seconds"], np.reshape(out["value"], data.y.shape)


def tensor(data: Any, times: int = 3) -> tuple[float, Any]:
    """Seconds and fitted values of a 15 × 25 tensor product by `bam`."""
    code = """
    long <- data.frame(y = c(t(d$y)), t = rep(d$t, each = length(d$s)), s = rep(d$s, length(d$t)))
    timed(function() fitted(bam(y ~ te(t, s, bs = "ps", k = c(15, 25)), data = long, discrete = TRUE)), d$times)
    """
    out = mgcv(code, y=data.y, t=data.t, s=data.s, times=times)
    return out["seconds"], np.reshape(out["value"], data.y.shape)


def separate(data: Any) -> tuple[float, Any]:
    """Seconds and fitted values of one REML smooth at each location."""
    code = """
    x <- d$t
    timed(function() apply(d$y, 2, function(y) fitted(gam(y ~ s(x, bs = "bs", k = 15), method = "REML"))))
    """
    out = mgcv(code, y=data.y, t=data.t)
    return out["seconds"], np.array(out["value"])


def family(data: Any, name: str) -> tuple[float, Any]:
    call = {"negbin": "nb()", "gamma": "Gamma(log)", "t": "scat()"}.get(name, f"{name}()")
    code = f"""
    long <- data.frame(y = c(d$y), t = rep(d$t, each = length(d$w)), w = rep(d$w, length(d$t)))
    timed(function() {{
      fit <- gam(y ~ s(t, bs = "ps", k = 10) + s(t, by = w, bs = "ps", k = 10), {call}, long, method = "REML")
      c(predict(fit, data.frame(t = d$t, w = 1), type = "terms")[, 2])
    }})"""
    found = mgcv(code, y=data.y, t=data.t, w=data.w)
    return found["seconds"], found["value"]


def one_number(data: Any, name: str) -> tuple[float, Any]:
    code = f"""
    m <- length(d$s); y <- d$y; z <- d$z
    S <- matrix(d$s, length(y), m, byrow = TRUE); L <- t(t(d$x) * c(0.5, rep(1, m - 2), 0.5) / (m - 1))
    timed(function() {{
      fit <- gam(y ~ z + s(S, by = L, bs = "ps", k = 30), {name}(), method = "REML")
      c(predict(fit, list(S = d$s, L = rep(1, m), z = rep(0, m)), type = "terms")[, 2])
    }})"""
    found = mgcv(code, y=data.y, s=data.s, x=data.x, z=data.z)
    return found["seconds"], found["value"]
