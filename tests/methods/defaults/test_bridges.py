"""Long gaps in which a spline would swing are crossed nearly straight."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import grid_curves, rms
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

import fdaxr
from fdaxr._core.basis import Spline
from fdaxr._core.bridges import Bridge, Bridged

BURSTS = (np.arange(5)[:, None] * 24 + np.arange(8) / 2).ravel()
NIGHTS = np.add.outer(np.arange(4) * 24, [8.0, 14, 20]).ravel()
METHODS = {
    "smooth": lambda y, **options: y.fda.smooth("t", **options),
    "fpca": lambda y, **options: y.fda.fpca("t", **options),
    "likelihood": lambda y, **options: y.fda.fpca("t", method="likelihood", **options),
    "flr": lambda y, **options: y.fda.flr(y.rename("x"), "t", **options),
    "pffr": lambda y, **options: y.fda.pffr("size", dim="t", **options),
    "varying": lambda y, **options: y.fda.varying_smoother("size", "t", **options),
}
every_method = pytest.mark.parametrize("method", METHODS)


def mornings():
    """A level that rises steeply through each morning, when it is measured."""
    rng = np.random.default_rng(3)
    size = rng.uniform(0.6, 1.4, 30)
    values = np.outer(size, 1 + (BURSTS % 24) ** 2 / 12) + rng.normal(0, 0.02, (30, len(BURSTS)))
    return grid_curves(values, BURSTS).assign_coords(size=("curve", size))


@pytest.fixture(scope="module")
def fits():
    return {name: method(mornings()) for name, method in METHODS.items()}


@pytest.fixture
def basis():
    plain = Spline.even(10.0, 5.0, 12)
    return Bridged(10.0, 5.0, False, plain.breaks, 3, plain.uniform, (Bridge(0.2, 0.55, 0.03), Bridge(0.8, 1.0, 0.5)))


def test_a_bridge_keeps_its_share_of_the_departure_from_the_chord(basis):
    left, middle, right = basis.plain.unit(np.array([0.2, 0.375, 0.55]))
    chord = (left + right) / 2
    assert_allclose(basis.unit(np.array([0.375]))[0], chord + 0.03 * (middle - chord), atol=1e-14)
    outside = np.array([0, 0.1, 0.2, 0.55, 0.7, 0.8, 1])
    assert_allclose(basis.unit(outside), basis.plain.unit(outside))


@pytest.mark.parametrize("deriv", [1, 2, 3])
def test_derivatives_are_the_limits_of_differences(basis, deriv):
    at, step = np.array([11.05, 11.3, 11.9, 12.7, 14.2, 14.9]), 1e-6
    slopes = (basis(at + step, deriv - 1) - basis(at - step, deriv - 1)) / (2 * step)
    assert_allclose(basis(at, deriv), slopes, rtol=1e-5, atol=1e-5)
    assert_allclose(basis.evaluate(np.eye(12), np.tile(at, (12, 1)), deriv), basis(at, deriv).T, atol=1e-9)


def test_integrals_are_those_of_the_bridged_functions(basis):
    def products(u):
        return np.outer(*[basis.unit(np.array([u]))[0]] * 2)

    assert_allclose(basis.gram, quad_vec(products, 0, 1, points=[0.2, 0.55, 0.8], epsabs=1e-9)[0], atol=1e-7)


@every_method
def test_fits_stay_near_the_data_across_gaps(fits, method):
    y, found = mornings(), fits[method].predict(at=NIGHTS)
    assert (found > y.min("t") - 0.3).all() and (found < y.max("t") + 0.3).all()


def test_a_spline_without_them_swings():
    fit = mornings().fda.smooth("t", basis=fdaxr.BSpline(62, knots="data"), penalty=fdaxr.Spaced(2))
    assert (fit.predict(at=NIGHTS) > mornings().max("t") + 0.3).any()


@every_method
def test_bands_own_that_nothing_is_known_there(fits, method):
    se = fits[method].band(at=[14.0]).se
    assert (se.squeeze() > 0.25 * mornings().std("t")).all()
    assert np.isfinite(fits[method].band(at=[14.0], deriv=1).se).all()


def test_so_does_the_band_of_an_effect(fits):
    se = fits["pffr"].effect("size", at=[2.0, 14]).se
    assert se[1] > 0.15 > 5 * se[0]


@every_method
def test_saved_fits_keep_their_bridges(fits, method, tmp_path):
    fits[method].save(tmp_path / "fit.nc")
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").band(at=NIGHTS).upper, fits[method].band(at=NIGHTS).upper)


@pytest.mark.parametrize(
    ("method", "start"),
    [
        ("fpca", pd.Timestamp("2024-03-01")),
        ("smooth", pd.Timestamp("2024-03-01", tz="Etc/GMT-12")),
        ("smooth", pd.Timedelta(0)),
    ],
)
def test_the_summary_names_what_to_pass_back_also_on_times(method, start):
    y = mornings().assign_coords(t=start + pd.to_timedelta(BURSTS, "h"))
    fit, at = METHODS[method](y), start + pd.to_timedelta(NIGHTS, "h")
    basis, penalty = (eval(own, vars(fdaxr)) for own in re.findall(r"(?:BSpline|Spaced)\(.*", str(fit.summary())))
    assert len(basis.bridges) == 4
    assert_allclose(METHODS[method](y, basis=basis, penalty=penalty).predict(at=at), fit.predict(at=at))


def test_a_bend_that_the_data_foretell_is_kept():
    t = np.r_[np.linspace(0, 1, 25), np.linspace(1.6, 3, 25)]
    y = grid_curves(np.sin(1.2 * t) + np.random.default_rng(0).normal(0, 0.005, (10, 50)), t)
    assert_allclose(y.fda.smooth("t").predict(at=[1.3]), np.sin(1.56), atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bridges": [12.5]}, "list of pairs"),
        ({"bridges": [(12.5, 0)]}, "between 1e-08 and 1"),
        ({"bridges": [(12.5, 0.1)], "periodic": True}, "periodic"),
    ],
)
def test_bad_bridges_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fdaxr.BSpline(10, **options)


def doses(n, noise):
    hours = np.array([0, 0.5, 1, 2, 4, 6, 8, 12, 24])
    rng, shape = np.random.default_rng(0), np.tile(10 * (np.exp(-0.2 * hours) - np.exp(-1.5 * hours)), 3)
    size = rng.lognormal(0, 0.2, n)
    y = grid_curves(np.outer(size, shape) + rng.normal(0, noise, (n, 27)), np.r_[hours, hours + 168, hours + 336])
    return y.assign_coords(size=("curve", size))


@pytest.mark.parametrize("method", ["smooth", "fpca", "pffr", "varying"])
def test_a_steep_start_leaves_no_dip_at_the_end_of_the_gap_before_it(method):
    assert METHODS[method](doses(30, 0.1)).predict(at=np.arange(24, 168, 0.25)).mean("curve").min() > -0.9


def test_every_night_of_a_year_is_bridged():
    t = np.add.outer(24 * np.arange(365), np.arange(7, 18.0)).ravel()
    sun = 800 * np.sin((t % 24 - 6) / 12 * np.pi) + np.random.default_rng(0).normal(0, 20, len(t))
    fit = grid_curves(sun, t).fda.smooth("t")
    assert fit.predict(at=24.0 * np.arange(1, 365)).min() > 100
    assert len(str(fit.summary())) < 1000


def test_so_are_the_gaps_between_bursts_of_ragged_curves():
    rng = np.random.default_rng(0)
    t = np.add.outer(100 * np.arange(4), np.arange(10)).ravel() + rng.uniform(0, 0.6, (30, 40))
    size = rng.normal(size=30)
    values = size[:, None] + 0.5 * np.sin(np.minimum(t % 100, 9) / 9 * np.pi) + rng.normal(0, 0.05, t.shape)
    y = xr.DataArray(values, {"t": (("curve", "visit"), t), "size": ("curve", size)}, ("curve", "visit"), "y")
    assert abs(METHODS["pffr"](y).effect("intercept", at=np.arange(12.0, 99)).estimate).max() < 0.4


def test_a_lone_curve_of_sharp_peaks_is_not_taken_for_noise():
    y = doses(1, 0.1)
    assert y.fda.smooth("t").residuals.std() < 0.7 * y.std()


def test_a_few_values_are_bridged_at_the_lam_that_they_get():
    fit = grid_curves(np.array([0, 0.57, 1.36, 0.22, 0]), np.array([0, 0.25, 2, 8, 72])).fda.smooth("t")
    assert fit.predict(at=np.linspace(8, 72, 50)).min() > -0.15


def test_a_large_mean_does_not_hide_the_swing_of_a_component():
    t, rng = np.array([0, 1, 2, 4, 8, 12, 24, 52.0]), np.random.default_rng(0)
    scores = rng.normal(size=(60, 2))
    values = t + scores[:, :1] + scores[:, 1:] * (t == 8) + rng.normal(0, 0.01, (60, 8))
    at = np.linspace(12, 52, 41)
    fit = grid_curves(values, t).fda.fpca("t", penalty=2)
    assert rms(fit.predict(at=at) - at - scores[:, :1]) < 0.1
