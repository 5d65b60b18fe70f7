"""A table's columns by name, without its empty rows, and the likely cause when one is not there."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._curves.checks import brief, some
from .._notices import warn
from .cells import Cells, cells_of, header_text, trim

_UNNAMED = re.compile(r"Unnamed: [0-9]+")
_SEPARATORS = ";\t|,"


def fold(name: object) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", trim(str(name))).casefold().replace("_", " ").split())


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    options = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(option for option in options if option not in taken)


@dataclass(frozen=True, eq=False)
class Column:
    header: Any  # as the table has it
    name: str
    cells: Cells
    categorical: bool

    @property
    def unnamed(self) -> bool:
        return bool(_UNNAMED.fullmatch(self.name))


class Names:
    """The names in a result: each used once, and each one that NetCDF can store."""

    def __init__(self) -> None:
        self.taken: set[str] = set()

    def add(self, wanted: object) -> str:
        text = header_text(wanted)
        name = "_" if text in ("", ".") else text.replace("/", "_")
        if name in self.taken:
            raise ValueError(
                f"The name {brief(name)} would be used twice in the result. Rename or drop a column that is called so."
            )
        if name != text:
            warn(f"{brief(text)} is called {brief(name)} in the result, since NetCDF cannot store that name.")
        self.taken.add(name)
        return name


def _place(name: str, index: pd.Index, at: int) -> str:
    return f"column {brief(name)}, row {brief(index[at])}"


def _level(index: pd.Index, at: int) -> pd.Series:
    if not isinstance(index, pd.MultiIndex):
        return pd.Series(index, dtype=index.dtype)
    # By its codes, since get_level_values guesses a dtype, and fails on text that is wrongly decoded.
    level, codes = index.levels[at], index.codes[at]
    return pd.Series(level, dtype=level.dtype).reindex(codes)


class Table:
    def __init__(self, frame: object) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise TypeError(
                f"table must be a pandas DataFrame, not {type(frame).__name__}. "
                "Read a file with pandas.read_csv or pandas.read_excel first."
            )
        if frame.columns.nlevels > 1:
            raise ValueError("The table has several rows of column names. Keep one, with table.droplevel(0, axis=1).")
        self.frame: pd.DataFrame = frame
        index = frame.index
        self.numbered = index.nlevels == 1 and index.name is None and index.equals(pd.RangeIndex(len(index)))
        levels = [
            (name, _level(index, at))
            for at, name in enumerate(index.names)
            if name is not None and str(name) not in map(str, frame.columns)
        ]
        columns = []
        for at, (header, values) in enumerate([*levels, *frame.items()]):
            name = header_text(header)
            if not name or pd.isna(header) is True:
                name = f"Unnamed: {at}"
            cells = cells_of(values, partial(_place, name, index))
            columns.append(Column(header, name, cells, isinstance(values.dtype, pd.CategoricalDtype)))
        empty = np.ones(len(index), dtype=bool)
        for column in columns:
            empty &= column.cells.blank
        self.rows = np.flatnonzero(~empty)
        if not len(self.rows):
            raise ValueError(f"The table has no rows with data.{self.cause()}")
        self.columns = [
            Column(column.header, column.name, column.cells.take(self.rows), column.categorical)
            if empty.any()
            else column
            for column in columns
            if not (column.unnamed and column.cells.blank.all())
        ]
        if (
            not self.numbered
            and set(index.names) == {None}
            and not columns[-1].unnamed
            and columns[-1].cells.blank.all()
        ):
            self._notice_shift(columns[-1])

    def _notice_shift(self, last: Column) -> None:
        """Given rows that are longer than the header, pandas makes an index of their first cells."""
        message = (
            f"The last column, {brief(last.name)}, is empty and the rows have labels, so the columns may be shifted by "
            "a separator at the end of each row. If so, use read_csv(..., index_col=False); if not, name the labels "
            "with table.rename_axis('row')."
        )
        if self.frame.index.dtype.kind not in "iu":  # whole numbers are also what selecting rows leaves
            raise ValueError(message)
        warn(message)

    def find(self, wanted: object, argument: str) -> Column:
        if not isinstance(wanted, Hashable) or wanted is None or isinstance(wanted, tuple):
            raise TypeError(f"{argument}={brief(wanted)} must be the name of one column.")
        for spelling in (str, lambda name: trim(str(name)), fold):
            found = [column for column in self.columns if spelling(column.header) == spelling(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"{argument}={brief(wanted)} matches several columns: {some(column.header for column in found)}. "
                    "Give its exact name, or rename the others."
                )
        raise ValueError(f"{argument}={brief(wanted)} is not a column. {self.listing()}{self.cause(wanted)}")

    def listing(self) -> str:
        return f"The columns are {some((column.name for column in self.columns), 10)}."

    def cause(self, wanted: object = None) -> str:
        """How the file was probably misread, as a sentence to add to a message."""
        headers = [str(header) for header in self.frame.columns]
        if not headers:
            return ""
        if headers[0].lower().startswith("sep="):
            return " The first line only names the separator: use read_csv(..., skiprows=1), with that sep."
        title = " A title was probably read as the header: skip the lines above the column names with read_csv(..., "
        for at, row in enumerate(self.frame.iloc[:20, :50].itertuples(name=None) if wanted is not None else ()):
            cells = [*(row[0] if isinstance(row[0], tuple) else row[:1]), *row[1:]]
            if any(fold(part) == fold(wanted) for cell in cells for part in re.split(f"[{_SEPARATORS}]", str(cell))):
                return f"{title}header={at + 1}) or skiprows=; read_excel has the same options."
        named = [header for header in headers if not _UNNAMED.fullmatch(header)]
        if len(headers) > 1 and len(named) <= max(1, len(headers) // 3) and len(named) < len(headers):
            return f"{title}skiprows=1), or more; read_excel has the same option."
        separator = max(_SEPARATORS, key="".join(headers).count)
        if separator in headers[0] and (len(headers) == 1 or separator != ","):
            return f" The separator is probably {separator!r}: use read_csv(..., sep={separator!r})."
        if len(headers) == 1 and not self.numbered:
            return f"{title}skiprows=1), or more."
        if len(headers) == 1 and " " in headers[0].strip():
            return (
                r" If spaces separate the columns, use read_csv(..., sep=r'\s+'). If this is a title, pass over it "
                "with skiprows=, or with sheet_name= in read_excel."
            )
        if re.search("[ÃÂ][\x80-\xbf]|\ufffd", "".join(headers)):
            return " The names look wrongly decoded: give the file's encoding, as in read_csv(..., encoding='utf-8')."
        if sum(bool(re.fullmatch(r"[-+0-9.,: ]+", header)) for header in headers) * 2 >= len(headers):
            return " If the file has no header, name its columns with read_csv(..., header=None, names=[...])."
        return ""
