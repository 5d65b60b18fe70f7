"""The labels of a sample of curves: matching other arrays to them, and putting them back on results."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from .._core.arrays import Array
from .attributes import keep_grid_mapping
from .checks import some
from .units import stripped


def second(name: Hashable, taken: Iterable[Hashable]) -> Hashable:
    """The name, with the suffix `_2` if it is taken."""
    taken = set(taken)
    while name in taken:
        name = f"{name}_2"
    return name


def index_of(array: xr.DataArray, dim: Hashable) -> pd.Index | None:
    """The labels of a dimension that has an index, of whatever kind."""
    index = array.xindexes.get(dim)
    return None if index is None else index.index if isinstance(index, PandasIndex) else pd.Index(array[dim].values)


def require_same_order(
    reference: xr.DataArray, other: xr.DataArray, dim: Hashable, own: Hashable, argument: str
) -> None:
    """Without indexes only position can match: refuse if a coordinate of both shows that the order differs."""
    if dim in reference.xindexes and own in other.xindexes:
        return
    for name, mine in reference.coords.variables.items():
        theirs = other.coords.variables.get(name)
        if theirs is None or (mine.dims, theirs.dims) != ((dim,), (own,)) or mine.shape != theirs.shape:
            continue
        first, second = (part.to_index_variable().to_index() for part in (mine, theirs))
        if not first.equals(second) and first.isin(second).all() and second.isin(first).all():
            raise ValueError(
                f"{argument} has {name!r} in another order than the curves, and {dim!r} has no labels to match by. "
                f"Give both an index, as with set_index({{{dim!r}: {name!r}}})."
            )


def positions(
    reference: xr.DataArray,
    other: xr.DataArray,
    dim: Hashable,
    argument: str,
    own: Hashable = None,
    partly: bool = False,
) -> Array | None:
    """Where each label of `reference` along `dim` lies in `other` (along `own`); None if they are in step.

    If they need only `partly` match, −1 marks a label that `other` lacks.
    """
    own = dim if own is None else own
    mine, theirs = index_of(reference, dim), index_of(other, own)
    if mine is None or theirs is None:
        if reference.sizes[dim] != other.sizes[own]:
            raise ValueError(
                f"{argument} has {other.sizes[own]} entries along {own!r}, and the curves have {reference.sizes[dim]}."
            )
        require_same_order(reference, other, dim, own, argument)
        return None
    if isinstance(theirs, pd.MultiIndex) and set(theirs.names) == set(mine.names):
        theirs = theirs.reorder_levels(mine.names)
    if mine.equals(theirs):
        return None
    if not theirs.is_unique:
        raise ValueError(
            f"{argument} cannot be matched to the curves, since it has duplicate labels along {own!r}: "
            f"{some(theirs[theirs.duplicated()].unique())}. Make them unique."
        )
    found = theirs.get_indexer(mine)
    if partly:
        return found
    lacking, extra = mine[found < 0], theirs[~theirs.isin(mine)]
    if len(lacking) or len(extra):
        parts = [f"{verb} {some(labels)}" for verb, labels in (("lacks", lacking), ("has extra", extra)) if len(labels)]
        raise ValueError(
            f"The labels of {argument} along {own!r} do not match the curves': it {' and '.join(parts)}. "
            "Select the same labels in both, for example with xarray.align(..., join='inner')."
        )
    return found


def matched(reference: xr.DataArray, other: xr.DataArray, dims: Iterable[Hashable], argument: str) -> xr.DataArray:
    """`other` in the order of `reference` along those of `dims` that it has."""
    found = {dim: positions(reference, other, dim, argument) for dim in dims if dim in other.dims}
    found = {dim: index for dim, index in found.items() if index is not None}
    return other.isel(found) if found else other


def require_array(argument: str, value: object, units: Mapping[Hashable, object] | None = None) -> xr.DataArray:
    """The array, with any quantities as numbers: in `units`, as far as those are given."""
    if not isinstance(value, xr.DataArray):
        hint = " Pick one variable, as in data['name']." if isinstance(value, xr.Dataset) else ""
        raise TypeError(f"{argument} must be an xarray.DataArray, not {type(value).__name__}.{hint}")
    return stripped(value, argument, units)


@dataclass(frozen=True, eq=False)
class Layout:
    """The dimensions of `data` that count curves. Row i of a matrix is the i-th curve in C order."""

    data: xr.DataArray
    dims: tuple[Hashable, ...]

    @staticmethod
    @lru_cache(maxsize=16)
    def numbered(n: int) -> Layout:
        """Curves without labels."""
        return Layout(xr.DataArray(np.broadcast_to(0.0, n), dims="_curve"), ("_curve",))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.sizes[dim] for dim in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def coords(self) -> xr.Coordinates:
        everything = self.data.coords.to_dataset()
        return everything.drop_dims([dim for dim in everything.dims if dim not in self.dims]).coords

    @cached_property
    def _plain(self) -> dict[Hashable, xr.Variable] | None:
        """The coordinates as bare variables, which attach more quickly, if their indexes are the default ones."""
        data, own = self.data, set(self.dims)
        if any(type(index) is not PandasIndex or name not in data.dims for name, index in data.xindexes.items()):
            return None
        return {name: part for name, part in data.coords.variables.items() if own.issuperset(part.dims)}

    @cached_property
    def _indexes(self) -> list[pd.Index | None]:
        return [index_of(self.data, dim) for dim in self.dims]

    @property
    def names(self) -> set[Hashable]:
        return {*self.dims, *self.coords}

    def flatten(self, other: xr.DataArray, argument: str, keep: tuple[Hashable, ...] = ()) -> Array:
        """The values of `other`, matched by label, with one row for each curve and then the dimensions `keep`."""
        extra = [dim for dim in other.dims if dim not in (*self.dims, *keep)]
        if extra:
            raise ValueError(f"{argument} runs along {some(extra)}, but may only run along {some(self.dims + keep)}.")
        variable = matched(self.data, other, self.dims, argument).variable
        tail = tuple(other.sizes[dim] for dim in keep)
        if variable.dims != self.dims + keep:
            variable = variable.to_base_variable().set_dims(dict(zip(self.dims + keep, self.shape + tail, strict=True)))
        return (variable.data if variable.chunks else variable.values).reshape(self.size, *tail)

    def label(self, row: int | np.integer) -> str:
        """A curve's name, for messages and menus."""
        index = np.unravel_index(row, self.shape) if self.dims else ()
        labels = [i if own is None else own[i] for own, i in zip(self._indexes, index, strict=True)]
        return ", ".join(f"{label:.6g}" if isinstance(label, float) else str(label) for label in labels) or str(
            self.data.name or "curve"
        )

    def title(self, row: int) -> str:
        """A curve's name, with its dimension where a bare number would say nothing."""
        label = self.label(row)
        if len(self.dims) > 1:
            return f"({', '.join(map(str, self.dims))}) = ({label})"
        return f"{self.dims[0]} {label}" if len(self.dims) == 1 and label.lstrip("-")[:1].isdigit() else label

    def wrap(
        self,
        rows: Array,
        *tail: Dimension,
        name: Hashable = None,
        attrs: Mapping[Hashable, object] | None = None,
        last: bool = False,
    ) -> xr.DataArray:
        """Label an array of shape (size, *tail). A new axis takes the place of the old one, unless it goes `last`."""
        if len(rows) != self.size:
            rows = np.broadcast_to(rows, (self.size, *rows.shape[1:])).copy()
        values = rows.reshape(self.shape + rows.shape[1:])
        dims = self.dims + tuple(part.dim for part in tail)
        if not isinstance(values, np.ndarray | np.generic):
            chunks = self.data.variable.chunksizes
            kept = {i: chunks[d] for i, d in enumerate(dims) if d in chunks and sum(chunks[d]) == values.shape[i]}
            values = values.rechunk(kept)
        if self._plain is None:
            out = label_with(xr.DataArray(values, self.coords, dims, name, dict(attrs or {})), *tail)
        else:
            out = _assemble(values, dims, self._plain, tail, name, attrs)
        keep_grid_mapping(out, self.data)
        if last:
            return out
        place = {dim: i for i, dim in enumerate(self.data.dims)}
        vacant = min((i for dim, i in place.items() if dim not in dims), default=len(place))
        order = sorted(out.dims, key=lambda dim: place.get(dim, vacant if len(tail) == 1 else len(place)))
        return out if tuple(order) == out.dims else out.transpose(*order)


@dataclass(frozen=True, eq=False)
class Dimension:
    """A dimension of a result, with the coordinates along it. A `scalar` one has length 1 and is dropped."""

    dim: Hashable
    coords: Mapping[Hashable, xr.Variable]
    scalar: bool = False

    @classmethod
    def of(cls, name: Hashable, labels: object, attrs: Mapping[Hashable, object] | None = None) -> Dimension:
        return cls(name, {name: xr.Variable((name,), labels, dict(attrs or {}))})


def label_with(array: xr.DataArray, *parts: Dimension) -> xr.DataArray:
    for part in parts:
        array = array.assign_coords(part.coords)
        if part.scalar:
            array = array.isel({part.dim: 0})
    return array


def _assemble(
    values: Array,
    dims: tuple[Hashable, ...],
    coords: Mapping[Hashable, xr.Variable],
    parts: Sequence[Dimension],
    name: Hashable,
    attrs: Mapping[Hashable, object] | None,
) -> xr.DataArray:
    coords = {**coords, **{key: variable for part in parts for key, variable in part.coords.items()}}
    array = xr.DataArray(values, coords, dims, name, dict(attrs or {}))
    dropped = {part.dim: 0 for part in parts if part.scalar}
    return array.isel(dropped) if dropped else array


def labelled(
    values: object, *parts: Dimension, name: Hashable = None, attrs: Mapping[Hashable, object] | None = None
) -> xr.DataArray:
    """Label a result that does not count curves."""
    return _assemble(np.array(values), tuple(part.dim for part in parts), {}, parts, name, attrs)
