"""Files as people and instruments save them."""

import ast
import datetime
import gzip
import io
import itertools
import re
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from xarray.testing import assert_equal

from fdaxr import FdaxrWarning, from_long, from_wide
from fdaxr._curves import checks

NAN = np.nan
MINUTE = np.timedelta64(1, "m")
DAYS = pd.to_datetime(["2021-02-01", "2021-02-14", "2021-03-28"])
VALUES = np.array([[1.5, 2.25, 1234.5], [-3.5, NAN, 0.125], [7, 8.75, 9]])
IDS = ["007", "7", "Zoë"]


def text(content):
    return io.StringIO(content)


def sample(layout, spelling="%Y-%m-%d", mark="."):
    """The rows of a table, as text."""
    days = [day.strftime(spelling) for day in DAYS]
    cells = [["" if np.isnan(value) else f"{value:g}".replace(".", mark) for value in row] for row in VALUES]
    if layout == "rows":
        return [["id", *days], *([name, *row] for name, row in zip(IDS, cells, strict=True))]
    if layout == "columns":
        return [["day", *IDS], *([day, *row] for day, *row in zip(days, *cells, strict=True))]
    return [["id", "day", "y"], *([IDS[i], days[j], cells[i][j]] for i in range(3) for j in range(3))]


def read(layout, file, **options):
    if layout == "long":
        return from_long(file, curve="id", dim="day", **options).y
    return from_wide(file, curve="id", dim="day", **options)


def assert_sample(curves):
    assert curves.id.values.tolist() == IDS
    assert_array_equal(curves.day, DAYS)
    assert_array_equal(curves, VALUES)


def joined(rows, sep=","):
    quoted = ([f'"{cell}"' if sep in cell or (sep == " " and not cell) else cell for cell in row] for row in rows)
    return "".join(sep.join(row) + "\n" for row in quoted)


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def follow(call, **options):
    """What a call gives once the first option that its message names is passed."""
    with pytest.raises((ValueError, FdaxrWarning)) as caught:
        call(**options)
    name, value = re.search(r"[Pp]ass (\w+)=(\[.*?\]|'.*?'|-?[\d.]*\d|\w+)", str(caught.value)).groups()
    return call(**options | {name: ast.literal_eval(value)})


layouts = pytest.mark.parametrize("layout", ["long", "rows", "columns"])
TITLES = [
    [],
    [["Study 3"], []],
    [["Weights; by day, in kg", "", ""], ["", "", ""]],
    [["Version", "3.11.19"], ["Date", "01/02/2020"], ["Plate", "1"], ["# exported by the scale"]],
]
FOOTERS = [[], [[], ["Source: the clinic, 2021"]], [["* not measured", "", ""], ["", "", ""]]]
SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@layouts
@pytest.mark.parametrize("sep", ",;\t| ")
def test_every_usual_way_to_save_a_table_gives_its_curves(layout, sep):
    rng = np.random.default_rng(0)
    for mark, title, footer in itertools.product(".,", TITLES, FOOTERS):
        rows = sample(layout, rng.choice(SPELLINGS), mark)
        rows.insert(2, [] if rng.random() < 0.5 or sep == " " else [""] * len(rows[0]))
        around = [[[cell for cell in row if cell or sep != " "] for row in part] for part in (title, footer)]
        content = joined([*around[0], *rows, *around[1]], sep).replace("\n", rng.choice(["\n", "\r\n", "\r"]))
        assert_sample(read(layout, io.BytesIO(content.encode(rng.choice(ENCODINGS)))))


@layouts
def test_paths_open_files_workbooks_and_parquet(layout, tmp_path):
    rows = sample(layout)
    (path := tmp_path / "table.xls").write_text(joined(rows, "\t"), encoding="utf-8")
    with path.open(encoding="utf-8") as as_text, path.open("rb") as as_bytes:
        for file in (path, str(path), as_text, as_bytes, io.BytesIO(gzip.compress(path.read_bytes()))):
            assert_sample(read(layout, file))
    pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(path)
    assert_sample(read(layout, path))

    def typed(cell):
        if cell.startswith("2021"):
            return datetime.datetime.fromisoformat(cell)
        return cell or None if cell in ("007", "") or cell[0].isalpha() else float(cell)

    cells = [["Study 3"], [], *([None, *map(typed, row)] for row in rows), [], ["Source: the clinic"]]
    assert_sample(read(layout, workbook(("Notes", [["Read me", "first"]]), ("Data", cells))))


def test_what_was_found_is_said_and_can_be_passed_back():
    content = joined([["Étude"], [], *sample("long", mark=","), ["Source: ours"]], ";").encode("cp1252")
    said = from_long(io.BytesIO(content), curve="id", dim="day").attrs["history"]
    assert "encoding='cp1252', sep=';', header=2, decimal=',', left out 1 line of notes" in said
    assert_sample(read("long", io.BytesIO(content), encoding="cp1252", sep=";", header=2, decimal=","))
    with pytest.raises(ValueError, match=r"'day' is not a column.*sep=';', header=2"):
        from_long(io.BytesIO(content.replace(b"day", b"when")), curve="id", dim="day")


def test_encodings_without_a_mark():
    content = "患者,日,体重\n山田,0,61.5\n山田,7,62\n".encode("cp932")
    assert from_long(io.BytesIO(content), curve="患者", dim="日")["患者"].item() == "山田"
    content = "id,day,y\nИван,0,1\nИван,1,2\n".encode("cp1251")
    with pytest.warns(FdaxrWarning, match="not UTF-8.*encoding="):
        read("long", io.BytesIO(content))
    assert read("long", io.BytesIO(content), encoding="cp1251").id.item() == "Иван"


def test_ids_stay_text_in_the_order_of_their_numbers():
    data = from_long(text("id,day,y,arm\n10,0,1,1\n10,1,2,1\n9,0,3,2\n9,1,4,2"), curve="id", dim="day")
    assert (data.id.values.tolist(), data.arm.values.tolist()) == (["9", "10"], [2, 1])
    assert read("long", text("id,day,y\nNA,0,1\nNA,1,NA\nNone,0,2\nNone,1,3")).id.values.tolist() == ["NA", "None"]


def test_ids_that_repeat_often_keep_their_zeros():
    rows = [f"{who},{day},{day}" for who in ("007", "7") for day in range(30)]
    assert read("long", text("\n".join(["id,day,y", *rows]))).id.values.tolist() == ["007", "7"]


def test_a_first_visit_that_happens_to_be_in_order_is_no_axis():
    content = "ID,Day 0,Day 7,Day 14\nm1,20.1,21,22\nm2,20.5,21.2,22.1\nm3,21.5,22.2,23.1"
    assert from_wide(text(content), dim="day").day.values.tolist() == [0, 7, 14]


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("", ""),
        (">>>>>Begin Spectral Data<<<<<\n", ""),
        ("cm-1,%T\n", ""),
        ("TITLE,dye\nYUNITS,ABSORBANCE\nFIRSTX,400\nNPOINTS,6\nXYDATA\n", "\n[Comments]\nBand width,2\nSpeed,100\n"),
    ],
)
def test_a_spectrum_of_two_columns(above, below):
    spectrum = from_wide(text(above + "".join(f"{400 + k / 2},{k * k}\n" for k in range(6)) + below), dim="x")
    assert_array_equal(spectrum, [np.arange(6) ** 2])
    assert spectrum.x[0] == 400


def test_a_plate_reader_with_a_row_for_each_well():
    content = "Cycle Nr.,1,2,3\nTime [s],0,600,1200\nTemp. [°C],37,37.1,37\nA1,0.1,0.2,0.3\nA2,0.2,0.1,0.4"
    with pytest.warns(FdaxrWarning, match="second header"):
        wells = from_wide(text(content), dim="time")
    assert (wells.shape, wells.time.values.tolist()) == ((2, 3), [0, 600, 1200])
    clock = "Time,A1,A2\n0:00,1,1\n30:00,2,2\n1:00:00,3,3\n1.00:00:00,4,4"
    with pytest.raises(ValueError, match="ambiguous"):
        from_wide(text(clock), dim="time")
    assert_array_equal(from_wide(text(clock), dim="time", points="mm:ss").time / MINUTE, [0, 30, 60, 1440])


def test_flags_after_numbers_lose_no_values():
    with pytest.warns(FdaxrWarning, match="taken for flags"):
        assert_array_equal(read("rows", text("id\t2001\t2002\nAT\t4.5 b\t: c\nBE\t3\t2")), [[4.5, NAN], [3, 2]])
    with pytest.raises(ValueError, match="missing='Low' would lose"):
        read("long", text("id,Day (d),y\na,0,Low\na,1,5\na,2,6"))


def test_points_between_thousands_are_settled_by_the_whole_file():
    assert_array_equal(read("rows", text("id;1;2\na;1.200;2,5\nb;980;1.234,5")), [[1200, 2.5], [980, 1234.5]])
    assert_array_equal(read("rows", text('id,1,2\na,"1,200",2.5\nb,980,1.250')), [[1200, 2.5], [980, 1.25]])
    with pytest.raises(ValueError, match=r"'1\.200' in column '1', line 2 is ambiguous.*decimal="):
        read("rows", text("id;1;2\na;1.200;980\nb;3;4"))


def test_a_row_of_units_and_comments():
    content = "# logger 7\n# id day y\n- d [kg]\na 0 1.5\n# restarted here\na 7 2.5\n"
    curves = read("long", text(content))
    assert_array_equal(curves, [[1.5, 2.5]])
    assert (curves.attrs, curves.day.attrs) == ({"units": "kg"}, {"units": "d"})


def test_a_heading_on_two_lines_and_a_note_that_holds_the_separator():
    data = from_long(text('id,day,"weight\n(kg)"\na,0,1\na,1,2\nSource: the clinic, 2021\n'), curve="id", dim="day")
    assert_array_equal(data["weight (kg)"], [[1, 2]])
    with pytest.warns(FdaxrWarning, match="Left out 1 row of 'Total'"):
        assert_array_equal(read("columns", text("day,a,b\n7,1,2\n0,3,4\nTotal,4,6")), [[3, 1], [4, 2]])


def test_labels_of_rows_as_r_writes_them():
    assert_array_equal(read("long", text('"id" "day" "y"\n"1" "a" 0 5\n"2" "a" 1 6\n')), [[5, 6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,day,y\na,0,1,5\na,1,2,5\n", "Line 2 .* 4 cells, but the header has 3"),
        ("id,day,y\n" + "a,0,1\n" * 1500 + "a,1,2,5\n", "Line 1502 .* 4 cells"),
        ("id day x y\na 0 1 2\na 1   3\na 2 4 5\n", "Line 3 .* 3 cells.*read_fwf"),
        ('id,day,y\na,0,1\n"a,1,2\na,2,3\n', "never closed"),
        ("id,day,y\n" + "a,0,1\n" * 1500 + "a,1,<0.1\n", "'<0.1' in column 'y', line 1502"),
        ("<html><table></table></html>", "HTML"),
        ("id,day,y\n", "no rows"),
        ("\n\n", "no table"),
        ("", "empty"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, message):
    with pytest.raises(ValueError, match=message):
        read("long", text(content), values="y")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04 cut", "damaged"),
        (b"PAR1\0 cut", "damaged"),
        (b"\x1f\x8b\x08", "truncated"),
        (b"\x89PNG\0\1", "not"),
    ],
)
def test_damaged_files(content, message):
    with pytest.raises(ValueError, match=message):
        read("long", io.BytesIO(content))


def test_an_address_is_never_fetched():
    with pytest.raises(ValueError, match="not a path on this computer"):
        read("long", "http://localhost/table.csv")


def test_options_that_cannot_apply():
    with pytest.raises(ValueError, match="sep=';' does not apply to a DataFrame"):
        read("long", pd.DataFrame(), sep=";")
    with pytest.raises(ValueError, match="sheet=0 does not apply to text"):
        read("long", text("id,day,y"), sheet=0)


PLATE = "Reader,Synergy\nDate,5/6/2021\n\n600\n\nTime,T° 600,A1,A2,B1\n0:10:00,37.0,1,2,3\n25:10:00,37.1,4,5,6\n"


def test_a_plate_reader_with_two_tables():
    content = PLATE + "\nGFP\n\nTime,T° GFP,A1,A2,B1\n0:10:00,37.0,7,8,9\n25:10:00,37.1,10,11,12\n"
    with pytest.warns(FdaxrWarning, match="more below.*header=11"):
        wells = from_wide(text(content), dim="time")
    assert wells.curve.values.tolist() == ["A1", "A2", "B1"]
    assert_array_equal(wells.time / MINUTE, [10, 1510])
    assert_array_equal(wells, [[1, 4], [2, 5], [3, 6]])
    assert_array_equal(wells["T° 600"], [37, 37.1])
    assert_array_equal(from_wide(text(content), dim="time", header=11), [[7, 10], [8, 11], [9, 12]])


def test_advice_for_a_dataframe_of_a_plate_leads_to_its_wells():
    with pytest.raises(ValueError, match=r"skiprows=2\)"):
        from_wide(
            pd.read_csv(text("Build,2.10.14,,\nTray,T 4,,\nTime,A1,A2,A3\n0:10:00,1,2,3\n0:20:00,4,5,6")), dim="t"
        )
    table = pd.read_csv(text("Time,A1,A2,B1,B2\n0:10:00,1,2,3,4\n0:20:00,5,6,7,8"))
    assert follow(from_wide, table=table, dim="t").shape == (4, 2)


def test_durations_and_errors_in_a_workbook():
    rows = [["Time", "A1", "A2"], [datetime.time(23), 1, "#DIV/0!"], [datetime.timedelta(hours=25), 2, 3]]
    with pytest.warns(FdaxrWarning, match="#DIV/0! in 1 cell, the first in row 2"):
        wells = from_wide(workbook(("Plate", rows)), dim="time")
    assert_array_equal(wells.time / MINUTE, [23 * 60, 25 * 60])
    assert_array_equal(wells, [[1, 2], [NAN, 3]])
    with pytest.warns(FdaxrWarning, match="formulas without a stored result, as in cell B3"):
        read("rows", workbook(("Sums", [["id", 1, 2], ["a", 1, 2], ["b", "=B2", 3]])))


def test_sheets_that_are_alike_must_be_named():
    sheets = [(name, [["id", 1, 2], ["a", value, 2], ["b", 3, 4]]) for name, value in [("Left", 5), ("Right", 6)]]
    with pytest.raises(ValueError, match=r"'Left', 'Right'.*sheet="):
        read("rows", workbook(*sheets))
    assert [read("rows", workbook(*sheets), sheet=sheet)[0, 0] for sheet in (0, "right")] == [5, 6]


SPECTRA = "Shift (Hz),1,2,3\n" + "".join(f"{400 + 2.5 * k},{k},{k + 1},{k * k}\n" for k in range(5))


def test_curves_as_columns():
    upright = from_wide(text(SPECTRA), dim="shift")
    assert (upright.dims, upright.shape) == (("curve", "shift"), (3, 5))
    assert_array_equal(upright[2], np.arange(5) ** 2)
    with pytest.warns(FdaxrWarning, match="It is read so.*curves='rows'"):
        assert from_wide(text(SPECTRA), dim="x").shape == (3, 5)
    table = pd.read_csv(text(SPECTRA))
    with pytest.warns(FdaxrWarning, match="looks transposed"):
        assert from_wide(table, dim="shift").shape == (5, 3)
    assert_equal(follow(from_wide, table=table, dim="shift"), upright)
    assert from_wide(text(SPECTRA), dim="x", curves="rows").shape == (5, 3)


def test_columns_without_a_header_and_with_the_points_repeated():
    bare = "400 0.5 0.1\n402 0.6 0.2\n404 0.8 0.3\n"
    assert_array_equal(
        follow(lambda **own: from_wide(text(bare), **own), dim="nm", curves="columns")[1], [0.1, 0.2, 0.3]
    )
    paired = from_wide(text("blank,,dye,\nnm,Abs,nm,Abs\n402,1,402,3\n400,2,400,4\n"), dim="nm", header=0)
    assert paired.curve.values.tolist() == ["blank", "dye"]
    assert_array_equal(paired, [[2, 1], [4, 3]])


def test_several_id_columns():
    rows = [
        f"{who},{side},{node},{at + node / 8}"
        for at, (who, side) in enumerate(itertools.product("pq", "LR"))
        for node in range(3)
    ]
    content = "\n".join(["who,side,node,fa", *rows])
    for table in (lambda: text(content), lambda: pd.read_csv(text(content))):
        data = follow(lambda table=table, **own: from_long(table(), **own), curve="who", dim="node", values="fa")
        assert (data.fa.dims, data.side.values.tolist()) == (("curve", "node"), list("LRLR"))
        assert_array_equal(data.fa.sel(curve="q, L"), [2, 2.125, 2.25])
        assert from_long(table(), curve=["who"], dim="node").fa.shape == (2, 6)
    wide = from_wide(text("who,side,1,2\np,R,1,2\np,L,3,4"), curve=["who", "side"], dim="node")
    assert (wide.curve.values.tolist(), wide.side.values.tolist()) == (["p, R", "p, L"], ["R", "L"])


def test_one_series_needs_no_ids_and_keeps_its_zone():
    time = pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Paris")
    data = from_long(pd.DataFrame({"time": time[::-1], "y": [4, 3, 2, 1], "site": "a"}), dim="time")
    assert data.indexes["time"].equals(time)
    assert (data.y.values.tolist(), data.site.item()) == ([1, 2, 3, 4], "a")
    assert from_long(text("t,y\n1,5\n1,6\n2,7"), dim="t").t.values.tolist() == [1, 1, 2]


def test_ids_that_are_written_once():
    with pytest.warns(FdaxrWarning, match="id above is taken for 2 empty cells"):
        assert_array_equal(read("long", text("id,day,y\na,0,1\n,1,2\nb,0,3\n,1,4")), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("content", "word"),
    [
        ("Leaf/nm,500,625,800\nLeaf/THz,600,480,375\na,1,5,3\nb,2,3,4\n", "second header"),
        ("place,500,625,800\na,1,5,3\nb,2,3,4\nTOTAL,3,8,7\n", "sums up"),
    ],
)
def test_rows_that_are_no_curves(content, word):
    right, table = [[1, 5, 3], [2, 3, 4]], pd.read_csv(text(content.replace("/", " ")))
    with pytest.warns(FdaxrWarning, match=f"Left out.*{word}"):
        assert_array_equal(from_wide(text(content.replace("/", " ")), dim="x"), right)
    with pytest.warns(FdaxrWarning, match=word):
        assert len(from_wide(table, dim="x")) == 3
    assert_array_equal(follow(from_wide, table=table, dim="x"), right)
    assert len(from_wide(table, dim="x", drop=[])) == 3


def test_totals_of_a_long_file():
    rows = "id,day,y\na,0,1\na,1,2\nb,0,3\nb,1,4\n"
    for totals in ("Total,0,4\nTotal,1,6\n", "Total,,10\n", "a,Total,3\nb,Total,7\n"):
        with pytest.warns(FdaxrWarning, match="Left out.*drop='Total'"):
            assert_array_equal(read("long", text(rows + totals)), [[1, 2], [3, 4]])
    with pytest.warns(FdaxrWarning, match="taken as a curve"):  # it is no sum
        assert len(read("long", text(rows + "Total,0,40\nTotal,1,9\n"))) == 3
    with pytest.warns(FdaxrWarning, match="header comes again"):
        assert len(read("long", text(rows + "id,day,y\nc,0,5\nc,1,6\n"))) == 3


@layouts
@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "-99"])
def test_a_code_for_missing_values_is_named(layout, code):
    content = joined([[cell or code for cell in row] for row in sample(layout)])
    content = content.replace("1234.5", "12").replace("-3.5", "3.5")
    curves = follow(lambda **own: read(layout, text(content), **own))
    assert_array_equal(curves.isnull(), np.isnan(VALUES))
    assert read(layout, text(content), missing=[]).notnull().all()


def test_missing_spares_points_and_covariates_that_equal_the_code_by_right():
    content = "id,day,y,arm,age\na,0,0,0,-999\na,1,2,0,-999\nb,0,n.d.,1,40\nb,1,***,1,40\n"
    data = from_long(text(content), curve="id", dim="day", missing=[0, -999, "n.d."])
    assert_array_equal(data.y, [[NAN, 2], [NAN, NAN]])
    assert (data.day.values.tolist(), data.arm.values.tolist()) == ([0, 1], [0, 1])
    assert_array_equal(data.age, [NAN, 40])
    narrow = pd.DataFrame({"id": "a", "day": [0, 1], "y": np.float32([-99.99, 1])})
    assert_array_equal(read("long", narrow, missing=-99.99), [[NAN, 1]])


def dates(*days):
    return np.array(days, "M8[s]")


@layouts
@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["Jan", "February", "Sept."], [1, 2, 9]),
        (["00:30", "1:00", "24:00"], np.array([30, 60, 1440]) * MINUTE),
        (["12:00 AM", "11:00 AM", "1 pm"], np.array([0, 660, 780]) * MINUTE),
        (["23:00", "23:30", "0:00"], np.array([1380, 1410, 1440]) * MINUTE),
        (["2020Q4", "2021-Q1", "Q2 2021"], dates("2020-10", "2021-01", "2021-04")),
        (["2020M11", "2020M12", "2021M01"], dates("2020-11", "2020-12", "2021-01")),
        (["202011", "202012", "202101"], dates("2020-11", "2020-12", "2021-01")),
        (["2020-W52", "2020W53", "2021-W01"], dates("2020-12-21", "2020-12-28", "2021-01-04")),
        (["202052", "202053", "202101"], dates("2020-12-21", "2020-12-28", "2021-01-04")),
        (["1960 [YR1960]", "1961 [YR1961]", "1970 [YR1970]"], [1960, 1961, 1970]),
        (["108", "109", "110+"], [108, 109, 110]),
        (["<1", "1-4", "85 and over"], [0, 1, 85]),
        (["0-4", "5-9", "10-14"], [0, 5, 10]),
        (["2009-10", "2010-11", "2011-12"], [2009, 2010, 2011]),
    ],
    ids=lambda own: own[0] if isinstance(own[0], str) else "",
)
def test_points_as_people_write_them(layout, written, expected):
    spelled = dict(zip(DAYS.strftime("%Y-%m-%d"), written, strict=True))
    content = joined([[spelled.get(cell, cell) for cell in row] for row in sample(layout)])
    if layout == "long" and written[-1] == "0:00":
        with pytest.warns(FdaxrWarning, match="past midnight"):
            read(layout, text(content))
        return
    curves = read(layout, text(content))
    assert_array_equal(curves.day, expected)
    assert_array_equal(curves, VALUES)


def test_months_that_run_past_december_and_a_mean_beside_them():
    with pytest.warns(FdaxrWarning, match="'Dec' on to 'Jan'.*next year"):
        winters = from_wide(text("Year,Nov,Dec,Jan,N-J\n1990,1,2,3,2\n1991,4,***,***,***"), dim="month")
    assert winters.month.values.tolist() == [11, 12, 13]
    assert_array_equal(winters["N-J"], [2, NAN])
    assert from_wide(text("Year,Apr,Aug,Dec,Feb\n1990,1,2,3,4"), dim="month").month.values.tolist() == [2, 4, 8, 12]


def test_points_that_can_be_read_in_two_ways():
    serial = "id,Visit date,y\na,45292,1\na,45293.5,2\n"
    with pytest.warns(FdaxrWarning, match="serial days.*points='numbers'"):
        found = from_long(text(serial), curve="id", dim="visit date")["visit date"]
    assert_array_equal(found, dates("2024-01-01", "2024-01-02T12"))
    table = pd.read_csv(text(serial))
    with pytest.warns(FdaxrWarning, match="read as numbers"):
        assert from_long(table, curve="id", dim="visit date")["visit date"][0] == 45292
    assert_array_equal(follow(from_long, table=table, curve="id", dim="visit date")["visit date"], found)
    with pytest.warns(FdaxrWarning, match="read as numbers"):
        assert read("long", text(serial.replace("Visit date", "day"))).day[0] == 45292
    with pytest.raises(ValueError, match="points='hh:mm' or points='mm:ss'"):
        read("rows", text("id,15:00,45:30\na,1,2"))
    assert_array_equal(read("rows", text("id,15:00,45:30\na,1,2"), points="mm:ss").day / MINUTE, [15, 45.5])


def peak_of_refusal(file, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message), warnings.catch_warnings(action="ignore"):
            read("long", file)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_what_is_too_large_is_refused_before_it_takes_memory(tmp_path, monkeypatch):
    with (path := tmp_path / "large.csv").open("wb") as file:
        file.truncate(checks.MAX_FILE_BYTES + 1)
    assert peak_of_refusal(path, "past the limit of 1,000,000,000") < 1e6
    assert peak_of_refusal(text("id,day,y" + ",x" * 99_997 + "\n" + "a,1,2\n" * 3000), "200,000,000 cells") < 5e7

    far = io.BytesIO()
    with zipfile.ZipFile(workbook(("Data", [["id", "day"], ["a", 1]]))) as small, zipfile.ZipFile(far, "w") as out:
        for name in small.namelist():
            out.writestr(name, small.read(name).replace(b'r="B2"', b'r="XFD1048576"'))
    assert peak_of_refusal(io.BytesIO(far.getvalue()), "20,000,000 cells") < 2e7

    monkeypatch.setattr(checks, "MAX_FILE_BYTES", 50_000_000)
    assert peak_of_refusal(io.BytesIO(gzip.compress(b"0" * 10**7) * 30), "unpacked") < 6e7
    monkeypatch.setattr(checks, "MAX_WORKBOOK_BYTES", 1000)
    assert peak_of_refusal(workbook(("Data", [[1]])), "unpacked") < 1e6
    monkeypatch.setattr(checks, "MAX_TABLE_CELLS", 100)
    pd.DataFrame({"y": np.zeros(101)}).to_parquet(path)
    assert peak_of_refusal(path, "101 rows") < 1e6


@pytest.mark.parametrize("heading", ["time", "Time (min)"])
def test_the_points_may_stand_after_many_curves(heading):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 8))).add_prefix("probe ")
    found = from_wide(table.assign(**{heading: np.arange(6) * 5}), dim="time", curves="columns")
    assert found.time.values.tolist() == [0, 5, 10, 15, 20, 25]
    assert (found.values == table.values.T).all()


def test_an_index_that_pandas_wrote_is_no_curve():
    table = pd.DataFrame({"nm": 400 + 2 * np.arange(6), "A": np.arange(6) / 7, "B": np.arange(6) / 3})
    assert from_wide(io.StringIO(table.to_csv()), dim="nm", curves="columns").curve.values.tolist() == ["A", "B"]


def test_points_with_an_underscore_for_their_decimal_mark_are_named():
    with pytest.warns(FdaxrWarning, match="'t_0_5'.*decimal mark"):
        from_wide(io.StringIO("id,t_0,t_0_5,t_1,t_2\na,0.1,2.2,3.1,2.5\nb,0.2,3.1,4.2,3.6\n"), dim="t")


def test_months_that_run_past_december_are_named():
    rows = [f"{site},{month},{k}\n" for site in "ab" for k, month in enumerate(["Nov", "Dec", "Jan", "Feb"])]
    with pytest.warns(FdaxrWarning, match="past December in column 't', line 4"):
        from_long(io.StringIO("id,t,y\n" + "".join(rows)), curve="id", dim="t")


def test_rows_out_of_order_beside_a_curve_without_points():
    with pytest.warns(FdaxrWarning, match="leaves out the curves 'a'"):
        data = from_long(io.StringIO("id,t,y\na,,1\nb,1,2\nb,0,3\nc,1,4\nc,0,5\n"), curve="id", dim="t")
    assert data.y.values.tolist() == [[3, 2], [5, 4]]


@pytest.mark.parametrize("change", ["none", "quoted lines", "long row", "late word"])
def test_a_file_that_is_parsed_in_parts_reads_as_a_whole(monkeypatch, change):
    def outcome(text):
        try:
            return from_long(io.StringIO(text), curve="id", dim="t", values="y")
        except ValueError as error:
            return str(error)

    note = '"a\nb\nc"' if change == "quoted lines" else "a"
    monkeypatch.setattr("fdaxr._tables.files.text.HEAD", 10)
    for odd in range(200, 240):  # one of these begins a part
        rows = [f"s{k // 10},{k % 10},{k / 7:.2f},{note if k > 20 else ''}" for k in range(260)]
        rows[odd] = {"long row": rows[odd] + ",9", "late word": f"s{odd // 10},{odd % 10},low,a"}.get(change, rows[odd])
        text = "\n".join(["id,t,y,note", *rows, *(f"z,{k},1.5,a" for k in range(100))])
        whole = outcome(text)
        with monkeypatch.context() as patch:
            patch.setattr("fdaxr._tables.files.parsing._PART", 100)
            parts = outcome(text)
        assert isinstance(whole, str) == (change in ("long row", "late word"))
        assert whole == parts if isinstance(whole, str) else whole.identical(parts)


def test_a_long_file_that_is_read_as_wide_is_noticed(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("plot,week,height\n" + "".join(f"{a},{t},{a + t / 7:.2f}\n" for a in (11, 12) for t in range(5)))
    with pytest.warns(FdaxrWarning, match="'week' repeat.*from_long"):
        from_wide(path, dim="week")
    assert from_wide(path, dim="week", curves="columns").shape == (2, 10)
    assert from_long(path, curve="plot", dim="week").height.shape == (2, 5)
