"""A record at work: what fits, plots and panels read of an estimation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import xarray as xr

from .._core.basis import Basis
from .._curves import checks
from .._curves.axis import Axis
from .._curves.curves import Curves
from .._curves.sample import Sample
from .._curves.target import Target
from .._curves.weights import counted, weighted
from .cache import Cache
from .options import Options
from .prediction import Deriv, Derivative, Predicted, Prediction
from .record import Record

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

    def prediction(self, new: object, at: object, deriv: Deriv, extrapolate: bool) -> Prediction:
        """Read the arguments of `predict` and `band`."""
        curves, extrapolate = self.curves, checks.flag("extrapolate", extrapolate)
        predicted = self.predicted(new, Derivative.read(deriv, curves.dim, self.basis, self.covariates), extrapolate)
        target = Target.default(curves) if at is None else Target.at(curves.axis, at, predicted.layout)
        return Prediction(curves, predicted, target if extrapolate else target.covered(self.basis))


AnyModel = Model[Any, Any]
