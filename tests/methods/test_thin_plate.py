"""`ThinPlate` as the basis of an `ff` term."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import rms
from numpy.testing import assert_allclose
from textbook import surface_data

import fdaxr

MGCV = json.loads((Path(__file__).parents[1] / "reference" / "mgcv_plate.json").read_text())
DATA = surface_data()


def fitted(data=DATA, formula="ff(x, basis=ThinPlate(25))", **options):
    return data.y.fda.pffr(formula, data, "t", **options)


@pytest.mark.parametrize("width", [1, 10])
def test_it_agrees_with_mgcv(width):
    theirs, tolerance = MGCV[str(width)], 1e-3  # both searches for λ stop early
    fit = fitted(surface_data(width), "ff(x, basis=ThinPlate(25)) - 1", errors="independent", lam="reml")
    ours = fit.effect("ff(x)", kind="bayes").isel(t=slice(None, None, 4), s=slice(None, None, 4))
    assert rms((ours.estimate.values.ravel() - theirs["estimate"]) / theirs["se"]) < tolerance
    assert_allclose(ours.se.values.ravel(), theirs["se"], rtol=tolerance)
    assert_allclose([fit.df.sum(), fit.lam.item()], [theirs["df"], theirs["lam"]], rtol=tolerance)


def test_origins_change_nothing_and_a_unit_of_both_axes_little():
    fit = fitted()
    assert_allclose(fitted(DATA.assign_coords(t=DATA.t + 5, s=DATA.s - 7)).fitted.values, fit.fitted.values, atol=1e-6)
    scaled = fitted(DATA.assign_coords(t=1e9 * DATA.t, s=1e9 * DATA.s))
    assert rms((scaled.fitted.values - fit.fitted.values) / fit.band().se.values) < 0.5


def test_the_three_ways_to_ask_for_it_are_one():
    plate = fdaxr.ThinPlate(25)
    for basis in (plate, {"ff(x)": plate}):
        xr.testing.assert_allclose(fitted(formula="ff(x)", basis=basis).fitted, fitted().fitted)


def test_a_large_lam_leaves_a_plane():
    surface = fitted(lam={"ff(x)": 1e12}).effect("ff(x)").estimate
    for bend in (surface.diff("t", 2), surface.diff("s", 2), surface.diff("t").diff("s")):
        assert np.abs(bend).max() < 1e-7 < np.abs(surface).max()


def test_bands_tests_and_the_bootstrap():
    fit = fitted(formula="ff(x, basis=ThinPlate(60))")
    pointwise, whole, drawn = fit.effect("ff(x)"), fit.effect("ff(x)", simultaneous=True), fit.bootstrap(40)
    assert ((pointwise.lower < DATA.beta) & (DATA.beta < pointwise.upper)).mean() > 0.9
    assert 1.4 < ((whole.upper - whole.lower) / (pointwise.upper - pointwise.lower)).mean() < 2.2  # Bonferroni
    assert 0.6 < (drawn.effect("ff(x)").se / pointwise.se).mean() < 1.2
    assert fit.test("ff(x)", null="linear").p_value < 1e-4
    rest = DATA.y - (DATA.x * (DATA.beta - DATA.t + 3 * DATA.s)).integrate("s")
    flat = fitted(DATA.assign(y=rest))
    assert flat.test("ff(x)", null="constant").p_value < 0.01 < flat.test("ff(x)", null="linear").p_value


def test_ragged_curves_with_more_points_than_there_are_knots():
    rng = np.random.default_rng(0)
    own = xr.DataArray(np.sort(rng.random((50, 12)), axis=1), dims=("curve", "visit"))
    truth = (DATA.x * 8 * np.sin(5 * own - 3 * DATA.s)).integrate("s")
    y = (truth + rng.normal(0, 0.2, truth.shape)).assign_coords(t=own)
    assert rms(y.fda.pffr("ff(x, basis=ThinPlate(40))", {"x": DATA.x}, "t").fitted - truth) < 0.08


def test_it_is_saved_and_explored(tmp_path):
    fit = fitted()
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(fdaxr.load(tmp_path / "fit.nc").effect("ff(x)"), fit.effect("ff(x)"))
    panel = fit.explore()
    panel.controls["basis"].value = 12
    assert "ThinPlate(12)" in panel.code
    assert panel.fit.df.sel(term="ff(x)") <= 12 < fit.df.sel(term="ff(x)")
    panel.close()


@pytest.mark.parametrize(
    "term",
    [
        "ff(x, basis=ThinPlate(9), past=True)",
        "c(ff(x, basis=ThinPlate(9)))",
        "ff(x, basis=(ThinPlate(9), 5))",
        "ff(x, basis=ThinPlate(9), penalty=1)",
    ],
)
def test_what_it_cannot_do_is_refused(term):
    with pytest.raises(ValueError, match="whole surface"):
        fitted(formula=term)


def test_it_needs_a_surface_with_enough_points():
    with pytest.raises(ValueError, match="no term is left"):
        fitted(formula="1", basis=fdaxr.ThinPlate(9))
    with pytest.raises(ValueError, match="4 points on each axis"):
        fitted(DATA.isel(t=[0, 5, 9]))
    with pytest.raises(TypeError, match="whole surface"):
        DATA.y.fda.smooth("t", basis=fdaxr.ThinPlate(9))
