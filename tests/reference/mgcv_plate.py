"""Writes mgcv_plate.json: PYTHONPATH=.:tests python tests/reference/mgcv_plate.py, with R and mgcv installed."""

import json
from pathlib import Path

import numpy as np
from textbook import surface_data

from benchmarks.peers import mgcv

CODE = """
y <- d$y; T <- d$T; S <- d$S; L <- d$L
fit <- gam(y ~ s(T, S, by = L, k = 25) - 1, method = "REML")
surface <- predict(fit, data.frame(T = d$t, S = d$s, L = 1), se.fit = TRUE)
list(estimate = signif(c(surface$fit), 7), se = signif(c(surface$se.fit), 7), df = sum(fit$edf),
     lam = unname(fit$sp / fit$smooth[[1]]$S.scale), version = as.character(packageVersion("mgcv")))
"""

if __name__ == "__main__":
    results = {}
    for width in (1, 10):
        data = surface_data(width)
        (n, m), t, s = data.y.shape, data.t.values, data.s.values
        weights = np.convolve(np.diff(s), [0.5, 0.5])
        results[width] = mgcv(
            CODE,
            y=data.y.values.ravel(),
            T=np.tile(t[:, None], (n, len(s))),
            S=np.tile(s, (n * m, 1)),
            L=np.repeat(data.x.values * weights, m, axis=0),
            t=np.repeat(t[::4], len(s[::4])),
            s=np.tile(s[::4], len(t[::4])),
        )
    Path(__file__).with_suffix(".json").write_text(json.dumps(results) + "\n")
