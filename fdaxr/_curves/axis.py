"""What curves run along: numbers, dates or durations, as floats and back. Time is counted in days."""

from __future__ import annotations

import datetime
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .attributes import same_quantity
from .checks import brief, is_number, number, unwrap
from .units import magnitude

_DAY = np.timedelta64(1, "D")
_NOUNS = {"number": "numbers", "date": "dates", "duration": "durations", "calendar": "cftime dates"}


def plain(values: Any) -> Array:
    """Labels as a numpy array of a native dtype where they have one. Time zones become UTC."""
    values = values.variable if isinstance(values, xr.DataArray) else values
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        index = values.to_index_variable().to_index() if isinstance(values, xr.Variable) else values
        return pd.DatetimeIndex(index).tz_convert(None).to_numpy()
    values = values.values if isinstance(values, xr.Variable) else values  # numpy would be slow to convert it
    array = np.asarray([unwrap(value) for value in values] if isinstance(values, list | tuple) else values)
    if array.dtype != object:
        return array
    missing = pd.isna(array)
    present = array[~missing]
    if all(is_number(value) for value in present):
        return np.where(missing, np.nan, array).astype(float)
    if all(isinstance(value, datetime.date | np.datetime64) for value in present):
        return pd.to_datetime(array.ravel(), utc=True).tz_localize(None).to_numpy().reshape(array.shape)
    if all(isinstance(value, datetime.timedelta | np.timedelta64) for value in present):
        return pd.to_timedelta(array.ravel()).to_numpy().reshape(array.shape)
    return array


def _kind(array: Array) -> str | None:
    if array.dtype == object:
        return "calendar" if all(hasattr(value, "calendar") for value in array[~pd.isna(array)]) else None
    return {"f": "number", "i": "number", "u": "number", "M": "date", "m": "duration"}.get(array.dtype.kind)


def is_ordered(values: object) -> bool:
    """Whether these labels could form an axis."""
    return _kind(plain(values)) is not None


def clock(days: float) -> str:
    """A duration as hours and minutes, with seconds if it has any."""
    minutes, seconds = divmod(round(abs(days) * 86400, 3), 60)
    rest = f":{seconds:06.3f}".rstrip("0").rstrip(".") if seconds else ""
    return f"{'-' if days < 0 else ''}{int(minutes // 60)}:{int(minutes % 60):02}{rest}"


def outside(points: Array, domain: tuple[float, float]) -> Array:
    slack = 1e-7 * (domain[1] - domain[0])  # ends that went through float32 or a rounded date still count
    return (points < domain[0] - slack) | (points > domain[1] + slack)


@dataclass(frozen=True, eq=False)
class Axis:
    name: Hashable
    kind: str
    origin: Any = None
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)
    zone: datetime.tzinfo | None = None  # of dates; the points themselves count from an origin in UTC

    @classmethod
    def of(cls, coordinate: xr.DataArray, name: Hashable) -> Axis:
        values = plain(coordinate)
        kind = _kind(values)
        if kind is None:
            raise TypeError(
                f"{name!r} must hold numbers, dates or durations, but holds values such as {brief(values.flat[0])}. "
                "Convert them, for example with pandas.to_numeric or pandas.to_datetime."
            )
        origin = None
        if kind in ("date", "calendar"):
            present = values[~pd.isna(values)]
            origin = present.min() if present.size else np.datetime64("1970-01-01", "s")
        attrs = {key: value for key, value in same_quantity(coordinate.attrs).items() if key != "along"}
        return cls(name, kind, origin, attrs, getattr(coordinate.dtype, "tz", None))

    @property
    def is_time(self) -> bool:
        return self.kind != "number"

    @property
    def unit(self) -> str | None:
        return "day" if self.is_time else self.attrs.get("units")

    def encode(self, labels: object, argument: str) -> Array:
        """Labels as floats, with NaN for missing ones."""
        values = plain(magnitude(labels, self.unit, argument))
        if pd.isna(values).all():
            return np.full(values.shape, np.nan)
        if self.is_time and all(isinstance(value, str) for value in values.flat):
            values = self._in_zone(values, self._parse(values, argument), argument)
        if _kind(values) != self.kind:
            raise TypeError(
                f"{argument} must hold {_NOUNS[self.kind]}, as {self.name!r} does, "
                f"but holds values such as {brief(values.flat[0])}."
            )
        if self.kind == "calendar":
            days = [
                np.nan if pd.isna(value) else (value - self.origin) / datetime.timedelta(1) for value in values.flat
            ]
            return np.reshape(days, values.shape)
        if self.kind == "date":
            # Whole days and the rest apart, since nanoseconds overflow beyond 292 years.
            day, start = values.astype("M8[D]"), self.origin.astype("M8[D]")
            return np.asarray((day - start) / _DAY + ((values - day) / _DAY - (self.origin - start) / _DAY))
        points = np.asarray(values / _DAY if self.kind == "duration" else values, dtype=float)
        if np.isinf(points).any():
            raise ValueError(f"{argument} holds an infinite value. Use NaN for a point that is missing.")
        return points

    def _parse(self, text: Array, argument: str) -> Array:
        try:
            if self.kind == "calendar":
                calendar = self.origin.calendar
                dates = [xr.date_range(v, periods=1, calendar=calendar, use_cftime=True)[0] for v in text.flat]
                return np.array(dates, dtype=object).reshape(text.shape)
            if self.kind == "duration":
                return pd.to_timedelta(text.ravel()).to_numpy().reshape(text.shape)
            parsed = pd.to_datetime(text.ravel(), format="ISO8601", utc=True)
            return parsed.tz_localize(None).to_numpy().reshape(text.shape)
        except ValueError:
            example = "'2020-12-31'" if self.kind != "duration" else "'3 days'"
            raise ValueError(f"{argument}={brief(text.tolist())} must be written like {example}.") from None

    def _in_zone(self, text: Array, dates: Array, argument: str) -> Array:
        """Text without an offset is local time, as it is for pandas. `dates` have taken it for UTC."""
        if self.zone is None:
            return dates
        naive = np.reshape([pd.Timestamp(str(own)).tz is None for own in text.flat], text.shape)
        local = pd.DatetimeIndex(dates.ravel()).tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        moments = np.where(naive, local.tz_convert(None).to_numpy().reshape(text.shape), dates)
        if (unclear := np.isnat(moments) & ~np.isnat(dates)).any():
            raise ValueError(
                f"{argument} holds {brief(text[unclear][0])}, which the clock of {self.zone} skips or shows twice. "
                "Add its offset, as in '2020-10-25 02:30+01:00'."
            )
        return moments

    def zoned(self, labels: Array) -> Any:
        """Dates (m,) in UTC, in the zone of the axis if it has one."""
        return labels if self.zone is None else pd.DatetimeIndex(labels, tz="UTC").tz_convert(self.zone)

    def decode(self, points: Array) -> Array:
        """Floats as labels."""
        if self.kind == "number":
            return points
        if self.kind == "calendar":
            dates = [np.nan if np.isnan(day) else self.origin + datetime.timedelta(day) for day in points.flat]
            return np.array(dates, dtype=object).reshape(points.shape)
        # Microseconds, unless the whole axis is so short that they would show.
        unit: Any = "ns" if np.nanmax(np.abs(points), initial=0) < 1e-3 else "us"
        ticks = np.round(points * (_DAY / np.timedelta64(1, unit)))
        spans: Any = np.where(np.isnan(ticks), np.timedelta64("NaT", unit), np.nan_to_num(ticks).astype(f"m8[{unit}]"))
        return spans if self.kind == "duration" else self.origin + spans

    def shift_to(self, other: Axis, argument: str) -> float:
        """What to add to a point to get the same point on another axis of this kind."""
        return 0.0 if self.origin is None else float(other.encode([self.origin], argument)[0])

    def span(self, value: object, argument: str) -> float:
        """A positive length along the axis, such as a period or a bandwidth."""
        value = unwrap(magnitude(value, self.unit, argument))
        if self.is_time and isinstance(value, str) and not any(map(str.isalpha, value)) and ":" not in value:
            raise ValueError(f"{argument}={brief(value)} needs a unit, as in '3 days'.")
        if self.is_time and isinstance(value, datetime.timedelta | np.timedelta64 | str):
            value = pd.Timedelta(value) / pd.Timedelta(days=1)
        return number(argument, value, positive=True)

    def show(self, point: float, digits: int = 6) -> str:
        label = self.decode(np.array([point]))[0]
        if self.kind == "number":
            return f"{label:.{digits}g}"
        if self.kind == "duration":
            return f"{point:.{digits}g} days" if abs(point) >= 2 or not point % 1 else clock(point)
        text = str(self.zoned(np.array([label]))[0]).replace("T", " ")
        return re.sub(r"( 00:00:00)?(\.0+)?$", "", text)
