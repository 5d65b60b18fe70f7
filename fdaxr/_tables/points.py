"""Points as people write them: months, clock times, quarters, age groups, and dates that look like numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import brief
from .._notices import warn
from .cells import Cells, as_text
from .dates import MONTHS, as_pandas, civil, is_date, is_duration

Points = Literal["numbers", "dates", "hh:mm", "mm:ss"]
POINTS = ("numbers", "dates", "hh:mm", "mm:ss")

_NUMBER = r"\d{1,9}(?:\.\d{1,9})?"
_CLOCK = re.compile(r"(\d{1,5})(?::([0-5]\d)(?::([0-5]\d))?(\.\d{1,9})?)? ?(?:([ap])\.?m\.?)?", re.ASCII)
_PERIOD = re.compile(r"(?P<year>\d{4})[-/ _]?(?P<unit>[qmwhs])(?P<count>\d\d?)", re.ASCII)
_PERIOD_FIRST = re.compile(r"(?P<unit>[qh])(?P<count>\d)[-/ _](?P<year>\d{4})", re.ASCII)
_MONTH_YEAR = re.compile(r"(?P<year>\d{4})[-/ _]?(?P<name>[a-z]{3,9})|(?P<month>\d\d?)/(?P<after>\d{4})", re.ASCII)
_GROUP = re.compile(rf"({_NUMBER}) ?(?:(?:[-–/]|to) ?({_NUMBER})|(\+|(?:and|or) (?:over|more|older)))( ?y[a-z]*\.?)?")
_UNDER = re.compile(rf"(?:<|under|less than) ?{_NUMBER}( ?y[a-z]*\.?)?")
_TAGGED = re.compile(r"(.{1,20}?) ?\[yr[^\]]*\]")  # the World Bank's 1960 [YR1960]
_DATED = re.compile(r"date|datum|fecha|(?<![a-z])data(?![a-z])|日付|日期|timestamp", re.IGNORECASE)
_TIMED = re.compile(r"day|time|tag|zeit|jour", re.IGNORECASE)
_EXCEL = np.datetime64("1899-12-30", "s")
_DAY = np.timedelta64(1, "D")


def _plain(cell: object) -> str:
    text = " ".join(as_text(cell).lower().split())
    return tagged[1] if (tagged := _TAGGED.fullmatch(text)) else text


def month_of(cell: object) -> float | None:
    return MONTHS.get(_plain(cell).removesuffix("."))


def _seconds(cell: object, unit: int = 3600) -> float | None:
    """`unit` is what the first of two fields counts."""
    text = re.sub(r"^(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$", r"\1", _plain(cell))  # an interval stands at its start
    if days := re.fullmatch(r"(\d{1,4})\.(\d\d:\d\d:\d\d)", text, re.ASCII):
        return None if (rest := _seconds(days[2])) is None else 86400 * int(days[1]) + rest
    found = _CLOCK.fullmatch(text)
    if found is None or not (found[2] or found[5]):
        return pd.Timedelta(cell).total_seconds() if is_duration(cell) and len(str(cell)) < 25 else None
    first, second, third = (int(part or 0) for part in found.groups()[:3])
    if found[5]:
        if first > 12:
            return None
        first = first % 12 + 12 * (found[5] == "p")
    unit = 3600 if found[3] or found[5] else 60 if found[4] else unit
    return first * unit + second * unit // 60 + third + float(found[4] or 0)


def _period(cell: object) -> datetime.date | None:
    """The first day of a half-year, quarter, month or ISO week."""
    text = _plain(cell)
    with suppress(ValueError):
        if found := _PERIOD.fullmatch(text) or _PERIOD_FIRST.fullmatch(text):
            year, count = int(found["year"]), int(found["count"])
            if found["unit"] == "w":
                return datetime.date.fromisocalendar(year, count, 1)
            return datetime.date(year, 1 + (count - 1) * {"m": 1, "q": 3}.get(found["unit"], 6), 1)
        if found := _MONTH_YEAR.fullmatch(text):
            month = MONTHS.get(found["name"]) or int(found["month"] or 0)
            return datetime.date(int(found["year"] or found["after"]), month, 1)
    return None


def _lower_end(cell: object) -> float | None:
    text = _plain(cell)
    if re.fullmatch(rf"{_NUMBER}( ?y[a-z]*\.?)?", text, re.ASCII):
        return float(re.sub(r" ?y.*", "", text))
    found = _GROUP.fullmatch(text)
    if found and (found[3] or _is_season(text) or (float(found[1]) < float(found[2]) and "/" not in text)):
        return float(found[1])
    return 0.0 if _UNDER.fullmatch(text) else None


def _is_season(cell: object) -> bool:
    found = re.fullmatch(r"(\d{4})[-–/](\d\d|\d{4})", str(cell), re.ASCII)
    return found is not None and str(int(found[1]) + 1).endswith(found[2])


def is_spelled(cell: object) -> bool:
    """Whether this is a point in one of the spellings here, but for a month."""
    return any(read(cell) is not None for read in (_seconds, _period, _lower_end))


def _each(cells: Cells, read: Callable[[object], object]) -> list[object] | None:
    """What each distinct cell is, if all can be read so. Where most can, the first other one is an error."""
    distinct = [cell for cell, absent in zip(cells.coded[1], cells.absent, strict=True) if not absent]
    sample = distinct[:: len(distinct) // 50 + 1]
    if 2 * sum(read(cell) is not None for cell in sample) <= len(sample):
        return None
    found = {cell: read(cell) for cell in distinct}
    if stray := [cell for cell, point in found.items() if point is None]:
        like = next(cell for cell, point in found.items() if point is not None)
        raise ValueError(
            f"{cells.show(stray[0])} is not a point like {brief(like)}. Correct it, or leave it out with "
            f"drop={brief(stray[0])}."
        )
    return [found.get(cell) for cell in cells.coded[1]]


def _durations(cells: Cells, points: Points | None) -> Array | None:
    seconds = _each(cells, lambda cell: _seconds(cell, 60 if points == "mm:ss" else 3600))
    if seconds is None:
        return None
    mixed = any(re.fullmatch(r"[\d.]+:\d\d:\d\d", str(cell)) for cell in cells.coded[1])
    doubtful = r"\d+:\d\d" if mixed else r"(2[5-9]|[3-9]\d|\d{3,}):\d\d"
    if points is None and (cell := next((own for own in cells.coded[1] if re.fullmatch(doubtful, str(own))), None)):
        raise ValueError(
            f"{cells.show(cell)} is ambiguous: it may be hours and minutes, or minutes and seconds. "
            "Pass points='hh:mm' or points='mm:ss'."
        )
    ticks = np.round(np.array(seconds, float) * 1e6)
    spans = np.where(np.isnan(ticks), np.timedelta64("NaT", "us"), np.nan_to_num(ticks).astype("m8[us]"))
    return cells.spread(spans, "NaT", spans.dtype)


def read_spelled(cells: Cells, points: Points | None) -> Array | None:
    """The points, if they are in one of the spellings here. `points` limits what they may be."""
    if points in (None, "hh:mm", "mm:ss") and (spans := _durations(cells, points)) is not None:
        return spans
    if points in (None, "dates") and (days := _each(cells, _period)):
        return as_pandas(cells.spread(days, "NaT", "M8[D]"))
    if points in (None, "numbers") and (months := _each(cells, month_of)):
        return cells.spread(months, np.nan, float)
    grouped = any(
        _GROUP.fullmatch(_plain(cell)) or "[" in str(cell)
        for cell in cells.coded[1][:2000]
        if _lower_end(cell) is not None
    )
    if points in (None, "numbers") and grouped and (ends := _each(cells, _lower_end)):
        return cells.spread(ends, np.nan, float)
    return None


def are_seasons(cells: Cells) -> bool:
    """2010-11 is a month, but beside 2009-10 and 2011-12 it is more likely a winter or a school year."""
    return not cells.typed and len(cells.coded[1]) > 1 and all(map(_is_season, cells.coded[1]))


def _compact(known: Array) -> tuple[str, Array] | None:
    """The layout and the dates, if all of these numbers can be dates without separators."""
    low, high = known.min(), known.max()
    if not (low > 1e5 and high < 1e14) or (known % 1).any():
        return None
    whole = known.astype(np.int64)
    if low > 180000 and high < 220000:
        months = civil(whole // 100, whole % 100, 1)
        if not np.isnat(months).any():
            return "months", months
        weeks = [_period(f"{own // 100}w{own % 100}") for own in whole[:2000].tolist()]
        return None if None in weeks or len(whole) > 2000 else ("weeks", np.array(weeks, "M8[D]"))
    for digits in (0, 2, 4, 6):
        day, clock = np.divmod(whole, 10**digits)
        hour, minute, second = (clock * 10 ** (6 - digits) // unit % 100 for unit in (10_000, 100, 1))
        if (
            day.min() > 18000000
            and day.max() < 22000000
            and (hour < 24).all()
            and (np.maximum(minute, second) < 60).all()
        ):
            dates = civil(day // 10_000, day // 100 % 100, day % 100) + (3600 * hour + 60 * minute + second).astype(
                "m8[s]"
            )
            return None if np.isnat(dates).any() else ("dates", dates)
    return None


def _serial(known: Array) -> Array:
    return _EXCEL + np.round(known * 86400).astype("m8[s]")


def numbers_or_dates(numbers: Array, cells: Cells, heading: str, points: Points | None, file: bool) -> Array:
    """Dates that are written as numbers. Those of a DataFrame stay numbers unless `points` says otherwise."""
    present = ~np.isnan(numbers)
    if points == "numbers" or not present.any() or (points is None and numbers[present].min() < 20_000):
        return numbers
    codes, known = pd.factorize(numbers)
    first = f"{known[0]:.15g} in {cells.place(int(np.argmax(present)))}"
    compact = _compact(known)
    serial = _DATED.search(heading) and known.max() < 80_000
    # Under a heading such as 'day' they may as well count from the start of a study.
    doubtful = not serial and _TIMED.search(heading) and known.min() > 36_500 and known.max() < 55_000
    if compact:
        dates, what = compact[1], f"{compact[0]} without separators"
    elif serial or doubtful or (points == "dates" and known.min() > 60 and known.max() < 100_000):
        whole_years = not (known % 1).any() and known.max() < 3000
        dates = civil(known.astype(int), np.array(1), 1) if whole_years else _serial(known)
        what = "a spreadsheet's serial days"
    elif points == "dates":
        raise ValueError(f"points='dates' does not fit {first}. Write dates like 2020-12-31, 20201231 or 202012.")
    else:
        return numbers
    shown = str(dates[0]).removesuffix("T00:00:00")
    if points is None and (not file or doubtful):
        warn(
            f"Points such as {first} are read as numbers. If they are {what}, from {shown}, pass points='dates'; "
            "points='numbers' keeps them."
        )
        return numbers
    if points is None and not compact:
        warn(
            f"Points such as {first} are read as {what}, so that one is {shown}. points='dates' confirms that, and "
            "points='numbers' keeps the numbers."
        )
    return as_pandas(np.append(dates, np.array("NaT", dates.dtype))[codes])


def unwound(points: Array, texts: Sequence[str], changed: bool) -> Array:
    """Points in their given order. Those that run past midnight or December carry on, if they may be `changed`."""
    months = points.dtype.kind == "f" and all(map(month_of, texts[:13]))
    if not months and (points.dtype.kind != "m" or points.max() > _DAY):
        return points
    falling, steps = points[1:] < points[:-1], np.diff(points) % (12 if months else _DAY)
    falls, rises = np.flatnonzero(falling) + 1, steps[~falling]
    # Round the clock, a fall is as short a step as the others. In mere disorder it is not.
    if not 0 < len(falls) <= len(rises) or steps[falling].max() > 2 * rises.max() or not steps.all():
        return points
    if months and (steps != steps[0]).any():
        return points
    where = f"The points run from {brief(texts[falls[0] - 1])} on to {brief(texts[falls[0]])}"
    if not changed:
        warn(f"{where}, and are sorted by the clock. If they run past midnight, pass points='hh:mm'.")
        return points
    if not (falls[0] == len(steps) and points[-1] == 0 * points[0]):  # a last 00:00 is plainly 24:00
        warn(
            f"{where}, which is taken to be in the next {'year' if months else 'day'}. If not, sort them in the table."
        )
    return points + np.searchsorted(falls, np.arange(len(points)), "right") * (12 if months else _DAY)


def is_point_like(cell: object) -> bool:
    return is_date(cell) or is_spelled(cell) or month_of(cell) is not None
