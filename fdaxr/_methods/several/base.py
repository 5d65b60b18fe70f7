"""What the fits of several variables share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Generic, TypeVar

import xarray as xr

from ..._curves import checks
from ..._curves.datasets import by_variable
from ..._curves.target import Target
from ..._notices import about
from ..checks.finding import Finding
from ..fit import AnyFit, Result, Scale, model_of, warnings_of
from ..prediction import Deriv
from ..summary import Rows, Summary

PartT = TypeVar("PartT", bound=AnyFit)
T = TypeVar("T")


class Several(Result, Generic[PartT]):
    def __init__(self, parts: Mapping[Hashable, PartT]) -> None:
        self._parts = dict(parts)

    @property
    def _predictors(self) -> Mapping[Hashable, AnyFit]:
        return self._parts

    def _each(self, task: Callable[[Hashable, AnyFit], T]) -> dict[Hashable, T]:
        found = {}
        for name, fit in self._predictors.items():
            with about(name):
                found[name] = task(name, fit)
        return found

    def _grid(self, name: Hashable, extrapolate: bool = False) -> Target:
        """Variables with each curve's own points get one even grid, so that a Dataset can hold them."""
        model = model_of(self._parts[name])
        if not model.curves.ragged:
            return Target.default(model.curves) if extrapolate else Target.grid(model.curves, model.basis)
        others = (model_of(fit).curves for fit in self._parts.values())
        starts, ends = zip(*(own.domain for own in others if own.dim == model.curves.dim), strict=True)
        grid = Target.even(model.curves.axis, (min(starts), max(ends)))
        return grid if extrapolate else grid.covered(model.basis, quiet=True)

    def _points(self, at: object, extrapolate: bool) -> dict[Hashable, object]:
        given = by_variable({"at": at}, self._parts)
        return {
            name: self._grid(name, extrapolate) if own.get("at") is None else own["at"] for name, own in given.items()
        }

    @property
    def fitted(self) -> xr.Dataset:
        """Each variable's fitted values, with its dimensions."""
        return xr.Dataset(self._each(lambda _, fit: fit.fitted))

    @property
    def residuals(self) -> xr.Dataset:
        """Each variable minus its fitted values."""
        return xr.Dataset(self._each(lambda _, fit: fit.residuals))

    def predict(
        self,
        new: xr.Dataset | None = None,
        *,
        at: object = None,
        deriv: Deriv = 0,
        extrapolate: bool = False,
        scale: Scale = "response",
    ) -> xr.Dataset:
        """Each variable's fitted curves, or their derivative.

        Parameters
        ----------
        new
            A Dataset of other curves. By default the fit's own.
        at
            Points, or a dict of them by variable. By default each variable's grid.
        deriv, extrapolate, scale
            As for the fit of one variable.

        Returns
        -------
        Dataset
        """
        points, given = self._points(at, extrapolate), self._new(new)
        return xr.Dataset(
            self._each(
                lambda name, fit: fit.predict(given, at=points[name], deriv=deriv, extrapolate=extrapolate, scale=scale)
            )
        )

    def band(self, new: xr.Dataset | None = None, *, at: object = None, **options: Any) -> dict[Hashable, xr.Dataset]:
        """What `predict` gives, with standard errors and confidence bands. Each band holds for its own variable.

        Parameters
        ----------
        new, at
            As for `predict`.
        options
            As for the band of one variable.

        Returns
        -------
        dict
            For each variable a Dataset of ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        points, given = self._points(at, options.get("extrapolate", False)), self._new(new)
        return self._each(lambda name, fit: fit.band(given, at=points[name], **options))

    def _new(self, new: object) -> object:
        if new is None:
            return None
        if not isinstance(new, xr.Dataset):
            raise TypeError(f"new must be an xarray.Dataset, not {type(new).__name__}. For points, use at=.")
        if lacking := [name for name in self._parts if name not in new.data_vars]:
            raise ValueError(f"new lacks {checks.some(lacking)}. Fill a variable that was not measured with NaN.")
        dims = {model_of(fit).curves.dim for fit in self._parts.values()}
        return new.set_coords(dims & set(new.data_vars))

    @property
    def _lazy(self) -> bool:
        return any(model_of(fit).source.sample.lazy for fit in self._parts.values())

    def _findings(self, whole: bool) -> Iterable[Finding]:
        for name, fit in self._parts.items():
            for own in fit.check().findings if whole else warnings_of(fit):
                remedy = {key: value if key == "n_components" else {name: value} for key, value in own.remedy.items()}
                yield replace(own, message=f"{name}: {own.message}", remedy=remedy)

    def _suspect(self) -> xr.Dataset:
        return xr.Dataset({name: fit.check().suspect for name, fit in self._parts.items()})

    @abstractmethod
    def _rows(self) -> Rows: ...

    def _summary(self, whole: bool) -> Summary:
        own = Summary.of(self._title, self._rows(), [finding.message for finding in self._warnings if not whole])
        return Summary.joined([own, *(fit.summary() for fit in self._parts.values() if whole)])


def parts_of(fit: Several[PartT]) -> dict[Hashable, PartT]:
    """Each variable's own fit, for plots, panels and files."""
    return fit._parts  # noqa: SLF001
