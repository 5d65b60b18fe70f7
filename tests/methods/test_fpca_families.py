"""Components of the latent curves behind counts, yes-or-no values and wild values."""

import numpy as np
import pytest
import xarray as xr
from helpers import padded, rms
from numpy.testing import assert_allclose

import fdaxr
from benchmarks.report import covered
from benchmarks.studies.latent import VARIANCES, best, latent_curves


@pytest.mark.parametrize("family", ["binomial", "poisson", "negbin", "gamma", "t"])
def test_the_latent_curves_are_nearly_those_of_the_true_model(family):
    data = latent_curves(family, 0, n=100, m=40)
    fit = data.y.fda.fpca("t", family=family)
    band = fit.band(scale="link")
    assert rms(band.estimate - data.eta) < 1.2 * rms(best(data, family) - data.eta)
    assert 0.92 < covered(band, data.eta).mean() < 0.99
    assert_allclose(fit.eigenvalues[:2], VARIANCES, rtol=0.35)
    assert fit.check().ok


def test_few_yes_or_no_values_keep_the_variance_between_curves():
    """Working values at the mode alone give about half of it."""
    data = latent_curves("binomial", 1, n=1000, m=20, seen=0.3)
    assert_allclose(data.y.fda.fpca("t", family="binomial").eigenvalues.sum(), VARIANCES.sum(), rtol=0.2)


def test_a_mean_with_a_finer_basis_than_the_components():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    eta = 3 + 2 * np.sin(30 * t) + rng.normal(0, 0.5, (40, 1))
    y = xr.DataArray(rng.poisson(np.exp(eta)), {"t": t}, ("curve", "t"))
    fit = y.fda.fpca("t", family="poisson", basis={"mean": 40, "covariance": 6})
    by_margins = np.log(y.sum("t") * y.sum("curve") / y.sum())  # knows that curves differ by a factor, but not smooth
    assert rms(fit.predict(scale="link") - eta) < rms(by_margins - eta)


def test_a_dozen_events_among_three_hundred_values():
    from benchmarks.studies.ordinary_families import _drawn

    y = _drawn("binomial", 2036, False)[0].y
    assert_allclose(y.fda.fpca("t", family="binomial").fitted.mean("curve"), y.mean("curve"), atol=0.03)


@pytest.mark.parametrize("seed", [11, 20])
def test_rare_events_at_five_uneven_points(seed):
    rng = np.random.default_rng(seed)
    n, _, t = rng.choice([15, 50, 150]), rng.choice(3), np.sort(rng.random(5)) ** 2
    eta = rng.choice([-3.5, -2.5]) + np.sin(5 * t) + rng.choice([0, 0.7, 2]) * rng.normal(size=(n, 1))
    y = xr.DataArray(rng.poisson(np.exp(eta)), {"t": t}, ("curve", "t"))
    assert rms(y.fda.fpca("t", family="poisson").fitted - np.exp(eta)) < rms(y - np.exp(eta))


@pytest.fixture(scope="module")
def counts():
    y = latent_curves("poisson", 1, n=40, m=20, seen=0.7).y.assign_attrs(units="birds")
    return y, y.fda.fpca("t", family="poisson")


def test_scales_and_labels(counts):
    y, fit = counts
    assert_allclose(np.log(fit.fitted), (fit.mean + fit.scores @ fit.components).transpose("curve", "t"), atol=1e-6)
    assert (fit.fitted.units, "units" in fit.mean.attrs, "units" in fit.covariance.attrs) == ("birds", False, False)
    with np.errstate(all="ignore"):
        expected = 2 * ((y * np.log(y / fit.fitted)).fillna(0) - (y - fit.fitted)).sum("t")
    assert_allclose(fit.deviance, expected)
    assert "poisson; log link" in repr(fit)


def test_storage_order_and_new_curves(counts):
    y, fit = counts
    assert_allclose(padded(y).fda.fpca("t", family="poisson").scores, fit.scores, atol=1e-5)
    assert_allclose(y[::-1].fda.fpca("t", family="poisson").scores[::-1], fit.scores, atol=1e-5)
    assert_allclose(fit.transform(y[3:5]), fit.scores[3:5], atol=1e-6)
    assert not fit.transform(y[:1] * np.nan).any()


def test_saving_refitting_and_the_panel(counts, tmp_path):
    y, fit = counts
    fit.save(tmp_path / "fit.nc")
    loaded = fdaxr.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.band(), fit.band())
    assert_allclose(loaded.refit(n_components=1).fitted, fit.refit(n_components=1).fitted)
    assert_allclose(fit.refit(family="gaussian").fitted, y.fda.fpca("t").fitted)
    assert fit.refit(lam=1e4).df < fit.df - 2
    panel = fit.explore()
    panel.controls["score_1"].value, panel.controls["n_components"].value = 1, 1
    assert (panel.error, "family='poisson'" in panel.code) == (None, True)
    panel.close()


def test_what_a_family_refuses(counts):
    y, fit = counts
    with pytest.raises(ValueError, match="whole numbers"):
        (y / 2).fda.fpca("t", family="poisson")
    with pytest.raises(ValueError, match="whole numbers"):
        fit.transform(y / 2)
    for options in ({"method": "local"}, {"bandwidth": 0.3}, {"scores": "integral"}, {"cluster": "curve"}):
        with pytest.raises(ValueError, match="does not apply to family='poisson'"):
            y.fda.fpca("t", family="poisson", **options)


def test_in_the_mean_of_a_basis_of_its_own_a_weight_counts_as_copies():
    from fdaxr._core.arrays import Block
    from fdaxr._core.basis import Spline
    from fdaxr._core.covariance.mean import generalized_mean, mean_sums
    from fdaxr._core.covariance.moments import Estimate
    from fdaxr._core.penalty import Rule, roughness

    rng, t, basis = np.random.default_rng(0), np.linspace(0, 1, 9), Spline.even(0, 1, 4)
    copies, values = rng.integers(1, 6, 9), rng.normal(size=(12, 9))
    # Nothing is penalized but the cubic, which is so large that λ plays no part.
    values, rough = values + 1e4 * t**3, roughness(basis, Rule(((3, 1.0),)))
    estimate = Estimate(np.zeros(4), rng.normal(size=(4, 1)), 0.5, np.empty(0))
    weighted, repeated = (
        Block(t, values, np.tile(1.0 * copies, (12, 1))),
        Block(t.repeat(copies), values.repeat(copies, 1)),
    )
    assert_allclose(
        *(generalized_mean(mean_sums(basis, estimate, own), basis, rough, estimate) for own in (weighted, repeated)),
        atol=1e-3,
    )


def test_a_steady_drift_is_not_damped_as_if_it_were_a_swing():
    t = np.linspace(0, 1, 40)
    rough = np.random.default_rng(0).normal(size=(6, 40)) * np.exp(2 * np.sin(9 * t))
    fit = xr.DataArray(rough.cumsum(axis=1).cumsum(axis=1), {"t": t}, ("curve", "t")).fda.fpca("t", family="t")
    assert "not converged" not in repr(fit)
