import datetime
import io
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from xarray.testing import assert_equal, assert_identical

from fdaxr import FdaxrWarning, from_long, from_wide

NAN = np.nan
LONG = "id,day,value,site\nä,0,1.5,north\nä,7,2.25,north\nb,0,-3.5,south\nb,3,,south\nb,14,1234.5,south\n"
WIDE = "id,site,1,2,10\nä,north,1.5,2.25,3\nb,south,-3.5,,1234.5\n"


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def long(table, **options):
    return from_long(table, curve="id", dim="day", **options)


def wide(table, **options):
    return from_wide(table, curve="id", dim="day", **options)


def numbers(cells, **options):
    return long(pd.DataFrame({"id": "a", "day": range(len(cells)), "y": cells}), values="y", **options).y.values[0]


def points(cells, **options):
    return long(pd.DataFrame({"id": "a", "day": cells, "y": range(len(cells))}), values="y", **options).day.values


def headed(*names, **options):
    return from_wide(pd.DataFrame([range(len(names))], columns=list(names)), dim="day", **options)


both = pytest.mark.parametrize(("read", "text"), [(long, LONG), (wide, WIDE)], ids=["long", "wide"])


def test_shared_times_give_a_grid():
    data = long(csv("id,day,y\nb,7,4\na,0,1\nb,0,3\na,7,2"))
    assert_identical(data, xr.Dataset({"y": (("id", "day"), [[1, 2], [3, 4]])}, {"id": ["a", "b"], "day": [0, 7]}))


def test_other_times_give_a_padded_coordinate():
    data = long(csv(LONG))
    assert data.value.dims == data.day.dims == ("id", "visit")
    assert data.day.attrs == {"along": "visit"}
    assert "visit" not in data.coords
    assert_array_equal(data.day, [[0, 3, 14], [0, 7, NAN]])
    assert_array_equal(data.value, [[-3.5, NAN, 1234.5], [1.5, 2.25, NAN]])
    assert data.coords["site"].values.tolist() == ["south", "north"]


def test_a_column_called_visit_keeps_its_name():
    data = long(csv("id,day,visit,y\na,0,1,5\na,2,2,6\nb,1,1,7"))
    assert data.visit.dims == ("id", "visit_2")
    assert data.day.attrs["along"] == "visit_2"


def test_ties_are_both_kept():
    data = long(csv("id,day,y\na,0,1\na,0,2\nb,0,3\nb,0,4"))
    assert_array_equal(data.y, [[1, 2], [3, 4]])
    assert_array_equal(data.day, np.zeros((2, 2)))


def test_variables_measured_at_different_visits():
    data = long(csv("id,day,x,y\na,0,1,\na,1,,5\na,2,2,\nb,4,,6\nb,5,3,"))
    assert_array_equal(data.x, [[1, NAN, 2], [NAN, 3, NAN]])
    assert_array_equal(data.y, [[NAN, 5, NAN], [6, NAN, NAN]])


def test_values_chooses_the_variables_even_if_they_are_constant():
    table = csv("id,day,x,y,note\na,0,1,5,ok\na,1,2,5,late")
    assert list(long(table)) == ["x", "note"]
    assert set(long(table, values=["y"]).variables) == {"id", "day", "y"}
    with pytest.raises(ValueError, match="values="):
        long(table.drop(columns="x"))


def test_labels_written_once_and_codes_become_coordinates():
    data = long(csv("id,day,y,sex,zip\na,0,1,f,01234\na,1,2,,01234\nb,0,3,,10115\nb,1,4,,10115", dtype=str))
    assert data.sex.values[0] == "f"
    assert pd.isna(data.sex.values[1])
    assert data.zip.values.tolist() == ["01234", "10115"]


def test_rows_without_a_point_or_an_id_are_never_lost_in_silence():
    with pytest.warns(FdaxrWarning, match=r"2 rows whose 'day' is missing.*row 5.*curves 'c'"):
        assert_identical(long(csv(LONG + "b,,9,south\nc,,,")), long(csv(LONG)))
    with pytest.raises(ValueError, match=r"no id in column 'id', row 5.*ffill"):
        long(csv(LONG + ",1,9,south"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([" 3.5", "3,5", "1 234", "NA", ".", ""], [3.5, 3.5, 1234, NAN, NAN, NAN]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2,345.5", "1,234,567"], [1234, 2345.5, 1234567]),
        (["1.234", "2.345,5"], [1234, 2345.5]),
        (["1.234", "0,125", "0.5"], [1.234, 0.125, 0.5]),
        (["1.234", "2"], [1.234, 2]),
        (["６１．５", "－２"], [61.5, -2]),
        (["−1", "+2", "1E-2", "1,5e2", "1\u202f234,5", "1'234.5", ".5"], [-1, 2, 0.01, 150, 1234.5, 1234.5, 0.5]),
        ([1.234, "2,5", 3, None], [1.234, 2.5, 3, NAN]),
    ],
)
def test_numbers_as_text(cells, expected):
    assert_array_equal(numbers(cells), expected)


@pytest.mark.parametrize("cells", [["1,234"], ["1,234", "5"], ["1,234", "3.5"], ["1.234", "3,5"]])
def test_a_mark_that_may_separate_thousands_is_ambiguous(cells):
    with pytest.raises(ValueError, match=r"'1[.,]234' in column 'y', row 0 is ambiguous.*decimal="):
        numbers(cells)


def test_points_between_thousands_beside_decimal_commas():
    text = "id;day;weight;count\na;0;1.234,5;1.200\na;1;2,5;980"
    with pytest.warns(FdaxrWarning, match=r"1\.200 in column 'count', row 0.*thousands='\.'"):
        long(csv(text, sep=";"))
    with pytest.raises(ValueError, match=r"'1\.200' in column 'count', row 0 is ambiguous"):
        long(csv(text, sep=";", dtype=str))
    assert_array_equal(long(csv(text, sep=";", dtype=str), decimal=",")["count"], [[1200, 980]])
    assert_array_equal(long(csv(text, sep=";", decimal=",", thousands="."))["count"], [[1200, 980]])


def test_accents_typed_in_two_ways_are_one_id():
    assert_identical(long(csv(LONG.replace("ä", "a\u0308", 1))), long(csv(LONG)))


def test_odd_labels_of_rows_and_columns():
    table = csv(WIDE).set_index("id")
    table.columns = pd.Index([pd.NA, "1", "2", "10"], dtype=object)
    with pytest.warns(FdaxrWarning, match="has no name"):
        assert_array_equal(wide(table), wide(csv(WIDE)))
    sites = pd.Index(["\ud800", "a"], dtype=object)
    table.index = pd.MultiIndex([[1, 2], sites], [[0, 1], [0, 1]], names=["id", "site"])
    with pytest.raises(ValueError, match="encoding="):
        wide(table)


def test_decimal_settles_it():
    assert numbers(["1,234"], decimal=",") == 1.234
    assert numbers(["1,234"], decimal=".") == 1234
    with pytest.raises(ValueError, match=r"'3\.5'.*not a number with decimal=','"):
        numbers(["3.5"], decimal=",")


@both
@pytest.mark.parametrize("stray", ["<0.1", "5%", "2 5", "1_0", "#DIV/0!", "see note"])
def test_a_stray_cell_is_named(read, text, stray):
    with pytest.raises(ValueError, match=rf"'{stray}' in column '(value|2)', row [01] is not a number"):
        read(csv(text.replace("2.25", stray)))


def test_a_stray_cell_does_not_turn_a_covariate_into_labels():
    table = csv("id,age,1,2\na,34,1,2\nb,>89,3,4")
    with pytest.raises(ValueError, match=r"'>89' in column 'age', row 1.*category"):
        wide(table)
    assert wide(table.astype({"age": "category"})).age.values.tolist() == ["34", ">89"]


@pytest.mark.parametrize(
    "cells",
    [
        ["2020-02-01", "2020-12-31"],
        ["01/02/2020", "31/12/2020"],
        ["2/1/2020", "12/31/2020 12:00 AM"],
        ["1.2.2020", "31.12.2020"],
        ["Feb 1, 2020", "Dec 31, 2020"],
        ["1st February 2020", "31-DEC-2020"],
        ["2020/2/1", "Thursday, December 31, 2020"],
        ["2020-02-01T01:00+01:00", "2020-12-30 19:00:00 -0500"],
        ["2020-02-01T00:00:00Z", "2020-12-31 00:00 UTC"],
        [pd.Timestamp("2020-02-01").date(), "31/12/2020"],
        pd.to_datetime(["2020-02-01", "2020-12-31"], utc=True).tz_convert("Asia/Tokyo"),
        pd.PeriodIndex(["2020-02-01", "2020-12-31"], freq="D"),
    ],
)
def test_dates(cells):
    expected = np.array(["2020-02-01", "2020-12-31"], dtype="M8[s]")
    assert_array_equal(points(cells), expected)
    assert_array_equal(headed(*cells).day, expected)


def test_day_and_month_that_could_be_swapped():
    with pytest.raises(ValueError, match=r"'01/02/2020' in column 'day', row 0 is ambiguous.*dayfirst="):
        points(["01/02/2020", "03/04/2020"])
    assert points(["01/02/2020"], dayfirst=True) == np.datetime64("2020-02-01")
    assert points(["01/02/2020"], dayfirst=False) == np.datetime64("2020-01-02")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["31/12/2020", "12/31/2020"], "one way"),
        (["2020-02-30"], "not a possible date"),
        (["2020-01-01", "today"], "'today' in column 'day', row 1 is not a date"),
        (["2020-01-01 10:00Z", "2020-01-02 10:00"], "time zone"),
        (["half past"], "to_timedelta"),
        ([0, np.inf], "row 1 is infinite"),
    ],
)
def test_points_that_cannot_be_read(cells, message):
    with pytest.raises(ValueError, match=message):
        points(cells)


def test_guesses_about_dates_are_announced():
    with pytest.warns(FdaxrWarning, match="1969 and 2068"):
        assert points(["31/12/20"]) == np.datetime64("2020-12-31")
    with pytest.warns(FdaxrWarning, match="points='dates'"):
        assert points([20201231]) == 20201231


def test_durations():
    expected = np.array([90, 1440], dtype="m8[m]")
    assert_array_equal(points(["01:30:00", "1 days"]), expected)
    assert_array_equal(points(pd.to_timedelta(expected)), expected)


@pytest.mark.parametrize("header", ["Day ", "\ufeffday", "ï»¿DAY", "\u00a0day"])
def test_names_are_found_whatever_their_case_and_spacing(header):
    assert_identical(long(csv(LONG).rename(columns={"day": header})), long(csv(LONG)))


def test_a_name_that_matches_two_columns():
    table = csv("id,Day,DAY\na,0,1\na,1,2")
    with pytest.raises(ValueError, match="several columns: 'Day', 'DAY'"):
        long(table)
    assert list(from_long(table, curve="id", dim="Day")) == ["DAY"]


@both
@pytest.mark.parametrize("separator", ";\t|")
def test_a_wrong_separator_is_named(read, text, separator):
    with pytest.raises(ValueError, match="read_csv") as caught:
        read(csv(text.replace(",", separator)))
    assert f"sep={separator!r}" in str(caught.value)


@both
@pytest.mark.parametrize("title", ["Study 3\n", "Study 3,,,\n", "Study 3,,,\n,,,\n"])
def test_a_title_row_is_named_with_an_option_that_works(read, text, title):
    title = title.replace(",,,", "," * text.split()[0].count(","))
    with pytest.raises(ValueError, match=rf"title.*header={title.count(chr(10))}\).*skiprows"):
        read(csv(title + text))
    assert_identical(read(csv(title + text, header=title.count("\n"))), read(csv(text)))


@both
def test_columns_shifted_by_a_trailing_separator(read, text):
    header, rows = text.split("\n", 1)
    with pytest.raises(ValueError, match="index_col=False"):
        read(csv(header + "\n" + rows.replace("\n", ",\n")))


@both
def test_empty_rows_and_columns_are_skipped(read, text):
    assert_identical(read(csv(text.replace("\n", ",\n, ,,\n"))), read(csv(text)))


def test_ids_are_kept_as_they_are():
    assert long(csv("id,day,y\n007,0,1\n7,0,2\n7,1,3", dtype=str)).id.values.tolist() == ["007", "7"]
    assert wide(csv("id,1,2\n7,0,1\n007,0,2", dtype=str)).id.values.tolist() == ["7", "007"]
    assert wide(csv("id,1,2\n7,0,1\n,,\n8,0,2")).id.dtype == np.int64
    large = pd.DataFrame({"id": pd.array([2**60, 2**60 + 1, None], dtype="Int64"), "1": [1, 2, None]})
    assert wide(large).sizes["id"] == 2


@pytest.mark.parametrize(("last", "message"), [("B", "only in case"), ("Total", "sums up")])
def test_suspect_ids_are_announced(last, message):
    with pytest.warns(FdaxrWarning, match=message):
        assert wide(csv(f"{WIDE}{last},,1,2,3")).sizes["id"] == 3


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["10", "1", "2"], [10, 1, 2]),
        ([10, 1, 2.0], [10, 1, 2]),
        (["cca_10", "CCA_1", "cca 2"], [10, 1, 2]),
        (["cd4_10", "cd4_-1", "cd4_2.5"], [10, -1, 2.5]),
        (["X.10", "X.1", "X.2"], [10, 1, 2]),
        (["t-1", "t0", "t1"], [-1, 0, 1]),
        (["0,5", "1", "1,5"], [0.5, 1, 1.5]),
        (["0", "0.1", "0.2"], [0, 0.1, 0.2]),
        (["410 nm", "400nm", "1000 nm"], [410, 400, 1000]),
    ],
)
def test_wide_headers_give_points_in_numeric_order(names, expected):
    curves = headed(*names)
    assert_array_equal(curves.day, np.sort(expected))
    assert_array_equal(curves[0], np.argsort(expected))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["1", "01"], "repeat a point"),
        (["1", "2", "2.1", "3"], "repeated column"),
        (["30min", "1h"], "unit"),
        (["X.3", "X0", "X1"], "minus sign"),
        (["day-1", "day-2"], "prefix='day-'"),
        (["left", "right"], "no columns whose names"),
        (["Study 3", "Unnamed: 1", "Unnamed: 2"], "title"),
    ],
)
def test_wide_headers_that_are_unclear(names, message):
    with pytest.raises(ValueError, match=message):
        headed(*names)


def test_two_tracts_and_repeated_ids():
    tracts = {
        f"{tract}_{at}": np.arange(3.0) + at for tract, n in [("cca", 93), ("rcst", 55)] for at in range(1, n + 1)
    }
    table = pd.DataFrame({"id": [1, 1, 2], "cca_mean": 0.5, "dose1": 1, "dose2": 2, **tracts})
    with pytest.raises(ValueError, match="'cca_', 'rcst_'"):
        from_wide(table, dim="position")
    with pytest.raises(ValueError, match=r"id 1 in column 'id', row 1 is repeated.*curve="):
        from_wide(table, dim="position", prefix="cca_", curve="id")
    cca = from_wide(table, dim="position", prefix="cca_")
    assert (cca.name, cca.dims) == ("cca", ("curve", "position"))
    assert set(cca.coords) == {"curve", "position", "id", "cca_mean", "dose1", "dose2"}
    assert_array_equal(cca[0], np.arange(1, 94))
    assert_identical(from_wide(table, dim="position", prefix="cca"), cca)


def test_the_index_counts_as_a_column():
    assert_identical(long(csv(LONG).set_index(["id", "day"])), long(csv(LONG)))
    assert_identical(from_wide(csv(WIDE, index_col="id"), dim="day"), wide(csv(WIDE)))
    assert from_wide(csv(WIDE)[1:], dim="day").curve.values.tolist() == [1]


@pytest.mark.parametrize(
    "dtype", ["Int64", "Float32", "int8", "uint16", "float32", "category", "object", "string", "int64[pyarrow]"]
)
def test_any_dtype_gives_the_float64_result(dtype):
    pytest.importorskip("pyarrow")
    for read, text in [(long, "id,day,y\n1,0,1\n1,2,5\n2,1,3"), (wide, "id,1,2\n1,0,1\n2,2,5")]:
        table = csv(text)
        result = read(table.astype(dict.fromkeys(table.columns[1:], dtype)))
        assert_identical(result, read(table))
        assert getattr(result, "y", result).dtype == result.day.dtype == np.float64


@both
@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_columns_with_gaps(read, text, backend):
    pytest.importorskip("pyarrow")
    table = csv(text + ",,,\n", dtype_backend=backend)
    assert_identical(read(table), read(csv(text)))
    assert_identical(read(table.astype("category")), read(csv(text)))


@both
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ",")])
def test_text_files(tmp_path, read, text, encoding, separator, mark):
    typed = text.replace("id", "ID ").replace(",", separator).replace(".", mark).replace("\n", "\r\n\r\n")
    (tmp_path / "table.csv").write_bytes(typed.encode(encoding))
    assert_identical(read(pd.read_csv(tmp_path / "table.csv", sep=separator, encoding=encoding)), read(csv(text)))


def test_spreadsheets(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, first = openpyxl.Workbook(), pd.Timestamp("2020-02-01").to_pydatetime()
    for row in [
        ["Study 3"],
        [],
        ["ID", "Day", "y"],
        [7, first, 1.234],
        [],
        [7, "31/12/2020", "2,5"],
        ["007", first, 3],
    ]:
        book.active.append([None, *row])
    book.save(tmp_path / "table.xlsx")
    with pytest.raises(ValueError, match=r"title.*header=2"):
        long(pd.read_excel(tmp_path / "table.xlsx", engine="openpyxl"))
    data = long(pd.read_excel(tmp_path / "table.xlsx", engine="openpyxl", header=2, dtype=object))
    assert_identical(data, long(csv("id,day,y\n7,2020-02-01,1.234\n7,2020-12-31,2.5\n007,2020-02-01,3", dtype=str)))
    csv(WIDE).rename(columns={"1": 1, "10": 10}).to_excel(tmp_path / "wide.xlsx", index=False)
    assert_identical(wide(pd.read_excel(tmp_path / "wide.xlsx", engine="openpyxl")), wide(csv(WIDE)))


DATED = (
    "id,day,y,born,sex,ok\na,2020-01-01,1,1990-05-06,f,True\na,2020-01-03,2,1990-05-06,f,True\nb,2020-01-02,3,,,False"
)


@pytest.mark.parametrize(("read", "text"), [(long, LONG), (wide, WIDE), (long, DATED)], ids=["long", "wide", "dated"])
def test_the_way_back(tmp_path, read, text):
    table = csv(text)
    result = read(table)
    assert table.equals(csv(text))
    frame = result.to_dataframe().dropna(subset="day") if read is long else result.to_dataframe()
    if read is long:
        assert_identical(long(frame.droplevel("visit")), result)
    else:
        assert_equal(long(frame).value, result.sortby("id"))
    result.to_netcdf(tmp_path / "curves.nc", engine="h5netcdf")
    loaded = xr.load_dataset(tmp_path / "curves.nc", engine="h5netcdf")
    loaded = loaded if read is long else loaded[result.name]
    # NetCDF has no missing text.
    assert_equal(loaded.drop_vars("sex", errors="ignore"), result.drop_vars("sex", errors="ignore"))


def test_a_name_that_netcdf_cannot_store_is_changed_with_notice():
    with pytest.warns(FdaxrWarning, match="'mg/dl' is called 'mg_dl'"):
        assert list(long(csv(LONG.replace("value", "mg/dl")))) == ["mg_dl"]


@pytest.mark.parametrize("ragged", [False, True])
def test_results_can_be_fitted(ragged):
    rng = np.random.default_rng(0)
    day = np.tile(np.linspace(0, 1, 12), 20) + ragged * rng.uniform(0, 0.05, 240)
    y = np.repeat(rng.normal(size=20), 12) + np.sin(3 * day) + rng.normal(0, 0.05, 240)
    curves = long(pd.DataFrame({"id": np.repeat(range(20), 12), "day": day, "y": y})[int(ragged) :]).y
    assert curves.fda.smooth("day").residuals.std() < 0.1
    assert curves.fda.fpca("day", n_components=1).residuals.std() < 0.1


def test_too_much_padding_is_refused_before_allocating():
    table = pd.DataFrame({"id": np.r_[np.zeros(20_000), 1:20_001], "day": np.arange(40_000), "y": 1.0})
    tracemalloc.start()
    try:
        start = time.process_time()
        with pytest.raises(ValueError, match="past the limit of 100,000,000"):
            long(table)
        assert time.process_time() - start < 1
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: long({"id": [1]}), TypeError, "a path, an open file or a pandas DataFrame"),
        (lambda: long(csv(LONG)[:0]), ValueError, "no rows"),
        (lambda: long(csv(LONG), values="day"), ValueError, "named twice"),
        (lambda: long(csv(LONG), values=[]), ValueError, "empty"),
        (lambda: long(csv(LONG), decimal=";"), ValueError, "decimal"),
        (lambda: long(csv(LONG), dayfirst="yes"), TypeError, "dayfirst"),
        (lambda: from_long(csv(LONG), curve="id", dim=["day"]), TypeError, "one column"),
        (lambda: from_wide(csv(WIDE), dim="site"), ValueError, "used twice"),
        (lambda: wide(csv(WIDE), prefix=1), TypeError, "prefix"),
        (lambda: wide(csv(WIDE), prefix="cca"), ValueError, "prefix='cca'"),
        (lambda: numbers([1j]), TypeError, "row 0 is not a real number"),
        (lambda: numbers([np.timedelta64(1, "Y"), "1"]), TypeError, "row 0 is not a real number"),
        (lambda: numbers([datetime.timedelta.max, "1"]), TypeError, "row 0 is not a real number"),
        (lambda: numbers(["1\0"]), ValueError, "encoding"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
