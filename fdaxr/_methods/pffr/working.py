"""The least squares problem that a response with a family or an offset is near a fit. One pass gives all its sums."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.families import Family, InUse
from ..._core.regression.errors import Whitener
from ..._core.regression.sums import Regression, Sums
from .offset import Offset
from .problem import Problem

_WIDEST_OFFSET = 25  # as a logarithm, eleven orders of magnitude
_NONE = np.zeros((1, 1))


@dataclass(frozen=True, eq=False)
class Step:
    sums: Sums
    deviances: Array  # under the fit's family, and under the one before it was retuned
    pull: Array  # (p,): how the weights, as they change with each coefficient, move log |XᵀWX + S|

    @classmethod
    def merge(cls, parts: list[Step]) -> Step:
        deviances, pull = (np.sum([getattr(own, name) for own in parts], axis=0) for name in ("deviances", "pull"))
        return cls(Sums.merge([own.sums for own in parts]), deviances, pull)


@dataclass(frozen=True, eq=False)
class Near:
    """A fit, as the work on a block of curves needs it. Tasks get the block, its inputs and those of its offset."""

    regression: Regression
    offset: Callable[[Array, Array], Array] | None
    family: Family
    coef: Array  # of the response less its level
    observed: bool = False  # whether the weights are the observed curvature, not Fisher's
    limits: tuple[float, float] | None = None  # if there is no fit yet, the values within these stand for one

    def at(self, block: Block, inputs: Array, offsets: Array) -> tuple[InUse, Array, Array | float]:
        """The values in use, their linear predictor, and the offset's part in that."""
        known = None if self.offset is None else self.offset(offsets, block.points)
        eta = self.regression.design.evaluate(self.coef, inputs, block.points) + self.regression.level
        eta = eta if known is None else eta + known
        own = InUse(block, block.seen & ~np.isnan(eta))
        eta = eta[own.seen] if self.limits is None else self.family.start(np.clip(own.y, *self.limits), own.weights)
        return own, eta, 0.0 if known is None else known[own.seen]

    def _working(self, own: InUse, eta: Array, known: Array | float) -> Block:
        residuals, weights = self.family.working(own.y, eta, self.observed)
        if own.block.weights is None and self.family.link == "identity":  # all alike, so curves can share their work
            spread = np.full((1, own.seen.shape[1]), weights.max(initial=0.1))
        else:
            spread = own.spread(weights * own.weights)
        return Block(own.block.points, own.spread(eta - known + residuals, np.nan), spread)

    def working(self, block: Block, inputs: Array, offsets: Array) -> Block:
        return self._working(*self.at(block, inputs, offsets))

    def misfits(self, block: Block, inputs: Array, offsets: Array) -> Array:
        """The deviance, and the sum of squares on the response's scale."""
        own, eta, _ = self.at(block, inputs, offsets)
        mean = self.family.mean(eta)
        return np.array([self.family.deviance(own.y, mean), (own.y - mean) ** 2]) @ own.weights

    def step(
        self, before: Family, inverse: Array | None, block: Block, inputs: Array, offsets: Array, member: Array
    ) -> Step:
        """The `inverse` of the fit's system is given if the pull is needed."""
        (own, eta, known), family, design = self.at(block, inputs, offsets), self.family, self.regression.design
        working, mean, pull = self._working(own, eta, known), family.mean(eta), np.zeros(design.size)
        deviances = np.full(2, own.weights @ family.deviance(own.y, mean))
        if before != family and family.name in ("negbin", "t"):
            deviances[1] = own.weights @ before.deviance(own.y, mean)
        if inverse is not None:
            leverage = design.variances(inverse, inputs, block.points) * working.weights
            pushed = Block(block.points, own.spread(leverage[own.seen] * family.bend(eta)))
            pull = Regression(design).against(pushed, inputs)
        return Step(self.regression.moments(working, inputs, member), deviances, pull)


@dataclass(frozen=True, eq=False)
class Reweighted:
    """The response near any fit. The shape and the scale of its family are found from the curves that are `held`."""

    plain: Problem
    offset: Offset | None
    link: str

    @cached_property
    def _offsets(self) -> Array:
        return _NONE if self.offset is None else self.offset.inputs(self.plain.design.source.values)

    @cached_property
    def _held(self) -> tuple[Block, Array, Array]:
        response = self.plain.response
        rows = response.sample.some(response.sample.most_held, response.used)
        offsets = _NONE if self.offset is None else self._offsets[rows]
        return response.sample.block(rows), self.plain.design.inputs_at(rows), offsets

    @cached_property
    def held(self) -> InUse:
        return InUse(self._held[0], self._held[0].seen)

    @cached_property
    def centred(self) -> Problem:
        """A link brings the values near zero. Without one, a far level would cost their digits."""
        block, _, offsets = self._held
        known = np.zeros(1) if self.offset is None else self.offset.at(offsets, block.points)[self.held.seen]
        if self.link != "identity" and np.ptp(known) > _WIDEST_OFFSET:
            raise ValueError(
                f"The offset runs from {known.min():.4g} to {known.max():.4g}, but it is on the {self.link} scale. "
                "For an exposure, give its logarithm."
            )
        centre = float(np.median(self.held.y - known)) if self.link == "identity" else 0.0
        return replace(self.plain, working=self.plain.sample, centre=centre)

    def near(self, family: Family, coef: Array, whitener: Whitener | None = None, observed: bool = False) -> Near:
        regression = replace(self.centred.regression, whitener=whitener)
        return Near(regression, None if self.offset is None else self.offset.function, family, coef, observed)

    def eta(self, family: Family, coef: Array) -> Array:
        """At the values that are held."""
        return self.near(family, coef).at(*self._held)[1]

    def variances(self, covariance: Array) -> Array:
        """Of `eta`, for a covariance of the coefficients."""
        block, inputs, _ = self._held
        return self.plain.design.matrix.variances(covariance, inputs, block.points)[self.held.seen]

    def fit_held(self, family: Family, coef: Array, df: float) -> tuple[Array, Array, Array, float]:
        """The values that are held, their linear predictor, their weights, and their share of a fit's `df`."""
        response = self.plain.response
        share = len(self._held[1]) / np.count_nonzero(response.used)
        return self.held.y, self.eta(family, coef), self.held.weights, df * share

    def problem(self, family: Family, coef: Array | None) -> Problem:
        """Near a fit, or without one near the values themselves."""
        plain = self.plain
        near = self.near(family, np.zeros(plain.design.matrix.size) if coef is None else coef)
        near = replace(near, limits=(-np.inf, np.inf)) if coef is None else near
        extra = plain.design.inputs, self._offsets
        working = plain.sample.derived(near.working, *extra, per_curve=plain.design.matrix.size)
        return replace(self.centred, working=working)

    def misfits(self, family: Family, coef: Array) -> Array:
        """See `Near.misfits`."""
        return self.plain.blocks.total(self.near(family, coef).misfits, self.plain.design.inputs, self._offsets)

    def step(self, near: Near, before: Family, inverse: Array | None, member: Array) -> Step:
        task, extra = partial(near.step, before, inverse), (self.plain.design.inputs, self._offsets, member)
        return Step.merge(self.plain.blocks.gather(task, *extra, combine=Step.merge))
