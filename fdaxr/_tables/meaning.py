"""What a column is read as, by the part it plays: points, ids, or anything else."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves import checks
from .._notices import warn
from .cells import Cells, as_text, is_missing
from .columns import Table
from .dates import is_date, is_duration, read_dates, read_durations
from .numbers import is_numeral, notice_lost_thousands, read_numbers, shows_decimal_comma

Kind = Literal["number", "date", "duration", "text"]
_DECORATION = "<>=≤≥~%$€£¥*() "
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|mean|average", re.IGNORECASE)


def _kind(cell: str | float) -> Kind:
    # '<0.1' and '5%' count as numbers, so that they are refused as such and do not pass for labels.
    if is_numeral(cell.strip(_DECORATION) if isinstance(cell, str) else cell):
        return "number"
    return "date" if is_date(cell) else "duration" if is_duration(cell) else "text"


def likely_kind(cells: Cells, share: float) -> Kind:
    """What most cells are, or "text" if no more than `share` of them are anything else. A sample decides."""
    filled = cells.values[~cells.blank]
    filled = filled[~cells.spread([is_missing(cell) for cell in cells.coded[1]], True, bool)[~cells.blank]]
    kinds = [_kind(cell) for cell in filled[:: len(filled) // 500 + 1]]
    options: tuple[Kind, ...] = ("number", "date", "duration")
    best = max(options, key=kinds.count)
    return best if not kinds or (best in kinds and kinds.count(best) >= share * len(kinds)) else "text"


def read_text(cells: Cells) -> Array:
    return cells.spread([np.nan if cell == "." else as_text(cell) for cell in cells.coded[1]], np.nan, object)


@dataclass(frozen=True)
class Reader:
    decimal: str | None
    dayfirst: bool | None
    comma: str  # a cell with a decimal comma, if the table has one

    @classmethod
    def of(cls, table: Table, decimal: str | None, dayfirst: bool | None) -> Reader:
        if decimal is not None:
            checks.choice("decimal", decimal, (".", ","))
        if dayfirst is not None:
            checks.flag("dayfirst", dayfirst)
        typed = (cell for column in table.columns if not column.cells.typed for cell in column.cells.coded[1][:1000])
        # One that also has points between its thousands says most.
        return cls(decimal, dayfirst, max(filter(shows_decimal_comma, typed), key=lambda c: "." in c, default=""))

    def read(self, cells: Cells, kind: Kind, advice: str = "") -> Array:
        if kind == "number":
            if self.comma and cells.values.dtype.kind == "f":
                notice_lost_thousands(cells, self.comma)
            return read_numbers(cells, self.decimal, advice, bool(self.comma))
        if kind == "date":
            return read_dates(cells, self.dayfirst, advice)
        return read_durations(cells, advice) if kind == "duration" else read_text(cells)

    def measurements(self, cells: Cells, share: float = 0, advice: str = "") -> Array:
        if not cells.typed:
            return self.read(cells, likely_kind(cells, share), advice)
        return cells.values if cells.values.dtype.kind in "mM" and not cells.blank.all() else self.read(cells, "number")

    def points(self, cells: Cells) -> Array:
        advice = " Dates and durations in other spellings need pandas.to_datetime or pandas.to_timedelta first."
        numeric = not cells.typed and likely_kind(cells, 0) in ("number", "text")
        points = self.read(cells, "number", advice) if numeric else self.measurements(cells)
        if points.dtype.kind == "f":
            if np.isinf(points).any():
                where = cells.place(int(np.argmax(np.isinf(points))))
                raise ValueError(f"The point in {where} is infinite. Correct it, or leave it empty.")
            _notice_compact_dates(points, cells)
        return points

    def covariate(self, cells: Cells, categorical: bool, lenient: bool = False) -> Array:
        """One value for each curve. Integers and flags stay as they are."""
        if cells.typed:
            return cells.values if cells.values.dtype.kind in "iub" else self.measurements(cells)
        # Codes would lose their leading zeros, or their last digits.
        if any(re.fullmatch(r"0[0-9]+|[0-9]{16,}", str(cell)) for cell in cells.coded[1]):
            return read_text(cells)
        try:
            return self.measurements(cells, 0.5, " To keep the column as labels, convert it with astype('category').")
        except ValueError as error:
            if not (categorical or lenient):
                raise
            if not categorical:
                warn(f"A column is kept as text, since {error}")
            return read_text(cells)


def _notice_compact_dates(points: Array, cells: Cells) -> None:
    known = points[~np.isnan(points)]
    if len(known) and known.min() > 19000100 and known.max() < 21001232:
        month, day = known // 100 % 100, known % 100
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (day % 1 == 0)).all():
            warn(
                f"Points such as {known[0]:.0f} in {cells.place(int(np.argmin(np.isnan(points))))} are read as "
                "numbers. If they are dates, convert them with pandas.to_datetime(..., format='%Y%m%d')."
            )


def read_ids(cells: Cells) -> tuple[Array, Array]:
    """The distinct ids in order, and each row's place among them. Text is never read as a number."""
    if cells.blank.any():
        raise ValueError(
            f"There is no id in {cells.place(int(np.argmax(cells.blank)))}, but the row holds data. Fill it in, or "
            "drop the row if it holds units or notes. If ids are written only once for each curve, "
            "fill down with table[column].ffill()."
        )
    values = cells.values if cells.typed else cells.spread([as_text(cell) for cell in cells.coded[1]], "", object)
    if values.dtype.kind == "f" and (np.abs(values) <= 2**53).all() and (values == np.round(values)).all():
        values = values.astype(np.int64)  # one empty row makes pandas read whole numbers as floats
    codes, ids = pd.factorize(values, sort=True)
    if not cells.typed:
        spellings: dict[str, str] = {}
        for cell in cells.coded[1]:
            text = as_text(cell)
            if (other := spellings.setdefault(text.casefold(), text)) != text:
                warn(f"The id {cells.show(cell)} differs from {checks.brief(other)} only in case. They are two curves.")
                break
    return ids, codes


def notice_summary(labels: Array) -> None:
    if labels.dtype == object and (found := next((one for one in labels if _SUMMARY.fullmatch(str(one))), None)):
        warn(f"The id {found!r} is taken as a curve. If its row sums up the others, drop it first.")
