"""The model of `pffr`, with its one point left out of all results."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TypedDict

import xarray as xr

from ..._core.basis import Basis, Spline
from ..._curves import checks
from ..._curves.labels import Dimension
from ..families import FamilyName
from ..pffr.model import PFFRModel
from ..pffr.options import Bases, Lam, Penalties, PFFROptions
from ..prediction import Deriv, Prediction

_AROUND_THE_POINT = Spline.even(-0.5, 1, 4)


class PFRChanges(TypedDict, total=False):
    family: FamilyName
    basis: Bases
    penalty: Penalties
    lam: Lam
    weights: xr.DataArray | str | None
    cluster: xr.DataArray | str | None
    seed: int


@dataclass(frozen=True, eq=False)
class PFROptions(PFFROptions):
    FIXED = (*PFFROptions.FIXED, "errors", "levels")
    SCALAR = True

    levels: tuple[Hashable, ...] = ()  # what 0 and 1 stand for


class PFRModel(PFFRModel):
    KIND = "pfr"

    @property
    def basis(self) -> Basis:
        return _AROUND_THE_POINT

    def shaped(self, array: xr.DataArray) -> xr.DataArray:
        return array.squeeze(self.source.along, drop=True)

    def prediction(self, new: object, at: object, deriv: Deriv, extrapolate: bool) -> Prediction:
        checks.unused("to a response of one number", at=at, deriv=None if isinstance(deriv, dict) else deriv or None)
        found = super().prediction(new, None, deriv, extrapolate)
        return replace(found, target=replace(found.target, dimension=Dimension(self.source.along, {}, scalar=True)))
