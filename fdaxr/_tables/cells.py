"""A column of any pandas dtype as a plain array, with nothing interpreted yet."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import brief

# Byte-order marks, also as Latin-1 shows them; zero-width spaces; and the mark that ends a DOS file.
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]|^ï»¿")
_UNDECODED = re.compile("[\0\ud800-\udfff]")
_MISSING = frozenset(
    [".", "..", "-", "--", "–", "—", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none"]
)
_DAMAGED = "is not text as it stands. Read the file with its encoding, as in read_csv(..., encoding='utf-16')."


def trim(text: str) -> str:
    return _INVISIBLE.sub("", text).strip()


def header_text(header: object) -> str:
    text = trim(str(header))
    if _UNDECODED.search(text) or text.startswith(("ÿþ", "þÿ")):
        raise ValueError(f"The column name {brief(text)} {_DAMAGED}")
    return text


def is_missing(cell: object) -> bool:
    """Whether a cell stands for a missing number or date. Among labels, 'None' or 'NA' may be meant."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def as_text(cell: object) -> str:
    """Spreadsheets hand over 7 as 7.0."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


@dataclass(frozen=True, eq=False)
class Cells:
    """Numbers, dates or durations in a numpy dtype; or else objects that are trimmed text, numbers or None."""

    values: Array
    place: Callable[[int], str]  # where a cell is, for messages

    @property
    def typed(self) -> bool:
        return self.values.dtype != object

    @cached_property
    def blank(self) -> Array:
        return np.asarray(pd.isna(self.values))

    @cached_property
    def coded(self) -> tuple[Array, list[Any]]:
        """The distinct cells, so that each is read once, and each cell's place among them: -1 if it is blank."""
        codes, distinct = pd.factorize(self.values)
        return codes, list(distinct)

    def take(self, rows: Array) -> Cells:
        return Cells(self.values[rows], lambda at: self.place(int(rows[at])))

    def spread(self, distinct: Any, blank: Any, dtype: Any) -> Array:
        """A result for each distinct cell as one for each cell."""
        return np.append(np.array(distinct, dtype=dtype), np.array([blank], dtype=dtype))[self.coded[0]]

    def show(self, cell: object) -> str:
        codes, distinct = self.coded
        return f"{brief(cell)} in {self.place(int(np.argmax(codes == distinct.index(cell))))}"


def _cell(value: Any, place: Callable[[], str]) -> Any:
    if isinstance(value, str):
        if _UNDECODED.search(value):
            raise ValueError(f"{brief(value)} in {place()} {_DAMAGED}")
        return unicodedata.normalize("NFC", trim(value)) or None  # one spelling of each accent
    if isinstance(value, datetime.timedelta | np.timedelta64):
        with suppress(ValueError, OverflowError):  # too long, or in months or years
            return str(pd.Timedelta(value))
    elif isinstance(value, Integral) and not isinstance(value, bool):
        return str(value)  # as a float, a long id would lose digits
    if isinstance(value, bool | np.bool_ | datetime.date | datetime.time | np.datetime64):
        return str(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, np.timedelta64):
        return float(value)
    if isinstance(value, pd.Period):
        return str(value.start_time)
    if isinstance(value, pd.Interval):
        return str(value)
    raise TypeError(
        f"{brief(value)} in {place()} is not a real number, a standard date, a duration or text. "
        "Convert or drop that column."
    )


def _array(column: pd.Series, place: Callable[[int], str]) -> Array:
    dtype, kind = column.dtype, column.dtype.kind
    if isinstance(dtype, pd.CategoricalDtype):
        column = column.astype(dtype.categories.dtype if column.notna().all() else object)
        return _array(column, place)
    if kind in "iub" and not column.hasnans:
        return np.asarray(column.to_numpy(dtype=getattr(dtype, "numpy_dtype", dtype)))
    if kind in "fb" or (kind in "iu" and not (column.astype("Float64").abs() > 2**53).any()):
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    if kind in "mM":
        times = pd.TimedeltaIndex(column) if kind == "m" else pd.DatetimeIndex(pd.to_datetime(column, utc=True))
        return np.asarray(times if kind == "m" else times.tz_localize(None))
    objects = column.to_numpy(dtype=object)
    held = pd.api.types.infer_dtype(objects[~pd.isna(objects)])
    if held in ("floating", "boolean", "empty"):
        plain = np.where(pd.isna(objects), np.nan, objects).astype(float)
        return plain.astype(bool) if held == "boolean" and not np.isnan(plain).any() else plain
    if held == "integer" and all(abs(value) < 2**53 for value in objects[~pd.isna(objects)]):
        return np.where(pd.isna(objects), np.nan, objects).astype(float)
    present = np.flatnonzero(~pd.isna(objects))
    codes = firsts = np.arange(len(present))
    # Only text repeats safely: 1 and True are equal, and lists have no hash. Hashing in pandas stops at a NUL.
    if held == "string" and not _UNDECODED.search("".join(objects[present])):
        _, firsts, codes = np.unique(pd.factorize(objects[present])[0], return_index=True, return_inverse=True)
    cleaned = [_cell(objects[at], partial(place, at)) for at in present[firsts].tolist()]
    out = np.full(len(objects), None, dtype=object)
    out[present] = np.array(cleaned, dtype=object)[codes]
    return out


def cells_of(column: pd.Series, place: Callable[[int], str]) -> Cells:
    return Cells(_array(column, place), place)
