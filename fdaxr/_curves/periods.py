"""For each point of a series, the period that holds it and its place within that."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .checks import brief, is_number, number, unwrap

_DAY = np.timedelta64(1, "D")
_MONDAY = np.datetime64("1969-12-29")
_MONTHS = {"m": 1, "ms": 1, "me": 1, "month": 1, "q": 3, "qs": 3, "qe": 3, "quarter": 3}
_MONTHS |= dict.fromkeys(["y", "ys", "ye", "a", "year"], 12)
_DAYS = {"d": 1, "day": 1, "w": 7, "week": 7}
_LEAP_YEAR = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])  # days before each month


@dataclass(frozen=True, eq=False)
class Cut:
    name: str  # of one period
    starts: Array  # for each point, where its period begins
    within: Array


@dataclass(frozen=True)
class Period:
    """A number of calendar months, or else a fixed length of time."""

    months: int
    length: np.timedelta64

    @classmethod
    def read(cls, period: object) -> Period:
        period = unwrap(period)
        found = re.fullmatch(r"(\d{1,4})? ?([a-z]+?)s?", period.strip().lower()) if isinstance(period, str) else None
        # pandas writes milliseconds as ms, and the start of a month as MS.
        if found and found[2] in _MONTHS and not str(period).endswith(("m", "ms")) and int(found[1] or 1):
            return cls(int(found[1] or 1) * _MONTHS[found[2]], np.timedelta64(0, "s"))
        if found and found[2] in _DAYS:
            period = int(found[1] or 1) * _DAYS[found[2]]
        elif found and not found[1]:
            period = f"1{period}"
        try:
            unitless = isinstance(period, str) and not re.search("[a-zA-Z:]", period)
            length = pd.Timedelta(days=period) if is_number(period) else pd.NaT if unitless else pd.Timedelta(period)
        except (ValueError, TypeError, OverflowError):
            length = pd.NaT
        if not length > pd.Timedelta(0):
            raise ValueError(f"period={brief(period)} must be a length of time, such as '1D', 'W', 'M', 'Y' or '8h'.")
        return cls(0, _coarse(length))

    @property
    def name(self) -> str:
        if self.months:
            return {1: "month", 3: "quarter", 12: "year"}.get(self.months, "period")
        return {1: "hour", 24: "day", 168: "week"}.get(self.length / np.timedelta64(1, "h"), "period")  # type: ignore[call-overload]


def _coarse(length: pd.Timedelta) -> np.timedelta64:
    """In seconds if it can be, so that the data's own resolution decides."""
    return length.as_unit(
        "s" if length == length.floor("s") else "us" if not length.nanoseconds else "ns"
    ).to_timedelta64()


def _moment(start: object, origin: np.datetime64) -> np.datetime64:
    """`start` is a date and time on the wall clock, or a time after `origin`."""
    try:
        if isinstance(start, datetime.time) or (isinstance(start, str) and re.fullmatch(r"\d\d?(:\d\d){1,2}", start)):
            return origin + _coarse(pd.Timedelta(str(start) + ":00" * (str(start).count(":") == 1)))
        if isinstance(start, datetime.timedelta | np.timedelta64):
            return origin + _coarse(pd.Timedelta(start))
        if isinstance(start, datetime.date | np.datetime64) or (isinstance(start, str) and re.match(r"\d{4}-", start)):
            return pd.Timestamp(start).tz_localize(None).as_unit("s").to_datetime64()
    except ValueError:
        pass
    raise ValueError(f"start={brief(start)} must be a moment at which a period begins, like '2020-10-01' or '12:00'.")


def cut_dates(clock: Array, period: Period, start: object) -> Cut:
    """`clock` holds the local times, without a zone."""
    if not period.months:
        first = clock.min().astype("M8[D]")
        weeks = period.length % (7 * _DAY) == 0 * _DAY
        origin = first - (first - _MONDAY) % (7 * _DAY) if weeks else first
        within = (clock - (origin if start is None else _moment(start, origin))) % period.length
        return Cut(period.name, clock - within, within)
    year = clock.min().astype("M8[Y]").astype("M8[D]")
    origin = year if start is None else _moment(start, year)
    first = origin.astype("M8[M]")
    late = origin - first  # into its month
    if late >= 28 * _DAY:
        raise ValueError(f"start={brief(start)} must be on one of the first 28 days of its month.")
    month = clock.astype("M8[M]")
    passed = ((clock - late).astype("M8[M]") - first).astype(int) % period.months
    begun = (clock - late).astype("M8[M]") - passed.astype("m8[M]")
    starts = (begun + late).astype(clock.dtype)
    if period.months % 12:
        return Cut(period.name, starts, clock - starts)
    # Every year keeps a place for 29 February, so that a date has the same place in all.
    days = [366 * (own.astype(int) // 12) + _LEAP_YEAR[own.astype(int) % 12] for own in (month, begun)]
    return Cut(period.name, starts, (days[0] - days[1]) * _DAY + (clock - month) - late)


def cut_durations(spans: Array, period: Period, start: object) -> Cut:
    if period.months:
        raise ValueError("Months and years have no fixed length, so they cannot cut durations. Give days, as in '30D'.")
    zero = np.datetime64(0, "s")
    try:
        offset = (
            0 * _DAY if start is None else _moment(start if ":" in str(start)[:3] else pd.Timedelta(start), zero) - zero
        )
    except ValueError:
        raise ValueError(f"start={brief(start)} must be a duration, like '12h'.") from None
    within = (spans - offset) % period.length
    return Cut(period.name, spans - within, within)


def cut_calendar(dates: Array, period: Period, start: object) -> Cut:
    """cftime's dates. The years of most such calendars are all alike."""
    if start is not None:
        raise ValueError("start= does not apply to cftime dates. Shift them, or use convert_calendar('standard').")
    first = dates.min().replace(hour=0, minute=0, second=0, microsecond=0)
    if not period.months:
        within = [(date - first) % pd.Timedelta(period.length).to_pytimedelta() for date in dates]
        return Cut(period.name, dates - np.array(within, object), np.array(within, "m8[us]"))
    counts = [(12 * date.year + date.month - 1) // period.months * period.months for date in dates]
    starts = np.array([first.replace(year=count // 12, month=count % 12 + 1, day=1) for count in counts])
    spans = (dates - starts).astype("m8[us]")
    if period.months == 12 and first.calendar in ("standard", "proleptic_gregorian", "julian"):
        spans = spans + _DAY * np.array(
            [date.month > 2 and date.replace(month=2, day=1).daysinmonth < 29 for date in dates]
        )
    return Cut(period.name, starts, spans)


def cut_numbers(points: Array, period: object, start: object) -> Cut:
    if not is_number(unwrap(period)):
        raise TypeError(f"period={brief(period)} must be a number, in the unit of the points, since they are no times.")
    length = number("period", period, positive=True)
    if start is None:  # days 1 to 730 are two years
        start = 1 if points.min() == 1 and not (points % 1).any() and length > 1 else 0
    if not is_number(start) or not np.isfinite(start):
        raise TypeError(f"start={brief(start)} must be a number: a point at which a period begins.")
    # Rounding must not move a point into the period before, nor apart from its like in other periods.
    error = 8 * np.finfo(points.dtype if points.dtype.kind == "f" else float).eps * max(np.abs(points).max(), length)
    digits, offsets = -int(np.ceil(np.log10(error))), points.astype(float) - start
    counts = np.floor((offsets + error) / length)
    within = np.maximum(offsets - counts * length, 0)
    distinct, places = np.unique(within, return_inverse=True)
    fresh = np.append(True, np.diff(distinct) > error)
    within = np.round(distinct[fresh], digits)[np.cumsum(fresh) - 1][places]
    return Cut("period", np.round(start + counts * length, digits), within)
