"""The estimators of the mean and covariance, once their bases are settled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block
from ..._core.basis import Basis
from ..._core.covariance import likelihood, local, pairs
from ..._core.covariance.dense import Sandwich, Scatter
from ..._core.covariance.format1 import HeavyTailed
from ..._core.covariance.mean import generalized_mean, mean_sums
from ..._core.covariance.moments import Estimate, centred
from ..._core.penalty import Roughness, roughness
from ..._core.pooling import pooled
from ..._core.smoother import reml_coef
from ..._curves.sample import Sample
from ..._curves.specs import BSpline, Fourier, PenaltyLike
from ..automatic import Resolved
from .around import Around, refine
from .design import Design


@dataclass(frozen=True)
class Bases:
    """The bases and penalties of the components and of the mean. The mean's basis is at least as fine."""

    basis: BSpline | Fourier
    penalty: PenaltyLike
    mean_basis: BSpline | Fourier
    mean_penalty: PenaltyLike
    missed: float = 0.0
    mean_missed: float = 0.0

    @classmethod
    def of(cls, covariance: Resolved, mean: Resolved) -> Bases:
        finer = max(mean.basis, covariance.basis, key=lambda spec: spec.n or 0)
        return cls(covariance.basis, covariance.penalty, finer, mean.penalty, covariance.missed, mean.missed)

    @property
    def covariance(self) -> Resolved:
        return Resolved(self.basis, self.penalty, self.missed)

    @property
    def mean(self) -> Resolved:
        return Resolved(self.mean_basis, self.mean_penalty, self.mean_missed)

    @property
    def shared(self) -> bool:
        return (self.basis, self.penalty) == (self.mean_basis, self.mean_penalty)


@dataclass(frozen=True, eq=False)
class Estimator:
    """One method, set up for one design. Its estimates are in `basis`, which is the mean's."""

    design: Design
    method: str
    bases: Bases | None  # None for "local"
    bandwidths: tuple[float | str, ...] = ()
    seed: int = 0
    _around: dict[Estimate | None, Around] = field(default_factory=dict, init=False)

    @cached_property
    def grid(self) -> local.Grid:
        start, stop = self.design.curves.domain
        return local.grid_for(start, stop - start, self.bandwidths)

    def _placed(self, resolved: Resolved) -> tuple[Basis, Roughness]:
        basis, rule = self.design.curves.support.place(resolved.basis, resolved.penalty)
        return basis, roughness(basis, rule)

    @cached_property
    def of_covariance(self) -> tuple[Basis, Roughness]:
        assert self.bases is not None
        return self._placed(self.bases.covariance)

    @cached_property
    def of_mean(self) -> tuple[Basis, Roughness]:
        assert self.bases is not None
        return self._placed(self.bases.mean)

    @property
    def basis(self) -> Basis:
        return self.grid.basis if self.bases is None else self.of_mean[0]

    @property
    def dense(self) -> bool:
        return self.design.is_dense(self.method)

    @property
    def shared(self) -> bool:
        return self.bases is None or self.bases.shared

    @property
    def most(self) -> int:
        """The largest rank that the likelihood can be asked for."""
        design = self.design
        return max(min(self.of_covariance[0].size, design.count - 1, len(design.curves.distinct) - 1), 1)

    @cached_property
    def _sandwiches(self) -> tuple[Sandwich, Sandwich]:
        points = self.design.sample.points
        used = np.isin(points, self.design.curves.distinct)
        first = Sandwich(*self.of_covariance, points, used)
        return first, first if self.shared else Sandwich(*self.of_mean, points, used)

    def scatter(self) -> Scatter:
        """Of complete curves, in one pass."""
        sandwich = self._sandwiches[0]
        return sandwich.merge(self.design.sample.blocks().gather(sandwich.scatter, combine=sandwich.merge))

    def sandwich(self, scatter: Scatter, log_lam: float | None) -> Estimate:
        return self._sandwiches[0].estimate(scatter, log_lam, self._sandwiches[1])

    def _restored(self, estimate: Estimate) -> Estimate:
        _, centre, spread = self.design.standard
        return estimate.rescaled(centre * self.basis.constant, spread)

    def standardised(self, estimate: Estimate) -> Estimate:
        _, centre, spread = self.design.standard
        return estimate.rescaled(-centre / spread * self.basis.constant, 1 / spread)

    def _pooled_mean(self, block: Block) -> Array:
        """The mean in its own basis, as if all values were independent."""
        return reml_coef(pooled(block), *self.of_mean)[0]

    def smoothed(self, log_lam: float | None) -> Estimate:
        """By local lines, or by splines through the products of residuals."""
        design, chosen = self.design, self.method == "spline" or "cv" in self.bandwidths
        folds = design.folds(5, self.seed) if chosen else np.zeros(len(design.filled), int)
        return self._smooth(design.filled, folds, self.bandwidths, (None, log_lam))

    def _smooth(
        self, rows: Array, folds: Array, bandwidths: tuple[float | str, ...], log_lam: tuple[float | None, ...]
    ) -> Estimate:
        block = self.design.standard[0]
        block = block if len(rows) == len(block.values) else block.take(rows)
        if self.method == "spline":
            offset = np.zeros(self.basis.size) if self.shared else self._pooled_mean(block)
            rest = block if self.shared else centred(block, self.basis, offset)
            return self.raised(pairs.estimate(rest, *self.of_covariance, folds, log_lam), offset)
        try:
            return self._restored(local.estimate(block, self.grid, bandwidths, folds))
        except local.NarrowBandwidth as error:
            raise too_narrow(error) from None

    def raised(self, estimate: Estimate, offset: Array) -> Estimate:
        """An estimate for the standardised curves less `offset`, in the basis and on the scale of the results."""
        return self._restored(estimate.lifted(self.of_covariance[0], self.basis, offset))

    def around(self, estimate: Estimate | None) -> Around:
        """The likelihood near an estimate, or before there is any."""
        key = None if self.shared else estimate
        if key not in self._around:
            offset = np.zeros(self.basis.size)
            if not self.shared:
                offset = self._pooled_mean(self.design.standard[0]) if key is None else self.standardised(key).mean
            self._around.clear()
            self._around[key] = Around(self, offset)
        return self._around[key]

    def on(self, rows: Array) -> Estimator:
        return replace(self, design=self.design.on(rows))

    @cached_property
    def _some(self) -> Estimator:
        return replace(self, design=self.design.held)

    @property
    def held(self) -> Estimator:
        return self if self.design.is_held else self._some

    def refined(self, estimate: Estimate) -> Estimate:
        """From the fit to the curves that are `held`, that to all."""
        design = self.design
        if design.count <= design.sample.most_held:
            return estimate
        return self.held.refined_to(estimate, lambda _: design.sample, design.count)

    def refined_to(self, estimate: Estimate, sample_at: Callable[[Estimate], Sample], count: int) -> Estimate:
        """From the fit to these curves, that to all `count`, whose values may depend on the estimate."""
        (found,) = refine([self], [estimate], lambda now: [sample_at(now[0])], count)
        if self.shared:
            return found
        # The sums are about the estimate's own mean, so they differ from those of standardised curves by a factor.
        sums, own = sample_at(found).blocks().total(partial(mean_sums, self.basis, found)), self.standardised(found)
        spread = self.design.standard[2]
        sums[self.basis.size**2 : -1] /= np.r_[np.full(self.basis.size, spread), spread**2]
        return self._restored(replace(own, mean=generalized_mean(sums, *self.of_mean, own)))

    def by_likelihood(self, start: Estimate | None, least: int, most: int, log_lam: float | None = None) -> Estimate:
        """Fit from `start` or from nothing, with a rank from `least` to `most`. A mean of its own is fitted in turn."""
        if not self.design.is_held:
            return self.refined(self.held.by_likelihood(start, least, most, log_lam))
        for _ in range(1 if self.shared else 2):
            around = self.around(start)
            model = likelihood.Model([replace(around.on(self.design.filled), log_lam=log_lam)])
            state = model.start() if start is None else model.fit(model.resume([around.lowered(start)]))
            start = self.raised(model.estimates(model.forward(state, least, most, around.error))[0], around.offset)
            if not self.shared:
                own = self.standardised(start)
                mean = generalized_mean(mean_sums(self.basis, own, self.design.standard[0]), *self.of_mean, own)
                # What a later fit adds to this mean is as smooth as the components.
                start = self._restored(replace(own, mean=mean, tuning=own.tuning[[1, 1]], bound=(0, own.bound[1])))
        assert start is not None
        return start

    def again(self, estimate: Estimate, rows: Array) -> Estimate:
        """Estimate from some of the curves, with the tuning of `estimate`."""
        if self.dense:
            return self.sandwich(self._sandwiches[0].scatter(self.design.sample.block(rows)), estimate.tuning[1])
        if self.method == "likelihood":
            own, rows = (self, rows) if self.design.is_held else (self.on(rows), np.arange(len(rows)))
            around = own.around(estimate)
            model = likelihood_of(estimate)([around.on(rows)])
            return own.raised(model.estimates(model.replicate([around.lowered(estimate)]))[0], around.offset)
        return self._smooth(rows, np.zeros(len(rows), int), tuple(estimate.tuning), tuple(estimate.tuning))


def likelihood_of(estimate: Estimate) -> type[likelihood.Model]:
    """The likelihood that made an estimate."""
    return HeavyTailed if estimate.format1 else likelihood.Model


class TooNarrow(ValueError):
    """A bandwidth leaves windows empty."""


def too_narrow(error: local.NarrowBandwidth) -> ValueError:
    what, value = error.args
    return TooNarrow(
        f"bandwidth={value:.6g} leaves windows with too few points to estimate the {what} everywhere. "
        "Use a larger bandwidth, or method='likelihood'."
    )
