"""A wide table with a column for each curve, and how to tell it from one with a row for each."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .._curves.checks import brief, plural, some
from .._notices import warn
from .cells import as_text, folded, trim
from .columns import Column, Names, Table, unused_name
from .extras import totals, without_bare_totals
from .files.outline import is_figure
from .meaning import Reader, likely_kind
from .numbers import is_numeral
from .points import is_point_like, month_of, unwound

_AXES = re.compile(
    r"(?<![a-z])(wave|time|date|day|week|month|year|hour|minute|second|depth|freq|shift|distance|position|"
    r"temp|cycle|energy|voltage|angle|zeit|datum|(x|t|nm|hz|ppm|m/z|age)(?![a-z]))|[(\[].+[)\]]"
)
_CURVES = re.compile(r"(sample|subject|rep|replicate|well|run|trial|scan|curve|spectrum|patient|station|id) ?\d+")
_WITHIN = re.compile(r"month|hour|day|week|quarter|doy|period")
_PARTS = (12, 24, 31, 48, 52, 53, 96, 365, 366)  # of a day, a month or a year
_BOOKKEEPING = re.compile(
    r"#|record|index|(sub ?)?frame|cycle( nr\.?)?|t° .*|temp(erature|\.)? ?[(\[]°c[)\]]", re.IGNORECASE
)
_WELL = re.compile(r"[A-P](0?[1-9]|1[0-9]|2[0-4])")


def _says(name: str, dim: str) -> bool:
    """Whether a heading such as 'Wavelength (nm)' or 'Sample/nm' names the dimension."""
    numbered = re.search(r"\d", re.sub(r"[(\[].*|[/^]\S*|-1\b", "", name))  # 'Day 7' is a point
    return folded(dim) == folded(name) or (not numbered and folded(dim) in re.split(r"[\W_]+", folded(name)))


def _is_bare_index(column: Column) -> bool:
    cells = column.cells
    return column.unnamed and cells.values.dtype.kind in "iu" and bool((np.diff(cells.values) == 1).all())


def point_column(table: Table, dim: str) -> Column:
    """The column called `dim`, or else the first that is not a bare index."""
    named = (own for own in table.columns if folded(own.name) == folded(dim))
    likely = (own for own in (*table.columns[:5], table.columns[-1]) if _says(own.name, dim) and _runs(own))
    if found := next(named, None) or next(likely, None):
        return found
    first, *rest = table.columns
    return rest[0] if _is_bare_index(first) and rest and _AXES.search(folded(rest[0].name)) else first


def _runs(column: Column) -> bool:
    """Whether a column could hold points: distinct figures, in order if they are numbers."""
    cells = column.cells
    values = cells.values[~cells.blank]
    if len(values) < 2 or values.dtype.kind == "b":
        return False
    if not cells.typed:
        texts = [as_text(cell) for cell in values[:200]]
        if len(set(texts)) < len(texts) or 2 * sum(is_figure(own) or is_point_like(own) for own in texts) <= len(texts):
            return False
        if not all(re.fullmatch(r"-?\d+([.,]\d+)?", text) for text in texts):
            return True
        values = np.array([float(text.replace(",", ".")) for text in texts])
    return bool((values[1:] >= values[:-1]).all() or (values[1:] <= values[:-1]).all()) and bool(
        values[0] != values[-1]
    )


def _numbering(names: list[str]) -> tuple[set[str], bool]:
    """The stems of the numbered names, and whether the numbers merely count."""
    found = [match for name in names if (match := re.fullmatch(r"(\D*?)[ _.#-]*(\d{1,9})", name))]
    stems = {stem for stem, count in Counter(folded(match[1]) for match in found).items() if count > 1}
    found = [match for match in found if folded(match[1]) in stems]
    numbers = sorted({int(match[2]) for match in found})
    return stems, len(numbers) > 1 and numbers == list(range(1, len(numbers) + 1))


def _is_axis(column: Column) -> bool:
    """Whether a column holds what no ids are: times, fractions, or a quantity by its name."""
    cells = column.cells
    if _AXES.search(folded(column.name)) or cells.values.dtype.kind in "mM":
        return True
    return any(re.search(r"\d[.,:/]\d|\d-\d\d-", as_text(cell)) for cell in cells.values[:50].tolist())


def evidence(table: Table, dim: str) -> tuple[Column, str]:
    """The column that would hold the points, and whether each other column is a curve: "sure", "likely" or "no"."""
    column = point_column(table, dim)
    names = [own.name for own in table.columns if own is not column and not own.unnamed]
    if names and table.found and (folded(column.name) == folded(dim) or (not table.found.headed and _runs(column))):
        return column, "sure"
    if not names or not _runs(column):
        return column, "no"
    stems, counted = _numbering(names)
    headed = [name for name in names if is_numeral(name) or is_point_like(name)]
    said = any(_says(text, dim) for text in (column.name, *column.under))
    if folded(column.name) == folded(dim) or (said and (counted or not headed)):
        return column, "sure"
    if table.found and not any(re.search(r"\d", name) for name in names) and _runs(column):  # none can be a point
        return column, "sure" if not headed else "no"
    wells = {name[0] for name in names if _WELL.fullmatch(name)}
    if not _is_axis(column) or any(_says(stem, dim) for stem in stems - {""}):
        return column, "no"
    if len(wells) > 1 or any(_CURVES.fullmatch(folded(name)) for name in names) or not (headed or stems):
        return column, "sure"
    calendar = _WITHIN.search(folded(dim)) or (len(headed) in _PARTS and re.search("year|dat[eu]", folded(column.name)))
    if headed and (not counted or any(map(month_of, headed)) or calendar):
        return column, "no"
    return column, "likely" if counted else "no"


def _curve_columns(rest: list[Column], prefix: str | None) -> list[Column]:
    def is_measured(column: Column) -> bool:
        cells = column.cells
        return cells.values.dtype.kind in "fiu" if cells.typed else likely_kind(cells, 0.2) == "number"

    curves = [column for column in rest if is_measured(column)]
    if prefix is not None:
        return [column for column in curves if folded(column.name).startswith(folded(prefix))]
    curves = [column for column in curves if not _BOOKKEEPING.fullmatch(column.name)] or curves
    wells = [at for at, column in enumerate(curves) if _WELL.fullmatch(column.name)]
    # A plate reader puts the temperature and the cycle before the wells.
    return curves[wells[0] :] if len(wells) > 2 and wells[0] < 4 and len(wells) == len(curves) - wells[0] else curves


def _without_copies(rest: list[Column], points: Column) -> list[Column]:
    """Some instruments write the points again before each curve."""
    again = [
        own
        for own in rest
        if re.sub(r"\.\d+$", "", own.name) == points.name or own.under[-1:] == points.under[-1:] != ()
    ]
    same = [own for own in again if pd.Index(own.cells.values).equals(pd.Index(points.cells.values))]
    if other := [own for own in again if own not in same and own.name.startswith(points.name) and not own.unnamed]:
        raise ValueError(
            f"The table has several columns of points, such as {brief(other[0].name)}, and they differ. Put the "
            "curves below one another, with a column of ids, and use from_long."
        )
    return [own for own in rest if own not in same]


def _labels(columns: list[Column], table: Table) -> Array:
    """A name that spans several columns stands over the first."""
    every = [column.name for column in table.columns]
    for at, column in enumerate(table.columns):
        if column.unnamed and at and column.under:
            every[at] = every[at - 1]
    named = dict(zip(table.columns, every, strict=True))
    return np.array([named[column] for column in columns], dtype=object)


def read_columns(
    table: Table, dim: str, curve: list[Hashable], prefix: str | None, reader: Reader, guess: bool
) -> xr.DataArray:
    """`guess` says that the user has not decided about totals."""
    if len(curve) > 1:
        raise ValueError(f"Each column is a curve, so curve= only names their dimension. It cannot be {some(curve)}.")
    names, file = Names(), table.found is not None
    table = without_bare_totals(table, point_column(table, dim)) if file and guess else table
    column = point_column(table, dim)
    skipped = [column, *filter(_is_bare_index, table.columns[:1])]
    rest = _without_copies([own for own in table.columns if own not in skipped], column)
    curves = _curve_columns(rest, prefix)
    if not curves:
        wanted = "numbers" if prefix is None else f"numbers whose name starts with prefix={brief(prefix)}"
        raise ValueError(
            f"Beside the points in {brief(column.name)} there is no column of {wanted}. "
            f"{table.listing()}{table.cause()}"
        )
    if (
        table.found
        and table.found.lined
        and all(own.name != str(at) for at, own in enumerate(table.columns[:2]))
        and is_figure(column.name)
    ):
        raise ValueError(
            f"The points stand under {brief(column.name)}, which looks like one of them. "
            "If the file has no header, pass header=None."
        )
    points = reader.points(column.cells, f"{column.name} {dim}")
    values, labels = reader.matrix([own.cells for own in curves]).T, _labels(curves, table)
    placed = ~pd.isna(points)
    if not placed.any():
        raise ValueError(
            f"The column {brief(column.name)} holds no points. Put the points first, or call them {dim!r}."
        )
    if not placed.all() and (lost := ~placed & ~np.isnan(values).all(axis=0)).any():
        where = column.cells.place(int(np.argmax(lost)))
        warn(f"Left out {plural(int(lost.sum()), 'row')} whose {dim!r} is missing, the first in {where}.")
    rows = np.flatnonzero(placed)
    points = (
        unwound(points[rows], [as_text(cell) for cell in column.cells.values[rows]], True)
        if not column.cells.typed and len(rows) < 100_000
        else points[rows]
    )
    order = slice(None) if (points[1:] >= points[:-1]).all() else np.argsort(points, kind="stable")
    rows, kept = rows[order], ~totals(labels, values, file) if guess else np.ones(len(labels), bool)
    values = values if kept.all() else values[kept]
    values = values if np.array_equal(rows, np.arange(len(placed))) else values[:, rows]

    dim = names.add(dim)
    along = names.add(curve[0] if curve else unused_name("curve", names.taken))
    coords: dict[str, Any] = {dim: (dim, points[order], column.attrs), along: (along, labels[kept])}
    if not pd.Index(labels).is_unique:  # replicates
        coords |= {
            along: (along, np.arange(kept.sum())),
            names.add(unused_name("name", names.taken)): (along, labels[kept]),
        }
    attrs, chosen = dict(table.attrs), set(curves)
    for at, title in enumerate(column.under):
        notes = np.array([own.under[at] for own in curves], dtype=object)[kept]
        if len(set(notes)) == 1 and len(column.under) == 1:
            attrs |= curves[0].attrs
        else:
            coords[names.add(unused_name(trim(title).replace("/", "_") or "header", names.taken))] = (along, notes)
    others = [own for own in rest if own not in chosen and (prefix is None or own.cells.values.dtype.kind != "f")]
    for own in others:
        name = names.add(unused_name(own.name.replace("/", "_"), names.taken))
        coords[name] = (dim, reader.covariate(own.cells.take(rows), own.categorical, lenient=True))
    if others and "history" in attrs:
        attrs["history"] += f" Each column is a curve, but for {some(own.name for own in others)}."
    return xr.DataArray(values, coords, (along, dim), names.add(unused_name("value", names.taken)), attrs)
