"""Each finding: that it is made, that its remedy mends the result, and that sound data give none."""

import warnings

import numpy as np
import pytest
import xarray as xr
from fits import FITS, KINDS, data
from helpers import grid_curves, padded, rms, series, visits, warned, waves
from numpy.testing import assert_allclose

import fdaxr
from benchmarks.report import covered
from benchmarks.studies.inference import T, curves, serial_noise, smooth_noise


def test_correlated_noise():
    t = np.linspace(0, 1, 150)
    truth = np.cos(5 * t)
    y = curves(truth + 0.3 * serial_noise(np.random.default_rng(0), t, 30, 0.7), t)
    fit, finding = warned("serial correlation", y.fda.smooth, "t")
    assert "errors='ar1'" in finding.message
    mended = fit.refit(**finding.remedy)
    assert covered(fit.band(), truth).mean() < 0.7 < 0.88 < covered(mended.band(), truth).mean() < 0.99
    assert rms(mended.fitted - truth) < 0.8 * rms(fit.fitted - truth)


def test_a_basis_that_limits_the_fit():
    t = np.linspace(0, 1, 200)
    truth = np.sin(40 * t)
    y = series(truth + np.random.default_rng(0).normal(0, 0.1, 200), t)
    fit, finding = warned("basis", y.fda.smooth, basis=8)
    assert rms(fit.refit(**finding.remedy).fitted - truth) < 0.06 < 0.5 < rms(fit.fitted - truth)


def test_a_basis_that_misses_what_many_curves_share():
    y = curves(np.sin(20 * T) + np.random.default_rng(0).normal(0, 0.2, (60, len(T))))
    warned("basis", y.fda.smooth, "t", basis=5)


def test_shifted_cycles_that_smooth_warps_cannot_align():
    rng, t = np.random.default_rng(0), np.arange(40) / 40
    y = curves(np.sin(2 * np.pi * (t - rng.normal(0, 0.07, (20, 1)))) + rng.normal(0, 0.02, (20, 40)), t)
    fit, finding = warned("periodic", y.fda.register, "t")
    assert fit.refit(**finding.remedy).aligned.std("curve").mean() < 0.3 * fit.aligned.std("curve").mean()


def test_a_model_that_takes_no_family_says_what_else_must_change():
    rng, person = np.random.default_rng(0), np.arange(60) // 3
    y = curves(rng.poisson(rng.gamma(3, 0.3, (20, 1))[person] + 0 * T), person=person)
    for fit, words in (
        (y.fda.pffr("(1 | person)", dim="t"), "the bar"),
        (y.fda.fpca("t", cluster="person"), "without"),
    ):
        (finding,) = [own for own in fit.check().findings if own.kind == "family"]
        assert words in finding.message
        assert not finding.remedy


def test_a_lam_that_was_asked_for_is_a_finding_but_no_warning():
    fit = waves(m=80, noise=0.1).fda.smooth("t", df=2.5)
    (finding,) = [own for own in fit.check().findings if own.kind == "misfit"]
    assert fit.refit(**finding.remedy).check().ok


@pytest.mark.parametrize(
    "call",
    [
        lambda y, **given: y.fda.fpca("t", **given),
        lambda y, **given: y.fda.pffr("z", dim="t", **given),
        lambda y, **given: y.fda.varying_smoother("z", "t", **given),
    ],
)
def test_a_shape_that_all_curves_share_and_the_fit_misses(call):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 50)
    z = rng.random(30)
    truth = np.sin(25 * t) + z[:, None]
    fit, finding = warned("misfit", call, curves(truth + rng.normal(0, 0.2, truth.shape), t, z=z), basis=5)
    assert rms(fit.refit(**finding.remedy).fitted - truth) < 0.1 < 0.5 < rms(fit.fitted - truth)


def test_an_effect_that_is_not_straight():
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, 60)
    truth = np.outer(z**2, 1 + T)
    y = curves(truth + rng.normal(0, 0.2, truth.shape), z=z)
    fit, finding = warned("misfit", y.fda.pffr, "z", dim="t")
    assert "s(z)" in finding.message
    assert rms(y.fda.pffr("s(z)", dim="t").fitted - truth) < 0.2 * rms(fit.fitted - truth)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("value", "kind"), [(-999, "missing-value code"), (40, "wild values")])
def test_one_wild_value(name, value, kind):
    clean = data(m=30)
    spoilt = clean.copy(deep=True)
    spoilt["y"][3, 7] = value
    with pytest.warns(fdaxr.FdaxrWarning, match=rf"{value}\b.* curve 3 at t 0.48"):
        check = FITS[name](spoilt).check()
    assert check.findings[0].kind == kind
    assert np.argwhere(check.suspect.values).tolist() == [[3, 7]]
    mended = FITS[name](spoilt.assign(y=spoilt.y.where(~check.suspect)))
    assert rms(mended.fitted - FITS[name](clean).fitted) < 0.08


@pytest.mark.parametrize("ragged", [False, True])
def test_a_run_of_codes_is_masked_by_the_remedy(ragged):
    clean = waves(50, 100)
    y = clean.copy()
    y[0, 40:44] = -99.99
    y = padded(y) if ragged else y.isel(t=slice(None, None, -1))
    fit, finding = warned("missing-value code", y.fda.smooth, "t")
    assert "4 values are exactly -99.99" in finding.message
    assert "da.where(da != -99.99)" in finding.message
    assert (y == -99.99).equals(fit.check().suspect)
    assert_allclose(fit.refit(**finding.remedy).sigma2, clean.fda.smooth("t").sigma2, rtol=0.02)


def test_a_wild_value_is_found_among_many_curves():
    y = waves(3000, 40)
    y[1234, 5] = 9999
    assert "curve 1234" in warned("missing-value code", y.fda.smooth, "t")[1].message


@pytest.mark.parametrize("name", ["smooth", "spline", "pffr"])
@pytest.mark.parametrize("artefact", [False, True])
def test_a_curve_in_another_unit_or_with_an_artefact(name, artefact):
    clean = data(m=30)
    y = clean.y.copy()
    y[4] = y[4] + 50 * (abs(y.t - 1) < 0.15) if artefact else 1000 * y[4]
    with pytest.warns(fdaxr.FdaxrWarning, match="1 wild curve.*'curve 4'"):
        check = FITS[name](clean.assign(y=y)).check()
    assert (check.suspect == (y.curve == 4)).all()
    assert_allclose(FITS[name](clean.assign(y=y.where(~check.suspect))).sigma2, FITS[name](clean).sigma2, rtol=0.15)


def test_noise_that_goes_with_the_level_gets_no_weights():
    counts = np.random.default_rng(0).poisson(100 * np.sin(3 * T + np.linspace(0, 3, 40)[:, None]) ** 4 + 0.2)
    family, finding = curves(counts).fda.smooth("t").check().findings
    assert family.kind == "family"
    assert (finding.kind, finding.remedy) == ("unequal noise", {})


def test_codes_in_predictors():
    d = data()
    d["x"][2, 3] = -9999
    with pytest.warns(fdaxr.FdaxrWarning, match="of 'x' is exactly -9999"):
        d.y.fda.pffr("ff(x, basis=5)", d, "t")
    with pytest.warns(fdaxr.FdaxrWarning, match="'age' is exactly 999 for 1 curve"):
        d.y.assign_coords(age=d.age.where(d.curve > 0, 999)).fda.pffr("age", dim="t")


def test_rows_that_were_entered_twice():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 3, (60, 5)))
    values = np.sin(2 * t) + rng.normal(size=(60, 1)) + rng.normal(0, 0.3, t.shape)
    twice = visits(values.repeat(2, 1), t.repeat(2, 1))
    fit, _ = warned("duplicates", twice.fda.fpca, "t")
    once = visits(values, t).fda.fpca("t")
    assert fit.sigma2 < 0.7 * once.sigma2
    assert_allclose(twice.where(~fit.check().suspect).fda.fpca("t").sigma2, once.sigma2, rtol=1e-3)


def test_curves_that_were_entered_twice():
    y = data().y
    fit, finding = warned("duplicates", xr.concat([y, y], "curve").drop_vars("curve").fda.pffr, "group", dim="t")
    expected = y.fda.pffr("group", dim="t").effect("group").se
    assert_allclose(fit.refit(**finding.remedy).effect("group").se, expected, rtol=1e-6)
    assert fit.effect("group").se.mean() < 0.8 * expected.mean()


def trials(seed):
    rng = np.random.default_rng(seed)
    own = smooth_noise(rng.normal(size=(16, 1, 4))) + 0.4 * smooth_noise(rng.normal(size=(16, 6, 4)))
    coords = {"t": T, "arm": ("person", ["a", "b"] * 8)}
    return xr.DataArray(own + rng.normal(0, 0.2, own.shape), coords, ("person", "trial", "t"))


def test_trials_within_subjects():
    significant = np.zeros(2)
    for seed in range(8):
        fit, finding = warned("groups", trials(seed).fda.pffr, "arm", dim="t")
        assert finding.remedy == {"cluster": "person"}
        significant += [own.test("arm").p_value < 0.05 for own in (fit, fit.refit(**finding.remedy))]
    assert significant[1] <= 1 < 4 <= significant[0]


def test_repeated_scans():
    rng = np.random.default_rng(0)
    age = (rng.uniform(10, 70, (30, 1)) + np.arange(4) / 2).ravel()
    values = np.outer(age, T) / 30 + smooth_noise(rng.normal(size=(30, 4))).repeat(4, 0) + rng.normal(0, 0.2, (120, 30))
    y = curves(values, age=age, person=np.arange(120) // 4)
    fit, finding = warned("groups", y.fda.varying_smoother, "age", "t")
    assert finding.remedy == {"cluster": "person"}
    assert fit.refit(**finding.remedy).df.median() < 3.5 < fit.df.median()


def test_a_predictor_of_low_rank():
    rng, shapes = np.random.default_rng(0), np.array([T**0, np.sin(2 * np.pi * T), np.cos(2 * np.pi * T)])
    scores, surface = rng.normal(size=(80, 3)), 2 * np.outer(2 - T, shapes[1])
    y = curves(
        np.outer(scores[:, 1], 2 - T) + 0.2 * smooth_noise(rng.normal(size=(80, 4))) + rng.normal(0, 0.1, (80, 30))
    )
    fit, finding = warned("low rank", y.fda.pffr, "ff(x)", {"x": curves(scores @ shapes).rename(t="s")}, "t")
    before, after = (own.effect("ff(x)") for own in (fit, fit.refit(**finding.remedy)))
    assert covered(before, surface).mean() < 0.3 < 0.85 < covered(after, surface).mean()
    assert rms(after.estimate - surface) < 0.3 * rms(before.estimate - surface)


@pytest.mark.parametrize("other", ["active", "treated"])
def test_an_empty_cell(other):
    values = np.repeat([0, 1, 3], 10)[:, None] * T + np.random.default_rng(0).normal(0, 0.1, (30, 30))
    y = curves(values, arm=np.repeat([other, other, "control"], 10), dose=np.repeat(["high", "low", "low"], 10))
    assert "arm = 'control' and dose = 'high'" in warned("empty cell", y.fda.pffr, "arm * dose", dim="t")[1].message
    assert y.fda.pffr("arm + dose", dim="t").check().ok


def test_too_few_subjects():
    warned("few subjects", data(n=4).y.fda.pffr, "1", dim="t")
    warned("few subjects", data().y.fda.pffr, "age", dim="t", cluster=data().curve % 5)
    warned("few subjects", data().y.fda.varying_smoother, "age", "t", cluster=data().curve % 8)
    (finding,) = data().y.fda.pffr("age", dim="t", cluster=data().curve % 8).check().findings
    assert (finding.kind, finding.serious) == ("few subjects", False)


def test_a_swing_between_the_points():
    t = np.r_[np.linspace(0, 1, 30), 10, 20]
    truth = np.minimum(t, 1)
    y = series(np.minimum(t, 1) + np.random.default_rng(0).normal(0, 0.01, 32), t)
    fit, finding = warned("overshoot", y.fda.smooth, basis=fdaxr.BSpline(knots="data"), penalty=2)
    assert abs(fit.refit(**finding.remedy).predict(at=4) - truth[-1]) < 0.05 < 0.3 < abs(fit.predict(at=4) - 1)


def test_a_gap_and_unequal_noise_are_findings_but_no_warnings():
    rng, t = np.random.default_rng(0), np.r_[np.linspace(0, 1, 60), np.linspace(2, 3, 60)]
    y = grid_curves(np.sin(t) + rng.normal(size=(20, 120)) * np.where(t > 1.5, 0.5, 0.02), t)
    fit = y.fda.smooth("t")
    noise, gap = fit.check().findings
    assert (noise.kind, gap.kind) == ("unequal noise", "gap")
    assert "between t 1 and 2" in gap.message
    assert rms((fit.refit(**noise.remedy).fitted - np.sin(t))[:, :60]) < 0.7 * rms((fit.fitted - np.sin(t))[:, :60])


@pytest.mark.parametrize("name", KINDS)
def test_sound_data_give_no_finding_and_a_picture(name):
    check = FITS[name](data(n=40, m=25, gaps=0.05)).check()
    expected = ["narrow effect", "low rank"] * (name == "pffr")  # in these data x acts concurrently, with three shapes
    assert [finding.kind for finding in check.findings if finding.serious] == expected
    assert all(len(ax.lines[0].get_xdata()) > 100 for ax in check.plot())


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).poisson(0.3, (40, 30)),
        np.random.default_rng(0).integers(0, 2, (40, 30)),
        np.random.default_rng(0).lognormal(size=(40, 1)) * (np.arange(30) == 11) * 50
        + np.random.default_rng(1).normal(0, 0.1, (40, 30)),
    ],
    ids=["counts", "yes or no", "a spike that all share"],
)
def test_these_are_not_wild(values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
        assert not curves(values).fda.smooth("t").check().suspect.any()


def test_lazy_data_are_checked_only_on_request():
    y = waves(20)
    y[2, 3] = -999
    fit = y.chunk(curve=5).fda.smooth("t")
    assert "-999" not in repr(fit)
    assert fit.check().findings[0].kind == "missing-value code"


def test_a_finding_keeps_text_as_text_and_stands_in_the_panel():
    y = waves().assign_coords(curve=["<b>$a$</b>", *"bcde"]).rename("<i>")
    y[0, 3] = -999
    with pytest.warns(fdaxr.FdaxrWarning):
        fit = y.fda.smooth("t")
    panel = fit.explore()
    shown = "".join(child.value for child in panel.children if isinstance(getattr(child, "value", None), str))
    for html in (fit.check()._repr_html_(), shown):
        assert "&lt;b&gt;$a$" in html
        assert "<b>" not in html
        assert "<i>" not in html
    assert repr(fit.check()).startswith("smooth of <i>: 1 finding\n- 1 value is exactly -999")
    panel.close()


def river(kernel, seed=0):
    rng, day = np.random.default_rng(seed), np.arange(120.0)
    rain = rng.normal(size=(30, 120))
    flow = rain @ kernel(day - day[:, None]) + rng.normal(0, 0.2, rain.shape)
    return xr.Dataset({"rain": (("year", "day"), rain), "flow": (("year", "day"), flow)}, {"day": day})


@pytest.mark.parametrize(
    ("kernel", "advice", "formula"),
    [
        (lambda lag: (lag >= 0) * np.exp(-np.abs(lag) / 4) / 2, "c(ff(rain, past=19))", "c(ff(rain, past=19))"),
        (lambda lag: 1.0 * (lag == 0), "Add rain to the formula", "rain"),
    ],
)
def test_an_effect_that_is_narrow_in_time(kernel, advice, formula):
    own = river(kernel)
    fit, finding = warned("narrow effect", own.flow.fda.pffr, "ff(rain)", own, "day")
    assert advice in finding.message
    with warnings.catch_warnings(action="ignore", category=fdaxr.FdaxrWarning):
        assert rms(own.flow.fda.pffr(formula, own, "day").residuals) < 0.7 * rms(fit.residuals)


@pytest.mark.parametrize("seed", range(3))
def test_a_broad_effect_of_a_rough_predictor_is_no_finding(seed):
    own = river(lambda lag: np.cos(lag / 40) / 20, seed)
    assert own.flow.fda.pffr("ff(rain)", own, "day").check().ok


def test_levels_that_differ_only_in_spelling():
    y = waves(n=24)
    y.coords["arm"] = y.dims[0], ["control", "Control ", "drug"] * 8
    _, finding = warned("spelling", y.fda.pffr, "arm", dim="t")
    assert "'Control ' and 'control'" in finding.message
    y.coords["arm"] = y.dims[0], ["AA", "Aa", "aa"] * 8
    assert "spelling" not in [own.kind for own in y.fda.pffr("arm", dim="t").check().findings]


def test_noise_that_a_fit_through_the_values_hides():
    rng, t = np.random.default_rng(0), np.arange(1, 41.0)
    truth = 3000 / (1 + np.exp(-(t - rng.normal(24, 3, (30, 1))) / 1.4))
    fit = grid_curves(truth + rng.normal(0, 10, truth.shape), t).fda.smooth("t")
    (finding,) = [own for own in fit.check().findings if own.kind == "hidden noise"]
    assert fit.sigma2 < 1 < 60 < fit.refit(**finding.remedy).sigma2 < 140
    for band, values in ((fit.band(), truth), (fit.band(observations=True), truth + rng.normal(0, 10, truth.shape))):
        assert 0.92 < ((band.lower < values) & (values < band.upper)).mean() < 0.99


def test_an_effect_with_a_fast_cycle_is_kept_or_its_loss_is_pointed_out():
    t, group = np.add.outer(24 * np.arange(14), np.arange(7, 18.0)).ravel(), np.arange(20) % 2
    sun = 800 * np.sin((t % 24 - 6) / 12 * np.pi)
    y = grid_curves(np.outer(1 + 0.1 * group, sun) + np.random.default_rng(0).normal(0, 20, (20, len(t))), t)
    y = y.assign_coords(group=("curve", group))
    fit, finding = warned("misfit", y.fda.pffr, "group", dim="t", basis={"group": 10})
    fits = y.fda.pffr("group", dim="t"), fit.refit(**finding.remedy), fit
    errors = [(own.effect("group").estimate - 0.1 * sun).std() for own in fits]
    assert max(errors[:2]) < 8 < 15 < errors[2]


def test_a_lam_for_each_curve_that_flattens_their_seasons():
    rng, t = np.random.default_rng(0), np.arange(40.0)
    truth = np.outer(rng.uniform(0.5, 1.5, 20), np.resize([-5, 1, 6, -2], 40)) + t / 4
    y = grid_curves(truth + rng.normal(0, 0.5, truth.shape), t)
    fit, finding = warned("misfit", y.fda.smooth, "t", shared=False)
    assert rms(fit.refit(**finding.remedy).fitted - truth) < 1 < 3 < rms(fit.fitted - truth)


def test_readings_of_one_sample_at_each_point():
    rng, t = np.random.default_rng(0), np.repeat(np.arange(10.0), 4)
    samples = np.repeat(rng.normal(0, 0.5, (8, 10)), 4, axis=1)
    for noise, found in ((samples + rng.normal(0, 0.05, (8, 40)), True), (rng.normal(0, 0.5, (8, 40)), False)):
        findings = grid_curves(np.sin(t / 3) + noise, t).fda.smooth("t").check().findings
        assert any(own.kind == "replicates" for own in findings) == found


def test_the_last_value_of_a_steady_rise_is_not_wild_unless_it_jumps():
    rng, t = np.random.default_rng(0), np.arange(5.0)
    values = np.outer(rng.uniform(0.5, 1, 20), t) + rng.normal(0, 0.02, (20, 5))
    values[12:, 4], values[16:, 3] = np.nan, np.nan
    assert not grid_curves(values, t).fda.smooth("t").check().suspect.any()
    values[13, 3] += 30
    assert warned("wild values", grid_curves(values, t).fda.smooth, "t")[0].check().suspect[13, 3]


def test_a_calendar_year_in_an_interaction():
    rng, t, arm = np.random.default_rng(0), np.linspace(0, 1, 25), np.arange(80) % 2
    year, bump = rng.uniform(2010, 2020, 80), 0.3 * np.exp(-(((t - 0.4) / 0.15) ** 2))
    y = grid_curves(np.outer((year - 2015) * arm, bump) + rng.normal(0, 0.1, (80, 25)), t)
    y = y.assign_coords(year=("curve", year), arm=("curve", arm.astype(str)))
    warned("far origin", y.fda.pffr, "year*arm", dim="t")
    mended = y.assign_coords(year=y.year - 2015).fda.pffr("year*arm", dim="t")
    assert rms(mended.effect("year:arm").estimate.squeeze() - bump) < 0.02


def leaving_below(threshold):
    rng, months = np.random.default_rng(0), np.array([0, 1, 3, 6, 12, 18, 24, 36.0])
    values = rng.normal(25, 3, (300, 1)) - rng.normal(0.2, 0.1, (300, 1)) * months + rng.normal(size=(300, 8))
    values[:, 1:][np.cumsum(threshold(values), axis=1)[:, :-1] > 0] = np.nan
    return grid_curves(values, months), 25 - 0.2 * months


@pytest.mark.parametrize("options", [{"errors": "independent"}, {"family": "gamma"}])
def test_drop_out_after_a_low_value(options):
    y, truth = leaving_below(lambda values: values < 20)
    fit, finding = warned("drop-out", y.fda.pffr, "1", dim="t", **options)
    mended = fit.refit(**finding.remedy)
    assert rms(mended.fitted - truth) < 0.4 * rms(fit.fitted - truth)
    assert [own.serious for own in mended.check().findings if own.kind == "drop-out"] == [False]


def test_drop_out_by_chance_is_no_finding():
    y, _ = leaving_below(lambda values: np.random.default_rng(1).random(values.shape) < 0.15)
    assert "drop-out" not in [own.kind for own in y.fda.pffr("1", dim="t", errors="independent").check().findings]


def test_nor_are_curves_that_end_at_their_event():
    died = np.random.default_rng(0).random((300, 8)) < 0.2
    y = grid_curves(np.where(died.cumsum(axis=1) - died > 0, np.nan, died), np.arange(8.0))
    assert y.fda.pffr("1", dim="t", family="binomial").check().ok


def test_a_peak_in_a_few_curves_that_t_takes_for_wild():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 25)
    truth = np.outer(np.arange(60) % 10 == 0, 5 * np.exp(-(((t - 0.4) / 0.07) ** 2)))
    y = grid_curves(truth + 0.1 * rng.standard_t(3, truth.shape), t)
    fit, finding = warned("wild stretch", y.fda.smooth, "t", family="t")
    assert rms(fit.refit(**finding.remedy).fitted - truth) < 0.5 * rms(fit.fitted - truth)
