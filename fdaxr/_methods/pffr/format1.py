"""The model of the errors in a `pffr` of format 1. No new fit uses it; saved ones keep their estimates and bands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.basis import Spline
from ..._core.regression.errors import LowRank, Whitener
from ..._core.regression.precision import Banded, without_folds
from ..._core.regression.sums import Part, Regression, Sums
from ..._curves import checks
from ..._curves.curves import Curves
from .problem import Problem
from .whitening import residual_curves

_MOST_COMPLETE = 200  # curves that show how the whiteners of the folds differ


class _AfterWeights(LowRank):
    def __call__(self, points: Array, seen: Array, root: Array | None, values: Array) -> Array:
        return super().__call__(points, seen, None, values)


@dataclass(frozen=True, eq=False)
class SavedErrors:
    """The rows of a banded factor; or, if there are none, a covariance of low rank on even cubic B-splines."""

    lags: Array
    factor: Array
    noise: float

    def whitener(self, curves: Curves) -> Whitener:
        if self.lags.size:
            return Banded(self.lags)
        return _AfterWeights(
            Spline.even(curves.domain[0], np.ptp(curves.domain), len(self.factor)), self.factor, self.noise
        )

    def __str__(self) -> str:
        if self.lags.size:
            return f"a precision matrix with {checks.plural(self.lags.shape[1] - 1, 'band')} beside its diagonal"
        return f"{checks.plural(self.factor.shape[1], 'smooth component')} plus noise"


@dataclass(frozen=True, eq=False)
class CrossFitted(Regression):
    """Whitens each curve by the one of `whiteners` that the last column of its inputs names.

    If there are `turns`, that fold's matrix multiplies the curve's XᵀΩr, and its number the rest of the scores.
    """

    whiteners: Sequence[Whitener] = ()
    turns: Sequence[tuple[Array, float]] = ()

    def moments(self, block: Block, inputs: Array, member: Array) -> Sums:
        """Those of the fit, by its own whitener."""
        return Regression(self.design, self.whitener, self.level).moments(block, inputs[:, :-1], member)

    def scores(self, coef: Array, block: Block, inputs: Array) -> Array:
        out = super().scores(coef, block, inputs)
        for fold, (turn, gain) in enumerate(self.turns):
            own = out[inputs[:, -1] == fold]
            out[inputs[:, -1] == fold] = np.hstack([own[:, : len(coef)] @ turn.T, gain * own[:, len(coef) :]])
        return out

    def parts(self, block: Block, inputs: Array) -> Iterator[tuple[Array, Part]]:
        for fold in np.unique(inputs[:, -1]):
            rows = np.flatnonzero(inputs[:, -1] == fold)
            own = Regression(self.design, self.whiteners[int(fold)], self.level)
            yield from ((rows[inner], part) for inner, part in own.parts(block.take(rows), inputs[rows, :-1]))


def turns(gram: Array, inverse: Array, penalty: Array, complete: Array) -> list[tuple[Array, float]]:
    """For each other whitener, the matrix that gives its scores the influence they would have in a fit by it.

    `complete` holds XᵀΩX for some curves without their gaps: under the fit's whitener, then under each other one.
    """
    kept = np.ix_(*2 * [inverse.diagonal() > 0])
    whole, *others = complete * (np.vdot(inverse, gram) / np.vdot(inverse, complete[0]))
    floor, out = 1e-3 * gram + np.diag(penalty), []  # for what those curves lack, such as a rare level
    for other in others:
        turn = np.eye(len(gram))
        turn[kept] -= np.linalg.solve((other + floor)[kept], (other - whole)[kept]).T
        out.append((turn, float(np.vdot(inverse, whole) / np.vdot(inverse, other))))
    return out


@dataclass(frozen=True, eq=False)
class HeldOut(Problem):
    """See `held_out`. `complete` and `turns` are those of the function `turns`."""

    folds: Array = field(kw_only=True)
    whiteners: list[Banded] = field(kw_only=True)
    complete: Array = field(kw_only=True)
    turns: Sequence[tuple[Array, float]] = ()

    @cached_property
    def regression(self) -> Regression:
        level = Problem(self.response, self.design).regression.level
        return CrossFitted(self.design.matrix, self.whitener, level, self.whiteners, self.turns)

    @property
    def inputs(self) -> Array:
        return np.c_[self.design.inputs, self.folds]


def held_out(problem: Problem, seed: int) -> Problem:
    """The problem with each curve whitened by a factor that was estimated without its fold.

    A banded factor has so many parameters that it shrinks the residuals it came from, but not the errors of the
    coefficients. Variances from those residuals would be too small.
    """
    if not isinstance(problem.whitener, Banded):
        return problem
    rows, block = problem.response.some, residual_curves(replace(problem, whitener=None))
    residuals = np.where(block.seen, block.values * np.sqrt(1 if block.weights is None else block.weights), np.nan)
    member = problem.response.folds(seed)
    whiteners = without_folds(problem.whitener, residuals, member[rows])
    design, some = problem.design, problem.response.order[:: -(-len(problem.response.order) // _MOST_COMPLETE)]
    blank, everyone = Block(block.points, np.zeros((len(some), len(block.points)))), np.ones((1, 1))
    complete = [
        Regression(design.matrix, own).moments(blank, design.inputs[some], everyone).gram[0]
        for own in (problem.whitener, *whiteners)
    ]
    return HeldOut(
        problem.response,
        design,
        problem.whitener,
        folds=member.argmax(axis=1),
        whiteners=whiteners,
        complete=np.array(complete),
    )
