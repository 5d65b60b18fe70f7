"""Each call gives the right result or a clear error."""

import io
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from fits import FITS, KINDS, data, volume
from helpers import padded, waves
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fdaxr

D = data()
SMOOTHS = ("smooth", "separate lams", "adaptive")
REFUSED = {
    "no curves": (D.isel(curve=slice(0)), "empty"),
    "one point": (D.isel(t=[0]), "one point"),
    "all NaN": (D.assign(y=D.y * np.nan), "missing"),
    "infinity": (D.assign(y=D.y.where(D.t > 0, np.inf)), "infinite"),
    "infinite time": (D.assign_coords(t=D.t.where(D.t > 0, np.inf)), "infinite"),
    "complex": (D.assign(y=D.y + 1j), "complex"),
    "text": (D.assign(y=D.y.astype(str)), "text"),
    "text times": (D.assign_coords(t=D.t.astype(str)), "numbers, dates or durations"),
    "no coordinate": (D.drop_vars("t"), "no coordinate"),
    "no such dim": (D.rename(t="day"), "'t' is not a dimension"),
}
quiet = pytest.mark.filterwarnings("ignore::fdaxr.FdaxrWarning")


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("case", REFUSED)
def test_refused_with_its_cause(name, case):
    with pytest.raises((ValueError, TypeError), match=REFUSED[case][1]):
        FITS[name](REFUSED[case][0])


@pytest.mark.parametrize("name", FITS)
def test_one_curve(name):
    if name in SMOOTHS:
        assert np.isfinite(FITS[name](D.isel(curve=[0])).band().upper).all()
    else:
        with pytest.raises(ValueError, match=r"at least \d curves"):
            FITS[name](D.isel(curve=[0]))


@quiet
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("level", [0, 7.3])
def test_constant_curves(name, level):
    d = D.assign(y=0 * D.y + level)
    if isinstance(FITS[name](D), fdaxr.FPCAFit | fdaxr.FLRFit):
        with pytest.raises(ValueError, match="no variation"):
            FITS[name](d)
        return
    fit = FITS[name](d)
    assert_allclose(fit.band().upper, level, atol=1e-7)
    assert "not converged" not in fit.summary()


@quiet
@pytest.mark.parametrize("name", FITS)
def test_noise_free_curves(name):
    d = D.assign(y=(1 + D.age * (2 + D.t)).transpose("curve", "t"), x=(D.age * (1 + D.s)).transpose("curve", "s"))
    if name == "plain pffr":
        d["x"] = D.x * 0 + D.age
    fit = FITS[name](d)
    assert_allclose(fit.fitted, d.y, atol=0.02 if name == "local" else 1e-3)
    assert np.isfinite(fit.band().se).all()
    assert "not converged" not in fit.summary()


@quiet
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(("n", "m"), [(55, 7), (6, 3), (5, 2)])
def test_few_points_or_few_curves(name, n, m):
    d = data(n, m)
    if (name == "2s-penfpc" and m < 6) or (name == "local" and m == 2) or (name == "clustered 2s-pen" and n < 9):
        with pytest.raises(ValueError, match=r"basis has 6|too few points|at least 5 clusters"):
            FITS[name](d)
        return
    fit = FITS[name](d)
    assert np.isfinite(fit.fitted).all()
    assert (fit.residuals**2).mean() < d.y.var()
    assert fit.band().sizes == d.y.sizes
    assert fit.summary()


@quiet
def test_default_bases_shrink_and_impossible_ones_are_named():
    d = data(55, 7)
    assert d.y.fda.smooth("t").coef.sizes["basis"] == 7 + 2
    assert np.isfinite(d.y.fda.pffr("ff(x) + s(age)", d, "t").fitted).all()
    for method in ("separate", "2s-fpc", "tp-ols", "tp-gls-adapt"):
        assert np.isfinite(d.y.fda.pointwise_df("age", "t", method=method)).all()
    for call in (
        lambda: d.y.fda.smooth("t", basis=3),
        lambda: d.y.fda.smooth("t", basis=30, lam=0),
        lambda: d.y.fda.fpca("t", basis=2),
        lambda: d.y.fda.pffr("age", d, "t", basis=30, lam=0),
        lambda: d.y.fda.varying_smoother("age", "t", method="2s-fpc", basis=30),
        lambda: d.y.fda.varying_smoother("age", "t", predictor_basis=1),
    ):
        with pytest.raises(ValueError, match="basis"):
            call()


def test_labels_that_do_not_match_are_listed():
    shifted, doubled = D.assign_coords(curve=D.curve + 20), D.assign_coords(curve=D.curve // 2)
    for other, message in ((shifted, "lacks 0, 1, 2.* has extra 24"), (doubled, "duplicate labels")):
        for call in (
            lambda other: D.y.fda.smooth("t", weights=other.age),
            lambda other: D.y.fda.pffr("ff(x)", other, "t"),
            lambda other: D.y.fda.pffr("age", other, "t"),
            lambda other: D.y.fda.varying_smoother(other.age, "t"),
        ):
            with pytest.raises(ValueError, match=message):
                call(other)
    with pytest.raises(ValueError, match="duplicate labels"):
        D.y.fda.flr(doubled.x, "t")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: D.y.fda.smooth("t", weights=-D.age), "not negative"),
        (lambda: D.y.fda.pffr("age", D, "t", weights=-D.age), "not negative"),
        (lambda: D.y.fda.smooth("t", weights=D.x), "runs along 's'"),
        (lambda: D.y.fda.smooth(), "dim is needed"),
        (lambda: fdaxr.depth(D, "t"), "Pick one variable"),
        (lambda: D.y.fda.smooth("t", lam=-1), "lam=-1"),
        (lambda: D.y.fda.smooth("t", lam="aic"), "lam='aic'"),
        (lambda: D.y.fda.smooth("t", basis=10, penalty=4), "degree"),
        (lambda: D.y.fda.smooth("t", basis=fdaxr.BSpline(8, domain=(0, 1))), "does not cover"),
        (lambda: D.y.fda.smooth("t", adaptive=[5]), "adaptive"),
        (lambda: D.y.fda.smooth("t", adaptive=True, lam=1), "adaptive"),
        (lambda: D.y.fda.smooth("t").band(level=95), "level=95"),
        (lambda: D.y.fda.smooth("t").predict(deriv=4), "deriv=4"),
        (lambda: D.y.fda.smooth("t").predict(at="noon"), "at must hold numbers"),
        (lambda: D.y.fda.fpca("t", n_components=1.5), "n_components=1.5"),
        (lambda: D.y.fda.pffr("ff(z) + age", D, "t"), r"ff\(z\) names 'z'.*Available: .*'x'"),
        (lambda: D.y.fda.pffr("ff(age)", D, "t"), "needs curves"),
        (lambda: D.y.fda.pffr("x", D, "t"), "concurrently"),
        (lambda: D.y.fda.pffr("s(group)", D, "t"), "needs a number"),
        (lambda: D.y.fda.pffr("age", D, "t").effect("x"), "terms are 'intercept', 'age'"),
        (lambda: D.y.fda.pffr("age", D.assign_coords(age=D.age * np.inf), "t"), "infinite"),
        (lambda: D.y.fda.varying_smoother("group", "t"), "numbers, dates"),
        (lambda: D.y.fda.varying_smoother("age", "t", n_components=2), "does not apply"),
        (lambda: volume(D).fda.varying_smoother("age", ("u", "v"), method="tp-ols"), "not for images"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_limits_are_refused_before_allocating():
    many = data(300, 8).assign_coords(id=("curve", np.arange(300).astype(str)))
    tracemalloc.start()
    for call in (
        lambda: D.y.fda.smooth("t", basis=10**9),
        lambda: fdaxr.Fourier(10**6),
        lambda: D.y.fda.fpca("t", method="likelihood", basis=500),
        lambda: D.y.fda.pffr("ff(x, basis=1000)", D, "t"),
        lambda: D.y.fda.pffr("age + " * 1000 + "age", D, "t"),
        lambda: D.y.fda.pffr("(" * 50 + "age" + ")" * 50, D, "t"),
        lambda: many.y.fda.pffr("id", many, "t"),
        lambda: D.y.fda.varying_smoother("age", "t", method="tp-ols", basis=900, predictor_basis=900),
    ):
        with pytest.raises(ValueError, match="limit"):
            call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("name", ["adaptive", "likelihood", "joint flr", "pffr", "tp-gls"])
def test_a_fit_that_did_not_converge_says_so_once(name, monkeypatch):
    monkeypatch.setattr("fdaxr._core.newton.MAX_STEPS", 0)
    monkeypatch.setattr("fdaxr._core.covariance.likelihood.MAX_STEPS", 1)
    with pytest.warns(fdaxr.FdaxrWarning) as caught:
        fit = FITS[name](D)
    assert [warning.category for warning in caught].count(fdaxr.ConvergenceWarning) == 1
    assert caught[0].filename.endswith("fits.py")
    assert "not converged" in fit.summary()


@pytest.mark.parametrize("text", ["<b>x</b>", r"$5 to $10 \frac$", 'a"b', "温度"])
@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_and_labels_stay_text(text, tmp_path):
    d = D.assign_coords(
        curve=[f"{text}{i}" for i in range(24)], group=("curve", np.resize([text, text + "2", "a"], 24))
    )
    y = d.y.rename(text + "y").assign_attrs(long_name=text, units=text).rename(t=text)
    d = d.rename(x=text + " x")
    fits = [y.fda.smooth(text), y.fda.fpca(text), y.fda.pffr(f"ff(`{text} x`, basis=4) + group", d, text, lam="reml")]
    for fit in [*fits, y.fda.varying_smoother(d.age.rename(text + " age"), text)]:
        assert text in repr(fit)
        assert "<b>" not in fit._repr_html_() + fit.summary()._repr_html_()
        ax = np.ravel(fit.plot())[0]
        ax.figure.savefig(io.BytesIO(), dpi=20)
        assert ax.get_xlabel() == text
        fit.save(tmp_path / "fit.nc")
        assert fdaxr.load(tmp_path / "fit.nc").summary() == fit.summary()
    panel = fits[2].explore()
    assert "<b>" not in "".join(child.value for child in panel.children[2:5])
    assert_allclose(eval(panel.code, {"y": y, y.name: y, "data": d}).fitted, fits[2].fitted)
    panel.close()


def test_the_point_dimension_of_a_ragged_coordinate_is_never_guessed_from_position():
    y = padded(waves(5, 5)).rename(curve="a", visit="b").drop_vars("a")
    assert_allclose(y.T.fda.smooth("t").fitted.T, waves(5, 5).fda.smooth("t").fitted)
    y["t"] = y.t.copy(data=np.random.default_rng(0).random((5, 5)))
    with pytest.raises(ValueError, match="along"):
        y.fda.smooth("t")


def test_every_plot_draws_on_the_callers_axes():
    kinds = {
        "smooth": [{}, {"deriv": 1, "curves": [0, 3]}],
        "spline": [
            {"kind": kind} for kind in ("components", "mean", "design", "covariance", "scree", "scores", "subjects")
        ],
        "flr": [{"kind": kind} for kind in ("beta", "r2", "subjects")],
        "pffr": [{"term": "ff(x)"}, {"term": "group"}, {"term": "s(age)"}, {"kind": "residuals"}],
        "2s-pen": [{"kind": kind} for kind in ("fits", "data", "surface", "df", "trajectories")],
    }
    d = data(gaps=0.3)
    for name, options in kinds.items():
        for fit in (FITS[name](D), FITS[name](xr.Dataset({"y": padded(d.y), "x": d.x}))):
            for own in options:
                ax = Figure().add_subplot()
                assert fit.plot(ax=ax, **own) is ax
                assert ax.has_data()
                assert ax.get_xlabel()
