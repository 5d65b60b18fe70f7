"""The record of `pffr`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..._core.arrays import Array
from ..._core.families import Family
from ..._core.regression.solve import Lams, Solution
from ..record import Record
from .design import TermBases
from .format1 import SavedErrors
from .mixed import RandomCurves
from .reconstruction import Known
from .terms import Coding
from .whitening import ErrorModel


@dataclass(frozen=True, eq=False)
class PFFRChoices:
    predictors: Mapping[str, Known]  # the components that fill their gaps
    bases: TermBases
    errors: ErrorModel | SavedErrors | None  # None if they are independent
    lams: Lams
    random: RandomCurves | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PFFRRecord(Record[PFFRChoices]):
    codings: tuple[Coding, ...]  # one for each term
    criterion: str  # as asked; `choices.lams` has the one that decided
    kept: Array  # the coefficients that the data determine; the rest are 0
    solution: Solution  # for the response less its level
    coef: Array  # with that level
    family: Family | None = None  # None for plain least squares
