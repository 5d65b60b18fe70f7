"""The options of `fpca`."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, TypeVar, get_args

import numpy as np
import xarray as xr

from ..._curves import checks
from ..._curves.axis import Axis
from ..._curves.groups import Cluster
from ..._curves.specs import BasisLike, PenaltyLike, Spaced
from ..automatic import is_periodic, kept_penalty
from ..families import FamilyName
from ..options import Options, log_of
from .estimator import Bases

Count = int | float | Literal["aic", "bic", "cv"] | None
Method = Literal["spline", "likelihood", "local"] | None
Scores = Literal["conditional", "integral"]
Width = float | str | datetime.timedelta | np.timedelta64
Bandwidth = Width | Sequence[Width] | xr.DataArray | None
PartBasis = BasisLike | Mapping[str, BasisLike] | None
PartPenalty = PenaltyLike | Mapping[str, PenaltyLike] | None

Spec = TypeVar("Spec", BasisLike | None, PenaltyLike | None)

METHODS = ("spline", "likelihood", "local")


def by_part(name: str, value: Spec | Mapping[str, Spec]) -> tuple[Spec | None, Spec | None]:
    """An option for the covariance and for the mean: one value for both, or a dict."""
    if not isinstance(value, Mapping):
        return value, value
    for key in value:
        checks.choice(f"A key of {name}", key, ("mean", "covariance"))
    return value.get("covariance"), value.get("mean")


class FPCAChanges(TypedDict, total=False):
    n_components: Count
    method: Method
    bandwidth: Bandwidth
    basis: PartBasis
    lam: float | None
    penalty: PartPenalty
    scores: Scores
    seed: int
    cluster: Cluster
    family: FamilyName


@dataclass(frozen=True, eq=False)
class FPCAOptions(Options):
    n_components: Count = None
    method: Method = None
    bandwidth: Bandwidth = None
    basis: PartBasis = None
    lam: float | None = None
    penalty: PartPenalty = None
    scores: Scores = "conditional"
    seed: int = 0
    cluster: Cluster = None
    family: FamilyName = "gaussian"

    def check(self) -> None:
        if checks.choice("family", self.family, get_args(FamilyName)) != "gaussian":
            checks.unused(
                f"to family={self.family!r}, which needs method='likelihood', conditional scores and single curves",
                method=None if self.method == "likelihood" else self.method,
                bandwidth=self.bandwidth,
                scores=None if self.scores == "conditional" else self.scores,
                cluster=self.cluster,
            )
        checks.choice("scores", self.scores, ("conditional", "integral"))
        count = self.n_components
        if isinstance(count, str):
            checks.choice("n_components", count, ("aic", "bic", "cv"))
        elif checks.is_whole(count):
            checks.whole("n_components", count, 1)
        elif count is not None and not (checks.is_number(count) and 0 < count <= 1):
            raise ValueError(
                f"n_components={checks.brief(count)} must be a count, a fraction between 0 and 1, 'aic', 'bic' or 'cv'."
            )
        if self.method is not None:
            checks.choice("method", self.method, METHODS)
        checks.whole("seed", self.seed, 0)
        if self.is_local:
            reason = "to method='local', which takes a bandwidth"
            checks.unused(reason, basis=self.basis, penalty=self.penalty, lam=self.lam)
        else:
            checks.unused(f"to method={self.method!r}, which takes basis and lam", bandwidth=self.bandwidth)
        if isinstance(self.lam, str):
            raise TypeError(f"lam must be a number, not {checks.brief(self.lam)}. Leave it out, and fpca chooses it.")
        log_of("lam", self.lam)

    @property
    def is_local(self) -> bool:
        return self.method == "local" or (self.method is None and self.bandwidth is not None)

    @property
    def log_lam(self) -> float | None:
        return log_of("lam", self.lam)

    def bandwidths(self, axis: Axis) -> tuple[float | str, ...]:
        """Of the mean and of the covariance: a width or a criterion for each. Only "local" has them."""
        if not self.is_local:
            return ()
        return tuple(
            checks.choice("bandwidth", h, ("gcv", "cv"))
            if isinstance(h, str) and not h[:1].isdigit()
            else axis.span(h, "bandwidth")
            for h in checks.pair("bandwidth", "cv" if self.bandwidth is None else self.bandwidth)
        )

    def kept_penalty(self, bases: Bases | None, lam: object, basis: object) -> PartPenalty:
        """The penalty of a refit with this `lam` and `basis`."""
        if bases is None or not isinstance(bases.penalty, Spaced):
            return self.penalty
        if is_periodic(basis):
            return None
        if self.penalty is None and kept_penalty(None, bases.covariance, lam, basis):
            return {"covariance": bases.penalty}
        return self.penalty

    def after(self, changes: FPCAChanges, method: str, bases: Bases | None) -> FPCAOptions:
        """The options of a refit. Another method has tuning of its own."""
        if changes.get("method", method) != method:
            return replace(self, bandwidth=None, basis=None, penalty=None, lam=None).changed(changes)
        penalty = self.kept_penalty(bases, changes.get("lam"), changes.get("basis"))
        return replace(self, penalty=penalty).changed(changes)
