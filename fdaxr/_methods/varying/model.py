"""What varying smoothers on lines and in volumes share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..._core.arrays import Array, slices
from ..._core.bands import pointwise_critical
from ..._core.varying.clusters import Clusters
from ..._curves import checks
from ..._curves.attributes import Attrs
from ..._curves.axis import Axis
from ..._curves.checks import brief
from ..._curves.labels import Dimension, Layout, require_array
from ..._curves.sample import Sample
from ..._curves.specs import Spaced
from ..._curves.target import Target
from ..._curves.variables import from_table
from ..automatic import is_periodic
from ..cache import Cache
from ..model import Model
from ..prediction import require_degree
from ..smooth.tuning import per_df
from .defaults import predictor_problem, predictor_support
from .estimate import estimate
from .options import VaryingOptions
from .record import VaryingRecord
from .separate import Separate


class VaryingModel(Model[VaryingOptions, VaryingRecord]):
    KIND = "varying_smoother"
    BANDS = ("robust", "total", "conditional")
    estimate = staticmethod(estimate)

    @property
    @abstractmethod
    def axis(self) -> Axis:
        """Of the predictor."""

    @property
    @abstractmethod
    def t(self) -> Array:
        """Every subject's predictor, with NaN for those that have none."""

    @property
    @abstractmethod
    def by_location(self) -> Sample:
        """The responses of the subjects in use, as a curve along the predictor for each location."""

    @property
    @abstractmethod
    def clusters(self) -> Clusters | None:
        """Of the subjects in use."""

    @property
    def units(self) -> int:
        return len(self.by_location.points if self.clusters is None else self.clusters.sizes)

    @property
    @abstractmethod
    def local(self) -> Array:
        """(locations, Kt): the coefficients of each one's trajectory."""

    @abstractmethod
    def label_locations(self, values: Array, name: str, attrs: Attrs) -> xr.DataArray: ...

    @abstractmethod
    def leverage(self) -> xr.DataArray: ...

    @abstractmethod
    def held_out_errors(self, held: Array) -> Array:
        """The errors on some of the subjects in use of a fit to the others, in the data's units."""

    @cached_property
    def separate(self) -> Separate:
        """Step 1."""
        support = predictor_support(self.axis, self.by_location, self.cache)
        problem = predictor_problem(support, self.by_location, self.record.choices.along_t, self.cache)
        solved, given = self.record.separate, self.options.by_location and self.options.lam_t is not None
        return Separate(problem, solved.rho if given or self.clusters else None, solved, self.clusters)

    @cached_property
    def tested(self) -> Separate:
        """Step 1 for the test of linearity. A penalty that was chosen for the bends it finds would find too many."""
        along_t, support = self.record.choices.along_t, predictor_support(self.axis, self.by_location, self.cache)
        follows = getattr(along_t.basis, "knots", None) == "data" and not is_periodic(along_t.basis)
        if not (follows and support.lopsided and self.options.predictor_penalty is None):
            return self.separate
        fixed = replace(along_t, penalty=Spaced(2))  # it has power both where the subjects crowd and where they are few
        return replace(self.separate, problem=predictor_problem(support, self.by_location, fixed, Cache()))

    def new_points(self, new: object, extrapolate: bool, taken: set[Hashable]) -> tuple[Layout, Array]:
        """Values of the predictor with their labels; NaN outside the fitted domain."""
        name, given = self.axis.name, from_table(new, self.curves)
        if isinstance(given, xr.Dataset | Mapping):
            if name not in given:
                raise ValueError(f"new must hold the predictor {brief(name)}.")
            given = given[name]
        if isinstance(given, xr.DataArray):
            array = require_array("new", given, {None: self.axis.attrs.get("units")})
        else:
            dimension = Target.at(self.axis, given, argument="new").dimension
            array = xr.DataArray(dimension.coords[name], dimension.coords)
            array = array[0] if dimension.scalar else array
        if taken & set(array.dims):
            raise ValueError(f"new must not run along the locations' {checks.some(taken & set(array.dims))}.")
        target = Target(self.axis, self.axis.encode(array, "new").ravel(), Dimension(name, {}))
        array = array if name in array.coords else array.assign_coords({name: array.variable})
        return Layout(array, array.dims), (target if extrapolate else target.covered(self.record.t_basis)).points

    def t_design(self, t: Array, deriv: int = 0) -> Array:
        """The basis along the predictor, with a row of NaN where that is missing."""
        basis = self.record.t_basis
        require_degree(basis, deriv)
        return basis(np.where(np.isnan(t), basis.start, t), deriv) + 0 * t[:, None]

    def bonferroni(self, level: float | None) -> float | None:
        """The multiplier of a band that holds at all locations at once."""
        return None if level is None else float(pointwise_critical(1 - (1 - level) / self.separate.valid.sum()))

    @property
    def error_df(self) -> float:
        return self.units - float(np.nanmean(self.record.df))

    def noise_at(self, t: Array, blurred: bool = False) -> Array:
        """The variance of the residuals at these values of the predictor, over its mean; or as it reaches the fit."""
        trend = self.separate.noise_trend
        if trend is None:
            return np.ones(len(t))
        return (trend.blurred(float(np.nanmean(self.record.df))) if blurred else trend)(t)

    def robust(self, t: Array, kind: str) -> Array:
        """The factor that this kind of band puts on the standard errors."""
        return np.sqrt(self.noise_at(t, blurred=True)) if kind == "robust" else np.ones(len(t))

    @property
    def default_band(self) -> str:
        return "total" if self.options.of_format_1 else "robust"

    @cached_property
    def squares(self) -> Array:
        """(locations, 2): the sums of squares about the fit, and about the mean."""
        return self.separate.squares(self.local, self.cache)

    @cached_property
    def noise(self) -> Array:
        """The residual variance at each location."""
        return per_df(self.squares[:, 0], self.record.separate.count - self.record.df)

    @property
    def total_squares(self) -> Array:
        return self.squares.sum(axis=0)

    @property
    def r2(self) -> float:
        """(38)."""
        residual, total = self.total_squares
        return 1 - residual / total if total > 0 else np.nan

    def peaks(self, coef: Array) -> tuple[Array, Array]:
        """Where each of some trajectories is highest, and whether that is at an end."""
        basis = self.record.t_basis
        seen, where, edge = self.separate.t.points, np.empty(len(coef)), np.empty(len(coef), bool)
        grid = basis.grid(401) if basis.periodic else np.linspace(seen.min(), seen.max(), 401)
        design = basis(grid).T
        for rows in slices(len(coef), len(grid)):
            values = np.nan_to_num(coef[rows] - coef[rows, :1] * basis.constant) @ design
            best = values.argmax(axis=1)
            edge[rows] = ((best == 0) | (best == len(grid) - 1)) & (not basis.periodic)
            low, middle, high = np.take_along_axis(values, np.clip(best[:, None] + [-1, 0, 1], 0, len(grid) - 1), 1).T
            bend = np.where(edge[rows] | (low + high >= 2 * middle), np.inf, low + high - 2 * middle)
            where[rows] = grid[best] + (low - high) / (2 * bend) * (grid[1] - grid[0])
        return where + 0 * coef[:, 0], edge & ~np.isnan(coef[:, 0])
