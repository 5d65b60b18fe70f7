"""Ivanescu, Staicu, Scheipl and Greven."""

import itertools
from functools import partial

import numpy as np
import xarray as xr

import fdaxr
from fdaxr._core.arrays import trapezoid_weights

from .. import peers
from ..report import covered, runs, table

simulate = fdaxr.simulate.function_on_function
TERMS = {"ff(x1)": "beta1", "ff(x2)": "beta2"}
# The paper's root IMSE × 1000 of β₁ and β₂, for σ_X = 0 and 0.2.
TABLE_1 = {
    (False, 100): (42.54, 37.34, 49.49, 41.63),
    (False, 200): (32.92, 30.22, 37.89, 34.46),
    (True, 100): (43.42, 36.54, 51.31, 42.70),
    (True, 200): (33.00, 30.39, 39.09, 34.45),
}
TABLE_2 = {20: (49.06, 40.49, 52.47, 43.78), 6: (79.39, 55.93, 81.99, 57.81)}
TABLE_3 = {(15, 30): (69.83, 51.51), (12, 25): (80.75, 55.99)}
TABLE_4 = {
    ("ar1", 100): "0.99, 0.98",
    ("ar1", 50): "0.99, 0.98",
    ("heteroscedastic", 100): "0.94, 0.85",
    ("heteroscedastic", 50): "0.94, 0.87",
}


def as_in_the_paper(data, denoise=False, basis=5, errors="independent"):
    formula = " + ".join(f"ff({x}, basis={basis}, denoise={denoise})" for x in ("x1", "x2"))
    formula += " + c(w1) + c(w2)" if "w1" in data else ""
    return data.y.fda.pffr(formula, data, "t", basis=10, lam="reml", errors=errors)


def judged(fit, data, **options):
    """The mean squared errors of both surfaces, then their coverage."""
    effects = [
        (fit.effect(term, at={"t": data.t, data[truth].dims[1]: data[data[truth].dims[1]]}, **options), data[truth])
        for term, truth in TERMS.items()
    ]
    return [np.nanmean((band.estimate - truth) ** 2) for band, truth in effects] + [
        covered(*pair).mean() for pair in effects
    ]


def tables():
    def row(label, paper, basis=5, **design):
        def one(seed):
            data = simulate(seed=seed, **design)
            return judged(as_in_the_paper(data, design["predictor_noise"] > 0, basis), data, kind="bayes")

        found = runs(label, 100, one).mean(axis=0)
        first, second = 1000 * np.sqrt(found[:2])
        return [
            label,
            design["predictor_noise"],
            first,
            paper[0],
            first / paper[0],
            second,
            paper[1],
            second / paper[1],
            f"{found[2]:.2f}, {found[3]:.2f}",
        ]

    rows = []
    for ((covariates, n), paper), k in itertools.product(TABLE_1.items(), (0, 1)):
        rows.append(
            row(
                f"1: 4({'ab'[covariates]}), n = {n}",
                paper[2 * k :],
                n=n,
                covariates=covariates,
                predictor_noise=0.2 * k,
            )
        )
    for (points, paper), k in itertools.product(TABLE_2.items(), (0, 1)):
        rows.append(row(f"2: {points} points", paper[2 * k :], n=200, response_points=points, predictor_noise=0.2 * k))
    for points, paper in TABLE_3.items():
        rows.append(
            row(
                f"3: {points[0]} and {points[1]} points",
                paper,
                (5, 4),
                n=200,
                predictor_points=points,
                predictor_noise=0.2,
            )
        )
    table(
        "Tables 1 to 3: root IMSE × 1000, 100 runs",
        ["Table", "σ_X", "β₁", "paper", "ratio", "β₂", "paper", "ratio", "Coverage"],
        rows,
    )


def bootstrap():
    def one(errors, n, seed):
        data = simulate(n=n, errors=errors, seed=seed)
        boot = as_in_the_paper(data).bootstrap(200, seed=seed)
        return [covered(boot.effect(term), data[truth]).mean() for term, truth in TERMS.items()]

    rows = [
        [*key, *runs("Table 4", 50, lambda seed, key=key: one(*key, seed)).mean(axis=0), paper]
        for key, paper in TABLE_4.items()
    ]
    table("Table 4: coverage of bootstrap bands, 50 runs", ["Errors", "n", "β₁", "β₂", "paper"], rows)


def correlated():
    def one(truth, paper, errors, seed):
        data = simulate(errors=truth, seed=seed)
        fit = (
            as_in_the_paper(data, errors=errors)
            if paper
            else data.y.fda.pffr("ff(x1) + ff(x2)", data, "t", errors=errors)
        )
        return judged(fit, data)

    rows = []
    for key in itertools.product(("independent", "ar1"), (True, False), ("independent", "gls")):
        found = runs("Correlated", 100 if key[1] else 50, lambda seed, key=key: one(*key, seed)).mean(axis=0)
        rows.append([key[0], "5 × 5, REML" if key[1] else "defaults", key[2], *np.sqrt(found[:2]), *found[2:]])
    table(
        "Whitening and robust bands",
        ["True errors", "Basis and λ", "errors=", "RMSE β₁", "RMSE β₂", "Coverage β₁", "Coverage β₂"],
        rows,
    )


def tests():
    def one(surface, seed):
        data, rng = simulate(seed=seed), np.random.default_rng([1, seed])
        noise = rng.normal(0, [1, 0.7, 0.5, 0.3], (100, 4)) @ np.cos(
            np.outer(range(4), np.pi * data.t / 6)
        ) + rng.normal(0, 0.3, (100, 60))
        y = (data.x1 * surface(data)).integrate("s").transpose("curve", "t") + data.beta0 + noise
        fit = y.fda.pffr("ff(x1)", data, "t")
        zero = covered(fit.effect("ff(x1)"), surface(data).transpose("t", "s")).mean()
        return [*(fit.test("ff(x1)", null=null).p_value < 0.05 for null in ("zero", "constant", "linear")), zero]

    surfaces = {
        "zero": (400, lambda d: 0 * d.beta1),
        "constant": (200, lambda d: 0 * d.beta1 + 0.5),
        "a plane": (200, lambda d: (d.t + d.s) / 10),
        "0.15 β₁": (100, lambda d: 0.15 * d.beta1),
    }
    rows = [
        [name, n, *100 * runs(name, n, lambda seed, f=f: one(f, seed)).mean(axis=0)]
        for name, (n, f) in surfaces.items()
    ]
    table(
        "Smooth residual curves: rejections at 5%, and coverage, in %",
        ["True surface", "Runs", "zero", "constant", "linear", "Coverage"],
        rows,
    )


def bands():
    t = np.linspace(0, 1, 30)

    def one(seed, units, each=1, size=0.0, level=None):
        rng = np.random.default_rng(seed)

        def noise(n):
            smooth = rng.normal(0, [1, 0.7, 0.4, 0.2], (n, 4)) @ np.cos(np.outer(range(4), np.pi * t))
            return smooth + rng.normal(0, 0.2, (n, len(t)))

        w = (rng.normal(size=units) if level is None else np.arange(units) < level).repeat(each)
        truth, own = size * np.sin(5 * t), 0.5 * noise(len(w)) * (each > 1)
        coords = {"t": t, "w": ("curve", w), "unit": ("curve", np.arange(len(w)) // each)}
        y = xr.DataArray(noise(units).repeat(each, axis=0) + own + np.outer(w, truth), coords, ("curve", "t"))
        fits = [y.fda.pffr("w", dim="t", cluster="unit", errors=errors) for errors in ("gls", "independent")]
        hits = [[covered(fit.effect("w", simultaneous=s).squeeze(), truth) for s in (False, True)] for fit in fits]
        return [share for pointwise, whole in hits for share in (pointwise.mean(), whole.all())]

    designs = {
        "20 curves": {"units": 20},
        "60 curves": {"units": 60},
        "20 clusters of 3": {"units": 20, "each": 3},
        "A level with 2 of 60 curves": {"units": 60, "level": 2},
        "60 curves, a weak effect": {"units": 60, "size": 0.3},
        "60 curves, a strong effect": {"units": 60, "size": 1.0},
    }
    rows = [[name, *100 * runs(name, 200, partial(one, **design)).mean(axis=0)] for name, design in designs.items()]
    table("Coverage of a coefficient in %, 200 runs", ["", "gls", "simultaneous", "independent", "simultaneous"], rows)


def ratio_tests():
    def one(seed):
        rng, t = np.random.default_rng(seed), np.linspace(0, 1, 25)
        x = rng.normal(size=(40, 6)) @ np.cos(np.outer(range(6), np.pi * t))
        z, w = rng.random((2, 40))
        found = []
        for null, surface in (("zero", 0 * t), ("constant", 1 + 0 * t), ("linear", t + t[:, None])):
            signal = x @ (np.broadcast_to(surface, (25, 25)) * trapezoid_weights(t)[:, None]) + np.outer(
                w, np.sin(6 * t)
            )
            parts = {"y": (("curve", "t"), rng.normal(signal + z[:, None], 0.5)), "x": (("curve", "s"), x)}
            data = xr.Dataset(parts, {"t": t, "s": t, "z": ("curve", z), "w": ("curve", w)})
            fit = data.y.fda.pffr("ff(x) + w + c(s(z))", data, "t", errors="independent", lam="reml")
            found.append(fit.test("ff(x)", null=null, kind="lrt").p_value < 0.05)
        return [*found, fit.test("c(s(z))", null="linear", kind="lrt").p_value < 0.05]

    header = ["Surface zero", "constant", "linear", "s(z) linear"]
    table(
        "True nulls that kind='lrt' rejects at 5%, 300 runs, in %", header, [100 * runs("lrt", 300, one).mean(axis=0)]
    )


def real():
    def error(data, y, formula, dim, **options):
        curves = data[y].dims[0]
        fold, squares = np.arange(data.sizes[curves]) % 5, 0
        for k in range(5):
            rest, held = data.isel({curves: fold != k}), data.isel({curves: fold == k})
            squares += ((rest[y].fda.pffr(formula, rest, dim, **options).predict(held) - held[y]) ** 2).sum()
        return f"{np.sqrt(float(squares) / data[y].size):#.4g}"

    def by_refund(data, y, formula, dim):
        code = """
        suppressMessages(library(refund))
        fold <- (seq_len(nrow(d$y)) - 1) %% 5
        sqrt(sum(sapply(0:4, function(k) {
          rest <- list(y = d$y[fold != k, ], x = d$x[fold != k, ])
          fit <- suppressWarnings(pffr(y ~ ff(x, xind = d$s), yind = d$t, data = rest))
          sum((predict(fit, list(x = d$x[fold == k, ])) - d$y[fold == k, ])^2)
        })) / length(d$y))"""
        if not peers.has_refund():
            return "skipped"
        x = data[formula[3:-1]]
        return f"{peers.mgcv(code, y=data[y], x=x, t=data[dim], s=x[x.dims[1]]):#.4g}"

    dti = fdaxr.datasets.dti()
    dti = dti.sel(scan=dti.visit == 1).dropna("scan", subset=["cca", "rcst"])
    cases = {
        "DTI": (dti, "cca", "ff(rcst)", "cca_position"),
        "Weather": (fdaxr.datasets.canadian_weather(), "precipitation", "ff(temperature)", "day"),
    }
    settings = [{}, {"lam": "reml"}, {"errors": "independent"}, {"errors": "independent", "lam": "reml"}]
    rows = [
        [name, *(error(*case, **options) for options in settings), by_refund(*case)] for name, case in cases.items()
    ]
    table("Five-fold RMSE", ["", "defaults", "REML", "independent", "independent, REML", "refund"], rows)


PARTS = {
    "tables": tables,
    "bootstrap": bootstrap,
    "correlated": correlated,
    "tests": tests,
    "bands": bands,
    "lrt": ratio_tests,
    "real": real,
}
