import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdaxr
from fdaxr import FdaxrWarning

HOUR = np.timedelta64(1, "h")


def series(time, values=None):
    values = np.arange(len(time), dtype=float) if values is None else np.asarray(values, float)
    return xr.DataArray(values, {"time": time}, "time", "y", {"units": "mmol/L"})


def pairs(folded, dim="time"):
    """The points and the values that are there."""
    points = np.broadcast_to(folded[dim].values, folded.shape)
    seen = folded.notnull().values
    return points[seen], folded.values[seen]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Sao_Paulo", "Australia/Lord_Howe", "dateutil/Asia/Tehran"])
def test_days_follow_the_local_clock_and_lose_nothing(zone):
    time = pd.date_range("2017-01-01 12:00", "2018-01-01", freq="30min", tz="UTC").tz_convert(zone)
    days = series(time).fda.fold("time", "1D")
    points, places = pairs(days)
    assert_array_equal(np.sort(places), np.arange(len(time)))
    local = time[places.astype(int)].tz_localize(None)
    assert_array_equal(points, local - local.normalize())
    assert_array_equal(np.broadcast_to(days.day.values[:, None], days.shape)[days.notnull()], local.normalize())
    assert (days.dims, days.name, days.attrs) == (("day", "time"), "y", {"units": "mmol/L"})
    utc = series(time.tz_convert(None)).fda.fold("time", "1D", tz=zone)
    xr.testing.assert_identical(utc, days)


def test_a_date_has_one_place_in_all_years():
    time = pd.date_range("2018-10-01", "2021-09-30")
    dated = series(time, 100 * time.month + time.day)
    years = dated.fda.fold("time", "Y")
    assert years.shape == (4, 366)
    assert (years.max("year") == years.min("year")).all()
    assert years.isel(time=59).count() == 1
    water = dated.fda.fold("time", "Y", start="2000-10-01")
    assert water.year.dt.month.values.tolist() == [10] * 3
    assert_array_equal(water[:, [0, -1]], [[1001, 930]] * 3)
    assert (water.max("year") == water.min("year")).all()


@pytest.mark.parametrize(
    ("period", "start", "name", "second", "width"),
    [
        ("W", None, "week", "2024-01-08", 168),
        ("2W", None, "period", "2024-01-15", 336),
        ("W", "2023-12-31", "week", "2024-01-07", 168),
        ("M", None, "month", "2024-02-01", 744),
        ("MS", "2020-01-15", "month", "2024-01-15", 744),
        ("D", "12:00", "day", "2024-01-03 12:00", 24),
        ("8h", None, "period", "2024-01-03 08:00", 8),
        (pd.Timedelta(days=1), None, "day", "2024-01-04", 24),
        (0.5, None, "period", "2024-01-03 12:00", 12),
    ],
)
def test_periods(period, start, name, second, width):
    time = pd.date_range("2024-01-03 05:00", "2024-04-10", freq="h")
    folded = series(time).fda.fold("time", period, start=start)
    assert (folded.dims, folded.shape[1]) == ((name, "time"), width)
    assert folded[name][1] == np.datetime64(second)
    assert_array_equal((folded[name] + folded.time).values[folded.notnull()], time)


def test_numbers_that_are_rounded_stay_on_one_grid():
    years = series(1958 + np.arange(2, 600) / 12).fda.fold("time", 1)
    assert years.shape == (50, 12)
    assert_allclose(years.time, np.arange(12) / 12, atol=1e-9)
    assert series(np.arange(300) * 0.1).fda.fold("time", 0.3).shape == (100, 3)
    assert series(np.arange(1, 731)).fda.fold("time", 365).shape == (2, 365)


def test_durations_and_other_calendars():
    assert series(np.arange(72) * HOUR).fda.fold("time", "1D", start="12h").shape == (4, 24)
    for calendar, width in [("noleap", 365), ("360_day", 360), ("standard", 366)]:
        time = xr.date_range("2003-01-01", "2005-12-30", calendar=calendar, use_cftime=True)
        years = series(time, 100 * time.month + time.day).fda.fold("time", "Y")
        assert years.shape == (3, width)
        assert (years.max("year") == years.min("year")).all()


def test_uneven_times_give_ragged_curves_that_can_be_fitted():
    rng = np.random.default_rng(0)
    hours = rng.uniform(0, 24 * 20, 600)
    time = np.datetime64("2024-05-01") + (hours * 3600).astype("m8[s]")
    days = series(time, np.sin(hours * np.pi / 12) + rng.normal(0, 0.1, 600)).fda.fold("time", "1D")
    assert days.time.dims == ("day", "visit")
    assert days.count() == 600
    assert_allclose(days.fda.smooth("time").predict(at=["6h", "18h"]).mean("day"), [1, -1], atol=0.1)


def test_the_day_of_a_change_of_the_clock_can_be_fitted():
    time = pd.date_range("2024-10-15", "2024-11-10", freq="h", tz="Europe/Berlin")[:-1]
    rng = np.random.default_rng(1)
    level = rng.normal(size=32)[time.day]
    days = series(time, level + np.sin(time.hour * np.pi / 12) + rng.normal(0, 0.1, len(time))).fda.fold("time", "D")
    for fit in (days.fda.smooth("time"), days.fda.fpca("time")):
        assert 0.08 < np.sqrt(fit.sigma2) < 0.12


def test_other_dimensions_coordinates_and_chunks():
    time = pd.date_range("2024-01-05", periods=96, freq="h")
    cube = xr.DataArray(np.arange(192.0).reshape(96, 2), {"time": time, "site": ["a", "b"]}, ("time", "site"))
    cube = cube.assign_coords(weekend=("time", time.day_of_week > 4), light=("time", time.hour > 6))[3:]
    days = cube.fda.fold("time", "1D")
    assert days.dims == ("site", "day", "time")
    assert days.weekend.values.tolist() == [False, True, True, False]
    assert days.light.dims == ("day", "time")
    assert days.sel(site="b", day="2024-01-06", time="2h") == cube.sel(site="b", time="2024-01-06 02:00")
    lazy = cube.chunk(time=30).fda.fold("time", "1D")
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), days)


def test_from_a_file_of_several_people_with_offsets(tmp_path):
    times = {"a": ("2024-03-30", 71), "b": ("2024-06-01", 48)}
    lines = [
        f"{who},{moment.isoformat()},{moment.hour}"
        for who, (start, count) in times.items()
        for moment in pd.date_range(start, periods=count, freq="h", tz="Europe/Berlin")
    ]
    (path := tmp_path / "monitor.csv").write_text("\n".join(["id,time,glucose", *lines]))
    glucose = fdaxr.from_long(path, curve="id", dim="time").glucose
    with pytest.warns(FdaxrWarning, match="converted to UTC.*tz="):
        glucose.fda.fold("time", "1D")
    days = glucose.fda.fold("time", "1D", tz="Europe/Berlin")
    assert days.id.values.tolist() == ["a", "a", "a", "b", "b"]
    points, values = pairs(days)
    assert_array_equal(points / HOUR, values)
    assert len(values) == 119


def test_a_value_without_a_time_is_announced():
    time = pd.DatetimeIndex(["2024-01-01", None, "2024-01-01 06:00"])
    with pytest.warns(FdaxrWarning, match="Left out 1 value"):
        assert_array_equal(series(time).fda.fold("time", "1D"), [[0, 2]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "fortnight"}, "length of time"),
        ({"period": "24"}, "length of time"),
        ({"period": "0D"}, "length of time"),
        ({"period": "1h"}, "one point"),
        ({"period": "1D", "tz": "Mars/Olympus"}, "not a time zone"),
        ({"period": "1D", "start": "noonish"}, "start="),
        ({"period": "M", "start": "2020-01-31"}, "first 28"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        series(pd.date_range("2024-01-01", periods=50, freq="h")).fda.fold("time", **options)
