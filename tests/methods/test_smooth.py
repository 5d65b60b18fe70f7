import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import grid_curves, integrated, padded, series, splines, waves, with_gaps
from numpy.testing import assert_allclose

import fdaxr

# mgcv 1.8-41, from mgcv_smooth.R. Both programs stop their searches short of exact, hence 1e-4.
MGCV = json.loads((Path(__file__).parents[1] / "reference" / "mgcv_smooth.json").read_text())


@pytest.mark.parametrize("criterion", ["reml", "gcv"])
@pytest.mark.parametrize("name", ["mcycle", "vancouver"])
def test_agrees_with_mgcv(name, criterion):
    if name == "mcycle":
        y = fdaxr.datasets.mcycle().acceleration
    else:
        y = fdaxr.datasets.canadian_weather().precipitation.sel(station="Vancouver")
    fit, theirs = y.fda.smooth(basis=20, lam=criterion), MGCV[name][criterion]
    assert_allclose(fit.fitted, theirs["fitted"], atol=1e-4 * float(y.std()), rtol=0)
    assert abs(fit.df - theirs["df"]) < 0.01
    assert_allclose(fit.sigma2, theirs["sigma2"], rtol=1e-4)
    assert_allclose(fit.band(kind="bayes").se, theirs["se"], rtol=1e-4)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_equals_the_normal_equations_with_gaps_and_weights(order):
    y = with_gaps(waves())
    w = y.copy(data=np.random.default_rng(1).uniform(0.5, 2, y.shape))
    fit = y.fda.smooth("t", basis=12, penalty=order, lam=0.01, weights=w.T[::-1])
    basis = splines(0, 2, 12)
    for i in range(len(y)):
        seen = y[i].notnull().values
        design, weight = basis(y.t[seen]), w[i, seen].values
        hat = np.linalg.solve(design.T * weight @ design + 0.01 * integrated(basis, order), design.T * weight)
        assert_allclose(fit.coef[i], hat @ y[i, seen].values, atol=1e-9)
        assert_allclose(fit.df[i], np.trace(design @ hat))
        assert_allclose(fit.predict(at=[0.3, 1.1], deriv=2)[i], basis([0.3, 1.1], 2) @ fit.coef[i].values)


def test_a_weight_matrix_gives_generalized_least_squares():
    y = with_gaps(waves(3, 25))
    covariance = 0.6 ** np.abs(np.subtract.outer(np.arange(25), np.arange(25)))
    weights = xr.DataArray(np.linalg.inv(covariance), {"t": y.t.values, "t_2": y.t.values})
    fit, basis = y.fda.smooth("t", basis=9, lam=0.02, weights=weights[:, ::-1]), splines(0, 2, 9)
    for i in range(3):
        seen = y[i].notnull().values
        left = basis(y.t[seen]).T @ np.linalg.inv(covariance[np.ix_(seen, seen)])
        expected = np.linalg.solve(left @ basis(y.t[seen]) + 0.02 * integrated(basis, 2), left @ y[i, seen].values)
        assert_allclose(fit.coef[i], expected, atol=1e-9)


@pytest.mark.parametrize("criterion", ["reml", "gcv"])
def test_a_shared_lam_minimises_the_pooled_criterion(criterion):
    y, basis = with_gaps(waves()), splines(0, 2, 12)
    penalty = integrated(basis, 2)

    def score(lam):
        rss = roughness = df = logdet = n = 0
        for row in y.values:
            seen = ~np.isnan(row)
            design = basis(y.t[seen])
            system = design.T @ design + lam * penalty
            coef = np.linalg.solve(system, design.T @ row[seen])
            rss, roughness = rss + np.sum((row[seen] - design @ coef) ** 2), roughness + lam * coef @ penalty @ coef
            df, n = df + np.trace(np.linalg.solve(system, design.T @ design)), n + seen.sum()
            logdet += np.linalg.slogdet(system)[1] - 10 * np.log(lam)
        return (n - 10) * np.log(rss + roughness) + logdet if criterion == "reml" else rss / (n - df) ** 2

    lam = float(y.fda.smooth("t", basis=12, lam=criterion).lam)
    assert score(lam) < min(score(lam * factor) for factor in (1e-3, 0.1, 0.999, 1.001, 10, 1e3))


@pytest.mark.parametrize("options", [{"lam": "reml"}, {"lam": "gcv"}, {"df": 6}])
def test_separate_lams_equal_fits_of_one_curve_each(options):
    y = with_gaps(waves(20))
    basis = fdaxr.BSpline(15, domain=(0, 2))
    fit = y.fda.smooth("t", basis=basis, shared=False, **options)
    for i in (0, 7, 19):
        alone = y[i].fda.smooth(basis=basis, **options)
        assert_allclose(fit.lam[i], alone.lam, rtol=1e-6)
        xr.testing.assert_allclose(fit.band().isel(curve=i), alone.band(), rtol=1e-5)
    assert_allclose(fit.refit(lam=fit.lam).fitted, fit.fitted, atol=1e-9)


def test_df_is_met():
    assert_allclose(waves().fda.smooth("t", df=5.5).df, 5.5)
    assert_allclose(with_gaps(waves()).fda.smooth("t", df=5.5).df.mean(), 5.5)
    with pytest.raises(ValueError, match="df=1"):
        waves().fda.smooth("t", df=1)
    with pytest.raises(ValueError, match="only one"):
        waves().fda.smooth("t", df=5, lam=1)


def test_more_lam_means_fewer_df_and_larger_residuals():
    fits = [waves().fda.smooth("t", lam=lam) for lam in (1e-6, 1e-2, 1e2)]
    assert np.all(np.diff([fit.df.mean() for fit in fits]) < 0)
    assert np.all(np.diff([(fit.residuals**2).sum() for fit in fits]) > 0)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("unit", [1000, 1e-3])
def test_the_unit_of_the_axis_scales_only_slopes(unit, adaptive):
    y = waves()
    fit, other = (part.fda.smooth("t", adaptive=adaptive) for part in (y, y.assign_coords(t=y.t * unit)))
    assert_allclose(other.fitted, fit.fitted, atol=1e-6)
    assert_allclose(other.df, fit.df, rtol=1e-6)
    assert_allclose(other.predict(deriv=1) * unit, fit.predict(deriv=1), atol=1e-5)


def test_a_noisy_line_gets_about_two_df():
    t = np.linspace(0, 1, 400)
    lines = grid_curves(2 * t + np.random.default_rng(0).normal(size=(20, 400)), t)
    fit = lines.fda.smooth("t", shared=False)
    assert fit.df.median() < 2.1
    assert "upper bound" in fit.summary()


def test_the_size_of_equal_weights_does_not_matter():
    y = waves()
    fits = [y.fda.smooth("t", weights=xr.full_like(y.t, w)) for w in (1, 100)]
    xr.testing.assert_allclose(fits[0].band(), fits[1].band())
    assert_allclose(fits[0].fitted, y.fda.smooth("t").fitted)


def test_a_gap_that_swallows_basis_functions():
    y = waves(1, 200)[0]
    y = y.where((y.t < 0.5) | (y.t > 1.5))
    band = y.fda.smooth(basis=30).band(at=[0.25, 1.0])
    assert np.isfinite(band.to_dataarray()).all()
    assert band.se[1] > 3 * band.se[0]
    with pytest.raises(ValueError, match=r"lam=0.*cover no data"):
        y.fda.smooth(basis=30, lam=0)


def test_yearly_dates_predict_at_part_of_the_range():
    years = pd.date_range("1950", periods=60, freq="YS")
    fit = series(waves(1, 60).values[0], years).fda.smooth()
    assert_allclose(fit.predict(at=years[-10:]), fit.fitted[-10:])
    assert_allclose(fit.predict(at=years[-1]), fit.fitted[-1])
    assert_allclose(fit.predict(at="2009-01-01"), fit.fitted[-1])


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020", periods=30).as_unit("s"),
        pd.date_range("2020", periods=30).as_unit("ns"),
        pd.date_range("2020", periods=30, tz="Asia/Tokyo"),
        pd.to_timedelta(np.arange(30), "D"),
        xr.date_range("2020", periods=30, calendar="360_day", use_cftime=True),
    ],
)
def test_time_is_counted_in_days(times):
    fit = series(np.arange(30.0), times).assign_attrs(units="m").fda.smooth()
    slope = fit.predict(deriv=1)
    assert_allclose(slope, 1)
    assert slope.attrs["units"] == "m/day"
    assert slope.attrs["time_unit"] == "days"
    assert_allclose(fit.predict(at=times[3:5]), [3, 4])
    assert fit.plot().get_xlabel().startswith("t")


def test_missing_times_are_left_out_with_a_notice():
    times = pd.date_range("2020", periods=30).to_numpy().copy()
    y = waves(1, 30).values[0]
    times[4] = np.datetime64("NaT", "s")
    with pytest.warns(fdaxr.FdaxrWarning, match="Left out 1 value"):
        fit = series(y, times).fda.smooth()
    assert_allclose(np.delete(fit.fitted.values, 4), series(np.delete(y, 4), np.delete(times, 4)).fda.smooth().fitted)
    assert np.isnan(fit.predict(at=times[3:6])).values.tolist() == [False, True, False]
    assert "Left out" in fit.summary()


@pytest.mark.parametrize("shared", [True, False])
def test_empty_pixels_are_nan_and_leave_the_others_alone(shared):
    flat = waves(6)
    flat[0], flat[1, 1:] = np.nan, np.nan
    cube = xr.DataArray(flat.values.reshape(2, 3, -1), {"t": flat.t}, ("lat", "lon", "t")).transpose("lat", "t", "lon")
    fit = cube.fda.smooth("t", shared=shared)
    assert fit.fitted.dims == fit.predict(at=[0.5, 1]).dims == cube.dims
    band = fit.band(simultaneous=True).upper.transpose("lat", "lon", "t").values.reshape(6, -1)
    assert np.isnan(band[:2]).all()
    assert_allclose(band[2:], flat[2:].fda.smooth("t", shared=shared).band(simultaneous=True).upper, rtol=1e-6)
    assert "1 empty, 1 with too few" in fit.summary()


def test_ties_are_both_used_in_any_order():
    y = fdaxr.datasets.mcycle().acceleration
    order = np.random.default_rng(0).permutation(len(y))
    fit = y.fda.smooth()
    assert_allclose(y[order].fda.smooth().fitted, fit.fitted[order], atol=1e-7)
    assert abs(fit.residuals.sum()) < 1e-7


def test_ragged_curves_keep_their_shape_and_predict_at_their_own_points():
    y = padded(with_gaps(waves()))
    fit = y.fda.smooth("t")
    assert (fit.fitted.isnull() == y.isnull()).all()
    assert fit.predict().sizes == {"curve": 5, "t": 101}
    assert_allclose(fit.band(at=y.t).estimate, fit.fitted)


def test_outside_the_domain():
    fit = waves().fda.smooth("t")
    with pytest.warns(fdaxr.FdaxrWarning, match="outside the fitted domain"):
        assert fit.predict(at=[1, 3]).isnull().all("curve").values.tolist() == [False, True]
    line = fit.predict(at=2) + fit.predict(at=2, deriv=1)
    assert_allclose(fit.predict(at=3, extrapolate=True), line)


@pytest.mark.parametrize("basis", [fdaxr.Fourier(9, period=2), fdaxr.BSpline(9, periodic=True)])
def test_periodic_bases_wrap_around(basis):
    fit = waves().fda.smooth("t", basis=basis)
    for deriv in range(3):
        assert_allclose(fit.predict(at=1e-9, deriv=deriv), fit.predict(at=2 - 1e-9, deriv=deriv), atol=1e-5)
    assert_allclose(fit.predict(at=[4.5]), fit.predict(at=[0.5]))


def test_each_penalty_leaves_its_own_null_space_alone():
    t = np.linspace(0, 2, 40)
    harmonic = fdaxr.Operator({1: np.pi**2, 3: 1})
    wave, line = series(3 + np.sin(np.pi * t + 1), t), series(1 + 2 * t, t)
    fit = wave.fda.smooth(basis=fdaxr.Fourier(11), penalty=harmonic, lam=1e12)
    assert_allclose(fit.fitted, wave, atol=1e-8)
    assert_allclose(fit.df, 3)
    assert_allclose(line.fda.smooth(basis=9, penalty=fdaxr.Difference(2), lam=1e12).fitted, line)


def test_new_curves_are_smoothed_with_the_same_lam():
    y = waves()
    fit = y.fda.smooth("t")
    xr.testing.assert_allclose(fit.band(y[:2], kind="bayes"), fit.band(kind="bayes").isel(curve=[0, 1]))


def test_a_large_offset_costs_no_more_than_its_digits():
    y = waves()
    assert_allclose((y + 1e9).fda.smooth("t").fitted - 1e9, y.fda.smooth("t").fitted, atol=1e-5)


def test_a_fit_is_immutable_and_pickles():
    y = waves()
    fit = y.fda.smooth("t")
    before = fit.residuals
    y[:] = 0
    fit.fitted[:] = 0
    xr.testing.assert_identical(pickle.loads(pickle.dumps(fit)).residuals, before)
    with pytest.raises(AttributeError, match="refit"):
        fit.lam = 3
    with pytest.raises(TypeError, match="'lambda_'"):
        fit.refit(lambda_=1)


def test_the_plot_ends_where_a_subject_drops_out():
    from matplotlib.figure import Figure

    t, ax = np.linspace(0, 1, 21), Figure().add_subplot()
    y = grid_curves(np.sin(3 * t) + np.random.default_rng(0).normal(0, 0.1, (2, 21)), t)
    y[0, 11:] = np.nan
    y.fda.smooth("t").plot(ax=ax)
    lines = [line.get_xydata() for line in ax.lines if line.get_label() in ("curve 0", "curve 1")]
    assert_allclose([own[~np.isnan(own[:, 1]), 0].max() for own in lines], [0.5, 1], atol=0.01)


def test_the_default_basis_has_room_for_the_df_that_are_asked_for():
    y = xr.DataArray(np.random.default_rng(0).normal(size=(3, 365)), {"t": np.arange(365)}, ("curve", "t"))
    assert_allclose(y.fda.smooth("t", df=120).df, 120, rtol=1e-4)
