"""The families and `pfr` on the axes, shapes and gaps of the ordinary data, beside the plain answer."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import trapezoid
from scipy.special import expit
from tqdm import tqdm

import fdaxr

from ..report import covered, rmse, table
from .ordinary import Answers, Case, draw

# The mean at a linear predictor, and values of that mean.
FAMILIES = {
    "binomial": (lambda eta: expit(eta - 2), lambda rng, mean: rng.binomial(1, mean)),
    "poisson": (np.exp, lambda rng, mean: rng.poisson(mean)),
    "negbin": (np.exp, lambda rng, mean: rng.negative_binomial(2, 2 / (2 + mean))),
    "gamma": (np.exp, lambda rng, mean: rng.gamma(4, mean / 4)),
    "t": (np.asarray, lambda rng, mean: mean + 0.2 * rng.standard_t(2, mean.shape)),
}


def _drawn(name: str, seed: int, effects: bool) -> tuple[Case, np.ndarray]:
    """A case on its common points with values of this family, and their means."""
    case, rng, (mean_at, values_of) = draw(seed, effects), np.random.default_rng(seed), FAMILIES[name]
    t = case.at[: case.y.shape[1]]
    eta = (case.expected if effects else case.truth)[:, : len(t)]
    mean = mean_at(4 * (eta - eta.min()) / np.ptp(eta) + rng.choice([-2, 0, 2]))
    coords = {"t": t, "group": case.y.group, "w": case.y.w}
    y = xr.DataArray(np.where(case.y.notnull(), values_of(rng, mean), np.nan), coords, ("curve", "t"), "y")
    return replace(case, y=y, at=t), mean


def _by_curve(method: Callable[..., Any], name: str, seed: int) -> tuple[str, Answers]:
    """It is judged where there are values, which are the plain answer."""
    case, mean = _drawn(name, seed, False)
    seen, band = case.y.notnull().values, method(case.y, "t", family=name).band()
    band = xr.Dataset({key: ("value", own.values[seen]) for key, own in band.items()})
    return case.label, (band, case.y.values[seen], mean[seen])


def _pffr(name: str, seed: int) -> tuple[str, Answers]:
    """The plain answer is least squares at each point, on the response's scale."""
    case, mean = _drawn(name, seed, True)
    plain = case.least_squares(case.y.group, case.y.w)
    return case.label, (case.y.fda.pffr("group + w", dim="t", family=name).band(), plain, mean)


def _pfr(seed: int) -> tuple[str, Answers]:
    """The curves are the predictor. The plain answer regresses on the means of each third of their joined dots."""
    case, rng = draw(seed, False), np.random.default_rng(seed)
    m = case.y.shape[1]
    signal = trapezoid(case.truth[:, :m] * np.sin(np.linspace(0, rng.choice([1, 3, 6]), m)), case.at[:m])
    y = xr.DataArray(signal + 0.5 * signal.std() * rng.normal(size=len(signal)), dims="curve", name="y")
    thirds = [part.mean(axis=1) for part in np.array_split(case.joined[:, :m], 3, axis=1)]
    design = np.column_stack([np.ones(len(y)), *thirds])
    plain = design @ np.linalg.lstsq(design, y.values, rcond=None)[0]
    x = case.y.drop_vars(["group", "w", "z"]).rename("x")
    return case.label, (y.fda.pfr("lf(x)", {"x": x}).band(), plain, signal)


METHODS: dict[str, Callable[[int], tuple[str, Answers]]] = {
    f"{method}, {name}": partial(answers, name)
    for method, answers in (
        ("smooth", partial(_by_curve, fdaxr.smooth)),
        ("fpca", partial(_by_curve, fdaxr.fpca)),
        ("pffr", _pffr),
    )
    for name in FAMILIES
} | {"pfr": _pfr}


def ordinary_families(seeds: range = range(2000, 2060)) -> None:
    rows, misses = [], []
    for method, answers in METHODS.items():
        ratios, coverage, warned, missed = [], [], [], []
        for seed in tqdm(seeds, desc=method, leave=False, disable=None):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", fdaxr.FdaxrWarning)
                label, (band, plain, truth) = answers(seed)
            error, baseline = (
                rmse(np.nan_to_num(one, nan=np.inf), truth) / truth.std() for one in (band.estimate.values, plain)
            )
            ratios.append(error / baseline)
            warned.append(bool(caught))
            if not caught:
                coverage.append(covered(band, truth).mean())
            if not error <= 1.5 * baseline + 0.02:
                missed.append(bool(caught))
                misses.append([method, str(seed), label, error, baseline, "yes" if caught else "no"])
        rows.append([method, len(missed), missed.count(False), np.median(ratios), sum(warned), np.mean(coverage)])
    header = ["Method", "Misses", "Silent", "Median error / plain", "Warned", "Coverage without a warning"]
    table(f"Families and pfr on {len(seeds)} ordinary samples", header, rows)
    table("The misses", ["Method", "Seed", "Data", "Error", "Plain", "Warned"], misses)


def wild_smooth(runs: int = 50) -> None:
    t, errors = np.linspace(0, 1, 100), []
    for rng in map(np.random.default_rng, range(runs)):
        truth = np.sin(6 * t + rng.normal(size=(20, 1)))
        clean = xr.DataArray(truth + rng.normal(0, 0.2, truth.shape), {"t": t}, ("curve", "t"))
        wild = clean + (rng.random(truth.shape) < 0.02) * rng.normal(0, 10, truth.shape)
        with warnings.catch_warnings(action="ignore", category=fdaxr.FdaxrWarning):
            fits = clean.fda.smooth("t"), wild.fda.smooth("t"), wild.fda.smooth("t", family="t")
        errors.append([rmse(fit.fitted.values, truth) for fit in fits])
    table("RMSE of smooth with 2% of the values wild", ["Clean", "Gaussian", "t"], [list(np.mean(errors, axis=0))])


PARTS = {"wild-smooth": wild_smooth, "ordinary-families": ordinary_families}
