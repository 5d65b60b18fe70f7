"""The covariance of the residual curves of a `pffr`, by which `errors="gls"` whitens."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.penalty import roughness
from ..._core.regression.errors import LowRank, Whitener, by_frequency
from ..._core.regression.solve import Lams
from ..._curves.curves import Curves
from ..._curves.specs import BasisSpec, BSpline, PenaltyLike
from .design import TermDesign
from .problem import Problem, plain_fit, solve_at

_MOST_FUNCTIONS = 60


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """A `LowRank` covariance, with the basis and penalty that it is in."""

    basis: BasisSpec
    penalty: PenaltyLike
    factor: Array
    noise: float

    def whitener(self, curves: Curves) -> Whitener:
        return LowRank(curves.support.place(self.basis, self.penalty)[0], self.factor, self.noise)

    def __str__(self) -> str:
        return f"the variance of the residuals at each of {self.factor.shape[1]} frequencies"


def fitted_to(
    problem: Problem, rows: Array, block: Block, lams: Lams | None = None
) -> tuple[Callable[[Array], Array], Lams]:
    """A fit to some curves alone, as their values at any points; and its λ: these, or else REML's."""
    design, own = problem.design, problem.design.inputs_at(rows)
    sums = problem.regression.moments(block, own if problem.sharing is None else problem.inputs[rows], np.ones((1, 1)))
    if lams is None:
        lams, solution = plain_fit(design, sums)
    else:
        solution = solve_at(design, sums, lams, design.kept(sums.total.gram[0]))
    return partial(design.matrix.evaluate, solution.coef + problem.level, own), lams


def residuals_of(problem: Problem, rows: Array, block: Block, lams: Lams | None = None) -> tuple[Block, Lams]:
    """Of `fitted_to`."""
    fitted, lams = fitted_to(problem, rows, block, lams)
    return replace(block, values=block.values - fitted(block.points)), lams


def residual_curves(plain: Problem) -> Block:
    """The residuals of some curves, from a fit that takes errors as independent."""
    response = plain.response
    block = response.first_look if plain.working is None else plain.working.block(response.some)
    return residuals_of(plain, response.some, block)[0]


def coarsest_basis(design: TermDesign) -> tuple[BasisSpec, PenaltyLike]:
    """Of those along the response. Every term can follow it."""
    along = [(bound.response.size, bound.term.label) for bound in design.bound if bound.response and not bound.plate]
    spec: BasisSpec = BSpline(10, knots="data")
    penalty: PenaltyLike = 2
    if along:
        _, coarsest = min(along, key=lambda own: own[0])
        spec, penalty = design.bases.basis[coarsest][0], design.bases.penalty[coarsest][0]
    if (spec.n or 0) > _MOST_FUNCTIONS and isinstance(getattr(spec, "knots", ""), str):
        spec = replace(spec, n=_MOST_FUNCTIONS)
    return spec, penalty


def estimate_errors(plain: Problem) -> ErrorModel:
    residuals, (spec, penalty) = residual_curves(plain), coarsest_basis(plain.design)
    basis, rule = plain.design.source.curves.support.place(spec, penalty)
    seen, values = residuals.seen, plain.response.first_look.values
    if np.abs(residuals.values[seen]).max() <= 1e-7 * values[seen].std() or seen.sum(axis=1).max() < 2:
        return ErrorModel(spec, penalty, np.zeros((basis.size, 1)), 1.0)  # nothing to learn from
    found = by_frequency(residuals, basis, roughness(basis, rule))
    return ErrorModel(spec, penalty, found.factor, found.noise)
