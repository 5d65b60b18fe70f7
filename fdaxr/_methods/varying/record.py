"""The record of `varying_smoother`."""

from __future__ import annotations

from dataclasses import dataclass

from ..._core.arrays import Array
from ..._core.basis import Basis
from ..._core.regression.precision import Banded
from ..._core.regression.solve import Lams
from ..automatic import Resolved
from ..record import Record
from ..smooth.tuning import Solved
from .folds import Chosen


@dataclass(frozen=True, eq=False)
class VaryingChoices:
    """Each is None where the method has no such choice, or where it was given."""

    along_t: Resolved
    along_s: Resolved | None = None
    by_cv: Chosen | None = None
    whitener: Banded | None = None
    by_reml: Lams | None = None  # of a tensor product
    axes: tuple[int, ...] | None = None  # the order in which those of a volume are smoothed


@dataclass(frozen=True, eq=False, kw_only=True)
class VaryingRecord(Record[VaryingChoices]):
    t_basis: Basis
    s_basis: Basis | None  # None for a volume
    separate: Solved  # step 1, with a row for each location
    coef: Array  # on a line Θ, (Kt, Ks); in a volume, (locations, Kt)
    df: Array  # at each location
    log_lam_s: float | None
    log_lam_t: Array  # for each location or component, one value, or the coefficients of an adaptive one
    count: int = 0  # of the principal components that are used
    rank: int = 0  # of those that there are
