"""The regression surface and the predicted responses, at any points. Equations are those of Yao et al. (2005)."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.arrays import Array, dot
from ..._core.basis import Basis
from ..._core.covariance.components import Components, Predictor
from ..._core.covariance.moments import Estimate
from ..._core.noise import Unequal
from ..._curves.labels import Layout
from ..._curves.sample import Sample
from ..fpca.model import FPCAModel
from ..fpca.scores import FromScores, Jackknife, ScoreModel
from ..model import residual_variance
from .estimate import estimate
from .link import Paired, correlations, fit_jointly
from .options import FLROptions
from .record import FLRRecord

_Refitted = tuple[tuple[Estimate, Estimate], tuple[Components, Components]]


def _predictor(
    x: Components, y: Components, link: tuple[Array, Array | None], counts: tuple[int, int], whole: bool, integral: bool
) -> Predictor:
    """(12). If the link is `whole`, components beyond the counts are known to matter too."""
    linked, offset = link
    kept = y.factor[:, : counts[1]] @ linked[:, : counts[1]].T * (np.arange(x.rank) < counts[0])
    return Predictor(x, y.basis, y.mean, kept, y.factor @ linked.T if whole else kept, integral, offset)


class FLRModel(ScoreModel[FLROptions, FLRRecord]):
    KIND = "flr"
    BANDS = ("total", "conditional")
    estimate = staticmethod(estimate)

    @cached_property
    def paired(self) -> Paired:
        return self.cache.get("paired", Paired.of, self.options.x, self.source, self.options.cluster)

    @cached_property
    def x(self) -> FPCAModel:
        options = replace(self.paired.options(self.options, 0), n_components=self.record.asked[0])
        return FPCAModel(self.paired.x, options, self.record.x, self.cache.nested("x"))

    @cached_property
    def y(self) -> FPCAModel:
        options = replace(self.paired.options(self.options, 1), n_components=self.record.asked[1])
        return FPCAModel(self.paired.y, options, self.record.y, self.cache.nested("y"))

    @property
    def joint(self) -> bool:
        return self.record.choices.joint is not None

    @property
    def basis(self) -> Basis:
        return self.record.y.components.basis

    @cached_property
    def predictor(self) -> Predictor:
        record, integral = self.record, self.options.of(0).scores == "integral"
        link = record.correlations, record.offset
        return _predictor(record.x.components, record.y.components, link, record.counts, self.joint, integral)

    @cached_property
    def _own_x(self) -> Sample:
        return self.x.subjects(None)[1].at(self.paired.x_rows)

    def subjects(self, new: object) -> tuple[Layout, Sample]:
        if new is not None:
            return self.x.subjects(new)
        return self.curves.layout, self._own_x

    def _estimate_on(self, pairs: Array) -> _Refitted:
        estimators = self.x.estimator, self.y.estimator
        starts = self.record.x.choices.estimate, self.record.y.choices.estimate
        if self.joint:
            x, y = fit_jointly(estimators, starts, (self.x.options.log_lam, self.y.options.log_lam), pairs, None)
        else:
            x, y = (e.again(s, own[own >= 0]) for e, s, own in zip(estimators, starts, pairs.T, strict=True))
        return (x, y), (Components.of(estimators[0].basis, x), Components.of(estimators[1].basis, y))

    def replicate(self, rows: Array) -> Predictor:
        """The predictor that some of the subjects give, with the same tuning."""
        pairs, counts, choices = self.paired.pairs[rows], self.record.counts, self.record.choices
        # These estimates do not depend on the numbers of components, so a slider of those keeps them.
        whole = choices.joint or (choices.x.estimate, choices.y.estimate)
        done = self.cache.get("refitted", lambda _: dict[bytes, _Refitted](), whole)
        if rows.tobytes() not in done:
            done[rows.tobytes()] = self._estimate_on(pairs)
        estimates, (x, y) = done[rows.tobytes()]
        link = correlations(
            (self.x.estimator, self.y.estimator), estimates, (x, y), pairs, counts, self.joint, choices.cross
        )
        return _predictor(x, y, link, (x.rank, y.rank) if self.joint else counts, False, False)

    @cached_property
    def jackknife(self) -> Jackknife:
        dealt = np.arange(len(self.paired.pairs)), self.paired.clusters, self.options.seed
        of_x, of_y = self.paired.pairs[Jackknife.dealt(*dealt)[0]].T
        with self.x.sample.holding(of_x), self.y.sample.holding(of_y):
            return Jackknife.of(*dealt, self.replicate)

    @property
    def sample(self) -> Sample:
        return self.paired.y.sample

    @property
    def units_of_curves(self) -> tuple[Array, Array | None]:
        return self.paired.complete[:, 1], self.y.estimator.design.clusters

    @property
    def error_df(self) -> float:
        """Those of the regression, or of the jackknife if it has fewer."""
        return min(len(self.paired.complete) - self.record.x.count - 1, len(self.jackknife.replicates or ()) - 1)

    @cached_property
    def _residual_variance(self) -> tuple[float, Unequal]:
        return residual_variance(self, self.record.x.count + 1)

    @property
    def unequal(self) -> Unequal:
        return self._residual_variance[1]

    def scatter(self, predicted: FromScores, points: Array) -> Array:
        """The residuals hold the doubt about the scores of X too, and the band has that already."""
        variance, unequal = self._residual_variance
        residuals = self.residuals
        doubt = self.between.errors(residuals.block.points, "scores", None).se[residuals.seen] ** 2
        variance = max(variance - doubt.mean(), min(self.record.y.components.sigma2, variance))
        return variance * unequal.shape(points, predicted.values(points))

    @cached_property
    def slope(self) -> Array:
        """β of (8) in the two bases, (Ky, Kx)."""
        x = self.record.x.components
        return self.predictor.loadings @ (x.functions / x.deviations).T

    @property
    def intercept(self) -> Array:
        """α of (3), in the basis of Y."""
        x, y = self.record.x.components, self.record.y.components
        coef = y.mean - self.slope @ x.basis.gram @ x.mean * x.basis.width
        return coef if self.record.offset is None else coef + self.record.offset

    def r2_at(self, points: Array) -> Array:
        """R²(t) of (19)."""
        design, y = self.basis(points), self.record.y
        explained, total = design @ self.predictor.loadings, design @ y.components.factor[:, : y.count]
        return np.minimum(dot(explained, explained) / np.maximum(dot(total, total), 1e-300), 1)
