"""The options of `varying_smoother`. λ_s smooths along the locations, and λ_t along the predictor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict, get_args

import numpy as np
import xarray as xr

from ..._core.arrays import Array
from ..._curves import checks
from ..._curves.checks import brief
from ..._curves.groups import Cluster
from ..._curves.specs import BasisLike, Spaced
from ..automatic import Resolved, kept_penalty
from ..options import Options, log_of

Method = Literal[
    "separate", "2s-pen", "2s-fpc", "2s-penfpc", "fpc-scores", "tp-ols", "tp-gls", "tp-ols-adapt", "tp-gls-adapt"
]
Penalty = Literal[2] | Spaced | None
PredictorLam = float | str | Sequence[float] | xr.DataArray | None
Lam = PredictorLam | tuple[PredictorLam, PredictorLam]

METHODS: tuple[str, ...] = get_args(Method)
VOLUME_METHODS = METHODS[:2]


class VaryingChanges(TypedDict, total=False):
    method: Method
    basis: BasisLike | None
    predictor_basis: BasisLike | None
    penalty: Penalty
    predictor_penalty: Penalty
    lam: Lam
    predictor_lam: PredictorLam
    n_components: int | float | str | None
    seed: int
    cluster: Cluster
    lam_basis: int | None


def _check_penalty(name: str, value: object) -> None:
    if not (value is None or (isinstance(value, Spaced) and value.order == 2) or (type(value) is int and value == 2)):
        raise ValueError(
            f"{name}={brief(value)} must be 2 or fdaxr.Spaced(power): the model is for second derivatives."
        )


@dataclass(frozen=True, eq=False)
class VaryingOptions(Options):
    FIXED = ("predictor", "of_format_1")

    predictor: xr.DataArray | None  # None for a volume, whose curves run along the predictor
    method: Method
    basis: BasisLike | None = None
    predictor_basis: BasisLike | None = None
    penalty: Penalty = None
    predictor_penalty: Penalty = None
    lam: Lam = None
    predictor_lam: PredictorLam = None
    n_components: int | float | str | None = None
    seed: int = 0
    cluster: Cluster = None
    of_format_1: bool = False  # such a fit keeps its default band, and its way of pooling
    lam_basis: int | None = None

    def check(self) -> None:
        method, count = self.method, self.n_components
        if self.predictor is None:
            if method not in VOLUME_METHODS:
                raise ValueError(
                    f"method={brief(method)} is not for images or volumes, which take 'separate' or '2s-pen'."
                )
            reason = "to images or volumes, which are smoothed location by location"
            checks.unused(reason, basis=self.basis, penalty=self.penalty, n_components=count)
        checks.choice("method", method, METHODS)
        checks.whole("seed", self.seed, 0)
        log_of("lam", self._lams()[0])
        _check_penalty("predictor_penalty", self.predictor_penalty)
        if method == "separate":
            reason = "to method='separate', which smooths along the predictor only"
            checks.unused(reason, basis=self.basis, penalty=self.penalty)
        _check_penalty("penalty", self.penalty)
        if "adapt" not in method:
            checks.unused(f"to method={method!r}, which has no λ_t that is a spline", lam_basis=self.lam_basis)
        elif self.lam_basis is not None:
            checks.whole("lam_basis", self.lam_basis, 2, 15)
        if not self.by_components:
            checks.unused(f"to method={method!r}", n_components=count)
        elif checks.is_whole(count):
            checks.whole("n_components", count, 1)
        elif count not in (None, "cv") and not (checks.is_number(count) and 0 < count <= 1):
            raise ValueError(f"n_components={brief(count)} must be a count, a fraction between 0 and 1, or 'cv'.")

    @property
    def is_tensor(self) -> bool:
        return self.method.startswith("tp")

    @property
    def lams_t(self) -> int:
        """How many numbers make up the λ_t of a tensor product."""
        return (self.lam_basis or 5) if "adapt" in self.method else 1

    @property
    def by_components(self) -> bool:
        return "fpc" in self.method

    @property
    def by_location(self) -> bool:
        """Whether each location has a λ_t of its own."""
        return self.method == "separate" or self.method.startswith("2s")

    @property
    def has_lam_s(self) -> bool:
        return self.method not in ("separate", "2s-fpc", "fpc-scores")

    def _lams(self) -> tuple[object, object]:
        """λ_s and λ_t, each None unless it is given as a value."""
        lam_s: object = self.lam
        lam_t: object = self.predictor_lam
        if isinstance(lam_s, tuple):
            checks.unused("when lam is a pair", predictor_lam=lam_t)
            lam_s, lam_t = checks.pair("lam", lam_s)
        elif not self.has_lam_s and lam_s is not None:
            checks.unused(f"together with lam, since {self.method!r} has one λ", predictor_lam=lam_t)
            lam_s, lam_t = None, lam_s
        if isinstance(lam_s, str):
            checks.choice("lam", lam_s, ("reml" if self.is_tensor else "cv",))
            lam_s = None
        if isinstance(lam_t, str):
            checks.choice("predictor_lam", lam_t, ("reml",))
            lam_t = None
        if not self.has_lam_s:
            checks.unused(f"to method={self.method!r}", lam=lam_s)
        return lam_s, lam_t

    @property
    def log_lam_s(self) -> float | None:
        return log_of("lam", self._lams()[0])

    @property
    def lam_t(self) -> object:
        return self._lams()[1]

    def after(self, changes: VaryingChanges, along_t: Resolved, along_s: Resolved | None) -> VaryingOptions:
        """The options of a refit. Another method has tuning of its own."""
        lam = changes.get("predictor_lam") if changes.get("lam") is None else changes["lam"]
        penalty = kept_penalty(self.predictor_penalty, along_t, lam, changes.get("predictor_basis"))
        kept = replace(self, predictor_penalty=penalty)
        if along_s is not None:
            kept = replace(kept, penalty=kept_penalty(self.penalty, along_s, lam, changes.get("basis")))
        method, pair_given = changes.get("method", self.method), isinstance(changes.get("lam"), tuple)
        if method != self.method:
            kept = replace(kept, lam=None, predictor_lam=None, n_components=None)
            kept = kept if "adapt" in str(method) else replace(kept, lam_basis=None)
            kept = replace(kept, basis=None, penalty=None) if method == "separate" else kept
        elif isinstance(self.lam, tuple):
            lam_s, lam_t = checks.pair("lam", self.lam)
            kept = kept if pair_given else replace(kept, lam=lam_s, predictor_lam=lam_t)
        elif pair_given or ("lam" in changes and not self.has_lam_s):
            kept = replace(kept, predictor_lam=None)
        return kept.changed(changes)


def log_values(lam_t: object) -> Array:
    """The logarithms of a given λ_t, where NaN stands for a location that has none."""
    one = np.asarray(lam_t, object).ndim == 0
    given = np.asarray([checks.number("predictor_lam", lam_t)] if one else lam_t, float)
    if (given < 0).any() or np.isinf(given).any():
        raise ValueError("predictor_lam must be finite and not negative.")
    with np.errstate(divide="ignore"):
        return np.log(given)
