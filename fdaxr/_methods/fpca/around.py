"""Curves as the likelihood sees them near an estimate: those that are held, and all the others block by block."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.basis import Basis
from ..._core.covariance import likelihood
from ..._core.covariance.moments import CurveMoments, Estimate, PredictionError, centred, prediction_error
from ..._core.penalty import Roughness
from ..._curves.sample import Sample, total_of_pairs

if TYPE_CHECKING:
    from .estimator import Estimator


@dataclass(frozen=True, eq=False)
class Around:
    """The standardised curves less `offset`, in the basis of the components."""

    estimator: Estimator
    offset: Array

    @cached_property
    def _curves(self) -> Block:
        block = self.estimator.design.standard[0]
        return block if self.estimator.shared else centred(block, self.estimator.basis, self.offset)

    @cached_property
    def _moments(self) -> CurveMoments:
        basis, rough = self.estimator.of_covariance
        return CurveMoments.of(self._curves, basis, functions=rough.vectors)

    def error(self, estimate: Estimate, parameters: float) -> PredictionError:
        return prediction_error(self._curves, self.estimator.of_covariance[0], estimate, parameters)

    @property
    def reader(self) -> Reader:
        estimator, (_, centre, spread) = self.estimator, self.estimator.design.standard
        noise = None if estimator.design.noise is None else estimator.design.noise / spread**2
        level = centre * estimator.basis.constant + spread * self.offset
        return Reader(estimator.basis, level, spread, *estimator.of_covariance, noise)

    def on(self, rows: Array) -> likelihood.Variable:
        return likelihood.Variable(self._moments.take(rows), *self.estimator.of_covariance, noise=self.reader.noise)

    def lowered(self, estimate: Estimate) -> Estimate:
        """The inverse of `Estimator.raised`."""
        own, estimator = self.estimator.standardised(estimate), self.estimator
        return replace(own, mean=own.mean - self.offset).lifted(estimator.basis, estimator.of_covariance[0])


@dataclass(frozen=True, eq=False)
class Reader:
    """What an `Around` makes of other curves. It holds no data, so that it can go to the workers."""

    mean_basis: Basis
    level: Array
    spread: float
    basis: Basis
    rough: Roughness
    noise: float | None

    def __call__(self, block: Block) -> likelihood.Variable:
        block = centred(block, self.mean_basis, self.level)
        moments = CurveMoments.of(
            replace(block, values=block.values / self.spread), self.basis, None, self.rough.vectors
        )
        return likelihood.Variable(moments.take(np.arange(len(block.values))), self.basis, self.rough, None, self.noise)


def _gradient(readers: Sequence[Reader], state: likelihood.State, *blocks: Block) -> Array:
    return likelihood.Model([read(block) for read, block in zip(readers, blocks, strict=True)]).gradient(state)


def refine(
    held: Sequence[Estimator],
    estimates: Sequence[Estimate],
    samples_at: Callable[[list[Estimate]], Sequence[Sample]],
    count: int,
) -> list[Estimate]:
    """From the fit to one or two variables of some subjects, that to all `count`. Each step takes one pass."""
    near, rows = [own.around(start) for own, start in zip(held, estimates, strict=True)], len(held[0].design.sample)
    model, readers = likelihood.Model([own.on(np.arange(rows)) for own in near]), [own.reader for own in near]

    def at(state: likelihood.State) -> list[Estimate]:
        parts = zip(near, model.estimates(state, unshrink=False), estimates, strict=True)
        found = [(own.estimator.raised(now, own.offset), start) for own, now, start in parts]
        settled = state.converged and all(own.converged for own in estimates)
        return [
            replace(old, mean=new.mean, factor=new.factor, sigma2=new.sigma2, converged=settled) for new, old in found
        ]

    def gradient(state: likelihood.State) -> Array:
        task, (first, *second) = partial(_gradient, readers, state), samples_at(at(state))
        size = 4 * len(state.coef) ** 2
        return total_of_pairs(task, first, second[0], size) if second else first.blocks(per_curve=size).total(task)

    start = model.resume([own.lowered(estimate) for own, estimate in zip(near, estimates, strict=True)])
    return at(model.refined(start, gradient, rows / count))
