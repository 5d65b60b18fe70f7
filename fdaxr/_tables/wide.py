"""A table with one row for each curve."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .._curves.checks import brief
from .._notices import warn
from .cells import Cells, cells_of, trim
from .columns import Column, Names, Table, unused_name
from .headers import find_series
from .meaning import Reader, notice_summary, read_ids


def _matrix(columns: list[Column], size: int, reader: Reader) -> Array:
    out = np.empty((len(columns), size))
    text = []
    for at, column in enumerate(columns):
        if column.cells.typed:
            out[at] = reader.read(column.cells, "number")
        else:
            text.append(at)
    if text:  # read as one, so that a decimal mark in any column settles it for all
        joined = np.concatenate([columns[at].cells.values for at in text])
        cells = Cells(joined, lambda at: columns[text[at // size]].cells.place(at % size))
        out[text] = reader.read(cells, "number").reshape(-1, size)
    return out.T


def _ids(cells: Cells) -> Array:
    ids, codes = read_ids(cells)
    if len(ids) < len(codes):
        again = int(np.argmax(pd.Index(codes).duplicated()))
        raise ValueError(
            f"The id {brief(ids[codes[again]])} in {cells.place(again)} is repeated, but each row is a curve and needs "
            "its own label. Leave curve= out: the rows are then numbered, and the ids become a coordinate."
        )
    notice_summary(ids)
    return np.asarray(ids[codes])


def _row_labels(table: Table) -> Array:
    index = table.frame.index[table.rows]
    if table.numbered or index.nlevels > 1 or index.name is not None or not index.is_unique or index.hasnans:
        return np.arange(len(index))
    return _ids(cells_of(pd.Series(index, dtype=index.dtype), lambda at: f"the index, row {at}"))


def from_wide(
    table: pd.DataFrame,
    *,
    dim: str,
    curve: Hashable | None = None,
    prefix: str | None = None,
    decimal: Literal[".", ","] | None = None,
    dayfirst: bool | None = None,
) -> xr.DataArray:
    """Turn a table with one row for each curve, and one column for each point, into curves.

    Parameters
    ----------
    table
        The names of its columns give the points: numbers or dates, alone or after a prefix, as in ``cca_1``.
        Numbers and dates may be typed as text. Empty rows are skipped.
    dim
        A name for the dimension of the points.
    curve
        The column of ids, which must be distinct. Case and spacing need not match if only one column fits.
        By default the table's index labels the curves, along a dimension with its name or else ``"curve"``.
        Leave it out if ids repeat: they then become a coordinate like any other column.
    prefix
        What the names of the measured columns start with. It is needed if the table holds several variables;
        other sets of five or more numbered columns are then left out.
    decimal
        The decimal mark of numbers typed as text. It is needed only where they leave it open, as ``"1,234"`` does.
    dayfirst
        Whether ``"01/02/2020"`` is in February. It is needed only where no other date settles that.

    Returns
    -------
    xarray.DataArray
        With dimensions ``(curve, dim)``, the curves in the table's order and the points in increasing order.
        The other columns are coordinates along the curves. Its name is the prefix, or ``"value"``.

    Raises
    ------
    ValueError, TypeError
        If no columns give points, ids or points repeat, or a cell is unreadable or ambiguous.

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
    source, names = Table(table), Names()
    reader = Reader.of(source, decimal, dayfirst)
    if not isinstance(dim, str) or not trim(dim):
        raise TypeError(f"dim={brief(dim)} must be a name for the dimension of the points, such as 'day'.")
    if not isinstance(prefix, str | None):
        raise TypeError(f"prefix={brief(prefix)} must be text, such as 'cca_'.")
    if curve is None and table.index.nlevels == 1 and table.index[source.rows].is_unique:
        curve = table.index.name
    id_column = None if curve is None else source.find(curve, "curve")
    rest = [column for column in source.columns if column is not id_column]
    series = find_series(source, rest, prefix, reader)
    values = _matrix(series.columns, len(source.rows), reader)

    dim, used = names.add(dim), {*series.columns, *series.others}
    along = None if curve is None else names.add(curve)
    covariates = {}
    for column in rest:
        if column in used:
            continue
        if column.unnamed and column is not source.columns[0]:  # the first is an index that to_csv wrote
            where = column.cells.place(int(np.argmin(column.cells.blank)))
            warn(f"There are values in {where}, which has no name to give their point. They become a coordinate.")
        covariates[names.add(column.name)] = reader.covariate(column.cells, column.categorical)
    along = along or names.add(unused_name("curve", names.taken))
    coords: dict[str, Any] = {
        along: (along, _row_labels(source) if id_column is None else _ids(id_column.cells)),
        dim: (dim, series.points),
        **{name: (along, part.copy()) for name, part in covariates.items()},
    }
    name = names.add(unused_name(series.stem.replace("/", "_") or "value", names.taken))
    return xr.DataArray(values, coords, (along, dim), name)
