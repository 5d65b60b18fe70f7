"""What a column is read as, by the part it plays: points, measurements or covariates."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._core.arrays import Array
from .._curves import checks
from .._notices import warn
from .cells import Cells, as_text
from .columns import Table
from .dates import is_date, is_duration, read_dates, read_durations
from .missing import Missing
from .numbers import is_numeral, notice_lost_thousands, read_numbers, shown_mark, shows_decimal_comma, without_flags
from .points import POINTS, Points, are_seasons, numbers_or_dates, read_spelled

Kind = Literal["number", "date", "duration", "text"]
_DECORATION = "<>=≤≥~%$€£¥*() "
_KINDS = {"numbers": "f", "dates": "M", "hh:mm": "m", "mm:ss": "m"}


def _kind(cell: str | float) -> Kind:
    # '<0.1' and '5%' count as numbers, so that they are refused as such and do not pass for labels.
    if is_numeral(cell.strip(_DECORATION) if isinstance(cell, str) else cell):
        return "number"
    return "date" if is_date(cell) else "duration" if is_duration(cell) else "text"


def likely_kind(cells: Cells, share: float) -> Kind:
    """What most cells are, or "text" if no more than `share` of them are anything else. A sample decides."""
    filled = np.flatnonzero(~cells.spread(cells.absent, True, bool))
    sample = Counter(cells.values[filled[:: len(filled) // 500 + 1]].tolist())
    kinds = [kind for cell, count in sample.items() for kind in [_kind(cell)] * count]
    options: tuple[Kind, ...] = ("number", "date", "duration")
    best = max(options, key=kinds.count)
    return best if not kinds or (best in kinds and kinds.count(best) >= share * len(kinds)) else "text"


def read_text(cells: Cells) -> Array:
    return cells.spread([np.nan if cell == "." else as_text(cell) for cell in cells.coded[1]], np.nan, object)


@dataclass(frozen=True)
class Reader:
    decimal: str | None
    dayfirst: bool | None
    spelling: Points | None
    missing: Missing
    table: Table
    comma: str  # a cell with a decimal comma, if the table has one
    mark: str | None  # the decimal mark that a file shows

    @classmethod
    def of(
        cls, table: Table, decimal: str | None, dayfirst: bool | None, points: Points | None, missing: Missing
    ) -> Reader:
        if dayfirst is not None:
            checks.flag("dayfirst", dayfirst)
        if points is not None:
            checks.choice("points", points, POINTS)
        typed = [cell for column in table.columns if not column.cells.typed for cell in column.cells.coded[1][:1000]]
        typed = [cell for cell in typed if isinstance(cell, str) and ("," in cell or "." in cell)]
        # One that also has points between its thousands says most.
        comma = max(filter(shows_decimal_comma, typed), key=lambda cell: "." in cell, default="")
        mark = (table.found.mark or shown_mark(typed)) if table.found else None
        return cls(decimal, dayfirst, points, missing, table, comma, mark)

    @property
    def may_change(self) -> bool:
        """Whether the points may be read in a way that earlier releases did not read those of a DataFrame."""
        return self.table.found is not None or self.spelling is not None

    def read(self, cells: Cells, kind: Kind, advice: str = "", codes: bool = True) -> Array:
        found = self.table.found
        if kind == "number":
            if self.comma and cells.values.dtype.kind == "f" and found is None:
                notice_lost_thousands(cells, self.comma)
            commas = bool(self.comma) or (found is not None and found.commas)
            return read_numbers(cells, self.decimal, advice, commas, codes, self.mark)
        if kind == "date":
            return read_dates(cells, self.dayfirst, advice)
        return read_durations(cells, advice) if kind == "duration" else read_text(cells)

    def _as_it_seems(self, cells: Cells, share: float = 0, advice: str = "", codes: bool = True) -> Array:
        if not cells.typed:
            return self.read(cells, likely_kind(cells, share), advice, codes)
        return cells.values if cells.values.dtype.kind in "mM" and not cells.blank.all() else self.read(cells, "number")

    def measurements(self, cells: Cells, advice: str = "", numeric: bool = False) -> Array:
        cells = cells.without(self.missing.texts)
        values = self.missing.masked(
            self.read(cells, "number", advice) if numeric else self._as_it_seems(cells, 0, advice)
        )
        self.missing.notice(values, cells)
        return values

    def matrix(self, columns: Sequence[Cells]) -> Array:
        """(rows, columns). Those of text are read as one, so that a decimal mark in any settles it for all."""
        size = len(columns[0].values)

        def joined(places: Sequence[int], values: Array) -> Cells:
            return Cells(values, lambda at: columns[places[at // size]].place(at % size))

        out, text = np.empty((len(columns), size)), [at for at, cells in enumerate(columns) if not cells.typed]
        for at, cells in enumerate(columns):
            if cells.typed:
                out[at] = self.read(cells, "number")
        if text:
            cells = joined(text, np.concatenate([columns[at].values for at in text]))
            cells = without_flags(cells) if self.table.found else cells
            out[text] = self.read(cells.without(self.missing.texts), "number").reshape(-1, size)
        values = self.missing.masked(out.ravel())
        self.missing.notice(values, joined(range(len(columns)), values))
        return values.reshape(out.shape).T

    def _written(self, cells: Cells) -> Array:
        """Points in a plain spelling, and failing that in any other."""
        if are_seasons(cells) and self.spelling != "dates":
            if self.may_change or not all(map(is_date, cells.coded[1])):
                return np.asarray(read_spelled(cells, "numbers"))
            first = cells.show(cells.coded[1][0])
            warn(f"{first} is read as a month. If it spans two years, pass points='numbers'; if not, points='dates'.")
        advice = " Dates and durations in other spellings need pandas.to_datetime or pandas.to_timedelta first."
        numeric = not cells.typed and likely_kind(cells, 0) in ("number", "text")
        try:
            return self.read(cells, "number", advice) if numeric else self._as_it_seems(cells)
        except ValueError as error:
            spelled = None if cells.typed or "ambiguous" in str(error) else read_spelled(cells, self.spelling)
            if spelled is None:
                raise
            return spelled

    def points(self, cells: Cells, heading: str) -> Array:
        """`heading` is what the points are called, which may say that they are dates."""
        cells = cells.without(self.missing.texts)
        points = self._written(cells)
        if points.dtype.kind == "f":
            if np.isinf(points).any():
                where = cells.place(int(np.argmax(np.isinf(points))))
                raise ValueError(f"The point in {where} is infinite. Correct it, or leave it empty.")
            points = self.missing.masked(points, only_apart=True)
            self.missing.notice(points, cells, usual_only=True)
            points = numbers_or_dates(points, cells, heading, self.spelling, self.table.found is not None)
        if self.spelling and points.dtype.kind != _KINDS[self.spelling]:
            where = cells.place(int(np.argmin(cells.blank)))
            raise ValueError(f"points={self.spelling!r} does not fit the point in {where}. Leave it out.")
        return points

    def _described(self, cells: Cells, categorical: bool, lenient: bool) -> Array:
        if cells.typed:
            return cells.values if cells.values.dtype.kind in "iub" else self._as_it_seems(cells)
        # Codes would lose their leading zeros, or their last digits.
        if any(re.fullmatch(r"0[0-9]+|[0-9]{16,}", str(cell)) for cell in cells.coded[1]):
            return read_text(cells)
        lenient = lenient or self.table.found is not None  # whoever has a file cannot convert a column
        advice = " To keep the column as labels, convert it with astype('category')."
        try:
            codes = self.table.found is not None or not (categorical or lenient)
            return self._as_it_seems(cells, 0.5, "" if self.table.found else advice, codes)
        except ValueError as error:
            if not (categorical or lenient):
                raise
            if not categorical:
                warn(f"A column is kept as text, since {error}")
            return read_text(cells)

    def covariate(self, cells: Cells, categorical: bool, lenient: bool = False) -> Array:
        """One value for each curve. Integers and flags stay as they are."""
        cells = cells.without(self.missing.texts)
        values = self.missing.masked(self._described(cells, categorical, lenient), only_apart=True)
        self.missing.notice(values, cells, usual_only=True)
        if self.table.found and not cells.typed and values.dtype.kind == "f" and not np.isnan(values).any():
            whole = all(re.fullmatch(r"-?[0-9]+", as_text(cell)) for cell in cells.coded[1])
            return values.astype(np.int64) if whole else values
        return values
