"""The trajectories of a varying smoother in an image or volume, and their variance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._core.varying.clusters import Clusters
from ..._core.varying.lattice import Lattice
from ..._curves import checks
from ..._curves.attributes import Attrs
from ..._curves.axis import Axis
from ..._curves.labels import Dimension, Layout
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..._notices import progress
from ..prediction import Deriv, Derivative, Errors, Predicted, Prediction
from .model import VaryingModel
from .separate import dealt
from .volume import by_location, clusters_of, columns_of, lattice_of, step_two


def _times(design: Array, coef: Array) -> Array:
    return coef @ design.T


@dataclass(frozen=True, eq=False)
class Trajectories(Predicted):
    """A curve along the predictor for each location."""

    model: VolumeModel
    rows: Array | None = None  # some of the locations

    def values(self, points: Array) -> Array:
        model, sample = self.model, self.model.curves.sample
        task = partial(_times, model.t_design(points, self.deriv.along))
        if self.rows is not None:
            return task(model.local[self.rows])
        return sample.lazily(task, len(points), model.local) if sample.lazy else task(model.local)

    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        model, rows = self.model, slice(None) if self.rows is None else self.rows
        if model.options.method == "separate":
            task = partial(model.separate.se, deriv=self.deriv.along, kind="total" if kind == "robust" else kind)
            # A panel asks for one location after another, at the same points.
            se = (
                task(points)
                if self.rows is None
                else model.cache.get("se", lambda *_: task(points), points, kind, self.deriv, model.record)[rows]
            )
        else:
            design, (variance, bias) = model.t_design(points, self.deriv.along), model.variance_and_bias
            se = np.sqrt(
                variance[rows] @ (design @ model.separate.t.coef).T ** 2
                + (bias[rows] @ design.T) ** 2 * (kind != "conditional")
            )
        return Errors(se * model.robust(points, kind), model.bonferroni(simultaneous), model.error_df)

    def scatter(self, points: Array) -> Array:
        return self.model.noise[:, None] * self.model.noise_at(points)


class VolumeModel(VaryingModel):
    @property
    def axis(self) -> Axis:
        return self.curves.axis

    @property
    def t(self) -> Array:
        return self.curves.points

    @property
    def by_location(self) -> Sample:
        return by_location(self.source, self.cache)

    @property
    def clusters(self) -> Clusters | None:
        return clusters_of(self.source, self.options, self.cache)

    @property
    def basis(self) -> Basis:
        return self.record.t_basis

    @property
    def local(self) -> Array:
        return self.record.coef

    @cached_property
    def _lattice(self) -> Lattice:
        return lattice_of(self.source, self.separate, self.record.choices.axes)

    def _step_two(self, images: Array) -> Array:
        log_lam = self.record.log_lam_s
        return images if log_lam is None else step_two(self._lattice, log_lam, images)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        return Trajectories(self.curves.layout, deriv, self)

    def folds(self, count: int, seed: int) -> xr.DataArray:
        folds = np.full(len(self.t), -1)
        folds[columns_of(self.source)] = dealt(self.by_location, self.clusters, seed) % count
        return xr.DataArray(folds, dims=[self.source.along])

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        return Trajectories(Layout.numbered(len(rows)), deriv, self, rows)

    def prediction(self, new: object, at: object, deriv: Deriv, extrapolate: bool) -> Prediction:
        """Here the curves run along the predictor, so `new` gives their points."""
        checks.unused("to images or volumes; use sel or interp on the result", at=at)
        if not isinstance(deriv, Mapping) and deriv != 0:
            raise ValueError(
                f"For a volume, write deriv={{{self.axis.name!r}: 1}}. Along the locations, use differentiate on "
                "the result."
            )
        predicted = self.predicted(None, Derivative.read(deriv, self.curves.dim, self.basis), extrapolate)
        if new is None:
            return Prediction(self.curves, predicted, Target.observed(self.curves, self.basis))
        layout, t = self.new_points(new, checks.flag("extrapolate", extrapolate), set(self.curves.layout.dims))
        if len(layout.dims) > 1:
            raise ValueError("For a volume, new must be one value of the predictor or a list of them.")
        own = layout.data if layout.dims else layout.data.expand_dims([self.axis.name])
        dimension = Dimension(own.dims[0], {name: part.variable for name, part in own.coords.items()}, not layout.dims)
        return Prediction(self.curves, predicted, Target(self.axis, t, dimension))

    def label_locations(self, values: Array, name: str, attrs: Attrs) -> xr.DataArray:
        return self.curves.layout.wrap(values.copy(), name=name, attrs=attrs)

    def leverage(self) -> xr.DataArray:
        curves, subjects = self.curves, len(self.t)
        values = np.full((curves.layout.size, subjects), np.nan)
        values[:, columns_of(curves)] = self._step_two(self.separate.leverage())
        leverage = curves.like_data(values).rename("leverage")
        return leverage.drop_attrs(deep=False).assign_attrs(long_name="pointwise leverage")

    @cached_property
    def variance_and_bias(self) -> tuple[Array, Array]:
        """Appendix G: the variance (L, k) of each direction along the predictor; and the bias of the coefficients."""
        separate, t, sample, coef = self.separate, self.separate.t, self.by_location, self.local
        self.curves.in_memory("band", load=False)
        shrink, design, values = t.shrinkage(separate.rho).T, t.basis(t.points), np.asarray(sample.values)
        size = np.sqrt(len(t.points) / np.maximum(separate.counts, 1) / np.maximum(separate.counts - self.record.df, 1))
        variance = np.zeros(shrink.shape)
        weights = np.ones((1, len(t.points))) if t.clusters is None else t.clusters.weights(t.values, separate.kept)
        mixes = np.eye(len(t.points)) if t.clusters is None else t.clusters.contrasts(np.eye(len(t.points)))
        for mix, weight in zip(progress(mixes, "Band"), weights.T, strict=True):
            own = np.flatnonzero(mix)
            residual = np.nan_to_num(values[:, own] / sample.scale - coef @ design[own].T) @ mix[own] * size
            variance += self._step_two(shrink * weight * residual[:, None]) ** 2
        return variance, self._step_two(shrink * (coef @ (design.T @ t.values)) @ t.coef.T) - coef

    def held_out_errors(self, held: Array) -> Array:
        own = self.by_location
        rest = replace(own, points=own.points[~held], values=own.values[:, ~held])
        census = replace(self.curves.census, used=np.ones(len(rest.points), bool))
        fewer = replace(self.curves, sample=rest, census=census, columns=columns_of(self.curves)[~held])
        other = VolumeModel.estimated(fewer, self.options)
        return np.asarray(own.values[:, held]) - own.scale * other.local @ other.t_design(own.points[held]).T
