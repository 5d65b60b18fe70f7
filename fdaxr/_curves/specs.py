"""The bases and penalties that users ask for, and their resolution against the data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._core import spacing
from .._core.arrays import Array
from .._core.basis import Basis, Spline, Trigonometric
from .._core.penalty import Rule
from . import checks
from .axis import Axis, outside
from .checks import MAX_BANDED, MAX_BASIS, MAX_DEGREE, brief


class _Spec:
    def __repr__(self) -> str:
        first, *rest = fields(self)  # type: ignore[arg-type]
        given = [f"{f.name}={getattr(self, f.name)!r}" for f in rest if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join([repr(getattr(self, first.name)), *given])})"


def _labels(name: str, values: object) -> tuple[object, ...]:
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
    """

    n: int | None = None
    degree: int = 3
    knots: Literal["even", "quantile", "data"] | Sequence[object] = "even"
    domain: tuple[object, object] | None = None
    periodic: bool = False

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {"degree": checks.whole("degree", self.degree, 0, MAX_DEGREE)}
        clean["periodic"] = checks.flag("periodic", self.periodic)
        if isinstance(self.knots, str):
            checks.choice("knots", self.knots, ("even", "quantile", "data"))
        else:
            clean["knots"] = _labels("knots", self.knots)
            checks.whole("The number of knots", len(clean["knots"]), 0, MAX_BASIS)
        if self.n is not None:
            clean["n"] = checks.whole("The basis size n", self.n, 1, MAX_BASIS if self.periodic else MAX_BANDED)
            if clean["n"] <= self.degree:
                raise ValueError(
                    f"basis of {self.n} B-splines is too small: degree {self.degree} needs at least {self.degree + 1}. "
                    "Use a larger basis, or a lower degree."
                )
        if self.domain is not None:
            clean["domain"] = _labels("domain", self.domain)
            if len(clean["domain"]) != 2:
                raise ValueError(f"domain={brief(self.domain)} must be a pair: the two ends.")
        self.__dict__.update(clean)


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
SPECS = {spec.__name__: spec for spec in (BSpline, Fourier, Difference, Operator, Spaced)}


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


@dataclass(frozen=True, eq=False)
class Support:
    """The points that a basis has to cover."""

    axis: Axis
    distinct: Array
    per_curve: int  # values in the fullest curve
    _placed: dict[tuple[object, object], tuple[Basis, Rule]] = field(default_factory=dict, init=False)

    @cached_property
    def even(self) -> bool:
        return spacing.is_even(self.distinct)

    @cached_property
    def _spacing(self) -> spacing.Spacing:
        return spacing.Spacing(self.distinct, self.per_curve)

    @cached_property
    def lopsided(self) -> bool:
        """Whether some steps of a curve are so much longer than others that a penalty might allow for it."""
        return not self.even and self._spacing.steps.max() > 2.5 * self._spacing.steps.min()

    @cached_property
    def _graded(self) -> int:
        return len(self._spacing.graded()[0])

    def most_functions(self, spec: BSpline) -> int:
        """The size at which a basis of this kind has a knot at every point."""
        if spec.periodic:
            return len(self.distinct)
        return (self._graded if spec.knots == "data" else len(self.distinct)) + spec.degree - 1

    def rounded(self, spec: BSpline, size: int, most: float) -> int:
        """A size for this kind of basis. Nearly a knot for each point, but not on them, would swing between them."""
        full = self.most_functions(spec) if 3 * size > 2 * len(self.distinct) else size
        return full if full <= max(most, size) else min(size, 2 * len(self.distinct) // 3)

    def complete(
        self, basis: object, size: int, rule: Rule, argument: str = "basis", most: float = math.inf
    ) -> BSpline | Fourier:
        """The basis, with about `size` functions if it has no size. With none given, the degree suits the penalty."""
        if checks.is_whole(basis):
            return BSpline(checks.whole(argument, basis, 4, MAX_BANDED))
        least, count = 0, len(self.distinct)
        if basis is None:
            degree, least = 3 if rule.differences else min(max(3, rule.order + 1), MAX_DEGREE), rule.order + 1
            basis = BSpline(None, degree, "even" if self.even or rule.differences else "data")
            if self.even and degree == 3 and not rule.differences and 4 <= count < 1.5 * size and count <= most:
                return BSpline(count, knots="data")
        if not isinstance(basis, BSpline | Fourier):
            raise TypeError(
                f"{argument}={brief(basis)} must be a number of cubic B-splines, fdaxr.BSpline(...) or "
                "fdaxr.Fourier(...)."
            )
        if isinstance(basis, BSpline) and is_open(basis):
            return replace(basis, n=max(self.rounded(basis, size, most), basis.degree + 1, least))
        return basis

    def place(self, spec: BSpline | Fourier, penalty: object, argument: str = "basis") -> tuple[Basis, Rule]:
        """A complete basis and a penalty, on these points."""
        if (spec, penalty) not in self._placed:
            self._placed[spec, penalty] = self._place(spec, penalty, argument)
        return self._placed[spec, penalty]

    def _place(self, spec: BSpline | Fourier, penalty: object, argument: str) -> tuple[Basis, Rule]:
        rule = resolve_penalty(penalty)
        basis = _resolve_basis(spec, rule, self, argument)
        if not isinstance(penalty, Spaced) or self.even:
            return basis, rule
        if basis.periodic or not isinstance(basis, Spline):
            raise ValueError(f"penalty={penalty!r} does not apply to the periodic {argument}={spec!r}. Use penalty=2.")
        unit = (self.distinct - basis.start) / basis.width
        weights = spacing.Spacing(unit, self.per_curve).weights(np.array(basis.breaks), penalty.power)
        return basis, replace(rule, weights=tuple(weights))


def require_dense(spec: BSpline | Fourier, argument: str = "basis") -> None:
    """Only `smooth` has a solver for larger bases."""
    checks.whole(argument, spec.n or 1, 1, MAX_BASIS)


def _resolve_basis(spec: BSpline | Fourier, rule: Rule, support: Support, argument: str) -> Basis:
    """Place a complete spec on the observed points."""
    axis, distinct = support.axis, support.distinct
    start, stop = float(distinct[0]), float(distinct[-1])
    if isinstance(spec, Fourier):
        if rule.differences:
            raise ValueError(f"penalty=Difference(...) needs B-splines, but {argument}={spec!r}. Use a derivative.")
        return Trigonometric(
            start, stop - start if spec.period is None else axis.span(spec.period, "period"), True, spec.n
        )
    if spec.domain is not None:
        start, stop = axis.encode(spec.domain, "domain").tolist()
        if not start < stop:
            raise ValueError(f"domain={brief(spec.domain)} must be increasing.")
        if not spec.periodic and outside(distinct, (start, stop)).any():
            raise ValueError(
                f"domain={brief(spec.domain)} does not cover the data, which run from {axis.show(distinct[0])} to "
                f"{axis.show(distinct[-1])}. Widen it, or select the data first."
            )
    if rule.order > spec.degree and not rule.differences:
        raise ValueError(
            f"A penalty of order {rule.order} needs B-splines of degree {rule.order} or more, and {argument} has "
            "degree "
            f"{spec.degree}. Use fdaxr.BSpline(n, degree={rule.order + 1})."
        )
    breaks = _breaks(spec, support, start, stop)
    basis = Spline(start, stop - start, spec.periodic, breaks, spec.degree, rule.differences and spec.knots == "even")
    if spec.n not in (None, basis.size):
        raise ValueError(
            f"{argument} has n={spec.n}, but its {len(breaks) - 2} interior knots give {basis.size} functions. "
            "Leave n out."
        )
    if rule.differences and rule.order >= basis.size:
        raise ValueError(f"penalty=Difference({rule.order}) needs {argument} to have more than {rule.order} functions.")
    return basis


def _breaks(spec: BSpline, support: Support, start: float, stop: float) -> tuple[float, ...]:
    if not isinstance(spec.knots, str):
        return interior_breaks(spec.knots, support.axis, start, stop, "knots")
    assert spec.n is not None
    breaks = np.linspace(0, 1, spec.n + 1 - (0 if spec.periodic else spec.degree))
    if spec.knots == "even":
        return tuple(breaks)
    unit = (support.distinct - start) / (stop - start)
    unit = np.unique(np.where((unit < 0) | (unit > 1), unit % 1, unit))
    if spec.knots == "data":
        points = np.r_[0, unit[(unit > 1e-13) & (unit < 1 - 1e-13)], 1]
        return tuple(spacing.Spacing(points, support.per_curve).breaks(len(breaks) - 1))
    return (0.0, *np.quantile(unit, breaks[1:-1]), 1.0)


def interior_breaks(knots: object, axis: Axis, start: float, stop: float, argument: str) -> tuple[float, ...]:
    """Given knots as breakpoints of the unit interval. They may include its ends."""
    unit = np.sort(axis.encode(_labels(argument, knots), argument) - start) / (stop - start)
    if np.isnan(unit).any() or outside(unit, (0, 1)).any() or (np.diff(unit) == 0).any():
        raise ValueError(
            f"{argument}={brief(knots)} must be distinct points of {axis.name!r} between "
            f"{axis.show(start)} and {axis.show(stop)}."
        )
    return (0.0, *unit[(unit > 1e-7) & (unit < 1 - 1e-7)], 1.0)


def describe_basis(spec: BSpline | Fourier, basis: Basis) -> str:
    if isinstance(spec, Fourier):
        return f"{basis.size} Fourier functions of period {basis.width:.6g}"
    degree = "cubic B-splines" if spec.degree == 3 else f"B-splines of degree {spec.degree}"
    if spec.knots == "data":
        return f"{basis.size} {degree} with knots at the data: {spec!r}"
    knots = spec.knots if isinstance(spec.knots, str) else "given"
    return f"{basis.size} {'periodic ' if spec.periodic else ''}{degree}, {knots} knots"


def describe_penalty(penalty: object) -> str:
    if isinstance(penalty, Spaced):
        return f"derivative of order {penalty.order}, stiffer where points are far apart: {penalty!r}"
    return f"integrated squared derivative of order {penalty}" if checks.is_whole(penalty) else repr(penalty)
