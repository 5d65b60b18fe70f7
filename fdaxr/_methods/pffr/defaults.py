"""The basis and the penalty of each direction of each term: as given, or as the data ask."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np

from ..._core.arrays import Array, Block, trapezoid_weights
from ..._core.families import Family
from ..._core.pooling import summaries
from ..._curves import checks, specs
from ..._curves.checks import brief
from ..._curves.specs import BasisLike, BSpline, Difference, Fourier, PenaltyLike, ThinPlate
from ..._curves.support import Support
from ..._formulas import Term
from ..automatic import Pilot, Request, Resolved, resolve
from ..sketch import Sketch, pooled_pilot
from .bridging import bridged
from .design import TermBases, TermDesign
from .inputs import Inputs
from .options import Bases, LamGiven, Penalties, directions_of, is_surface, setting
from .peaks import smoothed_or_shrunk
from .problem import Response
from .reconstruction import Reconstruction

# The sizes that each kind of term starts with: along the response, then along its variables.
SIZES = {"intercept": (30,), "product": (30,), "ff": (12, 8), "s": (12, 12), "te": (6, 5, 5)}
_MOST_ALONG_VARIABLE = {"ff": 43, "s": 43, "te": 11}
_FOR_NUMBERS = 30  # functions of an integral that predicts one number: they cost little
_UNPENALIZED = 8  # functions at most, where λ is 0
_COST = 3  # of each function, in deviance. It is below that of BIC: the penalty makes up for too many, not for too few
_BUDGET = 1200  # coefficients, which the default bases stay within
_FOR_INTERCEPT = 200  # of those


@dataclass(frozen=True, eq=False)
class _Survey:
    inputs: Inputs
    response: Response
    family: Family

    @property
    def support(self) -> Support:
        return self.inputs.curves.support

    @cached_property
    def sketch(self) -> Sketch:
        block = self.response.first_look
        if self.family.link == "log":  # on the values' own scale, the noise of a few large curves would pass for detail
            block = replace(block, values=self.family.start(np.where(block.seen, block.values, np.nan), np.ones(1)))
        return Sketch(self.support, block)

    @cached_property
    def summaries(self) -> Array:
        return summaries(self.sketch.residuals)

    def along_variable(self, term: Term, name: str, request: Request, is_free: bool) -> Resolved:
        """It `is_free` if no basis, penalty or λ was given."""
        support, reader = self.inputs.support(term, name), self.inputs.readers[name]
        if not isinstance(reader, Reconstruction):
            z = self.inputs.values.numbers[name][self.response.some]
            series = Block(np.sort(z), self.summaries[np.argsort(z)].T)
            return resolve(support, request, Pilot(lambda: (series, np.inf), shared=False, independent=True))
        own = Pilot(lambda: (reader.sample.pilot(support.per_curve), np.inf))
        first = resolve(support, replace(request, grows=False), own)
        if term.options.past or request.unpenalized or not specs.is_open(request.basis):
            return first
        sample, rows = self.inputs.values.curves[name]
        x = sample.block(rows[self.response.some]).values
        found = self._enough_for(x, support, first, request.most)
        may_shrink = is_free or (request.basis is None and found.penalty == 0)
        if may_shrink and term.scalar and self.response.clusters is None:  # GCV would follow each cluster
            return smoothed_or_shrunk(x, self.summaries[:, 0], support, found)
        return found

    def _enough_for(self, x: Array, support: Support, first: Resolved, most: int) -> Resolved:
        """The size at which the integrals of `x` best predict the response."""
        assert isinstance(first.basis, BSpline)
        n, size = len(x), first.basis.n or 0
        found: dict[int, float] = {}
        weighted = (x - x.mean(axis=0)) * trapezoid_weights(support.distinct)
        while not found or max(found) < size <= min(most, n // 3):
            features = weighted @ support.place(replace(first.basis, n=size), first.penalty)[0](support.distinct)
            rest = self.summaries - features @ np.linalg.lstsq(features, self.summaries, rcond=1e-8)[0]
            found[size] = n * np.log(np.sum(rest**2) + 1e-8 * np.sum(self.summaries**2) + 1e-300) + _COST * size
            size = min(2 * size - first.basis.degree, len(support.distinct))
        return replace(first, basis=replace(first.basis, n=min(found, key=lambda size: found[size])))

    def features(self, design: TermDesign) -> Array:
        """Those of the terms that vary along the response, unless the features themselves do."""
        ends = np.cumsum([0, *(piece.inputs for piece in design.matrix.pieces)])
        columns = [
            np.arange(start, stop)
            for start, stop, piece in zip(ends[:-1], ends[1:], design.matrix.pieces, strict=True)
            if piece.margin and piece.expand is None
        ]
        return design.inputs_at(self.response.some)[:, np.concatenate([np.zeros(0, int), *columns])]


def _request(
    support: Support,
    term: Term,
    basis: BasisLike | None,
    penalty: PenaltyLike | None,
    start: int,
    most: int,
    given: LamGiven,
) -> Request:
    """P-splines are the plain choice. On uneven points they give way, unless a size or a λ was given for them."""
    plain: PenaltyLike = (
        2 if isinstance(basis, Fourier) or not (support.even or given or basis is not None) else Difference(2)
    )
    if penalty is None and isinstance(plain, Difference):
        penalty = plain
    if given == LamGiven.ZERO and term.names:
        start = min(start, _UNPENALIZED)
    return Request(
        basis, penalty, start, most, plain, bool(given), f"basis of {term.label}", unpenalized=given == LamGiven.ZERO
    )


def _first_sizes(inputs: Inputs, term: Term) -> tuple[int, ...]:
    if term.is_lagged:
        return 0, min(len(inputs.support(term, term.names[0]).distinct), _MOST_ALONG_VARIABLE["ff"])
    return (0, _FOR_NUMBERS) if term.scalar and term.kind == "ff" else SIZES[term.kind]


def _plates(terms: list[Term], basis: Bases, penalty: Penalties) -> dict[str, ThinPlate]:
    """The terms whose basis is a thin plate."""
    found = {}
    for term in terms:
        given = setting("basis", basis, term.options.basis, term, terms)
        plate = next((own for own in given if isinstance(own, ThinPlate)), None)
        if plate is None:
            continue
        own_penalty = setting(
            "penalty", penalty if isinstance(penalty, Mapping) else None, term.options.penalty, term, terms
        )
        if not is_surface(term) or term.options.past or given != [plate, plate] or own_penalty != [None, None]:
            raise ValueError(
                f"basis={plate!r} does not fit {term.label}. It is for the whole surface of an ff(...) in pffr: "
                "without past=, c(...), a second basis or a penalty."
            )
        found[term.label] = plate
    if isinstance(basis, ThinPlate) and not found:
        raise ValueError(f"basis={basis!r} is for the surface of an ff(...) in pffr, and no term is left to take it.")
    return found


def choose_bases(
    inputs: Inputs,
    response: Response,
    terms: list[Term],
    family: Family,
    basis: Bases,
    penalty: Penalties,
    given: tuple[LamGiven, ...],
) -> TermBases:
    for option, value in (("basis", basis), ("penalty", penalty)):
        if isinstance(value, tuple) and all(len(value) != directions_of(t) - t.constant for t in terms):
            raise ValueError(f"{option}={brief(value)} fits no term. Give one value, or a dict by term.")
    survey, support, plates = _Survey(inputs, response, family), inputs.curves.support, _plates(terms, basis, penalty)
    requests: dict[str, Request] = {}
    found: dict[str, list[Resolved]] = {}
    for term, fixed in zip(terms, given, strict=True):
        if term.label in plates:
            continue
        settings = zip(
            cast("list[BasisLike | None]", setting("basis", basis, term.options.basis, term, terms)),
            setting("penalty", penalty, term.options.penalty, term, terms),
            _first_sizes(inputs, term),
            strict=True,
        )
        first, *across = settings
        found[term.label] = []
        for name, own in zip(term.names if across else (), across, strict=True):
            request = _request(inputs.support(term, name), term, *own, _MOST_ALONG_VARIABLE[term.kind], fixed)
            found[term.label].append(survey.along_variable(term, name, request, own[:2] == (None, None) and not fixed))
        if not term.constant:
            requests[term.label] = _request(support, term, *first, checks.MAX_BASIS, fixed)
    if any(specs.is_open(request.basis) for request in requests.values()):
        along = _along_response(survey, [term for term in terms if term.label in found], requests, found)
    else:
        unread = Pilot(lambda: (response.first_look, np.inf))
        along = {label: resolve(support, own, unread) for label, own in requests.items()}
    found = {label: [*([along[label]] if label in along else []), *own] for label, own in found.items()}
    bases = replace(_by_term(found, {label: own.missed for label, own in along.items()}), plates=plates)
    return bridged(inputs, response, terms, bases, [label for label, own in requests.items() if own.basis is None])


def _by_term(found: Mapping[str, list[Resolved]], missed: dict[str, float]) -> TermBases:
    basis = {label: tuple(one.basis for one in own) for label, own in found.items()}
    return TermBases(basis, {label: tuple(one.penalty for one in own) for label, own in found.items()}, missed)


def _along_response(
    survey: _Survey, terms: list[Term], requests: Mapping[str, Request], across: Mapping[str, list[Resolved]]
) -> dict[str, Resolved]:
    """One penalty serves all terms. The intercept is as fine as the mean needs, and the rest as any effect does."""
    support, least = survey.support, Resolved(BSpline(4), 2)
    smallest = _by_term({label: [least] * (label in requests) + own for label, own in across.items()}, {})
    design = TermDesign(survey.inputs, terms, smallest)
    own_mean, columns = "intercept" in requests, survey.features(design)
    pilot = partial(pooled_pilot, lambda: survey.sketch, columns)
    pilots = {"mean": pilot(effects=False), "effects": pilot(mean=not own_mean), "both": pilot()}
    features = {bound.term.label: bound.features for bound in design.bound if bound.term.names and bound.response}

    @cache
    def once(request: Request, series: str) -> Resolved:
        return resolve(support, request, pilots[series])

    def sized(request: Request, most: int, series: str) -> Resolved:
        if request.basis is None:  # so that terms share the work
            request = replace(request, argument="basis")
        if request.penalty is None:
            weighing = replace(request, start=SIZES["intercept"][0], grows=False)
            request = replace(request, penalty=once(weighing, "both").penalty)
        return once(replace(request, start=min(request.start, most), most=most), series)

    most = max((_BUDGET - _FOR_INTERCEPT * own_mean) // max(sum(features.values()), 1), 4)
    found = {label: sized(requests[label], most, "effects") for label in features}
    if own_mean:
        left = _BUDGET - sum(features[label] * (own.basis.n or 0) for label, own in found.items())
        found["intercept"] = sized(requests["intercept"], int(np.clip(left, _FOR_INTERCEPT, checks.MAX_BASIS)), "mean")
    return found
