"""Curves that are unlike each other, and noise that a fit can take for shape."""

import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import rms, warned

import fdaxr
from benchmarks.report import covered
from benchmarks.studies.inference import curves, serial_noise

T = np.linspace(0, 1, 80)


@pytest.mark.parametrize("options", [{}, {"adaptive": True}])
def test_small_curves_beside_large_straight_ones(options):
    rng = np.random.default_rng(0)
    truth = np.r_[500 * (1 + T * rng.random((8, 1))), 2 + np.cos(17 * T + rng.normal(size=(5, 1)))]
    y = curves(truth * rng.normal(1, 0.03, truth.shape), T)
    fit, finding = warned("misfit", y.fda.smooth, "t", **options)
    assert "5 curves" in finding.message
    assert rms((fit.refit(**finding.remedy).fitted - truth)[8:]) < 0.05 < 0.5 < rms((fit.fitted - truth)[8:])


def test_a_new_curve_that_bends_more_than_the_fitted_ones():
    rng = np.random.default_rng(0)
    fit, new = curves(rng.normal(0, 0.02, (20, 80)), T).fda.smooth("t"), rng.normal(0, 0.06, (500, 80))
    fit.predict(curves(new, T))  # noisier ones are no matter
    new[371] += np.tanh(20 * T - 10)
    with pytest.warns(fdaxr.FdaxrWarning, match="1 curve of new, such as curve 371"):
        fit.predict(curves(new, T))


def test_a_fit_through_the_values_keeps_its_band_with_correlated_errors():
    rng, t = np.random.default_rng(0), np.arange(40.0)
    truth = 3000 / (1 + np.exp((rng.uniform(14, 33, (24, 1)) - t) / 1.5))
    fit = curves(rng.normal(truth, 10), t).fda.smooth("t", errors="ar1")
    assert fit.df.min() > 39
    assert 0.9 < covered(fit.band(), truth).mean() < 0.99


def peaks(seed, width, correlation):
    rng, t = np.random.default_rng(seed), np.arange(200.0)
    truth = 10 * np.exp(-0.5 * ((t - rng.uniform(20, 180, (20, 1))) / width) ** 2)
    return curves(truth + 0.2 * serial_noise(rng, t, 20, correlation), t), truth


@pytest.mark.parametrize("width", [1.15, 4])
def test_peaks_do_not_pass_for_correlated_noise(width):
    for seed in range(4):
        assert not any(own.serious for own in peaks(seed, width, 0)[0].fda.smooth("t").check().findings)


@pytest.mark.parametrize("width", [1.15, 2, 4])
def test_nor_do_they_hide_it(width):
    y, truth = peaks(0, width, 0.6)
    fit, finding = warned("serial correlation", y.fda.smooth, "t")
    assert covered(fit.band(), truth).mean() < 0.75 < 0.88 < covered(fit.refit(**finding.remedy).band(), truth).mean()


def test_the_band_of_t_follows_noise_that_grows_with_the_level():
    rng = np.random.default_rng(0)
    truth = 0.04 + (np.arange(24) > 5)[:, None] / (1 + np.exp(20 * (rng.uniform(0.3, 0.5, (24, 1)) - T)))
    values = truth * rng.normal(1, 0.01, truth.shape)
    values.flat[::97] += 1
    assert covered(curves(values, T).fda.smooth("t", family="t").band(), truth)[6:, 50:].mean() > 0.85


@pytest.mark.parametrize("method", ["smooth", "fpca"])
def test_rounded_values_keep_a_scale_under_t(method):
    rng, t = np.random.default_rng(0), T[::3]
    truth = 3 + rng.normal(0, 0.5, (60, 2)) @ [t**0, 0.7 * np.sin(6 * t)]
    fit = getattr(curves(np.round(rng.normal(truth, 0.15)), t).fda, method)("t", family="t")
    assert 0.05 < fit.sigma2.mean() < 0.15
    assert covered(fit.band(), truth).mean() > 0.7


@pytest.mark.parametrize("count", [2, 3])
def test_components_of_too_few_points(count):
    values = np.random.default_rng(0).normal(size=(50, count)).cumsum(axis=1)
    warned("few values", curves(values, T[:count]).fda.fpca, "t")
    twice = np.repeat(values, 2, axis=1) + np.random.default_rng(1).normal(0, 0.3, (50, 2 * count))
    assert curves(twice, np.repeat(T[:count], 2)).fda.fpca("t").check().ok


def sparse_growth(seed, proportional):
    rng, t = np.random.default_rng(seed), T[::4]
    truth = np.exp(rng.normal(0, 0.15, (150, 1)) + rng.normal(3, 0.2, (150, 1)) * t)
    values = rng.normal(truth, 0.08 * truth if proportional else 0.1)
    return curves(np.where(rng.random(truth.shape).argsort(axis=1) < 4, values, np.nan), t), truth


def test_sparse_curves_whose_noise_grows_with_their_level():
    y, truth = sparse_growth(0, proportional=True)
    fit, finding = warned("unequal noise", y.fda.fpca, "t")
    assert "8% of the level" in finding.message
    before, after = (covered(own.band(), truth)[y.notnull()].mean() for own in (fit, fit.refit(**finding.remedy)))
    assert before < 0.88 < after
    assert sparse_growth(0, proportional=False)[0].fda.fpca("t").check().ok


def test_change_from_a_baseline_is_a_finding_but_no_warning():
    rng = np.random.default_rng(0)
    y = curves(rng.normal(size=(50, 1)) * T[::6] + rng.normal(0, 0.5, (50, 14)), T[::6])
    kinds = [[own.kind for own in part.fda.fpca("t").check().findings] for part in (y, y - y[:, 0].variable)]
    assert ["baseline" in own for own in kinds] == [False, True]


def test_the_noise_of_gappy_curves_with_far_levels():
    rng = np.random.default_rng(0)
    values = rng.normal(0, [300, 1], (60, 2)) @ [T**0, np.sin(8 * T)] + rng.normal(0, 0.1, (60, 80))
    fit = curves(np.where(rng.random(values.shape) < 0.9, values, np.nan), T).fda.fpca("t")
    assert fit.sigma2 == pytest.approx(0.01, rel=0.1)


def test_a_variable_that_only_selected_subjects_have():
    rng, t = np.random.default_rng(0), T[::4]
    level = rng.normal(size=(200, 1))
    a, c = (curves(own + rng.normal(0, 0.3, (200, 20)), t) for own in (level + 0 * t, level * np.sin(3 * t)))
    xr.Dataset({"a": a, "c": c.where(rng.random((200, 1)) < 0.5)}).fda.fpca("t")
    selected = c.where(a.mean("t") > 0)
    with pytest.warns(fdaxr.FdaxrWarning, match="without 'c' differ from the rest in 'a'.*use flr"):
        joint = xr.Dataset({"a": a, "c": selected}).fda.fpca("t")
    with warnings.catch_warnings(action="ignore", category=fdaxr.FdaxrWarning):
        mended = selected.fda.flr(a, "t").predict(a)
    assert rms(mended - level * np.sin(3 * t)) < 0.3 * rms(joint.predict().c - level * np.sin(3 * t))


@pytest.mark.parametrize("case", ["ar1", "t", "lazy", "replicates"])
def test_a_few_curves_that_bend_among_many_straight_ones(case):
    rng, t = np.random.default_rng(0), np.repeat(T[::2], 2) if case == "replicates" else T
    truth = rng.normal(size=(200, 1)) * t + np.isin(np.arange(200), [7, 123])[:, None] * np.sin(20 * t)
    y = curves(truth + 0.4 * (serial_noise(rng, t, 200, 0.3) if case == "ar1" else rng.normal(size=truth.shape)), t)
    options = {"ar1": {"errors": "ar1"}, "t": {"family": "t"}}.get(case, {})
    with warnings.catch_warnings(action="ignore", category=fdaxr.FdaxrWarning):
        fit = (y.chunk(curve=50) if case == "lazy" else y).fda.smooth("t", **options)
    (finding,) = [own for own in fit.check().findings if own.serious]
    assert "2 curves, such as curve 7" in finding.message


def test_a_few_zeros_do_not_make_proportional_noise_wild():
    y = sparse_growth(0, proportional=True)[0]
    _, finding = warned("unequal noise", y.where(y != y.min(), 0).fda.fpca, "t")
    assert not finding.remedy


def two_shapes(rng, n=60):
    return rng.normal(size=(n, 2)) @ [np.sin(3 * T), 0.6 * np.cos(5 * T)]


@pytest.mark.parametrize("case", ["dense", "lazy", "cluster"])
def test_the_band_of_fpca_allows_for_correlated_noise_that_its_components_follow(case):
    rng = np.random.default_rng(0)
    truth = 50 * two_shapes(rng)
    y = curves(truth + 15 * serial_noise(rng, T, 60, 0.6), T, person=np.arange(60) // 3)
    fit = (y.chunk(curve=20) if case == "lazy" else y).fda.fpca("t", cluster="person" if case == "cluster" else None)
    assert covered(fit.band(kind="total"), truth).mean() < 0.75
    assert 0.92 < covered(fit.band(), truth).mean() < 0.99
    assert covered(fit.band(observations=True), y).mean() < 0.995
    (finding,) = [own for own in fit.check().findings if own.kind == "serial correlation"]
    assert "about 0.6" in finding.message
    assert not finding.serious


def test_joint_components_allow_for_correlated_noise_too():
    rng = np.random.default_rng(0)
    truth = two_shapes(rng)
    data = xr.Dataset({"y": curves(truth + 0.3 * serial_noise(rng, T, 60, 0.6), T), "z": curves(two_shapes(rng), T)})
    assert 0.92 < covered(data.fda.fpca("t").band()["y"], truth).mean() < 0.99


@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_band_of_fpca_allows_for_the_detail_of_random_walks(noise):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 200)
    truth = 0.1 * rng.normal(size=(60, 200)).cumsum(axis=1)
    fit = curves(rng.normal(truth, noise), t).fda.fpca("t")
    assert covered(fit.band(kind="total"), truth).mean() < 0.8
    assert 0.92 < covered(fit.band(), truth).mean() < 0.99
    assert [own.kind for own in fit.check().findings] == ["rough curves"]


def test_white_noise_does_not_widen_the_band_of_fpca():
    rng = np.random.default_rng(0)
    fit = curves(rng.normal(two_shapes(rng), 0.05), T).fda.fpca("t")
    assert fit.band().se.mean() < 1.1 * fit.band(kind="total").se.mean()
    assert not fit.check().findings


def test_the_plot_of_a_subject_shows_the_band_that_allows_for_correlated_noise():
    rng = np.random.default_rng(0)
    fit = curves(two_shapes(rng) + 0.3 * serial_noise(rng, T, 60, 0.6), T).fda.fpca("t")
    band = fit.band(at=np.linspace(0, 1, 150))
    drawn = fit.plot("subjects", curves=[0]).collections[0].get_paths()[0].vertices[:, 1]
    assert drawn.max() == pytest.approx(float(band.upper[0].max()))


@pytest.mark.parametrize("family", ["t", "gamma"])
def test_correlated_noise_under_a_family(family):
    rng = np.random.default_rng(0)
    truth, wild = two_shapes(rng, 20), (rng.random((20, 80)) < 0.02) * 10
    white, linked = (curves(truth + 0.3 * serial_noise(rng, T, 20, own), T) for own in (0, 0.6))
    observed = np.exp if family == "gamma" else lambda y: y + wild
    assert observed(white).fda.smooth("t", family=family).check().ok
    fit, finding = warned("serial correlation", observed(linked).fda.smooth, "t", family=family)
    assert "errors='ar1'" in finding.message
    mended = linked.where(wild == 0).fda.smooth("t", errors="ar1")
    assert covered(fit.band(scale="link"), truth).mean() < 0.75 < 0.9 < covered(mended.band(), truth).mean()


def test_a_steady_rise_over_a_long_last_step_is_not_wild():
    rng, t = np.random.default_rng(0), np.array([0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24, 48, 72])
    y = curves(rng.normal(t / 72 * rng.normal(1, 0.1, (100, 1)), 0.005), t)
    y[:30, -2] = np.nan
    assert not y.fda.smooth("t").check().suspect.any()
    y[3, -1] = 9
    fit, _ = warned("wild values", y.fda.smooth, "t")
    assert np.argwhere(fit.check().suspect.values).tolist() == [[3, 13]]


@pytest.mark.parametrize("method", ["2s-pen", "separate"])
def test_sparse_curves_that_a_varying_smoother_pools_too_coarsely(method):
    rng = np.random.default_rng(0)
    z = rng.random(50)
    truth = np.sin(50 * T) * (1 + z[:, None])
    y = curves(rng.normal(truth, 0.2), T).where(rng.random(truth.shape) < 0.1).assign_coords(z=("curve", z))
    fit, finding = warned("misfit", y.fda.varying_smoother, "z", "t", method=method)
    assert finding.message.endswith("Use pffr with s(z).")
    assert rms((y.fda.pffr("s(z)", dim="t").fitted - truth)[:, 1:-1]) < 0.3 * rms((fit.fitted - truth)[:, 1:-1])
