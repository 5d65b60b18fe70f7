"""The record of `smooth`."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array
from ..._core.basis import Basis, Spline
from ..._core.families import Family
from ..automatic import Resolved
from ..record import Record
from .serial import Serial
from .tuning import LamRule, SharedLam, Solved


@dataclass(frozen=True, eq=False)
class SmoothChoices:
    basis: Resolved  # as the data ask
    lam: SharedLam | None  # None if it is given, or if each curve has its own
    serial: Serial | None = None  # None if the errors are independent


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothRecord(Record[SmoothChoices]):
    resolved: Resolved  # as used: smaller than the data ask, if λ leaves no use for more
    basis: Basis
    psi: Spline | None  # the basis of an adaptive log λ(t)
    rule: LamRule
    log_scale: float  # ρ is log λ plus this
    rho: Array | None  # (1 or n,), unless each curve found its own
    solved: Solved
    family: Family | None = None  # None for plain least squares
