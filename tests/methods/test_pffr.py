import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import integrated, padded, splines, with_gaps
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from textbook import TERMS, regression_data, term_matrices

import fdaxr
from fdaxr._methods.fit import model_of

DATA = regression_data()
PLAIN = {"dim": "t", "basis": 6, "penalty": 2, "errors": "independent"}


def fit_terms(y, names, data=DATA, **options):
    sizes = {"intercept": 6} | {name: TERMS[name] for name in names if TERMS[name]}
    return y.fda.pffr(
        " + ".join(names), data, **{**PLAIN, "basis": sizes, "penalty": dict.fromkeys(sizes, 2), **options}
    )


def dense_solution(y, names, lam, weights=1.0, precision=None):
    parts = [term_matrices(DATA, name) for name in ("intercept", *names)]
    design = np.concatenate([part[0] for part in parts], axis=-1)
    penalty = lam * block_diag(*(sum(part[1], np.zeros((part[0].shape[-1],) * 2)) for part in parts))
    system, rhs = penalty.copy(), 0
    for rows, values, w in zip(design, y.values, np.broadcast_to(weights, y.shape), strict=True):
        seen = ~np.isnan(values)
        metric = np.diag(w[seen]) if precision is None else np.linalg.inv(np.linalg.inv(precision)[np.ix_(seen, seen)])
        system += rows[seen].T @ metric @ rows[seen]
        rhs = rhs + rows[seen].T @ metric @ values[seen]
    inverse = np.linalg.inv(system)
    return design, inverse @ rhs, inverse, np.trace(inverse @ (system - penalty))


@pytest.mark.parametrize("storage", ["complete", "gaps", "ragged"])
@pytest.mark.parametrize("name", TERMS)
def test_each_term_equals_a_dense_solve(name, storage):
    y = DATA.y if storage == "complete" else with_gaps(DATA.y, 0.8 if storage == "ragged" else 0.2)
    y = y.copy()
    y[:, 3] = DATA.y[:, 3]  # an empty curve would not count in the centring
    weights = 1.0 if storage != "gaps" else np.random.default_rng(0).uniform(0.5, 2, y.shape)
    design, coef, inverse, df = dense_solution(y, [name], 0.03, weights)
    given = y.copy(data=weights) if storage == "gaps" else None
    fit = fit_terms(padded(y) if storage == "ragged" else y, [name], lam=0.03, weights=given)
    band = fit.band(at=DATA.t, kind="bayes")
    assert_allclose(band.estimate, design @ coef, atol=1e-8)
    assert_allclose(band.se**2, float(fit.sigma2) * np.einsum("itp,pq,itq->it", design, inverse, design), rtol=1e-6)
    assert_allclose(fit.df.sum(), df)


def test_several_terms_agree_with_mgcv_on_the_same_matrices():
    # From mgcv_pffr.py. Both searches stop within about 1e-4 of the optimum of a flat criterion.
    theirs = json.loads((Path(__file__).parents[1] / "reference" / "mgcv_pffr.json").read_text())
    for criterion in ("reml", "gcv"):
        fit = fit_terms(DATA.y, theirs["terms"], lam=criterion)
        band = fit.band(kind="bayes").isel(curve=slice(5))
        assert_allclose(band.estimate.values.ravel(), theirs[criterion]["fitted"], atol=1e-3)
        assert_allclose(band.se.values.ravel(), theirs[criterion]["se"], rtol=5e-3)
        assert abs(fit.df.sum() - theirs[criterion]["df"]) < 0.05


@pytest.mark.parametrize("share", [0, 0.1])
def test_gls_equals_a_dense_solve_with_its_own_precision(share):
    y = with_gaps(DATA.y, share)
    fit = fit_terms(y, ["ff(x)", "w"], lam=0.03, errors="gls")
    errors = model_of(fit).problem.whitener
    shapes = errors.basis(y.t.values) @ errors.factor
    precision = np.linalg.inv(shapes @ shapes.T + errors.noise * np.eye(len(shapes)))
    design, coef, _, _ = dense_solution(y, ["ff(x)", "w"], 0.03, precision=precision)
    assert_allclose(fit.fitted, design @ coef, atol=1e-8)


def test_effects_add_up_to_the_prediction():
    fit = fit_terms(DATA.y, ["ff(x)", "w", "g", "s(z)", "c(v)"], lam="reml")
    x, w, v = (DATA[name] - DATA[name].mean("curve") for name in "xwv")
    total = fit.effect("intercept").estimate + (fit.effect("ff( x )").estimate * x).integrate("s")
    total = total + fit.effect("w").estimate * w + fit.effect("c(v)").estimate * v
    total = total + (
        fit.effect("g").estimate.rename(g="level") * (DATA.g == xr.DataArray(["b", "c"], {"level": ["b", "c"]}))
    ).sum("level")
    total = total + fit.effect("s(z)", at={"z": DATA.z.values}).estimate.rename(z="curve").assign_coords(
        curve=DATA.curve
    )
    assert_allclose(total.T, fit.fitted, atol=1e-9)
    assert_allclose(fit.predict(DATA), fit.fitted, atol=1e-9)
    assert_allclose(fit.predict(DATA.isel(curve=3)), fit.fitted[3], atol=1e-9)
    step = (fit.predict(DATA.assign(z=DATA.z + 1e-6), extrapolate=True) - fit.fitted) / 1e-6
    assert_allclose(fit.predict(deriv={"z": 1}), step, atol=1e-4)
    assert_allclose(fit.r2, 1 - (fit.residuals**2).sum() / ((DATA.y - DATA.y.mean("curve")) ** 2).sum())


@pytest.mark.parametrize("errors", ["independent", "gls"])
@pytest.mark.parametrize("share", [0, 0.15])
def test_theorem_3_varying_coefficients_spend_p_everywhere(errors, share):
    fit = with_gaps(DATA.y, share).fda.pffr("w + g", DATA, "t", errors=errors)
    assert_allclose(fit.pointwise_df(), 4, atol=1e-8)


@pytest.mark.parametrize("name", ["ff(x)", "ff(u, past=True)"])
def test_pointwise_df_sums_the_block_traces_of_the_hat_matrix(name):
    fit, expected = fit_terms(DATA.y, [name], lam=0.03), 0
    for i in range(DATA.sizes["curve"]):
        expected += fit_terms(DATA.y + (DATA.curve == i), [name], lam=0.03).fitted[i] - fit.fitted[i]
    assert_allclose(fit.pointwise_df(), expected, atol=1e-8)


def test_the_order_of_two_predictors_does_not_matter():
    data = fdaxr.simulate.function_on_function(n=40)
    one, other = (data.y.fda.pffr(formula, data, "t", lam="reml") for formula in ("ff(x1) + ff(x2)", "ff(x2) + ff(x1)"))
    assert_allclose(one.fitted, other.fitted, atol=1e-6)
    assert (one.effect("ff(x1)").estimate.dims, one.effect("ff(x2)").estimate.dims) == (("t", "s"), ("t", "r"))
    assert_allclose(one.refit(lam=one.lam).fitted, one.fitted)


def test_gaps_in_predictors_are_reconstructed_and_nobody_is_dropped_unannounced():
    data = fdaxr.simulate.function_on_function(n=64)
    whole = data.y.fda.pffr("ff(x1)", data, "t")
    data["x1"][:13, 10:16] = np.nan
    fit = data.y.fda.pffr("ff(x1)", data, "t")
    assert "gaps in 13 curves of 'x1' were reconstructed" in fit.summary()
    assert np.abs(fit.fitted - whole.fitted).max() < 0.1 * whole.fitted.std()
    assert_allclose(fit.predict(data), fit.fitted)
    assert_allclose(fit.predict({"x1": padded(data.x1, "s")}), fit.fitted)
    data["x1"][5] = np.nan
    with pytest.warns(fdaxr.FdaxrWarning, match="Dropped 1 curve without 'x1': '5'"):
        data.y.fda.pffr("ff(x1)", data, "t")


def test_noisy_and_sparse_predictors():
    data = fdaxr.simulate.function_on_function(predictor_noise=0.2, predictor_points=(12, 25))
    sparse = {"x1": padded(data.x1, "s"), "x2": data.x2}
    fit = data.y.fda.pffr("ff(x1, basis=5) + ff(x2, basis=5, denoise=True)", sparse, "t")
    assert ((fit.fitted - data.signal) ** 2).mean() < 0.01 * data.signal.var()


def test_categories_get_labelled_effects_and_unseen_levels_are_named():
    data = DATA.assign(h=("curve", np.resize(["no", "yes"], 30)))
    fit = data.y.fda.pffr("g + h", data, "t")
    assert [*fit.effect("g").g.values, *fit.effect("h").h.values] == ["b", "c", "yes"]
    with pytest.raises(ValueError, match="level 'z'"):
        fit.predict({"g": ["a", "z"], "h": ["no", "no"]})
    assert data.y.fda.pffr("g - 1", data, "t").effect("g").g.values.tolist() == ["a", "b", "c"]


@pytest.mark.parametrize("level", [lambda x: x.mean("s"), lambda x: x.integrate("s") / 3])
def test_predictors_that_integrate_to_zero_cannot_determine_the_surface(level):
    with pytest.warns(fdaxr.FdaxrWarning, match="not identifiable"):
        fit = DATA.y.fda.pffr("ff(x)", {"x": DATA.x - level(DATA.x)}, "t")
    assert np.abs(fit.effect("ff(x)").estimate).max() < 20


def test_terms_are_kept_apart():
    both = DATA.y.fda.pffr("z + s(z) + w + c(w)", DATA, "t")
    assert "s(z) is constrained" in both.summary()
    with pytest.warns(fdaxr.FdaxrWarning, match="Part of twice is not identifiable"):
        DATA.y.fda.pffr("w + twice", DATA.assign(twice=2 * DATA.w), "t")


@pytest.mark.filterwarnings("ignore:90 curves duplicate")
def test_clusters_reach_the_variance_the_folds_and_the_bootstrap():
    copies = DATA.isel(curve=np.repeat(np.arange(30), 4)).assign_coords(
        curve=np.arange(120), id=("curve", np.repeat(np.arange(30), 4))
    )
    once = DATA.y.fda.pffr("w", DATA, "t", lam="cv", errors="independent")
    clustered = copies.y.fda.pffr("w", copies, "t", lam="cv", errors="independent", cluster="id")
    assert_allclose(clustered.fitted[::4], once.fitted, atol=1e-6)
    assert_allclose(clustered.effect("w").se, once.effect("w").se, rtol=1e-5)
    assert_allclose(clustered.test("w").p_value, once.test("w").p_value, rtol=0.05)
    assert_allclose(clustered.bootstrap(10).effect("w").se, once.bootstrap(10).effect("w").se, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.* curves duplicate")
def test_a_replicate_is_the_fit_to_resampled_curves():
    options = {"basis": {"intercept": 25, "g": 10}, "lam": "reml", "errors": "independent"}
    fit = DATA.y.fda.pffr("g", DATA, "t", **options)
    rows = model_of(fit).problem.response.order[np.random.default_rng([7, 1]).integers(30, size=30)]
    again = DATA.y[rows].fda.pffr("g", DATA.isel(curve=rows), "t", **options)
    assert_allclose(fit.bootstrap(2, seed=7)._replicates[1], model_of(again).record.coef, atol=2e-3)


def test_bootstrap_with_gaps_and_a_rare_level():
    data = DATA.assign(g=("curve", ["rare"] * 2 + ["common"] * 28))
    fit = with_gaps(data.y, 0.5).fda.pffr("g + ff(x, basis=4)", data, "t", lam="reml")
    with pytest.warns(fdaxr.FdaxrWarning, match="replicates failed"):
        boot = fit.bootstrap(40)
    assert 0 < boot.failed < 15
    for simultaneous in (False, True):
        band = boot.effect("ff(x)", simultaneous=simultaneous)
        assert band.sizes == fit.effect("ff(x)").sizes
        assert (band.lower < band.upper).all()


def test_smooth_residuals_and_a_true_surface_of_zero():
    covered, p_values = {"robust": [], "bayes": []}, []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        data = fdaxr.simulate.function_on_function(n=50, seed=seed)
        y = data.y.copy(
            data=rng.normal(size=(50, 3)) @ np.cos(np.outer(range(3), data.t / 2)) + rng.normal(0, 0.2, (50, 60))
        )
        fit = y.fda.pffr("ff(x1, basis=5)", data, "t", lam="reml", errors="independent")
        for kind, found in covered.items():
            band = fit.effect("ff(x1)", kind=kind)
            found.append(((band.lower < 0) & (band.upper > 0)).mean())
        p_values.append(fit.test("ff(x1)").p_value)
    assert np.mean(covered["robust"]) > 0.9 > 0.7 > np.mean(covered["bayes"])
    assert 0.3 < np.mean(p_values) < 0.7


def test_tests_of_shape_tell_a_plane_from_a_wave():
    data = fdaxr.simulate.function_on_function()
    noise = data.y - data.signal
    plane = (data.x1 * (data.t + data.s) / 4).integrate("s") + noise
    wave, flat = (
        y.fda.pffr("ff(x1, basis=5)", data, "t") for y in ((data.x1 * data.beta1).integrate("s") + noise, plane)
    )
    assert wave.test("ff(x1)", null="linear").p_value < 1e-4
    assert flat.test("ff(x1)", null="constant").p_value < 1e-4 < 0.01 < flat.test("ff(x1)", null="linear").p_value
    pointwise, whole = (flat.effect("ff(x1)", simultaneous=option) for option in (False, True))
    assert 2.6 < ((whole.upper - whole.estimate) / pointwise.se).mean() < 3.8


def test_the_intercept_alone_smooths_the_mean():
    basis, y = splines(0, 2, 6), DATA.y
    fit = y.fda.pffr("1", dim="t", basis=6, penalty=2, lam=0.5, errors="independent")
    design = basis(y.t)
    expected = design @ np.linalg.solve(
        30 * design.T @ design + 0.5 * integrated(basis, 2), design.T @ y.sum("curve").values
    )
    assert_allclose(fit.effect("intercept").estimate, expected)


def test_memory_stays_small_on_a_fine_grid():
    import tracemalloc

    rng, t = np.random.default_rng(0), np.linspace(0, 1, 571)
    x, y = (xr.DataArray(rng.normal(size=(268, 571)).cumsum(axis=1), {"t": t}, ("curve", "t")) for _ in range(2))
    tracemalloc.start()
    y.fda.pffr("ff(x)", {"x": x}, "t").effect("ff(x)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6


def test_the_p_value_of_a_predictor_with_few_shapes_does_not_depend_on_its_unit():
    from fits import data

    own = data(gaps=0.1)
    fits = [own.y.fda.pffr("c(ff(x, denoise=True))", {"x": own.x * unit}, "t") for unit in (1, 1 + 1e-13, 3)]
    found = [float(fit.test("c(ff(x))").p_value) for fit in fits]
    assert_allclose(found, found[0], rtol=1e-3)


def test_the_likelihood_ratio_is_that_of_the_mixed_model_written_out():
    from scipy.optimize import minimize_scalar

    from fdaxr._methods.fit import model_of

    rng = np.random.default_rng(0)
    z = rng.random(60)
    y = xr.DataArray(5 + z + 0.3 * np.sin(6 * z) + rng.normal(0, 0.4, 60), {"z": ("subject", z)}, "subject", "y")
    fit = y.fda.pfr("s(z)")
    design = model_of(fit).design
    penalty = design.parts.sum(axis=0)
    fixed, random = design.inputs[:, penalty == 0], design.inputs[:, penalty > 0] / np.sqrt(penalty[penalty > 0])

    def deviance(log):
        inverse = np.linalg.inv(np.eye(60) + np.exp(log) * random @ random.T)
        inner = fixed.T @ inverse @ fixed
        rest = y.values - fixed @ np.linalg.solve(inner, fixed.T @ inverse @ y.values)
        return 58 * np.log(rest @ inverse @ rest) - np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(inner)[1]

    found = fit.test("s(z)", null="linear", kind="lrt")
    assert_allclose(found.statistic, deviance(-60) - minimize_scalar(deviance, bounds=(-15, 10)).fun, rtol=1e-4)
    # The null distribution has about two thirds of its mass at 0, and the rest near a χ² with one degree of freedom.
    from scipy.stats import chi2

    assert 0.2 < found.p_value / chi2.sf(found.statistic, 1) < 0.5


def test_the_likelihood_ratio_test_needs_independent_errors():
    from fits import data

    y = data().y
    for options in ({}, {"errors": "independent", "cluster": "person"}):
        with pytest.raises(ValueError, match="errors='independent'"):
            y.fda.pffr("age", dim="t", **options).test("age", kind="lrt")
    fit = (y + 3).fda.pffr("age", dim="t", errors="independent")
    assert fit.test("intercept", kind="lrt").p_value < 1e-3
