"""Regressions on spectra, on bursts, with very few curves, and with heavy tails."""

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, rms, warned

import fdaxr
from benchmarks.report import covered
from benchmarks.studies.families import numbers_of


def spectra(seed, n=60):
    rng, s = np.random.default_rng(seed), np.linspace(0, 1, 200)
    pure = np.exp(-(((s - rng.random((12, 4, 1))) / rng.uniform(0.01, 0.03, (12, 4, 1))) ** 2)).sum(axis=1)
    amounts = rng.gamma(4, 0.25, (n, 12))
    x = amounts @ pure + 0.3 * rng.normal(size=(n, 2)) @ [s**0, s] + 0.002 * rng.normal(size=(n, 200))
    truth = 3 * amounts[:, 0]
    return xr.Dataset({"x": (("subject", "s"), x), "y": ("subject", rng.normal(truth, 1.5))}, {"s": s}), truth


@pytest.mark.filterwarnings("ignore:The curves of lf")
def test_the_narrow_peaks_of_spectra_are_shrunk_rather_than_smoothed():
    errors = []
    for data, truth in map(spectra, range(12)):
        fits = (data.y.fda.pfr("lf(x)", data, penalty=own) for own in (None, fdaxr.Difference(2)))
        errors.append([rms(fit.fitted - truth) for fit in fits])
    default, smoothed = np.mean(errors, axis=0)
    assert default < 0.9 * smoothed


def test_a_refit_keeps_the_penalty_that_was_chosen():
    data, _ = spectra(1)
    fit = data.y.fda.pfr("lf(x)", data)
    xr.testing.assert_allclose(fit.fitted, data.y.fda.pfr("lf(x)", data, penalty=0).fitted)
    xr.testing.assert_allclose(fit.fitted, fit.refit(lam=fit.lam).fitted)


def test_sharp_lines_get_a_finer_basis_which_a_given_lam_keeps():
    rng, s = np.random.default_rng(1), np.arange(600.0)
    amounts = rng.lognormal(0, 0.4, (100, 20))
    x = amounts @ (1 / (1 + ((s - np.linspace(100, 290, 20)[:, None]) / 2.5) ** 2)) + rng.normal(0, 0.02, (100, 600))
    truth = amounts[:, 5] - amounts[:, 6]
    data = xr.Dataset({"x": (("subject", "s"), x), "y": ("subject", rng.normal(truth, 0.1))}, {"s": s})
    fit = data.y.fda.pfr("lf(x)", data)
    assert rms(fit.fitted - truth) < 0.3 * rms(fit.refit(penalty=0, basis=30).fitted - truth)
    xr.testing.assert_allclose(fit.fitted, fit.refit(lam=fit.lam).fitted)


def test_a_group_that_responds_beside_flat_ones_is_not_wild():
    rng, t, group = np.random.default_rng(0), np.arange(7.0), np.repeat(list("abcde"), 6)
    mean = 5 + (group == "e")[:, None] * np.array([0, 300, 2000, 900, 200, 20, 2])
    y = grid_curves(mean * rng.lognormal(0, 0.2, mean.shape), t).assign_coords(g=("curve", group))
    assert not any(own.serious for own in y.fda.pffr("g", dim="t").check().findings)
    warned("wild curves", y.assign_coords(g=("curve", rng.permutation(group))).fda.pffr, "g", dim="t")


def test_the_zero_before_a_dose_is_not_wild():
    rng, t, dose = np.random.default_rng(0), np.arange(0, 12, 0.5), np.repeat([0, 1, 3, 10, 30.0], 6)
    mean = dose[:, None] * t * np.exp(-t / 2)
    for _ in range(3):
        y = grid_curves(mean * rng.lognormal(0, 0.1, mean.shape) * rng.lognormal(0, 0.2, (30, 1)), t)
        assert not y.assign_coords(dose=("curve", dose)).fda.pffr("dose", dim="t").check().suspect[:, 0].any()


def test_a_bend_in_an_interaction_gets_a_formula_that_can_be_typed():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 20)
    z, group = rng.normal(size=80), np.arange(80) % 2
    mean = (z**2 + z * group)[:, None] * (1 + t)
    y = grid_curves(rng.normal(mean, 0.3), t).assign_coords(z=("curve", z), g=("curve", group.astype(str)))
    fit, finding = warned("misfit", y.fda.pffr, "z*g", dim="t")
    assert finding.message.endswith("Add s(z) to the formula, and keep the interaction.")
    assert rms(y.fda.pffr("z*g + s(z)", dim="t").fitted - mean) < 0.1 * rms(fit.fitted - mean)


def test_a_smooth_effect_stays_smoothed():
    data = numbers_of("gaussian", 0)
    default, smoothed = (data.y.fda.pfr("lf(x) + z", data, penalty=own) for own in (None, fdaxr.Difference(2)))
    xr.testing.assert_allclose(default.fitted, smoothed.fitted)


def test_large_counts_of_a_few_curves_do_not_grow_the_basis():
    rng, t = np.random.default_rng(24), np.arange(52.0)
    z = rng.normal(size=60)
    mean = np.exp(5 + 0.3 * z + 0.5 * rng.normal(size=60))[:, None] * np.exp(np.sin(t / 8))
    y = grid_curves(1.0 * rng.poisson(mean * rng.gamma(50, 0.02, mean.shape)), t).assign_coords(z=("curve", z))
    assert "12 × 12" in str(y.fda.pffr("s(z)", dim="t", family="negbin").summary())


def test_bursts_in_a_predictor_are_not_wild():
    rng, s = np.random.default_rng(0), np.arange(96.0)
    x = xr.DataArray(np.round(rng.lognormal(4, 1, (80, 96))) * (s > 30), {"s": s}, ("subject", "s"))
    y = x.mean("s") + rng.normal(0, 10, 80)
    assert not [own for own in y.fda.pfr("lf(x)", {"x": x}).check().findings if own.kind == "wild values"]
    x[5, 60] = 1e5
    warned("wild curves", y.fda.pfr, "lf(x)", {"x": x})


def test_a_test_of_six_curves_says_how_little_it_can_find():
    rng, t, group = np.random.default_rng(0), np.arange(9.0), np.arange(12) % 2
    mean = 200 * 30 ** (group[:, None] * np.exp(-((t - 2.5) ** 2) / 3))
    y = grid_curves(1.0 * rng.poisson(mean * rng.gamma(30, 1 / 30, (12, 9))), t)
    y = y.assign_coords(g=("curve", np.array(["control", "treated"])[group]))
    assert y.fda.pffr("g", dim="t", family="negbin").test("g").p_value < 0.05
    with pytest.warns(fdaxr.FdaxrWarning, match="With only 6 curves, the test"):
        y[:6].fda.pffr("g", dim="t", family="negbin").test("g")


@pytest.mark.parametrize("method", ["smooth", "pffr"])
def test_the_band_of_observations_has_the_tails_of_t(method):
    rng, t = np.random.default_rng(0), np.arange(30.0)
    y, *again = (grid_curves(np.sin(t / 4) + rng.standard_t(4, (200, 30)), t) for _ in range(6))
    fit = y.fda.smooth("t", family="t") if method == "smooth" else y.fda.pffr("1", dim="t", family="t")
    whole, half = fit.band(observations=True, simultaneous=True), fit.band(observations=True, level=0.5)
    # Normal tails cover 70%. The fit of each short curve takes up a part of its largest values, so smooth has 90%.
    assert 0.88 < np.mean([covered(whole, own.values).all(axis=1) for own in again]) < 0.98
    assert 0.47 < np.mean([covered(half, own.values) for own in again]) < 0.54
