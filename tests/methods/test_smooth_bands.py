import numpy as np
import pytest
from helpers import integrated, splines, waves, with_gaps
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import fdaxr


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("criterion", ["reml", "gcv"])
def test_the_delta_method_agrees_with_the_jacobian_of_refits(criterion, adaptive):
    y = with_gaps(waves(2, 24), 0.1) * 1.0
    weights = y.t * 0 + np.linspace(0.5, 2, 24)
    options = {"basis": 10, "lam": criterion, "adaptive": adaptive, "weights": weights}
    fit, at, step = y.fda.smooth("t", **options), [0.2, 0.9, 1.7], 1e-2
    curve, slope, log_lam = [], [], []
    for i, j in np.argwhere(y.notnull().values):
        nudge = np.zeros(y.shape)
        nudge[i, j] = step
        up, down = ((y + sign * nudge).fda.smooth("t", **options) for sign in (1, -1))
        sd = np.sqrt(float(fit.sigma2 / weights[j])) / (2 * step)
        curve.append((up.predict(at=at) - down.predict(at=at)) * sd)
        slope.append((up.predict(at=at, deriv=1) - down.predict(at=at, deriv=1)) * sd)
        log_lam.append((up.log_lam(at=at).estimate - down.log_lam(at=at).estimate) * sd)
    # The differences have an error of order step².
    assert_allclose(fit.band(at=at, kind="delta").se, np.linalg.norm(curve, axis=0), rtol=5e-3)
    assert_allclose(fit.band(at=at, kind="delta", deriv=1).se, np.linalg.norm(slope, axis=0), rtol=5e-3)
    assert_allclose(fit.log_lam(at=at).se, np.linalg.norm(log_lam, axis=0), rtol=5e-3)


def test_the_kinds_follow_their_definitions():
    y = waves(2)
    fit, basis = y.fda.smooth("t", basis=12), splines(0, 2, 12)
    design = basis(y.t)
    hat = design @ np.linalg.solve(design.T @ design + float(fit.lam) * integrated(basis, 2), design.T)
    variance = {kind: fit.band(kind=kind).se[0] ** 2 for kind in ("conditional", "delta", "bayes", "total")}
    assert_allclose(variance["bayes"], float(fit.sigma2) * np.diag(hat))
    assert_allclose(variance["conditional"], float(fit.sigma2) * np.diag(hat @ hat))
    assert_allclose(variance["total"], variance["bayes"] + np.maximum(variance["delta"] - variance["conditional"], 0))
    given = fit.refit(lam=fit.lam)
    assert_allclose(given.band().se[0] ** 2, variance["bayes"])
    assert "delta term of the bands is zero" in given.summary()


def test_an_adaptive_fit_solves_the_penalized_problem_of_its_own_lam():
    y = waves(2)
    fit, basis = y.fda.smooth("t", basis=12, adaptive=[0.8]), splines(0, 2, 12)
    psi = BSpline(np.r_[[0] * 4, 0.8, [2] * 4], np.eye(5), 3)
    theta = np.linalg.lstsq(psi(y.t), fit.log_lam().estimate.values, rcond=None)[0]
    assert_allclose(psi(y.t) @ theta, np.log(fit.lam))
    design, penalty = basis(y.t), integrated(basis, 2, lambda t: np.exp(psi(t) @ theta))
    assert_allclose(fit.coef.T, np.linalg.solve(design.T @ design + penalty, design.T @ y.values.T), atol=1e-6)


def test_adaptive_smoothing_gains_on_flat_stretches():
    data = fdaxr.simulate.three_peaks(seed=1)
    constant, adaptive = (data.y.fda.smooth("t", adaptive=adaptive) for adaptive in (False, True))
    flat = [float(((fit.fitted - data.truth).sel(t=slice(0, 0.5)) ** 2).mean()) for fit in (constant, adaptive)]
    assert flat[1] < 0.5 * flat[0]
    assert adaptive.lam.sel(t=0.2, method="nearest") > 1000 * adaptive.lam.sel(t=0.8, method="nearest")
    assert adaptive.plot()[1].get_ylabel() == "log λ"


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": fdaxr.Difference(2)},
        {"penalty": 3},
        {"basis": fdaxr.Fourier(15), "penalty": fdaxr.Operator({1: np.pi**2, 3: 1})},
        {"basis": fdaxr.BSpline(15, periodic=True)},
    ],
)
def test_adaptive_works_with_any_penalty(options):
    y = waves()
    constant, adaptive = (y.fda.smooth("t", adaptive=adaptive, **options) for adaptive in (False, True))
    assert 0.7 < adaptive.sigma2 / constant.sigma2 < 1.1
    assert np.isfinite(adaptive.band().se).all()


def test_a_simultaneous_band_has_the_level_that_simulation_finds():
    y = waves(1, 60)[0]
    fit, basis = y.fda.smooth(basis=12), splines(0, 2, 12)
    covariance = np.linalg.inv(basis(y.t).T @ basis(y.t) + float(fit.lam) * integrated(basis, 2))
    errors = basis(np.linspace(0, 2, 200)) @ np.linalg.cholesky(covariance)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    largest = np.abs(errors @ np.random.default_rng(0).normal(size=(12, 20_000))).max(axis=0)
    band = fit.band(simultaneous=True, kind="bayes")
    assert 0.945 < np.mean(largest < float(((band.upper - band.estimate) / band.se)[0])) < 0.96
    assert band.identical(fit.band(simultaneous=True, kind="bayes"))
