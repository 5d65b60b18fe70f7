"""Inputs that are easily misread without any sign of it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fdaxr

RNG = np.random.default_rng(0)
T, Z, A = np.linspace(0, 1, 15), RNG.uniform(size=36), RNG.normal(size=(36, 3))
X = A @ np.array([np.ones(15), np.sin(2 * np.pi * T), np.cos(2 * np.pi * T)]) + 0.1 * RNG.normal(size=(36, 15))
Y = np.sin(2 * np.pi * T) * np.sin(4 * Z[:, None]) + A[:, :1] * T + 0.1 * RNG.normal(size=(36, 15))
DATA = xr.Dataset(
    {"y": (("id", "t"), Y), "x": (("id", "t"), X)},
    {"id": np.arange(36), "t": T, "z": ("id", Z), "g": ("id", list("abc") * 12)},
)
DATED = DATA.assign_coords(t=pd.date_range("2020-01-01", periods=15).as_unit("ns"))


def pffr(formula, data=DATA, y=DATA.y, **options):
    return y.fda.pffr(formula, data, dim="t", **{"lam": "reml", "errors": "independent", **options})


def test_stacked_levels_match_by_name():
    two = DATA.assign_coords(a=DATA.id // 6, b=DATA.id % 6).set_index(id=["a", "b"]).unstack("id")
    fits = [pffr("ff(x)", {"x": two.x.stack(s=order)}, two.y.stack(s=("a", "b"))) for order in (("a", "b"), ("b", "a"))]
    assert_allclose(fits[0].fitted, fits[1].fitted)


def test_new_curves_get_the_mean_weight():
    fit = DATA.y.fda.smooth("t", weights=100 * xr.ones_like(DATA.t))
    assert_allclose(fit.predict(DATA.y), fit.fitted)


def test_weights_in_another_order_are_refused():
    y = DATA.y.swap_dims(t="place")
    with pytest.raises(ValueError, match="another order"):
        y.fda.smooth("t", weights=np.exp(y.t)[::-1])


def test_a_constant_term_takes_no_level_from_a_varying_one():
    assert list(pffr("c(z) + z:g").effect("z:g").g) == ["a", "b", "c"]


def test_a_rare_level_is_remarked():
    assert "are rough" in pffr("h", DATA.assign(h=("id", ["a"] * 34 + ["b"] * 2))).summary()
    assert "are rough" not in pffr("g").summary()


def test_rising_points_outweigh_the_name_of_a_dimension():
    points = np.sort(RNG.uniform(size=(6, 40)))
    scans = xr.DataArray(np.sin(6 * points), {"position": (("visit", "k"), points)}, ("visit", "k"))
    assert scans.fda.smooth("position").predict().sizes["visit"] == 6


def test_a_predictor_runs_along_its_index():
    x = DATA.x.rename(t="wave").assign_coords(stamp=(("id", "wave"), RNG.uniform(size=X.shape)))
    assert pffr("ff(x)", {"x": x}).effect("ff(x)").estimate.dims == ("t", "wave")


@pytest.mark.filterwarnings("ignore:The basis of 5")
def test_dates_and_durations_picked_from_a_coordinate_keep_their_unit():
    t, y = DATED.t, DATED.y
    assert "period 14\n" in repr(y.fda.smooth("t", basis=fdaxr.Fourier(5, period=t[-1] - t[0])))
    fit = y.fda.smooth("t", basis=fdaxr.BSpline(6, domain=(t.min(), t.max())))
    assert_allclose(fit.predict(at=[t[1], t[3]]), fit.fitted[:, [1, 3]])
    with pytest.raises(ValueError, match="needs a unit"):
        pffr("ff(x, past='5')", DATED, y)


def test_the_past_does_not_repeat_with_a_periodic_basis():
    with pytest.warns(fdaxr.FdaxrWarning, match="outside the fitted domain"):
        assert pffr("ff(x, past=0.3)", basis=fdaxr.Fourier(5, period=1)).predict(at=[1.1]).isnull().all()


def test_peaks_lie_within_the_data():
    peak = DATA.y.fda.varying_smoother("z", "t", predictor_basis=fdaxr.BSpline(10, domain=(-1, 2))).peak()
    assert ((peak >= Z.min()) & (peak <= Z.max())).all()


def test_components_beyond_the_data_warn():
    with pytest.warns(fdaxr.FdaxrWarning, match="beyond the data"):
        DATA.y.fda.fpca("t", basis=fdaxr.BSpline(14, domain=(0, 1.5)))


def test_refit_keeps_or_explains_earlier_options():
    fit = DATA.y.fda.varying_smoother("z", "t", lam=(1.0, 3.0))
    assert_allclose(fit.refit(lam=2.0).predictor_lam, 3)
    assert_allclose(fit.refit(predictor_lam=2.0).lam, 1)
    with pytest.warns(fdaxr.FdaxrWarning, match="keeps the formula's basis"):
        pffr("ff(x, basis=(5, 5))").refit(basis=(8, 8))


def test_a_shared_curve_acts_concurrently():
    shared = np.cos(DATA.t)
    assert_allclose(pffr("z:u", {"u": shared}).fitted, pffr("z:u", {"u": shared.broadcast_like(DATA.y)}).fitted)


def test_predictors_that_say_nothing_are_refused():
    with pytest.raises(ValueError, match="all the same"):
        pffr("ff(x)", {"x": xr.ones_like(DATA.x)})
    with pytest.raises(ValueError, match="never meets"):
        pffr("ff(x, past=True)", {"x": DATA.x.rename(t="s").assign_coords(s=T + 5)})


def test_the_summary_names_the_folds():
    assert "cross-validation over whole curves" in pffr("z", lam="cv").summary()


def test_coordinates_in_another_order_are_refused_without_an_index():
    data = DATA.assign_coords(name=("id", [f"p{i}" for i in range(36)])).drop_vars("id")
    turned = data.isel(id=slice(None, None, -1))
    for call in (
        lambda: pffr("z", turned, data.y),
        lambda: pffr("ff(x)", turned, data.y),
        lambda: data.y.fda.flr(turned.x, "t"),
        lambda: data.y.fda.varying_smoother(turned.z, "t"),
    ):
        with pytest.raises(ValueError, match="another order"):
            call()
    assert_allclose(pffr("z", data, data.y).fitted, pffr("z").fitted)


def test_empty_text_is_no_level_and_the_reference_is_named():
    with pytest.warns(fdaxr.FdaxrWarning, match="Dropped 12 curves without 'h'.* and 7 more"):
        fit = pffr("h", DATA.assign(h=("id", ["", "a", "b"] * 12)))
    assert list(fit.effect("h").h) == ["b"]
    assert fit.effect("h").estimate.attrs["reference"] == "h = a"
    assert "h = a" in repr(fit)


@pytest.mark.parametrize("ragged", [False, True])
def test_a_concurrent_term_uses_the_values_that_were_observed(ragged):
    rng = np.random.default_rng(1)
    dose = DATA.y.copy(data=1.0 * (rng.random(Y.shape) > 0.5)).where(rng.random(Y.shape) > 0.4).rename("dose")
    if ragged:
        points = np.sort(rng.random(Y.shape))
        dose = dose.drop_vars("t").rename(t="visit").assign_coords(t=(("id", "visit"), points))
    y = (2 * dose + rng.normal(0, 0.1, Y.shape)).rename("y")
    fit = pffr("c(dose) - 1", {"dose": dose}, y)
    assert_allclose(fit.effect("c(dose)").estimate, (dose * y).sum() / (dose**2).sum())
    at = y.t.where(y.notnull()) if ragged else None
    assert_allclose(fit.predict({"dose": dose}, at=at).where(y.notnull().values), fit.fitted.where(y.notnull()))


def test_a_band_says_when_it_rests_on_a_reconstruction():
    short = {"x": DATA.x.where(DATA.t < 0.3)}
    for call in (pffr("ff(x)").predict, pffr("ff(x)").band):
        with pytest.warns(fdaxr.FdaxrWarning, match="a guess, and a band too narrow, for 36 curves"):
            call(short)
    with pytest.warns(fdaxr.FdaxrWarning, match="too narrow for 36 curves"):
        pffr("ff(x, denoise=True)").band(short)


def test_new_curves_in_another_unit_are_pointed_out():
    with pytest.warns(fdaxr.FdaxrWarning, match="same unit"):
        pffr("ff(x)").predict({"x": 100 * DATA.x})


def test_a_number_spread_along_the_curves_is_refused():
    with pytest.raises(ValueError, match="one value for each curve"):
        pffr("w", {"w": DATA.z}).predict({"w": DATA.z.where(DATA.t < 0.5)})


def test_few_clusters_are_warned_of():
    with pytest.warns(fdaxr.FdaxrWarning, match="only 3 clusters"):
        pffr("z", cluster="g")


def test_new_data_may_be_a_dataset_or_a_table():
    for fit in (DATA.y.fda.smooth("t"), DATA.y.fda.fpca("t"), DATA.y.fda.flr(DATA.x, "t", n_components=2)):
        assert_allclose(fit.predict(DATA), fit.fitted)
        with pytest.raises(TypeError, match="use at="):
            fit.predict([0.1, 0.2])
    table = pd.DataFrame({"id": ["p", "q"], "z": Z[:2]})
    for fit in (pffr("z"), DATA.y.fda.varying_smoother("z", "t")):
        assert_allclose(fit.predict(table).sel(id=["p", "q"]), fit.fitted[:2])


@pytest.mark.parametrize("lam", ["gcv", 1e-16])
def test_a_curve_has_no_more_df_than_values(lam):
    albumin = fdaxr.datasets.pbc().albumin
    assert not (albumin.fda.smooth("day", shared=False, lam=lam).df > albumin.count("visit") + 1e-6).any()


@pytest.mark.filterwarnings("ignore:.* curves duplicate")
def test_adaptive_smoothing_converges_without_noise():
    y = xr.DataArray(np.tile(np.sin(np.linspace(0, 1, 30)), (30, 1)), {"t": np.linspace(0, 1, 30)}, ("id", "t"))
    assert_allclose(y.fda.smooth("t", adaptive=True).fitted, y, atol=1e-6)


def test_fpca_warns_of_detail_beyond_its_basis():
    t, rng = np.linspace(0, 1, 500), np.random.default_rng(0)
    values = rng.normal(size=(30, 2)) @ np.sin(np.outer([2, 60], np.pi * t)) + rng.normal(0, 0.01, (30, 500))
    y = xr.DataArray(values, {"t": t}, ("id", "t"))
    with pytest.warns(fdaxr.FdaxrWarning, match="larger basis"):
        y.fda.fpca("t", basis=44)
    assert y.fda.fpca("t").n_components == 2


@pytest.mark.filterwarnings("ignore:R² is")
def test_dense_flr_is_not_harmed_by_unpaired_subjects_or_a_heavy_penalty():
    truth = A[:, :1] * T + A[:, 1:2] * np.cos(np.pi * T)
    y, some = DATA.y.copy(data=truth + np.random.default_rng(0).normal(0, 0.1, Y.shape)), {"id": slice(12)}

    def error(y, x, **options):
        return np.sqrt(np.mean((y.fda.flr(x, "t", n_components=(3, 2), **options).predict(DATA.x).values - truth) ** 2))

    paired = error(y[some], DATA.x[some])
    assert max(error(y[some], DATA.x), error(y, DATA.x[some])) < 1.1 * paired
    assert error(y, DATA.x, lam=(0.01, None)) < 2 * paired


def test_flr_warns_when_few_labels_match():
    with pytest.warns(fdaxr.FdaxrWarning) as caught:
        DATA.y.fda.flr(DATA.x.assign_coords(id=DATA.id + 26), "t")
    assert any("Only 10 subjects" in str(one.message) for one in caught)


def test_whitening_does_not_hide_the_variance_between_clusters():
    """The unwhitened sandwich has no such bias, and whitening gains little on these curves."""
    t, ratios = np.linspace(0, 1, 30), []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        smooth = rng.normal(size=(20, 3)) @ np.cos(np.outer(range(3), np.pi * t))
        coords = {"t": t, "w": ("id", rng.normal(size=20).repeat(3)), "c": ("id", np.arange(60) // 3)}
        y = xr.DataArray(smooth.repeat(3, axis=0) + rng.normal(0, 0.2, (60, 30)), coords, ("id", "t"))
        se = [y.fda.pffr("w", dim="t", cluster="c", errors=e).effect("w").se.mean() for e in ("gls", "independent")]
        ratios.append(se[0] / se[1])
    assert np.median(ratios) > 0.85


def test_a_level_of_one_curve_gets_a_band_as_wide_as_curves_vary():
    se = pffr("h", DATA.assign(h=("id", ["a"] * 35 + ["b"]))).effect("h").se
    assert 0.7 < se.mean() / DATA.y.std("id").mean() < 2.5
