"""Warps and aligned curves, at any points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from ..._core.alignment import Template
from ..._core.arrays import Array, trapezoid_weights
from ..._core.basis import Basis
from ..._core.joining import mean_of
from ..._core.noise import Residuals
from ..._core.warping import Warps
from ..._curves.curves import Curves, new_curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.variables import rows_of
from ..model import Model
from ..prediction import Derivative, Errors, Predicted
from ..smooth.model import SmoothModel
from . import landmarks
from .estimate import aligned, estimate
from .options import RegisterOptions
from .record import RegisterRecord
from .smoothing import AboutMean, Smoothed, cycle_of, smoothing

_REACH = 0.05  # of the domain: how far a curve is continued beyond its own first and last values


def _reach(sample: Sample, basis: Basis) -> Array:
    """(n, 2): the stretch in which each curve is known."""
    seen = ~np.isnan(sample.values)
    if basis.periodic:
        return np.tile([-np.inf, np.inf], (len(seen), 1))
    points = np.broadcast_to(sample.points, seen.shape)
    first, last = points.min(axis=1, where=seen, initial=np.inf), points.max(axis=1, where=seen, initial=-np.inf)
    margin = np.maximum(_REACH * basis.width, 3 * (last - first) / np.maximum(seen.sum(axis=1), 1))
    slack = 1e-7 * basis.width
    return np.column_stack([first - margin, last + margin]).clip(basis.start - slack, basis.domain[1] + slack)


@dataclass(frozen=True, eq=False)
class Aligned(Predicted):
    """Smoothed curves, or their derivative on their own axis, read at their warps."""

    smoothed: Predicted
    basis: Basis
    coef: Array
    reach: Array

    def warps(self, points: Array) -> Array:
        return points + self.basis.width * self.basis.evaluate(self.coef, points)

    def _own(self, points: Array) -> tuple[Array, Array]:
        """Each curve's own points, and 1 or NaN for whether it is known there."""
        own = self.warps(points)
        known = (self.reach[:, :1] <= own) & (own <= self.reach[:, 1:])
        return np.where(np.isnan(own), self.basis.start, own), np.where(known, 1, np.nan)

    def values(self, points: Array) -> Array:
        own, known = self._own(points)
        return self.smoothed.values(own) * known

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        own, known = self._own(points)
        errors = self.smoothed.errors(own, kind, simultaneous)
        return replace(errors, se=errors.se * known)

    def scatter(self, points: Array) -> Array:
        return self.smoothed.scatter(self._own(points)[0])


class RegisterModel(Model[RegisterOptions, RegisterRecord]):
    KIND = "register"
    BANDS = SmoothModel.BANDS
    estimate = staticmethod(estimate)

    @cached_property
    def smooth(self) -> SmoothModel:
        options = smoothing(self.source, cycle_of(self.source, self.options), self.options.deriv)
        return AboutMean(
            self.source, options, self.record.smoothed, self.cache.nested("smooth"), centre=self.record.centre
        )

    @cached_property
    def smoothed(self) -> Smoothed:
        return Smoothed(self.smooth.predicted(None, Derivative(self.options.deriv), False))

    @property
    def basis(self) -> Basis:
        return self.record.smoothed.basis

    @property
    def residuals(self) -> Residuals:
        return self.smooth.residuals

    @property
    def lam(self) -> float | None:
        template = self.record.template
        if template is None or self.options.lam is not None:
            return self.options.lam
        return float(1 / template.timing[int(self.options.kind == "smooth")])

    @cached_property
    def _reach(self) -> Array:
        return _reach(self.sample, self.basis)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Aligned:
        return self.of_new(new, deriv, extrapolate, None)

    def of_new(self, new: object, deriv: Derivative, extrapolate: bool, marks: xr.DataArray | str | None) -> Aligned:
        record = self.record
        if marks is not None and (new is None or record.targets is None):
            raise ValueError("landmarks applies only to new curves, and after a fit with landmarks. Leave it out.")
        if new is None:
            own, coef = self.smoothed, record.coef
        else:
            new = new_curves(new, self.curves).compute()
            own = Smoothed(self.smooth.predicted(new, Derivative(self.options.deriv), False))
            coef = self._by_values(own, record.template) if record.template else self._by_landmarks(own, marks)
        reach = np.full((1, 2), [-np.inf, np.inf]) if extrapolate else _reach(own.sample, self.basis)
        return Aligned(own.curves.layout, deriv, replace(own.curves, deriv=deriv), record.basis, coef, reach)

    def _by_values(self, new: Smoothed, template: Template) -> Array:
        warps = Warps(self.record.basis)
        return aligned(new, new.rows, warps, template, self.record.standard) @ warps.directions.T

    def _by_landmarks(self, new: Smoothed, given: xr.DataArray | str | None) -> Array:
        targets, layout, axis = self.record.targets, new.curves.layout, self.curves.axis
        given = self.options.landmarks if given is None and isinstance(self.options.landmarks, str) else given
        if given is None or targets is None:
            raise ValueError("This fit aligns by landmarks, so new curves need theirs: transform(new, landmarks=...).")
        marks = landmarks.read(layout, given, axis, self.basis)
        if marks.shape[1] != len(targets):
            raise ValueError(f"landmarks has {marks.shape[1]} for each curve, and the fit has {len(targets)}.")
        if self.options.kind == "shift":
            return landmarks.shifts(marks, targets, self.basis)[1]
        return landmarks.bends(layout, axis, marks, targets, self.basis, balanced=False)[1]

    def some(self, rows: Array, deriv: Derivative) -> Aligned:
        own = self.smooth.some(rows, deriv), self.record.basis, self.record.coef[rows], self._reach[rows]
        return Aligned(Layout.numbered(len(rows)), deriv, *own)

    def applied(self, other: Curves) -> tuple[SmoothModel, Aligned]:
        """Another variable, smoothed by itself and read at these warps."""
        layout = self.curves.layout
        if not set(layout.dims) <= set(other.layout.dims):
            raise ValueError(f"other must have the fit's curves, which are counted along {layout.dims!r}.")
        other = other.measured_as(self.curves.axis, "other")
        cycle = (self.basis.start, self.basis.width) if self.basis.periodic else None
        smooth = AboutMean.of(SmoothModel.estimated(other, smoothing(other, cycle, self.options.deriv)))
        coef, curves = (
            self.record.coef[rows_of(other.layout, layout, "the fit")],
            smooth.predicted(None, Derivative(), False),
        )
        return smooth, Aligned(
            other.layout, Derivative(), curves, self.record.basis, coef, _reach(other.sample, smooth.basis)
        )

    @cached_property
    def scatter(self) -> tuple[Array, Array]:
        """Each of some curves' integrated squared distance from the mean, before and after, on its own axis."""
        own, grid = self.some(self.looked_at, Derivative(self.options.deriv)), self.smoothed.on_axis(self.smoothed.grid)
        still, weights = replace(own, coef=0 * own.coef), trapezoid_weights(self.smoothed.grid)
        before, after = (
            np.nansum((values - mean_of(values)) ** 2 * np.gradient(part.warps(grid), grid, axis=1) * weights, axis=1)
            for part, values in ((still, still.values(grid)), (own, own.values(grid)))
        )
        return before, after

    @property
    def looked_at(self) -> Array:
        """The curves that `scatter` has: all, or 2,000 of them."""
        return self.smoothed.rows[:: -(-len(self.smoothed.rows) // 2000)]

    @property
    def timing(self) -> float:
        before, after = (own.sum() for own in self.scatter)
        return float(max(1 - after / before, 0)) if before > 1e-20 * self.record.standard[1] ** 2 else 0.0
