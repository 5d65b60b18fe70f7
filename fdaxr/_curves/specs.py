"""The bases and penalties that users ask for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from .._core.basis import Basis
from .._core.bridges import LEAST_KEPT, MOST_BRIDGES
from .._core.penalty import Rule
from . import checks
from .checks import MAX_BANDED, MAX_BASIS, MAX_DEGREE, brief

_SHOWN = 8  # bridges
Bridges = Sequence[tuple[object, float]]


class _Spec:
    def __repr__(self) -> str:
        first, *rest = fields(self)  # type: ignore[arg-type]
        given = [f"{f.name}={getattr(self, f.name)!r}" for f in rest if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join([repr(getattr(self, first.name)), *given])})"


def as_labels(name: str, values: object) -> tuple[object, ...]:
    array = np.asarray([checks.unwrap(value) for value in values] if isinstance(values, list | tuple) else values)
    if array.ndim != 1:
        raise TypeError(f"{name}={brief(values)} must be a list of points.")
    return tuple(array) if array.dtype.kind in "mM" else tuple(array.tolist())


@dataclass(frozen=True, repr=False)
class BSpline(_Spec):
    """A basis of `n` B-splines.

    Parameters
    ----------
    n
        The number of functions. It may be left out if the knots are listed.
    degree
        3 is cubic.
    knots
        ``"even"``; ``"quantile"``, of the distinct observed points; ``"data"``, which is the same but for a few
        knots in long gaps; or the interior knots.
    domain
        The two ends. By default, the range of the data.
    periodic
        Whether the curves join up smoothly at the ends of the domain.
    bridges
        Pairs ``(point, keep)``. Across the gap in the data that holds the point, curves keep only that share of their
        departure from a straight line. The default basis has them where a spline would swing.
    """

    n: int | None = None
    degree: int = 3
    knots: Literal["even", "quantile", "data"] | Sequence[object] = "even"
    domain: tuple[object, object] | None = None
    periodic: bool = False
    bridges: Bridges = ()

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {"degree": checks.whole("degree", self.degree, 0, MAX_DEGREE)}
        clean["periodic"] = checks.flag("periodic", self.periodic)
        if isinstance(self.knots, str):
            checks.choice("knots", self.knots, ("even", "quantile", "data"))
        else:
            clean["knots"] = as_labels("knots", self.knots)
            checks.whole("The number of knots", len(clean["knots"]), 0, MAX_BASIS)
        if self.n is not None:
            clean["n"] = checks.whole("The basis size n", self.n, 1, MAX_BASIS if self.periodic else MAX_BANDED)
            if clean["n"] <= self.degree:
                raise ValueError(
                    f"basis of {self.n} B-splines is too small: degree {self.degree} needs at least {self.degree + 1}. "
                    "Use a larger basis, or a lower degree."
                )
        if self.domain is not None:
            clean["domain"] = as_labels("domain", self.domain)
            if len(clean["domain"]) != 2:
                raise ValueError(f"domain={brief(self.domain)} must be a pair: the two ends.")
        clean["bridges"] = _as_bridges(self.bridges)
        if clean["bridges"] and clean["periodic"]:
            raise ValueError("bridges do not apply to a periodic basis. Leave one of the two out.")
        self.__dict__.update(clean)


def _as_bridges(given: object) -> Bridges:
    if not isinstance(given, list | tuple) or not all(isinstance(one, list | tuple) and len(one) == 2 for one in given):
        raise TypeError(f"bridges={brief(given)} must be a list of pairs (point, keep), such as [(12.5, 0.1)].")
    checks.whole("The number of bridges", len(given), 0, MOST_BRIDGES)
    shares = [float(checks.number("keep in bridges", keep)) for _, keep in given]
    if not all(LEAST_KEPT <= keep <= 1 for keep in shares):
        raise ValueError(f"keep in bridges={brief(given)} must be between {LEAST_KEPT} and 1.")
    return tuple(zip(as_labels("bridges", [point for point, _ in given]), shares, strict=True))


@dataclass(frozen=True, repr=False)
class Fourier(_Spec):
    """A basis of `n` functions: a constant, then sines and cosines in turn.

    Parameters
    ----------
    n
        The number of functions. An odd one gives every sine its cosine.
    period
        A number, or for dates a duration such as ``"7 days"``. By default the range of the data, which makes the
        first and last points the same. For the days 1 to 365 of a year, pass ``period=365``.
    """

    n: int
    period: object = None

    def __post_init__(self) -> None:
        self.__dict__["n"] = checks.whole("The basis size n", self.n, 1, MAX_BASIS)
        self.__dict__["period"] = checks.unwrap(self.period)
        if checks.is_number(self.period):
            self.__dict__["period"] = checks.number("period", self.period, positive=True)


@dataclass(frozen=True, repr=False)
class ThinPlate(_Spec):
    """A basis of `n` thin plate splines for the whole surface of an ``ff`` term in `pffr`.

    One λ makes it equally smooth in all directions, so it suits a predictor and a response whose axes have one unit.
    The penalty is ∫∫ β_tt² + 2 β_ts² + β_ss², in that unit.

    Parameters
    ----------
    n
        The number of functions, from 4 to 500.
    """

    n: int = 30

    def __post_init__(self) -> None:
        self.__dict__["n"] = checks.whole("The basis size n", self.n, 4, 500)


@dataclass(frozen=True, repr=False)
class Difference(_Spec):
    """The penalty of P-splines: the sum of squared differences of neighbouring B-spline coefficients.

    Parameters
    ----------
    order
        Of the differences. 2 leaves straight lines alone, and 1 constants.
    """

    order: int = 2

    def __post_init__(self) -> None:
        self.__dict__["order"] = checks.whole("The penalty order", self.order, 0, MAX_DEGREE)


@dataclass(frozen=True, repr=False)
class Operator(_Spec):
    """The penalty ∫ (Σ aₖ Dᵏx)² dt.

    Parameters
    ----------
    coefficients
        ``{k: aₖ}``. Harmonic acceleration, which leaves one sinusoid of frequency ω alone, is ``{1: ω**2, 3: 1}``.
    """

    coefficients: Mapping[int, float]

    def __post_init__(self) -> None:
        given = self.coefficients
        if not isinstance(given, Mapping) or not all(checks.is_number(a) and math.isfinite(a) for a in given.values()):
            raise TypeError(f"Operator needs a dict of {{order: finite coefficient}}, not {brief(given)}.")
        terms = {checks.whole("The penalty order", k, 0, MAX_DEGREE): float(a) for k, a in given.items() if a}
        if not terms:
            raise ValueError(f"Operator({brief(given)}) needs a coefficient that is not zero.")
        self.__dict__["coefficients"] = dict(sorted(terms.items()))

    def __hash__(self) -> int:
        return hash(tuple(self.coefficients.items()))


@dataclass(frozen=True, repr=False)
class Spaced(_Spec):
    """The penalty ∫ h(t)ᵖ [Dᵏx(t)]² dt, for points that are dense where the curves change fast.

    h(t) is the step between a curve's points at t, over the mean step. On even points this is the plain penalty.

    Parameters
    ----------
    power
        p, from 0 to 4. With 3, a second derivative may bend about as much within every step, however long.
    order
        k, the order of the derivative.
    """

    power: float
    order: int = 2

    def __post_init__(self) -> None:
        if checks.number("power", self.power) > 4:
            raise ValueError(f"power={self.power} must be at most 4, which is the limit.")
        self.__dict__["power"] = checks.unwrap(np.asarray(self.power))
        self.__dict__["order"] = checks.whole("The penalty order", self.order, 0, MAX_DEGREE)


BasisSpec = BSpline | Fourier
BasisLike = int | BSpline | Fourier
PenaltyLike = int | Difference | Operator | Spaced
SPECS = {spec.__name__: spec for spec in (BSpline, Fourier, ThinPlate, Difference, Operator, Spaced)}


def resolve_penalty(penalty: object) -> Rule:
    if isinstance(penalty, Operator):
        return Rule(tuple(penalty.coefficients.items()))
    if isinstance(penalty, Difference):
        return Rule(((penalty.order, 1.0),), differences=True)
    if isinstance(penalty, Spaced):
        return Rule(((penalty.order, 1.0),))
    if not checks.is_whole(penalty):
        raise TypeError(
            f"penalty={brief(penalty)} must be the order of a derivative, fdaxr.Difference(...), fdaxr.Operator(...) "
            "or fdaxr.Spaced(...)."
        )
    return Rule(((checks.whole("penalty", penalty, 0, MAX_DEGREE), 1.0),))


def is_open(basis: object) -> bool:
    """Whether the size of the basis is left to the data."""
    return basis is None or (isinstance(basis, BSpline) and basis.n is None and isinstance(basis.knots, str))


def require_dense(spec: BSpline | Fourier, argument: str = "basis") -> None:
    """Only `smooth` has a solver for larger bases."""
    checks.whole(argument, spec.n or 1, 1, MAX_BASIS)


def shortened(specs: object) -> str:
    """Their repr, without lists of bridges that are too long to be typed."""
    return re.sub(rf"(bridges=\((?:\([^()]*\), ){{{_SHOWN}}})(?:\([^()]*\), )*\([^()]*\)\)", r"\1…)", repr(specs))


def describe_basis(spec: BSpline | Fourier, basis: Basis) -> str:
    if isinstance(spec, Fourier):
        return f"{basis.size} Fourier functions of period {basis.width:.6g}"
    degree = "cubic B-splines" if spec.degree == 3 else f"B-splines of degree {spec.degree}"
    if spec.bridges:
        return f"{basis.size} {degree}, nearly straight across {len(spec.bridges)} of the gaps: {shortened(spec)}"
    if spec.knots == "data":
        return f"{basis.size} {degree} with knots at the data: {spec!r}"
    knots = spec.knots if isinstance(spec.knots, str) else "given"
    return f"{basis.size} {'periodic ' if spec.periodic else ''}{degree}, {knots} knots"


def describe_penalty(penalty: object) -> str:
    if isinstance(penalty, Spaced):
        stiffer = ", stiffer where points are far apart" * bool(penalty.power)
        return f"derivative of order {penalty.order}{stiffer}: {penalty!r}"
    return f"integrated squared derivative of order {penalty}" if checks.is_whole(penalty) else repr(penalty)
