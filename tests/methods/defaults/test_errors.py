"""The model of the errors of `pffr` cannot move its estimates far."""

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, rms, with_gaps
from numpy.random import default_rng
from numpy.testing import assert_allclose

import fdaxr

WEATHER = fdaxr.datasets.canadian_weather()
T = np.linspace(0, 1, 101)


def smooth_noise(rng, n):
    k = np.arange(8)
    return rng.normal(0, 1 / (1 + k), (n, 8)) @ np.cos(np.pi * np.outer(k, T))


@pytest.mark.parametrize("basis", [None, 6, 12, fdaxr.Fourier(5, 365)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_intercept_alone_is_the_mean_curve(basis, weighted):
    options = {"basis": basis, "weights": xr.DataArray(WEATHER.day / 50 + 1) if weighted else None}
    fit, plain = (WEATHER.temperature.fda.pffr("1", dim="day", errors=own, **options) for own in ("gls", "independent"))
    assert abs(fit.residuals.mean()) < 0.05
    assert rms(fit.fitted - plain.fitted) < 0.3
    assert fit.r2 > -0.02


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.filterwarnings("ignore:The noise of neighbouring")
def test_sigma2_of_smoothed_curves_agrees_with_the_residuals(share):
    y = WEATHER.temperature.fda.smooth("day", df=8).fitted
    fit = with_gaps(y, share).fda.pffr("region", WEATHER, "day")
    assert_allclose(fit.sigma2, (fit.residuals**2).mean(), rtol=0.02)
    assert rms((y - fit.fitted).groupby(WEATHER.region).mean()) < 0.3


def test_a_stretch_where_all_curves_are_zero():
    group, shape, errors = np.arange(60) % 2.0, np.sin(np.pi * np.minimum(T / 0.6, 1)), []
    for seed in range(4):
        rng = default_rng(seed)
        values = shape * (10 + 2 * group[:, None] + smooth_noise(rng, 60) + rng.normal(0, 0.2, (60, 101)))
        effect = grid_curves(values, T).assign_coords(group=("curve", group)).fda.pffr("group", dim="t").effect("group")
        errors.append([rms(one - 2 * shape) for one in (effect.estimate, values[1::2].mean(0) - values[::2].mean(0))])
        assert 0.1 < effect.se[30] < 0.5
    ours, plain = np.mean(errors, axis=0)
    assert ours < 1.2 * plain


def test_the_simultaneous_band_of_a_local_effect_covers_it():
    w, beta, covered, widths = np.arange(100) % 2.0, np.exp(-(((T - 0.5) / 0.1) ** 2)), [], []
    for seed in range(20):
        rng = default_rng(seed)
        values = np.sin(6 * T) + np.outer(w, beta) + 0.5 * smooth_noise(rng, 100) + rng.normal(0, 0.2, (100, 101))
        y = grid_curves(values, T).assign_coords(w=("curve", w))
        band = y.fda.pffr("w", dim="t").effect("w", simultaneous=True)
        covered.append(((band.lower < beta) & (beta < band.upper)).all())
        widths.append((band.upper - band.estimate).mean())
    assert np.mean(covered) >= 0.85
    assert np.mean(widths) < 0.4


def test_whitening_still_pays_under_serial_correlation():
    errors = []
    for seed in range(4):
        data = fdaxr.simulate.function_on_function(errors="ar1", seed=seed)
        fits = [data.y.fda.pffr("ff(x1) + ff(x2)", data, "t", errors=own, lam="reml") for own in ("gls", "independent")]
        errors.append([rms(fit.effect("ff(x1)").estimate - data.beta1) for fit in fits])
    ours, independent = np.mean(errors, axis=0)
    assert ours < 0.7 * independent


@pytest.mark.filterwarnings("ignore:The fit misses")
def test_the_papers_gls_says_when_it_has_left_the_data():
    rng, z = default_rng(0), np.linspace(0, 1, 60)
    values = np.sin(np.pi * np.minimum(T / 0.6, 1)) * (
        10 + 3 * z[:, None] + smooth_noise(rng, 60) + rng.normal(0, 0.2, (60, 101))
    )
    with pytest.warns(fdaxr.FdaxrWarning, match="Whitening has moved the fit"):
        grid_curves(values, T).assign_coords(z=("curve", z)).fda.varying_smoother("z", "t", method="tp-gls")


def test_a_cycle_in_the_residuals_does_not_cost_the_effect_its_own():
    errors = []
    for seed in range(4):
        rng, cycle = default_rng(seed), np.sin(50 * T)
        w = rng.normal(size=(20, 1))
        y = grid_curves((1 + 0.3 * w + rng.normal(0, 0.2, (20, 1))) * cycle + rng.normal(0, 0.02, (20, 101)), T)
        plain = np.polyfit(w[:, 0], y.values, 1)[0]
        errors.append(
            rms(y.assign_coords(w=("curve", w[:, 0])).fda.pffr("w", dim="t").effect("w").estimate - plain) / rms(plain)
        )
    assert np.median(errors) < 0.3
