"""Time zones as JSON, and back."""

from __future__ import annotations

import datetime
import re
from typing import Any

import pandas as pd

from .._notices import warn


def _named(zone: datetime.tzinfo) -> str | None:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)  # of zoneinfo and of pytz
    file = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?([\w+\-/]+)'\)", repr(zone))
    return name or (f"dateutil/{file[1]}" if file and not file[1].startswith("/") else None)


def describe(zone: datetime.tzinfo) -> str | list[Any]:
    """A name, or for a fixed zone its offset in seconds and its own name."""
    if name := _named(zone):
        return name
    offset = zone.utcoffset(None)
    if offset is None:
        warn(
            f"The time zone {zone!r} has no name that could be saved, so its dates are saved in UTC. Use a named zone."
        )
        return "UTC"
    return "UTC" if zone is datetime.UTC else [offset.total_seconds(), zone.tzname(None)]


def restore(entry: str | list[Any]) -> Any:
    """Format 1 held `str(zone)`, which for some zones is no name."""
    if not isinstance(entry, str):
        offset = datetime.timedelta(seconds=entry[0])
        return datetime.timezone(offset, entry[1]) if entry[1] else datetime.timezone(offset)
    if file := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", entry):
        entry = f"dateutil/{file[1]}"
    elif fixed := re.fullmatch(r"(tzoffset\(.*, |pytz.FixedOffset\()(-?\d+)\)", entry):
        return restore([int(fixed[2]) * (60 if entry.startswith("pytz") else 1), None])
    try:
        # dateutil would open any path, and gives None for a name that it does not know.
        zone = None if re.search(r"\.\.|//|^/", entry) else pd.Timestamp(0, tz=entry.replace("tzutc()", "UTC")).tz
    except (KeyError, ValueError, OSError):
        zone = None
    if zone is None:
        warn(f"The time zone {entry!r} of the saved dates is not known here. They are the same moments, in UTC.")
    return zone or datetime.UTC
