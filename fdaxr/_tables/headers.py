"""Which columns of a wide table hold the curves, and the points that their names give."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import brief, some
from .._notices import warn
from .cells import Cells, trim
from .columns import Column, Table, fold
from .dates import is_date, is_duration
from .meaning import Reader
from .numbers import is_numeral

# So many numbered columns are another variable's curves; fewer, such as dose1 and dose2, describe a curve.
_SERIES = 5
_STEM = re.compile(r"(?P<stem>.*?)(?P<rest>(?:[-+−]|(?<![^\W_])\.)?[0-9].*)", re.DOTALL)
_UNIT = re.compile(r"(?P<point>.*[0-9])(?P<unit>[^0-9]*)", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Series:
    """The columns of one variable, in the order of their points."""

    columns: list[Column]
    points: Array
    stem: str
    others: set[Column]  # the columns of other variables


def _is_point(text: str) -> bool:
    return (is_numeral(text) and text[-1].isdigit()) or is_date(text) or is_duration(text)


def _split(name: str) -> tuple[str, str] | None:
    """A name as its stem and the rest, which starts with a point."""
    if _is_point(name):
        return "", name
    # Try the last number as well as the first, for a stem with a digit in it, such as cd4_12.
    stem, _, rest = name.rpartition("_")
    if stem[:1].isalpha() and _is_point(rest):
        return f"{stem}_", rest
    match = _STEM.fullmatch(name)
    return (match["stem"], match["rest"]) if match else None


def _after(prefix: str, name: str) -> str | None:
    start = re.escape(prefix.rstrip("_ "))
    gap = "[_ ]+" if prefix[-1:] in ("_", " ") else r"(?:[_ ]+|\.)?" if prefix else ""
    match = re.fullmatch(f"{start}{gap}(.+)", name, re.IGNORECASE | re.DOTALL)
    return match[1] if match and (_is_point(match[1]) or re.match(r"[-+−]?[0-9]", match[1])) else None


def _refuse_renamed(texts: list[str], columns: list[Column]) -> None:
    """pandas renames a second column '2' to '2.1', which would pass for a point."""
    seen, suspects = set(), []
    for text, column in zip(texts, columns, strict=True):
        if found := re.fullmatch(r"(-?[0-9]+)\.([0-9]+)", text):
            before = found[1] if found[2] == "1" else f"{found[1]}.{int(found[2][:9]) - 1}"
            if before not in seen or not isinstance(column.header, str):
                return  # a fraction that renaming cannot explain
            suspects.append(column)
        seen.add(text)
    if suspects and all(re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", text) for text in texts):
        steps = np.diff([float(text) for text in texts])
        if not np.allclose(steps, steps[0]):
            raise ValueError(
                f"The column {brief(suspects[0].name)} is ambiguous: pandas gives such a name to a repeated column. "
                "Correct the header, or pass decimal='.' if it is a point."
            )


def _points(members: dict[Column, str], stem: str, reader: Reader) -> Array:
    columns, texts = list(members), list(members.values())
    if not all(map(_is_point, texts)):  # a unit, as in '400 nm', must be the same throughout
        parts = [match for text in texts if (match := _UNIT.fullmatch(text))]
        if len(parts) == len(texts) and len({fold(part["unit"]) for part in parts}) == 1:
            texts = [part["point"] for part in parts]
    for text, column in zip(texts, columns, strict=True):
        if not _is_point(text):
            raise ValueError(
                f"The column {brief(column.name)} starts like those of the curves, but {brief(text)} is not a number "
                "or date, or its unit is not that of the others. Rename or drop it."
            )
    if stem[-1:].isalpha() and all(text.startswith("-") for text in texts):
        raise ValueError(
            f"The '-' in {brief(columns[0].name)} is ambiguous. If it is a hyphen, pass prefix={brief(stem + '-')}; "
            f"if it is a minus sign, rename the columns like {brief(f'{stem}_{texts[0]}')}."
        )
    if reader.decimal is None:
        _refuse_renamed(texts, columns)
    # A header that is a number already has no decimal mark to interpret.
    cells = [
        column.header if isinstance(column.header, float) else text for column, text in zip(columns, texts, strict=True)
    ]
    points = reader.points(
        Cells(np.array(cells, dtype=object), lambda at: f"the name of column {brief(columns[at].name)}")
    )
    if (repeated := pd.Index(points).duplicated(keep=False)).any():
        raise ValueError(
            f"The columns {some(columns[at].name for at in np.flatnonzero(repeated))} repeat a point. "
            "Correct their names; for several values at one point, use a long table and from_long."
        )
    if not stem and points.dtype.kind == "f" and (points % 1).any() and len(set(np.sign(np.diff(points)))) > 1:
        warn(
            f"The points {some(texts)} are not in order. If they are the values of a first curve, "
            "the file has no header: use read_csv(..., header=None)."
        )
    return points


def find_series(table: Table, columns: list[Column], prefix: str | None, reader: Reader) -> Series:
    groups: dict[str, dict[Column, str]] = defaultdict(dict)
    stems: dict[str, str] = {}
    columns = [column for column in columns if not column.unnamed]
    for column in columns:
        if parts := _split(column.name):
            groups[fold(parts[0])][column] = parts[1]
            stems.setdefault(fold(parts[0]), parts[0])
    if prefix is None:
        options = [key for key, group in groups.items() if len(group) > 1 or (not key and _is_point(*group.values()))]
        if "" in options and len(groups[""]) > 1 and all(len(groups[key]) < _SERIES for key in options if key):
            options = [""]
        if len(options) > 1:
            raise ValueError(
                f"There are several sets of numbered columns, which start with {some(stems[key] for key in options)}. "
                f"Choose one, as in prefix={brief(stems[options[0]])}."
            )
        stem, members = (stems[options[0]], groups[options[0]]) if options else ("", {})
    else:
        stem = trim(prefix)
        members = {column: rest for column in columns if (rest := _after(stem, column.name))}
    if not members:
        wanted = "are numbers or dates, or end in them" if prefix is None else f"are prefix={brief(prefix)} and a point"
        raise ValueError(
            f"The table has no columns whose names {wanted}. {table.listing()}"
            f"{table.cause() or ' Rename them to their points; for one row for each observation, use from_long.'}"
        )
    plain = fold(stem).rstrip(".")
    if plain and plain in groups and f"{plain}." in groups:  # R writes the names -1 and 1 as X.1 and X1
        dotted = next(iter(groups[f"{plain}."]))
        raise ValueError(
            f"The '.' in {brief(dotted.name)} is ambiguous, since other names lack it: it may stand for a minus sign. "
            "Spell the names alike, with '-' before a negative point."
        )
    points = _points(members, stem, reader)
    order, listed = np.argsort(points), list(members)
    others = {
        column
        for group in groups.values()
        if len(group) >= _SERIES and group.keys().isdisjoint(members)
        for column in group
    }
    return Series([listed[at] for at in order], points[order], stem.rstrip("_-.: "), others)
