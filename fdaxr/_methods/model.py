"""A record at work: what fits, plots and panels read of an estimation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import xarray as xr

from .._core.arrays import Array
from .._core.basis import Basis
from .._core.families import Family
from .._core.noise import Residuals, Unequal
from .._curves import checks
from .._curves.axis import Axis
from .._curves.curves import Curves
from .._curves.groups import shuffled
from .._curves.sample import Sample
from .._curves.target import Target
from .._curves.weights import counted, weighted
from .cache import Cache
from .families import pearson
from .options import Options
from .prediction import Deriv, Derivative, Predicted, Prediction
from .record import Record

_ENOUGH_VALUES, _ENOUGH_CURVES = 10_000, 60

OptionsT = TypeVar("OptionsT", bound=Options)
RecordT = TypeVar("RecordT", bound=Record[Any])


def weigh(
    source: Curves, weights: xr.DataArray | str | None, cache: Cache, *, matrix_allowed: bool, whole_domain: bool
) -> tuple[Curves, Sample]:
    """The curves and their weighted sample. Points of zero weight leave the domain, unless that is kept whole."""
    sample = cache.get("weights", weighted, source, weights, matrix_allowed)
    return source if whole_domain else cache.get("counted", counted, source, sample), sample


@dataclass(frozen=True, eq=False)
class Model(ABC, Generic[OptionsT, RecordT]):
    """All that a fit holds.

    Whatever else a band or a test needs is a cached property that goes through `cache`. So a new fit finds it
    there, and a loaded one works it out when it is first asked.
    """

    KIND: ClassVar[str]  # the name of the method
    BANDS: ClassVar[tuple[str, ...]]  # the kinds of band, with the default first

    source: Curves
    options: OptionsT
    record: RecordT
    cache: Cache = field(default_factory=Cache)
    traced: bool = False  # whether the cache holds the stages that led to the record

    @staticmethod
    @abstractmethod
    def estimate(source: Curves, options: OptionsT, cache: Cache, known: Any) -> RecordT:
        """The method's estimation. `known` is None, or the `choices` of a record."""

    @classmethod
    def estimated(cls, source: Curves, options: OptionsT, cache: Cache | None = None, known: object = None) -> Self:
        cache = Cache() if cache is None else cache
        return cls(source, options, cls.estimate(source, options, cache, known), cache, traced=True)

    @cached_property
    def _stages(self) -> Cache:
        """A refit of a saved fit keeps the choices that its changes do not touch, whichever release made them."""
        return self.cache if self.traced else self.estimated(self.source, self.options, None, self.record.choices).cache

    def refitted(self, options: OptionsT) -> Self:
        return self.estimated(self.source, options, self._stages.copy())

    @property
    def curves(self) -> Curves:
        """The source, as far as it took part."""
        return self.source

    @property
    @abstractmethod
    def basis(self) -> Basis:
        """Along the curves: it sets the domain, and the highest derivative."""

    @property
    def covariates(self) -> Mapping[Hashable, Axis]:
        """The numbers along which a prediction can be differentiated too."""
        return {}

    @abstractmethod
    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        """The fit's own curves if `new` is None, or else those of new data."""

    @abstractmethod
    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        """A few of the fit's own curves, in memory, at the cost of those alone."""

    @property
    def sample(self) -> Sample:
        """The values that were fitted, with their weights."""
        return self.curves.sample

    @property
    def default_band(self) -> str:
        return self.BANDS[0]

    @property
    def family(self) -> Family | None:
        """None for plain least squares."""
        return None

    def shaped(self, array: xr.DataArray) -> xr.DataArray:
        """An array that is laid out as `source` is, as the user's response was."""
        return array

    @property
    def prior_weights(self) -> xr.DataArray:
        return xr.DataArray(1.0)

    @property
    def units_of_curves(self) -> tuple[Array, Array | None]:
        """The curves that a regression uses, in an order that follows from their values; and all curves' clusters."""
        raise NotImplementedError

    @property
    def without_terms(self) -> OptionsT | None:
        """The options of a regression that knows nothing of the predictors, unless that is just the mean."""
        return None

    def folds(self, count: int, seed: int) -> xr.DataArray:
        """Each subject's, or −1."""
        (rows, units), folds = shuffled(*self.units_of_curves, seed), np.full(self.curves.layout.size, -1)
        folds[rows] = units % count
        return self.curves.layout.wrap(folds)

    def residuals_of(self, rows: Array) -> Residuals:
        block = self.sample.block(rows)
        return pearson(Residuals(block, self.some(rows, Derivative()).values(block.points)), self.family)

    @cached_property
    def some_rows(self) -> Array:
        """As many curves as a look at the residuals needs, whatever their order in the data."""
        sample = self.sample
        filled = sample.counts > 0
        step = -(-np.count_nonzero(filled) // max(_ENOUGH_VALUES // sample.values.shape[1], _ENOUGH_CURVES))
        return np.flatnonzero(filled) if step == 1 else np.sort(sample.order[filled[sample.order]][::step])

    @cached_property
    def residuals(self) -> Residuals:
        return self.residuals_of(self.some_rows)

    @property
    def between(self) -> Predicted:
        """The curves of `residuals`, to be evaluated at other points."""
        return self.some(self.some_rows, Derivative())

    def misjudged(self) -> float:
        """The variance of noise that the predicted curves hold as shape, or of shape that they leave out as noise."""
        return 0.0

    def prediction(self, new: object, at: object, deriv: Deriv, extrapolate: bool) -> Prediction:
        """Read the arguments of `predict` and `band`."""
        curves, extrapolate = self.curves, checks.flag("extrapolate", extrapolate)
        predicted = self.predicted(new, Derivative.read(deriv, curves.dim, self.basis, self.covariates), extrapolate)
        target = Target.default(curves) if at is None else Target.at(curves.axis, at, predicted.layout)
        target = target if extrapolate else target.covered(self.basis)
        weighted = self.sample if new is None else None
        return Prediction(curves, predicted, target, basis=self.basis, weighted=weighted, misjudged=self.misjudged)


def residual_variance(model: AnyModel, per_curve: float) -> tuple[float, Unequal]:
    """That of a regression which spends `per_curve` degrees of freedom at each point, and how it varies."""
    residuals, curves = model.residuals, np.count_nonzero(model.sample.counts)
    residuals = replace(residuals, leverage=min(per_curve / curves, 0.75))
    variance = float(np.nanmean(residuals.weighted.values**2) / (1 - residuals.leverage))
    return variance, Unequal.of(residuals, variance, by_curve=False)


AnyModel = Model[Any, Any]
