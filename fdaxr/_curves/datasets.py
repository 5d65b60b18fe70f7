"""The variables of a Dataset that are curves, and options that are given by variable."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import xarray as xr

from .._notices import warn
from .checks import brief, some

Dims = Hashable | Mapping[Hashable, Hashable]


def with_coordinates(ds: xr.Dataset, names: Iterable[object]) -> xr.Dataset:
    """Points and weights may be held as variables."""
    return ds.set_coords([name for name in names if isinstance(name, Hashable) and name in ds.data_vars])


def _runs_along(array: xr.DataArray, dim: Hashable) -> bool:
    return dim in array.dims or (dim in array.coords and array[dim].ndim > 0)


def curves_in(ds: xr.Dataset, dim: Dims) -> dict[Hashable, tuple[xr.DataArray, Hashable]]:
    """Each variable that runs along `dim`, or that a dict names, with what it runs along."""
    if isinstance(dim, Mapping):
        ds = with_coordinates(ds, dim.values())
        if unknown := [name for name in dim if name not in ds.data_vars] or not dim:
            named = some(unknown) if dim else "nothing"  # type: ignore[arg-type]
            raise ValueError(f"dim names {named}, but the variables are {some(ds.data_vars, 12)}.")
        return {name: (ds[name], own) for name, own in dim.items()}
    if dim is None and len(ds.dims) == 1:
        (dim,) = ds.dims
    if dim is None or not isinstance(dim, Hashable):
        raise ValueError(
            f"dim is needed: say which of {some(ds.dims)} the curves run along, or give a dict by variable."
        )
    ds = with_coordinates(ds, [dim])
    bounds = {own.attrs.get("bounds", own.encoding.get("bounds")) for own in ds.coords.variables.values()}
    along = {name: own for name, own in ds.data_vars.items() if _runs_along(own, dim) and name not in bounds}
    others = [name for name, own in along.items() if own.dtype.kind not in "fiub"]
    if len(others) == len(along):
        raise ValueError(
            f"No variable of numbers runs along dim={brief(dim)}. The Dataset has the variables "
            f"{some(ds.data_vars, 12) or 'none'} and the coordinates {some(ds.coords, 12) or 'none'}."
        )
    if others:
        warn(f"Left out {some(others)}, which run along {dim!r} but hold no numbers.")
    return {name: (own, dim) for name, own in along.items() if name not in others}


def by_variable(
    options: Mapping[str, object], names: Collection[Hashable], own_keys: Collection[str] = ()
) -> dict[Hashable, dict[str, Any]]:
    """Each variable's options. A dict is one by variable, unless it has the `own_keys` of an option of one variable."""
    found: dict[Hashable, dict[str, Any]] = {name: {} for name in names}
    for option, value in options.items():
        unknown = [key for key in value if key not in names] if isinstance(value, Mapping) else []
        if not isinstance(value, Mapping) or (unknown and all(key in own_keys for key in value)):
            value = dict.fromkeys(names, value)
        elif unknown:
            raise ValueError(f"{option} names {some(unknown)}, but the variables are {some(names, 12)}.")
        for name, own in value.items():
            found[name][option] = own
    return found
