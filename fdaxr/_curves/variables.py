"""The variables that a regression names: found, checked, and matched to the response's curves."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from .._core.arrays import Array, row_numbers
from .axis import Axis, is_ordered
from .checks import MAX_LEVELS, brief, some
from .curves import Curves, cross
from .labels import Layout, positions, require_array, require_same_order
from .ragged import curve_coordinate

Variable = xr.DataArray | Curves


def from_table(data: object, curves: Curves | None) -> object:
    """A DataFrame as a Dataset along the curves' own dimension; anything else as it is."""
    if not isinstance(data, pd.DataFrame):
        return data
    dims = curves.layout.dims if curves else ()
    if data.index.names == [None] and len(dims) == 1:
        data = data.set_index(dims[0]) if dims[0] in data.columns else data.rename_axis(dims[0])
    return xr.Dataset.from_dataframe(data)


def collect(data: object, argument: str, curves: Curves | None = None) -> dict[Hashable, Any]:
    """Everything that can be named: what is in `data`, and failing that the response's coordinates."""
    found: dict[Hashable, Any] = {}
    data = from_table(data, curves)
    for source in (curves.data if curves else None, data):
        if isinstance(source, xr.DataArray | xr.Dataset):
            found |= dict.fromkeys([*source.coords, *getattr(source, "data_vars", ())], source)
    if isinstance(data, xr.DataArray):
        found[data.name] = {data.name: data}
    elif isinstance(data, Mapping):
        found |= dict.fromkeys(data, data)
    elif data is not None:
        raise TypeError(
            f"{argument} must be a Dataset, a dict of DataArrays or a DataFrame, not {type(data).__name__}."
        )
    return found


def fetch(sources: Mapping[Hashable, Any], name: Hashable, where: str) -> Any:
    if name not in sources:
        raise ValueError(
            f"{where} names {brief(name)}, which is not in the data. Available: {some(sources, 20) or 'nothing'}."
        )
    return sources[name][name]


def as_variable(array: object, name: Hashable, response: Curves, dim: Hashable = None) -> Variable:
    """A private copy: curves if it runs along a dimension of its own, else a value for each curve."""
    array = require_array(brief(name), array)
    extra = [own for own in array.dims if own not in response.layout.dims]
    if not extra:
        for own in array.dims:  # before its other coordinates are dropped
            require_same_order(response.data, array, own, own, brief(name))
        return (
            array.reset_coords(drop=True).compute().copy(deep=True)
            if name not in array.xindexes
            else array.copy(deep=True)
        )
    if array.dims == (response.along,) and not response.ragged:  # one curve, which all share
        array = array.expand_dims(dict(zip(response.layout.dims, response.layout.shape, strict=True)))
    if len(extra) > 1 or array.ndim == 1:
        raise ValueError(
            f"{brief(name)} runs along {some(array.dims)}. It needs a value or a curve for each of the response's "
            f"curves, which are counted along {some(response.layout.dims)}."
        )
    if name in array.coords:
        array = array.drop_vars([name])
    dim = curve_coordinate(array, extra[0], response.dim, "ff(..., dim=...)") if dim is None else dim
    return cross(array, dim, brief(name))


def as_group(array: object, name: Hashable, response: Curves) -> xr.DataArray:
    """A private copy of a variable that puts the curves into groups."""
    extra = [own for own in require_array(brief(name), array).dims if own not in response.layout.dims]
    if extra:
        raise ValueError(
            f"{brief(name)} runs along {some(extra)}, but to group the curves it needs one label for each."
        )
    return cast(xr.DataArray, as_variable(array, name, response))


def rows_of(layout: Layout, other: Layout, argument: str) -> Array:
    """For each curve of `layout`, the row of `other` with the same labels."""
    alike = layout.dims == other.dims and layout.shape == other.shape
    if alike and all(positions(layout.data, other.data, dim, argument) is None for dim in layout.dims):
        return row_numbers(layout.size)
    return np.asarray(layout.flatten(other.wrap(np.arange(other.size)), argument))


def per_curve(layout: Layout, array: xr.DataArray, argument: str) -> Array:
    """The values of any type, one for each curve."""
    rows = rows_of(layout, Layout(array, array.dims), argument)
    return np.asarray(
        array.variable.values if isinstance(array.dtype, np.dtype) else np.asarray(array.data, object)
    ).ravel()[rows]


def is_missing(labels: Array) -> Array:
    """Empty text counts too: NetCDF stores a missing label so."""
    return np.asarray(pd.isna(labels) | pd.Index(labels, dtype=object).isin([""]))


@dataclass(frozen=True, eq=False)
class Scalar:
    """A covariate: on an axis if it is a number or a time, and otherwise a category."""

    name: Hashable
    axis: Axis | None
    levels: tuple[Hashable, ...] = ()

    @classmethod
    def of(cls, array: xr.DataArray, name: Hashable, layout: Layout, used: Array) -> Scalar:
        """Levels are those of the `used` curves, sorted, or in the order of a pandas categorical."""
        if array.dtype.kind == "c":
            raise TypeError(f"{brief(name)} holds complex values. Use its real part or its magnitude.")
        categories = getattr(array.dtype, "categories", None)
        if categories is None and is_ordered(array):
            return cls(name, Axis.of(array, name))
        values = per_curve(layout, array, brief(name))[used]
        present = pd.unique(values[~is_missing(values)]).tolist()
        if len(present) > MAX_LEVELS:
            raise ValueError(
                f"{brief(name)} has {len(present):,} levels, past the limit of {MAX_LEVELS}: {some(present)}. "
                "If these are numbers typed as text, convert them."
            )
        return cls(
            name,
            None,
            tuple(sorted(present, key=str) if categories is None else [c for c in categories if c in present]),
        )

    def read(self, array: xr.DataArray, layout: Layout, strict: bool = True) -> Array:
        """Each curve's number, or the index of its level; NaN where it is missing."""
        if self.axis is not None:
            points = self.axis.encode(array, brief(self.name)).ravel()
            return points[rows_of(layout, Layout(array, array.dims), brief(self.name))]
        values = per_curve(layout, array, brief(self.name))
        codes = pd.Index(self.levels, dtype=object).get_indexer(values.astype(object))
        unseen = (codes < 0) & ~is_missing(values)
        if strict and unseen.any():
            raise ValueError(
                f"{brief(self.name)} has the level {some(pd.unique(values[unseen]))}, which the fit has not seen. "
                f"Its levels are {some(self.levels, 12)}."
            )
        return np.where(codes < 0, np.nan, codes)
