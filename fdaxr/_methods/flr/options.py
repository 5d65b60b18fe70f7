"""The options of `flr`: those of `fpca`, for X and for Y."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypedDict

import xarray as xr

from ..._curves.checks import pair, unused
from ..._curves.curves import Curves
from ..._curves.groups import Cluster
from ..fpca.options import Bandwidth, Count, FPCAOptions, Method, PartBasis, PartPenalty, Scores
from ..fpca.record import FPCARecord
from ..options import Options

Lams = float | tuple[float | None, float | None] | xr.DataArray | None


class FLRChanges(TypedDict, total=False):
    n_components: Count | tuple[Count, Count]
    method: Method | tuple[Method, Method]
    bandwidth: Bandwidth | tuple[Bandwidth, Bandwidth]
    basis: PartBasis | tuple[PartBasis, PartBasis]
    lam: Lams
    penalty: PartPenalty | tuple[PartPenalty, PartPenalty]
    scores: Scores | tuple[Scores, Scores]
    seed: int
    cluster: Cluster
    cross_bandwidth: Bandwidth


@dataclass(frozen=True, eq=False)
class FLROptions(Options):
    FIXED = ("x",)

    x: Curves
    n_components: Count | tuple[Count, Count] = None
    method: Method | tuple[Method, Method] = None
    bandwidth: Bandwidth | tuple[Bandwidth, Bandwidth] = None
    basis: PartBasis | tuple[PartBasis, PartBasis] = None
    lam: Lams = None
    penalty: PartPenalty | tuple[PartPenalty, PartPenalty] = None
    scores: Scores | tuple[Scores, Scores] = "conditional"
    seed: int = 0
    cluster: Cluster = None
    cross_bandwidth: Bandwidth = None

    def check(self) -> None:
        self.of(0).check()
        self.of(1).check()
        if not (self.of(0).is_local and self.of(1).is_local):
            unused("unless X and Y both have method='local'", cross_bandwidth=self.cross_bandwidth)

    def of(self, side: int) -> FPCAOptions:
        """Those of X, which is side 0, or of Y."""
        return FPCAOptions(
            n_components=pair("n_components", self.n_components)[side],
            method=pair("method", self.method)[side],
            bandwidth=pair("bandwidth", self.bandwidth)[side],
            basis=pair("basis", self.basis)[side],
            lam=pair("lam", self.lam)[side],
            penalty=pair("penalty", self.penalty)[side],
            scores=pair("scores", self.scores)[side],
            seed=self.seed,
        )

    def after(self, changes: FLRChanges, x: FPCARecord, y: FPCARecord) -> FLROptions:
        """The options of a refit. Other methods have tuning of their own."""
        if "method" in changes and pair("method", changes["method"]) != (x.method, y.method):
            return replace(self, bandwidth=None, cross_bandwidth=None, basis=None, penalty=None, lam=None).changed(
                changes
            )
        lam, basis = pair("lam", changes.get("lam")), pair("basis", changes.get("basis"))
        of_x = self.of(0).kept_penalty(x.choices.bases, lam[0], basis[0])
        of_y = self.of(1).kept_penalty(y.choices.bases, lam[1], basis[1])
        return replace(self, penalty=None if of_x is None and of_y is None else (of_x, of_y)).changed(changes)
