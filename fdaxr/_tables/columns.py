"""A table's columns by name, without its empty rows, and the likely cause when one is not there."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import brief, some
from .._notices import warn
from .cells import Cells, cells_of, folded, header_text, trim
from .files import Found

_UNNAMED = re.compile(r"Unnamed: [0-9]+")
_SEPARATORS = ";\t|,"


def _without_unit(name: object) -> str:
    return re.sub(r" ?[(\[].*[)\]]$", "", folded(name))


def unused_name(name: str, taken: Collection[Hashable]) -> str:
    options = (name if n == 1 else f"{name}_{n}" for n in range(1, len(taken) + 2))
    return next(option for option in options if option not in taken)


@dataclass(frozen=True, eq=False)
class Column:
    header: Any  # as the table has it
    name: str
    cells: Cells
    categorical: bool
    under: tuple[str, ...] = ()  # its cells in the further rows of a file's header

    @property
    def unnamed(self) -> bool:
        return bool(_UNNAMED.fullmatch(self.name))

    @property
    def attrs(self) -> dict[str, str]:
        """One further row of the header is taken for the units."""
        text = self.under[0].strip("[]()") if len(self.under) == 1 else ""
        return {"units": text} if text.strip("-") else {}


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


def _place(name: str, noun: str, index: pd.Index, at: int) -> str:
    return f"column {brief(name)}, {noun} {brief(index[at])}"


def _level(index: pd.Index, at: int) -> pd.Series:
    if not isinstance(index, pd.MultiIndex):
        return pd.Series(index, dtype=index.dtype)
    # By its codes, since get_level_values guesses a dtype, and fails on text that is wrongly decoded.
    level, codes = index.levels[at], index.codes[at]
    return pd.Series(level, dtype=level.dtype).reindex(codes)


class Table:
    def __init__(self, frame: pd.DataFrame, found: Found | None = None) -> None:
        self.found = found
        lined, under = found is not None and found.lined, found.under if found else ()
        if frame.columns.nlevels > 1:
            raise ValueError("The table has several rows of column names. Keep one, with table.droplevel(0, axis=1).")
        self.frame: pd.DataFrame = frame
        index = frame.index
        self.numbered = lined or (index.names == [None] and index.equals(pd.RangeIndex(len(index))))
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
            cells = cells_of(values, partial(_place, name, "line" if lined else "row", index))
            categorical = isinstance(values.dtype, pd.CategoricalDtype) and not lined
            columns.append(
                Column(header, name, cells, categorical, tuple(row[at] if at < len(row) else "" for row in under))
            )
        empty = np.ones(len(index), dtype=bool)
        for column in columns:
            empty &= column.cells.blank
        self.rows = np.flatnonzero(~empty)
        if not len(self.rows):
            raise ValueError(f"The table has no rows with data.{self.cause()}")
        self.columns = [
            replace(column, cells=column.cells.take(self.rows)) if empty.any() else column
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

    def without(self, rows: Array, columns: Collection[Column] = ()) -> Table:
        """Without the rows that are marked, and without these columns."""
        if not (rows.any() or columns):
            return self
        out, kept = copy(self), np.flatnonzero(~rows)
        if not len(kept):
            raise ValueError("No row of the table is left. Check drop=.")
        out.rows = self.rows[kept]
        out.columns = [column for column in self.columns if column not in columns]
        if rows.any():
            out.columns = [replace(column, cells=column.cells.take(kept)) for column in out.columns]
        return out

    def has(self, wanted: object) -> bool:
        return any(folded(column.header) == folded(wanted) for column in self.columns)

    @property
    def attrs(self) -> dict[str, str]:
        return {"history": ", ".join(self.found.history) + "."} if self.found else {}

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
        for spelling in (str, lambda name: trim(str(name)), folded, _without_unit):
            found = [
                own for own in self.columns if spelling(wanted) in (spelling(own.header), own.unnamed and own.name)
            ]
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"{argument}={brief(wanted)} matches several columns: {some(column.header for column in found)}. "
                    "Give its exact name, or rename the others."
                )
        raise ValueError(f"{argument}={brief(wanted)} is not a column. {self.listing()}{self.cause(wanted)}")

    def header_below(self) -> int | None:
        """The row that seems to hold the names, if the header has none for the last columns of data."""
        if self.found or not self.numbered or not _UNNAMED.fullmatch(str(self.frame.columns[-1])):
            return None
        filled = np.flatnonzero(self.frame.iloc[:, -1].notna().to_numpy())
        return int(filled[0]) if len(filled) > 1 and self.frame.iloc[filled[0], 1:].notna().all() else None

    def listing(self) -> str:
        return f"The columns are {some((column.name for column in self.columns), 10)}."

    def cause(self, wanted: object = None) -> str:
        """How the file was probably misread, as a sentence to add to a message."""
        headers = [str(header) for header in self.frame.columns]
        if self.found and self.found.lined:
            return (
                f" {self.attrs['history']} If that is wrong, pass the right option; header= is the number of lines "
                "above the names, and with header=None the columns are called 0, 1, …"
            )
        if not headers:
            return ""
        if headers[0].lower().startswith("sep="):
            return " The first line only names the separator: use read_csv(..., skiprows=1), with that sep."
        title = (
            " A title was probably read as the header. Pass the file's path instead, or skip the lines above the "
            "column names with read_csv(..., "
        )
        for at, row in enumerate(self.frame.iloc[:20, :50].itertuples(name=None) if wanted is not None else ()):
            cells = [*(row[0] if isinstance(row[0], tuple) else row[:1]), *row[1:]]
            if any(
                folded(part) == folded(wanted) for cell in cells for part in re.split(f"[{_SEPARATORS}]", str(cell))
            ):
                return f"{title}header={at + 1}) or skiprows=; read_excel has the same options."
        named = [header for header in headers if not _UNNAMED.fullmatch(header)]
        if len(headers) > 1 and len(named) <= max(1, len(headers) // 3) and len(named) < len(headers):
            return f"{title}skiprows=1), or more; read_excel has the same option."
        if (below := self.header_below()) is not None:
            return f"{title}skiprows={below + 1}); read_excel has the same option."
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
