"""The estimation of `register`: smooth the curves, and then find their warps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.alignment import Aligner, State, Template
from ..._core.arrays import Array, slices
from ..._core.basis import Basis
from ..._core.penalty import SECOND_DERIVATIVE
from ..._core.warping import SHIFTS, Warps
from ..._curves import checks
from ..._curves.curves import Curves
from ..._curves.specs import BasisLike, BasisSpec, BSpline
from ..._notices import progress
from ..automatic import is_periodic
from ..cache import Cache
from ..prediction import Derivative
from ..smooth.estimate import estimate as smooth
from ..smooth.model import SmoothModel
from ..smooth.record import SmoothChoices
from . import landmarks
from .options import RegisterOptions
from .record import RegisterRecord
from .remarks import remarks
from .smoothing import AboutMean, Smoothed, cycle_of, smoothing

MOST_FUNCTIONS = 100  # of a warp


def _smoothed(curves: Curves, options: RegisterOptions, cache: Cache, known: SmoothChoices | None) -> Smoothed:
    def run(cycle: tuple[float, float] | None, deriv: int) -> Smoothed:
        own, inner = smoothing(curves, cycle, deriv), cache.nested("smooth")
        model = AboutMean.of(SmoothModel(curves, own, smooth(curves, own, inner, known), inner))
        return Smoothed(model.predicted(None, Derivative(deriv), False))

    return cache.get("smoothed", run, cycle_of(curves, options), options.deriv)


def _spec(smoothed: Smoothed, given: BasisLike | None) -> BasisSpec:
    """By default a function for every two or three that the curves use: the penalty does the rest."""
    model, support = smoothed.model, smoothed.model.curves.support
    size, cyclic = int(np.clip(smoothed.worth / 2.5, 8, 24)), model.options.basis
    if isinstance(cyclic, BSpline) and (given is None or checks.is_whole(given)):
        given = BSpline(checks.whole("basis", given or size, 4), domain=cyclic.domain, periodic=True)
    elif given is None:
        given = BSpline(size, knots="even" if support.even else "data")
    elif cyclic is not None and not is_periodic(given):
        raise ValueError(f"With a period, basis={checks.brief(given)} must be periodic too. Give a number instead.")
    elif isinstance(given, BSpline) and given.domain is not None and not given.periodic:
        raise ValueError("The warps run between the ends of the data. Leave the domain out of basis.")
    spec = support.complete(given, size, SECOND_DERIVATIVE)
    checks.whole("basis", support.place(spec, 2)[0].size, 3, MOST_FUNCTIONS)
    return spec


def _learn(smoothed: Smoothed, basis: Basis) -> State:
    traces = smoothed.traces(smoothed.few, smoothed.standard)
    return Aligner(Warps(basis), smoothed.grid).learn(traces, smoothed.worth)


def _held(smoothed: Smoothed, basis: Basis, state: State, lam: float) -> State:
    traces = smoothed.traces(smoothed.few, smoothed.standard)
    return Aligner(Warps(basis), smoothed.grid).held(traces, state, 1 / max(lam, 1e-300))


def aligned(smoothed: Smoothed, rows: Array, warps: Warps, template: Template, standard: tuple[float, float]) -> Array:
    """The coordinates (n, k) of the warps that take some curves to a template. The other rows are NaN."""
    aligner, found = Aligner(warps, template.grid), np.full((len(smoothed.sample), warps.size), np.nan)
    runs = list(slices(len(rows), len(template.grid) * (warps.size + template.heights.size)))
    for run in progress(runs, "Aligning") if len(runs) > 1 else runs:
        found[rows[run]] = aligner.align(smoothed.traces(rows[run], standard), template).warps
    return found


def _of_all(smoothed: Smoothed, warps: Warps, state: State) -> tuple[Template, Array]:
    """The template and the coefficients, once the curves that it was not learnt from have joined."""
    template, rows, few = state.template, smoothed.rows, smoothed.few
    found = aligned(smoothed, rows[~np.isin(rows, few)], warps, template, smoothed.standard)
    found[few] = state.warps
    moved = template.grid - warps.at(template.grid) @ found[rows].mean(axis=0)
    mean = np.interp(moved, template.grid, template.mean, period=1 if smoothed.model.basis.periodic else None)
    found[rows] = warps.centred(found[rows])
    return replace(template, mean=mean), found @ warps.directions.T


def estimate(source: Curves, options: RegisterOptions, cache: Cache, known: SmoothChoices | None) -> RegisterRecord:
    source.require(curves=2, purpose="register")
    smoothed = _smoothed(source, options, cache, known)
    own, spec, template, targets, marks, converged = smoothed.model.record, None, None, None, None, True
    if len(smoothed.rows) < 2:
        raise ValueError(f"register needs at least 2 curves that can be smoothed, and {source.title} has only one.")
    if options.landmarks is not None:
        marks = landmarks.read(source.layout, options.landmarks, source.axis, own.basis)
        targets = landmarks.targets_of(marks, own.basis.periodic and options.kind == "shift")
        basis, coef = (
            landmarks.shifts(marks, targets, own.basis)
            if options.kind == "shift"
            else landmarks.bends(source.layout, source.axis, marks, targets, own.basis)
        )
    else:
        basis = replace(SHIFTS, start=own.basis.start, width=own.basis.width)
        if options.kind == "smooth":
            spec = _spec(smoothed, options.basis)
            basis = source.support.place(spec, 2)[0]
        state = cache.get("learnt", _learn, smoothed, basis)
        if options.lam is not None:
            state = _held(smoothed, basis, state, options.lam)
        (template, coef), converged = _of_all(smoothed, Warps(basis), state), state.converged
    assert isinstance(smoothed.model, AboutMean)
    return RegisterRecord(
        choices=own.choices,
        smoothed=own,
        centre=smoothed.model.centre,
        standard=smoothed.standard,
        spec=spec,
        basis=basis,
        coef=coef,
        template=template,
        targets=targets,
        remarks=tuple(remarks(smoothed, marks)),
        stalled=() if converged else ("the alignment",),
    )
