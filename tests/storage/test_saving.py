import json
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fits import FITS, KINDS, data, numbers, volume
from helpers import padded, waves, with_gaps
from numpy.testing import assert_allclose

import fdaxr

SAVED = Path(__file__).parents[1] / "saved" / "v1"
METHODS = [path.parent.name for path in Path(fdaxr.__file__).parent.glob("_methods/*/estimate.py")]
KEPT = sorted(SAVED.parent.glob("v*/*.nc"))


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    with xr.open_dataset(folder / "fit.nc", decode_timedelta=False) as plain:
        assert plain.attrs["format_version"] == 2
        assert_allclose(plain["fitted"], fit.fitted)
    return fdaxr.load(folder / "fit.nc")


@pytest.mark.filterwarnings("ignore:The local estimate", "ignore:R² is", "ignore:n_components=3")
@pytest.mark.parametrize("path", KEPT, ids=lambda path: f"{path.parent.name}-{path.stem}")
@pytest.mark.filterwarnings("ignore:The fit misses", "ignore:Between its points", "ignore:The curves share")
@pytest.mark.filterwarnings("ignore:The basis of 16")
def test_files_of_every_format_still_open_whole(path):
    fit, expected = fdaxr.load(path), json.loads(path.with_name("expected.json").read_text())[path.stem]
    if "r2" in expected:  # above 1 it was wrong
        expected["r2"] = np.minimum(expected["r2"], 1)
    found_all = numbers(fit)
    if path.parent == SAVED and not isinstance(fit, fdaxr.SmoothFit | fdaxr.FPCAFit):  # too narrow with few curves
        assert not (np.array(found_all.pop("widest")) < expected["widest"]).any()
    for part, found in found_all.items():
        assert_allclose(found, expected[part], rtol=1e-6 if part == "estimate" else 1e-4, atol=1e-8, err_msg=part)
    xr.testing.assert_allclose(fit.refit().fitted, fit.fitted, rtol=1e-7, atol=0)


@pytest.mark.parametrize("name", ["adaptive", "wild-fpca", "local-flr", "ragged-pffr", "tp-gls", "masked-volume"])
def test_a_fit_of_format_1_draws_and_opens_its_panel(name):
    fit = fdaxr.load(SAVED / f"{name}.nc")
    assert fit.plot() is not None
    panel = fit.explore()
    assert panel.error is None
    panel.close()


def labelled_in_many_ways():
    y = waves(6, 12).assign_attrs(
        units="°C", long_name='a"b <b>温度</b>', flags=[1, 2], none=None, nested={"a": (1.5, np.int8(2))}
    )
    dates = pd.date_range("1700-01-01", periods=12, freq="40YS", unit="s")
    cube = y.assign_coords(lat=("curve", [1, 1, 1, 2, 2, 2]), lon=("curve", list("xyzxyz"))).set_index(
        curve=["lat", "lon"]
    )
    ragged = padded(with_gaps(y))
    return {
        "dates": y.assign_coords(t=dates),
        "zone": y.assign_coords(t=pd.date_range("2020", periods=12, tz="Europe/Paris")),
        "durations": y.assign_coords(t=pd.to_timedelta(np.arange(12), "h")),
        "cftime": y.assign_coords(t=xr.date_range("2000", periods=12, calendar="noleap", use_cftime=True)),
        "text": y.assign_coords(
            curve=["007", "7", "", "温度", "a/b", "x\ny"], ok=("curve", [True] * 6), site="here"
        ).rename("a/b c"),
        "objects": y.assign_coords(note=("curve", np.array(["a", None, 3, 2.5, "b", "c"], object))),
        "categories": y.assign_coords(kind=("curve", pd.Categorical(list("bbaacc"), list("cba")))),
        "stacked": cube,
        "cube": cube.unstack("curve").astype("float32"),
        "ragged dates": ragged.assign_coords(t=np.datetime64("2020-01-01", "ns") + (ragged.t * 1e15).astype("m8[ns]")),
        "awkward names": y.rename(curve="data").assign_coords(fitted=("data", np.arange(6))).rename(None),
    }


@pytest.mark.parametrize("name", labelled_in_many_ways())
def test_labels_and_attributes_survive(name, tmp_path):
    fit = labelled_in_many_ways()[name].fda.smooth("t")
    loaded = reloaded(fit, tmp_path)
    xr.testing.assert_identical(loaded.fitted, fit.fitted)
    xr.testing.assert_identical(loaded.band(deriv=1), fit.band(deriv=1))


@pytest.mark.filterwarnings("ignore:The basis of 7")
def test_options_that_are_arrays_or_bases_survive(tmp_path):
    d = data(gaps=0.1)
    d["x"][:3, 4] = np.nan
    fits = [
        d.y.fda.smooth(
            "t", basis=fdaxr.Fourier(7, 2.1), penalty=fdaxr.Operator({1: 9.0, 3: 1}), weights=d.age + 1, lam=d.age
        ),
        d.y.fda.smooth("t", basis=fdaxr.BSpline(knots=np.array([0.5, 1.2])), adaptive=np.array([1.0])),
        d.y.fda.pffr("ff(x, basis=4) + c(age)", d, "t", cluster=d.curve // 2, weights="age", lam={"ff(x)": (1, None)}),
        d.y.fda.varying_smoother("age", "t", method="tp-ols-adapt", basis=5, predictor_basis=4),
        volume(d).fda.varying_smoother("age", ("u", "v")),
    ]
    for fit in fits:
        xr.testing.assert_allclose(reloaded(fit, tmp_path).band(), fit.band())


@pytest.mark.parametrize("name", ["pffr", "masked-volume", "zero-weights", "wild-fpca"])
def test_a_fit_of_format_1_keeps_its_numbers_when_it_is_saved_again(name, tmp_path):
    fit = fdaxr.load(SAVED / f"{name}.nc")
    again = reloaded(fit, tmp_path)
    xr.testing.assert_allclose(again.band(), fit.band())
    assert_allclose(again.refit().fitted, fit.fitted)


@pytest.mark.parametrize("name", [*KINDS, "separate lams", "fpc-scores", "tp-gls"])
def test_loading_searches_and_solves_nothing(name, tmp_path):
    fit, called = FITS[name](data(gaps=0.1)), set()
    fit.save(tmp_path / "fit.nc")
    sys.setprofile(lambda frame, *_: called.add(Path(frame.f_code.co_filename).parent.name))
    try:
        loaded = fdaxr.load(tmp_path / "fit.nc")
    finally:
        sys.setprofile(None)
    assert "_storage" in called
    assert not called & {"linalg", "optimize", "covariance", "regression", *METHODS}
    assert str(loaded.summary()) == str(fit.summary())


def test_a_saved_regression_does_not_depend_on_how_eigenvectors_are_signed(tmp_path, monkeypatch):
    fit = FITS["pffr"](data())
    fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr("fdaxr._methods.pffr.design.margin", None)
    xr.testing.assert_allclose(fdaxr.load(tmp_path / "fit.nc").band(), fit.band())


def test_any_damage_is_refused(tmp_path):
    path = tmp_path / "fit.nc"
    fit = FITS["smooth"](data(n=200, m=100))
    fit.save(path)
    whole = path.read_bytes()
    value = whole.index(fit.coef.values[7].tobytes()[:8])
    for damaged in (
        whole[: len(whole) // 2].ljust(len(whole), b"\0"),
        whole[:value] + bytes([whole[value] ^ 1]) + whole[value + 1 :],
        whole.replace(b'"auto"', b'"reml"'),
    ):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            fdaxr.load(path)


def test_a_compressed_copy_still_opens(tmp_path):
    fit = labelled_in_many_ways()["text"].fda.smooth("t")
    fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", engine="h5netcdf", decode_cf=False) as file:
        file.to_netcdf(tmp_path / "small.nc", engine="h5netcdf", encoding={"data": {"zlib": True}})
    xr.testing.assert_identical(fdaxr.load(tmp_path / "small.nc").fitted, fit.fitted)


def test_a_changed_default_does_not_change_a_saved_fit(tmp_path, monkeypatch):
    fit = FITS["smooth"](data())
    fit.save(tmp_path / "fit.nc")
    stiffer = fit.refit(df=4)
    monkeypatch.setattr("fdaxr._methods.smooth.defaults.first_size", lambda *_: 5)
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").fitted, fit.fitted)
    assert_allclose(fdaxr.load(tmp_path / "fit.nc").refit(df=4).fitted, stiffer.fitted)


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch, fault):
    fit, path = waves().fda.smooth("t"), tmp_path / "fit.nc"
    fit.save(path)
    before = path.read_bytes()

    def fail(self, target, **_):
        Path(target).write_bytes(b"half")
        raise fault

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(fault):
        fit.refit(lam=1).save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_truncated_foreign_and_newer_files_are_told_apart(tmp_path):
    whole, path = (SAVED / "smooth.nc").read_bytes(), tmp_path / "file.nc"
    for size in (0, 5, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated"):
            fdaxr.load(path)
    for write in (lambda: path.write_text("id,day\n1,2"), lambda: waves().to_netcdf(path, engine="h5netcdf")):
        write()
        with pytest.raises(ValueError, match="not a saved fdaxr fit"):
            fdaxr.load(path)
    for key, value, message in (
        ("format_version", 3, "newer fdaxr"),
        ("manifest", '{"options": {"type": "eval"}}', "damaged"),
    ):
        shutil.copy(SAVED / "smooth.nc", path)
        with h5py.File(path, "r+") as file:
            file.attrs[key] = value
        with pytest.raises(ValueError, match=message):
            fdaxr.load(path)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("ragged", [False, True])
def test_every_result_goes_to_a_table_and_to_netcdf(name, ragged, tmp_path):
    d = data(gaps=0.1)
    fit = FITS[name](xr.Dataset({"y": padded(d.y), "x": d.x}) if ragged else d)
    members = [getattr(fit, key) for key in dir(fit) if not key.startswith("_")]
    calls = ("predict", "band", "log_lam", "pointwise_df", "leverage", "peak", "linearity_test")
    results = [part for part in members if isinstance(part, xr.DataArray)] + [
        getattr(fit, key)() for key in calls if hasattr(fit, key)
    ]
    if name == "pffr":
        results += [fit.effect("group"), fit.test("group"), fit.bootstrap(3).effect("ff(x)")]
    for result in results:
        result = result if result.dims else result.expand_dims("row")  # xarray makes no table of a scalar
        assert len(result.to_dataframe()) == np.prod(list(result.sizes.values()))
        result.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
