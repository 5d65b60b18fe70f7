"""The surface of a varying smoother on a line of locations, and its variance."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, dot, slices, symmetric_root, trapezoid_weights
from ..._core.bands import path_length, tube_critical
from ..._core.basis import Basis
from ..._core.varying.clusters import Clusters
from ..._core.varying.surface import Operator
from ..._curves.attributes import Attrs
from ..._curves.axis import Axis, outside
from ..._curves.labels import Layout, labelled
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..._notices import FdaxrWarning
from ..prediction import Derivative, Errors, Predicted
from ..smooth.tuning import per_df
from .estimators import held_out_covariance, two_step
from .folds import FOLDS, dealt, folds_of
from .line import Line, clusters_of, read_table
from .model import VaryingModel
from .table import Table


def _times(surface: Array, design: Array) -> Array:
    return design @ surface


@dataclass(frozen=True, eq=False)
class Sections(Predicted):
    """Curves along the locations, each at one value of the predictor."""

    model: LineModel
    t: Array
    lazy: bool = False

    @property
    def _order_t(self) -> int:
        return self.deriv.across.get(self.model.axis.name, 0)

    @property
    def slopes(self) -> list[tuple[Axis, int]]:
        return [(self.model.axis, self._order_t)]

    def values(self, points: Array) -> Array:
        model, design = self.model, self.model.t_design(self.t, self._order_t)
        if points.ndim == 2:
            return model.along_s(design @ model.record.coef, points, self.deriv.along)
        surface = model.along_s(model.record.coef, points, self.deriv.along)
        if self.lazy:
            return model.curves.sample.lazily(partial(_times, surface), len(points), design)
        return design @ surface

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        model = self.model
        if model.options.method == "separate":
            found = self._separate_errors(points, "total" if kind == "robust" else kind, simultaneous)
        else:
            found = self._surface_errors(points, kind, simultaneous)
        return Errors(found.se * model.robust(self.t, kind)[:, None], found.critical, model.error_df)

    def scatter(self, points: Array) -> Array:
        model, known = self.model, ~np.isnan(self.model.noise)
        along = np.interp(points, model.table.grid[known], model.noise[known]) if known.any() else np.nan * points
        return model.noise_at(self.t)[:, None] * along

    def _surface_errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        model, basis, order = self.model, self.model.basis, self.deriv.along
        covariance = model.covariance(kind).reshape(2 * model.record.coef.shape)
        design, fine = model.t_design(self.t, self._order_t), basis.fine(max(200, 3 * basis.size))
        se, lengths = np.empty((len(design), points.shape[-1])), np.zeros(len(design))
        for rows in slices(len(design), basis.size * max(model.record.coef.size, points.shape[-1], 200)):
            each = np.einsum("iatb,it->iab", np.tensordot(design[rows], covariance, 1), design[rows])
            along = basis(points if points.ndim == 1 else points[rows], order)
            se[rows] = np.sqrt(np.maximum(dot(along @ each, along), 0))
            if simultaneous is not None:
                lengths[rows] = path_length(basis.unit(fine, order) @ symmetric_root(np.nan_to_num(each)))
        return Errors(se, None if simultaneous is None else tube_critical(lengths, simultaneous))

    def _separate_errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        if self.deriv.along:
            raise ValueError("Separate smooths have no band for a derivative along the locations. Use method='2s-pen'.")
        model = self.model
        on_grid = model.separate.se(np.nan_to_num(self.t, nan=model.record.t_basis.start), self._order_t, kind).T
        return Errors(model.along_s(on_grid, points) + 0 * self.t[:, None], model.bonferroni(simultaneous))


class LineModel(VaryingModel):
    @cached_property
    def _data(self) -> tuple[Axis, Table]:
        return read_table(self.source, self.options, self.cache)

    @property
    def axis(self) -> Axis:
        return self._data[0]

    @property
    def table(self) -> Table:
        return self._data[1]

    @property
    def t(self) -> Array:
        return self.table.t

    @property
    def by_location(self) -> Sample:
        return self.table.by_location

    @property
    def clusters(self) -> Clusters | None:
        return clusters_of(self.table, self.options, self.cache)

    @property
    def basis(self) -> Basis:
        assert self.record.s_basis is not None
        return self.record.s_basis

    @property
    def covariates(self) -> Mapping[Hashable, Axis]:
        return {self.axis.name: self.axis}

    def along_s(self, coef: Array, points: Array, deriv: int = 0) -> Array:
        """Rows of coefficients along s, at shared or own points. A separate smooth that is NaN spoils no other."""
        if self.options.method != "separate":
            return self.basis.evaluate(coef, points, deriv)
        grid, own = self.table.grid, np.atleast_2d(points)
        left = np.clip(np.searchsorted(grid, own, "right") - 1, 0, len(grid) - 2)
        along = (own - grid[left]) / (grid[left + 1] - grid[left])
        first, last = (np.take_along_axis(coef, left + step, 1) for step in (0, 1))
        if deriv:
            return (last - first) / (grid[left + 1] - grid[left])
        return np.where(along == 0, first, np.where(along == 1, last, first + along * (last - first)))

    @cached_property
    def local(self) -> Array:
        return self.along_s(self.record.coef, self.table.grid).T

    def surface(self, t: Array, points: Array) -> Array:
        """f at values of the predictor (n,), and at shared or own locations."""
        return Sections(Layout.numbered(len(t)), Derivative(), self, t).values(points)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        curves = self.curves
        if new is not None:
            layout, t = self.new_points(new, extrapolate, {curves.dim, curves.along})
            return Sections(layout, deriv, self, t)
        # A curve without values may lie outside the fitted range.
        t = self.t if extrapolate else np.where(outside(self.t, self.record.t_basis.domain), np.nan, self.t)
        return Sections(curves.layout, deriv, self, t, curves.sample.lazy)

    def folds(self, count: int, seed: int) -> xr.DataArray:
        folds = np.full(self.curves.layout.size, -1)
        folds[self.table.rows] = dealt(self.by_location, self.clusters, seed) % count
        return self.curves.layout.wrap(folds)

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        return Sections(Layout.numbered(len(rows)), deriv, self, self.t[rows])

    def label_locations(self, values: Array, name: str, attrs: Attrs) -> xr.DataArray:
        grid, own = self.table.grid, self.table.pooled or Target.default(self.curves)
        place = np.minimum(np.searchsorted(grid, own.finite), len(grid) - 1)
        values = np.where(grid[place] == own.points, values[place], np.nan)
        return labelled(values, own.dimension, name=name, attrs=attrs)

    @cached_property
    def _line(self) -> Line:
        choices = self.record.choices
        assert choices.along_s is not None
        return Line(self.table, self.separate, choices.along_t, choices.along_s, self.cache.copy())

    @cached_property
    def operator(self) -> Operator:
        """From the responses to Θ, at the record's tuning."""
        line, record, options = self._line, self.record, self.options
        if record.choices.by_reml is not None:
            return line.product.operator(record.choices.by_reml, record.choices.whitener)
        if options.by_components:
            projection = line.projection(record.log_lam_t, options.by_location)
            return projection.operator(options.method, record.count, line.rho_s(record.log_lam_s))
        return two_step(self.separate, line.s, line.rho_s(record.log_lam_s))

    def leverage(self) -> xr.DataArray:
        if self.options.method == "separate":
            coef = self.separate.leverage().T
        elif self.options.method == "2s-pen":
            coef = self.separate.leverage().T[:, self.separate.valid] @ self.operator.gather
        else:
            coef = self.operator.leverage()
        layout, target = self.curves.layout, self.table.pooled or Target.observed(self.curves, self.basis)
        values = np.full((layout.size, len(target.points)), np.nan)
        values[self.table.rows] = target.blank(self.along_s(coef, target.finite))
        return layout.wrap(values, target.dimension, name="leverage", attrs={"long_name": "pointwise leverage"})

    @cached_property
    def noise(self) -> Array:
        table = self.table
        if not table.scattered:
            return super().noise
        # The table averages a curve's values in a bin, which would hide some of their noise.
        block, size = self.curves.sample.block(table.rows), len(table.grid)
        residuals = (block.values - self.surface(self.t[table.rows], block.points))[block.seen]
        left = np.bincount(table.bins, minlength=size) - self.record.df
        return per_df(np.bincount(table.bins, residuals**2, size), left)

    @property
    def total_squares(self) -> Array:
        if not self.table.scattered:
            return trapezoid_weights(self.table.grid) @ self.squares
        block = self.curves.sample.block(self.table.rows)
        coef = self.t_design(self.t[self.table.rows]) @ self.record.coef
        mean = np.broadcast_to(coef.mean(axis=0), coef.shape)
        return np.array([np.nansum((block.values - self.along_s(part, block.points)) ** 2) for part in (coef, mean)])

    @cached_property
    def _residuals_and_bias(self) -> tuple[Array, Array]:
        """R, with RᵀR the covariance of a residual curve; and an estimate of the bias of Θ."""
        operator, n, valid = self.operator, len(self.table.rows), self.separate.valid
        if self.options.method == "2s-pen":
            self.curves.in_memory("band", load=False)
            values = self.by_location.block().values[valid].T
        else:
            values = self._line.complete
        fitted = operator.t.basis(operator.t.points) @ self.local[valid].T
        seen = np.count_nonzero(~np.isnan(values), axis=0)
        # Fewer values mean both a smaller sum of squares and a larger variance.
        residuals = np.nan_to_num(values - fitted) * np.sqrt(n / seen / np.maximum(seen - self.record.df[valid], 1))
        level = fitted.mean()
        centred = self.record.coef - level * np.outer(operator.t.basis.constant, self.basis.constant)
        return residuals, operator(fitted, level) - centred

    def _covariance(self, kind: str) -> Array:
        operator, whitener, (residuals, bias) = self.operator, self.record.choices.whitener, self._residuals_and_bias
        if kind == "conditional":  # Appendix G
            return operator.covariance(residuals, self.separate.kept)
        if whitener is not None and self.units >= FOLDS:
            folds = folds_of(self.separate, self.options.seed, self.cache)
            covariance = held_out_covariance(operator, whitener, residuals, folds, self.separate.kept)
        else:  # a direction that step 1 shrinks by h has the Bayesian variance h, where Appendix G has h²
            covariance = replace(operator, shrink=np.sqrt(operator.shrink)).covariance(residuals, self.separate.kept)
        if kind == "robust" and not self.options.is_tensor:
            left = operator.left_out(residuals, self.separate.kept, self.basis(self.table.grid[self.separate.valid]))
            covariance = covariance + np.outer(left, left)
        return covariance + np.outer(bias, bias)

    def covariance(self, kind: str) -> Array:
        """Of Θ, flattened."""
        return self.cache.get(f"{kind} covariance", lambda _: self._covariance(kind), self.record)

    def held_out_errors(self, held: Array) -> Array:
        curves, rows = self.curves, self.table.rows[held]
        t = self.t.copy()
        t[rows] = np.nan
        predictor = curves.layout.wrap(self.axis.decode(t), name=self.axis.name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FdaxrWarning)
            other = LineModel.estimated(curves, replace(self.options, predictor=predictor))
        block, moved = curves.sample.block(rows), other.axis.encode(self.axis.decode(self.t[rows]), "predictor")
        return (block.values - other.surface(moved, block.points)) * curves.sample.scale
