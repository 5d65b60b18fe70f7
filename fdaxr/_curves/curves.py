"""From a labelled array to validated curves, and back."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from .._core.arrays import Array, Block, slices
from .._core.threads import copied
from .._notices import warn
from .attributes import keep_grid_mapping, same_quantity
from .axis import Axis
from .census import Census
from .checks import brief, plural, real_values, some
from .labels import Layout, require_array
from .ragged import point_dimension
from .sample import Sample
from .support import Support


@dataclass(frozen=True, eq=False)
class Curves:
    """A private copy of the user's array, and the same values as a `Sample`."""

    data: xr.DataArray  # for its labels: read values from `observed` or `sample`
    axis: Axis
    along: Hashable  # the dimension that counts points
    layout: Layout
    points: Array  # as the data hold them: (m,) or (n, m), unsorted, with NaN
    columns: Array | None  # the columns of the data that the sample holds, unless it holds all in order
    sample: Sample
    census: Census
    notes: tuple[str, ...]
    ordered: Array | None = None  # (n, m), all values in the order of their points, if `data` gave them up for that

    @property
    def observed(self) -> xr.DataArray:
        """The user's array, whole."""
        if self.ordered is None:
            return self.data
        whole = self.like_data(self.ordered[:, np.argsort(np.argsort(self.points, kind="stable"))])
        return whole.assign_attrs(self.data.attrs)

    @property
    def dim(self) -> Hashable:
        return self.axis.name

    @property
    def ragged(self) -> bool:
        return self.points.ndim == 2

    @cached_property
    def distinct(self) -> Array:
        """The points at which anything was observed."""
        return self.census.used if self.ragged else np.unique(self.sample.points[self.census.used])

    @cached_property
    def support(self) -> Support:
        return Support(self.axis, self.distinct, self.census.most)

    @property
    def domain(self) -> tuple[float, float]:
        return float(self.distinct[0]), float(self.distinct[-1])

    @property
    def title(self) -> str:
        return "the curves" if self.data.name is None else brief(self.data.name)

    def require(self, *, curves: int = 1, purpose: str = "A fit", points: int = 2) -> None:
        """Refuse data that hold too little."""
        if not len(self.distinct):
            raise ValueError(f"{purpose} needs data, but all values of {self.title} are missing (NaN).")
        if len(self.distinct) < points:
            raise ValueError(
                f"{purpose} needs at least 2 distinct points of {self.dim!r}, but {self.title} has only one point."
            )
        have = self.layout.size if curves == 1 else int(np.count_nonzero(self.sample.counts))
        if have < curves:
            raise ValueError(f"{purpose} needs at least {curves} curves with data, and {self.title} has {have}.")

    def in_memory(self, purpose: str, load: bool = True) -> Curves:
        """Say that lazy data are about to be loaded, and unless the caller does that, load them."""
        if not self.sample.lazy:
            return self
        size = self.data.nbytes
        shown = f"{size / 1e9:.1f} GB" if size >= 1e8 else f"{size / 1e6:.2g} MB"
        warn(f"{purpose} cannot work chunk by chunk, and will load {self.title} into memory ({shown}).")
        return cross(self.data.compute(), self.dim, quiet=True) if load else self

    def with_block(self, block: Block) -> Curves:
        """Other curves on the same axis, without labels or weights."""
        sample = Sample(block.points, np.where(block.seen, block.values, np.nan))
        own = Layout.numbered(len(sample)), block.points, None, sample, sample.census()
        return Curves(self.data, self.axis, self.along, *own, notes=())

    def on_axis(self, axis: Axis, argument: str) -> Sample:
        """The sample, with its points measured as another axis measures them."""
        if not len(self.distinct):
            return self.sample
        if axis.kind != self.axis.kind:
            axis.encode(self.data[self.dim], argument)  # names the mismatch
        shift = 0.0 if axis.origin is None else float(axis.encode([self.axis.origin], argument)[0])
        return replace(self.sample, points=self.sample.points + shift)

    def measured_as(self, axis: Axis, argument: str) -> Curves:
        """The same curves, with their points measured as another axis measures them."""
        sample = self.on_axis(axis, argument)
        shift, census = sample.points.flat[0] - self.sample.points.flat[0], self.census
        census = replace(census, used=np.unique(census.used + shift)) if self.ragged else census
        axis = replace(self.axis, origin=axis.origin)
        return replace(self, axis=axis, points=self.points + shift, sample=sample, census=census)

    def like_data(self, matrix: Array) -> xr.DataArray:
        """Label values (n, m) at `points` exactly as the input is labelled."""
        dims = (*self.layout.dims, self.along)
        variable = xr.Variable(dims, matrix.reshape(*self.layout.shape, -1)).transpose(*self.data.dims)
        if self.data.chunks:
            variable = variable.chunk(self.data.variable.chunksizes)
        out = self.data.copy(deep=False, data=variable.data)
        out.encoding = {}  # packing meant for the input would damage a result
        out.attrs = same_quantity(out.attrs)
        return keep_grid_mapping(out, self.data)


def snapshot(array: xr.DataArray, order: tuple[Hashable, ...]) -> xr.DataArray:
    """A copy that later changes to `array` cannot reach, stored with its dimensions in `order`."""
    if array.chunks:
        return array.copy()
    axes = [array.dims.index(dim) for dim in order]
    return array.copy(data=copied(array.values.transpose(axes)).transpose(np.argsort(axes)))


def _sort_in_place(values: Array, points: Array) -> Array:
    """Put the columns in the order of their points, with missing points last."""
    order = np.argsort(points, kind="stable")
    for rows in slices(*values.shape):
        values[rows] = values[rows][:, order]
    return values


def _coordinate(data: xr.DataArray, dim: Hashable, argument: str) -> xr.DataArray:
    coords = data.coords.variables
    available = some((name for name, coordinate in coords.items() if coordinate.ndim), 10) or "none"
    if dim is None:
        if data.ndim != 1:
            raise ValueError(
                f"dim is needed: say which of {some(data.dims) or 'its dimensions'} {argument} runs along."
            )
        dim = data.dims[0]
    if not isinstance(dim, Hashable) or isinstance(dim, tuple):
        raise TypeError(f"dim={brief(dim)} must be the name of one dimension or coordinate. Available: {available}.")
    if dim in coords and coords[dim].ndim:
        return data.coords[dim]
    if dim in data.dims:
        raise ValueError(
            f"dim={dim!r} has no coordinate, so the points of {argument} are unknown. Name a coordinate "
            f"(available: {available}), or add one with assign_coords({{{dim!r}: numpy.arange({data.sizes[dim]})}})."
        )
    raise ValueError(
        f"dim={dim!r} is not a dimension or coordinate that {argument} runs along. Available: {available}."
    )


def locate(data: xr.DataArray, dim: Hashable, argument: str) -> tuple[Axis, Hashable, Array]:
    """The axis that `dim` names, the dimension that counts its points, and the points in the coordinate's shape."""
    coordinate = _coordinate(data, dim, argument)
    if not data.size:
        empty = [name for name, size in data.sizes.items() if not size]
        raise ValueError(f"{argument} is empty: it has no entries along {some(empty)}, so no curves or no points.")
    axis = Axis.of(coordinate, coordinate.name)
    points = axis.encode(coordinate, f"The coordinate {axis.name!r}")
    return axis, coordinate.dims[0] if coordinate.ndim == 1 else point_dimension(coordinate, points), points


def new_curves(new: object, like: Curves) -> xr.DataArray | xr.Dataset:
    """What `predict` was given, with the fit's own variable picked from a Dataset."""
    if isinstance(new, xr.Dataset) and like.data.name in new.data_vars:
        return new[like.data.name]
    if not isinstance(new, xr.DataArray | xr.Dataset):
        raise TypeError(
            f"new must be an xarray.DataArray of curves, not {type(new).__name__}. For points of {like.dim!r}, use at=."
        )
    return new


def cross(
    data: object,
    dim: Hashable,
    argument: str = "the data",
    *,
    quiet: bool = False,
    single_allowed: bool = False,
    like: Curves | None = None,
) -> Curves:
    """New curves are converted to the units of those that they are to be `like`."""
    units = {None: like.data.attrs.get("units"), dim: like.axis.attrs.get("units")} if like else None
    data = require_array(argument, data, units)
    if single_allowed and dim in data.coords and not data.coords[dim].ndim:  # one visit, picked with a scalar
        data = data.expand_dims([dim])
    elif single_allowed and data.ndim == 1 and not data.size:  # a subject without visits
        data = data.drop_vars([name for name in data.coords if data[name].ndim]).sum() * np.nan
        data = data.expand_dims({dim: [np.nan]})
    axis, along, points = locate(data, dim, argument)
    others = tuple(name for name in data.dims if name != along)
    data = snapshot(real_values(argument, data), (*others, along))
    layout = Layout(data, others)
    if points.ndim > 1:
        points = layout.flatten(xr.DataArray(points, dims=data[axis.name].dims), argument, (along,))
    variable = data.variable.transpose(*others, along)
    if variable.chunks and len(variable.chunks[-1]) > 1:
        variable = variable.chunk({**dict.fromkeys(others, "auto"), along: -1})
    values = variable.data.reshape(layout.size, -1)
    if variable.chunks:
        values = values.rechunk({1: -1})

    unplaced, notes, columns = np.isnan(points), [], None
    if unplaced.all():
        points_used, values = np.zeros(points.shape), values * np.nan
    elif points.ndim == 2:
        points_used = np.where(unplaced, np.nanmin(points), points)
    else:
        order = np.argsort(points, kind="stable")[: np.count_nonzero(~unplaced)]
        columns = None if np.array_equal(order, np.arange(len(points))) else order
        points_used = points[order]
    if unplaced.any():
        lost = int((unplaced & ~np.isnan(variable.data.reshape(layout.size, -1))).sum())
        if lost:
            notes.append(f"Left out {plural(lost, 'value')} of {argument} whose {axis.name!r} is missing.")
            if points.ndim == 2:
                values = np.where(unplaced, np.nan, values)
    ordered = None
    if columns is not None and variable.chunks:
        values = values[:, columns]
    elif columns is not None:  # a second, sorted copy would double the memory
        ordered = _sort_in_place(values, points)
        values, data = ordered[:, : len(columns)], data.copy(deep=False, data=np.broadcast_to(False, data.shape))
        layout = Layout(data, others)
    sample = Sample(points_used, values)
    census = sample.census()
    if np.isinf(census.largest):
        raise ValueError(f"There is an infinite value in {argument}. Use NaN for a value that is missing.")
    if census.largest and not 1e-12 < census.largest < 1e12:  # a power of two changes no digits
        sample = replace(sample, scale=float(2.0 ** np.floor(np.log2(census.largest))))
    if notes and not quiet:
        warn(notes[0])
    return Curves(data, axis, along, layout, points, columns, sample, census, tuple(notes), ordered)
