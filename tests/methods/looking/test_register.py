import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import grid_curves, padded, rms, waves
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import fdaxr
from benchmarks.studies.aligning import warped

DATA = warped(0)


@pytest.fixture(scope="module")
def fit():
    return DATA.y.fda.register("t")


def test_warps_and_mean_are_recovered(fit):
    assert rms(fit.warps - DATA.warps) < 0.0065
    assert rms(fit.mean - DATA.aligned.mean("curve")) < 0.008
    assert 0.7 < fit.timing < 1


def test_warps_increase_keep_the_ends_and_average_to_the_identity(fit):
    fine = fit.warps_of(at=np.linspace(0, 1, 1000))
    assert (fine.diff("t") > 0).all()
    assert_allclose(fine.isel(t=[0, -1]), np.tile([0, 1], (40, 1)), atol=1e-12)
    assert_allclose(fine.mean("curve"), fine.t, atol=1e-9)


def test_aligned_is_the_smooth_curve_at_its_warp(fit):
    for k in (0, 17):
        own = CubicSpline(DATA.t, fit.fitted[k])(fit.warps[k])
        assert_allclose(fit.aligned[k], own, atol=1e-3)


def test_curves_are_smoothed_towards_their_mean_with_the_plain_lam(fit):
    plain, mean = DATA.y.fda.smooth("t"), fit.fitted.mean("curve")
    assert_allclose(fit.fitted - mean, plain.fitted - plain.fitted.mean("curve"), atol=1e-9)
    assert rms(mean - DATA.y.mean("curve")) < rms(plain.fitted.mean("curve") - DATA.y.mean("curve"))


@pytest.mark.filterwarnings("ignore:The curves share little shape")
def test_what_no_single_curve_shows_stays_in_the_mean():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    truth = np.sin(30 * t) + t
    values = np.where(rng.random((150, 60)) < 0.2, truth + rng.normal(0, 0.5, (150, 60)), np.nan)
    y = xr.DataArray(values, {"t": t}, ("curve", "t"))
    found = y.fda.register("t")
    assert rms(found.mean - truth) < 1.5 * rms(y.mean("curve") - truth)
    assert rms(found.transform(y[:75]).mean("curve") - truth) < 1.5 * rms(y[:75].mean("curve") - truth)
    assert rms(found.apply(2 * y).mean("curve") - 2 * truth) < 3 * rms(y.mean("curve") - truth)


def test_a_steep_mean_does_not_swing_between_visits():
    rng, visits = np.random.default_rng(0), np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 24, 48, 72])
    room = np.minimum(np.diff(visits, prepend=0), np.diff(visits, append=72))
    t = visits + room * rng.uniform(-0.3, 0.3, (100, 12))
    y = xr.DataArray(rng.normal(1, 0.2, (100, 1)) * np.sin(0.7 * t), {"t": (("curve", "visit"), t)}, ("curve", "visit"))
    assert abs(y.fda.register("t").predict(at=np.linspace(0, 72, 200)).mean("curve")).max() < 1.5


@pytest.mark.parametrize("shape", ["two peaks", "waves", "sigmoid"])
def test_differences_in_height_are_not_warped_away(shape):
    found = warped(1, shape, warp=0).y.fda.register("t")
    assert abs(found.warps - found.warps.t).max() < 0.01


def test_gaps_and_own_points_are_ordinary():
    data = warped(2, gaps=0.3)
    warps = data.y.fda.register("t").warps
    assert rms(warps - data.warps) < 0.0065
    assert_allclose(padded(data.y).fda.register("t").warps_of(at=data.t.values), warps, atol=1e-6)


def test_units_sign_and_order_do_not_matter(fit):
    moved = (5 - 1000 * DATA.y).assign_coords(t=DATA.t * 60 + 10).isel(curve=slice(None, None, -1))
    assert_allclose((moved.fda.register("t").warps[::-1] - 10) / 60, fit.warps, atol=1e-5)


def test_a_stiffer_lam_gives_smaller_warps_and_the_chosen_one_the_same(fit):
    sizes = [rms(fit.refit(lam=float(fit.lam) * factor).warps - DATA.t) for factor in (1, 1e3, 1e6)]
    assert sizes == sorted(sizes, reverse=True)
    assert rms(fit.refit(lam=float(fit.lam)).warps - fit.warps) < 1e-3


def test_the_aligned_girls_have_a_higher_and_narrower_spurt():
    height, ages = fdaxr.datasets.growth().height, np.linspace(8, 16, 161)
    girls = height.sel(child=height.sex == "female")
    fits = girls.fda.register("age", deriv=1), girls.fda.smooth("age")
    after, before = (own.predict(at=ages, deriv=1).mean("child") for own in fits)
    assert after.max() > 1.1 * before.max()
    assert (after > 0.9 * after.max()).sum() < 0.8 * (before > 0.9 * before.max()).sum()


def cycles():
    rng, hours = np.random.default_rng(0), np.arange(48) / 2
    late = rng.uniform(-5, 5, 30)
    late -= late.mean()
    values = rng.normal(1, 0.2, (30, 1)) * np.exp(2 * np.cos((hours - late[:, None]) * np.pi / 12))
    return grid_curves(rng.normal(values, 0.1), hours), late


def test_shifts_go_around_the_circle():
    curves, late = cycles()
    found = curves.fda.register("t", kind="shift", period=24)
    assert_allclose(found.shifts, late, atol=0.1)
    assert found.aligned.notnull().all()
    with pytest.warns(fdaxr.FdaxrWarning, match="period=24"):
        curves.fda.register("t", kind="shift")


def test_dates_give_warps_in_dates():
    curves, late = cycles()
    dated = curves.assign_coords(t=pd.date_range("2024-03-01", periods=48, freq="30min"))
    found = dated.fda.register("t", kind="shift", period="1 day")
    assert_allclose((found.warps - dated.t).mean("t") / np.timedelta64(1, "h"), late, atol=0.1)
    assert_allclose(24 * found.shifts, late, atol=0.1)


def test_landmarks_are_moved_to_their_mean():
    marks = DATA.warps.isel(t=[30, 70]).rename(t="event")
    found = DATA.y.fda.register("t", landmarks=marks)
    assert_allclose(found.warps_of(at=marks.mean("curve").values), marks, atol=1e-9)
    assert (found.warps.diff("t") > 0).all()
    assert_allclose(found.transform(DATA.y[:3], landmarks=marks[:3]), found.aligned[:3], atol=0.02)
    with pytest.raises(ValueError, match="must increase"):
        DATA.y.fda.register("t", landmarks=marks.where(marks.curve != 2, marks.values[:, ::-1]))


def test_new_curves_are_aligned_to_the_same_mean():
    data = warped(3, n=80)
    found = data.y[:60].fda.register("t")
    # The first 60 have their own common time.
    common = np.interp(data.t, data.warps[:60].mean("curve"), data.t)
    assert rms(found.warps_of(data.y[60:]) - data.warps[60:].interp(t=common).values) < 0.0065
    assert_allclose(found.transform(data.y[:5]), found.aligned[:5], atol=0.02)


def test_another_variable_takes_the_warps_of_its_subject(fit):
    clock = (DATA.t + 0 * DATA.y).T.assign_coords(curve=np.arange(40))
    labelled = DATA.y.assign_coords(curve=np.arange(40)).fda.register("t")
    assert_allclose(labelled.apply(clock[::-1]), fit.warps[::-1], atol=1e-6)


@pytest.mark.parametrize(
    ("curves", "words"),
    [(waves(30, 6), "too few to tell"), (waves(30, 40) - np.sin(3 * waves().t), "share little shape")],
)
def test_curves_that_cannot_be_aligned_are_pointed_out(curves, words):
    with pytest.warns(fdaxr.FdaxrWarning, match=words):
        curves.fda.register("t")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "elastic"}, "kind"),
        ({"lam": -1}, "lam"),
        ({"deriv": 9}, "deriv"),
        ({"period": -1}, "period"),
        ({"landmarks": "peak"}, "peak"),
        ({"kind": "shift", "basis": 8}, "basis"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        DATA.y.fda.register("t", **options)


@pytest.mark.parametrize(
    "options", [{}, {"kind": "shift", "lam": 2.0}, {"landmarks": DATA.warps.isel(t=[30, 70]).rename(t="event")}]
)
def test_a_saved_fit_gives_the_same(options, tmp_path):
    found = DATA.y.fda.register("t", **options)
    found.save(tmp_path / "fit.nc")
    loaded = fdaxr.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.warps, found.warps)
    xr.testing.assert_allclose(loaded.band(), found.band())
    xr.testing.assert_allclose(loaded.refit().aligned, found.aligned)
