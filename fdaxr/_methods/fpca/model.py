"""Components, scores and predicted curves, at any points."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block, mt
from ..._core.basis import Basis
from ..._core.covariance.components import Components, Predictor
from ..._core.noise import Residuals, Unequal
from ..._curves.curves import new_curves
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.target import Target
from .count import misfits_of
from .estimate import design_of, estimate, estimator_of
from .estimator import Estimator
from .options import FPCAOptions
from .record import FPCARecord
from .scores import FromScores, Jackknife, ScoreModel, blocks_for, new_sample, own_noise


def _score_covariance(components: Components, count: int, block: Block) -> Array:
    root = components.posterior(components.moments(block))[1][:, :count] * components.deviations[:count, None]
    return (root @ mt(root)).reshape(len(root), -1)


class FPCAModel(ScoreModel[FPCAOptions, FPCARecord]):
    KIND = "fpca"
    BANDS = ("robust", "total", "conditional")
    estimate = staticmethod(estimate)

    @property
    def basis(self) -> Basis:
        return self.record.components.basis

    @cached_property
    def estimator(self) -> Estimator:
        design = design_of(self.source, self.options, self.cache)
        return estimator_of(design, self.record.method, self.record.choices.bases, self.options, self.cache)

    @cached_property
    def predictor(self) -> Predictor:
        own = self.record.components
        kept = own.factor * (np.arange(own.rank) < self.record.count)
        return Predictor(own, own.basis, own.mean, kept, own.factor, self.options.scores == "integral")

    def subjects(self, new: object) -> tuple[Layout, Sample]:
        if new is None:
            return self.curves.layout, self.estimator.design.sample
        return new_sample(self.curves, new_curves(new, self.curves), None if self.basis.periodic else self.basis.domain)

    def _replicate(self, rows: Array) -> Predictor:
        own = Components.of(self.basis, self.estimator.again(self.record.choices.estimate, rows))
        return Predictor(own, own.basis, own.mean, own.factor, own.factor)

    def _jackknife(self) -> Jackknife:
        design, seed = self.estimator.design, self.options.seed
        with design.sample.holding(Jackknife.rows(design.order, seed)):
            return Jackknife.of(design.order, seed, self._replicate)

    @property
    def jackknife(self) -> Jackknife:
        """It depends on the estimate alone, so it outlasts a change in the number of components."""
        return self.cache.get("jackknife", lambda _: self._jackknife(), self.record.choices.estimate)

    @property
    def sample(self) -> Sample:
        return self.estimator.design.sample

    @property
    def default_band(self) -> str:
        return "total" if self.record.choices.estimate.format1 else "robust"  # a fit of format 1 keeps its own

    @cached_property
    def residuals(self) -> Residuals:
        """About all components, kept or not: what the fit takes for noise."""
        own = self.record.components
        return self.cache.get("residuals", lambda _: own.residuals(self.sample.block(self.some_rows)), own)

    @property
    def unequal(self) -> Unequal:
        return self.cache.get("unequal", Unequal.of, self.residuals, self.record.components.sigma2)

    def scatter(self, predicted: FromScores, points: Array) -> Array:
        return own_noise(self.predictor, self.unequal, predicted.sample, points)

    @cached_property
    def grid(self) -> Target:
        return Target.grid(self.curves, self.basis)

    def at(self, coef: Array, target: Target) -> Array:
        """Functions in the basis, (k, K), at the points of a target."""
        return target.blank(self.basis.evaluate(coef, target.finite))

    @property
    def shares(self) -> Array:
        """The fraction of the variance that each component has, kept or not."""
        return self.record.components.variances / self.record.components.variances.sum()

    def scores(self, sample: Sample) -> Array:
        """(n, count), in the data's units."""
        own, count = self.record.components, self.record.count
        task = partial(own.standard_scores, integral=self.predictor.integral)
        standard = blocks_for(sample, self.predictor).map(task, own.rank)[:, :count]
        return standard * (own.deviations[:count] * self.curves.sample.scale)

    def score_covariance(self) -> Array:
        """(n, count, count), in the data's units."""
        count, blocks = self.record.count, blocks_for(self.subjects(None)[1], self.predictor)
        flat = blocks.map(partial(_score_covariance, self.record.components, count), count**2)
        return flat.reshape(-1, count, count) * np.float64(self.curves.sample.scale) ** 2

    @property
    def _misfits(self) -> Array:
        return self.cache.get("misfits", misfits_of, self.estimator, self.record.components)

    @property
    def aic(self) -> float:
        """(35)."""
        values, noise, count = self.subjects(None)[1].counts.sum(), self.record.components.sigma2, self.record.count
        log_noise = np.log(2 * np.pi * noise) + 2 * np.log(self.curves.sample.scale)
        return self._misfits[count] / (2 * noise) + values / 2 * log_noise + count

    @property
    def r2(self) -> float:
        """Of the fitted values, about the mean curve."""
        return 1 - self._misfits[self.record.count] / self._misfits[0]
