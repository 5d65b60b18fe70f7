"""Excel workbooks: measured before they are opened, and then searched for the sheet with the table."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from ..._curves import checks
from ..._curves.checks import brief, plural, some
from ..._notices import warn
from ..cells import as_text, folded, trim
from .found import Found, Request
from .outline import HEAD, Body, Row, footer, holds, next_table, outline
from .source import Source, require_cells, require_size

_PIECE = 2**22
_ROW = re.compile(rb"<(?:\w+:)?row [^>]*?\br=[\"'](\d+)")
_CELL = re.compile(rb"<(?:\w+:)?c [^>]*?\br=[\"']([A-Z]+)(\d+)[^>]*?(/?)>")
_UNCALCULATED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_LAST_ROW = 2**20  # of any sheet


@contextmanager
def opening(source: Source, extra: str) -> Iterator[None]:
    """Whatever another library makes of a damaged file, as one error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of styles and extensions, which hold no data
            yield
    except ImportError as error:
        raise ImportError(f"Reading {source.name} needs fdaxr's extra {extra!r}. {error}") from None
    except MemoryError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise ValueError(f"{source.name} is damaged, or locked by a password ({cause}). Save it again.") from None


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[:5][::-1]))


def _measure(source: Source, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    """One far cell makes a small file a vast table, since the reader fills the space between."""
    rows = columns = lines = reach = 0
    rest = b""
    with opening(source, "excel"):
        file = archive.open(part)
    while True:
        with opening(source, "excel"):
            piece = rest + (fresh := file.read(_PIECE))
        if not fresh:
            return
        rest, cells, numbers = piece[-100:], _CELL.findall(piece), _ROW.findall(piece)
        filled = [cell for cell in cells if not cell[2]]
        rows = max([rows, *(int(number[:12]) for number in {cell[1] for cell in filled})])
        columns = max([columns, *map(_column_number, {cell[0] for cell in filled})])
        lines, reach = lines + len(numbers), max([reach, *map(_column_number, {cell[0] for cell in cells})])
        if any(int(number[:12]) > _LAST_ROW for number in numbers):
            raise ValueError(f"{source.name} is damaged: it has a row past the limit of {_LAST_ROW:,}.")
        require_cells(source.name, rows, columns, checks.MAX_SHEET_CELLS)
        require_cells(source.name, lines, reach, 5 * checks.MAX_SHEET_CELLS)  # cells with a style and no value
        if b"<f" in piece and (formula := _UNCALCULATED.search(piece)):
            warn(
                f"{source.name} has formulas without a stored result, as in cell {formula[1].decode()}. They are read "
                "as missing. Open it in a spreadsheet program and save it again."
            )


def _require_small(source: Source) -> None:
    with opening(source, "excel"):
        archive = zipfile.ZipFile(io.BytesIO(source.content))
    parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise ValueError(
            f"{source.name} is an archive with {some(part.filename for part in parts) or 'nothing'}, not an Excel "
            "workbook. Unpack it, or save it as .xlsx or .csv."
        )
    parts = [part for part in parts if "/media/" not in part.filename]
    require_size(f"{source.name}, unpacked,", sum(part.file_size for part in parts), checks.MAX_WORKBOOK_BYTES)
    for part in parts:
        if part.filename.endswith(".xml") and "worksheets/" in part.filename:
            _measure(source, archive, part)


def _cells(source: Source, book: pd.ExcelFile, sheet: str, rows: int | None = None) -> pd.DataFrame:
    with opening(source, "excel"):
        return pd.read_excel(book, sheet_name=sheet, header=None, dtype=object, na_filter=False, nrows=rows)


def _rows(cells: pd.DataFrame) -> list[Row]:
    return [[trim(as_text(cell)) for cell in row] for row in cells.to_numpy().tolist()]


def _sheet(source: Source, book: pd.ExcelFile, request: Request) -> str:
    sheets, wanted = [str(name) for name in book.sheet_names], request.sheet
    if wanted is not None:
        found = [name for name in sheets if name == wanted] or [own for own in sheets if folded(own) == folded(wanted)]
        found = found if isinstance(wanted, str) else sheets[wanted:][:1]
        if not found:
            raise ValueError(f"sheet={brief(wanted)} is not in {source.name}. Its sheets are {some(sheets, 20)}.")
        return found[0]
    if len(sheets) == 1:
        return sheets[0]
    merits = {}
    for name in sheets:
        rows = _rows(_cells(source, book, name, 200))
        body = Body.of(rows)
        if len(body.run) > 1 and len(body.numeric) > 1:
            merits[name] = max((holds(row, request.names) for row in rows if body.spans(row)), default=0)
    best = [name for name, merit in merits.items() if merit == max(merits.values())] or sheets
    if len(best) != 1:
        raise ValueError(
            f"Several sheets of {source.name} could hold the table: {some(best, 20)}. Name one with sheet=."
        )
    return best[0]


def _clock(cell: object) -> object:
    """Excel has no durations: 25 hours are one o'clock on the first day of its calendar."""
    if isinstance(cell, datetime.datetime) and cell < datetime.datetime(1900, 3, 1) and cell.year >= 1899:
        return cell - datetime.datetime(1899, 12, 31)
    return cell


def read_workbook(source: Source, request: Request) -> Found:
    request.refuse("to a workbook", "sep", "encoding")
    zipped = source.content.startswith(b"PK")
    if zipped:
        _require_small(source)
    with opening(source, "excel"):
        options = {} if zipped else {"logfile": io.StringIO()}
        book = pd.ExcelFile(io.BytesIO(source.content), "openpyxl" if zipped else "xlrd", engine_kwargs=options)
    with book:
        sheet = _sheet(source, book, request)
        cells = _cells(source, book, sheet)
    name = f"{source.name}, sheet {brief(sheet)},"
    rows = _rows(cells.iloc[: HEAD + (request.header if isinstance(request.header, int) else 0)])
    found = outline(rows, request, name)
    cells = cells.iloc[: next_table(found, name)]
    count, notes = footer(found.body, _rows(cells.iloc[found.start :].iloc[-100:]))
    values = cells.iloc[found.start : len(cells) - count].to_numpy(object, copy=True)
    if (errors := pd.isna(values)).any():  # pandas gives NaN for these, and "" for empty cells
        line = found.start + 1 + int(np.argmax(errors.any(axis=1)))
        warn(
            f"{name} has an error such as #DIV/0! in {plural(int(errors.sum()), 'cell')}, the first in "
            f"row {line}. They are read as missing."
        )
    values[values == ""] = None
    values = np.frompyfunc(_clock, 1, 1)(values)

    names: list[str | float] = [str(at) for at in range(cells.shape[1])]
    if found.header is not None:  # a number has no decimal mark to interpret
        typed = cells.iloc[found.header].tolist()
        names = [
            own if isinstance(own, float) and own == own else _name(own, text)
            for own, text in zip(typed, found.names, strict=True)
        ]
    ids = {folded(own) for own in request.ids}
    for at in (at for at, own in enumerate(names) if folded(own) in ids):
        values[:, at] = [cell if pd.isna(cell) else as_text(cell) for cell in values[:, at]]
    index = pd.RangeIndex(found.start + 1, found.start + 1 + len(values))
    frame = pd.DataFrame(values, index, pd.Index(names, dtype=object), dtype=object)
    history = (f"sheet={sheet!r}", f"header={found.header}", *notes)
    return Found(frame, history, under=tuple(tuple(rows[at]) for at in found.under), headed=found.header is not None)


def _name(cell: object, text: str) -> str:
    span = _clock(cell)
    return str(pd.Timedelta(span)) if isinstance(span, datetime.timedelta) else text
