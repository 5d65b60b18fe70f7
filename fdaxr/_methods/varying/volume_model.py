"""The trajectories of a varying smoother in an image or volume, and their variance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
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
from .folds import dealt
from .model import VaryingModel
from .volume import by_location, clusters_of, columns_of, lattice_of, step_two

_UNFELT = 1e-9  # a location's weight in the smooth at another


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
        model = self.model
        if model.options.method == "separate":
            task = partial(model.separate.se, deriv=self.deriv.along, kind="total" if kind == "robust" else kind)
            # A panel asks for one location after another, at the same points.
            se = (
                task(points)
                if self.rows is None
                else model.cache.get("se", lambda *_: task(points), points, kind, self.deriv, model.record)[self.rows]
            )
        else:
            design, (variance, bias) = model.t_design(points, self.deriv.along), model.variance_and_bias(self.rows)
            se = np.sqrt(
                variance @ (design @ model.separate.t.coef).T ** 2 + (bias @ design.T) ** 2 * (kind != "conditional")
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
        assert self.record.choices.axes is not None
        return lattice_of(self.source, self.separate, self.record.choices.axes, self.cache)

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
    def _everywhere(self) -> tuple[Array, Array]:
        variance, expected = self._through(self._step_two, slice(None))
        return variance, expected - self.local

    def variance_and_bias(self, rows: Array | None) -> tuple[Array, Array]:
        """Appendix G: the variance (L, k) of each direction along the predictor; and the bias of the coefficients.

        A few `rows` need only their own weights in step 2, and not the whole volume smoothed for every subject.
        """
        if rows is None:
            return self._everywhere
        valid, lam = self.separate.valid, np.exp(self.record.log_lam_s or 0)
        weights = self._lattice.smoother(lam, transposed=True)(np.flatnonzero(valid) == rows[:, None])
        near = (np.abs(weights) > _UNFELT).any(axis=0)
        variance, expected = self._through(partial(np.matmul, weights[:, near]), np.flatnonzero(valid)[near])
        return np.where(valid[rows, None], variance, np.nan), expected - self.local[rows]

    def _through(self, smooth: Callable[[Array], Array], among: Array | slice) -> tuple[Array, Array]:
        """The variance and the expected coefficients, after a step 2 that will `smooth` images of these locations."""
        separate, t, sample, coef = self.separate, self.separate.t, self.by_location, self.local[among]
        self.curves.in_memory("band", load=False)
        shrink, design, values = t.shrinkage(separate.rho[among]).T, t.basis(t.points), np.asarray(sample.values[among])
        counts, df = separate.counts[among], self.record.df[among]
        size, variance = np.sqrt(len(t.points) / np.maximum(counts, 1) / np.maximum(counts - df, 1)), np.zeros(1)
        weights = np.ones((1, len(t.points))) if t.clusters is None else t.clusters.weights(t.values, separate.kept)
        mixes = np.eye(len(t.points)) if t.clusters is None else t.clusters.contrasts(np.eye(len(t.points)))
        for mix, weight in zip(progress(mixes, "Band"), weights.T, strict=True):
            own = np.flatnonzero(mix)
            residual = np.nan_to_num(values[:, own] / sample.scale - coef @ design[own].T) @ mix[own] * size
            variance = variance + smooth(shrink * weight * residual[:, None]) ** 2
        return variance, smooth(shrink * (coef @ (design.T @ t.values)) @ t.coef.T)

    def held_out_errors(self, held: Array) -> Array:
        own = self.by_location
        rest = replace(own, points=own.points[~held], values=own.values[:, ~held])
        census = replace(self.curves.census, used=np.ones(len(rest.points), bool))
        fewer = replace(self.curves, sample=rest, census=census, columns=columns_of(self.curves)[~held])
        other = VolumeModel.estimated(fewer, self.options)
        return np.asarray(own.values[:, held]) - own.scale * other.local @ other.t_design(own.points[held]).T
