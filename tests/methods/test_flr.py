import numpy as np
import pytest
from helpers import waves, with_gaps
from numpy.testing import assert_allclose

import fdaxr
from benchmarks.studies import ordinary
from fdaxr._methods.fit import model_of

# Y is an exact function of X in this design, so separate smoothing often pushes (16) past 1.
pytestmark = pytest.mark.filterwarnings("ignore:R² is")
DATA = fdaxr.simulate.sparse_regression(seed=1)
GRID = DATA.grid.values[2:-2]


@pytest.mark.parametrize("method", [None, "local", "spline", ("local", "likelihood")])
def test_predictions_come_near_those_of_the_true_parameters(method):
    band = DATA.y.fda.flr(DATA.x, "t", method=method).band(DATA.x_new, at=GRID)
    truth = DATA.y_new_true.values[:, 2:-2]
    best = np.mean((DATA.y_new_best.values[:, 2:-2] - truth) ** 2)
    assert np.mean((band.estimate.values - truth) ** 2) < (1.25 if method is None else 1.6) * best
    assert np.mean((band.lower.values < truth) & (truth < band.upper.values)) > 0.88


@pytest.mark.parametrize("method", ["likelihood", "local", "spline"])
def test_the_papers_formulas_hold_together(method):
    fit = DATA.y.fda.flr(DATA.x, "t", method=method, n_components=2)
    psi, phi, rho = (
        fit.x.components.rename(component="m"),
        fit.y.components.rename(component="k"),
        fit.x.eigenvalues.values,
    )
    slopes = (fit.beta * psi * phi).integrate(["s", "t"]).transpose("k", "m").values
    phi, tolerance = phi.values, {"rtol": 5e-3, "atol": 5e-3}  # the trapezoid rule on 101 points
    assert_allclose(fit.predict(), fit.y.mean.values + fit.x.scores.values @ slopes.T @ phi, **tolerance)
    assert_allclose(fit.predict(), (fit.beta * fit.x.predict()).integrate("s").T + fit.intercept, **tolerance)
    variance = np.einsum("kt,km,mn,ln,lt->t", phi, slopes, fit.x.score_covariance[0], slopes, phi)
    assert_allclose(fit.band(kind="conditional").se[0] ** 2, variance, **tolerance)
    assert_allclose(fit.r2, min((slopes**2 @ rho).sum() / fit.y.eigenvalues.sum(), 1), **tolerance)
    assert_allclose(
        fit.r2_pointwise, np.minimum((phi.T @ slopes) ** 2 @ rho / (fit.y.eigenvalues.values @ phi**2), 1), **tolerance
    )
    assert_allclose(fit.r2_integrated, fit.r2_pointwise.integrate("t") / np.ptp(fit.beta.t.values), **tolerance)


def test_the_local_cross_covariance_is_equation_36():
    fit = DATA.y.fda.flr(DATA.x, "t", bandwidth=(3, 2.5), n_components=1)
    u, v = (
        (part - own.predict(part * np.nan, at=part[dim])).values
        for part, own, dim in ((DATA.x, fit.x, "s"), (DATA.y, fit.y, "t"))
    )
    products = u[:, :, None] * v[:, None, :]
    s, t = (
        part[~np.isnan(products)] for part in np.broadcast_arrays(DATA.s.values[:, :, None], DATA.t.values[:, None, :])
    )

    def smooth(s0, t0):
        w = np.sqrt(np.maximum(1 - ((s - s0) / 3) ** 2, 0) * np.maximum(1 - ((t - t0) / 2.5) ** 2, 0))
        return np.linalg.lstsq(np.c_[w, w * (s - s0), w * (t - t0)], w * products[~np.isnan(products)], rcond=None)[0][
            0
        ]

    beta = fit.beta[::4, ::4]
    surface = beta.copy(data=[[smooth(s0, t0) for s0 in beta.s.values] for t0 in beta.t.values])
    sigma = (surface * fit.x.components[0] * fit.y.components[0]).integrate(["s", "t"])
    assert_allclose(beta, fit.y.components[0, ::4] * fit.x.components[0, ::4] * sigma / fit.x.eigenvalues[0], rtol=0.01)


def test_dense_curves_give_the_regression_of_scores():
    gait = fdaxr.datasets.gait()
    fit = gait.knee.fda.flr(gait.hip, "phase", n_components=3)
    x, y = fit.x.scores.values, fit.y.scores.values
    explained = x @ np.linalg.lstsq(x, y, rcond=None)[0]
    assert_allclose(fit.r2, np.sum(explained**2) / np.sum(y**2), atol=0.03)  # less the noise in the scores


def test_subjects_are_matched_by_label_and_loners_still_count():
    y, x = DATA.y[10:], DATA.x[:90][::-1]
    fit = y.fda.flr(x, "t", bandwidth=((1.5, 3), (2, 4)), n_components=(2, 1))
    assert_allclose(fit.x.mean, x.fda.fpca("s", bandwidth=(1.5, 3)).mean)
    assert_allclose(fit.y.mean, y.fda.fpca("t", bandwidth=(2, 4)).mean)
    assert (fit.x.n_components, fit.y.n_components) == (2, 1)
    assert_allclose(fit.predict()[-1], fit.y.mean)
    assert_allclose(fit.predict().sel(subject=20), fit.predict(x.sel(subject=20)))
    assert "10 subjects with only X" in fit.summary()
    replicate = model_of(fit).replicate(np.arange(100))
    assert_allclose(replicate.loadings, model_of(fit).predictor.loadings, atol=1e-9)
    with pytest.raises(ValueError, match="labels match"):
        y.fda.flr(x.assign_coords(subject=x.subject + 1000), "t")


def test_unrelated_curves_have_a_small_r2():
    y, x = (with_gaps(waves(150, 20, seed), 0.7, seed) for seed in (0, 1))
    assert y.fda.flr(x, "t").r2 < 0.15


def test_lam_and_df_are_those_of_the_two_variables():
    fit = DATA.y.fda.flr(DATA.x, "t", lam=(10.0, 100.0))
    assert_allclose(fit.lam.sel(variable=["x", "y"]), [10, 100], rtol=1e-2)
    assert_allclose(fit.df, [fit.x.df, fit.y.df], equal_nan=False)
    assert fit.refit(method="local").lam is None


@pytest.mark.parametrize("changes", [{"n_components": (1, 2)}, {"basis": 7}, {"seed": 1}])
def test_a_refit_has_the_band_of_a_fresh_fit(changes):
    x, y = waves(30, 20, 1), waves(30, 20, 2)
    first = y.fda.flr(x, "t")
    first.band()
    assert_allclose(first.refit(**changes).band().se, y.fda.flr(x, "t", **changes).band().se, rtol=1e-9)


def test_the_cross_covariance_has_bandwidths_of_its_own(tmp_path):
    data = fdaxr.simulate.sparse_regression()
    fit = data.y.fda.flr(data.x, "t", bandwidth=((1.0, 3.0), (1.0, 4.0)), n_components=2)
    assert_allclose(fit.refit(cross_bandwidth=(3.0, 4.0)).beta, fit.beta)
    assert not np.allclose(fit.refit(cross_bandwidth=(4.0, 3.0)).beta, fit.beta, atol=1e-3)

    def error(own):
        return float(((own.predict(at=data.grid.values[2:-2]) - data.y_true.values[:, 2:-2]) ** 2).mean())

    chosen = fit.refit(cross_bandwidth="cv")
    assert error(chosen) < 0.9 * error(fit.refit(cross_bandwidth=20.0))
    chosen.save(tmp_path / "fit.nc")
    assert "at the bandwidths" in repr(fdaxr.load(tmp_path / "fit.nc"))
    with pytest.raises(ValueError, match="cross_bandwidth"):
        data.y.fda.flr(data.x, "t", cross_bandwidth=2.0)


def test_cross_validation_takes_a_narrow_bandwidth_only_where_the_cross_covariance_bends():
    from fdaxr._core.arrays import Block
    from fdaxr._core.covariance.local import Grid, cross_bandwidths

    rng = np.random.default_rng(0)
    z, s, t = rng.normal(size=(400, 1)), rng.random((400, 6)), rng.random((400, 6))
    x, y = Block(s, rng.normal(z * np.sin(12 * s), 0.5)), Block(t, rng.normal(z * (1 + t), 0.5))
    along_x, along_y = cross_bandwidths(x, y, (Grid(0, 1), Grid(0, 1)), np.arange(400) % 5)
    assert along_x < 0.15 < 0.3 < along_y


def test_an_effect_that_the_likelihood_of_y_leaves_to_the_noise_is_found(tmp_path):
    case = ordinary.draw(2217 * 9 + 4, effects=True)  # six visits, a group that differs at one, and a missing value
    fit = case.y.fda.flr(case.x, "t")
    assert fit.y.n_components > case.y.fda.fpca("t").n_components
    assert (fit.fitted - case.expected[:, :6]).std() < 0.07 * case.truth.std()
    assert_allclose(fit.refit(n_components=(None, fit.y.n_components)).fitted, fit.fitted, atol=1e-8)
    fit.save(tmp_path / "fit.nc")
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").refit().fitted, fit.fitted, atol=1e-8)
