"""Bases and penalties that follow the data, in every method."""

import re

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, rms, series
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.interpolate import BSpline, make_smoothing_spline

import fdaxr

HOURS = np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24, 48, 72])
METHODS = {
    "smooth": lambda y, **options: y.fda.smooth("t", **options),
    "fpca": lambda y, **options: y.fda.fpca("t", **options),
    "likelihood": lambda y, **options: y.fda.fpca("t", method="likelihood", **options),
    "pffr": lambda y, **options: y.fda.pffr("size", dim="t", **options),
    "varying": lambda y, **options: y.fda.varying_smoother("size", "t", **options),
}
every_method = pytest.mark.parametrize("method", METHODS)


def scaled(shape, t, noise, n=40, seed=1):
    """Multiples of one shape, with the multiple as a covariate, and the truth as a function."""
    rng = np.random.default_rng(seed)
    size = rng.uniform(0.6, 1.4, n)
    y = grid_curves(np.outer(size, shape(t)) + rng.normal(0, noise, (n, len(t))), t)
    return y.assign_coords(size=("curve", size)), lambda at: np.outer(size, shape(at))


def dose(t):
    return 10 * (np.exp(-0.15 * t) - np.exp(-1.5 * t))


@every_method
def test_blood_samples_are_fitted_at_and_between_their_times(method):
    y, truth = scaled(dose, HOURS, 0.2)
    fit, between = METHODS[method](y), (HOURS[1:] + HOURS[:-1]) / 2
    assert rms(fit.fitted - truth(HOURS)) < 0.2
    assert rms(fit.predict(at=between) - truth(between)) < rms(y.interp(t=between) - truth(between))
    assert abs(fit.fitted[:, 0].mean()) < 0.2


@every_method
def test_a_log_spaced_axis_of_six_decades(method):
    t = np.geomspace(1e-3, 1e3, 25)
    y, truth = scaled(lambda t: t / (t + 0.1), t, 0.03)
    between = np.sqrt(t[1:] * t[:-1])
    assert rms(METHODS[method](y).predict(at=between) - truth(between)) < 0.03


@every_method
def test_five_points_keep_their_bend(method):
    t = np.arange(5.0)
    y, truth = scaled(lambda t: np.sin(1.5 * t), t, 0.05)
    assert rms(METHODS[method](y).fitted - truth(t)) < 0.07


@every_method
def test_a_basis_grows_to_follow_many_peaks(method):
    t = np.linspace(0, 1, 300)
    y, truth = scaled(lambda t: np.sin(120 * t), t, 0.2, n=20)
    assert rms(METHODS[method](y).fitted - truth(t)) < 0.15


@every_method
def test_a_refit_with_the_fits_own_lam_keeps_its_penalty(method):
    fit = METHODS[method](scaled(dose, HOURS, 0.2)[0])
    assert "Spaced" in fit.summary()
    assert_allclose(fit.refit(lam=fit.lam).fitted, fit.fitted, atol=0.01 if method == "likelihood" else 1e-6)


@pytest.mark.parametrize("method", ["smooth", "fpca", "pffr", "varying"])
@pytest.mark.filterwarnings("ignore:The effect of 'size'")
def test_a_lam_without_its_penalty_is_pointed_out(method):
    y = scaled(dose, HOURS, 0.2)[0]
    with pytest.warns(fdaxr.FdaxrWarning, match=r"lam was chosen for the penalty .*Spaced"):
        METHODS[method](y, lam=METHODS[method](y).lam)


def test_the_summary_names_what_to_pass_back():
    y = scaled(dose, HOURS, 0.2)[0]
    fit = y.fda.smooth("t")
    assert "BSpline(16, knots='data')" in fit.summary()
    assert "Spaced(3)" in fit.summary()
    again = y.fda.smooth("t", basis=fdaxr.BSpline(16, knots="data"), penalty=fdaxr.Spaced(3), lam=fit.lam)
    assert_allclose(again.fitted, fit.fitted)


@pytest.mark.filterwarnings("ignore:The basis of 9", "ignore:Between its points")
def test_a_given_lam_or_basis_gets_the_plain_penalty():
    y = scaled(dose, HOURS, 0.2)[0]
    for options in ({"lam": 2.0}, {"basis": 9}):
        assert_allclose(y.fda.smooth("t", **options).fitted, y.fda.smooth("t", penalty=2, **options).fitted)


def test_spaced_equals_the_normal_equations():
    t = np.cumsum(np.r_[0, 1.5 ** np.arange(9)])
    y, steps = np.sin(np.log1p(t) * 2), np.diff(t)
    # The first step counts as no shorter than the next.
    weights = (np.r_[steps[1], steps[1:]] / steps.mean()) ** 1.5
    basis = BSpline(np.r_[[t[0]] * 3, t, [t[-1]] * 3], np.eye(12), 3)
    pieces = [quad_vec(lambda s: np.outer(basis(s, 2), basis(s, 2)), *t[j : j + 2])[0] for j in range(9)]
    coef = np.linalg.solve(basis(t).T @ basis(t) + 3 * np.tensordot(weights, pieces, 1), basis(t).T @ y)
    assert_allclose(series(y, t).fda.smooth(penalty=fdaxr.Spaced(1.5), lam=3).fitted, basis(t) @ coef, atol=1e-9)


@every_method
def test_the_unit_and_direction_of_an_uneven_axis_do_not_matter(method):
    y = scaled(dose, HOURS, 0.2)[0]
    assert_allclose(METHODS[method](y.assign_coords(t=60 * y.t + 7)).fitted, METHODS[method](y).fitted, atol=1e-5)
    assert_allclose(METHODS[method](y.assign_coords(t=-y.t)).fitted, METHODS[method](y).fitted, atol=0.02)


def test_twenty_years_of_months_keep_their_seasons():
    t = np.arange(240) / 12
    truth = 10 * np.cos(2 * np.pi * t) + t
    assert rms(series(truth + np.random.default_rng(3).normal(size=240), t).fda.smooth().fitted - truth) < 0.75


@pytest.mark.parametrize("options", [{}, {"shared": False}, {"adaptive": True}])
def test_a_weekly_cycle_beside_a_yearly_one_is_kept(options):
    t = np.arange(250.0)
    truth = 3 * np.sin(2 * np.pi * t / 365) + np.sin(2 * np.pi * t / 7)
    fit = series(truth + np.random.default_rng(0).normal(0, 0.3, 250), t).fda.smooth(**options)
    assert rms(fit.fitted - truth) < 0.25


@pytest.mark.parametrize("method", ["smooth", "fpca"])
def test_a_cycle_that_only_a_grown_basis_shows_does_not_swing_through_gaps(method):
    t = np.r_[0:30, 365:395, 730:760] * 1.0
    fit = METHODS[method](scaled(lambda t: np.sin(2 * np.pi * t / 7), t, 0.1, n=24)[0])
    assert abs(fit.predict(at=np.arange(760.0))).max() < 4


@pytest.mark.parametrize("m", [10, 25, 40])
def test_without_a_penalty_the_default_basis_has_no_more_functions_than_points(m):
    y = scaled(np.sin, np.linspace(0, 6, m), 0.1)[0]
    assert_allclose(METHODS["pffr"](y, lam=0).fitted.mean("curve"), y.mean("curve"), atol=0.03)
    assert_allclose(METHODS["smooth"](y, lam=0).df, m)
    doses = y.assign_coords(size=("curve", np.resize([0, 1, 2, 4, 8], 40)))
    assert_allclose(METHODS["varying"](doses, method="separate", predictor_lam=0).df, 5)


@pytest.mark.filterwarnings("ignore:The noise of neighbouring")
def test_correlated_noise_does_not_make_a_basis_grow():
    t, noise = np.linspace(0, 1, 200), np.random.default_rng(0).normal(0, 0.2, 200)
    for j in range(1, 200):
        noise[j] += 0.6 * noise[j - 1]
    assert series(np.sin(6 * t) + noise, t).fda.smooth().coef.size == 40


def test_a_narrow_peak_that_all_curves_share_is_not_noise():
    t = np.linspace(0, 1, 60)
    y, truth = scaled(lambda t: np.exp(-(((t - t[25]) / 0.01) ** 2)), t, 0.02)
    fit = y.fda.smooth("t")
    assert rms(fit.fitted - truth(t)) < 0.03 < rms(fit.refit(lam="reml").fitted - truth(t))
    assert "below REML's" in fit.summary()


def test_a_long_gap_gets_a_wide_band_and_no_overshoot():
    t = np.r_[np.linspace(0, 1, 60), np.linspace(9, 10, 60)]
    y = series(np.sin(9 * t) + np.random.default_rng(0).normal(0, 0.05, 120), t)
    band = y.fda.smooth().band(at=np.linspace(0, 10, 201))
    assert abs(band.estimate).max() < 1.6
    assert band.se[100] > 5 * band.se[10]


@pytest.mark.parametrize("method", ["smooth", "pffr"])
def test_points_of_zero_weight_play_no_part(method):
    t = np.r_[np.linspace(0, 1, 50), 80]
    y = scaled(lambda t: np.sin(8 * t), t, 0.1, n=12)[0]
    y[:, 20] = 1e4
    weights = xr.DataArray(1.0 * (t <= 1) * (np.arange(51) != 20), {"t": t})
    weighted, without = METHODS[method](y, weights=weights), METHODS[method](y.where(weights > 0))
    assert_allclose(weighted.fitted, without.fitted, atol=1e-6)
    with pytest.warns(fdaxr.FdaxrWarning, match="exactly 10000"):
        assert weighted.refit(weights=None, lam=1).fitted[:, -1].notnull().all()


@pytest.mark.parametrize("model", ["pffr", "varying"])
@pytest.mark.parametrize("kind", ["skewed", "wavy"])
def test_bases_follow_a_covariate(model, kind):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 12)
    z = rng.lognormal(0, 1.5, 300) if kind == "skewed" else rng.random(300)
    truth = np.outer(np.sin(2 * np.log(z)) if kind == "skewed" else np.sin(50 * z), 1 + t)
    y = grid_curves(truth + rng.normal(0, 0.2, truth.shape), t).assign_coords(z=("curve", z))
    fit = y.fda.pffr("s(z)", dim="t") if model == "pffr" else y.fda.varying_smoother("z", "t")
    assert rms(fit.fitted - truth) < 0.1


def test_a_surface_grows_along_its_predictor():
    rng, s, t = np.random.default_rng(0), np.linspace(0, 1, 80), np.linspace(0, 1, 10)
    x = xr.DataArray(rng.normal(size=(300, 80)), {"s": s}, ("curve", "s"))
    truth = np.outer((x * np.exp(-(((s - 0.4) / 0.04) ** 2))).integrate("s") * 80, 1 + t)
    fit = grid_curves(truth + rng.normal(0, 0.3, truth.shape), t).fda.pffr("ff(x)", {"x": x}, "t")
    assert rms(fit.fitted - truth) < 0.2


def test_many_levels_fit_within_the_limit_on_coefficients():
    y = scaled(np.sin, np.linspace(0, 3, 40), 0.1, n=160)[0].assign_coords(
        site=("curve", [f"s{i % 80}" for i in range(160)])
    )
    assert y.fda.pffr("site", dim="t", lam=1, errors="independent").effect("site", kind="bayes").sizes["site"] == 79


@pytest.mark.filterwarnings("ignore:The fit misses")
def test_a_basis_that_stops_at_its_limit_says_so():
    t = np.linspace(0, 1, 1500)
    y = scaled(lambda t: np.sin(700 * t), t, 0.05, n=30)[0]
    with pytest.warns(fdaxr.FdaxrWarning, match="stopped at its limit"):
        y.fda.varying_smoother("size", "t")


@pytest.mark.parametrize("mask", ["holes", "disc"])
def test_a_masked_image_does_not_depend_on_the_names_or_order_of_its_dimensions(mask):
    rng, (u, v) = np.random.default_rng(2), np.ogrid[-1:1:12j, -1:1:12j]
    age = rng.random(25)
    inside = (u**2 + v**2 < 1) & (rng.random((12, 12)) > 0.1 * (mask == "holes"))
    values = np.where(inside, age[:, None, None] * (u + 1) + v**2 + rng.normal(size=(25, 12, 12)), np.nan)
    y = xr.DataArray(values, {"age": ("id", age)}, ("id", "a", "b"))
    other = y.rename(a="z").transpose("b", "id", "z").fda.varying_smoother("age", ("b", "z")).fitted
    assert_allclose(other.transpose("id", "z", "b"), y.fda.varying_smoother("age", ("a", "b")).fitted, atol=1e-9)


def test_the_mean_of_long_ragged_curves_gets_its_peaks():
    rng = np.random.default_rng(0)
    t, size = np.arange(500) + rng.uniform(-0.3, 0.3, (20, 500)), rng.normal(size=(20, 1))
    truth = np.exp(-(((t - 150) / 10) ** 2)) + 0.15 * size * np.sin(t / 100)
    y = xr.DataArray(truth + rng.normal(0, 0.04, t.shape), {"t": (("curve", "visit"), t)}, ("curve", "visit"), "y")
    assert rms(y.assign_coords(size=("curve", size[:, 0])).fda.pffr("size", dim="t").fitted - truth) < 0.015


@pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")
def test_values_pooled_on_a_log_axis_stay_near_the_data():
    t = np.geomspace(0.01, 1e4, 20)
    y = scaled(lambda t: np.sin(3 * np.log(t)), t, 0.05, n=50)[0]
    y = y.where((np.random.default_rng(0).random(y.shape) < 0.12) | np.isin(t, t[[0, -1]]))
    assert abs(y.fda.varying_smoother("size", "t").predict(at=t)).max() < 1.5 * abs(y).max()


def test_the_band_allows_for_a_bend_that_is_too_weak_for_any_one_location():
    shares = []
    for seed in range(4):
        rng, t = np.random.default_rng(seed), np.linspace(0, 1, 100)
        z = rng.random(60)
        truth = np.sin(3 * t) + np.outer(z, t) + 0.3 * np.sin(7 * z)[:, None]
        y = grid_curves(truth + rng.normal(size=truth.shape), t).assign_coords(z=("curve", z))
        band = y.fda.varying_smoother("z", "t").band()
        shares.append(((band.lower < truth) & (truth < band.upper)).mean())
    assert np.mean(shares) > 0.88


@pytest.mark.parametrize(("period", "count", "noise"), [(2, 24, 0.05), (4, 24, 0.05), (7, 365, 0.3), (12, 2000, 0.3)])
def test_a_lone_series_keeps_a_pattern_that_repeats_every_few_points(period, count, noise):
    rng, t = np.random.default_rng(1), np.arange(count)
    pattern = rng.normal(size=period)
    truth = (pattern / pattern.std())[t % period] + 2 * t / count
    assert rms(series(truth + rng.normal(0, noise, count), t).fda.smooth().fitted - truth) < 1.3 * noise


def test_short_series_of_noise_show_no_pattern():
    rng = np.random.default_rng(0)
    assert np.mean([series(rng.normal(size=24), np.arange(24.0)).fda.smooth().df > 8 for _ in range(40)]) < 0.1


@pytest.mark.parametrize("method", ["2s-pen", "tp-ols"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_location_that_lacks_the_highest_doses_learns_of_them_from_its_neighbours(method, sign):
    t, dose = np.linspace(0, 1, 30), np.repeat([0, 0.1, 0.3, 1, 3, 10, 30, 100], 5)
    truth = np.outer(dose / (dose + 1), 1 + t) + np.sin(6 * t)
    values = truth + np.random.default_rng(0).normal(0, 0.02, truth.shape)
    values[dose > 1, 10:16] = np.nan
    y = grid_curves(values, t).assign_coords(dose=("curve", sign * dose))
    fit = y.fda.varying_smoother("dose", "t", method=method)
    assert np.abs(fit.predict() - truth).max() < 0.15


def test_the_basis_that_the_summary_names_gives_the_same_fit_where_even_ages_have_gaps():
    rng, t, age = np.random.default_rng(0), np.linspace(0, 1, 20), np.arange(40.0)
    values = np.outer(np.sin(age / 5), 1 + t) + rng.normal(0, 0.1, (40, 20))
    values[30:, 5:9] = np.nan
    y = grid_curves(values, t).assign_coords(age=("curve", age))
    fit = y.fda.varying_smoother("age", "t")
    assert "BSpline(15, knots='data')" in str(fit.summary())
    assert_allclose(fit.refit(predictor_basis=fdaxr.BSpline(15, knots="data")).predict(), fit.predict())


@every_method
def test_an_axis_of_thirteen_decades_with_gaps(method):
    y, truth = scaled(lambda t: np.sin(np.log10(t) / 2.6), np.logspace(0, 13, 40), 0.1)
    y = y.where((np.random.default_rng(0).random(y.shape) > 0.3) | y.t.isin(y.t[[0, -1]]).values)
    assert rms(METHODS[method](y).predict() - truth(y.t.values)) < 0.1


def test_values_pooled_from_far_apart_do_not_lift_a_curve_that_rises_late():
    t = np.geomspace(0.01, 100, 35)
    y = scaled(lambda t: 1 - np.exp(-0.06 * t), t, 0.05, n=20)[0]
    y = y.where((np.random.default_rng(0).random(y.shape) < 0.12) | np.isin(t, t[[0, -1]]))
    mean = y.fda.varying_smoother("size", "t").predict(at=t).mean("curve")
    assert rms(mean - y["size"].values.mean() * (1 - np.exp(-0.06 * t))) < 0.07


def test_a_short_even_grid_gets_the_textbook_smoothing_spline():
    t, values, at = np.arange(5.0), np.array([0, 0.1, 0, 1, 0]), np.linspace(0, 4, 41)
    fit = grid_curves(values, t).fda.smooth("t", lam=0.01)
    assert_allclose(fit.predict(at=at).squeeze(), make_smoothing_spline(t, values, lam=0.01)(at), atol=1e-9)


def test_a_few_values_without_noise_are_kept():
    values = np.array([0.08, 0.81, 0.52, 0.33, 0.23])
    assert abs(grid_curves(values, np.arange(5.0)).fda.smooth("t").residuals).max() < 0.02


def test_two_narrow_peaks_in_a_short_quiet_curve_are_not_noise():
    values = np.random.default_rng(0).normal(0, 0.005, 14) + np.bincount([4, 5, 10], [0.3, 0.25, 0.15], 14)
    assert abs(grid_curves(values, np.arange(14.0)).fda.smooth("t").residuals).max() < 0.03


@pytest.mark.parametrize("t", [np.arange(12.0), HOURS])
def test_the_basis_that_a_projection_chose_can_be_passed_back(t):
    y, _ = scaled(np.sqrt, t, 0.1)
    fit = METHODS["varying"](y, method="2s-fpc", penalty=2)
    size = int(re.search(r"BSpline\((\d+), knots='data'", str(fit.summary()).split("\n  Basis")[1])[1])
    assert size > len(t)
    assert_allclose(fit.refit(basis=fdaxr.BSpline(size, knots="data")).fitted, fit.fitted, atol=1e-8)
