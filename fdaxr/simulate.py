"""Seeded designs: those of the four papers, and two of repeated curves. Each Dataset holds the truth too."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, cast

import numpy as np
import xarray as xr

from ._core.arrays import Array, trapezoid_weights
from ._curves import checks

__all__ = [
    "beta_mixture",
    "function_on_function",
    "mixed",
    "multilevel",
    "sparse_regression",
    "three_peaks",
    "varying_smoother",
]


def beta_mixture(*, seed: int = 0) -> xr.Dataset:
    """Three beta densities under unit noise: Cao and Ramsay (2009), Section 4.1.

    Parameters
    ----------
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `y` and `truth`, over ``t``.
    """
    from scipy.stats import beta

    t = np.linspace(0, 1, 129)
    truth = (beta.pdf(t, 10, 5) + beta.pdf(t, 7, 7) + beta.pdf(t, 5, 10)) / 3
    return xr.Dataset(
        {"y": ("t", truth + np.random.default_rng(seed).normal(size=129)), "truth": ("t", truth)}, {"t": t}
    )


def three_peaks(*, n: int = 4, seed: int = 0) -> xr.Dataset:
    """Curves that are flat below t = 0.5 and peaked above: Cao and Ramsay (2009), Section 4.2.

    Parameters
    ----------
    n
        The number of curves.
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `y` and `truth`, over ``curve`` and ``t``.
    """
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 300)
    peaks = np.exp(-np.array([[400], [500], [500]]) * (t - np.array([[0.6], [0.75], [0.9]])) ** 2)
    truth, dims = rng.normal([1, 5 / 3, 2], 0.1, (checks.whole("n", n, 1), 3)) @ peaks, ("curve", "t")
    variables = {"y": (dims, truth + rng.normal(0, 0.5, truth.shape)), "truth": (dims, truth)}
    return xr.Dataset(variables, {"curve": np.arange(n), "t": t})


def sparse_regression(
    *, n: int = 100, visits: tuple[int, int] = (3, 5), scores: Literal["normal", "mixture"] = "normal", seed: int = 0
) -> xr.Dataset:
    """A predictor and a response, each seen at a few times: Yao, Müller and Wang (2005), Section 4.

    Parameters
    ----------
    n
        The number of subjects.
    visits
        The fewest and the most values that a subject has of each variable.
    scores
        The distribution of the predictor's scores: normal, or a mixture of two normals.
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `x` on the ragged ``s``, and `y` on the ragged ``t``. `x_new` is a second sample at the same times. On
        ``grid``, `x_true` is the noise-free predictor, `y_true` and `y_new_true` are the expected responses, and
        `y_new_best` is what the true parameters predict from `x_new`.
    """
    rng, grid = np.random.default_rng(seed), np.linspace(0, 10, 101)
    n, (fewest, most) = checks.whole("n", n, 1), checks.pair("visits", visits)
    variances, slopes = np.array([2.0, 1.0]), np.array([[2.0, 2.0], [1.0, 2.0]])
    nodes, weights = np.polynomial.legendre.leggauss(60)

    def psi(points: Array) -> Array:
        return np.stack([-np.cos(np.pi * points / 10), np.sin(np.pi * points / 10)], axis=-1) / np.sqrt(5)

    def mean(points: Array) -> Array:
        return points + np.sin(points)

    def times() -> Array:
        used = np.arange(most) < rng.integers(fewest, most + 1, (n, 1))
        return np.sort(np.where(used, rng.uniform(0, 10, (n, most)), np.nan), axis=1)

    def draw() -> Array:
        normal = rng.normal(size=(n, 2))
        if checks.choice("scores", scores, ("normal", "mixture")) == "normal":
            return normal * np.sqrt(variances)
        return (normal + rng.choice([-1, 1], (n, 2))) * np.sqrt(variances / 2)

    def response(zeta: Array, points: Array) -> Array:
        return (psi(points) * ((mean_scores + zeta) @ slopes.T)[:, None]).sum(axis=-1)

    mean_scores = 5 * weights * mean(5 * nodes + 5) @ psi(5 * nodes + 5)
    s, t, zeta, zeta_new = times(), times(), draw(), draw()
    x, x_new = (mean(s) + (psi(s) * z[:, None]).sum(axis=-1) + rng.normal(0, 0.5, s.shape) for z in (zeta, zeta_new))
    design = np.nan_to_num(psi(s))
    precision = design.swapaxes(1, 2) @ design + np.diag(0.25 / variances)
    best = np.linalg.solve(precision, design.swapaxes(1, 2) @ np.nan_to_num(x_new - mean(s))[..., None])[..., 0]
    on_s, on_t, dense = ("subject", "visit_x"), ("subject", "visit_y"), ("subject", "grid")
    variables = {
        "x": (on_s, x),
        "x_new": (on_s, x_new),
        "y": (on_t, response(zeta, t) + rng.normal(0, np.sqrt(0.1), t.shape)),
        "x_true": (dense, mean(grid) + zeta @ psi(grid).T),
        "y_true": (dense, response(zeta, grid)),
        "y_new_true": (dense, response(zeta_new, grid)),
        "y_new_best": (dense, response(best, grid)),
        "beta": (("grid", "grid_2"), psi(grid) @ slopes @ psi(grid).T),
    }
    return xr.Dataset(
        variables, {"subject": np.arange(n), "s": (on_s, s), "t": (on_t, t), "grid": grid, "grid_2": grid}
    )


def _autoregressive(rng: np.random.Generator, shape: tuple[int, int], rho: float) -> Array:
    """Rows with unit variance and correlation rho ** lag."""
    noise = rng.normal(size=shape)
    for j in range(1, shape[1]):
        noise[:, j] = rho * noise[:, j - 1] + np.sqrt(1 - rho**2) * noise[:, j]
    return noise


def _thinned(rng: np.random.Generator, values: Array, keep: int | None) -> Array:
    if keep is None:
        return values
    return np.where(rng.random(values.shape).argsort(axis=1) < keep, values, np.nan)


def function_on_function(
    *,
    n: int = 100,
    covariates: bool = False,
    predictor_noise: float = 0.0,
    errors: Literal["independent", "ar1", "heteroscedastic"] = "independent",
    response_points: int | None = None,
    predictor_points: Sequence[int] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """A response curve of two predictor curves: Ivanescu, Staicu, Scheipl and Greven (2013), Section 4.

    Parameters
    ----------
    n
        The number of curves.
    covariates
        Add w1 − 0.5 w2 to the response, with the numbers `w1` and `w2`.
    predictor_noise
        The standard deviation of the noise on the predictors.
    errors
        Those of the response, as in the paper's Appendix A.
    response_points
        Keep only this many random points of each response, as in Table 2.
    predictor_points
        A pair: keep only this many random points of each predictor, as in Table 3, with its smoother predictors.
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `y` (curve, t), `x1` (curve, s) and `x2` (curve, r). The truth is `beta0`, `beta1`, `beta2` and the
        noise-free `signal`.
    """
    rng, n = np.random.default_rng(seed), checks.whole("n", n, 1)
    t, s, r = (np.arange(1, size + 1) / 10 for size in (60, 50, 70))
    k, j = (np.arange(1, size + 1)[:, None] for size in ((10, 40) if predictor_points is None else (2, 4)))
    x1 = sum(rng.normal(size=(n, len(k))) @ (wave(k * np.pi * s / 5) / k**2) for wave in (np.sin, np.cos))
    x2 = rng.normal(size=(n, len(j))) @ (2 * np.sqrt(2) / (j * np.pi) * np.sin(j * np.pi * r / 7))
    beta0 = 2 * np.exp(-((t - 2.5) ** 2))
    beta1, beta2 = np.outer(np.cos(t * np.pi / 3), np.sin(s * np.pi / 5)), np.sqrt(np.outer(t, r)) / 4.2
    signal = beta0 + x1 * trapezoid_weights(s) @ beta1.T + x2 * trapezoid_weights(r) @ beta2.T
    w1, w2 = (rng.random(n) >= 0.75).astype(float), rng.normal(10, 5, n)
    if covariates:
        signal += (w1 - 0.5 * w2)[:, None]
    checks.choice("errors", errors, ("independent", "ar1", "heteroscedastic"))
    noise = _autoregressive(rng, (n, 60), 0.6 if errors == "ar1" else 0)
    noise *= np.sqrt(t / t.mean()) if errors == "heteroscedastic" else 1
    kept = checks.pair("predictor_points", predictor_points)
    variables: dict[str, object] = {
        "y": (("curve", "t"), _thinned(rng, signal + noise, response_points)),
        "x1": (("curve", "s"), _thinned(rng, x1 + rng.normal(0, predictor_noise, (n, 50)), kept[0])),
        "x2": (("curve", "r"), _thinned(rng, x2 + rng.normal(0, predictor_noise, (n, 70)), kept[1])),
        "signal": (("curve", "t"), signal),
        "beta0": ("t", beta0),
        "beta1": (("t", "s"), beta1),
        "beta2": (("t", "r"), beta2),
    }
    variables |= {"w1": ("curve", w1), "w2": ("curve", w2)} if covariates else {}
    return xr.Dataset(variables, {"curve": np.arange(n), "t": t, "s": s, "r": r})


def _trajectories(function: str, t: Array, s: Array, curvature: float) -> tuple[Array, Array]:
    """f(t, s) and ∂f/∂t."""
    t = t[:, None]
    if function == "f1":
        p = (np.sin(2 * np.pi * s) + 8) / 16
        a, b = np.pi * np.array([1 - 2 * p, 2 * p**2 - 1]) / (2 * p * (p - 1))
        return 8 * (s - 0.5) ** 2 + np.sin(a * t**2 + b * t), np.cos(a * t**2 + b * t) * (2 * a * t + b)
    c = 0.5 - 0.2 * (s - 0.5) ** 2
    bend = curvature * np.exp(-((20 * (s - 0.7)) ** 2) / 2) / np.sqrt(2 * np.pi) / c**2
    return np.sin(2 * np.pi * s) + 10 * t - bend * (t - c) ** 2, 10 - 2 * bend * (t - c)


def varying_smoother(
    *,
    function: Literal["f1", "f2"] = "f1",
    r2: float = 0.3,
    gamma: float = 4.0,
    curvature: float = 1.0,
    n: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Curves that depend smoothly on one number: Reiss, Huang, Chen and Colcombe (2014), Section 7.

    Parameters
    ----------
    function
        Which of the paper's two surfaces f is the truth.
    r2
        The true functional R², to which the noise is scaled.
    gamma
        The ratio of the correlated noise's variance to the white noise's.
    curvature
        Multiplies the quadratic part of f₂, which as printed is far too slight to detect at the paper's R².
    n
        The number of subjects.
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `y` and `truth` (subject, s), with the predictor `t`. `surface` and `slope` (grid, s) are f and ∂f/∂t on an
        even grid of t.
    """
    rng, s, grid = np.random.default_rng(seed), np.linspace(0, 1, 201), np.linspace(0, 1, 101)
    checks.choice("function", function, ("f1", "f2"))
    n = checks.whole("n", n, 3)
    if not 0 < r2 < 1:
        raise ValueError(f"r2={r2} must lie between 0 and 1.")
    t = np.concatenate([[0, 1], rng.random(n - 2)])
    truth = _trajectories(function, t, s, curvature)[0]
    noise = np.sqrt(checks.number("gamma", gamma)) * _autoregressive(rng, truth.shape, 0.5) + rng.normal(
        size=truth.shape
    )
    # R² = 1 − κ²‖e‖² / ‖f̃ + κẽ‖², with centred f̃ and ẽ, is a quadratic in the scale κ.
    f, e = truth - truth.mean(axis=0), noise - noise.mean(axis=0)
    kappa = np.roots([(noise**2).sum() / (1 - r2) - (e**2).sum(), -2 * (f * e).sum(), -(f**2).sum()]).max()
    surface, slope = _trajectories(function, grid, s, curvature)
    dims, dense = ("subject", "s"), ("grid", "s")
    variables = {
        "y": (dims, truth + kappa * noise),
        "truth": (dims, truth),
        "surface": (dense, surface),
        "slope": (dense, slope),
    }
    return xr.Dataset(variables, {"subject": np.arange(n), "t": ("subject", t), "s": s, "grid": grid})


def _levels(t: Array, rng: np.random.Generator, shape: tuple[int, int], within: int) -> xr.Dataset:
    """Sines and cosines between subjects, and `within` Legendre polynomials. Their variances halve down to 1/8."""
    angles = 2 * np.pi * np.outer([1, 1, 2, 2], t) - np.array([[np.pi / 2], [0]] * 2)
    waves = np.sqrt(2) * np.cos(angles)
    polynomials = np.polynomial.legendre.legvander(2 * t - 1, 3).T * np.sqrt(2 * np.arange(4) + 1)[:, None]
    deviations = np.sqrt(0.5 ** np.arange(4))
    variables = {
        "between": (("subject", "t"), rng.normal(0, deviations, (shape[0], 4)) @ waves),
        "within": (
            ("subject", "visit", "t"),
            rng.normal(0, deviations[-within:], (*shape, within)) @ polynomials[:within],
        ),
        "between_components": (("component", "t"), waves),
        "within_components": (("component", "t"), polynomials),
    }
    return xr.Dataset(
        variables, {"subject": np.arange(shape[0]), "visit": np.arange(shape[1]), "t": t, "component": [1, 2, 3, 4]}
    )


def mixed(
    *, subjects: int = 100, visits: int = 5, points: int = 50, subject_sd: float = 1.0, seed: int = 0
) -> xr.Dataset:
    """Repeated curves with a dose that changes between visits, and a group that does not.

    y = intercept + dose · dose_effect + (group = "treated") · group_effect + between + within + noise of sd 0.5.

    Parameters
    ----------
    subjects, visits, points
        How many there are of each.
    subject_sd
        Multiplies the subjects' own curves.
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `y` over (subject, visit, t), the coordinates `dose` and `group`, and each part of the sum.
    """
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, checks.whole("points", points, 2))
    shape = checks.whole("subjects", subjects, 2), checks.whole("visits", visits, 1)
    data = _levels(t, rng, shape, 3)[["between", "within"]]
    data["between"] = data.between * checks.number("subject_sd", subject_sd)
    data.coords["dose"] = ("subject", "visit"), rng.normal(size=shape)
    data.coords["group"] = "subject", np.resize(["control", "treated"], shape[0])

    def bump(centre: float, width: float) -> xr.DataArray:
        return cast(xr.DataArray, np.exp(-0.5 * ((data.t - centre) / width) ** 2))

    data["intercept"] = 1 + 2 * bump(0.3, 0.15) + bump(0.75, 0.1)
    data["dose_effect"], data["group_effect"] = 0.5 * bump(0.4, 0.12), bump(0.6, 0.12) - 0.2
    fixed = data.intercept + data.dose * data.dose_effect + (data.group == "treated") * data.group_effect
    return data.assign(y=data.within + data.between + fixed + rng.normal(0, 0.5, data.within.shape))


def multilevel(*, subjects: int = 100, visits: int = 4, points: int = 100, seed: int = 0) -> xr.Dataset:
    """Repeated curves with four components between subjects and four within, under unit noise.

    Parameters
    ----------
    subjects, visits, points
        How many there are of each.
    seed
        Of the random numbers.

    Returns
    -------
    Dataset
        `y` and `truth` over (subject, visit, t); the parts `between` and `within`; and `between_components` and
        `within_components`, whose scores have the variances 1, 1/2, 1/4 and 1/8.
    """
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, checks.whole("points", points, 2))
    data = _levels(t, rng, (checks.whole("subjects", subjects, 2), checks.whole("visits", visits, 1)), 4)
    truth = data.within + data.between + (2 + t + np.sin(2 * np.pi * t))
    return data.assign(truth=truth, y=truth + rng.normal(size=truth.shape))
