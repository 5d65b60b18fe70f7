"""More curves than a search holds: it tunes on some, and fits all, in memory or in chunks."""

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import padded, rms
from numpy.testing import assert_allclose

import fdaxr

T = np.linspace(0, 1, 12)


def simulated(n=900):
    rng = np.random.default_rng(0)
    scores, z = rng.normal(size=(n, 2)), rng.normal(size=n)
    shapes, own = np.array([1 + 0 * T, 0.6 * np.cos(3 * T)]), scores @ [[0.6, 0.2], [-0.3, 0.5]]
    eta = np.sin(4 * T) + np.outer(z, 0.3 * T) + (own + rng.normal(0, 0.4, (n, 2))) @ shapes
    x, y = rng.normal(scores @ shapes, 0.3), rng.normal(eta, 0.3)
    seen = rng.random((2, n, 12)) < 0.5
    parts = {"x": x, "y": y, "few_x": np.where(seen[0], x, np.nan), "few_y": np.where(seen[1], y, np.nan)}
    parts |= {"counts": rng.poisson(np.exp(1 + eta / 2)), "wild": eta + 0.2 * rng.standard_t(3, eta.shape)}
    parts |= {"detailed": np.where(seen[1], y + 2 * (-1) ** np.arange(12), np.nan)}
    data = xr.Dataset({name: (("curve", "t"), own) for name, own in parts.items()}, {"t": T, "z": ("curve", z)})
    return data.assign(case=("curve", 1.0 * (own[:, 0] + z > rng.logistic(size=n))), size=np.exp(data.z / 5))


DATA = simulated()
SHARE_WORK = {"lam": "reml", "basis": 6}
FITS = {
    "fpca": lambda d: d.few_y.fda.fpca("t"),
    "fpca, own mean": lambda d: d.detailed.fda.fpca("t", basis={"mean": 14, "covariance": 6}),
    "fpca of counts": lambda d: d.counts.fda.fpca("t", family="poisson", basis=6),
    "flr": lambda d: d.y.fda.flr(d.x, "t"),
    "sparse flr": lambda d: d.few_y.fda.flr(d.few_x, "t", basis=6),
    "smooth of counts": lambda d: d.counts.fda.smooth("t", family="poisson"),
    "smooth, t": lambda d: d.wild.fda.smooth("t", family="t"),
    "pffr of counts": lambda d: d.counts.fda.pffr("z + offset(size)", d, "t", family="negbin", **SHARE_WORK),
    "pffr, t": lambda d: d.wild.fda.pffr("ff(x)", d, "t", family="t", **SHARE_WORK),
    "pfr": lambda d: d.case.fda.pfr("lf(few_x) + z", d, family="binomial", basis=6),
}


@pytest.fixture(autouse=True)
def _few_are_held(monkeypatch):
    monkeypatch.setattr("fdaxr._curves.sample._HELD_CURVES", (150, 150))
    monkeypatch.setattr("fdaxr._methods.pffr.reconstruction._HELD", 0)
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("name", FITS)
def test_chunks_give_the_result_in_memory_without_loading(name, tmp_path):
    lazy, plain = FITS[name](DATA.chunk(curve=350)), FITS[name](DATA)
    assert lazy.fitted.chunks[0] == (350, 350, 200)
    assert dask.is_dask_collection(lazy.predict())
    assert_allclose(lazy.fitted, plain.fitted, atol=1e-6)
    assert_allclose(lazy.band().se, plain.band().se, rtol=1e-5)
    assert "converged" in lazy.summary()
    assert [own.kind for own in lazy.check().findings] == [own.kind for own in plain.check().findings]
    if hasattr(plain, "deviance"):
        assert_allclose(lazy.deviance, plain.deviance, rtol=1e-5)
    lazy.save(tmp_path / "fit.nc")
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").fitted, lazy.fitted, atol=1e-6)


@pytest.mark.parametrize("name", FITS)
def test_tuning_on_some_curves_changes_little(name, monkeypatch):
    some = FITS[name](DATA).fitted
    monkeypatch.setattr("fdaxr._curves.sample._HELD_CURVES", (900, 900))
    band = FITS[name](DATA).band()
    assert rms(some - band.estimate) < 0.25 * rms(band.se)


@pytest.mark.parametrize("name", ["fpca", "fpca, own mean", "fpca of counts"])
def test_the_components_are_fitted_to_all_curves(name, monkeypatch):
    refined = FITS[name](DATA)
    assert "chosen on 150 of the curves" in refined.summary()
    monkeypatch.setattr("fdaxr._curves.sample._HELD_CURVES", (900, 900))
    whole, few = FITS[name](DATA), FITS[name](DATA.isel(curve=slice(150)))
    for part in ("mean", "covariance"):
        errors = [rms(getattr(own, part) - getattr(whole, part)) for own in (refined, few)]
        assert errors[0] < errors[1] / 4, part


@pytest.mark.parametrize("names", [("y", "x"), ("few_y", "few_x")])
@pytest.mark.parametrize("lazy", ["y", "x"])
def test_flr_matches_subjects_across_chunks(names, lazy):
    labelled = DATA.assign_coords(curve=np.arange(900))
    parts = {"y": labelled[names[0]][40:], "x": padded(labelled[names[1]][:860][::-1]) if "few" in names[1] else None}
    parts["x"] = labelled.x[:860][::-1] if parts["x"] is None else parts["x"]
    plain = parts["y"].fda.flr(parts["x"], "t", basis=6)
    parts[lazy] = parts[lazy].chunk(curve=300)
    assert_allclose(parts["y"].fda.flr(parts["x"], "t", basis=6).fitted, plain.fitted, atol=1e-6)


def test_beyond_a_million_curves_their_sequence_serves(monkeypatch):
    expected = [call(DATA) for call in (FITS["fpca"], FITS["pffr, t"])]
    monkeypatch.setattr("fdaxr._curves.sample.MOST_ORDERED", 500)
    for call, fit in zip((FITS["fpca"], FITS["pffr, t"]), expected, strict=True):
        lazy = call(DATA.chunk(curve=350))
        assert_allclose(lazy.fitted, call(DATA).fitted, atol=1e-6)
        assert rms(lazy.fitted - fit.fitted) < 0.02
        assert "_portrait" not in vars(lazy._model.sample)


def test_an_impossible_value_in_a_late_chunk_is_named():
    counts = DATA.counts.copy()
    counts[801, 0] = -1
    with pytest.raises(ValueError, match="is -1 for curve 801 at t 0,"):
        counts.chunk(curve=350).fda.smooth("t", family="poisson")
