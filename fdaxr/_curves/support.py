"""A basis and a penalty as users ask for them, placed on the points that were observed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._core import spacing
from .._core.arrays import Array
from .._core.basis import Basis, Spline, Trigonometric
from .._core.bridges import Bridge, Bridged
from .._core.penalty import Rule
from . import checks
from .axis import Axis, outside
from .checks import MAX_BANDED, MAX_DEGREE, brief
from .specs import BSpline, Fourier, Spaced, ThinPlate, as_labels, is_open, resolve_penalty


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
            if self.even and degree == 3 and not rule.differences and 4 <= count < 1.5 * size and count + 2 <= most:
                # A knot at every point. With none at the second and the last but one, the ends would swing.
                return BSpline(count + 2, knots="data")
        if not isinstance(basis, BSpline | Fourier):
            raise TypeError(
                f"{argument}={brief(basis)} must be a number of cubic B-splines, fdaxr.BSpline(...) or "
                "fdaxr.Fourier(...)."
                + " ThinPlate is for the whole surface of ff(...) in pffr."
                * isinstance(basis, ThinPlate)
            )
        if isinstance(basis, BSpline) and is_open(basis):
            return replace(basis, n=max(self.rounded(basis, size, most), basis.degree + 1, least))
        return basis

    def some(self, most: int) -> Array:
        """Every few of the distinct points."""
        return self.distinct[:: -(-len(self.distinct) // most)]

    def inside(self, step: int) -> object:
        """A label near the middle of a step between the points; if it is a number, one with few digits."""
        start, stop = self.distinct[step : step + 2]
        if self.axis.is_time:
            labels = self.axis.decode(np.array([(start + stop) / 2]))
            return labels[0] if self.axis.kind == "calendar" else str(pd.Index(self.axis.zoned(labels))[0])
        return round(float(start + stop) / 2, -math.floor(math.log10((stop - start) / 2)))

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
    return _with_bridges(basis, spec, support) if spec.bridges else basis


def _with_bridges(basis: Spline, spec: BSpline, support: Support) -> Spline:
    """Each spans the step of the data that holds its point. Beyond the data there is none to span."""
    edges = (support.distinct - basis.start) / basis.width
    steps = np.searchsorted(support.distinct, support.axis.encode([point for point, _ in spec.bridges], "bridges"))
    kept = {int(k): keep for k, (_, keep) in zip(steps, spec.bridges, strict=True) if 0 < k < len(edges)}
    bridges = tuple(Bridge(float(edges[k - 1]), float(edges[k]), keep) for k, keep in sorted(kept.items()))
    return Bridged(basis.start, basis.width, False, basis.breaks, basis.degree, basis.uniform, bridges)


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
    unit = np.sort(axis.encode(as_labels(argument, knots), argument) - start) / (stop - start)
    if np.isnan(unit).any() or outside(unit, (0, 1)).any() or (np.diff(unit) == 0).any():
        raise ValueError(
            f"{argument}={brief(knots)} must be distinct points of {axis.name!r} between "
            f"{axis.show(start)} and {axis.show(stop)}."
        )
    return (0.0, *unit[(unit > 1e-7) & (unit < 1 - 1e-7)], 1.0)
