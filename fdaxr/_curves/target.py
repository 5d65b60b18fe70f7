"""The points at which a result is wanted."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._core.basis import Basis
from .._notices import warn
from .axis import Axis, outside, plain
from .checks import brief, plural
from .curves import Curves
from .labels import Dimension, Layout, matched
from .results import value_attrs
from .units import magnitude, stripped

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
        return cls(axis, points, Dimension.of(name, axis.zoned(axis.decode(points)), axis.attrs))

    @classmethod
    def even(cls, axis: Axis, domain: tuple[float, float], size: int = GRID_SIZE) -> Target:
        return cls.on(axis, np.linspace(*domain, size))

    @classmethod
    def default(cls, curves: Curves) -> Target:
        """The data's grid, or an even one for ragged curves."""
        if curves.ragged:
            return cls.even(curves.axis, curves.domain)
        data, along = curves.data, curves.along
        coords = {name: part for name, part in data.coords.variables.items() if part.dims == (along,)}
        return cls(curves.axis, curves.points, Dimension(along, coords))

    @classmethod
    def observed(cls, curves: Curves, basis: Basis) -> Target:
        """The data's own points, as far as a basis covers them."""
        return cls(curves.axis, curves.points, cls.default(curves).dimension).covered(basis, quiet=True)

    @classmethod
    def grid(cls, curves: Curves, basis: Basis) -> Target:
        """Where a fit's functions are shown: the default, as far as a basis covers it."""
        return cls.default(curves) if curves.ragged else cls.observed(curves, basis)

    @classmethod
    def at(cls, axis: Axis, at: object, layout: Layout | None = None, argument: str = "at") -> Target:
        if isinstance(at, Target):
            return at
        numbers = magnitude(at, axis.unit, argument)
        at = (
            stripped(at, argument, {None: axis.unit}) if isinstance(at, xr.DataArray) and numbers is not at else numbers
        )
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
        dimension = replace(Dimension.of(axis.name, axis.zoned(labels), axis.attrs), scalar=points.ndim == 0)
        return cls(axis, np.atleast_1d(points), dimension)

    def renamed(self, name: Hashable) -> Target:
        """The same points under another name, without any other coordinates."""
        labels = plain(self.dimension.coords[self.axis.name])
        attrs = dict(self.axis.attrs)
        if name != self.axis.name and "long_name" in attrs:  # or both axes of a surface would read the same
            attrs["long_name"] = f"{attrs['long_name']} ({name})"
        return replace(
            self, dimension=replace(Dimension.of(name, self.axis.zoned(labels), attrs), scalar=self.dimension.scalar)
        )

    def covered(self, basis: Basis, quiet: bool = False) -> Target:
        """Blank the points that lie beyond a basis. A periodic one has no ends."""
        return self if basis.periodic else self.within(basis.domain, quiet)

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

    def blank(self, values: Array) -> Array:
        """Values (..., m) at `finite`, with NaN where there is no point."""
        missing = np.isnan(self.points)
        return np.where(missing, np.nan, values) if missing.any() else values


def label_curves(
    curves: Curves, layout: Layout, values: Array, target: Target, *derivatives: tuple[Axis, int]
) -> xr.DataArray:
    """Label curves (n, m) that were computed at `target.finite`, on the scale of the sample."""
    data, scale = curves.data, curves.sample.scale
    values = target.blank(values if scale == 1 else values * scale)
    return layout.wrap(values, target.dimension, name=data.name, attrs=value_attrs(data, *derivatives))
