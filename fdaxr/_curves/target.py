"""The points at which a result is wanted, and the attributes that it carries."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._notices import warn
from .axis import Axis, outside, plain
from .checks import brief, plural, some
from .curves import Curves
from .labels import Dimension, Layout, matched

GRID_SIZE = 101


@dataclass(frozen=True, eq=False)
class Target:
    """Points (m,), or (n, m) where each curve has its own. NaN marks a point that has no result."""

    axis: Axis
    points: Array
    dimension: Dimension

    @classmethod
    def on(cls, axis: Axis, points: Array, name: Hashable = None) -> Target:
        name = axis.name if name is None else name
        return cls(axis, points, Dimension.of(name, axis.decode(points), axis.attrs))

    @classmethod
    def even(cls, axis: Axis, domain: tuple[float, float], size: int = GRID_SIZE) -> Target:
        return cls.on(axis, np.linspace(*domain, size))

    @classmethod
    def default(cls, curves: Curves) -> Target:
        """The data's grid, or an even one for ragged curves."""
        if curves.ragged:
            return cls.even(curves.axis, curves.domain)
        data, along = curves.data, curves.along
        coords = {name: part.variable for name, part in data.coords.items() if part.dims == (along,)}
        return cls(curves.axis, curves.points, Dimension(along, coords))

    @classmethod
    def at(cls, axis: Axis, at: Any, layout: Layout | None = None, argument: str = "at") -> Target:
        if isinstance(at, xr.DataArray) and at.ndim > 1 and layout is not None:
            own = tuple(dim for dim in at.dims if dim not in layout.dims)
            if len(own) == 1:
                at = matched(layout.data, at, layout.dims, argument)
                points = layout.flatten(at.copy(data=axis.encode(at.values, argument)), argument, own)
                coords = {axis.name: at.variable} if axis.name != own[0] else {}
                return cls(axis, points, Dimension(own[0], coords))
        if isinstance(at, slice | dict | set):
            raise TypeError(f"{argument}={brief(at)} must be a point of {axis.name!r}, or a list of them.")
        points = axis.encode(at, argument)
        if points.ndim > 1 or not points.size:
            raise ValueError(
                f"{argument} must be a point of {axis.name!r} or a list of them, not of shape {points.shape}."
            )
        labels = np.atleast_1d(plain(at))
        if labels.dtype.kind in "OUS":
            labels = axis.decode(np.atleast_1d(points))
        dimension = replace(Dimension.of(axis.name, labels, axis.attrs), scalar=points.ndim == 0)
        return cls(axis, np.atleast_1d(points), dimension)

    def renamed(self, name: Hashable) -> Target:
        """The same points under another name, without any other coordinates."""
        labels = plain(xr.DataArray(self.dimension.coords[self.axis.name]))
        attrs = dict(self.axis.attrs)
        if name != self.axis.name and "long_name" in attrs:  # or both axes of a surface would read the same
            attrs["long_name"] = f"{attrs['long_name']} ({name})"
        return replace(self, dimension=replace(Dimension.of(name, labels, attrs), scalar=self.dimension.scalar))

    def within(self, domain: tuple[float, float], quiet: bool = False) -> Target:
        """Blank the points that lie outside the domain."""
        beyond = outside(self.points, domain)
        if not beyond.any():
            return self
        if not quiet:
            warn(
                f"The result is NaN at {plural(int(beyond.sum()), 'point')} outside the fitted domain of "
                f"{self.axis.name!r}, {self.axis.show(domain[0])} to {self.axis.show(domain[1])}. "
                "predict and band go beyond it with extrapolate=True."
            )
        return replace(self, points=np.where(beyond, np.nan, self.points))

    @property
    def finite(self) -> Array:
        """The points, with some valid one in the place of each NaN."""
        missing = np.isnan(self.points)
        return np.where(missing, 0 if missing.all() else np.nanmin(self.points), self.points)

    def blank(self, values: Any) -> Any:
        """Values (..., m) at `finite`, with NaN where there is no point."""
        missing = np.isnan(self.points)
        return np.where(missing, np.nan, values) if missing.any() else values


def value_attrs(data: xr.DataArray, *derivatives: tuple[Axis, int]) -> dict[Hashable, Any]:
    """The input's attributes, with name and units changed to fit any derivatives."""
    attrs = dict(data.attrs)
    for axis, order in derivatives:
        if axis.is_time:
            attrs["time_unit"] = "days"
        if order:
            power = "" if order == 1 else str(order).translate(str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹"))
            attrs["long_name"] = f"d{power}({attrs.get('long_name', data.name or 'value')})/d({axis.name}){power}"
            units = attrs.pop("units", None)
            if units or axis.unit:
                attrs["units"] = f"{units or 1}/{axis.unit or axis.name}{power}"
            for key in ("standard_name", "valid_range", "valid_min", "valid_max", "actual_range"):
                attrs.pop(key, None)
    return attrs


def band_dataset(estimate: xr.DataArray, se: xr.DataArray, critical: Any, **attrs: Any) -> xr.Dataset:
    """The four variables of every band. `critical` is a number, or an array over some of the dimensions."""
    half = se.variable * getattr(critical, "variable", critical)
    parts = {"estimate": estimate.variable, "se": se.variable}
    parts |= {"lower": estimate.variable - half, "upper": estimate.variable + half}
    clashes = [name for name in parts if name in estimate.coords]
    if clashes:
        raise ValueError(f"A band has its own {some(clashes)}. Rename the data's coordinate of that name.")
    out = xr.Dataset(
        {name: (part.dims, part.data, dict(estimate.attrs)) for name, part in parts.items()}, estimate.coords
    )
    # NetCDF has no booleans.
    return out.assign_attrs({**estimate.attrs, **{k: int(v) if isinstance(v, bool) else v for k, v in attrs.items()}})
