"""Regressions on data that hold less than their size suggests: correlated units, rare events, lone subjects."""

import numpy as np
import pytest
import xarray as xr
from helpers import rms
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import fdaxr
from benchmarks.report import covered
from benchmarks.studies import ordinary_families
from benchmarks.studies.dependent import T, curves, fit_in_clusters, numbers, own_levels, shapes

pytestmark = pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")


@pytest.mark.parametrize("method", ["pffr", "pfr"])
def test_a_smooth_term_does_not_follow_each_cluster(method):
    found = []
    for seed in range(12):
        fit, truth = fit_in_clusters(method, seed)
        trusting = fit.refit(lam="reml")
        found.append([covered(fit.band(), truth).mean(), rms(fit.fitted - truth) / rms(trusting.fitted - truth)])
    coverage, error = np.mean(found, axis=0)
    assert coverage > 0.88
    assert error < 0.85
    assert "whole clusters" in repr(fit)


def test_a_test_between_clusters_has_power_beside_smooth_terms():
    assert fit_in_clusters("pfr", 0, effect=3)[0].test("w").p_value < 0.05
    assert fit_in_clusters("pfr", 0)[0].test("w").p_value > 0.05


def test_counts_with_levels_of_their_own_are_not_overfitted():
    fit, truth = own_levels(0)
    assert rms(fit.fitted - truth) < 0.7 * rms(fit.refit(lam="reml").fitted - truth)
    assert covered(fit.band(), truth).mean() > 0.9


def two_groups(events, sizes):
    y = np.concatenate([np.arange(size) < count for count, size in zip(events, sizes, strict=True)])
    return numbers(1 * y).fda.pfr("w", {"w": numbers(np.repeat([0, 1], sizes))}, family="binomial")


def test_no_events_among_a_few_is_no_evidence():
    with pytest.warns(fdaxr.FdaxrWarning, match="no finite estimate"):
        fit = two_groups((10, 0), (275, 25))
    assert fit.effect("w").lower < 0 < fit.effect("w").upper
    pearson = stats.chi2_contingency([[10, 265], [0, 25]], correction=False)
    assert_allclose(fit.test("w").p_value, pearson.pvalue, rtol=0.15)


def test_no_events_among_many_is():
    assert two_groups((50, 0), (100, 100)).test("w").p_value < 1e-6


@pytest.mark.parametrize("formula", ["lone", "a * b"])
def test_a_lone_subject_borrows_the_noise_of_the_rest(formula):
    rows = np.arange(100)
    data = {"lone": 1.0 * (rows == 0), "a": 1.0 * (rows < 30), "b": 1.0 * ((rows == 0) | (rows > 70))}
    fit = numbers(np.random.default_rng(0).normal(size=100)).fda.pfr(formula, {k: numbers(v) for k, v in data.items()})
    assert_allclose(fit.effect(fit.terms[-1]).se, fit.effect(fit.terms[-1], kind="bayes").se, rtol=0.15)


@pytest.mark.parametrize("pattern", ["curves", "points"])
@pytest.mark.parametrize("method", ["smooth", "pffr"])
def test_the_band_of_a_measurement_follows_its_weight(method, pattern):
    rng = np.random.default_rng(0)
    loud = np.arange(60)[:, None] % 3 == 0 if pattern == "curves" else T > 0.7
    weights = curves(np.broadcast_to(np.where(loud, 1.0, 25), (60, len(T))))
    y, again = (np.sin(6 * T) + rng.normal(size=weights.shape) / np.sqrt(weights) for _ in range(2))
    fit = y.fda.smooth("t", weights=weights) if method == "smooth" else y.fda.pffr("1", dim="t", weights=weights)
    inside = covered(fit.band(observations=True), again)
    assert all(0.92 < inside[weights == own].mean() < 0.985 for own in (1, 25))


def test_the_band_of_a_measurement_follows_a_noisier_group():
    rng, ill = np.random.default_rng(0), np.arange(600) % 4 == 0
    y, again = (numbers(rng.normal(0, 1 + 3 * ill)) for _ in range(2))
    z = numbers(rng.normal(size=600))
    fit = (y + 5 * z).fda.pfr("z + group", {"z": z, "group": numbers(np.where(ill, "ill", "well"))})
    inside = covered(fit.band(observations=True), again + 5 * z)
    assert all(0.9 < inside[own].mean() < 0.985 for own in (ill, ~ill))
    assert fit.band({"z": 0, "group": "ill"}, observations=True).se > 3


def test_the_mean_that_a_model_has_to_beat_knows_the_offset():
    rng = np.random.default_rng(0)
    data = xr.Dataset({"log size": numbers(rng.normal(2, 1, 100)), "z": numbers(rng.normal(size=100))})
    y = numbers(rng.poisson(np.exp(data["log size"])))
    found = y.fda.pfr("z + offset(`log size`)", data, family="poisson").cross_validate()
    assert_allclose(found.rmse_of_mean, found.rmse, rtol=0.1)
    assert found.rmse_of_mean < 0.4 * y.std()


@pytest.mark.parametrize("confounded", [True, False])
def test_a_covariate_that_stands_in_for_sparse_curves(confounded):
    rng = np.random.default_rng(0)
    x = shapes(rng, 200)
    w = numbers(1.0 * (rng.logistic(size=200) < 2 * x.mean(axis=1) * confounded))
    seen = np.where(rng.random(x.shape).argsort(axis=1) < 4, rng.normal(x, 0.5), np.nan)
    fit = numbers(rng.normal(2 * x.mean(axis=1), 0.5)).fda.pfr("lf(x) + w", {"x": curves(seen), "w": w})
    assert [own.kind for own in fit.check().findings] == ["confounding"] * confounded


@pytest.mark.parametrize("formula", ["x", "c(ff(x, past=0.26))"])
def test_slight_noise_in_a_predictor_does_not_shrink_its_concurrent_or_lagged_effect(formula):
    rng = np.random.default_rng(0)
    x, truth = shapes(rng, 80), 1 if formula == "x" else 10 * np.exp(-np.arange(11) / 3)
    signal = x if formula == "x" else np.array([np.convolve(own, truth)[: len(T)] * T[1] for own in x])
    y = curves(signal + 0.5 * shapes(rng, 80) + rng.normal(0, 0.2, x.shape))
    fit = y.fda.pffr(formula, {"x": curves(rng.normal(x, 0.1 if formula == "x" else 0.3))}, "t")
    whitened = fit.refit(errors="gls")
    errors = [rms(own.effect(own.terms[-1]).estimate - truth) for own in (fit, whitened)]
    assert errors[0] < 0.6 * errors[1]
    for own, is_spelled in ((fit, False), (whitened, True)):
        panel = own.explore()
        assert ("errors=" in panel.code) == is_spelled
        panel.close()


def test_an_effect_that_differs_within_and_between_people():
    rng, person = np.random.default_rng(0), np.arange(160) // 4
    own = shapes(rng, 40)[person]
    z = rng.normal(size=160) + 3 * own.mean(axis=1)
    data = {"z": numbers(z), "usual": numbers(z.reshape(40, 4).mean(axis=1)[person]), "person": numbers(person)}
    y = curves(own + 0.7 * shapes(rng, 160) + rng.normal(0, 0.3, own.shape))
    fit, mended = (y.fda.pffr(f"{terms} + (1 | person)", data, "t") for terms in ("z", "z + usual"))
    (finding,) = fit.check().findings
    assert "each group's mean of 'z'" in finding.message
    assert mended.check().ok
    assert covered(fit.effect("z"), 0).mean() < 0.6 < 0.9 < covered(mended.effect("z"), 0).mean()


def test_the_bands_of_a_few_peoples_own_curves_allow_for_their_covariance_being_estimated():
    person, found = np.arange(40) // 2, []
    for rng in map(np.random.default_rng, range(10)):
        own = 0.7 * shapes(rng, 20)
        y = curves(own[person] + shapes(rng, 40) + rng.normal(0, 0.2, (40, len(T))))
        found.append(covered(y.fda.pffr("(1 | p)", {"p": numbers(person)}, "t").random("p"), own.T).mean())
    assert np.mean(found) > 0.86


def test_the_band_of_a_known_persons_measurement_follows_a_noisier_group():
    rng, person = np.random.default_rng(0), np.arange(160) // 4
    own, ill = shapes(rng, 40)[person], person < 12
    y, again = (curves(own + (1 + 2 * ill[:, None]) * rng.normal(0.5 * shapes(rng, 160), 0.3)) for _ in range(2))
    fit = y.fda.pffr("ill + (1 | p)", {"ill": numbers(ill), "p": numbers(person)}, "t")
    assert covered(fit.band(observations=True), again)[ill].mean() > 0.9


@pytest.mark.parametrize("method", ["varying_smoother", "flr"])
def test_a_few_clusters_that_hold_most_curves(method):
    rng, person = np.random.default_rng(0), np.repeat(np.arange(30), [30, 20, *[2] * 28])
    y, x = (curves(rng.normal(shapes(rng, 106), 0.2)) for _ in range(2))
    predictor = x if method == "flr" else numbers(rng.random(106)).rename("age")
    (finding,) = getattr(y.fda, method)(predictor, "t", cluster=numbers(person)).check().findings
    assert "count as only about 8" in finding.message


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_days_whose_residuals_follow_each_other(correlation):
    rng, days = np.random.default_rng(0), np.datetime64("2020-01-01") + np.arange(180).astype("m8[D]")
    errors = lfilter([1], [1, -correlation], shapes(rng, 180), axis=0)
    y = curves(rng.normal(errors, 0.2)).assign_coords(curve=days, trend=("curve", np.linspace(0, 1, 180)))
    fit = y.isel(curve=rng.permutation(180)).fda.pffr("trend", dim="t")
    findings = fit.check().findings
    assert [own.kind for own in findings] == ["sequence"] * bool(correlation)
    for finding in findings:
        mended = fit.refit(**finding.remedy)
        assert mended.check().ok
        assert mended.effect("trend").se.mean() > 1.6 * fit.effect("trend").se.mean()


@pytest.mark.parametrize("waves", [4, 12])
def test_an_effect_in_the_fine_detail_of_a_predictor_is_fitted_and_tested(waves):
    rng, k = np.random.default_rng(0), np.arange(1, 21)[:, None]
    scores = rng.normal(size=(200, 20))
    x, truth = scores @ (np.cos(np.pi * k * T) / np.sqrt(k)), 0.5 * np.outer(scores[:, waves - 1], np.sin(np.pi * T))
    y = curves(truth + 0.7 * shapes(rng, 200) + rng.normal(0, 0.2, x.shape))
    fit = y.fda.pffr("ff(x)", {"x": curves(x).rename(t="s")}, "t")
    assert rms(fit.fitted - truth) < 0.72 * rms(truth)
    assert fit.test("ff(x)").p_value < 0.05


@pytest.mark.parametrize(("family", "seed"), [("binomial", 2024), ("binomial", 2044), ("negbin", 2024)])
def test_cross_validation_does_not_lower_the_lam_of_a_family(family, seed):
    _, (band, plain, truth) = ordinary_families.METHODS[f"pffr, {family}"](seed)
    assert rms(band.estimate - truth) < 1.5 * rms(plain - truth)


def test_a_lazy_band_of_observations_follows_the_level():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    z = rng.uniform(1, 9, 80)
    level = np.outer(z, 1.5 + np.sin(6 * t))
    y = xr.DataArray(rng.normal(level, 0.1 * level), {"t": t, "z": ("curve", z)}, ("curve", "t"))
    eager, lazy = (own.fda.pffr("z", dim="t").band(observations=True).se for own in (y, y.chunk(curve=30)))
    assert lazy.chunks
    assert_allclose(lazy, eager, rtol=1e-6)


def test_a_refit_can_leave_the_errors_to_the_default_again():
    data = fdaxr.simulate.function_on_function()
    fit = data.y.fda.pffr("ff(x1)", data, "t")
    assert_allclose(fit.refit(errors="independent").refit(errors=None).fitted, fit.fitted)
