"""A term's effect on a grid, with a band from a covariance or from replicates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from ..._core.arrays import Array, dot, mt, slices
from ..._core.bands import pointwise_critical, simulated_critical, studentised
from ..._core.basis import Basis
from ..._core.bridges import SPREAD_POINTS, Bridged
from ..._core.regression.margins import Margin
from ..._curves import checks
from ..._curves.attributes import Attrs
from ..._curves.curves import Curves
from ..._curves.labels import Dimension, labelled, second
from ..._curves.results import band_dataset
from ..._curves.target import Target
from .terms import Bound, Product, Smooth


def _inside(target: Target, margin: Margin | None, quiet: bool = False) -> Target:
    return target.covered(margin.basis, quiet) if margin else target


@dataclass(frozen=True, eq=False)
class Effect:
    """A term on a grid: values (m, cells) = along · coefficientsᵀ · acrossᵀ."""

    along: Array  # (m, K)
    across: Array  # (cells, q)
    support: Array | None
    dimensions: list[Dimension]
    shape: tuple[int, ...]
    attrs: Attrs
    scale: float
    gaps: tuple[Array, Array] | None = None  # with bridges: what is unknown (m,), and `along` at some of the data
    plate: Array | None = None  # (q, K, p): from the coefficients to those of the products

    @classmethod
    def of(
        cls, bound: Bound, curves: Curves, at: object = None, points: Callable[[Basis], Array] | None = None
    ) -> Effect:
        """`at` holds points of the response, or a dict of points by dimension; `points` gives them for a basis."""
        names = [curves.dim, *(second(grid.axis.name, [curves.dim]) for grid in bound.grids)]
        wanted = at if isinstance(at, Mapping) else {} if at is None else {curves.dim: at}
        allowed = names if bound.response else names[1:]
        if set(wanted) - set(allowed):
            raise ValueError(
                f"at must name dimensions of {bound.term.label}, which are {checks.some(allowed) or 'none'}."
            )
        targets = []
        for name, own, margin in zip(
            names, [Target.default(curves), *bound.grids], [bound.response, *bound.margins], strict=True
        ):
            if points and margin:
                own = Target.on(own.axis, points(margin.basis))
            targets.append(
                _inside(Target.at(own.axis, wanted[name]) if name in wanted else own, margin, name not in wanted)
            )
        t, grids = targets[0], targets[1:]
        across, dimensions = bound.shown(grids, {t.dimension.dim, *t.dimension.coords})
        shape = tuple(len(grid.points) for grid in grids) or (len(across),) * len(dimensions)
        attrs: Attrs = {"long_name": f"effect of {bound.term.label}" if bound.term.names else "intercept"}
        same_units = (
            isinstance(bound, Smooth)
            or not bound.term.names
            or (isinstance(bound, Product) and not bound.curves and not any(s.axis for s, _ in bound.scalars))
        )
        attrs |= {"units": curves.data.attrs["units"]} if same_units and "units" in curves.data.attrs else {}
        attrs |= {"reference": ", ".join(bound.references)} if bound.references else {}
        attrs |= {"time_unit": "days"} if any(target.axis.is_time for target in targets) else {}
        if bound.response is None:
            return cls(np.ones((1, 1)), across, None, dimensions, shape, attrs, curves.sample.scale)
        along, support = t.blank(bound.response(t.finite).T).T, bound.support(t.points, grids)
        basis, gaps = bound.response.basis, None
        if isinstance(basis, Bridged):
            gaps = basis.unknown(t.finite), bound.response(curves.support.some(SPREAD_POINTS))
        shape, plate = (len(along), *shape), bound.plate.coef if bound.plate else None
        return cls(along, across, support, [t.dimension, *dimensions], shape, attrs, curves.sample.scale, gaps, plate)

    def values(self, coef: Array, rows: slice = slice(None)) -> Array:
        """(…, m, cells) for coefficients (…, p)."""
        coef = coef if self.plate is None else np.tensordot(coef, self.plate, (-1, -1)).reshape(*coef.shape[:-1], -1)
        table = coef.reshape(*coef.shape[:-1], self.across.shape[1], self.along.shape[1])
        return self.along[rows] @ table.swapaxes(-1, -2) @ self.across.T

    def _shown(self, values: Array) -> Array:
        values = values if self.support is None else np.where(self.support, values, np.nan)
        return values.reshape(self.shape) * self.scale

    def label(self, values: Array) -> xr.DataArray:
        return labelled(self._shown(values), *self.dimensions, attrs=self.attrs)

    def _by_point(self, covariance: Array) -> Array:
        """(m, q, q): the covariance of what multiplies each feature."""
        if self.plate is not None:
            own = np.tensordot(self.along, self.plate, (1, 1))
            return own @ covariance @ mt(own)
        q, k = self.across.shape[1], self.along.shape[1]
        return np.einsum("makb,mk->mab", np.tensordot(self.along, covariance.reshape(q, k, q, k), (1, 3)), self.along)

    def se(self, covariance: Array) -> Array:
        size, by_point = np.nanmax(np.abs(self.across), initial=0) or 1.0, self._by_point(covariance)
        out = np.empty((len(self.along), len(self.across)))
        for rows in slices(len(out), self.across.size):
            out[rows] = dot(self.across / size @ by_point[rows], self.across / size)
        return size * np.sqrt(np.maximum(out, 0))

    def _unknown(self, coef: Array) -> Array | float:
        """The standard deviation of what the effect may do across bridges."""
        if self.gaps is None:
            return 0.0
        return np.outer(self.gaps[0], replace(self, along=self.gaps[1]).values(coef).std(axis=0))

    def critical(self, covariance: Array, level: float) -> float:
        design = np.kron(self.across / np.abs(self.across).max(), self.along)
        design = design if self.plate is None else design @ self.plate.reshape(design.shape[1], -1)
        return simulated_critical(design if self.support is None else design[self.support.T.ravel()], covariance, level)

    def band(
        self, coef: Array, covariance: Array, level: float, whole: Effect | None, kind: str, df: tuple[float, float]
    ) -> xr.Dataset:
        """With `whole`, the same term over all its domain, the band is simultaneous: see `PFFRModel.error_df`."""
        critical = (
            pointwise_critical(level)
            if whole is None
            else float(studentised(whole.critical(covariance, level), df[0])) / df[1]
        )
        estimate, se = self.label(self.values(coef)), self._shown(np.hypot(self.se(covariance), self._unknown(coef)))
        errors = estimate.copy(deep=False, data=se.reshape(estimate.shape))
        return band_dataset(estimate, errors, critical, level=level, simultaneous=whole is not None, kind=kind)


def everywhere(bound: Bound, curves: Curves) -> Effect:
    """A grid over the term's whole domain that is fine enough to find the largest error."""
    size = {0: 150, 1: 150, 2: 36, 3: 12}[len(bound.directions)]
    return Effect.of(bound, curves, points=partial(fine_grid, size=size))


def fine_grid(basis: Basis, size: int) -> Array:
    """At least `size` points, dense where the knots are."""
    return basis.start + basis.width * basis.fine(max(size, basis.size * size // 30))
