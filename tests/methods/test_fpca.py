import re
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import grid_curves, padded, waves, with_gaps
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import fdaxr
from fdaxr._methods.fit import model_of

# On dense, clean curves the bias of the local smoothers exceeds σ².
pytestmark = pytest.mark.filterwarnings("ignore:The local estimate")
METHODS = ["spline", "likelihood", "local"]
SPARSE = fdaxr.simulate.sparse_regression(seed=3)


def process(t, n=200, seed=0):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, [2, 1], (n, 2))
    return grid_curves(scores @ [np.sin(np.pi * t), np.cos(np.pi * t)] + rng.normal(0, 0.1, (n, len(t))), t)


def local_plane(points, values, at, h):
    offsets = (points - at) / h
    weights = np.sqrt(np.prod(np.maximum(1 - offsets**2, 0), axis=1))
    return np.linalg.lstsq(np.c_[np.ones(len(values)), offsets] * weights[:, None], values * weights, rcond=None)[0][0]


def raw_products(a, b, same):
    (s, u), (t, v) = a, b
    keep = ~np.isnan(u[:, :, None] * v[:, None, :]) & ~(same & np.eye(u.shape[1], dtype=bool))
    pairs = np.stack(np.broadcast_arrays(s[:, :, None], t[:, None, :]), axis=-1)
    return pairs[keep], (u[:, :, None] * v[:, None, :])[keep]


def test_local_follows_equations_30_to_32():
    x = SPARSE.x
    fit = x.fda.fpca("s", bandwidth=(1.5, 3.0), n_components=1.0)
    seen, grid = x.notnull().values, fit.mean.s.values
    expected = [local_plane(x.s.values[seen, None], x.values[seen], at, 1.5) for at in grid[::2]]
    assert_allclose(fit.mean[::2], expected)
    residuals = (x - fit.predict(x * np.nan, at=x.s)).values
    pairs, products = raw_products((x.s.values, residuals), (x.s.values, residuals), True)
    surface = np.array([[local_plane(pairs, products, [s, t], 3.0) for s in grid[::2]] for t in grid[::2]])
    weights = np.sqrt(np.r_[0.5, np.ones(49), 0.5] * (grid[2] - grid[0]))
    # The package integrates the interpolating spline exactly; this is the trapezoid rule on 51 points.
    assert_allclose(fit.eigenvalues[:2], np.linalg.eigvalsh(surface * np.outer(weights, weights))[:-3:-1], rtol=3e-3)

    def excess(at):
        along, across = (pairs.sum(axis=1) - 2 * at) / np.sqrt(18), np.diff(pairs)[:, 0] / np.sqrt(18)
        w = np.sqrt(np.maximum(1 - along**2, 0) * np.maximum(1 - across**2, 0))
        ridge = np.linalg.lstsq(np.c_[w, w * along, w * across**2], w * products, rcond=None)[0][0]
        return local_plane(x.s.values[seen, None], residuals[seen] ** 2, at, 3.0) - ridge

    assert_allclose(fit.sigma2, np.mean([excess(at) for at in (grid[25:75] + grid[26:76]) / 2]), rtol=1e-3)


def test_the_likelihood_is_maximal_among_models_of_its_form():
    x = SPARSE.x[:60]
    fit = x.fda.fpca("s", method="likelihood", basis=4, lam=0, n_components=2)
    times = [row[~np.isnan(row)] for row in x.s.values]
    means = [row[~np.isnan(row)] for row in fit.predict(x * np.nan, at=x.s).values]
    cubic = np.polynomial.legendre.legvander

    def deviance(parameters):
        loadings, total = parameters[:8].reshape(4, 2), 0
        for t, mean, row in zip(times, means, x.values, strict=True):
            factor = cubic(t / 5 - 1, 3) @ loadings
            total -= multivariate_normal.logpdf(
                row[: len(t)], mean, factor @ factor.T + np.exp(parameters[8]) * np.eye(len(t))
            )
        return 2 * total

    loadings = np.linalg.lstsq(
        cubic(fit.mean.s.values / 5 - 1, 3), (fit.components * np.sqrt(fit.eigenvalues)).T.values, rcond=None
    )[0]
    ours = np.r_[loadings.ravel(), np.log(fit.sigma2)]
    assert deviance(ours) - minimize(deviance, ours, options={"maxiter": 6}).fun < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_scores_are_conditional_expectations(method):
    y = with_gaps(waves(40, 20), 0.5)
    fit = y.fda.fpca("t", method=method, n_components=2)
    seen = y[3].notnull().values
    covariance = fit.covariance.values[np.ix_(seen, seen)] + float(fit.sigma2) * np.eye(seen.sum())
    h = (fit.eigenvalues * fit.components).values[:, seen]
    omega = np.diag(fit.eigenvalues) - h @ np.linalg.solve(covariance, h.T)
    assert_allclose(fit.scores[3], h @ np.linalg.solve(covariance, (y[3] - fit.mean).values[seen]))
    assert_allclose(fit.score_covariance[3], omega, atol=1e-12)
    assert_allclose(
        fit.band(kind="conditional").se[3] ** 2, np.diag(fit.components.values.T @ omega @ fit.components.values)
    )
    assert_allclose(fit.predict(), (fit.scores * fit.components).sum("component") + fit.mean)
    assert_allclose(fit.transform(padded(y)), fit.scores)
    assert_allclose(fit.transform(y[3].dropna("t")), fit.scores[3])
    assert_allclose(fit.predict(at=y.t[4:12:3]), fit.predict()[:, 4:12:3])


def test_integral_scores_are_the_papers_riemann_sum():
    y = with_gaps(waves(30))
    fit = y.fda.fpca("t", scores="integral", n_components=2)
    row = ((y[0] - fit.mean) * fit.components).dropna("t")
    assert_allclose(fit.scores[0], np.diff(row.t, prepend=0) @ row.transpose("t", ...).values)


@pytest.mark.parametrize("method", METHODS)
def test_the_grid_does_not_change_the_eigenvalues(method):
    truth = np.linalg.eigvalsh(np.cov(np.random.default_rng(0).normal(0, [2, 1], (200, 2)).T))[::-1] / 2
    for t in (np.linspace(0, 1, 50), np.linspace(0, 1, 200), np.linspace(0, 1, 70) ** 1.5):
        fit = process(t).fda.fpca("t", method=method, n_components=2)
        assert_allclose((fit.components**2).integrate("t"), 1, rtol=2e-3)
        assert_allclose(fit.eigenvalues, truth, rtol=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_months_or_years(method):
    x = SPARSE.x
    years, months = (part.fda.fpca("s", method=method) for part in (x, x.assign_coords(s=x.s * 12)))
    assert_allclose(months.predict(), years.predict(), atol=1e-6)
    assert_allclose(months.explained, years.explained, atol=1e-7)
    assert_allclose(months.eigenvalues, 12 * years.eigenvalues, rtol=1e-5)


def test_signs_hold_for_an_antisymmetric_component():
    y = process(np.linspace(0, 1, 40))
    for h, order in [(0.1, slice(None)), (0.11, slice(None, None, -1)), (0.09, slice(20, None))]:
        components = y[order].fda.fpca("t", bandwidth=h, n_components=2).components
        assert components[0, 20] > 0
        assert components[1, -1] > 0


def test_drop_out_shrinks_scores_and_widens_bands():
    y = process(np.linspace(0, 1, 12), 80)
    y = y.where(np.arange(12) < np.r_[0, 1, np.random.default_rng(0).integers(3, 13, 77), 12][:, None])
    fit = y.fda.fpca("t")
    assert np.isfinite(fit.scores).all()
    assert_allclose(fit.predict()[0], fit.mean)
    assert np.all(np.diff(fit.band().se[[0, 1, -1]].mean("t")) < 0)
    assert "1 curve without values" in fit.summary()
    assert_allclose(fit.predict(y[0].dropna("t")), fit.mean)
    assert np.isfinite(fit.transform(xr.DataArray(1.0, {"t": 0.123}))).all()


def test_rank_nine_with_a_tiny_ninth_eigenvalue():
    t = np.linspace(0, 1, 120)
    sizes = np.r_[np.linspace(3, 1, 8), 1e-3]
    y = grid_curves(np.random.default_rng(0).normal(0, sizes, (60, 9)) @ np.cos(np.pi * np.outer(np.arange(9), t)), t)
    fit = y.fda.fpca("t", n_components=9)
    assert len(fit.eigenvalues) == 9
    with pytest.warns(fdaxr.FdaxrWarning, match="only 9"):
        fit.refit(n_components=50)
    assert_allclose(fit.refit(n_components=2).explained, fit.explained[:2])
    assert model_of(fit.refit(n_components=2)).record.choices.estimate is model_of(fit).record.choices.estimate


@pytest.mark.parametrize("rule", ["cv", "gcv"])
def test_the_reported_bandwidths_give_the_same_fit(rule):
    fit = SPARSE.x.fda.fpca("s", method="local", bandwidth=rule)
    reported = re.search(r"mean ([\d.]+) .*covariance ([\d.]+)", fit.summary()).groups()
    assert_allclose(fit.refit(bandwidth=tuple(map(float, reported))).predict(), fit.predict(), atol=1e-8)
    assert_allclose(fit.refit(bandwidth=fit.bandwidth).predict(), fit.predict(), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_memory_is_not_quadratic_in_the_distinct_times(method):
    rng = np.random.default_rng(0)
    t = rng.random((500, 8))
    ragged = xr.DataArray(
        rng.normal(size=(500, 1)) * t + rng.normal(0, 0.2, t.shape), {"t": (("curve", "visit"), t)}, ("curve", "visit")
    )
    for y in (ragged, process(np.linspace(0, 1, 3000), 20)):
        tracemalloc.start()
        y.fda.fpca("t", method=method, bandwidth=0.2 if method == "local" else None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * 3000**2


def test_criteria_for_the_number_of_components():
    fit = with_gaps(waves(60), 0.3).fda.fpca("t", method="local", bandwidth=0.25)
    misfits = [
        float((fit.refit(n_components=k).residuals ** 2).sum()) for k in range(1, len(model_of(fit).shares) + 1)
    ][:20]
    aic = np.array(misfits) / (2 * float(fit.sigma2)) + np.arange(1, len(misfits) + 1)
    assert fit.refit(n_components="aic").n_components == np.argmin(aic) + 1
    assert 3 <= fit.refit(n_components="bic").n_components <= np.argmin(aic) + 1
    assert fit.refit(n_components="cv").n_components == 3


def test_a_noise_estimate_below_zero_is_replaced_and_reported():
    t = np.linspace(0, 1, 30)
    y = grid_curves(np.random.default_rng(0).normal(size=(30, 1)) * np.exp(-20 * (t - 0.5) ** 2), t)
    with pytest.warns(fdaxr.FdaxrWarning, match="not positive"):
        assert y.fda.fpca("t", bandwidth=0.15).sigma2 > 0


def test_options_that_cannot_work():
    with pytest.raises(ValueError, match=r"bandwidth=0\.01 leaves windows"):
        SPARSE.x.fda.fpca("s", bandwidth=0.01)
    with pytest.raises(ValueError, match="bandwidth=2 does not apply"):
        SPARSE.x.fda.fpca("s", method="spline", bandwidth=2)


@pytest.mark.parametrize(
    ("method", "gaps", "free", "stiff"),
    # A symmetric 6 × 6 matrix, or 6 × 2 loadings less their rotation; when stiff, the same with 2 for 6.
    [("spline", 0, 21, 3), ("spline", 0.2, 21, 3), ("likelihood", 0.2, 11, 3)],
)
def test_df_falls_from_the_number_of_parameters_to_that_of_straight_lines(method, gaps, free, stiff):
    y = with_gaps(process(np.linspace(0, 1, 20)), gaps)
    fits = [y.fda.fpca("t", method=method, basis=6, lam=lam, n_components=2) for lam in (1e-10, 1e-2, 1e9)]
    loose, middle, tight = (float(fit.df) for fit in fits)
    assert_allclose([loose, tight], [free, stiff], atol=0.05)
    assert loose > middle > tight
