"""The record of `fpca`."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.covariance.components import Components
from ..._core.covariance.levels import Levels
from ..._core.covariance.moments import Estimate
from ..._core.families import Family
from ..record import Record
from .estimator import Bases


@dataclass(frozen=True, eq=False)
class FPCAChoices:
    bases: Bases | None  # None for "local"
    covariance: Estimate
    extension: Estimate | None = None  # with more components than the likelihood chose, where more were asked for
    family: Family | None = None  # None for Gaussian curves

    @property
    def estimate(self) -> Estimate:
        return self.extension or self.covariance


@dataclass(frozen=True, eq=False)
class Multilevel:
    levels: Levels
    components: tuple[Components, ...]  # between clusters, and within them
    counts: tuple[int, ...]  # of those that are kept


@dataclass(frozen=True, eq=False, kw_only=True)
class FPCARecord(Record[FPCAChoices]):
    method: str
    method_reason: str
    components: Components  # all that have a positive eigenvalue
    count: int  # of those that are kept
    count_reason: str
    split: Multilevel | None = None
