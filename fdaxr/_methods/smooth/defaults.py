"""The basis, the penalty and the solver that `smooth` uses."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.adaptive import DEFAULT_SIZE, Adaptive
from ..._core.arrays import Block
from ..._core.banded import banded_roughness, is_bandable
from ..._core.basis import DENSE, Spline
from ..._core.differences import local_noise
from ..._core.penalty import roughness
from ..._curves import checks, specs
from ..._curves.checks import MAX_BANDED, MAX_BASIS
from ..._curves.curves import Curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.specs import BSpline
from ..._curves.support import interior_breaks
from ..automatic import Pilot, Request, Resolved, first_size, resolve
from ..cache import Cache
from ..sketch import Sketch
from .options import SmoothOptions
from .serial import Serial
from .tuning import Problem

_PER_DF = 100  # functions, up to which the banded solver can still be stiff enough


def pilot_of(curves: Curves, sample: Sample, cache: Cache) -> Block:
    return cache.get("pilot", Sample.pilot, sample, curves.census.most)


def noise_ceiling(curves: Curves, sample: Sample, cache: Cache) -> float:
    """The most noise that the curves can have."""
    if len(sample) < 3:  # no other curve shows what is shape
        noise = cache.get("local noise", local_noise, pilot_of(curves, sample, cache))
        return np.inf if noise is None else noise.ceiling
    return _sketch(curves, sample, cache).ceiling


def _sketch(curves: Curves, sample: Sample, cache: Cache) -> Sketch:
    return cache.get("sketch", Sketch, curves.support, pilot_of(curves, sample, cache))


def unshared(curves: Curves, sample: Sample, cache: Cache) -> Block | None:
    """The pilot without the shape that its curves share, if they are enough to show one. That is never noise."""
    sketch = _sketch(curves, sample, cache)
    return sketch.unshared if np.isfinite(sketch.ceiling) else None


def _resolve(cache: Cache, curves: Curves, sample: Sample, request: Request, shared: bool) -> Resolved:
    def read() -> tuple[Block, float]:
        return pilot_of(curves, sample, cache), noise_ceiling(curves, sample, cache) if shared else np.inf

    return resolve(curves.support, request, Pilot(read, shared))


def choose_basis(
    curves: Curves, sample: Sample, options: SmoothOptions, cache: Cache, known: Resolved | None
) -> Resolved:
    log_lam = options.log_lam(curves.layout)
    plain = options.MAY_SLACKEN and options.family == "gaussian" and not options.is_adaptive
    automatic = plain and options.rule == "auto" and options.basis is None and options.penalty is None
    request = Request(
        options.basis,
        options.penalty,
        first_size(curves.support),
        DENSE if options.is_adaptive else MAX_BANDED,
        lam_given=log_lam is not None and not curves.support.even,
        unpenalized=log_lam is not None and bool(np.isneginf(log_lam).any()),
        bridges=True,
        own_gaps=automatic and curves.census.most < len(curves.distinct) / 2,
    )
    return cache.get("basis", partial(_resolve, cache), curves, sample, request, options.one_lam, known=known)


def large_enough(curves: Curves, resolved: Resolved, options: SmoothOptions) -> Resolved:
    """A default basis makes room for a df that it could not reach."""
    basis, df = resolved.basis, options.df or 0
    if specs.is_open(options.basis) and isinstance(basis, BSpline) and basis.n and basis.n < df <= len(curves.distinct):
        size = min(int(1.5 * df), len(curves.distinct), MAX_BANDED)
        return Resolved(replace(basis, n=size), resolved.penalty)
    return resolved


def small_enough(curves: Curves, sample: Sample, resolved: Resolved, options: SmoothOptions, cache: Cache) -> Resolved:
    """A stiff fit has no use for a large basis, and the banded solver would lose its digits."""
    while specs.is_open(options.basis) and isinstance(resolved.basis, BSpline) and (resolved.basis.n or 0) > DENSE:
        problem = problem_for(curves, sample, resolved, options, cache)
        if not too_stiff(problem, options, curves.layout):
            break
        resolved = Resolved(replace(resolved.basis, n=max(problem.basis.size // 2, DENSE)), resolved.penalty)
    return resolved


def too_stiff(problem: Problem, options: SmoothOptions, layout: Layout) -> bool:
    log_lam = options.log_lam(layout)
    if log_lam is not None:
        return bool((log_lam + problem.rough.log_scale > problem.stiffest).any())
    return options.df is not None and np.isfinite(problem.stiffest) and options.df * _PER_DF < problem.basis.size


def problem_for(curves: Curves, sample: Sample, resolved: Resolved, options: SmoothOptions, cache: Cache) -> Problem:
    """With the dense solver, or for many functions the banded one."""
    basis, rule = curves.support.place(resolved.basis, resolved.penalty)
    possible = is_bandable(basis, rule, sample.weights) and not options.is_adaptive
    if basis.size > MAX_BASIS and not possible:
        raise ValueError(
            f"basis has {basis.size:,} functions, past the limit of {MAX_BASIS:,} for adaptive=, a matrix of weights, "
            "an Operator, or a penalty whose order is 0 or above the degree."
        )
    if possible and basis.size > (DENSE if specs.is_open(options.basis) else MAX_BASIS):
        assert isinstance(basis, Spline)
        return cache.get("problem", Problem, sample, basis, banded_roughness(basis, rule))
    return cache.get("problem", Problem, sample, basis, roughness(basis, rule))


def with_errors(problem: Problem, serial: Serial | None, cache: Cache) -> Problem:
    """The same problem with these AR(1) errors, if there are any."""
    if serial is None:
        return problem
    return cache.get("serial problem", Problem, problem.sample, problem.basis, problem.rough, serial.decay)


def lam_basis(curves: Curves, problem: Problem, resolved: Resolved, adaptive: object) -> Spline:
    """The B-splines of log λ(t)."""
    basis = problem.basis
    if problem.rough.nullity == basis.size:
        raise ValueError("adaptive needs a basis with functions that the penalty acts on. Use a larger basis.")
    if adaptive is True:
        size = int(np.clip(basis.size * 2 // 3, 4, DEFAULT_SIZE))
        count = size + 1 - (0 if basis.periodic else 3)
        at_data = isinstance(resolved.basis, BSpline) and resolved.basis.knots == "data"
        breaks: tuple[float, ...] = tuple(basis.fine(count) if at_data else np.linspace(0, 1, count))
    else:
        breaks = interior_breaks(adaptive, curves.axis, *basis.domain, "adaptive")
        checks.whole("The number of knots in adaptive", len(breaks) - 2, 0, 50)
    return Spline(basis.start, basis.width, basis.periodic, breaks)


def lam_family(curves: Curves, resolved: Resolved, psi: Spline, cache: Cache) -> Adaptive:
    return cache.get("family", Adaptive, *curves.support.place(resolved.basis, resolved.penalty), psi)
