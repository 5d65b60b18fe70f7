"""What all fits share."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

import xarray as xr

from .._curves import checks
from .._curves.attributes import other_quantity
from .._curves.target import Target
from .._notices import warn
from .checks.check import Check
from .checks.finding import Finding
from .checks.values import suspect
from .model import AnyModel
from .prediction import Deriv, Derivative, Prediction
from .summary import Report, Summary

if TYPE_CHECKING:
    from .._panels import Panel
    from .._plots import Drawn, Onto

Scale = Literal["response", "link"]
ModelT = TypeVar("ModelT", bound=AnyModel, covariant=True)
FitT = TypeVar("FitT", bound="AnyFit")


@dataclass(frozen=True)
class Picture:
    """What `plot` was asked for. Each method reads the fields that its own `plot` has."""

    kind: str = ""
    curves: object = None
    deriv: int = 0
    term: str | None = None
    locations: object = None


class Result(ABC):
    """What a fit of one variable and a fit of several have in common."""

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"A fit cannot be changed. Use refit to get another, rather than setting {name!r}.")
        super().__setattr__(name, value)

    @property
    @abstractmethod
    def _lazy(self) -> bool: ...

    @abstractmethod
    def _findings(self, whole: bool) -> Iterable[Finding]:
        """The method's checks. Unless they are to be `whole`, only those that can give a warning."""

    @abstractmethod
    def _suspect(self) -> Any: ...

    @property
    @abstractmethod
    def _title(self) -> str: ...

    @cached_property
    def _warnings(self) -> list[Finding]:
        return [] if self._lazy else [own for own in self._findings(False) if own.serious]

    @cached_property
    def _check(self) -> Check:
        return Check(self._title, tuple(self._findings(True)), self._suspect, partial(self._plot, Picture("check")))

    def check(self) -> Check:
        """Look for what the fit assumes and the data contradict.

        It looks for a fit that misses the data; wild values, codes for missing values and copies; noise that is
        correlated or unequal; groups that the model ignores; and what the data cannot determine. Every fit of data
        in memory has already warned of what matters. Data in chunks are read for this call only.

        Returns
        -------
        Check
            With `ok`, the `findings` and their remedies, and a `plot` of the residuals.

        Examples
        --------
        >>> import fdaxr
        >>> fit = fdaxr.datasets.mcycle().acceleration.fda.smooth()
        >>> [finding.kind for finding in fit.check().findings]
        ['unequal noise']
        """
        return self._check

    @abstractmethod
    def _summary(self, whole: bool) -> Summary: ...

    def summary(self) -> Summary:
        """The data used and dropped, each choice and how it was made, and convergence.

        After `pffr` also each term's basis, df, λ, test and share of R², and the constant coefficients.

        Returns
        -------
        str
            Text that a notebook shows as tables.
        """
        return self._summary(whole=True)

    def __repr__(self) -> str:
        return str(self._summary(whole=False))

    def _repr_html_(self) -> str:
        return self._summary(whole=False).html

    def _plot(self, picture: Picture, ax: Onto) -> Drawn:
        from .._plots import plot

        return plot(self, picture, ax)

    def explore(self, **controls: object) -> Panel:
        """Tune the fit in a notebook, with controls that refit and redraw it.

        Parameters
        ----------
        controls
            Where to open, by the keys of the panel's `controls`, as in ``curve="Montreal"``, ``term="region"`` or
            ``location="183"``. Text and floats are labels; a whole number is a position.

        Returns
        -------
        Panel
            A widget. Its `fit` is the current fit, and its `code` the call that gives that.
        """
        from .._panels import explore

        return explore(self, controls)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, to one NetCDF file that `fdaxr.load` reads in every later release.

        Parameters
        ----------
        path
            The file. One that is there already is replaced whole, or else left as it was.
        """
        from .._storage import save

        save(self, path)


class Fit(Result, Generic[ModelT]):
    """A fitted model. It never changes; `refit` gives a new one."""

    def __init__(self, model: ModelT) -> None:
        self._model = model

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted values, with the dimensions of the input. Gaps within the fitted domain are filled."""
        model = self._model
        target, scale = Target.observed(model.curves, model.basis), model.curves.sample.scale
        predicted = model.predicted(None, Derivative(), False)
        values = predicted.response(predicted.values(target.finite))
        return model.shaped(model.curves.like_data(target.blank(values if scale == 1 else values * scale)))

    @property
    def residuals(self) -> xr.DataArray:
        """The data minus the fitted values, with the dimensions of the input."""
        fitted, model = self.fitted, self._model
        residuals = fitted.copy(deep=False, data=model.shaped(model.curves.observed).data - fitted.data)
        residuals.attrs = other_quantity(fitted.attrs, fitted.name, "residual of {}")
        return residuals

    def _prediction(self, new: object, at: object, deriv: Deriv, extrapolate: bool, scale: str) -> Prediction:
        scale = checks.choice("scale", scale, ("response", "link"))
        return replace(self._model.prediction(new, at, deriv, extrapolate), scale=scale)

    def predict(
        self,
        new: object = None,
        *,
        at: object = None,
        deriv: Deriv = 0,
        extrapolate: bool = False,
        scale: Scale = "response",
    ) -> xr.DataArray:
        """The fitted curves or a derivative, at any points, for the fit's own data or for new data.

        Parameters
        ----------
        new
            By default the fit's own data. Otherwise, after

            - `smooth`: curves, which are smoothed with this fit's basis, shared λ and mean weight;
            - `fpca`: curves seen at any times. One without values gets the mean;
            - `flr`: curves of the predictor;
            - `pffr` and `pfr`: a Dataset, dict or DataFrame with the formula's variables;
            - `varying_smoother`: values of the predictor;
            - `register`: curves, which are aligned to this fit's mean.
        at
            One point, a list of them, or a 2-D DataArray with each curve's own. By default the data's grid, or 101
            even points if each curve has its own. It does not apply to images and volumes.
        deriv
            The order of the derivative along the curves. After `pffr` and `varying_smoother` also a dict, as in
            ``{"age": 1}``, to differentiate along a covariate.
        extrapolate
            Continue each curve as a straight line beyond the fitted domain, rather than give NaN and a warning.
        scale
            With a family that has a link, ``"link"`` gives the linear predictor: log-odds, or logarithms.

        Returns
        -------
        DataArray
            Over the dimensions that count the curves, and the points.

        Examples
        --------
        >>> import fdaxr
        >>> fit = fdaxr.datasets.growth().height.fda.smooth("age")
        >>> dict(fit.predict(at=[10, 12.5], deriv=1).sizes)
        {'child': 93, 'age': 2}
        """
        return self._prediction(new, at, deriv, extrapolate, scale).estimate()

    def band(
        self,
        new: object = None,
        *,
        at: object = None,
        deriv: Deriv = 0,
        level: float = 0.95,
        simultaneous: bool = False,
        kind: str | None = None,
        observations: bool = False,
        extrapolate: bool = False,
        scale: Scale = "response",
    ) -> xr.Dataset:
        """What `predict` gives, with its standard error and a confidence band.

        Parameters
        ----------
        new
            New data, as for `predict`. By default the fit's own.
        at
            One point, a list of them, or a 2-D DataArray with each curve's own. By default the data's grid.
        deriv
            The order of the derivative, as for `predict`.
        level
            The probability that the band holds the true value.
        simultaneous
            Make it hold over the whole domain of each curve at once, whatever `at` is, rather than point by point.
        kind
            Which errors it allows for. The default is the first of each fit's kinds:

            - `smooth`: ``"robust"`` is ``"total"``, but follows noise that is unequal along or between curves.
              ``"total"`` is ``"bayes"``, the posterior given λ, plus what the choice of λ adds. ``"conditional"``
              is the sampling variance given λ, and ``"delta"`` adds the choice of λ to that.
            - `fpca`: ``"robust"`` is ``"total"``, but follows unequal noise, and allows for a component that is
              too weak to be found. ``"total"`` allows for the scores, the dropped components and the error of
              estimation; ``"conditional"`` for the scores alone.
            - `flr`: ``"total"`` and ``"conditional"``, as for `fpca`.
            - `pffr`, `pfr`: ``"robust"`` holds whatever the noise and its correlation within curves and clusters;
              ``"bayes"`` trusts the model of the errors.
            - `varying_smoother`: ``"robust"`` is ``"total"``, but follows noise that changes with the predictor, and
              allows for a bend that is too weak for any one location. ``"total"`` allows for the bias that the fit
              shows; ``"conditional"`` is the sampling variance at fixed tuning.
        observations
            Give the band in which a new measurement will fall, rather than the true curve. After `smooth` and
            `fpca` that is another value of the same curve; after a regression, the value of a new subject with the
            same predictors. It has the `weights` of the fit's own curve, or for `new` their mean. If `simultaneous`,
            it holds at all the points of the result at once.
        extrapolate
            Go beyond the fitted domain, as for `predict`.
        scale
            As for `predict`. On the response's scale the limits are those of the link, transformed.

        Returns
        -------
        Dataset
            ``estimate``, ``se``, ``lower`` and ``upper``, each with the dimensions that `predict` gives.

        Examples
        --------
        >>> import fdaxr
        >>> fit = fdaxr.datasets.growth().height.fda.smooth("age")
        >>> list(fit.band(at=12, simultaneous=True))
        ['estimate', 'se', 'lower', 'upper']
        """
        model, level, simultaneous = self._model, checks.level(level), checks.flag("simultaneous", simultaneous)
        kind = model.default_band if kind is None else checks.choice("kind", kind, model.BANDS)
        return self._prediction(new, at, deriv, extrapolate, scale).band(
            kind, level, simultaneous, checks.flag("observations", observations)
        )

    @property
    def _lazy(self) -> bool:
        return self._model.source.sample.lazy

    def _suspect(self) -> xr.DataArray:
        return suspect(self._model.source)

    @property
    def _title(self) -> str:
        name = self._model.source.data.name
        return self._model.KIND if name is None else f"{self._model.KIND} of {name}"

    @abstractmethod
    def _report(self, whole: bool) -> Report:
        """The method's part of the summary. Unless it is to be `whole`, it leaves out what is slow."""

    def _summary(self, whole: bool) -> Summary:
        model, report = self._model, self._report(whole)
        record = model.record
        rows = [*report.rows, ("Convergence", "not converged" if record.stalled else "converged")]
        notes = [*model.source.notes, *map(str, record.remarks), *filter(None, [record.convergence])]
        notes += [finding.message for finding in self._warnings]
        return Summary.of(self._title, rows, notes, report.tables)


AnyFit = Fit[Any]


def warnings_of(fit: Result) -> list[Finding]:
    """The findings that would materially change the result. Lazy data are not read for them."""
    return fit._warnings  # noqa: SLF001


def mild_findings(fit: Result, whole: bool) -> list[Finding]:
    """Unless they are to be `whole`, only if they are at hand."""
    checked = (whole or "_check" in vars(fit)) and not fit._lazy  # noqa: SLF001
    return [own for own in fit.check().findings if not own.serious] if checked else []


def announced(fit: FitT) -> FitT:
    """A fit that has just been estimated, once it has given its warnings."""
    model_of(fit).record.announce()
    found = warnings_of(fit)
    if found:
        warn(" ".join(finding.message for finding in found))
    return fit


def model_of(fit: Fit[ModelT]) -> ModelT:
    """What plots, panels and files read of a fit. It is a function so that it stays out of the public interface."""
    return fit._model  # noqa: SLF001
