"""A table with one row for each observation."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .._curves import checks
from .._curves.checks import brief, plural, some
from .._notices import warn
from .cells import Cells, is_missing
from .columns import Column, Names, Table, unused_name
from .meaning import Reader, likely_kind, notice_summary, read_ids


@dataclass(frozen=True, eq=False)
class _Slots:
    """Where rows go in an array of (curves, visits)."""

    rows: Array  # in order of curve, then point
    filled: Array  # (curves, visits)

    def fill(self, values: Array) -> Array:
        out = np.full(self.filled.shape, "NaT" if values.dtype.kind in "mM" else np.nan, dtype=values.dtype)
        out[self.filled] = values[self.rows]
        return out


def _check_size(counts: Array, ids: Array, variables: int) -> None:
    cells = len(counts) * int(counts.max()) * variables
    if cells > checks.MAX_PADDED_CELLS and counts.min() < counts.max():
        raise ValueError(
            f"Padding {plural(len(counts), 'curve')} to the {counts.max():,} rows of {brief(ids[counts.argmax()])} "
            f"takes {cells:,} cells for {plural(variables, 'variable')}, past the limit of "
            f"{checks.MAX_PADDED_CELLS:,}. Check the ids, thin the longest curves, or name fewer columns in values=."
        )


def _one_for_each(column: Column, codes: Array, size: int) -> Cells | None:
    """A cell for each curve, if the column is constant within curves."""
    cells = column.cells
    values, known, text = cells.values, ~cells.blank, False
    if not cells.typed:
        text = likely_kind(cells, 0.5) == "text"
        values = cells.coded[0]
        known = cells.spread([cell != "." if text else not is_missing(cell) for cell in cells.coded[1]], False, bool)
    rows, chosen = np.flatnonzero(known), np.zeros(size, dtype=int)
    chosen[codes] = np.arange(len(codes))
    chosen[codes[rows]] = rows
    if (values[rows] != values[chosen[codes[rows]]]).any():
        return None
    # A number that each curve has at just one of its visits may be a measurement, and then its time matters.
    if not text and len(rows) and not known.all() and np.bincount(codes[rows]).max() == 1:
        return None
    return cells.take(chosen)


def _requested(table: Table, values: Any) -> list[tuple[Any, Column]]:
    if values is None:
        return []
    wanted = list(values) if isinstance(values, Iterable) and not isinstance(values, str | bytes) else [values]
    if not wanted:
        raise ValueError("values is empty. Name the measured columns, or leave it out.")
    return [(name, table.find(name, "values")) for name in wanted]


def from_long(
    table: pd.DataFrame,
    *,
    curve: Hashable,
    dim: Hashable,
    values: Hashable | Iterable[Hashable] | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> xr.Dataset:
    """Turn a table with one row for each observation into curves.

    Parameters
    ----------
    table
        Numbers and dates may be typed as text. Empty rows are skipped, and a named index counts as a column.
    curve
        The column of ids. Here and below, case and spacing need not match if only one column fits, and the result
        uses the name as it is given.
    dim
        The column of points: numbers, dates or durations. Dates with time zones become UTC. Rows without a point are
        left out, with a warning if that loses anything.
    values
        The measured column or columns. By default, all that vary within a curve.
    decimal
        The decimal mark of numbers typed as text. It is needed only where they leave it open, as ``"1,234"`` does.
    dayfirst
        Whether ``"01/02/2020"`` is in February. It is needed only where no date in the column settles that.

    Returns
    -------
    xarray.Dataset
        Sorted by id and by point. If all curves have the same points, without ties, its dimensions are
        ``(curve, dim)``. Otherwise they are ``(curve, "visit")``, and `dim` is a 2-D coordinate padded with NaN or NaT.
        Columns that are constant within each curve are coordinates.

    Raises
    ------
    ValueError, TypeError
        If a column is not found, a cell is unreadable or ambiguous, or padding would take over 100 million cells.

    See Also
    --------
    from_wide : for one row for each curve.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "a", "b"], "Day ": [0, 7, 3], "y": ["1,5", "2", "4"], "arm": [1, 1, 2]})
    >>> data = from_long(table, curve="id", dim="day")
    >>> data.y.dims, data.arm.dims
    (('id', 'visit'), ('id',))
    >>> data.day.values.tolist(), data.y.values.tolist()
    ([[0.0, 7.0], [3.0, nan]], [[1.5, 2.0], [4.0, nan]])
    """
    source, names = Table(table), Names()
    reader = Reader.of(source, decimal, dayfirst)
    id_column, point_column = source.find(curve, "curve"), source.find(dim, "dim")
    requested = _requested(source, values)
    used = [id_column, point_column, *(column for _, column in requested)]
    if len(set(used)) < len(used):
        twice = next(column for column in used if used.count(column) > 1)
        raise ValueError(f"The column {brief(twice.name)} is named twice among curve, dim and values. Name it once.")
    curve, dim = names.add(curve), names.add(dim)

    ids, codes = read_ids(id_column.cells)
    _check_size(np.bincount(codes[~point_column.cells.blank], minlength=len(ids)), ids, 1)
    points = reader.points(point_column.cells)
    placed = ~pd.isna(points)
    if not placed.any():
        raise ValueError(f"The column {brief(point_column.name)} holds no points. Name another with dim=.")
    counts = np.bincount(codes[placed], minlength=len(ids))

    variables = {names.add(name): reader.read(column.cells, "number") for name, column in requested}
    covariates = {}
    for column in source.columns:
        if column in used:
            continue
        if (cells := _one_for_each(column, codes, len(ids))) is not None:
            cells = cells.take(np.flatnonzero(counts))
            covariates[names.add(column.name)] = reader.covariate(cells, column.categorical, lenient=bool(requested))
        elif not requested:
            advice = " To leave the column out, name the measured ones with values=."
            variables[names.add(column.name)] = reader.measurements(column.cells, advice=advice)
    if not any(variable.dtype.kind == "f" for variable in variables.values()):
        raise ValueError(
            f"No column of numbers varies within a curve. Name the measured ones with values=. {source.listing()}"
        )

    lost = ~placed & (np.any([~pd.isna(variable) for variable in variables.values()], axis=0) | (counts == 0)[codes])
    if lost.any():
        gone = f" That leaves out the curves {some(ids[counts == 0])}." if not counts.all() else ""
        where = point_column.cells.place(int(np.argmax(lost)))
        warn(f"Left out {plural(int(lost.sum()), 'row')} whose {dim!r} is missing, the first in {where}.{gone}")
    ids, counts = ids[counts > 0], counts[counts > 0]
    _check_size(counts, ids, len(variables))
    notice_summary(ids)

    rows = np.flatnonzero(placed)
    slots = _Slots(rows[np.lexsort((points[rows], codes[rows]))], np.arange(counts.max()) < counts[:, None])
    grid = slots.fill(points)
    coordinate: tuple[Any, ...]
    if (grid == grid[0]).all() and (grid[0, 1:] > grid[0, :-1]).all():
        along, coordinate = dim, (dim, grid[0].copy())
    else:
        along = unused_name("visit", names.taken)
        coordinate = ((curve, along), grid, {"along": along})
    return xr.Dataset(
        {name: ((curve, along), slots.fill(variable)) for name, variable in variables.items()},
        {curve: (curve, ids), dim: coordinate, **{name: (curve, part) for name, part in covariates.items()}},
    )
