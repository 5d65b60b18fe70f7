"""Counts and proportions far from their family's easy case: mostly zeros, sudden, correlated, or of unknown trials."""

import re
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, rms, warned
from scipy.special import expit

from benchmarks.report import covered
from benchmarks.studies.inference import serial_noise
from benchmarks.studies.ordinary_families import FAMILIES


def bursts(rng, mean, theta):
    return 1.0 * rng.poisson(mean * rng.gamma(theta, 1 / theta, mean.shape))


@pytest.mark.parametrize("method", ["smooth", "fpca"])
@pytest.mark.parametrize("seed", range(2))
def test_counts_that_are_mostly_zero(method, seed):
    rng, t = np.random.default_rng(seed), np.arange(96.0)
    mean = rng.lognormal(4, 0.4, (20, 1)) * np.exp(-2 * np.cos(t / 15.3))
    y = grid_curves(bursts(rng, mean / 0.3, 0.7) * (rng.random(mean.shape) < 0.3), t)
    fit = getattr(y.fda, method)("t", family="negbin")
    assert rms(fit.fitted - mean) < 0.6 * rms(y - mean)


def test_the_shape_of_short_curves_allows_for_their_fits():
    rng, t = np.random.default_rng(0), np.arange(12.0)
    mean = rng.lognormal(3, 1.5, (200, 1)) * np.exp(np.sin(t / 2))
    fit = grid_curves(bursts(rng, mean, 0.5), t).fda.smooth("t", family="negbin")
    assert float(re.search(r"θ = ([\d.]+)", str(fit))[1]) == pytest.approx(0.5, rel=0.15)


def test_proportions_of_unknown_trials_keep_their_own_scale():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    share = expit(-3 + np.sin(12 * t) + 0.3 * rng.normal(size=(20, 1)))
    y = grid_curves(rng.binomial(2000, share) / 2000, t)
    unknown, known = (y.fda.smooth("t", family="binomial", **own) for own in ({}, {"weights": xr.full_like(y, 2000)}))
    assert rms(unknown.fitted - share) < 1.1 * rms(known.fitted - share)
    assert 0.92 < covered(unknown.band(), share).mean() < 0.99


def test_an_outbreak_among_quiet_curves():
    rng, t = np.random.default_rng(0), np.arange(104.0)
    mean = np.full((100, 104), 2.0)
    mean[3] += 300 * np.exp(-0.5 * ((t - 40) / 1.5) ** 2)
    y = grid_curves(1.0 * rng.poisson(mean), t)
    fit, finding = warned("misfit", y.fda.smooth, "t", family="poisson")
    assert rms((fit.refit(**finding.remedy).fitted - mean)[3]) < 0.5 * rms((fit.fitted - mean)[3])


def test_counts_with_a_correlated_rate():
    rng, t = np.random.default_rng(0), np.arange(200.0)
    level = 3 + np.sin(t / 30 + rng.normal(size=(15, 1)))
    plain, linked = (
        grid_curves(1.0 * rng.poisson(np.exp(level + 0.4 * serial_noise(rng, t, 15, own))), t) for own in (0, 0.8)
    )
    assert plain.fda.smooth("t", family="negbin").check().ok
    fit, finding = warned("serial correlation", linked.fda.smooth, "t", family="negbin")
    assert "square roots" in finding.message
    roots = np.sqrt(linked).fda.smooth("t", errors="ar1")
    mean_root = np.sqrt(rng.poisson(np.exp(level + 0.4 * rng.normal(size=(500, 15, 200))))).mean(axis=0)
    # AR(1) leaves out the counts' own noise, which lies on top of the rate's: so it stays short of 95%.
    assert covered(fit.band(scale="link"), level).mean() < 0.65 < 0.8 < covered(roots.band(), mean_root).mean()


def test_scans_of_subjects_with_one_outcome_each():
    rng, s, subject = np.random.default_rng(0), np.linspace(0, 1, 30), np.repeat(np.arange(20), 5)
    shapes = np.sin(np.arange(1, 7)[:, None] * np.pi * s)
    x = xr.DataArray(
        (rng.normal(size=(20, 6))[subject] + 0.2 * rng.normal(size=(100, 6))) @ shapes, {"s": s}, ("scan", "s")
    )
    ill = 1.0 * (rng.random(20) < 0.5)[subject]
    y = xr.DataArray(ill, {"subject": ("scan", subject), "diagnosis": ("scan", np.where(ill, "ill", "well"))}, "scan")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [
            own for own in y.fda.pfr("lf(x)", {"x": x}, family="binomial").check().findings if own.kind == "groups"
        ]
    assert [(own.remedy, own.serious) for own in found] == [({"cluster": "subject"}, True)]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_basis_too_small_for_a_regression(family):
    rng, t, (mean_at, values_of) = np.random.default_rng(0), np.linspace(0, 1, 50), FAMILIES[family]
    z = rng.normal(size=40)
    mean = mean_at(2 + 1.5 * np.sin(20 * t) + 0.3 * z[:, None])
    y = grid_curves(1.0 * values_of(rng, mean), t).assign_coords(z=("curve", z))
    fit, finding = warned("misfit", y.fda.pffr, "z", dim="t", family=family, basis=5)
    assert rms(fit.refit(**finding.remedy).fitted - mean) < 0.5 * rms(fit.fitted - mean)


def test_a_basis_too_small_for_the_latent_curves():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    mean = np.exp(2 + 1.5 * np.sin(20 * t) + 0.3 * rng.normal(size=(40, 1)))
    y = grid_curves(rng.gamma(10, mean / 10), t)
    fit, finding = warned("misfit", y.fda.fpca, "t", family="gamma", basis=5)
    assert rms(fit.refit(**finding.remedy).fitted - mean) < 0.5 * rms(fit.fitted - mean)
