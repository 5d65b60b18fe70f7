"""The options of `pffr`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import ClassVar, Literal, TypedDict, TypeVar, get_args

import numpy as np
import xarray as xr

from ..._curves import checks
from ..._curves.checks import brief
from ..._curves.curves import Curves
from ..._curves.specs import BasisLike, PenaltyLike, ThinPlate
from ..._curves.variables import Variable
from ..._formulas import Term, TermBasis, TermPenalty, find, read
from ..families import FamilyName
from ..options import Options

Spec = TypeVar("Spec", BasisLike | ThinPlate, PenaltyLike)

Bases = TermBasis | Mapping[str, TermBasis]
Penalties = TermPenalty | Mapping[str, TermPenalty]
TermLam = float | tuple[float | None, ...] | None
Lam = Literal["auto", "cv", "reml", "gcv"] | TermLam | Mapping[str, TermLam] | xr.DataArray


class PFFRChanges(TypedDict, total=False):
    basis: Bases
    penalty: Penalties
    lam: Lam
    errors: Literal["gls", "independent"] | None
    weights: xr.DataArray | str | None
    cluster: xr.DataArray | str | None
    seed: int
    family: FamilyName


@dataclass(frozen=True, eq=False)
class PFFROptions(Options):
    FIXED: ClassVar[tuple[str, ...]] = ("formula", "data", "groups", "of_format_1")
    SCALAR: ClassVar[bool] = False  # whether the response is one number

    formula: str
    data: Mapping[str, Variable]
    basis: Bases = None
    penalty: Penalties = None
    lam: Lam = None
    errors: Literal["gls", "independent"] = "gls"
    weights: xr.DataArray | str | None = None
    cluster: xr.DataArray | str | None = None
    seed: int = 0
    groups: Mapping[str, xr.DataArray] = field(default_factory=dict)  # the variables behind the formula's bars
    family: FamilyName = "gaussian"
    of_format_1: bool = False  # such a fit keeps points of zero weight in its domain, and its default band

    def default_errors(self, response: Hashable) -> Literal["gls", "independent"]:
        """Whitening stresses fast changes. In a concurrent predictor those are noise, which shrinks its effect."""
        curves = {name for name, own in self.data.items() if isinstance(own, Curves)}
        terms = read(self.formula, response).terms if curves else []
        concurrent = any(own.kind == "product" and curves & set(own.names) for own in terms)
        return "independent" if concurrent or any(own.is_lagged for own in terms) else "gls"

    def check(self) -> None:
        checks.choice("errors", self.errors, ("gls", "independent"))
        checks.choice("family", self.family, get_args(FamilyName))
        checks.whole("seed", self.seed, 0)
        if isinstance(self.lam, str):
            checks.choice("lam", self.lam, ("auto", "cv", "reml", "gcv"))


def directions_of(term: Term) -> int:
    """How many the term has a basis along, with the response's, whether or not it is constant along that."""
    return 1 if term.kind == "product" else 1 + len(term.names)


def is_surface(term: Term) -> bool:
    return term.kind == "ff" and not term.constant


def setting(
    option: str,
    value: Spec | tuple[Spec | None, ...] | Mapping[str, Spec | tuple[Spec | None, ...] | None] | None,
    own: Spec | tuple[Spec | None, ...] | None,
    term: Term,
    terms: list[Term],
) -> list[Spec | None]:
    """A term's basis or penalty for each of its directions, the response's first; None stands for the default.

    `value` is the call's, and `own` the formula's.
    """
    count: int = directions_of(term)
    if isinstance(value, Mapping):
        own = next((part for name, part in value.items() if terms[find(terms, name)] is term), own)
    elif own is None and isinstance(value, ThinPlate):
        own = value if is_surface(term) else None
    elif own is None and value is not None:
        if not isinstance(value, tuple) and not (term.scalar and count == 2):
            return [value, *[None] * (count - 1)]
        own = value if not isinstance(value, tuple) or len(value) == count - term.constant else None
    parts: Sequence[Spec | None] = own if isinstance(own, tuple) else [own] * (count - term.constant)
    if len(parts) != count - term.constant:
        raise ValueError(
            f"{option}={brief(own)} of {term.label} must be one value, or {count - term.constant}: one for each "
            "direction."
        )
    along_response: list[Spec | None] = [None] if term.constant else []
    return along_response + list(parts)


class LamGiven(IntEnum):
    """What the user said of a term's λ."""

    NO = 0
    YES = 1
    ZERO = 2

    @classmethod
    def of(cls, value: object) -> LamGiven:
        if value is None or isinstance(value, str):
            return cls.NO
        return cls.ZERO if any(part == 0 for part in np.ravel(np.asarray(value, object))) else cls.YES


def lam_given(terms: list[Term], lam: Lam) -> tuple[LamGiven, ...]:
    """For each term."""
    if not isinstance(lam, Mapping):
        return (LamGiven.of(lam),) * len(terms)
    found = [LamGiven.NO] * len(terms)
    for name, value in lam.items():  # a term, or one direction of it, as in "ff(x): t"
        owners = [place for place, term in enumerate(terms) if str(name).startswith(f"{term.label}: ")]
        for place in owners or [find(terms, name)]:
            found[place] = max(found[place], LamGiven.of(value))
    return tuple(found)
