"""The record of `register`."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.alignment import Template
from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._curves.specs import BasisSpec
from ..record import Record
from ..smooth.record import SmoothChoices, SmoothRecord


@dataclass(frozen=True, eq=False, kw_only=True)
class RegisterRecord(Record[SmoothChoices]):
    smoothed: SmoothRecord
    centre: Array  # the coefficients of the mean that the curves were smoothed towards
    standard: tuple[float, float]  # the mean and the deviation of what was aligned
    spec: BasisSpec | None  # of smooth warps that were estimated
    basis: Basis  # of the warps
    coef: Array  # (n, K): h(t) − t as a share of the domain; NaN for a curve that could not be smoothed
    template: Template | None  # None with landmarks
    targets: Array | None = None  # where the landmarks were moved to, as shares of the domain
