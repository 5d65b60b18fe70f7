"""`fpca` and `flr` estimate the mean and the covariance, whatever the data."""

import numpy as np
import pytest
from helpers import grid_curves, rms, visits, waves
from numpy.random import default_rng
from numpy.testing import assert_allclose

import fdaxr
from fdaxr._methods.fit import model_of


def times(rng, n, m):
    return np.sort(rng.random((n, m)))


def test_visits_that_thin_out_give_no_wild_curves_or_eigenvalues():
    rng, t = default_rng(4), np.array([0, 1, 2, 4, 8, 12, 24, 52.0])
    size = rng.normal(10, 1.5, (60, 1))
    fit = grid_curves(size * (1 - np.exp(-t / 3)) + rng.normal(0, 0.1, (60, 8)), t).fda.fpca("t")
    weeks = np.arange(53)
    assert rms(fit.predict(at=weeks) - size * (1 - np.exp(-weeks / 3))) < 0.15
    assert_allclose(fit.eigenvalues[0], 47.5 * size.var(ddof=1), rtol=0.05)


def test_the_mean_of_skewed_curves_is_their_mean():
    y = fdaxr.datasets.pbc().bili
    assert abs(y.fda.fpca("day").mean[0] - y.where(y.day == 0).mean()) < 0.5


@pytest.mark.filterwarnings("ignore:2 wild values")
def test_noise_that_differs_between_curves_is_not_taken_for_components():
    rng = default_rng(5)
    t, level = times(rng, 400, 5), rng.normal(size=(400, 1))
    fit = visits(level + rng.lognormal(-1.2, 0.7, (400, 1)) * rng.normal(size=t.shape), t).fda.fpca("t")
    assert_allclose(fit.eigenvalues[0], level.var(), rtol=0.1)
    assert fit.n_components == 1


def test_noise_that_grows_along_the_curves_is_not_either():
    rng = default_rng(0)
    t = times(rng, 50, 8)
    truth = rng.normal(1, 0.3, (50, 1)) * np.exp(4 * t)
    y = visits(truth * rng.normal(1, 0.15, t.shape), t)
    with pytest.warns(fdaxr.FdaxrWarning, match="15% of the level"):
        fit = y.fda.fpca("t")
    assert fit.n_components <= 2
    assert rms(fit.fitted - truth) < rms(y - truth)
    assert rms(fit.refit(family="gamma").fitted - truth) < rms(fit.fitted - truth)


@pytest.mark.parametrize("seed", range(3))
def test_a_component_does_not_take_part_of_the_mean(seed):
    rng = default_rng(seed + 10)
    t, scores = times(rng, 100, 5), rng.normal(0, 3, (100, 1))
    values = (1 + scores - scores.mean()) * np.sin(4 * np.pi * t) + rng.normal(size=(100, 1))
    mean = visits(values + rng.normal(0, 0.2, t.shape), t).fda.fpca("t").mean
    assert abs(2 * (mean * np.sin(4 * np.pi * mean.t)).integrate("t") - 1) < 0.15


def test_a_flat_first_component_does_not_hide_the_second():
    for seed in range(20, 28):
        rng = default_rng(seed)
        t, scores = 5 * times(rng, 150, 6), rng.normal(0, [2, 1], (150, 2))
        y = visits(
            3 * np.sin(1.5 * t) + scores[:, :1] + scores[:, 1:] * np.cos(1.2 * t) + rng.normal(0, 0.4, t.shape), t
        )
        assert y.fda.fpca("t").n_components == 2


@pytest.mark.parametrize(("seed", "level"), [(0, 100), (5, 100), (3, 1000)])
def test_a_small_component_beside_a_huge_level_is_kept(seed, level):
    rng, t = default_rng(seed), np.linspace(0, 1, 50)
    truth = rng.normal(0, level, (40, 1)) + rng.normal(size=(40, 1)) * np.sin(7 * t)
    fit = grid_curves(truth + rng.normal(0, 0.1, truth.shape), t).fda.fpca("t")
    assert fit.n_components == 2
    assert rms(fit.fitted - truth) < 0.03


@pytest.mark.parametrize("m", [30, 60, 100])
def test_drop_out_after_a_high_value_does_not_bias_the_mean(m):
    rng, t = default_rng(1), np.linspace(0, 1, m)
    truth = rng.normal(size=(300, 1)) + rng.normal(0, 2, (300, 1)) * t
    values = truth + rng.normal(0, 0.3, truth.shape)
    left = np.pad(np.maximum.accumulate((values > 1.5) & (t > 0.3), axis=1), ((0, 0), (1, 0)))[:, :-1]
    assert abs(grid_curves(np.where(left, np.nan, values), t).fda.fpca("t").mean[-1] - truth[:, -1].mean()) < 0.15


@pytest.mark.parametrize(("n", "m", "rank"), [(300, 35, 12), (1000, 3, 3)])
def test_the_rank_has_no_cap(n, m, rank):
    rng = default_rng(1)
    t, k = times(rng, n, m), np.arange(1, rank + 1)
    truth = (rng.normal(0, 2.5 - k / rank, (n, 1, rank)) * np.cos(np.pi * t[..., None] * k)).sum(axis=-1)
    fit = visits(truth + rng.normal(0, 0.1, t.shape), t).fda.fpca("t")
    assert fit.n_components == rank
    assert fit.sigma2 < 0.02


def test_a_refit_with_its_own_lam_is_the_same_fit():
    rng, k = default_rng(3), np.arange(5)
    t = times(rng, 50, 6)
    values = (rng.normal(0, 1 / (1 + k), (50, 1, 5)) * np.cos(np.pi * t[..., None] * k)).sum(axis=-1)
    fit = visits(values + rng.normal(0, 0.2, t.shape), t).fda.fpca("t")
    assert_allclose(fit.refit(lam=fit.lam).fitted, fit.fitted, atol=0.01 * values.std())


def sharp_mean():
    rng = default_rng(1)
    t = times(rng, 400, 10)
    return visits(
        5 * np.exp(-(((t - 0.6) / 0.02) ** 2)) + rng.normal(0, 0.3, (400, 1)) + rng.normal(0, 0.1, t.shape), t
    )


@pytest.mark.parametrize("method", [None, "spline"])
def test_the_mean_has_a_basis_of_its_own(method):
    y = sharp_mean()
    fit = y.fda.fpca("t", method=method)
    assert abs(fit.predict(y[0] * np.nan, at=0.6) - 5) < 0.15
    assert_allclose(fit.sigma2, 0.01, rtol=0.3)
    bases = model_of(fit).record.choices.bases
    again = y.fda.fpca(
        "t",
        method=method,
        basis={"mean": bases.mean_basis, "covariance": bases.basis},
        penalty={"mean": bases.mean_penalty, "covariance": bases.penalty},
    )
    assert bases.mean_basis.n > 3 * bases.basis.n
    assert_allclose(again.fitted, fit.fitted, atol=0.02)


def test_a_bandwidth_at_its_floor_is_reported():
    assert "bandwidth of the mean ended at its lower bound" in sharp_mean().fda.fpca("t", method="local").summary()


def test_one_missing_value_changes_little():
    y = waves(60, 80, noise=0.2)
    whole, holed = (one.fda.fpca("t") for one in (y, y.where((y.curve != 3) | (y.t != y.t[40]))))
    assert whole.n_components == holed.n_components == 3
    assert_allclose(holed.eigenvalues, whole.eigenvalues, rtol=0.03)
    assert rms(holed.fitted - whole.fitted) < 0.02


@pytest.mark.parametrize("method", ["local", "spline"])
def test_r2_is_at_most_one(method):
    data = fdaxr.simulate.sparse_regression(seed=6)
    with pytest.warns(fdaxr.FdaxrWarning, match="R² is reported as 1"):
        fit = data.y.fda.flr(data.x, "t", method=method)
    assert max(fit.r2, fit.r2_integrated, fit.r2_pointwise.max()) <= 1


def test_a_component_that_few_values_show_is_found_without_noise():
    """Predicting such a value from the rest of its curve fails at any rank, which must not count against the larger."""
    rng, t = np.random.default_rng(1), np.array([0, 1, 2, 4, 8, 12, 24, 52.0])
    values = rng.normal(0, 0.1, (50, 1)) + rng.normal(1, 0.25, (50, 1)) * (t > 20)
    values[25:][np.arange(8) >= rng.integers(5, 9, (25, 1))] = np.nan
    y = grid_curves(values, t)
    assert abs(y.fda.fpca("t").fitted - y).max() < 0.01


def test_flr_keeps_an_effect_on_the_dense_end_of_a_log_axis():
    rng, t, s = np.random.default_rng(0), np.geomspace(0.01, 1e4, 11), np.linspace(0, 1, 30)
    w, group = rng.normal(size=(150, 1)), np.arange(150)[:, None] % 2
    truth = 0.3 * w + 0.5 * group * np.exp(-((np.log10(t) / 0.6) ** 2))
    x = grid_curves(w * np.sin(3 * s) + 2 * group * s**2 + rng.normal(0, 0.05, (150, 30)), s, "x")
    fit = grid_curves(truth + rng.normal(0, 0.05, truth.shape), t).fda.flr(x, "t")
    assert abs(fit.fitted - truth).max() < 0.1
