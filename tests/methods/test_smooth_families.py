"""Counts, yes-or-no curves and heavy tails in smooth."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import integrated, padded, rms, splines, with_gaps
from numpy.testing import assert_allclose
from scipy.special import expit
from textbook import family_curve

import fdaxr
from benchmarks.studies.ordinary_families import FAMILIES

REFERENCE = Path(__file__).parents[1] / "reference" / "mgcv_families.json"
MGCV = {name: own["one curve"] for name, own in json.loads(REFERENCE.read_text()).items()}


def drawn(family, n=5, m=60, speed=6):
    rng, t, (mean_at, values_of) = np.random.default_rng(0), np.linspace(0, 1, m), FAMILIES[family]
    mean = mean_at(1.5 + 1.5 * np.sin(speed * t + 0.5 * rng.normal(size=(n, 1))))
    return xr.DataArray(1.0 * values_of(rng, mean), {"t": t}, ("curve", "t"), "y"), mean


def one_curve(family, lam):
    y, trials, _, _ = family_curve(family)
    return y.fda.smooth(family=family, basis=10, penalty=2, lam=lam, weights=trials)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_with_the_same_lam_it_agrees_with_mgcv(family):
    fit = one_curve(family, 0.05)
    assert_allclose(fit.predict(scale="link"), MGCV[family]["given"], atol=1e-5)
    assert_allclose(fit.deviance, MGCV[family]["deviance"], rtol=1e-6)


@pytest.mark.parametrize("family", MGCV)
def test_with_lam_chosen_it_is_within_a_fifth_of_a_standard_error(family):
    band, theirs = one_curve(family, "reml").band(kind="bayes", scale="link"), MGCV[family]
    assert (np.abs(band.estimate - theirs["link"]) / theirs["se"]).max() < 0.2
    assert_allclose(band.se, theirs["se"], rtol=0.15)


@pytest.mark.parametrize("shared", [True, False])
def test_lam_maximises_laplaces_approximation(shared):
    y, basis = drawn("binomial")[0], splines(0, 1, 8)
    fit = y.fda.smooth("t", family="binomial", basis=8, penalty=2, lam="reml", shared=shared)
    design, penalty = basis(y.t), integrated(basis, 2)

    def cost(lam):
        own, costs = fit.refit(lam=lam), []
        for coef, mean, deviance in zip(own.coef.values, own.fitted.values, own.deviance.values, strict=True):
            information = design.T * (mean * (1 - mean)) @ design + lam * penalty
            costs.append(deviance + lam * coef @ penalty @ coef + np.linalg.slogdet(information)[1] - 6 * np.log(lam))
        return sum(costs) if shared else costs[0]

    lower, chosen, higher = (cost(fit.lam.values.flat[0] * factor) for factor in (0.9, 1, 1.1))
    assert chosen < min(lower, higher)


@pytest.mark.parametrize("family", FAMILIES)
def test_layout_files_and_new_curves_change_nothing(family, tmp_path):
    y = with_gaps(drawn(family)[0], 0.2)
    fit, moved = y.fda.smooth("t", family=family), padded(y)[::-1].fda.smooth("t", family=family)
    assert_allclose(moved.band(at=y.t.values).upper[::-1], fit.band().upper, rtol=1e-3, atol=1e-3)
    assert_allclose(fit.predict(y[:2]), fit.fitted[:2], atol=5e-3)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(fdaxr.load(tmp_path / "fit.nc").band(), fit.band())
    assert f"{family}" in fit.summary().split("Family")[1]
    assert_allclose(fit.refit(family="gaussian").fitted, y.fda.smooth("t").fitted)


def test_wild_values_cost_t_little():
    truth = drawn("t", 10, 100)[1]
    rng = np.random.default_rng(1)
    clean = xr.DataArray(truth + rng.normal(0, 0.2, truth.shape) + 1e3 * np.arange(10)[:, None], dims=("curve", "t"))
    wild = clean.assign_coords(t=np.arange(100)).where(rng.random(truth.shape) > 0.02, rng.normal(0, 1e6, truth.shape))
    truth = truth + 1e3 * np.arange(10)[:, None]
    robust, plain = wild.fda.smooth("t", family="t"), clean.assign_coords(t=wild.t).fda.smooth("t")
    assert rms(robust.fitted - truth) < 1.3 * rms(plain.fitted - truth)


def test_a_fast_cycle_in_yes_or_no_values_is_not_taken_for_noise():
    y, mean = drawn("binomial", 2, 4000, speed=480)
    assert rms(y.fda.smooth("t", family="binomial").fitted - mean) < 0.6 * mean.std()


@pytest.mark.filterwarnings("ignore:The values of:fdaxr.FdaxrWarning")
def test_few_single_trials_are_not_interpolated():
    rng, t = np.random.default_rng(0), np.arange(12.0)
    y = xr.DataArray(1.0 * (rng.random((60, 12)) < expit(np.sin(t / 2) - 1.5)), {"t": t}, ("curve", "t"))
    assert y.fda.smooth("t", family="binomial").df.mean() < 4


def test_curves_of_zeros_are_finite_and_named_and_empty_ones_nan():
    y = drawn("poisson")[0]
    y[1], y[2], y[3, :30] = 0, np.nan, 0
    with pytest.warns(fdaxr.FdaxrWarning, match="The values of 1 curve, such as curve 1, are 0"):
        fit = y.fda.smooth("t", family="poisson")
    assert fit.fitted[1].max() < 1e-6
    assert list(np.isfinite(fit.band().upper).all("t").values) == [True, True, False, True, True]


def test_checks_name_the_family_and_bands_follow_overdispersion():
    y, mean = drawn("negbin", 20)
    assert "family='negbin'" in str((y // 3).fda.smooth("t").check())
    fit = y.fda.smooth("t", family="poisson")
    assert [own.kind for own in fit.check().findings] == ["overdispersion"]
    assert ((fit.band().lower <= mean) & (mean <= fit.band().upper)).mean() > 0.88


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_the_panel_browses_curves_under_a_given_lam(family):
    y = drawn(family.replace("gaussian", "poisson"))[0]
    panel = y.fda.smooth("t", family=family, shared=False).explore(lam=1e-3, curve=2, deriv=1)
    assert_allclose(eval(panel.code, {"y": y}).fitted, panel.fit.fitted)
    panel.close()


def test_what_a_family_cannot_take_is_refused():
    y = drawn("poisson")[0]
    matrix = xr.DataArray(np.eye(60), dims=("t", "t_2"))
    for options, message in (
        ({"family": "binomial"}, "takes 0 and 1"),
        ({"family": "poisson", "adaptive": True}, "adaptive needs Gaussian"),
        ({"family": "t", "errors": "ar1"}, "needs Gaussian"),
        ({"family": "poisson", "weights": matrix}, "matrix of weights"),
    ):
        with pytest.raises(ValueError, match=message):
            y.fda.smooth("t", **options)
    with pytest.raises(ValueError, match="takes whole numbers"):
        y.fda.smooth("t", family="poisson").predict(y + 0.5)


def test_the_band_of_t_allows_for_noise_that_a_narrow_peak_hides():
    rng, t = np.random.default_rng(0), np.arange(50.0)
    truth = (1 + 10 * np.exp(-0.5 * (t - 25) ** 2)) * rng.uniform(0.8, 1.2, (20, 1))
    y = xr.DataArray(truth + 0.1 * rng.standard_t(4, truth.shape), {"t": t}, ("curve", "t"))
    band = y.fda.smooth("t", family="t").band()
    assert 0.88 < ((band.lower < truth) & (truth < band.upper)).mean() < 0.99


@pytest.mark.filterwarnings("ignore:The noise of neighbouring values")
def test_t_settles_where_the_fit_nearly_passes_through_the_values():
    walks = np.random.default_rng(0).standard_t(2, (100, 40)).cumsum(axis=1)
    fit = xr.DataArray(walks, {"t": np.arange(40) / 39.8}, ("curve", "t")).fda.smooth("t", family="t")
    assert "not converged" not in repr(fit)
