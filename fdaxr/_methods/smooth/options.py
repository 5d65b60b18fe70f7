"""The options of `smooth`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypedDict, get_args

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._curves import checks
from ..._curves.labels import Layout
from ..._curves.specs import BasisLike, PenaltyLike
from ..automatic import Resolved, kept_penalty
from ..families import FamilyName
from ..options import Options
from .tuning import LamRule

Criterion = Literal["auto", "reml", "gcv"]


class SmoothChanges(TypedDict, total=False):
    family: FamilyName
    basis: BasisLike | None
    penalty: PenaltyLike | None
    lam: Criterion | float | xr.DataArray
    df: float | None
    shared: bool
    adaptive: bool | Sequence[object]
    weights: xr.DataArray | str | None
    errors: Literal["independent", "ar1"]


@dataclass(frozen=True, eq=False)
class SmoothOptions(Options):
    FIXED = ("of_format_1",)
    MAY_SLACKEN: ClassVar[bool] = True  # whether sparse curves may get a penalty on their slope

    basis: BasisLike | None = None
    penalty: PenaltyLike | None = None
    lam: Criterion | float | xr.DataArray = "auto"
    df: float | None = None
    shared: bool = True
    adaptive: bool | Sequence[object] = False
    weights: xr.DataArray | str | None = None
    errors: Literal["independent", "ar1"] = "independent"
    family: FamilyName = "gaussian"
    of_format_1: bool = False  # such a fit keeps points of zero weight in its domain, and its default band

    def check(self) -> None:
        checks.flag("shared", self.shared)
        checks.choice("errors", self.errors, ("independent", "ar1"))
        checks.choice("family", self.family, get_args(FamilyName))
        if self.family != "gaussian" and (self.is_adaptive or self.errors != "independent"):
            option = "adaptive" if self.is_adaptive else "errors='ar1'"
            raise ValueError(f"{option} needs Gaussian curves, not family={self.family!r}. Leave one out.")
        if self.df is not None:
            if not (isinstance(self.lam, str) and self.lam in ("auto", "reml")):
                raise ValueError(
                    f"lam={checks.brief(self.lam)} and df={checks.brief(self.df)} both set λ. Give only one."
                )
            checks.number("df", self.df)
        elif isinstance(self.lam, str):
            checks.choice("lam", self.lam, ("auto", "reml", "gcv"))
        elif not isinstance(self.lam, xr.DataArray):
            checks.number("lam", self.lam)
        if self.is_adaptive and not (isinstance(self.rule, str) and self.one_lam):
            raise ValueError(
                "adaptive estimates one λ(t) for all curves: it needs shared=True, and lam='reml' or 'gcv'."
            )

    @property
    def is_adaptive(self) -> bool:
        return self.adaptive is not False

    @property
    def one_lam(self) -> bool:
        """Whether all curves have the same λ and σ²."""
        return self.shared and not isinstance(self.lam, xr.DataArray)

    @property
    def rule(self) -> LamRule:
        if self.df is not None:
            return float(self.df)
        return self.lam if isinstance(self.lam, str) else None

    def log_lam(self, layout: Layout) -> Array | None:
        """The given log λ, (1 or n,), if there is one."""
        if isinstance(self.lam, str):
            return None
        if isinstance(self.lam, xr.DataArray):
            values = np.asarray(layout.flatten(checks.real_values("lam", self.lam), "lam"), float)
            if (values < 0).any() or np.isinf(values).any():
                raise ValueError("lam must be finite and not negative for every curve.")
        else:
            values = np.array([float(self.lam)])
        with np.errstate(divide="ignore"):
            return np.log(values)

    def after(self, changes: SmoothChanges, resolved: Resolved) -> SmoothOptions:
        """The options of a refit. Of `lam` and `df`, the later takes the place of the earlier."""
        kept = replace(self, penalty=kept_penalty(self.penalty, resolved, changes.get("lam"), changes.get("basis")))
        if "lam" in changes:
            kept = replace(kept, df=None)
        elif changes.get("df") is not None:
            kept = replace(kept, lam="auto")
        return kept.changed(changes)
