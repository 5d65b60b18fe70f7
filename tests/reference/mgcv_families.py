"""Writes mgcv_families.json: PYTHONPATH=.:tests python tests/reference/mgcv_families.py, with R and mgcv installed."""

import json
from pathlib import Path

import numpy as np
from textbook import family_curve, family_data, term_matrices

from benchmarks.peers import mgcv

FAMILIES = {"binomial": "binomial()", "poisson": "poisson()", "negbin": "nb()", "gamma": "Gamma(log)", "t": "scat()"}
CODE = """
S <- lapply(seq_len(dim(d$S)[1]), function(k) (d$S[k, , ] + t(d$S[k, , ])) / 2)
y <- d$y; X <- d$X; w <- d$w; o <- d$o; rows <- X[1:100, ]
control <- gam.control(epsilon = 1e-12)
chosen <- gam(y ~ X - 1 + offset(o), FAMILY, weights = w, paraPen = list(X = S), method = "REML")
out <- list(link = signif(c(rows %*% coef(chosen)), 7), se = signif(sqrt(rowSums((rows %*% chosen$Vp) * rows)), 4))
if (is.null(chosen$family$getTheta)) {
  given <- gam(y ~ X - 1 + offset(o), FAMILY, weights = w, control = control,
               paraPen = list(X = c(S, list(sp = rep(0.05, length(S))))))
  c(out, list(given = signif(c(rows %*% coef(given)), 9), deviance = deviance(given)))
} else c(out, list(theta = chosen$family$getTheta(TRUE)))
"""

if __name__ == "__main__":
    found = {}
    for name, family in FAMILIES.items():
        data = family_data(name)
        parts = [term_matrices(data, term) for term in ("intercept", "ff(x)", "w")]
        ends = np.cumsum([design.shape[-1] for design, _ in parts])
        both = zip(parts, ends, strict=True)
        penalties = [np.pad(one, (end - len(one), ends[-1] - end)) for (_, own), end in both for one in own]
        design = np.concatenate([design for design, _ in parts], axis=-1).reshape(-1, ends[-1])
        arrays = {"y": data.y.values.ravel(), "w": data.trials.values.repeat(25), "o": data.exposure.values.repeat(25)}
        found[name] = mgcv(CODE.replace("FAMILY", family), X=design, S=penalties, **arrays)
        y, trials, design, penalty = family_curve(name)
        one = {"y": y.values, "w": trials.values, "o": np.zeros(len(y))}
        found[name]["one curve"] = mgcv(CODE.replace("FAMILY", family), X=design, S=[penalty], **one)
    Path(__file__).with_suffix(".json").write_text(json.dumps(found) + "\n")
