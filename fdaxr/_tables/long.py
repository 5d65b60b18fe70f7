"""A table with one row for each observation."""

from __future__ import annotations

import datetime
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
from . import extras
from .cells import Cells
from .columns import Column, Names, Table, unused_name
from .dates import has_offsets
from .files import File, Request
from .ids import Ids, id_names, read_ids
from .meaning import Reader, likely_kind
from .missing import Missing
from .opening import open_table
from .points import Points
from .ties import notice_ties, notice_wraps

_GLANCE = 2000  # rows


def _stable_order(codes: Array) -> Array:
    return np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")


def _by_curve_and_point(curve: Array, point: Array) -> Array:
    (ranks, distinct), curves = pd.factorize(point, sort=True), int(curve.max()) + 1
    if curves * len(distinct) <= 4 * len(curve):  # on a grid without ties, each row has its place and needs no sort
        places = np.full(curves * len(distinct), -1, np.int32)
        places[curve * len(distinct) + ranks] = np.arange(len(curve), dtype=np.int32)
        if len(order := places[places >= 0]) == len(curve):
            return order.astype(np.intp)
    order = _stable_order(ranks)  # two stable sorts of small integers are much quicker than one by two keys
    return order[_stable_order(curve[order])]


def _in_order(curve: Array, point: Array, curves: int) -> Array:
    """The rows by curve, then point. Most tables have each curve's together, and in order."""
    same = curve[1:] == curve[:-1]
    if np.count_nonzero(~same) >= curves or ((point[1:] < point[:-1]) & same).any():
        return _by_curve_and_point(curve, point)
    return np.argsort(curve, kind="stable")


@dataclass(frozen=True, eq=False)
class _Slots:
    """Where rows go in an array of (curves, visits)."""

    rows: Array  # in order of curve, then point
    filled: Array  # (curves, visits)

    @classmethod
    def of(cls, codes: Array, points: Array, counts: Array) -> _Slots:
        if counts.sum() == len(codes):
            rows = _in_order(codes, points, len(counts))
        else:
            placed = np.flatnonzero(~pd.isna(points))
            rows = placed[_in_order(codes[placed], points[placed], len(counts))]
        return cls(rows, np.arange(counts.max()) < counts[:, None])

    def fill(self, values: Array) -> Array:
        if len(self.rows) == self.filled.size:
            return values.take(self.rows).reshape(self.filled.shape)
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
    # Most measurements show at a glance that they vary.
    if (
        cells.typed
        and len(codes) > _GLANCE
        and pd.Series(cells.values[:_GLANCE]).groupby(codes[:_GLANCE]).nunique().max() > 1
    ):
        return None
    values, known, text = cells.held, ~cells.blank, False
    if not cells.typed:
        text = likely_kind(cells, 0.5) == "text"
        values = cells.coded[0]
        known = cells.spread([cell != "." for cell in cells.coded[1]] if text else ~cells.absent, False, bool)
    rows, chosen = np.flatnonzero(known), np.zeros(size, dtype=int)
    chosen[codes] = np.arange(len(codes))
    if not known.all():
        chosen[codes[rows]] = rows
    if ((values != values[chosen][codes]) & known).any():
        return None
    # A number that each curve has at just one of its visits may be a measurement, and then its time matters.
    if not text and len(rows) and not known.all() and np.bincount(codes[rows]).max() == 1:
        return None
    return cells.take(chosen)


def _zone(table: Table, column: Column) -> datetime.tzinfo | None:
    own = [part.dtype for name, part in table.frame.items() if str(name) == str(column.header)]
    return getattr(own[0] if own else table.frame.index, "tz", None)


def _attrs(table: Table, column: Column) -> dict[str, str]:
    """A heading such as mmol/L cannot be a name, but plots are to show it as it is."""
    return column.attrs | ({"long_name": column.name} if table.found and "/" in column.name else {})


def _columns(table: Table, ids: list[Hashable], dim: Hashable, wanted: list[Hashable]) -> list[Column]:
    used = [*(table.find(name, "curve") for name in ids), table.find(dim, "dim")]
    used += [table.find(name, "values") for name in wanted]
    if len(set(used)) < len(used):
        twice = next(column for column in used if used.count(column) > 1)
        raise ValueError(f"The column {brief(twice.name)} is named twice among curve, dim and values. Name it once.")
    return used


def _notice_unplaced(column: Column, dim: str, placed: Array, ids: Ids, counts: Array, variables: list[Array]) -> None:
    if placed.all():
        return
    lost = ~placed & (np.any([~pd.isna(variable) for variable in variables], axis=0) | (counts == 0)[ids.codes])
    if lost.any():
        gone = f" That leaves out the curves {some(ids.labels[counts == 0])}." if not counts.all() else ""
        where = column.cells.place(int(np.argmax(lost)))
        warn(f"Left out {plural(int(lost.sum()), 'row')} whose {dim!r} is missing, the first in {where}.{gone}")


def _single(data: xr.Dataset, along: str, dim: str, zone: datetime.tzinfo | None) -> xr.Dataset:
    """The only curve, along `dim` itself. Its dates keep their zone, which a 2-D coordinate cannot."""
    data = data.isel({along: 0}).drop_vars(along)
    old = data[dim].variable
    labels = old.values if zone is None else pd.DatetimeIndex(old.values, tz="UTC").tz_convert(zone)
    data = data.drop_vars(dim).rename_dims({} if old.dims == (dim,) else {old.dims[0]: dim})
    return data.assign_coords({dim: (dim, labels, {key: own for key, own in old.attrs.items() if key != "along"})})


def _assemble(
    table: Table, curve: list[Hashable], dim: Hashable, wanted: list[Hashable], reader: Reader, settled: bool
) -> xr.Dataset:
    """`settled` says that the user has decided that ties are meant."""
    names, used = Names(), _columns(table, curve, dim, wanted)
    parts, dim = [names.add(name) for name in curve], names.add(dim)
    point_column, labels = used[len(curve)], [column.cells for column in used[: len(curve)]]
    size = len(table.rows)
    ids = read_ids(labels, table.found is not None) if labels else Ids(np.zeros(1, int), np.zeros(size, int))
    codes, total = ids.codes, len(ids.labels)
    blank = point_column.cells.blank
    _check_size(np.bincount(codes[~blank] if blank.any() else codes, minlength=total), ids.labels, 1)
    points = reader.points(point_column.cells, point_column.name)
    placed = ~pd.isna(points)
    if not placed.any():
        raise ValueError(f"The column {brief(point_column.name)} holds no points. Name another with dim=.")
    counts = np.bincount(codes if placed.all() else codes[placed], minlength=total)

    requested = zip(wanted, used[len(curve) + 1 :], strict=True)
    variables = {
        names.add(name): (reader.measurements(own.cells, numeric=True), _attrs(table, own)) for name, own in requested
    }
    covariates, varying = {}, []
    for column in (column for column in table.columns if column not in used):
        if (cells := _one_for_each(column, codes, total)) is not None:
            cells = cells.take(np.flatnonzero(counts))
            covariates[names.add(column.name)] = reader.covariate(cells, column.categorical, lenient=bool(wanted))
            continue
        varying.append(column)
        if not wanted:
            advice = " To leave the column out, name the measured ones with values=."
            variables[names.add(column.name)] = reader.measurements(column.cells, advice), _attrs(table, column)
    if not any(variable.dtype.kind == "f" for variable, _ in variables.values()):
        raise ValueError(
            f"No column of numbers varies within a curve. Name the measured ones with values=. {table.listing()}"
        )
    _notice_unplaced(point_column, dim, placed, ids, counts, [variable for variable, _ in variables.values()])
    ids, counts = ids.take(np.flatnonzero(counts)), counts[counts > 0]
    _check_size(counts, ids.labels, len(variables))

    slots = _Slots.of(codes, points, counts)
    grid, attrs = slots.fill(points), dict(point_column.attrs)
    if not settled and (grid[:, 1:] == grid[:, :-1]).any():
        notice_ties(slots.rows, codes, points, varying, curve)
    notice_wraps(codes, points, point_column)
    zone = _zone(table, point_column) if points.dtype.kind == "M" else None
    if table.found and (has_offsets(point_column.cells) or (zone is not None and curve)):
        attrs["time_zone"] = "UTC"
    along = parts.pop() if len(parts) == 1 else names.add(unused_name("curve", names.taken))
    coordinate: tuple[Any, ...]
    if (grid == grid[0]).all() and (grid[0, 1:] > grid[0, :-1]).all():
        visits, coordinate = dim, (dim, grid[0].copy(), attrs)
    else:
        visits = unused_name("visit", names.taken)
        coordinate = ((along, visits), grid, {"along": visits, **attrs})
    labelled = [*zip(parts, ids.parts, strict=True), *covariates.items()]
    data = xr.Dataset(
        {name: ((along, visits), slots.fill(variable), own) for name, (variable, own) in variables.items()},
        {along: (along, ids.labels), dim: coordinate, **{name: (along, part) for name, part in labelled}},
        table.attrs,
    )
    return data if curve else _single(data, along, dim, zone)


def _without_totals(data: xr.Dataset, curve: list[Hashable], file: bool) -> xr.Dataset:
    first = next(part for part in data.data_vars.values() if part.dtype.kind == "f")
    along = first.dims[0]
    for name in [along] if len(curve) == 1 else [name for name in data.coords if name in curve]:
        gridded = len(curve) == 1 and first.dims[1] in data.coords
        data = (
            data.isel({along: ~gone})
            if (gone := extras.totals(data[name].values, first.values if gridded else None, file)).any()
            else data
        )
    return data


def from_long(
    table: pd.DataFrame | File,
    *,
    curve: Hashable | list[Hashable] | None = None,
    dim: Hashable,
    values: Hashable | Iterable[Hashable] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    drop: str | Iterable[str] | None = None,
    points: Points | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    sep: str | None = None,
    header: int | Literal["auto"] | None = "auto",
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.Dataset:
    """Turn a table with one row for each observation into curves.

    Parameters
    ----------
    table
        A path or an open file (CSV, TSV, text, Excel or Parquet), or a DataFrame, whose named index counts as a
        column. Numbers and dates may be typed as text. Empty rows are skipped.
    curve
        The column of ids, or a list of columns that tell the curves apart together. Leave it out for one series.
        Here and below, case and spacing need not match if only one column fits, and the result uses the name as it
        is given.
    dim
        The column of points: numbers, dates, times, months or age groups. Dates with time zones become UTC. Rows
        without a point are left out, with a warning if that loses anything.
    values
        The measured column or columns. By default, all that vary within a curve.
    missing
        The code or codes for a missing value, such as ``-999``. A likely code that is not named gives a warning,
        unless this is ``[]``.
    drop
        Leave out the rows that hold this text in a cell, and the columns of this name; or a list of them. By default
        totals give a warning, and are left out of a file. ``[]`` keeps all.
    points
        What the points are, where they leave it open: ``"numbers"`` or ``"dates"`` for 202012 and 44196,
        ``"hh:mm"`` or ``"mm:ss"`` for 45:30.
    decimal
        The decimal mark of numbers typed as text. It is needed only where they leave it open, as ``"1,234"`` does.
    dayfirst
        Whether ``"01/02/2020"`` is in February. It is needed only where no date in the column settles that.
    sep, header, encoding, sheet
        These override what is found in a file: the separator, with ``" "`` for any spaces; the number of lines above
        the names, or None if there are no names; the encoding; and a workbook's sheet.

    Returns
    -------
    xarray.Dataset
        Sorted by id and by point. If all curves have the same points, without ties, its dimensions are
        ``(curve, dim)``. Otherwise they are ``(curve, "visit")``, and `dim` is a 2-D coordinate padded with NaN or NaT.
        Columns that are constant within each curve are coordinates. Several id columns give the dimension ``"curve"``,
        with a coordinate for each. The attribute ``history`` says how a file was read.

    Raises
    ------
    ValueError, TypeError
        If a column is not found, a cell is unreadable or ambiguous, or the file or its padding is too large.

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
    ids, codes = id_names(curve), Missing.of(missing)
    wanted = [] if values is None else extras.listed(values)
    if values is not None and not wanted:
        raise ValueError("values is empty. Name the measured columns, or leave it out.")
    names = (*ids, dim, *wanted)
    source = open_table(
        table, Request(names, tuple(ids), codes.texts, decimal, sep, header, encoding, sheet), drop, wide=False
    )
    if extras.may_guess(drop) and source.found:
        source = extras.without_bare_totals(source, source.find(dim, "dim"))
    reader = Reader.of(source, decimal, dayfirst, points, codes)
    data = _assemble(source, ids, dim, wanted, reader, isinstance(curve, list))
    return _without_totals(data, ids, source.found is not None) if extras.may_guess(drop) and ids else data
