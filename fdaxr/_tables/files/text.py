"""Delimited text. Its first and last lines show how it is laid out, and pandas parses it."""

from __future__ import annotations

import csv
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..._curves import checks
from ..._curves.checks import brief, plural
from ..._notices import warn
from ..cells import MISSING_SPELLINGS, folded, trim
from ..numbers import shown_mark
from .found import Found, Request
from .outline import HEAD, Outline, Row, figures, footer, holds, next_table, outline
from .parsing import SPACES, parse
from .source import Source, as_utf8, require_cells

_SAMPLE = 2**20  # bytes, beyond the first rows
_TAIL = 100  # lines that can be notes
_LEFT_OVER = re.compile(r"\d[,;|](?!\d+$)|[^\d.][,;|]-?\d")
_BROKEN = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|""){0,300}"(?![^,;\t|\n])')
_BREAK = re.compile(b"\n")
_COMMENT = re.compile(rb"\n#[ #][^\n]*")
_TEXT = re.compile(r"\d[-/:]\d|^(?!(?i:[-+]?inf|true|false|nan))[A-Za-z]")  # what pandas never takes for a value
_PLAIN = {
    mark: re.compile(rf"[-+]?(?!0\d|\d{{16}})(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?", re.ASCII) for mark in ".,"
}


def _split(line: str, sep: str) -> Row:
    if '"' not in line or len(line) > csv.field_size_limit():
        cells = line.split() if sep == SPACES else line.split(sep)
    else:
        line = " ".join(line.split()) if sep == SPACES else line
        cells = next(csv.reader([line], delimiter=sep, skipinitialspace=sep != "\t"), [])
    return [cell.strip() for cell in cells] if line.isascii() else [trim(cell) for cell in cells]


def _head(content: bytes | memoryview, below: int) -> list[str]:
    """The first lines, or fewer if they are long. The header is at least `below` lines down."""
    end, count = 0, 0
    while end < len(content) and count < HEAD + below and (end < _SAMPLE or count < below + 60):
        end, count = (found.end() if (found := _BREAK.search(content, end)) else len(content)), count + 1
    text = bytes(content[:end]).removesuffix(b"\n").decode()
    # A heading may be broken within its quotes. It stays with its row, at the same length.
    return (_BROKEN.sub(lambda cell: cell[0].replace("\n", " "), text) if '"' in text else text).split("\n")


def _last_lines(content: memoryview) -> list[bytes]:
    """At least one whole line, or fewer than `_TAIL` if they are long."""
    size = _SAMPLE // 8
    while size < len(content) and bytes(content[-size:]).count(b"\n") < 3:
        size *= 4
    return bytes(content[-size:]).split(b"\n")[size < len(content) :][-_TAIL:]


def _separator(lines: Sequence[str], names: Sequence[Hashable]) -> str:
    """The one that shows the names, and failing that the one that lays bare the most digits."""
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;\t]*', lines[0].strip(" "), re.I):
        return declared[1]
    lines = [line[:2000] for line in lines]
    wanted = re.compile("|".join(re.escape(folded(name)).replace("\\ ", "[ _]+") for name in names), re.IGNORECASE)
    clues = [line for line in lines if wanted.search(line)][:30]
    last = [line for line in lines if re.search(r"\d", line)]
    last = last[:: len(last) // 30 + 1]

    def merit(sep: str) -> tuple[int, int]:
        rows = [row for line in last if len(row := _split(line, sep)) > 1]
        digits = sum(len(row[at]) for row in rows for at in figures(row))
        # A comma within a number is a decimal mark, if a tab or a semicolon stands between such numbers.
        digits *= sep != "," or 2 * sum(bool(re.search(r"\d,\d+ ?[;\t] ?-?\d", line)) for line in last) < len(last)
        if sep == SPACES:  # labels hold spaces too, so another separator that is at work goes first
            other = sum(
                "\t" in line.strip() or any(map(_LEFT_OVER.search, re.sub('"[^"]*"', "", line).split()))
                for line in last
            )
            digits *= 2 * other < len(last)
        rows = [row for line in clues if digits and len(row := _split(line, sep)) > 1]
        return max((holds(row, names) for row in rows), default=0), digits

    return max(("\t", ";", "|", ",", SPACES), key=merit) if last else ","


def _columns(found: Outline, data: Sequence[Row], quoted: bool) -> Row:
    """The names, one for each cell of a row."""
    names, width = found.names, found.body.width
    if found.header is None:
        return [str(at) for at in range(max(map(len, data), default=0))]
    firsts = [row[0] for row in data if row]
    longer = len(names) == width - 1 and any(row[-1] for row in data if len(row) == width)
    counted = all(map(str.isdigit, firsts)) and firsts[0] == "1" if firsts else False
    if longer and len(set(firsts)) == len(firsts) and (quoted or counted or re.search(r"\d$", names[0])):
        return ["", *names]  # R gives the labels of the rows no heading
    return names


def _misfit(name: str, line: int, cells: int, names: int, sep: str) -> ValueError:
    advice = (
        "Where spaces separate the cells, none can be empty or hold a space: read such a file with pandas.read_fwf"
        if sep == SPACES
        else f"Put a cell that holds {sep!r} in quotes, and give each column a name"
    )
    return ValueError(
        f"Line {line} of {name} has {plural(cells, 'cell')}, but the header has {names}. {advice}. "
        "If the separator or the header was not found rightly, pass sep= or header=."
    )


def _sample(data: Sequence[Row], cells: int) -> Sequence[Row]:
    return data[:: len(data) * max(map(len, data), default=0) // cells + 1]


def _kinds(data: Sequence[Row], names: Row, request: Request, mark: str) -> tuple[list[int], list[int]]:
    """The columns of plain numbers, which are left to pandas, and those that it must be kept from converting."""
    ids, skipped = {folded(name) for name in request.ids}, {"", *MISSING_SPELLINGS, *request.missing}
    plain, guarded = [], []
    data = _sample(data, 20_000)
    for at, name in enumerate(names):
        cells = {row[at] for row in data if at < len(row)} - skipped
        if cells and not (ids and folded(name) in ids) and all(map(_PLAIN[mark].fullmatch, cells)):
            plain.append(at)
        elif not any(map(_TEXT.search, cells)):
            guarded.append(at)
    return plain, guarded


def _mixed(frame: pd.DataFrame, plain: list[int], guarded: list[int]) -> list[int]:
    """The columns that hold further down what their first rows did not show. pandas converts those in parts."""
    dtypes = frame.dtypes
    worded = sorted(set(dtypes.index) - {*plain, *guarded})
    return [at for at in plain if dtypes[at].kind not in "iuf"] + [
        at for at in worded if pd.api.types.infer_dtype(frame[at]) != "string"
    ]


def _require_even(lines: Sequence[bytes], first: int, width: int, name: str) -> None:
    for at, line in enumerate(lines):
        cells = len(_split(line.decode(), SPACES) if b'"' in line else line.split())
        if cells not in (0, width):
            raise _misfit(name, first + at, cells, width, SPACES)


def _body(content: bytes, start: int, stop: int) -> tuple[memoryview, list[str]]:
    """The rows from `start` to `stop`, without lines of comments."""
    body = memoryview(content)[start:stop]
    if content.find(b"#", start, stop) in (-1, start):
        return body, []
    content, count = _COMMENT.subn(b"\n", body)
    return memoryview(content), [f"left out {plural(count, 'line')} of comments"] if count else []


def _frame(
    content: memoryview,
    names: Row,
    data: Sequence[Row],
    request: Request,
    sep: str,
    mark: str | None,
    first: int,
    name: str,
) -> pd.DataFrame:
    """The rows of `content`, of which `data` are a sample, and the first is line `first` of the file."""
    for at, row in enumerate(data):
        if any(row[len(names) :]):
            raise _misfit(name, first + at, len(row), len(names), sep)
    width = max([len(names), *map(len, data)])
    letters = np.frombuffer(content, np.uint8)
    lines = 1 + sum(int(np.count_nonzero(letters[at : at + _SAMPLE] == 10)) for at in range(0, len(letters), _SAMPLE))
    require_cells(name, lines, width, checks.MAX_TABLE_CELLS)
    spare = [*names, *[""] * (width - len(names))]
    # Points between thousands would pass for decimal ones, and semicolons suggest them.
    mark = mark or ("," if sep == ";" else ".")
    plain, guarded = _kinds(data, spare, request, mark)
    absent = ["", *MISSING_SPELLINGS, *request.missing]
    missing = {at: [""] for at in range(width)} | dict.fromkeys(plain, absent)
    try:
        frame = parse(content, sep, width, decimal=mark, dtype=dict.fromkeys(guarded, str) or None, na_values=missing)
        if mixed := _mixed(frame, plain, guarded):
            frame = parse(
                content, sep, width, decimal=mark, dtype=dict.fromkeys(guarded + mixed, str), na_values=missing
            )
    except (ValueError, OverflowError) as error:
        if longer := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise _misfit(name, first + int(longer[1]) - 2, int(longer[2]), len(names), sep) from None
        cause = "a quotation mark is never closed" if "EOF inside" in str(error) else str(error).strip()
        raise ValueError(f"{name} cannot be parsed, since {cause}. Correct it.") from None
    if sep == SPACES and frame.iloc[:, -1].isna().any():
        _require_even(bytes(content).split(b"\n"), first, len(names), name)
    if len(frame) < lines:
        _notice_swallowed(frame, sep, name)
    frame.index = pd.RangeIndex(first, first + len(frame))
    frame.columns = pd.Index(spare, dtype=object)
    return frame


def _notice_swallowed(frame: pd.DataFrame, sep: str, name: str) -> None:
    for _, column in frame.select_dtypes(exclude=np.number).items():
        for cell in column.dropna().unique():
            if "\n" in cell and cell.count(sep) >= frame.shape[1] - 1:
                warn(f"A cell of {name} holds several lines: {brief(cell)}. If those are rows, remove the stray quote.")
                return


def read_text(source: Source, request: Request) -> Found:
    request.refuse("to text", "sheet")
    content, encoding = as_utf8(source, request.encoding, [str(name) for name in request.names])
    if re.match(rb"\s*(<(!doctype|html|\?xml|table)|\[\s*\{|\{\s*\")", content[:100], re.I):
        raise ValueError(f"{source.name} is HTML, XML or JSON, whatever its name. Read it with pandas first.")
    lines = _head(content, request.header if isinstance(request.header, int) else 0)
    require_cells(
        source.name,
        1,
        max(line.count(mark) for line in lines for mark in ",;\t|" + (request.sep or "")),
        checks.MAX_TABLE_CELLS,
    )
    sep = SPACES if request.sep == r"\s+" else request.sep or _separator(lines, request.names)
    rows = [_split(line, sep) for line in lines]
    found = outline(rows, request, source.name, sep == SPACES)

    offsets = np.cumsum([0, *(len(line.encode()) + 1 for line in lines)])
    end = next_table(found, source.name)
    body, comments = _body(content, offsets[found.start], len(content) if end is None else offsets[end])
    tail = _last_lines(body)
    count, notes = footer(found.body, [_split(line.decode(), sep) for line in tail])
    body = body[: len(body) - sum(len(line) + 1 for line in tail[len(tail) - count :])]
    data = [_split(line, sep) for line in _head(body, 0)]

    quoted = found.header is not None and lines[found.header].startswith('"')
    names = _columns(found, [row for row in data if any(row)], quoted)
    if not names or not any(map(any, data)):
        raise ValueError(f"{source.name} has no rows with data. If its header was not found, pass header= or sep=.")
    mark = request.decimal or shown_mark(cell for row in _sample(data, 1000) for cell in row)
    frame = _frame(body, names, data, request, sep, mark, found.start + 1, source.name)
    history = [f"encoding={encoding!r}"] * bool(encoding) + [f"sep={sep!r}", f"header={found.header}"]
    history += [f"decimal={mark!r}"] if mark else []
    under = tuple(tuple(rows[at]) for at in found.under)
    return Found(
        frame,
        (*history, *comments, *notes),
        mark=mark,
        commas=sep == ";" or mark == ",",
        under=under,
        headed=found.header is not None,
    )
