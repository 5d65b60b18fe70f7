"""The options of `register`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypedDict, get_args

import xarray as xr

from ..._curves import checks
from ..._curves.specs import BasisLike
from ..automatic import is_periodic
from ..options import Options

Kind = Literal["smooth", "shift"]


class RegisterChanges(TypedDict, total=False):
    kind: Kind
    landmarks: xr.DataArray | str | None
    deriv: int
    period: object
    basis: BasisLike | None
    lam: float | None


@dataclass(frozen=True, eq=False)
class RegisterOptions(Options):
    kind: Kind = "smooth"
    landmarks: xr.DataArray | str | None = None
    deriv: int = 0
    period: object = None
    basis: BasisLike | None = None
    lam: float | None = None

    def check(self) -> None:
        checks.choice("kind", self.kind, get_args(Kind))
        checks.whole("deriv", self.deriv, 0, 3)
        if self.lam is not None:
            checks.number("lam", self.lam)
        if self.landmarks is not None:
            checks.unused("with landmarks, which settle the warps", lam=self.lam, basis=self.basis)
        if self.kind == "shift" and not is_periodic(self.basis):
            checks.unused("to kind='shift', whose warps have no shape", basis=self.basis)

    def after(self, changes: RegisterChanges) -> RegisterOptions:
        """The options of a refit. Another kind of warp has tuning of its own."""
        if changes.get("landmarks") is not None:
            return replace(self, basis=None, lam=None).changed(changes)
        if changes.get("kind", self.kind) != self.kind:
            return replace(self, basis=self.basis if is_periodic(self.basis) else None, lam=None).changed(changes)
        return self.changed(changes)
