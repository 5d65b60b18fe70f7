"""A column of any pandas dtype as a plain array, with nothing interpreted yet."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Collection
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
MISSING_SPELLINGS = sorted({spelling for own in _MISSING for spelling in (own, own.upper(), own.title())} | {"NaN"})
# Marks of statistical offices and of Fortran. Among labels they may be meant, so only numbers lose them.
_CODE = re.compile(r"\*{2,}|[:?…]|\.{3,}|-{3,}")
_GLANCE = 2000  # cells
_BLANK = np.array([None])
_DAMAGED = "is not text as it stands. Read the file with its encoding, as in read_csv(..., encoding='utf-16')."


def trim(text: str) -> str:
    return _INVISIBLE.sub("", text).strip()


def folded(name: object) -> str:
    """A name without its case and spacing."""
    return " ".join(unicodedata.normalize("NFKC", trim(str(name))).casefold().replace("_", " ").split())


def header_text(header: object) -> str:
    text = trim(str(header))
    if _UNDECODED.search(text) or text.startswith(("ÿþ", "þÿ")):
        raise ValueError(f"The column name {brief(text)} {_DAMAGED}")
    return text


def is_missing(cell: object) -> bool:
    """Whether a cell stands for a missing number or date. Among labels, 'None' or 'NA' may be meant."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_code(cell: object) -> bool:
    return isinstance(cell, str) and bool(_CODE.fullmatch(cell))


def as_text(cell: object) -> str:
    """Spreadsheets hand over 7 as 7.0."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


@dataclass(frozen=True, eq=False)
class Cells:
    """Numbers, dates or durations in a numpy dtype; or else objects that are trimmed text, numbers or None."""

    held: Array  # the cells; or with `places`, some distinct texts
    place: Callable[[int], str]  # where a cell is, for messages
    places: Array | None = None  # each cell's among those texts: −1 if it is blank

    @cached_property
    def values(self) -> Array:
        return self.held if self.places is None else np.append(self.held, _BLANK)[self.places]

    @property
    def typed(self) -> bool:
        return self.held.dtype != object

    @cached_property
    def blank(self) -> Array:
        return np.asarray(pd.isna(self.values)) if self.places is None else self.places < 0

    @cached_property
    def coded(self) -> tuple[Array, list[Any]]:
        """The distinct cells, so that each is read once, and each cell's place among them: -1 if it is blank."""
        if self.places is None:
            codes, distinct = pd.factorize(self.values)
            return codes, list(distinct)
        codes, distinct = self.places, self.held
        highest = np.maximum.accumulate(np.append(-1, codes))
        if highest[-1] == len(distinct) - 1 and (codes <= highest[:-1] + 1).all():  # they come in order already
            return codes, distinct.tolist()
        seen = pd.unique(codes)
        seen, renumbered = seen[seen >= 0], np.full(len(distinct) + 1, -1)
        renumbered[seen] = np.arange(len(seen))
        return renumbered[codes], distinct[seen].tolist()

    @cached_property
    def absent(self) -> Array:
        """Which of the distinct cells stand for a missing number or date."""
        distinct = self.coded[1]
        if self.places is not None and min(map(len, distinct), default=0) > max(map(len, _MISSING)):
            return np.zeros(len(distinct), bool)
        return np.array([is_missing(cell) for cell in distinct], bool)

    def texts(self) -> list[str]:
        """The distinct cells as text."""
        return self.coded[1] if self.places is not None else [as_text(cell) for cell in self.coded[1]]

    def take(self, rows: Array) -> Cells:
        held, places = (self.held[rows], None) if self.places is None else (self.held, self.places[rows])
        return Cells(held, lambda at: self.place(int(rows[at])), places)

    def without(self, texts: Collection[str]) -> Cells:
        """With the cells that hold one of these texts made blank."""
        if self.typed or not texts or not any(gone := [cell in texts for cell in self.coded[1]]):
            return self
        return Cells(np.where(self.spread(gone, False, bool), _BLANK, self.values), self.place)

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
    out = np.full(len(objects), None, dtype=object)
    out[present] = np.array([_cell(objects[at], partial(place, at)) for at in present.tolist()], dtype=object)
    return out


def _run_starts(texts: pd.api.extensions.ExtensionArray) -> Array:
    changes = pd.array(texts[1:] != texts[:-1]).to_numpy(dtype=bool, na_value=True)
    return np.flatnonzero(np.append(True, changes))


def _coded_arrow(texts: pd.api.extensions.ExtensionArray) -> tuple[Array, Array]:
    """Ids often come in runs, and then it is quicker to find those than to hash every cell."""
    if 2 * len(_run_starts(texts[:_GLANCE])) >= min(len(texts), _GLANCE):
        codes, distinct = texts.factorize()
        return codes, distinct.to_numpy(dtype=object)
    starts = _run_starts(texts)
    codes, distinct = texts.take(starts).factorize()
    return np.repeat(codes, np.diff(starts, append=len(texts))), distinct.to_numpy(dtype=object)


def _coded_text(column: pd.Series) -> tuple[Array, Array] | None:
    """Only text repeats safely: 1 and True are equal, and lists have no hash. Hashing in pandas stops at a NUL."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, distinct = column.cat.codes.to_numpy(np.int64), column.cat.categories.to_numpy(dtype=object)
        return (codes, distinct) if pd.api.types.infer_dtype(distinct) == "string" and len(distinct) else None
    if getattr(column.dtype, "storage", "") == "pyarrow" and pd.api.types.is_string_dtype(column.dtype):
        return _coded_arrow(column.array) if column.notna().any() else None
    if column.dtype.kind not in "OU":
        return None
    objects = column.to_numpy(dtype=object)
    try:
        joined = "".join(objects)
    except TypeError:
        present = objects[~pd.isna(objects)]
        if not len(present) or pd.api.types.infer_dtype(present) != "string":
            return None
        joined = "".join(present)
    damaged = "\0" in joined or (not joined.isascii() and _UNDECODED.search(joined))
    return None if damaged or not len(objects) else pd.factorize(objects)


def _is_clean(texts: Array) -> bool:
    joined = "|".join(texts.tolist())
    if not joined.isascii():
        return False
    letters = np.frombuffer(f"|{joined}|".encode(), np.uint8)
    bars = np.flatnonzero(letters == ord("|"))
    edges = np.append(letters[bars[:-1] + 1], letters[bars[1:] - 1])
    return bool(letters.min() >= ord(" ")) and not ((edges == ord(" ")) | (edges == ord("|"))).any()


def cells_of(column: pd.Series, place: Callable[[int], str]) -> Cells:
    coded = _coded_text(column)
    if coded is None:
        return Cells(_array(column, place), place)
    codes, distinct = coded

    def first_place(code: int) -> str:
        return place(int(np.argmax(codes == code)))

    if not _is_clean(distinct):
        cleaned = [_cell(text, partial(first_place, at)) for at, text in enumerate(distinct)]
        merged, distinct = pd.factorize(np.array(cleaned, dtype=object))
        codes = np.append(merged, -1)[codes]
    return Cells(distinct, place, codes)
