"""The methods of a Dataset."""

import numpy as np
import pytest
import xarray as xr
from fits import data
from helpers import padded, rms
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import fdaxr
from benchmarks.studies.aligning import linked

DIMS = {"y": "t", "x": "s"}


def shapes(n=60):
    """Complete curves without noise, in two units and on two axes."""
    rng, t, s = np.random.default_rng(0), np.linspace(0, 1, 81), np.linspace(10, 30, 61)
    scores = rng.normal(size=(n, 4)) * [3, 2, 1, 0.5]
    y = scores @ rng.normal(size=(4, 3)) @ np.array([t**0, t, t**3])
    x = 50 * scores @ rng.normal(size=(4, 3)) @ np.array([s**0, s / 20, (s / 20 - 1) ** 2])
    return xr.Dataset({"y": (("curve", "t"), y), "x": (("curve", "s"), x)}, {"t": t, "s": s})


@pytest.mark.parametrize("gaps", [0, 0.6])
def test_one_variable_gives_its_own_fpca(gaps):
    d = data(n=40, gaps=gaps)
    joint, own = d[["y"]].fda.fpca("t"), d.y.fda.fpca("t")
    assert_allclose(joint.eigenvalues, own.eigenvalues)
    assert_allclose(joint.components.y, own.components, atol=1e-8)
    assert_allclose(joint.scores, own.scores, atol=1e-8)
    assert_allclose(joint.fitted.y, own.fitted, atol=1e-8)
    assert_allclose(joint.band()["y"].se, own.band().se, rtol=1e-6)


@pytest.mark.parametrize("gaps", [0, 0.6])
def test_no_unit_matters(gaps):
    d = data(n=40, gaps=gaps)
    first = d.fda.fpca(DIMS)
    second = d.assign(x=d.x * 1e5 + 40).assign_coords(t=d.t * 365).fda.fpca(DIMS)
    assert_allclose(second.scores, first.scores, atol=1e-4)
    assert_allclose(second.explained, first.explained, atol=1e-5)
    assert_allclose((second.fitted.x - 40) / 1e5, first.fitted.x, atol=1e-4)


@pytest.mark.parametrize("weights", [None, {"y": 1, "x": 1e-4}])
def test_complete_smooth_curves_give_the_weighted_svd(weights):
    d = shapes()
    fit, columns = d.fda.fpca(DIMS, n_components=4, weights=weights), []
    for name, dim in DIMS.items():
        own = (d[name] - d[name].mean("curve")).values * np.sqrt(simpson(np.eye(d.sizes[dim]), x=d[dim].values))
        columns.append(own * np.sqrt(weights[name] if weights else (len(own) - 1) / (own**2).sum()))
    left, values, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    assert_allclose(fit.eigenvalues, values[:4] ** 2 / 59, rtol=1e-3)
    assert_allclose(abs(fit.scores), abs(left[:, :4] * values[:4]), atol=1e-3 * values[0])
    assert_allclose((fit.mean + (fit.scores * fit.components).sum("component")).x.T, d.x, atol=0.05)


def test_a_sparse_variable_gains_from_one_that_it_is_tied_to():
    d = linked(0, 300, (3, 20), 0.8)
    at, truth = d.grid.values, d.a_true.values
    band = d.fda.fpca({"a": "t_a", "b": "t_b"}).band(at=at)["a"]
    assert rms(band.estimate - truth) < 0.85 * rms(d.a.fda.fpca("t_a").predict(at=at) - truth)
    assert 0.92 < (abs(band.estimate - truth) < 1.96 * band.se).mean() < 0.98


def test_new_subjects_get_scores_also_from_one_variable_alone():
    d = data(n=60, gaps=0.2)
    fit = d.fda.fpca(DIMS)
    assert_allclose(fit.transform(d.isel(curve=[5, 1])), fit.scores[[5, 1]], atol=1e-8)
    guessed = fit.predict(d.assign(y=d.y * np.nan)).y
    assert rms(guessed - d.y) < 0.8 * rms(d.y - d.y.mean("curve"))
    with pytest.raises(ValueError, match="lacks 'y'"):
        fit.transform(d[["x"]])


def test_smooth_fits_each_variable_as_it_would_alone():
    d = data(gaps=0.1).assign(z=lambda own: 3 * own.y, height=lambda own: own.age)
    fits = d.fda.smooth("t", df={"z": 5})
    assert list(fits) == ["y", "z"]
    xr.testing.assert_identical(fits.fitted.y, d.y.fda.smooth("t").fitted)
    assert_allclose(fits.predict(deriv=1).z, d.z.fda.smooth("t", df=5).predict(deriv=1))
    assert_allclose(fits.refit(df={"y": 4})["z"].df, fits["z"].df)


def test_a_left_side_names_the_response():
    d = data().assign(level=lambda own: own.y.mean("t"))
    xr.testing.assert_identical(
        d.fda.pffr("y ~ ff(x) + group", "t").fitted, d.y.fda.pffr("ff(x) + group", d, "t").fitted
    )
    xr.testing.assert_identical(fdaxr.pfr(d, "level ~ lf(x)").fitted, d.level.fda.pfr("lf(x)", d).fitted)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: d.fda.pffr("ff(x)", "t"), "left side"),
        (lambda d: d.fda.pffr("z ~ ff(x)", "t"), "'z'"),
        (lambda d: d.fda.smooth("day"), "'day'"),
        (lambda d: d.fda.smooth("t", df={"z": 4}), "'z'"),
        (lambda d: d.fda.fpca(DIMS, weights={"y": 1}), "'x'"),
        (lambda d: d.fda.fpca(DIMS, weights={"y": 1, "x": -1}), "weight"),
        (lambda d: d.assign(x=d.x * np.inf).fda.fpca(DIMS), "x.*infinite"),
    ],
)
def test_bad_input_names_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call(data())


@pytest.mark.parametrize("method", ["smooth", "fpca"])
def test_a_saved_fit_gives_the_same(method, tmp_path):
    d = data(gaps=0.3)
    fit = getattr(xr.Dataset({"y": padded(d.y), "x": d.x}).fda, method)(DIMS)
    fit.save(tmp_path / "fit.nc")
    loaded = fdaxr.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.fitted, fit.fitted)
    xr.testing.assert_allclose(loaded.band()["y"], fit.band()["y"])
    assert str(loaded.summary()) == str(fit.summary())


def test_a_precise_variable_loses_nothing_to_the_joint_components():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 40)
    common, own = rng.normal(size=(2, 100, 2))
    waves = np.array([np.sin(3 * t), np.cos(5 * t)])
    y, x = (common + 0.2 * own) @ waves, common @ waves
    d = xr.Dataset({"y": (("curve", "t"), y), "x": (("curve", "s"), x)}, {"t": t, "s": t})
    d = d + xr.Dataset({name: (part.dims, rng.normal(0, 0.01, part.shape)) for name, part in d.items()})
    assert rms(d.fda.fpca(DIMS).fitted.y - y) < 0.005
    assert d.assign(y=d.y - 0.2 * own @ waves).fda.fpca(DIMS).n_components < 4
