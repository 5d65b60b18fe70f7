"""What all fits share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._core.basis import Basis, Spline
from .._curves import checks
from .._curves.curves import Curves
from .._curves.labels import Layout, labelled
from .._curves.sample import Sample, is_lazy
from .._curves.target import Target, value_attrs
from .._curves.weights import counted, weighted
from .._notices import ConvergenceWarning, FdaxrWarning, warn
from .._plots.marks import MOST_CURVES, spread
from .automatic import Resolved
from .steps import Steps
from .summary import Rows, Summary, describe_data

if TYPE_CHECKING:
    from .._panels.frame import Panel

_MISSED = 1e-3  # of the variance


def _own(value: Any) -> Any:
    """An option as a value that the caller can no longer change."""
    value = checks.unwrap(value)
    if isinstance(value, dict):
        return {key: _own(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_own, value))
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    return (
        value.copy(deep=True)
        if isinstance(value, xr.DataArray)
        else value.copy()
        if isinstance(value, np.ndarray)
        else value
    )


def require_degree(basis: Basis, deriv: int) -> None:
    if isinstance(basis, Spline) and deriv > basis.degree:
        raise ValueError(
            f"deriv={deriv} is beyond B-splines of degree {basis.degree}. Fit with fdaxr.BSpline(n, "
            f"degree={deriv + 2})."
        )


def evaluate(basis: Basis, coef: Any, points: Array, deriv: int = 0) -> Any:
    """Curves at shared or own points, lazily if their coefficients are lazy."""
    if not is_lazy(coef) or points.ndim == 1:
        return basis.evaluate(coef, points, deriv)
    import dask.array

    own = dask.array.from_array(points, (coef.chunks[0], -1))
    return dask.array.map_blocks(basis.evaluate, coef, own, deriv, chunks=own.chunks, meta=np.empty((0, 0)))


class Fit(ABC):
    """A fitted model. It never changes; `refit` gives a new one."""

    _kind: ClassVar[str]
    _inputs: ClassVar[tuple[str, ...]] = ()  # options that are data, and which `refit` leaves alone

    def __init__(
        self, curves: Curves, options: Mapping[str, Any], steps: Steps | None = None, nested: bool = False
    ) -> None:
        self._curves, self._steps = curves, steps or Steps()
        self._source = curves  # a fit may narrow `_curves` to the values that have weight
        self._options = dict(options) if steps else {k: v if k in self._inputs else _own(v) for k, v in options.items()}
        self._notes = list(curves.notes)
        self._stalled: list[str] = []
        self._fit(**self._options)
        if self._stalled and not nested:  # the outer fit says so, once
            self._tell(f"Did not converge: {', '.join(self._stalled)}. The last iterate is used.", ConvergenceWarning)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A fit cannot be changed. Use refit to get another, rather than setting {name!r}.")
        super().__setattr__(name, value)

    @abstractmethod
    def _fit(self, *args: Any, **options: Any) -> None: ...

    @abstractmethod
    def _rows(self) -> Rows: ...

    @abstractmethod
    def _at_data(self) -> Any:
        """The fitted values (n, m) at the data's own points."""

    def _tell(self, message: str, category: type[FdaxrWarning] = FdaxrWarning) -> None:
        self._notes.append(message)
        warn(message, category)

    def _weigh(self, weights: Any, matrix_allowed: bool) -> Sample:
        """The sample with its weights. From here on, points of zero weight count as not observed."""
        sample = self._steps.run("weights", weighted, self._source, weights, matrix_allowed)
        if not self._steps.legacy:
            self._curves = self._steps.run("counted", counted, self._source, sample)
        return sample

    def _tell_if_limited(self, resolved: Resolved, what: str, remedy: str) -> None:
        if resolved.missed > _MISSED:
            self._tell(
                f"The basis of {what} stopped at its limit of {resolved.basis.n:,} functions, and misses about "
                f"{resolved.missed:.1%} of the variance. {remedy}"
            )

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values, shaped like the input. Gaps within the fitted domain are filled."""
        return self._curves.like_data(self._at_data())

    @property
    def residuals(self) -> xr.DataArray:
        """The data minus the fitted values."""
        fitted = self.fitted
        return fitted.copy(deep=False, data=self._curves.observed.data - fitted.data)

    def refit(self, **changes: Any) -> Self:
        """A new fit with other options, which reuses whatever they leave unchanged."""
        allowed = [name for name in self._options if name not in self._inputs]
        unknown = [name for name in changes if name not in allowed]
        if unknown:
            raise TypeError(f"refit cannot change {checks.some(unknown)}. Its options are {checks.some(allowed, 12)}.")
        changes = {name: _own(value) for name, value in changes.items()}
        return type(self)(self._source, {**self._options, **self._superseded(changes), **changes}, Steps(self._steps))

    def _superseded(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """The defaults of earlier options that these changes leave without meaning."""
        return {}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to one NetCDF file that `fdaxr.load` reads. An old file is replaced whole."""
        from .._curves.storage import Saved, write

        write(
            path,
            Saved(
                self._kind, self._curves, self.fitted.data, self._options, self._steps.estimates(), self._steps.legacy
            ),
        )

    def explore(self) -> Panel:
        """A panel whose controls refit and redraw the model."""
        from importlib import import_module

        from .._panels.frame import Panel

        return Panel(import_module(f"fdaxr._panels.{self._kind}").View(self))

    def _describe_data(self) -> str:
        return describe_data(self._curves)

    def _summary(self, *tables: Any) -> Summary:
        name = self._curves.data.name
        title = self._kind if name is None else f"{self._kind} of {name}"
        converged = ("Convergence", "not converged" if self._stalled else "converged")
        return Summary.of(title, [("Data", self._describe_data()), *self._rows(), converged], self._notes, tables)

    def summary(self) -> Summary:
        """The data used and dropped, each choice and how it was made, and convergence."""
        return self._summary()

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _target(self, at: Any, basis: Basis, extrapolate: bool = False, layout: Layout | None = None) -> Target:
        target = Target.default(self._curves) if at is None else Target.at(self._curves.axis, at, layout)
        if checks.flag("extrapolate", extrapolate) or basis.periodic:
            return target
        return target.within((basis.start, basis.start + basis.width))

    def _own_target(self, basis: Basis) -> Target:
        """The data's own points, for `fitted`."""
        target = Target(self._curves.axis, self._curves.points, Target.default(self._curves).dimension)
        return target if basis.periodic else target.within((basis.start, basis.start + basis.width), quiet=True)

    def _own_grid(self, basis: Basis) -> Target:
        """The grid on which the fit's functions are shown."""
        return Target.default(self._curves) if self._curves.ragged else self._own_target(basis)

    def _order(self, deriv: Any, *others: Hashable, basis: Basis) -> list[int]:
        """The order of the derivative along the curves, then along each of `others`."""
        names = (self._curves.dim, *others)
        orders = deriv if isinstance(deriv, Mapping) else {names[0]: deriv}
        unknown = [name for name in orders if name not in names]
        if unknown:
            raise ValueError(
                f"deriv names {checks.some(unknown)}, but the fit varies only along {checks.some(names, 12)}."
            )
        found = [checks.whole("deriv", orders.get(name, 0), 0, checks.MAX_DEGREE) for name in names]
        require_degree(basis, found[0])
        return found

    def _wrap(self, layout: Layout, values: Any, target: Target, deriv: int = 0, *more: Any) -> xr.DataArray:
        """Label curves (n, m), computed at `target.finite` on the sample's scale."""
        data, scale = self._curves.data, self._curves.sample.scale
        attrs = value_attrs(data, (target.axis, deriv), *more)
        return layout.wrap(
            target.blank(values if scale == 1 else values * scale), target.dimension, name=data.name, attrs=attrs
        )

    def _variance_of(self, value: float) -> xr.DataArray:
        """Label a noise variance found on the sample's scale."""
        return labelled(value * np.float64(self._curves.sample.scale) ** 2, name="sigma2", attrs=self._variance_attrs())

    def _variance_attrs(self) -> dict[Hashable, Any]:
        units = self._curves.data.attrs.get("units")
        return {"long_name": "noise variance", **({"units": f"({units})²"} if units else {})}

    def _lam_attrs(self) -> dict[Hashable, Any]:
        return {"long_name": "smoothing parameter λ", **({"time_unit": "days"} if self._curves.axis.is_time else {})}

    def _select(self, curves: Any, most: int = MOST_CURVES) -> Array:
        """The rows of the curves to plot: a spread of them, some labels, or a dict of labels by dimension."""
        layout = self._curves.layout
        if curves is None:
            return spread(layout.size, most)
        if not isinstance(curves, Mapping):
            if len(layout.dims) != 1:
                raise ValueError(f"curves must be a dict of labels along {checks.some(layout.dims) or 'no dimension'}.")
            curves = {layout.dims[0]: curves}
        try:
            return layout.wrap(np.arange(layout.size)).sel(curves).values.ravel()
        except (KeyError, IndexError):
            raise ValueError(f"curves={checks.brief(curves)} names a curve that the data do not have.") from None
