"""What other libraries and conventions expect of inputs, results, files and plots."""

import datetime
import io
from pathlib import Path

import dask
import dateutil.tz
import matplotlib as mpl
import matplotlib.dates
import netCDF4
import numpy as np
import pandas as pd
import pint_xarray
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import fdaxr
from fdaxr import FdaxrWarning
from fdaxr._storage import zones

T = np.linspace(0, 6, 30)
UNITS = pint_xarray.unit_registry


def sample(n=20, **attrs):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    values = 280 + np.outer(z, np.sin(T)) + rng.normal(size=(n, 1)) + rng.normal(0, 0.1, (n, len(T)))
    return xr.DataArray(values, {"t": T, "z": ("id", z)}, ("id", "t"), "air", {"units": "K", **attrs})


def hourly(zone, **options):
    time = pd.date_range("2021-07-01", periods=60, freq="h", tz=zone, **options)
    noise = np.random.default_rng(0).normal(0, 0.05, 60)
    return xr.DataArray(np.sin(time.hour.values * np.pi / 12) + noise, {"time": time}, name="air")


FITS = {
    "smooth": lambda y: y.fda.smooth("t"),
    "fpca": lambda y: y.fda.fpca("t"),
    "pffr": lambda y: y.fda.pffr("z", dim="t"),
    "varying": lambda y: y.fda.varying_smoother("z", "t"),
}
each_fit = pytest.mark.parametrize("fitted", FITS.values(), ids=FITS)


def again(fit, folder):
    fit.save(folder / "fit.nc")
    return fdaxr.load(folder / "fit.nc")


@each_fit
def test_results_keep_only_the_attributes_that_are_true_of_them(fitted, tmp_path):
    air = sample(standard_name="air_temperature", valid_range=[270.0, 290.0], actual_range=[276, 284], sensor="A")
    air = air.assign_coords(crs=xr.DataArray(0, attrs={"grid_mapping_name": "latitude_longitude"}))
    air.encoding["grid_mapping"] = "crs"
    fit = again(fitted(air), tmp_path)
    band = fit.band()
    same, other = [fit.fitted, fit.predict(at=1), band.estimate], [fit.residuals, band.se, fit.predict(deriv=1)]
    assert [part.attrs.get("standard_name") for part in same + other] == ["air_temperature"] * 3 + [None] * 3
    for part in same + other:
        part.rename("v").to_netcdf(tmp_path / "part.nc")
        with netCDF4.Dataset(tmp_path / "part.nc") as file:
            assert not np.ma.is_masked(file["v"][:])
            assert (file["v"].grid_mapping, file["v"].sensor) == ("crs", "A")
            assert "actual_range" not in file["v"].ncattrs()


def test_a_value_outside_the_valid_range_is_named():
    air = sample(valid_range=[270.0, 290.0])
    air[3, 7] = 290.5
    with pytest.warns(FdaxrWarning, match="1 value outside the attribute valid_range"):
        air.fda.smooth("t")
    sample(valid_range=[-32000, 200]).fda.smooth("t")  # in packed units


@pytest.mark.parametrize("along", ["s", "m/s", "kg m", "m**2"])
@pytest.mark.parametrize("order", [1, 2])
def test_the_units_of_a_derivative(along, order):
    air = sample(units="mol/L")
    air.t.attrs["units"] = along
    found = air.fda.smooth("t").predict(deriv=order).attrs["units"]
    assert UNITS.Unit(found) == UNITS.Unit("mol/L") / UNITS.Unit(along) ** order


def test_quantities_are_kept_and_converted():
    rain = sample().drop_attrs().pint.quantify("mm", t="hour", z="kg")
    other = rain.pint.to("m", t=UNITS.minute, z="g")
    for name in ("smooth", "fpca"):
        fit = FITS[name](rain)
        assert (fit.fitted.attrs["units"], fit.fitted.t.attrs["units"]) == ("mm", "h")
        assert_allclose(fit.predict(other), fit.predict())
        assert_allclose(fit.predict(at=UNITS.Quantity([90], "minute")), fit.predict(at=[1.5]))
        with pytest.raises(ValueError, match="cannot be converted to 'mm'"):
            fit.predict(sample().drop_attrs().pint.quantify("s"))
        with pytest.warns(FdaxrWarning, match="has the units 'K', and the fit 'mm'"):
            fit.predict(sample())
    model, smoother = FITS["pffr"](rain), FITS["varying"](rain)
    assert_allclose(model.predict({"z": UNITS.Quantity([500], "g")}), model.predict({"z": [0.5]}))
    assert_allclose(model.predict({"z": other.z}), model.predict())
    assert_allclose(smoother.predict(UNITS.Quantity([500], "g")), smoother.predict([0.5]))


def test_text_and_results_are_in_the_zone_of_the_axis():
    air = hourly("Asia/Tokyo")
    fit = air.fda.smooth()
    found = fit.predict(at=["2021-07-02 06:00", "2021-07-01T21:00Z"])
    assert_allclose(found, 1, atol=0.1)
    assert found.indexes["time"].equals(air.indexes["time"][[30, 30]])
    assert str(found.indexes["time"].tz) == "Asia/Tokyo"
    assert_allclose(fit.predict(at=air.indexes["time"].tz_convert(None).values), fit.fitted)
    assert "from 2021-07-01 00:00:00+09:00" in fit.summary()
    with pytest.raises(ValueError, match="skips or shows twice"):
        hourly("Europe/Paris").fda.smooth().predict(at="2021-10-31 02:30")


@pytest.mark.parametrize(
    "zone",
    [
        "dateutil/America/Denver",
        datetime.timezone(datetime.timedelta(hours=-7), "PDT"),
        dateutil.tz.tzoffset(None, 19800),
    ],
    ids=["dateutil", "named", "offset"],
)
def test_every_zone_is_saved(zone, tmp_path):
    air = hourly(zone)
    before, after = air.indexes["time"], again(air.fda.smooth(), tmp_path).fitted.indexes["time"]
    assert_array_equal(after.tz_localize(None), before.tz_localize(None))
    assert_array_equal(after.tz_convert(None), before.tz_convert(None))
    winter = pd.Timestamp("2021-01-01", tz="UTC")
    assert winter.tz_convert(after.tz).hour == winter.tz_convert(before.tz).hour


def test_zones_as_format_1_wrote_them():
    noon = pd.Timestamp("2021-07-01 12:00", tz="UTC")
    written = ["tzfile('/usr/share/zoneinfo/Europe/Berlin')", "tzoffset(None, 7200)", "UTC+02:00"]
    assert [noon.tz_convert(zones.restore(text)).hour for text in written] == [14] * 3
    with pytest.warns(FdaxrWarning, match="'CEST'.*same moments"):
        assert zones.restore("CEST") is datetime.UTC


ZONED = pd.date_range("2021-03-27", periods=4, tz="Europe/Berlin")
INDEXES = {
    "periods": pd.period_range("2020Q1", periods=4, freq="Q"),
    "intervals": pd.interval_range(0, 4, closed="left"),
    "zoned intervals": pd.IntervalIndex.from_arrays(ZONED, ZONED + pd.Timedelta(hours=1)),
    "nullable": pd.Index([1, None, 3, 4], dtype="Int64"),
    "categories": pd.CategoricalIndex(list("dcba"), list("dcba"), ordered=True),
    "zone in levels": pd.MultiIndex.from_arrays([ZONED, list("aabb")], names=["when", "site"]),
    "periods in levels": pd.MultiIndex.from_product(
        [pd.period_range("2020", periods=2, freq="Y"), [1, 2]], names=["y", "k"]
    ),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_every_index_is_saved(index, tmp_path):
    stacked = isinstance(index, pd.MultiIndex)
    air = sample(4).assign_coords(xr.Coordinates.from_pandas_multiindex(index, "id") if stacked else {"id": index})
    loaded = again(air.fda.smooth("t"), tmp_path).fitted.indexes["id"]
    pd.testing.assert_frame_equal(loaded.to_frame(index=False), air.indexes["id"].to_frame(index=False))


def test_other_programs_read_the_saved_times(tmp_path):
    table = hourly(None, unit="ns").to_dataframe().reset_index().assign(id=np.arange(60) // 35)
    air = fdaxr.from_long(table, curve="id", dim="time").air.assign_attrs(units="seconds")
    xr.testing.assert_identical(again(air.fda.smooth("time"), tmp_path).fitted.time, air.time)
    with netCDF4.Dataset(tmp_path / "fit.nc") as file:
        dates = netCDF4.num2date(file["time"][:], file["time"].units, file["time"].calendar)
        assert (str(dates[1, 0]), np.ma.count_masked(dates), file["fitted"].units) == (
            "2021-07-02 11:00:00",
            10,
            "seconds",
        )


@each_fit
@pytest.mark.skipif(not hasattr(xr.indexes, "NDPointIndex"), reason="older xarray has only pandas's indexes")
def test_indexes_that_are_not_pandas(fitted, tmp_path):
    air = sample().assign_coords(east=("id", np.arange(20.0)), north=("id", np.arange(20.0) % 3))
    air = air.assign_coords(xr.Coordinates.from_xindex(xr.indexes.RangeIndex.arange(20, dim="id")))
    fit = fitted(air.set_xindex(("east", "north"), xr.indexes.NDPointIndex))
    fit.plot(ax=Figure().subplots())
    fit.explore().close()
    assert_allclose(fit.fitted, fitted(sample()).fitted)
    assert isinstance(again(fit, tmp_path).fitted.xindexes["east"], xr.indexes.NDPointIndex)


@each_fit
def test_coordinates_that_are_chunked_otherwise_than_the_values(fitted, tmp_path):
    air = sample().chunk(id=7).assign_coords(z=sample().z.variable.chunk(id=20))
    assert_allclose(again(fitted(air), tmp_path).predict(), fitted(sample()).predict())
    assert_allclose(fitted(air).residuals, fitted(sample()).residuals, atol=1e-8)


@pytest.mark.filterwarnings("ignore:band cannot work chunk by chunk")
@pytest.mark.parametrize("n", [20, 300])
@pytest.mark.parametrize(
    ("name", "fitting", "band", "summary", "move"),
    [("smooth", 2, 1, 0, 0), ("fpca", 3, 1, 0, 1), ("pffr", 3, 1, 4, 1), ("varying", 4, 2, 0, 1)],
)
def test_no_call_reads_its_input_more_often_than_the_docs_say(n, name, fitting, band, summary, move, tmp_path):
    reads, air = [], sample(n).chunk(id=n // 4)
    air = air.copy(data=air.data.map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0))))

    def passes(call):
        reads.clear()
        with dask.config.set(scheduler="sync"):
            return call(), len(reads) / 4

    fit, count = passes(lambda: FITS[name](air))
    assert 1 <= count <= fitting + 1 / 4
    allowed = {fit.predict: 0, fit.band: band, fit.summary: summary, fit.check: 3, (lambda: fit.residuals.compute()): 1}
    allowed |= {(lambda: fit.save(tmp_path / "fit.nc")): 1, (lambda: fit.plot(ax=Figure().subplots())): 1}
    assert [passes(call)[1] <= most for call, most in allowed.items()] == [True] * 7
    panel = fit.explore()
    assert passes(lambda: panel.controls["lam"].set_trait("value", 3 * panel.controls["lam"].value))[1] <= move
    assert panel.error is None
    panel.close()


def test_a_large_basis_stays_lazy():
    reads, air = [], fdaxr.datasets.canadian_weather().temperature.chunk(station=7)
    air = air.copy(data=air.data.map_blocks(lambda block: reads.append(1) or block, meta=np.empty((0, 0))))
    fit = air.fda.fpca("day")
    reads.clear()
    assert fit.predict().chunks and not reads


def test_axes_behave_as_the_users_own():
    names = ["_first", "$5 or $6", "c"]
    fit = sample(3).assign_coords(id=names).rename(r"$\nonsense$").fda.smooth("t")
    ax = fit.plot(ax=Figure().subplots())
    texts = [text.get_text() for text in ax.legend(loc="lower left").get_texts()]
    assert [text.replace("\\", "").lstrip("\u200b") for text in texts] == names
    ax.figure.savefig(io.BytesIO())
    ax.set_ylabel(r"$\gibberish$")
    with pytest.raises(ValueError, match="Unknown symbol"):  # the user's own label is parsed
        ax.figure.savefig(io.BytesIO())


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_fit_lies_on_the_dates_that_pandas_has_drawn(zone):
    air = hourly(zone)
    ax = air.fda.smooth().plot(ax=air.to_series().plot(ax=Figure().subplots()))
    assert_allclose(ax.lines[-1].get_xydata()[[0, -1], 0], ax.lines[0].get_xydata()[[0, -1], 0], rtol=0, atol=1e-3)


def test_ticks_are_in_local_time_and_durations_read_as_a_clock():
    ax = hourly("Asia/Tokyo").fda.smooth().plot(ax=Figure().subplots())
    midnight = mpl.dates.date2num(pd.Timestamp("2021-07-02", tz="Asia/Tokyo"))
    assert np.isclose(ax.get_xticks(), midnight, rtol=0, atol=1e-6).any()
    ax = hourly(None).fda.fold("time", "D").fda.smooth("time").plot(ax=Figure().subplots())
    assert "12:00" in [text.get_text() for text in ax.get_xticklabels()]


def test_lines_show_on_a_dark_background():
    with mpl.style.context("dark_background"):
        ax = sample().fda.fpca("t").plot(ax=Figure().subplots())
    assert min(max(mpl.colors.to_rgb(line.get_color())) for line in ax.lines) > 0.5


def test_binder_pins_a_notebook_and_opens_the_tour_in_both_apps():
    folder = Path(__file__).parents[1] / "binder"
    assert "\nnotebook==" in (folder / "requirements.txt").read_text()
    assert (folder / "postBuild").read_text().count("App.default_url = $tour") == 2
