"""A table with one row, or one column, for each curve."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .._curves import checks
from .._curves.checks import brief
from .._notices import warn
from . import extras, upright
from .cells import Cells, cells_of, trim
from .columns import Names, Table, unused_name
from .files import File, Request
from .headers import Series, find_series
from .ids import Ids, id_names, read_ids
from .meaning import Reader
from .missing import Missing
from .opening import open_table
from .points import Points


def _distinct(columns: Sequence[Cells], file: bool) -> Ids:
    """The ids in the order of the rows."""
    ids = read_ids(columns, file and len(columns) > 1, sort=False)
    if len(ids.labels) < len(ids.codes):
        again = int(np.argmax(pd.Index(ids.codes).duplicated()))
        raise ValueError(
            f"The id {brief(ids.labels[ids.codes[again]])} in {columns[0].place(again)} is repeated, but each row is a "
            "curve and needs its own label. Name several columns with curve=[...], or leave curve= out: the rows are "
            "then numbered, and the ids become a coordinate."
        )
    return ids.take(ids.codes)


def _row_labels(table: Table) -> Ids:
    index = table.frame.index[table.rows]
    if table.numbered or index.nlevels > 1 or index.name is not None or not index.is_unique or index.hasnans:
        return Ids(np.arange(len(index)), np.arange(len(index)))
    return _distinct([cells_of(pd.Series(index, dtype=index.dtype), lambda at: f"the index, row {at}")], False)


def _extra_rows(table: Table, series: Series, values: Array) -> Array:
    """Which rows are a second header or a total."""
    measured, file = set(series.columns), table.found is not None
    labels = [column for column in table.columns if column not in measured and column not in series.others]
    gone = np.zeros(len(values), bool)
    gone[0] = bool(labels) and extras.second_header(labels[0], values, file)
    texts = [column.cells.values for column in labels[:3] if not column.cells.typed]
    texts += [] if table.numbered or table.frame.index.nlevels > 1 else [np.asarray(table.frame.index[table.rows])]
    if marked := [own for own in texts if extras.summaries(own).any()]:
        gone[~gone] = extras.totals(marked[0][~gone], values[~gone], file)
    return gone


def _read_rows(
    table: Table, dim: str, curve: list[Hashable], prefix: str | None, reader: Reader, guess: bool
) -> xr.DataArray:
    """`guess` says that the user has not decided about totals and second headers."""
    index = table.frame.index
    if not curve and index.nlevels == 1 and index.name is not None and index[table.rows].is_unique:
        curve = [index.name]
    names, id_columns = Names(), [table.find(name, "curve") for name in curve]
    series = find_series(table, [column for column in table.columns if column not in id_columns], prefix, dim, reader)
    values = reader.matrix([column.cells for column in series.columns])
    gone = _extra_rows(table, series, values) if guess else np.zeros(len(values), bool)
    kept, used = np.flatnonzero(~gone), {*series.columns, *series.others, *id_columns}

    dim, parts, covariates = names.add(dim), [names.add(name) for name in curve], {}
    for column in table.columns:
        if column in used:
            continue
        if column.unnamed and column is not table.columns[0]:  # the first is an index that to_csv wrote
            where = column.cells.place(int(np.argmin(column.cells.blank)))
            warn(f"There are values in {where}, which has no name to give their point. They become a coordinate.")
        covariates[names.add(column.name)] = reader.covariate(column.cells.take(kept), column.categorical).copy()
    along = parts.pop() if len(parts) == 1 else names.add(unused_name("curve", names.taken))
    labels = [column.cells.take(kept) if gone.any() else column.cells for column in id_columns]
    ids = _distinct(labels, table.found is not None) if labels else _row_labels(table.without(gone))
    coords: dict[str, Any] = {along: (along, ids.coordinate), dim: (dim, series.points)}
    coords |= {name: (along, part) for name, part in [*zip(parts, ids.parts, strict=True), *covariates.items()]}
    name = names.add(unused_name(series.stem.replace("/", "_") or "value", names.taken))
    units = series.columns[0].attrs if len({column.under for column in series.columns}) == 1 else {}
    return xr.DataArray(values[kept] if gone.any() else values, coords, (along, dim), name, table.attrs | units)


def _read_either(
    table: Table, dim: str, curve: list[Hashable], prefix: str | None, reader: Reader, guess: bool
) -> xr.DataArray:
    """A file as it looks. A DataFrame is read by rows, with a word if it looks otherwise."""
    column, answer = upright.evidence(table, dim)
    if answer == "no" or (any(map(table.has, curve)) and not (answer == "sure" and table.found is None)):
        return _read_rows(table, dim, curve, prefix, reader, guess)
    seems = f"The table looks transposed: {brief(column.name)} holds the points, and each other column is a curve."
    if table.found is not None and (prefix is None or answer == "sure"):
        if answer == "likely":
            warn(f"{seems} It is read so. curves='columns' confirms that, and curves='rows' makes each row a curve.")
        found = upright.read_columns(table, dim, curve, prefix, reader, guess)
        if 2 * len(np.unique(found[found.dims[1]])) <= found.shape[1]:
            warn(
                f"Each column is read as a curve, but the points in {brief(column.name)} repeat, as in a table with "
                "one row for each observation. For that, use from_long; curves='columns' confirms this reading."
            )
        return found
    advice = f"{seems} If so, pass curves='columns'; curves='rows' says that each row is a curve."
    try:
        rows = _read_rows(table, dim, curve, prefix, reader, guess)
    except ValueError:
        raise ValueError(advice) from None
    warn(advice)
    return rows


def from_wide(
    table: pd.DataFrame | File,
    *,
    dim: str,
    curve: Hashable | list[Hashable] | None = None,
    curves: Literal["rows", "columns"] | None = None,
    prefix: str | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    drop: str | Iterable[str] | None = None,
    points: Points | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
    sep: str | None = None,
    header: int | Literal["auto"] | None = "auto",
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Turn a table with one row for each curve, or one column, into curves.

    Parameters
    ----------
    table
        A path or an open file (CSV, TSV, text, Excel or Parquet), or a DataFrame. If each row is a curve, the names
        of the columns give the points: numbers, dates, times or months, alone or after a prefix, as in ``cca_1``.
    dim
        A name for the dimension of the points.
    curve
        The column of ids, which must be distinct, or a list of columns that are so together. Case and spacing need
        not match if only one column fits. By default the table's index labels the curves, along a dimension with its
        name or else ``"curve"``. If each column is a curve, this only names their dimension.
    curves
        Whether each of the ``"rows"`` or ``"columns"`` is a curve. In the second case the points are in the column
        called `dim`, or else the first. By default a file is read as it looks, and a DataFrame by rows.
    prefix
        What the names of the measured columns start with. It is needed if the table holds several variables;
        other sets of five or more numbered columns are then left out.
    missing
        The code or codes for a missing value, such as ``-999``. A likely code that is not named gives a warning,
        unless this is ``[]``.
    drop
        Leave out the rows that hold this text in a cell, and the columns of this name; or a list of them. By default
        totals and a second header give a warning, and are left out of a file. ``[]`` keeps all.
    points
        What the points are, where they leave it open: ``"numbers"`` or ``"dates"`` for 202012 and 44196,
        ``"hh:mm"`` or ``"mm:ss"`` for 45:30.
    decimal
        The decimal mark of numbers typed as text. It is needed only where they leave it open, as ``"1,234"`` does.
    dayfirst
        Whether ``"01/02/2020"`` is in February. It is needed only where no other date settles that.
    sep, header, encoding, sheet
        These override what is found in a file: the separator, with ``" "`` for any spaces; the number of lines above
        the names, or None if there are no names; the encoding; and a workbook's sheet.

    Returns
    -------
    xarray.DataArray
        With dimensions ``(curve, dim)``, the curves in the table's order and the points in increasing order.
        The other columns are coordinates along the curves. Its name is the prefix, or ``"value"``.
        Its attribute ``history`` says how a file was read.

    Raises
    ------
    ValueError, TypeError
        If no columns give points, ids or points repeat, a cell is unreadable or ambiguous, or a file is too large.

    See Also
    --------
    from_long : for one row for each observation.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b"], "sex": ["f", "m"], "fa_10": [0.5, 0.6], "fa_2": ["0,4", "NA"]})
    >>> fa = from_wide(table, dim="position", curve="id")
    >>> fa.name, fa.dims, fa.position.values.tolist()
    ('fa', ('id', 'position'), [2.0, 10.0])
    >>> fa.values.tolist()
    [[0.4, 0.5], [nan, 0.6]]
    """
    if not isinstance(dim, str) or not trim(dim):
        raise TypeError(f"dim={brief(dim)} must be a name for the dimension of the points, such as 'day'.")
    if not isinstance(prefix, str | None):
        raise TypeError(f"prefix={brief(prefix)} must be text, such as 'cca_'.")
    if curves is not None:
        checks.choice("curves", curves, ("rows", "columns"))
    ids, codes = id_names(curve), Missing.of(missing)
    request = Request((*ids, dim), tuple(ids), codes.texts, decimal, sep, header, encoding, sheet)
    source = open_table(table, request, drop, wide=True)
    reader = Reader.of(source, decimal, dayfirst, points, codes)
    read = {"rows": _read_rows, "columns": upright.read_columns, None: _read_either}[curves]
    try:
        return read(source, dim, ids, prefix, reader, extras.may_guess(drop))
    except ValueError as error:
        if source.header_below() is None or "skiprows" in str(error):
            raise
        raise ValueError(f"The last columns have data but no names.{source.cause()}") from error
