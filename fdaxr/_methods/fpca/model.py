"""Components, scores and predicted curves, at any points."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Array, Block, mt
from ..._core.basis import Basis
from ..._core.covariance.components import Components, Predictor
from ..._core.differences import Roughness, roughness
from ..._core.families import Family, InUse
from ..._core.noise import Residuals, Unequal
from ..._core.screening import in_order
from ..._curves.curves import Curves, new_curves
from ..._curves.groups import Grouping
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..._curves.target import Target
from ..families import require_possible
from ..prediction import Derivative, Predicted
from .count import hidden_variance
from .design import Design
from .estimate import design_of, estimate, estimator_of
from .estimator import Estimator
from .families import at_fit, working
from .multilevel import Borrowing, Pooled
from .options import FPCAOptions
from .record import FPCARecord, Multilevel
from .scores import Doubts, FromScores, Jackknife, ScoreModel, blocks_for, new_sample, own_noise


def _score_covariance(components: Components, count: int, block: Block) -> Array:
    root = components.posterior(components.moments(block))[1][:, :count] * components.deviations[:count, None]
    return (root @ mt(root)).reshape(len(root), -1)


def _roughness(components: Components, residuals: Residuals) -> Roughness | None:
    block = residuals.block
    coef = components.mean + components.standard_scores(block)[:, :2] @ components.factor[:, :2].T
    rest = replace(block, values=block.values - components.basis.evaluate(coef, block.points))
    return roughness(in_order(rest)[1])


def _deviances(family: Family, block: Block, eta: Array) -> Array:
    return InUse(block, block.seen).deviances(family, eta[block.seen])[:, None]


class FPCAModel(ScoreModel[FPCAOptions, FPCARecord]):
    KIND = "fpca"
    BANDS = ("robust", "total", "conditional")
    estimate = staticmethod(estimate)

    @property
    def basis(self) -> Basis:
        return self.record.components.basis

    @property
    def family(self) -> Family | None:
        return self.record.choices.family

    @cached_property
    def _design(self) -> Design:
        return design_of(self.source, self.options, self.cache)

    @property
    def curves(self) -> Curves:
        return self.source if self.family is None else self._design.curves

    @cached_property
    def estimator(self) -> Estimator:
        """Under a family, that of the working values at the fit."""
        own = estimator_of(self._design, self.record.method, self.record.choices.bases, self.options, self.cache)
        return (
            own if self.family is None else self.cache.get("at fit", at_fit, own, self.record.components, self.family)
        )

    @cached_property
    def predictor(self) -> Predictor:
        own = self.record.components
        kept = own.factor * (np.arange(own.rank) < self.record.count)
        return Predictor(own, own.basis, own.mean, kept, own.factor, self.options.scores == "integral")

    def subjects(self, new: object) -> tuple[Layout, Sample]:
        if new is None:
            return self.curves.layout, self.estimator.design.sample
        new = new_curves(new, self.curves)
        layout, sample = new_sample(self.curves, new, None if self.basis.periodic else self.basis.domain)
        if self.family is None:
            return layout, sample
        require_possible(replace(self.curves, layout=layout), sample, self.family)
        return layout, working(sample, self.record.components, self.family)

    @property
    def split(self) -> Multilevel:
        assert self.record.split is not None
        return self.record.split

    @property
    def grouping(self) -> Grouping:
        assert self.estimator.design.grouping is not None
        return self.estimator.design.grouping

    @cached_property
    def pooled(self) -> Pooled:
        return Pooled.of(self.record.components, self.split, self.sample, self.grouping.codes)

    def predicted(self, new: object, deriv: Derivative, extrapolate: bool) -> Predicted:
        if self.record.split is None:
            return super().predicted(new, deriv, extrapolate)
        (layout, sample), pooled, (name,) = self.subjects(new), self.pooled, self.grouping.names
        if new is not None:
            codes = np.full(layout.size, -1)
            if name in layout.names:
                codes = self.grouping.find(layout, {str(name): layout.data[name]})
            sample = replace(sample, values=np.asarray(sample.values))
            pooled = Pooled.of(self.record.components, self.split, sample, codes).beside(pooled)
        return Borrowing(layout, deriv, self, sample, pooled, np.arange(layout.size))

    def some(self, rows: Array, deriv: Derivative) -> Predicted:
        if self.record.split is None:
            return super().some(rows, deriv)
        return Borrowing(Layout.numbered(len(rows)), deriv, self, self.sample.take(rows), self.pooled, rows)

    def _replicate(self, rows: Array) -> Predictor:
        own = Components.of(self.basis, self.estimator.again(self.record.choices.estimate, rows))
        return Predictor(own, own.basis, own.mean, own.factor, own.factor)

    def _jackknife(self) -> Jackknife:
        design, seed = self.estimator.design, self.options.seed
        with design.sample.holding(Jackknife.dealt(design.order, design.clusters, seed)[0]):
            return Jackknife.of(design.order, design.clusters, seed, self._replicate)

    @property
    def jackknife(self) -> Jackknife:
        """It depends on the estimate alone, so it outlasts a change in the number of components."""
        return self.cache.get("jackknife", lambda _: self._jackknife(), self.record.choices.estimate)

    @property
    def sample(self) -> Sample:
        return self._design.sample

    @property
    def default_band(self) -> str:
        return "total" if self.record.choices.estimate.format1 else "robust"  # a fit of format 1 keeps its own

    @cached_property
    def residuals(self) -> Residuals:
        """About all components, kept or not: what the fit takes for noise."""
        own = self.record.components
        if self.family is not None:
            return self.residuals_of(self.some_rows)
        return self.cache.get("residuals", lambda _: own.residuals(self.sample.block(self.some_rows)), own)

    @property
    def unequal(self) -> Unequal:
        return self.cache.get("unequal", Unequal.of, self.residuals, self.record.components.sigma2)

    @property
    def roughness(self) -> Roughness | None:
        """The later components take it for shape, so it is sought beyond the first two."""
        if self.family is not None:
            return None
        return self.cache.get("roughness", _roughness, self.record.components, self.residuals)

    def misjudged(self) -> float:
        if (found := self.roughness) is None:
            return 0.0
        excess = found.variance - self.record.components.sigma2
        return max(excess if found.correlation else -excess, 0)

    def doubts(self, kind: str) -> Doubts | None:
        if kind != "robust":
            return None
        unequal = self.unequal if self.family is None else Unequal()
        return Doubts(self.predictor, unequal, hidden_variance(self.estimator, self.record.components))

    def scatter(self, predicted: FromScores, points: Array) -> Array:
        if self.family is not None:  # only t comes here
            return np.full((1, 1), self.family.scale * self.family.shape / (self.family.shape - 2))
        return own_noise(self.predictor, self.unequal, predicted.sample, points)

    @property
    def deviances(self) -> Array:
        """Of each curve, about its fitted values."""
        sample, task = self.sample, partial(_deviances, self.family or Family("gaussian"))
        eta = self.predicted(None, Derivative(), False).values(sample.points)
        return sample.blocks().map(task, 1, eta)[:, 0] * np.float64(sample.scale) ** 2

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

    @property
    def icc(self) -> float:
        between, within = (own.variances.sum() for own in self.split.components)
        return float(between / (between + within)) if between else 0.0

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
