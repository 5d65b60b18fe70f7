"""Counts, yes-or-no curves and heavy tails in pffr; pfr; and cross_validate."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fits import FITS, data, volume
from helpers import integrated, padded, rms, splines, with_gaps
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.optimize import minimize
from textbook import family_data

import fdaxr
from benchmarks.studies.families import curves_of, numbers_of
from fdaxr._methods.fit import model_of

MGCV = json.loads((Path(__file__).parents[1] / "reference" / "mgcv_families.json").read_text())
quiet = pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")


def fitted(family, y=None, **options):
    d = family_data(family)
    formula = "ff(x, basis=(6, 5), penalty=2) + w" + " + offset(exposure)" * bool(d.exposure.any())
    options = {"basis": 6, "penalty": 2, "errors": "independent", "weights": d.trials} | options
    return (d.y if y is None else y).fda.pffr(formula, d, "t", family=family, **options)


def first_links(fit, family):
    return (fit.predict(scale="link") - family_data(family).exposure).values[:4].ravel()


@quiet
@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
def test_with_the_same_lam_a_family_agrees_with_mgcv(family):
    fit = fitted(family, lam=0.05)
    assert_allclose(first_links(fit, family), MGCV[family]["given"], atol=1e-5)
    assert_allclose(fit.deviance, MGCV[family]["deviance"], rtol=1e-6)


@quiet
@pytest.mark.parametrize("family", MGCV)
def test_with_lam_chosen_it_is_within_a_fifth_of_a_standard_error(family):
    # With the gamma data mgcv's own criterion has two minima that differ by 0.001, and mgcv takes this one.
    fit, theirs = fitted(family, lam={"ff(x): s": 30.6} if family == "gamma" else "reml"), MGCV[family]
    assert (np.abs(first_links(fit, family) - theirs["link"]) / theirs["se"]).max() < 0.2
    assert_allclose(fit.band(kind="bayes", scale="link").se.values[:4].ravel(), theirs["se"], rtol=0.1)
    if "theta" in theirs:
        assert_allclose(model_of(fit).family.shape, np.ravel(theirs["theta"])[0], rtol=0.15)


@quiet
@pytest.mark.parametrize("family", MGCV)
def test_gaps_order_and_files_change_nothing(family, tmp_path):
    d = family_data(family)
    y = with_gaps(d.y, 0.6)
    fit, moved = (fitted(family, own, errors="gls") for own in (y, padded(y)[::-1]))
    assert_allclose(moved.band(d, at=d.t).upper, fit.band().upper, rtol=1e-3, atol=1e-3)
    fit.save(tmp_path / "fit.nc")
    loaded = fdaxr.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(loaded.band(), fit.band())
    assert loaded.summary() == fit.summary()


def test_bands_are_the_links_transformed():
    fit = curves_of("binomial", 0).y.assign_attrs(units="1").fda.pffr("w", dim="t", family="binomial")
    band, link = fit.band(simultaneous=True), fit.band(simultaneous=True, scale="link")
    for name in ("estimate", "lower", "upper"):
        assert_allclose(band[name], 1 / (1 + np.exp(-link[name])))
    assert_allclose(band.se, link.se * band.estimate * (1 - band.estimate))
    assert_allclose(fit.fitted, band.estimate)
    assert ("units" in band.lower.attrs, "units" in link.lower.attrs, "units" in fit.effect("w").attrs) == (
        True,
        False,
        False,
    )
    with pytest.raises(ValueError, match="deriv needs scale='link'"):
        fit.predict(deriv=1)
    with pytest.raises(ValueError, match="observations=True does not apply"):
        fit.band(observations=True)


def test_an_offset_is_added_as_it_is():
    d = data()
    d["u"] = d.x.rename(s="t")
    for name in ("age", "u"):
        fit, plain = (
            d.y.fda.pffr(f"group + offset({name})", d, "t", basis=8),
            (d.y - d[name]).fda.pffr("group", d, "t", basis=8),
        )
        assert_allclose(fit.predict(d), plain.fitted + d[name], atol=2e-3)


def test_correlated_counts_are_covered_and_named():
    errors = []
    for seed in range(10):
        d = curves_of("poisson", seed, latent=True)
        fit = d.y.fda.pffr("w", dim="t", family="poisson")
        errors.append(
            [(band.estimate - d.effect) / band.se for band in (fit.effect("w"), fit.effect("w", kind="bayes"))]
        )
    robust, bayes = (rms(own) for own in np.swapaxes(errors, 0, 1))
    assert robust < 1.25 < 1.6 < bayes
    fit = (3 * d.y).fda.pffr("w", dim="t", family="poisson")
    assert {"family": "negbin"} in [own.remedy for own in fit.check().findings]
    assert {"family": "negbin"} in [own.remedy for own in fit.refit(family="gaussian").check().findings]


def test_t_is_not_moved_by_wild_values():
    d = fdaxr.simulate.mixed(visits=1, subject_sd=0)
    rng, truth = np.random.default_rng(0), d.intercept + d.dose * d.dose_effect
    clean = d.y - d.within - (d.group == "treated") * d.group_effect
    wild = clean + (rng.random(clean.shape) < 0.02) * rng.normal(0, 30, clean.shape)
    with pytest.warns(fdaxr.FdaxrWarning, match="family='t'"):
        spoilt = wild.fda.pffr("dose", dim="t")
    errors = [rms(fit.fitted - truth) for fit in (clean.fda.pffr("dose", dim="t"), spoilt.refit(family="t"), spoilt)]
    assert errors[1] < 1.3 * errors[0] < 0.5 * errors[2]


@pytest.mark.parametrize(
    ("family", "value"), [("binomial", 2), ("poisson", -1), ("poisson", 0.5), ("negbin", 1.5), ("gamma", 0)]
)
def test_an_impossible_value_is_shown(family, value):
    y = xr.ones_like(data().y)
    y[3, 0] = value
    with pytest.raises(ValueError, match=f"is {value} for curve 3 at t 0, but family='{family}' takes"):
        y.fda.pffr("age", dim="t", family=family)


def test_zeros_and_separation_give_finite_results():
    y = curves_of("poisson", 0).y
    band = y.where(y.t < 0.6, 0).fda.pffr("w", dim="t", family="poisson").band()
    assert np.isfinite(band.estimate).all()
    assert band.estimate.sel(t=slice(0.7, 1)).max() < 0.01
    d = numbers_of("binomial", 0, 60)
    with pytest.warns(fdaxr.FdaxrWarning, match="no finite estimate"):
        fit = (d.z > 0).fda.pfr("z", d)
    assert np.isfinite(fit.band().to_dataarray()).all()
    assert abs(fit.residuals).max() < 0.01


@quiet
def test_far_levels_fill_values_and_great_skew():
    d, rng = data(40, 40), np.random.default_rng(0)
    y = d.y.copy(data=np.sin(3 * d.t.values) + rng.standard_t(3, d.y.shape))
    fit = y.fda.pffr("age", dim="t", family="t")
    assert_allclose((y + 1e9).fda.pffr("age", dim="t", family="t").fitted - 1e9, fit.fitted, atol=1e-3)
    filled = y.where(rng.random(y.shape) > 0.01, 1e20).fda.pffr("age", dim="t", family="t")
    assert rms(filled.fitted - fit.fitted) < 0.05
    assert rms(y.copy(data=rng.gamma(0.1, 10, y.shape)).fda.pffr("age", dim="t", family="gamma").fitted - 1) < 0.4


def test_an_exposure_without_its_logarithm_and_too_few_subjects():
    y = curves_of("poisson", 0).y
    with pytest.raises(ValueError, match="give its logarithm"):
        y.fda.pffr("offset(people)", {"people": 500 + 100 * y.w}, "t", family="poisson")
    d = numbers_of("gaussian", 0, 7)
    with pytest.warns(fdaxr.FdaxrWarning, match="degrees of freedom from 7 values"):
        d.y.fda.pfr("lf(x) + s(z)", d)


def test_a_term_with_a_bar_names_the_way():
    with pytest.raises(ValueError, match="Use cluster='person'"):
        np.exp(data().y).fda.pffr("(1 | person)", dim="t", family="gamma")


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_pfr_equals_the_textbook_solve(family):
    d, basis = numbers_of(family, 0, 80), splines(0, 1, 8)
    design = np.column_stack([trapezoid(d.x.values[:, :, None] * basis(d.s), d.s, axis=1), np.ones(80), d.z])
    penalty, y = np.pad(1e-4 * integrated(basis, 2), (0, 2)), d.y.values

    def cost(coef):
        eta = design @ coef
        deviance, mean = (
            ((y - eta) ** 2, eta)
            if family == "gaussian"
            else (2 * (np.logaddexp(0, eta) - y * eta), 1 / (1 + np.exp(-eta)))
        )
        return deviance.sum() + coef @ penalty @ coef, 2 * design.T @ (mean - y) + 2 * penalty @ coef

    coef = minimize(cost, np.zeros(10), jac=True, tol=1e-12).x
    fit = d.y.fda.pfr("lf(x) + z", d, family=family, basis=8, penalty=2, lam=1e-4)
    assert_allclose(fit.effect("lf(x)").estimate, basis(d.s) @ coef[:8], atol=1e-4)
    assert_allclose(fit.predict(d, scale="link"), design @ coef, atol=1e-5)


def test_lam_maximises_laplaces_approximation():
    d, basis = numbers_of("binomial", 1, 150, size=3), splines(0, 1, 8)
    design = np.column_stack([trapezoid(d.x.values[:, :, None] * basis(d.s), d.s, axis=1), np.ones(150)])
    fit = d.y.fda.pfr("lf(x)", d, family="binomial", basis=8, penalty=2, lam="reml")

    def cost(lam):
        own, penalty = fit.refit(lam=lam), np.pad(lam * integrated(basis, 2), (0, 1))
        coef, mean = np.linalg.lstsq(design, own.predict(scale="link").values, rcond=None)[0], own.fitted.values
        information = design.T * (mean * (1 - mean)) @ design + penalty
        return float(own.deviance) + coef @ penalty @ coef + np.linalg.slogdet(information)[1] - 6 * np.log(lam)

    lower, chosen, higher = (cost(fit.lam.item() * factor) for factor in (0.93, 1, 1.07))
    assert chosen < min(lower, higher)


def test_pfr_keeps_labels_and_says_which_level_counts(tmp_path):
    d = numbers_of("binomial", 0, 120).assign_coords(subject=[f"p{k}" for k in range(120)])
    y = xr.where(d.y, "sick", "healthy").where(d.z < 2, "")
    fit = y.fda.pfr("lf(x) + s(z)", d.assign(x=with_gaps(d.x, 0.1)))
    assert "'sick' counts as 1" in fit.summary()
    assert (fit.fitted.dims, list(fit.band().coords)) == (("subject",), ["subject"])
    assert_allclose(fit.residuals.mean(), 0, atol=1e-3)
    fit.save(tmp_path / "fit.nc")
    assert fdaxr.load(tmp_path / "fit.nc").summary() == fit.summary()
    assert [ax.get_title() for ax in fit.plot()] == ["lf(x)", "s(z)"]
    assert len(fit.check().plot()) == 2
    panel = d.y.fda.pfr("lf(x) + z", d, family="binomial").explore(lam=1.0)
    assert_allclose(eval(panel.code, {"y": d.y, "data": d}).fitted, panel.fit.fitted)
    panel.close()
    for formula, message in (("x", r"Write lf\(x\)"), ("ff(x)", "not one of lf"), ("lf(z)", "needs curves")):
        with pytest.raises(ValueError, match=message):
            d.y.fda.pfr(formula, d)
    with pytest.raises(ValueError, match="must have two levels"):
        d.subject.fda.pfr("z", d)


def test_an_exposure_may_jump_but_there_must_be_events():
    d = curves_of("poisson", 0)
    exposure = (0.01 * np.sin(d.t + d.w)).where((d.y.cumsum("t") != 7) | (d.w < 1), -3 - d.w).transpose(*d.y.dims)
    y = d.y.where(exposure > -1, 0)
    assert y.fda.pffr("w + offset(e)", {"w": d.w, "e": exposure}, "t", family="poisson").check().ok
    with pytest.raises(ValueError, match="is 0 throughout"):
        (0 * d.y).fda.pffr("w", dim="t", family="poisson")


def test_pfr_does_not_depend_on_units():
    d = numbers_of("gaussian", 0, 80)
    moved = d.assign(x=1e6 * d.x, y=1e-3 * d.y + 1e5).assign_coords(s=400 + 900 * d.s)
    fits = [own.y.fda.pfr("lf(x) + z", own) for own in (d, moved)]
    assert_allclose(1e3 * (fits[1].band().upper - 1e5), fits[0].band().upper, atol=1e-4)


@quiet
@pytest.mark.parametrize("name", ["flr", "pffr", "mixed", "2s-pen", "clustered 2s-pen", "volume", "ragged", "pfr"])
def test_cross_validate_is_a_loop_of_whole_fits(name):
    d = data()
    makers = FITS | {
        "volume": lambda d: volume(d).fda.varying_smoother("age", ("u", "v")),
        "ragged": lambda d: padded(with_gaps(d.y)).fda.pffr("ff(x)", {"x": d.x}, "t"),
        "pfr": lambda d: d.y.mean("t").fda.pfr("lf(x)", {"x": d.x}),
    }
    fit = makers[name](d)
    found, folds = fit.cross_validate(3), model_of(fit).folds(3, 0).values
    rest, held = makers[name](d.assign(y=d.y.where(xr.DataArray(folds != 1, dims="curve")))), d.isel(curve=folds == 1)
    new = {"flr": held.x, "mixed": held.drop_vars("person")}.get(
        name, held.age if "2s" in name or name == "volume" else held
    )
    at = {"at": fit.fitted.t[folds == 1]} if name == "ragged" else {}
    expected = rest.predict(new, extrapolate=True, **at)
    assert_allclose(found.predicted[folds == 1], expected.transpose(*found.predicted.dims), atol=1e-8)
    assert_allclose(found.rmse, rms(found.predicted - fit.fitted - fit.residuals))
    if name in ("mixed", "clustered 2s-pen"):
        assert xr.DataArray(folds, {"person": d.person}, "curve").groupby("person").std().max() == 0
    if name == "flr":
        means = np.array([d.y[folds != fold].mean("curve") for fold in folds])
        assert_allclose(found.rmse_of_mean, rms(d.y - means))
        assert rms(fit.residuals) < found.rmse < found.rmse_of_mean


@pytest.mark.parametrize("seed", range(3))
def test_counts_that_are_always_zero_at_weekends(seed):
    t = np.arange(50.0)
    rate = np.where(t % 7 > 4, 0, 50.0)
    counts = np.random.default_rng(seed).poisson(rate, (40, 50))
    y = xr.DataArray(counts, {"t": t, "arm": ("curve", np.arange(40) % 2)}, ("curve", "t"))
    assert np.sqrt(((y.fda.pffr("arm", dim="t", family="poisson").fitted - rate) ** 2).mean()) < 1.3


def test_the_band_of_a_weak_effect_allows_for_the_doubt_about_lam():
    inside = []
    for seed in range(40):
        own = numbers_of("binomial", seed)
        band = own.y.fda.pfr("lf(x) + z", own, family="binomial").effect("lf(x)")
        inside.append(((band.lower <= own.beta) & (own.beta <= band.upper)).mean())
    assert np.mean(inside) > 0.93


@pytest.mark.parametrize("start", [3.0, 100.0, 1e7])
@pytest.mark.parametrize("name", ["negbin", "t"])
def test_the_shape_is_that_of_largest_likelihood(name, start):
    from scipy import optimize, stats

    from fdaxr._core.families import Family

    rng = np.random.default_rng(0)
    eta, weights = rng.normal(1, 0.5, 3000), rng.uniform(0.5, 2, 3000)
    y = eta + rng.standard_t(6, 3000) if name == "t" else rng.poisson(np.exp(eta) * rng.gamma(6, 1 / 6, 3000)) * 1.0
    found = Family(name, min(start, 1e3) if name == "t" else start).tuned(y, eta, weights, 0)

    def cost(k):
        own = (
            stats.t.logpdf(y, k, eta, found.scale**0.5)
            if name == "t"
            else stats.nbinom.logpmf(y, k, k / (k + np.exp(eta)))
        )
        return -weights @ own

    assert found.shape == pytest.approx(optimize.minimize_scalar(cost, bounds=(3, 100)).x, rel=5e-3)
