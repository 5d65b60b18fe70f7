import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import integrated, padded, splines, with_gaps
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import fdaxr
from fdaxr._core.varying.tensor import Tensor
from fdaxr._methods.fit import model_of
from fdaxr._methods.prediction import Derivative
from fdaxr._methods.varying.folds import deal
from fdaxr._methods.varying.options import METHODS

RNG = np.random.default_rng(2)
T, S = np.r_[10, 20, RNG.uniform(10, 20, 22).round(1)], np.linspace(0, 3, 14)
TRUTH = np.sin(np.outer(T - 10, 0.2 + S / 8)) + S
Y = xr.DataArray(
    TRUTH + RNG.normal(0, 0.1, TRUTH.shape).cumsum(axis=1), {"age": ("subject", T), "s": S}, ("subject", "s"), "y"
)
BT, BS = splines(10, 20, 6), splines(0, 3, 7)


def small(method, y=Y, **options):
    return y.fda.varying_smoother(
        "age", "s", method=method, predictor_basis=6, basis=None if method == "separate" else 7, **options
    )


def textbook(fit):
    """The paper's estimator as a function of the responses, with all tuning and components held at the fit's."""
    method, bt, bs = fit.method, BT(T), BS(S)
    pt, ps, qt, qs = integrated(BT, 2), integrated(BS, 2), integrated(BT, 0), integrated(BS, 0)
    lam_t, project = fit.predictor_lam.values, bs @ np.linalg.pinv(bs)

    def smooth(columns):
        return np.column_stack(
            [bt @ np.linalg.solve(bt.T @ bt + lam * pt, bt.T @ y) for lam, y in zip(lam_t, columns.T, strict=True)]
        )

    if "tp" in method:
        coarse = splines(0, 3, 5)
        breaks = np.union1d(coarse.t, BS.t)
        nodes, weights = np.polynomial.legendre.leggauss(8)
        at = (breaks[:-1, None] + np.diff(breaks)[:, None] * (nodes + 1) / 2).ravel()
        weights = (np.diff(breaks)[:, None] * weights / 2).ravel() * (coarse(at) @ np.resize(lam_t, 5))
        penalty = float(fit.lam) * np.kron(qt, ps) + np.kron(pt, BS(at).T * weights @ BS(at))
        factor = model_of(fit).record.choices.whitener.forward(np.eye(len(S))) if "gls" in method else np.eye(len(S))
        left = np.kron(bt.T, bs.T @ factor.T @ factor)
        hat = np.kron(bt, bs) @ np.linalg.solve(left @ np.kron(bt, bs) + penalty, left)
        return lambda y: (hat @ y.ravel()).reshape(y.shape)
    if method == "separate":
        return smooth
    if method == "2s-pen":
        return lambda y: smooth(y) @ bs @ np.linalg.solve(bs.T @ bs + float(fit.lam) * ps, bs.T)
    root = np.linalg.cholesky(qs)
    v = np.linalg.solve(
        root.T, np.linalg.eigh(np.cov((Y.values @ np.linalg.pinv(bs).T @ root).T))[1][:, ::-1][:, : fit.n_components]
    )
    if method == "fpc-scores":
        return lambda y: (
            y.mean(axis=0) @ project + smooth((y - y.mean(axis=0)) @ np.linalg.pinv(bs).T @ qs @ v) @ (bs @ v).T
        )
    inner = v.T @ (bs.T @ bs + (float(fit.lam) if method == "2s-penfpc" else 0) * ps) @ v
    return lambda y: (
        y.mean(axis=0) @ project + (smooth(y) - y.mean(axis=0)) @ bs @ v @ np.linalg.solve(inner, (bs @ v).T)
    )


@pytest.mark.parametrize("method", METHODS)
def test_fit_df_leverage_and_band_equal_those_of_the_hat_matrix(method):
    fit = small(
        method,
        **({"lam": 0.01, "predictor_lam": (3.0, 0.5, 2, 9, 1) if "adapt" in method else 2} if "tp" in method else {}),
    )
    estimator = textbook(fit)
    hat = np.array([estimator(unit.reshape(Y.shape)) for unit in np.eye(Y.size)]).reshape(*Y.shape, *Y.shape)
    assert_allclose(fit.fitted, estimator(Y.values), atol=1e-8, rtol=0)
    assert_allclose(fit.leverage(), np.einsum("ikil->il", hat), atol=1e-8, rtol=0)
    assert_allclose(fit.pointwise_df(), np.einsum("ikil->l", hat), atol=1e-8, rtol=0)
    scaled = (fit.residuals / np.sqrt(len(T) - fit.pointwise_df())).values
    variance = np.einsum("jkil,km,jmil->il", hat, scaled.T @ scaled, hat, optimize=True)
    assert_allclose(fit.band(kind="conditional").se ** 2, variance, rtol=1e-6)
    assert_allclose(
        fit.r2, 1 - (fit.residuals**2).sum("subject").integrate("s") / (Y.var("subject") * len(T)).integrate("s")
    )


@pytest.mark.parametrize("method", METHODS)
def test_each_choice_can_be_given_back(method):
    fit = small(method)
    given = {"predictor_lam": fit.predictor_lam, "n_components": fit.n_components}
    again = fit.refit(**given, **({"lam": fit.lam} if fit.lam.ndim == 0 else {}))
    assert_allclose(again.fitted, fit.fitted, atol=1e-7)


def test_theorems_1_and_2_agree_with_numerical_integration():
    fit = small("tp-ols-adapt")
    tensor = Tensor(model_of(fit).operator.t, model_of(fit)._line.s, 5)
    (turn_t, _), (turn_s, _) = tensor._turned
    coef, t, s = RNG.normal(size=(6, 7)), np.linspace(10, 20, 1501), np.linspace(0, 3, 1501)
    theta = turn_t @ coef @ turn_s.T
    along_s, along_t = (BT(t) @ theta @ BS(s, 2).T) ** 2, (BT(t, 2) @ theta @ BS(s).T) ** 2
    expected = [
        trapezoid(trapezoid(part, s), t) for part in (along_s, *(along_t * weight for weight in splines(0, 3, 5)(s).T))
    ]
    assert_allclose(tensor.parts @ coef.ravel() @ coef.ravel() * np.exp(tensor.log_scales), expected, rtol=2e-4)
    plain = Tensor(tensor.t, tensor.s)
    assert_allclose(
        plain.parts @ coef.ravel() ** 2 * np.exp(plain.log_scales), [expected[0], sum(expected[1:])], rtol=2e-4
    )


def test_separate_is_smooth_at_each_location():
    y = with_gaps(Y)
    fit, each = small("separate", y), y.fda.smooth("age", basis=6, shared=False)
    assert_allclose(fit.fitted, each.fitted)
    assert_allclose(fit.pointwise_df(), each.df)
    assert_allclose(fit.band(kind="total").se, each.band(kind="total").se)


def test_with_gaps_the_two_step_df_is_still_that_of_the_hat_matrix():
    y = with_gaps(Y)
    fit = small("2s-pen", y)
    fixed = {"lam": fit.lam, "predictor_lam": fit.predictor_lam}
    moved = [
        small("2s-pen", y + (np.arange(len(T)) == i)[:, None], **fixed).fitted[i] - fit.fitted[i] for i in range(len(T))
    ]
    assert_allclose(fit.leverage(), moved, atol=1e-8)
    assert_allclose(fit.pointwise_df(), np.sum(moved, axis=0), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("storage", ["gaps", "ragged"])
def test_gaps_and_ragged_responses(method, storage):
    y = with_gaps(Y, 0.15 if storage == "gaps" else 0.5)
    if storage == "ragged":
        y = padded(y, "s")
        y["s"] = y.s + np.random.default_rng(0).uniform(-0.02, 0.02, y.shape)
    fit = small(method, y)
    assert np.sqrt(np.mean((fit.predict(at=S[1:-1]).values - TRUTH[:, 1:-1]) ** 2)) < 0.2
    assert "pooled" in fit.summary() or "each location was smoothed on the curves that have it" in fit.summary()
    assert np.isfinite(fit.band(at=S[1:-1], simultaneous=True).upper).all()


@pytest.mark.parametrize(("method", "kept"), [("2s-pen", 0.4), ("tp-ols", 0.6), ("tp-gls", 0.4), ("2s-pen", "ragged")])
def test_gaps_do_not_shrink_the_effect_or_the_noise(method, kept):
    found = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        z, shape = rng.uniform(size=80), (80, 30)
        y = xr.DataArray(z[:, None] + rng.normal(size=shape), {"z": ("id", z)}, ("id", "visit"))
        if kept == "ragged":
            y["s"] = y.dims, np.sort(rng.uniform(size=shape))
        else:
            y = y.assign_coords(s=("visit", np.linspace(0, 1, 30))).where(rng.uniform(size=shape) < kept)
        fit = y.fda.varying_smoother("z", "s", method=method, basis=8, predictor_basis=6)
        band = fit.band([0.1, 0.9], at=np.linspace(0.05, 0.95, 10))
        covered = (band.lower < band.z) & (band.z < band.upper)
        found.append([band.estimate.diff("z").mean() / 0.8, fit.sigma2.mean(), covered.mean()])
    slope, noise, coverage = np.mean(found, axis=0)
    assert abs(slope - 1) < 0.15  # three standard errors
    assert abs(noise - 1) < 0.1
    assert coverage > 0.85


def test_derivatives_peaks_and_a_date_as_predictor():
    days = pd.Timestamp("2020") + pd.to_timedelta(T, "D")
    y = Y.copy(data=-((T[:, None] - 12 - 4 * S) ** 2)).assign_coords(age=("subject", days))
    fit = small("2s-pen", y, lam=1e-9, predictor_lam=1e-9)
    assert_allclose(fit.predict(deriv={"age": 1}), -2 * (T[:, None] - 12 - 4 * S), atol=1e-4)
    assert_allclose(fit.predict("2020-01-16", at=1.0, deriv={"s": 1, "age": 1}), 8, atol=1e-4)
    peak = fit.peak()
    assert_allclose(
        (peak - np.datetime64("2020-01-01")) / np.timedelta64(1, "D"), np.minimum(12 + 4 * S, 20), atol=1e-4
    )
    assert (peak.at_edge == (S > 2)).all()


def test_the_linearity_test_holds_its_level_and_finds_curves():
    t = np.linspace(0, 1, 40)
    values = 3 * t[:, None] + np.random.default_rng(0).normal(size=(40, 3000))
    values[:, :50] += 3 * np.sin(2 * np.pi * t)[:, None]
    y = xr.DataArray(values, {"age": ("subject", t), "s": np.arange(3000)}, ("subject", "s"))
    test = y.fda.varying_smoother("age", "s", method="separate").linearity_test(n=10_000)
    assert 0.035 < (test.p_value[50:] < 0.05).mean() < 0.065
    assert (test.p_adjusted[:50] < 0.05).all()
    assert (test.p_adjusted[50:] < 0.05).sum() < 10


def test_compare_cross_validates_whole_curves():
    fits = [small("separate"), small("2s-pen")]
    table = fdaxr.compare(fits, repeats=1, plot=True)
    folds = deal(model_of(fits[0]).by_location, None, 1)
    errors = [
        small("separate", Y[folds != f]).predict(Y.age[folds == f], extrapolate=True) - Y[folds == f] for f in range(5)
    ]
    assert_allclose(table.error.sel(fit="separate"), np.mean(np.concatenate(errors) ** 2))
    assert_allclose(table.df, [fit.pointwise_df().mean() for fit in fits])


def volume(n=30):
    rng, (x, y, z) = np.random.default_rng(0), np.ogrid[-1:1:9j, -1:1:8j, -1:1:7j]
    t = np.linspace(0, 1, n)[:, None, None, None]
    truth = np.where(x**2 + y**2 + z**2 < 1, 100 + (x + 1) * np.sin(3 * t) + y * z, np.nan)
    coords = {"age": ("subject", t.ravel()), "x": x.ravel(), "y": y.ravel(), "z": z.ravel()}
    return xr.DataArray(truth + rng.normal(0, 0.5, truth.shape), coords, ("subject", "x", "y", "z")), truth


def test_a_masked_volume():
    data, truth = volume()
    fit = data.fda.varying_smoother("age", ("x", "y", "z"))
    assert (fit.fitted.isnull() == data.isnull()).all()
    assert ((fit.fitted - truth) ** 2).mean() < 0.4 * ((fit.refit(method="separate").fitted - truth) ** 2).mean()
    fixed = {"lam": fit.lam, "predictor_lam": fit.predictor_lam}
    moved = data.copy()
    moved[4] += 1
    assert_allclose(
        fit.leverage()[4],
        (moved.fda.varying_smoother("age", ("x", "y", "z"), **fixed).fitted - fit.fitted)[4],
        atol=1e-8,
    )
    assert_allclose(fit.pointwise_df(), fit.leverage().sum("subject", min_count=1))
    turned = data.transpose("z", "subject", "y", "x").fda.pointwise_df("age", ("y", "z", "x"))
    assert_allclose(turned.transpose("x", "y", "z"), fit.pointwise_df())
    band = fit.band()
    assert ((band.lower < truth) & (truth < band.upper)).sum() > 0.88 * data.count()
    assert fit.predict([0.2, 0.4]).dims == ("age", "x", "y", "z")
    assert fit.peak().dims == fit.linearity_test(n=100).p_value.dims == ("x", "y", "z")
    assert np.isfinite(fdaxr.compare([fit], repeats=1).error)


def test_the_second_step_of_an_image_is_whittakers_smoother_on_each_run():
    data = volume()[0].isel(z=3)
    data[:, 4, 3] = np.nan
    first, second = (
        data.fda.varying_smoother("age", ("x", "y"), method=m, lam=lam)
        for m, lam in (("separate", None), ("2s-pen", 2.0))
    )
    image = first.fitted[0].values
    for lines in (image.T, image):
        for line in lines:
            inside = np.flatnonzero(~np.isnan(line))
            for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1):
                difference = np.diff(np.eye(len(run)), 2, axis=0)
                line[run] = np.linalg.solve(np.eye(len(run)) + 2 * difference.T @ difference, line[run])
    assert_allclose(second.fitted[0], image)


@pytest.mark.parametrize("level", [0, 1e7])
def test_a_shared_predictor_lam_is_cross_validated_as_one_for_each_voxel_is(level):
    fit = (volume()[0] + level).fda.varying_smoother("age", ("x", "y", "z"))
    for lam in (1e-4, 1e-2, 1.0):
        fit = fit.refit(predictor_lam=lam)
        each = fit.refit(predictor_lam=xr.full_like(fit.predictor_lam, lam))
        assert_allclose(fit.lam, each.lam, rtol=1e-5)


def test_edges_far_above_the_noise_are_not_blurred():
    data, truth = volume()
    step = 100 * (data.x > 0)
    fit = (data + step).fda.varying_smoother("age", ("x", "y", "z"))
    errors = [((own.fitted - step - truth) ** 2).mean() for own in (fit, fit.refit(method="separate"))]
    assert errors[0] < 1.02 * errors[1]


def test_a_volume_with_steps_that_are_nearly_even():
    data = volume()[0]
    nudged = data.assign_coords(y=data.y + 1e-7 * np.cos(np.arange(8) ** 2))
    even, uneven = (own.fda.varying_smoother("age", ("x", "y", "z"), lam=3.0).band() for own in (data, nudged))
    assert_allclose(even.lower, uneven.lower, atol=1e-5)


@pytest.mark.parametrize("size", [2, 7])
def test_the_size_of_the_basis_of_an_adaptive_lam(size):
    from fits import data

    y, bases = data().y, {"basis": 6, "predictor_basis": 5}
    fit = y.fda.varying_smoother("age", "t", method="tp-ols-adapt", lam_basis=size, **bases)
    assert fit.predictor_lam.size == size
    plain = fit.refit(method="tp-ols", lam=0.1, predictor_lam=0.01)
    assert_allclose(fit.refit(lam=0.1, predictor_lam=[0.01] * size).fitted, plain.fitted, atol=1e-8)
    with pytest.raises(ValueError, match="lam_basis=3 does not apply"):
        plain.refit(lam_basis=3)


@pytest.mark.parametrize("cluster", [None, "family"])
def test_the_band_of_a_few_voxels_is_that_of_the_whole_volume(cluster):
    data = volume()[0]
    subject = data.age.dims[0]
    data = data.assign_coords(family=(subject, np.arange(data.sizes[subject]) // 2))
    model = model_of(data.fda.varying_smoother("age", [dim for dim in data.dims if dim != subject], cluster=cluster))
    at, valid = model.basis.grid(7), model.separate.valid
    rows = np.r_[np.flatnonzero(valid)[::40], np.flatnonzero(~valid)[0]]
    whole = model.predicted(None, Derivative(), False).errors(at, "robust", None).se
    assert_allclose(model.some(rows, Derivative()).errors(at, "robust", None).se, whole[rows], rtol=1e-6)
