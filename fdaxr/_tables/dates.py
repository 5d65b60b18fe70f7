"""Dates and durations typed as text. Cells that differ only in their digits are read together."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._notices import warn
from .cells import Cells

_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:size]: at for at, name in enumerate(_NAMES.split(), 1) for size in (3, 9)} | {"sept": 9}
_MONTH = rf"(?P<month>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_TIME = (
    r"(?:(?:t|,? | at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<east>\d\d)(?::?(?P<more>\d\d))?)?)?"
)
_DATES = [
    re.compile(_WEEKDAY + date + _TIME, re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        rf"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}[-/ ]?{_MONTH}[-/, ]{{0,2}}{_YEAR}",
        rf"{_MONTH}[-/ ]{_DAY}[-/, ]{{1,2}}{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
        rf"{_MONTH}[-/ ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})-(?P<month>0[1-9]|1[0-2])",
    )
]
_DURATION = re.compile(r"(?:-?\d{1,5} days?,? \+?)?\d{1,5}:[0-5]\d:[0-5]\d(?:\.\d{1,9})?|-?\d{1,5} days?", re.ASCII)
_LONGEST = 96  # characters of a date
_RESOLUTION = pd.to_datetime(["2020-01-01T00:00:00"], format="ISO8601").dtype  # as this pandas reads text


def _match(cell: object) -> re.Match[str] | None:
    text = " ".join(str(cell).lower().split())
    return next((match for pattern in _DATES if (match := pattern.fullmatch(text))), None)


def is_date(cell: object) -> bool:
    return _match(cell) is not None


def is_duration(cell: object) -> bool:
    return bool(_DURATION.fullmatch(str(cell)))


def _shapes(texts: Sequence[str]) -> Iterator[tuple[Array, Array]]:
    """The places of the cells of each shape, and their digits as (cells, digits)."""
    width = -(-min(max(map(len, texts)), _LONGEST + 1) // 8) * 8
    try:
        letters = np.array(texts, dtype=f"S{width}")
    except UnicodeError:
        letters = np.array([" ".join(text.split()).encode() for text in texts], dtype=f"S{width}")
    grid = letters.view(np.uint8).reshape(len(texts), width)
    digits = grid - np.uint8(48) < 10
    shapes = np.zeros(len(texts), np.int64)
    for part in np.where(digits, np.uint8(48), grid).view(np.uint64).T:
        if (part != part[0]).any():
            shapes = pd.factorize(shapes * len(texts) + pd.factorize(part)[0])[0]
    for places in pd.Series(shapes).groupby(shapes, sort=False).indices.values():
        yield places, (grid if len(places) == len(grid) else grid[places])[:, digits[places[0]]] - np.uint8(48)


@dataclass(frozen=True, eq=False)
class _Fields:
    """The parts of some dates. If `open`, the day and the month may be the other way round."""

    year: Array
    month: Array
    day: Array
    nanoseconds: Array  # after midnight, less any offset
    possible: Array  # whether the clock can show this
    open: Array
    short: Array  # two digits for the year
    zoned: Array

    @classmethod
    def empty(cls, size: int) -> _Fields:
        return cls(*np.ones((4, size), np.int64), *np.zeros((4, size), bool))

    @classmethod
    def of(cls, match: re.Match[str], digits: Array) -> _Fields:
        groups = match.groupdict()

        def part(name: str, default: int = 0) -> Array:
            text = groups.get(name)
            if text is None or not text.isdigit():
                return np.array(MONTHS.get(text or "", default))
            start, value = len(re.findall("[0-9]", match.string[: match.start(name)])), np.zeros(len(digits), np.int64)
            for column in digits[:, start : start + len(text)].T:
                value = 10 * value + column
            return value

        year, hour, minute, second = map(part, ("year", "hour", "minute", "second"))
        short, unordered = len(groups["year"]) == 2, "first" in groups
        if groups["half"]:
            hour = np.where(hour <= 12, hour % 12 + 12 * (groups["half"] == "pm"), hour)
        offset = (60 * part("east") + part("more")) * (-60 if groups["sign"] == "-" else 60)
        clock = 3600 * hour + 60 * minute + second
        return cls(
            year + np.where(year >= 69, 1900, 2000) * short,
            part("first" if unordered else "month"),
            part("next") if unordered else part("day", 1),
            (clock - offset) * 10**9 + part("fraction") * 10 ** (9 - len(groups["fraction"] or "")),
            (clock <= 86400) & (minute < 60) & (second < 60) & (part("east") < 24) & (part("more") < 60),
            *map(np.array, (unordered, short, bool(groups["zone"]))),
        )


def _fields(cells: Cells, advice: str) -> _Fields:
    distinct, absent = cells.coded[1], cells.absent
    out = _Fields.empty(len(distinct))
    present = np.flatnonzero(~absent)
    texts = np.array(cells.texts(), object)[present].tolist() if absent.any() else cells.texts()
    for places, digits in _shapes(texts) if texts else ():
        cell = distinct[present[places[0]]]
        match = _match(texts[places[0]]) if len(texts[places[0]]) <= _LONGEST else None
        if match is None:
            raise ValueError(f"{cells.show(cell)} is not a date. Write it like '2020-12-31 23:59+01:00'.{advice}")
        own = _Fields.of(match, digits)
        for field in fields(out):
            getattr(out, field.name)[present[places] if len(places) < len(distinct) else ...] = getattr(own, field.name)
    return out


def _day_comes_first(cells: Cells, dates: _Fields) -> bool:
    def first(marks: Array) -> str | None:
        return cells.show(cells.coded[1][int(np.argmax(dates.open & marks))]) if (dates.open & marks).any() else None

    day, month = first(dates.month > 12), first(dates.day > 12)
    if day and month:
        raise ValueError(f"{day} starts with the day, but {month} with the month. Write all dates one way.")
    if not (day or month) and (swappable := first(dates.day != dates.month)):
        raise ValueError(
            f"{swappable} is ambiguous: day and month could be swapped. Pass dayfirst=True or dayfirst=False."
        )
    return bool(day)


def civil(year: Array, month: Array, day: Array | int) -> Array:
    """Dates in days, with NaT where there is no such day."""
    starts = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = starts.astype("M8[D]") + np.asarray(day - 1).astype("m8[D]")
    possible = (year >= 0) & (month >= 1) & (month <= 12) & (day >= 1)
    if np.max(day, initial=0) > 28:
        possible &= (day <= 28) | (days < (starts + np.timedelta64(1, "M")).astype("M8[D]"))
    return np.where(possible, days, np.datetime64("NaT", "D"))


def as_pandas(dates: Array, unit: np.dtype = _RESOLUTION) -> Array:
    """In the resolution that pandas uses. What nanoseconds cannot hold is NaT."""
    if np.datetime_data(unit)[0] == "ns":
        dates = np.where(np.abs(dates.astype("M8[D]").astype(float)) < 106_750, dates, np.datetime64("NaT", "D"))
    return dates.astype(unit)


def has_offsets(cells: Cells) -> bool:
    """Whether some dates, going by a sample, are in a zone other than UTC."""
    sample = [] if cells.typed else cells.coded[1][:: len(cells.coded[1]) // 50 + 1]
    return any(match and int(match["east"] or 0) + int(match["more"] or 0) for match in map(_match, sample))


def read_dates(cells: Cells, dayfirst: bool | None, advice: str = "") -> Array:
    """The dates, in UTC if they have time zones."""
    distinct, present, dates = cells.coded[1], ~cells.absent, _fields(cells, advice)

    def first(marks: Array) -> str:
        return cells.show(distinct[int(np.argmax(marks & present))])

    if dates.zoned.any() and not dates.zoned[present].all():
        raise ValueError(
            f"{first(dates.zoned)} has a time zone, but {first(~dates.zoned)} has none. Give all or none one."
        )
    swapped = dates.open & (_day_comes_first(cells, dates) if dayfirst is None else dayfirst)
    days = civil(dates.year, np.where(swapped, dates.day, dates.month), np.where(swapped, dates.month, dates.day))
    unit = np.dtype("M8[ns]") if (dates.nanoseconds[present] % 1000).any() else _RESOLUTION
    clock = dates.nanoseconds.astype("m8[ns]").astype(unit.str.replace("M", "m"))
    parsed = np.where(dates.possible, as_pandas(days, unit) + clock, np.array("NaT", unit))
    if np.isnat(parsed[present]).any():
        given = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise ValueError(f"{first(np.isnat(parsed))} is not a possible date{given}. Correct it.{advice}")
    if dates.short.any():
        warn(f"{first(dates.short)} is taken to end in a year between 1969 and 2068. Write years in full to be sure.")
    return cells.spread(parsed, "NaT", parsed.dtype)


def read_durations(cells: Cells, advice: str = "") -> Array:
    distinct = cells.coded[1]
    parsed = pd.to_timedelta([cell if is_duration(cell) else None for cell in distinct], errors="coerce").to_numpy()
    for at in np.flatnonzero(np.isnat(parsed) & ~cells.absent):
        raise ValueError(f"{cells.show(distinct[at])} is not a duration. Write it like '1 days 02:30:00'.{advice}")
    return cells.spread(parsed, "NaT", parsed.dtype)
