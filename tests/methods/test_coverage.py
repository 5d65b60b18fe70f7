"""Bands and tests against their nominal levels, in samples small enough to be quick."""

import numpy as np
import pytest
import xarray as xr
from fits import FITS, KINDS, data, volume
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.report import covered
from benchmarks.studies.inference import T, curves, dozen, smooth_noise

pytestmark = pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")


@pytest.mark.parametrize("name", dozen(0))
def test_simultaneous_bands_hold_with_a_dozen_curves(name):
    held = []
    for seed in range(8):
        band, truth = dozen(seed)[name]
        band = band(simultaneous=True)
        assert 2.15 < ((band.upper - band.estimate) / band.se).median() < 9
        held.append(covered(band, truth).all(axis=1).mean())
    assert np.mean(held) > 0.8


def test_separate_smooths_and_volumes_take_bonferronis_bound():
    d = data(n=40)
    for fit in (
        d.y.fda.varying_smoother("age", "t", method="separate"),
        volume(d).fda.varying_smoother("age", ("u", "v")),
    ):
        band = fit.band(simultaneous=True)
        assert_allclose((band.upper - band.estimate) / band.se, stats.t.isf(0.025 / 16, 40 - fit.df.mean()))


def test_the_bootstrap_gives_its_percentiles():
    fit = data(n=60).y.fda.pffr("age", dim="t")
    replicates, robust = fit.bootstrap(150), fit.effect("age")
    for level in (0.5, 0.95):
        band = replicates.effect("age", level=level)
        assert_allclose(
            (band.upper - band.lower).mean() / band.se.mean(), 2 * stats.norm.isf(0.5 - level / 2), rtol=0.12
        )
    assert_allclose(band.se.mean(), robust.se.mean(), rtol=0.25)


def test_p_values_of_pffr_are_uniform_and_agree_with_their_statistic():
    rng, found = np.random.default_rng(0), []
    for _ in range(25):
        covariates = dict(zip("abcd", rng.normal(size=(4, 50)), strict=True))
        y = curves(smooth_noise(rng.exponential(size=(50, 4))) + rng.normal(0, 0.3, (50, 30)), **covariates)
        fit = y.fda.pffr("a + b + c + d", dim="t", basis=6, lam=0.1, errors="independent")
        found += [fit.test(name) for name in covariates]
    p_values = [own.p_value.item() for own in found]
    assert_allclose(p_values, [stats.chi2.sf(own.statistic, own.df) for own in found])
    assert stats.kstest(p_values, "uniform").pvalue > 0.05


def test_linearity_test_keeps_its_size_where_the_noise_grows_with_the_predictor():
    rng, rejected, found = np.random.default_rng(0), [], []
    for _ in range(10):
        z = rng.lognormal(0, 0.6, 60)
        noise = z[:, None] * rng.normal(size=(60, 30))
        for values, shares in ((z[:, None] + noise, rejected), (4 * np.sin(3 * z)[:, None] + noise, found)):
            fit = curves(values, z=z).fda.varying_smoother("z", "t", method="separate")
            shares.append((fit.linearity_test(n=500).p_value < 0.05).mean())
    assert 0.02 < np.mean(rejected) < 0.1
    assert np.mean(found) > 0.95


@pytest.mark.parametrize("method", ["smooth", "fpca"])
@pytest.mark.parametrize("pattern", ["along", "level", "curves"])
def test_bands_follow_unequal_noise(method, pattern):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 80)
    truth = 3 + rng.normal(size=(60, 2)) @ [np.sin(5 * t), np.cos(3 * t)]
    size = {
        "along": 0.1 + t**2 + 0 * truth,
        "level": 0.02 * truth**2,
        "curves": rng.lognormal(-1.5, 0.8, (60, 1)) + 0 * t,
    }
    size = size[pattern]
    fit = getattr(curves(truth + size * rng.normal(size=truth.shape), t).fda, method)("t")
    loud, quiet = size > np.quantile(size, 0.85), size < np.quantile(size, 0.3)
    band, plain = fit.band(), fit.band(kind="total")
    assert band.se.values[loud].mean() > 1.05 * plain.se.values[loud].mean()
    assert covered(band, truth)[loud].mean() > 0.88
    assert covered(band, truth)[quiet].mean() > 0.88
    ratios = [band.se.values[own].mean() / plain.se.values[own].mean() for own in (quiet, loud)]
    assert ratios[0] < min(1, 0.85 * ratios[1])


def with_noisy_curves(points):
    """Every fifth has five times the noise of the others. Four curves at a time are one person's."""
    rng, t, person = np.random.default_rng(0), np.linspace(0, 1, points), np.arange(120) // 4
    truth = (rng.normal(size=(30, 3))[person] + rng.normal(size=(120, 3))) @ [np.sin(6 * t), np.cos(6 * t), t]
    size = np.resize([0.2, 0.2, 0.2, 0.2, 1], (120, 1))
    return curves(truth + size * rng.normal(size=truth.shape), t, person=person), truth, size[:, 0] == 1


@pytest.mark.parametrize("model", ["levels", "joint"])
def test_the_bands_of_levels_and_of_several_variables_follow_unequal_noise(model):
    y, truth, loud = with_noisy_curves(80)
    if model == "levels":
        fit = y.fda.fpca("t", cluster="person")
        band, plain = fit.band(), fit.band(kind="total")
    else:
        fit = xr.Dataset({"y": y, "x": y.copy(data=np.random.default_rng(1).normal(2 * truth))}).fda.fpca("t")
        band, plain = fit.band()["y"], fit.band(kind="total")["y"]
    assert band.se[loud].mean() > 1.1 * plain.se[loud].mean()
    assert band.se[~loud].mean() < 0.9 * plain.se[~loud].mean()
    assert min(covered(band, truth)[own].mean() for own in (loud, ~loud)) > 0.9


def test_a_few_noisy_curves_do_not_hide_the_noise_of_a_short_grid():
    y, truth, loud = with_noisy_curves(30)
    fit = y.fda.fpca("t")
    assert_allclose(fit.sigma2, np.mean((y - truth) ** 2), rtol=0.15)
    assert covered(fit.band(), truth)[loud].mean() > 0.92


def test_the_band_of_fpca_has_room_for_a_component_that_the_noise_hides():
    rng, t, found = np.random.default_rng(0), np.linspace(0, 1, 6), []
    for _ in range(12):
        truth = rng.normal(size=(40, 2)) @ [1 + 0 * t, 0.3 * np.cos(9 * t)]
        fit = curves(truth + 0.7 * rng.normal(size=truth.shape), t).fda.fpca("t")
        band, plain = fit.band(), fit.band(kind="total")
        found.append([covered(band, truth).mean(), (band.se**2 - plain.se**2).mean() / fit.sigma2])
    coverage, room = np.mean(found, axis=0)
    assert coverage > 0.94
    assert_allclose(room, np.sqrt(6 / 40) / 6 / 2, rtol=0.15)


def test_a_varying_smoothers_band_follows_noise_that_grows_with_the_predictor():
    rng, z = np.random.default_rng(0), np.linspace(0.1, 1, 100)
    truth = np.sin(8 * z)[:, None] + T
    fit = curves(truth + z[:, None] ** 2 * rng.normal(size=truth.shape), z=z).fda.varying_smoother("z", "t")
    assert fit.band(0.2).se.mean() < 0.7 * fit.band(0.2, kind="total").se.mean()
    assert fit.band(0.95).se.mean() > 1.3 * fit.band(0.95, kind="total").se.mean()


@pytest.mark.parametrize("name", ["smooth", "2s-pen"])
def test_with_equal_noise_the_default_band_is_the_total_one(name):
    fit = FITS[name](data())
    assert_allclose(fit.band().se, fit.band(kind="total").se)


@pytest.mark.parametrize("name", [*KINDS, "volume"])
def test_bands_for_observations_hold_new_measurements(name):
    d = data(n=160, m=16 if name == "volume" else 31)
    if name in ("smooth", "spline"):
        hidden = d.y[:, 1::2]
        band = FITS[name](d.isel(t=slice(None, None, 2))).band(at=hidden.t, observations=True)
    elif name == "volume":
        hidden = volume(d)[100:]
        fit = volume(d)[:100].fda.varying_smoother("age", ("u", "v"))
        band = fit.band(hidden.age, observations=True, extrapolate=True).transpose(*hidden.dims)
    else:
        rest, hidden = d.isel(curve=slice(100, None)), d.y[100:]
        new = rest.x if name == "flr" else rest
        band = FITS[name](d.isel(curve=slice(100))).band(new, observations=True, extrapolate=True)
    assert 0.92 < covered(band, hidden).mean() < 0.98


def test_observations_at_all_points_at_once_and_not_of_a_derivative():
    d = data(n=200, m=31)
    fit, hidden = FITS["smooth"](d.isel(t=slice(None, None, 2))), d.y[:, 1::2]
    assert 0.9 < covered(fit.band(at=hidden.t, observations=True, simultaneous=True), hidden).all(axis=1).mean() < 0.995
    with pytest.raises(ValueError, match="derivative"):
        fit.band(deriv=1, observations=True)


def test_a_band_has_room_between_the_points_that_a_fit_passes_through():
    rng = np.random.default_rng(0)
    y = curves(np.cumsum(np.cumsum(rng.normal(size=(1, 1204)), axis=1), axis=1)[:, ::4], np.arange(301.0))[0]
    fit = y[::2].fda.smooth("t", basis=None)
    assert fit.df > 140
    assert 0.88 < covered(fit.band(at=y.t[1::2], observations=True), y[1::2]).mean() < 0.995
