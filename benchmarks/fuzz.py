"""Fuzz the table readers or the formula parser: `python -m benchmarks.fuzz tables|files|formula SECONDS`.

Only a ValueError or TypeError that the package raises itself, and FdaxrWarning, may come out, and no case may be slow.
Each case depends on the seed and its own number alone, so `--case` repeats a finding.
"""

from __future__ import annotations

import argparse
import datetime
import dis
import gzip
import io
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

import fdaxr
from fdaxr._formulas import find, parse

Case = tuple[object, Callable[[], None]]  # what to show if it fails, and how to run it
SLOW = 2.0  # seconds of processor time

NAMES = ["x", "w", "v", "z", "a.b", "温度", "`a b`", "`a+b`", "'it`s'", '"q"', "c", "s", "ff", "lambda", "n0", "True"]
NAMES += ["intercept", "`1`", "``", "''", "`x`", "`a:b`", "`w:v`", "`\n`", "'a`\"\\'", "²", "٣", "__import__", "y"]
NUMBERS = ["0", "1", "2", "5", "12", "1.0", ".5", "007", "1e999", "1e-999", "-3", "9" * 400, "1000", "1001"]
OPTIONS = ["basis", "penalty", "past", "denoise", "dim", "n", "knots", "domain", "degree", "period", "self"]
SIGNS = [*"+-*:(),=[]{}~`'\"\\.^/|%@;#\n\t\0 ", "**", "\ud800", "\u00a0", " if ", "y ~"]


def option(rng: Random, depth: int) -> str:
    if depth <= 0 or rng.random() < 0.4:
        return rng.choice(rng.choice([NUMBERS, NUMBERS, NAMES, ["TRUE", "None", "'even'"]]))
    parts = [option(rng, depth - 1) for _ in range(rng.randrange(4))]
    spec = rng.choice(["BSpline", "fdaxr.BSpline", "Fourier", "Difference", "Operator"])
    keywords = [f"{rng.choice(OPTIONS)}={part}" for part in parts[1:]]
    pairs = [f"{rng.choice(NUMBERS)}: {part}" for part in parts]
    shape, items = rng.choice(
        [("(%s)", parts), ("[%s]", parts), ("{%s}", pairs), (spec + "(%s)", parts[:1] + keywords)]
    )
    return shape % ", ".join(items)


def term(rng: Random, depth: int) -> str:
    draw = rng.random()
    if depth <= 0 or draw < 0.25:
        return rng.choice(NAMES if rng.random() < 0.9 else NUMBERS)
    if draw < 0.65:
        return term(rng, depth - 1) + rng.choice([" + ", "+", " + ", ":", "*", " - "]) + term(rng, depth - 1)
    if draw < 0.75:
        return f"{rng.choice(['c', 'c', '', '-'])}({term(rng, depth - 1)})"
    call = rng.choice(["ff", "s", "te"])
    parts = rng.sample(NAMES, 1 + (call == "te"))
    parts += [f"{name}={option(rng, 3)}" for name in rng.sample(OPTIONS[:3], rng.randrange(3))]
    return f"{call}({', '.join(parts)})"


def garble(rng: Random, text: str, pieces: list[str]) -> str:
    start = rng.randint(0, len(text))
    stop = start + rng.randrange(4)
    repeated = text[start:stop] * rng.choice([2, 9, 99, 290, 1500])
    return text[:start] + rng.choice(["", rng.choice(pieces), chr(rng.randrange(0x3000)), repeated]) + text[stop:]


def formula_case(rng: Random) -> Case:
    text, wanted = term(rng, rng.randrange(6)), term(rng, 2)
    if rng.random() < 0.02:
        chain = rng.choice("+-*:").join(rng.choice(["x", "w", f"v{i}"]) for i in range(rng.randrange(1, 320)))
        text = rng.choice(["%s", "s(%s)", "c(%s)", "ff(x, past=%s)", "(%s):s(z)", "(%s)(x)"]) % chain
    while rng.random() < 0.35:
        text = garble(rng, text, SIGNS + NAMES)

    def run() -> None:
        terms = parse(text, "y")
        assert len({term.key for term in terms}) == len(terms), "a term is repeated"
        for place, one in enumerate(terms[:8]):
            try:
                found = find(terms, one.label)
                again = one if one.kind == "intercept" else parse(f"0 + {one.label}")[0]
            except ValueError as error:
                raise AssertionError("a label cannot be read back") from error
            assert found == place, "a label finds another term"
            assert again.key == one.key, "a label reads back as another term"
        try:
            assert 0 <= find(terms, wanted) < len(terms)
        except ValueError as error:
            assert str(error).startswith("The model has no term"), "find gives another message"

    return (text, wanted), run


CELLS = [
    None,
    np.nan,
    pd.NA,
    pd.NaT,
    "",
    " ",
    ".",
    "NA",
    "-",
    "<0.1",
    "1,234",
    "1.234",
    "3,5",
    "1 234",
    "1.234,5",
    "007",
]
CELLS += ["inf", "1e999", "−1", "９", "5%", "Total", "温度", "a/b", "\0", "\ud800", "\ufeff", "9" * 400, True, -0.0, 1j]
CELLS += [np.inf, 1e308, 2**63, 10**400, Decimal("1.5"), Decimal("NaN"), b"x", [1, 2], (1,), {}, np.float32(0.1)]
CELLS += ["2020-02-30", "01/02/2020", "31/12/20", "Dec 31, 2020", "0000-01-01", "9999-12-31", "2020-01-01 25:00+99"]
CELLS += ["2020-01-01T00:00:00.123456789Z", "12:30", "12:30:00", "99999 days", 20201231, datetime.date(1, 1, 1)]
CELLS += [datetime.time(1), datetime.timedelta.max, pd.Timestamp(0, tz="Asia/Tokyo"), pd.Period("2020", "M")]
CELLS += [np.timedelta64(1, "Y"), np.datetime64("2020"), pd.Interval(0, 1)]
HEADERS = ["id", "ID ", "day", "visit", "curve", "value", "y", "", "Unnamed: 1", "t_1", "t_01", "2.1", "t-1", 0, 1.5]
HEADERS += [cell for cell in CELLS if not isinstance(cell, list | dict | tuple)]
DTYPES = ["object", "string", "category", "float32", "float16", "Int64", "Float64", "uint8", "boolean", "complex128"]
DTYPES += ["M8[s]", "m8[ms]", "datetime64[ns, UTC]", "Sparse[float]", "double[pyarrow]", "string[pyarrow]"]
DTYPES += ["date32[pyarrow]", "timestamp[us][pyarrow]", "duration[s][pyarrow]", "null[pyarrow]"]
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%b %d, %Y", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M+01:00"]


def typed_table(rng: Random, wide: bool) -> tuple[pd.DataFrame, list[float]]:
    """A table that is right, in one of many spellings, and the values that it holds."""
    spelling = rng.choice(DATES)
    point = rng.choice(
        [int, str, lambda k: k / 4, lambda k: pd.Timedelta(hours=k), lambda k: pd.Timestamp(k, unit="D")]
        + [lambda k: pd.Timestamp(k, unit="D").strftime(spelling)] * 2
    )
    number = rng.choice([float, float, str, lambda x: f" {x:,} ", lambda x: str(x).replace(".", ",")])
    label, prefix = rng.choice([int, "{:03}".format, "s{}".format]), rng.choice(["", "t_"])
    days, rows, truth = rng.sample(range(40), rng.randint(2, 5)), [], []
    for curve in range(rng.randint(1, 4)):
        own = days if wide or rng.random() < 0.6 else rng.choices(range(40), k=rng.randint(1, 4))
        values = [round(rng.gauss(0, 1) * rng.choice([1, 5000]), rng.randint(1, 4)) for _ in own]
        truth += values
        about = {"id": label(curve), "site": rng.choice(["north", "south"]), "age": rng.randrange(90)}
        if wide:
            names = [f"{prefix}{point(day)}" if prefix else point(day) for day in own]
            rows.append(about | dict(zip(names, map(number, values), strict=True)))
        else:
            rows += [about | {"day": point(day), "y": number(x)} for day, x in zip(own, values, strict=True)]
    return pd.DataFrame(rows), truth


def damage(rng: Random, table: pd.DataFrame) -> pd.DataFrame:
    table, draw = table.copy(), rng.randrange(10)
    row, column = rng.randrange(len(table)), rng.randrange(table.shape[1])
    if draw < 3:
        cells = table.iloc[:, column].to_numpy(dtype=object, copy=True)
        for at in range(len(cells)) if draw == 0 and rng.random() < 0.5 else [row]:
            cells[at] = garble(rng, str(cells[at]), SIGNS) if draw == 2 else rng.choice(CELLS)
        table.isetitem(column, pd.Series(cells, table.index, dtype=object))
    elif draw < 5:
        names = list(table.columns)
        names[column] = rng.choice(HEADERS) if draw == 3 else garble(rng, str(names[column]), SIGNS)
        table.columns = pd.Index(names, dtype=object)
    elif draw == 5:
        table.isetitem(column, table.iloc[:, column].astype(rng.choice(DTYPES)))
    elif draw == 6:
        table = table.reindex(rng.choices(range(len(table) + 1), k=rng.randrange(2 * len(table))))
    elif draw == 7:
        table = table.set_index(rng.sample(list(table.columns), rng.randint(1, 2)), drop=rng.random() < 0.8)
        table = table.rename_axis([None] * table.index.nlevels) if rng.random() < 0.3 else table
    elif draw == 8:
        table = table.convert_dtypes(dtype_backend=rng.choice(["pyarrow", "numpy_nullable"]))
    else:
        text = garble(rng, table.to_csv(index=rng.random() < 0.2, sep=rng.choice(",,,,;\t")), SIGNS)
        table = pd.read_csv(io.StringIO(rng.choice(["", "", "", "Title\n"]) + text), dtype=rng.choice([None, str]))
    return table


def tables_case(rng: Random) -> Case:
    wide = rng.random() < 0.5
    table, truth = typed_table(rng, wide)
    options = {"curve": rng.choice(["id", None]) if wide else "id", "dim": "day"}
    changes = rng.choice([0, 1, 1, 2, 3, 5])
    for _ in range(changes):
        with suppress(Exception), warnings.catch_warnings(action="ignore"):  # pandas cannot make every such table
            damaged = damage(rng, table)
            repr(damaged.index)  # nor can it use every one that it makes
            table = damaged
    choices = {"decimal": [".", ","], "dayfirst": [True, False], "curve": HEADERS, "dim": HEADERS}
    choices |= {"prefix": ["t_", "t", "", " ", "(", 1]} if wide else {"values": ["y", ["y", "age"], [], *HEADERS[:9]]}
    if changes:
        options |= {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.08}
    save = rng.random() < 0.2

    def run() -> None:
        result = (fdaxr.from_wide if wide else fdaxr.from_long)(table, **options)
        assert len(result.to_dataframe()) == np.prod(list(result.sizes.values())), "rows are lost on the way back"
        if save:
            warnings.filterwarnings("ignore", "coordinate .* has a space in its name")  # xarray's; the values are saved
            with tempfile.TemporaryDirectory() as folder:
                result.to_netcdf(Path(folder, "curves.nc"), engine="h5netcdf")
        if not changes:
            values = (result if wide else result["y"]).values
            assert sorted(values[~np.isnan(values)]) == sorted(truth), "values are misread"

    return (
        options,
        list(table.columns),
        list(map(str, table.dtypes)),
        table.index,
        table.to_numpy(object).tolist(),
    ), run


PREAMBLES = ["Study 3", "", "# exported 01/02/2020", "Version{0}3.11.19", "Weights, by day{0}{0}", "sep={0}"]
FOOTERS = ["", "Source: the clinic, 2021", "* not measured{0}{0}", "{0}{0}"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
PIECES = [*(sign.encode("utf-8", "replace") for sign in SIGNS), b"\r", b"\xff\xfe", b"\x81", b"Total", b"-999", b"Jan"]
PIECES += [b"110+", b"0-4", b"2020Q1", b"11:00 PM", b"***", b"202012", b"44196", b"\n\nid,day,y\n", b"1e999", b"9" * 30]


def saved(rng: Random, table: pd.DataFrame) -> bytes:
    """The table as a workbook, as Parquet, or as text in one of many ways."""
    draw, file = rng.random(), io.BytesIO()
    if draw < 0.08:
        table.to_excel(file, index=False, startrow=rng.randrange(3), startcol=rng.randrange(2), engine="openpyxl")
    elif draw < 0.12:
        table.astype(str).rename(columns=str).to_parquet(file)
    else:
        sep = rng.choice(",;\t|")
        above, below = (
            [rng.choice(own).format(sep) for _ in range(rng.choice([0, 0, 1, 3]))] for own in (PREAMBLES, FOOTERS)
        )
        text = "\n".join([*above, table.to_csv(index=False, sep=sep).rstrip("\n"), *below, ""])
        file.write(text.replace("\n", rng.choice(["\n", "\r\n", "\r"])).encode(rng.choice(ENCODINGS)))
    return gzip.compress(file.getvalue()) if rng.random() < 0.05 else file.getvalue()


def files_case(rng: Random) -> Case:
    layout = rng.choice(["long", "rows", "columns"])
    table, truth = typed_table(rng, layout != "long")
    if layout == "columns":
        table = (
            table.drop(columns=["site", "age"])
            .set_index("id")
            .T.rename(index=lambda name: name.removeprefix("t_") if isinstance(name, str) else name)
            .rename_axis("day")
            .reset_index()
        )
    content, changes = saved(rng, table), rng.choice([0, 0, 1, 1, 2, 5])
    for _ in range(changes):
        start = rng.randint(0, len(content))
        stop = rng.choice([start, start + 1, start + 3, start + 20, len(content)])
        again = content[start : start + 30] * rng.choice([2, 50])
        content = (
            content[:start]
            + rng.choice([b"", rng.choice(PIECES), rng.choice(PIECES), rng.randbytes(2), again])
            + content[stop:]
        )
    options = {"curve": rng.choice(["id", "id", None]), "dim": "day"}
    choices = {
        "header": [None, 0, 1, 99],
        "sep": [",", " ", "."],
        "encoding": ["utf-16", "ascii", "hex"],
        "sheet": [0, "x"],
    }
    choices |= {"points": ["dates", "numbers", "mm:ss"], "missing": [0, "x", []], "drop": ["north", "site", []]}
    choices |= {"curve": [["id", "site"], "site"], "decimal": [".", ","]}
    choices |= {} if layout == "long" else {"curves": ["rows", "columns"], "prefix": ["t_", ""]}
    if changes:
        options |= {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.05}

    def run() -> None:
        result = (fdaxr.from_long if layout == "long" else fdaxr.from_wide)(io.BytesIO(content), **options)
        if not changes:
            values = np.ravel(result["y"] if layout == "long" else result)
            found = sorted(values[~np.isnan(values)])
            assert found == sorted(truth), "values are misread"

    return (layout, options, content), run


TARGETS = {"tables": tables_case, "files": files_case, "formula": formula_case}


def is_own(error: Exception) -> bool:
    """Whether a `raise` statement of the package made this error, and not numpy, pandas or Python."""
    last = error.__traceback__
    while last.tb_next is not None:
        last = last.tb_next
    code = last.tb_frame.f_code
    inside = Path(code.co_filename).is_relative_to(Path(fdaxr.__file__).parent)
    raised = dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return type(error) in (ValueError, TypeError) and inside and raised


def attempt(run: Callable[[], None]) -> tuple[str, str]:
    """The outcome, which is "accepted", "refused" or the kind of a finding, and the details of a finding."""
    start, outcome = time.process_time(), "accepted"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", fdaxr.FdaxrWarning)
        try:
            run()
        except Exception as error:
            if not is_own(error):
                frames = traceback.extract_tb(error.__traceback__)
                last = ([frame for frame in frames if {"fdaxr", "benchmarks"} & set(Path(frame.filename).parts)])[-1]
                return f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}", str(error)[:300]
            outcome = "refused"
    spent = time.process_time() - start
    return ("slow", f"{spent:.1f} s") if spent > SLOW else (outcome, "")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seconds", type=float)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", type=int, help="run this case alone, and let its error out")
    options = parser.parse_args()
    make = TARGETS[options.target]
    if options.case is not None:
        shown, run = make(Random(f"{options.seed}/{options.case}"))
        print(ascii(shown))
        run()
        return 0
    counts: Counter[str] = Counter()
    start = time.monotonic()
    while time.monotonic() - start < options.seconds:
        number = counts.total()
        shown, run = make(Random(f"{options.seed}/{number}"))
        outcome, details = attempt(run)
        counts[outcome] += 1
        if counts[outcome] == 1 and outcome not in ("accepted", "refused"):
            print(f"case {number}: {outcome}: {details!a}\n    {ascii(shown)[:600]}", flush=True)
    print(f"{options.target}: {counts.total():,} cases in {time.monotonic() - start:.0f} s: {dict(counts)}")
    return int(bool(set(counts) - {"accepted", "refused"}))


if __name__ == "__main__":
    sys.exit(main())
