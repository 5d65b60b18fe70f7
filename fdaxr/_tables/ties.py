"""Signs that the rows of a long table do not form the curves that they were taken for."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._curves.checks import plural, some
from .._notices import warn
from .columns import Column
from .points import month_of

_MOST = 3  # further columns of ids


def _levels(column: Column, rows: Array) -> Array | None:
    """Codes, if the column could be an id: not fractions, and with several rows for each of its values."""
    cells = column.cells
    values = cells.values[rows] if cells.typed else cells.coded[0][rows]
    if values.dtype.kind == "f" and not (np.isfinite(values).all() and (values == np.round(values)).all()):
        return None
    codes, distinct = pd.factorize(values)
    return codes if 2 * len(distinct) <= len(rows) else None


def notice_ties(rows: Array, curves: Array, points: Array, columns: Sequence[Column], ids: Sequence[Hashable]) -> None:
    """Name the columns that tell apart the rows at one point of one curve. `rows` are in that order."""
    curves, points = curves[rows], points[rows]
    fresh = np.append(True, (curves[1:] != curves[:-1]) | (points[1:] != points[:-1]))
    tied = int(np.count_nonzero(~fresh))
    if not tied:
        return
    options = {column: codes for column in columns[:50] if (codes := _levels(column, rows)) is not None}
    slots, left, chosen = np.cumsum(fresh), tied, list[str]()
    while left and options and len(chosen) < _MOST:
        splits = {column: pd.factorize(slots * len(rows) + codes)[0] for column, codes in options.items()}
        # Among equals, the column with the fewest values is the likeliest id.
        best = max(splits, key=lambda column: (splits[column].max(), -options[column].max()))
        if len(rows) - splits[best].max() - 1 == left:
            break
        slots, left = splits[best], len(rows) - splits[best].max() - 1
        curves = pd.factorize(curves * len(rows) + options.pop(best))[0]
        chosen.append(best.name)
    # Measurements that happen to be whole numbers tell rows apart too, but leave curves of a point or two.
    if chosen and left <= tied / 10 and 2 * (curves.max() + 1) <= len(rows):
        warn(
            f"{plural(tied, 'row')} repeat a point of their curve, and {some(chosen)} explains these ties. If it tells "
            f"curves apart, pass curve={[*ids, *chosen]!r}; curve={list(ids)!r} keeps the ties, as replicates."
        )


def _first_wrap(curves: Array, points: Array, period: int) -> int | None:
    """The row at which points that otherwise rise within their curves start over, as if on a dial."""
    steps, same = np.diff(points), curves[1:] == curves[:-1]
    falls, rises = same & (steps < 0), steps[same & (steps > 0)]
    if not falls.any() or np.nanmax(points) > period or len(rises) < falls.sum():
        return None
    return int(np.argmax(falls)) + 1 if (steps[falls] % period <= 2 * rises.max()).all() else None


def notice_wraps(curves: Array, points: Array, column: Column) -> None:
    """Points in the table's order that run on past midnight or December would be sorted to the start."""
    cells = column.cells
    if points.dtype.kind == "m":
        if row := _first_wrap(curves, points / np.timedelta64(1, "h"), 24):
            warn(
                f"The clock times seem to run past midnight in {cells.place(row)}, but each curve is sorted by the "
                "clock. If they do, give the points with their dates, or write 25:00:00 for 1 am."
            )
        return
    months = points.dtype.kind == "f" and not cells.typed and month_of(str(cells.coded[1][0]))
    if months and (row := _first_wrap(curves, points, 12)):
        warn(
            f"The months seem to run past December in {cells.place(row)}, but each curve is sorted from January. "
            "If they do, give the months with their years, or write 13 for January."
        )
