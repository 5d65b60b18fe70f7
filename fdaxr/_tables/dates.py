"""Dates and durations typed as text. Each is respelled as ISO 8601, so that pandas has nothing to guess."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._notices import warn
from .cells import Cells, is_missing

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: at for at, name in enumerate(_NAMES.split(), 1) for size in (3, 9)} | {"sept": 9}
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_TIME = (
    r"(?:(?:t|,? | at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d{1,9})?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?)?"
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


def _fields(cell: object) -> dict[str, Any] | None:
    text = " ".join(str(cell).lower().split())
    return next((match.groupdict() for pattern in _DATES if (match := pattern.fullmatch(text))), None)


def is_date(cell: object) -> bool:
    return _fields(cell) is not None


def is_duration(cell: object) -> bool:
    return bool(_DURATION.fullmatch(str(cell)))


def _day_comes_first(cells: Cells, dates: dict[Any, dict[str, Any]]) -> bool:
    pairs = {cell: (int(date["first"]), int(date["next"])) for cell, date in dates.items() if "first" in date}
    day = next((cell for cell, pair in pairs.items() if pair[0] > 12), None)
    month = next((cell for cell, pair in pairs.items() if pair[1] > 12), None)
    if day and month:
        raise ValueError(
            f"{cells.show(day)} starts with the day, but {cells.show(month)} with the month. Write all dates one way."
        )
    swappable = next((cell for cell, pair in pairs.items() if pair[0] != pair[1]), None)
    if swappable and not (day or month):
        raise ValueError(
            f"{cells.show(swappable)} is ambiguous: day and month could be swapped. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return bool(day)


def _iso(date: dict[str, Any], dayfirst: bool) -> str:
    day, month, year = date.get("day", 1), date.get("month"), int(date["year"])
    if "first" in date:
        day, month = (date["first"], date["next"]) if dayfirst else (date["next"], date["first"])
    if len(date["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    hour = int(date["hour"] or 0)
    if date["half"] and hour <= 12:
        hour = hour % 12 + 12 * (date["half"] == "pm")
    clock = f"{hour:02}:{date['minute'] or '00'}:{(date['second'] or '00').replace(',', '.')}"
    offset = (date["zone"] or "").lstrip("zutcgm") or "Z"
    return f"{year:04}-{_MONTHS.get(str(month)) or int(str(month)):02}-{int(day):02}T{clock}{offset}"


def read_dates(cells: Cells, dayfirst: bool | None, advice: str = "") -> Array:
    """The dates, in UTC if they have time zones."""
    distinct, dates = cells.coded[1], {}
    for cell in distinct:
        if date := _fields(cell):
            dates[cell] = date
        elif not is_missing(cell):
            raise ValueError(f"{cells.show(cell)} is not a date. Write it like '2020-12-31 23:59+01:00'.{advice}")
    zoned = {bool(date["zone"]): cell for cell, date in dates.items()}
    if len(zoned) == 2:
        raise ValueError(
            f"{cells.show(zoned[True])} has a time zone, but {cells.show(zoned[False])} has none. Give all or none one."
        )
    order = _day_comes_first(cells, dates) if dayfirst is None else dayfirst
    spelled = [_iso(dates[cell], order) if cell in dates else None for cell in distinct]
    parsed = pd.to_datetime(spelled, format="ISO8601", utc=True, errors="coerce").tz_localize(None).to_numpy()
    for at in np.flatnonzero(np.isnat(parsed)):
        if spelled[at]:
            given = "" if dayfirst is None else f" with dayfirst={dayfirst}"
            raise ValueError(f"{cells.show(distinct[at])} is not a possible date{given}. Correct it.{advice}")
    if short := next((cell for cell, date in dates.items() if len(date["year"]) == 2), None):
        warn(f"{cells.show(short)} is taken to end in a year between 1969 and 2068. Write years in full to be sure.")
    return cells.spread(parsed, "NaT", parsed.dtype)


def read_durations(cells: Cells, advice: str = "") -> Array:
    distinct = cells.coded[1]
    parsed = pd.to_timedelta([cell if is_duration(cell) else None for cell in distinct], errors="coerce").to_numpy()
    for at in np.flatnonzero(np.isnat(parsed)):
        if not is_missing(distinct[at]):
            raise ValueError(f"{cells.show(distinct[at])} is not a duration. Write it like '1 days 02:30:00'.{advice}")
    return cells.spread(parsed, "NaT", parsed.dtype)
