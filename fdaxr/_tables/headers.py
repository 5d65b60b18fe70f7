"""Which columns of a wide table hold the curves, and the points that their names give."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import brief, some
from .._notices import warn
from .cells import Cells, folded, trim
from .columns import Column, Table
from .dates import is_date, is_duration
from .meaning import Reader
from .numbers import is_numeral
from .points import is_spelled, month_of, unwound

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


def _is_written(text: str) -> bool:
    return _is_point(text) or is_spelled(text) or month_of(text) is not None


def _worded(columns: list[Column], prefix: str | None) -> dict[str, dict[Column, str]]:
    """By their stems, the columns whose points start with a word, as Jan, temp_Feb and Q1 2020 do."""
    groups: dict[str, dict[Column, str]] = defaultdict(dict)
    for column in columns:
        stem, _, rest = re.sub(r"(?<=\w)[. ](?=[A-Za-z]+$)", "_", column.name).rpartition("_")
        if month_of(rest) or is_spelled(column.name):
            groups[stem if month_of(rest) else ""][column] = rest if month_of(rest) else column.name
    wanted = None if prefix is None else folded(prefix).rstrip(".")
    return {stem: group for stem, group in groups.items() if len(group) > 1 and wanted in (None, folded(stem))}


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


def _points(members: dict[Column, str], stem: str, dim: str, reader: Reader) -> Array:
    columns, texts = list(members), list(members.values())
    if not all(map(_is_written, texts)):  # a unit, as in '400 nm', must be the same throughout
        parts = [match for text in texts if (match := _UNIT.fullmatch(text))]
        if len(parts) == len(texts):
            usual = Counter(folded(part["unit"]) for part in parts).most_common(1)[0][0]
            odd = [column.name for column, part in zip(columns, parts, strict=True) if folded(part["unit"]) != usual]
            if odd:
                raise ValueError(f"The unit of the column {brief(odd[0])} is not that of the others. Rename it.")
            texts = [part["point"] for part in parts]
    for text, column in zip(texts, columns, strict=True):
        if not _is_written(text):
            raise ValueError(
                f"The column {brief(column.name)} starts like those of the curves, but {brief(text)} is not a number "
                f"or date, or its unit is not that of the others. Rename it, or pass drop={brief(column.name)}."
            )
    if stem[-1:].isalpha() and all(text.startswith("-") for text in texts):
        raise ValueError(
            f"The '-' in {brief(columns[0].name)} is ambiguous. If it is a hyphen, pass prefix={brief(stem + '-')}; "
            f"if it is a minus sign, rename the columns like {brief(f'{stem}_{texts[0]}')}."
        )
    if reader.decimal is None and reader.table.found is None:
        _refuse_renamed(texts, columns)
    # A header that is a number already has no decimal mark to interpret.
    cells = [
        column.header if isinstance(column.header, float) else text for column, text in zip(columns, texts, strict=True)
    ]
    points = reader.points(
        Cells(np.array(cells, dtype=object), lambda at: f"the name of column {brief(columns[at].name)}"), dim
    )
    if pd.isna(points).any():
        lost = columns[int(np.argmax(pd.isna(points)))].name
        raise ValueError(
            f"The name of column {brief(lost)} is a missing point. Correct it, or pass drop={brief(lost)}."
        )
    points = unwound(points, texts, reader.may_change or not all(map(_is_point, texts)))
    if (repeated := pd.Index(points).duplicated(keep=False)).any():
        raise ValueError(
            f"The columns {some(columns[at].name for at in np.flatnonzero(repeated))} repeat a point. "
            "Correct their names; for several values at one point, use a long table and from_long."
        )
    if not stem and points.dtype.kind == "f" and (points % 1).any() and len(set(np.sign(np.diff(points)))) > 1:
        warn(
            f"The points {some(texts)} are not in order. If they are the values of a first curve, "
            "the file has no header: use header=None."
        )
    return points


def _several(stems: list[str]) -> ValueError:
    return ValueError(
        f"There are several sets of numbered columns, which start with {some(stems)}. "
        f"Choose one, as in prefix={brief(stems[0])}. If each column is a curve, pass curves='columns' instead."
    )


def find_series(table: Table, columns: list[Column], prefix: str | None, dim: str, reader: Reader) -> Series:
    groups: dict[str, dict[Column, str]] = defaultdict(dict)
    stems: dict[str, str] = {}
    columns = [column for column in columns if not column.unnamed]
    for column in columns:
        if parts := _split(column.name):
            groups[folded(parts[0])][column] = parts[1]
            stems.setdefault(folded(parts[0]), parts[0])
    if prefix is None:
        options = [key for key, group in groups.items() if len(group) > 1 or (not key and _is_point(*group.values()))]
        if "" in options and len(groups[""]) > 1 and all(len(groups[key]) < _SERIES for key in options if key):
            options = [""]
        if len(options) > 1:
            raise _several([stems[key] for key in options])
        stem, members = (stems[options[0]], groups[options[0]]) if options else ("", {})
    else:
        stem = trim(prefix)
        members = {column: rest for column in columns if (rest := _after(stem, column.name))}
    worded = _worded(columns, prefix)
    if worded and len(members) < max(map(len, worded.values())):
        (first, months), *more = worded.items()
        if members and not table.found and all(map(_is_point, members.values())):
            warn(
                f"The columns {some(own.name for own in members)} are taken for the curves. For "
                f"{some(own.name for own in months)}, pass prefix={brief(first)}."
            )
        elif more:
            raise _several(list(worded))
        else:
            stem, members = first, months
    if not members:
        wanted = "are numbers or dates, or end in them" if prefix is None else f"are prefix={brief(prefix)} and a point"
        raise ValueError(
            f"The table has no columns whose names {wanted}. {table.listing()}"
            " Rename them to their points. If each column is a curve, pass curves='columns'; for one row for each "
            f"observation, use from_long.{table.cause()}"
        )
    plain = folded(stem).rstrip(".")
    if plain and plain in groups and f"{plain}." in groups:  # R writes the names -1 and 1 as X.1 and X1
        dotted = next(iter(groups[f"{plain}."]))
        raise ValueError(
            f"The '.' in {brief(dotted.name)} is ambiguous, since other names lack it: it may stand for a minus sign. "
            "Spell the names alike, with '-' before a negative point."
        )
    fraction = re.compile(re.escape(stem) + "[0-9]+_[0-9]+", re.IGNORECASE)
    if apart := [own.name for own in columns if own not in members and fraction.fullmatch(own.name)]:
        warn(
            f"The columns {some(apart)} are not among the points. If their last '_' is a decimal mark, write it as "
            "'.'; if not, name them in drop=."
        )
    points = _points(members, stem, dim, reader)
    order, listed = np.argsort(points), list(members)
    others = {
        column
        for group in groups.values()
        if len(group) >= _SERIES and group.keys().isdisjoint(members)
        for column in group
    }
    return Series([listed[at] for at in order], points[order], stem.rstrip("_-.: "), others)
