"""Standard errors of smoothed curves, over all blocks of a sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, eigen
from ..._core.banded import BandedReduced
from ..._core.bands import tube_critical
from ..._core.basis import Basis
from ..._core.smoother import Choice, Smoothed, describe_choice, sensitivity, smoothed_at, tally_of
from ..._core.spectrum import Reduced
from .tuning import Problem, SharedLam


@dataclass(frozen=True)
class Response:
    """How λ responds to the data: through `choice` and `sums` if it is shared, else through each curve alone."""

    criterion: str | None
    choice: Choice | None = None
    sums: Array | None = None

    def of(self, reduced: Reduced | BandedReduced, rho: Array, bound: Array) -> tuple[Smoothed, Choice | None]:
        smoothed = smoothed_at(reduced, rho)
        if self.criterion is None or self.choice is not None:
            return smoothed, self.choice
        return smoothed, describe_choice(tally_of(reduced), smoothed.rho, bound, self.criterion)


@dataclass(frozen=True, eq=False)
class Variance:
    """`rho`, `noise` and `bound` have one entry, or one for each curve. `criterion` is None if λ was not estimated."""

    problem: Problem
    rho: Array
    noise: Array
    criterion: str | None
    shared: SharedLam | None
    slopes: Array | None
    bound: Array
    whole: Variance | None = None  # set where `problem` holds only some of the curves that share λ

    @cached_property
    def response(self) -> Response:
        if self.whole is not None:
            return self.whole.response
        if self.criterion is None or self.shared is None:
            return Response(self.criterion)
        free = self.shared.bound == 0
        inverse = np.zeros((1, len(free), len(free)))
        if free.any():
            curvature, axes = eigen(self.shared.hessian[np.ix_(free, free)])
            inverse[0][np.ix_(free, free)] = axes / np.where(curvature > 1e-8, curvature, np.inf) @ axes.T
        choice = describe_choice(self.problem.tally, self.rho, np.zeros(1), self.criterion)
        choice = replace(choice, inverse_hessian=inverse, slopes=self.slopes)
        sums = self.problem.blocks.total(partial(_products, choice), self.rho)
        return Response(self.criterion, choice, sums[None])

    def take(self, rows: Array) -> Variance:
        problem = replace(self.problem, sample=self.problem.sample.take(rows))
        rho, noise = (part if len(part) == 1 else np.asarray(part[rows]) for part in (self.rho, self.noise))
        bound = np.zeros(1) if self.shared is not None or self.criterion is None else np.asarray(self.bound[rows])
        return replace(self, problem=problem, rho=rho, noise=noise, bound=bound, whole=self)

    def se(self, points: Array, deriv: int, kind: str) -> Array:
        response = self.response if kind in ("delta", "total") else Response(None)
        task = partial(_se, self.problem.basis, deriv, kind, response)
        return self.problem.blocks.map(task, points.shape[-1], self.rho, self.bound, self.noise, np.atleast_2d(points))

    def critical(self, deriv: int, kind: str, level: float) -> Array:
        """Each curve's multiplier for a simultaneous band."""
        return self.problem.blocks.map(partial(_critical, self.problem.basis, deriv, kind, level), 1, self.rho)[:, 0]

    def of_theta(self) -> Array:
        """The covariance (1 or n, k, k) of the coefficients of log λ."""
        response = self.response
        if response.criterion is None:
            return np.zeros((1, 1, 1))
        if response.choice is not None and response.sums is not None:
            return self.noise[0] * sensitivity(response.choice, response.sums)[1]
        own = self.problem.blocks.map(partial(_of_rho, response), 1, self.rho, self.bound)
        return (own * self.noise[:, None])[:, :, None]


def _products(choice: Choice, reduced: Reduced | BandedReduced, rho: Array) -> Array:
    return smoothed_at(reduced, rho).products(choice).sum(axis=0)


def _se(
    basis: Basis,
    deriv: int,
    kind: str,
    response: Response,
    reduced: Reduced | BandedReduced,
    rho: Array,
    bound: Array,
    noise: Array,
    points: Array,
) -> Array:
    smoothed, choice = response.of(reduced, rho, bound)
    own = points[0] if len(points) == 1 else points
    return np.sqrt(noise[:, None]) * smoothed.deviations(basis, own, deriv, kind, choice, response.sums)


def _critical(basis: Basis, deriv: int, kind: str, level: float, reduced: Reduced | BandedReduced, rho: Array) -> Array:
    length = smoothed_at(reduced, rho).length(basis, deriv, kind)
    return tube_critical(length, level)[:, None]


def _of_rho(response: Response, reduced: Reduced | BandedReduced, rho: Array, bound: Array) -> Array:
    smoothed, choice = response.of(reduced, rho, bound)
    assert choice is not None
    return sensitivity(choice, smoothed.products(choice))[1][:, 0]
