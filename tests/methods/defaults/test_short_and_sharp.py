"""Short panels, values that the design fixes, and sharp shapes that all curves share."""

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, rms, warned

import fdaxr

WEEKS = np.array([0, 1, 2, 4, 8, 12, 24.0])


def covered(fit, truth):
    band = fit.band()
    return ((band.lower <= truth) & (truth <= band.upper)).mean()


@pytest.mark.parametrize("tied", [lambda y: y - y[:, :1], lambda y: y - y[:, :2].mean(axis=1, keepdims=True)])
def test_curves_that_are_tied_to_a_baseline_still_have_noise(tied):
    rng = np.random.default_rng(0)
    truth = rng.normal(80, 8, (80, 1)) - rng.normal(6, 3, (80, 1)) * (1 - np.exp(-WEEKS / 5))
    values, truth = tied(truth + rng.normal(size=truth.shape) * (WEEKS > 0)), tied(truth)
    fit = grid_curves(values, WEEKS).fda.fpca("t")
    assert rms(fit.fitted - truth) < 0.7 * rms(values - truth)
    assert covered(fit, truth) > 0.9


def test_three_visits_have_noise_too():
    rng = np.random.default_rng(0)
    truth = rng.normal(50, 10, (200, 1)) + rng.normal(3, 3, (200, 1)) * np.array([0, 1, 0.2])
    with pytest.warns(fdaxr.FdaxrWarning, match="only 3 points"):
        fit = grid_curves(truth + rng.normal(size=truth.shape), np.arange(3.0)).fda.fpca("t")
    assert fit.sigma2 > 0.7
    assert covered(fit, truth) > 0.9


def test_a_few_days_of_jitter_do_not_hide_a_shared_drop():
    rng = np.random.default_rng(0)
    t = np.array([0, 30, 90, 180, 365.0]) + rng.integers(-5, 6, (80, 5)) * (np.arange(5) > 0)
    truth = rng.normal(80, 12, (80, 1)) - rng.normal(7, 3, (80, 1)) * (1 - np.exp(-t / 25))
    y = xr.DataArray(truth + rng.normal(0, 0.7, t.shape), {"t": (("curve", "visit"), t)}, ("curve", "visit"))
    assert rms(y.fda.smooth("t").fitted - truth) < 0.8


@pytest.mark.parametrize("errors", ["independent", "ar1"])
def test_a_shared_step_is_not_correlated_noise(errors):
    rng, t = np.random.default_rng(0), np.arange(-5, 60.0)
    truth = np.where(t < 0, 1, 0.8 - 0.6 * np.exp(-abs(t) / rng.uniform(4, 14, (15, 1))))
    fit = grid_curves(truth + rng.normal(0, 0.03, truth.shape), t).fda.smooth("t", errors=errors)
    assert "serial correlation" not in [own.kind for own in fit.check().findings]
    assert rms(fit.fitted - truth) < 0.035


def peaks():
    rng, t, group = np.random.default_rng(0), np.arange(60.0), np.arange(18) % 3
    truth = (1 + group[:, None] / 2 + rng.normal(0, 0.1, (18, 1))) * np.exp(-((t - 30) ** 2) / 1.5)
    return grid_curves(truth + 0.02 * rng.standard_t(3, truth.shape), t).assign_coords(size=("curve", group))


@pytest.mark.parametrize("family", ["gaussian", "t"])
def test_a_narrow_shared_peak_keeps_its_height(family):
    y = peaks()
    assert abs(y.fda.smooth("t", family=family).residuals.sel(t=30).mean()) < 0.12


@pytest.mark.filterwarnings("ignore:The fit misses a part")  # the Gaussian fit still flattens the effect a little
def test_so_it_nearly_does_in_a_regression_with_heavy_tails():
    fit, finding = warned("misfit", peaks().fda.pffr, "size", dim="t", family="t")
    assert abs(fit.residuals.sel(t=30).mean()) < 0.25
    assert rms(fit.refit(**finding.remedy).residuals) < 0.9 * rms(fit.residuals)


@pytest.mark.parametrize("last", [24, 48])
def test_concentrations_over_many_decades_are_fitted_as_gamma(last):
    rng, t, dose = np.random.default_rng(0), np.array([0.25, 0.5, 1, 2, 4, 8, 12, 24, 48]), np.arange(24) % 3
    size, rate = rng.lognormal(0, 0.3, (2, 24, 1))
    values = (10 + 45 * dose[:, None]) * size * (np.exp(-0.15 * rate * t) - np.exp(-2 * t))
    y = grid_curves(values * rng.gamma(100, 0.01, values.shape), t).assign_coords(dose=("curve", dose.astype(str)))
    y = y.sel(t=slice(last))
    ratio = y.fda.pffr("dose", dim="t", family="gamma").fitted.mean("curve") / y.mean("curve")
    assert abs(np.log(ratio)).sel(t=slice(12)).max() < 0.15


def test_a_quiet_group_that_the_fit_misses_is_named_and_the_remedy_mends_it():
    rng, t, treated = np.random.default_rng(0), np.linspace(0, 28, 9), np.arange(105) >= 100
    rate = np.where(treated, 0.05, 0.17)[:, None] + rng.normal(0, 0.02, (105, 1))
    y = grid_curves(100 * np.exp(rate * t + rng.normal(0, 0.08, (105, 9))), t)
    y = y.assign_coords(arm=("curve", np.where(treated, "treated", "control")))
    with pytest.warns(fdaxr.FdaxrWarning, match="arm = 'treated' are far quieter"):
        fit = y.fda.pffr("arm", dim="t")
    better = fit.refit(**fit.check().findings[0].remedy)
    assert rms(better.residuals[100:].mean("curve")) < 0.3 * rms(fit.residuals[100:].mean("curve"))


def test_overdispersed_counts_of_very_different_sizes_warn_and_the_remedy_covers():
    rng = np.random.default_rng(2)
    truth = np.exp(rng.normal(6, 2, (60, 1)) + rng.uniform(0, 2, (60, 1)) * WEEKS / 2 * np.exp(1 - WEEKS / 2))
    y = grid_curves(rng.poisson(truth * rng.gamma(20, 0.05, truth.shape)), WEEKS)
    with pytest.warns(fdaxr.FdaxrWarning, match="as much as Poisson's"):
        fit = y.fda.smooth("t", family="poisson")
    assert covered(fit, truth) < 0.88 < covered(fit.refit(**fit.check().findings[0].remedy), truth)


def test_sparse_curves_that_cannot_show_their_shared_cycle_do_not_swing():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    values = np.sin(50 * t) + rng.normal(0, 0.05, (50, 40))
    y = grid_curves(np.where(rng.random((50, 40)).argsort(axis=1) < 7, values, np.nan), t)
    fit = y.fda.smooth("t")
    assert abs(fit.predict()).max() < 1.3
    assert rms(fit.residuals.fillna(0)) < 0.05
    xr.testing.assert_allclose(fit.refit(lam=fit.lam).fitted, fit.fitted, atol=1e-6)
    panel = fit.explore()
    panel.controls["lam"].value *= 2
    assert (panel.error, panel.controls["penalty"].value) == (None, 1)
    panel.close()
