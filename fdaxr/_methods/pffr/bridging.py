"""Bridges for the default bases along the response, where a first fit to some curves swings in a gap."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.bridges import Fits
from ..automatic import Resolved, bridges_for, with_bridges
from .design import TermBases, TermDesign
from .inputs import Inputs
from .problem import Problem, Response, plain_fit
from .terms import Term

_SOME_POINTS = 500


def _first_fit(inputs: Inputs, response: Response, terms: list[Term], bases: TermBases) -> Fits:
    problem = Problem(response, TermDesign(inputs, terms, bases))
    own = problem.design.inputs_at(response.some)
    solution = plain_fit(problem.design, problem.regression.moments(response.first_look, own, np.ones((1, 1))))[1]
    at = partial(problem.design.matrix.evaluate, solution.coef + problem.level, own)
    return Fits(at, inputs.curves.support.some(_SOME_POINTS))


def bridged(
    inputs: Inputs, response: Response, terms: list[Term], bases: TermBases, free: Collection[str]
) -> TermBases:
    """The terms that are `free` all get the same ones."""
    if not free:
        return bases
    finest = max(free, key=lambda label: bases.basis[label][0].n or 0)
    choice = Resolved(bases.basis[finest][0], bases.penalty[finest][0])
    found = bridges_for(inputs.curves.support, choice, partial(_first_fit, inputs, response, terms, bases))
    own = {label: (with_bridges(bases.basis[label][0], found), *bases.basis[label][1:]) for label in free}
    return replace(bases, basis=bases.basis | own)
