"""Varying smoothers on images and volumes. The fit's curves are the locations, and run along the predictor."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from ..._core.arrays import Array, slices
from ..._core.varying.lattice import Lattice, descend, order_of_axes
from ..._curves import checks
from ..._curves.axis import Axis, is_ordered
from ..._curves.checks import plural
from ..._curves.curves import Curves
from ..._curves.labels import Dimension, labelled
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..._notices import progress
from ..._plots import panes
from ..._plots import trajectories as draw
from ..._plots.marks import RED, Pane, Points, spread
from ..automatic import lam_attrs
from ..steps import Steps
from ..summary import Rows, figure
from .fit import VaryingSmootherFit
from .separate import Chosen, Separate


def _subjects(curves: Curves) -> Sample:
    """Without the subjects that have no values."""
    sample, used = curves.sample, curves.census.used
    return sample if used.all() else replace(sample, points=sample.points[used], values=sample.values[:, used])


def _coordinate(curves: Curves, dim: Hashable) -> tuple[Axis, Array]:
    """Positions along a dimension; without numbers or dates, its locations are evenly spaced."""
    own = curves.data[dim]
    own = own if is_ordered(own) else xr.DataArray(np.arange(len(own)))
    axis = Axis.of(own, dim)
    return axis, axis.encode(own, f"The coordinate {dim!r}")


def _lattice(curves: Curves, separate: Separate, legacy: bool) -> Lattice:
    layout, coordinates = curves.layout, []
    for dim, size in zip(layout.dims, layout.shape, strict=True):
        points = _coordinate(curves, dim)[1]
        if np.isnan(points).any() or len(np.unique(points)) < size:
            raise ValueError(f"The coordinate {dim!r} of a volume must have distinct values, and none missing.")
        coordinates.append(points)
    mask = separate.valid.reshape(layout.shape)
    if legacy:  # format 1 went by the names of the dimensions
        return Lattice(mask, coordinates, sorted(range(mask.ndim), key=lambda axis: str(layout.dims[axis])))
    return Lattice(mask, coordinates, order_of_axes(coordinates, separate.coef.mean(axis=1).reshape(layout.shape)))


def _choose(separate: Separate, lattice: Lattice, folds: Array) -> Chosen:
    loss = separate.held_out_loss(folds)
    return Chosen(float(np.log(descend(lambda lam: loss(lattice.smoother(lam))))), 0)


def _times(design: Array, coef: Array) -> Array:
    return coef @ design.T


class VolumeFit(VaryingSmootherFit):
    _methods = ("separate", "2s-pen")

    def _fit(
        self,
        predictor: None,
        method: Any,
        basis: Any,
        predictor_basis: Any,
        penalty: Any,
        predictor_penalty: Any,
        lam: Any,
        predictor_lam: Any,
        n_components: Any,
        seed: Any,
    ) -> None:
        curves, steps = self._curves, self._steps
        if method not in self._methods:
            raise ValueError(
                f"method={checks.brief(method)} is not for images or volumes, which take 'separate' or '2s-pen'."
            )
        checks.unused(
            "to images or volumes, which are smoothed location by location",
            basis=basis,
            penalty=penalty,
            n_components=n_components,
        )
        curves.require(purpose="varying_smoother")
        self._method, self._axis, self._t = method, curves.axis, curves.points
        log_lam, given = self._read_lams(lam, predictor_lam)
        problem = self._step_one(steps.run("subjects", _subjects, curves), 10, given)
        if given is not None:
            given = self._log_values(
                curves.layout.flatten(given, "predictor_lam")
                if isinstance(given, xr.DataArray)
                else checks.number("predictor_lam", given)
            )
        self._separate = steps.run(
            "separate", Separate, problem, None if given is None else given + problem.rough.log_scale
        )
        self._remark(None)
        self._how = "given"
        if method == "2s-pen":
            self._lattice = steps.run("lattice", _lattice, curves, self._separate, steps.legacy)
            if log_lam is None:
                folds = self._folds(checks.whole("seed", seed, 0))
                log_lam = steps.estimate("cv", Chosen, _choose, self._separate, self._lattice, folds).log_lam
                self._how = "by five-fold cross-validation"
        self._log_lam = log_lam
        self._coef = self._second(self._separate.coef)

    def _second(self, columns: Array) -> Array:
        """Step 2, for images (L, c)."""
        if self._log_lam is None:
            return columns
        valid, out = self._separate.valid, np.full(columns.shape, np.nan)
        smooth = self._lattice.smoother(np.exp(self._log_lam))
        for part in slices(columns.shape[1], len(columns)):
            out[valid, part] = smooth(columns[valid, part].T).T
        return out

    @property
    def _local(self) -> Array:
        return self._coef

    def _values(self, t: Array, deriv: int = 0) -> Any:
        design, sample = self._design(t, deriv) * self._curves.sample.scale, self._curves.sample
        return sample.lazily(partial(_times, design), len(t), self._coef) if sample.lazy else self._coef @ design.T

    def _at_data(self) -> Any:
        return self._values(self._own_target(self._separate.t.basis).points)

    def _by_location(self, values: Array, name: str, attrs: Mapping[Hashable, Any]) -> xr.DataArray:
        return self._curves.layout.wrap(values.copy(), name=name, attrs=attrs)

    @cached_property
    def _smoothed_df(self) -> Array:
        return self._second(self._separate.df[:, None])[:, 0]

    def _df(self) -> Array:
        return self._smoothed_df

    def leverage(self) -> xr.DataArray:
        curves, own = self._curves, self._second(self._separate.leverage())
        values = np.full((len(own), len(curves.points)), np.nan)
        values[:, (np.arange(len(curves.points)) if curves.columns is None else curves.columns)[curves.census.used]] = (
            own
        )
        return (
            curves.like_data(values)
            .rename("leverage")
            .drop_attrs(deep=False)
            .assign_attrs(long_name="pointwise leverage")
        )

    @property
    def predictor_lam(self) -> xr.DataArray:
        with np.errstate(over="ignore"):
            return self._by_location(
                np.exp(self._separate.rho - self._separate.t.rough.log_scale),
                "lam",
                self._lam_attrs() | lam_attrs(self._along_t.penalty),
            )

    @property
    def lam(self) -> xr.DataArray:
        if self._log_lam is None:
            return self.predictor_lam
        return labelled(
            np.exp(self._log_lam), name="lam", attrs={"long_name": "smoothing parameter λ, in steps of the grid"}
        )

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """Appendix G: the variance (L, k) of each direction along the predictor; and the bias of the coefficients."""
        separate, t, sample = self._separate, self._separate.t, self._separate.problem.sample
        self._curves.in_memory("band", load=False)
        shrink, design, values = t.shrinkage(separate.rho).T, t.basis(t.points), np.asarray(sample.values)
        size = np.sqrt(len(t.points) / np.maximum(separate.counts, 1) / np.maximum(separate.counts - self._df(), 1))
        variance = np.zeros(shrink.shape)
        for i in progress(range(len(t.points)), "Band"):
            residual = np.nan_to_num(values[:, i] / sample.scale - self._coef @ design[i]) * size
            variance += self._second(shrink * residual[:, None]) ** 2
        return variance, self._second(shrink * (self._coef @ (design.T @ t.values)) @ t.coef.T) - self._coef

    def _predict(self, new: Any, at: Any, deriv: Any, extrapolate: bool, band: tuple[float, bool, str] | None) -> Any:
        curves, basis = self._curves, self._separate.t.basis
        checks.unused("to images or volumes; use sel or interp on the result", at=at)
        if not isinstance(deriv, Mapping) and deriv != 0:
            raise ValueError(
                f"For a volume, write deriv={{{self._axis.name!r}: 1}}. Along the locations, use differentiate on "
                "the result."
            )
        (order,) = self._order(deriv, basis=basis)
        if new is None:
            dimension, t = Target.default(curves).dimension, self._own_target(basis).points
        else:
            layout, t = self._new_points(new, extrapolate, set(curves.layout.dims))
            if len(layout.dims) > 1:
                raise ValueError("For a volume, new must be one value of the predictor or a list of them.")
            own = layout.data if layout.dims else layout.data.expand_dims([self._axis.name])
            dimension = Dimension(
                own.dims[0], {name: part.variable for name, part in own.coords.items()}, not layout.dims
            )
        wrap = partial(curves.layout.wrap, name=curves.data.name, attrs=self._value_attrs((self._axis, order)))
        estimate = wrap(self._values(t, order), dimension)
        if band is None:
            return estimate
        level, simultaneous, kind = band
        design = self._design(t, order)
        if self._log_lam is None:
            se = self._separate.se(np.nan_to_num(t, nan=basis.start), order, kind) + 0 * t
        else:
            variance, bias = self._errors
            se = np.sqrt(
                variance @ (design @ self._separate.t.coef).T ** 2 + (bias @ design.T) ** 2 * (kind == "total")
            )
        return estimate, wrap(se * curves.sample.scale, dimension), self._each_location(level, simultaneous)

    def _held_out(self, held: Array) -> tuple[float, int]:
        curves, own = self._curves, self._separate.problem.sample
        rest = replace(own, points=own.points[~held], values=own.values[:, ~held])
        census = replace(curves.census, used=np.ones(len(rest.points), bool))
        other = VolumeFit(replace(curves, sample=rest, census=census), self._options, Steps())
        errors = np.asarray(own.values[:, held]) - own.scale * other._coef @ other._design(own.points[held]).T
        return float(np.nansum(errors**2)), int(np.count_nonzero(~np.isnan(errors)))

    def _describe_data(self) -> str:
        layout = self._curves.layout
        shape = " × ".join(f"{size} {dim}" for dim, size in zip(layout.dims, layout.shape, strict=True))
        return f"{shape}, with {plural(int(self._separate.valid.sum()), 'location')} in the mask"

    def _rows(self) -> Rows:
        rows = [("λ_t", f"{figure(self.predictor_lam)}, {'by REML' if self._separate.given is None else 'given'}")]
        return self._common_rows(
            rows + ([] if self._log_lam is None else [("λ_s", f"{figure(self.lam)}, {self._how}")])
        )

    def _locations(self, locations: Any) -> tuple[Array, list[str]]:
        inside = np.flatnonzero(self._separate.valid)
        if locations is None:
            rows = inside[spread(len(inside), 7)[1::2]]
        else:
            rows = np.concatenate(
                [self._select(one) for one in ([locations] if isinstance(locations, Mapping) else locations)]
            )[:6]
        return rows, [self._curves.layout.label(row) for row in rows]

    def _map(
        self, title: str, values: Array, attrs: Mapping[Hashable, Any], index: int | None = None, extra: Any = ()
    ) -> Pane:
        """An image, or a slice of a volume across its last dimension."""
        field = self._curves.layout.wrap(values, name=self._curves.data.name, attrs=attrs)
        field = field.assign_coords(
            {
                dim: np.arange(size)
                for dim, size in field.sizes.items()
                if not (dim in field.coords and is_ordered(field[dim]))
            }
        )
        if field.ndim == 3:
            field = field[..., field.shape[2] // 2 if index is None else index]
            axis, points = _coordinate(self._curves, self._curves.layout.dims[2])
            title += f", {axis.name} {axis.show(points[len(points) // 2 if index is None else index])}"
        return panes.surface(title, field, field.dims[0], field.dims[1], diverging=False, extra=extra)

    def _through(self, index: tuple[int, ...]) -> list[Pane]:
        """The fits along the first dimension through a location, and the slice of the df map that holds it."""
        layout, basis = self._curves.layout, self._separate.t.basis
        (axis, x), (other, y) = (_coordinate(self._curves, dim) for dim in layout.dims[:2])
        line = np.moveaxis(self._coef.reshape(*layout.shape, -1), 0, -2)[index[1:]][np.argsort(x)]
        t, x_at, y_at = basis.grid(9), draw.positions(axis, x), draw.positions(other, y)
        values = basis(t) @ line.T * self._curves.sample.scale
        here = Points(x_at[index[0]], y_at[index[1]], 6, color=RED)
        fits = draw.rainbow("Fits", self._curves.data, axis, self._axis, np.sort(x_at), values, t, len(t))
        return [fits, self._map("df", self._df(), {"long_name": "degrees of freedom"}, index[-1], [here])]

    def _overview(self, kind: str) -> Pane:
        t, data = self._separate.t, self._curves.data
        if kind == "df":
            return self._map("Pointwise df", self._df(), {"long_name": "degrees of freedom"})
        if kind == "data":
            first = np.asarray(self._separate.problem.sample.values[:, 0])
            return self._map(f"Data at {self._axis.name} {self._axis.show(t.points[0])}", first, data.attrs)
        start, middle, stop = t.basis(t.basis.grid(3)) * self._curves.sample.scale
        if kind == "fits":
            return self._map(
                f"Fit at {self._axis.name} {self._axis.show(t.basis.grid(3)[1])}", self._coef @ middle, data.attrs
            )
        return self._map(f"Change over the range of {self._axis.name}", self._coef @ (stop - start), data.attrs)
