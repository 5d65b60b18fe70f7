"""The bases that `fpca` chooses: for the components, and for the mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.arrays import Block
from ..._core.bridges import Fits
from ..._core.covariance.components import Components
from ..._core.covariance.dense import Scatter
from ..._core.covariance.likelihood import Model
from ..._core.covariance.moments import Estimate, PredictionError, prediction_error
from ..._core.pooling import pooled
from ..._curves import checks, specs
from ..._curves.specs import BasisLike, BSpline, PenaltyLike
from ..automatic import ENOUGH, WORTH, Pilot, Request, Resolved, bridges_for, resolve, with_bridges
from ..sketch import MARGIN, Sketch
from .design import Design
from .estimator import Bases, Estimator

# Functions for the components of irregular curves. The cost grows with their square, or by pairs their fourth power.
MOST_IRREGULAR = {"likelihood": 200, "spline": 40}
_MOST_MOMENTS = 2**26  # numbers in the Gram matrices of all curves
_SOME_POINTS = 2000
_SETTLED = 1e-4  # of the variance: with so little left, a finer basis would show nothing


@dataclass(frozen=True, eq=False)
class Survey:
    """What the data say of the bases. `basis` and `penalty` are as given: for the components, then for the mean."""

    design: Design
    method: str
    basis: tuple[BasisLike | None, BasisLike | None]
    penalty: tuple[PenaltyLike | None, PenaltyLike | None]
    lam_given: bool

    @cached_property
    def _request(self) -> Request:
        design, distinct = self.design, len(self.design.curves.distinct)
        if self.design.is_dense(self.method):
            start, most = int(np.clip(2 * np.sqrt(distinct), 35, 100)), checks.MAX_BASIS
        else:
            affordable = int(np.sqrt(_MOST_MOMENTS / design.count))
            most = int(np.clip(affordable, 16, MOST_IRREGULAR[self.method]))
            start = int(np.clip(5 + design.typical, 10, min(35 if self.method == "likelihood" else 20, most)))
        degree = getattr(self.basis[0], "degree", 2)
        return Request(self.basis[0], self.penalty[0], start, most, min(degree, 2), self.lam_given)

    @cached_property
    def _sketch(self) -> Sketch:
        curves = self.design.curves
        return Sketch(curves.support, self.design.sample.pilot(curves.census.most))

    @cached_property
    def _covariance(self) -> Resolved:
        resolved = resolve(
            self.design.curves.support, self._request, Pilot(lambda: (self._sketch.residuals, self._sketch.ceiling))
        )
        size = self.design.curves.support.place(resolved.basis, resolved.penalty)[0].size
        if self.design.is_dense(self.method):
            checks.whole("basis", size, 1, checks.MAX_BASIS)
        else:
            checks.whole(f"For irregular curves by {self.method!r}, basis", size, 1, MOST_IRREGULAR[self.method])
        return resolved

    def _bases(self, covariance: Resolved, pilot: Pilot) -> Bases:
        if self.basis[1] is self.basis[0] and not specs.is_open(self.basis[0]):
            return Bases.of(covariance, covariance)
        start = covariance.basis.n or self._request.start
        request = Request(self.basis[1], self.penalty[1], start, checks.MAX_BASIS, self._request.plain)
        mean = resolve(self.design.curves.support, request, pilot)
        specs.require_dense(mean.basis)
        return Bases.of(covariance, mean)

    @cached_property
    def scatter(self) -> Scatter:
        return Estimator(self.design, self.method, Bases.of(self._covariance, self._covariance)).scatter()

    def _mean_series(self) -> tuple[Block, float]:
        design = self.design
        if not self.design.is_dense(self.method):
            return pooled(design.sample.block()), self._sketch.series_ceiling
        points = design.sample.points[np.isin(design.sample.points, design.curves.distinct)]
        return Block(
            points, self.scatter.mean[None], np.full((1, len(points)), self.scatter.curves)
        ), self._sketch.ceiling

    @cached_property
    def _first(self) -> Bases:
        return self._bases(self._covariance, Pilot(self._mean_series, pooled=True))

    @cached_property
    def bases(self) -> Bases:
        """No pilot shows how components will swing in a gap, so the bridges follow the automatic estimate itself."""
        bases = self.likeliest[0] if self.method == "likelihood" else self._first
        if self.basis != (None, None):
            return bases
        bridges = bridges_for(self.design.curves.support, bases.mean, partial(self._shapes, bases))
        own, of_mean = (with_bridges(spec, bridges) for spec in (bases.basis, bases.mean_basis))
        return replace(bases, basis=own, mean_basis=of_mean)

    def _shapes(self, bases: Bases) -> Fits:
        """The mean and the components."""
        estimator = Estimator(self.design, self.method, bases)
        if self.method == "likelihood":
            found = self.likeliest[1]
        else:
            found = estimator.sandwich(self.scatter, None) if estimator.dense else estimator.smoothed(None)
        coef, points = np.vstack([found.mean, found.factor.T]), self.design.curves.support.some(_SOME_POINTS)
        return Fits(partial(estimator.basis.evaluate, coef), points, led_by_mean=True)

    @cached_property
    def likeliest(self) -> tuple[Bases, Estimate]:
        """Sparse curves show what a basis misses only once their components are known, so look again after each fit."""
        estimator = Estimator(self.design, self.method, self._first)
        estimate, bases = estimator.by_likelihood(None, 1, estimator.most), self._first
        while estimate.sigma2 > _SETTLED * self.design.standard[2] ** 2:
            series = Pilot(partial(_without_components, estimator, estimate), pooled=True)
            wanted = self._bases(self._finer(estimator, estimate), series)
            if wanted.basis == bases.basis and (wanted.mean_basis.n or 0) <= (bases.mean_basis.n or 0):
                return bases, estimate
            finer = Estimator(self.design, self.method, wanted)
            start = estimate.lifted(estimator.basis, finer.basis) if wanted.basis == bases.basis else None
            better = finer.by_likelihood(start, 1, finer.most)
            if _error(finer, better).gain_over(_error(estimator, estimate)) < ENOUGH:
                return bases, estimate
            estimator, estimate, bases = finer, better, wanted
        return bases, estimate

    def _finer(self, estimator: Estimator, estimate: Estimate) -> Resolved:
        """The components' basis, with twice the knots if the likelihood would clearly gain by them."""
        assert estimator.bases is not None
        own, support = estimator.bases.covariance, self.design.curves.support
        if not specs.is_open(self.basis[0]) or not isinstance(own.basis, BSpline):
            return own
        size = support.rounded(own.basis, min(2 * (own.basis.n or 0) - 3, self._request.most), self._request.most)
        if size <= (own.basis.n or 0) or (own.basis.n or 0) >= len(support.distinct):
            return own
        finer = replace(own, basis=replace(own.basis, n=size))
        trial = Estimator(self.design, self.method, Bases.of(finer, estimator.bases.mean))
        start = estimate.lifted(estimator.basis, trial.basis)
        around = trial.around(start)
        model = Model([around.on(self.design.filled)])
        gain = model.promise(model.resume([around.lowered(start)]))
        return finer if gain > WORTH * self.design.sample.counts.sum() else own


def _error(estimator: Estimator, estimate: Estimate) -> PredictionError:
    """Each function of the mean counts as half a parameter: its penalty takes the rest."""
    parameters = estimate.df + estimator.basis.size / 2
    return prediction_error(estimator.design.sample.block(), estimator.basis, estimate, parameters)


def _without_components(estimator: Estimator, estimate: Estimate) -> tuple[Block, float]:
    """The mean of what the curves' own components leave, and the most noise that it can have."""
    block, model = estimator.design.sample.block(), Components.of(estimator.basis, estimate)
    own = model.basis.evaluate(model.standard_scores(block) @ model.factor.T, block.points)
    return pooled(replace(block, values=block.values - own)), MARGIN * model.sigma2
