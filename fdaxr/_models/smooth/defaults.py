"""The basis, the penalty and the solver that `smooth` uses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.banded import banded_roughness, is_bandable
from ..._core.basis import DENSE, Basis, Spline
from ..._core.penalty import Rule, roughness
from ..._curves import specs
from ..._curves.checks import MAX_BANDED, MAX_BASIS
from ..._curves.curves import Curves
from ..._curves.sample import Sample
from ..._curves.specs import BSpline
from ..automatic import Pilot, Request, Resolved, first_size, resolve
from ..sketch import Sketch
from ..steps import Steps
from .tuning import Problem

_PER_DF = 100  # functions, up to which the banded solver can still be stiff enough


@dataclass(frozen=True, eq=False)
class Wish:
    """The options that bear on the basis."""

    basis: Any
    penalty: Any
    df: float | None
    log_lam: Array | None
    shared: bool
    adaptive: bool


def _resolve(curves: Curves, sample: Sample, request: Request, shared: bool, steps: Steps) -> Resolved:
    def read() -> tuple[Block, float]:
        return _pilot(curves, sample, steps), find_ceiling(curves, sample, steps) if shared else np.inf

    return resolve(curves.support, request, Pilot(read, shared))


def _pilot(curves: Curves, sample: Sample, steps: Steps) -> Block:
    return steps.run("pilot", Sample.pilot, sample, curves.census.most)


def find_ceiling(curves: Curves, sample: Sample, steps: Steps) -> float:
    if len(sample) < 3:
        return np.inf
    return steps.run("sketch", Sketch, curves.support, _pilot(curves, sample, steps)).ceiling


def choose_basis(curves: Curves, sample: Sample, wish: Wish, steps: Steps) -> Resolved:
    basis, given = wish.basis, wish.log_lam is not None
    request = Request(
        basis,
        wish.penalty,
        first_size(curves.support),
        DENSE if wish.adaptive else MAX_BANDED,
        lam_given=given and not curves.support.even,
        unpenalized=wish.log_lam is not None and bool(np.isneginf(wish.log_lam).any()),
    )
    resolved = steps.estimate("basis", Resolved, partial(_resolve, steps=steps), curves, sample, request, wish.shared)
    # A stiff fit has no use for a large basis, and the banded solver would lose its digits.
    while specs.is_open(basis) and isinstance(resolved.basis, BSpline) and (resolved.basis.n or 0) > DENSE:
        placed = steps.run("placed", curves.support.place, resolved.basis, resolved.penalty)
        if not _too_stiff(_problem(sample, *placed, wish, steps), wish):
            break
        resolved = Resolved(replace(resolved.basis, n=max(placed[0].size // 2, DENSE)), resolved.penalty)
    return resolved


def _too_stiff(problem: Problem, wish: Wish) -> bool:
    if wish.log_lam is not None:
        return bool((wish.log_lam + problem.rough.log_scale > problem.stiffest).any())
    return wish.df is not None and np.isfinite(problem.stiffest) and wish.df * _PER_DF < problem.basis.size


def _problem(sample: Sample, basis: Basis, rule: Rule, wish: Wish, steps: Steps) -> Problem:
    possible = is_bandable(basis, rule, sample.weights) and not wish.adaptive
    if basis.size > MAX_BASIS and not possible:
        raise ValueError(
            f"basis has {basis.size:,} functions, past the limit of {MAX_BASIS:,} for adaptive=, a matrix of weights, "
            "an Operator, or a penalty whose order is 0 or above the degree."
        )
    if possible and basis.size > (DENSE if specs.is_open(wish.basis) else MAX_BASIS):
        assert isinstance(basis, Spline)
        return steps.run("problem", Problem, sample, basis, banded_roughness(basis, rule))
    return steps.run("problem", Problem, sample, basis, roughness(basis, rule))


def problem_for(sample: Sample, basis: Basis, rule: Rule, wish: Wish, steps: Steps) -> Problem:
    problem = _problem(sample, basis, rule, wish, steps)
    if _too_stiff(problem, wish):
        raise ValueError(
            f"{'lam is too large' if wish.df is None else f'df={wish.df:g} is too small'} for a basis of "
            f"{basis.size:,} functions: the fit would be lost in rounding. So smooth a fit needs far fewer; use a "
            "smaller basis, or leave it out."
        )
    return problem
