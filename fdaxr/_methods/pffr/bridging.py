"""Bridges for the default bases along the response, where a first fit to some curves swings in a gap."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial

from ..._core.arrays import Array
from ..._core.bridges import Fits
from ..._curves.specs import Bridges
from ..._formulas import Term
from ..automatic import Resolved, bridges_for, with_bridges
from .design import TermBases, TermDesign
from .inputs import Inputs
from .problem import Problem, Response
from .whitening import fitted_to

_SOME_POINTS = 500


def _first_fit(inputs: Inputs, response: Response, terms: list[Term], bases: TermBases) -> Callable[[Array], Array]:
    problem = Problem(response, TermDesign(inputs, terms, bases))
    return fitted_to(problem, response.some, response.first_look)[0]


def bridged(
    inputs: Inputs, response: Response, terms: list[Term], bases: TermBases, free: Collection[str]
) -> TermBases:
    """Of the terms that are `free`, the intercept follows the mean curve, and the rest the departures from it."""
    support, first_fit = inputs.curves.support, cache(partial(_first_fit, inputs, response, terms, bases))

    def part(of_mean: bool, points: Array) -> Array:
        fits = first_fit()(points)
        mean = fits.mean(axis=0, keepdims=True)
        return mean if of_mean else fits - mean * ("intercept" in bases.basis)

    @cache
    def found(of_mean: bool, choice: Resolved) -> Bridges:
        return bridges_for(support, choice, lambda: Fits(partial(part, of_mean), support.some(_SOME_POINTS)))

    basis = dict(bases.basis)
    for label in free:
        spec, *across = basis[label]
        bridges = found(label == "intercept", Resolved(spec, bases.penalty[label][0]))
        basis[label] = with_bridges(spec, bridges), *across
    return replace(bases, basis=basis)
