"""Several curves from each subject. tests/fits.py has the cases that every kind of fit must pass."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import padded, rms, with_gaps
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from textbook import level_data

import fdaxr
from benchmarks.studies.repeated import scans
from fdaxr._core.covariance import levels
from fdaxr._core.covariance.moments import CurveMoments
from fdaxr._methods.fit import model_of
from fdaxr._methods.pffr.mixed import evened, for_prediction
from fdaxr._methods.varying.folds import deal

MIXED = "dose + group + (1 | subject)"
quiet = pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")


def sessions(seed=0, people=14, m=9):
    """Unbalanced, with sessions within people, and a slope for each person."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, m)
    person = np.repeat(np.arange(people), rng.integers(1, 8, people))
    session, w = rng.integers(0, 3, len(person)), rng.normal(size=len(person))

    def own(count):
        return rng.normal(size=(count, 2)) @ np.array([t**0, np.sin(4 * t)])

    y = np.cos(3 * t) + w[:, None] * (t + 0.7 * own(people)[person]) + own(people)[person]
    y += 0.7 * own(3 * people)[3 * person + session] + 0.3 * own(len(w)) + rng.normal(0, 0.2, y.shape)
    coords = {"t": t, "w": ("curve", w), "person": ("curve", person), "session": ("curve", session)}
    return xr.DataArray(y, coords, ("curve", "t"), "y")


def dense_covariances(problem, t):
    """Of all values, curve after curve: each level's, and that of the curves' own errors."""
    sharing, whitener = problem.sharing, problem.whitener
    z = sharing.design.inputs[:, : len(sharing.design.columns)]
    loadings = np.vstack([np.kron(row, sharing.shapes(t)) for row in z])
    shapes, same = whitener.basis(t) @ whitener.factor, [np.equal.outer(own, own) for own in sharing.design.codes.T]
    own = np.kron(np.eye(len(z)), shapes @ shapes.T + whitener.noise * np.eye(len(t)))
    ones = np.ones((len(t), len(t)))
    return [
        loadings @ part @ loadings.T * np.kron(pairs, ones)
        for part, pairs in zip(sharing.covariances, same, strict=True)
    ], own


@quiet
@pytest.mark.parametrize("gaps", [0, 0.25])
@pytest.mark.parametrize("formula", ["w + (1 | person)", "c(w) + (1 + w | person) + (1 | person:session)"])
def test_estimates_predictions_and_df_equal_a_dense_solve(formula, gaps):
    y = with_gaps(sessions(), gaps)
    fit = y.fda.pffr(formula, dim="t", basis=6)
    model, t, seen = model_of(fit), y.t.values, y.notnull().values.ravel()
    cells, values = np.ix_(seen, seen), y.values.ravel()[seen]
    design = model.design.matrix.explicit(model.design.inputs, t).reshape(y.size, -1)
    groups, own = dense_covariances(model.problem, t)
    weighted = np.linalg.solve((sum(groups) + own)[cells], design[seen]).T
    inverse = np.linalg.inv(weighted @ design[seen] + np.diag(np.exp(model.rho) @ model.design.parts))
    coef = inverse @ weighted @ values
    assert_allclose(fit.predict(y.drop_vars("person")).values.ravel(), design @ coef, atol=1e-7)
    hat = np.zeros((y.size, y.size))
    hat[:, seen] = design @ inverse @ weighted
    assert_allclose(fit.pointwise_df(), np.einsum("isit->s", hat.reshape(2 * y.shape)), atol=1e-6)

    # The groups' curves, and their errors, under the whole fitted covariance.
    groups, own = dense_covariances(for_prediction(model.plain, model.data.random, model.record.choices.random), t)
    gain = np.linalg.solve((sum(groups) + own)[cells], sum(groups)[seen]).T
    band, left = fit.band(kind="bayes"), design - gain @ design[seen]
    assert_allclose(band.estimate.values.ravel(), design @ coef + gain @ (values - design[seen] @ coef), atol=1e-7)
    variance = sum(groups) - gain @ sum(groups)[seen] + left @ model.covariance("bayes") @ left.T
    assert_allclose(band.se.values.ravel() ** 2, variance.diagonal(), rtol=1e-5)

    # The default band is that of the evened covariances, about the same estimate.
    plausible = evened(model.record.choices.random, 14)
    groups, own = dense_covariances(for_prediction(model.plain, model.data.random, plausible), t)
    other = np.linalg.solve((sum(groups) + own)[cells], sum(groups)[seen]).T
    variance = sum(groups) - other @ sum(groups)[seen] + left @ model.covariance("robust") @ left.T
    shift = (other - gain) @ (values - design[seen] @ coef)
    assert_allclose(fit.band().se.values.ravel() ** 2, variance.diagonal() + shift**2, rtol=1e-5)


def test_the_likelihood_is_the_dense_one_and_is_maximal():
    y = with_gaps(sessions(people=25), 0.2)
    shapes, seen = np.array([y.t**0, np.sin(4 * y.t)]).T, y.notnull().values
    values = np.nan_to_num((y - np.cos(3 * y.t) - y.w * y.t).values)
    grams = np.array([shapes.T * row @ shapes for row in seen])
    moments = CurveMoments(grams, values @ shapes, (values**2).sum(axis=1), seen.sum(axis=1))
    z, labels = np.c_[y.w**0, y.w], np.c_[y.person, 3 * y.person + y.session]
    found = levels.estimate(moments, levels.Nesting.of(labels, z), [[0, 1], [0]], np.eye(2), 1.0)

    def deviance(factors):
        loadings = np.vstack([np.kron(row, shapes) for row in z])
        whole = block_diag(*[factors[2] * shapes @ found.curve @ shapes.T] * len(z)) + factors[
            3
        ] * found.noise * np.eye(y.size)
        for factor, part, own in zip(factors, found.groups, np.repeat(labels, len(shapes), 0).T, strict=False):
            whole += factor * loadings @ part @ loadings.T * np.equal.outer(own, own)
        whole = whole[np.ix_(seen.ravel(), seen.ravel())]
        return np.linalg.slogdet(whole)[1] + values[seen] @ np.linalg.solve(whole, values[seen])

    best = deviance(np.ones(4))
    assert_allclose(levels._Likelihood(found, moments, levels.Nesting.of(labels, z)).deviance, best)
    assert min(deviance(1 + step * own) for own in np.eye(4) for step in (-0.1, 0.1)) > best


def test_constant_effects_agree_with_lme4():
    theirs = json.loads((Path(__file__).parents[1] / "reference" / "lme4_mixed.json").read_text())
    fit = level_data().fda.pffr("c(w) + c(g) + (1 | person)", dim="t")
    for term, coef, se in zip(["c(w)", "c(g)"], theirs["coef"][1:], theirs["se"][1:], strict=True):
        assert abs(fit.effect(term, kind="bayes").estimate - coef) < 0.1 * se
        assert_allclose(fit.effect(term, kind="bayes").se, se, rtol=0.03)
    assert_allclose(fit.variances.mean("t"), theirs["variances"], rtol=0.04)
    own = fit.random("person").mean("t")
    assert (own.estimate - theirs["own"]).std() < 0.1 * own.se.mean()
    assert abs(fit.predict({"w": 0.0, "g": 0.0}).mean() - theirs["coef"][0]) < 0.25 * theirs["se"][0]


def test_the_term_lowers_the_error_within_subjects_and_its_bands_cover():
    errors, covered = [], []
    for seed in range(12):
        data = fdaxr.simulate.mixed(subjects=100, seed=seed)
        fit, plain = data.y.fda.pffr(MIXED, dim="t"), data.y.fda.pffr("dose + group", dim="t", cluster="subject")
        errors.append([rms(own.effect("dose").estimate - data.dose_effect) for own in (fit, plain)])
        pairs = (
            (fit.effect("dose"), data.dose_effect),
            (fit.effect("group"), data.group_effect),
            (fit.random("subject"), data.between),
        )
        covered.append([((band.lower <= truth) & (truth <= band.upper)).mean() for band, truth in pairs])
    assert np.divide(*np.mean(errors, axis=0)) < 0.7
    assert (np.mean(covered, axis=0) > 0.9).all()


def test_the_term_finds_an_effect_within_subjects_that_their_differences_would_hide():
    data = fdaxr.simulate.mixed(subjects=30, subject_sd=10)
    assert data.y.fda.pffr(MIXED, dim="t").test("dose").p_value < 0.01
    assert data.y.fda.pffr("dose + group", dim="t", cluster="subject").test("dose").p_value > 0.05


def test_an_effect_between_subjects_is_smoothed_less_unless_reml_is_asked_for():
    fit = fdaxr.simulate.mixed(subjects=30).y.fda.pffr(MIXED, dim="t")
    assert_allclose(fit.refit(lam="reml").lam / fit.lam, [8, 1, 8], rtol=0.2)
    assert_allclose(fit.refit(lam=fit.lam).fitted, fit.fitted, atol=1e-8)


@pytest.mark.parametrize("size", [3, 100])
def test_subjects_that_differ_a_lot_are_still_fitted_closely(size):
    data = fdaxr.simulate.mixed(subjects=20, subject_sd=size)
    fit = data.y.fda.pffr(MIXED, dim="t")
    assert rms(fit.residuals) < 1.05 * rms(data.y - data.y.mean("visit"))
    assert_allclose(fit.variances.sel(level="curve").mean(), 0.875, rtol=0.3)


def test_one_subject_with_most_of_the_curves_warns_and_is_covered():
    errors = []
    for seed in range(6):
        data = fdaxr.simulate.mixed(subjects=16, visits=100, points=15, seed=seed)
        with pytest.warns(fdaxr.FdaxrWarning, match="from only about 1 of them"):
            fit = data.y.where((data.subject == 0) | (data.visit < 2)).fda.pffr(MIXED, dim="t")
        errors.append((fit.effect("dose").estimate - data.dose_effect) / fit.effect("dose").se)
    assert rms(errors) < 1.4


def test_known_new_and_unnamed_subjects():
    data = fdaxr.simulate.mixed(subjects=20)
    fit, same = data.y.fda.pffr(MIXED, dim="t"), {"dose": 0.5, "group": "control"}
    anyone, known, new = (fit.band(same | more) for more in ({}, {"subject": 4}, {"subject": 99}))
    assert_allclose(known.estimate - anyone.estimate, fit.random("subject").estimate.sel(subject=4), atol=1e-10)
    assert_allclose(new.estimate, anyone.estimate)
    assert_allclose(new.se**2 - anyone.se**2, fit.variances.sel(level="subject"), rtol=1e-6)
    assert_allclose(fit.band(same, observations=True).se ** 2 - anyone.se**2, fit.variances.sum("level"), rtol=1e-6)
    with pytest.warns(fdaxr.FdaxrWarning, match="subject '4' of new is taken for a new group"):
        fit.predict(same | {"subject": "4"})
    table = pd.DataFrame({"dose": 0.5, "group": "control", "subject": [99, 4]})
    assert_allclose(fit.predict(table), [new.estimate, known.estimate], atol=1e-10)


@quiet
def test_slopes_and_sessions_add_up_to_the_fitted_curves():
    y = sessions(people=20)
    fit = y.fda.pffr("w + (1 + w | person) + (1 | person:session)", dim="t")
    own = fit.random("person").estimate.sel(person=y.person)
    labels = xr.DataArray([f"{a}:{b}" for a, b in zip(y.person.values, y.session.values, strict=True)], dims="curve")
    total = own.sel(term="intercept", drop=True) + own.sel(term="w", drop=True) * (y.w - y.w.mean())
    total += fit.random("session").estimate.sel({"person:session": labels})
    assert_allclose(fit.fitted - fit.predict(y.drop_vars("person")), total.T, atol=1e-9)
    assert_allclose(fit.predict(deriv={"w": 1}), (own.sel(term="w") + fit.effect("w").estimate).T, atol=1e-9)
    assert list(fit.variances.level) == ["person", "person: w", "person:session", "curve", "noise"]
    nested = y.fda.pffr("w + (1 | person/session)", dim="t")
    assert_allclose(nested.fitted, y.fda.pffr("(1 | session:person) + w + (1 | person)", dim="t").fitted, atol=1e-8)


def test_blocks_of_whole_groups_give_the_same_fit(monkeypatch):
    y = with_gaps(fdaxr.simulate.mixed(subjects=12, points=12).y, 0.05).transpose("visit", ...)
    whole = y.fda.pffr(MIXED, dim="t").band()
    monkeypatch.setattr("fdaxr._core.arrays.WORKSPACE", 2**10)
    xr.testing.assert_allclose(y.fda.pffr(MIXED, dim="t").band(), whole, rtol=1e-5)


def test_a_large_sample_takes_its_covariance_from_some_whole_subjects(monkeypatch):
    monkeypatch.setattr("fdaxr._methods.pffr.mixed.MOST_CURVES", 600)
    data = fdaxr.simulate.mixed(subjects=400, visits=3, points=300)
    fit = data.y.fda.pffr(MIXED, dim="t")
    assert_allclose(fit.variances.mean("t"), [1.875, 0.875, 0.25], rtol=0.15)
    assert rms(fit.random("subject").estimate - data.between) < 0.5


def test_the_bootstrap_resamples_subjects():
    fit = fdaxr.simulate.mixed(subjects=30, points=15).y.fda.pffr(MIXED, dim="t")
    boot = fit.bootstrap(60)
    for term in ("dose", "group"):
        assert 0.7 < boot.effect(term).se.mean() / fit.effect(term).se.mean() < 1.2


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(1 | person) + (1 | session)", "session and person are crossed"),
        ("(1 | curve)", "has one curve"),
        ("(1 + person | person)", "never changes within a group"),
        ("(1 | t)", "needs one label for each"),
        ("(1 | nobody)", "names 'nobody', which is not in the data"),
        ("(1 | person) + (0 + w | person)", "person has two terms"),
        ("(1 + w || person)", "with one bar"),
        ("w + 1 | person", "in brackets"),
        ("(s(w) | person)", "before the bar"),
        ("w:(1 | person)", "added by itself"),
        ("w / person", "'/' at position 2"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=message):
        sessions().fda.pffr(formula, dim="t")


def test_a_curve_without_a_group_is_refused_unless_it_is_empty():
    y = sessions()
    y["person"] = y.person.where(y.curve != 3)
    with pytest.raises(ValueError, match="person is missing for '3'"):
        y.fda.pffr("(1 | person)", dim="t")
    y = y.where(y.curve != 3)
    assert_allclose(
        y.fda.pffr("(1 | person)", dim="t").variances, y.drop_isel(curve=3).fda.pffr("(1 | person)", dim="t").variances
    )
    with pytest.raises(ValueError, match="cluster splits the groups"):
        y.fda.pffr("(1 | person)", dim="t", cluster="session")


def test_multilevel_components_find_each_level():
    data = fdaxr.simulate.multilevel(points=40)
    fit = data.y.fda.fpca("t", cluster="subject", n_components=4)
    assert abs(fit.icc - 0.5) < 0.08
    assert rms(fit.fitted - data.truth) < 0.92 * rms(data.y.fda.fpca("t").fitted - data.truth)
    parts = [(own.scores * own.components).sum("component") for own in (fit.between, fit.within)]
    assert_allclose((fit.mean + sum(parts)).transpose(*data.y.dims), fit.fitted, atol=1e-9)
    for level, part, truth in zip((fit.between, fit.within), parts, (data.between, data.within), strict=True):
        assert rms(part - truth) < 0.45 * rms(truth)
        assert_allclose(level.eigenvalues, 0.5 ** np.arange(4), rtol=0.45)
        assert_allclose((level.components**2).integrate("t"), 1, rtol=0.03)
    assert (fit.between.scores.dims, fit.within.scores.dims) == (
        ("subject", "component"),
        ("subject", "visit", "component"),
    )


def test_a_sparse_curve_borrows_from_its_subject_whether_it_is_new_or_not():
    data = fdaxr.simulate.multilevel(subjects=60, points=30)
    y = with_gaps(data.y, 0.7).where(data.visit > 0).stack(curve=("subject", "visit")).reset_index("curve").T
    truth, hidden = data.truth.values.reshape(y.shape), y.visit.values == 0
    fit = padded(y).fda.fpca("t", cluster="subject")
    own = fit.predict(at=data.t.values)
    assert rms((own - truth)[hidden]) < 0.88 * rms(
        (fit.predict(y.drop_vars("subject"), at=data.t.values) - truth)[hidden]
    )
    assert_allclose(fit.predict(y[hidden], at=data.t.values), own[hidden], atol=1e-8)
    assert_allclose(fit.predict(y, at=data.t.values), own, atol=1e-8)  # its own curves do not count twice


@quiet
@pytest.mark.parametrize("method", ["2s-pen", "separate", "fpc-scores", "2s-penfpc", "tp-gls"])
def test_repeated_scans_leave_a_linear_effect_linear(method):
    found = []
    for seed in range(4):
        data = scans(seed)
        fit = with_gaps(data.y, 0.05).fda.varying_smoother("age", "s", method=method, cluster="person")
        found.append([fit.df.median(), rms((fit.fitted - data.truth) / fit.band().se)])
    assert (np.mean(found, axis=0) < [3.5, 1.3]).all()


def test_the_linearity_test_keeps_its_size_and_its_power_with_clusters():
    rejected = []
    for seed in range(25):
        y = scans(seed).y[:, ::5]
        fits = (
            own.fda.varying_smoother("age", "s", method="separate", cluster="person")
            for own in (y, y + np.cos(y.age / 10))
        )
        rejected.append([(fit.linearity_test().p_value < 0.05).mean() for fit in fits])
    size, power = np.mean(rejected, axis=0)
    assert size < 0.12
    assert power > 0.7


@quiet
def test_copies_of_each_curve_add_nothing_with_cluster():
    data = scans(0, people=24, visits=1)
    noise = np.random.default_rng(0).normal(0, 0.01, (96, 40))
    once, again = data.y[:, :36], np.repeat(np.arange(24), 4)
    copies = once[again] + noise[:, :36]

    def image(y):
        return xr.DataArray(y.values.reshape(-1, 6, 6), {"age": y.age, "person": y.person}, ("scan", "u", "v"))

    for shaped, dim in ((xr.DataArray.copy, "s"), (image, ("u", "v"))):
        fit = shaped(copies).fda.varying_smoother("age", dim, cluster="person")
        alone = shaped(once).fda.varying_smoother("age", dim)
        assert_allclose(fit.band(kind="total").se.mean(), alone.band(kind="total").se.mean(), rtol=0.1)
        # Whether a weak bend is clear enough to widen the default band is a closer call.
        assert_allclose(fit.band().se.mean(), alone.band().se.mean(), rtol=0.2)
        assert fit.refit(cluster=None).band().se.mean() < 0.5 * fit.band().se.mean()
    x = (data.y.rolling(s=5).mean().dropna("s") + 0.3 * np.sin(7 * data.age * data.s))[again] + noise[::-1, 4:]
    fit = copies.fda.flr(x, "s", n_components=2, cluster="person")
    assert_allclose(fit.band().se.mean() / fit.refit(cluster=None).band().se.mean(), np.sqrt(4), rtol=0.2)
    assert fit.refit(n_components=None).x.n_components < fit.refit(n_components=None, cluster=None).x.n_components


def test_folds_hold_whole_clusters():
    y = scans(0).y
    model = model_of(y.fda.varying_smoother("age", "s", cluster="person"))
    design = model_of(y.fda.fpca("s", cluster="person")).estimator.design
    for folds in (deal(model.by_location, model.clusters, 0), design.folds(5, 0)):
        assert (folds.reshape(30, 4) == folds[::4, None]).all()
        assert np.bincount(folds).tolist() == [24] * 5


def test_plots_and_panels():
    y = fdaxr.simulate.mixed(subjects=12, points=15).y
    model, parts = y.fda.pffr(MIXED, dim="t"), y.fda.fpca("t", cluster="subject", n_components=2)
    assert [text.get_text() for text in model.plot("variances").get_legend().texts] == ["subject", "curve", "noise"]
    assert model.plot("random").get_title() == "subject"
    assert [ax.get_title().endswith("within") for ax in parts.plot("within")] == [True, True]
    for fit in (model, parts):
        panel = fit.explore(subject=7, lam=0.01)
        assert_allclose(eval(panel.code, {"y": y}).fitted, panel.fit.fitted)
        panel.close()
    with pytest.raises(ValueError, match="needs a term such as"):
        y.fda.pffr("dose", dim="t", cluster="subject").plot("random")
