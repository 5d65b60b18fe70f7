"""The default basis and penalty of every method: knots at the data, and as many as the restricted likelihood asks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import xarray as xr

from .._core.arrays import WORKSPACE, Array, Block, distinct_rows
from .._core.banded import is_bandable
from .._core.basis import DENSE
from .._core.bridges import Fits, shares_to_keep, wide_gaps
from .._core.evidence import Evidence, evidence
from .._core.search import doubt
from .._curves import specs
from .._curves.attributes import Attrs
from .._curves.axis import Axis
from .._curves.checks import MAX_BANDED, MAX_BASIS
from .._curves.results import axis_attrs
from .._curves.specs import BasisLike, Bridges, BSpline, Fourier, PenaltyLike, Spaced
from .._curves.support import Support
from .._notices import warn
from .record import Remark

T = TypeVar("T")

_POWERS = (1, 2, 3)
_CLEARLY = 2.0  # the deviance that a choice must gain over a simpler one
# The deviance that each value must gain before a basis grows. Following correlated noise gains less.
WORTH = 0.25
ENOUGH = 0.02  # likewise: what a basis that has grown may still leave to a larger one
_OVERSHOOT = 0.15  # of the values' range
_BEYOND_CHANCE = 2.0  # times the misfit that chance alone leaves
_MISSED = 1e-3  # of the variance: a basis that misses more is worth a warning
_CHEAP = 2**21  # patterns × functions³, up to which the dense solver is the quicker
_ANY_MEAN = 500  # functions that the mean of sparse curves may get
NEGLIGIBLE = 1e-8  # of the variance


@dataclass(frozen=True)
class Resolved:
    """A basis and a penalty, as users would write them."""

    basis: BSpline | Fourier
    penalty: PenaltyLike
    missed: float = 0.0  # the share of the variance that is smooth, but needs more functions than were allowed


@dataclass(frozen=True)
class Request:
    """What the user gave for one direction, and what the method allows there."""

    basis: BasisLike | None
    penalty: PenaltyLike | None
    start: int  # functions, before any growth
    most: int
    plain: PenaltyLike = 2  # the penalty that a given λ multiplies
    lam_given: bool = False
    argument: str = "basis"
    grows: bool = True
    unpenalized: bool = False  # λ is 0
    bridges: bool = False  # whether the pilot's fits are those that a default basis is to keep from swinging
    own_gaps: bool = False  # and whether they must also cross gaps that differ between the curves, at their own λ


@dataclass(frozen=True, eq=False)
class Pilot:
    """Some curves that show what the basis has to follow. They are read only if there is a choice to make."""

    read: Callable[[], tuple[Block, float]]  # with the most noise that they can have
    shared: bool = True  # one λ serves them all; otherwise the most demanding one decides
    pooled: bool = False  # each averages many independent curves, so no correlated noise can pass for detail
    independent: bool = False  # each value comes from another curve, so any clear gain is detail
    chance: Callable[[], tuple[Block, float]] | None = None  # what chance alone adds: curves, and white noise


def resolve(support: Support, request: Request, pilot: Pilot) -> Resolved:
    """Choose the penalty, and the size under it. So giving that penalty leads to the same size."""
    penalty = request.plain if request.penalty is None else request.penalty
    rule = specs.resolve_penalty(penalty)
    spec = support.complete(request.basis, request.start, rule, request.argument, request.most)
    if request.unpenalized and specs.is_open(request.basis) and isinstance(spec, BSpline):
        # Every function needs data of its own: there can be no more than points, and none to spare for a gap.
        size = max(min(request.start, len(support.distinct)), spec.degree + 1)
        return Resolved(replace(spec, n=size, knots="quantile" if spec.knots == "data" else spec.knots), penalty)
    basis = support.place(spec, penalty, request.argument)[0]
    follows = getattr(spec, "knots", None) == "data" and not (basis.periodic or rule.differences)
    weighs = follows and request.penalty is None and not request.lam_given and support.lopsided
    grows = specs.is_open(request.basis) and request.grows and basis.size < len(support.distinct)
    bridges = request.basis is None and request.bridges and not support.even
    if not (weighs or grows or bridges or request.own_gaps):
        return Resolved(spec, penalty)
    curves, ceiling = pilot.read()
    candidates = [penalty, *(Spaced(power, rule.order) for power in _POWERS if weighs)]
    search = _Search(support, pilot, curves, ceiling)
    first = search.best(spec, candidates)
    grown = _Growth(search, first).size(request.most) if grows else first
    if weighs and grown.basis != spec:  # what has come to light may ask for another penalty
        first = replace(first, penalty=search.best(grown.basis, candidates).penalty)
        grown = grown if first.penalty == grown.penalty else _Growth(search, first).size(request.most)
    if bridges:
        found = bridges_for(support, grown, lambda: search.judge(Resolved(grown.basis, grown.penalty)).fitted)
        grown = replace(grown, basis=with_bridges(grown.basis, found))
    # No bridge spans a gap that other curves fill. There only a penalty on the slope keeps a fit from swinging.
    if request.own_gaps and (swing := search.overshoot(grown)) > _OVERSHOOT:
        slack = resolve(support, replace(request, penalty=Spaced(0, 1), own_gaps=False), pilot)
        return slack if search.overshoot(slack) < swing - _OVERSHOOT else grown
    return grown


def with_bridges(spec: BSpline | Fourier, bridges: Bridges) -> BSpline | Fourier:
    return replace(spec, bridges=bridges) if isinstance(spec, BSpline) else spec


def bridges_for(support: Support, choice: Resolved, fitted: Callable[[], Fits | None]) -> Bridges:
    """One over each gap in which some fits swing. Those are read only if there is a gap."""
    (basis, rule), points = support.place(choice.basis, choice.penalty), support.distinct
    if support.even or rule.terms != ((2, 1.0),):
        return ()
    gaps = wide_gaps(basis, points)
    fits = fitted() if gaps.size else None
    if fits is None:
        return ()
    shares = shares_to_keep(fits, points[gaps], points[gaps + 1])
    return tuple((support.inside(gaps[k]), float(f"{shares[k]:.1g}")) for k in np.flatnonzero(shares < 0.95))


@dataclass(frozen=True, eq=False)
class _Search:
    support: Support
    pilot: Pilot
    curves: Block
    ceiling: float
    _found: dict[tuple[Resolved, bool], Evidence] = field(default_factory=dict)

    @cached_property
    def _patterns(self) -> int:
        """How many spectra the dense solver needs."""
        curves = self.curves
        shared = curves.common and (curves.weights is None or len(curves.weights) == 1)
        return len(distinct_rows(curves.seen)[0]) if shared else len(curves.values)

    def judge(self, choice: Resolved, quick: bool = False) -> Evidence:
        """Unless it has to be `quick`, a small basis goes to the dense solver, which can reach a straight line."""
        basis, rule = self.support.place(choice.basis, choice.penalty)
        quick = quick and self._patterns * basis.size**3 > _CHEAP
        banded = quick or basis.size > DENSE or basis.size * self.curves.points.size > 10 * WORKSPACE
        if (choice, banded) not in self._found:
            self._found[choice, banded] = evidence(self.curves, basis, rule, self.pilot.shared, banded, self.ceiling)
        return self._found[choice, banded]

    def overshoot(self, choice: Resolved) -> float:
        return self.judge(Resolved(choice.basis, choice.penalty)).overshoot

    def best(self, spec: BSpline | Fourier, penalties: list[PenaltyLike]) -> Resolved:
        if len(penalties) == 1:
            return Resolved(spec, penalties[0])
        found = [self.judge(Resolved(spec, penalty)) for penalty in penalties]
        # Where a handful of values cannot tell, the spacing is trusted; with many, the plain penalty is.
        trust = float(doubt(found[0].count.sum() - specs.resolve_penalty(penalties[0]).order)) / len(_POWERS)
        scores = np.array([own.deviance.sum() + _CLEARLY * bool(k) - trust * k for k, own in enumerate(found)])
        # The likelihood cannot see into a gap, where a steep end would carry the curve far beyond all its values.
        overshoots = np.array([own.overshoot for own in found])
        return Resolved(
            spec, penalties[np.argmin(np.where(overshoots <= overshoots.min() + _OVERSHOOT, scores, np.inf))]
        )


@dataclass(frozen=True, eq=False)
class _Growth:
    """A basis that misses the seasons altogether has few df, so only a much richer one shows whether it limits."""

    search: _Search
    first: Resolved

    def _sized(self, size: int) -> Resolved:
        return replace(self.first, basis=replace(self.first.basis, n=size))

    def _judge(self, size: int) -> Evidence:
        return self.search.judge(self._sized(size), quick=size != self.first.basis.n)

    @cached_property
    def _squares(self) -> Array:
        return self.search.curves.squares.sum(keepdims=True) if self.search.pilot.shared else self.search.curves.squares

    def _limited(self, size: int, own: Evidence, richest: Evidence, worth: float, margin: float) -> Array:
        """For which of the curves a basis falls short of the richest by `worth` for each value, and a `margin`."""
        values = np.minimum(own.count, self.search.support.per_curve) if self.search.pilot.pooled else own.count
        limited = own.deviance - richest.deviance > worth * values * (not self.search.pilot.independent) + margin
        limited = np.where(richest.cycle, own.gcv - richest.gcv > 2 * ENOUGH * values + margin, limited)
        if not self.search.pilot.pooled:  # the residuals hold more than the noise can be
            limited |= own.rss / np.maximum(own.left, 1) > (1 + 1e-6) * self.search.ceiling
        limited &= own.rss > NEGLIGIBLE * self._squares
        if self.search.pilot.chance is None or not limited.any():
            return limited
        placed = self.search.support.place(replace(self.first.basis, n=size), self.first.penalty)
        curves, noise = self.search.pilot.chance()
        chance = evidence(curves, *placed, True, size > DENSE)
        # Ragged curves scatter about their mean at every value, but chance bends it no more than it would on a grid.
        ragged, scatter = 1 - values / np.maximum(own.count, 1), richest.rss / np.maximum(own.count, 1)
        usual = (
            _BEYOND_CHANCE * chance.rss / np.maximum(chance.count, 1) + noise - ragged * np.maximum(noise - scatter, 0)
        )
        return limited & (own.rss - ragged * richest.rss >= values * usual)

    @property
    def _discernible(self) -> int:
        """Curves with points of their own cannot show knots at each other's: two for each step of theirs will do."""
        curves, distinct = self.search.curves, self.search.support.distinct
        if self.search.pilot.pooled:  # with many more knots, the banded solver cannot smooth as much as a mean needs
            return max(2 * self.search.support.per_curve, _ANY_MEAN)
        if curves.common:
            return MAX_BANDED
        ranks = [
            np.searchsorted(distinct, np.unique(own[seen]))
            for own, seen in zip(curves.points, curves.seen, strict=True)
        ]
        step = min(
            (np.median(np.diff(own)) for own in ranks if len(own) > self.search.support.per_curve // 4 + 1), default=1
        )
        return int(2 * len(distinct) / step) if step > 3 else MAX_BANDED

    def _ladder(self, most: int) -> list[int]:
        """From the first size to a function for each point, doubling the number of knots."""
        spec, support = self.first.basis, self.search.support
        assert isinstance(spec, BSpline)
        sizes = [spec.n or 0]
        if not self.search.pilot.pooled and support.per_curve <= sizes[0] // 2:  # no single curve can show more
            return sizes
        quick = is_bandable(*support.place(spec, self.first.penalty), self.search.curves.weights)
        top = min(support.most_functions(spec), self._discernible, 8 * most, MAX_BANDED if quick else MAX_BASIS)
        while sizes[-1] < top:
            doubled = 2 * sizes[-1] - spec.degree * (not spec.periodic)
            sizes.append(top if 3 * doubled > 2 * top else doubled)
        return sizes

    def size(self, most: int) -> Resolved:
        size, *larger = self._ladder(most)
        if not larger or (self._judge(size).rss <= NEGLIGIBLE * self._squares).all():
            return self.first
        richest = self._judge(larger[-1])
        limited, own = self._limited(size, self._judge(size), richest, WORTH, 5 * _CLEARLY), self._judge(size)
        for wanted in larger:
            if not limited.any() or size >= most:
                break
            size = wanted if wanted <= most else max(min(most, 2 * len(self.search.support.distinct) // 3), size)
            own = richest if size == larger[-1] else self._judge(size)
            limited &= self._limited(size, own, richest, ENOUGH, _CLEARLY)
            if size < wanted:
                break
        missed = (own.rss - richest.rss) @ limited / (self._squares.sum() or 1)
        return Resolved(replace(self.first.basis, n=size), self.first.penalty, float(missed))


def first_size(support: Support) -> int:
    """The functions that the basis of a single curve starts with."""
    return min(len(support.distinct), int(np.clip(2 * np.sqrt(support.per_curve), 40, DENSE)))


def if_limited(resolved: Resolved, what: str, remedy: str) -> Iterator[Remark]:
    if resolved.missed > _MISSED:
        yield Remark(
            f"The basis of {what} stopped at its limit of {resolved.basis.n:,} functions, and misses about "
            f"{resolved.missed:.1%} of the variance. {remedy}",
            warns=True,
        )


def is_periodic(basis: object) -> bool:
    return isinstance(basis, Fourier) or (isinstance(basis, BSpline) and basis.periodic)


def kept_penalty(given: T | None, resolved: Resolved, lam: object, basis: object) -> T | Spaced | None:
    """The penalty of a refit with this `lam` and `basis`. Left out, it would be the plain one, not the fit's own."""
    if not isinstance(resolved.penalty, Spaced):
        return given
    if is_periodic(basis):
        return None
    return given if basis is None and (lam is None or isinstance(lam, str)) else resolved.penalty


def lam_attrs(axis: Axis, penalty: object = None) -> Attrs:
    """The attributes of a λ. They mark one that belongs to another penalty than the plain one."""
    own: Attrs = {"penalty": repr(penalty)} if isinstance(penalty, Spaced) else {}
    return axis_attrs(axis, "smoothing parameter λ") | own


def check_lam(lam: object, penalty: object) -> None:
    """Warn if another fit's λ arrives without the penalty that it belongs to."""
    for part in lam if isinstance(lam, tuple) else (lam,):
        if penalty is None and isinstance(part, xr.DataArray) and "penalty" in part.attrs:
            warn(
                f"lam was chosen for the penalty {part.attrs['penalty']}, but without a penalty it multiplies "
                "the plain one. Use that fit's refit, or give the penalty that its summary names."
            )
