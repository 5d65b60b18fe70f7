"""One long series cut into curves."""

from __future__ import annotations

import datetime
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array
from .._notices import warn
from . import checks, periods
from .attributes import keep_grid_mapping
from .axis import Axis, plain
from .checks import brief, plural
from .curves import locate
from .labels import require_array, second
from .periods import Cut, Period

_SPARSEST = 2  # a common grid may be this much wider than the fullest curve


def _local(dates: Array, coordinate: xr.DataArray, tz: str | datetime.tzinfo | None) -> Array:
    zone = getattr(coordinate.dtype, "tz", None) if tz is None else tz
    if zone is None:
        if coordinate.attrs.get("time_zone") == "UTC":
            warn(
                f"{coordinate.name!r} was converted to UTC, and is cut by that clock. "
                "For local time, pass tz='Europe/Paris' or the like."
            )
        return dates
    try:
        return np.asarray(pd.DatetimeIndex(dates, tz="UTC").tz_convert(zone).tz_localize(None))
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(f"tz={brief(tz)} is not a time zone. Name one like 'Europe/Paris' or 'UTC'.") from None


def _cut(
    labels: Array, coordinate: xr.DataArray, axis: Axis, period: object, start: object, tz: str | datetime.tzinfo | None
) -> Cut:
    if axis.kind == "date":
        return periods.cut_dates(_local(labels, coordinate, tz), Period.read(period), start)
    checks.unused(f"to {axis.name!r}, which holds no standard dates", tz=tz)
    if axis.kind == "number":
        return periods.cut_numbers(labels, period, start)
    return (periods.cut_durations if axis.kind == "duration" else periods.cut_calendar)(
        labels, Period.read(period), start
    )


def _ranks(*keys: Array) -> Array:
    """For each entry, how many before it have the same keys."""
    return np.asarray(pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys)))).cumcount())


def _columns(curves: Array, within: Array) -> tuple[Array, Array | None]:
    """Each value's column, and the points of the columns if the curves fill a common grid fairly well.

    An hour that the clock repeats gets further columns with the same points.
    """
    places, distinct = pd.factorize(within, sort=True)
    repeats = _ranks(curves, places)
    widths = np.zeros(len(distinct), int)
    np.maximum.at(widths, places, repeats + 1)
    if widths.sum() <= _SPARSEST * np.bincount(curves).max():
        return (np.cumsum(widths) - widths)[places] + repeats, np.repeat(distinct, widths)
    order, columns = np.argsort(places, kind="stable"), np.empty(len(places), int)
    columns[order] = _ranks(curves[order])
    return columns, None


def _picked(variable: xr.Variable, indexers: dict[Hashable, xr.Variable]) -> xr.Variable:
    if not isinstance(variable.dtype, np.dtype):
        variable = xr.Variable(variable.dims, plain(variable.data), variable.attrs)
    return variable.to_base_variable().isel({dim: part for dim, part in indexers.items() if dim in variable.dims})


def _blanked(picked: xr.Variable, filled: xr.Variable) -> xr.Variable:
    if filled.values.all() or not set(filled.dims) <= set(picked.dims):
        return picked
    out = picked.where(filled)
    return xr.Variable(out.dims, out.data, picked.attrs)


def _per_curve(picked: xr.Variable, filled: xr.Variable) -> xr.Variable:
    """A coordinate along the curves alone, if it does not vary within any."""
    if picked.dims != filled.dims:
        return picked
    values, seen = picked.values, filled.values
    first = values[np.arange(len(values)), seen.argmax(axis=1)]
    return xr.Variable(filled.dims[:1], first, picked.attrs) if (values == first[:, None])[seen].all() else picked


def fold(
    data: xr.DataArray,
    dim: Hashable,
    period: str | float | datetime.timedelta | np.timedelta64,
    *,
    start: object = None,
    tz: str | datetime.tzinfo | None = None,
) -> xr.DataArray:
    """Cut a long series into curves, one for each day, week, year or other period.

    Parameters
    ----------
    data
        The series. It may have further dimensions, or be several series that each have their own times.
    dim
        The coordinate of its points: dates, durations or numbers.
    period
        ``"1D"``, ``"W"``, ``"M"``, ``"Q"``, ``"Y"``, or a length such as ``"8h"`` or ``"28D"``. A number is in the
        unit of the points, and counts days if they are times.
    start
        A moment at which a period begins, such as ``"12:00"`` for nights or ``"2020-10-01"`` for water years. By
        default periods begin at midnight, on Monday or on 1 January. For numbers they begin at 0, or at 1 if the
        points count from there.
    tz
        The time zone whose clock is meant, by default that of the dates. Dates without a zone are taken for UTC if
        this is given, and else for local time.

    Returns
    -------
    DataArray
        Over the periods that have a point, along ``"day"``, ``"week"``, ``"month"``, ``"quarter"``, ``"year"``,
        ``"hour"`` or ``"period"``, labelled by their starts; and over `dim`, now the time since that start by the
        clock. No value is lost: an hour that the clock repeats gives tied points, and one that it skips is NaN, as is
        29 February in most years. If the periods share too few points, `dim` is a 2-D coordinate along ``"visit"``.
        Series with their own times give one dimension ``"curve"``, with the series and the period as coordinates.

    Examples
    --------
    >>> import pandas as pd, xarray as xr
    >>> time = pd.date_range("2024-03-30", "2024-04-01 23:00", freq="h", tz="Europe/Paris")
    >>> days = xr.DataArray(time.hour.values, {"time": time}).fda.fold("time", "1D")
    >>> days.dims, days.values[1, :4].tolist()
    (('day', 'time'), [0.0, 1.0, nan, 3.0])
    """
    data = require_array("data", data)
    axis, along, points = locate(data, dim, "the series")
    coordinate = data[axis.name].transpose(..., along)
    if coordinate.ndim > 2:
        raise ValueError(f"{axis.name!r} has {coordinate.ndim} dimensions. Stack those that count the series into one.")
    labels = np.atleast_2d(plain(coordinate))
    series, steps = np.nonzero(~pd.isna(labels))
    if not len(steps):
        raise ValueError(f"All of {axis.name!r} is missing, so there is nothing to cut.")
    if np.isnan(points).any() and (lost := int((data.notnull() & coordinate.isnull()).sum())):
        warn(f"Left out {plural(lost, 'value')} whose {axis.name!r} is missing.")
    order = np.argsort(labels[series, steps], kind="stable")
    series, steps = series[order], steps[order]
    cut = _cut(labels[series, steps], coordinate, axis, period, start, tz)

    turns, starts = pd.factorize(cut.starts, sort=True)
    curves, pairs = pd.factorize(series * len(starts) + turns, sort=True)
    columns, grid = _columns(curves, cut.within)
    shape = len(pairs), int(columns.max()) + 1
    if shape[0] * shape[1] > max(checks.MAX_PADDED_CELLS, 4 * len(steps)):
        raise ValueError(
            f"That gives {shape[0]:,} curves of up to {shape[1]:,} points, "
            f"past the limit of {checks.MAX_PADDED_CELLS:,} cells."
        )
    if shape[1] == 1:
        raise ValueError(f"period={brief(period)} leaves one point in each curve. Choose a longer one.")

    taken = {*data.dims, *data.coords, data.name}
    name = second(cut.name, taken)
    dims = (
        name if coordinate.ndim == 1 else second("curve", taken),
        axis.name if grid is not None else second("visit", taken - {along} | {axis.name}),
    )
    index, within = np.full(shape, -1), np.full(shape, "NaT" if axis.is_time else np.nan, cut.within.dtype)
    index[curves, columns], within[curves, columns] = steps, cut.within
    # Under names of their own, since a new dimension may be called like an old one.
    own = ("_curves", "_points")
    filled, indexers = xr.Variable(own, index >= 0), {along: xr.Variable(own, np.maximum(index, 0))}
    if coordinate.ndim == 2:
        indexers[coordinate.dims[0]] = xr.Variable(own[:1], pairs // len(starts))

    def named(variable: xr.Variable) -> xr.Variable:
        renamed = [dict(zip(own, dims, strict=True)).get(dim, dim) for dim in variable.dims]  # type: ignore[call-overload]
        return xr.Variable(renamed, variable.data, variable.attrs)

    attrs = {} if axis.is_time else dict(axis.attrs)
    attrs["long_name"] = f"{'time of' if axis.is_time else f'{axis.name} within the'} {cut.name}"
    coords = {
        key: named(_blanked(_per_curve(_picked(part, indexers), filled), filled))
        if set(part.dims) & set(indexers)
        else part
        for key, part in data.coords.variables.items()
        if key not in (axis.name, along)
    }
    coords[name] = xr.Variable(dims[:1], np.asarray(starts)[pairs % len(starts)])
    coords[axis.name] = (
        xr.Variable(dims, within, attrs | {"along": dims[1]}) if grid is None else xr.Variable(dims[1:], grid, attrs)
    )
    values = named(_blanked(_picked(data.variable, indexers), filled))
    return keep_grid_mapping(xr.DataArray(values.transpose(..., *dims), coords, name=data.name), data)
