"""The record of `flr`."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array
from ..._core.covariance.moments import Estimate
from ..fpca.options import Count
from ..fpca.record import FPCAChoices, FPCARecord
from ..record import Record


@dataclass(frozen=True, eq=False)
class FLRChoices:
    x: FPCAChoices  # of each variable by itself
    y: FPCAChoices
    joint: tuple[Estimate, Estimate] | None  # the two halves of a joint fit, whose factors load on the same variables
    cross: tuple[float, float] | None = None  # the bandwidths of a local cross-covariance, if it has its own


@dataclass(frozen=True, eq=False, kw_only=True)
class FLRRecord(Record[FLRChoices]):
    x: FPCARecord
    y: FPCARecord
    asked: tuple[Count, Count]  # the `n_components` that gave those
    correlations: Array  # between the scores, (rank of X, rank of Y)
    offset: Array | None  # to the mean of Y, where the two means come from different subjects

    @property
    def counts(self) -> tuple[int, int]:
        return self.x.count, self.y.count

    @property
    def explained(self) -> float:
        """(16). It is estimated by a difference, and can come out above 1."""
        variances = self.y.components.variances[: self.y.count]
        squares = self.correlations[: self.x.count, : self.y.count] ** 2
        return float(squares.sum(axis=0) @ variances / variances.sum())
