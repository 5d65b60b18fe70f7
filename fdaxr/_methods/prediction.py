"""The one way from a method's values and standard errors to a labelled prediction or band."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._core.bands import pointwise_critical, studentised
from .._core.basis import Basis, Spline
from .._core.bridges import SPREAD_POINTS, Bridged
from .._core.families import Family, has_link
from .._curves import checks
from .._curves.attributes import Attrs, other_quantity
from .._curves.axis import Axis
from .._curves.curves import Curves
from .._curves.labels import Layout
from .._curves.results import band_dataset
from .._curves.sample import Sample, is_lazy
from .._curves.target import Target, label_curves
from .._curves.weights import typical, weights_at

Deriv = int | Mapping[Hashable, int]


def require_degree(basis: Basis, deriv: int) -> None:
    if isinstance(basis, Spline) and deriv > basis.degree:
        raise ValueError(
            f"deriv={deriv} is beyond B-splines of degree {basis.degree}. Fit with fdaxr.BSpline(n, "
            f"degree={deriv + 2})."
        )


def on_link(attrs: Attrs, name: Hashable, family: Family) -> Attrs:
    """The attributes of a quantity's logarithm or log-odds."""
    return {key: own for key, own in other_quantity(attrs, name, f"{family.link} of {{}}").items() if key != "units"}


def evaluate(basis: Basis, coef: Array, points: Array, deriv: int = 0) -> Array:
    """Curves at shared or own points, lazily if their coefficients are lazy."""
    if not is_lazy(coef):
        return basis.evaluate(coef, points, deriv)
    import dask.array

    whole = dask.array.asarray(coef).rechunk({1: -1})
    chunks = (whole.chunks[0], points.shape[-1:])
    if points.ndim == 1:
        return whole.map_blocks(
            partial(basis.evaluate, points=points, deriv=deriv), chunks=chunks, meta=np.empty((0, 0))
        )
    own = dask.array.from_array(points, chunks)
    return dask.array.map_blocks(basis.evaluate, whole, own, deriv, chunks=chunks, meta=np.empty((0, 0)))


@dataclass(frozen=True)
class Derivative:
    """The order of a derivative along the curves, and those along covariates that are not 0."""

    along: int = 0
    across: Mapping[Hashable, int] = field(default_factory=dict)

    @classmethod
    def read(cls, deriv: Deriv, dim: Hashable, basis: Basis, covariates: Iterable[Hashable] = ()) -> Derivative:
        names = (dim, *covariates)
        orders = deriv if isinstance(deriv, Mapping) else {dim: deriv}
        unknown = [name for name in orders if name not in names]
        if unknown:
            raise ValueError(
                f"deriv names {checks.some(unknown)}, but the fit varies only along {checks.some(names, 12)}."
            )
        along, *others = (checks.whole("deriv", orders.get(name, 0), 0, checks.MAX_DEGREE) for name in names)
        require_degree(basis, along)
        return cls(along, {name: order for name, order in zip(names[1:], others, strict=True) if order})


@dataclass(frozen=True, eq=False)
class Errors:
    se: Array  # (1 or n, m)
    critical: Array | float | None = None  # the multiplier of a simultaneous band: for each curve, or for all
    df: float = np.inf  # of the estimate of the variance


@dataclass(frozen=True, eq=False)
class Predicted(ABC):
    """What a method supplies: some curves or their derivative, with standard errors, on the scale of the sample.

    Points are shared (m,) or each curve's own (n, m). Results are lazy where the data are.
    """

    layout: Layout
    deriv: Derivative

    @abstractmethod
    def values(self, points: Array) -> Array: ...

    @abstractmethod
    def errors(self, points: Array, kind: str, simultaneous: float | None) -> Errors:
        """`simultaneous` is the level at which a band is to hold over the whole domain, if it is."""

    @abstractmethod
    def scatter(self, points: Array) -> Array:
        """The variance (1 or n, m) of a new measurement about the true value."""

    @property
    def family(self) -> Family | None:
        """If there is one, values and errors are on the scale of its link."""
        return None

    def response(self, values: Array) -> Array:
        return values if self.family is None else self.family.mean(values)

    @property
    def slopes(self) -> list[tuple[Axis, int]]:
        """The covariates that the units of the result depend on, with the order of the derivative along each."""
        return []


@dataclass(frozen=True, eq=False)
class Prediction:
    """Predicted curves at the points of a target. `curves` lends them its name, units and scale."""

    curves: Curves
    predicted: Predicted
    target: Target
    scale: str = "response"
    basis: Basis | None = None  # bands allow for its bridges
    weighted: Sample | None = None  # the predicted curves, if they are the fit's own
    misjudged: Callable[[], float] | None = None  # see `Model.misjudged`

    @property
    def _family(self) -> Family | None:
        """Unless its link is the identity."""
        family = self.predicted.family
        return family if has_link(family) else None

    def _label(self, values: Array) -> xr.DataArray:
        own, target = self.predicted, self.target
        out = label_curves(self.curves, own.layout, values, target, (target.axis, own.deriv.along), *own.slopes)
        if self._family and self.scale == "link":
            out.attrs = on_link(out.attrs, out.name, self._family)
        return out

    def estimate(self) -> xr.DataArray:
        values = self.predicted.values(self.target.finite)
        if self._family is None or self.scale == "link":
            return self._label(values)
        if self.predicted.deriv != Derivative():
            raise ValueError(f"With family={self._family.name!r}, deriv needs scale='link'.")
        return self._label(self._family.mean(values))

    def band(
        self, kind: str, level: float = 0.95, simultaneous: bool = False, observations: bool = False
    ) -> xr.Dataset:
        family = self._family
        if family is not None and observations:
            raise ValueError(
                f"observations=True does not apply to family={family.name!r}. The band is that of the mean."
            )
        if family is None or self.scale == "link":
            return self._band(kind, level, simultaneous, observations)
        estimate, link = self.estimate(), replace(self, scale="link").band(kind, level, simultaneous)
        band = band_dataset(
            estimate, link.se * family.slope(estimate.values), 0, level=level, kind=kind, simultaneous=simultaneous
        )
        return band.assign({end: band[end].copy(data=family.mean(link[end].values)) for end in ("lower", "upper")})

    def _band(self, kind: str, level: float, simultaneous: bool, observations: bool) -> xr.Dataset:
        if observations and self.predicted.deriv != Derivative():
            raise ValueError("observations=True does not apply to a derivative, which is not measured. Leave one out.")
        estimate, points = self.estimate(), self.target.finite
        errors = self.predicted.errors(points, kind, level if simultaneous and not observations else None)
        se, critical = self._with_gaps(errors.se, points), self._critical(errors, level)
        if not observations:  # a measurement holds both noise and shape, however they are split
            if self.misjudged and kind == "robust" and self.predicted.deriv == Derivative() and self.misjudged():
                se = np.hypot(se, np.sqrt(self.misjudged()))
            return band_dataset(estimate, self._label(se), critical, level=level, kind=kind, simultaneous=simultaneous)
        if simultaneous:  # noise has no smooth path, so the band holds at the points that were asked for, by Šidák
            critical = float(studentised(pointwise_critical(level ** (1 / points.shape[-1])), errors.df))
        scatter, family = self._scatter(points), self.predicted.family
        se = np.sqrt(se**2 + scatter)
        if family is not None and family.name == "t":  # the noise's share of the variance has its tails
            normal = cast(float, critical)
            heavy = studentised(normal, family.shape) ** 2 * (1 - 2 / family.shape)
            critical = self._label(np.sqrt(normal**2 + (heavy - normal**2) * scatter / np.maximum(se**2, 1e-300)))
        attrs = {"level": level, "kind": kind, "simultaneous": simultaneous, "observations": True}
        return band_dataset(estimate, self._label(se), critical, **attrs)

    def _scatter(self, points: Array) -> Array:
        """A method gives it for a value of the mean weight."""
        scatter, own = self.predicted.scatter(points), self.weighted
        if own is None or own.weights is None or own.weights.ndim == 3:
            return scatter
        relative = own.blocks().map(weights_at, points.shape[-1], np.atleast_2d(points)) / typical(own)
        return scatter / np.where(np.isnan(relative), 1, relative)

    def _with_gaps(self, se: Array, points: Array) -> Array:
        """A fit is nearly straight across a bridge, and so is its error. The truth need not be."""
        if not isinstance(self.basis, Bridged):
            return se
        deriv = self.predicted.deriv
        values = replace(self.predicted, deriv=replace(deriv, along=0)).values(self.curves.support.some(SPREAD_POINTS))
        return np.hypot(se, values.std(axis=1, keepdims=True) * self.basis.unknown(points, deriv.along))

    def _critical(self, errors: Errors, level: float) -> float | xr.DataArray:
        if errors.critical is None:
            return pointwise_critical(level)
        critical = studentised(errors.critical, errors.df) if np.isfinite(errors.df) else errors.critical
        return self.predicted.layout.wrap(cast(Array, critical)) if np.ndim(critical) else float(critical)
